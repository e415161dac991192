"""How good the baselines beyond the paper's are, and what each does in particular."""

import itertools
import json

import numpy as np
import pytest

import ma_env
from baselines import solve
from ma_env.channels.benchmark import best_known
from tests.support import shared_file

SYSTEM = ma_env.System()
TEST_SET = ma_env.load_channels("benchmark")
CHANNELS = ma_env.load_channels("paper", links=6, seed=12)


def mean_ee(name, channels, **options):
    return np.mean([solve(name, SYSTEM, channel, **options).ee for channel in channels])


def test_search_reaches_the_best_known_mean():
    assert mean_ee("search", TEST_SET) >= np.mean([best_known(SYSTEM, channel) for channel in TEST_SET])


def test_search_matches_a_separate_search_on_ray_traced_links():
    searched = [link["searched"] for link in json.loads(shared_file("reference/munich.json").read_text())]
    channels = ma_env.read_channels(shared_file("channels/munich.csv"), 10)
    assert mean_ee("search", channels) >= np.mean(searched[:10])


def test_gradient_beats_ao_with_the_evaluations_of_one_episode():
    assert mean_ee("gradient", TEST_SET, budget=21) > 0.953  # AO has 0.928


@pytest.mark.parametrize("name", ["pso", "cma"])
def test_a_population_beats_random_layouts_at_the_same_budget(name):
    assert mean_ee(name, CHANNELS, budget=1500) > 1.015 * mean_ee("random", CHANNELS, budget=1500)


@pytest.mark.parametrize(("name", "tolerance"), [("search", 1e-5), ("cma", 1e-4), ("pso", 1e-4), ("random", 1e-2)])
def test_two_antennas_reach_the_optimum_of_an_exhaustive_search(name, tolerance):
    # Only the vector between two antennas matters, so a fine grid of those covers every layout.
    system = ma_env.System(n_tx=2, n_rx=2, region=1)
    gaps = np.array(list(itertools.product(np.linspace(0, 1, 51), np.linspace(-1, 1, 101))))
    gaps = gaps[np.linalg.norm(gaps, axis=1) >= 0.5]
    txs, rxs = np.stack([-gaps, gaps], axis=1) / 2, np.tile(ma_env.planar_array(2), (len(gaps), 1, 1))
    best = ma_env.evaluate_batch(system, CHANNELS[0], txs, rxs).ee.max()
    assert solve(name, system, CHANNELS[0], movable="tx").ee >= best * (1 - tolerance)


def test_sparse_reaches_the_edges():
    solution = solve("sparse", ma_env.System(n_tx=6, n_rx=2, region=3), CHANNELS[0])
    assert sorted(map(tuple, solution.tx)) == list(itertools.product((-1.5, 0, 1.5), (-1.5, 1.5)))
    assert solution.rx.tolist() == [[-1.5, 0], [1.5, 0]]


@pytest.mark.parametrize(("options", "axis"), [({}, np.arange(-2, 3) / 2), ({"pitch": 0.3}, np.arange(-3, 4) * 0.3)])
def test_discrete_ends_on_its_grid_where_no_single_move_gains(options, axis):
    solution = solve("discrete", SYSTEM, CHANNELS[1], **options)
    layout = np.concatenate([solution.tx, solution.rx])
    assert np.abs(layout[..., None] - axis).min(axis=-1).max() < 1e-12

    neighbours = []
    for antenna, point in itertools.product(range(8), itertools.product(axis, axis)):
        others = [n for n in range(8) if n != antenna and n // 4 == antenna // 4]
        if np.linalg.norm(layout[others] - point, axis=1).min() >= 0.5 - 1e-9:
            neighbours.append(layout.copy())
            neighbours[-1][antenna] = point
    best = ma_env.evaluate_batch(SYSTEM, CHANNELS[1], *np.split(np.array(neighbours), 2, axis=1)).ee.max()
    assert solution.ee == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("options", [{"rounds": 1, "population": 1}, {"rounds": 2, "population": 3}])
def test_even_the_smallest_searches_jump_to_better_hills_than_one_ascent_finds(options):
    assert mean_ee("search", CHANNELS, **options) > 1.015 * mean_ee("gradient", CHANNELS, budget=21)
