"""The picture of one episode. It uses matplotlib's objects alone, never pyplot."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from ma_env.checks import Array
from ma_env.model.channel import Channel
from ma_env.model.evaluation import evaluate, evaluate_batch
from ma_env.model.geometry import planar_layouts
from ma_env.model.system import System
from ma_env.rendering import OBJECTIVE_WORDS
from ma_env.rendering.fonts import legible
from ma_env.rendering.move_gains import MoveGains, move_gains

WIDTH, HEIGHT, DPI = 1120, 576, 100  # video codecs want multiples of 16
MAP_PIXELS = 330
PATHS_SHOWN = 500
NAME_LENGTH = 40
INK, FAINT, BLOCKED = "#1a1a1a", "#666666", "#d3d5da"
ANTENNA, PATH, LINE_OF_SIGHT = "#c4161c", "#1f5fa8", "#f2a900"
# A few flat colours read like contours, and keep a GIF small. Losses are pale, so that the eye goes to the gains.
LOSS_COLOURS = ("#dcc39a", "#e4cfab", "#ebdbbd", "#f2e6d0", "#f8f1e4")
GAIN_COLOURS = ("#cfeee2", "#9fdcc6", "#68c4a8", "#36a58b", "#148370")
MAP_COLOURS = ListedColormap([*LOSS_COLOURS, "white", *GAIN_COLOURS]).with_extremes(bad=BLOCKED)
GAIN_LIMITS = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 30, 50, 100)  # in %


class Sheet:
    """What the pictures of both tasks share: the two regions, their key, the paths' discs, a curve and the captions.

    Args:
        tx, rx: Where the antennas start.
        first: The map that fixes the colour scale.
        horizon: The last step on the curve's axis.
    """

    def __init__(self, system: System, tx: Array, rx: Array, first: MoveGains, horizon: int) -> None:
        self._system, self._horizon, self._words = system, horizon, OBJECTIVE_WORDS[system.objective]
        self.figure = Figure(figsize=(WIDTH / DPI, HEIGHT / DPI), dpi=DPI)
        self._canvas = FigureCanvasAgg(self.figure)

        scale = _colour_scale(first)
        self._tx = _Region(self._axes(62, 142, 340, 340), "Transmitter", system, tx, scale)
        self._rx = _Region(self._axes(432, 142, 340, 340), "Receiver", system, rx, scale)
        self._tx.axes.set_ylabel("y, wavelengths", labelpad=0)
        self._rx.axes.tick_params(labelleft=False)
        self._add_key(scale, first.exact)
        self._add_curve()
        self._leaving = _Paths(self._axes(812, 82, 138, 138), "Paths leaving")
        self._arriving = _Paths(self._axes(966, 82, 138, 138), "Paths arriving")
        self._sight = self._text(838, 72, "", size=9, color=FAINT, va="top")
        note = "● scattered, larger if stronger\nThe centre is straight ahead."
        self._text(838, 55, note, size=9, color=FAINT, va="top", linespacing=1.5)
        self._status = self._text(WIDTH - 20, 546, "", size=15, weight="bold", ha="right", color=ANTENNA)
        self._detail = self._text(WIDTH - 20, 522, "", ha="right", color=FAINT)
        self._changing = [*self._tx.layers, *self._rx.layers, self._status, self._detail]
        self._background: Any = None

    def _add_titles(self, title: str, kind: str, name: str) -> None:
        self._text(20, 546, title, size=15, weight="bold")
        name, fonts = legible(name if len(name) <= NAME_LENGTH else name[: NAME_LENGTH - 1] + "…")
        name = name[: 2 * NAME_LENGTH]
        self._text(20, 522, f"{kind} {name}" if name else "", family=fonts, color=FAINT, parse_math=False)

    def _show_gain(self, ratio: float) -> None:
        gain = round(100 * (ratio - 1), 1)
        self._status.set_text(f"{gain:+z.1f}% over fixed arrays" if gain >= 0 else f"{-gain}% below fixed arrays")

    def _show_paths(self, channel: Channel) -> None:
        scatter = channel.scatter_gain / channel.total_gain
        tx_shares, rx_shares = (scatter.sum(axis=0), scatter.sum(axis=1)) if scatter.ndim == 2 else (scatter, scatter)
        los_share = channel.los_gain / channel.total_gain
        self._leaving.update(channel.tx_directions, tx_shares, los_share)
        self._arriving.update(channel.rx_directions, rx_shares, los_share)
        self._sight.set_text(f"★ line of sight, {los_share:.0%} of the power" if los_share else "No line of sight")

    def _pixels(self) -> np.ndarray:
        """Text takes most of the time, so all but `_changing` is drawn only while there is no background."""
        if self._background is None:
            for artist in self._changing:
                artist.set_visible(False)
            self._canvas.draw()
            self._background = self._canvas.copy_from_bbox(self.figure.bbox)
            for artist in self._changing:
                artist.set_visible(True)
        self._canvas.restore_region(self._background)
        for artist in self._changing:
            self.figure.draw_artist(artist)
        return np.array(np.asarray(self._canvas.buffer_rgba())[..., :3])

    def _axes(self, left: int, bottom: int, width: int, height: int) -> Axes:
        """Axes at a place in pixels. A layout engine would let them jump between frames."""
        axes = self.figure.add_axes((left / WIDTH, bottom / HEIGHT, width / WIDTH, height / HEIGHT))
        axes.tick_params(labelsize=9, colors=FAINT)
        return axes

    def _text(self, x: int, y: int, text: str, **style: Any) -> Text:
        return self.figure.text(x / WIDTH, y / HEIGHT, text, **style)

    def _add_key(self, scale: BoundaryNorm, exact: bool) -> None:
        key = self.figure.colorbar(
            ScalarMappable(scale, MAP_COLOURS), self._axes(62, 56, 340, 14), orientation="horizontal"
        )
        limit = scale.boundaries[-1] / 1.1
        key.set_ticks([-limit, 0, limit], labels=[f"≤ −{limit:g}: worse", "0", f"better: ≥ +{limit:g}"])
        for label, side in zip(key.ax.get_xticklabels(), ("left", "center", "right"), strict=True):
            label.set(ha=side)
        key.minorticks_off()
        key.set_label(f"{'Change' if exact else 'Rough change'} of {self._words.name} if one antenna moved there, %")
        entries = {
            "antenna": Line2D([], [], ls="", marker="o", ms=8, color=ANTENNA, mec="white"),
            "start and trail": Line2D([0], [0], marker="o", ms=4, color=INK, mfc="white", lw=1),
            "keep-out disc": Line2D([], [], ls="", marker="o", ms=14, mfc="none", mec=ANTENNA, mew=0.8),
            "no antenna may go": Patch(color=BLOCKED),
        }
        corner = 432 / WIDTH, 84 / HEIGHT
        self.figure.legend(
            entries.values(), entries, loc="upper left", bbox_to_anchor=corner, ncols=2, frameon=False, borderpad=0
        )

    def _add_curve(self) -> None:
        axes = self._curve_axes = self._axes(846, 302, 254, 180)
        axes.set_title(self._words.title, size=11, weight="bold", y=1)
        axes.set(xlabel="step", xlim=(-0.03 * self._horizon, 1.03 * self._horizon))
        axes.set_ylabel(self._words.unit, labelpad=2)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="y", scilimits=(-2, 3), useOffset=False)
        axes.yaxis.get_offset_text().set_horizontalalignment("right")
        axes.spines[["top", "right"]].set_visible(False)
        (self._curve,) = axes.plot([], [], color=ANTENNA, lw=2, marker="o", clip_on=False, zorder=3)


class Picture(Sheet):
    """A figure for one link and one start, which `frame` brings up to date. The start fixes the colour scale."""

    def __init__(self, system: System, channel: Channel, tx: Array, rx: Array, horizon: int) -> None:
        super().__init__(system, tx, rx, move_gains(system, channel, tx, rx, pixels=60), horizon)
        self._channel = channel
        self._add_titles(f"Move the antennas to carry more bits {self._words.aim}", "Link", channel.name)
        self._show_paths(channel)

        self._upa = evaluate(system, channel, *planar_layouts(system)).objective
        axes = self._curve_axes
        axes.axhline(self._upa, color=FAINT, ls="--", lw=1)
        label = axes.annotate(
            "fixed planar arrays (UPA)", (1, self._upa), (0, -3), axes.get_yaxis_transform(), "offset points"
        )
        label.set(size=9, color=FAINT, ha="right", va="top")
        self._changing.append(axes)

    def frame(self, tx_trail: Array, rx_trail: Array, ee: Array) -> np.ndarray:
        """(HEIGHT, WIDTH, 3) bytes that show the last of the positions (T + 1, n, 2) and EEs (T + 1,)."""
        system, words = self._system, self._words
        gains = move_gains(system, self._channel, tx_trail[-1], rx_trail[-1], MAP_PIXELS)
        self._tx.update(tx_trail, gains.tx)
        self._rx.update(rx_trail, gains.rx)

        values = ee if system.objective == "ee" else evaluate_batch(system, self._channel, tx_trail, rx_trail).objective
        step = len(values) - 1
        self._curve.set_data(range(len(values)), values)
        self._curve.set_markevery([step])
        low, high = min(values.min(), self._upa), max(values.max(), 1.1 * self._upa)
        self._curve_axes.set_ylim(low - 0.18 * (high - low), high + 0.1 * (high - low))
        self._show_gain(values[-1] / self._upa)
        value = f"{values[-1]:#.3g}".removesuffix(".")
        self._detail.set_text(f"step {step} of {self._horizon}:  {words.name} = {value} {words.unit}")
        return self._pixels()


class _Region:
    """One end's square, with its map, antennas, discs and trails."""

    def __init__(self, axes: Axes, title: str, system: System, start: Array, scale: BoundaryNorm) -> None:
        self.axes = axes
        half = system.region / 2
        reach = 1.07 * half
        axes.set_title(title, size=11, weight="bold", y=1)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), frame_on=False)
        axes.set_xlabel("x, wavelengths", labelpad=2)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, symmetric=True, steps=[1, 2, 5, 10]))
        self._map = axes.imshow(
            [[0.0]], MAP_COLOURS, scale, extent=(-half, half, -half, half), origin="lower", interpolation="nearest"
        )
        square = axes.add_patch(Rectangle((-half, -half), 2 * half, 2 * half, fill=False, color=INK, lw=1))

        diameter = 2 * system.min_spacing
        self._discs = EllipseCollection(
            diameter, diameter, 0, units="xy", offsets=start, offset_transform=axes.transData, fc="none", ec=ANTENNA
        )
        self._trails = LineCollection([], colors=INK, linewidths=1.2)
        axes.add_collection(self._discs, autolim=False)
        self._discs.set(linewidth=0.8, alpha=0.6, clip_path=square)
        axes.add_collection(self._trails, autolim=False)
        size = min(11, 40 / np.sqrt(len(start)))
        (starts,) = axes.plot(*start.T, "o", ms=0.45 * size, color=INK, mfc="white")
        (self._antennas,) = axes.plot([], [], "o", ms=size, color=ANTENNA, mec="white", mew=size / 9, clip_on=False)
        self.layers: list[Artist] = [self._map, square, self._discs, self._trails, starts, self._antennas]

    def update(self, trail: Array, gains: Array) -> None:
        self._map.set_data(100 * gains)
        self._discs.set_offsets(trail[-1])
        self._trails.set_segments(list(trail.transpose(1, 0, 2)))
        self._antennas.set_data(*trail[-1].T)


class _Paths:
    """The half sphere in front of an array, projected on its plane, with a dot for each of the strongest paths."""

    def __init__(self, axes: Axes, title: str) -> None:
        self.axes = axes
        axes.set_title(title, size=11, weight="bold", y=1)
        axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
        axes.set_axis_off()
        axes.add_patch(Circle((0, 0), 1, fc="#f1f5fa", ec=FAINT, lw=0.8, zorder=0))
        axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color=BLOCKED, lw=0.6, zorder=0)
        self._scattered = axes.scatter([], [], c=PATH, alpha=0.7, lw=0, clip_on=False)
        self._star = axes.scatter([], [], c=LINE_OF_SIGHT, marker="*", ec=INK, lw=0.6, clip_on=False)
        self.layers: list[Artist] = [self._scattered, self._star]

    def update(self, directions: Array, shares: Array, los_share: float) -> None:
        shown = np.argsort(-shares, kind="stable")[: min(PATHS_SHOWN, np.count_nonzero(shares))]
        self._scattered.set(offsets=directions[shown], sizes=250 * np.sqrt(shares[shown]))
        self._star.set(offsets=directions[: int(los_share > 0)], sizes=[40 + 250 * np.sqrt(los_share)])


def _colour_scale(gains: MoveGains) -> BoundaryNorm:
    """Equal steps around zero, out to a round number near the largest gain, or near a part of the largest loss."""
    changes = 100 * np.nan_to_num([gains.tx, gains.rx])
    largest = max(changes.max(), -changes.min() / 4)
    limit = next((limit for limit in GAIN_LIMITS if 1.3 * limit >= largest), GAIN_LIMITS[-1])
    return BoundaryNorm(np.linspace(-1.1 * limit, 1.1 * limit, MAP_COLOURS.N + 1), MAP_COLOURS.N, clip=True)
