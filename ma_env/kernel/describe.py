"""The blocks of an observation that depend on the channel alone: its strongest directions, and the link's SNR."""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import ZERO, kernel, step
from ma_env.kernel.observe import SNR_SCALE, squash
from ma_env.kernel.records import COUPLED, HEADER, LOS, RX_PATHS, TX_PATHS
from ma_env.kernel.scratch import aligned_address
from ma_env.kernel.simd import LANES, Table, abs2, any_lane, complex_lanes, get_lane, real_table, set_lane

# Two directions closer than this many wavelengths over the region's side differ by under a quarter turn across it.
RESOLUTION = 0.25


@step
def _sort_descending(keys: Array, order: np.ndarray, count: int) -> None:
    """Put the indices of the first `count` keys in `order`, largest first and ties by index (Shell's sort).

    Numba's own argsort takes seconds to compile.
    """
    for i in range(count):
        order[i] = i
    gap = count
    while gap > 1:
        gap = (gap + 1) // 3 if gap > 8 else 1
        for i in range(gap, count):
            index, slot = order[i], i
            while slot >= gap and (keys[order[slot - gap]], index) < (keys[index], order[slot - gap]):
                order[slot] = order[slot - gap]
                slot -= gap
            order[slot] = index


@step
def _merge(directions: Array, powers: Array, order: np.ndarray, radius: float, firsts: Table, groups: Array) -> int:
    """In `order`, each path joins the nearest group whose first path is within `radius`, or starts one.

    After a row of scratch, each row of `firsts` has the kx and ky of eight first paths. The rows of `groups` are the
    sums of power, power × kx and power × ky. Returns how many groups there are.
    """
    count = 0
    for rank in range(len(powers)):
        path = order[rank]
        kx, ky, power = directions[2 * path], directions[2 * path + 1], powers[path]
        if power == 0:
            break
        nearest, least = count, radius * radius
        for entry in range((count + LANES - 1) // LANES):
            distances = abs2(complex_lanes(firsts[1 + entry, 0] - kx, firsts[1 + entry, 1] - ky))
            if any_lane(distances < least):
                firsts[0] = distances
                for lane in range(min(LANES, count - LANES * entry)):
                    if get_lane(firsts, ZERO, lane) < least:
                        nearest, least = LANES * entry + lane, get_lane(firsts, ZERO, lane)
        if nearest == count:
            set_lane(firsts, 2 + 2 * (count // LANES), count % LANES, kx)
            set_lane(firsts, 3 + 2 * (count // LANES), count % LANES, ky)
            groups[0, count] = groups[1, count] = groups[2, count] = 0.0
            count += 1
        groups[0, nearest] += power
        groups[1, nearest] += power * kx
        groups[2, nearest] += power * ky
    return count


@step
def _list_strongest(groups: Array, count: int, order: np.ndarray, total: float, block: np.ndarray) -> None:
    """Fill `block` with (kx, ky, share) of the strongest groups, then zeros, then the share left out."""
    _sort_descending(groups[0], order, count)
    for i in range(len(block)):
        block[i] = 0.0
    left_out = 0.0
    for rank in range(count):
        power = groups[0, order[rank]]
        if rank < len(block) // 3:
            block[3 * rank] = groups[1, order[rank]] / power
            block[3 * rank + 1] = groups[2, order[rank]] / power
            block[3 * rank + 2] = power / total
        else:
            left_out += power
    block[len(block) - 1] = left_out / total


@step
def _sum_powers(record: Array, powers: Array) -> float:
    """The power of each departure and of each arrival, in the two rows of `powers`. Returns the total."""
    tx_paths, rx_paths = int(record[TX_PATHS]), int(record[RX_PATHS])
    scatter = record[HEADER + 2 * (tx_paths + rx_paths) :]
    for path in range(max(tx_paths, rx_paths)):
        powers[0, path] = powers[1, path] = record[LOS] if path == 0 else 0.0
    total = record[LOS]
    for arrival in range(rx_paths if record[COUPLED] else 1):
        for path in range(tx_paths):
            power = scatter[arrival * tx_paths + path]
            powers[0, path] += power
            powers[1, arrival if record[COUPLED] else path] += power
            total += power
    return total


@kernel
def describe_rows(
    rows: np.ndarray,
    channels: Array,
    starts: np.ndarray,
    most_paths: int,
    region: float,
    spacing: float,
    fixed: np.ndarray,
) -> None:
    """Fill `fixed` with what stays the same for a whole episode: the paths block, and the first four of the link's."""
    powers, groups, order = np.empty((2, most_paths)), np.empty((3, most_paths)), np.empty((2, most_paths), np.intp)
    scratch = np.zeros((2 * (most_paths // LANES) + 5) * LANES)
    width = (fixed.shape[1] - 4) // 2
    for row in rows:
        record = channels[starts[row] :]
        total = _sum_powers(record, powers)
        start = HEADER
        for end in range(2):
            paths = int(record[TX_PATHS + end])
            if end == 0 or record[COUPLED]:  # otherwise both ends have the same powers
                _sort_descending(powers[end], order[0], paths)
            firsts = real_table(aligned_address(scratch), 2)
            count = _merge(record[start:], powers[end, :paths], order[0], RESOLUTION / region, firsts, groups)
            _list_strongest(groups, count, order[1], total, fixed[row, end * width : (end + 1) * width])
            start += 2 * paths
        fixed[row, 2 * width] = squash(SNR_SCALE * 10 * math.log10(total))
        fixed[row, 2 * width + 1] = record[LOS] / total
        fixed[row, 2 * width + 2] = squash(region)
        fixed[row, 2 * width + 3] = squash(spacing)
