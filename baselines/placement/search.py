"""Our best method: an iterated local search that breeds the two ends separately."""

from dataclasses import dataclass

import numpy as np

from baselines.placement.fixed import sparse_layout
from baselines.placement.gradient import Ascent
from baselines.placement.population import MAX_POPULATION
from baselines.placement.problem import Method, Problem
from ma_env import checks
from ma_env.checks import Array

ELITES = 8  # arrays kept for each end: one block of SIMD lanes
SAME_OPTIMUM = 1e-4  # arrays whose score differs by less than this share count as one
JUMPS = 3  # in each round
MAP_PITCH = 0.25  # λ
MAP_SIDES = (5, 33)  # the fewest and the most points along a side of a gain map

# Each ascent's steps, the length of its first step in λ, and its momentum.
SETTLE = (2, 0.1, 0.3)
CLIMB = (6, 0.1, 0.5)
POLISH = (24, 0.08, 0.6)


@dataclass(frozen=True, kw_only=True)
class Search(Method):
    """The best layout that we can find quickly: many short ascents, with jumps chosen on the gain maps.

    Attributes:
        rounds: The rounds of restarts.
        population: The restarts of each round.
    """

    rounds: int = 3
    population: int = 24

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole_number("rounds", self.rounds)
        checks.whole_number("population", self.population, high=MAX_POPULATION)

    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        draft = Problem(problem.system, problem.channel, self.movable, rough=True)

        def confirm() -> None:
            problem.evaluate(draft.best_layout[None])
            problem.end_iteration()

        layouts = draft.random_layouts(self.population, rng)
        layouts[:2] = np.stack([draft.planar, sparse_layout(draft)])[: self.population]
        elites = layouts[:0]
        for done in range(self.rounds):
            if done:
                layouts = _kick(draft, np.resize(elites, layouts.shape), rng)
            for _ in range(JUMPS):
                layouts = _climb(draft, layouts, *SETTLE)
                layouts = _jump(draft, _shift(draft, layouts, rng))
            layouts = _climb(draft, layouts, *CLIMB)
            elites = _select(draft, np.concatenate([elites, layouts]))
            confirm()

        elites[-1] = draft.best_layout
        draft.evaluate(_climb(draft, elites, *POLISH))
        confirm()
        problem.evaluations += draft.evaluations


def _climb(problem: Problem, layouts: Array, steps: int, first_step: float, momentum: float) -> Array:
    """Where an ascent from `layouts` ends."""
    ascent = Ascent(problem, layouts, steps, first_step, momentum)
    for _ in range(steps):
        ascent.step()
    return ascent.layouts


def _shift(problem: Problem, layouts: Array, rng: np.random.Generator) -> Array:
    """Push each movable end into a random corner of its region. The score stays, and the spare room is on one side."""
    half = problem.system.region / 2
    layouts = layouts.copy()
    for end in problem.ends:
        side = np.copysign(1, rng.random((len(layouts), 1, 2)) - 0.5)
        layouts[:, end] += side * (half - (side * layouts[:, end]).max(axis=1, keepdims=True))
    return layouts


def _kick(problem: Problem, layouts: Array, rng: np.random.Generator) -> Array:
    """Throw one antenna of each movable end to a random place."""
    layouts = _shift(problem, layouts, rng)
    rows, moves = np.arange(len(layouts)), np.zeros_like(layouts)
    for end in problem.ends:
        antennas = rng.integers(end.start, end.stop, len(layouts))
        moves[rows, antennas] = problem.system.region * (rng.random((len(layouts), 2)) - 0.5) - layouts[rows, antennas]
    return problem.move(layouts, moves)


def _jump(problem: Problem, layouts: Array) -> Array:
    """At each movable end, make the one move of one antenna that the gain maps rate highest, if it gains."""
    region = problem.system.region
    side = min(max(round(region / MAP_PITCH) + 1, MAP_SIDES[0]), MAP_SIDES[1])
    grid = np.linspace(-region / 2, region / 2, side)
    problem.evaluate(layouts)
    maps = problem.solver(len(layouts)).gain_maps(side)
    moves = np.zeros_like(layouts)
    for end in problem.ends:
        gains = maps[:, end].reshape(len(layouts), -1)
        best = gains.argmax(axis=1)
        rows = np.flatnonzero(gains[np.arange(len(layouts)), best] > 0)
        antennas, *point = np.unravel_index(best[rows], maps[0, end].shape)
        antennas += end.start
        moves[rows, antennas] = grid[np.transpose(point)] - layouts[rows, antennas]
    return problem.move(layouts, moves)


def _select(problem: Problem, layouts: Array) -> Array:
    """Pair the best transmit arrays of `layouts` with the best receive arrays, best first.

    The ends are only weakly coupled, so each array is scored opposite the best layout's other end. One restart then
    counts as a separate try at each end.
    """
    crosses = np.tile(problem.best_layout, (len(problem.ends), len(layouts), 1, 1))
    for cross, end in zip(crosses, problem.ends, strict=True):
        cross[:, end] = layouts[:, end]
    scores, _ = problem.evaluate(np.concatenate(crosses))

    elites = layouts[:ELITES].copy()
    for score, end in zip(scores.reshape(len(crosses), -1), problem.ends, strict=True):
        ranking = np.argsort(-score)
        # Copies of one optimum, shifted or renumbered, go to the back, so that they do not crowd out the others.
        is_copy = np.append(False, score[ranking[1:]] > (1 - SAME_OPTIMUM) * score[ranking[:-1]])
        elites[:, end] = layouts[ranking[np.argsort(is_copy, kind="stable")[:ELITES]], end]
    return elites
