import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import baselines
import ma_env
from ma_env import System
from ma_env.model.geometry import violation
from ma_env.model.solver import Solver
from tests.support import ENV_ID, shared_file

SYSTEM = System()
LINKS = ma_env.load_channels("paper", 6, seed=11)


@pytest.fixture(scope="module", params=agents.SHIPPED)
def agent(request):
    return agents.load(request.param)


def mean_ee(solutions, system, channels):
    txs, rxs = ([getattr(solution, end) for solution in solutions] for end in ("tx", "rx"))
    return ma_env.evaluate_batch(system, channels, txs, rxs).ee.mean()


# Without learning, gradient ascent gets 0.955 and the fixed rule 0.966. One rollout of ppo gets 0.977.
@pytest.mark.parametrize(("name", "rollouts", "floor"), [("ppo", 1, 0.975), ("ppo", 16, 0.982), ("ppo-hard", 1, 0.965)])
def test_shipped_policies_reach_their_level_on_the_test_set(name, rollouts, floor):
    channels = ma_env.load_channels("benchmark")
    solutions = agents.load(name).solve_many(SYSTEM, channels, rollouts=rollouts)
    assert mean_ee(solutions, SYSTEM, channels) > floor


# On these links, each lead over gradient ascent is also one over AO, which is at most 1.5% ahead of that.
@pytest.mark.parametrize(
    ("system", "source", "lead"),
    [
        (System(n_tx=2, n_rx=2), "paper", 1.028),
        (System(n_tx=6, n_rx=3), "paper", 1.009),
        (System(region=4), "paper", 1.014),
        (SYSTEM, "paper:k_factor=0", 1.034),
        (SYSTEM, "cdl-b", 1.002),
        (SYSTEM, "munich", 1.012),
    ],
)
def test_the_policy_beats_gradient_ascent_away_from_the_default(system, source, lead):
    channels = ma_env.load_channels(shared_file("channels/munich.csv") if source == "munich" else source, 8, seed=5)
    ascent = np.mean([baselines.solve("gradient:budget=21", system, channel).ee for channel in channels])
    assert mean_ee(agents.load("ppo").solve_many(system, channels), system, channels) > lead * ascent


def test_a_solution_is_what_evaluate_says(agent):
    solution = agent(SYSTEM, LINKS[0])
    best = ma_env.evaluate(SYSTEM, LINKS[0], solution.tx, solution.rx)
    at_its_covariance = ma_env.evaluate(SYSTEM, LINKS[0], solution.tx, solution.rx, solution.covariance)
    assert solution.ee == pytest.approx(best.ee, rel=1e-5)
    assert at_its_covariance.ee == pytest.approx(best.ee, rel=1e-5)
    np.testing.assert_array_equal(solution.history, np.maximum.accumulate(agent.episode(SYSTEM, LINKS[0])[2]))


def test_every_solved_fixed_point_is_counted(agent, monkeypatch):
    solved, solve = [], Solver.solve_in_place
    monkeypatch.setattr(
        Solver, "solve_in_place", lambda self, at, rows: (solved.append(len(rows)), solve(self, at, rows))
    )
    assert agent(SYSTEM, LINKS[0], rollouts=3).evaluations == sum(solved) == 3 * 21


def test_a_batch_gives_the_answers_of_single_calls(agent):
    channels = [*LINKS[:3], *ma_env.load_channels("paper:paths=3", 1), *ma_env.load_channels("cdl-d", 1)]
    for channel, batched in zip(channels, agent.solve_many(SYSTEM, channels, seed=3, rollouts=2), strict=True):
        single = agent(SYSTEM, channel, seed=3, rollouts=2)
        np.testing.assert_array_equal(np.vstack([single.tx, single.rx]), np.vstack([batched.tx, batched.rx]))


def test_more_rollouts_never_do_worse_and_only_they_depend_on_the_seed(agent):
    def ee(**options):
        return np.array([solution.ee for solution in agent.solve_many(SYSTEM, LINKS, **options)])

    one, four, eight = ee(), ee(rollouts=4), ee(rollouts=8)
    assert (one <= four).all() and (four <= eight).all() and one.mean() < eight.mean()
    np.testing.assert_array_equal(one, ee(seed=1))
    assert (eight != ee(rollouts=8, seed=1)).any()


@pytest.mark.parametrize(("movable", "fixed"), [("tx", "rx"), ("rx", "tx")])
def test_a_fixed_end_stays_planar(agent, movable, fixed):
    solution = agent(SYSTEM, LINKS[1], rollouts=3, movable=movable)
    np.testing.assert_array_equal(getattr(solution, fixed), ma_env.planar_array(4))
    assert solution.ee > 0.975 * baselines.solve("search", SYSTEM, LINKS[1], movable=movable).ee


@settings(max_examples=20)
@given(
    antennas=st.tuples(st.integers(1, 9), st.integers(1, 9)),
    spacing=st.sampled_from([0, 0.5, 0.8, 40]),
    room=st.sampled_from([1e-9, 0.3, 3, 200]),
    paths=st.sampled_from([1, 2, 5, 30]),
    gain_db=st.sampled_from([-160, -70, -40, 20]),
)
def test_any_system_gets_a_feasible_layout_no_worse_than_planar(agent, antennas, spacing, room, paths, gain_db):
    width = np.ptp(ma_env.planar_array(max(antennas), spacing), axis=0).max()
    system = System(*antennas, region=width + room, min_spacing=spacing)
    (channel,) = ma_env.load_channels(ma_env.RicianChannels(paths=paths, reference_gain_db=gain_db), 1)
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        solution = agent(system, channel, rollouts=2)
    assert max(violation(system, solution.tx), violation(system, solution.rx)) <= 1e-9
    assert solution.ee >= baselines.solve("upa", system, channel).ee * (1 - 1e-5)


def test_acting_in_ones_own_environment_gives_the_same_episode(agent):
    env = gym.make(ENV_ID, **agent.env_kwargs(SYSTEM))
    observation, info = env.reset(options={"channel": LINKS[2]})
    ee = [info["ee"]]
    for _ in range(20):
        observation, reward, *_ = env.step(agent.act(env, observation))
        ee.append(reward)
    np.testing.assert_array_equal(ee, agent.episode(SYSTEM, LINKS[2])[2])


def test_the_hard_policy_gets_neither_gradient_nor_probes():
    env = gym.make(ENV_ID, **agents.load("ppo-hard").env_kwargs())
    assert not {"gradient", "probes"} & env.unwrapped.observation_slices.keys()


def test_an_environment_with_other_keywords_is_refused():
    env = gym.make(ENV_ID)
    with pytest.raises(ValueError, match=r"needs probe_grid=9.*env_kwargs"):
        agents.load("ppo").act(env, env.reset(seed=0)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda agent: agent(SYSTEM, LINKS[0], rollouts=0), "rollouts must be at least 1"),
        (lambda agent: agent(SYSTEM, LINKS[0], rollouts=10**9), "rollouts.*limit"),
        (lambda agent: agent(SYSTEM, LINKS[0], movable="neither"), "movable must be one of"),
        (lambda agent: agent(SYSTEM, LINKS), "channel must be"),
        (lambda agent: agent(LINKS[0], LINKS[0]), "system must be"),
    ],
)
def test_bad_calls_name_their_cause(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(agents.load("ppo"))


def test_a_policy_survives_pickling(agent):
    copy = pickle.loads(pickle.dumps(agent))
    assert copy.fingerprint == agent.fingerprint
    assert copy(SYSTEM, LINKS[0]).ee == agent(SYSTEM, LINKS[0]).ee


def test_running_a_policy_needs_no_torch():
    code = """import sys, agents, ma_env
agents.load("ppo")(ma_env.System(), ma_env.load_channels("paper", 1)[0])
assert "torch" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)
