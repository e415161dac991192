"""The adapter, and users' own models and functions as methods."""

from unittest.mock import ANY

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, VecNormalize

import agents
import baselines
import ma_env
from tests.support import ENV_ID

SYSTEM = ma_env.System()
LINKS = ma_env.load_channels("paper", 3, seed=2)


def play(act, channel, **keywords):
    """The best EE of one episode in the single environment."""
    env = gym.make(ENV_ID, **keywords)
    observation, info = env.reset(options={"channel": channel})
    best, ended = info["ee"], False
    while not ended:
        observation, _, ended, _, info = env.step(act(observation))
        best = max(best, info["ee"])
    return best


def test_the_adapter_does_what_dummy_vec_env_does():
    ours = agents.make_sb3_env(3, horizon=4, start="random")
    theirs = DummyVecEnv([lambda: gym.make(ENV_ID, horizon=4, start="random")] * 3)
    theirs._seeds = ours.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    total = np.zeros(3)
    for step, actions in enumerate(np.random.default_rng(0).uniform(-1, 1, (9, 3, 16)), start=1):
        (*arrays, infos), (*expected_arrays, expected_infos) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(arrays, expected_arrays)
        total += arrays[1]
        for row, (info, expected) in enumerate(zip(infos, expected_infos, strict=True)):
            if step % 4 == 0:
                assert info.pop("episode") == {"r": pytest.approx(total[row]), "l": 4, "t": ANY}
                total[row] = 0
            np.testing.assert_equal({"TimeLimit.truncated": False} | info, expected)


def test_neighbouring_seeds_share_no_channels():
    def channels(seed):
        env = agents.make_sb3_env(16)
        env.seed(seed)
        env.reset()
        return set(env.get_attr("channels", 0)[0])

    assert channels(0) == channels(0)
    assert len(channels(0) | channels(1)) == 32


def test_options_reach_the_next_reset_only():
    env = agents.make_sb3_env(3)
    env.set_options([{"channel": link} for link in LINKS])
    env.reset()
    assert env.envs.channels == LINKS
    env.reset()
    assert not set(env.envs.channels) & set(LINKS)


def test_stock_tools_work_on_the_adapter():
    env = VecMonitor(agents.make_sb3_env(4, horizon=5))
    model = SAC("MlpPolicy", env, learning_starts=20, buffer_size=100, batch_size=8, seed=0).learn(40)
    returns, lengths = evaluate_policy(model, env, 4, return_episode_rewards=True)
    assert lengths == [5] * 4
    assert all(0 < total < 5 * 2 for total in returns)


def test_a_function_becomes_a_method():
    gradient = gym.make(ENV_ID).unwrapped.observation_slices["gradient"]

    def uphill(observation):
        return observation[gradient]

    report = baselines.compare({"mine": agents.as_method(uphill)}, SYSTEM, LINKS)
    assert [row.ee for row in report.rows] == pytest.approx([play(uphill, link) for link in LINKS], rel=1e-5)
    assert all(row.ee > row.upa_ee and row.evaluations == 21 for row in report.rows)


def test_a_model_becomes_a_method_with_its_keywords_and_statistics(tmp_path):
    keywords = {"observe_gradient": False, "movable": "rx", "horizon": 6, "channels": "paper:paths=3"}
    env = VecNormalize(agents.make_sb3_env(4, **keywords))
    model = PPO("MlpPolicy", env, n_steps=12, batch_size=16, n_epochs=1, learning_rate=0.01, seed=0).learn(48)
    method = agents.as_method(model, **keywords)

    def act(observation):
        return model.predict(env.normalize_obs(observation), deterministic=True)[0]

    report = baselines.compare({"mine": method}, SYSTEM, LINKS, jobs=2, store=tmp_path)
    assert [row.ee for row in report.rows] == pytest.approx([play(act, c, **keywords) for c in LINKS], rel=1e-5)
    before = method.fingerprint
    model.learn(48)
    assert method.fingerprint != before


@pytest.mark.parametrize(
    "make", [lambda **given: gym.make(ENV_ID, **given), lambda **given: agents.make_sb3_env(2, **given)]
)
def test_a_model_brings_its_environments_keywords(make):
    keywords = {"observe_gradient": False, "max_move": 0.05, "horizon": 7}
    model = PPO("MlpPolicy", make(**keywords))
    for given in (model, model.predict):
        assert agents.as_method(given).env_kwargs(SYSTEM).items() >= keywords.items()
    assert agents.as_method(model, horizon=3)(SYSTEM, LINKS[0]).evaluations == 4
    assert "max_move" not in agents.as_method(PPO("MlpPolicy", "Pendulum-v1")).env_kwargs(SYSTEM)


def test_a_policy_acts_in_the_adapter():
    agent = agents.load("ppo")
    env = agents.make_sb3_env(1, **agent.env_kwargs())
    env.set_options({"channel": LINKS[0]})
    assert env.step(agent.act(env, env.reset()))[3][0]["ee"] == agent.episode(SYSTEM, LINKS[0])[2][1]


def test_a_system_that_a_model_does_not_fit_is_refused():
    model = PPO("MlpPolicy", gym.make(ENV_ID))
    with pytest.raises(ValueError, match="fits only the antenna counts that it was trained on"):
        agents.as_method(model)(ma_env.System(n_tx=6), LINKS[0])
    with pytest.raises(ValueError, match="the policy is for n_tx=4, not for n_tx=6"):
        agents.as_method(model, n_tx=4)(ma_env.System(n_tx=6), LINKS[0])


def test_mistakes_in_as_method_are_named():
    with pytest.raises(TypeError, match="predict method or be a function"):
        agents.as_method("model.zip")
    with pytest.raises(TypeError, match="a method already"):
        agents.as_method(agents.load("ppo"))
    with pytest.raises(TypeError, match="unknown keyword 'horizn'"):
        agents.as_method(np.sin, horizn=3)
    with pytest.raises(ValueError, match=r"an action must have shape \(16,\)"):
        agents.as_method(np.sin)(SYSTEM, LINKS[0])
