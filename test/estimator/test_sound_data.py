"""Sound data in awkward conditions: nothing is rejected, nothing is warned of, and σ is honest."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import Attitude, Rate, Vector
from attitude_estimation.estimator.estimator import Estimator, PythonEstimator

pytestmark = pytest.mark.parametrize("kind", [Estimator, PythonEstimator])
NS = 10**9


def errors_in_sigmas(estimate, truth):
    return (
        Rotation.from_quat(estimate.attitude).inv() * truth
    ).as_rotvec() / estimate.attitude_sigma


@pytest.mark.parametrize("bias_sigma", [0.01, 0.03])  # the larger leaves a coarse prediction
def test_a_precise_fix_every_ten_seconds_keeps_lock_while_the_bias_is_learnt(kind, bias_sigma):
    random, rate = np.random.default_rng(1), np.array([0.1, -0.15, 0.08])
    gyro = {"kind": "gyro", "noise_density": 1e-6, "bias_walk": 1e-7, "bias_sigma": bias_sigma}
    estimator = kind({"sensors": {"gyro": gyro, "star": {"kind": "attitude", "sigma": 1e-5}}})
    bias = bias_sigma * np.array([1.0, 0.5, -1.0])
    for second in range(120):
        truth = Rotation.from_rotvec(rate * second)
        samples = [Rate(second * NS, "gyro", rate + bias + random.normal(0, 1e-6, 3))]
        if second % 10 == 0:
            fix = truth * Rotation.from_rotvec(random.normal(0, 1e-5, 3))
            samples.append(Attitude(second * NS, "star", fix.as_quat()))
        estimate = estimator.add(*samples)
        assert not estimate.warnings
        assert np.abs(errors_in_sigmas(estimate, truth)).max() < 5
    assert estimator.counts["star"].rejected == 0


def test_the_rate_before_a_gyros_first_sample_is_not_taken_as_known(kind):
    gyro = {"kind": "gyro", "noise_density": 1e-5, "bias_sigma": 1e-4, "rate_hz": 2}
    estimator = kind({"sensors": {"gyro": gyro, "star": {"kind": "attitude", "sigma": 3e-5}}})
    acceleration = np.array([0.0, 0.016, 0.0])
    for step in range(3):
        stamp_ns, seconds = step * NS // 2, step / 2
        truth = Rotation.from_rotvec(acceleration * seconds**2 / 2)
        rates = [Rate(stamp_ns, "gyro", acceleration * seconds)] if step else []
        estimate = estimator.add(*rates, Attitude(stamp_ns, "star", truth.as_quat()))
        assert estimate.residuals["star"].used
        assert np.abs(errors_in_sigmas(estimate, truth)).max() < 3


@pytest.mark.parametrize("gain", [1.0, 1e-9])
def test_a_field_hardly_stronger_than_its_noise_has_no_outliers_of_length(kind, gain):
    random, field, sigma = np.random.default_rng(2), np.array([0, 30e-9, 100e-9]), 50e-9
    mag = {"kind": "vector", "sigma": sigma, "soft_iron": (gain * np.eye(3)).tolist()}
    estimator = kind({"sensors": {"star": {"kind": "attitude", "sigma": 1e-3}, "mag": mag}})
    for second in range(300):
        fix = Rotation.from_rotvec(random.normal(0, 1e-3, 3)).as_quat()
        reading = (field + random.normal(0, sigma, 3)) / gain
        estimate = estimator.add(
            Attitude(second * NS, "star", fix), Vector(second * NS, "mag", reading, field)
        )
        assert not estimate.warnings
    assert estimator.counts["mag"].invalid == 0
