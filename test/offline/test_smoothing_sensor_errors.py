"""The smoother with sensors that declare errors of their own."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from flights import error_vectors, rms_error
from imperfect import DECLARED, INERTIA, changed, fly, nees
from imperfect_recordings import assert_chi_square, recording_of

from attitude_estimation import InputError, load_settings
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing import backward_pass
from attitude_estimation.offline.smoothing.compiled import CompiledSmoother
from attitude_estimation.offline.smoothing.smooth import smooth


def test_the_smoother_is_honest_from_the_first_row():
    flight, settings = fly(seconds=150, runs=12), load_settings({"sensors": DECLARED})
    squares, of_bias = [], []
    for run in range(12):
        history = smooth(settings, "mekf", recording := recording_of(flight, run))
        squares.append(nees(error_vectors(history, recording), history.attitude_covariance))
        bias = history.errors["mag.bias"]
        of_bias.append((bias.values[0, 0] - flight.errors["mag.bias"][run, 0]) / bias.sigmas[0, 0])
    for row in (0, 1, 10, 75):
        assert_chi_square(np.mean(squares, axis=0)[row], 3, 12)
    assert_chi_square(np.mean(np.square(of_bias)), 1, 12)


@pytest.mark.parametrize(
    ("method", "motion"),
    [("mekf", "gyro"), ("ukf", "gyro"), ("ekf", "singer"), ("euler_ekf", "rigid_body")],
)
def test_the_smoother_gains_and_carries_a_constant_to_the_start(method, motion):
    mag = {"coupling_sigma": {"dipole": 1e-5}, "time_offset_sigma": 0.1, "consider": ["scale"]}
    sensors = changed(gyro={"coupling_sigma": {"temperature": 1e-5}}, mag=mag)
    recording = recording_of(fly(sensors, seconds=120, runs=1))
    options = {"motion": motion, "estimate": ["bias"]}
    more = {"filters": {method: options}, "spacecraft": {"inertia": np.diag(INERTIA).tolist()}}
    settings = load_settings({"sensors": sensors, **more})
    filtered, smoothed = replay(settings, method, recording), smooth(settings, method, recording)
    assert rms_error(smoothed, recording) < rms_error(filtered, recording)
    assert np.mean(smoothed.attitude_sigma) < 0.5 * np.mean(filtered.attitude_sigma)
    assert not smoothed.errors["mag.scale"].declared.considered
    for name in ("mag.scale", "gyro.misalignment", "mag.coupling.dipole"):
        _, _, values, sigmas, _ = smoothed.errors[name]
        assert (np.abs(values[5] - values[-1]) < 0.02 * sigmas[-1]).all()
        np.testing.assert_allclose(sigmas[5], sigmas[-1], rtol=0.02)


def test_smoothing_has_no_seam_where_an_input_begins(monkeypatch):
    gyro = {"coupling_sigma": {"dipole": 1e-3}, "defines_body": True}
    sensors = changed(gyro=gyro, mag={"bias_time_constant": 50})
    recording, settings = recording_of(fly(sensors, seconds=40, runs=1)), {"sensors": sensors}
    stamps, dipoles, _, _ = recording.streams["dipole"]
    whole = smooth(load_settings(settings), "mekf", recording)
    recording.streams["dipole"] = Stream(stamps[5:], dipoles[5:])  # it is zero until then
    monkeypatch.setattr(backward_pass, "_ROWS_AT_ONCE", 7)
    pieced = smooth(load_settings(settings), "mekf", recording)
    np.testing.assert_allclose(pieced.attitude, whole.attitude, atol=1e-9)
    np.testing.assert_allclose(pieced.rate, whole.rate, atol=1e-9)


def test_nothing_is_carried_back_past_a_fresh_start():
    flight = fly(seconds=60, runs=1)
    flight.values["sun"][:30] = np.nan
    recording, settings = recording_of(flight), load_settings({"sensors": DECLARED})
    filtered, smoothed = replay(settings, "mekf", recording), smooth(settings, "mekf", recording)
    dark = filtered.stamps_ns < flight.stamps_ns[30]
    np.testing.assert_allclose(smoothed.attitude[dark], filtered.attitude[dark], atol=1e-12)
    assert rms_error(smoothed, recording, ~dark) < rms_error(filtered, recording, ~dark)


@pytest.mark.parametrize(
    ("method", "kind"), [("mekf", CompiledSmoother), ("ukf", backward_pass.Smoother)]
)
def test_the_smoothers_file_is_foreseen_and_a_full_disk_refused(method, kind, monkeypatch):
    recording, sizes = recording_of(fly(seconds=100, runs=1)), []
    backwards, settings = kind.backwards, load_settings({"sensors": DECLARED})

    def measured(self):
        yield from backwards(self)
        sizes.append(self._file.seek(0, 2))

    monkeypatch.setattr(kind, "backwards", measured)
    smooth(settings, method, recording)
    assert sizes[0] < 101 * 8 * 27**2
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=sizes[0] - 1))
    with pytest.raises(InputError, match=r"101 rows of 27 states.*TMPDIR"):
        smooth(settings, method, recording)


def test_a_sensor_that_defines_the_body_leaves_the_smoother_surer_than_the_filter():
    sensors = changed(mag={"defines_body": True}, sun={"misalignment_sigma": 0.01})
    settings, recording = load_settings({"sensors": sensors}), fly(seconds=100, runs=1).recording(0)
    smoothed, live = (run(settings, "mekf", recording).attitude_sigma for run in (smooth, replay))
    assert (np.linalg.norm(smoothed, axis=1) < 1.01 * np.linalg.norm(live, axis=1)).all()
