"""Reading and writing users' own channels, whatever their format."""

import os
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ma_env import checks
from ma_env.channels.formats import arrays, disk, sionna, table, table_writer
from ma_env.channels.formats.deepmimo import read_deepmimo
from ma_env.channels.rays import BEARINGS
from ma_env.channels.reading import Reading, warn_of_skipped
from ma_env.channels.split import channel_list, list_of, take_part
from ma_env.channels.timelines import routes_of
from ma_env.model.channel import Channel
from ma_env.model.route import Route
from ma_env.options import parse_options

LIST_OPTIONS = ("links", "split", "split_seed")
_TABLES = (".csv", ".tsv", ".xlsx")
_WRITERS = {".npz": arrays.write_npz, ".mat": arrays.write_mat} | dict.fromkeys(_TABLES, table_writer.write_table)


def read_channels(source: Any, links: int | None = None, **options: Any) -> list[Channel]:
    """Read the channels of a file, a DeepMIMO 4 folder or a Sionna RT `Paths` object. Each has a name.

    Args:
        source: A path table (.csv, .tsv, .txt, .xlsx), a .mat or .npz file, a folder, or `Paths`. Options may
            follow a path, as in "links.csv:split=train".
        links: Keep only the first so many, counted after the split.
        **options: `split` ("train", "validation" or "test") and `split_seed` choose a part. `tx_bearing_deg` and
            `rx_bearing_deg` turn the arrays, for all but .mat and .npz. A text file takes `encoding`, a workbook
            `sheet`, and a DeepMIMO folder `receivers`, `tx_set`, `tx` and `rx_set`.

    Raises:
        ValueError: The source is ambiguous or wrong. The message says where.
    """
    request = Request(source, links, options)
    return request.channels(request.read())


def read_routes(source: Any, links: int | None = None, **options: Any) -> list[Route]:
    """Read the routes of a source with time steps: a path table with a `time_s` column. Each has a name.

    Args:
        source: As for `read_channels`.
        links: Keep only the first so many routes, counted after the split.
        **options: Those of `read_channels`, where `split` deals whole routes. `slot_s` sets the length of a slot, in
            seconds, whatever the source says.

    Raises:
        ValueError: The source has no time steps, or is ambiguous or wrong. The message says where.
    """
    request = Request(source, links, options)
    return request.routes(request.read(as_routes=True))


class Request:
    """A source with its options, from the path and from keywords, and the part of it that they choose."""

    def __init__(self, source: Any, links: int | None, options: dict[str, Any]) -> None:
        if isinstance(source, str | os.PathLike):
            source, written = path_and_options(source)
            if twice := written.keys() & options.keys():
                raise ValueError(f"option {min(twice)!r} is given twice: after the path, and as a keyword")
            options = options | written
        elif not sionna.is_paths(source):
            raise TypeError(f"source must be a file, a folder or Sionna's Paths, not {type(source).__name__}")
        self.source, self.options = source, dict(options)
        self.label = str(source) if isinstance(source, Path) else "Sionna's Paths"
        self.links = fewest_links(links, self.options.pop("links", None))
        self.split, self.split_seed = self.options.pop("split", None), self.options.pop("split_seed", None)
        slot_s = self.options.pop("slot_s", None)
        self.slot_s = None if slot_s is None else checks.positive_number("slot_s", slot_s)

    def read(self, as_routes: bool = False) -> Reading:
        """Read as far as the chosen links, or routes, need."""
        reading = _read(self.source, self.links if self.split is None else None, self.slot_s, dict(self.options))
        if not reading.timelines and (as_routes or self.slot_s):
            raise ValueError(
                f"{self.label}: it has no time steps, so it gives channels but no routes, and takes no slot_s; "
                "a path table of routes has a column time_s, with the same time on all the rows of a slot"
            )
        return reading

    def channels(self, reading: Reading) -> list[Channel]:
        """The chosen links."""
        if reading.timelines:
            outages = sum(len(timeline.channels) for timeline in reading.timelines) - len(reading.channels)
            warn_of_skipped(self.label, outages, len(reading.channels), "slots")
            if self.split is not None and len(reading.channels) > len(reading.timelines):
                doubt = (
                    "split deals single slots here, so a slot's neighbours, which are much like it, land in other parts"
                )
                warnings.warn(f"{self.label}: {doubt}; read as routes, it deals whole routes", stacklevel=3)
        return take_part(reading.channels, self.split, self.split_seed)[: self.links]

    def routes(self, reading: Reading) -> list[Route]:
        """The chosen routes."""
        return routes_of(take_part(reading.timelines, self.split, self.split_seed)[: self.links], self.slot_s)


def path_and_options(source: str | os.PathLike[str]) -> tuple[Path, dict[str, Any]]:
    """Part a path from the options that follow it, unless a file has just that name."""
    text = os.fspath(source)
    name, options = (text, {}) if os.path.exists(text) else parse_options(text)
    if not name:
        raise ValueError("the name of the channels' source is empty")
    return Path(os.path.expanduser(name)), options


def fewest_links(*limits: int | None) -> int | None:
    """The tightest of some limits on the number of links, where None is no limit."""
    return min((checks.whole_number("links", limit) for limit in limits if limit is not None), default=None)


def _read(source: Any, links: int | None, slot_s: float | None, options: dict[str, Any]) -> Reading:
    def allow(kind: str, *keys: str) -> None:
        checks.known_keys(f"option of {kind}", options, (*LIST_OPTIONS, *keys))

    if not isinstance(source, Path):
        allow("Sionna's Paths", *BEARINGS)
        return Reading("Sionna RT", sionna.read_paths(source).channels(links, **options))
    if source.is_dir():
        allow("a DeepMIMO folder", *BEARINGS, "receivers", "tx_set", "tx", "rx_set")
        return Reading("DeepMIMO 4", read_deepmimo(source, links, **options))
    if not source.exists():
        raise FileNotFoundError(f"{source}: there is no such file or folder")
    if not source.is_file():
        raise ValueError(f"{source} is a pipe or a device; save its contents as a file")
    if (size := source.stat().st_size) == 0:
        raise ValueError(f"{source}: the file is empty")
    disk.check_size(source, size)

    suffix = source.suffix.lower()
    if suffix in (".npz", ".mat"):
        allow(f"a {suffix} file")
        return Reading(suffix, (arrays.read_npz if suffix == ".npz" else arrays.read_mat)(source, links))
    if suffix in (".xlsx", ".xlsm"):
        allow("a workbook", *BEARINGS, "sheet")
        rows = table.read_workbook(source, options.pop("sheet", None))
    else:
        allow("a path table", *BEARINGS, "encoding")
        rows = table.read_text(source, options.pop("encoding", None))
    return rows.reading(links, slot_s, **options)


def write_channels(
    path: str | os.PathLike[str], channels: Channel | Iterable[Channel], overwrite: bool = False
) -> None:
    """Store channels for `read_channels`, in the format that the suffix of `path` names.

    .npz and .mat hold any channels exactly. A path table (.csv, .tsv, .xlsx) keeps their names, and their EE to
    rounding. It cannot hold a full matrix of scattered powers, a gain above 0 dB, or two links of one name.

    The file appears whole or not at all. An existing one is replaced only with `overwrite=True`.
    """
    target = _target(path, "channels", _WRITERS)
    listed = channel_list(channels)
    with disk.writing(target, checks.flag("overwrite", overwrite)) as scratch:
        _WRITERS[target.suffix.lower()](scratch, listed)


def write_routes(path: str | os.PathLike[str], routes: Route | Iterable[Route], overwrite: bool = False) -> None:
    """Store routes for `read_routes`, as a path table (.csv, .tsv, .xlsx) with a `time_s` column.

    It keeps their names, slots, outages and carriers, and their EE to rounding. `write_channels` says what a table
    cannot hold, and how the file is written.
    """
    target = _target(path, "routes", _TABLES)
    listed = list_of(Route, routes)
    with disk.writing(target, checks.flag("overwrite", overwrite)) as scratch:
        table_writer.write_route_table(scratch, listed)


def _target(path: Any, what: str, suffixes: Collection[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"write_{what} takes the path first and then the {what}, but path is a {type(path).__name__}")
    target = Path(os.path.expanduser(path))
    checks.one_of(f"the suffix of {target}", target.suffix.lower(), suffixes)
    return target
