"""Links' names, kept as text in files that a spreadsheet or MATLAB may open."""

import re
import unicodedata
from collections.abc import Iterable

COMMENT_STARTS = ("#", "%", "//", "```")  # the last is the fence around a table copied from Markdown
# The last four are the full-width signs, which East Asian spreadsheets also read as the start of a formula.
_FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")
_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\0\u200b\ufeff")


def csv_text(name: str) -> str:
    """Return `name` as a CSV cell that no spreadsheet runs: a would-be formula gets a leading apostrophe.

    Quoting is left to the CSV writer.
    """
    return f"'{name}" if name.lstrip("' ").startswith(_FORMULA_STARTS) else name


def name_to_cell(name: str) -> str:
    """The cell of a path table that `cell_to_name` reads as exactly `name`."""
    return f"'{name}" if _needs_apostrophe(name) else name


def cell_to_name(cell: str) -> str:
    """The name in a cell of a path table. Cells that look alike give one name, so that a link is not torn in two."""
    cell = cell.lstrip(" ")
    return cell[1:] if cell.startswith("'") and _needs_apostrophe(cell[1:]) else _tidy(cell)


def look_alikes(names: Iterable[str]) -> tuple[str, str] | None:
    """The first two of some distinct names that differ only as a slip of typing would: "north" and "North."."""
    seen: dict[str, str] = {}
    for name in names:
        plain = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;:").removesuffix(".0")
        if seen.setdefault(plain, name) != name:
            return seen[plain], name
    return None


def array_text(name: str) -> str:
    """`name` for .mat and .npz: they lose a NUL, and SciPy and MATLAB count a character past 16 bits differently."""
    return re.sub("[\0\ud800-\udfff\U00010000-\U0010ffff]", "?", name)


def _needs_apostrophe(name: str) -> bool:
    bare = name.lstrip("'")
    return bare.startswith(_FORMULA_STARTS + COMMENT_STARTS) or _tidy(bare) != bare


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
