import numpy as np
import pytest
from numba import njit
from numpy.testing import assert_allclose

from ma_env.kernel.elementary import log1p, phasor
from ma_env.kernel.scratch import aligned_address
from ma_env.kernel.simd import LANES, REAL_BYTES, complex_lanes, complex_table, get_lane, lanes


@njit
def on_lanes(values, scratch):
    """The phasor and log1p of each value."""
    table, results = complex_table(aligned_address(scratch), 1), np.empty((3, len(values)))
    for i, value in enumerate(values):
        table[0], table[1] = phasor(lanes(value)), complex_lanes(log1p(lanes(value)), 0.0)
        for part in range(3):
            results[part, i] = get_lane(table, part, i % LANES)
    return results


@pytest.mark.parametrize("values", [np.linspace(-0.999, 5, 2001), np.logspace(-200, 200, 801)], ids=["near", "far"])
def test_the_series_match_numpy(values):
    cosine, sine, logarithm = on_lanes(values, np.empty(5 * REAL_BYTES, np.uint8))
    assert_allclose(cosine + 1j * sine, np.exp(2j * np.pi * (values % 1)), rtol=0, atol=2e-14)
    assert_allclose(logarithm, np.log1p(values), rtol=2e-14)
