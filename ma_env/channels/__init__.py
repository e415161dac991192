"""Where channels come from: scenarios, files and the fixed test set."""
