"""One end of eight links, and the linear algebra that both ends share.

The transmitter is written here: G, ψ̃, Q, α and u. The receiver is the same with F, V u, I, β and v.
"""

import math
from typing import NamedTuple

from ma_env.checks import Array
from ma_env.kernel.elementary import phasor
from ma_env.kernel.iteration import EPSILON
from ma_env.kernel.jit import ZERO, inline
from ma_env.kernel.scratch import take_complexes, take_reals
from ma_env.kernel.simd import (
    Complex,
    Real,
    Table,
    abs2,
    complex_lanes,
    conj,
    imaginary_part,
    lanes,
    maximum,
    set_lane,
    sqrt,
    where,
)

TWO_PI = 2 * math.pi


class End(NamedTuple):
    """Tables for L paths, N antennas and K modes, with Q = U diag(p) Uᴴ. Lanes with fewer paths are padded."""

    paths: int
    antennas: int
    modes: int
    position: Table  # (N, 2)
    direction: Table  # (L, 2), less path 0's unless Q is given
    response: Table  # (L, N): G
    basis: Table  # (K, L + N): each mode's column of G U, then its column of U
    amplitude: Table  # (K,): √p
    weight: Table  # (L,): ψ̃
    gain: Table  # (K,): the diagonal of Uᴴ Gᴴ diag(ψ̃) G U
    factor: Table  # (K, K): R above the diagonal, with Rᴴ R = I + √p Uᴴ Gᴴ diag(ψ̃) G U √p
    inverse_pivot: Table  # (K,): one over R's diagonal
    white: Table  # (L + N, K): Z = [G U; U] √p R⁻¹
    load: Table  # (L,): u
    gradient: Table  # (N, 2)


@inline
def take_end(address: int, paths: int, antennas: int, modes: int) -> tuple[End, int]:
    position, address = take_reals(address, antennas, 2)
    direction, address = take_reals(address, paths, 2)
    response, address = take_complexes(address, paths, antennas)
    basis, address = take_complexes(address, modes, paths + antennas)
    amplitude, address = take_reals(address, modes, 1)
    weight, address = take_reals(address, paths, 1)
    gain, address = take_reals(address, modes, 1)
    factor, address = take_complexes(address, modes, modes)
    inverse_pivot, address = take_reals(address, modes, 1)
    white, address = take_complexes(address, paths + antennas, modes)
    load, address = take_reals(address, paths, 1)
    gradient, address = take_reals(address, antennas, 2)
    inputs = position, direction, response, basis, amplitude, weight
    return End(paths, antennas, modes, *inputs, gain, factor, inverse_pivot, white, load, gradient), address


@inline
def fill_lane(table: Table, size: int, lane: int, source: Array, start: int, count: int) -> None:
    """Copy `count` numbers into one lane of a table of `size` entries. Zeros pad the rest, and change no sum."""
    for i in range(size):
        set_lane(table, i, lane, source[start + i] if i < count else 0.0)


@inline
def respond(end: End, relative: bool) -> None:
    """Compute G. If `relative`, every antenna's phase is measured from its phase on path 0.

    The best Q absorbs that phase, so the rate is the same. The line of sight then drops out of the gradient, where it
    would be a large term that has to cancel.
    """
    origin_x = origin_y = lanes(0.0)
    if relative:
        origin_x, origin_y = end.direction[0, 0], end.direction[0, 1]
        end.direction[0, 0] = end.direction[0, 1] = lanes(0.0)
        for n in range(end.antennas):
            end.response[0, n] = complex_lanes(1.0, 0.0)
    for path in range(1 if relative else 0, end.paths):
        kx, ky = end.direction[path, 0] - origin_x, end.direction[path, 1] - origin_y
        end.direction[path, 0], end.direction[path, 1] = kx, ky
        for n in range(end.antennas):
            end.response[path, n] = phasor(kx * end.position[n, 0] + ky * end.position[n, 1])


@inline
def use_antenna_basis(end: End) -> None:
    """U = I and p = 1, for K = N."""
    for i in range(end.modes):
        end.amplitude[i] = lanes(1.0)
        for path in range(end.paths):
            end.basis[i, path] = end.response[path, i]
        for n in range(end.antennas):
            end.basis[i, end.paths + n] = complex_lanes(1.0 if n == i else 0.0, 0.0)


@inline
def use_path_basis(end: End) -> None:
    """U = an orthonormal basis of G's rows and p = 1, for K = L < N: nothing else reaches the other end."""
    first, last = end.paths, end.paths + end.antennas
    for i in range(end.modes):
        for n in range(end.antennas):
            end.basis[i, first + n] = conj(end.response[i, n])
        for _ in range(2):  # Gram-Schmidt needs a second pass when paths nearly coincide
            for j in range(i):
                overlap = complex_lanes(0.0, 0.0)
                for row in range(first, last):
                    overlap += conj(end.basis[j, row]) * end.basis[i, row]
                for row in range(first, last):
                    end.basis[i, row] -= overlap * end.basis[j, row]
        norm = lanes(0.0)
        for row in range(first, last):
            norm += abs2(end.basis[i, row])
        scale = where(norm > 1e-20, 1.0 / sqrt(norm), 0.0)
        for row in range(first, last):
            end.basis[i, row] *= scale
    use_basis(end)


@inline
def use_basis(end: End) -> None:
    """Compute G U for the U that is in `basis`, and let p = 1."""
    for i in range(end.modes):
        end.amplitude[i] = lanes(1.0)
        for path in range(end.paths):
            total = complex_lanes(0.0, 0.0)
            for n in range(end.antennas):
                total += end.response[path, n] * end.basis[i, end.paths + n]
            end.basis[i, path] = total


@inline
def weigh_modes(end: End) -> None:
    """Compute `gain`."""
    for i in range(end.modes):
        total = lanes(0.0)
        for path in range(end.paths):
            total += end.weight[path] * abs2(end.basis[i, path])
        end.gain[i] = total


@inline
def mode_coupling(end: End, i: int, j: int) -> Complex:
    """Entry (i, j) of Uᴴ Gᴴ diag(ψ̃) G U."""
    total = complex_lanes(0.0, 0.0)
    for path in range(end.paths):
        total += conj(end.basis[i, path]) * end.basis[j, path] * end.weight[path]
    return total


@inline
def factorise(end: End) -> Real:
    """From `gain`, compute R by Cholesky's method. Returns det(Rᴴ R) − 1, which keeps its digits at low SNR."""
    excess = lanes(0.0)
    for i in range(end.modes):
        pivot = end.amplitude[i] * end.amplitude[i] * end.gain[i]
        for k in range(i):
            pivot -= abs2(end.factor[k, i])
        excess += pivot + excess * pivot
        end.inverse_pivot[i] = 1.0 / sqrt(1.0 + pivot)
        for j in range(i + 1, end.modes):
            entry = end.amplitude[i] * end.amplitude[j] * mode_coupling(end, i, j)
            for k in range(i):
                entry -= conj(end.factor[k, i]) * end.factor[k, j]
            end.factor[i, j] = entry * end.inverse_pivot[i]
    return excess


@inline
def rounding_error(end: End) -> Real:
    """About how far rounding has moved log det(Rᴴ R): a pivot is a difference, which can cancel at high SNR."""
    lost = lanes(0.0)
    for i in range(end.modes):
        scale = end.amplitude[i] * end.inverse_pivot[i]
        lost += scale * scale * end.gain[i]
    return EPSILON * lost


@inline
def whiten(end: End, first_row: int, last_row: int) -> None:
    """Compute some rows of Z by substitution."""
    for row in range(first_row, last_row):
        for j in range(end.modes):
            entry = end.basis[j, row] * end.amplitude[j]
            for i in range(j):
                entry -= end.white[row, i] * end.factor[i, j]
            end.white[row, j] = entry * end.inverse_pivot[j]


@inline
def white_norm(end: End, row: int) -> Real:
    """Entry (row, row) of Z Zᴴ."""
    total = lanes(0.0)
    for i in range(end.modes):
        total += abs2(end.white[row, i])
    return total


@inline
def white_product(end: End, row: int, other: int) -> Complex:
    """Entry (row, other) of Z Zᴴ."""
    total = complex_lanes(0.0, 0.0)
    for i in range(end.modes):
        total += end.white[row, i] * conj(end.white[other, i])
    return total


@inline
def load_paths(end: End, los_weight: Real) -> Real:
    """Compute u, and return α. `los_weight` is aβ.

    R leaves the line of sight out. It enters here as a rank-one update, so α needs no division by a difference that
    cancels at high SNR.
    """
    whiten(end, ZERO, end.paths)
    alpha = white_norm(end, ZERO)
    shrink = 1.0 / (1.0 + los_weight * alpha)
    end.load[0] = alpha * shrink
    for path in range(1, end.paths):
        taken = los_weight * shrink * abs2(white_product(end, path, ZERO))
        end.load[path] = maximum(white_norm(end, path) - taken, 0.0)
    return alpha


@inline
def differentiate(end: End, los_weight: Real, scale: Real) -> None:
    """The gradient of `scale` × log det(I + Gᴴ Γ̃ G Q) in the positions, with Γ̃ and Q held fixed."""
    whiten(end, end.paths, end.paths + end.antennas)
    shrink = 1.0 / (1.0 + los_weight * white_norm(end, ZERO))
    for n in range(end.antennas):
        los = white_product(end, ZERO, end.paths + n) * shrink
        pull = (end.weight[0] + los_weight) * imaginary_part(los * conj(end.response[0, n]))
        pull_x, pull_y = pull * end.direction[0, 0], pull * end.direction[0, 1]
        for i in range(end.modes):  # with the line of sight's rank-one update in the antenna's row of Z
            end.white[end.paths + n, i] -= end.white[0, i] * conj(los * los_weight)
        for path in range(1, end.paths):
            resolved = white_product(end, path, end.paths + n)
            pull = end.weight[path] * imaginary_part(resolved * conj(end.response[path, n]))
            pull_x += pull * end.direction[path, 0]
            pull_y += pull * end.direction[path, 1]
        end.gradient[n, 0], end.gradient[n, 1] = 2.0 * TWO_PI * scale * pull_x, 2.0 * TWO_PI * scale * pull_y
