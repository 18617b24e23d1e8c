"""`--calibrate` finds what is there within its stated σ, and leaves the rest alone."""

import json

import numpy as np
import pytest
from flights import recorded
from held_out import held_out
from imperfect import NOISE, fly, nees
from scipy.spatial.transform import Rotation
from scipy.stats import chi2
from telemetry import FIELD_T, Log, record

from attitude_estimation.commands.cli import main
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.calibration.calibrate import calibrate
from attitude_estimation.offline.calibration.strength import STRETCHES, fit_strength
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.series import series_of
from attitude_estimation.schema import Document
from attitude_estimation.settings import load_settings, read_settings

ONE_DEGREE = np.radians([0.6, -0.48, 0.64])
BIAS = FIELD_T * np.array([2.0, -0.7, 0.4])
SOFT_IRON = np.array([[1.1, 0.03, -0.02], [0.03, 0.95, 0.04], [-0.02, 0.04, 1.02]])
SLOWER = {"gyro": 5, "mag": 2, "sun": 1}


def distorted(log):
    return log.edited("mag", lambda fields: fields @ np.linalg.inv(SOFT_IRON) + BIAS)


def strength_fit(log):
    settings, recording = log.read()
    return fit_strength(
        series_of("mag", settings.sensors["mag"], recording.streams["mag"], 0, None)
    )


def test_bias_and_soft_iron_have_honest_errors():
    squares = []
    for seed in range(12):
        fit = strength_fit(distorted(record("mag", "sway", 0.3, seed=seed, rough=seed % 2)))
        stretch = np.linalg.lstsq(
            STRETCHES.reshape(6, 9).T, (fit.soft_iron - SOFT_IRON).ravel(), rcond=None
        )[0]
        error = np.r_[(fit.bias - BIAS) / fit.strength, stretch]
        assert fit.needed
        assert np.abs(error).max() < 0.01
        squares.append(error @ np.linalg.solve(fit.covariance, error))
    assert chi2.ppf(0.0005, 9 * 12) < sum(squares) < chi2.ppf(0.9995, 9 * 12)


def test_a_constant_field_of_unknown_strength():
    directions = Rotation.random(500, random_state=0).apply([0, 0, FIELD_T])
    noise = 1e-7 * np.random.default_rng(0).standard_normal((500, 3))
    log = record("mag").with_settings({"sensors.mag.reference": [0, 1, 0]})
    fit = strength_fit(
        distorted(Log({"mag": Stream(10**9 * np.arange(500), directions + noise)}, log.document))
    )
    assert fit.bias == pytest.approx(BIAS, abs=5e-8)
    assert fit.soft_iron == pytest.approx(SOFT_IRON * 3 / np.trace(SOFT_IRON), abs=3e-3)


@pytest.mark.parametrize(
    ("names", "sensor"),
    [("gyro mag sun", "mag"), ("gyro mag star", "star"), ("mag star", "mag")],
)
def test_one_degree_is_found_and_fixed(names, sensor):
    log = record(names, "sway", 0.2, 150, rough=True, turned={sensor: ONE_DEGREE}, rates_hz=SLOWER)
    calibration = calibrate(*log.read())
    found = calibration.summary[sensor]
    assert (np.abs(found["misalignment"] - ONE_DEGREE) < 3.5 * found["misalignment_sigma"]).all()
    assert np.degrees(found["misalignment_sigma"]).max() < 0.15
    mounting = log.with_settings(calibration.changes).read()[0].sensors[sensor].mounting
    assert Rotation.from_quat(mounting).as_rotvec() == pytest.approx(
        found["misalignment"], abs=1e-6
    )


def test_misalignment_has_an_honest_sigma():
    errors = []
    for seed in range(12):
        log = record(
            "gyro star",
            "sway",
            seconds=100,
            seed=seed,
            turned={"gyro": ONE_DEGREE},
            rates_hz=SLOWER,
        )
        found = calibrate(*log.read()).summary["gyro"]
        errors.append((found["misalignment"] - ONE_DEGREE) / found["misalignment_sigma"])
    assert chi2.ppf(0.0005, 36) < np.sum(np.square(errors)) < chi2.ppf(0.9995, 36)


def test_a_distorted_magnetometer_keeps_a_sigma_on_its_mounting():
    sound = record("mag star", "sway", 0.3, 150, rates_hz=SLOWER)
    sigma, sound_sigma = (
        calibrate(*log.read()).summary["mag"]["misalignment_sigma"]
        for log in (distorted(sound), sound)
    )
    assert (sigma > sound_sigma / 2).all()


def test_a_second_calibration_changes_nothing():
    log = distorted(
        record("gyro mag star", "sway", 0.3, 150, turned={"mag": ONE_DEGREE}, rates_hz=SLOWER)
    )
    log = log.with_settings({"sensors.mag.mounting_deg": [2, 0, 0]})
    changes = calibrate(*log.read()).changes
    assert changes["sensors.mag.bias"] == pytest.approx(BIAS, abs=1e-7)
    assert changes["sensors.mag.mounting_deg"] == pytest.approx(np.degrees(ONE_DEGREE), abs=0.1)
    assert calibrate(*log.with_settings(changes).read()).changes == {}


def test_says_what_the_data_cannot_determine():
    calibration = calibrate(*record("gyro mag", "spin", 0, 100, rates_hz=SLOWER).read())
    assert calibration.changes == {}
    assert "soft iron xy" in calibration.summary["mag"]["undetermined"]
    assert any("cannot determine the mounting" in line for line in calibration.lines)


def test_a_wrong_convention_is_not_taken_for_misalignment():
    log = record("gyro mag star", "sway", seconds=60, rates_hz=SLOWER)
    calibration = calibrate(*log.edited("star", lambda values: values * [-1, -1, -1, 1]).read())
    assert calibration.changes == {}
    assert "--check" in calibration.lines[-1]


@pytest.mark.parametrize("count", [0, 9])
@pytest.mark.parametrize("edit", [np.copy, np.ones_like])
def test_poor_streams_raise_nothing(count, edit):
    for names, name in (("gyro star", "gyro"), ("gyro star", "star"), ("mag star", "mag")):
        log = record(names, seconds=45, rates_hz=SLOWER)
        stamps, values, references, _ = log.streams[name]
        few = Stream(
            stamps[:count], edit(values[:count]), None if references is None else references[:count]
        )
        calibration = calibrate(*Log(log.streams | {name: few}, log.document).read())
        assert calibration.lines
        log.with_settings(calibration.changes).read()


def calibrated(flight, run=0, sensors=NOISE):
    given = Document({"sensors": sensors})
    calibration = calibrate(read_settings(given), flight.recording(run))
    return calibration, read_settings(given.changed(calibration.changes))


def test_from_the_noise_alone_it_finds_every_error_and_the_next_run_is_honest():
    flight, squares = fly(seconds=900, runs=3), []
    for run in range(3):
        calibration, settings = calibrated(flight, run)
        assert {"scale", "skew", "mounting"} <= {*calibration.summary["gyro"]["supported"]}
        assert settings.sensors["sun"].is_ideal
        assert calibration.summary["mag"]["against"] == "sun"
        mag = settings.sensors["mag"]
        assert (np.abs(mag.bias - flight.errors["mag.bias"][run]) < 2.5 * mag.bias_sigma).all()
        assert mag.bias_sigma.max() < 2e-7
        history = replay(settings, "mekf", flight.recording(run))
        error = Rotation.from_quat(history.attitude).inv() * Rotation.from_quat(
            flight.attitudes[:, run]
        )
        assert np.degrees(np.sqrt(np.mean(error.magnitude()[100:] ** 2))) < 0.25
        squares.append(nees(error.as_rotvec(), history.attitude_covariance)[-1])
    assert sum(squares) < chi2.ppf(0.999, 9)


def test_what_a_slow_log_hides_of_the_gyro_keeps_its_sigma():
    _, settings = calibrated(fly(motion="rest", seconds=900, runs=1))
    assert settings.sensors["gyro"].scale_sigma.min() > 0.01
    assert settings.sensors["gyro"].misalignment_sigma.min() > 0.01


def test_a_far_mounting_of_one_sensor_moves_no_sound_one():
    flight = fly(seconds=900, runs=1)
    flight.values["mag"] = flight.values["mag"] @ Rotation.from_rotvec([0.35, 0, 0]).as_matrix()
    calibration, _ = calibrated(flight)
    assert calibration.summary["mag"]["against"] == "sun"
    assert not [key for key in calibration.changes if key.startswith("sensors.sun")]


def test_ideal_sensors_are_left_alone():
    assert calibrated(fly(NOISE, seconds=400, runs=1))[0].changes == {}


def test_a_gyro_that_reads_far_too_low_and_a_late_tracker():
    sensors = {
        "gyro": NOISE["gyro"],
        "star": {"kind": "attitude", "sigma": 2e-4},
        "sun": NOISE["sun"],
    }
    flight = fly(sensors, seconds=600, runs=1, gyro_scale=-0.128, star_time_offset=-0.3)
    found = calibrated(flight, sensors=sensors)[1].sensors
    assert found["gyro"].scale_matrix == pytest.approx(np.eye(3) / 0.872, abs=2e-3)
    assert abs(found["star"].time_offset + 0.3) < 2 * found["star"].time_offset_sigma < 0.1


def test_a_robot_that_only_yaws_gets_its_level_bias_and_nothing_undetermined():
    yaw = Rotation.from_rotvec(np.outer(np.linspace(0, 18, 900), [0, 0, 1]))
    fields = yaw.inv().apply([0, 2e-5, -4.3e-5]) + np.array([15e-6, -10e-6, 5e-6])
    fields += np.random.default_rng(0).normal(0, 4e-7, fields.shape)
    log = record("mag").with_settings({"sensors.mag.reference": [0, 1, 0]})
    calibration = calibrate(
        *Log({"mag": Stream(10**8 * np.arange(900), fields)}, log.document).read()
    )
    assert calibration.changes["sensors.mag.bias"] == pytest.approx([15e-6, -10e-6, 0], abs=2e-7)
    assert "bias z" in calibration.summary["mag"]["undetermined"]
    assert calibration.changes["sensors.mag.bias"][2] == 0
    assert calibration.changes["sensors.mag.bias_sigma"][2] > 5e-6


@pytest.mark.parametrize(
    ("workbook", "strength_mg", "angle_deg"),
    [
        ("S3-gyros-13112023", 4.7, 1.27),
        pytest.param("gyros-S3-240823-full", 19.7, 3.4, marks=pytest.mark.slow),
    ],
)
def test_suchai3_beats_the_release_even_from_no_calibration(
    public, tmp_path, workbook, strength_mg, angle_deg
):
    path = public(f"suchai3/{workbook}.xlsx")
    from_nothing = ["--set", "sensors.mag.bias=null", "--set", "sensors.mag.soft_iron=null"]
    options = ["--config", "suchai3", "--calibrate", "--check", "--out", str(tmp_path)]
    assert main([str(path), *options, *from_nothing]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["calibration"]["mag"]["strength_rms"] <= strength_mg * 1e-7
    settings = load_settings(tmp_path / "calibrated.yaml")
    found = held_out(settings, read_recording([path], settings))
    assert np.degrees(found["field"]) <= angle_deg
    assert found["cells"][1:].max() < 0.025


def test_a_gap_in_the_gyro_proves_no_error():
    recording = fly(NOISE, seconds=400, runs=1).recording(0)
    stamps_ns, rates, *_ = recording.streams["gyro"]
    kept = np.r_[:150, 200:401]
    recording.streams["gyro"] = Stream(stamps_ns[kept], rates[kept])
    changes = calibrate(load_settings({"sensors": NOISE}), recording).changes
    assert not [key for key in changes if not key.endswith("_sigma")]


def test_a_declared_coupling_is_written_with_what_remains_of_its_sigma():
    sensors, recording = recorded("gyro", "star", count=300, star=1e-4)
    slope, heat = np.array([2e-4, -1e-4, 3e-4]), 10 * np.sin(np.arange(300) / 15)[:, None]
    recording.streams["gyro"].values[:] += heat * slope
    recording.streams["temperature"] = Stream(recording.stamps_ns, heat)
    sensors["gyro"] |= {"coupling_sigma": {"temperature": 3e-4}}
    changes = calibrate(load_settings({"sensors": sensors}), recording).changes
    np.testing.assert_allclose(changes["sensors.gyro.coupling.temperature"], slope, atol=3e-5)
    assert max(changes["sensors.gyro.coupling_sigma.temperature"]) < 3e-5
