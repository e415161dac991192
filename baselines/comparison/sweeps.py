"""A comparison at each value of one setting, as a table and as a paper's figure."""

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from baselines.comparison import columns
from baselines.comparison.report import Report, json_number, save_files, summary_latex, summary_text
from baselines.comparison.rows import Summary
from baselines.comparison.runner import MAX_MOVE, Comparison, conditions, named_methods, run_comparisons
from baselines.comparison.sweep_points import parse_over, sweep_points
from baselines.comparison.tables import csv_file, csv_table, printable
from baselines.runs.parallel import check_workers
from baselines.runs.store import json_document, versions
from baselines.runs.stored_work import Progress
from ma_env.model.route import Motors
from ma_env.model.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
FILES = ("sweep.csv", "sweep.json", "sweep.png", "sweep.pdf")


def sweep(
    methods: Mapping[str, Any] | Iterable[str],
    system: System,
    channels: Any = None,
    *,
    over: str | Mapping[str, Iterable[Any]],
    links: int | None = None,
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
) -> "Sweep":
    """`compare` at each value of one setting, on the same channels or routes, or on draws from the same seed.

    A point that cannot be run, such as a region too small for the array, leaves a gap and a reason.

    Args:
        over: "region=1,2,3", or {"region": [1, 2, 3]}. The name is a field of `System` or `Motors`, `max_move` or
            `movable`, or an option of the scenario or file. "n_tx+n_rx" gives each value to both.
        links: How many channels or routes to take from the source, as in `ma_env.load_channels`.

    The other arguments are those of `compare`.
    """
    check_workers(jobs, scheduler)
    name, values = parse_over(over)
    scorer, loaded = conditions(system, channels, routes, links, motors, max_move, movable, seed, monte_carlo, samples)
    source = channels if routes is None else routes
    points = sweep_points(named_methods(methods, scorer), scorer, source, links, loaded, {name: values})
    planned = {value: point for value, point in points.items() if isinstance(point, Comparison)}
    errors = {value: point for value, point in points.items() if isinstance(point, str)}
    for caution in dict.fromkeys(caution for point in planned.values() for caution in point.cautions):
        warnings.warn(caution, stacklevel=2)

    reports = run_comparisons(planned.values(), jobs, scheduler, store, progress)
    result = Sweep(name, values, dict(zip(planned, reports, strict=True)), errors)
    for failure in result.describe_failures():
        logging.getLogger("ma_env").warning("%s", failure)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of `baselines.sweep`. Printing it gives the table.

    Attributes:
        over, values: The name of what was varied, and its values.
        reports: The comparison at each value that could be run.
        errors: The reason at each of the others.
    """

    over: str
    values: list[Any]
    reports: dict[Any, Report]
    errors: dict[Any, str]

    def describe_failures(self) -> list[str]:
        """One line for each point that could not be run, and for each method's first failures at the others."""
        lines = [(value, line) for value, report in self.reports.items() for line in report.describe_failures()]
        return [self._at(value, line) for value, line in [*self.errors.items(), *lines]]

    def table(self, width: int | None = None) -> str:
        """Every point's summary as plain text, with notes."""
        return summary_text(*self._printed(), width)

    def __repr__(self) -> str:
        return self.table()

    def to_latex(self) -> str:
        """The same as a LaTeX `tabular`."""
        return summary_latex(*self._printed())

    def to_csv(self) -> str:
        """A line for each value and method: the value under its own name, and then the columns of `Report.to_csv`."""
        records = self._records()
        return csv_table(list(records[0]), (list(record.values()) for record in records))

    def to_json(self) -> str:
        """The lines of `to_csv`, and each point's reason or its report, without the positions."""
        summary = [{name: json_number(cell) for name, cell in record.items()} for record in self._records()]
        points = [
            {"value": json_number(value), "error": self.errors.get(value)}
            | (self.reports[value]._document(positions=False) if value in self.reports else {})
            for value in self.values
        ]
        return json_document(
            {"format": FORMAT, "over": self.over, "versions": versions(), "summary": summary, "points": points}
        )

    def figure(self) -> "Figure":
        """Each method's mean above its gain over the planar arrays, with 95% intervals, one IEEE column wide."""
        from baselines.comparison.plots import sweep_figure

        first = self._first
        bars = f"Means over {first._count}. Bars: 95% intervals, paired for the gain."
        return sweep_figure(self.over, self.values, self.reports, [bars, *first._conditions(self.over.split("+"))])

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write sweep.csv, sweep.json, sweep.png and sweep.pdf. Files that exist are refused unless `overwrite`."""
        from baselines.comparison.plots import png_and_pdf

        contents = csv_file(self.to_csv()), self.to_json() + "\n", *png_and_pdf(self.figure, dpi=300)
        save_files(folder, dict(zip(FILES, contents, strict=True)), overwrite)

    @property
    def _first(self) -> Report:
        return next(iter(self.reports.values()))

    def _at(self, value: Any, text: str) -> str:
        return printable(f"At {self.over}={value}: {text}")

    def _summaries(self) -> list[tuple[Any, Summary]]:
        """Each value with each method's summary. At a point that could not be run, every method has failed."""
        pairs = []
        for value in self.values:
            for name, other in self._first.summary.items():
                gap = {"channels": other.channels, "failed": other.channels, "foresight": other.foresight}
                failed = Summary(method=name, error=self.errors.get(value), **gap)  # type: ignore[arg-type]
                pairs.append((value, self.reports[value].summary[name] if value in self.reports else failed))
        return pairs

    def _records(self) -> list[dict[str, Any]]:
        motors = {value: report._motor_columns() for value, report in self.reports.items()}
        no_motors = dict.fromkeys(self._first._motor_columns())
        return [{self.over: value} | s.record() | motors.get(value, no_motors) for value, s in self._summaries()]

    def _printed(self) -> tuple[columns.Columns, list[Summary], str, list[str]]:
        values, summaries = zip(*self._summaries(), strict=True)
        labels = {"method": list(map(columns.label, summaries)), self.over: [printable(str(x)) for x in values]}
        notes = [note for report in self.reports.values() for note in report._legend(swept=self.over.split("+"))]
        notes += [self._at(value, reason) for value, reason in self.errors.items()]
        notes += [self._at(value, note) for value, report in self.reports.items() for note in report._remarks()]
        notes += [f"Warning: {warning}" for report in self.reports.values() for warning in report.warnings]
        by_rate = any(report.system.objective == "rate" for report in self.reports.values())
        return labels, list(summaries), "rate" if by_rate else "ee", list(dict.fromkeys(notes))
