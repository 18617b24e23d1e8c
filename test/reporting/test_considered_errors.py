"""A report calls an error considered exactly if the filter holds it."""

import numpy as np
import pytest

from attitude_estimation import Estimator, Rate, Vector
from attitude_estimation.estimator.error_history import declared_errors


@pytest.mark.parametrize(
    ("kind", "consider"),
    [("gravity", []), ("gravity", ["scale"]), ("vector", []), ("vector", ["scale"])],
)
def test_a_considered_error_keeps_its_first_sigma(kind, consider):
    gyro = {"kind": "gyro", "noise_density": 1e-4, "scale_sigma": 0.01, "consider": consider}
    up = {"kind": kind, "sigma": 0.01, "reference": [0, 0, 1]}
    estimator = Estimator({"sensors": {"gyro": gyro, "up": up}})
    for step in range(100):
        angle, stamp = 0.03 * step, step * 10**8
        estimate = estimator.add(
            Rate(stamp, "gyro", [0.3, 0, 0]), Vector(stamp, "up", [0, np.sin(angle), np.cos(angle)])
        )
    held = estimate.errors["gyro.scale"].sigma[0] == pytest.approx(0.01, rel=1e-9)
    assert held == bool(consider)
    assert declared_errors(estimator.filter.sensors)["gyro.scale"].considered == held
