"""The paper's algorithm, piece by piece, against the paper's formulas and general-purpose solvers."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import ma_env
from baselines import solve
from baselines.placement.ao import subproblem
from baselines.placement.ao.algorithm import AlternatingOptimisation
from baselines.placement.ao.subproblem import best_move
from baselines.placement.ao.surrogates import FixedPoint, ReceiveSurrogate, power_allocation
from ma_env.model.geometry import random_layouts
from tests.support import shared_file

SYSTEM = ma_env.System()
CHANNELS = ma_env.load_channels("paper", links=8, seed=11)
seeds = st.integers(0, 10_000)


def maximise(objective, start, bounds, constraints):
    result = minimize(
        lambda x: -objective(x),
        start,
        method="SLSQP",
        bounds=bounds,
        constraints=[{"type": "ineq", "fun": constraint} for constraint in constraints],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return result.x, -result.fun


@given(seed=seeds, p_max_dbm=st.sampled_from([15, 30, 45]), null_modes=st.integers(0, 3))
@pytest.mark.parametrize("objective", ["ee", "rate"])
def test_the_powers_solve_the_inner_problem(objective, seed, p_max_dbm, null_modes):
    system, rng = ma_env.System(p_max_dbm=p_max_dbm, objective=objective), np.random.default_rng(seed)
    gains = np.append(np.sort(10 ** rng.uniform(-1, 2, 4 - null_modes))[::-1], np.zeros(null_modes))
    offset = rng.uniform(0, 3)

    def score(powers):
        rate = np.log2(1 + powers * gains).sum() + offset / np.log(2)
        return rate if objective == "rate" else rate / (5 * powers.sum() + 4 + 10)

    _, best = maximise(score, np.full(4, 1e-3), [(0, None)] * 4, [lambda powers: system.p_max - powers.sum()])
    value, powers = power_allocation(system, gains, offset)
    assert len(powers) == 4 - null_modes and min(powers) >= 0 and sum(powers) <= system.p_max * (1 + 1e-12)
    assert value == pytest.approx(score(np.append(powers, np.zeros(null_modes))), rel=1e-12)
    assert value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("los_gain", [0, 1e-9])
@pytest.mark.parametrize("objective", ["ee", "rate"])
def test_the_surrogates_touch_the_true_objective_and_share_its_gradient(objective, coupled, los_gain):
    system, rng = ma_env.System(n_tx=3, n_rx=5, objective=objective), np.random.default_rng(0)
    rx_paths = 6 if coupled else 4
    angles = [rng.uniform(0, np.pi, paths) for paths in (4, 4, rx_paths, rx_paths)]
    channel = ma_env.Channel(*angles, los_gain, 1e-10 * rng.random((6, 4) if coupled else 4))
    tx, rx = (random_layouts(system, antennas, 1, rng)[0] for antennas in (3, 5))
    truth = ma_env.evaluate(system, channel, tx, rx)
    powers, vectors = np.linalg.eigh(truth.covariance)

    fixed_point = FixedPoint(system, channel, sweeps=1000)
    transmit, receive = fixed_point.surrogates(tx, rx, vectors * np.sqrt(powers.clip(0)))
    root, tolerance = transmit.covariance_root(tx), 1e-5 * truth.objective / truth.ee
    assert transmit.objective(tx) == pytest.approx(truth.objective, rel=1e-6)
    np.testing.assert_allclose(root @ root.conj().T, truth.covariance, atol=1e-5)
    np.testing.assert_allclose(transmit.finite_difference(tx, 1e-7), truth.tx_gradient.ravel(), atol=tolerance)
    rx_gradient = receive.quadratic(rx)[0] * truth.objective / truth.rate
    np.testing.assert_allclose(rx_gradient, truth.rx_gradient.ravel(), atol=tolerance)


@given(seed=seeds, antennas=st.integers(1, 5))
def test_the_receive_quadratic_is_the_papers(seed, antennas):
    rng = np.random.default_rng(seed)
    directions, gamma = rng.uniform(-0.7, 0.7, (6, 2)), 10 * rng.random(6)
    rx, move = rng.uniform(-1, 1, (2, antennas, 2))

    f = np.exp(2j * np.pi * directions @ rx.T)
    e = np.linalg.inv(np.eye(antennas) + f.conj().T @ np.diag(gamma) @ f)
    j = 0
    for axis in (0, 1):
        delta = 2j * np.pi * f.conj().T @ np.diag(gamma) @ np.diag(directions[:, axis]) @ f
        j = j + delta @ np.diag(move[:, axis]) + np.diag(move[:, axis]) @ delta.conj().T

    slope, curvature = ReceiveSurrogate(directions, gamma).quadratic(rx)
    assert slope @ move.ravel() == pytest.approx(np.trace(e @ j).real / np.log(2), abs=1e-9)
    assert move.ravel() @ curvature @ move.ravel() == pytest.approx(np.trace(e @ j @ e @ j).real / np.log(2), abs=1e-9)


@given(seed=seeds, antennas=st.integers(1, 4), scale=st.sampled_from([0.02, 1, 30]), scalar=st.booleans())
@pytest.mark.parametrize("touching", [False, True])
def test_a_step_solves_the_convex_subproblem(touching, seed, antennas, scale, scalar):
    rng, size = np.random.default_rng(seed), 2 * antennas
    positions = ma_env.planar_array(antennas) + 0.75 if touching else random_layouts(SYSTEM, antennas, 1, rng)[0]
    slope, factor = scale * rng.standard_normal(size), rng.standard_normal((size, size))
    curvature = 0.7 * np.eye(size) + (0 if scalar else factor @ factor.T)

    def spacing(i, j):
        gap = positions[i] - positions[j]
        return lambda new: (new[2 * i : 2 * i + 2] - new[2 * j : 2 * j + 2]) @ gap / np.linalg.norm(gap) - 0.5

    def objective(new):
        move = new - positions.ravel()
        return (slope @ move - move @ curvature @ move) / scale

    constraints = [spacing(*pair) for pair in itertools.combinations(range(antennas), 2)]
    expected, _ = maximise(objective, positions.ravel(), [(-1, 1)] * size, constraints)
    found = (positions + best_move(SYSTEM, positions, slope, 0.7 if scalar else curvature)).ravel()
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert np.abs(found).max() <= 1 + 1e-12 and all(constraint(found) >= -1e-9 for constraint in constraints)


def test_the_closed_forms_give_what_cvxpy_gives_throughout_a_run(monkeypatch):
    steps, slides, slide = [], [], subproblem._slide
    monkeypatch.setattr(
        "baselines.placement.ao.algorithm.best_move", lambda *args: steps.append(args) or best_move(*args)
    )
    monkeypatch.setattr(subproblem, "_slide", lambda *args: slides.append(slide(*args)) or slides[-1])
    solve("ao", ma_env.System(region=1), CHANNELS[0], iterations=4)
    assert sum(move is not None for move in slides) > 10
    quick = [best_move(*step) for step in steps]
    monkeypatch.setattr(subproblem, "_slide", lambda *_: None)
    np.testing.assert_allclose(quick, [best_move(*step) for step in steps], atol=1e-3)


def test_cvxpy_runs_only_when_no_closed_form_holds_and_compiles_once():
    subproblem._program.cache_clear()
    positions = ma_env.planar_array(4)
    np.testing.assert_allclose(best_move(SYSTEM, positions, positions.ravel(), 1.0), positions / 2)
    assert subproblem._program.cache_info().misses == 0
    solve("ao", SYSTEM, CHANNELS[1], iterations=3)
    assert subproblem._program.cache_info().hits > 0 and subproblem._program.cache_info().misses == 1
    assert subproblem._program(4, 6).problem.is_dpp()


@pytest.mark.parametrize(("options", "share"), [({}, 0.25), ({"tau_0": 0.9}, 0.225), ({"tau": 0.1}, 0.1)])
def test_the_line_search_takes_the_first_share_that_meets_armijo(options, share):
    # A share s of the move gains s − s² and must gain 0.6 s, so s ≤ 0.4.
    method = AlternatingOptimisation(wavelength_m=1, **options)
    start, move = np.zeros((1, 2)), np.array([[1.0, 0.0]])
    positions, gain = method._backtrack(SYSTEM, lambda p: p[0, 0] - p[0, 0] ** 2, start, move)
    assert positions.tolist() == [[share, 0]] and gain == pytest.approx(share - share**2)
    positions, gain = method._backtrack(SYSTEM, lambda p: -p[0, 0], start, move)
    assert positions.tolist() == [[0, 0]] and gain == 0


@pytest.mark.parametrize(
    "option",
    [
        *("iterations=2", "sweeps=1", "tx_steps=1", "rx_steps=1", "delta_t=50", "delta_r=50", "tau_0=0.3", "tau=0.2"),
        *("xi=50", "epsilon_1=0.1", "epsilon_2=1", "wavelength_m=1"),
    ],
)
def test_each_parameter_of_table_one_has_an_effect(option):
    changed = f"ao:{option}" if "iterations" in option else f"ao:iterations=1:{option}"
    assert any(solve(changed, SYSTEM, c).ee != solve("ao:iterations=1", SYSTEM, c).ee for c in CHANNELS)


@pytest.mark.parametrize(("name", "movable"), [("tma", "tx"), ("rma", "rx")])
def test_tma_and_rma_are_ao_with_one_end_fixed(name, movable):
    one = solve(name, SYSTEM, CHANNELS[1], iterations=2)
    other = solve("ao", SYSTEM, CHANNELS[1], iterations=2, movable=movable)
    assert list(one.history) == list(other.history) and one.history[-1] > 1.01 * one.history[0]


def test_threads_can_share_the_compiled_problem():
    def ee(channel):
        return solve("ao", SYSTEM, channel, iterations=1).ee

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ee, CHANNELS)) == [ee(channel) for channel in CHANNELS]


def test_ao_agrees_with_a_separate_implementation():
    expected = [entry["ao"] for entry in json.loads(shared_file("reference/benchmark.json").read_text())[:12]]
    found = [solve("ao", SYSTEM, channel).ee for channel in ma_env.load_channels("benchmark", links=12)]
    # A line search that ends one step apart can lead to another hill, so single channels may differ more.
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert np.median(np.abs(np.divide(found, expected) - 1)) < 1e-5
