import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import ma_env
from ma_env import ConvergenceError, System, evaluate, evaluate_batch
from ma_env.kernel import lapack
from ma_env.model import solver
from tests.reference import CASES, case_named, for_cases, paper_equations
from tests.support import ENV_ID


@pytest.fixture
def lanes_give_up(monkeypatch):
    def solve_no_rows(rows, channels, starts, positions, states, values, *_):
        values[rows] = np.nan
        return len(rows)

    return lambda: monkeypatch.setattr(solver, "solve_rows", solve_no_rows)


def worst_reward_error(num_envs, steps, **keywords):
    envs = gym.make_vec(ENV_ID, num_envs=num_envs, horizon=steps, **keywords)
    envs.reset(seed=0)
    channels, rng = envs.channels, np.random.default_rng(0)
    exact = solver.Solver(envs.system, channels, num_envs, solver.FULL_TOLERANCE)
    worst = 0
    for _ in range(steps):
        _, rewards, _, _, info = envs.step(rng.uniform(-1, 1, envs.action_space.shape))
        exact.states[:] = 0  # a cold start, as in `evaluate`
        errors = rewards / exact.solve(np.hstack([info["tx"], info["rx"]]))[0] - 1
        worst = np.max([worst, *np.abs(errors)])
    assert_allclose(exact.ee, evaluate_batch(envs.system, channels, info["tx"], info["rx"]).ee, rtol=1e-12)
    return worst


def test_rewards_over_a_million_random_steps():
    assert worst_reward_error(num_envs=10_000, steps=100) < 1e-5


@for_cases()
def test_rewards_on_the_reference_channels(case):
    assert worst_reward_error(4, 5, system=case.system, channels=[case.channel], start="random") < 1e-5


@pytest.mark.parametrize(
    ("num_envs", "keywords"),
    [
        (1000, {"noise_dbm": -20}),
        (1000, {"channels": "paper:paths=3:k_factor=0", "noise_dbm": -20}),
        (1000, {"channels": "paper:paths=2:k_factor=0"}),
        (300, {"channels": "paper:k_factor=0"}),
        (300, {"channels": "paper:paths=12", "n_tx": 8, "n_rx": 2}),
        (3, {"channels": "paper:k_factor=0", "noise_dbm": -140}),
        (3, {"channels": "paper:paths=4", "noise_dbm": -175}),
        (8, {"channels": "cdl-b", "noise_dbm": -100}),
        (8, {"n_tx": 64, "n_rx": 64, "region": 5}),
    ],
    ids=str,
)
def test_rewards_where_the_fixed_point_is_hard(num_envs, keywords):
    assert worst_reward_error(num_envs, 10, **keywords) < 1e-5


@for_cases()
def test_lapack_agrees_with_the_lanes(case, lanes_give_up):
    link = case.system, case.channel, case.tx, case.rx
    lanes = evaluate(*link)
    lanes_give_up()
    result = evaluate(*link)
    assert result.ee == approx(case.ee, rel=1e-8, abs=0)
    assert_allclose(result.covariance, lanes.covariance, atol=1e-4 * lanes.transmit_power)
    assert_allclose(result.tx_gradient, lanes.tx_gradient, atol=1e-5 * case.ee)
    assert_allclose(result.rx_gradient, lanes.rx_gradient, atol=1e-5 * case.ee)


def test_large_arrays_go_to_lapack_and_follow_the_paper(monkeypatch):
    settled, settle = [], lapack.FixedPoint.settle
    monkeypatch.setattr(lapack.FixedPoint, "settle", lambda *given: settled.append(1) or settle(*given))
    system, layout = System(n_tx=64, n_rx=64, region=4, noise_dbm=-50), ma_env.planar_array(64)
    link = system, ma_env.load_channels("paper:paths=150", 1)[0], layout, layout
    result = evaluate(*link)
    assert settled
    assert result.rate == approx(paper_equations(*link, result.covariance)[0], rel=1e-7)


def test_cycling_power_settles_on_the_lanes(monkeypatch):
    """With more transmit than receive antennas, about one channel in a hundred needs the damping."""
    monkeypatch.delattr(lapack.FixedPoint, "settle")
    rng = np.random.default_rng(0)
    layouts = rng.uniform(-1, 1, (500, 8, 2)), rng.uniform(-1, 1, (500, 2, 2))
    assert evaluate_batch(System(n_tx=8, n_rx=2), ma_env.load_channels("paper:paths=12", 500), *layouts).ee.min() > 0


def test_the_safe_iteration_takes_over(lanes_give_up, monkeypatch):
    lanes_give_up()
    monkeypatch.setattr(lapack, "FAST_SWEEPS", 1)
    for case in CASES:
        if case.name in ("plain sweep cycles", "no line of sight", "very weak", "coincident paths"):
            assert evaluate(case.system, case.channel, case.tx, case.rx).ee == approx(case.ee, rel=1e-7, abs=0)


def test_what_never_settles_raises(lanes_give_up, monkeypatch):
    case, env = case_named("default"), gym.make(ENV_ID)
    env.reset(seed=0)
    lanes_give_up()
    monkeypatch.setattr(lapack, "FAST_SWEEPS", 1)
    monkeypatch.setattr(lapack, "SAFE_SWEEPS", 2)
    with pytest.raises(ConvergenceError, match="did not settle"):
        evaluate(case.system, case.channel, case.tx, case.rx)
    with pytest.raises(ConvergenceError):
        env.step(np.linspace(-1, 1, 16))


def test_the_lanes_hand_over_what_they_cannot_settle(monkeypatch):
    """No state changes by less than a tolerance that is NaN."""
    case, handed_over = case_named("default"), []
    one = solver.Solver(case.system, case.channel, 1)
    one._constants = (*one._constants[:3], np.nan)
    monkeypatch.setattr(one, "solve_with_lapack", lambda row, _: handed_over.append(row))
    assert np.isnan(one.solve(np.vstack([case.tx, case.rx])[None])[0])
    assert handed_over == [0]
