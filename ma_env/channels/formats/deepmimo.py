"""DeepMIMO 4 scenario folders, read without the deepmimo package.

A folder holds one [receiver, path] matrix, padded with NaN, for each field, transmitter and set of receivers.
"""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from ma_env import checks
from ma_env.channels.formats import disk
from ma_env.channels.rays import RAY_COLUMNS, Rays
from ma_env.limits import MAX_PATHS, check_memory
from ma_env.model.channel import Channel

# The `_el` fields hold zenith angles, despite their names. `inter` lists a path's interactions: 0 is none.
_FIELDS = dict(zip((*RAY_COLUMNS, "los"), ("power", "aod_az", "aoa_az", "aod_el", "aoa_el", "inter"), strict=True))
_POWER_FILE = re.compile(r"power_(t(\d+)_tx(\d+)_r(\d+))(\.npz|\.mat)")
_BLOCK_VALUES = 2**16  # of each matrix, unpacked at a time
_BYTES_PER_LINK, _BYTES_PER_PATH = 1000, 40


class _Pair(NamedTuple):
    """One transmitter and one set of receivers."""

    tx_set: int
    tx: int
    rx_set: int
    label: str
    suffix: str

    def file(self, folder: Path, field: str) -> Path:
        return folder / f"{field}_{self.label}{self.suffix}"


def read_deepmimo(
    folder: Path,
    links: int | None = None,
    receivers: Any = None,
    tx_set: int | None = None,
    tx: int | None = None,
    rx_set: int | None = None,
    **bearings: float,
) -> list[Channel]:
    """Read the first `links` of the chosen receivers that have a path. It unpacks no further than it has to."""
    pairs = _find_pairs(folder)
    chosen = None if receivers is None else _parse_receivers(receivers)
    channels: list[Channel] = []
    skipped = memory = 0
    for pair, indices, matrices in _blocks(folder, _choose_pairs(folder, pairs, tx_set, tx, rx_set), chosen):
        has_path = matrices[0] > -np.inf  # false for the NaN padding
        served = np.flatnonzero(has_path.any(axis=1))[: None if links is None else links - len(channels)]
        is_last = len(channels) + served.size == links
        skipped += (served[-1] + 1 if is_last else indices.size) - served.size
        memory += _BYTES_PER_LINK * served.size + _BYTES_PER_PATH * has_path[served].sum()
        check_memory(memory, f"{folder}: without a choice of fewer receivers or links, the scenario")
        prefix = f"{pair.label}_" if len(pairs) > 1 else ""
        rays = _rays(folder, pair, prefix, indices[served], matrices[:, served], has_path[served])
        channels += rays.channels(None, **bearings)
        if is_last:
            break
    if not channels:
        raise ValueError(f"{folder}: none of the {skipped:,} receivers has a path")
    if skipped:
        message = f"skipped {skipped:,} of {skipped + len(channels):,} receivers, because no path reaches them"
        warnings.warn(f"{folder}: {message}", stacklevel=2)
    return channels


def _rays(
    folder: Path, pair: _Pair, prefix: str, indices: np.ndarray, matrices: np.ndarray, has_path: np.ndarray
) -> Rays:
    link, path = np.nonzero(has_path)
    values = matrices[:, link, path].astype(np.float64)
    rays = Rays(values[:-1], values[-1] == 0, link, [f"{prefix}{index}" for index in indices.tolist()])

    def place(ray: int, column: str) -> str:
        return f"{pair.file(folder, _FIELDS.get(column, 'power'))}, receiver {indices[link[ray]]}, path {path[ray]}"

    rays.check(place)
    return rays


def _find_pairs(folder: Path) -> list[_Pair]:
    matches = (_POWER_FILE.fullmatch(file.name) for file in sorted(folder.iterdir()))
    by_label = {m[1]: _Pair(int(m[2]), int(m[3]), int(m[4]), m[1], m[5]) for m in matches if m}
    if by_label:
        return sorted(by_label.values())
    inner = min(folder.glob("*/power_t*_tx*_r*.*"), default=None)
    hint = f"; name one scene, such as {inner.parent}" if inner else "; for a path table, name the file itself"
    raise ValueError(f"{folder}: not a DeepMIMO 4 scenario, which has files like power_t000_tx000_r001.npz{hint}")


def _choose_pairs(folder: Path, pairs: list[_Pair], *wanted: int | None) -> list[_Pair]:
    chosen = pairs
    for key, value in zip(("tx_set", "tx", "rx_set"), wanted, strict=True):
        if value is not None:
            present = sorted({getattr(pair, key) for pair in chosen})
            checks.one_of(f"{folder}: {key}", checks.whole_number(key, value, low=0), present)
            chosen = [pair for pair in chosen if getattr(pair, key) == value]
    # Links between base stations are left out, unless nothing else was asked for.
    base_stations = {pair.tx_set for pair in pairs}
    return [pair for pair in chosen if pair.rx_set not in base_stations] or chosen


def _parse_receivers(receivers: Any) -> list[range] | np.ndarray:
    """Read indices, or text such as "7,10-19,100-999/50", where a range includes its end and may have a step."""
    if isinstance(receivers, range) and receivers and receivers.start >= 0 and receivers.step > 0:
        return [receivers]
    if not isinstance(receivers, str):
        given = receivers if isinstance(receivers, Iterable) else [receivers]
        indices = [checks.whole_number("each of receivers", index, low=0, high=2**62) for index in given]
        if not indices:
            raise ValueError("receivers is empty")
        return np.unique(indices)
    ranges = []
    for part in receivers.split(","):
        match = re.fullmatch(r"(\d+)(?:-(\d+)(?:/([1-9]\d*))?)?", part.strip())
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError(f"receivers must look like 7,10-19 or 0-9999/100 (every 100th), not {receivers!r}")
        ranges.append(range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1)))
    return ranges


def _blocks(
    folder: Path, pairs: list[_Pair], chosen: list[range] | np.ndarray | None
) -> Iterator[tuple[_Pair, np.ndarray, np.ndarray]]:
    """Yield the chosen receivers a block at a time: their indices (B,) and fields (6, B, paths)."""
    for pair in pairs:
        with ExitStack() as stack:
            files = {field: pair.file(folder, field) for field in _FIELDS.values()}
            streams = [stack.enter_context(closing(_stream(file, field))) for field, file in files.items()]
            shapes = [next(stream) for stream in streams]
            for file, shape in zip(files.values(), shapes, strict=True):
                if shape != shapes[0]:
                    raise ValueError(f"{file}: its shape {shape} differs from that of the powers, {shapes[0]}")
            indices = _receiver_indices(files["power"], chosen, shapes[0][0])
            start = 0
            for block in zip(*streams, strict=True):
                stop = start + len(block[0])
                first, last = np.searchsorted(indices, [start, stop])
                if last > first:
                    inside = indices[first:last]
                    yield pair, inside, np.stack([matrix[inside - start] for matrix in block])
                if last == indices.size:
                    break
                start = stop


def _receiver_indices(file: Path, chosen: list[range] | np.ndarray | None, count: int) -> np.ndarray:
    if chosen is None:
        check_memory(8 * count, f"{file}: the list of its receivers")
        return np.arange(count)
    highest = chosen[-1] if isinstance(chosen, np.ndarray) else max(part[-1] for part in chosen)
    if highest >= count:
        raise ValueError(f"{file}: there is no receiver {highest}; they run from 0 to {count - 1}")
    if isinstance(chosen, np.ndarray):
        return chosen
    return np.unique(np.concatenate([np.arange(part.start, part.stop, part.step) for part in chosen]))


def _stream(file: Path, field: str) -> Generator[Any, None, None]:
    """Yield a matrix's shape, and then its rows in blocks."""
    if not file.is_file():
        raise FileNotFoundError(f"{file} is missing from the DeepMIMO scenario")
    with disk.reading(file, "a DeepMIMO matrix"), ExitStack() as stack:
        whole = None
        if file.suffix == ".mat":
            from scipy.io import loadmat

            disk.check_size(file, file.stat().st_size)
            whole = loadmat(file, variable_names=[field])[field]
            shape, dtype = whole.shape, whole.dtype
        else:
            data = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(f"{field}.npy"))
            read_header = npy.read_array_header_1_0 if npy.read_magic(data) == (1, 0) else npy.read_array_header_2_0
            shape, by_columns, dtype = read_header(data)
        if len(shape) != 2 or dtype.kind not in "fiu" or shape[1] > MAX_PATHS:
            raise ValueError(f"it holds {dtype} of shape {shape} in place of numbers [receiver, path]")
        if whole is None and by_columns:  # no row is complete before the last column
            disk.check_size(file, shape[0] * shape[1] * dtype.itemsize, "unpacks to")
            whole = np.frombuffer(data.read(), dtype).reshape(shape, order="F")
        yield shape

        step = max(1, _BLOCK_VALUES // max(1, shape[1]))
        for start in range(0, shape[0], step):
            rows = min(step, shape[0] - start)
            if whole is None:
                yield np.frombuffer(data.read(rows * shape[1] * dtype.itemsize), dtype).reshape(rows, shape[1])
            else:
                yield whole[start : start + rows]
