"""Noise levels that change in flight, and estimated errors that become settings."""

import copy

import numpy as np
import pytest
from folders import ROOT
from imperfect import DECLARED, changed, fly
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from vehicles import ride

from attitude_estimation import Estimator, InputError, Rate, Vector, load_settings
from attitude_estimation.estimator.calibrated_settings import calibrated_settings
from attitude_estimation.estimator.estimator import PythonEstimator
from attitude_estimation.schema import Document


def feed(estimator, flight, rows):
    return [estimator.add(*flight.samples(row, 0)) for row in rows][-1]


@pytest.mark.parametrize("kind", [Estimator, PythonEstimator])
def test_the_same_settings_change_nothing_and_a_new_state_is_refused(kind):
    flight = fly(seconds=60, runs=1)
    steady, retuned = (kind({"sensors": DECLARED}) for _ in range(2))
    feed(retuned, flight, range(30))
    with pytest.raises(InputError, match=r"sensors\.sun: this adds its bias"):
        retuned.change_settings(load_settings({"sensors": changed(sun={"bias_walk": 1e-6})}))
    retuned.change_settings(load_settings({"sensors": DECLARED}))
    ours, expected = feed(retuned, flight, range(30, 60)), feed(steady, flight, range(60))
    assert_allclose(ours.attitude, expected.attitude, atol=1e-14)
    assert_allclose(ours.covariance, expected.covariance, rtol=1e-12)
    assert retuned.counts == steady.counts


@pytest.mark.parametrize("seed", range(3))
def test_saved_errors_make_a_second_run_accurate_from_its_start(seed):
    sensors = changed(mag={"mounting_deg": [10, 20, 30], "soft_iron": np.diag([1.01, 1, 1])})
    flight = fly(seconds=1500, runs=1, seed=seed)
    flight.values["mag"] = (
        Rotation.from_euler("xyz", [10, 20, 30], degrees=True)
        .inv()
        .apply(flight.values["mag"][:, 0])[:, None]
    )
    first = Estimator({"sensors": sensors})
    changes = calibrated_settings(first.filter.sensors, feed(first, flight, range(1500)))
    second = Estimator(
        Document({"sensors": DECLARED}).changed({"sensors": sensors}).changed(changes).data
    )

    def early_error_deg(estimator):
        estimates = [feed(estimator, flight, [row]).attitude for row in range(30)]
        errors = Rotation.from_quat(estimates).inv() * Rotation.from_quat(flight.attitudes[:30, 0])
        return np.degrees(errors.magnitude().mean())

    assert early_error_deg(second) < 0.5 < early_error_deg(Estimator({"sensors": sensors}))
    missed = changes["sensors.gyro.bias"] - flight.errors["gyro.bias"][0]
    assert (np.abs(missed) < 4 * first.estimate.errors["gyro.bias"].sigma).all()
    assert "sensors.gyro.bias_sigma" not in changes


def test_a_copy_of_a_ground_estimator_shares_no_memory_with_its_original():
    log = ride("hand", 4, seconds=8, rest_s=1).log
    steady, original = (Estimator(ROOT / "config/logs/ground_imu.yaml") for _ in range(2))

    def add(estimator, rows):
        for row in rows:
            for name, kind in (("gyro", Rate), ("accel", Vector), ("mag", Vector)):
                estimator.add(kind(row * 10**7, name, log[name][row]))
        return estimator.estimate.errors["mag.bias"].value

    add(original, range(403))
    copied = copy.deepcopy(original)  # as `change_settings` copies the C core
    add(copied, range(403, 800))
    assert_array_equal(add(original, [403]), add(steady, range(404)))
