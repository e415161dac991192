import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ma_env
from ma_env.model.geometry import random_layouts, violation
from ma_env.rendering import move_gains as module
from ma_env.rendering.move_gains import move_gains

PIXELS = 47  # most of these fall between the solved points


def scene(system, seed):
    rng = np.random.default_rng(seed)
    channel = ma_env.RicianChannels().sample(rng)
    return channel, random_layouts(system, system.n_tx, 1, rng)[0], random_layouts(system, system.n_rx, 1, rng)[0]


def by_trying(system, channel, layouts, end, point):
    """Move each antenna of one end to the point, and keep the best feasible result."""
    before, gains = ma_env.evaluate(system, channel, *layouts).ee, []
    for antenna in range(len(layouts[end])):
        moved = [layout.copy() for layout in layouts]
        moved[end][antenna] = point
        if violation(system, moved[end]) < 1e-12:
            gains.append(ma_env.evaluate(system, channel, *moved).ee / before - 1)
    return max(gains, default=np.nan)


@given(st.integers(1, 5), st.integers(1, 5), st.sampled_from([1.0, 1.7]), st.integers(0, 1000))
def test_the_map_is_what_moving_an_antenna_gains(n_tx, n_rx, region, seed):
    system = ma_env.System(n_tx=n_tx, n_rx=n_rx, region=region)
    channel, *layouts = scene(system, seed)
    gains = move_gains(system, channel, *layouts, PIXELS)
    assert gains.exact
    axis = np.linspace(-region / 2, region / 2, PIXELS)
    # Inner pixels, as one on the edge can lie exactly one spacing from an antenna in a corner.
    for row, column in np.random.default_rng(seed).integers(1, PIXELS - 1, (3, 2)):
        for end, shown in enumerate((gains.tx, gains.rx)):
            expected = by_trying(system, channel, layouts, end, (axis[column], axis[row]))
            assert shown[row, column] == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_the_rough_map_follows_the_exact_one(monkeypatch):
    system = ma_env.System()
    channel, tx, rx = scene(system, 1)
    exact = move_gains(system, channel, tx, rx, PIXELS)
    monkeypatch.setattr(module, "EXACT_WORK", 0)
    rough = move_gains(system, channel, tx, rx, PIXELS)
    assert not rough.exact
    for first, second in ((exact.tx, rough.tx), (exact.rx, rough.rx)):
        allowed = np.isfinite(first)
        assert np.array_equal(allowed, np.isfinite(second))
        assert np.corrcoef(first[allowed], second[allowed])[0, 1] > 0.9


def test_a_region_too_wide_to_resolve_is_not_called_exact():
    system = ma_env.System(n_tx=1, n_rx=1, region=500)
    gains = move_gains(system, *scene(system, 0), PIXELS)
    assert not gains.exact
    assert np.isfinite([gains.tx, gains.rx]).all()


def test_a_very_strong_link_gets_the_rough_map_as_the_exact_one_would_take_minutes():
    system = ma_env.System(noise_dbm=-165)
    gains = move_gains(system, *scene(system, 0), PIXELS)
    assert not gains.exact
    assert 0 < np.nanmax(gains.tx) < 1
