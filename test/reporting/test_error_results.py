"""Sensors' own errors in the history, the output folder, the smoother and tuning."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from flights import error_vectors, recorded, rms_error, saved
from imperfect import DECLARED, EPOCH, INERTIA, NOISE, ORBIT, changed, fly, nees
from scipy import stats

from attitude_estimation import Estimator, InputError, load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.history import History, Residuals
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing import backward_pass
from attitude_estimation.offline.smoothing.compiled import CompiledSmoother
from attitude_estimation.offline.smoothing.smooth import smooth
from attitude_estimation.offline.tuning import likelihood, search
from attitude_estimation.offline.tuning.parameters import parameters_of
from attitude_estimation.offline.tuning.tune import tune
from attitude_estimation.reporting import figures
from attitude_estimation.reporting.consistency import nees_and_rank
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import score
from attitude_estimation.reporting.writing import write_results

CELLS = {"kind": "coarse_sun", "normals": np.r_[np.eye(3), -np.eye(3)].tolist(), "sigma": 0.01}
STAR = {"kind": "attitude", "sigma": 1e-4}
IN_ORBIT = {"orbit": ORBIT, "epoch": EPOCH}


def recording_of(flight, run=0):
    """The true errors are those at the end."""
    stamps = flight.stamps_ns
    streams = {name: Stream(stamps, values) for name, values in flight.inputs.items()}
    for name, values in flight.values.items():
        streams[name] = Stream(stamps, values[:, run], flight.references.get(name))
    errors = {name: np.tile(e[run], (len(stamps), 1)) for name, e in flight.errors.items()}
    return Recording(stamps, streams, Truth(flight.attitudes[:, run], errors=errors))


def assert_chi_square(mean, freedom, count=1):
    low, high = stats.chi2.interval(0.9999, freedom * count)
    assert low < mean * count < high


@pytest.fixture
def _no_state_plots(monkeypatch):
    monkeypatch.setattr(figures, "draw_states", lambda *_: None)


def test_the_history_has_a_row_a_second_and_the_last():
    sensors, recording = recorded("gyro", "star", count=35, step=0.1, star=1e-4)
    sensors["gyro"]["scale_sigma"] = 0.01
    settings, by_stamp = load_settings({"sensors": sensors}), {}
    estimator = Estimator(settings)
    for stamp_ns, samples in recording.ticks(settings.sensors):
        by_stamp[stamp_ns] = estimator.add(*samples).errors["gyro.scale"]
    scale = replay(settings, "mekf", recording).errors["gyro.scale"]
    assert scale.stamps_ns.tolist() == recording.stamps_ns[[0, 10, 20, 30, 34]].tolist()
    np.testing.assert_allclose(scale.values, [by_stamp[ns].value for ns in scale.stamps_ns])
    np.testing.assert_allclose(scale.sigmas, [by_stamp[ns].sigma for ns in scale.stamps_ns])
    assert len(scale.until(recording.stamps_ns[25]).values) == 3


@pytest.mark.usefixtures("_no_state_plots")
def test_the_summary_the_table_and_the_report_show_each_error(tmp_path):
    star = STAR | {"time_offset_sigma": 0.1}
    mag = {"consider": ["scale"], "misalignment_sigma": 0, "coupling_sigma": {"temperature": 1e-8}}
    sensors = changed(gyro={"misalignment_sigma": 0}, mag=mag, star=star, sun=None)
    flight = fly(sensors, seconds=60, runs=1)
    recording, settings = recording_of(flight), load_settings({"sensors": sensors})
    histories = {name: replay(settings, name, recording) for name in ("mekf", "wahba")}
    write_results(tmp_path, Results("run", recording, histories, "", ""))

    filters = json.loads((tmp_path / "summary.json").read_text())["filters"]
    assert "errors" not in filters["wahba"]
    assert filters["mekf"]["residuals"]["mag"]["nis"]["expected"] == 3
    errors, table = filters["mekf"]["errors"], (tmp_path / "mekf.errors.csv").read_text().split()
    assert {name: (e["unit"], e["considered"]) for name, e in errors.items()} == {
        "gyro.bias": ("rad/s", False),
        "gyro.scale": ("fraction", False),
        "mag.bias": ("T", False),
        "mag.scale": ("fraction", True),
        "mag.coupling.temperature": ("T per unit", False),
        "star.time_offset": ("s", False),
    }
    bias, late = errors["mag.bias"], errors["star.time_offset"]
    assert bias["prior_sigma"] == pytest.approx([2e-6] * 3)
    assert bias["truth"] == flight.errors["mag.bias"][0].tolist()
    off = (late["truth"][0] - late["value"][0]) / late["sigma"][0]
    assert late["nees"]["mean"] == pytest.approx(off**2)
    last = dict(zip(table[0].split(","), map(float, table[-1].split(",")), strict=True))
    assert [last["mag.bias_y"], last["star.time_offset_sigma"]] == [
        bias["value"][1],
        *late["sigma"],
    ]
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("mag.scale (considered)", "mag.bias (µT)", "offset (ms)"))


@pytest.mark.usefixtures("_no_state_plots")
def test_a_run_with_ideal_sensors_removes_the_old_file_of_errors(tmp_path):
    words = [*saved(tmp_path, *recorded(count=20)), "--out", str(tmp_path / "out")]
    assert main([*words, "--set", "sensors.gyro.scale_sigma=0.01"]) == 0
    assert (tmp_path / "out/mekf.errors.csv").exists()
    assert main(words) == 0
    assert not list((tmp_path / "out").glob("*errors*"))


def test_nees_leaves_out_what_is_exact():
    random = np.random.default_rng(0)
    root, draw = random.normal(size=(6, 3)) * 10.0 ** np.c_[-9:-3], random.normal(size=3)
    root[0] = 0
    assert nees_and_rank(root @ draw, root @ root.T) == pytest.approx((draw @ draw, 3))


def test_missing_cells_spoil_no_score():
    count, random = 2000, np.random.default_rng(0)
    stamps, values = np.arange(count), random.normal(0, 0.01, (count, 5))
    values[:, 0] = values[::2, 3] = np.nan
    nis = np.nansum(values**2, axis=1) / 0.01**2
    cells = Residuals(stamps, values, np.full((count, 5), 0.01), nis, nis > 0, 5, of_cells=True)
    history = History(stamps, np.tile([0, 0, 0, 1.0], (count, 1)), np.zeros((count, 3)))
    history = History(**vars(history) | {"residuals": {"sun": cells}})
    found = score(history, Recording(stamps, {})).residuals["sun"]
    assert (found.rms, found.nis.mean) == pytest.approx((0.01, 5), rel=0.07)  # 1σ is under 2%
    assert (found.white, found.rejected_share) == (True, 0)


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


def test_only_what_is_declared_is_tuned():
    def keys(method="mekf", **sensors):
        settings = load_settings({"sensors": changed(**sensors), **IN_ORBIT})
        return {p.key.removeprefix("sensors.") for p in parameters_of(settings, method)}

    usual = keys()
    assert usual == keys(**NOISE | {"mag": {"bias_sigma": 0}})
    assert keys(mag={"bias_walk": 1e-9}) - usual == {"mag.bias_walk"}
    lasting = keys(mag={"bias_time_constant": 50}, gyro={"bias_time_constant": 50}) - usual
    assert lasting == {"mag.bias_time_constant", "mag.bias_sigma", "gyro.bias_time_constant"}
    of_earth = {"sun.albedo_sigma", "sun.albedo_time_constant"}
    assert keys(sun=CELLS) - usual == of_earth
    assert not keys("irp", sun=CELLS) & of_earth


@pytest.mark.parametrize("width", [3, 5])
def test_the_likelihood_of_cells_leaves_out_a_missing_one(width):
    random, residuals, expected = np.random.default_rng(0), [], 0
    for missing in range(width):
        root, present = (
            np.eye(width) + random.normal(0, 0.3, (width, width)),
            np.r_[:width] != missing,
        )
        value, covariance = root @ random.normal(size=width), root @ root.T
        block = covariance[present][:, present]
        nis = nees(value[present], block)
        expected -= stats.multivariate_normal(cov=block).logpdf(value[present])
        residuals.append(Residual(np.where(present, value, np.nan), covariance, None, nis, True))
    rows = Residual(*(np.array(part)[:, None, None] for part in zip(*residuals, strict=True)))
    assert likelihood._judge(rows, width, True).loss.item() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ({"bias_walk": 5e-8}, {"bias_walk": 2e-9, "consider": ["bias"]}),
        (
            {"bias_time_constant": 10, "bias_sigma": 5e-7},
            {"bias_time_constant": 300, "bias_sigma": 1e-7},
        ),
    ],
    ids=["walk", "gauss_markov"],
)
def test_tuning_finds_how_a_magnetometers_bias_moves(right, wrong, monkeypatch):
    monkeypatch.setattr(search, "_SCATTERED", 24)
    gyro = {"bias_walk": 0, "bias_sigma": 0}
    sensors = changed(NOISE, gyro=gyro, mag={"bias_sigma": 2e-6} | right, sun=None, star=STAR)
    recording = recording_of(fly(sensors, seconds=300, runs=1))
    summary = tune(load_settings({"sensors": changed(sensors, mag=wrong)}), recording).summary
    for key, value in (right | {"sigma": 1.5e-7}).items():
        entry = summary[f"sensors.mag.{key}"]
        assert entry["sigma_factor"] < 1.4
        assert abs(np.log(entry["tuned"] / value)) < 3.7 * np.log(entry["sigma_factor"])
