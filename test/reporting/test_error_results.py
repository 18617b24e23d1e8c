"""Sensors' own errors in the history and the output folder."""

import json

import numpy as np
import pytest
from flights import recorded, saved
from imperfect import changed, fly
from imperfect_recordings import STAR, recording_of

from attitude_estimation import Estimator, load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.estimator.history import History, Residuals
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.replay import replay
from attitude_estimation.reporting import figures
from attitude_estimation.reporting.consistency import nees_and_rank
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import score
from attitude_estimation.reporting.writing import write_results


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
