"""Means and gains with 95% intervals."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """An estimate and its 95% interval. The ends are NaN when there is only one sample."""

    value: float
    low: float
    high: float


def mean_interval(samples: ArrayLike) -> Interval:
    """The mean of independent samples (n,), with Student's t interval."""
    values = _samples(samples)
    return _around(float(values.mean()), values)


def gain_interval(samples: ArrayLike, reference: ArrayLike) -> Interval:
    """mean(samples) / mean(reference) − 1 for paired samples (n,), such as two methods' EE on the same channels.

    The interval is Student's t on the ratio's first-order residuals (the delta method). Pairing removes what the
    channels' own strengths add to the spread, which is most of it.
    """
    values, base = _samples(samples), _samples(reference)
    if values.shape != base.shape:
        raise ValueError(f"paired samples must be equally many, not {values.size} and {base.size}")
    if base.mean() == 0:
        return Interval(math.nan, math.nan, math.nan)
    ratio = float(values.mean() / base.mean())
    return _around(ratio - 1, (values - ratio * base) / base.mean())


def bootstrap_interval(samples: ArrayLike, trim: float = 0.0) -> Interval:
    """The mean of samples (n,) with a seeded percentile bootstrap. `trim=0.25` gives the interquartile mean."""
    from scipy import stats

    values = _samples(samples)
    estimate = float(stats.trim_mean(values, trim))
    if values.size == 1:
        return Interval(estimate, math.nan, math.nan)
    trimmed, rng = functools.partial(stats.trim_mean, proportiontocut=trim), np.random.default_rng(0)
    low, high = stats.bootstrap([values], trimmed, method="percentile", random_state=rng).confidence_interval
    return Interval(estimate, float(low), float(high))


def _samples(samples: ArrayLike) -> np.ndarray:
    values = np.asarray(samples, dtype=float)
    if values.ndim != 1 or values.size == 0:
        raise ValueError(f"samples must be a list of at least one number, but have shape {values.shape}")
    return values


def _around(estimate: float, residuals: np.ndarray) -> Interval:
    from scipy.special import stdtrit  # Student's quantile, without the second that scipy.stats takes to import

    count = residuals.size
    if count == 1:
        return Interval(estimate, math.nan, math.nan)
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * residuals.std(ddof=1) / math.sqrt(count))
    return Interval(estimate, estimate - half, estimate + half)
