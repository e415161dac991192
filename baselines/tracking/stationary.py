"""Arrays that never move."""

from dataclasses import dataclass

from baselines.tracking.ride import Controller, Ride


@dataclass(frozen=True)
class StayPlanar(Controller):
    """The planar arrays, against which every gain is measured."""

    def run(self, ride: Ride) -> None:
        ride.layouts *= ride.steps + 1


@dataclass(frozen=True)
class BuiltSparse(Controller):
    """Arrays that are built from edge to edge of the region: the gain of aperture alone."""

    has_motors = False

    def run(self, ride: Ride) -> None:
        layout = ride.rig.planar.copy()
        for end in ride.rig.ends:
            reach = abs(layout[end]).max(axis=0)
            layout[end] *= ride.rig.system.region / 2 / (reach + (reach == 0))
        ride.layouts = [layout] * (ride.steps + 1)
