"""Text files and Excel workbooks as numbered rows of text cells."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

from ma_env.channels.formats import disk, text
from ma_env.channels.formats.names import COMMENT_STARTS

Row = tuple[int, list[str]]  # the number that a spreadsheet shows, and the cells
TOP_ROWS = 1000  # the header stands among these
_SEPARATORS = ",;\t"
BLANKS = " "  # as a separator: any run of spaces and tabs
# Between blanks, quotes hold a name together, and a unit in brackets stays with its title.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: [(\[][^\s\d]+[)\]])?)')
_UNDECODED = re.compile("[\udc80-\udcff]")  # how bytes that are not UTF-8 arrive in a cell
_WESTERN_SIGNS = "\u00a0°µ€£§·–—‘’“”„«»…²³ªº±½©®™¡¿•ŠšŒœŽž"


@contextmanager
def text_rows(
    path: Path, encoding: str | None, rank: Callable[[list[list[str]], bool], Any]
) -> Iterator[tuple[Iterator[Row], str]]:
    """Give a text file's rows, and its separator: the one with the highest `rank(top rows, it is not blanks)`."""
    with text.open_lines(path, encoding) as lines:
        top = list(islice(lines, TOP_ROWS))

        def rank_separator(mark: str) -> Any:
            rows = [_words(line) if mark == BLANKS else line.replace('"', "").split(mark) for line in top or [""]]
            return rank(rows, mark != BLANKS)

        separator = max(_SEPARATORS + BLANKS, key=rank_separator)
        if separator == BLANKS:
            yield enumerate(map(_words, chain(top, lines)), start=1), separator
        else:
            yield _split_lines(path, chain(top, lines), separator), separator


def _words(line: str) -> list[str]:
    if '"' in line or "(" in line or "[" in line:
        return [quoted or plain for quoted, plain in _WORD.findall(line)]
    return line.split() or [""]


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
    western = _UNDECODED.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), cell)
    if not re.fullmatch(f"[\0-\x7fÀ-ÿ{_WESTERN_SIGNS}]*", western):
        return None
    # Accents come one or two at a time among plain letters. Other scripts come out as whole words of them.
    other_script = re.search(
        r"[^\0-\x7f]{4}|(?<![A-Za-z\x80-\uffff])[^\0-\x7f\xa0]{2,}(?![A-Za-z\x80-\uffff])", western
    )
    return None if other_script else western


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


def write_text(path: Path, rows: Iterable[Sequence[Any]], separator: str, names: str) -> None:
    """Write rows as UTF-8. `names` is all their text cells joined, and decides what a spreadsheet needs to be told."""
    # Excel takes UTF-8 only with a byte-order mark, and may split at another separator than ours.
    encoding = "utf-8" if names.isascii() else "utf-8-sig"
    is_quoted = any(mark in names for mark in _SEPARATORS)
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
