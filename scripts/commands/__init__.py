"""One file for each subcommand. Each keeps its heavy imports inside its function, so `--help` is quick."""
