"""One task of a comparison: run a method on some channels, time it, and check and score what it returns."""

import contextlib
import functools
import inspect
import pickle
import time
import uuid
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from baselines.runs import user_code
from ma_env import checks
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import FEASIBILITY_TOLERANCE, violation
from ma_env.model.monte_carlo import monte_carlo
from ma_env.model.system import System

# A method that calls sys.exit has failed; it has not ended the comparison.
_FAILURES = (Exception, SystemExit)


class NamedMethod:
    """A method under its name. Each process that receives it unpacks it once, and warms it up once."""

    def __init__(self, name: str, method: Any = None) -> None:
        self.name, self.warm = name, False
        self._method = method
        self._packed = b""
        self._token = uuid.uuid4().hex

    def pack(self) -> None:
        """Make it ready to be sent to other processes, as the method is now."""
        try:
            self._packed = user_code.pack(self._method)
        except Exception as error:
            raise TypeError(f"method {self.name!r} cannot be sent to other processes: {error}") from error

    @property
    def method(self) -> Any:
        if self._method is None:
            self._method = pickle.loads(self._packed)
        return self._method

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self.name, self._packed, self._token)


@functools.lru_cache(maxsize=16)
def _received(name: str, packed: bytes, token: str) -> NamedMethod:
    named = NamedMethod(name)
    named._packed, named._token = packed, token
    return named


@dataclass(frozen=True)
class Task:
    """A method and its channels: one channel, or a batch for a method with `solve_many`."""

    named: NamedMethod
    system: System
    channels: list[Channel]
    seed: int
    samples: int  # for Monte Carlo; 0 for none
    batched: bool


def run_task(task: Task) -> list[dict[str, Any]]:
    """For each channel, the fields of its row: the scores, or an `error`."""
    if not task.named.warm:
        task.named.warm = True
        with contextlib.suppress(*_FAILURES):  # a failure shows again in the timed call
            _solve(task, task.channels[:1], task.batched)
    if not task.batched:
        return [_run_single(task, channel) for channel in task.channels]
    try:
        solutions, seconds = _solve(task, task.channels, batched=True)
    except _FAILURES as error:
        # One bad channel spoils a batch. Single calls tell which one it is, and keep the others.
        return [_run_single(task, channel) | {"batch_error": _describe(error)} for channel in task.channels]
    timing = {"seconds": seconds / len(solutions), "batched": True}
    return [_score(task, *pair) | timing for pair in zip(task.channels, solutions, strict=True)]


def _run_single(task: Task, channel: Channel) -> dict[str, Any]:
    try:
        (solution,), seconds = _solve(task, [channel], batched=False)
    except _FAILURES as error:
        return {"error": f"raised {_describe(error)}"}
    return _score(task, channel, solution) | {"seconds": seconds}


def _solve(task: Task, channels: list[Channel], batched: bool) -> tuple[list[Any], float]:
    method = task.named.method
    seed = {"seed": task.seed} if batched and _takes_seed(method.solve_many) else {}
    start = time.perf_counter()
    if batched:
        solutions = list(method.solve_many(task.system, list(channels), **seed))
    else:
        solutions = [method(task.system, channels[0], task.seed)]
    seconds = time.perf_counter() - start
    if len(solutions) != len(channels):
        raise ValueError(f"it returned {len(solutions)} solutions for {len(channels)} channels")
    return solutions, seconds


def _takes_seed(function: Any) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(parameter.name == "seed" or parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _score(task: Task, channel: Channel, solution: Any) -> dict[str, Any]:
    """Of a solution, only the positions and the count of evaluations are believed."""
    system = task.system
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
    fields = {
        "ee": float(result.ee),
        "rate": float(result.rate),
        "transmit_power": float(result.transmit_power),
        "tx": tx,
        "rx": rx,
        "evaluations": int(count) if isinstance(count, Integral) and int(count) >= 0 else None,
    }
    if task.samples:
        # All methods meet the same draws on one channel, and each channel has draws of its own.
        seed = int(np.random.SeedSequence([task.seed, int(channel.fingerprint, 16)]).generate_state(1)[0])
        rate, standard_error = monte_carlo(system, channel, tx, rx, result.covariance, samples=task.samples, seed=seed)
        power = system.amplifier_factor * float(result.transmit_power) + system.fixed_power
        fields |= {"monte_carlo_ee": float(rate / power), "monte_carlo_error": float(standard_error / power)}
    return fields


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
