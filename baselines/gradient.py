"""Projected ascent on the analytic gradient."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from baselines.problem import Method, Problem
from ma_env import checks
from ma_env.checks import Array

MEMORY = 0.5  # the share of the past in each antenna's mean squared gradient


def ascend(problem: Problem, layouts: Array, steps: int, first_step: float, momentum: float) -> Iterator[Array]:
    """Climb from `layouts` (B, N + M, 2), at one evaluation a step. Yields each step's layouts, not yet evaluated.

    This is Adam (Kingma and Ba, 2015) with one scale for each antenna. All antennas then move about equally far,
    however unequal their gradients are: `first_step` wavelengths at first, and linearly less to nothing. The long
    early steps cross small hills.
    """
    mean, square = np.zeros_like(layouts), np.zeros((*layouts.shape[:2], 1))
    for done in range(steps):
        ee, gradients = problem.evaluate(layouts)
        gradients /= ee[0]  # keeps the squares in range on the weakest channels
        mean = momentum * mean + gradients
        square = MEMORY * square + np.vecdot(gradients, gradients)[..., None]
        # Turns the two running sums into weighted means.
        correction = (1 - momentum) / (1 - momentum ** (done + 1)) * ((1 - MEMORY ** (done + 1)) / (1 - MEMORY)) ** 0.5
        layouts = problem.move(layouts, first_step * (1 - done / steps) * correction * mean / np.sqrt(square + 1e-24))
        yield layouts


@dataclass(frozen=True, kw_only=True)
class GradientAscent(Method):
    """One projected ascent from the planar arrays, with steps that shrink over its budget.

    Attributes:
        budget: The evaluations to use, the one at the start included.
        step: The length of each antenna's first step, in wavelengths.
    """

    budget: int = 200
    step: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("budget", self.budget)
        checks.positive_number("step", self.step, high=1e4)

    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        layouts = problem.planar[None]
        for moved in ascend(problem, layouts, self.budget - 1, self.step, momentum=0.3):
            layouts = moved
            problem.end_iteration()
        problem.evaluate(layouts)
        problem.end_iteration()
