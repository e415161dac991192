"""Move antennas without breaking the spacing or leaving the region."""

import math

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.jit import inline, kernel, step

SLACK = 1e-10  # λ: antennas this much too close count as touching, so that rounding does not glue them together


@inline
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inline
def _is_free(layout: Array, n: int, x: float, y: float, spacing: float) -> bool:
    """Whether antenna n may stand at (x, y)."""
    least = max(spacing - SLACK, 0.0) ** 2
    free = True
    for other in range(len(layout)):
        free &= (other == n) | ((layout[other, 0] - x) ** 2 + (layout[other, 1] - y) ** 2 >= least)
    return free


@inline
def _advance(layout: Array, n: int, x: float, y: float, spacing: float) -> int:
    """Move antenna n straight towards (x, y) until it touches another. Returns that one, or −1."""
    dx, dy = x - layout[n, 0], y - layout[n, 1]
    length2 = dx * dx + dy * dy
    share, blocker = 1.0, -1
    for other in range(len(layout)):
        ox, oy = layout[other, 0] - layout[n, 0], layout[other, 1] - layout[n, 1]
        approach = ox * dx + oy * dy
        if approach > 0 and other != n:
            nearest = min(approach / length2, 1.0)
            if (ox - nearest * dx) ** 2 + (oy - nearest * dy) ** 2 < (spacing - SLACK) ** 2:
                room = ox * ox + oy * oy - spacing * spacing
                contact = max(room / (approach + math.sqrt(max(approach * approach - length2 * room, 0.0))), 0.0)
                if contact < share:
                    share, blocker = contact, other
    layout[n, 0] = x if blocker < 0 else layout[n, 0] + share * dx
    layout[n, 1] = y if blocker < 0 else layout[n, 1] + share * dy
    return blocker


@step
def _slide(layout: Array, n: int, x: float, y: float, half: float, spacing: float) -> None:
    """Move antenna n towards (x, y), and spend what is left after a contact along the contact's tangent."""
    start_x, start_y = layout[n, 0], layout[n, 1]
    blocker = _advance(layout, n, x, y, spacing)
    if blocker < 0:
        return
    tangent_x, tangent_y = layout[n, 1] - layout[blocker, 1], layout[blocker, 0] - layout[n, 0]
    along = ((x - layout[n, 0]) * tangent_x + (y - layout[n, 1]) * tangent_y) / (tangent_x**2 + tangent_y**2 + 1e-300)
    reach = max(abs(x - start_x), abs(y - start_y))  # sliding never outruns the move, on either axis
    x = _clip(_clip(layout[n, 0] + along * tangent_x, -half, half), start_x - reach, start_x + reach)
    y = _clip(_clip(layout[n, 1] + along * tangent_y, -half, half), start_y - reach, start_y + reach)
    _advance(layout, n, x, y, spacing)


@step
def _move_end(layout: Array, targets: Array, half: float, spacing: float) -> None:
    """Move one end's feasible `layout` (n, 2) as near to `targets`, which lie in the region, as the spacing allows."""
    together = True
    for n in range(1, len(layout)):
        together &= _is_free(targets[:n], n, targets[n, 0], targets[n, 1], spacing)
    # Those with a free target go first, so that they make way for the blocked ones.
    for n in range(len(layout)):
        if together or _is_free(layout, n, targets[n, 0], targets[n, 1], spacing):
            layout[n, 0], layout[n, 1] = targets[n, 0], targets[n, 1]
    if not together:
        for n in range(len(layout) - 1, -1, -1):
            if layout[n, 0] != targets[n, 0] or layout[n, 1] != targets[n, 1]:
                _slide(layout, n, targets[n, 0], targets[n, 1], half, spacing)


@inline
def _move_row(
    row: int,
    positions: Array,
    actions: Array,
    moved: Array,
    targets: Array,
    ends: tuple[int, int, int],
    lengths: tuple[float, float, float],
) -> None:
    """Apart from the kernel, where each slice would count references."""
    first, split, last = ends
    half, spacing, max_move = lengths[0] / 2, lengths[1], lengths[2]
    for n in range(first, last):
        for axis in range(2):
            old = moved[row, n, axis] = positions[row, n, axis]
            wish = old + max_move * _clip(actions[row, 2 * (n - first) + axis], -1.0, 1.0)
            targets[n, axis] = _clip(wish, min(-half, old), max(half, old))
    _move_end(positions[row, first:split], targets[first:split], half, spacing)
    _move_end(positions[row, split:last], targets[split:last], half, spacing)
    for n in range(first, last):
        for axis in range(2):
            moved[row, n, axis] = positions[row, n, axis] - moved[row, n, axis]


@kernel
def move_rows(
    rows: np.ndarray,
    positions: Array,
    actions: Array,
    moved: Array,
    ends: tuple[int, int, int],
    lengths: tuple[float, float, float],
) -> None:
    """Apply `actions` (B, 2 × movable) to `positions` (B, A, 2), and store the displacements in `moved`.

    `ends` are the first movable antenna, the first of the second end, and one past the last movable one. `lengths` are
    the region's side, the spacing and the move that an action of 1 asks for. Actions are clipped to [−1, 1].
    """
    targets = np.empty((ends[2], 2))
    for row in rows:
        _move_row(row, positions, actions, moved, targets, ends, lengths)


@kernel
def scatter_rows(layouts: Array, proposals: Array, region: float, spacing: float) -> None:
    """Shuffle feasible `layouts` (B, n, 2): antennas jump to each of their `proposals` (B, rounds, n, 2) that is free.

    Jumps alone tend to the uniform distribution over feasible layouts. A crowded region allows none, so an antenna
    whose first proposal is taken slides towards it instead.
    """
    for row in range(len(layouts)):
        for turn in range(proposals.shape[1]):
            for n in range(layouts.shape[1]):
                x, y = proposals[row, turn, n, 0], proposals[row, turn, n, 1]
                if _is_free(layouts[row], n, x, y, spacing):
                    layouts[row, n, 0], layouts[row, n, 1] = x, y
                elif turn == 0:
                    _slide(layouts[row], n, x, y, region / 2, spacing)


@kernel
def all_finite(values: Array) -> bool:
    """`np.isfinite(values).all()` for a matrix, without the microseconds that NumPy takes to start."""
    finite = True
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            finite &= math.isfinite(values[row, column])
    return finite
