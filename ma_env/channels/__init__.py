"""Where channels come from: scenarios, files and the fixed test set."""

from ma_env.moved import keep_old_names

keep_old_names(__name__)
