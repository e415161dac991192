"""The blocks of an observation that depend on the channel alone: its strongest directions, and the link's SNR."""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import kernel, step
from ma_env.kernel.observe import SNR_SCALE, squash
from ma_env.kernel.records import COUPLED, HEADER, LOS, RX_PATHS, TX_PATHS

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
def _merge(directions: Array, powers: Array, order: np.ndarray, radius: float, groups: Array) -> int:
    """Strongest first, each path joins the nearest group whose first path is within `radius`, or starts one.

    The rows of `groups` are the first path's kx and ky, then the sums of power, power × kx and power × ky. Returns how
    many there are.
    """
    count = 0
    _sort_descending(powers, order, len(powers))
    for rank in range(len(powers)):
        path = order[rank]
        kx, ky, power = directions[2 * path], directions[2 * path + 1], powers[path]
        if power == 0:
            break
        nearest, least = count, radius * radius
        for group in range(count):
            distance = (groups[0, group] - kx) ** 2 + (groups[1, group] - ky) ** 2
            if distance < least:
                nearest, least = group, distance
        if nearest == count:
            groups[0, count], groups[1, count] = kx, ky
            groups[2, count] = groups[3, count] = groups[4, count] = 0.0
            count += 1
        groups[2, nearest] += power
        groups[3, nearest] += power * kx
        groups[4, nearest] += power * ky
    return count


@step
def _list_strongest(groups: Array, count: int, order: np.ndarray, total: float, block: np.ndarray) -> None:
    """Fill `block` with (kx, ky, share) of the strongest groups, then zeros, then the share left out."""
    _sort_descending(groups[2], order, count)
    for i in range(len(block)):
        block[i] = 0.0
    left_out = 0.0
    for rank in range(count):
        power = groups[2, order[rank]]
        if rank < len(block) // 3:
            block[3 * rank] = groups[3, order[rank]] / power
            block[3 * rank + 1] = groups[4, order[rank]] / power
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
    for pair in range(tx_paths * rx_paths if record[COUPLED] else tx_paths):
        powers[0, pair % tx_paths] += scatter[pair]
        powers[1, pair // tx_paths if record[COUPLED] else pair] += scatter[pair]
        total += scatter[pair]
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
    powers, groups, order = np.empty((2, most_paths)), np.empty((5, most_paths)), np.empty(most_paths, np.intp)
    width = (fixed.shape[1] - 4) // 2
    for row in rows:
        record = channels[starts[row] :]
        total = _sum_powers(record, powers)
        start = HEADER
        for end in range(2):
            paths = int(record[TX_PATHS + end])
            count = _merge(record[start:], powers[end, :paths], order, RESOLUTION / region, groups)
            _list_strongest(groups, count, order, total, fixed[row, end * width : (end + 1) * width])
            start += 2 * paths
        fixed[row, 2 * width] = squash(SNR_SCALE * 10 * math.log10(total))
        fixed[row, 2 * width + 1] = record[LOS] / total
        fixed[row, 2 * width + 2] = squash(region)
        fixed[row, 2 * width + 3] = squash(spacing)
