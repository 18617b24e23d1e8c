"""A first guess half a turn off, where a residual has no slope."""

import numpy as np
import pytest
from stream_support import KALMAN, apart

from attitude_estimation import Attitude, Estimator, Rate, Vector

TRUTH = [1, 0, 0, 0]
GYRO = {"kind": "gyro", "noise_density": 2e-4, "bias_sigma": 2e-3}


@pytest.mark.parametrize("method", KALMAN)
@pytest.mark.parametrize("off", [0, 1e-3, 0.05])
@pytest.mark.parametrize("kind", ["vector", "attitude"])
def test_a_guess_half_a_turn_off_is_given_up(method, off, kind):
    sensors = {name: {"kind": kind, "sigma": 0.01} for name in ("mag", "sun")}
    guess = {"attitude": [np.sin(off / 2), 0, 0, np.cos(off / 2)]}
    estimator = Estimator({"filter": method, "initial": guess, "sensors": {"gyro": GYRO} | sensors})
    for stamp in range(0, 5 * 10**9, 10**8):
        seen = [
            Vector(stamp, "mag", [0, 0, -1], [0, 0, 1]),
            Vector(stamp, "sun", [1, 0, 0], [1, 0, 0]),
        ]
        if kind == "attitude":
            seen = [Attitude(stamp, name, TRUTH) for name in sensors]
        estimate = estimator.add(Rate(stamp, "gyro", [0, 0, 0]), *seen)
    assert apart(estimate.attitude, TRUTH) < 1e-3
