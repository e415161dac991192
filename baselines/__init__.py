"""Methods that do not learn, and the comparison of any methods."""

from baselines.methods import solve
from baselines.solution import Solution

__all__ = ["Solution", "solve"]
