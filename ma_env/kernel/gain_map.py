"""What moving one antenna anywhere in its region would gain, with Γ̃, Γ and Q frozen.

Moving antenna n changes one column of G, to g, which multiplies det(I + Gᴴ Γ̃ G Q) by

    |r|² + |z|² + T_nn (S + S_n) + 2 Re(r* z − T_nn m).

Here T = Q (I + Gᴴ Γ̃ G Q)⁻¹ and z = (T Gᴴ Γ̃ g)_n. With W = Γ̃ − Γ̃ G T Gᴴ Γ̃, S = gᴴ W g and m = g_nᴴ W g. At the
antenna's present column g_n, z is 1 − r and S is S_n. Q may also turn the moved antenna's phase for free, which makes
the last term its own modulus. At the receiver Q = I, and that term is zero.
"""

from typing import NamedTuple

import numpy as np

from ma_env.checks import Array
from ma_env.kernel import records, sweep
from ma_env.kernel.batch import LOG_TWO, load_block, next_block
from ma_env.kernel.elementary import log1p, phasor
from ma_env.kernel.end import (
    End,
    aligned_address,
    factorise,
    project_paths,
    take_complexes,
    take_reals,
    use_antenna_basis,
    white_norm,
    white_product,
    whiten,
)
from ma_env.kernel.jit import inline, kernel, step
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
    sqrt,
    where,
)
from ma_env.kernel.sweep import take_link


class Probe(NamedTuple):
    """Scratch for one end at a time."""

    x_phase: Table  # (side, L): the grid is separable, so g is a product of two of these
    y_phase: Table
    column: Table  # (L,): Γ̃ g
    seen: Table  # (K,): Zᴴ Γ̃ g
    turn: Table  # (N, L): r* z − T_nn m is this times Γ̃ g
    constant: Table  # (N,): |r|² + T_nn S_n
    diagonal: Table  # (N,): T_nn
    too_close: Table  # (N,): 1 where the antenna's keep-out disc covers the point
    gain: Table  # (N, side²)


@step
def _take_probe(address: int, paths: int, antennas: int, side: int) -> tuple[Probe, int]:
    x_phase, address = take_complexes(address, side, paths)
    y_phase, address = take_complexes(address, side, paths)
    column, address = take_complexes(address, paths, 1)
    seen, address = take_complexes(address, antennas, 1)
    turn, address = take_complexes(address, antennas, paths)
    constant, address = take_reals(address, antennas, 1)
    diagonal, address = take_reals(address, antennas, 1)
    too_close, address = take_reals(address, antennas, 1)
    gain, address = take_reals(address, antennas, side * side)
    return Probe(x_phase, y_phase, column, seen, turn, constant, diagonal, too_close, gain), address


@inline
def _see(end: End, probe: Probe) -> Real:
    """Compute `seen` from `column`, and return S."""
    unseen = lanes(0.0)
    for path in range(end.paths):
        unseen += end.weight[path]
    for i in range(end.modes):
        total = complex_lanes(0.0, 0.0)
        for path in range(end.paths):
            total += conj(end.white[path, i]) * probe.column[path]
        probe.seen[i] = total
        unseen -= abs2(total)
    return unseen


@inline
def _at_row(end: End, probe: Probe, row: int) -> Complex:
    """A row of Z times `seen`: z, for an antenna's row."""
    total = complex_lanes(0.0, 0.0)
    for i in range(end.modes):
        total += end.white[row, i] * probe.seen[i]
    return total


@step
def _prepare(end: End, probe: Probe) -> None:
    """Everything that does not depend on where the antenna goes."""
    factorise(end)
    whiten(end, 0, end.paths + end.antennas)
    for n in range(end.antennas):
        row = end.paths + n
        for path in range(end.paths):
            probe.column[path] = end.weight[path] * end.response[path, n]
        unseen = _see(end, probe)
        rest = complex_lanes(1.0, 0.0) - _at_row(end, probe, row)
        probe.diagonal[n] = white_norm(end, row)
        probe.constant[n] = abs2(rest) + probe.diagonal[n] * unseen
        for path in range(end.paths):
            missed = end.response[path, n] - _at_row(end, probe, path)
            probe.turn[n, path] = conj(rest * white_product(end, path, row) - probe.diagonal[n] * missed)


@inline
def _coordinate(index: int, side: int, region: float) -> float:
    return region * (index / (side - 1) - 0.5)


@step
def _map_end(end: End, probe: Probe, side: int, region: float, spacing: float, per_nat: Real, turns: bool) -> None:
    for i in range(side):
        for path in range(end.paths):
            probe.x_phase[i, path] = phasor(end.direction[path, 0] * _coordinate(i, side, region)) * end.weight[path]
            probe.y_phase[i, path] = phasor(end.direction[path, 1] * _coordinate(i, side, region))
    for point in range(side * side):
        i, j = point // side, point % side
        for path in range(end.paths):
            probe.column[path] = probe.x_phase[i, path] * probe.y_phase[j, path]
        unseen = _see(end, probe)
        crowd = lanes(0.0)
        for n in range(end.antennas):
            dx, dy = (
                end.position[n, 0] - _coordinate(i, side, region),
                end.position[n, 1] - _coordinate(j, side, region),
            )
            probe.too_close[n] = where(dx * dx + dy * dy < spacing * spacing - 1e-10, 1.0, 0.0)
            crowd += probe.too_close[n]
        for n in range(end.antennas):
            ratio = probe.constant[n] + abs2(_at_row(end, probe, end.paths + n)) + probe.diagonal[n] * unseen
            if turns:
                turn = complex_lanes(0.0, 0.0)
                for path in range(end.paths):
                    turn += probe.turn[n, path] * probe.column[path]
                ratio += 2.0 * sqrt(abs2(turn))
            gain = maximum(log1p(maximum(ratio, 1e-12) - 1.0) * per_nat, -1.0)
            probe.gain[n, point] = where(crowd > probe.too_close[n], -1.0, gain)


@step
def _load_precoders(tx: End, block: np.ndarray, precoders: np.ndarray) -> None:
    for lane in range(LANES):
        precoder = precoders[block[min(lane, len(block) - 1)]]
        for i in range(tx.modes):
            for n in range(tx.antennas):
                entry = 2 * (i * (tx.paths + tx.antennas) + tx.paths + n)
                set_lane(tx.basis, entry, lane, precoder[n, i].real)
                set_lane(tx.basis, entry + 1, lane, precoder[n, i].imag)
    for i in range(tx.modes):
        tx.amplitude[i] = lanes(1.0)
    project_paths(tx)


@step
def _store(probe: Probe, maps: np.ndarray, first: int, antennas: int) -> None:
    side = maps.shape[2]
    for lane in range(len(maps)):
        for n in range(antennas):
            for i in range(side):
                for j in range(side):
                    maps[lane, first + n, i, j] = get_lane(probe.gain, (n * side + i) * side + j, lane)


@kernel
def map_rows(
    rows: np.ndarray,
    channels: Array,
    starts: np.ndarray,
    positions: Array,
    states: Array,
    values: Array,
    precoders: np.ndarray,
    region: float,
    spacing: float,
    maps: np.ndarray,
) -> None:
    """Fill `maps` for solved `rows`. `Solver.gain_maps` describes them."""
    n_tx, side = precoders.shape[1], maps.shape[2]
    n_rx = positions.shape[1] - n_tx
    scratch = np.empty(0, np.uint8)
    done = 0
    while done < len(rows):
        count, tx_shape, rx_shape, coupled, _ = next_block(rows[done:], channels, starts, n_tx, n_rx)
        block = rows[done : done + count]
        done += count
        rx_shape = rx_shape[0], n_rx, n_rx  # a moved antenna leaves the span of the paths
        paths, antennas = max(tx_shape[0], rx_shape[0]), max(n_tx, n_rx)
        size = _take_probe(take_link(np.intp(0), tx_shape, rx_shape, coupled)[1], paths, antennas, side)[1] + REAL_BYTES
        if size > len(scratch):
            scratch = np.empty(size, np.uint8)
        link, address = take_link(aligned_address(scratch), tx_shape, rx_shape, coupled)
        probe = _take_probe(address, paths, antennas, side)[0]

        tx, rx, scalars = link.tx, link.rx, link.scalars
        load_block(link, block, channels, starts, positions, states)
        for lane in range(LANES):
            set_lane(scalars, sweep.NATS, lane, values[block[min(lane, count - 1)], records.RATE] * LOG_TWO)
        tx.weight[0] += scalars[sweep.LOS] * scalars[sweep.BETA]
        rx.weight[0] += scalars[sweep.LOS] * scalars[sweep.ALPHA]
        _load_precoders(tx, block, precoders)
        use_antenna_basis(rx)
        for end, first in ((tx, 0), (rx, n_tx)):
            _prepare(end, probe)
            _map_end(end, probe, side, region, spacing, 1.0 / scalars[sweep.NATS], first == 0)
            _store(probe, maps[done - count : done], first, end.antennas)
