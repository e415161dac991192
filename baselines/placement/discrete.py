"""Discrete movement: antennas that can stand only on the points of a grid."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from baselines.placement.problem import Method, Problem
from ma_env import checks
from ma_env.checks import Array
from ma_env.model.system import HALF_WAVELENGTH, System, planar_columns

MAX_SIDE = 1001  # points along one side of the grid
BATCH = 256
SLACK = 1e-10  # λ; lets points exactly one spacing apart count as far enough


@dataclass(frozen=True, kw_only=True)
class GreedyGrid(Method):
    """Greedy search on a centred grid: each antenna in turn moves to the free point with the best score.

    Attributes:
        pitch: The grid's pitch, in wavelengths. By default λ/2, or `min_spacing` where that grid is too crowded.
        iterations: The most rounds over all antennas. It stops after a round in which none moves.
    """

    pitch: float | None = None
    iterations: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pitch is not None:
            checks.positive_number("pitch", self.pitch)
        checks.whole_number("iterations", self.iterations)

    def run(self, problem: Problem, rng: np.random.Generator) -> None:
        points, start = self._grid_and_start(problem)
        problem.evaluate(start[None])
        problem.end_iteration()
        for _ in range(self.iterations):
            before = problem.best_score
            for end in problem.ends:
                for antenna in range(end.start, end.stop):
                    _try_points(problem, end, antenna, points)
            problem.end_iteration()
            if problem.best_score <= before * (1 + 1e-9):
                break

    def _grid_and_start(self, problem: Problem) -> tuple[Array, Array]:
        """The grid's points (P, 2), and a feasible layout on them."""
        system = problem.system
        antennas = [end.stop - end.start for end in problem.ends]
        pitches = [HALF_WAVELENGTH, system.min_spacing] if self.pitch is None else [self.pitch]
        for pitch in pitches:
            grid = _grid(system, pitch)
            arrays = [_place(system, grid, pitch, count) for count in antennas]
            if [len(array) for array in arrays] == antennas:
                start = problem.planar.copy()
                for end, array in zip(problem.ends, arrays, strict=True):
                    start[end] = array
                return grid.reshape(-1, 2), start
        raise ValueError(
            f"found no room for {max(antennas)} antennas, {system.min_spacing:g} apart, on a grid of "
            f"pitch={pitch:g} in region={system.region:g}; try pitch={max(HALF_WAVELENGTH, system.min_spacing):g}"
        )


def _grid(system: System, pitch: float) -> Array:
    """(side, side, 2): as many points as the region holds, centred on the origin."""
    if system.region / pitch >= MAX_SIDE:
        raise ValueError(
            f"pitch={pitch:g} is too fine for region={system.region:g}: the limit is {MAX_SIDE:,} points a side"
        )
    side = math.floor((system.region + SLACK) / pitch) + 1
    axis = (np.arange(side) - (side - 1) / 2) * pitch
    return np.stack(np.meshgrid(axis, axis), axis=-1)


def _place(system: System, grid: Array, pitch: float, antennas: int) -> Array:
    """Put antennas on the grid: as a planar array if one fits, or else on the first free points, as many as fit."""
    stride = max(1, math.ceil((system.min_spacing - SLACK) / pitch))
    width = (planar_columns(antennas) - 1) * stride + 1
    if width <= len(grid):
        first = (len(grid) - width) // 2
        block = slice(first, first + width, stride)
        return grid[block, block].reshape(-1, 2)[:antennas]
    points = grid.reshape(-1, 2)
    placed: list[Array] = []
    while len(points) and len(placed) < antennas:
        placed.append(points[0])
        points = _free_points(system, points, points[:1])
    return np.array(placed)


def _free_points(system: System, points: Array, others: Array) -> Array:
    """Those of `points` that keep the spacing from all `others`."""
    return points[(cdist(points, others) >= system.min_spacing - SLACK).all(axis=1)]


def _try_points(problem: Problem, end: slice, antenna: int, points: Array) -> None:
    """Evaluate the best layout so far with one antenna on each other free point."""
    layout = problem.best_layout
    others = np.delete(layout[end], antenna - end.start, axis=0)
    points = points[(points != layout[antenna]).any(axis=1)]
    for first in range(0, len(points), BATCH):
        free = _free_points(problem.system, points[first : first + BATCH], others)
        if len(free):
            layouts = np.tile(layout, (len(free), 1, 1))
            layouts[:, antenna] = free
            problem.evaluate(layouts)
