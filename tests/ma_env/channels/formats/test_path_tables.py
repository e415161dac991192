"""Path tables, as people save them."""

import codecs
import csv
import io
import json
import os
import re
import unicodedata
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ma_env
from ma_env.channels.formats import disk
from ma_env.channels.formats.names import csv_text
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "link,los,power_db,aod_deg,aoa_deg,zod_deg,zoa_deg"
CLEAN = f"""{HEADER}
Café Süd,0,-100,-30.5,120.25,100,80.5
Café Süd,1,-90,0,180,90,60
Café Süd,0,-110,45,-135,135,45
north,0,-95.5,10,20,30,40
north,0,-97.25,-50,60,70,80
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]


@pytest.fixture
def read(tmp_path):
    def read(content, name="links.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ma_env.read_channels(tmp_path / name, **options)

    return read


def named(channels):
    return [(channel.name, channel) for channel in channels]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def with_cell(row, column, text):
    """The clean table with one cell changed. Row 1 is the header."""
    rows = [list(cells) for cells in ROWS]
    rows[row - 1][ROWS[0].index(column)] = text
    return joined(rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_table_follows_the_stated_conventions(read):
    first, second = read(CLEAN)
    assert (first.name, second.name) == ("Café Süd", "north")
    assert first.los_gain == pytest.approx(1e-9, rel=1e-12, abs=0)
    np.testing.assert_allclose(first.scatter_gain, [0, 1e-10, 1e-11])
    np.testing.assert_allclose(np.degrees(first.theta_t), [90, 100, 135])
    np.testing.assert_allclose(np.degrees(first.phi_t), [90, 120.5, 45])
    np.testing.assert_allclose(np.degrees(first.theta_r), [60, 80.5, 45])
    np.testing.assert_allclose(np.degrees(first.phi_r), [-90, -30.25, 225])
    assert second.los_gain == 0
    np.testing.assert_allclose(10 * np.log10(second.scatter_gain), [-95.5, -97.25])


def test_channels_from_rays_are_just_what_the_constructor_makes(read):
    for channel in read(CLEAN):
        fields = ("theta_t", "phi_t", "theta_r", "phi_r", "los_gain", "scatter_gain", "name")
        built = ma_env.Channel(*(getattr(channel, field) for field in fields))
        assert {key: type(value) for key, value in vars(channel).items()} == {
            key: type(value) for key, value in vars(built).items()
        }
        assert built == channel
        for array in (value for value in vars(channel).values() if isinstance(value, np.ndarray)):
            assert array.flags.c_contiguous and not array.flags.writeable and array.dtype == np.float64


def test_a_bearing_turns_the_array(read):
    north = read(CLEAN, tx_bearing_deg=10, rx_bearing_deg=-70)[1]
    np.testing.assert_allclose(np.degrees([north.phi_t[0], north.phi_r[0]]), [90, 0], atol=1e-12)


def test_link_and_los_are_optional(read):
    (channel,) = read(joined(row[2:] for row in ROWS))
    assert (channel.name, channel.los_gain, channel.theta_t.size) == ("0", 0, 5)


def test_the_planar_arrays_match_the_munich_reference():
    channels = ma_env.read_channels(shared_file("channels/munich.csv"))
    reference = json.loads(shared_file("reference/munich.json").read_text())
    assert [(c.name, c.theta_t.size) for c in channels] == [(link["link"], link["paths"]) for link in reference]
    array = ma_env.planar_array(4)
    ee = [ma_env.evaluate(ma_env.System(), channel, array, array).ee for channel in channels]
    np.testing.assert_allclose(ee, [link["upa"] for link in reference], rtol=1e-6)


SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAVED_FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page in a title only": "Измерения\n".encode("cp1251") + CLEAN.encode(),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons and decimal commas": SEMICOLONS,
    "separator line": "sep=;\n" + SEMICOLONS,
    "title with another separator": "Paths, traced, in, May, 2024, by, us, all\n\n" + SEMICOLONS,
    "comment that lists the columns": f"# {HEADER}\n" + SEMICOLONS,
    "quoted decimal commas": joined([f'"{cell.replace(".", ",")}"' for cell in row] for row in ROWS),
    "header as NumPy writes it": "# " + CLEAN,
    "blank rows": CLEAN.replace("\nnorth", "\n\n  \n,,,,,,\nnorth") + "\n\n",
    "comments": CLEAN.replace("\nnorth", '\n# a note,"unclosed\n% MATLAB\n"# quoted, by Excel",,,,,,\nnorth'),
    "row commented out": CLEAN + "# north,0,-80,10,20,30,40\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "header in words": CLEAN.replace(HEADER, " Link ,LoS,Power (dB),AoD [deg],AOA DEG,ZoD (°),zoa-degrees"),
    "row of units": CLEAN.replace(HEADER, HEADER + "\n,,[dB],deg,deg,°,°"),
    "rule under the header": CLEAN.replace(HEADER, HEADER + "\n,-,---,-,-,-,-"),
    "columns reversed": joined(row[::-1] for row in ROWS),
    "extra columns": joined([str(index or ""), *row, '"a, ""b""\nc"', ""] for index, row in enumerate(ROWS)),
    "spaces round cells": joined(ROWS, " , "),
    "Unicode minus": CLEAN.replace("-", "−"),
    "dash for a minus": CLEAN.replace("-", "–"),
    "full-width digits": with_cell(5, "power_db", "－９５．５"),
    "exponent": with_cell(5, "power_db", "-9.55E+01"),
    "TRUE and FALSE": CLEAN.replace(",1,", ",TRUE,").replace("d,0,", "d,FALSE,"),
    "yes and no": CLEAN.replace(",1,", ", Yes,").replace("h,0,", "h,no,"),
    "los with a point": CLEAN.replace(",1,", ",1.0,"),
    "a link's rows apart": joined(ROWS[index] for index in (0, 1, 4, 2, 5, 3)),
    "accents as macOS stores them": with_cell(3, "link", unicodedata.normalize("NFD", "Café Süd")),
    "no-break space in a name": with_cell(3, "link", "Café\u00a0Süd"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_clean_result(read, form):
    assert named(read(SAVED_FORMS[form])) == named(read(CLEAN))


@pytest.mark.parametrize("name", ["links.TSV", "links.txt", "links", "Résumé (copy 2) 北.csv"])
def test_the_name_of_a_text_file_does_not_matter(read, name):
    assert named(read(joined(ROWS, "\t"), name)) == named(read(CLEAN))


def test_western_names_in_a_windows_code_page_are_read_with_a_warning(read):
    text = CLEAN.replace("north", "Größe – São João").replace("zod_deg", "ZoD (°)").replace("-", "–")
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        channels = read(text.encode("cp1252"))
    assert named(channels) == named(read(text))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Север"), ("cp1251", "БС 1"), ("gbk", "北"), ("cp932", "駅前"), ("cp949", "서울"), ("cp1250", "Łódź")],
)
def test_other_code_pages_are_never_guessed(read, encoding, name):
    text = CLEAN.replace("Café Süd", "south").replace("north", name)
    if encoding != "cp1250":  # which can pass for Western, and gets the warning
        with pytest.raises(ValueError, match=r"row 5, column link: .*encoding="):
            read(text.encode(encoding))
    assert named(read(text.encode(encoding), encoding=encoding)) == named(read(text))


@pytest.mark.parametrize("name", ["北京", "Север", "شمال", "🙂", "007", "1.0", "NA", "=1+1", "a;b", "it's"])
def test_a_name_stays_as_written(read, name):
    assert read(CLEAN.replace("north", name))[1].name == name


FAULTS = {
    "row 1: missing column zoa_deg": joined(row[:-1] for row in ROWS),
    "row 1, column power_db: the header names this column twice": joined([*row, row[2]] for row in ROWS),
    "the header is missing": joined(ROWS[1:]),
    "row 1: a path stands above the header": joined([ROWS[1], ROWS[0], *ROWS[2:]]),
    "no rows": HEADER + "\n\n# nothing\n",
    "the file is empty": "",
    "it is empty": "\n \n",
    "row 3, column aoa_deg: the cell is empty": with_cell(3, "aoa_deg", " "),
    "row 3, column los: the cell is empty": with_cell(3, "los", ""),
    "row 4, column link: the cell is empty": with_cell(4, "link", ""),
    "row 7, column zod_deg: the cell is empty": CLEAN + "north,0,-90,1,2",
    "row 2, column power_db: nan is not a finite": with_cell(2, "power_db", "NaN"),
    "row 6, column aod_deg: -inf is not a finite": with_cell(6, "aod_deg", "-Inf"),
    "row 2, column aod_deg: 'n/a' is not a number": with_cell(2, "aod_deg", "n/a"),
    "row 2, column aod_deg: '1_0' is not a number": with_cell(2, "aod_deg", "1_0"),
    "row 2, column aod_deg: '1|2' is not a number": with_cell(2, "aod_deg", "1|2"),
    "row 2, column aod_deg: '1.234,5' is not a number": with_cell(2, "aod_deg", '"1.234,5"'),
    "row 2, column los: '2' is not 1 or 0": with_cell(2, "los", "2"),
    "row 4, column los: link 'Café Süd' has a second line of sight": with_cell(4, "los", "1"),
    "row 5, column zoa_deg: -5 is no zenith angle": with_cell(5, "zoa_deg", "-5"),
    "row 5, column zod_deg: 180.01 is no zenith angle": with_cell(5, "zod_deg", "180.01"),
    "row 6, column power_db: 97 dB is positive, so probably a loss": with_cell(6, "power_db", "97"),
    "row 6, column power_db: -97250 dB is no path's gain": with_cell(6, "power_db", "-97250"),
    "row 5, column 8: the row has 8 cells": with_cell(5, "power_db", "-95,5"),
    "row 5, column link: '#2' may be a name or start a comment": with_cell(5, "link", "#2"),
    "row 7, column power_db: '#DIV/0!' is not a number": joined(row[2:] for row in ROWS) + "#DIV/0!,1,2,3,4",
    "row 2: a quotation mark is not closed": joined([*row, '"open' * (row is ROWS[1])] for row in ROWS),
    "row 8, column power_db": "A title\n\n# and a comment\n" + with_cell(5, "power_db", "?"),
    "cut short": CLEAN.encode("utf-16")[:-1],
    "a line is past the limit": CLEAN + "," * 2_000_000,
    "save it as .xlsx or .csv": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600),
    "must end in .xlsx": workbook(paths=ROWS),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(read, message):
    with pytest.raises(ValueError, match=r"links\.csv.*" + re.escape(message)):
        read(FAULTS[message])


def test_links_and_row_numbers_carry_across_blocks_of_a_long_table(read):
    rows = [f"{index % 7},0,{-80 - index / 100},10,20,30,40\n" for index in range(3000)]
    channels = read(f"{HEADER}\n" + "".join(rows))
    np.testing.assert_allclose(10 * np.log10(channels[3].scatter_gain), -80 - np.arange(3, 3000, 7) / 100)
    rows[2500] = "0,0,5,10,20,30,40\n"
    with pytest.raises(ValueError, match="row 2502, column power_db"):
        read(f"{HEADER}\n" + "".join(rows))


def test_a_link_with_too_many_paths_is_refused(read):
    with pytest.raises(ValueError, match=r"row 100002.*limit of 100,000 paths"):
        read(f"{HEADER}\n" + "a,0,-90,10,20,30,40\n" * 100_001)


def test_angles_that_look_like_radians_get_a_warning(read):
    with pytest.warns(UserWarning, match=r"links\.csv.*radians"):
        (channel,) = read(f"{HEADER}\na,1,-90,-3.1,6.2,1.6,1.5\n")
    assert channel.theta_t[0] == pytest.approx(np.radians(1.6))


@pytest.mark.parametrize(("column", "title"), [("link", "radio link"), ("los", "los_state")])
def test_a_near_miss_of_an_optional_column_gets_a_warning(read, column, title):
    with pytest.warns(UserWarning, match=f"{title}.*none named '{column}'"):
        read(with_cell(1, column, title))


@pytest.mark.parametrize(("name", "slip"), [("north", "North"), ("ue 1", "ue1."), ("BS", "ＢＳ"), ("7", "7.0")])
def test_names_that_look_alike_stay_apart_with_a_warning(read, name, slip):
    with pytest.warns(UserWarning, match=f"'{name}' and '{slip}' look alike"):
        channels = read(f"{HEADER}\n{name},0,-90,10,20,30,40\n{slip},0,-90,10,20,30,40\n")
    assert [channel.name for channel in channels] == [name, slip]


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    path.write_text(CLEAN, encoding="utf-8")
    os.truncate(path, disk.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit on its size is 1 GiB"):
        ma_env.read_channels(path)


def test_the_size_limit_counts_a_workbook_unpacked(read, monkeypatch):
    content = workbook(paths=ROWS)
    monkeypatch.setattr(disk, "MAX_FILE_BYTES", len(content))
    with pytest.raises(ValueError, match="unpacks to"):
        read(content, "links.xlsx")


def typed_rows():
    return [ROWS[0], *([row[0], row[1] == "1", *map(float, row[2:])] for row in ROWS[1:])]


def test_a_workbook_gives_the_clean_result(read):
    content = workbook(notes=[["Read me"]], paths=[["A title"], [], *typed_rows(), [], ["# the end"]])
    assert named(read(content, "links.XLSX")) == named(read(CLEAN))
    assert named(read(workbook(text=ROWS), "links.xlsx")) == named(read(CLEAN))


def test_a_workbook_that_misstates_its_size_is_read_whole(read):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(paths=ROWS))) as source, zipfile.ZipFile(changed, "w") as target:
        assert b'ref="A1:G6"' in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'ref="A1:G6"', b'ref="A1:G3"'))
    assert named(read(changed.getvalue(), "links.xlsx")) == named(read(CLEAN))


def test_one_of_several_sheets_has_to_be_chosen(read):
    content = workbook(May=ROWS, June=[ROWS[0], ROWS[4]])
    with pytest.raises(ValueError, match=r"'May', 'June'.*:sheet=May"):
        read(content, "links.xlsx")
    with pytest.raises(ValueError, match="no sheet 'July'"):
        read(content, "links.xlsx", sheet="July")
    assert [channel.name for channel in read(content, "links.xlsx", sheet="June")] == ["north"]


def test_a_fault_in_a_workbook_names_the_sheet_and_the_row(read):
    rows = typed_rows()
    rows[2][3] = "=1+1"  # never computed, so it has no value
    with pytest.raises(ValueError, match=r"links\.xlsx, sheet 'paths', row 5, column aod_deg: the cell is empty"):
        read(workbook(paths=[["A title"], [], *rows]), "links.xlsx")
    with pytest.raises(ValueError, match=r"links\.xlsx: the file is damaged"):
        read(workbook(paths=ROWS)[:-100], "links.xlsx")


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.binary(max_size=4))
def test_a_damaged_table_is_read_or_refused_by_name(tmp_path_factory, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(CLEAN.encode()[:start] + junk + CLEAN.encode()[start + length :])
    try:
        channels = ma_env.read_channels(path)
    except (ValueError, UserWarning) as error:
        assert "damaged.csv" in str(error)
    else:
        assert all(0 < channel.total_gain < 5 for channel in channels)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "'=1"])
def test_a_name_is_never_a_formula(read, name):
    assert csv_text(name) == f"'{name}"
    text = io.StringIO()
    csv.writer(text).writerows([ROWS[0], [csv_text(name), *ROWS[1][1:]]])
    assert read(text.getvalue())[0].name == name
    assert csv_text("north-east") == "north-east"
