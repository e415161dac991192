"""The map under the antennas in a picture: what moving one of them to each point would gain."""

import dataclasses
import math

import numpy as np
from scipy.interpolate import CubicSpline

from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.solver import Solver
from ma_env.model.system import System

SAMPLES_PER_WAVELENGTH = 20  # the channel's finest ripple has a period of half a wavelength
MIN_SIDE, MAX_SIDE = 9, 161
EXACT_WORK = 4e7  # in the units of `_work`: about a fifth of a second
EXACT_SNR_DB = 75  # above it more and more points need LAPACK, and a map can take minutes


@dataclasses.dataclass(frozen=True)
class MoveGains:
    """The objective's relative change when the antenna that suits a point best moves there, and the others stay.

    Attributes:
        tx, rx: (pixels, pixels) indexed [y, x], over linspace(−region / 2, region / 2, pixels). NaN where the spacing
            lets no antenna go.
        exact: False if the values come from the frozen surrogate, or the region is too wide to resolve its ripples.
    """

    tx: Array
    rx: Array
    exact: bool


def move_gains(system: System, channel: Channel, tx: Array, rx: Array, pixels: int, rough: bool = False) -> MoveGains:
    """Map both regions around the layouts `tx` (N, 2) and `rx` (M, 2). `rough` is quicker, and never exact."""
    needed = math.ceil(system.region * SAMPLES_PER_WAVELENGTH) + 1
    side = min(max(needed, MIN_SIDE), MAX_SIDE)
    snr_db = 10 * math.log10(channel.total_gain) + system.p_max_dbm - system.noise_dbm
    affordable = not rough and snr_db <= EXACT_SNR_DB and _work(system, channel) * side**2 <= EXACT_WORK
    maps = (_solved_maps if affordable else _frozen_maps)(system, channel, np.concatenate([tx, rx]), side)

    # Each antenna's own map is smooth, so it is sampled coarsely. The spacing's sharp edges are cut in afterwards.
    places = np.linspace(0, side - 1, pixels)
    resolved = side >= needed
    stretch = CubicSpline(range(side), np.eye(side))(places) if resolved else np.eye(side)[places.round().astype(int)]
    best_tx = _best_allowed(system, tx, maps[: system.n_tx], stretch)
    best_rx = _best_allowed(system, rx, maps[system.n_tx :], stretch)
    return MoveGains(best_tx, best_rx, exact=affordable and resolved)


def _work(system: System, channel: Channel) -> int:
    """Roughly the operations that it takes to try every antenna at one point."""
    ends = (system.n_tx, channel.theta_t.size), (system.n_rx, channel.theta_r.size)
    solve = sum(antennas**2 * (antennas + paths) for antennas, paths in ends) + channel.scatter_gain.size + 100
    return (system.n_tx + system.n_rx) * solve


def _solved_maps(system: System, channel: Channel, layout: Array, side: int) -> Array:
    """(N + M, side, side) indexed [antenna, x, y], with the fixed point and the covariance solved at every point."""
    axis = np.linspace(-system.region / 2, system.region / 2, side)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    solver = Solver(system, channel, len(points) + 1, keep_precoders=False)
    maps = np.empty((len(layout), side, side))
    for antenna in range(len(layout)):
        layouts = np.tile(layout, (len(points) + 1, 1, 1))
        layouts[1:, antenna] = points
        values, _ = solver.solve(layouts)
        maps[antenna] = (values[1:] / values[0] - 1).reshape(side, side)
    return maps


def _frozen_maps(system: System, channel: Channel, layout: Array, side: int) -> Array:
    """The same from one fixed point."""
    solver = Solver(dataclasses.replace(system, min_spacing=0.0), channel, 1)
    solver.solve(layout[None])
    return solver.gain_maps(side)[0]


def _best_allowed(system: System, layout: Array, maps: Array, stretch: Array) -> Array:
    """At each pixel, the best of the `maps` of those antennas that no other antenna keeps out."""
    axis = np.linspace(-system.region / 2, system.region / 2, len(stretch))

    def near(position: Array) -> np.ndarray:
        return (axis - position[0]) ** 2 + (axis[:, None] - position[1]) ** 2 < system.min_spacing**2

    crowd = sum(map(near, layout))
    best = np.full((len(axis), len(axis)), np.nan)
    for position, gains in zip(layout, maps, strict=True):
        np.fmax(best, stretch @ gains.T @ stretch.T, out=best, where=crowd == near(position))
    return best
