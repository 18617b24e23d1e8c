"""A plug-in's own error block, through the public names alone."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, estimate_log, load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.extend import (
    AttitudeSensor,
    Gyro,
    Linearisation,
    Numbers,
    StateBlock,
    VectorSensor,
    plus,
    setting,
)
from attitude_estimation.sensors import SENSOR_KINDS

AXIS = np.array([0.6, 0.0, 0.8])
TRUE_ERRORS = {"mag": 2e-6, "gyro": 2e-3, "star": 0.02}


class AlongAxis:
    """An offset of unknown size along a known axis."""

    def declared_blocks(self):
        block = StateBlock.of(self.boom_sigma[..., None], labels=["size"])
        return super().declared_blocks() | {"boom": block}

    def offset_jacobians(self, errors, inputs):
        own = {"boom": AXIS[:, None]} if "boom" in errors else {}
        return super().offset_jacobians(errors, inputs) | own


@dataclass(frozen=True, kw_only=True)
class BoomMagnetometer(AlongAxis, VectorSensor):
    boom_sigma: np.ndarray = setting(Numbers(), "1σ", default=3e-6)


@dataclass(frozen=True, kw_only=True)
class BoomGyro(AlongAxis, Gyro):
    boom_sigma: np.ndarray = setting(Numbers(), "1σ", default=3e-3)


@dataclass(frozen=True, kw_only=True)
class BoomTracker(AttitudeSensor):
    """On a hinge, whose angle is unknown."""

    def declared_blocks(self):
        return {"boom": StateBlock.of(np.array([0.03]), labels=["angle"], unit="rad")}

    def linearise(self, observation, attitude, attitude_covariance, errors, inputs):
        residual = observation.residual(plus(attitude, errors["boom"] * AXIS))
        return Linearisation(residual, observation.noise, np.eye(3), {"boom": AXIS[:, None]})

    def simplified(self, observation, errors, covariances, inputs, attitude):
        return observation._replace(
            attitude=plus(observation.attitude, -errors["boom"] * AXIS),
            noise=observation.noise + covariances["boom"] * np.outer(AXIS, AXIS),
        )


@pytest.fixture(autouse=True)
def _installed(monkeypatch):
    for name, kind in {"mag": BoomMagnetometer, "gyro": BoomGyro, "star": BoomTracker}.items():
        monkeypatch.setitem(SENSOR_KINDS.ours, f"boom_{name}", kind)


def flight(flawed, **keys):
    """A log in which one sensor has the error, its settings, and the true attitudes."""
    random, time, rate = np.random.default_rng(0), np.arange(200.0), np.array([0.03, -0.02, 0.01])
    truth = Rotation.from_rotvec([1, 2, 0.5]) * Rotation.from_rotvec(np.outer(time, rate))
    error = {name: size * AXIS * (name == flawed) for name, size in TRUE_ERRORS.items()}
    field, sun = [0, 2e-5, 3e-5], [1, 0, 0]
    hinge = Rotation.from_rotvec(random.normal(error["star"], 0.003, (len(time), 3)))
    log = {
        "time": time,
        "gyro": random.normal(rate + error["gyro"], 1e-4, (len(time), 3)),
        "mag": random.normal(truth.inv().apply(field) + error["mag"], 1e-7),
        "sun": random.normal(truth.inv().apply(sun), 0.005),
        "star": (truth * hinge).as_quat(),
    }
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-4, "bias_sigma": 1e-5},
        "mag": {"kind": "vector", "sigma": 1e-7, "reference": field},
        "sun": {"kind": "vector", "sigma": 0.005, "reference": sun},
        "star": {"kind": "attitude", "sigma": 0.003},
    }
    sensors[flawed] |= {"kind": f"boom_{flawed}", **keys}
    return log, {"sensors": sensors}, truth


def rms_angle(result, truth):
    return np.sqrt(np.mean((Rotation.from_quat(result.attitude).inv() * truth).magnitude() ** 2))


def assert_found(value, sigma, name):
    assert abs(value - TRUE_ERRORS[name]) < 3.5 * sigma < 0.1 * TRUE_ERRORS[name]


@pytest.mark.parametrize("name", TRUE_ERRORS)
def test_it_is_estimated_and_smoothed(name):
    log, settings, truth = flight(name)
    live, smoothed = (estimate_log(log, settings, smooth=smooth) for smooth in (False, True))
    assert rms_angle(smoothed, truth) < rms_angle(live, truth) < 0.003
    for result, row in (live, -1), (smoothed, 0):
        error = result.errors[f"{name}.boom"]
        assert_found(error.value[row, 0], error.sigma[row, 0], name)


@pytest.mark.parametrize("method", ["ekf", "ukf"])
def test_the_other_kalman_filters_estimate_it(method):
    log, settings, _ = flight("mag")
    error = estimate_log(log, settings | {"filter": method}).errors["mag.boom"]
    assert_found(error.value[-1, 0], error.sigma[-1, 0], "mag")


def test_it_may_be_considered():
    log, settings, _ = flight("mag", consider=["boom"])
    error = estimate_log(log, settings).errors["mag.boom"]
    assert (error.value[-1, 0], error.sigma[-1, 0]) == pytest.approx((0, 3e-6))
    with pytest.raises(InputError, match=r"mag\.consider.*did you mean 'boom'"):
        load_settings(flight("mag", consider=["bom"])[1])


def test_the_command_reports_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log, settings, _ = flight("mag")
    names = [f"{name}_{axis}" for name in ("gyro", "mag", "sun") for axis in "xyz"]
    header = ",".join(["time", *names, *(f"star_q{axis}" for axis in "xyzw")])
    np.savetxt(
        "log.csv", np.column_stack([*log.values()]), "%.17g", ",", header=header, comments=""
    )
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(settings))
    assert main(["log.csv", "--config", "mine.yaml", "--smooth", "--out", "out"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    error = summary["filters"]["mekf"]["errors"]["mag.boom"]
    assert_found(*error["value"], *error["sigma"], "mag")
    assert "mag.boom_size_sigma" in (tmp_path / "out/mekf.errors.csv").read_text()
    assert "mag.boom" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_block_takes_plain_numbers_and_lists():
    block = StateBlock.of([2, 3], mean=[1, 0], walk=[0, 5], time_constant=4, labels=["a", "b"])
    assert block.mean.tolist() == [1, 0]
    assert block.covariance.tolist() == [[4, 0], [0, 9]]
    assert block.decay.tolist() == [0.25, 0.25]
    assert block.walk.tolist() == [2 * 4 / 4, 25]
