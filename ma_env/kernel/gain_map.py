"""What moving one antenna anywhere in its region would gain, with Γ̃ and Γ frozen.

Both ends are scored by log |det C|, with C = Gᴴ Γ̃ G + c I. At the receiver c = 1, which is its frozen rate exactly.
At the transmitter Q adapts to the move: a mode of gain λ is worth log μλ − 1 + 1/μλ above the water level, and nothing
below it. log |μλ + SHIFT| follows that curve up to a constant, so c = SHIFT / μ, and no eigenvalues are needed.

Replacing antenna n's column of G by g multiplies det C by (C⁻¹)_nn (c + gᴴ Γ̃ g − wᴴ C⁻¹ w) + (C⁻¹ w)_n (wᴴ C⁻¹)_n,
with w = Gᴴ Γ̃ g.
"""

from typing import NamedTuple

import numpy as np

from ma_env.checks import Array
from ma_env.kernel import fixed_point, records
from ma_env.kernel.batch import LOG_TWO, load_block, next_block
from ma_env.kernel.elementary import log1p, phasor
from ma_env.kernel.end import End, aligned_address, take_complexes, take_reals
from ma_env.kernel.fixed_point import take_link
from ma_env.kernel.jit import ZERO, inline, kernel, step
from ma_env.kernel.simd import (
    LANES,
    REAL_BYTES,
    Complex,
    Real,
    Table,
    abs2,
    complex_lanes,
    conj,
    get_lane,
    lanes,
    maximum,
    set_lane,
    where,
)

SHIFT = -0.5 + 2j


class Probe(NamedTuple):
    """Scratch for one end at a time."""

    x_phase: Table  # (side, L): the grid is separable, so Γ̃ g is a product of two of these
    y_phase: Table
    factors: Table  # (N, N): the LU factors of C, with the pivots inverted
    adjoint_factors: Table  # those of Cᴴ
    diagonal: Table  # (N,): (C⁻¹)_nn
    overlap: Table  # (N,): w
    right: Table  # (N,): C⁻¹ w
    left: Table  # (N,): C⁻ᴴ w
    too_close: Table  # (N,): 1 where the antenna's keep-out disc covers the point
    gain: Table  # (N, side²)


@step
def _take_probe(address: int, paths: int, antennas: int, side: int) -> tuple[Probe, int]:
    x_phase, address = take_complexes(address, side, paths)
    y_phase, address = take_complexes(address, side, paths)
    factors, address = take_complexes(address, antennas, antennas)
    adjoint_factors, address = take_complexes(address, antennas, antennas)
    diagonal, address = take_complexes(address, antennas, 1)
    overlap, address = take_complexes(address, antennas, 1)
    right, address = take_complexes(address, antennas, 1)
    left, address = take_complexes(address, antennas, 1)
    too_close, address = take_reals(address, antennas, 1)
    gain, address = take_reals(address, antennas, side * side)
    return Probe(x_phase, y_phase, factors, adjoint_factors, diagonal, overlap, right, left, too_close, gain), address


@step
def _factorise(end: End, shift: Complex, factors: Table) -> None:
    """LU of Gᴴ Γ̃ G + shift I. Its real or its imaginary part is definite, so it needs no pivoting."""
    for i in range(end.antennas):
        for j in range(end.antennas):
            entry = shift if i == j else complex_lanes(0.0, 0.0)
            for path in range(end.paths):
                entry += conj(end.response[path, i]) * end.response[path, j] * end.weight[path]
            for k in range(min(i, j)):
                entry -= factors[i, k] * factors[k, j]
            if j < i:
                entry *= factors[j, j]
            factors[i, j] = conj(entry) * (1.0 / abs2(entry)) if i == j else entry


@inline
def _solve(factors: Table, size: int, given: Table, result: Table) -> None:
    for i in range(size):
        entry = given[i]
        for k in range(i):
            entry -= factors[i, k] * result[k]
        result[i] = entry
    for i in range(size - 1, -1, -1):
        entry = result[i]
        for k in range(i + 1, size):
            entry -= factors[i, k] * result[k]
        result[i] = entry * factors[i, i]


@inline
def _coordinate(index: int, side: int, region: float) -> float:
    return region * (index / (side - 1) - 0.5)


@step
def _prepare(end: End, probe: Probe, shift: Complex, side: int, region: float) -> Complex:
    """Everything that does not depend on where the antenna goes. Returns c + gᴴ Γ̃ g."""
    _factorise(end, shift, probe.factors)
    _factorise(end, conj(shift), probe.adjoint_factors)
    for n in range(end.antennas):
        for i in range(end.antennas):
            probe.overlap[i] = complex_lanes(1.0 if i == n else 0.0, 0.0)
        _solve(probe.factors, end.antennas, probe.overlap, probe.right)
        probe.diagonal[n] = probe.right[n]
    power = lanes(0.0)
    for path in range(end.paths):
        power += end.weight[path]
        for i in range(side):
            probe.x_phase[i, path] = phasor(end.direction[path, 0] * _coordinate(i, side, region)) * end.weight[path]
            probe.y_phase[i, path] = phasor(end.direction[path, 1] * _coordinate(i, side, region))
    return shift + complex_lanes(power, 0.0)


@inline
def _unexplained(end: End, probe: Probe, i: int, j: int, power: Complex) -> Complex:
    """Solve for grid point (i, j), and return c + gᴴ Γ̃ g − wᴴ C⁻¹ w."""
    for n in range(end.antennas):
        probe.overlap[n] = complex_lanes(0.0, 0.0)
    for path in range(end.paths):
        column = probe.x_phase[i, path] * probe.y_phase[j, path]
        for n in range(end.antennas):
            probe.overlap[n] += conj(end.response[path, n]) * column
    _solve(probe.factors, end.antennas, probe.overlap, probe.right)
    _solve(probe.adjoint_factors, end.antennas, probe.overlap, probe.left)
    for n in range(end.antennas):
        power -= conj(probe.overlap[n]) * probe.right[n]
    return power


@step
def _map_end(end: End, probe: Probe, shift: Complex, side: int, region: float, spacing: float, nats: Real) -> None:
    power, scale = _prepare(end, probe, shift, side, region), 0.5 / nats
    for point in range(side * side):
        i, j = point // side, point % side
        unexplained = _unexplained(end, probe, i, j, power)
        x, y, crowd = _coordinate(i, side, region), _coordinate(j, side, region), lanes(0.0)
        for n in range(end.antennas):
            distance2 = abs2(complex_lanes(end.position[n, 0] - x, end.position[n, 1] - y))
            probe.too_close[n] = where(distance2 < spacing * spacing - 1e-10, 1.0, 0.0)
            crowd += probe.too_close[n]
        for n in range(end.antennas):
            ratio = probe.diagonal[n] * unexplained + probe.right[n] * conj(probe.left[n])
            gain = maximum(log1p(maximum(abs2(ratio), 1e-15) - 1.0) * scale, -1.0)
            probe.gain[n, point] = where(crowd > probe.too_close[n], -1.0, gain)


@step
def _store(probe: Probe, maps: np.ndarray, first: int, antennas: int) -> None:
    for lane in range(len(maps)):
        target = maps[lane, first : first + antennas].flat
        for i in range(antennas * maps.shape[2] ** 2):
            target[i] = get_lane(probe.gain, i, lane)


@kernel
def map_rows(
    rows: np.ndarray,
    channels: Array,
    starts: np.ndarray,
    positions: Array,
    states: Array,
    values: Array,
    n_tx: int,
    region: float,
    spacing: float,
    maps: np.ndarray,
) -> None:
    """Fill `maps` with an entry for each of the solved `rows`. `Solver.gain_maps` describes them."""
    n_rx, side = positions.shape[1] - n_tx, maps.shape[2]
    scratch = np.empty(0, np.uint8)
    done = 0
    while done < len(rows):
        count, tx_shape, rx_shape, coupled, _ = next_block(rows[done:], channels, starts, n_tx, n_rx)
        block, block_maps = rows[done : done + count], maps[done : done + count]
        done += count
        paths, antennas = max(tx_shape[0], rx_shape[0]), max(n_tx, n_rx)
        size = _take_probe(take_link(ZERO, tx_shape, rx_shape, coupled)[1], paths, antennas, side)[1]
        if size + REAL_BYTES > len(scratch):
            scratch = np.empty(size + REAL_BYTES, np.uint8)
        link, address = take_link(aligned_address(scratch), tx_shape, rx_shape, coupled)
        probe = _take_probe(address, paths, antennas, side)[0]

        tx, rx, scalars = link.tx, link.rx, link.scalars
        load_block(link, block, channels, starts, positions, states)
        for lane in range(LANES):
            row = block[min(lane, count - 1)]
            set_lane(scalars, fixed_point.NATS, lane, values[row, records.RATE] * LOG_TWO)
            set_lane(scalars, fixed_point.LEVEL, lane, states[row, records.LEVEL])
        tx.weight[0] += scalars[fixed_point.LOS] * scalars[fixed_point.BETA]
        rx.weight[0] += scalars[fixed_point.LOS] * scalars[fixed_point.ALPHA]
        tx_shift = complex_lanes(SHIFT.real, SHIFT.imag) * (1.0 / scalars[fixed_point.LEVEL])
        for end, shift, first in ((tx, tx_shift, 0), (rx, complex_lanes(1.0, 0.0), n_tx)):
            _map_end(end, probe, shift, side, region, spacing, scalars[fixed_point.NATS])
            _store(probe, block_maps, first, end.antennas)
