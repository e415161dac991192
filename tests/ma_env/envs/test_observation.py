import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import ma_env
from ma_env import Channel, System, evaluate, evaluate_batch
from tests.reference import for_cases
from tests.support import ENV_ID


def blocks(env, observation):
    return {name: observation[block] for name, block in env.unwrapped.observation_slices.items()}


def squash(x):
    return x / (1 + np.abs(x))


def test_the_blocks_tile_the_observation():
    sizes = {"positions": 16, "last_move": 16, "gradient": 16, "paths": 50, "link": 5, "episode": 2}
    env = gym.make(ENV_ID)
    observation = env.reset(seed=0)[0]
    assert {name: len(block) for name, block in blocks(env, observation).items()} == sizes
    assert_array_equal(np.concatenate(list(blocks(env, observation).values())), observation)

    hard = gym.make(ENV_ID, observe_gradient=False)
    assert "gradient" not in hard.unwrapped.observation_slices
    assert_array_equal(hard.reset(seed=0)[0], np.delete(observation, slice(32, 48)))


def test_the_entries_are_what_the_manual_says():
    system = System(n_tx=3, n_rx=2, region=3, p_max_dbm=35)
    env = gym.make(ENV_ID, system=system, movable="rx", horizon=8, max_move=0.2)
    start = env.reset(seed=3)[1]
    observation, _, _, _, info = env.step([-1, 0.5, 0.25, 0])
    channel, seen = env.unwrapped.channel, blocks(env, observation)
    exact = evaluate(system, channel, info["tx"], info["rx"])
    snr_db = 10 * np.log10(channel.total_gain) + 35 + 80
    assert_allclose(seen["positions"], np.vstack([info["tx"], info["rx"]]).ravel() / 1.5, atol=1e-6)
    assert_allclose(seen["last_move"], [0] * 6 + [-1, 0.5, 0.25, 0], atol=1e-6)
    gradient = np.vstack([exact.tx_gradient, exact.rx_gradient]).ravel()
    assert_allclose(seen["gradient"], squash(10 * gradient / exact.ee), atol=5e-3)
    link = [squash(snr_db / 20), 10 / 11, squash(3), squash(0.5), info["transmit_power"] / system.p_max]
    assert_allclose(seen["link"], link, atol=1e-6)
    assert_allclose(seen["episode"], [7 / 8, squash(10 * np.log(info["ee"] / start["ee"]))], atol=1e-6)


def paths_block(channel, **keywords):
    env = gym.make(ENV_ID, channels=[channel], **keywords)
    return blocks(env, env.reset(seed=0)[0])["paths"].reshape(2, -1)


def test_paths_are_merged_ranked_and_padded():
    """With φ = 0 a direction is (sin θ, cos θ). Departures 1 and 2 nearly coincide, and together beat departure 0."""
    gains = 1e-11 * np.array([[1, 2, 1, 0], [0, 1, 2, 1]])
    channel = Channel([0, 1, 1.02, 2], [0] * 4, [1, 3], [0] * 2, 2e-11, gains)
    tx, rx = paths_block(channel, observed_paths=3)
    assert_allclose(tx, [np.sin(1.01), np.cos(1.01), 0.6, 0, 1, 0.3, np.sin(2), np.cos(2), 0.1, 0], atol=1e-4)
    assert_allclose(rx, [np.sin(1), np.cos(1), 0.6, np.sin(3), np.cos(3), 0.4, 0, 0, 0, 0], atol=1e-6)
    assert_allclose(paths_block(channel, observed_paths=1)[0, 2:], [0.6, 0.4], atol=1e-6)
    assert_allclose(paths_block(channel, observed_paths=0), 1)
    assert_allclose(paths_block(channel, observed_paths=1, region=20)[0, 2:], [0.3, 0.7], atol=1e-6)


def test_the_listed_directions_of_a_clustered_channel_hold_much_of_its_power():
    for end in paths_block(ma_env.load_channels("cdl-b", 1)[0]):
        shares = end[2::3]
        assert shares.sum() + end[-1] == approx(1)
        assert shares.sum() > 0.3
        assert (np.diff(shares) <= 0).all()


def test_the_reward_uses_the_paths_that_are_not_observed():
    assert len({gym.make(ENV_ID, observed_paths=count).reset(seed=0)[1]["ee"] for count in (0, 2, 8)}) == 1


@for_cases()
def test_observations_stay_in_their_space(case):
    envs = gym.make_vec(ENV_ID, num_envs=2, system=case.system, channels=[case.channel], max_move=5, probe_grid=2)
    envs.action_space.seed(0)
    assert envs.reset(seed=0)[0] in envs.observation_space
    for _ in range(3):
        assert envs.step(envs.action_space.sample())[0] in envs.observation_space


@pytest.mark.parametrize("seed", range(3))
def test_probes_foretell_what_a_move_gains(seed):
    env = gym.make(ENV_ID, probe_grid=7, start="random")
    observation, info = env.reset(seed=seed)
    probes = blocks(env, observation)["probes"].reshape(8, 49)
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2, indexing="ij"), axis=-1).reshape(49, 2)
    for end, antenna in (("tx", 1), ("rx", 6)):
        layouts = np.tile(np.vstack([info["tx"], info["rx"]]), (49, 1, 1))
        layouts[:, antenna] = grid
        gains = evaluate_batch(System(), env.unwrapped.channel, layouts[:, :4], layouts[:, 4:]).ee / info["ee"] - 1
        others = np.delete(info[end], antenna % 4, axis=0)
        free = np.linalg.norm(grid[:, None] - others, axis=-1).min(axis=1) >= 0.5
        assert_allclose(probes[antenna, ~free], squash(-10))
        assert np.corrcoef(probes[antenna, free], squash(10 * gains[free]))[0, 1] > 0.9
