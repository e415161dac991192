"""Training with Stable-Baselines3. `loop.train_seeds` holds a whole run."""
