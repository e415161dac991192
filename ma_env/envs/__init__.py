"""The Gymnasium environments."""

from ma_env.moved import keep_old_names

keep_old_names(__name__)
