import dataclasses

import numpy as np
import pytest
import random_streams
from flights import error_vectors, recorded, rms_error
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.offline.replay import replay, with_none_considered
from attitude_estimation.offline.smoothing import backward_pass
from attitude_estimation.offline.smoothing.smooth import can_smooth, smooth

RIGID = {"inertia": [[0.05, 0.002, 0], [0.002, 0.04, -0.001], [0, -0.001, 0.02]]}


def both(sensors, recording, method="mekf", options=None, **more):
    settings = load_settings({"sensors": sensors, "filters": {method: options}, **more})
    return replay(settings, method, recording), smooth(settings, method, recording)


def test_equals_least_squares_over_the_whole_log():
    """A body at rest is linear, so one weighted fit gives the exact answer and its variance."""
    count, density, sigma = 40, 1e-5, 3e-5
    turns = np.random.default_rng(1).normal(0, sigma, (count, 3))
    stamps = np.arange(count) * 10**9
    streams = {
        "gyro": Stream(stamps, np.zeros((count, 3))),
        "star": Stream(stamps, Rotation.from_rotvec(turns).as_quat()),
    }
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": density, "bias_walk": 0, "bias_sigma": 0},
        "star": {"kind": "attitude", "sigma": sigma},
    }
    _, history = both(sensors, Recording(stamps, streams), gate="off")

    steps = np.diff(np.eye(count), axis=0)
    covariance = np.linalg.inv(np.eye(count) / sigma**2 + steps.T @ steps / density**2)
    found = Rotation.from_quat(history.attitude).as_rotvec()
    np.testing.assert_allclose(found, covariance @ turns / sigma**2, atol=3e-9)
    np.testing.assert_allclose(history.attitude_sigma[:, 0], covariance.diagonal() ** 0.5, 1e-3)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("mekf", "ekf", "euler_ekf", "ukf", "irp")),
        ("particle", {"particles": 1000}),
        ("mekf", {"motion": "singer"}),
        ("mekf", {"estimate": ["bias", "torque"]}),
    ],
)
def test_every_filter_gains_and_ends_where_it_ended(method, options):
    sensors, recording = recorded(count=300)
    filtered, smoothed = both(sensors, recording, method, options, spacecraft=RIGID)
    assert np.array_equal(smoothed.stamps_ns, filtered.stamps_ns)
    assert rms_error(smoothed, recording) < 0.75 * rms_error(filtered, recording)
    assert np.mean(smoothed.attitude_sigma) < 0.75 * np.mean(filtered.attitude_sigma)
    np.testing.assert_allclose(smoothed.attitude[-1], filtered.attitude[-1], atol=1e-12)


def test_the_stated_covariance_is_honest():
    sensors, recording = recorded("gyro", "star", count=2000, star=1e-4, speed=0.02)
    _, history = both(sensors, recording)
    errors = error_vectors(history, recording)
    nees = np.einsum("ri,rij,rj->r", errors, np.linalg.inv(history.attitude_covariance), errors)
    assert nees.mean() == pytest.approx(3, rel=0.2)  # 1σ is 5%


def test_blocks_leave_no_seam(monkeypatch):
    sensors, recording = recorded(count=100)
    _, whole = both(sensors, recording)
    monkeypatch.setattr(backward_pass, "_ROWS_AT_ONCE", 7)
    _, pieced = both(sensors, recording)
    np.testing.assert_allclose(pieced.attitude, whole.attitude, atol=1e-12)
    np.testing.assert_allclose(pieced.rate, whole.rate, atol=1e-12)


def test_a_late_second_vector_fixes_the_start():
    sensors, recording = recorded(count=400)
    recording.streams["sun"].values[:200] = np.nan
    filtered, smoothed = both(sensors, recording)
    assert rms_error(filtered, recording, slice(100)) > 0.05
    assert rms_error(smoothed, recording, slice(100)) < 0.01


def test_a_jump_is_not_smeared_backwards():
    sensors, recording = recorded("gyro", "star", count=200, star=1e-4)
    for values in (recording.streams["star"].values, recording.truth.attitude):
        values[100:] = (
            Rotation.from_rotvec([1, 0, 0]) * Rotation.from_quat(values[100:])
        ).as_quat()
    _, history = both(sensors, recording)
    assert history.recoveries == 1
    assert rms_error(history, recording, np.r_[:100, 105:200]) < 2e-4


def test_a_restart_parts_the_log():
    sensors, recording = recorded(count=200)
    stamps = recording.stamps_ns + 10**13 * (np.arange(200) >= 100)
    streams = {name: s._replace(stamps_ns=stamps) for name, s in recording.streams.items()}
    recording = dataclasses.replace(recording, stamps_ns=stamps, streams=streams)
    filtered, smoothed = both(sensors, recording)
    assert smoothed.restarts == 1
    np.testing.assert_allclose(smoothed.attitude[99], filtered.attitude[99], atol=1e-12)
    assert rms_error(smoothed, recording) < 0.75 * rms_error(filtered, recording)


def test_a_dead_gyro_does_no_harm():
    sensors, recording = recorded(count=500)
    recording.streams["gyro"].values[150:400] = np.nan
    filtered, smoothed = both(sensors, recording)
    for rows in (slice(150), slice(150, 400), slice(400, None)):
        assert rms_error(smoothed, recording, rows) <= rms_error(filtered, recording, rows)


@pytest.mark.parametrize("method", ["triad", "wahba", "predictive"])
def test_filters_with_no_covariance_through_time_are_known(method):
    assert not can_smooth(load_settings({"sensors": recorded()[0]}).build_filter(method))


@pytest.mark.parametrize("name", ["mekf", "ekf", "euler_ekf", "ukf", "irp", "wahba", "particle"])
def test_neighbouring_quaternions_keep_one_sign(name):
    stamps_ns, rate = np.arange(80) * 10**9, np.array([0.05, 0.08, 0.2])
    fixes = Rotation.from_rotvec(np.outer(np.arange(80), rate)).as_quat(canonical=True)
    streams = {"gyro": Stream(stamps_ns, np.tile(rate, (80, 1))), "star": Stream(stamps_ns, fixes)}
    sensors = {"gyro": {"kind": "gyro", "noise_density": 1e-4}}
    sensors["star"] = {"kind": "attitude", "sigma": 1e-3}
    settings = load_settings({"sensors": sensors, "filter": name})
    for run in (replay, smooth) if name.endswith("kf") else (replay,):
        attitudes = run(settings, name, Recording(stamps_ns, streams)).attitude
        assert len(attitudes) > 70
        assert (np.sum(attitudes[1:] * attitudes[:-1], axis=1) > 0.9).all()


@pytest.mark.parametrize("seed", [1, 7, 13, 39, 50, 69, 113])
def test_a_covariance_that_a_fault_inflates_is_not_carried_back(seed):
    """In these cases the smoothed σ was up to a thousand times the filtered one."""
    case = random_streams.case(seed)
    settings, recording = with_none_considered(load_settings(case.settings)), case.recording()
    filtered, smoothed = (
        np.linalg.norm(run(settings, "mekf", recording).attitude_sigma, axis=1)
        for run in (replay, smooth)
    )
    assert (smoothed < 1.01 * filtered).all()
    assert (smoothed < filtered).any()
