"""Methods that do not learn, and the comparison of any methods."""

from baselines.comparison import compare
from baselines.methods import solve
from baselines.report import Report
from baselines.solution import Solution

__all__ = ["Report", "Solution", "compare", "solve"]
