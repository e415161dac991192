"""Arrays that do not depend on the channel."""

from dataclasses import dataclass

import numpy as np

from baselines.placement.problem import Method, Problem
from ma_env.checks import Array


@dataclass(frozen=True, kw_only=True)
class PlanarArrays(Method):
    """The paper's UPA: a planar array at each end."""

    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        problem.evaluate(problem.planar[None])
        problem.end_iteration()


@dataclass(frozen=True, kw_only=True)
class SparseArrays(Method):
    """The planar arrays, stretched over the whole region."""

    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        problem.evaluate(sparse_layout(problem)[None])
        problem.end_iteration()


def sparse_layout(problem: Problem) -> Array:
    """The planar arrays with each movable end's rows and columns spread from edge to edge."""
    layout = problem.planar.copy()
    for end in problem.ends:
        reach = np.abs(layout[end]).max(axis=0)
        # A single row or column has no width to stretch.
        layout[end] *= problem.system.region / 2 / np.where(reach > 0, reach, 1)
    return layout
