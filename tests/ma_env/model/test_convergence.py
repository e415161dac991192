import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from scipy.optimize import minimize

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

    return lambda: monkeypatch.setattr(solver, "SOLVERS", dict.fromkeys(solver.SOLVERS, solve_no_rows))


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
    system, layout = System(n_tx=130, n_rx=2, region=6, noise_dbm=-50), ma_env.planar_array(130)
    link = system, ma_env.load_channels("paper:paths=150", 1)[0], layout, layout[:2]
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
    monkeypatch.setattr(lapack, "SAFE_STEPS", 2)
    with pytest.raises(ConvergenceError, match="did not settle"):
        evaluate(case.system, case.channel, case.tx, case.rx)
    with pytest.raises(ConvergenceError):
        env.step(np.linspace(-1, 1, 16))


def test_the_lanes_hand_over_what_they_cannot_settle(monkeypatch):
    """No state changes by less than a tolerance that is NaN."""
    case, handed_over = case_named("default"), []
    one = solver.Solver(case.system, case.channel, 1)
    one._constants = (*one._constants[:3], np.nan)
    monkeypatch.setattr(one, "solve_with_lapack", lambda row, *_: handed_over.append(row))
    assert np.isnan(one.solve(np.vstack([case.tx, case.rx])[None])[0])
    assert handed_over == [0]


NEAR = {
    "power_db": [0, -15, -9, -29, -1],
    "aod_deg": [-11, 164, -70, 112, 45],
    "aoa_deg": [-43, -91, 5, -83, 17],
    "zod_deg": [82, 83, 76, 77, 76],
    "zoa_deg": [105, 94, 109, 106, 77],
}


@pytest.mark.parametrize("objective", ["ee", "rate"])
@pytest.mark.parametrize("los", ["first", None])
def test_a_link_settles_at_every_snr_within_the_limits(los, objective):
    channel, layout, rates = ma_env.Channel.from_rays(**NEAR, los=los), ma_env.planar_array(4), []
    for snr_db in [-260, -100, 0, 50, 80, 100, 112.9, 120, 129.9]:
        system = System(noise_dbm=30 + 10 * np.log10(channel.total_gain) - snr_db, objective=objective)
        exact = evaluate(system, channel, layout, layout)
        assert gym.make(ENV_ID, system=system, channels=[channel]).reset()[1][objective] == approx(
            exact.objective, rel=1e-5, abs=0
        )
        rates.append(exact.rate)
    assert np.all(np.diff(rates) > 0)
    if objective == "rate":  # four streams at full power
        assert rates[-1] - rates[-2] == approx(4 * np.log2(10**0.99), rel=1e-3)


@pytest.mark.parametrize("safe", [False, True], ids=["as it comes", "by the safe iteration"])
@pytest.mark.parametrize("snr_db", [60, 100, 129.9])
def test_orthogonal_paths_have_a_closed_form_at_high_snr(snr_db, safe, lanes_give_up, monkeypatch):
    """Each path is then a link of its own, whose state creeps at its own pace. The powers come from a search."""
    if safe:
        lanes_give_up()
        monkeypatch.setattr(lapack, "FAST_SWEEPS", 0)
    shares, line = np.array([1, 1e-2, 1e-5, 1e-9]), np.c_[np.arange(4) / 2, np.zeros(4)]
    theta, phi = np.full(4, np.pi / 2), np.arccos([-0.75, -0.25, 0.25, 0.75])
    snrs = 10 ** (snr_db / 10) * shares / shares.sum()
    channel = ma_env.Channel(theta, phi, theta, phi, 0, snrs * 1e-11)

    def loss(powers):
        x = (np.sqrt(1 + 4 * 16 * snrs * powers**2 / (powers @ powers)) - 1) / 2
        return -np.sum(2 * np.log1p(x) - x / (1 + x)) / np.log(2)

    best = -minimize(loss, np.ones(4), method="BFGS", jac="3-point", tol=1e-7).fun
    assert evaluate(System(region=3, objective="rate"), channel, line, line).rate == approx(best, rel=1e-7)


@given(st.integers(1, 8), st.integers(1, 8), st.integers(1, 8), st.floats(60, 129.9), st.integers(0, 2**32))
def test_any_strong_link_settles(n_tx, n_rx, paths, snr_db, seed):
    rng = np.random.default_rng(seed)
    gains = 10 ** rng.uniform(-4, 0, paths + 1) * np.append(rng.choice([0, 1, 100]), np.ones(paths))
    gains *= 10 ** (snr_db / 10 - 11) / gains.sum()
    channel = ma_env.Channel(*rng.uniform(0, np.pi, (4, paths)), gains[0], gains[1:])
    system = System(n_tx, n_rx, objective=str(rng.choice(["ee", "rate"])))
    assert worst_reward_error(1, 1, system=system, channels=[channel]) < 1e-5
