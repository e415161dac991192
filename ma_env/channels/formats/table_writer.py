"""Channels and routes as path tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from ma_env.channels.formats import sheets
from ma_env.channels.formats.names import name_to_cell
from ma_env.channels.formats.table_times import LONGEST_DELAY_S
from ma_env.channels.rays import RAY_COLUMNS, Rays, rays_of
from ma_env.model.channel import Channel
from ma_env.model.route import Route

_EXCEL_ROWS = 1_048_576
_EXCEL_CELL_LENGTH = 32_767


def write_table(path: Path, channels: list[Channel]) -> None:
    """Write channels as .csv, .tsv or .xlsx, by the suffix of `path`. One without a name is named by its index."""
    cells = _name_cells(path, channels, "channel", "; write .npz or .mat")
    links = [_rays(each, f"channel {each.name or str(i)!r}", "; write .npz or .mat") for i, each in enumerate(channels)]
    rows = ((cell, *row) for cell, rays in zip(cells, links, strict=True) for row in _path_cells(rays))
    _write(path, ("link", "los", *RAY_COLUMNS), rows, cells, sum(rays.los.size for rays in links))


def write_route_table(path: Path, routes: list[Route]) -> None:
    """`write_table` for routes. An outage is a row with only its link and time."""
    cells = _name_cells(path, routes, "route")
    slots = [
        [
            _rays(each, f"slot {slot} of route {route.name or str(i)!r}") if each else None
            for slot, each in enumerate(route.channels)
        ]
        for i, route in enumerate(routes)
    ]
    count = sum(rays.los.size if rays else 1 for route in slots for rays in route)
    stated = ["frequency_ghz"] if any(route.frequency_ghz for route in routes) else []
    if count == sum(map(len, slots)) or min(route.slot_s for route in routes) < LONGEST_DELAY_S:
        stated.append("slot_s")  # or the times would pass for delays

    def rows() -> Iterator[Sequence[Any]]:
        for cell, route, route_rays in zip(cells, routes, slots, strict=True):
            own = [getattr(route, column) for column in stated]
            is_round = float(f"{route.slot_s:.8g}") == route.slot_s
            for slot, rays in enumerate(route_rays):
                time = float(f"{slot * route.slot_s:.15g}") if is_round else slot * route.slot_s
                for row in _path_cells(rays) if rays else [[None] * (1 + len(RAY_COLUMNS))]:
                    yield cell, time, *row, *own

    _write(path, ("link", "time_s", "los", *RAY_COLUMNS, *stated), rows(), cells, count)


def _name_cells(path: Path, named: Sequence[Channel | Route], kind: str, advice: str = "") -> list[str]:
    cells: dict[str, None] = {}
    for index, each in enumerate(named):
        name = each.name or str(index)
        cell, why = name_to_cell(name), None
        if cell in cells:
            why = f"an earlier {kind} has the same name, and their rows would merge"
        elif path.suffix.lower() == ".xlsx" and not _fits_excel(cell):
            why = "its name is too long for Excel, or has a character that Excel does not keep"
        if why:
            raise ValueError(f"a path table cannot hold {kind} {name!r}: {why}{advice}")
        cells[cell] = None
    return list(cells)


def _fits_excel(cell: str) -> bool:
    # XML has no place for most control characters, and _x0041_ is Excel's own escape for a character.
    unkept = re.search("[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|x[0-9A-Fa-f]{4}_", cell)
    return len(cell) <= _EXCEL_CELL_LENGTH and not unkept


def _rays(channel: Channel, what: str, advice: str = "") -> Rays:
    try:
        return rays_of(channel)
    except ValueError as error:
        raise ValueError(f"a path table cannot hold {what}: {error}{advice}") from None


def _path_cells(rays: Rays) -> Iterable[Sequence[Any]]:
    return ((int(los), *values) for los, values in zip(rays.los, rays.values.T.tolist(), strict=True))


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], names: list[str], count: int) -> None:
    suffix = path.suffix.lower()
    if suffix != ".xlsx":
        sheets.write_text(path, chain([header], rows), "\t" if suffix == ".tsv" else ",", "".join(names))
    elif count < _EXCEL_ROWS:
        sheets.write_workbook(path, chain([header], rows))
    else:
        raise ValueError(f"the paths need more than the {_EXCEL_ROWS:,} rows of an Excel sheet; write .csv")
