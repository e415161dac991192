"""The way to a layout: which of its equivalents is nearest, and how to get there without a jam."""

import itertools

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from baselines.placement.projection import push_apart
from baselines.tracking.ride import Rig
from ma_env.checks import Array
from ma_env.kernel.jit import kernel, step
from ma_env.model.geometry import violation

PUSHES = 60
HELD_UP = 0.9  # of a step's way


@step
def part(layout: Array, anchor: Array, limit: float, half: float, spacing: float) -> bool:
    """Push one end (n, 2) apart, inside the region and within `limit` of `anchor`. Returns whether it is feasible."""
    margin = 2e-6 * spacing
    for _ in range(PUSHES):
        for n in range(len(layout)):
            for axis in range(2):
                low, high = max(anchor[n, axis] - limit, -half), min(anchor[n, axis] + limit, half)
                layout[n, axis] = min(max(layout[n, axis], low), high)
        if not push_apart(layout, spacing, margin):
            return True
        margin = min(1.5 * margin, 0.02 * min(spacing, 4 * limit))
    return False


@kernel
def _make_way(layout: Array, goal: Array, ends: np.ndarray, limit: float, half: float, spacing: float) -> Array:
    result = goal.copy()
    for end in range(len(ends)):
        antennas = slice(ends[end, 0], ends[end, 1])
        if not part(result[antennas], layout[antennas], limit, half, spacing):
            for n in range(ends[end, 0], ends[end, 1]):
                result[n, 0], result[n, 1] = goal[n, 0], goal[n, 1]
    return result


def next_stop(rig: Rig, layout: Array, goal: Array) -> Array:
    """What to wish for in one step from `layout` towards `goal`. Antennas that are in the way give way."""
    return _make_way(layout, goal, rig.bounds, rig.limit, rig.system.region / 2, rig.system.min_spacing)


def steer(rig: Rig, layout: Array, goal: Array) -> tuple[Array, Array]:
    """`next_stop` for a long way, and the goal to keep: if antennas hold each other up, they trade their places in it.

    All go straight and arrive together. With the pairing of the least squared distances, such ways never bring two
    antennas nearer than 1/√2 of the spacing, so a little giving way is enough.
    """

    def in_step(goal: Array) -> Array:
        return layout + (goal - layout) * rig.limit / max(np.abs(goal - layout).max(), rig.limit)

    if np.allclose(layout, goal, rtol=0, atol=1e-12):
        return layout, goal
    wish = in_step(goal)
    stop = next_stop(rig, layout, wish)
    way = wish - layout
    if np.sum((stop - layout) * way) < HELD_UP * np.sum(way**2) or not _is_feasible(rig, stop):
        goal = goal.copy()
        for end in rig.ends:
            goal[end] = goal[end][linear_sum_assignment(cdist(layout[end], goal[end], "sqeuclidean"))[1]]
        stop = next_stop(rig, layout, in_step(goal))
    return stop, goal


def _is_feasible(rig: Rig, layout: Array) -> bool:
    return all(violation(rig.system, layout[end]) < 1e-9 for end in rig.ends)


def nearest_equivalent(rig: Rig, layout: Array, goal: Array) -> Array:
    """Of the layouts with the EE of `goal`, the one that is the least travel from `layout`.

    EE does not change when an end is shifted, reflected through its centre or renumbered. A fixed end stays.
    """
    result = layout.copy()
    for end in rig.ends:
        result[end] = _equivalents(layout[end], goal[end], rig.system.region / 2)[0]
    return result


def _equivalents(start: Array, goal: Array, half: float) -> list[Array]:
    """Forms of one end's `goal` (n, 2) that are near `start`, the nearest first."""
    forms = []
    for shape in (goal, -goal):
        low, high = -half - shape.min(axis=0), half - shape.max(axis=0)
        centred = np.clip(start.mean(axis=0) - shape.mean(axis=0), low, high)
        for shift in (centred, *itertools.product(*zip(low, high, strict=True))):
            for _ in range(2):
                ways = np.abs(start[:, None] - shape - shift)
                # Many pairings travel equally far. The squares choose the one whose ways do not cross.
                order = linear_sum_assignment((ways + 1e-3 * ways**2).sum(axis=2))[1]
                shift = np.clip(np.median(start - shape[order], axis=0), low, high)
            forms.append(shape[order] + shift)
    return sorted(forms, key=lambda form: np.abs(form - start).sum())
