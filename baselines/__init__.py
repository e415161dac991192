"""Methods that do not learn, and the comparison of any methods."""

from baselines.comparison.report import Report
from baselines.comparison.runner import compare
from baselines.placement.methods import solve
from baselines.placement.solution import Solution
from ma_env.moved import keep_old_names

__all__ = ["Report", "Solution", "compare", "solve"]

keep_old_names(__name__)
