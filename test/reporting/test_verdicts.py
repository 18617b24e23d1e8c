"""A verdict says "ok" only where the evidence shows it."""

import dataclasses
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flights import recorded, saved
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from telemetry import hand_held

from attitude_estimation import load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.estimator.history import History
from attitude_estimation.logs.recording import Recording, Truth
from attitude_estimation.offline.replay import replay
from attitude_estimation.reporting import writing
from attitude_estimation.reporting.episodes import in_words
from attitude_estimation.reporting.filter_diagnostics import fits_the_log
from attitude_estimation.reporting.overview import overview_of
from attitude_estimation.reporting.page import Page
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import score
from attitude_estimation.reporting.verdicts import verdicts_of

COUNT = 400
STAMPS = np.arange(COUNT) * 10**9
TRUTH = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(COUNT, 3)))


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_no_plots(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(writing, "report_page", lambda _: Page(""))


def judged(history, recording, settings=None):
    """The trust, the filter's status, and all the lines."""
    results = Results("", recording, {"mekf": history}, "", "", settings=settings)
    overview, rows = overview_of(results), verdicts_of(results)
    return overview.trust, rows[0].status, "\n".join([*overview.lines, *map(str, rows)])


def flown(sensors, recording, with_truth=False, **settings):
    settings = load_settings({"sensors": sensors, **settings})
    recording = recording if with_truth else dataclasses.replace(recording, truth=None)
    return judged(replay(settings, settings.filter_names[0], recording), recording, settings)


def made_up(sigma_deg, **facts):
    """A history whose errors are just what its σ says."""
    sigma = np.radians(sigma_deg) * np.ones((COUNT, 3))
    errors = np.random.default_rng(1).normal(0, sigma)
    attitude = (TRUTH * Rotation.from_rotvec(-errors)).as_quat()
    return History(
        STAMPS, attitude, np.zeros((COUNT, 3)), sigma[..., None] ** 2 * np.eye(3), **facts
    )


def with_truth(**facts):
    return Recording(STAMPS, {}, Truth(TRUTH.as_quat()), **facts)


def test_trust_follows_the_evidence():
    assert flown(*recorded(count=200), with_truth=True)[:2] == ("yes", "ok")
    assert flown(*recorded(count=200))[:2] == ("probably", "ok")
    sensors, recording = recorded(count=200)
    loose = {
        name: sensors[name] | {"sigma": 10 * sensors[name]["sigma"]} for name in ("mag", "sun")
    }
    assert "proves little" in flown(sensors | loose, recording)[2]
    assert judged(made_up(0.1), Recording(STAMPS, {}))[:2] == ("cannot tell", "not judged")


@pytest.mark.parametrize("truth", [False, True])
def test_one_vector_leaves_a_rotation_unknown(truth):
    trust, status, said = flown(*recorded("gyro", "sun", count=100), with_truth=truth)
    assert (trust, status) == ("no", "warning")
    assert "the rotation about the direction that 'sun' measures is unknown" in said
    assert "a second direction" in said
    assert not any(word in said for word in ("consistent", "cautious"))


def test_a_stretch_with_no_attitude_is_trusted_in_part():
    sigma_deg = np.where(np.arange(COUNT)[:, None] < 100, 40, 0.1)
    trust, status, said = judged(made_up(sigma_deg), with_truth())
    assert (trust, status) == ("in part", "warning")
    assert "the attitude is unknown in 25.0% of the rows (1σ 40.0°)" in said


@pytest.mark.parametrize(("sigma_deg", "trust"), [(4, "in part"), (30, "no")])
def test_a_large_error_is_not_consistent_because_sigma_is_as_large(sigma_deg, trust):
    assert score(made_up(sigma_deg), with_truth()).nees.verdict == "uninformative"
    found, status, said = judged(made_up(sigma_deg), with_truth())
    assert (found, status, "consistent" in said) == (trust, "warning", False)


@pytest.mark.parametrize(
    ("facts", "dropped", "trust", "cause"),
    [
        ({"recoveries": 1, "restarts": 1}, {"repeated row": 3, "empty row": 900}, "yes", "(3)"),
        ({"recoveries": 20}, {}, "no", "a wrong unit, axis or time"),
        ({"restarts": 30}, {}, "in part", "time_unit"),
        ({"restarts": 399}, {}, "no", "time_unit"),
        ({}, {"gyro: not a number": 300}, "in part", "much of the log"),
    ],
)
def test_many_mishaps_are_warnings_with_a_cause(facts, dropped, trust, cause):
    found, _, said = judged(made_up(0.1, **facts), with_truth(dropped=dropped))
    assert found == trust
    assert cause in said


def test_a_bias_far_outside_its_prior_is_named():
    settings = load_settings({"sensors": recorded(count=2)[0]})
    prior = settings.sensors["gyro"].bias_sigma[0]
    for times, trust in ((3, "yes"), (12, "in part")):
        history = made_up(0.1, bias=np.tile([0, times * prior, 0], (COUNT, 1)))
        found, _, said = judged(history, with_truth(), settings)
        assert (found, "12 times its prior σ" in said) == (trust, times == 12)


def test_a_declared_error_far_outside_its_prior_is_named():
    sensors, recording = recorded(count=600)
    sensors = sensors | {"gyro": sensors["gyro"] | {"scale_sigma": 0.01}}
    assert "gyro.scale" not in flown(sensors, recording)[2]
    sensors["mag"] = sensors["mag"] | {"scale_sigma": 0.002}
    recording.streams["mag"].values[:] *= 1.016
    assert "mag.scale is estimated" in flown(sensors, recording)[2]


def test_many_rejected_samples_are_a_warning_even_with_a_good_truth():
    sensors, recording = recorded(count=300)
    recording.streams["sun"].values[20::5] = np.random.default_rng(2).normal(size=(56, 3)) / 3**0.5
    trust, status, said = flown(sensors, recording, with_truth=True)
    assert (trust, status) == ("in part", "warning")
    assert "of its samples were rejected; add --check" in said


def test_a_six_axis_imu_is_told_of_its_heading_and_scored_without_it():
    settings, recording = hand_held("gyro accel", with_truth=True).read()
    history = replay(settings, "mekf", recording)
    trust, status, said = judged(history, recording, settings)
    assert status != "ok"
    assert all(
        words in said for words in ("the heading is unknown, as it must be", "align: heading")
    )
    aligned = dataclasses.replace(recording, truth=recording.truth._replace(align="heading"))
    trust, status, said = judged(history, aligned, settings)
    assert (trust, status, said.count("warning")) == ("in part", "warning", 2)
    assert np.degrees(score(history, aligned).heading.tilt_rms) < 0.3


@given(st.floats(-3.1, 3.1))
def test_a_heading_offset_is_found_removed_and_split_from_the_tilt(offset):
    wobble = np.resize([[0.01, 0, 0], [0, -0.01, 0], [0, 0, 0.02], [0, 0, -0.02]], (COUNT, 3))
    truth = Rotation.from_rotvec([0, 0, offset]) * Rotation.from_rotvec(wobble) * TRUTH
    history = History(STAMPS, TRUTH.as_quat(), np.zeros((COUNT, 3)))
    scored = score(history, Recording(STAMPS, {}, Truth(truth.as_quat(), align="heading")))
    assert scored.heading == pytest.approx((offset, 0.02 / 2**0.5, 0.01 / 2**0.5), abs=1e-6)
    assert scored.attitude.worst == pytest.approx(0.02)


def summary():
    return json.loads(Path("results/flight/summary.json").read_text())


@pytest.mark.parametrize("late_s", [0, 500])
def test_an_outside_truth_is_scored_at_its_own_times(late_s, capsys):
    sensors, recording = recorded(count=200)
    main(saved(Path(), sensors, recording))
    native = summary()["filters"]["mekf"]["attitude"]["median"]
    _, rate = recording.truth[:2]
    later = Rotation.from_quat(recording.truth.attitude) * Rotation.from_rotvec(0.04 * rate)
    turned = (Rotation.from_euler("z", 70, degrees=True) * later).as_quat()
    rows = np.c_[recording.stamps_ns / 1e9 + 0.04 + late_s, turned][:-2:2]
    np.savetxt("mocap.csv", rows, "%.9f", ",", header="time,a,b,c,d", comments="")
    truth = {"file": "mocap.csv", "columns": [*"abcd"], "align": "heading"}
    status = main(saved(Path(), sensors, dataclasses.replace(recording, truth=None), truth=truth))
    said = "".join(capsys.readouterr())
    if late_s:
        assert "time_offset" in said
        return
    found = summary()["filters"]["mekf"]
    assert status == 0
    assert np.degrees(found["heading"]["offset"]) == pytest.approx(70, abs=0.2)
    assert found["attitude"]["median"] == pytest.approx(native, rel=0.3)
    assert "at 99 of the truth's 99 samples" in said


def test_a_check_is_not_clean_if_the_filter_then_does_not_fit(capsys):
    sensors, recording = recorded(count=300)
    main([*saved(Path(), sensors, recording), "--check"])
    assert summary()["check"]["outcome"] == "clean"
    assert capsys.readouterr().out.startswith("Result: ")
    main([*saved(Path(), sensors, recording), "--check", "--set", "sensors.sun.sigma=1e-4"])
    assert (summary()["check"]["outcome"], summary()["findings"]) == ("unexplained", [])
    assert "found no mistake" not in capsys.readouterr().out


def test_tuning_that_may_have_hidden_a_mistake_is_not_trusted(capsys):
    sensors, recording = recorded(count=60)
    main([*saved(Path(), sensors, recording), "--tune", "--set", "sensors.sun.sigma=1e-4"])
    assert summary()["overview"]["trust"] == "in part"
    assert "warning: --tune: sensors.sun.sigma rose" in capsys.readouterr().out


def test_sensors_that_disagree_fail_the_check(capsys):
    sensors, recording = recorded(count=300)
    values = recording.streams["sun"].values
    values[:] = Rotation.from_rotvec(np.outer(np.arange(300), [0.01, 0.03, 0])).apply(values)
    assert main([*saved(Path(), sensors, recording), "--check"]) == 1
    said = capsys.readouterr().out
    assert "missed: --check: cannot identify the problem" in said
    assert "found no mistake" not in said


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_long_step_names_itself_only_on_a_terminal(on_terminal):
    code = """import time
from attitude_estimation.commands.steps import step
with step("checking"): time.sleep(1.6)"""
    reader, writer = pty.openpty() if on_terminal else os.pipe()
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run([sys.executable, "-c", code], stderr=writer, env=environment, check=True)
    os.write(writer, b"end")
    assert (b"checking [00:01]" in os.read(reader, 10_000)) == on_terminal
    os.close(reader), os.close(writer)


@pytest.mark.parametrize(
    ("rows", "trust", "words"),
    [
        (np.r_[0], "probably", "at only 1 time"),
        (np.r_[100:130], "probably", "under half of the run"),
        (np.r_[:15, 185:200], "probably", "under half of the run"),
        (np.r_[:200:10], "yes", "measured against the truth"),
    ],
)
def test_a_truth_speaks_only_for_the_part_that_it_covers(rows, trust, words):
    sensors, recording = recorded(count=200)
    attitude = np.full_like(recording.truth.attitude, np.nan)
    attitude[rows] = recording.truth.attitude[rows]
    found = flown(sensors, dataclasses.replace(recording, truth=Truth(attitude)), with_truth=True)
    assert (found[0], words in found[2]) == (trust, True)


def test_a_few_residuals_judge_nothing():
    assert flown(*recorded(count=3))[:2] == ("cannot tell", "not judged")


def test_a_truth_in_another_convention_is_suspected_if_the_samples_fit():
    sensors, recording = recorded(count=200)
    truth = Truth(np.roll(recording.truth.attitude, 1, axis=1))
    trust, _, lines = flown(sensors, dataclasses.replace(recording, truth=truth), with_truth=True)
    assert (trust, "Next: check that the truth has" in lines) == ("no", True)


def test_a_sensor_that_ends_early_is_named():
    sensors, recording = recorded(count=200)
    assert "has samples only" not in flown(sensors, recording)[2]
    streams = {**recording.streams, "sun": recording.streams["sun"].at(np.arange(100))}
    assert "has samples only" in flown(sensors, dataclasses.replace(recording, streams=streams))[2]


@pytest.mark.parametrize(("anomaly_deg", "is_night"), [(0, False), (180, True)])
def test_a_dark_sun_sensor_is_put_down_to_eclipse_only_at_night(anomaly_deg, is_night):
    """At the March equinox the Sun lies along x, where this orbit's anomaly is zero."""
    sensors, recording = recorded(count=20)
    sensors["sun"] |= {"reference": "sun"}
    dark = recording.streams["sun"]._replace(values=0 * recording.streams["sun"].values)
    recording = dataclasses.replace(recording, streams={**recording.streams, "sun": dark})
    orbit = {"altitude": 500e3, "true_anomaly_deg": anomaly_deg}
    lines = flown(sensors, recording, orbit=orbit, epoch="2026-03-20T12:00:00Z")[2]
    assert "sun: 0 of its 20 samples could be used" in lines
    assert ("mostly in eclipse" in lines) == is_night


def test_a_warning_of_one_row_has_one_time():
    assert in_words(STAMPS, STAMPS[7] == STAMPS, lambda ns: str(ns // 10**9)) == "at time 7"


@pytest.mark.parametrize(("times", "fits"), [(1.6, True), (3, False)])
def test_only_an_error_far_past_its_sigma_is_a_misfit(times, fits):
    history = made_up(0.1 * times)
    history = dataclasses.replace(history, attitude_covariance=made_up(0.1).attitude_covariance)
    assert judged(history, with_truth())[:2] == ("in part", "warning")
    assert fits_the_log(Results("", with_truth(), {"mekf": history}, "", "")) == fits


def test_hard_iron_is_called_so():
    settings, recording = hand_held().edited("mag", lambda b: b + np.array([1e-5, 0, 0])).read()
    lines = judged(replay(settings, "mekf", recording), recording, settings)[2]
    assert "the usual causes are iron on the body" in lines
    assert "--calibrate to fit" in lines


@pytest.mark.parametrize(
    ("sign", "roll_deg", "trust"), [(1, 0, "Probably"), (1, 180, "Probably"), (-1, 0, "No")]
)
def test_an_accelerometer_of_the_opposite_sign_needs_no_check(sign, roll_deg, trust, capsys):
    streams = hand_held(roll_deg=roll_deg).edited("accel", lambda forces: sign * forces).streams
    header = ",".join(["time", *(f"{name}_{axis}" for name in streams for axis in "xyz")])
    columns = [streams["gyro"].stamps_ns / 1e9, *(stream.values for stream in streams.values())]
    np.savetxt("imu.csv", np.column_stack(columns), delimiter=",", header=header, comments="")
    assert main(["imu.csv", "--config", "ground_imu"]) == 0
    assert f"Trust it? {trust}:" in capsys.readouterr().out
