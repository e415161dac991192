"""Run any methods on the same channels, or any controllers on the same routes."""

import logging
import os
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from baselines.comparison.report import FAILURES_SHOWN, Report
from baselines.comparison.route_scoring import RouteScorer
from baselines.comparison.rows import LeftOut, summarise
from baselines.comparison.scoring import ChannelScorer
from baselines.runs.parallel import check_workers
from baselines.runs.stored_work import Fields, NamedMethod, Progress, Task, run_stored
from ma_env import ConvergenceError, checks
from ma_env.channels.route_sources import load_routes
from ma_env.model.route import Motors, motors_for
from ma_env.model.system import System

MAX_SAMPLES = 10**8
MAX_MOVE = 0.25

Scorer = ChannelScorer | RouteScorer


def compare(
    methods: Mapping[str, Any] | Iterable[str],
    system: System,
    channels: Any = None,
    *,
    routes: Any = None,
    motors: Motors | None = None,
    max_move: float = MAX_MOVE,
    movable: str = "both",
    seed: int = 0,
    monte_carlo: bool = False,
    samples: int = 10_000,
    jobs: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Report:
    """Run every method on every channel or route, check each layout or trip, and compute its score again.

    A method that raises or returns an infeasible layout gets a row with an `error`, and no mean. The others go on.
    A channel that cannot be evaluated at all is named in a warning, and left out for every method.

    Args:
        methods: Names for the report, each with a baseline's name ("gradient:budget=21") or a callable
            (system, channel, seed) -> Solution; on routes, with anything that `baselines.track` takes. A list of
            baselines' names will do too.
        system: The link's hardware, and the objective.
        channels: A list of channels, or anything else that `ma_env.load_channels` takes.
        routes: In place of `channels`, anything that `ma_env.load_routes` takes.
        motors, max_move, movable: On routes, as for `baselines.track`, and the same for all methods.
        seed: Every call of a method gets this seed. It also draws a scenario's channels and the Monte Carlo samples.
        monte_carlo: Also score each layout by sampling the channel.
        samples: The draws of each channel for that.
        jobs: Processes on this machine; -1 means one for each core.
        scheduler: The address of a Dask scheduler, in place of `jobs`.
        store: A folder that keeps work as it is finished. A later call takes from it whatever the same method found
            for the same channel under the same settings.
        progress: Called with the rows done and the rows in all.
    """
    check_workers(jobs, scheduler)
    scorer, links = conditions(system, channels, routes, None, motors, max_move, movable, seed, monte_carlo, samples)
    comparison = Comparison(named_methods(methods, scorer), scorer, links)
    if not comparison.facts:
        raise ValueError(comparison.describe(comparison.left_out[0]))
    return comparison.run(jobs, scheduler, store, progress)


def conditions(
    system: System,
    channels: Any,
    routes: Any,
    links: int | None,
    motors: Motors | None,
    max_move: float,
    movable: str,
    seed: int,
    monte_carlo: bool,
    samples: int,
) -> tuple[Scorer, list[Any]]:
    """The arguments of `compare`, checked, as a scorer and the channels or routes."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a ma_env.System, not {type(system).__name__}")
    seed = checks.whole_number("seed", seed, low=0)
    samples = checks.whole_number("samples", samples, low=2, high=MAX_SAMPLES) * checks.flag("monte_carlo", monte_carlo)
    if (channels is None) == (routes is None):
        raise TypeError("give either channels or routes" + ", not both" * (routes is not None))
    if routes is None:
        if motors is not None or max_move != MAX_MOVE or movable != "both":
            raise ValueError(
                "the motors, max_move and movable need routes; on channels, a method takes movable as its own "
                "option, as in search:movable=tx"
            )
        scorer = ChannelScorer(system, seed, samples)
        return scorer, scorer.load(channels, links)
    if monte_carlo:
        raise ValueError("Monte Carlo scores layouts on channels, and not trips on routes")
    loaded = load_routes(routes, links, seed)
    with warnings.catch_warnings(action="ignore"):  # each comparison warns of its own motors
        return RouteScorer(system, seed, motors_for(loaded, motors), max_move, movable), loaded


def named_methods(methods: Any, scorer: Scorer) -> list[NamedMethod]:
    """The `methods` of `compare`, checked."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f"methods must be a dict of methods by name, or a list of baselines' names, not {methods!r}")
    pairs = list(methods.items()) if isinstance(methods, Mapping) else [(name, name) for name in methods]
    if not pairs:
        raise ValueError("there are no methods to compare")
    for name, _ in pairs:
        if not isinstance(name, str):
            raise TypeError(f"a method's name must be text, not {name!r}; pass your own as {{'name': method}}")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"method {name!r} is given twice")
    return [scorer.named(name, method) for name, method in pairs]


class Comparison:
    """Methods on the same links under the same conditions, ready to be run.

    Attributes:
        facts: What all rows of a link share, for each link that can be evaluated.
        left_out: The other links.
        cautions: What a reader of the numbers must know.
    """

    def __init__(self, methods: list[NamedMethod], scorer: Scorer, links: list[Any]) -> None:
        self.methods, self.scorer, self.links = methods, scorer, links
        self.motors: Motors | None = getattr(scorer, "motors", None)
        self.facts: list[Fields] = []
        self.left_out: list[LeftOut] = []
        for index, link in enumerate(links):
            name = link.name or str(index)
            try:
                self.facts.append({"index": index, "channel": name} | scorer.link_facts(link))
            except (ValueError, ConvergenceError) as error:
                self.left_out.append(LeftOut(index, name, str(error)))
        self.scored = [links[facts["index"]] for facts in self.facts]
        self.cautions = self._cautions()

    def describe(self, link: LeftOut) -> str:
        return f"{self.scorer.link} {link.channel!r} cannot be evaluated: {link.error}"

    def _cautions(self) -> list[str]:
        cautions = [f"{self.describe(link)}; it is left out" for link in self.left_out[:FAILURES_SHOWN]]
        if more := [repr(link.channel) for link in self.left_out[FAILURES_SHOWN:]]:
            cautions.append(f"these cannot be evaluated either, and are left out: {', '.join(more)}")
        if self.motors:
            with warnings.catch_warnings(record=True, action="always") as caught:
                motors_for(self.links, self.motors)
            cautions += [str(warning.message) for warning in caught]
        links = "routes" if self.motors else "links"
        for named in self.methods:
            if count := sum(self.scorer.was_trained_on(named.method, link) for link in self.scored):
                cautions.append(
                    f"{named.name} is scored on its own training {links} ({count} of {len(self.scored)}), which "
                    f"flatters it: use {links} that it was not trained on, such as FILE:split=test"
                )
        return cautions

    def run(
        self, jobs: int, scheduler: str | None, store: str | os.PathLike[str] | None, progress: Progress | None
    ) -> Report:
        """Run it alone, and tell the user of its cautions and failures."""
        for caution in self.cautions:
            warnings.warn(caution, stacklevel=3)
        (report,) = run_comparisons([self], jobs, scheduler, store, progress)
        for failure in report.describe_failures():
            logging.getLogger("ma_env").warning("%s", failure)
        return report

    def report(self, results: list[list[Fields]], where: dict[str, Any]) -> Report:
        """The report on each method's results."""
        scorer, link = self.scorer, self.scorer.link
        rows: dict[str, list[Any]] = {}
        batch_errors = {}
        for named, result in zip(self.methods, results, strict=True):
            own: Fields = {"method": named.name} | scorer.method_facts(named.method)
            for facts, fields in zip(self.facts, result, strict=True):
                if error := fields.pop("batch_error", None):
                    batch_errors[named.name] = f"{named.name} was run {link} by {link}, as its batch raised {error}"
                fields |= {end: np.array(fields[end]) for end in ("tx", "rx") if end in fields}
                rows.setdefault(named.name, []).append(scorer.row(**own, **facts, **fields))

        ao = scorer.paper_algorithm(self.methods)
        ao_rows = [] if ao is None else rows.get(ao, [])
        summary = {name: summarise(each, ao_rows, scorer.system.objective) for name, each in rows.items()}
        settings = {"seed": scorer.seed, "monte_carlo_samples": scorer.samples} | where
        if isinstance(scorer, RouteScorer):
            settings |= {"max_move": scorer.max_move, "movable": scorer.movable, "ao": ao}
        all_rows, cautions = [row for each in rows.values() for row in each], [*self.cautions, *batch_errors.values()]
        return Report(scorer.system, self.links, all_rows, summary, settings, cautions, self.left_out, self.motors)


def run_comparisons(
    comparisons: Collection[Comparison],
    jobs: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> list[Report]:
    """Run them as one piece of work, so that no worker waits for the end of one."""
    tasks = [Task(named, each.scorer, each.scored) for each in comparisons for named in each.methods]
    results, where = iter(run_stored(tasks, jobs, scheduler, store, progress)), {"jobs": jobs, "scheduler": scheduler}
    return [each.report([next(results) for _ in each.methods], where) for each in comparisons]
