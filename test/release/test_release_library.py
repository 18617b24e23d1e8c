"""The public names, with the arguments and attributes that the release's docs show."""

import importlib

import numpy as np
import pytest

from attitude_estimation import Attitude, Estimate, Estimator, Input, InputError, Rate, Vector

NAMES = {
    "attitude_estimation": "Attitude Estimate Estimator Input InputError Rate Vector load_settings",
    "attitude_estimation.extend": "AttitudeSensor Choice Filter FilterOptions Flag Gyro Number "
    "Numbers Residual VectorSensor minus plus setting to_body to_reference",
    "attitude_sim.extend": "GyroModel Magnetometer StarTracker SunSensor",
}
STAR = {"star": {"kind": "attitude", "sigma": 1e-4}}
LEVEL, TURNED = np.array([0, 0, 0, 1.0]), np.array([0, 0, 0.6, 0.8])


@pytest.mark.parametrize("name", NAMES)
def test_the_public_names(name):
    module = importlib.import_module(name)
    assert set(NAMES[name].split()) <= set(module.__all__)
    assert all(callable(getattr(module, each)) for each in NAMES[name].split())


def test_the_rotations_for_plug_ins():
    from attitude_estimation.extend import minus, plus, to_body, to_reference

    x, turned_x, turn = np.array([1.0, 0, 0]), np.array([0.28, 0.96, 0]), np.array([0.2, 0, 0])
    assert to_reference(TURNED, x) == pytest.approx(turned_x)
    assert to_body(TURNED, turned_x) == pytest.approx(x)
    assert to_reference(plus(TURNED, turn), x) == pytest.approx(turned_x)  # in body axes
    assert minus(plus(TURNED, turn), TURNED) == pytest.approx(turn)


def test_the_estimators_arguments_and_attributes():
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-4},
        "sun": {"kind": "vector", "sigma": 1},
    }
    settings = {"sensors": sensors | STAR, "spacecraft": {"inertia": [3, 4, 5]}}
    estimator, small = Estimator(settings), 1e-10 * np.eye(3)
    for stamp_ns in (0, 10**8):
        estimate = estimator.add(
            Input(stamp_ns=stamp_ns, source="torque", value=[0, 0, 0]),
            Rate(stamp_ns=stamp_ns, source="gyro", value=[0, 0, 0], covariance=small),
            Vector(stamp_ns, "sun", value=[0, 0, 1], reference=[0, 0, 1], covariance=small),
            Attitude(stamp_ns=stamp_ns, source="star", value=TURNED, covariance=small),
        )
    assert isinstance(estimate, Estimate)
    assert estimate.attitude_sigma.max() < 2e-5  # the samples' covariance, not the settings'
    assert estimate.rate == pytest.approx([0, 0, 0], abs=1e-6)
    assert not estimate.warnings
    assert (estimator.estimate.stamp_ns, estimator.estimate_at(0).stamp_ns) == (10**8, 0)
    assert (estimator.recoveries, estimator.restarts) == (0, 0)
    assert "torque" in estimator.inputs

    for bad in (Rate(0.5, "gyro", [0, 0, 0]), Rate(0, "other", [0, 0, 0]), Rate(0, "gyro", [0])):
        with pytest.raises(InputError):
            estimator.add(bad)
    estimator.add(Attitude(10**8, "star", TURNED))
    estimator.add(Attitude(2 * 10**8, "star", [np.nan] * 4))
    star = estimator.counts["star"]
    assert (star.used, star.rejected, star.invalid, star.late, star.repeated) == (2, 0, 1, 0, 1)
    estimator.reset()
    assert estimator.estimate is None


def test_a_batch_in_order():
    estimator = Estimator({"sensors": STAR}, runs=2, in_order=True)
    estimate = estimator.add(Attitude(0, "star", [LEVEL, TURNED]))
    assert np.abs(estimate.attitude) == pytest.approx(np.array([LEVEL, TURNED]), abs=1e-6)
