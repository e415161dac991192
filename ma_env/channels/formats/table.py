"""Path tables: one row for each path, as text or as an .xlsx workbook."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from ma_env import checks
from ma_env.channels.formats import sheets, table_columns, text
from ma_env.channels.formats.names import COMMENT_STARTS, cell_to_name, look_alikes
from ma_env.channels.formats.sheets import Row
from ma_env.channels.formats.table_columns import TARGETS, TIME_COLUMNS, letters
from ma_env.channels.formats.table_doubts import UnusedColumn, flag
from ma_env.channels.formats.table_times import PathRows
from ma_env.channels.formats.table_writer import write_table as write_table  # its place in release 0.1
from ma_env.model.ray_angles import RADIANS_DOUBT, RAY_COLUMNS, look_like_radians

COLUMNS = ("link", "los", *RAY_COLUMNS)
_SPREADSHEET_ERROR = re.compile(r"#[\w/]+[!?]|#N/?[ADV]|###+")  # such as #DIV/0!, which is no comment
_BLOCK_ROWS = 512  # converted at a time, so that the whole file is never held as Python strings


def read_text(path: Path, encoding: str | None = None, columns: Any = None, los: str | None = None) -> PathRows:
    """Read a table of text. `encoding` names its code page, if it has no byte-order mark and is not UTF-8."""
    names = None if columns is None else table_columns.names_of_option(columns)
    with sheets.text_rows(path, encoding, partial(_rank_split, names)) as (rows, separator):
        return _Table(str(path), rows, names, los, separator).read()


def read_workbook(path: Path, sheet: str | None = None, columns: Any = None, los: str | None = None) -> PathRows:
    """Read the one sheet of an .xlsx file that holds a path table, or the one called `sheet`."""
    names = None if columns is None else table_columns.names_of_option(columns)
    with sheets.workbook_rows(path) as book:
        if str(sheet).lower() == "none" and sheet not in book:
            sheet = None
        if sheet is not None and str(sheet) not in book:
            raise ValueError(f"{path}: there is no sheet {sheet!r}; it has {', '.join(map(repr, book))}")
        titles = list(book) if sheet is None else [str(sheet)]
        tables = {title: _Table(f"{path}, sheet {title!r}", book[title], names, los) for title in titles}
        if not tables:
            raise ValueError(f"{path}: the workbook has no sheet of cells")
        best = max(tables.values(), key=lambda table: table.rank)
        complete = [title for title in titles if tables[title].rank == best.rank and not best.missing]
        if len(complete) > 1:
            raise ValueError(
                f"{path}: the sheets {', '.join(map(repr, complete))} each hold a path table; "
                f"choose one, as in {path}:sheet={complete[0]}"
            )
        return best.read()


def _is_commented(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(COMMENT_STARTS)


def _rank_header(cells: list[str]) -> tuple[bool, int, bool]:
    """How much a row looks like the header. NumPy writes it as a comment, but a comment may also just describe it."""
    return *table_columns.rank_header(cells), not _is_commented(cells)


def _ray_cells(names: list[str], cells: list[str]) -> list[str]:
    return [cell for name, cell in zip(names, cells, strict=False) if TARGETS.get(name) in RAY_COLUMNS]


def _count_numbers(cells: list[str]) -> int:
    return sum(text.number(cell) is not None for cell in cells)


def _rank_split(names: list[str] | None, rows: list[list[str]], is_marked: bool) -> tuple[Any, ...]:
    """How well a separator parts the top rows. A mark such as a comma wins over blanks that do as well."""
    if names is not None:
        return max(_count_numbers(_ray_cells(names, cells)) for cells in rows if cells), is_marked
    has_own, found, is_plain = max(map(_rank_header, rows))
    if found == len(RAY_COLUMNS):
        return True, has_own and is_marked, is_marked, is_plain
    return False, found * (found > 1), max(map(_count_numbers, rows[:50])), is_marked


class _Table:
    """One table on its way from rows of text to numbers."""

    def __init__(
        self, label: str, rows: Iterator[Row], names: list[str] | None, los: str | None, separator: str = ","
    ) -> None:
        self.label, self.has_option = label, names is not None
        self.is_los_first = los is not None and checks.one_of("los", los, ["first"]) == "first"
        self.is_parted_by_blanks = separator == sheets.BLANKS
        self.top = list(islice(rows, sheets.TOP_ROWS))
        start = self._find_header() if names is None else self._find_first_path(names)
        self.above, self.below = self.top[:start], chain(self.top[start:], rows)
        self.position = {TARGETS[name]: index for index, name in reversed(list(enumerate(self.names))) if name}
        if self.is_los_first:
            self.position.pop("los", None)
        self.keys = [index for index, name in enumerate(self.names) if name == "link"]
        self.link_of_name: dict[tuple[str, ...], int] = {}
        self.link_of_cells: dict[tuple[str, ...], int] = {}
        self.western_name: str | None = None
        self.has_los = self.is_los_first or "los" in self.position
        unused = {
            i: UnusedColumn(title.strip() or str(i + 1)) for i, title in enumerate(self.titles) if not self.names[i]
        }
        self.unused = {
            index: column
            for index, column in unused.items()
            if not self.keys or not self.has_los or (column.is_named_like_a_key and not self.has_option)
        }

    def _find_header(self) -> int:
        """Set the titles and names of the columns, and return the index of the row below them."""
        at = max(range(len(self.top)), key=lambda index: _rank_header(self.top[index][1]), default=0)
        self.header_row, self.titles = self.top[at] if self.top else (1, [])
        self.rank = table_columns.rank_header(self.titles)
        if self.is_parted_by_blanks and self.titles and self.titles[0] in COMMENT_STARTS:
            self.titles = self.titles[1:]
        self.names = table_columns.names_of_titles(self.titles)
        self.missing = [column for column in RAY_COLUMNS if column not in map(TARGETS.get, self.names)]
        return at + 1

    def _find_first_path(self, names: list[str]) -> int:
        """The same for given names. What stands above the first path, or outage, is a title or a header."""

        def is_data(cells: list[str]) -> bool:
            rays = _ray_cells(names, cells)
            is_outage = "time_s" in names[: len(cells)] and text.number(cells[names.index("time_s")]) is not None
            is_numbering = rays and cells == list(map(str, range(len(cells))))  # the header that pandas makes up
            is_comment = re.match(r"\s*[#%/]+(\s|$)", cells[0])
            return not (is_numbering or is_comment) and (
                _count_numbers(rays) > 2 or (is_outage and not "".join(rays).strip())
            )

        at = next((index for index, (_, cells) in enumerate(self.top) if is_data(cells)), len(self.top))
        self.missing = list(RAY_COLUMNS) if at == len(self.top) else []
        self.header_row, self.rank = -1, (False, -len(self.missing))
        first = next((cells for _, cells in self.top[at:] if _count_numbers(_ray_cells(names, cells)) > 2), [])
        width = max(len(names), len(first))
        self.names = names + [""] * (width - len(names))
        header = self.top[at - 1][1] if at and len(self.top[at - 1][1]) == width else [""] * width
        self.titles = [name or title for name, title in zip(self.names, header, strict=True)]
        return at

    def read(self) -> PathRows:
        self._check_header()
        rows = self._path_rows()
        blocks = []
        while block := list(islice(rows, _BLOCK_ROWS)):
            blocks.append(self._convert(block))
        if not blocks:
            raise ValueError(f"{self.label}: there are no rows of paths below the header in row {self.header_row}")
        columns = {key: np.concatenate([block[key] for block in blocks], axis=-1) for key in blocks[0]}
        names = ["_".join(key) for key in self.link_of_name] or ["0"]
        shown = {target: self.names[index] for target, index in self.position.items()}
        table = PathRows(self.label, columns, names, shown, self.is_los_first, self._notes())
        table.doubts += self._doubts(table)
        for values, column in zip(columns["values"], RAY_COLUMNS, strict=True):
            values[:] = table_columns.to_target(shown[column], values, table.place)
        return table

    def _place(self, row: int, column: str) -> str:
        shown = self.names[self.position[column]] if column in self.position else column
        return f"{self.label}, row {row}, column {shown}"

    def _check_header(self) -> None:
        if not any("".join(cells).strip() for _, cells in self.top):
            raise ValueError(f"{self.label}: it is empty, with no header and no rows")
        if self.missing:
            raise self._unknown_table()
        for column in self.position.keys() - TIME_COLUMNS[1:]:
            twins = [
                letters(title)
                for title, name in zip(self.titles, self.names, strict=True)
                if TARGETS.get(name) == column
            ]
            if len(twins) > 1 and not (column == "link" and (self.has_option or "link" not in twins)):
                raise ValueError(f"{self._place(self.header_row, column)}: the header names this column twice")
        for number, cells in self.above if not self.has_option else ():
            if self._holds_path(cells) and not _is_commented(cells):
                raise ValueError(f"{self.label}, row {number}: a path stands above the header in row {self.header_row}")

    def _unknown_table(self) -> ValueError:
        """The refusal, with what was found and a way on."""
        filled = [(number, cells) for number, cells in self.top if "".join(cells).strip()]
        at = next((index for index, (_, cells) in enumerate(filled) if _count_numbers(cells) > 2), 0)
        row, titles = filled[max(at - 1, 0)] if len(self.missing) > 3 else (self.header_row, self.titles)
        found = ", ".join(repr(title.strip()[:40]) for title in titles[:30])
        if self.has_option:
            return ValueError(f"{self.label}: no row has numbers where columns= says; row {row} has {found}")
        if _count_numbers(titles) > 2 or len(titles) < len(RAY_COLUMNS) == len(self.missing):
            needed = ", ".join(RAY_COLUMNS)
            fault = f"{self.label}: the header is missing: no row names the columns {needed}; row {row} has {found}"
            start = ",".join(COLUMNS[-max(len(titles), len(RAY_COLUMNS)) :] + ("",) * (len(titles) - len(COLUMNS)))
        else:
            fault = f"{self.label}, row {row}: missing column {', '.join(self.missing)}; the header has {found}"
            start = table_columns.suggestion(titles[:100])
        return ValueError(
            f"{fault}. Name the columns in their order, after the file's name; start from :columns={start} and check "
            "each. An empty name skips a column, and link marks those that tell links apart. Gains are power_db, "
            "loss_db, gain or amplitude. An elevation is zod_deg or zoa_deg if it counts from the zenith, and eod_deg "
            "or eoa_deg if from the horizon. For other layouts there is ma_env.Channel.from_rays"
        )

    def _holds_path(self, cells: list[str]) -> bool:
        return _count_numbers(_ray_cells(self.names, cells)) == len(RAY_COLUMNS)

    def _path_rows(self) -> Iterator[Row]:
        """The rows below the header, all as wide as it, without blank rows, comments and a row of units."""
        width = len(self.titles)
        for number, cells in self.below:
            first = cells[0].lstrip()
            if not first and not "".join(cells).strip():
                continue
            if first.startswith(COMMENT_STARTS) and self._is_comment(number, cells):
                continue
            if number == self.header_row + 1 and self._belongs_to_header(cells):
                continue
            if len(cells) != width:
                self._check_width(number, cells)
                cells = (cells + [""] * width)[:width]
            yield number, cells

    def _check_width(self, number: int, cells: list[str]) -> None:
        width, model = len(self.titles), "the table" if self.has_option else "the header"
        if "".join(cells[width:]).strip():
            raise ValueError(
                f"{self._place(number, str(width + 1))}: the row has {len(cells)} cells but {model} has "
                f"{width}; is there a separator inside a name or a number?"
            )
        is_outage = "time_s" in self.names[: len(cells)] and not _ray_cells(self.names, cells)
        if not is_outage and (self.is_parted_by_blanks or (len(cells) == 1 and self.has_option)):
            # Blanks do not show which cell is missing.
            raise ValueError(
                f"{self.label}, row {number}: {' '.join(cells)[:60]!r} has {len(cells)} of a path's {width} cells; "
                "if such rows part the links, add a column link, or use ma_env.Channel.from_rays"
            )

    def _belongs_to_header(self, cells: list[str]) -> bool:
        """Whether a row gives the columns' own units, or is a rule of dashes."""
        units = [name.partition("_")[2] for name in _ray_cells(self.names, self.names)]
        given = _ray_cells(self.names, cells)
        is_unit = [cell.strip() and letters(cell) in (unit, "") for cell, unit in zip(given, units, strict=False)]
        return sum(map(bool, is_unit)) == len(units) or not "".join(cells).strip("-–—= ")

    def _is_comment(self, number: int, cells: list[str]) -> bool:
        first = cells[0].strip()
        if self.names[0] not in ("link", "") and _SPREADSHEET_ERROR.fullmatch(first):
            return not "".join(cells[1:]).strip()
        may_be_name = self.names[0] in ("link", "") and not re.match(
            r"[#%/]+\s", first + " " * self.is_parted_by_blanks
        )
        if may_be_name and self._holds_path(cells):
            raise ValueError(
                f"{self._place(number, self.names[0] or '1')}: {first!r} may be a name or start a comment; "
                f"for a comment put a space after the {first[0]}; for a name write '{first} in the cell"
            )
        return True

    def _convert(self, block: list[Row]) -> dict[str, np.ndarray]:
        numbers, rows = zip(*block, strict=True)
        by_position = list(zip(*rows, strict=True))
        for index, unused in self.unused.items():
            unused.add(by_position[index])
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
        keys = list(zip(*(by_position[index] for index in self.keys), strict=True))
        link = self._links(keys, numbers) if keys else [0] * len(block)
        converted: dict[str, Any] = {"row": numbers, "values": values, "los": los, "link": link, "outage": outage}
        for column in cells.keys() & TIME_COLUMNS if "time_s" in cells else ():
            # Whether a bad cell matters depends on what the column turns out to hold.
            parsed = {cell: text.number(cell) for cell in set(cells[column])}
            converted[column] = np.array([parsed[cell] for cell in cells[column]], dtype=float)
            converted[f"{column} text"] = [hash(cell.strip()) for cell in cells[column]]
        return {key: np.asarray(column) for key, column in converted.items()}

    def _numbers(self, column: str, cells: Sequence[str], rows: Sequence[int]) -> list[float]:
        plain = "|".join(cells).replace(",", ".").replace("−", "-").split("|")
        if len(plain) == len(cells) and (values := text.numbers(plain)) is not None:
            return values
        row, cell = next((row, cell) for row, cell in zip(rows, cells, strict=True) if text.number(cell) is None)
        raise self._bad_cell(row, column, cell, "is not a number")

    def _flags(self, cells: Sequence[str], rows: Sequence[int]) -> list[bool]:
        flags = {}
        for cell in dict.fromkeys(cells):
            if (value := flag(cell)) not in (0, 1):
                raise self._bad_cell(rows[cells.index(cell)], "los", cell, "is not 1 or 0, TRUE or FALSE, yes or no")
            flags[cell] = value == 1
        return [flags[cell] for cell in cells]

    def _links(self, keys: list[tuple[str, ...]], rows: Sequence[int]) -> list[int]:
        for row, cells in zip(rows, keys, strict=True):
            if cells not in self.link_of_cells:
                name = tuple(self._name(row, cell) for cell in cells)
                self.link_of_cells[cells] = self.link_of_name.setdefault(name, len(self.link_of_name))
        return [self.link_of_cells[cells] for cells in keys]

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

    def _notes(self) -> list[str]:
        pairs = [(title.strip()[:40], name) for title, name in zip(self.titles, self.names, strict=True)]
        notes = [
            f"column {title!r} is read as {name}" for title, name in pairs if name and letters(title) != letters(name)
        ]
        if unused := [
            repr(title) if title else str(index + 1) for index, (title, name) in enumerate(pairs) if not name
        ]:
            notes.append(f"columns that are not used: {', '.join(unused[:30])}")
        if self.has_option and (skipped := [number for number, cells in self.above if "".join(cells).strip()]):
            notes.append(f"what stands in row {skipped[-1]} and above is taken for a header")
        if not self.keys:
            notes.append("no column tells links apart, so all rows form one")
        if self.is_los_first:
            notes.append("each link's first row is its line of sight, by los=first")
        elif not self.has_los:
            notes.append("no column marks a line of sight; los=first takes each link's first row for it")
        return notes

    def _doubts(self, table: PathRows) -> list[str]:
        doubts = []
        in_degrees = [table.shown[column].endswith("_deg") for column in RAY_COLUMNS]
        if sum(in_degrees) == 4 and look_like_radians(table.columns["values"][in_degrees]):
            doubts.append(RADIANS_DOUBT)
        assumed: dict[str, str] = {}
        for title, name in zip(self.titles, self.names, strict=True):
            if name and (meaning := table_columns.meaning(title)) and meaning[2]:
                assumed.setdefault(meaning[2], title.strip())
        doubts += [f"column {title!r} {what}" for what, title in assumed.items()]
        if self.western_name:
            doubts.append(
                f"the file is not UTF-8, so names such as {self.western_name!r} are read as Windows-1252; "
                f"if they look wrong, name the code page, as in {self.label}:encoding=cp1250"
            )
        if alike_names := look_alikes(table.names):
            doubts.append("the names {!r} and {!r} look alike, but are read as two links".format(*alike_names))
        rows = table.columns["row"]
        if self.has_option and not self.keys and "time_s" not in self.position and (np.diff(rows) > 1).any():
            doubts.append(
                f"there is a break after row {rows[np.argmax(np.diff(rows) > 1)]}, but all rows form one link"
            )
        link = table.slot_of_rows() if self.unused else rows
        return doubts + [
            doubt for column in self.unused.values() if (doubt := column.doubt(link, bool(self.keys), self.has_los))
        ]
