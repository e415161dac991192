"""How a comparison runs a controller on routes, and checks and scores its trips."""

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from baselines.comparison.rows import Row
from baselines.placement import methods
from baselines.runs.stored_work import Fields, NamedMethod
from baselines.tracking.controllers import controller
from baselines.tracking.replanning import Replanning
from baselines.tracking.ride import Controller
from baselines.tracking.trip import Trip, track_many
from ma_env import checks
from ma_env.channels.route_sources import load_routes
from ma_env.channels.walks_benchmark import best_known
from ma_env.envs.settings import MOVABLE
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import FEASIBILITY_TOLERANCE, check_feasible, planar_layouts
from ma_env.model.route import Motors, Route, RouteEvaluation, check_tracking_system, evaluate_route
from ma_env.model.system import System

WARM_UP_SLOTS = 4


@dataclass(frozen=True)
class RouteScorer:
    """The conditions of a comparison on routes. Its methods are those of `ChannelScorer`."""

    system: System
    seed: int
    motors: Motors
    max_move: float
    movable: str

    link: ClassVar[str] = "route"
    row: ClassVar[type[Row]] = Row
    samples: ClassVar[int] = 0

    def __post_init__(self) -> None:
        check_tracking_system(self.system)
        checks.one_of("movable", self.movable, MOVABLE)
        vars(self).update(max_move=checks.positive_number("max_move", self.max_move))

    def load(self, source: Any, links: int | None) -> list[Route]:
        return load_routes(source, links, self.seed)

    def named(self, name: str, given: Any) -> NamedMethod:
        made = controller(given)
        return NamedMethod(name, made, is_baseline=made.wrapped is None)

    def paper_algorithm(self, named: list[NamedMethod]) -> str | None:
        """The first controller that solves with AO, or the one called "ao" if there are several."""
        solvers = {n.name: n.method.method for n in named if n.is_baseline and isinstance(n.method, Replanning)}
        names = [name for name, solver in solvers.items() if solver == methods.method("ao")]
        return "ao" if "ao" in names else next(iter(names), None)

    def link_facts(self, route: Route) -> Fields:
        if route.channels[0] is not None:  # no bit is sent on it, but controllers solve it
            evaluate(self.system, route.channels[0], *planar_layouts(self.system))
        still = [np.tile(planar, (len(route.channels), 1, 1)) for planar in planar_layouts(self.system)]
        ee, rate = _ee_and_rate(route, self._evaluate(route, *still))
        best = best_known(self.system, route, self.motors, self.max_move, self.movable)
        return {"upa_ee": ee, "upa_rate": rate, "best_known": best}

    def method_facts(self, method: Controller) -> Fields:
        return {"foresight": method.sees_future}

    def was_trained_on(self, method: Controller, route: Route) -> bool:
        """A static method knows channels, and any other controller whole routes."""
        links = filter(None, route.channels) if isinstance(method, Replanning) else [route]
        return hasattr(method.wrapped, "trained_on") and any(map(method.wrapped.trained_on, links))

    def warm_up_link(self, route: Route) -> Route:
        return dataclasses.replace(route, channels=route.channels[:WARM_UP_SLOTS])

    def unsampled(self) -> "RouteScorer":
        return self

    def takes_batches(self, method: Controller) -> bool:
        return method.plays_batches

    def solve(self, method: Controller, links: list[Route], batched: bool) -> list[tuple[Trip, bool]]:
        routes = map(_without_carrier, links)
        trips = track_many(method, self.system, routes, self.motors, self.seed, self.max_move, self.movable)
        return [(trip, method.has_motors) for trip in trips]

    def score(self, route: Route, answer: tuple[Trip, bool]) -> Fields:
        """Of a trip, only the positions, the count of evaluations and `track`'s own timing are believed."""
        trip, has_motors = answer
        try:
            for end, path, planar in zip(("tx", "rx"), (trip.tx, trip.rx), planar_layouts(self.system), strict=True):
                self._check(end, path, planar, has_motors)
            result = self._evaluate(route, trip.tx, trip.rx)
        except Exception as error:
            return {"error": f"took an impossible trip: {error}"}
        ee, rate = _ee_and_rate(route, result)
        fields: Fields = {"ee": ee, "rate": rate, "distance": float(result.distance.sum())}
        fields["motor_share"] = float(result.motor_joules.sum() / result.joules.sum())
        return fields | {name: getattr(trip, name) for name in ("tx", "rx", "evaluations", "seconds")}

    def _check(self, end: str, path: np.ndarray, planar: np.ndarray, has_motors: bool) -> None:
        check_feasible(end, self.system, path)
        is_movable = self.movable in ("both", end)
        if (has_motors or not is_movable) and np.abs(path[0] - planar).max() > FEASIBILITY_TOLERANCE:
            raise ValueError(f"{end} does not start as the planar array")
        longest, limit = np.abs(np.diff(path, axis=0)).max(), self.max_move * (is_movable and has_motors)
        if longest > limit + FEASIBILITY_TOLERANCE:
            raise ValueError(f"{end} moves {longest:.3g} wavelengths in one slot, but may move {limit:g}")

    def _evaluate(self, route: Route, tx: np.ndarray, rx: np.ndarray) -> RouteEvaluation:
        return evaluate_route(self.system, _without_carrier(route), tx, rx, self.motors)


def _ee_and_rate(route: Route, result: RouteEvaluation) -> tuple[float, float]:
    return result.ee, float(result.bits.mean() / route.slot_s)


def _without_carrier(route: Route) -> Route:
    """Motors at another carrier get one warning for the comparison, and not one for each call."""
    return dataclasses.replace(route, frequency_ghz=None)
