"""What a comparison found: a row for each method and channel, a summary of each method, and their printed forms."""

import dataclasses
import math
import os
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from baselines.comparison.statistics import Interval, gain_interval
from baselines.comparison.tables import csv_table, printable, text_table
from baselines.runs.store import json_document, versions
from ma_env.atomic import write_atomically
from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.system import System

FORMAT = 1
FILES = ("summary.csv", "rows.csv", "report.json")
FAILURES_SHOWN = 10  # for each method, in messages; the rows hold them all


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """One method on one channel. If the method failed there, `error` says how, and the scores are None.

    Attributes:
        method: The method's name.
        index: The channel's place among the report's channels.
        channel: The channel's name.
        ee, rate, transmit_power: At the layout's optimal covariance, in bit/s/Hz/W, bit/s/Hz and W.
        upa_ee: The EE of the planar arrays on this channel.
        best_known: The best EE known, for the default system on the test set.
        monte_carlo_ee, monte_carlo_error: The sampled EE and its standard error, if they were asked for.
        evaluations: The method's own count, if it gives one.
        seconds: The time of the call after a warm-up, or this channel's share of it if `batched`.
        batched: Whether the answer came through `solve_many`.
        resumed: Whether the row, with its time, comes from an earlier run's store.
        tx, rx: (N, 2) and (M, 2) positions, in wavelengths.
    """

    method: str
    index: int
    channel: str
    ee: float | None = None
    rate: float | None = None
    transmit_power: float | None = None
    upa_ee: float
    best_known: float | None = None
    monte_carlo_ee: float | None = None
    monte_carlo_error: float | None = None
    evaluations: int | None = None
    seconds: float | None = None
    batched: bool = False
    resumed: bool = False
    error: str | None = None
    tx: Array | None = field(default=None, repr=False)
    rx: Array | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One method over all channels. After any failure its means are None: a mean of the rest would flatter it.

    Attributes:
        method: The method's name.
        channels, failed: How many channels there are, and on how many it failed.
        mean_ee: In bit/s/Hz/W.
        gain_over_upa, gain_over_ao: The ratio of mean EEs less 1, with its paired 95% interval. The second needs
            "ao", with its default options, among the methods.
        share_of_best_known: The mean EE over the mean best known EE, if every channel has one.
        monte_carlo_ee, monte_carlo_error: The mean sampled EE, and the standard error that sampling leaves in it.
        evaluations, seconds: The means for one channel.
        batched: Whether all times were taken through `solve_many`.
        resumed: The rows, and so the times, that come from an earlier run.
    """

    method: str
    channels: int
    failed: int
    mean_ee: float | None = None
    gain_over_upa: Interval | None = None
    gain_over_ao: Interval | None = None
    share_of_best_known: float | None = None
    monte_carlo_ee: float | None = None
    monte_carlo_error: float | None = None
    evaluations: float | None = None
    seconds: float | None = None
    batched: bool = False
    resumed: int = 0


def summarise(rows: list[Row], ao: str | None) -> dict[str, Summary]:
    """Summarise each method's rows. `ao` names the method that is the paper's algorithm."""
    names = dict.fromkeys(row.method for row in rows)
    ao_ee = _column([row for row in rows if row.method == ao], "ee")
    return {name: _summary([row for row in rows if row.method == name], ao_ee) for name in names}


def _summary(rows: list[Row], ao_ee: Array | None) -> Summary:
    counts = Summary(
        method=rows[0].method,
        channels=len(rows),
        failed=sum(row.error is not None for row in rows),
        batched=all(row.batched for row in rows),
        resumed=sum(row.resumed for row in rows),
    )
    ee = _column(rows, "ee")
    if ee is None:
        return counts
    best, errors = _mean(rows, "best_known"), _column(rows, "monte_carlo_error")
    return dataclasses.replace(
        counts,
        mean_ee=float(ee.mean()),
        gain_over_upa=gain_interval(ee, [row.upa_ee for row in rows]),
        gain_over_ao=None if ao_ee is None else gain_interval(ee, ao_ee),
        share_of_best_known=None if best is None else float(ee.mean() / best),
        monte_carlo_ee=_mean(rows, "monte_carlo_ee"),
        monte_carlo_error=None if errors is None else math.hypot(*errors) / len(rows),
        evaluations=_mean(rows, "evaluations"),
        seconds=_mean(rows, "seconds"),
    )


def _column(rows: list[Row], name: str) -> Array | None:
    """One field of all rows, or None unless every row has it."""
    values = [getattr(row, name) for row in rows]
    return None if not values or None in values else np.array(values, dtype=float)


def _mean(rows: list[Row], name: str) -> float | None:
    values = _column(rows, name)
    return None if values is None else float(values.mean())


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """The result of `baselines.compare`. Printing it gives the table.

    Attributes:
        system, channels: What the methods ran on.
        rows: One for each method and channel: method by method, and within each in the channels' order.
        summary: One for each method, by name.
        settings: The seed, the Monte Carlo samples, and where the work ran.
        warnings: What a reader of the numbers must know, such as a policy being scored on its training links.
    """

    system: System
    channels: list[Channel]
    rows: list[Row]
    summary: dict[str, Summary]
    settings: dict[str, Any]
    warnings: list[str]

    @property
    def failures(self) -> list[Row]:
        """The rows on which a method raised or returned no feasible layout."""
        return [row for row in self.rows if row.error is not None]

    def describe_failures(self) -> list[str]:
        """One line for each of a method's first failures, with the method, the channel and the cause."""
        lines = []
        for name in self.summary:
            failures = [row for row in self.failures if row.method == name]
            lines += [f"{name} failed on channel {row.channel!r}: it {row.error}" for row in failures[:FAILURES_SHOWN]]
            if len(failures) > FAILURES_SHOWN:
                lines.append(f"{name} failed on {len(failures) - FAILURES_SHOWN} more channels, which the rows name")
        return [printable(line) for line in lines]

    def table(self, width: int | None = None) -> str:
        """The summary as plain text, with notes. A name that would push it past `width` gets a line of its own."""
        parts = [self._main_table(width)]
        if self.settings["monte_carlo_samples"]:
            parts.append(self._monte_carlo_table(width))
        notes = (textwrap.fill(printable(note), min(width or 80, 80), break_long_words=False) for note in self._notes())
        return "\n\n".join([*parts, "\n".join(notes)])

    def __repr__(self) -> str:
        return self.table()

    def to_csv(self) -> str:
        """The summary, one line for each method. Gains and shares are fractions."""
        records = [_flat(summary) for summary in self.summary.values()]
        return csv_table(list(records[0]), (list(record.values()) for record in records))

    def to_json(self) -> str:
        """Everything: the settings, the versions, the summary and the rows."""
        document = {
            "format": FORMAT,
            "system": self.system,
            "settings": self.settings,
            "versions": versions(),
            "warnings": self.warnings,
            "summary": [_flat(summary) for summary in self.summary.values()],
            "rows": self.rows,
        }
        return json_document(document)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write summary.csv, rows.csv and report.json. Files that exist are refused unless `overwrite`."""
        paths = [Path(folder) / name for name in FILES]
        for path in paths:
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} exists already: choose another folder, or pass overwrite=True")
        header = [column.name for column in dataclasses.fields(Row) if column.name not in ("tx", "rx")]
        rows = csv_table(header, ([getattr(row, name) for name in header] for row in self.rows))
        for path, text in zip(paths, (self.to_csv(), rows, self.to_json() + "\n"), strict=True):
            write_atomically(path, text)

    def _main_table(self, width: int | None) -> str:
        columns = {
            "method": lambda s: printable(s.method),
            "mean\nEE": lambda s: "failed" if s.failed else f"{s.mean_ee:#.4g}",
            "gain over\nUPA, %": lambda s: _gain(s.gain_over_upa),
            "gain over\nAO, %": lambda s: _gain(s.gain_over_ao),
            "% of best\nknown": lambda s: _number(s.share_of_best_known, "{:.1f}", scale=100),
            "evals": lambda s: _number(s.evaluations, "{:.0f}"),
            "time,\nms": lambda s: _milliseconds(s.seconds) + "*" * bool(s.resumed and not s.failed),
        }
        summaries = self.summary.values()
        if all(summary.gain_over_ao is None for summary in summaries):
            del columns["gain over\nAO, %"]
        if all(summary.share_of_best_known is None for summary in summaries):
            del columns["% of best\nknown"]
        return text_table(list(columns), ([cell(s) for cell in columns.values()] for s in summaries), width=width)

    def _monte_carlo_table(self, width: int | None) -> str:
        rows = [
            [
                printable(s.method),
                _number(s.monte_carlo_ee, "{:#.4g}"),
                _number(s.monte_carlo_error, "{:.1e}"),
                f"{100 * (s.monte_carlo_ee / s.mean_ee - 1):+.2f}" if s.monte_carlo_ee and s.mean_ee else "-",
            ]
            for s in self.summary.values()
        ]
        return text_table(
            ["method", "Monte Carlo\nEE", "standard\nerror", "against the\nmean EE, %"], rows, width=width
        )

    def _notes(self) -> list[str]:
        summaries, count = self.summary.values(), len(self.channels)
        notes = [
            f"EE in bit/s/Hz/W on {count} channel{'s' * (count > 1)}. ± gives the paired 95% interval.",
            "Evaluations and time are for one channel; time is taken after a warm-up.",
        ]
        if batched := [summary.method for summary in summaries if summary.batched]:
            notes.append(f"Timed in batches, through solve_many: {', '.join(batched)}.")
        if self.settings["jobs"] != 1 or self.settings["scheduler"]:
            notes.append("The work ran in parallel, which can lengthen each call.")
        if resumed := [f"{s.method} {s.resumed}/{count}" for s in summaries if s.resumed]:
            notes.append(f"* Resumed, with the times of an earlier run: {', '.join(resumed)}.")
        if samples := self.settings["monte_carlo_samples"]:
            notes.append(f"Monte Carlo takes {samples:,} draws of each channel, the same for all methods.")
        notes += [
            f"{s.method} failed on {s.failed} of {count} channels, so it has no mean." for s in summaries if s.failed
        ]
        return notes + self.describe_failures() + [f"Warning: {warning}" for warning in self.warnings]


def _flat(summary: Summary) -> dict[str, Any]:
    """The summary with each interval as three numbers, and None for one that does not exist."""
    record: dict[str, Any] = {}
    for name, value in vars(summary).items():
        if name.startswith("gain_"):
            numbers = [None if math.isnan(number) else number for number in value or [math.nan] * 3]
            record |= dict(zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True))
        else:
            record[name] = value
    return record


def _number(value: float | None, form: str, scale: float = 1) -> str:
    return "-" if value is None else form.format(value * scale)


def _gain(gain: Interval | None) -> str:
    if gain is None:
        return "-"
    half = gain.high - gain.value
    return f"{100 * gain.value:+.1f}" + ("" if math.isnan(half) else f" ± {100 * half:.1f}")


def _milliseconds(seconds: float | None) -> str:
    return _number(seconds, "{:.0f}" if seconds and seconds >= 0.09995 else "{:#.3g}", scale=1000)
