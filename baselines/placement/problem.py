"""What all methods share: the problem that they are handed, which keeps their score, and their base class."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from baselines.placement.projection import project_moves
from baselines.placement.solution import Solution
from ma_env import checks
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.geometry import planar_layouts, random_layouts
from ma_env.model.solver import FAST_TOLERANCE, FULL_TOLERANCE, Solver
from ma_env.model.system import System

MOVABLE = ("both", "tx", "rx")


class Problem:
    """One run of a method on one channel. It counts the evaluations and remembers the best layout.

    A layout is (N + M, 2): the transmit positions, then the receive positions. Its score is the value of the system's
    objective: the EE or the rate.

    Args:
        rough: Solve to the environment's tolerance, not to that of `ma_env.evaluate`, and keep no covariance.

    Attributes:
        tx, rx: Each end's rows of a layout.
        ends: Those of the two that may move.
        planar: The layout of the planar arrays.
        solver: Gives the solver for a batch size. It is kept, so the next such batch starts from its fixed points.
    """

    def __init__(self, system: System, channel: Channel, movable: str, rough: bool = False) -> None:
        self.system, self.channel, self.rough = system, channel, rough
        self.tx, self.rx = slice(0, system.n_tx), slice(system.n_tx, system.n_tx + system.n_rx)
        self.ends = {"both": [self.tx, self.rx], "tx": [self.tx], "rx": [self.rx]}[movable]
        self._bounds = np.array([(end.start, end.stop) for end in self.ends])
        self.planar = np.concatenate(planar_layouts(system))
        tolerance = FAST_TOLERANCE if rough else FULL_TOLERANCE
        self.solver = lru_cache(maxsize=4)(lambda rows: Solver(system, channel, rows, tolerance))
        self.evaluations = 0
        self.history: list[float] = []
        self.best_score = self.best_ee = -np.inf
        self.best_layout = self.planar
        self.best_covariance: np.ndarray | None = None

    def evaluate(self, layouts: Array) -> tuple[Array, Array]:
        """Score feasible layouts (B, N + M, 2). Returns the scores (B,) and their gradients (B, N + M, 2)."""
        solver = self.solver(len(layouts))
        scores, gradients = solver.solve(layouts)
        self.evaluations += len(layouts)
        best = scores.argmax()
        if scores[best] > self.best_score:
            self.best_score, self.best_ee = float(scores[best]), float(solver.ee[best])
            self.best_layout = layouts[best].copy()
            if not self.rough:
                self.best_covariance = solver.covariances()[best].copy()
        return scores, gradients

    def move(self, layouts: Array, moves: Array) -> Array:
        """Feasible layouts near `layouts` + `moves`, both (B, N + M, 2). A fixed end ignores its moves."""
        return project_moves(layouts, moves, self._bounds, self.system.region, self.system.min_spacing)

    def end_iteration(self) -> None:
        """Add the best score so far to the history."""
        self.history.append(self.best_score)

    def random_layouts(self, count: int, rng: np.random.Generator) -> Array:
        """Draw (count, N + M, 2) feasible layouts. A fixed end is the planar array."""
        layouts = np.tile(self.planar, (count, 1, 1))
        for end in self.ends:
            layouts[:, end] = random_layouts(self.system, end.stop - end.start, count, rng)
        return layouts


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method with its options set: a picklable callable (system, channel, seed) -> Solution.

    Attributes:
        movable: "both", "tx" or "rx". An end that may not move stays the planar array.
    """

    movable: str = "both"

    def __post_init__(self) -> None:
        checks.one_of("movable", self.movable, MOVABLE)

    def __call__(self, system: System, channel: Channel, seed: int = 0) -> Solution:
        for name, value, kind in (("system", system, System), ("channel", channel, Channel)):
            if not isinstance(value, kind):
                raise TypeError(f"{name} must be a ma_env.{kind.__name__}, not {type(value).__name__}")
        start = time.perf_counter()
        rng = np.random.default_rng(checks.whole_number("seed", seed, low=0))
        problem = Problem(system, channel, self.movable)
        self.run(problem, rng)
        return Solution(
            tx=problem.best_layout[problem.tx].copy(),
            rx=problem.best_layout[problem.rx].copy(),
            covariance=problem.best_covariance,
            ee=problem.best_ee,
            history=np.array(problem.history),
            evaluations=problem.evaluations,
            seconds=time.perf_counter() - start,
        )

    @abstractmethod
    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        """Look for good layouts. The answer is the best one that `problem` has evaluated."""
