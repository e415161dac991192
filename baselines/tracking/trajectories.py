"""Whole trajectories on a known route, and the ways to improve them."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from baselines.tracking.ride import Ride
from ma_env.checks import Array
from ma_env.kernel import records
from ma_env.kernel.jit import kernel, step
from ma_env.model.solver import Solver

BLURS = (1, 5, 21)  # slots
STIFFNESS = 5.0  # of the penalties, in a slot's bits for each λ²
GRID_PITCH = 0.125  # λ
GRID_SIDES = (5, 33)  # the fewest and the most points along a side
SILENCE_SHARE = 0.5  # of a move's silence, what one axis is charged: others mostly move in the same slots


def grid_side(region: float) -> int:
    """The points along a side of the gain maps."""
    return min(max(round(region / GRID_PITCH) + 1, GRID_SIDES[0]), GRID_SIDES[1])


class Trajectories:
    """B trajectories `paths` (B, T + 1, N + M, 2) on the route of `ride`, which counts their evaluations.

    The spacing and the longest move are only penalties here, so a result must be ridden before it counts.
    """

    def __init__(self, ride: Ride, paths: Array) -> None:
        self.ride, self.paths = ride, paths
        rig, channels = ride.rig, ride.route.channels
        self._served = np.flatnonzero([channel is not None for channel in channels[1:]]) + 1
        self._solver = Solver(rig.system, None, len(paths) * len(self._served), keep_precoders=False)
        packed = [records.pack(rig.system, channels[slot]) for slot in self._served]  # type: ignore[arg-type]
        self._solver.assign(self._solver.order, packed * len(paths))
        self._values, self._gradients = np.zeros((*paths.shape[:2], 3)), np.zeros_like(paths)
        self._watts = rig.system.amplifier_factor, rig.system.fixed_power, rig.motors.watts
        self._slowness = rig.motors.seconds_per_wavelength / rig.slot_s  # in slots for each wavelength

    def _solve(self) -> None:
        solver, served = self._solver, self._served
        solver.solve_in_place(self.paths.take(served, axis=1).reshape(solver.gradients.shape), solver.order)
        self._values[:, served] = solver.values.reshape(-1, len(served), 3)
        self._gradients[:, served] = solver.gradients.reshape(-1, len(served), *self.paths.shape[2:])
        self.ride.count(len(solver.values))

    def ascend(self, steps: int, first: tuple[float, float], last: tuple[float, float]) -> None:
        """Adam on the route's EE. The step's length and the rounding of |Δ|, both in λ, fall from `first` to `last`."""
        rig, system, paths = self.ride.rig, self.ride.rig.system, self.paths
        watts, lengths = self._watts, (self._slowness, rig.limit, system.min_spacing)
        mean, square = np.zeros((2, len(BLURS), *paths[:, 1:].shape))
        for done, (size, rounding) in enumerate(np.geomspace(first, last, steps), start=1):
            self._solve()
            slope = _slope(paths, self._values, self._gradients, rig.bounds, watts, lengths, rounding)
            # A stretch of slots in which an antenna waits can only move as one. So Adam also runs on moving means.
            slopes = np.stack([uniform_filter1d(slope[:, 1:], blur, axis=1) for blur in BLURS])
            mean += 0.1 / (1 - 0.9**done) * (slopes - mean)
            square += 0.02 / (1 - 0.98**done) * (slopes**2 - square)
            scaled = zip(mean / np.sqrt(square + 1e-12), BLURS, strict=True)
            moves = sum(uniform_filter1d(move, blur, axis=1) for move, blur in scaled) / len(BLURS)
            paths[:, 1:] = np.clip(paths[:, 1:] + size * moves, -system.region / 2, system.region / 2)

    def best_pairs(self, count: int) -> "Trajectories":
        """The best so many that take the transmitter's part from one, and the receiver's from any."""
        paths, n_tx, pairs = self.paths, self.ride.rig.system.n_tx, []
        for shift in range(len(paths) if len(self.ride.rig.ends) == 2 else 1):
            self.paths = np.concatenate([paths[:, :, :n_tx], np.roll(paths[:, :, n_tx:], shift, axis=0)], axis=2)
            self._solve()
            for path, values in zip(self.paths, self._values, strict=True):
                pairs.append((_efficiency(path, values, self._watts, self._slowness)[0], path))
        self.paths = paths
        return Trajectories(self.ride, np.array([path for _, path in sorted(pairs, key=lambda pair: -pair[0])[:count]]))

    def reroute(self, antennas: list[int]) -> None:
        """Give each of `antennas` its best way through the gain maps of all slots, while the others keep theirs."""
        rig, served, region = self.ride.rig, self._served, self.ride.rig.system.region
        side = grid_side(region)
        grid, pitch = np.linspace(-region / 2, region / 2, side, retstep=True)
        self._solve()
        for row, path in enumerate(self.paths):
            gains = np.zeros((len(antennas), len(path), side, side))
            maps = self._solver.gain_maps(side, row * len(served) + np.arange(len(served)))
            rate, power = self._values[row, served, records.RATE], self._values[row, served, records.POWER]
            gains[:, served] = maps[:, antennas].swapaxes(0, 1) * (rate / rate.mean())[:, None, None]
            travel, silence = rig.prices(power.mean())
            reach = min(max(int(rig.limit / pitch), 1), 2)
            for n, gain in zip(antennas, gains, strict=True):
                start = np.abs(grid - path[0, n, :, None]).argmin(axis=1)
                path[1:, n] = grid[_best_way(gain, start, reach, pitch * (travel + SILENCE_SHARE * silence))[1:]]


@kernel
def _best_way(gains: Array, start: np.ndarray, reach: int, price: float) -> np.ndarray:
    """The cells (T + 1, 2) from `start` with the most `gains` (T + 1, side, side), less `price` for each cell crossed.

    It is dynamic programming, from the last slot backwards. `gains` turns into the worth of all slots from each on.
    """
    slots, side, _ = gains.shape
    across = np.empty((side, side))
    for slot in range(slots - 1, 0, -1):
        for x in range(side):
            for y in range(side):
                across[x, y] = -math.inf
                for to in range(max(y - reach, 0), min(y + reach + 1, side)):
                    across[x, y] = max(across[x, y], gains[slot, x, to] - price * abs(to - y))
        for x in range(side):
            for y in range(side):
                best = -math.inf
                for to in range(max(x - reach, 0), min(x + reach + 1, side)):
                    best = max(best, across[to, y] - price * abs(to - x))
                gains[slot - 1, x, y] += best
    cells = np.empty((slots, 2), np.intp)
    cells[0, 0], cells[0, 1] = start[0], start[1]
    for slot in range(1, slots):
        x, y, best = cells[slot - 1, 0], cells[slot - 1, 1], -math.inf
        for to_x in range(max(x - reach, 0), min(x + reach + 1, side)):
            for to_y in range(max(y - reach, 0), min(y + reach + 1, side)):
                worth = gains[slot, to_x, to_y] - price * (abs(to_x - x) + abs(to_y - y))
                if worth > best:
                    cells[slot, 0], cells[slot, 1], best = to_x, to_y, worth
    return cells


@kernel
def _efficiency(path: Array, values: Array, watts: tuple[float, float, float], slowness: float) -> tuple[float, float]:
    """One trajectory's EE, and its mean rate."""
    amplifier, fixed, motor = watts
    bits = joules = 0.0
    for slot in range(1, len(path)):
        total = longest = 0.0
        for n in range(path.shape[1]):
            for axis in range(2):
                way = slowness * abs(path[slot, n, axis] - path[slot - 1, n, axis])
                total, longest = total + way, max(longest, way)
        on_air = max(1 - longest, 0.01)
        bits += values[slot, records.RATE] * on_air
        joules += amplifier * values[slot, records.POWER] * on_air + fixed + motor * total
    return bits / joules, bits / (len(path) - 1)


@step
def _repel(layout: Array, spacing: float, slope: Array) -> None:
    for n in range(len(layout)):
        for other in range(n):
            dx, dy = layout[n, 0] - layout[other, 0], layout[n, 1] - layout[other, 1]
            if dx * dx + dy * dy < spacing * spacing:
                force = STIFFNESS * (spacing / (math.sqrt(dx * dx + dy * dy) + 1e-9) - 1)
                slope[n, 0] += force * dx
                slope[n, 1] += force * dy
                slope[other, 0] -= force * dx
                slope[other, 1] -= force * dy


@kernel
def _slope(
    paths: Array,
    values: Array,
    gradients: Array,
    ends: np.ndarray,
    watts: tuple[float, float, float],
    lengths: tuple[float, float, float],
    rounding: float,
) -> Array:
    """The gradient of Σ bits − EE × Σ joules over a slot's mean bits, less the penalties'. That is T ∇ log EE."""
    amplifier, fixed, motor = watts
    slowness, limit, spacing = lengths
    first, last = ends[0, 0], ends[-1, 1]
    result = np.zeros_like(paths)
    for row in range(len(paths)):
        path, slope = paths[row], result[row]
        ee, mean_rate = _efficiency(path, values[row], watts, slowness)
        for slot in range(1, len(path)):
            sent = amplifier * values[row, slot, records.POWER]
            # The longest move is smoothed too, as the 16-norm of all.
            norm = rounding**16
            for n in range(first, last):
                for axis in range(2):
                    norm += (path[slot, n, axis] - path[slot - 1, n, axis]) ** 16
            norm = norm ** (1 / 16)
            gain = (sent + fixed) * max(1 - slowness * norm, 0.0) / mean_rate
            travel = slowness * ee * motor / mean_rate
            silence = slowness * max(values[row, slot, records.RATE] - ee * sent, 0.0) / mean_rate
            for n in range(first, last):
                for axis in range(2):
                    way = path[slot, n, axis] - path[slot - 1, n, axis]
                    price = travel * way / math.sqrt(way * way + rounding * rounding) + silence * (way / norm) ** 15
                    price += STIFFNESS * math.copysign(max(abs(way) - limit, 0.0), way)
                    slope[slot, n, axis] += gain * gradients[row, slot, n, axis] - price
                    slope[slot - 1, n, axis] += price
            for end in range(len(ends)):
                antennas = slice(ends[end, 0], ends[end, 1])
                _repel(path[slot, antennas], spacing, slope[slot, antennas])
    return result
