"""The controller `thrifty`: move where the gain over a horizon pays for the way."""

import math
from dataclasses import dataclass

import numpy as np

from baselines.tracking.ride import Controller, Ride
from baselines.tracking.travel import next_stop, part
from ma_env import checks
from ma_env.checks import Array
from ma_env.kernel import records
from ma_env.kernel.jit import kernel, step
from ma_env.model.channel import Channel
from ma_env.model.solver import Solver

STARTS = 8  # one block of SIMD lanes
STEP_SIZES = np.geomspace(1.9, 0.4, 12)  # λ² for each unit of log EE, at an end of four antennas
LONGEST_STEP = 0.2  # λ
KICK = 0.5  # λ


@dataclass(frozen=True)
class Thrifty(Controller):
    """Takes the latest channel as frozen, and heads for the y with the most horizon × log EE(y) − price(y − here).

    Attributes:
        horizon: The slots over which a move must pay for itself.
    """

    horizon: float = 10

    def __post_init__(self) -> None:
        checks.positive_number("horizon", self.horizon)

    def run(self, ride: Ride) -> None:
        planner = Planner(ride, self.horizon)
        for channel in ride:
            if channel is not None:
                planner.plan([channel])
            ride.head_for(next_stop(ride.rig, ride.here, planner.goal))


class Planner:
    """Keeps the `goal` of a ride. Each plan is for the mean EE of so many `channels`."""

    def __init__(self, ride: Ride, horizon: float, channels: int = 1) -> None:
        self.ride, self.horizon, self.goal = ride, horizon, ride.here
        self._rng = np.random.default_rng(ride.seed)
        self._solver = Solver(ride.rig.system, None, channels * STARTS, keep_precoders=False)

    def plan(self, channels: list[Channel]) -> None:
        """Take the best that proximal ascents meet: from here, the last goal, and that with one antenna kicked."""
        rig, here, solver = self.ride.rig, self.ride.here, self._solver
        packed = [records.pack(rig.system, channel) for channel in channels]
        solver.assign(np.arange(len(solver.values)), [record for record in packed for _ in range(STARTS)])
        lengths = rig.system.region / 2, rig.system.min_spacing
        layouts = np.tile(self.goal, (STARTS, 1, 1))
        layouts[0] = here
        _kick(layouts[2:], self._rng.random((STARTS - 2, 2)), KICK, rig.bounds, lengths)
        self.goal, worth = here.copy(), -math.inf
        for done, size in enumerate(STEP_SIZES):
            values, gradients = self._solve(layouts)
            if done == 0:
                travel, silence = rig.prices(values[0, records.POWER])
                prices = travel / self.horizon, silence / self.horizon
            worth = _keep_best(layouts, values, here, prices, self.goal, worth)
            _ascend(layouts, values, gradients, here, prices, size, LONGEST_STEP, rig.bounds, lengths)
        self.ride.count(len(solver.values) * len(STEP_SIZES))

    def _solve(self, layouts: Array) -> tuple[Array, Array]:
        """The solver's values and gradients, as means over the channels."""
        solver = self._solver
        channels = len(solver.values) // STARTS
        if channels == 1:
            solver.solve_in_place(layouts, solver.order)
            return solver.values, solver.gradients
        solver.solve_in_place(np.tile(layouts, (channels, 1, 1)), solver.order)
        values, gradients = solver.values.reshape(channels, STARTS, -1), solver.gradients.reshape(-1, *layouts.shape)
        return values.mean(axis=0), gradients.mean(axis=0)


@step
def _place(layout: Array, wish: Array, first: int, last: int, lengths: tuple[float, float]) -> None:
    """Put one end of `layout` at a feasible place near `wish`, if there is one."""
    if part(wish[first:last], layout[first:last], math.inf, lengths[0], lengths[1]):
        for n in range(first, last):
            layout[n, 0], layout[n, 1] = wish[n, 0], wish[n, 1]


@kernel
def _kick(layouts: Array, uniforms: Array, kick: float, ends: np.ndarray, lengths: tuple[float, float]) -> None:
    for row in range(len(layouts)):
        wish = layouts[row].copy()
        n, angle = ends[0, 0] + int(uniforms[row, 0] * (ends[-1, 1] - ends[0, 0])), 2 * math.pi * uniforms[row, 1]
        wish[n, 0] += kick * math.cos(angle)
        wish[n, 1] += kick * math.sin(angle)
        for end in range(len(ends)):
            _place(layouts[row], wish, ends[end, 0], ends[end, 1], lengths)


@kernel
def _keep_best(
    layouts: Array, values: Array, here: Array, prices: tuple[float, float], best: Array, worth: float
) -> float:
    """Copy into `best` any layout that is worth more than `worth`, and return the highest worth."""
    for row in range(len(layouts)):
        total = longest = 0.0
        for n in range(len(here)):
            for axis in range(2):
                way = abs(layouts[row, n, axis] - here[n, axis])
                total, longest = total + way, max(longest, way)
        value = math.log(values[row, records.EE]) - prices[0] * total - prices[1] * longest
        if value > worth + 1e-6:  # not for the solver's rounding
            worth = value
            for n in range(len(here)):
                best[n, 0], best[n, 1] = layouts[row, n, 0], layouts[row, n, 1]
    return worth


@step
def _ceiling(ways: Array, excess: float) -> float:
    """The level above which the sizes of `ways` (A, 2) add up to `excess`: the proximal step of their maximum."""
    level = 0.0
    for _ in range(2 * len(ways)):
        total, count = 0.0, 0
        for n in range(len(ways)):
            for axis in range(2):
                if abs(ways[n, axis]) > level:
                    total, count = total + abs(ways[n, axis]), count + 1
        if count == 0 or (total - excess) / count <= level:
            break
        level = (total - excess) / count
    return level


@kernel
def _ascend(
    layouts: Array,
    values: Array,
    gradients: Array,
    here: Array,
    prices: tuple[float, float],
    size: float,
    longest: float,
    ends: np.ndarray,
    lengths: tuple[float, float],
) -> None:
    """One step on log EE, soft-thresholded by the price: an axis that does not earn its way stays exactly `here`."""
    first, last = ends[0, 0], ends[-1, 1]
    size *= (last - first) / len(ends) / 4  # each of more antennas has a smaller share in log EE
    wish = np.zeros_like(here)
    for row in range(len(layouts)):
        layout = layouts[row]
        for n in range(first, last):
            for axis in range(2):
                way = layout[n, axis] - here[n, axis] + size * gradients[row, n, axis] / values[row, records.EE]
                wish[n, axis] = math.copysign(max(abs(way) - size * prices[0], 0.0), way)
        level = _ceiling(wish[first:last], size * prices[1])
        for n in range(first, last):
            for axis in range(2):
                place = here[n, axis] + min(max(wish[n, axis], -level), level)
                wish[n, axis] = min(max(place, layout[n, axis] - longest), layout[n, axis] + longest)
        for end in range(len(ends)):
            _place(layout, wish, ends[end, 0], ends[end, 1], lengths)
