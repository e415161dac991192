"""`baselines.compare` on routes."""

import csv
import dataclasses
import io
import json
import math

import numpy as np
import pytest

import baselines
import ma_env
from baselines import compare
from ma_env import Motors

SYSTEM = ma_env.System()
ROUTES = ma_env.load_routes("walks:steps=5", 3, seed=1)
PLANAR = ma_env.planar_array(4)


class Spread:
    """Doubles the transmit array: eight motors run 0.25 wavelengths each."""

    def step(self, channel, tx, rx):
        return 2 * PLANAR, rx


class Player:
    """A tracking policy that claims whatever trajectory it is given."""

    task = "tracking"

    def __init__(self, tx):
        self.tx = tx

    def _play_routes(self, system, routes, *_, **__):
        return [(np.array(self.tx), np.array([PLANAR] * 6)) for _ in routes]


def test_rows_are_the_trips_with_their_distance_and_the_motors_share():
    motors = Motors(watts=3, speed_m_s=0.5)
    methods = {"mine": Spread(), "thrifty": "thrifty", "upa": "upa"}
    report = compare(methods, SYSTEM, routes=ROUTES, motors=motors, max_move=0.1, seed=2)
    for row in report.rows:
        trip = baselines.track(methods[row.method], SYSTEM, ROUTES[row.index], motors, seed=2, max_move=0.1)
        assert row.ee == trip.ee and np.array_equal(row.tx, trip.tx) and row.evaluations == trip.evaluations
        if row.method == "mine":
            motor_joules = 3 * 2 * (0.299792458 / 3.5) / 0.5
            assert (row.distance, row.motor_share) == pytest.approx((2, motor_joules / trip.joules.sum()))
    mine, upa = report.summary["mine"], report.summary["upa"]
    assert mine.distance == pytest.approx(2) and upa.gain_over_upa == (0, 0, 0) and upa.motor_share == 0
    assert mine.gain_over_upa.value == pytest.approx(mine.mean_ee / upa.mean_ee - 1)


def test_every_form_gives_the_motors_and_marks_foresight(tmp_path):
    motors = Motors(watts=2.5, speed_m_s=math.inf, frequency_ghz=28)
    report = compare({"oracle": "foresight", "upa": "upa"}, SYSTEM, routes=ROUTES[:1], motors=motors)
    for text in (report.table(), report.table(width=40), report.to_latex()):
        words = " ".join(text.replace(r"$^\dagger$", "†").split())
        assert all(part in words for part in ("oracle †", "knows the future", "2.5 W", "28 GHz"))
        assert "upa †" not in words
    report.save(tmp_path)
    for name in ("summary.csv", "rows.csv"):
        lines = list(csv.DictReader(io.StringIO((tmp_path / name).read_text())))
        assert [line["foresight"] for line in lines] == ["True", "False"]
    assert next(csv.DictReader(io.StringIO(report.to_csv())))["motor_frequency_ghz"] == "28.0"
    document = json.loads((tmp_path / "report.json").read_text(), parse_constant=pytest.fail)
    assert document["motors"] == {"watts": 2.5, "speed_m_s": "inf", "frequency_ghz": 28}


def test_the_routes_carrier_is_the_default_and_another_gets_one_warning():
    routes = [dataclasses.replace(route, frequency_ghz=28) for route in ROUTES]
    assert compare(["upa"], SYSTEM, routes=routes).motors == Motors(frequency_ghz=28)
    with pytest.warns(UserWarning, match="carrier of 28 GHz") as caught:
        report = compare(["upa"], SYSTEM, routes=routes, motors=Motors())
    assert len(caught) == len(report.warnings) == 1


@pytest.mark.parametrize(
    ("tx", "movable", "cause"),
    [
        ([2 * PLANAR] * 6, "both", "does not start as the planar array"),
        ([PLANAR] + [3 * PLANAR] * 5, "both", "moves 0.5 wavelengths in one slot"),
        ([PLANAR] + [2 * PLANAR] * 5, "rx", "may move 0"),
        ([PLANAR] + [0.5 * PLANAR] * 5, "both", "closer than min_spacing"),
    ],
)
def test_an_impossible_trip_has_no_score(tx, movable, cause):
    methods = {"cheat": Player(tx), "fair": Player([PLANAR] * 6)}
    summary = compare(methods, SYSTEM, routes=ROUTES, movable=movable).summary
    assert summary["cheat"].mean_ee is None and cause in summary["cheat"].error
    assert summary["fair"].gain_over_upa == (0, 0, 0) and summary["fair"].batched


def test_gains_refer_to_ao_on_any_schedule_and_shares_to_the_default_task():
    report = compare(["upa", "ao:every=25"], SYSTEM, routes=ROUTES[:1])
    upa, ao = report.summary.values()
    assert upa.gain_over_ao.value == upa.mean_ee / ao.mean_ee - 1 and "over ao:every=25" in report.table()
    assert 0.7 < compare(["upa"], SYSTEM, routes="walks-benchmark:links=1").summary["upa"].share_of_best_known < 1
    report = compare(["upa"], SYSTEM, routes="walks-benchmark:links=1", motors=Motors(watts=1))
    assert report.summary["upa"].share_of_best_known is None


@pytest.mark.parametrize("slot", [0, 3])
def test_a_route_with_a_slot_past_the_limits_is_left_out(slot):
    channels = list(ROUTES[1].channels)
    channels[slot] = dataclasses.replace(channels[slot], los_gain=1e6)
    with pytest.warns(UserWarning, match="route 'loud' cannot be evaluated"):
        report = compare(["thrifty"], SYSTEM, routes=[ma_env.Route(channels, name="loud"), ROUTES[0]])
    assert [row.index for row in report.rows] == [1] and not report.failures


def test_training_routes_get_a_warning():
    policy = Player([PLANAR] * 6)
    policy.trained_on = ROUTES[:2].__contains__
    with pytest.warns(UserWarning, match=r"own training routes \(2 of 3\)"):
        compare({"net": policy}, SYSTEM, routes=ROUTES)


def test_stored_trips_serve_only_their_own_conditions(tmp_path):
    def run(method="gradient:every=2:budget=3", routes=ROUTES[:1], **settings):
        return compare({"m": method}, SYSTEM, routes=routes, store=tmp_path, **settings).rows[0]

    first, again = run(), run()
    assert again.resumed and again.ee == first.ee and np.array_equal(again.rx, first.rx)
    slower = [dataclasses.replace(ROUTES[0], slot_s=0.4)]
    changes = {"motors": Motors(watts=7), "max_move": 0.2, "movable": "tx", "seed": 1, "routes": slower}
    assert not any(run(**{name: value}).resumed for name, value in changes.items())
    assert not run("gradient:every=3:budget=3").resumed
    assert [run(Spread()).resumed, run(Spread()).resumed] == [False, True]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"channels": "paper", "routes": ROUTES}, "not both"),
        ({}, "either channels or routes"),
        ({"channels": "paper", "motors": Motors()}, "need routes"),
        ({"channels": "paper", "movable": "tx"}, "need routes"),
        ({"channels": "paper", "methods": ["thrifty"]}, "needs routes"),
        ({"channels": "paper", "methods": ["ao:every=5"]}, "needs routes"),
        ({"channels": "paper", "methods": {"a": Spread()}}, "needs routes"),
        ({"channels": "paper", "methods": {"a": Player(None)}}, "needs routes"),
        ({"routes": ROUTES, "monte_carlo": True}, "Monte Carlo"),
        ({"routes": ROUTES, "max_move": 0}, "max_move"),
        ({"routes": ROUTES, "movable": "none"}, "movable"),
        ({"routes": ROUTES, "motors": 8}, "ma_env.Motors"),
        ({"routes": ROUTES, "methods": {"a": Spread}}, "not the class"),
        ({"routes": ROUTES, "system": ma_env.System(objective="rate")}, "objective"),
    ],
)
def test_mistakes_are_refused_before_any_work(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        compare(**{"methods": ["upa"], "system": SYSTEM} | arguments)
