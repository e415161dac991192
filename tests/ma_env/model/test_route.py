import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from ma_env import Channel, Motors, Route, System, evaluate, evaluate_route, load_channels, planar_array
from tests.support import DATA

CHANNELS = load_channels("paper", 3)
STILL = np.tile(planar_array(4), (3, 1, 1))


@pytest.mark.parametrize("case", json.loads((DATA / "routes.json").read_text()))
def test_the_reference_routes(case):
    route = Route([Channel(**channel) for channel in case["channels"]], case["slot_s"])
    result = evaluate_route(System(), route, case["tx"], case["rx"], motors=Motors(**case["motors"]))
    for name in ("ee", "bits", "joules"):
        assert_allclose(getattr(result, name), case[name], rtol=1e-6)


def test_an_outage_costs_the_circuits_and_the_motors():
    tx = STILL.copy()
    tx[1:, 0] += [-0.2, -0.1]
    result = evaluate_route(System(), Route([CHANNELS[0], None, CHANNELS[1]], 0.5), tx, STILL, Motors(2, 1, 2.99792458))
    link = evaluate(System(), CHANNELS[1], tx[2], STILL[2])
    assert_allclose(result.bits, [0, 0.5 * link.rate])
    assert_allclose(result.joules, [14 * 0.5 + 2 * 0.03, 0.5 * (14 + 5 * link.transmit_power)])
    assert_allclose([result.distance, result.link_ee], [[0.3, 0], [0, link.ee]])
    assert evaluate_route(System(), Route([None] * 3), tx, STILL).ee == 0


def test_free_motors_leave_the_static_ee():
    tx = STILL * np.array([1, 40, 40])[:, None, None]
    result = evaluate_route(System(), Route([CHANNELS[0]] * 3), tx, STILL, Motors(0, math.inf))
    assert result.ee == approx(evaluate(System(), CHANNELS[0], tx[1], STILL[1]).ee)


def test_a_route_is_its_channels_and_its_slot():
    route = Route(CHANNELS, 0.3, "walk")
    assert pickle.loads(pickle.dumps(route)) == route == Route(iter(CHANNELS), 0.3, "other")
    assert len({route, Route(CHANNELS, 0.2), Route(CHANNELS[::-1], 0.3)}) == 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Route(CHANNELS[:1]), "a route needs from 2"),
        (lambda: Route([CHANNELS[0], "paper"]), r"channels\[1\] must be a ma_env.Channel or None"),
        (lambda: Route(CHANNELS, 0), "slot_s must be positive"),
        (lambda: Motors(watts=-1), "watts must be at least 0"),
        (lambda: Motors(speed_m_s=0), "speed_m_s must be positive"),
        (lambda: Motors(speed_m_s=math.nan), "speed_m_s must be finite"),
        (lambda: Motors(frequency_ghz=3.5e9), "frequency_ghz must be at most"),
        (lambda: evaluate_route(System(), CHANNELS, STILL, STILL), "must be a ma_env.Route"),
        (lambda: evaluate_route(System(), Route(CHANNELS), STILL[1:], STILL), "3 slots, the start included"),
        (lambda: evaluate_route(System(), Route(CHANNELS, 0.01), STILL, STILL.cumsum(0)), "slot 1 does not fit"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
