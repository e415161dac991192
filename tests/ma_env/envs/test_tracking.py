import tracemalloc
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import ma_env
from ma_env import Channel, Motors, Route, System, evaluate_route, load_routes, planar_array
from ma_env.envs.hindsight import Hindsight
from ma_env.model.geometry import violation
from tests.reference import case_named
from tests.support import ENV_ID

ID = "MovableAntennaTracking-v0"
WALK = load_routes("walks:steps=12", 1, seed=1)[0]
MANY = [ma_env.load_channels(f"paper:paths={paths}", 1, seed=paths)[0] for paths in (1, 2, 9, 30)]
RAGGED = [
    WALK,
    Route([None, MANY[3], None, None, MANY[0], case_named("coupled, 7 by 3 paths").channel, MANY[2], None], 0.3),
    Route(MANY[1:3], 0.02),
]


def play(env, seed=0, scale=1.0, **options):
    """The reset's and all steps' (observation, reward, info), under random actions."""
    rng = np.random.default_rng(seed)
    observation, info = env.reset(seed=seed, options=options)
    results, ended = [(observation, 0.0, info)], False
    while not ended:
        observation, reward, ended, truncated, info = env.step(scale * rng.uniform(-1, 1, env.action_space.shape))
        assert not truncated and observation in env.observation_space
        results.append((observation, reward, info))
    observations, rewards, infos = zip(*results, strict=True)
    return np.array(observations), np.array(rewards), {key: np.array([i[key] for i in infos]) for key in info}


def block(env, observations, name):
    return observations[:, env.unwrapped.observation_slices[name]].astype(float)


def unsquash(values):
    return values / (1 - np.abs(values))


@pytest.mark.parametrize("keywords", [{}, {"movable": "rx", "observed_paths": 0, "reward": "relative"}], ids=str)
def test_both_checkers_are_silent(keywords):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID, **keywords).unwrapped, skip_render_check=bool(keywords))
        check_for_sb3(gym.make(ID, **keywords))


@pytest.mark.parametrize("route", [None, *RAGGED])
def test_an_episode_keeps_the_account_of_evaluate_route(route):
    system, motors = System(n_tx=3, n_rx=5), Motors(watts=3)
    env = gym.make(ID, system=system, motors=motors)
    _, rewards, info = play(env, route=route)
    route = env.unwrapped.route
    exact = evaluate_route(system, route, info["tx"], info["rx"], motors)
    assert_array_equal(info["tx"][0], planar_array(3))
    assert_allclose(info["ee"][1:], exact.link_ee, rtol=1e-5)
    for key, tolerance in {"bits": 5e-3, "joules": 5e-3, "motor_joules": 1e-12, "distance": 1e-12}.items():
        assert_allclose(info[key], [0, *getattr(exact, key)], rtol=tolerance, atol=1e-12)
    assert_allclose(info["route_ee"][1:], info["bits"][1:].cumsum() / info["joules"][1:].cumsum())
    assert (info["route_ee"][-1], rewards.sum()) == approx((exact.ee, route.steps * exact.ee), rel=2e-4)


def test_the_relative_reward_is_the_default_less_that_of_planar_arrays():
    moving, still = (play(gym.make(ID, routes=RAGGED[1]), scale=scale)[1] for scale in (1, 0))
    assert_allclose(play(gym.make(ID, routes=RAGGED[1], reward="relative"))[1], moving - still, atol=1e-12)


def test_with_free_motors_on_one_channel_it_is_the_static_task():
    static = gym.make(ENV_ID, channels=MANY[2], horizon=5, probe_grid=3)
    tracking = gym.make(ID, routes=Route([MANY[2]] * 6), motors=Motors(0, np.inf), probe_grid=3)
    (expected, _, static_info), (observations, _, info) = play(static), play(tracking)
    assert_allclose(info["bits"][1:] / info["joules"][1:], static_info["ee"][1:], rtol=1e-5)
    assert_allclose(observations[:, : expected.shape[1]], expected, atol=5e-3)


def test_a_motors_reach_limits_the_move():
    env = gym.make(ID, routes=Route(MANY[:2], 0.01), n_tx=1, n_rx=1)
    env.reset(seed=0)
    observation, *_, info = env.step([5, -0.5, 0, 0])
    reach = 0.94 * 0.01 / (0.299792458 / 3.5)
    assert_allclose(info["tx"], [[reach, -reach / 2]])
    assert info["bits"] == approx(0, abs=1e-12)
    assert_allclose(block(env, observation[None], "last_move"), [[1, -0.5, 0, 0]], atol=1e-6)


@given(st.integers(0, 1000), st.sampled_from([0.6, 1, 2]), st.sampled_from([0.01, 0.3]))
def test_no_action_breaks_a_constraint(seed, region, slot_s):
    env = gym.make(ID, routes=f"walks:steps=8:slot_s={slot_s}", region=region, max_move=0.4)
    info = play(env, seed, scale=3)[2]
    for trail in (info["tx"], info["rx"]):
        assert max(violation(env.unwrapped.system, layout) for layout in trail) < 1e-9
        assert np.abs(np.diff(trail, axis=0)).max() <= min(0.4, Motors().reach(slot_s)) + 1e-12


def test_an_outage_has_a_flag_and_zeros_for_the_channel():
    env = gym.make(ID, routes=RAGGED[1], probe_grid=2, report_covariance=True)
    observations, _, info = play(env)
    outages = np.array([channel is None for channel in RAGGED[1].channels])
    assert_array_equal(block(env, observations, "route")[:, 3], outages)
    for name in ("gradient", "paths", "probes", "drift"):
        assert not block(env, observations, name)[outages].any()
    assert not block(env, observations, "link")[outages][:, [0, 1, 4]].any()
    assert not any(info[key][outages].any() for key in ("ee", "rate", "transmit_power", "bits", "covariance"))
    assert_allclose((info["joules"] - info["motor_joules"])[outages][1:], 14 * 0.3)
    assert info["distance"][2] > 0 and env.unwrapped.channel is None


def test_the_tasks_own_blocks():
    """Two paths drift steadily, a third is replaced in slot 3, and the gain rises by 1 dB a slot."""

    def channel(slot):
        kx = np.array([0.1 + 0.01 * slot, -0.6, 0.6 if slot < 3 else -0.2])
        gains = 10 ** (slot / 10 - 9) * np.array([0.64, 0.27, 0.09])
        order = np.random.default_rng(slot).permutation(3)
        flat = np.full(3, np.pi / 2)
        return Channel(flat, np.arccos(kx)[order], flat, np.arccos(-kx)[order], 0, gains[order])

    env = gym.make(ID, routes=Route(map(channel, range(5)), 0.25), observed_paths=4, motors=Motors(watts=4))
    observations, _, info = play(env)
    drift = block(env, observations, "drift").reshape(5, 2, 4, 3)
    expected = np.zeros_like(drift)
    expected[1:, :, 0, 0], expected[3, :, 2, 2] = [1 / 3, -1 / 3], 1  # squash(50 × 0.01)
    assert_allclose(drift, expected, atol=1e-6)

    amplitudes = np.sqrt([0.64, 0.27, 0.09])
    speed, turnover = 0.01 * 0.8 / amplitudes.sum(), 0.3 / amplitudes.sum()
    change = unsquash(block(env, observations, "change"))
    assert_allclose(change[[0, 2]], [[0] * 4, [50 * speed, 50 * speed, 0, 1 / 3]], atol=1e-4)
    assert_allclose(change[3:, 2], [20 * turnover / 3, 20 * turnover / 4], rtol=1e-5)

    seconds = 0.299792458 / 3.5 / 0.94
    price = 4 * seconds / (0.25 * (14 + 5 * info["transmit_power"]))
    motors, route = unsquash(block(env, observations, "motors")), unsquash(block(env, observations, "route"))
    assert_allclose(motors, np.transpose([5 * price, [seconds / 0.25] * 5, [1] * 5]), rtol=1e-5)
    assert_allclose(route[:, :3], np.transpose([info["route_ee"], info["ee"], np.arange(4, -1, -1) / 20]), rtol=1e-5)


def test_an_observation_holds_nothing_of_the_future():
    other = replace(WALK, channels=[*WALK.channels[:6], *MANY, *MANY[:3]])
    first, second = (play(gym.make(ID, probe_grid=2), route=route)[0] for route in (WALK, other))
    assert_array_equal(first[:6], second[:6])
    assert (first[6] != second[6]).any()


def test_the_same_seed_gives_the_same_episode_whatever_ran_before():
    used, fresh = (gym.make(ID, routes="walks:steps=9", reward="relative") for _ in range(2))
    play(used, seed=1, route=RAGGED[1])
    assert data_equivalence(play(used, seed=2), play(fresh, seed=2), exact=True)


@pytest.mark.parametrize("scenario", ["walks:steps=9", "walks:steps=20:paths=1:blocked_share=0.5:blocked_m=1"])
def test_a_drawn_walk_is_the_scenarios_route(scenario):
    env = gym.make(ID, routes=scenario)
    drawn = play(env, seed=4)
    route = env.unwrapped.route
    assert route == load_routes(scenario, 1, seed=4)[0]
    again = play(env, seed=4, route=route)
    assert_allclose(again[2]["ee"], drawn[2]["ee"], rtol=1e-5)
    for name in ("paths", "drift", "change"):
        assert_allclose(block(env, again[0], name), block(env, drawn[0], name), atol=1e-6)


def test_the_observation_and_the_random_stream_are_part_of_the_version():
    """These numbers may change only with the id."""
    env = gym.make(ID)
    sizes = {name: part.stop - part.start for name, part in env.unwrapped.observation_slices.items()}
    assert list(sizes.items())[-5:] == [("episode", 2), ("drift", 48), ("change", 4), ("motors", 3), ("route", 4)]
    env.reset(seed=0)
    assert_allclose(
        env.unwrapped.route.channels[100].rx_directions[:2],
        [[0.0425564405, 0.8356608411], [-0.6917997853, 0.5789154093]],
        rtol=1e-8,
    )


@pytest.mark.parametrize(
    "keywords",
    [{"routes": "walks:steps=4"}, {"routes": RAGGED, "reward": "relative", "probe_grid": 2, "report_covariance": True}],
    ids=["walks", "ragged"],
)
def test_the_vector_environment_gives_the_single_ones_episodes_bit_for_bit(keywords):
    def run(**how):
        envs, rng = gym.make_vec(ID, 19, **how, **keywords), np.random.default_rng(0)
        results = [envs.reset(seed=7), *(envs.step(actions) for actions in rng.uniform(-1, 1, (14, 19, 16)))]
        results.append(envs.reset(options={"reset_mask": np.arange(19) % 3 == 0})[0])
        return results + [envs.step(actions) for actions in rng.uniform(-1, 1, (14, 19, 16))]

    expected = run(vectorization_mode="sync")
    assert data_equivalence(run(), expected, exact=True)
    assert data_equivalence(run(threads=3), expected, exact=True)


def test_a_sampler_of_ragged_routes_keeps_each_row_on_its_own_route():
    class Mine:
        def sample(self, rng):
            return Route([MANY[i] for i in rng.integers(4, size=rng.integers(2, 7))])

    envs = gym.make_vec(ID, 6, routes=Mine())
    envs.reset(seed=0)
    for _ in range(40):
        info = envs.step(np.zeros((6, 16)))[4]
        assert_allclose(info["ee"], ma_env.evaluate_batch(System(), envs.channels, info["tx"], info["rx"]).ee, 1e-5)


def test_rows_that_share_a_route_share_its_memory():
    def peak(steps):
        route = Route([MANY[2]] * (steps + 1))
        tracemalloc.start()
        envs = gym.make_vec(ID, 256, routes=[route])
        envs.reset(seed=0)
        envs.reset(options={"routes": [route] * 256})
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)  # loads the kernels
    assert peak(200) < 1.5 * peak(2)


def test_the_motors_take_the_carrier_that_the_routes_state():
    route = replace(WALK, frequency_ghz=60)
    assert gym.make(ID, routes=route).unwrapped.motors == Motors(frequency_ghz=60)
    with pytest.warns(UserWarning, match="states a carrier of 60 GHz"):
        gym.make(ID, routes=route, motors=Motors())
    with pytest.warns(UserWarning, match="states a carrier of 60 GHz"):
        gym.make(ID).reset(options={"route": route})


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        *(({name: 1}, f"unknown keyword '{name}'") for name in ("channels", "horizon", "start")),
        ({"reward": "improvement"}, "reward must be one of 'ee', 'relative'"),
        ({"motors": 8}, "motors must be a ma_env.Motors"),
        ({"objective": "rate"}, 'needs System.objective="ee"'),
        ({"routes": "walks:steps=0"}, "steps must be at least 1"),
        ({"routes": [WALK], "noise_dbm": -250}, "route '0', slot 0: .* SNR"),
        ({"routes": "walks:steps=500000", "num_envs": 1024}, "GiB of memory"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_keywords(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gym.make_vec(ID, **keywords)


def test_a_bad_option_leaves_the_episode_as_it_was():
    env, twin = gym.make(ID), gym.make(ID)
    loud = Route([MANY[0], replace(MANY[0], los_gain=1e9)])
    for each in (env, twin):
        each.reset(seed=0)
    for options in ({"route": MANY[0]}, {"route": loud}, {"route": WALK, "tx": np.zeros((4, 2))}):
        with pytest.raises((TypeError, ValueError)):
            env.reset(seed=5, options=options)
    assert data_equivalence([env.step(np.ones(16)), env.reset()], [twin.step(np.ones(16)), twin.reset()], exact=True)


def test_hindsight_is_the_discounted_gain_of_standing_still():
    route, layouts = replace(WALK, channels=[*WALK.channels[:4], None, *WALK.channels[5:]]), np.array([1, 3.0])
    envs = gym.make_vec(ID, 1, routes=route)
    envs.reset(seed=0)
    envs.step(np.zeros((1, 16)))
    still = [np.tile(scale * planar_array(4), (13, 1, 1)) for scale in layouts]
    before, after = (evaluate_route(System(), route, trail, trail).link_ee for trail in still)
    weights = 0.9 ** np.arange(12)
    expected = weights @ (after - before) / np.average(before, weights=weights * (before > 0))
    both = np.array([[np.vstack([trail[0]] * 2)] for trail in still])
    assert Hindsight(envs, 0.9, 2000).gains(both, np.array([0.5])) == approx(expected, rel=5e-3)
