"""What all file formats share: the size limit, errors for damaged files, and safe writing."""

import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ma_env.atomic import atomic_path

MAX_FILE_BYTES = 2**30  # on disk, and unpacked: some 20 million rows of a path table


def check_size(path: Path, size: int, what: str = "is") -> None:
    """Refuse a file of `size` bytes if that is past the limit."""
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path}: the file {what} {size / 2**30:,.2f} GiB; the limit on its size is {MAX_FILE_BYTES / 2**30:g} GiB"
        )


def check_archive(path: Path, kind: str) -> None:
    """Refuse a zip archive, such as .npz or .xlsx, that is damaged or unpacks to more than the limit."""
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_size(path, size, "unpacks to")


def npy_header(data: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Read the header of a NumPy array: its shape, whether it is stored by columns, and its type."""
    return (npy.read_array_header_1_0 if npy.read_magic(data) == (1, 0) else npy.read_array_header_2_0)(data)


def holdings(variables: Iterable[Sequence[Any]]) -> str:
    """Say what a file holds, from each variable's name, shape and kind."""
    listed = [
        f"{name} ({' × '.join(map(str, shape)) + ' ' if shape else ''}{kind})" for name, shape, kind, *_ in variables
    ]
    more = f" and {len(listed) - 40:,} more" if len(listed) > 40 else ""
    return f"the file holds {', '.join(listed[:40]) or 'no variables'}{more}"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Around a library's parser, which may raise anything on a damaged file: raise one error that names the file."""
    try:
        yield
    except (PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        raise ValueError(f"{path}: the file is damaged, or is not {kind} ({error})") from error


@contextmanager
def writing(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch file that becomes `path` once it is complete, so that a failure leaves `path` as it was."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already; pass overwrite=True to replace it")
    with atomic_path(path) as scratch:
        yield scratch
        check_size(path, scratch.stat().st_size, "would be")
