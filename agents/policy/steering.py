"""The tracking policy around its network: what each antenna sees, and how the network's weights become moves.

All weights at zero give a fixed rule: step uphill where the slope pays for the motor, and let the antenna with the most
to gain travel to its best hill. The network corrects that rule, antenna by antenna and slot by slot. Saved policies
depend on every number here and in `outlook`.
"""

import numpy as np

from agents.policy.outlook import Outlook
from agents.policy.plane import as_pairs, capped, dot, from_pairs, reach
from agents.policy.surroundings import link_features, room_features, signed_log, stack_features
from agents.policy.view import read_end, read_trend
from ma_env.envs.settings import TaskSettings

# The first weights add a heading to the slope. The others scale the price and the step, and open the two journeys.
SOON, LATER, LAST_MOVE, OWN_HILL, LEADER, APART, OUTWARD, THRIFT, STEP, BEST_HILL, SECOND_HILL, WEIGHTS = range(12)
TRACKING_FEATURES = 114


class _End:
    """One end's headings, and the local step that any weights make of them."""

    def __init__(self, settings: TaskSettings, observations: np.ndarray, is_tx: bool) -> None:
        view, trend = read_end(settings, observations, is_tx), read_trend(settings, observations, is_tx)
        self.outlook = outlook = Outlook(view, trend)
        self.urge, self.leaders = outlook.urge, outlook.around.leaders(outlook.urge)
        self.to_best, self.to_second = (capped(hill.offset / trend.max_move) for hill in (outlook.best, outlook.second))
        self.pulls = np.stack(
            [
                outlook.slope_soon,
                outlook.slope_later,
                view.last_move,
                capped(outlook.own.offset * 4),
                self.leaders(self.to_best),
                capped(outlook.around.push()),
                view.position / (settings.system.region / 2),
            ]
        )
        # How clearly the rule opens the journey to the best hill: it must pay, and more than any neighbour's.
        lead = np.minimum(self.urge, self.urge - self.leaders(self.urge))
        self.opening = 0.7 * np.tanh(lead / (0.3 * outlook.spread + 1e-4))
        self.rule_step, _ = self.local_step(np.zeros((*self.urge.shape, WEIGHTS), np.float32), outlook.slope)

    def local_step(self, weights: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A Newton step on the slope that is left after the price, as an action (B, n, 2), and its curvature."""
        outlook = self.outlook
        pull = np.einsum("bnh,hbn->bn", np.sinh(3 * weights[..., :THRIFT]) * _PULL_SCALES + _RULE_PULLS, self.pulls)
        slope = as_pairs(outlook.around.unblocked(slope + pull))
        price = (outlook.price / outlook.unit * np.exp(2 * weights[..., THRIFT]))[..., None]
        curvature = outlook.curvature * (np.exp(-1.5 * weights[..., STEP]) * outlook.trend.max_move)[..., None]
        step = np.sign(slope) * np.maximum(np.abs(slope) - price, 0) / curvature
        return as_pairs(capped(from_pairs(step))), curvature * outlook.unit[..., None]

    def moves(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`local_step`, with a journey in its place where one is open. A journey does not yield to the pause.

        Meanwhile the other antennas already step on the slope that they will have at its end.
        """
        outlook = self.outlook
        to_best, to_second = weights[..., BEST_HILL] + self.opening > 0, weights[..., SECOND_HILL] > 0.5
        journeys = np.where(to_best, outlook.best.offset, outlook.second.offset * to_second)
        step, curvature = self.local_step(weights, outlook.slope_after(journeys))
        leaves = (journeys != 0)[..., None]
        step = np.where(leaves, as_pairs(capped(journeys / outlook.trend.max_move)), step)
        curvature = np.where(leaves, np.float32(100), curvature)
        return step.reshape(len(step), -1), curvature.reshape(len(step), -1)

    def intent(self) -> np.ndarray:
        """(4, B, 1) what the other end should know, since all motors share one pause."""
        view, sizes = self.outlook.view, np.abs(self.rule_step)
        parts = sizes.max(axis=2), np.tanh(sizes.sum(axis=2)), self.opening, reach(view.last_move)
        return np.stack(parts).max(axis=2, keepdims=True)

    def features(self, other_intent: np.ndarray) -> np.ndarray:
        """(B, n, TRACKING_FEATURES), which stay the same when the region is mirrored or turned by a right angle."""
        outlook, leaders = self.outlook, self.leaders
        view, trend, others, best = outlook.view, outlook.trend, outlook.around.others, outlook.best
        slope = outlook.around.unblocked(outlook.slope)
        slopes = [each / np.sqrt(0.01 + dot(each, each)) for each in (slope, *self.pulls[:LAST_MOVE])]
        headings = np.stack([*slopes, *self.pulls[LAST_MOVE:], self.to_best, self.to_second])
        steepest, flattest = reach(slope), np.abs(as_pairs(slope)).min(axis=2)
        price, amplitude = outlook.price / outlook.unit + 1e-3, np.sqrt(view.share)
        scalars = [
            *(signed_log(hill.gain) for hill in (outlook.own, best, outlook.second)),
            *(np.minimum(reach(hill.offset), 3) for hill in (outlook.own, best, outlook.second)),
            *(signed_log(gain) for hill in (best, outlook.second) for gain in outlook.gains_at(hill.offset)),
            *(np.minimum(4 * outlook.clearance(hill.offset), 1) for hill in (best, outlook.second)),
            np.minimum(np.abs(best.offset.real) + np.abs(best.offset.imag), 4),
            self.opening,
            np.tanh(best.gain / outlook.spread),
            signed_log(leaders(self.urge)),
            np.minimum(reach(leaders(best.offset)), 3),
            np.minimum(np.abs(leaders(view.position + best.offset) - view.position - best.offset), 2),
            leaders(dot(view.last_move, self.to_best)),
            others(np.abs(view.last_move)),
            np.tanh(steepest / price / 2),
            np.tanh(flattest / price / 2),
            np.tanh(4 * steepest),
            np.tanh(4 * others(steepest)),
            np.sqrt(np.abs(self.rule_step).max(axis=2)),
            *self.intent(),
            *other_intent,
            signed_log(outlook.mean),
            signed_log(outlook.spread),
            *room_features(view, outlook.around),
            *link_features(view, outlook.size, outlook.skew),
            np.arcsinh(trend.speed * 200) - 1,
            np.arcsinh((amplitude * np.abs(trend.drift)).sum(axis=1, keepdims=True) * 130) - 1,
            np.arcsinh(trend.turnover * 100) - 1,
            (amplitude * trend.fresh).sum(axis=1, keepdims=True),
            np.tanh(trend.snr_change_db / 3),
            np.log(trend.price + 0.005) / 2 + 1,
            np.log(trend.pause + 0.01) / 2 + 0.6,
            np.tanh(2 * (trend.link_ee / (trend.route_ee + 1e-6) - 1)),
            np.arcsinh(np.minimum(trend.steps_left, 100) / 5) - 2,
            trend.outage,
        ]
        return stack_features(headings, scalars)


_PULL_SCALES = np.array([0.2, 0.1, 0.05, 0.04, 0.04, 0.04, 0.04], np.float32)
_RULE_PULLS = np.array([0.3, 0.15, 0, 0, 0, 0, 0], np.float32)


class Steering:
    """One batch of observations of the tracking task, ready for the network.

    Attributes:
        features: (B, movable antennas, TRACKING_FEATURES) float32, transmitter first.
    """

    def __init__(self, settings: TaskSettings, observations: np.ndarray) -> None:
        ends = [end for end in ("tx", "rx") if settings.movable in ("both", end)]
        self._ends = [_End(settings, observations, is_tx=end == "tx") for end in ends]
        intents = [end.intent() for end in self._ends]
        others = intents[::-1] if len(ends) == 2 else [np.zeros_like(intents[0])]
        self.features = np.concatenate([end.features(other) for end, other in zip(self._ends, others, strict=True)], 1)

    def action(self, weights: np.ndarray) -> np.ndarray:
        """The environment's action for `weights` (B, movable antennas, WEIGHTS) in [−1, 1].

        The link pauses for the longest move. So all moves are cut to the length past which they gain less than that.
        """
        parts = np.split(weights, [self._ends[0].urge.shape[1]], axis=1)
        moves, curvature = map(np.hstack, zip(*map(_End.moves, self._ends, parts), strict=True))
        order = np.argsort(-np.abs(moves), axis=1, kind="stable")
        sizes, curvature = np.take_along_axis(np.abs(moves), order, 1), np.take_along_axis(curvature, order, 1)
        levels = (np.cumsum(sizes * curvature, axis=1) - self._ends[0].outlook.pause) / np.cumsum(curvature, axis=1)
        longest = np.maximum(levels.max(axis=1, keepdims=True), 0)
        return np.clip(moves, -longest, longest)
