"""Compile ahead of time, so that no timing includes it."""

import numpy as np

from ma_env.envs.tracking import TrackingVectorEnv
from ma_env.envs.vector import MovableAntennaVectorEnv


def warm_up() -> None:
    """Compile all kernels, or load them from the cache. Otherwise each does so on its first use."""
    envs = MovableAntennaVectorEnv(start="random", probe_grid=2)
    envs.reset(seed=0)
    envs.step(np.zeros((1, 16)))
    TrackingVectorEnv().reset(seed=0)
