"""`System(objective="rate")`."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

from ma_env import Evaluation, System, evaluate, evaluate_batch
from ma_env.model.solver import Solver
from tests.reference import case_named, for_cases, paper_equations

CASES = "default", "no line of sight", "very weak"


def for_rate(system):
    """With power to spare, so that the two objectives want different covariances."""
    return dataclasses.replace(system, objective="rate", p_max_dbm=43)


@for_cases(*CASES)
def test_the_covariance_fills_water_up_to_p_max(case):
    system, link = for_rate(case.system), (case.channel, case.tx, case.rx)
    result = evaluate(system, *link)
    rate, _, gram = paper_equations(system, *link, result.covariance)
    assert result.objective == result.rate == approx(rate, rel=1e-7)
    assert result.transmit_power == approx(system.p_max)
    assert result.ee == approx(rate / (5 * system.p_max + system.fixed_power), rel=1e-7)

    # The rate is concave in Q, so no covariance gains more than its derivative promises.
    derivative = np.linalg.solve(np.eye(system.n_tx) + gram @ result.covariance, gram)
    promised = system.p_max * np.linalg.eigvalsh(derivative).max()
    assert promised == approx(np.trace(derivative @ result.covariance).real, rel=1e-6)


def test_each_objective_wins_by_its_own_measure():
    case = case_named("default")
    system, link = for_rate(case.system), (case.channel, case.tx, case.rx)
    fast, thrifty = evaluate(system, *link), evaluate(dataclasses.replace(system, objective="ee"), *link)
    assert fast.rate > 1.2 * thrifty.rate
    assert thrifty.objective == thrifty.ee > 1.2 * fast.ee


@pytest.mark.parametrize("covariance", [None, np.diag([1.0, 2, 3, 4])], ids=["best", "given"])
def test_the_gradient_is_the_rates(covariance):
    case = case_named("default")
    system, layout = for_rate(case.system), np.vstack([case.tx, case.rx])
    result = evaluate(system, case.channel, case.tx, case.rx, covariance)
    nudged = layout + 1e-5 * np.vstack([np.eye(16), -np.eye(16)]).reshape(32, 8, 2)
    rates = evaluate_batch(system, case.channel, nudged[:, :4], nudged[:, 4:], covariance).rate
    gradient = np.vstack([result.tx_gradient, result.rx_gradient])
    assert_allclose(gradient.ravel(), (rates[:16] - rates[16:]) / 2e-5, atol=1e-5)
    assert result.ee == approx(result.rate / (5 * result.transmit_power + system.fixed_power))


def test_the_solver_returns_the_objective():
    case = case_named("default")
    system = for_rate(case.system)
    solver, exact = Solver(system, case.channel, 1), evaluate(system, case.channel, case.tx, case.rx)
    assert solver.solve(np.vstack([case.tx, case.rx])[None])[0] == approx([exact.rate], rel=1e-5)
    assert solver.ee == approx([exact.ee], rel=1e-5)


def test_an_unknown_objective_is_refused():
    with pytest.raises(ValueError, match="objective must be one of 'ee', 'rate', not 'capacity'"):
        System(objective="capacity")


def test_pickles_without_an_objective_load():
    system, result = System(n_tx=2), Evaluation(0.5, 9.0, 1.0, np.eye(1), np.zeros((1, 2)), np.zeros((1, 2)))
    for value in (system, result):
        del vars(value)["objective"]
    system, result = pickle.loads(pickle.dumps((system, result)))
    assert vars(system) == vars(System(n_tx=2))
    assert result.objective == 0.5
