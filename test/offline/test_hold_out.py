"""`--hold-out` gives the error that a truth would, and says whether σ covers it."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from flights import recorded, saved
from scipy.spatial.transform import Rotation
from telemetry import hand_held, public_log, record
from tumbler import INERTIA

from attitude_estimation.commands.cli import main
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.hold_out import hold_out, judge
from attitude_estimation.offline.replay import replay


def held(name, log, smoothed=False, filter_name="mekf"):
    settings, recording = log.read()
    return hold_out(name, settings, filter_name, recording, smoothed)


def test_a_tracker_that_is_left_out_measures_the_error_of_the_rest():
    found = held("star", log := record())
    history = replay(*record("gyro mag sun").read()[:1], "mekf", record("gyro mag sun").read()[1])
    stamps, fixes, *_ = log.streams["star"]
    estimates = Rotation.from_quat(history.attitude[np.isin(history.stamps_ns, stamps)])
    angles = (estimates.inv() * Rotation.from_quat(fixes[-len(estimates) :])).magnitude()
    assert (found.given, found.covered, found.confirms) == (0, True, True)
    assert (found.rms, found.median) == pytest.approx(
        (np.mean(angles**2) ** 0.5, np.median(angles))
    )
    assert held("star", log, smoothed=True).rms < found.rms / 1.5


def test_an_error_that_no_residual_shows_is_not_covered():
    turn = np.radians([0, 1.5, 0])
    found = held("star", record(turned=dict.fromkeys(("gyro", "mag", "sun"), turn)))
    assert np.degrees(found.median) == pytest.approx(1.5, rel=0.05)
    assert found.covered is False


def test_a_noisy_direction_misses_by_its_noise_and_confirms_nothing():
    found = held("sun", record())
    assert (found.rms, found.noise) == pytest.approx((0.01 * 2**0.5,) * 2, rel=0.1)
    assert found.ratio == pytest.approx(1, abs=0.1)
    assert (found.covered, found.confirms) == (True, False)


@pytest.mark.parametrize(
    ("factor", "raise_noise", "covered"), [(1, True, True), (0.3, False, False), (0.3, True, True)]
)
def test_a_sensor_that_is_needed_is_thinned(factor, raise_noise, covered):
    """With `raise_noise`, the filter measures the gyro's noise itself, so its σ is right again."""
    changes = {"sensors.gyro.noise_density": 1e-4 * factor, "raise_noise": raise_noise}
    found = held("star", record("gyro star").with_settings(changes))
    assert (found.given, found.withheld, found.covered, found.confirms) == (30, 269, covered, False)


@pytest.mark.parametrize(
    ("name", "covered"), [("wahba", True), ("ukf", True), ("predictive", None)]
)
def test_any_filter_can_be_scored(name, covered):
    inertia = {"spacecraft": {"inertia": INERTIA.tolist()}}
    log = record(seconds=40, rates_hz={"mag": 2}).with_settings(inertia)
    found = held("star", log, filter_name=name)
    assert (found.covered, np.degrees(found.median) < 2) == (covered, True)


def test_a_known_coupling_and_an_estimated_lag_are_taken_out():
    log = record("gyro mag star", seconds=100)
    stamps = log.streams["mag"].stamps_ns
    amperes = np.sin(stamps / 3e9)[:, None]
    log = log.edited("mag", lambda fields: fields + amperes * [4e-6, 0, 0])
    settings, recording = log.with_settings({"sensors.mag.coupling": {"i": [4e-6, 0, 0]}}).read()
    recording.streams["i"] = Stream(stamps, amperes)
    assert hold_out("mag", settings, "mekf", recording, False).ratio == pytest.approx(1, abs=0.1)
    late = record("gyro star", "sway").edited("star", late_s=0.2)
    found = held("star", late.with_settings({"sensors.star.time_offset_sigma": 0.3}))
    assert np.degrees(found.median) < 0.1  # the lag itself is about 1°


def test_outliers_do_not_decide_it():
    found = held("mag", record(rough=True))
    assert found.covered
    assert found.outlier_share == pytest.approx(0.03, abs=0.015)


def test_a_declared_error_counts_as_the_sensors_own():
    log = record(turned={"star": [0.02, 0, 0]})
    assert held("star", log.with_settings({"sensors.star.misalignment_sigma": 0.02})).covered


@pytest.mark.parametrize(("name", "noise"), [("accel", 2**0.5 * 0.03 / 9.81), ("mag", 4e-7 / 2e-5)])
def test_a_ground_sensor_misses_by_about_its_noise(name, noise):
    found = held(name, hand_held())
    assert found.covered
    assert noise * 0.9 < found.rms < noise * 1.5


@pytest.mark.parametrize("name", ["accel", "mag"])
def test_north_east_and_down_changes_no_miss(name):
    ned = {"sensors.accel.reference": [0, 0, -1], "sensors.mag.reference": [1, 0, 0]}
    found, turned = held(name, hand_held()), held(name, hand_held().with_settings(ned))
    assert (turned.rms, turned.ratio) == pytest.approx((found.rms, found.ratio), rel=0.01)


def test_pushes_are_the_accelerometers_own_error_and_judge_nothing():
    shaking = np.outer(np.sin(np.arange(1500) / 50 * 9), [2, 0, 0])
    log = hand_held().edited("accel", lambda forces: forces + shaking)
    found = held("accel", log)
    assert found.covered
    assert found.noise == pytest.approx(2 / 2**0.5 / 9.81, rel=0.15)
    assert judge("accel", log.read()[0], found).status == "not judged"


def test_a_lasting_error_of_tilt_is_not_taken_for_a_push():
    withheld = (np.arange(1500) % 10 > 0)[:, None]
    log = hand_held().edited("accel", lambda forces: forces + withheld * [0.5, 0, 0])
    assert held("accel", log).covered is False


def test_a_compasss_learnt_lag_is_taken_out():
    def lagging(fields):
        return np.r_[fields[:3], fields[:-3]]  # by 60 ms, or up to 1.6°

    log = hand_held().with_settings({"sensors.mag.time_offset_sigma": 0.1})
    assert held("mag", log.edited("mag", lagging)).rms < 1.2 * held("mag", log).rms


def test_a_cubesats_field_and_photodiodes(public):
    log = public_log(public("suchai3/S3-gyros-13112023.xlsx"), "suchai3")
    mag, sun = held("mag", log), held("sun", log)
    assert (mag.covered, sun.covered) == (True, True)
    assert np.degrees(mag.median) < 1.5


def test_the_command(tmp_path, capsys):
    sensors, recording = recorded(count=100)
    words = saved(tmp_path, sensors, dataclasses.replace(recording, truth=None))
    words += ["--out", str(out := Path(tmp_path, "out")), "--hold-out"]
    for name, message in (("snu", "did you mean 'sun'"), ("gyro", "choose mag or sun")):
        assert main([*words, name]) == 2
        assert message in capsys.readouterr().err
    assert main([*words, "sun"]) == 0
    found = json.loads((out / "summary.json").read_text())["hold_out"]
    said = capsys.readouterr().out
    assert f"by {np.degrees(found['rms']):.3f}° RMS" in said
    assert (found["covered"], "covers that" in said) == (True, True)


def test_the_filter_and_not_the_smoother_decides_whether_to_thin(public):
    """Photodiodes alone leave the rotation about the Sun unknown."""
    found = held("mag", public_log(public("suchai3/S3-gyros-13112023.xlsx"), "suchai3"), True)
    assert (found.given, found.covered) == (100, True)
