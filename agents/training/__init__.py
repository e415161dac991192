"""Training with Stable-Baselines3. `loop.train_seeds` holds a whole run."""

from ma_env.moved import keep_old_names

keep_old_names(__name__)
