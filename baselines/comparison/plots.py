"""Figures for a journal: their style, their files, and the figure of a sweep."""

import io
import itertools
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from baselines.comparison.columns import label
from baselines.comparison.report import Report
from baselines.comparison.statistics import Interval, mean_interval
from ma_env.rendering.fonts import legible

COLUMN_INCHES = 3.5  # of an IEEE journal
FONTS = ["STIXGeneral", "DejaVu Sans"]
STYLE = {
    "font.family": FONTS,
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
}
# The darker of Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes do so in print.
COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#777777")
MARKERS = "so^Dv<>PXhp"
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
MEANS = {"ee": "Mean EE (bit/s/Hz/W)", "rate": "Mean rate (bit/s/Hz)"}
GAIN = "Gain over UPA (%)"
AXES = {
    "n_tx": "Transmit antennas $N$",
    "n_rx": "Receive antennas $M$",
    "n_rx+n_tx": "Antennas $N = M$",
    "region": r"Side of the region $X$ ($\lambda$)",
    "min_spacing": r"Least spacing ($\lambda$)",
    "p_max_dbm": r"Maximum transmit power $P_\mathrm{max}$ (dBm)",
    "p_circuit_dbm": r"Circuit power $P_\mathrm{c}$ (dBm)",
    "p_static_dbm": r"Static power $P_\mathrm{s}$ (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "amplifier_factor": r"Amplifier factor $\omega$ (W/W)",
    "watts": "Power of a motor (W)",
    "speed_m_s": "Speed of a motor (m/s)",
    "frequency_ghz": "Carrier (GHz)",
    "max_move": r"Longest move in a slot ($\lambda$)",
    "paths": "Paths $L$",
    "k_factor": r"Rician factor $K_\mathrm{r}$",
    "walk_m_s": "Speed of the user (m/s)",
}
UNITS = {"_m_s": "m/s", "_dbm": "dBm", "_db": "dB", "_deg": "°", "_m": "m", "_s": "s"}  # by the ending of other names
WIDE_RANGE = 30  # from this ratio of values on, the axis is logarithmic
MAX_TICKS = 8


def png_and_pdf(draw: Callable[[], Figure], dpi: int = 200) -> tuple[bytes, bytes]:
    """The files of the figure that `draw` makes in our style. The same figure gives the same bytes."""
    with style.context(["default", STYLE]):
        figure, png, pdf = draw(), io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png", dpi=dpi)
        figure.savefig(pdf, format="pdf", dpi=dpi, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


@style.context(["default", STYLE, {"font.size": 8}])
def sweep_figure(over: str, values: Sequence[Any], reports: Mapping[Any, Report], notes: Sequence[str]) -> Figure:
    """The mean above the paired gain, with a line for each method. A value without a report leaves a gap."""
    first = next(iter(reports.values()))
    objective = "rate" if all(report.system.objective == "rate" for report in reports.values()) else "ee"
    labels, family = _legible(map(label, first.summary.values()))
    names = [textwrap.fill(name, 55) for name in labels]
    legend_columns = max(1, min(len(names), 62 // (max(map(len, names)) + 8)))
    footnote = "\n".join(textwrap.fill(note, 76) for note in notes)
    extra_lines = (len(names) + "".join(names).count("\n")) / legend_columns + footnote.count("\n")
    figure = Figure(figsize=(COLUMN_INCHES, 3.9 + 0.14 * extra_lines), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    places = _x_axis(lower, over, values)

    looks = zip(*map(itertools.cycle, (COLOURS, MARKERS, DASHES)), strict=False)
    for method, (colour, marker, dashes) in zip(first.summary, looks, strict=False):
        points = np.array([_intervals(reports.get(value), method, objective) for value in places])
        for axes, (middle, low, high) in zip((upper, lower), points.transpose(1, 2, 0), strict=True):
            x = list(places.values())
            axes.errorbar(
                x, middle, [middle - low, high - middle], fmt="none", ecolor=colour, lw=0.5, capsize=1.5, mew=0.5
            )
            axes.plot(x, middle, color=colour, marker=marker, ls=dashes, lw=1, mfc="white", mew=0.8, zorder=3)
    lower.update_datalim([(x, 0) for x in places.values()], updatey=False)  # a gap at either end shows too
    upper.set_ylabel(MEANS[objective])
    lower.set_ylabel(GAIN)
    lines = [line for line in upper.lines if line.get_zorder() == 3]
    legend = figure.legend(lines, ["-"] * len(lines), loc="outside upper center", ncols=legend_columns, handlelength=3)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, family=family, parse_math=False)  # so that neither "$" nor a leading "_" means anything
    figure.supxlabel(footnote, x=0.02, ha="left", fontsize=7, parse_math=False)
    figure.align_ylabels()
    return figure


def _legible(names: Iterable[str]) -> tuple[Sequence[str], list[str]]:
    """Users' names as the installed fonts can show them, and those fonts, after ours."""
    texts, fonts = zip(*map(legible, names), strict=True)
    return texts, list(dict.fromkeys(itertools.chain(FONTS, *fonts)))


def _intervals(report: Report | None, method: str, objective: str) -> list[Any]:
    """A method's mean, and its gain in percent, each with its interval's ends."""
    gain = report and report.summary[method].gain_over_upa
    if report is None or gain is None:
        return [Interval(math.nan, math.nan, math.nan)] * 2
    return [
        mean_interval([getattr(row, objective) for row in report.rows if row.method == method]),
        100 * np.array(gain),
    ]


def _x_axis(axes: Axes, over: str, values: Sequence[Any]) -> dict[Any, float]:
    """Label and scale the axis. Returns each value's place on it, from left to right."""
    unit = next((unit for ending, unit in UNITS.items() if over.endswith(ending)), None)
    axes.set_xlabel(AXES.get("+".join(sorted(over.split("+"))), over.replace("+", " = ") + f" ({unit})" * bool(unit)))
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        labels, family = _legible(map(str, values))
        axes.set_xticks(range(len(values)), labels, family=family, parse_math=False)
        return {value: place for place, value in enumerate(values)}

    positive = sorted(value for value in values if value > 0)
    if min(values) >= 0 and positive and positive[-1] >= WIDE_RANGE * positive[0] and unit not in ("dB", "dBm"):
        if 0 in values:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.5)
        else:
            axes.set_xscale("log")
        ticks = sorted(values)[:: math.ceil(len(values) / MAX_TICKS)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(
            MaxNLocator(MAX_TICKS, integer=all(type(value) is int for value in values), steps=[1, 2, 5, 10])
        )
    return {value: value for value in sorted(values)}
