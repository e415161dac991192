"""Tables in other people's layouts and words, and `Channel.from_rays`."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ma_env
from ma_env import Channel
from tests.ma_env.channels.formats.test_path_tables import CLEAN, HEADER, ROWS, joined, named, read, workbook

__all__ = ["read"]
pytestmark = pytest.mark.filterwarnings("error")

RAYS = ["-80,10,20,80,100", "-90,30,40,70,95", "-85,50,60,85,91", "-95,70,80,75,99"]
NAMES = "power_db,aod_deg,aoa_deg,zod_deg,zoa_deg"


def with_columns(**columns):
    rows = [",".join([*map(str, cells), ray]) for *cells, ray in zip(*columns.values(), RAYS, strict=True)]
    return "\n".join([",".join([*columns, NAMES]), *rows])


def shapes(channels):
    return [(channel.name, channel.theta_t.size, channel.los_gain > 0) for channel in channels]


@pytest.mark.parametrize(
    "header",
    [
        f"user,line_of_sight,{NAMES}",
        "UE ID,is_LoS,Path gain (dB),AoD azimuth (deg),Azimuth of arrival [°],zenith_departure_deg,AoA zenith deg",
        f"link_id,LOS flag,{NAMES}",
    ],
)
def test_the_usual_spellings_are_read_as_meant(read, header):
    assert named(read(CLEAN.replace(HEADER, header))) == named(read(CLEAN))


def test_a_transmitter_and_a_receiver_form_one_key(read):
    assert [channel.name for channel in read(with_columns(tx=[1, 1, 2, 2], rx=[7, 8, 7, 7]))] == ["1_7", "1_8", "2_7"]


def test_a_column_s_own_name_wins_over_any_other(read):
    extra = ["user,is_los,loss_db,gain,eod_deg,aod_rad,zoa", *["1,1,7,x,,9,9"] * 5]
    assert named(read("".join(f"{a},{b}\n" for a, b in zip(extra, CLEAN.splitlines(), strict=True)))) == named(
        read(CLEAN)
    )


@pytest.mark.parametrize(
    ("title", "values", "message"),
    [
        ("Standort", ["a", "a", "b", "b"], "link's name"),
        ("point", [1, 2, 1, 2], "link's name"),
        ("x_m", [0.5, 0.5, 2.5, 2.5], "link's name"),
        ("direct", [1, 0, 0, 0], "line of sight"),
        ("Sicht", ["WAHR", "FALSCH", "FALSCH", "FALSCH"], "line of sight"),
        ("kind", ["LoS", "wall", "floor", "roof"], "line of sight"),
    ],
)
def test_an_unused_column_that_looks_needed_gets_a_warning(read, title, values, message):
    with pytest.warns(UserWarning, match=f"'{title}'.*{message}"):
        assert shapes(read(with_columns(**{title: values}))) == [("0", 4, False)]


def test_time_steps_by_another_name_get_a_warning(read):
    with pytest.warns(UserWarning, match="'frame'.*changes within a link"):
        read(with_columns(link="aaaa", los=[0] * 4, frame=[1, 1, 2, 2]))


@pytest.mark.parametrize(
    "column",
    [
        {"delay_ns": [10, 10, 25, 25]},
        {"t": [1e-7, 1e-7, 3e-7, 3e-7]},
        {"x": [0.3, 1.7, 2.9, 4.1]},
        {"path": [1, 2, 3, 4]},
        {"carrier": [28] * 4},
    ],
)
def test_other_unused_columns_get_none(read, column):
    assert shapes(read(with_columns(**column))) == [("0", 4, False)]


@pytest.mark.parametrize(("title", "message"), [("aod", "names no unit"), ("power_dbm", "0 dBm is assumed")])
def test_what_a_title_leaves_open_gets_a_warning(read, title, message):
    with pytest.warns(UserWarning, match=f"'{title}'.*{message}"):
        assert read(re.sub(f"{title[:3]}\\w+", title, CLEAN, count=1)) == read(CLEAN)


def test_relative_powers_get_a_warning_until_offset_db_is_given(read, tmp_path):
    content = f"{NAMES}\n0,10,20,80,100\n-8,30,40,70,95\n-12,50,60,85,91\n"
    with pytest.warns(UserWarning, match="look relative.*offset_db"):
        (relative,) = read(content)
    np.testing.assert_allclose(10 * np.log10(read(content, offset_db=-90)[0].scatter_gain), [-90, -98, -102])
    assert read(content, offset_db=0) == [relative]
    for name in ("links.mat", "links.npz"):
        ma_env.write_channels(tmp_path / name, relative)
        with pytest.warns(UserWarning, match="look relative"):
            ma_env.read_channels(tmp_path / name)
        (shifted,) = ma_env.load_channels(f"{tmp_path / name}:offset_db=-90")
        np.testing.assert_allclose(shifted.scatter_gain, 1e-9 * relative.scatter_gain)


def test_a_sheet_s_name_stays_text(tmp_path):
    (tmp_path / "b.xlsx").write_bytes(workbook(**{"1.1": ROWS, "1.10": [ROWS[0], ROWS[4]], "True": ROWS[:2]}))
    for sheet, expected in {"1.10": [("north", 1, False)], "True": [("Café Süd", 1, False)]}.items():
        assert shapes(ma_env.load_channels(f"{tmp_path / 'b.xlsx'}:sheet={sheet}")) == expected


POWERS = {"power_db": lambda db: db, "loss_db": lambda db: -db, "gain": lambda db: 10 ** (db / 10)}
POWERS["amplitude"] = lambda db: 10 ** (db / 20)


@settings(max_examples=40)
@given(
    power=st.sampled_from(list(POWERS)),
    unit=st.sampled_from(["deg", "rad"]),
    vertical=st.sampled_from("ze"),
    separator=st.sampled_from([",", ";", "\t", " ", "   ", ", ", "xlsx"]),
    header=st.sampled_from(["own", "foreign", "numbered", "none"]),
    order=st.permutations(range(8)),
)
def test_any_layout_gives_the_same_channels(tmp_path_factory, power, unit, vertical, separator, header, order):
    db, aod, aoa, zod, zoa = np.array([ray.split(",") for ray in RAYS], dtype=float).T
    angles = np.array([aod, aoa, *((90 - zod, 90 - zoa) if vertical == "e" else (zod, zoa))])
    values = [[4, 4, 9, 9], [1, 0, 0, 0], [1e-7, 2e-7, 3e-7, 4e-7], POWERS[power](db)]
    values += list(np.radians(angles) if unit == "rad" else angles)
    names = [
        "link",
        "los",
        "",
        power,
        *(f"{angle}_{unit}" for angle in ("aod", "aoa", f"{vertical}od", f"{vertical}oa")),
    ]
    titles = {"own": [names[i] or "delay" for i in order], "foreign": list("abcdefgh"), "numbered": list("01234567")}
    rows = [titles[header]] if header in titles else []
    rows += [[str(values[i][row]) for i in order] for row in range(4)]
    path = tmp_path_factory.getbasetemp() / ("any.xlsx" if separator == "xlsx" else "any.txt")
    path.write_bytes(workbook(paths=rows) if separator == "xlsx" else joined(rows, separator).encode())

    option = "" if header == "own" else ":columns=" + ",".join(names[i] for i in order)
    channels = ma_env.read_channels(f"{path}{option}")
    assert shapes(channels) == [("4", 2, True), ("9", 2, False)]
    np.testing.assert_allclose([channels[0].los_gain, *channels[1].scatter_gain], 10 ** (db[[0, 2, 3]] / 10))
    found = np.hstack([[c.theta_t, c.phi_t, c.theta_r, c.phi_r] for c in channels])
    np.testing.assert_allclose(np.degrees(found), [zod, 90 - aod, zoa, 90 - aoa], atol=1e-9)


def test_blanks_keep_quoted_names_and_units_together(read):
    rows = [[f'"{row[0]}"', *row[1:]] for row in ROWS[1:]]
    content = "# link los Power (dB) aod_deg aoa_deg zod_deg ZoA [deg]\n" + joined(rows, "  ")
    assert named(read(content)) == named(read(CLEAN))


def test_los_first_marks_the_first_row_of_each_link_or_slot(read, tmp_path):
    first, second = read(with_columns(link="abab"), los="first")
    np.testing.assert_allclose([first.los_gain, second.los_gain], [1e-8, 1e-9])
    read(with_columns(time_s=[0, 0, 1, 1]))
    (route,) = ma_env.read_routes(tmp_path / "links.csv", los="first")
    np.testing.assert_allclose([channel.los_gain for channel in route.channels], [1e-8, 10**-8.5])


def test_routes_without_a_header_may_start_with_an_outage(tmp_path):
    (path := tmp_path / "walk.txt").write_text(f"0\n1 {RAYS[0]}\n1 {RAYS[1]}\n".replace(",", " "))
    (route,) = ma_env.read_routes(f"{path}:columns=time_s,{NAMES}")
    assert (route.channels[0], route.channels[1].theta_t.size) == (None, 2)


def test_a_linear_gain_of_zero_is_no_path(read):
    content = "link,gain,aod_deg,aoa_deg,zod_deg,zoa_deg\na,0,1,2,80,90\nb,1e-9,1,2,80,90\nb,0,0,0,0,0\n"
    with pytest.warns(UserWarning, match="skipped 1 of 2 links"):
        assert shapes(read(content)) == [("b", 1, False)]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("\n".join([RAYS[0], "<ue>", RAYS[1]]), NAMES, "row 2: '<ue>'.*from_rays"),
        ("-80 10 20 80 100 7\n-90 30 70 95 7\n", NAMES, "row 2: .* has 5 of a path's 6 cells"),
        ("\n".join(["-80,1O,20,80,100", *RAYS]), NAMES, "row 1, column aod_deg: '1O' is not a number"),
        (RAYS[0], NAMES.replace("power_db", "gain"), "column gain: -80 is negative"),
        (RAYS[0], NAMES.replace("power_db", "loss_db"), "column loss_db: -80 dB is negative"),
        (RAYS[0], NAMES.replace("zoa_deg", "eoa_deg"), "column eoa_deg: 100 is no elevation"),
        (RAYS[0], NAMES.replace("aoa_deg", "aoa_rad"), "column aoa_rad: 20 .* degrees"),
        (RAYS[0], NAMES.replace("zoa_deg", "elevation"), "unknown name 'elevation'"),
        (RAYS[0], NAMES.replace("zoa_deg", "zod_rad"), "must name one zod_deg"),
        ("a,b\nc,d\n", NAMES, "no row has numbers"),
    ],
)
def test_a_fault_is_named(read, content, columns, message):
    with pytest.raises(ValueError, match=message):
        read(content, columns=columns)


def test_a_skipped_column_that_looks_like_a_link_gets_a_warning(read):
    with pytest.warns(UserWarning, match="'point' looks like a link"):
        read(with_columns(point=[1, 1, 2, 2]), columns=f",{NAMES}")


def test_blocks_of_rows_without_a_link_get_a_warning(read):
    with pytest.warns(UserWarning, match="break after row 1"):
        read("\n\n".join(RAYS), columns=NAMES.split(","))


def test_an_unknown_table_is_refused_with_a_start_that_leaves_elevation_open(read):
    header = "User;Delay (ns);Path loss;AoD azimuth;AoA azimuth;AoD elevation;AoA elevation"
    content = f"An export\n{header}\n1;10;80;10;20;-10;10\n"
    with pytest.raises(ValueError, match=r"row 2: .*'User', 'Delay") as refusal:
        read(content)
    start = re.search(r":columns=(\S+)", str(refusal.value))[1]
    with pytest.raises(ValueError, match="choose one of zod_deg_OR_eod_deg"):
        read(content, columns=start)
    assert read(content, columns=re.sub(r"\w+_OR_", "", start)) == read(f"{NAMES}\n-80,10,20,100,80\n")


RAY_FIELDS = dict(zip(NAMES.split(","), np.array([row[2:] for row in ROWS[1:4]], dtype=float).T, strict=True))


def test_from_rays_gives_what_a_table_gives(read):
    options = {"tx_bearing_deg": 25, "rx_bearing_deg": -40, "offset_db": -3}
    channel = Channel.from_rays(**RAY_FIELDS, los=[False, True, False], name="Café Süd", **options)
    assert named([channel]) == named(read(CLEAN, **options)[:1])
    assert Channel.from_rays(**RAY_FIELDS, los="first").los_gain == pytest.approx(1e-10, abs=0)
    assert Channel.from_rays(**RAY_FIELDS).los_gain == 0
    assert Channel.from_rays(power_db=-80, aod_deg=0, aoa_deg=0, zod_deg=90, zoa_deg=90, los=True).los_gain > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"los": [1, 1, 0]}, "at most one"),
        ({"los": 1}, "los has shape"),
        ({"zod_deg": [90, -5, 90]}, r"zod_deg\[1\]: -5 is no zenith"),
        ({"power_db": [-80, 80, -90]}, "probably a loss"),
        ({"aoa_deg": [1, 2]}, "aoa_deg has shape"),
        ({"aod_deg": [1, np.nan, 2]}, "aod_deg must be finite"),
    ],
)
def test_from_rays_names_a_fault(change, message):
    with pytest.raises(ValueError, match=message):
        Channel.from_rays(**RAY_FIELDS | change)


def test_from_rays_doubts_radians():
    with pytest.warns(UserWarning, match="radians"):
        Channel.from_rays(**{key: np.radians(value) if "deg" in key else value for key, value in RAY_FIELDS.items()})
