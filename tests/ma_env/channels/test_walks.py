import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from ma_env import RicianChannels, Walks, load_channels, load_routes


def draw(walks, count):
    """Unit vectors (routes, slots, ends, paths, 3), and the line of sight's gains (routes, slots)."""
    return walks.transform(np.random.default_rng(0).random((count, walks.uniforms)))[:2]


def turns(vectors):
    return 2 * np.arcsin(np.linalg.norm(np.diff(vectors, axis=1), axis=-1) / 2)


@pytest.mark.parametrize("options", ["", ":paths=3:k_factor=0:isotropic=true"])
def test_a_walk_starts_as_the_papers_draw_and_keeps_its_gains(options):
    (route,), (first,) = load_routes(f"walks{options}", 1, seed=3), load_channels(f"paper{options}", 1, seed=3)
    assert (len(route.channels), route.slot_s) == (101, 0.3)
    for field in ("theta_t", "phi_t", "theta_r", "phi_r"):
        assert_allclose(getattr(route.channels[0], field), getattr(first, field), atol=1e-9)
    assert {(channel.los_gain, *channel.scatter_gain) for channel in route.channels} == {
        (first.los_gain, *first.scatter_gain)
    }


def test_more_steps_extend_a_walk():
    short, long = (load_routes(f"walks:steps={steps}", 1)[0] for steps in (5, 9))
    assert long.channels[:6] == short.channels


def test_directions_turn_about_fixed_uniform_axes_by_the_way_over_the_length():
    """About a uniform axis, a direction moves by the angle times π / 4 on average, and by the angle at most."""
    at_40_m = RicianChannels(min_distance_m=40, max_distance_m=40)
    vectors, _ = draw(Walks(steps=3, life_m=np.inf, channels=at_40_m), 3000)
    moved = turns(vectors) / (0.42 / 40)
    assert_allclose(moved, moved[:, [0, 0, 0]], rtol=1e-6)
    assert (moved[..., 0].max(), moved[..., 0].mean()) == approx((1, np.pi / 4), rel=0.01)
    assert moved[..., 1:].mean() == approx(np.pi / 4 * np.log(2), rel=0.01)
    assert np.abs((vectors[:, 1] - vectors[:, 0]).mean(axis=(0, 1, 2))).max() < 1e-4


def test_scattered_paths_die_at_both_ends_at_once():
    jumped = turns(draw(Walks(life_m=5), 200)[0]) > 0.03
    assert not jumped[..., 0].any()
    assert jumped[..., 1:].mean() == approx(1 - np.exp(-0.42 / 5), rel=0.03)
    assert (jumped[:, :, 0] == jumped[:, :, 1]).mean() > 0.999


def test_the_line_of_sight_is_blocked_for_stretches():
    assert draw(Walks(), 20)[1].all()
    blocked = draw(Walks(blocked_share=0.3, blocked_m=4, channels=RicianChannels(paths=1)), 1500)[1] == 0
    assert blocked.mean() == approx(0.3, abs=0.015)
    ends = (blocked[:, :-1] & ~blocked[:, 1:]).sum() / blocked[:, :-1].sum()
    assert 0.42 / ends == approx(4, rel=0.1)
