"""Files of each released format still open, and mean what they meant."""

import numpy as np
import pytest
from folders import SAMPLES

from attitude_estimation import Attitude, Estimator, load_settings
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.loading import load_scenario


def test_settings_of_format_1():
    settings = load_settings(SAMPLES / "settings.yaml")
    assert settings.filter_names == ("mekf", "dynamic")
    np.testing.assert_allclose(settings.sensors["gyro"].bias_sigma, np.radians(0.2))
    for name in settings.filter_names:
        estimate = Estimator(settings, name).add(Attitude(0, "star", [0, 0, 0.6, 0.8]))
        assert abs(estimate.attitude @ [0, 0, 0.6, 0.8]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("disperse", [False, True])
def test_a_scenario_of_format_1(disperse):
    log, histories = fly_once(load_scenario(str(SAMPLES / "scenario.yaml"), disperse=disperse))
    assert set(histories) == {"mekf", "check", "raw"}
    assert log["mode"][-1] == 2
    assert abs(histories["mekf"].attitude[-1] @ log["attitude"][-1]) == pytest.approx(1, abs=1e-6)
