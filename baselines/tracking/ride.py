"""What all controllers share: the ride, which shows them one channel at a time and moves the antennas for them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from ma_env.checks import Array
from ma_env.envs.settings import Settings
from ma_env.kernel.motion import move_rows
from ma_env.model.channel import Channel
from ma_env.model.geometry import planar_layouts
from ma_env.model.route import Motors, Route, RouteEvaluation, evaluate_route
from ma_env.model.system import System


class Rig:
    """The antennas and their motors: how they move in one slot, and at what price.

    A layout is (N + M, 2): the transmit positions, then the receive positions, in wavelengths.

    Attributes:
        limit: The longest move along an axis in one slot, in wavelengths.
        ends: The rows of a layout at each end that may move. `bounds` has their starts and stops, for kernels.
        planar: The layout of the planar arrays.
    """

    def __init__(self, system: System, motors: Motors, slot_s: float, max_move: float, movable: str) -> None:
        settings = Settings(system=system, max_move=max_move, movable=movable)
        self.system, self.motors, self.slot_s, self.movable = system, motors, slot_s, movable
        self.max_move, self.limit = settings.max_move, min(settings.max_move, motors.reach(slot_s))
        self._moving = settings.movable_antennas
        self._edges = first, split, last = self._moving.start, system.n_tx, self._moving.stop
        self.ends = [slice(start, stop) for start, stop in ((first, split), (split, last)) if start < stop]
        self.bounds = np.array([(end.start, end.stop) for end in self.ends])
        self.planar = np.concatenate(planar_layouts(system))

    def move(self, layout: Array, wish: Array) -> Array:
        """Where one step of the environment takes `layout`, with the action that points each axis at `wish`."""
        actions = np.clip((wish - layout)[self._moving], -self.limit, self.limit).reshape(1, -1) / self.limit
        result = layout[None].copy()
        lengths = self.system.region, self.system.min_spacing, self.limit
        move_rows(np.arange(1), result, actions, np.empty_like(result), self._edges, lengths)
        return result[0]

    def prices(self, transmit_power: float) -> tuple[float, float]:
        """What a wavelength costs, as a share of one slot's EE: of all motors' ways together, and of the longest way.

        The first is the motors' joules over the slot's. The second is the silence: it loses all of its bits, and
        saves only the amplifier's joules.
        """
        watts = self.system.amplifier_factor * transmit_power + self.system.fixed_power
        slots = self.motors.seconds_per_wavelength / self.slot_s
        return slots * self.motors.watts / watts, slots * self.system.fixed_power / watts


class Ride:
    """One controller on one route. Iterating gives c₀ … c_{T−1}, and `head_for` answers each.

    Attributes:
        route: Only for a controller that `sees_future`, and for the environment in which a policy plays.
        layouts: Where the antennas have stood so far, the start included.
        evaluations: The fixed points that the controller has solved, or None if it does not say.
    """

    def __init__(self, rig: Rig, route: Route, seed: int) -> None:
        self.rig, self.steps, self.seed = rig, route.steps, seed
        self.route = Route(route.channels, route.slot_s)  # without its carrier, which has had its warning
        self.layouts = [rig.planar]
        self.evaluations: int | None = 0

    @property
    def here(self) -> Array:
        return self.layouts[-1]

    def __iter__(self) -> Iterator[Channel | None]:
        for channel in self.route.channels[:-1]:
            self._wish = self.here
            yield channel
            self.layouts.append(self.rig.move(self.here, self._wish))

    def head_for(self, wish: Array) -> None:
        """Move towards the layout `wish` in this step. Without this call the antennas stay."""
        self._wish = wish

    def count(self, evaluations: Any) -> None:
        """Add to `evaluations`. Anything but a count makes the sum unknown."""
        known = self.evaluations is not None and isinstance(evaluations, Integral) and int(evaluations) >= 0
        self.evaluations = (self.evaluations or 0) + int(evaluations) if known else None

    def evaluate(self) -> RouteEvaluation:
        """The account of the finished ride."""
        tx, rx = np.split(np.array(self.layouts), [self.rig.system.n_tx], axis=1)
        return evaluate_route(self.rig.system, self.route, tx, rx, self.rig.motors)


@dataclass(frozen=True)
class Controller(ABC):
    """A controller with its options set. It keeps nothing between routes.

    Attributes:
        sees_future: It is given the whole route, so it is a yardstick and cannot be built.
        has_motors: False if it is built in its layout, and does not start as the planar arrays.
        plays_batches: `run_many` is faster than a `run` for each ride.
    """

    sees_future: ClassVar[bool] = False
    has_motors: ClassVar[bool] = True
    plays_batches: ClassVar[bool] = False

    @property
    def wrapped(self) -> Any:
        """The user's object or the policy inside, or None if `repr` says all that there is to this controller."""
        return None

    @abstractmethod
    def run(self, ride: Ride) -> None:
        """Take `ride` to its end."""

    def run_many(self, rides: list[Ride]) -> None:
        for ride in rides:
            self.run(ride)
