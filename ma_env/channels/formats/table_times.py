"""The rows of a path table as links: one for each name, or with a `time_s` column, one for each name and time."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from ma_env import checks
from ma_env.channels.rays import Rays
from ma_env.channels.reading import Reading
from ma_env.channels.timelines import Timeline, slot_name
from ma_env.model.channel import Channel
from ma_env.model.route import check_frequency

LONGEST_DELAY_S = 1e-4  # 30 km of path, and far shorter than any slot in which a motor could move


@dataclass
class PathRows:
    """The R rows of a table, as numbers.

    Attributes:
        columns: Each (R,): `row`, the row's number; `link`, an index into `names`; `los`; `outage`; and `values`
            (5, R), as in `Rays`. With times also `time_s`, `slot_s` and `frequency_ghz`, where NaN is a cell without a
            number, and for each a hash of the cells, such as `time_s text`.
        doubts: To warn of, once the table has proved free of faults.
    """

    label: str
    columns: dict[str, np.ndarray]
    names: list[str]
    doubts: list[str]

    def reading(self, links: int | None, slot_s: float | None, **bearings: float) -> Reading:
        """The first `links` links, or all the timelines."""
        columns = self.columns
        if "time_s" in columns and self._has_slots(slot_s):
            reading = Reading.over_time("path table with times", self._timelines(bearings), [])
        else:
            if columns["outage"].any():
                raise ValueError(f"{self._place(columns['outage'].argmax(), 'power_db')}: the cell is empty")
            rays = Rays(columns["values"], columns["los"], columns["link"], self.names)
            rays.check(self._place)
            reading = Reading("path table", rays.channels(links, **bearings))
        for doubt in self.doubts:
            warnings.warn(f"{self.label}: {doubt}", stacklevel=2)
        return reading

    def _place(self, index: int | np.integer, column: str) -> str:
        return f"{self.label}, row {self.columns['row'][index]}, column {column}"

    def _has_slots(self, slot_s: float | None) -> bool:
        """Whether `time_s` tells slots apart. It may also hold the paths' delays, or no numbers at all."""
        link, times = self.columns["link"], self.columns["time_s"]
        is_number = np.isfinite(times)
        distinct = _groups(link, times if is_number.all() else self.columns["time_s text"])[1].size
        if distinct == len(self.names):
            return bool(is_number.all())
        if "slot_s" in self.columns or (slot_s and slot_s < LONGEST_DELAY_S):
            return True
        if is_number.any() and 0 < np.abs(times[is_number]).max() < LONGEST_DELAY_S:
            why = f"stays below {LONGEST_DELAY_S:g} s"
        elif slot_s or self.columns["outage"].any() or np.bincount(link, self.columns["los"]).max() > 1:
            return True
        elif distinct == link.size:
            why = "differs on every row of a link"
        else:
            return True
        self.doubts.append(
            f"time_s {why}, so it is taken for the paths' delays and not used; if it holds the times of slots, "
            "give slot_s"
        )
        return False

    def _timelines(self, bearings: dict[str, float]) -> list[Timeline]:
        link, times, outage = (self.columns[key] for key in ("link", "time_s", "outage"))
        if not np.isfinite(times).all():
            raise ValueError(f"{self._place(np.isfinite(times).argmin(), 'time_s')}: the cell holds no time in seconds")
        slot, firsts = _groups(link, times)  # slots in the order of their links, and then of time
        served = np.unique(slot[~outage])
        if (clash := outage & (np.isin(slot, served) | self.columns["los"])).any():
            raise ValueError(
                f"{self._place(clash.argmax(), 'power_db')}: the cell is empty, as in an outage, but a path exists"
            )
        names = self.names
        if firsts.size > len(names):
            names = [slot_name(names[i], t) for i, t in zip(link[firsts].tolist(), times[firsts].tolist(), strict=True)]
        paths = np.flatnonzero(~outage)
        rays = Rays(
            self.columns["values"][:, paths],
            self.columns["los"][paths],
            np.searchsorted(served, slot[paths]),
            [names[index] for index in served.tolist()],
        )
        rays.check(lambda ray, column: self._place(paths[ray], column))
        channels: list[Channel | None] = [None] * firsts.size
        for index, channel in zip(served.tolist(), rays.channels(**bearings), strict=True):
            channels[index] = channel

        bounds = np.searchsorted(link[firsts], np.arange(len(self.names) + 1)).tolist()
        stated = zip(self._stated("slot_s"), self._stated("frequency_ghz"), strict=True)
        return [
            Timeline(name, times[firsts[a:b]], channels[a:b], partial(self._place_of_time, firsts[a:b]), *own)
            for name, a, b, own in zip(self.names, bounds[:-1], bounds[1:], stated, strict=True)
        ]

    def _place_of_time(self, firsts: np.ndarray, index: int) -> str:
        return self._place(firsts[index], "time_s")

    def _stated(self, column: str) -> list[float | None]:
        """For each link, the one value that its rows give in a column. Cells may be empty."""
        stated: list[float | None] = [None] * len(self.names)
        if column not in self.columns:
            return stated
        check = check_frequency if column == "frequency_ghz" else partial(checks.positive_number, column)
        link, values, text = (self.columns[key] for key in ("link", column, f"{column} text"))
        filled = np.flatnonzero(text != hash(""))
        for index in np.sort(filled[_groups(link[filled], text[filled])[1]]).tolist():
            try:
                if stated[link[index]] not in (None, value := check(values[index])):
                    raise ValueError(f"route {self.names[link[index]]!r} has {stated[link[index]]:g} in an earlier row")
            except ValueError as error:
                raise ValueError(f"{self._place(index, column)}: {error}") from None
            stated[link[index]] = value
        return stated


def _groups(major: np.ndarray, minor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct pairs in sorted order. Returns each row's number, and the first row of each pair."""
    order = np.lexsort((minor, major))
    major, minor = major[order], minor[order]
    is_first = np.ones(order.size, dtype=bool)
    is_first[1:] = (major[1:] != major[:-1]) | (minor[1:] != minor[:-1])
    group = np.empty_like(order)
    group[order] = np.cumsum(is_first) - 1
    return group, order[is_first]
