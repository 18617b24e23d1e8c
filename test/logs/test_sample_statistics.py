"""The noise estimate and the gyro integral that the proposal, the checks and tuning share."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from attitude_estimation.logs.rate_integral import RateIntegral
from attitude_estimation.logs.sample_statistics import noise_in, robust_sigma


@pytest.mark.parametrize("order", [2, 3, 4])
def test_white_noise_is_found_under_a_ramp_and_outliers(order):
    values = np.random.default_rng(0).normal(0, 0.02, (20_000, 3)) + np.arange(20_000)[:, None]
    values[::1000] += 50
    assert robust_sigma(noise_in(values, order)) == pytest.approx(0.02, rel=0.04)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 2), min_size=1, max_size=9), st.floats(0, 1))
def test_a_linear_rate_is_integrated_exactly_between_uneven_samples(steps, fraction):
    times, first, slope = np.cumsum([0, *steps]), np.array([1, -2, 0.5]), np.array([0.3, 0, -1])
    time = fraction * times[-1]
    found = RateIntegral(times, first + np.outer(times, slope))(np.array([time]))
    assert_allclose(found[0], [*(first * time + slope * time**2 / 2), 0], atol=1e-9)


def test_an_averaged_rate_holds_before_its_stamp_and_gaps_are_timed():
    rates = np.outer([9.0, 1, 2], np.ones(3))
    integral = RateIntegral(np.array([0.0, 1, 5]), rates, averaged=True, longest_step=2)
    assert_allclose(integral(np.array([0.5, 3, 6]))[:, 2:], [[0.5, 0], [5, 2], [np.nan] * 2])
