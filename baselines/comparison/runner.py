"""Run any methods on the same channels."""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from baselines.comparison.report import Report, summarise
from baselines.comparison.scoring import ChannelScorer
from baselines.placement import methods as registry
from baselines.runs.parallel import check_workers
from baselines.runs.tasks import Fields, NamedMethod, Progress, Task, run_stored
from ma_env import checks
from ma_env.channels.benchmark import best_known
from ma_env.channels.sources import load_channels
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import planar_layouts
from ma_env.model.system import System

MAX_SAMPLES = 10**8


def compare(
    methods: Mapping[str, Any] | Iterable[str],
    system: System,
    channels: Any,
    *,
    seed: int = 0,
    monte_carlo: bool = False,
    samples: int = 10_000,
    jobs: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Report:
    """Run every method on every channel, check each layout, and compute its EE again at the optimal covariance.

    A method that raises or returns an infeasible layout gets a row with an `error`, and no mean. The others go on.

    Args:
        methods: Names for the report, each with a baseline's name ("gradient:budget=21") or a callable
            (system, channel, seed) -> Solution. A list of baselines' names will do too.
        system: The link's hardware.
        channels: A list of channels, or anything else that `ma_env.load_channels` takes.
        seed: Every call of a method gets this seed. It also draws a scenario's channels and the Monte Carlo samples.
        monte_carlo: Also score each layout by sampling the channel.
        samples: The draws of each channel for that.
        jobs: Processes on this machine; -1 means one for each core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        store: A folder that keeps work as it is finished. A later call takes from it whatever the same method found
            for the same channel under the same settings.
        progress: Called with the rows done and the rows in all.
    """
    if not isinstance(system, System):
        raise TypeError(f"system must be a ma_env.System, not {type(system).__name__}")
    seed = checks.whole_number("seed", seed, low=0)
    samples = checks.whole_number("samples", samples, low=2, high=MAX_SAMPLES)
    scorer = ChannelScorer(system, seed, samples if checks.flag("monte_carlo", monte_carlo) else 0)
    check_workers(jobs, scheduler)
    comparison = Comparison(named_methods(methods), scorer, load_channels(channels, seed=seed))
    for caution in comparison.cautions:
        warnings.warn(caution, stacklevel=2)
    (report,) = run_comparisons([comparison], jobs, scheduler, store, progress)
    for failure in report.describe_failures():
        logging.getLogger("ma_env").warning("%s", failure)
    return report


class Comparison:
    """Methods on the same channels under the same conditions, ready to be run."""

    def __init__(self, methods: list[NamedMethod], scorer: ChannelScorer, links: list[Channel]) -> None:
        self.methods, self.scorer, self.links = methods, scorer, links
        self.facts = [_channel_facts(scorer.system, channel, index) for index, channel in enumerate(links)]
        self.cautions = _training_link_cautions({named.name: named.method for named in methods}, links)

    def report(self, results: list[list[Fields]], where: dict[str, Any]) -> Report:
        """The report on each method's results."""
        rows, batch_errors = [], {}
        for named, result in zip(self.methods, results, strict=True):
            for facts, fields in zip(self.facts, result, strict=True):
                if error := fields.pop("batch_error", None):
                    batch_errors[named.name] = f"{named.name} was run channel by channel, as its batch raised {error}"
                fields |= {end: np.array(fields[end]) for end in ("tx", "rx") if end in fields}
                rows.append(self.scorer.row(method=named.name, **facts, **fields))
        ao = next((named.name for named in self.methods if _is_ao(named.method)), None)
        settings = {"seed": self.scorer.seed, "monte_carlo_samples": self.scorer.samples} | where
        cautions = [*self.cautions, *batch_errors.values()]
        return Report(self.scorer.system, self.links, rows, summarise(rows, ao), settings, cautions)


def run_comparisons(
    comparisons: Collection[Comparison],
    jobs: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> list[Report]:
    """Run them as one piece of work, so that no worker waits for the end of one."""
    tasks = [Task(named, each.scorer, each.links) for each in comparisons for named in each.methods]
    results, where = iter(run_stored(tasks, jobs, scheduler, store, progress)), {"jobs": jobs, "scheduler": scheduler}
    return [each.report([next(results) for _ in each.methods], where) for each in comparisons]


def named_methods(methods: Any) -> list[NamedMethod]:
    """The `methods` of `compare`, checked."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a dict of methods by name, or a list of baselines' names, not {methods!r}")
    pairs = list(methods.items()) if isinstance(methods, Mapping) else [(name, name) for name in methods]
    if not pairs:
        raise ValueError("there are no methods to compare")
    for name, method in pairs:
        if not isinstance(name, str):
            raise TypeError(f"a method's name must be text, not {name!r}; pass your own as {{'name': method}}")
        if not (isinstance(method, str) or callable(method)):
            hint = "; a model goes through agents.as_method" if hasattr(method, "predict") else ""
            raise TypeError(
                f"method {name!r} must be a baseline's name or a callable, not {type(method).__name__}{hint}"
            )
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"method {name!r} is given twice")
    found = {name: registry.method(method) if isinstance(method, str) else method for name, method in pairs}
    return [NamedMethod(name, method, _is_baseline(method)) for name, method in found.items()]


def _is_baseline(method: Any) -> bool:
    return type(method) in registry.METHODS.values()


def _is_ao(method: Any) -> bool:
    return _is_baseline(method) and method == registry.method("ao")


def _channel_facts(system: System, channel: Channel, index: int) -> dict[str, Any]:
    """What all rows of one channel share. A channel that cannot be evaluated stops the run here, before any work."""
    name = channel.name or str(index)
    try:
        upa_ee = float(evaluate(system, channel, *planar_layouts(system)).ee)
    except ValueError as error:
        raise ValueError(f"channel {name!r}: {error}") from error
    return {"index": index, "channel": name, "upa_ee": upa_ee, "best_known": best_known(system, channel)}


def _training_link_cautions(named: dict[str, Any], channels: list[Channel]) -> list[str]:
    known = {name: sum(map(m.trained_on, channels)) for name, m in named.items() if hasattr(m, "trained_on")}
    return [
        f"{name} is scored on its own training links ({count} of {len(channels)}), which flatters it: "
        "use links that it was not trained on, such as FILE:split=test"
        for name, count in known.items()
        if count
    ]
