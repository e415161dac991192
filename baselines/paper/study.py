"""What `ma-env reproduce` measures: the plan, and the rows of data behind each of its six figures."""

import dataclasses
import os
import platform
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from baselines.comparison.report import Report
from baselines.comparison.runner import compare
from baselines.comparison.statistics import Interval, gain_interval, mean_interval
from baselines.paper.trials import Scores, Trial, run_trials
from baselines.placement.methods import METHODS, method
from baselines.runs import user_code
from baselines.runs.parallel import check_workers
from baselines.runs.store import library_fingerprint, to_json, versions
from ma_env import RicianChannels, System, checks, load_channels

FORMAT = 1
FIGURES = {1: "power", 2: "region", 3: "convergence", 4: "accuracy", 5: "time", 6: "angle-errors"}

PAPER_METHODS = ("ao", "tma", "rma", "upa")
SWEPT_METHODS = ("search", "discrete", *PAPER_METHODS)
SAMPLED_METHODS = ("search", "upa")
MISLED_METHODS = ("search", "ao", "sparse", "upa")
ROLLOUTS = 16
# With the evaluations of one episode of a policy, 21, and of all its rollouts, 336.
YARDSTICKS = ("gradient:budget=21", "gradient:budget=336", "search:rounds=1:population=8")

Row = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The sizes and axes of a study. The defaults are the full one.

    Attributes:
        links: Draws of the paper's scenario for each point. All points and methods get the same draws.
        test_links: Channels of the test set for figure 5.
        seed: Seeds the draws, the methods, the angles' errors and Monte Carlo.
        samples: Monte Carlo draws of each channel.
        p_max_dbm, regions: The axes of figures 1 and 2.
        antennas, paths, k_factors: The axes of figure 4.
        errors_deg: The axis of figure 6.
    """

    links: int = 100
    test_links: int = 200
    seed: int = 0
    samples: int = 2000
    p_max_dbm: tuple[float, ...] = (20, 25, 30, 32, 35, 40)
    regions: tuple[float, ...] = (0.6, 1.0, 1.4, 1.8, 2.2, 3.0)
    antennas: tuple[int, ...] = (1, 2, 4, 6, 8)
    paths: tuple[int, ...] = (2, 3, 5, 10, 20)
    k_factors: tuple[float, ...] = (0, 1, 3, 10, 30)
    errors_deg: tuple[float, ...] = (0, 2, 5, 10)

    def __post_init__(self) -> None:
        for name in ("links", "test_links"):  # an interval needs two
            checks.whole_number(name, getattr(self, name), low=2, high=100_000)


QUICK = Plan(links=12, test_links=24)


class Study:
    """Runs the work for some figures at once, and then gives their data.

    Args:
        plan: The sizes and axes.
        figures: Numbers from FIGURES.
        policies: Learned methods by name, for figures 5 and 6. Figure 6 takes the first.
        jobs, scheduler, store, progress: As for `baselines.compare`. None of them changes any number but a time.
    """

    def __init__(
        self,
        plan: Plan,
        figures: Iterable[int] = tuple(FIGURES),
        policies: Mapping[str, Any] | None = None,
        *,
        jobs: int = 1,
        scheduler: str | None = None,
        store: str | os.PathLike[str] | None = None,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        check_workers(jobs, scheduler)
        self.plan, self.policies, self._where = plan, dict(policies or {}), {"jobs": jobs, "scheduler": scheduler}
        self.figures = sorted({checks.one_of("a figure", figure, FIGURES) for figure in figures})
        trials = [trial for figure in self.figures for _, trial in self._points(figure)]
        timed = {name: name for name in (*METHODS, *YARDSTICKS)} | self.policies if 5 in self.figures else {}
        test_set = load_channels("benchmark", plan.test_links) if timed else []
        untimed_rows, timed_rows = plan.links * len(set(trials)), len(timed) * len(test_set)

        def report_from(offset: int) -> Callable[[int, int], None]:
            return lambda done, _: progress(offset + done, untimed_rows + timed_rows)

        self.scores: dict[Trial, Scores] = run_trials(
            trials, plan.links, plan.seed, self.policies, jobs, scheduler, store, report_from(0)
        )
        self.report: Report | None = None
        if timed:
            self.report = compare(
                timed,
                System(),
                test_set,
                seed=plan.seed,
                jobs=jobs,
                scheduler=scheduler,
                store=store,
                progress=report_from(untimed_rows),
            )
            if self.report.failures:
                raise ValueError(self.report.describe_failures()[0])

    def _points(self, figure: int) -> list[tuple[Row, Trial]]:
        """A figure's trials, each with the columns that say where it lies."""
        plan = self.plan
        if figure in (1, 2):
            axis, values = ("p_max_dbm", plan.p_max_dbm) if figure == 1 else ("region", plan.regions)
            systems = {value: System(**{axis: value}) for value in values}  # type: ignore[arg-type]
            return [({axis: x}, Trial(name, system)) for name in SWEPT_METHODS for x, system in systems.items()]
        if figure == 3:
            return [({}, Trial(name)) for name in PAPER_METHODS]
        if figure == 4:
            conditions = [
                *(("antennas", n, System(n_tx=n, n_rx=n), "paper") for n in plan.antennas),
                *(("paths", paths, System(), f"paper:paths={paths}") for paths in plan.paths),
                *(("k_factor", k, System(), f"paper:k_factor={k}") for k in plan.k_factors),
            ]
            return [
                ({"varied": varied, "value": value}, Trial(name, system, scenario, samples=plan.samples))
                for name in SAMPLED_METHODS
                for varied, value, system, scenario in conditions
            ]
        if figure == 6:
            names = [*list(self.policies)[:1], *MISLED_METHODS]
            return [({"error_deg": e}, Trial(name, error_deg=e)) for name in names for e in plan.errors_deg]
        return []

    def rows(self, figure: int) -> list[Row]:
        """The data of one figure. A column with _low and _high beside it has a 95% interval; gains are fractions."""
        checks.one_of("a figure", figure, self.figures)
        if figure == 5:
            return self._time_rows()
        rows = []
        for place, trial in self._points(figure):
            own, upa = self.scores[trial], self.scores[dataclasses.replace(trial, method="upa")]
            rows += [{"method": trial.method} | place | columns for columns in _measures(figure, own, upa)]
        return [row | {"channels": self.plan.links} for row in rows]

    def _time_rows(self) -> list[Row]:
        assert self.report is not None
        rows = []
        for name, summary in self.report.summary.items():
            own = [row for row in self.report.rows if row.method == name]
            ee, upa, seconds = ([getattr(row, key) for row in own] for key in ("ee", "upa_ee", "seconds"))
            rows.append(
                {"method": name}
                | _against_upa(ee, upa)
                | {"share_of_best_known": summary.share_of_best_known, "evaluations": summary.evaluations}
                | _columns("seconds", mean_interval(seconds))
                | {"batched": summary.batched, "channels": summary.channels}
            )
        return rows

    def record(self, figure: int) -> str:
        """JSON with the settings, versions and seed that made one figure."""
        names = dict.fromkeys(row["method"] for row in self.rows(figure))
        document = {
            "format": FORMAT,
            "figure": figure,
            "seed": self.plan.seed,
            "settings": {
                "plan": self.plan,
                "system": System(),
                "channels": "benchmark" if figure == 5 else {"paper": RicianChannels()},
                "methods": {name: method(name) for name in names if name not in self.policies},
                "policies": {name: _identity(self.policies[name]) for name in names if name in self.policies},
            },
            "versions": versions() | {"python": platform.python_version(), "source": library_fingerprint()},
        }
        if figure == 5:  # only its times depend on where it ran
            document["machine"] = {"platform": platform.platform(), "cores": os.cpu_count()} | self._where
        return to_json(document, indent=1) + "\n"


def _measures(figure: int, own: Scores, upa: Scores) -> list[Row]:
    """The measured columns of one trial: one row, or in figure 3 one for each iteration."""
    if figure == 3:
        return [{"iteration": number} | _against_upa(ee, upa["ee"]) for number, ee in enumerate(own["history"].T)]
    if figure == 4:
        return [
            _columns("ee", mean_interval(own["ee"]))
            | _columns("monte_carlo_ee", mean_interval(own["monte_carlo_ee"]))
            | _columns("relative_error", gain_interval(own["ee"], own["monte_carlo_ee"]))
        ]
    if figure == 6:
        corrected = _columns("gain_with_true_covariance", gain_interval(own["ee"], upa["ee"]))
        return [_against_upa(own["ee_as_planned"], upa["ee_as_planned"]) | corrected]
    return [_against_upa(own["ee"], upa["ee"])]


def _against_upa(ee: Any, upa_ee: Any) -> Row:
    return _columns("ee", mean_interval(ee)) | _columns("gain_over_upa", gain_interval(ee, upa_ee))


def _columns(name: str, interval: Interval) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))


def _identity(policy: Any) -> str:
    """The fingerprint of a policy's weights, or else a hash of all that it is."""
    return getattr(policy, "fingerprint", None) or user_code.fingerprint(policy)
