"""What one antenna's network sees, and the headings that it chooses from.

All antennas share one network. It sees only numbers that stay the same when the region is turned or mirrored, and it
answers with a weight for each of a few headings. So it fits any array, and need not learn the square's symmetries.
Saved policies depend on every number here and in `hills`, `phases` and `moves`: a change needs a new policy format.
"""

import numpy as np

from agents.policy.hills import find_hills
from agents.policy.phases import PhaseFeatures
from agents.policy.plane import as_pairs, capped, dot, from_pairs, reach
from agents.policy.view import View

OWN_HILL, BEST_HILL, SECOND_HILL, GRADIENT, NEWTON, LAST_MOVE, LEADER, APART, OUTWARD, HEADINGS = range(10)
FEATURES = 81

TOUCHING = 0.01  # λ
_PAIRS = np.triu_indices(HEADINGS)


class _Surroundings:
    """Each antenna's neighbours and edges."""

    def __init__(self, view: View) -> None:
        system = view.settings.system
        apart = view.position[:, :, None] - view.position[:, None]
        distances = np.abs(apart)
        self._normals = apart / (distances + 1e-6)
        self.itself = np.eye(apart.shape[1], dtype=np.float32)
        self.gaps = np.maximum(distances - system.min_spacing, 0) + 9 * self.itself
        self._contacts = self._normals * (self.gaps < TOUCHING)
        self._position, self._edge = as_pairs(view.position), system.region / 2 - 1e-4

    def push(self) -> np.ndarray:
        return (self._normals * np.exp(-4 * self.gaps)).sum(axis=2)

    def unblocked(self, vectors: np.ndarray) -> np.ndarray:
        """`vectors` (B, n) without what presses on an edge. Antennas that touch share what presses them together."""
        vectors = self._inside(vectors)
        pressure = np.minimum(dot(vectors[:, :, None] - vectors[:, None], self._contacts), 0)
        return self._inside(vectors - (pressure * self._contacts).sum(axis=2) / 2)

    def _inside(self, vectors: np.ndarray) -> np.ndarray:
        parts = as_pairs(vectors)
        return from_pairs(parts * (np.sign(parts) * self._position < self._edge))


def _signed_log(gain: np.ndarray) -> np.ndarray:
    return np.arcsinh(gain * 500) / 3


def _direction_spread(view: View) -> tuple[np.ndarray, np.ndarray]:
    """The covariance S of the directions, as S v = size × v + skew × conj(v). EE curves most where S is large."""
    weight = np.sqrt(view.share)
    weight = weight / np.maximum(weight.sum(axis=1, keepdims=True), np.float32(1e-9))
    centred = view.direction - (weight * view.direction).sum(axis=1, keepdims=True)
    size = (weight * dot(centred, centred)).sum(axis=1, keepdims=True) / 2 + 0.01
    return size, (weight * centred**2).sum(axis=1, keepdims=True) / 2


def describe(view: View) -> tuple[np.ndarray, np.ndarray]:
    """Each antenna's features (B, n, FEATURES) float32, and headings (B, n, HEADINGS) complex, in units of max_move."""
    settings, position = view.settings, view.position
    system, (count, antennas) = settings.system, position.shape
    around = _Surroundings(view)
    gradient, gains = view.gradient, view.gains
    if gradient is None or gains is None:
        phases = PhaseFeatures(view)
        gradient, gains = phases.slope(), phases.changes()
    gradient = around.unblocked(gradient)
    hills, mean, spread = find_hills(gains, position, system.region)
    best = hills[BEST_HILL]

    size, skew = _direction_spread(view)
    uphill = gradient / (15 * spread + 1e-5)
    newton = around.unblocked(0.15 * (size * uphill - skew * uphill.conj()) / (size**2 - dot(skew, skew)))
    last_move = capped(view.last_move - view.last_move.mean(axis=1, keepdims=True))

    # The leader is the other antenna with the most to gain elsewhere. Two rarely profit from going at once.
    leader = (best.gain[:, None] - 9 * around.itself).argmax(axis=2)
    company = np.float32(antennas > 1)

    def leaders(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, leader, axis=1) * company

    def others(values: np.ndarray) -> np.ndarray:
        return (values.sum(axis=1, keepdims=True) - values) / max(antennas - 1, 1)

    to_own, to_best, to_second = (capped(hill.offset / settings.max_move) for hill in hills)
    headings = np.stack(
        [
            to_own,
            to_best,
            to_second,
            uphill / np.sqrt(1e-3 + dot(uphill, uphill)),
            newton / np.sqrt(1 + dot(newton, newton)),
            last_move,
            leaders(to_best),
            capped(around.push()),
            position / (system.region / 2),
        ],
    )

    steepness, under_way = np.abs(gradient), dot(last_move, to_best)
    steps_left = view.time_left[:, None] * settings.horizon
    scalars = [
        *(_signed_log(hill.gain) for hill in hills),
        *(np.minimum(reach(hill.offset), 3) for hill in hills),
        np.tanh(best.gain / spread),
        np.tanh(2 * (best.gain - leaders(best.gain)) / spread),
        np.tanh((steps_left - reach(best.offset) / settings.max_move) / 4),
        _signed_log(leaders(best.gain)),
        np.minimum(reach(leaders(best.offset)), 3),
        np.minimum(np.abs(leaders(position + best.offset) - position - best.offset), 2),
        leaders(under_way),
        others(np.abs(last_move)),
        others(np.maximum(under_way, 0)),
        _signed_log(steepness / 10),
        _signed_log(others(steepness) / 10),
        np.tanh(4 * dot(uphill, last_move)),
        np.tanh(4 * np.abs(uphill)),
        _signed_log(mean),
        _signed_log(spread),
        np.minimum(around.gaps.min(axis=2), 1),
        np.minimum(system.region / 2 - reach(position), 1),
        np.minimum(system.region / 2 - reach(position).max(axis=1, keepdims=True), 1),
        np.minimum(steps_left / 10, 2) - 1,
        np.log(size * 5) / 2,
        np.abs(skew) / size,
        np.clip(view.snr_db[:, None] / 15 - 1.3, -3, 3),
        view.los_share[:, None],
        view.power_share[:, None],
        view.share_left_out[:, None],
        np.sqrt(view.share).sum(axis=1, keepdims=True) - 1.5,
        min(system.region / 2 - 1, 2),
        4 / (antennas + 1) - 1,
        4 / (settings.antennas - antennas + 1) - 1,
        2.0 * view.is_tx - 1,
    ]
    features = np.empty((FEATURES, count, antennas), np.float32)
    features[: len(_PAIRS[0])] = dot(headings[_PAIRS[0]], headings[_PAIRS[1]])
    for slot, scalar in zip(features[len(_PAIRS[0]) :], scalars, strict=True):
        slot[:] = scalar

    # A journey may be twice as fast as a move, if the others come to meet it. Headings that do not vanish on a summit
    # shrink with the time left, so that the last steps can be fine ones.
    for journey in (BEST_HILL, SECOND_HILL):
        headings[journey] = capped(hills[journey].offset / settings.max_move, 2)
    headings[[GRADIENT, LEADER, APART, OUTWARD]] *= np.minimum(0.15 + steps_left / 15, 1.2)
    return features.transpose(1, 2, 0), headings.transpose(1, 2, 0)
