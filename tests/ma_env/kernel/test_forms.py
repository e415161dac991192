"""The forms of the solver against each other and against the paper, on both sides of each switch between them."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from ma_env import Channel, System, evaluate, evaluate_batch, load_channels
from ma_env.kernel import forms
from ma_env.kernel.forms import BLOCKS, DEFAULT_BLOCKS, SPREAD
from ma_env.model.solver import FAST_TOLERANCE, FULL_TOLERANCE, Solver
from tests.reference import paper_equations
from tests.support import ENV_ID


def random_link(n_tx, n_rx, paths, snr_db, los=0.0, clusters=None, seed=0, objective="ee"):
    """A system, a channel whose paths have up to `clusters` directions, and positions (1, N + M, 2)."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, np.pi, (4, paths))[:, np.arange(paths) % (clusters or paths)]
    gain, shares = 10 ** (snr_db / 10 - 11), 10 ** rng.uniform(-3, 0, paths)
    channel = Channel(*angles, gain * los, gain * (1 - los) * shares / shares.sum())
    return System(n_tx, n_rx, region=6, objective=objective), channel, rng.uniform(-3, 3, (1, n_tx + n_rx, 2))


def solved(system, channel, positions, tolerance=FULL_TOLERANCE, form=None):
    solver = Solver(system, channel, 1, tolerance)
    if form is not None:
        solver._forms = 1 << form
    solver.solve(positions)
    return solver


def by_lapack(system, channel, positions):
    solver = Solver(system, channel, 1, FULL_TOLERANCE)
    solver.solve_with_lapack(0, positions[0])
    return solver.values[0, 0], solver.gradients


SWITCHES = [
    (DEFAULT_BLOCKS, 4, 4, 5, 20),
    (BLOCKS, 4, 4, 6, 20),
    (BLOCKS, 4, 3, 5, 20),
    (BLOCKS, 4, 4, forms.MIN_SPREAD_PATHS - 1, 20),
    (SPREAD, 4, 4, forms.MIN_SPREAD_PATHS, 20),
    (SPREAD, 4, 4, 101, -299),
    (SPREAD, 4, 4, 101, 77.9),
    (BLOCKS, 4, 4, 101, 78),
    (SPREAD, 9, 8, 101, 30),  # tabulated at full precision only
    (SPREAD, 12, 13, 101, 30),  # never tabulated
    (SPREAD, 2, 90, 90, 10),
    (SPREAD, forms.MAX_SPREAD_ANTENNAS, 1, 130, 0),
]


@pytest.mark.parametrize("los", [0, 0.9])
@pytest.mark.parametrize(("form", "n_tx", "n_rx", "paths", "snr_db"), SWITCHES)
def test_each_form_agrees_with_lapack_and_needs_no_help(form, n_tx, n_rx, paths, snr_db, los, monkeypatch):
    link = random_link(n_tx, n_rx, paths, snr_db, los)
    ee, gradient = by_lapack(*link)
    monkeypatch.delattr(Solver, "solve_with_lapack")
    exact, fast = solved(*link), solved(*link, FAST_TOLERANCE)
    assert exact._forms == 1 << form
    assert exact.ee[0] == approx(ee, rel=1e-8, abs=0)
    assert fast.ee[0] == approx(ee, rel=1e-5, abs=0)
    assert_allclose(exact.gradients, gradient, atol=1e-6 * ee)


@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.integers(80, 100),
    st.floats(-40, 70),
    st.sampled_from([0, 0.5, 0.999, 1]),
    st.sampled_from([1, 2, 5, None]),
    st.integers(0, 2**32),
    st.sampled_from(["ee", "rate"]),
)
def test_spread_links_agree_with_blocks(n_tx, n_rx, paths, snr_db, los, clusters, seed, objective):
    link = random_link(n_tx, n_rx, paths, snr_db, los, clusters, seed, objective)
    spread, blocks = solved(*link), solved(*link, form=BLOCKS)
    assert_allclose(spread.values, blocks.values, rtol=1e-6)
    assert_allclose(spread.gradients, blocks.gradients, atol=1e-5 * blocks.objective[0])
    assert_allclose(spread.covariances(), blocks.covariances(), atol=1e-4 * blocks.values[0, 2])
    assert solved(*link, FAST_TOLERANCE).objective == approx(blocks.objective, rel=1e-5, abs=0)


@pytest.mark.parametrize("snr_db", [25, 38, 47])
def test_scatter_from_the_line_of_sights_direction_creeps_unseen(snr_db):
    """The line of sight dwarfs the scatter in Fᴴ Γ F, but β still follows it."""
    link = random_link(4, 8, 80, snr_db, los=0.5, clusters=1, objective="rate")
    assert solved(*link, FAST_TOLERANCE).objective == approx(by_lapack(*link)[0], rel=2e-6)


@pytest.mark.parametrize("side", [2, 5])
def test_both_forms_map_the_same_gains(side):
    link = random_link(3, 5, 85, 20, los=0.5)
    spread, blocks = solved(*link).gain_maps(side), solved(*link, form=BLOCKS).gain_maps(side)
    assert_allclose(spread, blocks, atol=1e-6)
    assert np.ptp(blocks) > 0.01


@pytest.mark.parametrize("scale", [0, 1, 1e12])
@pytest.mark.parametrize(("n_tx", "n_rx"), [(3, 4), (13, 12)])
def test_a_given_covariance_on_many_paths(n_tx, n_rx, scale):
    system, channel, (positions,) = random_link(n_tx, n_rx, 80, 10, los=0.5)
    root = np.random.default_rng(0).standard_normal((n_tx, 2 * n_tx)).view(complex) * np.sqrt(scale / 10)
    link, covariance = (system, channel, positions[:n_tx], positions[n_tx:]), root @ root.conj().T
    result, lapack = evaluate(*link, covariance), Solver(system, channel, 1, FULL_TOLERANCE)
    lapack.solve_with_lapack(0, positions, root)
    if scale == 1:
        assert result.rate == approx(paper_equations(*link, covariance)[0], rel=1e-7)
        assert_allclose(np.vstack([result.tx_gradient, result.rx_gradient]), lapack.gradients[0], atol=1e-7)
    assert result.rate == approx(lapack.values[0, 1], rel=1e-8)


def mixed_channels():
    sizes = (5, 20), (7, 20), (83, 20), (150, 0), (83, 90), (3, 20)
    return [random_link(4, 4, *size, los=0.5, seed=seed)[1] for seed, size in enumerate(sizes)] + load_channels(
        "cdl-d", 1
    )


def test_a_batch_of_all_forms_gives_each_link_its_own_result_bit_for_bit():
    channels = mixed_channels() * 2
    txs, rxs = np.random.default_rng(0).uniform(-1, 1, (2, len(channels), 4, 2))
    batch = evaluate_batch(System(), channels, txs, rxs)
    for row, channel in enumerate(channels):
        for field, alone in vars(evaluate(System(), channel, txs[row], rxs[row])).items():
            assert_array_equal(getattr(batch, field)[row], alone, err_msg=f"{field} of row {row}")


def test_single_and_vector_environments_agree_on_all_forms():
    keywords = {"channels": mixed_channels(), "horizon": 2, "probe_grid": 3}
    envs, env = gym.make_vec(ENV_ID, num_envs=20, threads=2, **keywords), gym.make(ENV_ID, **keywords)
    actions = np.random.default_rng(0).uniform(-1, 1, (5, 20, 16))
    envs.reset(seed=0)
    steps = [envs.step(action) for action in actions]
    for row in range(20):
        env.reset(seed=row)
        for step, (observations, rewards, *_) in enumerate(steps):
            observation, reward = (env.reset()[0], 0) if step == 2 else env.step(actions[step, row])[:2]
            assert_array_equal(observations[row], observation)
            assert rewards[row] == reward


def test_evaluate_remembers_nothing_that_shows():
    system, channel, (positions,) = random_link(4, 4, 5, 20)
    first = evaluate(system, channel, positions[:4], positions[4:])
    kept = {field: np.copy(value) for field, value in vars(first).items()}
    other = evaluate(system, random_link(4, 4, 5, 20, seed=1)[1], positions[:4], positions[4:])
    with pytest.raises(ValueError, match="SNR"):
        evaluate(system, random_link(4, 4, 5, 140)[1], positions[:4], positions[4:])
    evaluate(system, channel, positions[4:], positions[:4], np.eye(4))
    again = evaluate(system, channel, np.asfortranarray(positions[:4]), np.asfortranarray(positions[4:]))
    assert other.ee != first.ee
    for field, value in kept.items():
        assert_array_equal(getattr(first, field), value)
        assert_array_equal(getattr(again, field), value)
