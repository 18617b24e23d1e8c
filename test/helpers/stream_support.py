"""What the tests of streams and stamps share."""

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator

KALMAN = ["mekf", "ekf", "euler_ekf", "ukf"]
WITH_MEMORY = [*KALMAN, "particle", "irp", "predictive"]
EVERY = [*WITH_MEMORY, "wahba", "triad"]
SECOND = 10**9


def settings_for(flight, method, **more):
    return flight.settings(method, {"particles": 300} if method == "particle" else None, **more)


def fed(settings, samples, **options):
    estimator = Estimator(settings, **options)
    for sample in samples:
        estimator.add(sample)
    return estimator


def samples_of(flight, offset_ns=0):
    return [s._replace(stamp_ns=s.stamp_ns + offset_ns) for tick in flight.ticks for s in tick]


def apart(one, other):
    return (Rotation.from_quat(one).inv() * Rotation.from_quat(other)).magnitude()


def assert_same(one, other):
    assert one.stamp_ns == other.stamp_ns
    assert apart(one.attitude, other.attitude) < 1e-10
    np.testing.assert_allclose(one.rate, other.rate, atol=1e-10)
