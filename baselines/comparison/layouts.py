"""One method's layouts, link by link: as a table, as files that MATLAB and spreadsheets open, and as pictures."""

import dataclasses
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.comparison.report import Report
from baselines.comparison.rows import Row
from baselines.comparison.tables import csv_file, csv_table, printable, text_table
from baselines.runs.store import json_document, versions
from ma_env.atomic import atomic_path, write_atomically
from ma_env.channels.formats.names import array_text
from ma_env.checks import Array
from ma_env.model.evaluation import evaluate
from ma_env.model.geometry import planar_layouts
from ma_env.model.route import LIGHT_SPEED

FORMAT = 1
PICTURES = "link-" + "[0-9]" * 6 + ".png"
FILES = ("layouts.csv", "layouts.json", "layouts.mat", PICTURES)
SCORES = ("ee_before", "ee_after", "rate", "transmit_power")
LEFT_OUT = "cannot be evaluated"


class Layouts:
    """The rows of a report on one method, without the times, so that every run prints the same.

    Args:
        method: The method's name.
        report: What the comparison gave for it.
        frequency_ghz: The carrier, if positions are wanted in millimetres too.
    """

    def __init__(self, method: str, report: Report, frequency_ghz: float | None = None) -> None:
        self.method, self.report, self.frequency_ghz = method, report, frequency_ghz
        self.by_rate = report.system.objective == "rate"
        self.later_scores = ["rate_before"] * self.by_rate  # their columns come after those that every file has
        self.units = {"": 1.0} | ({} if frequency_ghz is None else {"_mm": 1000 * LIGHT_SPEED / frequency_ghz})
        ends = {"tx": report.system.n_tx, "rx": report.system.n_rx}
        self.position_shapes = {end + unit: (antennas, 2) for unit in self.units for end, antennas in ends.items()}
        left_out = [
            Row(method=method, index=link.index, channel=link.channel, upa_ee=None, error=f"{LEFT_OUT}: {link.error}")  # type: ignore[arg-type]
            for link in report.left_out
        ]
        self.links = [self._link(row) for row in sorted([*report.rows, *left_out], key=lambda row: row.index)]

    def _link(self, row: Row) -> dict[str, Any]:
        scores = dict(zip(SCORES, (row.upa_ee, row.ee, row.rate, row.transmit_power), strict=True))
        positions = {
            end + unit: None if layout is None else layout * scale
            for unit, scale in self.units.items()
            for end, layout in (("tx", row.tx), ("rx", row.rx))
        }
        return {"link": row.channel, **scores, **positions, "error": row.error} | dict.fromkeys(
            self.later_scores, row.upa_rate
        )

    def table(self, width: int | None = None) -> str:
        """One row for each link, with a line for each antenna. A name too long for `width` gets a line of its own."""

        def positions(link: dict[str, Any], end: str) -> str:
            if link["error"]:
                return "-"
            lines = [f"{x:+z.3f} {y:+z.3f}" for x, y in link[end]]
            return "\n".join(lines + [f"{x:+z.2f} {y:+z.2f} mm" for x, y in link.get(f"{end}_mm", ())])

        def score(value: float | None) -> str:
            return "failed" if value is None else f"{value:#.4g}"

        shown = {"EE\nbefore": "ee_before", "EE\nafter": "ee_after", "rate": "rate", "power": "transmit_power"}
        if self.by_rate:
            shown = {"rate\nbefore": "rate_before", "rate\nafter": "rate", "EE": "ee_after", "power": "transmit_power"}
        header = ["link", *shown, "transmitter\nx y", "receiver\nx y"]
        rows = (
            [
                printable(link["link"]),
                *(score(link[key]) for key in shown.values()),
                positions(link, "tx"),
                positions(link, "rx"),
            ]
            for link in self.links
        )
        carrier = "" if self.frequency_ghz is None else f", then in mm at {self.frequency_ghz:g} GHz"
        errors = "".join(
            f"\n{printable(link['link'])}: {printable(link['error'])}" for link in self.links if link["error"]
        )
        return (
            f"{text_table(header, rows, width=width)}\n\n"
            f"Before: the planar arrays. After: {printable(self.method)}{', for the highest rate' * self.by_rate}.\n"
            "EE is in bit/s/Hz/W, the rate in bit/s/Hz, and the transmit power in W.\n"
            f"Positions are in wavelengths from the region's centre{carrier}.{errors}"
        )

    def to_csv(self) -> str:
        """One line for each link, with columns such as tx1_x and tx1_x_mm."""
        header = ["link", *SCORES]
        for key, (antennas, _) in self.position_shapes.items():
            header += [f"{key[:2]}{antenna + 1}_{axis}{key[2:]}" for antenna in range(antennas) for axis in "xy"]

        def cells(link: dict[str, Any]) -> list[Any]:
            line = [link[key] for key in ("link", *SCORES)]
            for key, (antennas, _) in self.position_shapes.items():
                line += [None] * 2 * antennas if link["error"] else link[key].ravel().tolist()
            return line + [link[key] for key in ("error", *self.later_scores)]

        return csv_table([*header, "error", *self.later_scores], map(cells, self.links))

    def to_json(self) -> str:
        """The settings, the versions and the links."""
        settings = {"method": self.method, "seed": self.report.settings["seed"], "frequency_ghz": self.frequency_ghz}
        document = {"format": FORMAT, "system": self.report.system, "settings": settings, "versions": versions()}
        return json_document(document | {"links": self.links})

    def save(self, folder: Path, pictures: int, scratch: Path, progress: Callable[[int, int], None]) -> None:
        """Write `FILES`, with pictures of the first so many links, in place of any earlier ones.

        They are made in `scratch`, on the same disk, and moved at the end. So an interrupted run leaves no results
        that its repetition would have to overwrite.
        """
        from scipy.io import savemat

        with tempfile.TemporaryDirectory(dir=scratch) as name:
            made = Path(name)
            write_atomically(made / "layouts.csv", csv_file(self.to_csv()))
            write_atomically(made / "layouts.json", self.to_json() + "\n")
            with atomic_path(made / "layouts.mat") as temporary:
                savemat(temporary, self._matrices(), oned_as="column")
            self._draw(made, pictures, progress)
            for earlier in folder.glob(PICTURES):
                earlier.unlink()
            for file in list(made.iterdir()):
                file.replace(folder / file.name)

    def _matrices(self) -> dict[str, Any]:
        """Arrays whose first axis is the link, with NaN where the method failed."""
        system, count = self.report.system, len(self.links)
        shapes = dict.fromkeys([*SCORES, *self.later_scores], ()) | self.position_shapes
        arrays = {key: np.full((count, *shape), np.nan) for key, shape in shapes.items()}
        covariance = np.full((count, system.n_tx, system.n_tx), np.nan, dtype=complex)
        for index, (link, channel) in enumerate(zip(self.links, self.report.channels, strict=True)):
            for key, array in arrays.items():
                array[index] = np.nan if link[key] is None else link[key]
            if not link["error"]:
                covariance[index] = evaluate(system, channel, link["tx"], link["rx"]).covariance
        names = np.array([array_text(link["link"]) for link in self.links], dtype=object)
        # Doubles throughout: MATLAB's integers would round whatever is computed with them.
        fields = {
            name: value if isinstance(value, str) else float(value)
            for name, value in dataclasses.asdict(system).items()
        }
        return {"format": float(FORMAT), "link": names, **arrays, "covariance": covariance, "system": fields}

    def _draw(self, folder: Path, count: int, progress: Callable[[int, int], None]) -> None:
        """A file is named by its link's place, from 1, and never by the link's name."""
        from PIL import Image

        from ma_env.rendering.viewer import Viewer

        system, rows = self.report.system, [row for row in self.report.rows if row.index < count and not row.error]
        start_tx, start_rx = planar_layouts(system)
        viewer = Viewer("rgb_array")
        for done, row in enumerate(rows, start=1):
            channel, link = self.report.channels[row.index], self.links[row.index]
            tx, rx = _shortest_trails(start_tx, link["tx"]), _shortest_trails(start_rx, link["rx"])
            scores = ("rate_before", "rate") if self.by_rate else ("ee_before", "ee_after")
            frame = viewer.draw(system, channel, tx, rx, [link[key] for key in scores], 1)
            Image.fromarray(np.asarray(frame)).save(folder / f"link-{row.index + 1:06d}.png")
            progress(done, len(rows))


def _shortest_trails(start: Array, end: Array) -> Array:
    """(2, n, 2) positions before and after. Antennas are alike, so they are paired to make the trails not cross."""
    from scipy.optimize import linear_sum_assignment

    _, order = linear_sum_assignment(np.linalg.norm(start[:, None] - end, axis=-1))
    return np.array([start, end[order]])
