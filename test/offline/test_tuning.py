import copy
import dataclasses

import numpy as np
import pytest
from flights import recorded, rms_error
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from attitude_estimation import InputError, load_settings
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.tuning import stages
from attitude_estimation.offline.tuning.likelihood import likelihood
from attitude_estimation.offline.tuning.tune import tune
from attitude_estimation.schema import Document
from attitude_estimation.settings import read_settings

STAR = {"count": 500, "step": 1.0, "speed": 0.005, "star": 5e-5, "noise_density": 2e-5}


def scaled(sensors, factors):
    sensors, factors = copy.deepcopy(sensors), iter(factors)
    for sensor in sensors.values():
        sensor.update({key: v * next(factors) for key, v in sensor.items() if key != "kind"})
    return sensors


def tuned(settings, recording):
    document = Document(settings)
    blind = dataclasses.replace(recording, truth=None)
    result = tune(read_settings(document), blind)
    return result, read_settings(document.changed(result.changes))


def error_ratio(sensors, settings, recording):
    right = replay(load_settings({"sensors": sensors}), "mekf", recording)
    return rms_error(replay(settings, "mekf", recording), recording) / rms_error(right, recording)


def test_the_likelihood_is_that_of_the_whole_series():
    """At rest, the fixes' differences are Gaussian with a covariance known in closed form."""
    count, random = 60, np.random.default_rng(0)
    turns = random.normal(0, 1e-5, (count, 3)).cumsum(axis=0) + random.normal(0, 3e-5, (count, 3))
    stamps, steps = np.arange(count) * 10**9, np.diff(np.eye(count), axis=0)
    streams = {
        "gyro": Stream(stamps, np.zeros((count, 3))),
        "star": Stream(stamps, Rotation.from_rotvec(turns).as_quat()),
    }
    groups, expected = [], []
    for density, sigma in [(1e-5, 3e-5), (4e-5, 3e-5), (1e-5, 6e-5)]:
        gyro = {"kind": "gyro", "noise_density": density, "bias_walk": 0, "bias_sigma": 0}
        star = {"kind": "attitude", "sigma": sigma}
        groups.append([load_settings({"sensors": {"gyro": gyro, "star": star}})])
        covariance = density**2 * np.eye(count - 1) + sigma**2 * steps @ steps.T
        expected.append(-multivariate_normal(cov=covariance).logpdf((steps @ turns).T).sum())
    loss = likelihood(groups, "mekf", Recording(stamps, streams), count).loss[:, 0]
    np.testing.assert_allclose(loss, expected, atol=0.5)  # Cauchy's tail takes a little


@pytest.mark.parametrize("factors", [[100] * 4, [0.01] * 4, [100, 0.01, 0.01, 0.01]], ids=str)
def test_noise_a_hundred_times_off_is_found(factors):
    sensors, recording = recorded("gyro", "star", **STAR)
    result, settings = tuned({"sensors": scaled(sensors, factors)}, recording)
    assert error_ratio(sensors, settings, recording) < 1.15
    for key, right in (("sensors.star.sigma", 5e-5), ("sensors.gyro.noise_density", 2e-5)):
        entry = result.summary[key]
        assert entry["sigma_factor"] < 1.2
        assert abs(np.log(entry["tuned"] / right)) < 3.5 * np.log(entry["sigma_factor"])


def test_wild_vectors_do_not_set_the_noise():
    sensors, recording = recorded(count=400, step=0.5, speed=0.02)
    random = np.random.default_rng(2)
    for name in ("mag", "sun"):
        values = recording.streams[name].values
        values[10::20] += random.normal(0, 30 * sensors[name]["sigma"], values[10::20].shape)
    result, settings = tuned({"sensors": scaled(sensors, [0.01, 1, 1, 0.01, 100])}, recording)
    assert result.changes["sensors.mag.sigma"] == pytest.approx(1e-7, rel=0.12)
    assert result.changes["sensors.sun.sigma"] == pytest.approx(0.01, rel=0.12)
    assert "gate" not in result.changes
    assert error_ratio(sensors, settings, recording) < 1.15


def test_what_the_log_cannot_tell_stays_as_given_and_so_does_a_zero():
    sensors, recording = recorded("gyro", "star", **STAR | {"count": 150, "bias_walk": 1e-10})
    sensors["gyro"] |= {"bias_sigma": 0.01, "bias_walk": 1e-10}
    result, _ = tuned({"sensors": sensors}, recording)
    assert result.changes["sensors.gyro.bias_walk"] == 1e-10
    assert "filters.mekf.attitude_walk" not in result.changes
    assert any("bias_walk" in line and "poorly determined" in line for line in result.lines)


def test_a_star_trackers_worse_boresight_is_found():
    sensors, recording = recorded("gyro", "star", **STAR | {"count": 250})
    fixes = recording.streams["star"].values
    about_z = np.random.default_rng(4).normal(0, 3e-4, (250, 1)) * [0, 0, 1]
    fixes[:] = (Rotation.from_quat(fixes) * Rotation.from_rotvec(about_z)).as_quat()
    result, _ = tuned({"sensors": sensors}, recording)
    assert result.changes["sensors.star.sigma"] == pytest.approx([5e-5, 5e-5, 3e-4], rel=0.2)


def test_irp_finds_a_singer_process():
    random, time_constant, acceleration_sigma, count = np.random.default_rng(3), 8.0, 2e-5, 500
    decay, acceleration, rate = np.exp(-0.1 / time_constant), np.zeros(3), np.zeros(3)
    attitudes = [Rotation.identity()]
    for kicks in random.normal(0, acceleration_sigma * (1 - decay**2) ** 0.5, (count, 10, 3)):
        turn = np.zeros(3)
        for kick in kicks:
            acceleration = decay * acceleration + kick
            rate = rate + 0.1 * acceleration
            turn += 0.1 * rate
        attitudes.append(attitudes[-1] * Rotation.from_rotvec(turn))
    noise = Rotation.from_rotvec(random.normal(0, 1e-5, (count + 1, 3)))
    stamps = np.arange(count + 1) * 10**9
    stream = Stream(stamps, (Rotation.concatenate(attitudes) * noise).as_quat())
    settings = {
        "sensors": {"star": {"kind": "attitude", "sigma": 1e-3}},
        "filters": {"irp": {"time_constant": 200}},
    }
    changes = tuned(settings, Recording(stamps, {"star": stream}))[0].changes
    assert changes["sensors.star.sigma"] == pytest.approx(1e-5, rel=0.15)
    assert changes["filters.irp.acceleration_sigma"] == pytest.approx(acceleration_sigma, rel=0.25)
    assert 0.55 < changes["filters.irp.time_constant"] / time_constant < 1.8


def test_a_long_log_is_tuned_on_its_start(monkeypatch):
    for name, rows in (("_ROUGH_ROWS", 50), ("_FINE_ROWS", 150), ("_ENOUGH_SAMPLES", 20)):
        monkeypatch.setattr(stages, name, rows)
    sensors, recording = recorded("gyro", "star", **STAR)
    recording.streams["star"].values[150:] = [0, 0, 0, 1]
    result, _ = tuned({"sensors": sensors, "filter": "wahba"}, recording)
    assert result.changes["sensors.star.sigma"] == pytest.approx(5e-5, rel=0.2)
    assert "first 150 rows" in result.notes[-1]
    assert "wahba" in result.notes[0]


def test_too_few_samples_are_refused():
    sensors, recording = recorded("gyro", "star", **STAR | {"count": 5})
    with pytest.raises(InputError, match="give a longer log"):
        tuned({"sensors": sensors}, recording)
