"""The yardstick `foresight`: the best trajectory that we can find when the whole route is known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from baselines.tracking.ride import Controller, Ride
from baselines.tracking.stationary import StayPlanar
from baselines.tracking.thrifty import Planner, Thrifty
from baselines.tracking.trajectories import Trajectories, grid_side
from baselines.tracking.travel import next_stop
from ma_env import checks
from ma_env.limits import check_memory

WINDOWS = (10, 15, 25, 50)  # how many slots each draft looks ahead
SAMPLES = 4  # the channels that stand for a window
REPLAN = 3  # slots
REROUTES = 16  # of one antenna at each end
FINALISTS = 2
# Each ascent's steps, and its first and last step length and rounding of |Δ|, in λ.
NUDGE = 8, (0.03, 0.02), (0.02, 0.02)
SETTLE = 40, (0.05, 0.02), (0.01, 0.01)
POLISH = 250, (0.06, 0.02), (0.002, 0.0005)


@dataclass(frozen=True)
class Foresight(Controller):
    """Drafts trajectories as `thrifty` would if it saw the slots ahead, and improves each as a whole.

    It is a lower bound on the best possible, and never below `thrifty` or the planar arrays.

    Attributes:
        rounds: How often to start afresh. More rounds never do worse.
    """

    rounds: int = 1
    sees_future = True

    def __post_init__(self) -> None:
        checks.whole_number("rounds", self.rounds)

    def run(self, ride: Ride) -> None:
        maps = len(ride.here) * grid_side(ride.rig.system.region) ** 2
        check_memory(16 * ride.steps * maps, f"foresight on {ride.steps:,} slots")
        best = -math.inf
        for attempt in self._attempts(ride):
            ride.count(attempt.evaluations)
            ride.count(ride.steps)
            if (ee := attempt.evaluate().ee) > best:
                best, ride.layouts = ee, attempt.layouts

    def _attempts(self, ride: Ride) -> Iterator[Ride]:
        """Finished rides on the route of `ride`."""
        rig, route = ride.rig, ride.route
        for controller in (StayPlanar(), Thrifty()):
            controller.run(plain := Ride(rig, route, ride.seed))
            yield plain
        for turn in range(self.rounds if any(route.channels[1:]) else 0):
            drafts = [_look_ahead(Ride(rig, route, ride.seed + turn), window) for window in WINDOWS]
            yield from drafts
            trajectories = Trajectories(ride, np.array([draft.layouts for draft in drafts]))
            for done in range(turn * REROUTES, (turn + 1) * REROUTES):
                trajectories.ascend(*NUDGE)
                trajectories.reroute([end.start + done % (end.stop - end.start) for end in rig.ends])
            trajectories.ascend(*SETTLE)
            trajectories = trajectories.best_pairs(FINALISTS)
            trajectories.ascend(*POLISH)
            for path in trajectories.paths:
                again = Ride(rig, route, ride.seed)
                for _, wish in zip(again, path[1:], strict=True):
                    again.head_for(next_stop(rig, again.here, wish))
                yield again


def _look_ahead(ride: Ride, window: int) -> Ride:
    """Ride as `thrifty` does, but on the mean of the next `window` slots."""
    planner = Planner(ride, window, SAMPLES)
    for slot, _ in enumerate(ride):
        if slot % REPLAN == 0 and (ahead := list(filter(None, ride.route.channels[slot + 1 : slot + 1 + window]))):
            planner.horizon = len(ahead)
            planner.plan([ahead[int((sample + 0.5) * len(ahead) / SAMPLES)] for sample in range(SAMPLES)])
        ride.head_for(next_stop(ride.rig, ride.here, planner.goal))
    return ride
