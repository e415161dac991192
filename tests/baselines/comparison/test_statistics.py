import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from baselines.comparison.statistics import bootstrap_interval, gain_interval, mean_interval


def test_mean_interval_is_students():
    samples = np.random.default_rng(0).normal(size=7)
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert mean_interval(samples) == pytest.approx((samples.mean(), *expected))


def test_gain_interval_covers_the_true_gain_95_times_in_100():
    rng = np.random.default_rng(1)
    covered = 0
    for _ in range(2000):
        reference = rng.uniform(0.3, 1.5, 50)
        interval = gain_interval(reference + rng.normal(0.09, 0.05, 50), reference)
        covered += interval.low < 0.09 / 0.9 < interval.high
    assert 0.935 < covered / 2000 < 0.965


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=30), st.floats(0.5, 2))
def test_pairing_removes_the_spread_between_channels(reference, factor):
    assert gain_interval(factor * np.array(reference), reference) == pytest.approx([factor - 1] * 3, abs=1e-9)


def test_one_sample_has_no_interval():
    for interval in (mean_interval([2.0]), gain_interval([3.0], [1.0]), bootstrap_interval([2.0])):
        assert interval.value == 2 and math.isnan(interval.low) and math.isnan(interval.high)


def test_bootstrap_agrees_with_the_normal_limit_and_trims():
    samples = np.random.default_rng(2).normal(size=200)
    assert bootstrap_interval(samples) == pytest.approx(mean_interval(samples), abs=0.01)
    assert bootstrap_interval([-100, 1, 3, 1000], trim=0.25).value == 2


def test_bad_samples_are_refused():
    with pytest.raises(ValueError, match="equally many"):
        gain_interval([1, 2], [1])
    with pytest.raises(ValueError, match="at least one"):
        mean_interval([])
