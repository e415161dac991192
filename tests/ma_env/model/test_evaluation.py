import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

import ma_env
from ma_env import Channel, RicianChannels, System, evaluate, evaluate_batch, monte_carlo, planar_array
from tests.reference import CASES, case_named, for_cases, paper_equations
from tests.support import shared_file

FIELDS = ("ee", "rate", "transmit_power", "covariance", "tx_gradient", "rx_gradient")


def equal_power(system):
    return system.p_max / system.n_tx * np.eye(system.n_tx)


@st.composite
def links(draw):
    """The general model: any sizes, diagonal or coupled paths, with or without line of sight."""
    n_tx, n_rx, tx_paths, rx_paths = (draw(st.integers(1, 6)) for _ in range(4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    gain = 10 ** draw(st.floats(-14, -10))
    shape = (tx_paths,) if tx_paths == rx_paths and draw(st.booleans()) else (rx_paths, tx_paths)
    angles = *rng.uniform(0, np.pi, (2, tx_paths)), *rng.uniform(0, np.pi, (2, rx_paths))
    channel = Channel(*angles, gain * draw(st.sampled_from([0, 1, 30])), gain * rng.random(shape))
    system = System(n_tx=n_tx, n_rx=n_rx, p_max_dbm=draw(st.sampled_from([20, 30, 40])))
    return system, channel, rng.uniform(-1, 1, (n_tx, 2)), rng.uniform(-1, 1, (n_rx, 2))


def test_all_reference_cases_are_here():
    assert len(CASES) == 39


@for_cases()
def test_reference_values(case):
    link = case.system, case.channel, case.tx, case.rx
    best = evaluate(*link)
    assert best.ee == approx(case.ee, rel=1e-6, abs=0)
    assert best.transmit_power == approx(case.transmit_power, rel=1e-3)
    assert np.trace(best.covariance).real == approx(best.transmit_power, rel=1e-9)
    assert evaluate(*link, equal_power(case.system)).rate == approx(case.equal_power_rate, rel=1e-6, abs=0)
    assert evaluate(*link, best.covariance).ee == approx(case.ee, rel=1e-6, abs=0)


def test_planar_arrays_on_the_munich_links():
    channels = ma_env.read_channels(shared_file("channels/munich.csv"))
    expected = {link["link"]: link["upa"] for link in json.loads(shared_file("reference/munich.json").read_text())}
    layouts = np.tile(planar_array(4), (40, 1, 1))
    results = evaluate_batch(System(), channels, layouts, layouts)
    assert_allclose(results.ee, [expected[channel.name] for channel in channels], rtol=1e-6)


@given(links())
def test_a_fixed_covariance_gives_both_rates_of_the_paper(link):
    system = link[0]
    root = np.random.default_rng(0).standard_normal((system.n_tx, 2 * system.n_tx)).view(complex)
    covariance = root @ root.conj().T / 10
    result = evaluate(*link, covariance)
    tx_side, rx_side, _ = paper_equations(*link, covariance)
    assert result.rate == approx(tx_side, rel=1e-7) == rx_side
    assert result.ee == approx(tx_side / (5 * np.trace(covariance).real + system.n_tx + 10), rel=1e-7)
    assert_array_equal(result.covariance, covariance)


@given(links())
def test_no_covariance_beats_ours_in_the_papers_equations(link):
    """With Γ̃ frozen the rate is an upper bound, and water-filling at some level is its best Q."""
    system, result = link[0], evaluate(*link)
    rate, _, gram = paper_equations(*link, result.covariance)
    assert result.rate == approx(rate, rel=1e-7)
    assert result.transmit_power <= system.p_max * (1 + 1e-12)

    offset = rate - np.linalg.slogdet(np.eye(system.n_tx) + gram @ result.covariance)[1] / np.log(2)
    gains = np.linalg.eigvalsh(gram).clip(1e-30)
    levels = 1 / gains.max() + np.linspace(0, system.p_max, 100_001)
    powers = (levels[:, None] - 1 / gains).clip(0)
    powers = powers[powers.sum(axis=1) <= system.p_max]
    bounds = (np.log2(1 + powers * gains).sum(axis=1) + offset) / (5 * powers.sum(axis=1) + system.fixed_power)
    assert result.ee * (1 - 1e-3) < bounds.max() < result.ee * (1 + 1e-7)


@for_cases("default", "no line of sight", "line of sight only", "8 by 1", "many paths", "coupled, 7 by 3 paths")
def test_monte_carlo(case):
    link = case.system, case.channel, case.tx, case.rx
    rate, error = monte_carlo(*link, equal_power(case.system), samples=4000)
    assert abs(rate - case.equal_power_monte_carlo) <= 4 * np.hypot(error, case.monte_carlo_error) + 1e-9
    best = evaluate(*link)
    assert best.rate == approx(monte_carlo(*link, best.covariance, samples=4000)[0], rel=0.06)


def test_monte_carlo_is_seeded_and_its_error_is_the_spread_between_seeds():
    case = case_named("default")
    link = case.system, case.channel, case.tx, case.rx, equal_power(case.system)
    rates, errors = np.transpose([monte_carlo(*link, samples=100, seed=seed) for seed in range(100)])
    assert monte_carlo(*link, samples=100, seed=3) == (rates[3], errors[3])
    assert rates.std() == approx(errors.mean(), rel=0.25)


@pytest.mark.parametrize("fixed", [False, True], ids=["best Q", "fixed Q"])
@for_cases(
    "default",
    "spare power",
    "very weak",
    "no line of sight",
    "fewer paths than antennas",
    "2 by 6",
    "coupled, 7 by 3 paths",
)
def test_gradients_against_finite_differences(case, fixed):
    system, step = case.system, 1e-5
    covariance = evaluate(system, case.channel, np.negative(case.tx), case.rx).covariance if fixed else None
    result = evaluate(system, case.channel, case.tx, case.rx, covariance)
    positions = np.vstack([case.tx, case.rx])
    steps = step * np.eye(positions.size).reshape(-1, *positions.shape)
    ahead, behind = (
        evaluate_batch(system, case.channel, *np.split(positions + sign * steps, [system.n_tx], axis=1), covariance).ee
        for sign in (1, -1)
    )
    gradient = np.vstack([result.tx_gradient, result.rx_gradient]).ravel()
    assert_allclose(gradient, (ahead - behind) / (2 * step), rtol=0, atol=1e-6 * result.ee)


def test_one_path_has_a_closed_form():
    system = System(n_tx=3, n_rx=5, p_max_dbm=10)
    result = evaluate(system, Channel([1], [2], [0.5], [1.5], 1e-10, [0]), planar_array(3), planar_array(5))
    assert result.rate == approx(np.log2(1 + 3 * 5 * 1e-10 * 0.01 / 1e-11), rel=1e-12)
    assert_allclose(np.vstack([result.tx_gradient, result.rx_gradient]), 0, atol=1e-12)


@given(links())
def test_shifting_or_renumbering_an_array_changes_nothing(link):
    system, channel, tx, rx = link
    assert evaluate(system, channel, tx[::-1] + 7.3, rx[::-1] - 100).ee == approx(evaluate(*link).ee, rel=1e-9)


def test_a_diagonal_matrix_of_gains_equals_its_diagonal():
    case = case_named("many paths")
    c = case.channel
    full = Channel(c.theta_t, c.phi_t, c.theta_r, c.phi_r, c.los_gain, np.diag(c.scatter_gain))
    assert evaluate(case.system, full, case.tx, case.rx).ee == approx(case.ee, rel=1e-9)


def test_antennas_on_one_spot_are_evaluated():
    case, spot = case_named("default"), np.zeros((4, 2))
    result = evaluate(case.system, case.channel, spot, spot)
    assert result.rate == approx(paper_equations(case.system, case.channel, spot, spot, result.covariance)[0])


def test_a_fixed_covariance_may_be_zero_or_past_the_limit():
    case = case_named("default")
    link = case.system, case.channel, case.tx, case.rx
    assert evaluate(*link, np.zeros((4, 4))).ee == 0
    assert evaluate(*link, 5 * np.eye(4)).transmit_power == approx(20)


def test_a_batch_gives_each_layout_its_own_result_bit_for_bit():
    rng = np.random.default_rng(0)
    channels = [RicianChannels(paths=paths).sample(rng) for paths in rng.permutation([1, 2, 3, 4, 5, 5, 9, 30] * 3)]
    channels += [case_named(name).channel for name in ("coupled paths", "coupled, 7 by 3 paths", "very strong")]
    txs, rxs = rng.uniform(-1, 1, (2, len(channels), 4, 2))
    batch = evaluate_batch(System(), channels, txs, rxs)
    for row, channel in enumerate(channels):
        alone = evaluate(System(), channel, txs[row], rxs[row])
        for field in FIELDS:
            assert_array_equal(getattr(batch, field)[row], getattr(alone, field), err_msg=f"{field} of row {row}")


def test_an_empty_batch():
    none = np.zeros((0, 4, 2))
    assert evaluate_batch(System(), case_named("default").channel, none, none).covariance.shape == (0, 4, 4)


def test_planar_arrays():
    assert_array_equal(planar_array(1), [[0, 0]])
    assert_array_equal(planar_array(3, min_spacing=0.1), [[-0.25, -0.25], [0.25, -0.25], [-0.25, 0.25]])
    assert_array_equal(planar_array(5, min_spacing=1), [[-1, -0.5], [0, -0.5], [1, -0.5], [-1, 0.5], [0, 0.5]])
