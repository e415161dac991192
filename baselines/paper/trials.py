"""The work behind `ma-env reproduce`: methods on random channels, run anywhere and stored as they finish."""

import dataclasses
import logging
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.placement import methods
from baselines.runs import user_code
from baselines.runs.parallel import run_tasks
from baselines.runs.store import Store, digest
from ma_env import Channel, System, evaluate, load_channels, monte_carlo
from ma_env.checks import Array
from ma_env.model.channel import ANGLES
from ma_env.model.geometry import check_feasible

CHANNELS_PER_TASK = 4  # enough to hide a task's overhead, and little to lose in a kill
ANGLE_STREAM, FADING_STREAM = 1, 2

# Scores by name, each with one row for each channel.
Scores = dict[str, Array]


@dataclass(frozen=True)
class Trial:
    """One method under one set of conditions: one point of a curve.

    Its scores are "ee", at the layout's best covariance; "ee_as_planned", at the covariance that is best for the
    angles that the method was given; "history", the method's own; and, with `samples`, "monte_carlo_ee".

    Attributes:
        method: A baseline with its options, or the name of one of the policies.
        scenario: Where the channels are drawn from.
        error_deg: The standard deviation of the error in each angle that the method is given.
        samples: Monte Carlo draws of each channel, or 0 for none.
    """

    method: str
    system: System = field(default_factory=System)
    scenario: str = "paper"
    error_deg: float = 0.0
    samples: int = 0


@dataclass(frozen=True)
class _Task:
    trial: Trial
    method: Any
    channels: list[Channel]
    seed: int


def run_trials(
    trials: Iterable[Trial],
    links: int,
    seed: int,
    policies: Mapping[str, Any],
    jobs: int = 1,
    scheduler: str | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> dict[Trial, Scores]:
    """Run each distinct trial on the same `links` draws of its scenario. Work that `folder` holds is not done again."""
    trials = list(dict.fromkeys(trials))
    draws = {scenario: load_channels(scenario, links, seed) for scenario in {trial.scenario for trial in trials}}
    found = {name: policies.get(name) or methods.method(name) for name in {trial.method for trial in trials}}
    tasks = [
        _Task(trial, found[trial.method], draws[trial.scenario][first : first + CHANNELS_PER_TASK], seed)
        for trial in trials
        for first in range(0, links, CHANNELS_PER_TASK)
    ]
    fingerprints = {name: user_code.fingerprint(policy) for name, policy in policies.items()}
    keys = [digest([task.trial, fingerprints.get(task.trial.method), task.channels]) for task in tasks]

    finished: Store | dict[str, Any] = {} if folder is None else Store(folder, {"trials": True, "seed": seed})
    waiting = [index for index, key in enumerate(keys) if key not in finished]
    total = links * len(trials)
    done = total - sum(len(tasks[index].channels) for index in waiting)
    if done:
        logging.getLogger("ma_env").info("Resuming: %d of %d results come from an earlier run.", done, total)
    progress(done, total)
    for position, result in run_tasks(_run, [tasks[index] for index in waiting], jobs, scheduler):
        finished[keys[waiting[position]]] = result
        done += len(result)
        progress(done, total)

    records: dict[Trial, list[dict[str, Any]]] = {trial: [] for trial in trials}
    for task, key in zip(tasks, keys, strict=True):
        records[task.trial] += finished[key]
    return {trial: {name: _stack([row[name] for row in rows]) for name in rows[0]} for trial, rows in records.items()}


def with_angle_errors(channel: Channel, error_deg: float, seed: int) -> Channel:
    """Add independent Gaussian errors to all angles. One seed and channel give the same errors, scaled, at any size."""
    rng = np.random.default_rng(_seed(seed, ANGLE_STREAM, channel))
    angles = {name: getattr(channel, name) for name in ANGLES}
    wrong = {name: true + np.radians(error_deg) * rng.standard_normal(true.size) for name, true in angles.items()}
    return dataclasses.replace(channel, **wrong)


def _seed(seed: int, stream: int, channel: Channel) -> int:
    # The name, a draw's number, is the same on every machine; the angles' last digits may not be.
    return int(np.random.SeedSequence([seed, stream, *channel.name.encode()]).generate_state(1)[0])


def _run(task: _Task) -> list[dict[str, Any]]:
    results = []
    for channel in task.channels:
        try:
            results.append(_score(task, channel))
        except Exception as error:
            raise ValueError(f"{task.trial.method} failed on channel {channel.name!r}: {error}") from error
    return results


def _score(task: _Task, channel: Channel) -> dict[str, Any]:
    trial, system = task.trial, task.trial.system
    given = with_angle_errors(channel, trial.error_deg, task.seed) if trial.error_deg else channel
    solution = task.method(system, given, task.seed)
    tx, rx = solution.tx, solution.rx
    check_feasible("tx", system, tx)
    check_feasible("rx", system, rx)

    best = evaluate(system, channel, tx, rx)
    scores: dict[str, Any] = {"ee": best.ee, "ee_as_planned": best.ee, "history": list(solution.history)}
    if trial.error_deg:
        scores["ee_as_planned"] = evaluate(system, channel, tx, rx, evaluate(system, given, tx, rx).covariance).ee
    if trial.samples:
        seed = _seed(task.seed, FADING_STREAM, channel)
        rate, _ = monte_carlo(system, channel, tx, rx, best.covariance, trial.samples, seed)
        scores["monte_carlo_ee"] = rate / (system.amplifier_factor * best.transmit_power + system.fixed_power)
    return scores


def _stack(values: list[Any]) -> Array:
    """Numbers, or histories, as one array. A history that ends early stays at its last value."""
    if isinstance(values[0], list):
        length = max(map(len, values))
        values = [history + history[-1:] * (length - len(history)) for history in values]
    return np.array(values, dtype=float)
