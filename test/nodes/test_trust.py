"""When the live node doubts its estimate."""

import numpy as np
import pytest
from folders import ROOT
from scipy.spatial.transform import Rotation
from vehicles import ride

from attitude_estimation import Attitude, Estimator, Rate, Vector
from attitude_estimation.nodes.trust import Trust

HERTZ = 50
SWAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])  # as an MPU-9250's compass is to its gyro


def doubts_each_second(config, seconds, **changes):
    estimator = Estimator(ROOT / "config" / "logs" / f"{config}.yaml")
    trust, doubts = Trust(estimator), []
    estimator.on_final(trust.observe)
    log = ride("hand", 4, seconds=seconds, hertz=HERTZ, rest_s=3).log
    log |= {name: change(log[name]) for name, change in changes.items()}
    for row in range(seconds * HERTZ):
        samples = [
            (Rate if name == "gyro" else Vector)(row * 10**9 // HERTZ, name, log[name][row])
            for name in estimator.filter.sensors
        ]
        if estimate := estimator.add(*samples):
            trust.follow(samples, estimate)
        if row % HERTZ == HERTZ - 1:
            trust.review()
            doubts.append(trust.doubts())
    return doubts


@pytest.mark.parametrize("config", ["ground_imu", "ground_imu_six_axis"])
def test_a_healthy_imu_is_never_doubted(config):
    assert not any(doubts_each_second(config, 20))


@pytest.mark.parametrize(
    ("config", "sensor"),
    [("ground_imu_six_axis", "gyro"), *(("ground_imu", n) for n in ("gyro", "accel", "mag"))],
)
def test_a_sensor_with_wrong_axes_is_doubted_without_a_break(config, sensor):
    assert all(doubts_each_second(config, 35, **{sensor: lambda values: values @ SWAP})[15:])


def test_hard_iron_is_doubted_only_until_it_is_learnt_so_that_it_can_be_saved():
    iron = np.array([4e-5, -3e-5, 2e-5])
    doubts = doubts_each_second("ground_imu", 70, mag=lambda field: field + iron)
    assert any(doubts[:30])
    assert not any(doubts[60:])


@pytest.mark.parametrize(("gain", "is_doubted"), [(1, False), (57.3, True)])
def test_a_filter_without_a_covariance_is_doubted_by_the_size_of_its_residuals(gain, is_doubted):
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 2e-3},
        "star": {"kind": "attitude", "sigma": 0.02},
    }
    estimator = Estimator({"sensors": sensors, "recovery": False}, "predictive")
    trust, rate = Trust(estimator), np.array([0.02, -0.03, 0.05])
    estimator.on_final(trust.observe)
    for tenth in range(150):
        attitude = Rotation.from_rotvec(rate * tenth / 10).as_quat()
        estimator.add(
            Rate(tenth * 10**8, "gyro", gain * rate), Attitude(tenth * 10**8, "star", attitude)
        )
        if tenth % 10 == 9:
            trust.review()
    assert bool(trust.doubts()) == is_doubted
