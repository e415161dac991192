"""What moving would gain over the slots to come, net of its price: one end's outlook in the tracking task.

The gradient and the probes hold for the latest channel. The phase features, with each direction carried on along its
drift, say how they will change.
"""

from dataclasses import replace

import numpy as np

from agents.policy.hills import BLOCKED, find_hills
from agents.policy.phases import PhaseFeatures
from agents.policy.plane import as_pairs, dot, reach
from agents.policy.surroundings import Surroundings, direction_spread
from agents.policy.view import Trend, View

SOON, LATER = 8, 20  # slots
PAYBACK_SLOTS = 14.0  # how long the rule expects a move to be of use
AIR_TIME_SHARE = 0.78  # of a pause that is a net loss, since the amplifier rests too


class Outlook:
    """Gains are relative, for one slot. Slopes are in units of 15 × the spread of an antenna's probes, per wavelength.

    Attributes:
        slope, slope_soon, slope_later: (B, n) the gradient of log EE, and how it will have changed.
        curvature: (B, n, 2) about how fast the slope falls along each axis.
        price, pause: (B, 1) what one wavelength of one motor costs, and one of the longest move, over the payback time.
        own, best, second: The hills of the mean of today's map and the coming one, less the price of the way.
    """

    def __init__(self, view: View, trend: Trend) -> None:
        self.view, self.trend, self.around = view, trend, Surroundings(view)
        region, position = view.settings.system.region, view.position
        now, soon, later = (
            PhaseFeatures(replace(view, direction=view.direction + slots * trend.drift)) for slots in (0, SOON, LATER)
        )
        self._maps = now.changes() if view.gains is None else view.gains, soon.changes()
        _, self.mean, self.spread = find_hills(self._maps[0], position, region)

        self.unit, guess = 15 * self.spread + 1e-5, now.slope()
        self.slope = (guess if view.gradient is None else view.gradient) / self.unit
        self.slope_soon, self.slope_later = ((each.slope() - guess) / self.unit for each in (soon, later))
        self.size, self.skew = direction_spread(view)
        self.curvature = 48 * np.stack([self.size + self.skew.real, self.size - self.skew.real], axis=-1)

        self.payback = PAYBACK_SLOTS * -np.expm1(-trend.steps_left / PAYBACK_SLOTS) + 1e-3
        self.price, self.pause = trend.price / self.payback, AIR_TIME_SHARE * trend.pause / self.payback
        axis = np.linspace(-region / 2, region / 2, self._maps[0].shape[-1], dtype=np.float32)
        dx, dy = np.abs(axis[:, None] - position.real[..., None, None]), np.abs(axis - position.imag[..., None, None])
        cost = self.price[..., None, None] * (dx + dy) + self.pause[..., None, None] * np.maximum(dx, dy)
        net = np.maximum(sum(self._maps) / 2 - cost, np.float32(0.9 * BLOCKED))
        hills, _, _ = find_hills(np.where(self._maps[0] > BLOCKED, net, np.float32(-1)), position, region)
        self.own, self.best, self.second = hills

    def slope_after(self, journeys: np.ndarray) -> np.ndarray:
        """(B, n) the slope once the antennas have made these `journeys` (B, n), of which most are zero."""
        slope, rows = self.slope.copy(), np.flatnonzero(journeys.any(axis=1))
        if len(rows):
            there = replace(self.view, position=self.view.position + journeys).rows(rows)
            slope[rows] = 1.2 * PhaseFeatures(there).slope() / self.unit[rows]
        return slope

    def gains_at(self, offset: np.ndarray) -> list[np.ndarray]:
        """What today's map and the coming one say (B, n), at the grid point nearest to each antenna's `offset`."""
        count, antennas, side, _ = self._maps[0].shape
        cell = np.rint((as_pairs(self.view.position + offset) / self.view.settings.system.region + 0.5) * (side - 1))
        cell = np.clip(cell, 0, side - 1).astype(int)
        return [each[np.arange(count)[:, None], np.arange(antennas), cell[..., 0], cell[..., 1]] for each in self._maps]

    def clearance(self, offset: np.ndarray) -> np.ndarray:
        """(B, n) by how much the straight way to `offset` misses the neighbours ahead. Negative if it meets one."""
        position, way = self.view.position, offset[..., None]
        apart = position[:, None] - position[..., None]
        along = np.minimum(dot(apart, way) / (dot(way, way) + 1e-9), 1)
        misses = np.abs(apart - along * way) - self.view.settings.system.min_spacing
        return np.where(along > 0, misses, np.float32(0.5)).min(axis=2)

    @property
    def urge(self) -> np.ndarray:
        """(B, n) the net gain of a journey to the best hill, or a loss if the antenna is there already."""
        is_there = (self.best.offset == self.own.offset) & (reach(self.best.offset) < 0.2)
        return np.where(is_there, np.float32(-0.005), self.best.gain)
