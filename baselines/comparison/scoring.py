"""How a comparison calls a method on channels, and checks and scores what it returns."""

import inspect
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from baselines.comparison.rows import Row
from baselines.placement import methods
from baselines.runs.stored_work import Fields, NamedMethod
from baselines.tracking.controllers import CONTROLLERS, REPLANNING_OPTIONS
from ma_env import checks
from ma_env.channels.benchmark import best_known
from ma_env.channels.sources import load_channels
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import FEASIBILITY_TOLERANCE, planar_layouts, violation
from ma_env.model.monte_carlo import monte_carlo
from ma_env.model.system import System
from ma_env.options import parse_options


@dataclass(frozen=True)
class ChannelScorer:
    """The conditions of a comparison on channels. `samples` are Monte Carlo's draws of each channel, or 0 for none."""

    system: System
    seed: int
    samples: int = 0

    link: ClassVar[str] = "channel"
    row: ClassVar[type[Row]] = Row

    def load(self, source: Any, links: int | None) -> list[Channel]:
        return load_channels(source, links, self.seed)

    def named(self, name: str, given: Any) -> NamedMethod:
        """A baseline's name or a callable, checked."""
        refuse_controller(name, given)
        method = methods.method(given) if isinstance(given, str) else given
        if not callable(method):
            hint = "; a model goes through agents.as_method" if hasattr(method, "predict") else ""
            raise TypeError(
                f"method {name!r} must be a baseline's name or a callable, not {type(method).__name__}{hint}"
            )
        return NamedMethod(name, method, is_baseline=type(method) in methods.METHODS.values())

    def paper_algorithm(self, named: list[NamedMethod]) -> str | None:
        """The name of the method that gains over AO refer to."""
        return next((each.name for each in named if each.is_baseline and each.method == methods.method("ao")), None)

    def link_facts(self, channel: Channel) -> Fields:
        """What all rows of one channel share. It raises if the channel cannot be evaluated."""
        upa = evaluate(self.system, channel, *planar_layouts(self.system))
        return {"upa_ee": upa.ee, "upa_rate": upa.rate, "best_known": best_known(self.system, channel)}

    def method_facts(self, method: Any) -> Fields:
        """What all rows of one method share."""
        return {}

    def was_trained_on(self, method: Any, channel: Channel) -> bool:
        return hasattr(method, "trained_on") and method.trained_on(channel)

    def warm_up_link(self, channel: Channel) -> Channel:
        return channel

    def unsampled(self) -> "ChannelScorer":
        """The same without Monte Carlo, for when only the layouts are wanted."""
        return replace(self, samples=0)

    def takes_batches(self, method: Any) -> bool:
        return callable(getattr(method, "solve_many", None))

    def solve(self, method: Any, links: list[Channel], batched: bool) -> list[Any]:
        if not batched:
            return [method(self.system, links[0], self.seed)]
        seed = {"seed": self.seed} if _takes_seed(method.solve_many) else {}
        solutions = list(method.solve_many(self.system, list(links), **seed))
        if len(solutions) != len(links):
            raise ValueError(f"it returned {len(solutions)} solutions for {len(links)} channels")
        return solutions

    def score(self, channel: Channel, solution: Any) -> Fields:
        """Of a solution, only the positions and the count of evaluations are believed."""
        system = self.system
        if not (hasattr(solution, "tx") and hasattr(solution, "rx")):
            return {"error": f"returned a {type(solution).__name__}, not a baselines.Solution"}
        try:
            tx = _layout(system, "tx", solution.tx, system.n_tx)
            rx = _layout(system, "rx", solution.rx, system.n_rx)
            last = [
                _layout(system, end, getattr(solution, end, None), antennas)
                for end, antennas in (("final_tx", system.n_tx), ("final_rx", system.n_rx))
                if getattr(solution, "final_tx", None) is not None
            ]
        except Exception as error:
            return {"error": f"returned an infeasible layout: {error}"}
        try:
            result = evaluate(system, channel, tx, rx)
            final = evaluate(system, channel, *last) if last else None
        except Exception as error:
            return {"error": f"returned a layout that cannot be scored: {error}"}

        count = getattr(solution, "evaluations", None)
        fields: Fields = {"ee": result.ee, "rate": result.rate, "transmit_power": result.transmit_power}
        fields |= {"tx": tx, "rx": rx} | ({"final_ee": final.ee, "final_rate": final.rate} if final else {})
        fields["evaluations"] = int(count) if isinstance(count, Integral) and int(count) >= 0 else None
        if self.samples:
            rate, spread = monte_carlo(system, channel, tx, rx, result.covariance, self.samples, self.fading(channel))
            power = system.amplifier_factor * result.transmit_power + system.fixed_power
            fields |= {"monte_carlo_ee": float(rate / power), "monte_carlo_error": float(spread / power)}
        return fields

    def fading(self, channel: Channel) -> int:
        """Monte Carlo's seed. All methods meet the same draws on one channel, and each channel has draws of its own."""
        return int(np.random.SeedSequence([self.seed, int(channel.fingerprint, 16)]).generate_state(1)[0])


def refuse_controller(name: str, given: Any) -> None:
    """Refuse a controller, a tracking policy or the name of one, where a static method is needed."""
    if isinstance(given, str):
        kind, options = parse_options(given)
        follows = bool(options.keys() & REPLANNING_OPTIONS) if kind in methods.BY_NAME else kind in CONTROLLERS
    else:
        steps = callable(getattr(given, "step", None)) and (isinstance(given, type) or not callable(given))
        follows = steps or getattr(given, "task", None) == "tracking"
    if follows:
        raise TypeError(f"{name!r} follows a moving user, so it needs routes in place of channels: compare --routes")


def _takes_seed(function: Any) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(parameter.name == "seed" or parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def _layout(system: System, end: str, positions: Any, antennas: int) -> Array:
    layout = checks.real_array(end, positions)
    if layout.shape != (antennas, 2):
        raise ValueError(f"{end} has shape {layout.shape}, not {(antennas, 2)}")
    excess = violation(system, layout)
    if excess > FEASIBILITY_TOLERANCE:
        outside = np.abs(layout).max() - system.region / 2 > FEASIBILITY_TOLERANCE
        raise ValueError(
            f"{end} {'leaves the region' if outside else 'breaks the spacing'} by {excess:.3g} wavelengths"
        )
    return layout
