"""What one antenna's network sees, and the headings that it mixes into a move.

All antennas share one network. It sees only numbers that stay the same when the region is turned or mirrored, and it
answers with a weight for each of a few headings. So it fits any array, and need not learn the square's symmetries.
Saved policies depend on every number here: a change needs a new policy format.
"""

import numpy as np

from agents.hills import find_hills
from agents.phases import PhaseFeatures
from agents.view import View

HEADINGS = 9
FEATURES = 80

# The headings: own hill, best hill, second-best hill, gradient, Newton step, last move, the leader's way to its best
# hill, away from the neighbours, and away from the centre.
BEST_HILL, SECOND_HILL = 1, 2
GATE_SLOPE = 4
_LOCAL_SCALES = np.array([1, 0, 0, 0.7, 2, 1, 0.3, 0.3, 0.3], np.float32)
_PAIRS = np.triu_indices(HEADINGS)


def _reach(vectors: np.ndarray) -> np.ndarray:
    """The longer of the two components, which is what limits a move."""
    return np.maximum(np.abs(vectors.real), np.abs(vectors.imag))


def _capped(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(_reach(vectors), 1)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.real + a.imag * b.imag


def _signed_log(gain: np.ndarray) -> np.ndarray:
    return np.arcsinh(gain * 500) / 3


def _direction_spread(view: View) -> tuple[np.ndarray, np.ndarray]:
    """The covariance S of the directions, as S v = size × v + skew × conj(v). EE curves most where S is large."""
    weight = np.sqrt(view.share)
    weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), np.float32(1e-9))
    centred = view.direction - (weight * view.direction).sum(axis=1, keepdims=True)
    size = (weight * _dot(centred, centred)).sum(axis=1, keepdims=True) / 2 + 0.01
    return size, (weight * centred**2).sum(axis=1, keepdims=True) / 2


def _inside(view: View, vectors: np.ndarray) -> np.ndarray:
    """`vectors` without the components that push an antenna against the region's edge."""
    parts, position = vectors.astype(np.complex64).view(np.float32), view.position.view(np.float32)
    return (parts * (np.sign(parts) * position < view.settings.system.region / 2 - 1e-4)).view(np.complex64)


def describe(view: View) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's features (B, n, FEATURES) float32, and headings (B, n, HEADINGS) complex, in units of max_move."""
    settings, position = view.settings, view.position
    system, (count, antennas) = settings.system, position.shape
    gradient, gains = view.gradient, view.gains
    if gradient is None or gains is None:
        phases = PhaseFeatures(view)
        gradient, gains = phases.slope(), phases.changes()
    gradient = _inside(view, gradient)
    hills, mean, spread = find_hills(gains, position, system.region)
    best = hills[BEST_HILL]

    size, skew = _direction_spread(view)
    uphill = gradient / (15 * spread + 1e-5)
    newton = _inside(view, 0.15 * (size * uphill - skew * uphill.conj()) / (size**2 - _dot(skew, skew)))

    # The leader is the other antenna with the most to gain elsewhere. Two rarely profit from going at once.
    itself = np.eye(antennas, dtype=np.float32)
    leader = (best.gain[:, None] - 9 * itself).argmax(axis=2)
    company = np.float32(antennas > 1)

    def leaders(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, leader, axis=1) * company

    def others(values: np.ndarray) -> np.ndarray:
        return (values.sum(axis=1, keepdims=True) - values) / max(antennas - 1, 1)

    apart = position[:, :, None] - position[:, None]
    distances = np.abs(apart)
    gaps = np.maximum(distances - system.min_spacing, 0) + 9 * itself
    push = (apart / (distances + 1e-6) * np.exp(-4 * gaps)).sum(axis=2)
    to_own, to_best, to_second = (_capped(hill.offset / settings.max_move) for hill in hills)
    headings = np.stack(
        [
            to_own,
            to_best,
            to_second,
            uphill / np.sqrt(1e-3 + _dot(uphill, uphill)),
            newton / np.sqrt(1 + _dot(newton, newton)),
            view.last_move,
            leaders(to_best),
            _capped(push),
            position / (system.region / 2),
        ],
    )

    steepness, under_way = np.abs(gradient), _dot(view.last_move, to_best)
    steps_left = view.time_left[:, None] * settings.horizon
    scalars = [
        *(_signed_log(hill.gain) for hill in hills),
        *(np.minimum(_reach(hill.offset), 3) for hill in hills),
        np.tanh(best.gain / spread),
        np.tanh(2 * (best.gain - leaders(best.gain)) / spread),
        np.tanh((steps_left - _reach(best.offset) / settings.max_move) / 4),
        _signed_log(leaders(best.gain)),
        np.minimum(_reach(leaders(best.offset)), 3),
        np.minimum(np.abs(leaders(position + best.offset) - position - best.offset), 2),
        leaders(under_way),
        others(np.abs(view.last_move)),
        others(np.maximum(under_way, 0)),
        _signed_log(steepness / 10),
        _signed_log(others(steepness) / 10),
        np.tanh(4 * _dot(uphill, view.last_move)),
        np.tanh(4 * np.abs(uphill)),
        _signed_log(mean),
        _signed_log(spread),
        np.minimum(gaps.min(axis=2), 1),
        np.minimum(system.region / 2 - _reach(position), 1),
        np.minimum(steps_left / 10, 2) - 1,
        np.log(size * 5) / 2,
        np.abs(skew) / size,
        np.clip(view.snr_db[:, None] / 15 - 1.3, -3, 3),
        view.link[:, 1:2],
        view.link[:, 4:5],
        view.share_left_out[:, None],
        np.sqrt(view.share).sum(axis=1, keepdims=True) - 1.5,
        min(system.region / 2 - 1, 2),
        4 / (antennas + 1) - 1,
        4 / (settings.antennas - antennas + 1) - 1,
        2.0 * view.is_tx - 1,
    ]
    features = np.empty((FEATURES, count, antennas), np.float32)
    features[: len(_PAIRS[0])] = _dot(headings[_PAIRS[0]], headings[_PAIRS[1]])
    for slot, scalar in zip(features[len(_PAIRS[0]) :], scalars, strict=True):
        slot[:] = scalar
    return features.transpose(1, 2, 0), headings.transpose(1, 2, 0)


def mix(weights: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """One end's part of the action, (B, 2n), from weights (B, n, HEADINGS) in [−1, 1]. Zero weights move nothing.

    Most weights add their heading to a local step. The weights of the best and second-best hill are gates, which turn
    that step into a journey there. A gate that is shut or wide open is deaf to exploration noise, and so learns faster.
    """
    moves = _capped((weights * _LOCAL_SCALES * headings).sum(axis=2))
    for heading, threshold in ((BEST_HILL, 0), (SECOND_HILL, 0.25)):
        gate = np.clip(GATE_SLOPE * (weights[..., heading] - threshold), 0, 1)
        moves += gate * (headings[..., heading] - moves)
    return np.ascontiguousarray(moves, np.complex64).view(np.float32)
