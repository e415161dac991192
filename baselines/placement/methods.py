"""The methods by name."""

from dataclasses import fields
from typing import Any

from baselines.placement.ao.algorithm import AlternatingOptimisation, ReceiveOnly, TransmitOnly
from baselines.placement.discrete import GreedyGrid
from baselines.placement.fixed import PlanarArrays, SparseArrays
from baselines.placement.gradient import GradientAscent
from baselines.placement.population import CovarianceAdaptation, ParticleSwarm
from baselines.placement.problem import Method
from baselines.placement.random_search import RandomLayouts
from baselines.placement.search import Search
from baselines.placement.solution import Solution
from baselines.policies.random_policy import RandomPolicy
from ma_env import checks
from ma_env.model.channel import Channel
from ma_env.model.system import System
from ma_env.options import parse_options

METHODS: dict[str, type[Method]] = {
    "upa": PlanarArrays,
    "ao": AlternatingOptimisation,
    "tma": TransmitOnly,
    "rma": ReceiveOnly,
    "sparse": SparseArrays,
    "random": RandomLayouts,
    "discrete": GreedyGrid,
    "pso": ParticleSwarm,
    "cma": CovarianceAdaptation,
    "gradient": GradientAscent,
    "search": Search,
}
BY_NAME: dict[str, Any] = METHODS | {"random-policy": RandomPolicy}


def method(text: str, **options: Any) -> Method:
    """Turn "gradient:budget=20" into a picklable callable (system, channel, seed) -> Solution.

    An unknown name, an unknown option and a bad value are refused here, before any work.
    """
    if not isinstance(text, str):
        raise TypeError(f"a method's name must be text, not {text!r}")
    name, written = parse_options(text)
    if name not in BY_NAME:
        raise ValueError(f"unknown method {name!r}; choose from: {', '.join(BY_NAME)}. A policy comes from agents.load")
    for key in written.keys() & options.keys():
        if written[key] != options[key]:
            raise ValueError(f"option {key!r} is given twice: in {text!r}, and as {key}={options[key]!r}")
    options |= written
    checks.known_keys(f"{name} option", options, [field.name for field in fields(BY_NAME[name])])
    return BY_NAME[name](**options)


def solve(
    name: str, system: System, channel: Channel, seed: int = 0, movable: str = "both", **options: Any
) -> Solution:
    """Run one method on one channel.

    Args:
        name: A method, with options if you like: "ao", "gradient:budget=20".
        system: The link's hardware.
        channel: The channel's statistics.
        seed: The same seed gives the same answer.
        movable: "both", "tx" or "rx". An end that may not move stays the planar array.
        options: The method's own options.
    """
    if movable != "both":
        options["movable"] = movable
    return method(name, **options)(system, channel, seed)
