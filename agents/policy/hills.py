"""Read the hills off each antenna's grid of gains: the one that it stands on, and the best two of all."""

import math
from typing import NamedTuple

import numpy as np

from ma_env.kernel.jit import inline, kernel

BLOCKED = -0.99  # a gain below this marks a point that another antenna is too close to
TRAVEL_COST = 0.1  # of the spread of an antenna's gains, for each wavelength to go
NO_HILL = -0.1  # the gain of a hill that does not exist


class Hill(NamedTuple):
    """A summit that each antenna might go to."""

    offset: np.ndarray  # (B, n) complex, from the antenna, in wavelengths
    gain: np.ndarray  # (B, n)


def find_hills(gains: np.ndarray, position: np.ndarray, region: float) -> tuple[list[Hill], np.ndarray, np.ndarray]:
    """The own, the best and the second-best hill, and the mean and spread (B, n) of `gains` (B, n, side, side).

    The best hill may be the antenna's own. It stays the best while the antenna travels there.
    """
    grids = np.ascontiguousarray(gains, np.float32).reshape(-1, *gains.shape[2:])
    found = np.empty((len(grids), 11), np.float32)
    _survey(grids, position.ravel(), region, found)
    columns = np.ascontiguousarray(found.T).reshape(-1, *position.shape)
    hills = [Hill(x + 1j * y, gain) for x, y, gain in columns[:9].reshape(3, 3, *position.shape)]
    return hills, columns[9], columns[10]


@inline
def _moments(grid: np.ndarray) -> tuple[float, float]:
    count, total, squares = 1e-9, 0.0, 0.0
    for gain in grid.flat:
        if gain > BLOCKED:
            count, total, squares = count + 1, total + gain, squares + gain * gain
    return total / count, math.sqrt(max(squares / count - (total / count) ** 2, 1e-12))


@inline
def _highest(grid: np.ndarray, low_i: int, low_j: int, width: int) -> tuple[int, int]:
    """The highest point of a square patch of the grid; of equal ones, the first."""
    top, top_i, top_j = -np.inf, max(low_i, 0), max(low_j, 0)
    for i in range(max(low_i, 0), min(low_i + width, len(grid))):
        for j in range(max(low_j, 0), min(low_j + width, len(grid))):
            if grid[i, j] > top:
                top, top_i, top_j = grid[i, j], i, j
    return top_i, top_j


@inline
def _own_summit(grid: np.ndarray, x: float, y: float) -> tuple[int, int]:
    """Where walking uphill from (x, y), in grid units, ends."""
    point, last = _highest(grid, int(x), int(y), 2), (-1, -1)
    while point != last:
        point, last = _highest(grid, point[0] - 1, point[1] - 1, 3), point
    return point


@inline
def _vertex(before: float, at: float, after: float) -> tuple[float, float]:
    """The shift and the rise from the highest of three samples to the top of their parabola."""
    bend = 2 * at - before - after
    if min(before, after) <= BLOCKED or bend <= 0:
        return 0.0, 0.0
    return (after - before) / (2 * bend), (after - before) ** 2 / (8 * bend)


@inline
def _refine(grid: np.ndarray, i: int, j: int, x: float, y: float, pitch: float) -> tuple[float, float, float]:
    """The offset from (x, y) and the gain of the summit that lies between the points around (i, j)."""
    last = len(grid) - 1
    shift_i, rise_i = _vertex(grid[i - 1, j], grid[i, j], grid[i + 1, j]) if 0 < i < last else (0.0, 0.0)
    shift_j, rise_j = _vertex(grid[i, j - 1], grid[i, j], grid[i, j + 1]) if 0 < j < last else (0.0, 0.0)
    return (i + shift_i - x) * pitch, (j + shift_j - y) * pitch, grid[i, j] + rise_i + rise_j


@inline
def _is_summit(grid: np.ndarray, i: int, j: int) -> bool:
    last, gain = len(grid) - 1, grid[i, j]
    beside = max(grid[max(i - 1, 0), j], grid[min(i + 1, last), j], grid[i, max(j - 1, 0)], grid[i, min(j + 1, last)])
    return gain >= beside and gain > BLOCKED and _highest(grid, i - 1, j - 1, 3) == (i, j)


@kernel
def _survey(grids: np.ndarray, positions: np.ndarray, region: float, found: np.ndarray) -> None:
    """Fill each row of `found` with (dx, dy, gain) of the three hills, the mean and the spread."""
    side = grids.shape[1]
    pitch = region / (side - 1)
    for row in range(len(grids)):
        grid = grids[row]
        x, y = positions[row].real / pitch + (side - 1) / 2, positions[row].imag / pitch + (side - 1) / 2
        mean, spread = _moments(grid)
        own_i, own_j = _own_summit(grid, x, y)
        own = _refine(grid, own_i, own_j, x, y, pitch)
        best = own = own if own[2] > 0 else (0.0, 0.0, 0.0)
        best_score = own[2] - TRAVEL_COST * spread * max(abs(own[0]), abs(own[1]))
        second, second_score = (0.0, 0.0, NO_HILL), -np.inf
        for i in range(side):
            for j in range(side):
                if _is_summit(grid, i, j) and (i, j) != (own_i, own_j):
                    hill = _refine(grid, i, j, x, y, pitch)
                    score = hill[2] - TRAVEL_COST * spread * max(abs(hill[0]), abs(hill[1]))
                    if score > best_score:
                        second, second_score, best, best_score = best, best_score, hill, score
                    elif score > second_score:
                        second, second_score = hill, score
        for column, value in enumerate((*own, *best, *second, mean, spread)):
            found[row, column] = value
