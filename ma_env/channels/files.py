"""Reading and writing users' own channels, whatever their format."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ma_env import checks
from ma_env.channels.formats import arrays, disk, sionna, table
from ma_env.channels.formats.deepmimo import read_deepmimo
from ma_env.channels.rays import BEARINGS
from ma_env.channels.split import channel_list, take_part
from ma_env.model.channel import Channel
from ma_env.options import parse_options

LIST_OPTIONS = ("links", "split", "split_seed")
_WRITERS = {".npz": arrays.write_npz, ".mat": arrays.write_mat} | dict.fromkeys(
    (".csv", ".tsv", ".xlsx"), table.write_table
)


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
    if isinstance(source, str | os.PathLike):
        source, written = path_and_options(source)
        if twice := written.keys() & options.keys():
            raise ValueError(f"option {min(twice)!r} is given twice: after the path, and as a keyword")
        options |= written
    elif not sionna.is_paths(source):
        raise TypeError(f"source must be a file, a DeepMIMO folder or Sionna's Paths, not {type(source).__name__}")
    links = fewest_links(links, options.pop("links", None))
    split, split_seed = options.pop("split", None), options.pop("split_seed", None)
    channels = _read(source, links if split is None else None, options)
    return take_part(channels, split, split_seed)[:links]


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


def _read(source: Any, links: int | None, options: dict[str, Any]) -> list[Channel]:
    def allow(kind: str, *keys: str) -> None:
        checks.known_keys(f"option of {kind}", options, (*LIST_OPTIONS, *keys))

    if not isinstance(source, Path):
        allow("Sionna's Paths", *BEARINGS)
        return sionna.read_paths(source).channels(links, **options)
    if source.is_dir():
        allow("a DeepMIMO folder", *BEARINGS, "receivers", "tx_set", "tx", "rx_set")
        return read_deepmimo(source, links, **options)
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
        return (arrays.read_npz if suffix == ".npz" else arrays.read_mat)(source, links)
    if suffix in (".xlsx", ".xlsm"):
        allow("a workbook", *BEARINGS, "sheet")
        rays = table.read_workbook(source, options.pop("sheet", None))
    else:
        allow("a path table", *BEARINGS, "encoding")
        rays = table.read_text(source, options.pop("encoding", None))
    return rays.channels(links, **options)


def write_channels(
    path: str | os.PathLike[str], channels: Channel | Iterable[Channel], overwrite: bool = False
) -> None:
    """Store channels for `read_channels`, in the format that the suffix of `path` names.

    .npz and .mat hold any channels exactly. A path table (.csv, .tsv, .xlsx) keeps their names, and their EE to
    rounding. It cannot hold a full matrix of scattered powers, a gain above 0 dB, or two links of one name.

    The file appears whole or not at all. An existing one is replaced only with `overwrite=True`.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"write_channels takes the path first and then the channels, but path is a {type(path).__name__}"
        )
    target = Path(os.path.expanduser(path))
    write = _WRITERS[checks.one_of(f"the suffix of {target}", target.suffix.lower(), _WRITERS)]
    listed = channel_list(channels)
    with disk.writing(target, checks.flag("overwrite", overwrite)) as scratch:
        write(scratch, listed)
