import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

from ma_env import Channel, RicianChannels, System, evaluate, evaluate_batch, monte_carlo, planar_array
from tests.support import ENV_ID

CHANNEL = {"theta_t": [1, 2], "phi_t": [1, 2], "theta_r": [1, 2], "phi_r": [2, 1], "los_gain": 1e-9}
CHANNEL["scatter_gain"] = [0, 1e-10]
PLANAR = planar_array(4)
REFUSED = ValueError, TypeError


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"los_gain": -90}, "los_gain must be at least 0"),
        ({"scatter_gain": [0, -100]}, "negative.*not dB"),
        ({"los_gain": 0, "scatter_gain": [0, 0]}, "no power"),
        ({"phi_t": [1, 2, 3]}, "theta_t and phi_t differ in length: 2 and 3"),
        ({"scatter_gain": [0, 1, 2]}, r"scatter_gain has shape \(3,\)"),
        ({"theta_r": [1], "phi_r": [1]}, r"need \(1, 2\)"),
        ({"theta_r": [1, np.nan]}, "theta_r must be finite"),
        ({"theta_t": []}, "theta_t must hold one angle"),
        ({"scatter_gain": [0, 1j]}, "scatter_gain must hold real"),
        ({"scatter_gain": [[0, 1], [1]]}, "rectangular"),
    ],
)
def test_bad_channels(changes, cause):
    with pytest.raises(REFUSED, match=cause):
        Channel(**CHANNEL | changes)


def test_a_channel_keeps_its_own_numbers():
    gains = np.array([0, 1e-10])
    channel = Channel(**CHANNEL | {"scatter_gain": gains})
    gains[1] = 5
    assert channel == Channel(**CHANNEL)
    with pytest.raises(ValueError, match="read-only"):
        channel.scatter_gain[1] = 5


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"n_antennas": 4}, "unknown keyword 'n_antennas'.*n_tx"),
        ({"n_tx": 36}, "n_tx=36 antennas do not fit region=2.*needs a region of 2.5"),
        ({"min_spacing": 2.1}, "do not fit"),
        ({"n_rx": 0}, "n_rx must be at least 1"),
        ({"n_rx": 2.5}, "n_rx must be a whole number"),
        ({"region": float("nan")}, "region must be finite"),
        ({"noise_dbm": "-80"}, "noise_dbm must be a number"),
        ({"noise_dbm": -250}, "SNR of .* dB"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"max_move": 0}, "max_move must be at least"),
        ({"movable": "all"}, "movable must be one of 'both', 'tx', 'rx'"),
        ({"reward": "rate"}, "reward must be one of"),
        ({"start": "corner"}, "start must be one of"),
        ({"observe_gradient": "false"}, "observe_gradient must be True or False"),
        ({"probe_grid": 1}, "probe_grid must be 0"),
        ({"probe_grid": 3, "observe_gradient": False}, "hard track"),
        ({"channels": []}, "empty|no channels"),
        ({"channels": 5}, "channels must be"),
        ({"system": {"n_tx": 2}}, "system must be a System"),
    ],
    ids=str,
)
def test_bad_keywords(make, keywords, cause):
    with pytest.raises(REFUSED, match=cause):
        make(ENV_ID, **keywords)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"tx": PLANAR[:3]}, r"tx must have shape \(4, 2\)"),
        ({"rx": PLANAR * np.inf}, "rx must be finite"),
        ({"channel": "paper"}, "must be a Channel"),
        ({"system": Channel(**CHANNEL)}, "system must be a System"),
        ({"covariance": np.eye(3)}, r"covariance must have shape \(4, 4\)"),
        ({"covariance": np.triu(np.ones((4, 4)))}, "Hermitian"),
        ({"covariance": -np.eye(4)}, "positive semidefinite"),
        ({"covariance": np.full((4, 4), np.nan)}, "covariance must be finite"),
    ],
)
@pytest.mark.parametrize("function", [evaluate, monte_carlo])
def test_bad_evaluations(function, changes, cause):
    good = {"system": System(), "channel": Channel(**CHANNEL), "tx": PLANAR, "rx": PLANAR, "covariance": np.eye(4)}
    with pytest.raises(REFUSED, match=cause):
        function(**good | changes)


def test_bad_batches():
    channel = Channel(**CHANNEL)
    with pytest.raises(ValueError, match="differ in length: 2 and 1"):
        evaluate_batch(System(), channel, [PLANAR] * 2, [PLANAR])
    with pytest.raises(ValueError, match="1 channels for 2 layouts"):
        evaluate_batch(System(), [channel], [PLANAR] * 2, [PLANAR] * 2)
    with pytest.raises(ValueError, match=r"txs must have shape \(layouts, 4, 2\)"):
        evaluate_batch(System(), channel, PLANAR, PLANAR)


def with_last(action, value):
    action = action.copy()
    action.flat[-1] = value
    return action


@pytest.mark.parametrize("make", [gym.make, lambda name: gym.make_vec(name, num_envs=3)], ids=["single", "vector"])
def test_refused_steps_and_resets_leave_the_episode_as_it_was(make):
    env, twin = make(ENV_ID).unwrapped, make(ENV_ID).unwrapped
    action = np.full(env.action_space.shape, 0.5)
    env.reset(seed=0)
    twin.reset(seed=0)
    for _ in range(20):
        for bad, cause in [
            (with_last(action, np.nan), "finite.*NaN"),
            (with_last(action, -np.inf), "finite.*infinity"),
            (action[..., 1:], r"must have shape \(.*16"),
            (action[None], "must have shape"),
            (action * 1j, "real numbers"),
            (None, "real numbers"),
            ([[1, 2], [3]], "ragged"),
        ]:
            with pytest.raises(REFUSED, match=cause):
                env.step(bad)
        for options, cause in [
            ({"tx": PLANAR * 5}, "outside the region"),
            ({"rx": PLANAR / 2}, "closer than min_spacing"),
            ({"tx": PLANAR[:2]}, "must have shape"),
            ({"start": "random"}, "unknown reset option 'start'"),
            ({"channel": "paper", "channels": ["paper"] * 3}, "unknown reset option"),
        ]:
            with pytest.raises(REFUSED, match=cause):
                env.reset(seed=5, options=options)
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"seed": [1, 2]}, "2 seeds for 3 environments"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"options": {"reset_mask": [0, 1, 2]}}, "reset_mask must be 3 booleans"),
        ({"options": {"channels": [Channel(**CHANNEL)]}}, "list of 3 channels"),
        ({"options": {"channels": ["paper"] * 3}}, "must be a Channel"),
        ({"options": {"tx": [PLANAR, PLANAR, PLANAR[[0, 1, 2, 0]]]}}, "closer than min_spacing"),
    ],
)
def test_bad_vector_resets(arguments, cause):
    with pytest.raises(REFUSED, match=cause):
        gym.make_vec(ENV_ID, num_envs=3).reset(**arguments)


def test_a_step_needs_a_running_episode():
    env = gym.make(ENV_ID, horizon=1).unwrapped
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(16))
    env.reset()
    env.step(np.zeros(16))
    with pytest.raises(ResetNeeded):
        env.step(np.zeros(16))
    with pytest.raises(ResetNeeded):
        gym.make_vec(ENV_ID).step(np.zeros((1, 16)))


def huge_batch():
    layouts = np.broadcast_to(PLANAR, (10**8, 4, 2))
    evaluate_batch(System(), Channel(**CHANNEL), layouts, layouts)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: System(n_tx=10**6, region=1000),
        lambda: planar_array(10**9),
        lambda: RicianChannels(paths=10**9),
        lambda: Channel(**CHANNEL | {"scatter_gain": np.broadcast_to(1.0, (10**5, 10**5))}),
        lambda: gym.make_vec(ENV_ID, num_envs=10**9),
        lambda: gym.make_vec(ENV_ID, threads=10**5),
        lambda: gym.make_vec(ENV_ID, num_envs=10**6, channels="paper:paths=5000"),
        lambda: gym.make_vec(ENV_ID, num_envs=10**6, channels="paper:paths=5000", render_mode="rgb_array"),
        lambda: gym.make_vec(ENV_ID, num_envs=10**6, n_tx=1024, region=20),
        lambda: gym.make_vec(ENV_ID, num_envs=10**5, probe_grid=256),
        lambda: gym.make(ENV_ID, channels="paper:paths=100000", n_tx=1024, n_rx=1024, region=20),
        huge_batch,
    ],
)
def test_limits_refuse_before_allocating(attempt):
    gym.make_vec(ENV_ID)  # so that imports do not count
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="the limit is"):
            attempt()
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()
