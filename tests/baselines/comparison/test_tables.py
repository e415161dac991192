import csv
import io
import re

from hypothesis import example, given
from hypothesis import strategies as st

from baselines.comparison.tables import csv_file, csv_table, latex_table, printable, text_table


def test_wide_characters_and_second_lines_are_aligned():
    assert text_table(["link", "x"], [["東京駅", "1\n22"], ["a", "3"]]).splitlines() == [
        "link     x",
        "------  --",
        "東京駅   1",
        "        22",
        "a        3",
    ]


def test_a_long_name_gets_its_own_line_and_numbers_are_never_cut():
    rows = [["a-very-long-name", "0.12345"], ["short", "0.5"]]
    assert text_table(["name", "ee"], rows, width=16).splitlines()[2:] == [
        "a-very-long-name",
        "       0.12345",
        "short      0.5",
    ]
    assert "0.12345" in text_table(["name", "ee"], rows, width=3)


def test_control_codes_are_written_out_and_any_script_is_kept():
    assert printable("\x1b[31m\n\u202e") == r"\x1b[31m\n\u202e"
    assert printable("Straße 東京 [bold]") == "Straße 東京 [bold]"


@given(st.text())
@example("=1+1")
@example("a\r=1+1")
def test_any_name_is_one_cell_and_no_formula(name):
    _, (cell, number, empty) = csv.reader(io.StringIO(csv_table("abc", [[name, -0.1, None]]), newline=""))
    assert cell in (name, f"'{name}") and not cell.startswith(("=", "+", "-", "@"))
    assert (number, empty) == ("-0.1", "")


def test_a_file_tells_excel_that_it_is_utf_8_only_if_that_matters():
    assert csv_file("north") == b"north" and csv_file("北门") == b"\xef\xbb\xbf" + "北门".encode()


@given(st.text(r"a-\{}$&#^_%~[]*<>|"))
@example(r"[a]\aaa{a}--a%")
def test_any_name_is_text_in_latex(name):
    row = latex_table(["name", "gain"], [[name, "-1.5 ± 2"]]).splitlines()[4]
    cell = row.removesuffix(r" & $-$1.5 $\pm$ 2 \\")
    bare = re.sub(
        r"\\text(backslash|asciitilde|asciicircum|less|greater|bar)\{\}|\\[#$%&_{}]|\{[\[*]\}|-\{\}", "a", cell
    )
    assert len(bare) == len(name) and set(bare) <= set("a-]") and "--" not in bare
