"""How a comparison calls a method on channels, and checks and scores what it returns."""

import inspect
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from baselines.comparison.report import Row
from baselines.runs.tasks import Fields
from ma_env import checks
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import FEASIBILITY_TOLERANCE, violation
from ma_env.model.monte_carlo import monte_carlo
from ma_env.model.system import System


@dataclass(frozen=True)
class ChannelScorer:
    """The conditions of a comparison on channels. `samples` are Monte Carlo's draws of each channel, or 0 for none."""

    system: System
    seed: int
    samples: int = 0

    row: ClassVar[type[Row]] = Row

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
        except Exception as error:
            return {"error": f"returned an infeasible layout: {error}"}
        try:
            result = evaluate(system, channel, tx, rx)
        except Exception as error:
            return {"error": f"returned a layout that cannot be scored: {error}"}

        count = getattr(solution, "evaluations", None)
        fields: Fields = {"ee": result.ee, "rate": result.rate, "transmit_power": result.transmit_power}
        fields |= {"tx": tx, "rx": rx}
        fields["evaluations"] = int(count) if isinstance(count, Integral) and int(count) >= 0 else None
        if self.samples:
            rate, spread = monte_carlo(system, channel, tx, rx, result.covariance, self.samples, self.fading(channel))
            power = system.amplifier_factor * result.transmit_power + system.fixed_power
            fields |= {"monte_carlo_ee": float(rate / power), "monte_carlo_error": float(spread / power)}
        return fields

    def fading(self, channel: Channel) -> int:
        """Monte Carlo's seed. All methods meet the same draws on one channel, and each channel has draws of its own."""
        return int(np.random.SeedSequence([self.seed, int(channel.fingerprint, 16)]).generate_state(1)[0])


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
