"""A static method as a controller: solve the latest channel, and go there."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from baselines.placement.methods import METHODS
from baselines.placement.problem import Method
from baselines.tracking.ride import Controller, Ride
from baselines.tracking.travel import nearest_equivalent, steer
from ma_env import checks
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate_batch
from ma_env.model.geometry import as_layout, check_feasible

PAYBACK_SLOTS = 10


@dataclass(frozen=True)
class Replanning(Controller):
    """Heads for the nearest equivalent of the layout that a static method finds.

    Attributes:
        method: A callable (system, channel, seed) -> Solution.
        every: Solve again after so many slots, or at the first channel after that. None solves once.
        pays: Take a new goal only if ten slots there pay for the way.
    """

    method: Callable[..., Any]
    every: int | None = None
    pays: bool = False

    def __post_init__(self) -> None:
        if self.every is not None:
            checks.whole_number("every", self.every)
        checks.flag("pays", self.pays)

    @property
    def wrapped(self) -> Any:
        return None if type(self.method) in METHODS.values() else self.method

    def run(self, ride: Ride) -> None:
        goal, due = ride.here, 0
        for slot, channel in enumerate(ride):
            if channel is not None and slot >= due:
                due = slot + (self.every or ride.steps)
                found = nearest_equivalent(ride.rig, ride.here, self._solve(ride, channel, slot))
                if not self.pays or _pays(ride, channel, goal, found):
                    goal = found
            stop, goal = steer(ride.rig, ride.here, goal)
            ride.head_for(stop)

    def _solve(self, ride: Ride, channel: Channel, slot: int) -> Array:
        system, movable, method = ride.rig.system, ride.rig.movable, self.method
        options = {}
        if movable != "both" and isinstance(method, Method):
            method = replace(method, movable=movable)
        elif movable != "both" and "movable" in inspect.signature(method).parameters:
            options["movable"] = movable
        solution = method(system, channel, ride.seed, **options)
        if not (hasattr(solution, "tx") and hasattr(solution, "rx")):
            raise TypeError(
                f"in slot {slot}, the method returned a {type(solution).__name__}, not a baselines.Solution"
            )
        layouts = []
        for end, antennas in (("tx", system.n_tx), ("rx", system.n_rx)):
            name = f"the method's {end} in slot {slot}"
            layouts.append(as_layout(name, getattr(solution, end), antennas))
            check_feasible(name, system, layouts[-1])
        ride.count(getattr(solution, "evaluations", None))
        return np.concatenate(layouts)


def _pays(ride: Ride, channel: Channel, old: Array, new: Array) -> bool:
    """Whether the goal `new` is worth more than `old`, each less the price of the way from here."""
    system, goals = ride.rig.system, np.stack([old, new])
    links = evaluate_batch(system, channel, goals[:, : system.n_tx], goals[:, system.n_tx :])
    ride.count(2)
    travel, silence = ride.rig.prices(links.transmit_power[0])
    ways = np.abs(goals - ride.here)
    worth = PAYBACK_SLOTS * np.log(links.ee) - travel * ways.sum(axis=(1, 2)) - silence * ways.max(axis=(1, 2))
    return worth[1] > worth[0]
