"""Path tables with a time_s column."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ma_env
from tests.ma_env.channels.formats.test_path_tables import workbook

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "link,time_s,los,power_db,aod_deg,aoa_deg,zod_deg,zoa_deg\n"


def table(times, link="a"):
    """Two paths in each slot. The line of sight of the k-th time has −80 − k dB."""
    return "".join(f"{link},{t},1,{-80 - k},10,20,80,100\n{link},{t},0,-99,30,40,70,95\n" for k, t in enumerate(times))


def order(route):
    return [channel and round(-80 - 10 * np.log10(channel.los_gain)) for channel in route.channels]


@pytest.fixture
def save(tmp_path):
    def save(content, name="walks.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


WALKS = HEADER + table([0, 0.3]) + "a,0.6,,,,,,\n" + table([0.9]) + "Süd,10,,,,,,\n" + table([10.5], "Süd")


def test_rows_of_one_link_and_time_are_a_slot(save):
    first, second = ma_env.read_routes(save(WALKS))
    assert (first.name, first.slot_s, order(first), first.frequency_ghz) == ("a", 0.3, [0, 1, None, 0], None)
    assert (second.name, second.slot_s, order(second)) == ("Süd", 0.5, [None, 0])
    with pytest.warns(UserWarning, match="skipped 2 of 6 slots"):
        channels = ma_env.read_channels(save(WALKS))
    assert [(c.name, c.theta_t.size) for c in channels] == [("a@0", 2), ("a@0.3", 2), ("a@0.9", 2), ("Süd@10.5", 2)]


FORMS = {
    "semicolons.csv": WALKS.replace(",", ";").replace(".", ",").encode("utf-16"),
    "words.tsv": WALKS.replace("time_s", "Time (s)").replace(",", "\t"),
    "short outages.csv": WALKS.replace(",,,,,,", ""),
    "outages with los.csv": WALKS.replace(",,,,,,", ",0, ,,,,"),
    "units.csv": WALKS.replace(HEADER, HEADER + ",s,,dB,deg,deg,deg,deg\n"),
    "book.xlsx": workbook(walks=[[cell or None for cell in line.split(",")] for line in WALKS.splitlines()]),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_routes(save, name):
    assert ma_env.read_routes(save(FORMS[name], name)) == ma_env.read_routes(save(WALKS))


@pytest.mark.parametrize(
    ("times", "given", "slot_s", "slots"),
    [
        ([0.6, 0, 0.3], None, 0.3, [1, 2, 0]),
        ([1700000000.1, 1700000000.2, 1700000000.3], None, 0.1, [0, 1, 2]),
        ([0, 0.033, 0.067, 0.1], None, 0.1 / 3, [0, 1, 2, 3]),
        ([0, 0.3, 0.7, 0.95], 0.3, 0.3, [0, 1, 2, 3]),
        ([0, 0.3, 0.4], 0.3, 0.3, [0, 1, 2]),
        ([1, 2, 3], 0.5, 0.5, [0, 1, 2]),
    ],
)
def test_times_give_the_slots(save, times, given, slot_s, slots):
    (route,) = ma_env.read_routes(save(HEADER + table(times)), slot_s=given)
    assert (route.slot_s, order(route)) == (slot_s, slots)


@pytest.mark.parametrize(
    ("times", "given", "slots"),
    [
        ([0, 0.3, 0.9, 1.2], None, [0, 1, None, 2, 3]),
        ([0, 0.6, 1.5], 0.3, [0, None, 1, None, None, 2]),
        ([0, 1, 3], 0.5, [0, 1, None, 2]),
    ],
)
def test_a_missing_time_is_an_outage_with_a_warning(save, times, given, slots):
    with pytest.warns(UserWarning, match=r"row \d, column time_s.*outage"):
        (route,) = ma_env.read_routes(save(HEADER + table(times)), slot_s=given)
    assert order(route) == slots


FAULTS = {
    "row 8, column time_s: route 'a' has uneven steps": table([0, 0.3, 0.6, 0.7, 1.0]),
    "row 6, column time_s: route 'b' has only one slot": table([0, 1]) + table([0], "b"),
    "row 4, column time_s: the cell holds no time": table([0, "noon", 2]),
    "row 2, column time_s: the cell holds no time": table(["12:00", "12:01"]),
    "row 6, column power_db: the cell is empty": table([0, 1]) + "a,1,,,,,,\n",
    "row 6, column aod_deg: the cell is empty": table([0, 1]) + "a,2,0,-90,,,,\n",
    "row 6, column los: link 'a@1' has a second line": table([0, 1, 1]),
    "the limit is 1,000,000": table([0, 1, 2, 1e12]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(save, message):
    with pytest.raises(ValueError, match=r"walks\.csv.*" + message):
        ma_env.read_routes(save(HEADER + FAULTS[message]))


def test_slot_s_settles_a_route_of_one_slot(save):
    with pytest.warns(UserWarning, match="held"):
        assert order(ma_env.read_routes(f"{save(HEADER + table([0]))}:slot_s=0.2")[0]) == [0, 0]


@pytest.mark.parametrize("delays", [(1e-7, 2e-7, 3e-7), (1e-7, 2e-7, 2e-7), (0.1, 0.2, 0.4), (1e-7, "", 3e-7)])
def test_delays_are_not_taken_for_times(save, delays):
    path = save(HEADER + "".join(f"a,{delay},{int(k == 0)},-90,10,20,80,100\n" for k, delay in enumerate(delays)))
    with pytest.warns(UserWarning, match="delays"):
        (channel,) = ma_env.read_channels(path)
    assert (channel.name, channel.theta_t.size) == ("a", 3)
    with pytest.warns(UserWarning, match="delays"), pytest.raises(ValueError, match="no time steps"):
        ma_env.read_routes(path)


@pytest.mark.parametrize("time", [5, "", "noon"])
def test_one_time_for_each_link_changes_nothing(save, time):
    assert [c.name for c in ma_env.read_channels(save(HEADER + table([time]) + table([time], "b")))] == ["a", "b"]


def test_a_line_of_sight_alone_in_each_slot_is_a_route(save):
    (route,) = ma_env.read_routes(save(HEADER + "a,0,1,-80,10,20,80,100\na,1,1,-81,10,20,80,100\n"))
    assert order(route) == [0, 1]


def test_links_and_splits_count_whole_routes(save):
    path = save(HEADER + "".join(table([0, 1, 2], name) for name in "abcde"))
    parts = [ma_env.load_routes(f"{path}:split={part}") for part in ("train", "validation", "test")]
    assert sorted(route.name for part in parts for route in part if route.steps == 2) == list("abcde")
    assert [route.name for route in ma_env.load_routes(path, 2)] == ["a", "b"]


@settings(max_examples=25)
@given(
    suffix=st.sampled_from([".csv", ".tsv", ".xlsx"]),
    slot_s=st.sampled_from([0.3, 1 / 3, 1e-6, 7.0]),
    counts=st.lists(st.integers(0, 2), min_size=2, max_size=6),
    carrier=st.sampled_from([None, 28.0]),
    name=st.sampled_from(["北门", "=1+1", "007", "a,b"]),
)
def test_routes_survive_a_round_trip(tmp_path_factory, suffix, slot_s, counts, carrier, name):
    rng = np.random.default_rng(0)
    channels = [ma_env.Channel(*rng.uniform(1, 2, (4, n)), 0, np.full(n, 1e-9)) if n else None for n in counts]
    routes = [ma_env.Route(channels, slot_s, name, carrier), ma_env.Route(channels[::-1], 2 * slot_s, "back")]
    path = tmp_path_factory.getbasetemp() / f"routes{suffix}"
    ma_env.write_routes(path, routes, overwrite=True)
    for route, read in zip(routes, ma_env.read_routes(path), strict=True):
        assert (read.name, read.frequency_ghz) == (route.name, route.frequency_ghz)
        assert read.slot_s == pytest.approx(route.slot_s, rel=1e-15 * (suffix == ".xlsx"), abs=0)
        for channel, again in zip(route.channels, read.channels, strict=True):
            assert (channel is None) == (again is None)
            if channel:
                np.testing.assert_allclose(again.tx_directions, channel.tx_directions, atol=1e-12)


def test_routes_and_channels_are_not_mixed_up():
    (route,) = ma_env.load_routes("walks:steps=1", 1)
    for source in ("walks", ma_env.Walks(), route, [route]):
        with pytest.raises((TypeError, ValueError), match="routes="):
            ma_env.load_channels(source)
    for source in ("paper", ma_env.RicianChannels(), route.channels[0], route.channels):
        with pytest.raises((TypeError, ValueError), match=r"stands? still|joins channels"):
            ma_env.load_routes(source)


@pytest.mark.parametrize("title", ["route", "Walk ID"])
def test_a_column_named_for_routes_tells_them_apart(save, title):
    assert [route.name for route in ma_env.read_routes(save(WALKS.replace("link", title)))] == ["a", "Süd"]


def test_times_that_are_taken_for_delays_point_to_slot_s(save):
    file = save(HEADER + "a,0,0,-80,10,20,80,100\na,1,0,-81,10,20,80,100\n")
    with pytest.warns(UserWarning, match="give slot_s"), pytest.raises(ValueError, match="but no routes;"):
        ma_env.read_routes(file)
    assert ma_env.read_routes(file, slot_s=1)[0].steps == 1
