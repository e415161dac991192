"""Bring moved antennas back to a nearby feasible layout.

Unlike the environment's motion, antennas here push each other aside and may pass through each other. And since
shifting a whole end changes only phases that the EE does not depend on, each end is kept centred in its region: the
edges then hold back only an array that is too wide.
"""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import kernel, step

SLACK = 1e-10  # λ: antennas this much too close count as touching
PUSHES = 50
HALVINGS = 6


@step
def _centre_and_clip(layout: Array, half: float) -> None:
    for axis in range(2):
        low = high = layout[0, axis]
        for n in range(len(layout)):
            low, high = min(low, layout[n, axis]), max(high, layout[n, axis])
        for n in range(len(layout)):
            layout[n, axis] = min(max(layout[n, axis] - (low + high) / 2, -half), half)


@step
def _push_apart(layout: Array, spacing: float, margin: float) -> bool:
    """Part each pair that is too close to `spacing` + `margin`. Returns whether there was one."""
    least = max(spacing - SLACK, 0.0) ** 2
    pushed = False
    for n in range(len(layout)):
        for other in range(n):
            dx, dy = layout[n, 0] - layout[other, 0], layout[n, 1] - layout[other, 1]
            if dx * dx + dy * dy < least:
                pushed = True
                if abs(dx) + abs(dy) < SLACK:  # no direction to part in, as when both were clipped to one corner
                    dx = SLACK
                share = ((spacing + margin) / math.sqrt(dx * dx + dy * dy) - 1) / 2
                layout[n, 0] += share * dx
                layout[n, 1] += share * dy
                layout[other, 0] -= share * dx
                layout[other, 1] -= share * dy
    return pushed


@step
def _relax(layout: Array, half: float, spacing: float) -> bool:
    """Project one end (n, 2) on each constraint in turn. Returns whether that made it feasible."""
    margin = 2e-6 * spacing
    for _ in range(PUSHES):
        _centre_and_clip(layout, half)
        if not _push_apart(layout, spacing, margin):
            return True
        # Exact projections only approach the feasible set. A growing overshoot reaches it.
        margin = min(1.5 * margin, 0.02 * spacing)
    return False


@step
def _add(layout: Array, moves: Array, share: float, result: Array) -> None:
    for n in range(len(layout)):
        for axis in range(2):
            result[n, axis] = layout[n, axis] + share * moves[n, axis]


@kernel
def project_moves(layouts: Array, moves: Array, ends: np.ndarray, region: float, spacing: float) -> Array:
    """Feasible layouts near `layouts` + `moves`, for feasible `layouts` (B, A, 2) and finite `moves` (B, A, 2).

    Each row of `ends` holds a movable end's first antenna, and one past its last. An end that cannot be made feasible
    tries shorter moves, and at last stays where it was.
    """
    result = layouts.copy()
    for row in range(len(layouts)):
        for end in range(len(ends)):
            antennas = slice(ends[end, 0], ends[end, 1])
            start, move, moved = layouts[row, antennas], moves[row, antennas], result[row, antennas]
            for halvings in range(HALVINGS):
                _add(start, move, 0.5**halvings, moved)
                if _relax(moved, region / 2, spacing):
                    break
            else:
                _add(start, move, 0.0, moved)
    return result
