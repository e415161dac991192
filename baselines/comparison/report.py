"""What a comparison found, and its printed and saved forms."""

import dataclasses
import math
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from baselines.comparison import columns
from baselines.comparison.columns import FORESIGHT_MARK, Columns
from baselines.comparison.rows import LeftOut, Row, Summary
from baselines.comparison.tables import csv_file, csv_table, latex_table, latex_text, printable, text_table
from baselines.runs.store import json_document, versions
from ma_env.atomic import write_atomically
from ma_env.model.route import Motors
from ma_env.model.system import System

FORMAT = 1
FILES = ("summary.csv", "rows.csv", "report.json")
FAILURES_SHOWN = 10  # for each method, in messages; the rows hold them all
UNITS = {
    "ee": "EE in bit/s/Hz/W",
    "rate": "The objective is the rate, in bit/s/Hz, and gains follow it. EE in bit/s/Hz/W",
}
FORESIGHT_NOTE = f"{FORESIGHT_MARK} Given the whole route: it knows the future, as no real controller does."
_MOTION = {
    "watts": "{:g} W an axis",
    "speed_m_s": "{:g} m/s",
    "frequency_ghz": "at a carrier of {:g} GHz",
    "movable": "moving {}",
    "max_move": "up to {:g} wavelengths a slot",
}


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of `baselines.compare`. Printing it gives the table.

    Attributes:
        system, channels: What the methods ran on. After a comparison on routes, `channels` holds the routes.
        rows: One for each method and channel: method by method, and within each in the channels' order.
        summary: One for each method, by name.
        settings: The seed, the Monte Carlo samples, and where the work ran. On routes also `max_move`, `movable`,
            and under `ao` the controller that `gain_over_ao` refers to.
        warnings: What a reader of the numbers must know, such as a policy being scored on its training links.
        left_out: The channels that cannot be evaluated. They have no rows.
        motors: The motors of a comparison on routes.
    """

    system: System
    channels: list[Any]
    rows: list[Row]
    summary: dict[str, Summary]
    settings: dict[str, Any]
    warnings: list[str]
    left_out: Sequence[LeftOut] = ()
    motors: Motors | None = None

    @property
    def failures(self) -> list[Row]:
        """The rows on which a method raised or returned no feasible layout."""
        return [row for row in self.rows if row.error is not None]

    @property
    def _link(self) -> str:
        return "channel" if self.motors is None else "route"

    @property
    def _count(self) -> str:
        count = len(self.channels) - len(self.left_out)
        return f"{count} {self._link}{'s' * (count > 1)}"

    def describe_failures(self) -> list[str]:
        """One line for each of a method's first failures, with the method, the channel and the cause."""
        lines = []
        for name in self.summary:
            failures = [row for row in self.failures if row.method == name]
            lines += [row.describe_failure(f"{self._link} ") for row in failures[:FAILURES_SHOWN]]
            if (more := len(failures) - FAILURES_SHOWN) > 0:
                lines.append(f"{name} failed on {more} more {self._link}s, which the rows name")
        return [printable(line) for line in lines]

    def table(self, width: int | None = None) -> str:
        """The summary as plain text, with notes. A name that would push it past `width` gets a line of its own."""
        return summary_text(self._labels(), list(self.summary.values()), self.system.objective, self._notes(), width)

    def __repr__(self) -> str:
        return self.table()

    def to_latex(self) -> str:
        """The summary as a LaTeX `tabular` that needs no package, with the notes as comments."""
        return summary_latex(self._labels(), list(self.summary.values()), self.system.objective, self._notes())

    def to_csv(self) -> str:
        """The summary, one line for each method. Gains and shares are fractions."""
        records = [summary.record() | self._motor_columns() for summary in self.summary.values()]
        return csv_table(list(records[0]), (list(record.values()) for record in records))

    def to_json(self) -> str:
        """Everything: the settings, the versions, the summary and the rows."""
        return json_document(self._document())

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write summary.csv, rows.csv and report.json. Files that exist are refused unless `overwrite`."""
        rows = csv_table(_ROW_COLUMNS, ([getattr(row, name) for name in _ROW_COLUMNS] for row in self.rows))
        contents = csv_file(self.to_csv()), csv_file(rows), self.to_json() + "\n"
        save_files(folder, dict(zip(FILES, contents, strict=True)), overwrite)

    def _document(self, positions: bool = True) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "system": self.system,
            "settings": self.settings,
            "versions": versions(),
            "warnings": self.warnings,
            "summary": [summary.record() for summary in self.summary.values()],
            "rows": self.rows if positions else [{key: getattr(row, key) for key in _ROW_COLUMNS} for row in self.rows],
            "left_out": list(self.left_out),
            "motors": self.motors and {name: json_number(value) for name, value in vars(self.motors).items()},
        }

    def _motor_columns(self) -> dict[str, float]:
        return {f"motor_{name}": value for name, value in vars(self.motors).items()} if self.motors else {}

    def _labels(self) -> Columns:
        return {"method": [columns.label(summary) for summary in self.summary.values()]}

    def _notes(self) -> list[str]:
        return self._legend() + self._remarks() + [f"Warning: {warning}" for warning in self.warnings]

    def _legend(self, swept: Iterable[str] = ()) -> list[str]:
        """How to read the table. The settings named in `swept` differ from row to row, and are not stated."""
        summaries = self.summary.values()
        notes = [
            f"{UNITS[self.system.objective]} on {self._count}. ± gives the paired 95% interval.",
            f"Evaluations and time are for one {self._link}; time is taken after a warm-up.",
        ]
        if any(summary.final_ee is not None for summary in summaries):
            notes.append("A policy's mean is that of its episodes' best layouts; final is that of their last.")
        notes += self._conditions(swept)
        if self.motors:
            notes.append("The distance is that of all motors together on one route, in wavelengths.")
            if self.settings["ao"] not in (None, "ao"):
                notes.append(f"The gain over AO is that over {self.settings['ao']}.")
            if any(summary.share_of_best_known for summary in summaries):
                notes.append("The best known EE was found with knowledge of the future.")
        if batched := [summary.method for summary in summaries if summary.batched]:
            notes.append(f"Timed in batches{'' if self.motors else ', through solve_many'}: {', '.join(batched)}.")
        if self.settings["jobs"] != 1 or self.settings["scheduler"]:
            notes.append("The work ran in parallel, which can lengthen each call.")
        if samples := self.settings["monte_carlo_samples"]:
            notes.append(f"Monte Carlo takes {samples:,} draws of each channel, the same for all methods.")
        return notes

    def _conditions(self, swept: Iterable[str] = ()) -> list[str]:
        """What stands under every table and figure of routes: the motors, the carrier, and who saw the future."""
        if self.motors is None:
            return []
        values = vars(self.motors) | self.settings
        values["movable"] = "both ends" if values["movable"] == "both" else f"{values['movable']} only"
        parts = [form.format(values[name]) for name, form in _MOTION.items() if name not in swept]
        return [f"Motors: {', '.join(parts)}."] + [FORESIGHT_NOTE] * any(s.foresight for s in self.summary.values())

    def _remarks(self) -> list[str]:
        """What befell this run."""
        summaries, notes = self.summary.values(), []
        if resumed := [f"{s.method} {s.resumed}/{s.channels}" for s in summaries if s.resumed]:
            notes.append(f"* Resumed, with the times of an earlier run: {', '.join(resumed)}.")
        for s in (summary for summary in summaries if summary.failed):
            notes.append(f"{s.method} failed on {s.failed} of {s.channels} {self._link}s, so it has no mean.")
        return notes + self.describe_failures()


_ROW_COLUMNS = [column.name for column in dataclasses.fields(Row) if column.name not in ("tx", "rx")]


def summary_text(labels: Columns, summaries: list[Summary], objective: str, notes: list[str], width: int | None) -> str:
    """Summaries as text tables whose first columns are `labels`, with the notes beneath."""

    def table(part: Columns, width: int | None = width) -> str:
        return text_table([*labels, *part], zip(*labels.values(), *part.values(), strict=True), width=width)

    results, costs = columns.result_columns(summaries, objective), columns.cost_columns(summaries)
    parts = [results | costs]
    # On routes there are more columns than a terminal holds.
    if width and any(s.distance is not None for s in summaries) and table(parts[0], None).index("\n") > width:
        parts = [results, costs]
    tables = [table(part) for part in (*parts, columns.monte_carlo_columns(summaries)) if part]
    lines = (textwrap.fill(printable(note), min(width or 80, 80), break_long_words=False) for note in notes)
    return "\n\n".join([*tables, "\n".join(lines)])


def summary_latex(labels: Columns, summaries: list[Summary], objective: str, notes: list[str]) -> str:
    """The same as one LaTeX table. What no reader may miss is printed under it, and the other notes are comments."""
    cells = labels | columns.result_columns(summaries, objective) | columns.cost_columns(summaries)
    cells |= columns.monte_carlo_columns(summaries)
    printed = [note for note in notes if note.startswith((FORESIGHT_MARK, "Motors: "))]
    table = latex_table(list(cells), zip(*cells.values(), strict=True), printed)
    return "\n".join([table, *(f"% {latex_text(printable(note))}" for note in notes if note not in printed)])


def json_number(value: Any) -> Any:
    """JSON has no infinity, so that is written as text."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def save_files(folder: str | os.PathLike[str], contents: Mapping[str, str | bytes], overwrite: bool) -> None:
    """Write files by name. If any exists already, none is written, unless `overwrite`."""
    for path in (Path(folder, name) for name in contents):
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists already: choose another folder, or pass overwrite=True")
    for name, content in contents.items():
        write_atomically(Path(folder, name), content)
