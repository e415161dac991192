"""The yardstick `foresight`: the best trajectory that we can find when the whole route is known."""

from dataclasses import dataclass

from baselines.tracking.ride import Controller, Ride
from baselines.tracking.thrifty import Thrifty


@dataclass(frozen=True)
class Foresight(Controller):
    """The best of `thrifty` at several horizons, chosen in hindsight."""

    sees_future = True

    def run(self, ride: Ride) -> None:
        route, tries = ride.route, []
        for horizon in (5, 10, 20):
            tries.append(Ride(ride.rig, route, ride.seed))
            Thrifty(horizon).run(tries[-1])
            ride.count(tries[-1].evaluations)
        ride.layouts = max(tries, key=lambda done: done.evaluate().ee).layouts
