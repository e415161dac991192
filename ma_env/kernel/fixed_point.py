"""The fixed point of the deterministic equivalent for eight links at once. docs/model.md numbers its steps."""

from typing import NamedTuple

from ma_env.kernel.covariance import TINY, fill_water, improve_modes
from ma_env.kernel.elementary import log1p
from ma_env.kernel.end import End, factorise, load_paths, take_end, take_reals
from ma_env.kernel.jit import inline, step
from ma_env.kernel.simd import Mask, Real, Table, any_lane, lanes, maximum, minimum, sqrt, where

MAX_SWEEPS = 400
UNDAMPED_SWEEPS = 20

# The tolerance tightens above this M ΣV and below this rate, but never past what rounding lets a state reach.
CREEP_SNR, FEW_NATS, FINEST_CHANGE = 1000.0, 8.0, 1e-8


class Link(NamedTuple):
    """Both ends of eight links, and what joins them. The state is β followed by ψ̃."""

    tx: End
    rx: End
    coupled: bool
    scatter: Table  # V: (L,), or (Lr, Lt) if coupled
    scalars: Table  # the record's a and the state's η, β and α, then results, at the indices below
    state: Table  # (Lt + 1,): what the sweep starts from; tx.weight is a copy of its ψ̃
    image: Table  # (Lt + 1,): what the sweep makes of it
    last_image: Table
    residual: Table  # (Lt + 1,): the last relative difference between image and state
    bed: Table  # (K,)


ETA, BETA, ALPHA, LOS, NATS, SPENT, LEVEL, SETTLED, SCALARS = range(9)


@step
def take_link(
    address: int, tx_shape: tuple[int, int, int], rx_shape: tuple[int, int, int], coupled: bool
) -> tuple[Link, int]:
    """Lay a link out in scratch memory from `address`, for (paths, antennas, modes) at each end."""
    tx, address = take_end(address, *tx_shape)
    rx, address = take_end(address, *rx_shape)
    scatter, address = take_reals(address, rx.paths if coupled else 1, tx.paths)
    scalars, address = take_reals(address, SCALARS, 1)
    state, address = take_reals(address, tx.paths + 1, 1)
    image, address = take_reals(address, tx.paths + 1, 1)
    last_image, address = take_reals(address, tx.paths + 1, 1)
    residual, address = take_reals(address, tx.paths + 1, 1)
    bed, address = take_reals(address, tx.modes, 1)
    return Link(tx, rx, coupled, scatter, scalars, state, image, last_image, residual, bed), address


@inline
def _scatter_to_receiver(link: Link) -> None:
    """V u."""
    for arrival in range(link.rx.paths):
        if link.coupled:
            total = lanes(0.0)
            for departure in range(link.tx.paths):
                total += link.scatter[arrival, departure] * link.tx.load[departure]
        else:
            total = link.scatter[arrival] * link.tx.load[arrival]
        link.rx.weight[arrival] = total


@inline
def _scatter_to_transmitter(link: Link, beta: Real) -> None:
    """The new state: β and Vᵀ v."""
    link.image[0] = beta
    for departure in range(link.tx.paths):
        if link.coupled:
            total = lanes(0.0)
            for arrival in range(link.rx.paths):
                total += link.scatter[arrival, departure] * link.rx.load[arrival]
        else:
            total = link.scatter[departure] * link.rx.load[departure]
        link.image[1 + departure] = total


@inline
def _start(link: Link) -> Real:
    """Lanes without a warm state start from v = β = M. Returns M ΣV."""
    antennas = lanes(float(link.rx.antennas))
    for path in range(link.rx.paths):
        link.rx.load[path] = antennas
    _scatter_to_transmitter(link, antennas)
    warm = link.scalars[ETA] > 0.0
    link.state[0] = where(warm, link.scalars[BETA], antennas)
    scattered = lanes(0.0)
    for path in range(link.tx.paths):
        scattered += link.image[1 + path]
        link.state[1 + path] = where(warm, link.tx.weight[path], link.image[1 + path])
    for i in range(link.tx.paths + 1):
        link.residual[i] = lanes(0.0)
        link.last_image[i] = link.state[i]
    return scattered


@inline
def _sweep(link: Link, active: Mask, efficient_level: Real, level: Real) -> tuple[Real, Real]:
    """Steps 1 to 6 once. Returns the water level, and how far U was from the eigenvectors."""
    tx, rx, los = link.tx, link.rx, link.scalars[LOS]
    for path in range(tx.paths):
        tx.weight[path] = link.state[1 + path]
    los_weight = los * link.state[0]

    tx.weight[0] += los_weight
    correlation = improve_modes(tx, active, 1.0 / level)
    link.scalars[SPENT], level = fill_water(tx, link.bed, efficient_level)
    tx.weight[0] = link.state[1]

    tx_excess = factorise(tx)
    alpha = link.scalars[ALPHA] = load_paths(tx, los_weight)
    _scatter_to_receiver(link)
    rx_excess = factorise(rx)
    beta = link.scalars[BETA] = load_paths(rx, los * alpha)
    _scatter_to_transmitter(link, beta)

    los_snr = los * alpha * beta
    nats = log1p(tx_excess) + log1p(rx_excess + los_snr + rx_excess * los_snr)
    for path in range(tx.paths):
        nats -= tx.weight[path] * tx.load[path]
    link.scalars[NATS] = nats
    return level, correlation


@inline
def _compare(link: Link) -> tuple[Real, Real, Mask]:
    """The state's largest relative change, a secant step (Anderson's), and whether the change has turned back.

    The step makes the next change smallest. It is in units of the last change of the image: positive where the
    iteration creeps, as at high SNR, and negative where it oscillates.
    """
    largest, along, length, agreement = lanes(0.0), lanes(0.0), lanes(TINY), lanes(0.0)
    for i in range(link.tx.paths + 1):
        residual = 2.0 * (link.image[i] - link.state[i]) / (link.image[i] + link.state[i] + TINY)
        decrease = link.residual[i] - residual
        agreement += link.residual[i] * residual
        link.residual[i] = residual
        largest = maximum(abs(residual), largest)
        along += residual * decrease
        length += decrease * decrease
    return largest, along / length, agreement < 0.0


@inline
def _advance(link: Link, active: Mask, secant: Real, share: Real) -> None:
    """Move the active lanes' state a `share` of the way to its image, and if that is all the way, extrapolate.

    The extrapolation is a bounded factor, so ψ̃ stays positive.
    """
    secant = where(share < 1.0, 0.0, secant)
    for i in range(link.tx.paths + 1):
        image, last = link.image[i], link.last_image[i]
        total = image + last + TINY
        shift = minimum(maximum(secant * (image - last), -0.5 * total), 0.5 * total)
        target = image * (total + shift) / (total - shift)
        link.state[i] = where(active, share * target + (1.0 - share) * link.state[i], link.state[i])
        link.last_image[i] = image


@inline
def _allowed_error(tolerance: float, scattered: Real, nats: Real) -> Real:
    """The bound on the state's squared change, which is about the error in nats.

    A low rate needs a smaller one. So does a high SNR, M ΣV = `scattered`, where a sweep may cover only 1 / √SNR of
    the way, in more directions than one secant can see.
    """
    strictness = minimum(nats * (1.0 / FEW_NATS), 1.0) / maximum(sqrt(scattered * (1.0 / CREEP_SNR)), 1.0)
    return maximum(tolerance * tolerance * strictness, FINEST_CHANGE * FINEST_CHANGE)


@step
def settle(link: Link, amplifier_power: float, fixed_power: float, tolerance: float) -> None:
    """Sweep until every lane's state changes by less than `tolerance`, and mark the lanes that did.

    A settled lane keeps its inputs, so the sweeps that its neighbours still need repeat its result bit for bit.
    `amplifier_power` is ω Pmax and `fixed_power` is N Pc + Ps, in W.
    """
    scattered = _start(link)
    eta, level, share = link.scalars[ETA], lanes(1.0 / TINY), lanes(1.0)
    active = level > 0.0
    for count in range(MAX_SWEEPS):
        level, correlation = _sweep(link, active, 1.0 / (eta * amplifier_power), level)
        new_eta = link.scalars[NATS] / (amplifier_power * link.scalars[SPENT] + fixed_power)
        change, secant, turned = _compare(link)
        if count < 2:
            secant = lanes(0.0)
        # A creeping state is further from its limit than its last change says.
        error = change * change * (1.0 + maximum(secant, 0.0))
        settled = error < _allowed_error(tolerance, scattered, link.scalars[NATS])
        settled = settled & (correlation < tolerance * tolerance) & (abs(new_eta - eta) < tolerance * eta)
        active = active & ~settled
        eta = where(active, maximum(new_eta, 0.0), eta)
        if not any_lane(active):
            break
        if count >= UNDAMPED_SWEEPS:  # power that jumps between modes can cycle, whatever the secant does
            share = where(turned, maximum(0.5 * share, 0.01), minimum(1.1 * share, 1.0))
        _advance(link, active, secant, share)
    link.scalars[ETA], link.scalars[LEVEL] = new_eta, level
    link.scalars[SETTLED] = where(active, 0.0, 1.0)
