"""Learned policies: run the shipped ones, train your own, and bring any other into the comparison.

torch loads only for training and for `make_sb3_env`.
"""

from typing import TYPE_CHECKING, Any

from agents.bridges.user_policy import as_method
from agents.policy.agent import Agent
from agents.policy.storage import SHIPPED, load
from agents.training.loop import train
from ma_env.moved import keep_old_names

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["SHIPPED", "Agent", "as_method", "load", "make_sb3_env", "train"]

keep_old_names(__name__)


def make_sb3_env(num_envs: int, **env_kwargs: Any) -> "VecEnv":
    """`gym.make_vec("MovableAntennaEE-v0", num_envs, **env_kwargs)` as a Stable-Baselines3 `VecEnv`.

    A finished episode restarts in the same step. Its `info` holds `terminal_observation`, and `episode` for the logs.
    """
    from agents.bridges.sb3 import Adapter
    from ma_env.envs.vector import MovableAntennaVectorEnv

    return Adapter(MovableAntennaVectorEnv(num_envs, **env_kwargs))
