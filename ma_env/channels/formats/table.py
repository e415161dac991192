"""Path tables: one row for each path, as CSV, TSV or xlsx."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ma_env.channels.formats import sheets
from ma_env.channels.formats.names import COMMENT_STARTS, cell_to_name, look_alikes
from ma_env.channels.formats.sheets import Row
from ma_env.channels.formats.table_times import PathRows
from ma_env.channels.rays import RAY_COLUMNS
from ma_env.checks import Array

COLUMNS = ("link", "los", *RAY_COLUMNS)
TIME_COLUMNS = ("time_s", "slot_s", "frequency_ghz")
_BY_LETTERS = {column.replace("_", ""): column for column in (*COLUMNS, *TIME_COLUMNS)}
_UNITS = ["db", "deg", "deg", "deg", "deg"]
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|#N/?[ADV]|###+")  # such as #DIV/0!, which is no comment
_BLOCK_ROWS = 512  # converted at a time, so that the whole file is never held as Python strings

# Decimal commas and typographic minus signs. The last two are Windows-1252's dash and no-break space, undecoded.
_PLAIN_NUMBER = str.maketrans(",，．−–‐‑‒－\udc96\udca0", "...------- ", "\0")
# Excel writes TRUE and FALSE in the language that it runs in.
_YES = ("true", "yes", "y", "t", "wahr", "vrai", "verdadero", "vero")
_NO = ("false", "no", "n", "f", "falsch", "faux", "falso")
_FLAGS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)


def read_text(path: Path, encoding: str | None = None) -> PathRows:
    """Read a CSV or TSV file. `encoding` names its code page, if it has no byte-order mark and is not UTF-8."""
    if str(encoding).lower() == "none":
        encoding = None
    else:
        try:
            encoding = codecs.lookup(str(encoding)).name
            "".encode(encoding)  # some codecs are not for text
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}; give one such as cp1251, cp932 or gbk") from None
    with sheets.text_rows(path, encoding, _rank_header) as rows:
        return _Table(str(path), rows).read()


def read_workbook(path: Path, sheet: str | None = None) -> PathRows:
    """Read the one sheet of an .xlsx file that holds a path table, or the one called `sheet`."""
    with sheets.workbook_rows(path) as book:
        if str(sheet).lower() == "none" and sheet not in book:
            sheet = None
        if sheet is not None and str(sheet) not in book:
            raise ValueError(f"{path}: there is no sheet {sheet!r}; it has {', '.join(map(repr, book))}")
        titles = list(book) if sheet is None else [str(sheet)]
        tables = {title: _Table(f"{path}, sheet {title!r}", book[title]) for title in titles}
        complete = [title for title in titles if not tables[title].missing]
        if len(complete) > 1:
            raise ValueError(
                f"{path}: the sheets {', '.join(map(repr, complete))} each hold a path table; "
                f"choose one, as in {path}:sheet={complete[0]}"
            )
        if not tables:
            raise ValueError(f"{path}: the workbook has no sheet of cells")
        return min(tables.values(), key=lambda table: len(table.missing)).read()


def _column_of(title: str) -> str | None:
    """The column that a title means, whatever its case, spaces and brackets: "AoD (°)" is aod_deg."""
    return _BY_LETTERS.get(_letters(title))


def _letters(text: str) -> str:
    text = re.sub("°|\udcb0|degrees", "deg", unicodedata.normalize("NFKC", text).casefold())
    return re.sub(r"[\W_]", "", text)


def _rank_header(cells: list[str]) -> tuple[int, bool]:
    """How much a row looks like the header. NumPy writes it as a comment, but a comment may also just describe it."""
    found = {_column_of(cell) for cell in cells if len(cell) < 200 and not cell[-1:].isdigit()}
    return len(found.intersection(RAY_COLUMNS)), not cells[0].lstrip().startswith(COMMENT_STARTS)


def _number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.translate(_PLAIN_NUMBER))
    except ValueError:
        return None


class _Table:
    """One table on its way from rows of text to rays."""

    def __init__(self, label: str, rows: Iterator[Row]) -> None:
        self.label = label
        top = list(islice(rows, sheets.TOP_ROWS))
        at = max(range(len(top)), key=lambda index: _rank_header(top[index][1]), default=0)
        self.header_row, self.titles = top[at] if top else (1, [])
        self.above, self.below = top[:at], chain(top[at + 1 :], rows)
        self.is_empty = not any("".join(cells).strip() for _, cells in top)
        self.meanings = [_column_of(title) for title in self.titles]
        self.position = {column: index for index, column in enumerate(self.meanings) if column}
        self.missing = [column for column in RAY_COLUMNS if column not in self.position]
        self.link_of_name: dict[str, int] = {}
        self.link_of_cell: dict[str, int] = {}
        self.western_name: str | None = None

    def read(self) -> PathRows:
        self._check_header()
        rows = self._path_rows()
        blocks = []
        while block := list(islice(rows, _BLOCK_ROWS)):
            blocks.append(self._convert(block))
        if not blocks:
            raise ValueError(f"{self.label}: there are no rows of paths below the header in row {self.header_row}")
        columns = {key: np.concatenate([block[key] for block in blocks], axis=-1) for key in blocks[0]}
        return PathRows(self.label, columns, list(self.link_of_name) or ["0"], self._doubts(columns["values"][1:]))

    def _place(self, row: int, column: str) -> str:
        return f"{self.label}, row {row}, column {column}"

    def _check_header(self) -> None:
        if self.is_empty:
            raise ValueError(f"{self.label}: it is empty, with no header and no rows")
        if len(self.missing) == len(RAY_COLUMNS):
            raise ValueError(
                f"{self.label}: the header is missing: no row names the columns {', '.join(RAY_COLUMNS)} "
                "(in a text file, with commas, semicolons or tabs between them)"
            )
        if self.missing:
            found = ", ".join(repr(title.strip()[:40]) for title in self.titles[:20])
            raise ValueError(
                f"{self.label}, row {self.header_row}: missing column {', '.join(self.missing)}; the header has {found}"
            )
        for column in self.position:
            if self.meanings.count(column) > 1 and column in (*COLUMNS, "time_s"):
                raise ValueError(f"{self._place(self.header_row, column)}: the header names this column twice")
        for number, cells in self.above:
            if self._holds_path(cells) and not cells[0].lstrip().startswith(COMMENT_STARTS):
                raise ValueError(f"{self.label}, row {number}: a path stands above the header in row {self.header_row}")

    def _holds_path(self, cells: list[str]) -> bool:
        positions = [self.position[column] for column in RAY_COLUMNS]
        return max(positions) < len(cells) and all(_number(cells[index]) is not None for index in positions)

    def _path_rows(self) -> Iterator[Row]:
        """The rows below the header, all as wide as it, without blank rows, comments and a row of units."""
        width = len(self.titles)
        for number, cells in self.below:
            first = cells[0].lstrip()
            if not first and not "".join(cells).strip():
                continue
            if first.startswith(COMMENT_STARTS) and self._is_comment(number, cells):
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise ValueError(
                        f"{self._place(number, str(width + 1))}: the row has {len(cells)} cells but the header has "
                        f"{width}; is there a separator inside a name or a number?"
                    )
                cells = (cells + [""] * width)[:width]
            if number != self.header_row + 1 or not self._belongs_to_header(cells):
                yield number, cells

    def _belongs_to_header(self, cells: list[str]) -> bool:
        """Whether a row gives the units, or is a rule of dashes."""
        units = [_letters(cells[self.position[column]]) for column in RAY_COLUMNS]
        return units == _UNITS or not "".join(cells).strip("-–—= ")

    def _is_comment(self, number: int, cells: list[str]) -> bool:
        first = cells[0].strip()
        if self.meanings[0] not in ("link", None) and _SPREADSHEET_ERROR.fullmatch(first):
            return not "".join(cells[1:]).strip()
        may_be_name = self.meanings[0] in ("link", None) and not re.match(r"[#%/]+\s", first)
        if may_be_name and self._holds_path(cells):
            raise ValueError(
                f"{self._place(number, self.meanings[0] or '1')}: {first!r} may be a name or start a comment; "
                f"for a comment put a space after the {first[0]}; for a name write '{first} in the cell"
            )
        return True

    def _convert(self, block: list[Row]) -> dict[str, np.ndarray]:
        numbers, rows = zip(*block, strict=True)
        by_position = list(zip(*rows, strict=True))
        cells = {column: by_position[index] for column, index in self.position.items()}
        outage = [False] * len(block)
        if "time_s" in cells and not all(map(str.strip, cells["power_db"])):
            outage = [not "".join(ray).strip() for ray in zip(*(cells[column] for column in RAY_COLUMNS), strict=True)]
            for column in cells.keys() & {"los", *RAY_COLUMNS}:
                cells[column] = tuple(
                    "0" if out and not cell.strip() else cell for cell, out in zip(cells[column], outage, strict=True)
                )
        values = np.array([self._numbers(column, cells[column], numbers) for column in RAY_COLUMNS])
        los = self._flags(cells["los"], numbers) if "los" in cells else [False] * len(block)
        link = self._links(cells["link"], numbers) if "link" in cells else [0] * len(block)
        converted: dict[str, Any] = {"row": numbers, "values": values, "los": los, "link": link, "outage": outage}
        for column in cells.keys() & TIME_COLUMNS if "time_s" in cells else ():
            # Whether a bad cell matters depends on what the column turns out to hold.
            parsed = {cell: _number(cell) for cell in set(cells[column])}
            converted[column] = np.array([parsed[cell] for cell in cells[column]], dtype=float)
            converted[f"{column} text"] = [hash(cell.strip()) for cell in cells[column]]
        return {key: np.asarray(column) for key, column in converted.items()}

    def _numbers(self, column: str, cells: Sequence[str], rows: Sequence[int]) -> list[float]:
        text = "|".join(cells)
        plain = text.replace(",", ".").replace("−", "-").split("|")
        if "_" not in text and len(plain) == len(cells):
            try:
                return list(map(float, plain))
            except ValueError:
                pass  # go cell by cell, which knows more spellings and finds the one at fault
        values = []
        for row, cell in zip(rows, cells, strict=True):
            if (value := _number(cell)) is None:
                raise self._bad_cell(row, column, cell, "is not a number")
            values.append(value)
        return values

    def _flags(self, cells: Sequence[str], rows: Sequence[int]) -> list[bool]:
        flags = {}
        for cell in dict.fromkeys(cells):
            value = _FLAGS.get(cell.strip().casefold(), _number(cell))
            if value not in (0, 1):
                raise self._bad_cell(rows[cells.index(cell)], "los", cell, "is not 1 or 0, TRUE or FALSE, yes or no")
            flags[cell] = value == 1
        return [flags[cell] for cell in cells]

    def _links(self, cells: Sequence[str], rows: Sequence[int]) -> list[int]:
        for row, cell in zip(rows, cells, strict=True):
            if cell not in self.link_of_cell:
                name = self._name(row, cell)
                self.link_of_cell[cell] = self.link_of_name.setdefault(name, len(self.link_of_name))
        return [self.link_of_cell[cell] for cell in cells]

    def _name(self, row: int, cell: str) -> str:
        if sheets.is_undecoded(cell):
            if (western := sheets.as_western(cell)) is None:
                raise ValueError(
                    f"{self._place(row, 'link')}: the name is not UTF-8, and the file does not say its encoding; "
                    f"save it as UTF-8, or name the code page, as in {self.label}:encoding=cp1251"
                )
            cell = self.western_name = western
        if not (name := cell_to_name(cell)):
            raise self._bad_cell(row, "link", "", "")
        return name

    def _bad_cell(self, row: int, column: str, cell: str, why: str) -> ValueError:
        fault = f"{cell.strip()[:60]!r} {why}" if cell.strip() else "the cell is empty"
        return ValueError(f"{self._place(row, column)}: {fault}")

    def _doubts(self, angles: Array) -> list[str]:
        doubts = []
        if 0 < np.abs(angles).max() < 2 * np.pi + 0.01:
            doubts.append("every angle lies within ±2π, which looks like radians; they are read as degrees")
        if self.western_name:
            doubts.append(
                f"the file is not UTF-8, so names such as {self.western_name!r} are read as Windows-1252; "
                f"if they look wrong, name the code page, as in {self.label}:encoding=cp1250"
            )
        if alike_names := look_alikes(self.link_of_name):
            doubts.append("the names {!r} and {!r} look alike, but are read as two links".format(*alike_names))
        for column, result in (("link", "all rows form one link"), ("los", "no path is a line of sight")):
            alike = [title for title in self.titles if re.search(f"{column}(?![se])", title.casefold())]
            if alike and column not in self.position:
                doubts.append(f"there is a column {alike[0].strip()!r} but none named {column!r}, so {result}")
        return doubts
