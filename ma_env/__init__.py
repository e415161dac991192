"""Energy efficiency of a movable-antenna MIMO link, as a function and as a Gymnasium environment."""

from ma_env.channel import Channel
from ma_env.channels.rician import RicianChannels
from ma_env.system import System

__version__ = "0.1.0"
__all__ = ["Channel", "RicianChannels", "System"]
