"""The same fixed point in NumPy, one layout at a time.

It serves what the lanes do not: large arrays, where LAPACK is faster; a fixed covariance; and the rare fixed point
that needs a safer iteration. Units and symbols are those of `records.py` and docs/model.md.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ma_env.checks import Array
from ma_env.kernel.fixed_point import CREEP_SNR, FEW_NATS, FINEST_CHANGE
from ma_env.model.channel import field_response

TINY = 1e-150
MEMORY = 6
FAST_SWEEPS = 150
SAFE_SWEEPS = 20_000
SAFE_TOLERANCE = 1e-6


class ConvergenceError(RuntimeError):
    """The deterministic equivalent's fixed point did not settle, so there is no result."""


def water_fill(gains: Array, efficient_level: float) -> tuple[Array, float]:
    """p = [μ − 1/λ]⁺, with μ the smaller of `efficient_level` and the level at which Σp = 1. Returns p and μ."""
    bed = 1 / np.maximum(gains, TINY)
    lowest = bed.min()
    bed -= lowest
    full = np.min((1 + np.cumsum(np.sort(bed))) / np.arange(1, len(bed) + 1))
    depth = min(full, efficient_level - lowest)
    return np.maximum(depth - bed, 0), lowest + depth


class _End:
    """One end's G, written as `paths @ basisᴴ` with no more columns than there are paths."""

    def __init__(self, directions: Array, positions: Array, reduce: bool) -> None:
        self.directions = directions
        self.response = self.paths = field_response(directions, positions)
        if reduce and len(directions) < len(positions):
            self.basis, triangle = np.linalg.qr(self.response.conj().T)
            self.paths = triangle.conj().T
        else:
            self.basis = np.eye(len(positions), dtype=complex)
        self.adjoint = self.paths.conj().T.copy()

    def gram(self, weight: Array) -> np.ndarray:
        return (self.adjoint * weight) @ self.paths

    def resolve(self, gram: np.ndarray, precoder: np.ndarray, los_weight: float) -> tuple[float, float, Array]:
        """log det(I + Gᴴ diag(ψ̃) G Q), α and u, for Q = precoder precoderᴴ and the `gram` of ψ̃."""
        gains, modes = np.linalg.eigh(precoder.conj().T @ gram @ precoder)
        gains = np.maximum(gains, 0)
        self.whitener = precoder @ modes / np.sqrt(1 + gains)
        self.white = self.paths @ self.whitener
        self.los_weight = los_weight
        parts = self.white.view(np.float64)
        alone = np.einsum("lk,lk->l", parts, parts)
        shrink = 1 / (1 + los_weight * alone[0])
        load = np.maximum(alone - los_weight * shrink * np.abs(self.white @ self.white[0].conj()) ** 2, 0)
        load[0] = alone[0] * shrink
        return np.log1p(gains).sum(), alone[0], load

    def gradient(self, weight: Array) -> Array:
        """(N, 2): the gradient of log det(I + Gᴴ Γ̃ G Q) at the last `resolve`."""
        los = self.white[0]
        shrink = 1 / (1 + self.los_weight * np.vdot(los, los).real)
        weighted = weight[:, None] * (self.white - self.los_weight * shrink * np.outer(self.white @ los.conj(), los))
        weighted[0] = (weight[0] + self.los_weight) * shrink * los
        pull = (weighted @ (self.basis @ self.whitener).conj().T * self.response.conj()).imag
        return 4 * np.pi * pull.T @ self.directions


class Sweep(NamedTuple):
    """What one sweep makes of a state."""

    image: Array  # β, then ψ̃
    nats: float
    spent: float  # the share of Pmax
    eta: float  # nats per watt
    alpha: float
    level: float  # μ; 0 for a fixed Q
    tx_weight: Array  # the ψ̃ that the sweep started from
    rx_weight: Array  # V u
    precoder: np.ndarray  # U √p


@dataclass
class FixedPoint:
    """The fixed point of one channel at one layout. `precoder` fixes Q / Pmax = precoder precoderᴴ."""

    channel: tuple[Array, Array, float, Array]
    tx: Array
    rx: Array
    amplifier_power: float
    fixed_power: float
    precoder: np.ndarray | None = None

    def __post_init__(self) -> None:
        tx_directions, rx_directions, self.los, self.scatter = self.channel
        self._tx = _End(tx_directions, self.tx, reduce=self.precoder is None)
        self._rx = _End(rx_directions, self.rx, reduce=True)

    def _sweep(self, state: Array, eta: float) -> Sweep:
        los_weight, weight = self.los * state[0], state[1:]
        gram = self._tx.gram(weight)
        precoder, level = self.precoder, 0.0
        if precoder is None:
            los_path = self._tx.paths[0]
            gains, modes = np.linalg.eigh(gram + los_weight * np.outer(los_path.conj(), los_path))
            powers, level = water_fill(gains, 1 / max(eta * self.amplifier_power, TINY))
            precoder = modes * np.sqrt(powers)
        tx_nats, alpha, u = self._tx.resolve(gram, precoder, los_weight)
        rx_weight = self.scatter @ u if self.scatter.ndim == 2 else self.scatter * u
        identity = np.eye(self._rx.paths.shape[1])
        rx_nats, beta, v = self._rx.resolve(self._rx.gram(rx_weight), identity, self.los * alpha)

        nats = tx_nats + rx_nats + np.log1p(self.los * alpha * beta) - weight @ u
        spent = np.vdot(precoder, precoder).real
        eta = max(nats, 0) / (self.amplifier_power * spent + self.fixed_power)
        image = np.append(beta, self._to_transmitter(v))
        return Sweep(image, nats, spent, eta, alpha, level, weight, rx_weight, self._tx.basis @ precoder)

    def _to_transmitter(self, v: Array) -> Array:
        return v @ self.scatter if self.scatter.ndim == 2 else self.scatter * v

    def settle(self, tolerance: float, state: Array | None = None, eta: float = 0.0) -> Sweep:
        """Extrapolate from (β, ψ̃) = `state`, if there is one. Failing that, from a cold start; failing that, damp."""
        antennas = float(len(self.rx))
        cold = np.append(antennas, self._to_transmitter(np.full(len(self._rx.paths), antennas)))
        creep = max(np.sqrt(cold[1:].sum() / CREEP_SNR), 1.0)  # as in `fixed_point._allowed_error`
        tolerance = tolerance / np.sqrt(creep)
        result = None if state is None else self._extrapolate(state, eta, tolerance)
        result = result or self._extrapolate(cold, 0.0, tolerance) or self._damp(cold, min(tolerance, SAFE_TOLERANCE))
        if result is None:
            raise ConvergenceError(f"the deterministic equivalent did not settle in {SAFE_SWEEPS:,} damped sweeps")
        return result

    def _extrapolate(self, state: Array, eta: float, tolerance: float) -> Sweep | None:
        """Anderson's method on the state's logarithm. The lanes look back one sweep, and this MEMORY sweeps."""
        images: deque[Array] = deque(maxlen=MEMORY + 1)
        residuals: deque[Array] = deque(maxlen=MEMORY + 1)
        for count in range(FAST_SWEEPS):
            result = self._sweep(state, eta)
            residual = _relative_change(result.image, state)
            if count > 0:  # the first sweep is too far out to learn from
                images.append(np.log(result.image + TINY))
                residuals.append(residual)
            shift = _anderson_shift(np.array(images), np.array(residuals)) if count > 1 else np.zeros_like(state)
            change = np.abs(residual).max()
            if _is_settled(change, np.abs(residual + shift).max(), result, eta, tolerance):
                return result
            state, eta = result.image * np.exp(shift / max(np.abs(shift).max(), 1)), result.eta
        return None

    def _damp(self, state: Array, tolerance: float) -> Sweep | None:
        """Go only part of the way to each image, and less whenever the direction turns back."""
        eta, share, last_residual = 0.0, 0.5, np.zeros_like(state)
        for _ in range(SAFE_SWEEPS):
            result = self._sweep(state, eta)
            residual = _relative_change(result.image, state)
            if _is_settled(np.abs(residual).max(), 0.0, result, eta, tolerance):
                return result
            share = max(share / 2, 0.01) if residual @ last_residual < 0 else min(share * 1.1, 1.0)
            state, eta = state + share * (result.image - state), eta + share * (result.eta - eta)
            last_residual = residual
        return None

    def gradient(self, result: Sweep) -> Array:
        """(N + M, 2): the gradient of EE, in bits, at the `result` that `settle` just returned."""
        nats = np.vstack([self._tx.gradient(result.tx_weight), self._rx.gradient(result.rx_weight)])
        return nats / (np.log(2) * (self.amplifier_power * result.spent + self.fixed_power))


def _relative_change(new: Array, old: Array) -> Array:
    return 2 * (new - old) / (new + old + TINY)


def _anderson_shift(images: Array, residuals: Array) -> Array:
    """What to add to the last of `images` for the least residual. It is reversed if it would undo the sweep."""
    mixture = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-9)[0]
    shift = -mixture @ np.diff(images, axis=0)
    return shift if (shift + residuals[-1])[1:] @ residuals[-1, 1:] >= 0 else -shift


def _is_settled(change: float, distance: float, result: Sweep, eta: float, tolerance: float) -> bool:
    """EE's error is about the state's last `change` times its `distance` from the limit."""
    allowed = max(tolerance**2 * min(result.nats / FEW_NATS, 1.0), FINEST_CHANGE**2)
    return change * max(change, distance) < allowed and abs(result.eta - eta) <= max(tolerance, FINEST_CHANGE) * eta
