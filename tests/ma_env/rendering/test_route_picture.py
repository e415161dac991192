import io
import warnings

import numpy as np
import pytest
from PIL import Image

import ma_env
from ma_env.rendering import viewer
from ma_env.rendering.route_picture import RoutePicture

SYSTEM, MOTORS = ma_env.System(n_tx=2, n_rx=3), ma_env.Motors()
WALK = ma_env.load_routes("walks:steps=3", 1)[0].channels
ROUTE = ma_env.Route([None, WALK[1], None, WALK[3]], name=r"$\frac{$")
TX = np.array([ma_env.planar_array(2) + np.array([[0, 0], [shift, 0]]) for shift in (0, 0.1, 0.1, 0.3)])
RX = np.array([ma_env.planar_array(3)] * 4)


def test_the_picture_shows_the_account_the_moves_and_the_paths():
    with warnings.catch_warnings(action="error"):
        picture = RoutePicture(SYSTEM, ROUTE, MOTORS, TX[0], RX[0])
        picture.frame(TX[:3], RX[:3])
    assert "waiting" in picture._detail.get_text() and "Outage" in picture._sight.get_text()

    frame = picture.frame(TX, RX)
    trip, planar = (ma_env.evaluate_route(SYSTEM, ROUTE, tx, RX) for tx in (TX, TX[[0] * 4]))
    for line, result in ((picture._curve, trip), (picture._fixed, planar)):
        assert np.allclose(line.get_ydata(), result.bits / result.joules * [1, np.nan, 1], equal_nan=True)
    assert f"{abs(100 * (trip.ee / planar.ee - 1)):.1f}%" in picture._status.get_text()
    assert [ring.get_xydata().tolist() for ring in picture._rings] == [[TX[3, 1].tolist()], []]
    assert np.allclose(picture._arriving.layers[1].get_offsets(), WALK[3].rx_directions[:1])

    other = viewer.Viewer()
    other.draw_route(SYSTEM, ROUTE, None, TX[[0, 3, 0, 3]], RX)  # an earlier frame leaves no trace
    assert np.array_equal(other.draw_route(SYSTEM, ROUTE, None, TX, RX), frame)


def test_a_long_routes_gif_skips_slots(monkeypatch):
    monkeypatch.setattr(viewer, "MOST_SLOTS", 2)
    with Image.open(io.BytesIO(viewer.route_gif(SYSTEM, ROUTE, MOTORS, TX, RX))) as gif:
        assert gif.n_frames == 3


def test_trails_past_the_route_are_refused():
    with pytest.raises(ValueError, match="route's 2, but have 4 and 4"):
        viewer.Viewer().draw_route(SYSTEM, ma_env.Route(WALK[:2]), MOTORS, TX, RX)
