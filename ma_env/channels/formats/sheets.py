"""Text files and Excel workbooks as numbered rows of text cells."""

import codecs
import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from ma_env.channels.formats import disk
from ma_env.channels.formats.names import COMMENT_STARTS

Row = tuple[int, list[str]]  # the number that a spreadsheet shows, and the cells
TOP_ROWS = 1000  # the header stands among these
_SEPARATORS = ",;\t"
_LONGEST_LINE = 1_000_000  # characters

_BYTE_ORDER_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive; if it is a workbook or NumPy file, its name must end in .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x93NUMPY": "one NumPy array; save the fields of a channel with numpy.savez",
    b"MATLAB 5.0 MAT": "a MATLAB file; its name must end in .mat",
    b"\0" * 8: "not text",
}
_UNDECODED = re.compile("[\udc80-\udcff]")  # how bytes that are not UTF-8 arrive in a cell
_WESTERN_SIGNS = "\u00a0°µ€£§·–—‘’“”„«»…²³ªº±½©®™¡¿•ŠšŒœŽž"


@contextmanager
def text_rows(path: Path, encoding: str | None, rank_header: Callable[[list[str]], Any]) -> Iterator[Iterator[Row]]:
    """Open a CSV or TSV file. Its separator is the one that gives the header which `rank_header` ranks highest."""
    chosen = _marked_encoding(path) or encoding
    try:
        # Without a known encoding, a code page's bytes are kept: they matter only if they turn up in a link's name.
        with path.open(
            encoding=chosen or "utf-8", errors="strict" if chosen else "surrogateescape", newline=""
        ) as file:
            lines = _short_lines(path, file)
            top = list(islice(lines, TOP_ROWS))
            separator = max(_SEPARATORS, key=lambda mark: max(rank_header(line.split(mark)) for line in top or [""]))
            yield _split_lines(path, chain(top, lines), separator)
    except UnicodeError as error:
        raise ValueError(f"{path}: the file is cut short, or is not {chosen} text ({error})") from None


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(512)
    for signature, kind in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise ValueError(f"{path}: the file is {kind}")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of the header and the numbers is zero.
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _short_lines(path: Path, file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise ValueError(f"{path}: a line is past the limit of {_LONGEST_LINE:,} characters; is this a path table?")
        yield line


def _split_lines(path: Path, lines: Iterator[str], separator: str) -> Iterator[Row]:
    for number, line in enumerate(lines, start=1):
        if '"' not in line or line.lstrip().startswith(COMMENT_STARTS):
            yield number, line.rstrip("\r\n").split(separator)
            continue
        # An open quote runs on into the next lines. It has to close properly, or it would swallow rows unseen.
        is_open = line.count('"') % 2 == 1
        reader = csv.reader(chain([line], lines), delimiter=separator, skipinitialspace=True, strict=is_open)
        try:
            cells = next(reader)
        except csv.Error as error:
            raise ValueError(f"{path}, row {number}: a quotation mark is not closed properly ({error})") from None
        yield number, cells


def is_undecoded(cell: str) -> bool:
    """Whether a cell holds bytes of an unknown code page."""
    return _UNDECODED.search(cell) is not None


def as_western(cell: str) -> str | None:
    """The cell with its undecoded bytes read as Windows-1252, or None if that gives no plausible Western text."""
    text = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), cell)
    if not re.fullmatch(f"[\0-\x7fÀ-ÿ{_WESTERN_SIGNS}]*", text):
        return None
    # Accents come one or two at a time among plain letters. Other scripts come out as whole words of them.
    other_script = re.search(r"[^\0-\x7f]{4}|(?<![A-Za-z\x80-\uffff])[^\0-\x7f\xa0]{2,}(?![A-Za-z\x80-\uffff])", text)
    return None if other_script else text


@contextmanager
def workbook_rows(path: Path) -> Iterator[dict[str, Iterator[Row]]]:
    """Open an .xlsx file, and give each sheet's rows by its title. A formula gives the value that Excel stored."""
    import openpyxl

    disk.check_archive(path, "an .xlsx workbook")
    with disk.reading(path, "an .xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not touch the values
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
    with closing(book):
        yield {sheet.title: _sheet_rows(path, sheet) for sheet in book.worksheets}


def _sheet_rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
    with disk.reading(path, "an .xlsx workbook"):
        for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield number, [_cell_text(value) for value in values] or [""]


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def write_text(path: Path, rows: Iterable[Sequence[Any]], separator: str, text: str) -> None:
    """Write rows as UTF-8. `text` is all their text cells joined, and decides what a spreadsheet needs to be told."""
    # Excel takes UTF-8 only with a byte-order mark, and may split at another separator than ours.
    encoding = "utf-8" if text.isascii() else "utf-8-sig"
    is_quoted = any(mark in text for mark in _SEPARATORS)
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=csv.QUOTE_NONNUMERIC if is_quoted else csv.QUOTE_MINIMAL)
        writer.writerows(rows)


def write_workbook(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows as the only sheet of an .xlsx file."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("paths")
    for row in rows:
        sheet.append(row)
    book.save(path)
