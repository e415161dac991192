"""One method's layouts, link by link: as a table, as files that MATLAB and spreadsheets open, and as pictures."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.report import Report, Row
from baselines.store import atomic_path, to_json, versions, write_atomically
from baselines.tables import csv_table, printable, text_table
from ma_env import checks
from ma_env.evaluation import evaluate
from ma_env.geometry import planar_layouts

FORMAT = 1
PICTURES = "link-" + "[0-9]" * 6 + ".png"
FILES = ("layouts.csv", "layouts.json", "layouts.mat", PICTURES)
SCORES = ("ee_before", "ee_after", "rate", "transmit_power")
LIGHT_SPEED = 299.792458  # in mm × GHz


def wavelength_mm(frequency_ghz: float) -> float:
    """The wavelength at a carrier frequency. A value that can only be in Hz or kHz is refused."""
    return LIGHT_SPEED / checks.real_number("frequency_ghz", frequency_ghz, low=1e-3, high=1e4)


class Layouts:
    """The rows of a report on one method, without the times, so that every run prints the same.

    Args:
        report: What `baselines.compare` gave for the method.
        frequency_ghz: The carrier, if positions are wanted in millimetres too.
    """

    def __init__(self, report: Report, frequency_ghz: float | None = None) -> None:
        self.report, self.frequency_ghz = report, frequency_ghz
        (self.method,) = report.summary
        self.units = {"": 1.0} | ({} if frequency_ghz is None else {"_mm": wavelength_mm(frequency_ghz)})
        ends = {"tx": report.system.n_tx, "rx": report.system.n_rx}
        self.position_shapes = {end + unit: (antennas, 2) for unit in self.units for end, antennas in ends.items()}
        self.links = [self._link(row) for row in report.rows]

    def _link(self, row: Row) -> dict[str, Any]:
        scores = dict(zip(SCORES, (row.upa_ee, row.ee, row.rate, row.transmit_power), strict=True))
        positions = {
            end + unit: None if layout is None else layout * scale
            for unit, scale in self.units.items()
            for end, layout in (("tx", row.tx), ("rx", row.rx))
        }
        return {"link": row.channel, **scores, **positions, "error": row.error}

    def table(self, width: int | None = None) -> str:
        """One row for each link, with a line for each antenna. A name too long for `width` gets a line of its own."""

        def positions(link: dict[str, Any], end: str) -> str:
            if link["error"]:
                return "-"
            lines = [f"{x:+z.3f} {y:+z.3f}" for x, y in link[end]]
            return "\n".join(lines + [f"{x:+z.2f} {y:+z.2f} mm" for x, y in link.get(f"{end}_mm", ())])

        def score(value: float | None) -> str:
            return "failed" if value is None else f"{value:#.4g}"

        header = ["link", "EE\nbefore", "EE\nafter", "rate", "power", "transmitter\nx y", "receiver\nx y"]
        rows = (
            [
                printable(link["link"]),
                *(score(link[key]) for key in SCORES),
                positions(link, "tx"),
                positions(link, "rx"),
            ]
            for link in self.links
        )
        carrier = "" if self.frequency_ghz is None else f", then in mm at {self.frequency_ghz:g} GHz"
        return (
            f"{text_table(header, rows, width=width)}\n\n"
            f"Before: the planar arrays. After: {printable(self.method)}.\n"
            "EE is in bit/s/Hz/W, the rate in bit/s/Hz, and the transmit power in W.\n"
            f"Positions are in wavelengths from the region's centre{carrier}."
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
            return [*line, link["error"]]

        return csv_table([*header, "error"], map(cells, self.links))

    def to_json(self) -> str:
        """The settings, the versions and the links."""
        settings = {"method": self.method, "seed": self.report.settings["seed"], "frequency_ghz": self.frequency_ghz}
        document = {"format": FORMAT, "system": self.report.system, "settings": settings, "versions": versions()}
        return to_json(document | {"links": self.links}, indent=1)

    def save(self, folder: Path) -> None:
        """Write layouts.csv, layouts.json and layouts.mat, which also holds the covariances, over any that exist."""
        from scipy.io import savemat

        write_atomically(folder / "layouts.csv", self.to_csv())
        write_atomically(folder / "layouts.json", self.to_json() + "\n")
        with atomic_path(folder / "layouts.mat") as temporary:
            savemat(temporary, self._matrices(), oned_as="column")

    def _matrices(self) -> dict[str, Any]:
        """Arrays whose first axis is the link, with NaN where the method failed."""
        system, count = self.report.system, len(self.links)
        shapes = dict.fromkeys(SCORES, ()) | self.position_shapes
        arrays = {key: np.full((count, *shape), np.nan) for key, shape in shapes.items()}
        covariance = np.full((count, system.n_tx, system.n_tx), np.nan, dtype=complex)
        for index, (link, channel) in enumerate(zip(self.links, self.report.channels, strict=True)):
            for key, array in arrays.items():
                array[index] = np.nan if link[key] is None else link[key]
            if not link["error"]:
                covariance[index] = evaluate(system, channel, link["tx"], link["rx"]).covariance
        names = np.array([link["link"] for link in self.links], dtype=object)
        # Doubles throughout: MATLAB's integers would round whatever is computed with them.
        fields = {name: float(value) for name, value in dataclasses.asdict(system).items()}
        return {"format": float(FORMAT), "link": names, **arrays, "covariance": covariance, "system": fields}

    def draw(self, folder: Path, count: int, progress: Callable[[int, int], None]) -> None:
        """Draw the first `count` links in place of earlier pictures. A file is named by its link's place, from 1."""
        from PIL import Image

        from ma_env.viewer import Viewer

        for earlier in folder.glob(PICTURES):
            earlier.unlink()
        system, rows = self.report.system, [row for row in self.report.rows[:count] if not row.error]
        start_tx, start_rx = planar_layouts(system)
        viewer = Viewer("rgb_array")
        try:
            for done, row in enumerate(rows, start=1):
                channel, ee = self.report.channels[row.index], np.array([row.upa_ee, row.ee])
                frame = viewer.draw(system, channel, np.array([start_tx, row.tx]), np.array([start_rx, row.rx]), ee, 1)
                with atomic_path(folder / f"link-{row.index + 1:06d}.png") as temporary:
                    Image.fromarray(np.asarray(frame)).save(temporary)
                progress(done, len(rows))
        finally:
            viewer.close()
