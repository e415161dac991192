"""The `ma-env` command: one file for each subcommand."""
