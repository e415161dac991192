"""Run any methods on the same channels."""

import dataclasses
import logging
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from baselines.comparison.report import Report, Row, summarise
from baselines.comparison.scoring import NamedMethod, Task, run_task
from baselines.placement import methods as registry
from baselines.runs import user_code
from baselines.runs.parallel import check_workers, run_tasks
from baselines.runs.store import Store, digest, to_json
from ma_env import checks
from ma_env.channels.benchmark import best_known
from ma_env.channels.sources import load_channels
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import planar_layouts
from ma_env.model.system import System

# Channels for each call of `solve_many`. It is fixed, so that no result depends on the number of workers.
BATCH = 256
MAX_SAMPLES = 10**8

logger = logging.getLogger("ma_env")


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
    progress: Callable[[int, int], None] | None = None,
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
    by_name = _named_methods(methods)
    if not isinstance(system, System):
        raise TypeError(f"system must be a ma_env.System, not {type(system).__name__}")
    seed = checks.whole_number("seed", seed, low=0)
    samples = checks.whole_number("samples", samples, low=2, high=MAX_SAMPLES)
    samples = samples if checks.flag("monte_carlo", monte_carlo) else 0
    check_workers(jobs, scheduler)
    channels = load_channels(channels, seed=seed)
    facts = [_channel_facts(system, channel, index) for index, channel in enumerate(channels)]
    cautions = _training_link_cautions(by_name, channels)
    for caution in cautions:
        warnings.warn(caution, stacklevel=2)

    tasks = [task for name, method in by_name.items() for task in _tasks(name, method, system, channels, seed, samples)]
    results = _results(tasks, jobs, scheduler, store, progress or (lambda done, total: None))
    rows: list[Row] = []
    batch_errors = {}
    for task, result in zip(tasks, results, strict=True):
        for fields in result:
            if "batch_error" in fields:
                batch_errors[task.named.name] = fields.pop("batch_error")
            fields |= {end: np.array(fields[end]) for end in ("tx", "rx") if end in fields}
            rows.append(Row(method=task.named.name, **facts[len(rows) % len(channels)], **fields))
    cautions += [f"{name} was run channel by channel, as its solve_many raised {e}" for name, e in batch_errors.items()]

    ao = next((name for name, method in by_name.items() if _is_ao(method)), None)
    settings = {"seed": seed, "monte_carlo_samples": samples, "jobs": jobs, "scheduler": scheduler}
    report = Report(system, channels, rows, summarise(rows, ao), settings, cautions)
    for failure in report.describe_failures():
        logger.warning("%s", failure)
    return report


def _named_methods(methods: Any) -> dict[str, Any]:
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
    return {name: registry.method(method) if isinstance(method, str) else method for name, method in pairs}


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


def _tasks(name: str, method: Any, system: System, channels: list[Channel], seed: int, samples: int) -> list[Task]:
    named, batched = NamedMethod(name, method), callable(getattr(method, "solve_many", None))
    size = BATCH if batched else 1
    batches = (channels[start : start + size] for start in range(0, len(channels), size))
    return [Task(named, system, batch, seed, samples, batched) for batch in batches]


def _results(
    tasks: list[Task],
    jobs: int,
    scheduler: str | None,
    folder: str | os.PathLike[str] | None,
    progress: Callable[[int, int], None],
) -> list[list[dict[str, Any]]]:
    """Each task's result: from the store if it is there, and otherwise run and stored."""
    stores: dict[NamedMethod, Store] = {}
    for named in dict.fromkeys(task.named for task in tasks):
        if jobs != 1 or scheduler is not None:
            named.pack()
        if folder is not None:
            stores[named] = _open_store(folder, [task for task in tasks if task.named is named])

    results: dict[int, list[dict[str, Any]]] = {}
    for index, task in enumerate(tasks):
        if stores and _key(task) in stores[task.named]:
            results[index] = [fields | {"resumed": True} for fields in stores[task.named][_key(task)]]
    done, total = sum(map(len, results.values())), sum(len(task.channels) for task in tasks)
    if done:
        logger.info("Resuming: %d of %d results come from an earlier run.", done, total)
    progress(done, total)

    waiting = [index for index in range(len(tasks)) if index not in results]
    for position, result in run_tasks(run_task, [tasks[index] for index in waiting], jobs, scheduler):
        task = tasks[waiting[position]]
        results[waiting[position]] = result
        if stores and not any("error" in fields for fields in result):  # a failure may pass, so it is tried again
            stores[task.named][_key(task)] = result
        done += len(result)
        progress(done, total)
    return [results[index] for index in range(len(tasks))]


def _key(task: Task) -> str:
    return digest([(channel, channel.name) for channel in task.channels])


def _open_store(folder: str | os.PathLike[str], tasks: list[Task]) -> Store:
    """The store of one method, given all of its tasks."""
    first = tasks[0]
    name, method = first.named.name, first.named.method
    identity = repr(method) if _is_baseline(method) else user_code.fingerprint(method)
    settings = {"name": name, "method": identity, "system": first.system, "seed": first.seed, "samples": first.samples}
    store = Store(folder, settings)

    # No hash sees a file that a method reads as it runs. So its warm-up repeats a stored task, and must agree with it.
    stored = next((task for task in tasks if _key(task) in store), None)
    if stored is not None and not _is_baseline(method):
        stored.named.warm = True
        ((_, again),) = run_tasks(run_task, [dataclasses.replace(stored, samples=0)])
        if _layouts(again) != _layouts(store[_key(stored)]):
            logger.warning("%s no longer gives the answer that is stored for it, so it starts again.", name)
            store.clear()
    return store


def _layouts(result: list[dict[str, Any]]) -> str:
    return to_json([(fields.get("tx"), fields.get("rx")) for fields in result])
