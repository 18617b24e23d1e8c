"""The key `range`: samples that cannot be, and a gyro that saturates."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from spinning import Body, fly

from attitude_estimation import Estimator, Rate, Vector
from attitude_estimation.extend import Number, VectorSensor, setting
from attitude_estimation.sensors import SENSOR_KINDS

GYRO = {"kind": "gyro", "noise_density": 1e-4, "range": [1, 2, 3], "spike": "off"}
TURNED = [0, 0, 0.5**0.5, 0.5**0.5]  # the sensor's x is the body's y
# The rate about z rises to 0.42 rad/s, and is over 0.2 rad/s from 5.9 s to 8.1 s.
PUSHED = Body(
    0.05, lambda t: np.array([0.01, 0.02, 0.3]) * np.sin(np.pi * (t - 5) / 2) * (5 < t < 9)
)
CLIPPED, AFTER = np.s_[60:80], np.s_[100:]


def at_rest(gyro=GYRO):
    return Estimator(
        {"sensors": {"gyro": gyro}, "initial": {"attitude": [0, 0, 0, 1], "attitude_sigma": 0}}
    )


@pytest.mark.parametrize("more", [{}, {"bias_sigma": 0.1}, {"bias": [1, 0, 0], "mounting": TURNED}])
def test_a_vector_at_the_range_of_its_raw_axis_is_invalid(more):
    mag = {"kind": "vector", "sigma": 1, "reference": [1, 0, 0], "range": [4, 5, 6]} | more
    estimator = Estimator({"sensors": {"mag": mag}, "gate": "off"})
    for stamp, value in enumerate([[3.9, 4.9, 0], [4, 0, 0], [0, -5, 0], [0, 0, 60], [3, 4.5, 1]]):
        estimator.add(Vector(stamp * 10**8, "mag", value))
    assert estimator.counts["mag"][:3] == (2, 0, 3)


def test_a_rate_far_past_the_range_is_invalid():
    estimator = at_rest()
    for stamp, value in enumerate([[0, 0, 0], [2, 0, 0], [0, 0, 0], [0, 0, 0]]):
        estimate = estimator.add(Rate(stamp * 10**8, "gyro", value))
    assert estimator.counts["gyro"][:3] == (3, 0, 1)
    assert_allclose(estimate.attitude, [0, 0, 0, 1])


def test_sigma_grows_with_the_time_at_the_range_and_only_about_that_axis():
    estimator = at_rest(GYRO | {"mounting": TURNED})
    for stamp in range(51):
        estimate = estimator.add(Rate(stamp * 10**7, "gyro", [-1, 0, 0]))
    assert estimate.attitude_sigma[1] == pytest.approx(0.5, rel=0.01)  # 1 rad/s for 0.5 s
    assert estimate.attitude_sigma[[0, 2]].max() < 0.006  # the unknown bias for as long


@pytest.mark.parametrize("options", [{}, {"motion": "singer", "acceleration_sigma": 0.2}])
@pytest.mark.parametrize("offset", [0, 0.5])
def test_a_saturated_gyro_leaves_the_filter_honest_and_unharmed(options, offset):
    keys = {"steps": 130, "offsets": (offset,), "options": options}
    clipped = fly(PUSHED, 0.1, limit=0.2, gyros=({"range": 0.2},), **keys)
    assert clipped.nees(CLIPPED) < 4.5
    assert clipped.rms(CLIPPED) < 0.015  # a pair of vectors alone gives 0.009 rad
    assert 2 < clipped.nees(AFTER) < 4
    assert clipped.rms(AFTER) < 1.5 * fly(PUSHED, 0.1, **keys).rms(AFTER)
    assert clipped.warnings <= {"'gyro' is saturated"}


def test_a_second_gyro_carries_on_while_the_first_is_saturated():
    keys = {"steps": 85, "gyros": ({"range": 0.2}, {})}
    alone = fly(PUSHED, 0.1, steps=85)
    assert fly(PUSHED, 0.1, limit=0.2, **keys).rms(CLIPPED) < 1.3 * alone.rms(CLIPPED)


@pytest.mark.parametrize("axis", [[0, 0, 1], [1, 0, 0], [0.6, 0.5, 0.6]])
def test_the_attitude_is_found_again_after_a_flick_on_the_ground(axis):
    limit, truth, random = np.radians(250), Rotation.identity(), np.random.default_rng(0)
    gyro = {"noise_density": 3e-4, "scale_noise": 8e-4, "averaged": True, "spike": 10}
    sensors = {
        "gyro": {"kind": "gyro", "range": limit} | gyro,
        "accel": {"kind": "gravity", "sigma": 0.05},
        "mag": {"kind": "compass", "sigma": 7e-7},
    }
    estimator = Estimator({"sensors": sensors})
    for step in range(375):
        rate = np.multiply(axis, 10 * np.sin(np.pi * step / 25) * (200 < step < 225))
        truth = truth * Rotation.from_rotvec(rate / 50)
        force, field = truth.inv().apply([[0, 0, 9.81], [0, 2e-5, -4.3e-5]])
        estimate = estimator.add(
            Rate(step * 2 * 10**7, "gyro", random.normal(rate, 2e-3).clip(-limit, limit)),
            Vector(step * 2 * 10**7, "accel", random.normal(force, 0.03)),
            Vector(step * 2 * 10**7, "mag", random.normal(field, 4e-7)),
        )
    assert (Rotation.from_quat(estimate.attitude).inv() * truth).magnitude() < np.radians(3)


@pytest.mark.parametrize("options", [{}, {"motion": "singer", "acceleration_sigma": 0.2}])
def test_runs_of_a_batch_saturate_each_in_its_own_time(options):
    keys = {"steps": 90, "runs": 3, "limit": 0.2, "gyros": ({"range": 0.2},), "density": 5e-3}
    keys |= {"lost": 0.1, "offsets": (0.5,), "options": options}
    batch = fly(PUSHED, 0.1, **keys)
    for run in range(3):
        assert_allclose(batch.errors[:, run], fly(PUSHED, 0.1, only=run, **keys).errors, atol=1e-10)


def test_a_plug_in_keeps_its_own_key_of_that_name(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Beacon(VectorSensor):
        range: float = setting(Number("positive"), "how far away it is", unit="km")

    monkeypatch.setitem(SENSOR_KINDS.ours, "beacon", Beacon)
    beacon = {"kind": "beacon", "sigma": 0.01, "reference": [1, 0, 0], "range": 0.5}
    estimator = Estimator({"sensors": {"beacon": beacon}})
    estimator.add(Vector(0, "beacon", [1, 0, 0]))
    assert estimator.counts["beacon"].used == 1
