"""Links' names, kept as text in files that a spreadsheet may open."""

# The last four are the full-width signs, which East Asian spreadsheets also read as the start of a formula.
_FORMULA_STARTS = tuple("=+-@\t\r\n＝＋－＠")


def csv_text(name: str) -> str:
    """Return `name` as a CSV cell that no spreadsheet runs: a would-be formula gets a leading apostrophe.

    Quoting is left to the CSV writer.
    """
    return f"'{name}" if name.lstrip("' ").startswith(_FORMULA_STARTS) else name
