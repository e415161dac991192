"""The columns in which summaries are printed."""

import math
from collections.abc import Callable, Collection

from baselines.comparison.rows import Summary
from baselines.comparison.statistics import Interval
from baselines.comparison.tables import printable

FORESIGHT_MARK = "†"
NONE = "-"

Columns = dict[str, list[str]]  # the cells under each heading


def label(summary: Summary) -> str:
    """A method's name, marked if it saw the future."""
    return printable(summary.method) + f" {FORESIGHT_MARK}" * summary.foresight


def result_columns(summaries: Collection[Summary], objective: str) -> Columns:
    """What the methods achieved."""
    by_rate = objective == "rate"
    return _filled(
        summaries,
        {
            "mean\nrate": lambda s: _mean(s, s.mean_rate) if by_rate else NONE,
            "final\nrate": lambda s: _number(s.final_rate if by_rate else None, "#.4g"),
            "mean\nEE": lambda s: _mean(s, s.mean_ee),
            "final\nEE": lambda s: _number(None if by_rate else s.final_ee, "#.4g"),
            "gain over\nUPA, %": lambda s: _gain(s.gain_over_upa),
            "gain over\nAO, %": lambda s: _gain(s.gain_over_ao),
            "% of best\nknown": lambda s: _number(s.share_of_best_known, ".1f", scale=100),
        },
    )


def cost_columns(summaries: Collection[Summary]) -> Columns:
    """What it took them."""
    return _filled(
        summaries,
        {
            "distance\nmoved": lambda s: _number(s.distance, ".1f"),
            "motors, %\nof energy": lambda s: _number(s.motor_share, ".2f", scale=100),
            "evals": lambda s: _number(s.evaluations, ".0f"),
            "time,\nms": lambda s: _milliseconds(s.seconds) + "*" * bool(s.resumed and not s.failed),
        },
    )


def monte_carlo_columns(summaries: Collection[Summary]) -> Columns:
    """The sampled scores, if there are any."""
    return _filled(
        summaries,
        {
            "Monte Carlo\nEE": lambda s: _number(s.monte_carlo_ee, "#.4g"),
            "standard\nerror": lambda s: _number(s.monte_carlo_error, ".1e"),
            "against the\nmean EE, %": lambda s: (
                f"{100 * (s.monte_carlo_ee / s.mean_ee - 1):+.2f}" if s.monte_carlo_ee and s.mean_ee else NONE
            ),
        },
    )


def _filled(summaries: Collection[Summary], cells: dict[str, Callable[[Summary], str]]) -> Columns:
    """The columns in which some method has a value."""
    columns = {heading: [cell(summary) for summary in summaries] for heading, cell in cells.items()}
    return {heading: column for heading, column in columns.items() if set(column) != {NONE}}


def _mean(summary: Summary, value: float | None) -> str:
    return "failed" if summary.failed else _number(value, "#.4g")


def _number(value: float | None, form: str, scale: float = 1) -> str:
    return NONE if value is None else format(value * scale, form)


def _gain(gain: Interval | None) -> str:
    if gain is None or math.isnan(gain.value):
        return NONE
    half = gain.high - gain.value
    return f"{100 * gain.value:+z.1f}" + ("" if math.isnan(half) else f" ± {100 * half:.1f}")


def _milliseconds(seconds: float | None) -> str:
    return _number(seconds, ".0f" if seconds and seconds >= 0.09995 else "#.3g", scale=1000)
