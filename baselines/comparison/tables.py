"""Tables as plain text, CSV and LaTeX, in which a name stays text and a number is never cut."""

import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

from rich.cells import cell_len

from ma_env.channels.formats.names import csv_text

_GAP = "  "
# Braces keep a "[" or "*" from being read as an option of the line break before it, and part ligatures such as "--".
_LATEX = {character: rf"\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "†": r"$^\dagger$",
    "λ": r"$\lambda$",
}


def printable(text: str) -> str:
    """Write out the characters that would steer a terminal: control codes, line breaks, overrides of direction."""

    def steers(character: str) -> bool:
        direction = unicodedata.bidirectional(character)
        return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or direction in ("LRO", "RLO", "LRE", "RLE")

    return "".join(ascii(character)[1:-1] if steers(character) else character for character in text)


def text_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,), width: int | None = None
) -> str:
    """Align cells under a ruled header: the columns `left` to the left, the others to the right.

    No cell is ever cut. A name in the first column that would push the table past `width` gets a line of its own.
    A line break in a cell starts a second line, so pass a name from outside through `printable` first.
    """

    def lines_of(row: Sequence[str]) -> list[tuple[str, ...]]:
        return list(zip_longest(*(cell.split("\n") for cell in row), fillvalue=""))

    head, body = lines_of(header), [line for row in rows for line in lines_of(row)]
    widths = [max(map(cell_len, column)) for column in zip(*head, *body, strict=True)]
    if width is not None:
        room = width - sum(widths[1:]) - len(_GAP) * len(widths[1:])
        widths[0] = max(cell_len(line[0]) for line in head + body if line in head or cell_len(line[0]) <= room)

    def align(column: int, cell: str) -> str:
        padding = " " * (widths[column] - cell_len(cell))
        if cell_len(cell) > widths[column]:
            return f"{cell}\n{' ' * widths[column]}"
        return cell + padding if column in left else padding + cell

    lines = [*head, tuple("-" * column for column in widths), *body]
    return "\n".join(_GAP.join(align(*cell) for cell in enumerate(line)).rstrip() for line in lines)


def csv_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV with numbers at full precision, None as an empty cell, and no text that a spreadsheet takes for a formula."""
    text = io.StringIO()
    writer = csv.writer(text)  # its own line ending, CR LF, makes it quote a cell that holds either character
    lines = []
    for row in (header, *rows):
        writer.writerow(csv_text(cell) if isinstance(cell, str) else cell for cell in row)
        lines.append(text.getvalue().removesuffix("\r\n") + "\n")
        text.seek(0)
        text.truncate()
    return "".join(lines)


def csv_file(text: str) -> bytes:
    """CSV as a file's UTF-8. Excel reads it as that only after a byte order mark, which plain ASCII does without."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="backslashreplace")


def latex_text(text: str) -> str:
    """LaTeX that prints `text` as it stands."""
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in text))


def latex_table(header: Sequence[str], rows: Iterable[Sequence[str]], footnotes: Iterable[str] = ()) -> str:
    """A `tabular` that needs no package. Every cell is text: a name in the first column, and then numbers."""

    def line(name: str, *numbers: str) -> str:
        return (
            " & ".join([latex_text(name), *(re.sub(r"^-(?=\d)", "$-$", latex_text(number)) for number in numbers)])
            + r" \\"
        )

    head = [line(*cells) for cells in zip_longest(*(cell.split("\n") for cell in header), fillvalue="")]
    notes = (latex_text(part) for note in footnotes for part in textwrap.wrap(note, 80))
    foot = [rf"\multicolumn{{{len(header)}}}{{l}}{{\footnotesize {note}}} \\" for note in notes]
    begin, rule = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline"
    return "\n".join([begin, rule, *head, rule, *(line(*row) for row in rows), rule, *foot, r"\end{tabular}"])
