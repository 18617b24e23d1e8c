"""`estimate_log` gives the command's numbers from any form of log, and names what is wrong."""

import copy
import csv
import io
import json
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, estimate_log
from attitude_estimation.commands.cli import main
from attitude_estimation.offline import replay as replay_module
from attitude_estimation.support.progress import no_progress, progress

ROWS = 60
MARCH_2 = 1_772_438_400
SENSORS = {
    "gyro": {"kind": "gyro", "noise_density": 1e-4},
    "mag": {"kind": "vector", "sigma": 1e-7},
    "sun": {"kind": "vector", "sigma": 0.01, "reference": [1, 0, 0]},
}
SETTINGS = {"sensors": SENSORS}


def with_keys(**keys):
    return {"sensors": {name: sensor | keys.get(name, {}) for name, sensor in SENSORS.items()}}


def spinning():
    random, time = np.random.default_rng(0), np.arange(ROWS) / 10
    rate, field = np.array([0.01, 0.02, -0.03]), np.tile([0, 2e-5, 2e-5], (ROWS, 1))
    to_body = Rotation.from_rotvec(np.outer(time, rate)).inv()
    log = {
        "time": time,
        "gyro": rate + random.normal(0, 3e-4, (ROWS, 3)),
        "mag": to_body.apply(field) + random.normal(0, 1e-7, (ROWS, 3)),
        "mag_ref": field,
        "sun": to_body.apply([1, 0, 0]) + random.normal(0, 0.01, (ROWS, 3)),
    }
    log["sun"][1::2] = np.nan
    return log


LOG = spinning()


def as_columns(log):
    columns = {}
    for key, array in log.items():
        if array.ndim == 1:
            columns[key] = array
        else:
            ends = {3: "xyz", 4: ["qx", "qy", "qz", "qw"], 6: "123456"}[array.shape[1]]
            columns |= {f"{key}_{end}": column for end, column in zip(ends, array.T, strict=True)}
    return columns


def saved(log, path):
    columns = as_columns(log)
    rows = zip(*(map(str, column) for column in columns.values()), strict=True)
    path.write_text("\n".join(map(",".join, [columns, *rows])).replace("nan", ""))
    return path


def assert_same(result, expected, names=("time_ns", "attitude", "rate", "attitude_sigma")):
    assert len(result.time) > ROWS / 2
    for name in names:
        np.testing.assert_array_equal(result[name], expected[name], name)


def untidy():
    """Out of order, with repeated rows, a clash, broken samples and a row without a time."""
    log = {key: array[np.r_[ROWS - 1 : -1 : -1, 5, 6, 7, 8]] for key, array in LOG.items()}
    log["gyro"][-1] += 1e-3
    log["time"][-2] = log["mag"][3, 1] = log["mag_ref"][9] = np.nan
    log["gyro"][12, 0] = np.inf
    return log


def with_truth_and_inputs():
    log = {key: array.copy() for key, array in LOG.items()}
    log["gyro"][20] = log["sun"][20] = np.nan  # which leaves that row to the truth
    log["temperature"] = np.where(np.arange(ROWS) % 7, np.nan, 20 + log["time"])
    log["dipole"] = np.where(np.arange(ROWS)[:, None] % 7, np.nan, [0.1, 0, 0])
    return log | as_columns({"true": np.tile([0.0, 0, 0, 1], (ROWS, 1))})


def with_photodiodes():
    normals = np.vstack([np.eye(3), -np.eye(3)])
    cells = np.tile([0.8, 0, 0, 0, 0.6, 0], (ROWS, 1))
    cells[::5, 2] = np.nan
    settings = {
        "epoch": "2026-03-02T08:00:00Z",
        "orbit": {"altitude": 500e3, "inclination_deg": 97.4},
        "sensors": {
            "gyro": SENSORS["gyro"],
            "cells": {"kind": "coarse_sun", "normals": normals.tolist(), "sigma": 0.01},
            "star": {"kind": "attitude", "sigma": 0.1, "quaternion_order": "wxyz"},
        },
    }
    star = np.tile([1.0, 0, 0, 0], (ROWS, 1))
    return {"time": LOG["time"], "gyro": LOG["gyro"], "cells": cells, "star": star}, settings


COUPLED = {"time_offset": 0.03, "coupling_sigma": {"temperature": 1e-9, "dipole": 1e-8}}
CASES = {
    "smoothed": (LOG, SETTINGS, {"smooth": True}),
    "another filter": (LOG, SETTINGS, {"filter_name": "ukf"}),
    "untidy": (untidy(), SETTINGS, {}),
    "offset and inputs": (with_truth_and_inputs(), with_keys(mag=COUPLED), {}),
    "photodiodes": (*with_photodiodes(), {}),
    "Unix time, units and axes": (
        LOG | {"time": MARCH_2 + LOG["time"], "gyro": np.degrees(LOG["gyro"])[:, ::-1]},
        with_keys(gyro={"unit": "deg/s", "axes": [*"zyx"]}) | {"epoch": "2026-03-01T00:00:00Z"},
        {},
    ),
}


@pytest.mark.parametrize(("log", "settings", "options"), CASES.values(), ids=CASES)
def test_it_equals_the_commands_table(log, settings, options, tmp_path, monkeypatch):
    monkeypatch.setattr("attitude_estimation.reporting.figures.draw_states", lambda *_: None)
    (config := tmp_path / "settings.yaml").write_text(json.dumps(settings))
    path, name = saved(log, tmp_path / "log.csv"), options.get("filter_name", "mekf")
    words = ["--config", config, "--out", tmp_path / "out", "--filters", name]
    main([str(path), *map(str, words), *["--smooth"] * ("smooth" in options)])
    table = np.genfromtxt(tmp_path / "out" / f"{name}.csv", delimiter=",", skip_header=1)
    assert len(table) > ROWS / 2
    for form, described in ((log, settings), (as_columns(log), settings), (path, config)):
        result = estimate_log(form, described, **options)
        parts = [result.time, result.attitude, result.rate, result.attitude_sigma, result.bias]
        np.testing.assert_array_equal(np.column_stack(parts), table)
    if result.errors:
        with (tmp_path / "out" / "mekf.errors.csv").open() as file:
            times = [float(row["time"]) for row in csv.DictReader(file)]
        assert all(error.time.tolist() == times for error in result.errors.values())


@pytest.fixture(scope="module")
def usual():
    return estimate_log(LOG, SETTINGS)


def test_the_result_is_near_the_truth_and_reads_as_a_dict(usual):
    truth = Rotation.from_rotvec(np.outer(usual.time, [0.01, 0.02, -0.03]))
    errors = (Rotation.from_quat(usual["attitude"]).inv() * truth).as_rotvec()
    assert (np.abs(errors) < 4 * usual.attitude_sigma).all()
    assert (usual.counts["sun"].used, usual.messages) == (ROWS / 2, [])
    assert_same(pickle.loads(pickle.dumps(usual)), dict(usual))
    with pytest.raises(KeyError, match="did you mean 'attitude'"):
        usual["atitude"]


def read_only(array):
    return np.broadcast_to(array, array.shape)


def masked(array):
    return np.ma.array(np.nan_to_num(array, nan=7), mask=np.isnan(array))


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


def with_nones(array):
    return np.where(np.isnan(array), None, array).tolist()


@pytest.mark.parametrize("form", [np.asfortranarray, read_only, masked, swapped, with_nones])
def test_any_form_of_array_serves(form, usual):
    assert_same(estimate_log({key: form(a) for key, a in LOG.items()}, SETTINGS), usual)


def test_narrow_numbers_are_widened():
    counts = np.rint(LOG["mag"] * 1e9).astype(np.int16)
    narrow = LOG | {"time": np.arange(ROWS, dtype="u1"), "gyro": LOG["gyro"].astype("f4")}
    narrow["mag"], settings = counts, with_keys(mag={"unit": "nT"})
    wide = {key: array.astype(float) for key, array in narrow.items()}
    assert_same(estimate_log(narrow, settings), estimate_log(wide, settings))


@pytest.mark.parametrize("log", [LOG, untidy()], ids=["tidy", "untidy"])
def test_the_callers_arrays_stay_as_they_are_and_apart_from_the_result(log):
    before = copy.deepcopy(log)
    result = estimate_log(log, with_keys(gyro={"bias": [1e-3, 0, 0]}, mag={"unit": "G"}), True)
    np.testing.assert_equal(log, before)
    for array in (value for value in result.values() if isinstance(value, np.ndarray)):
        assert not any(np.shares_memory(array, given) for given in log.values())


DATES = np.datetime64("2026-03-02T08:00") + np.arange(ROWS) * np.timedelta64(100, "ms")


@pytest.mark.parametrize(
    ("times", "start"),
    [
        ({"time": DATES}, MARCH_2),
        ({"time": DATES.tolist()}, MARCH_2),
        ({"utc": DATES.astype(str)}, MARCH_2),
        ({"time": DATES - DATES[0]}, 0),
        ({"time_ms": DATES.astype(int)}, MARCH_2),
        ({"time_ms": DATES.astype(float)}, MARCH_2),
        ({"time_ns": DATES.astype(int) * 10**6}, MARCH_2),
        ({"time": MARCH_2 + LOG["time"]}, MARCH_2),
    ],
)
def test_any_form_of_time_is_exact(times, start, usual):
    result = estimate_log(times | {key: LOG[key] for key in list(LOG)[1:]}, SETTINGS)
    assert_same(result, usual, ["attitude"])
    assert result.time_ns.tolist() == (start * 10**9 + usual.time_ns).tolist()
    assert result.time.tolist() == [stamp / 10**9 for stamp in result.time_ns.tolist()]


def test_a_masked_date_is_no_time():
    dates = np.ma.array(DATES.astype("M8[ns]"), mask=np.arange(ROWS) == 9)
    result = estimate_log(LOG | {"time": dates}, SETTINGS)
    assert result.messages == ["dropped 1 (no readable time), the first at log:9"]


@pytest.mark.parametrize("start", [2e6, -3e8, MARCH_2])
def test_a_large_time_is_read_as_it_prints(start):
    time = start + LOG["time"] + np.random.default_rng(1).uniform(0, 0.01, ROWS)
    printed = [round(Decimal(repr(each)) * 10**9) for each in time.tolist()]
    result = estimate_log(LOG | {"time": time}, SETTINGS)
    assert result.time_ns.tolist() == printed[-len(result.time) :]


def test_a_dataframe_is_read_as_its_file_would_be(usual):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(as_columns(LOG)).assign(note="text", other=1j, sun=True)
    assert_same(estimate_log(frame, SETTINGS), usual)
    assert_same(estimate_log(frame.set_index("time"), SETTINGS), usual)
    assert_same(estimate_log(frame.astype({"sun_x": "Float64", "sun_y": object}), SETTINGS), usual)
    local = pandas.DatetimeIndex(DATES, tz="UTC").tz_convert("+02:00")
    result = estimate_log(frame.drop(columns="time").set_index(local), SETTINGS)
    assert (result.time_ns == MARCH_2 * 10**9 + usual.time_ns).all()
    for axis in "xyz":
        frame[f"Gyro {axis} [deg/s]"] = np.degrees(frame.pop(f"gyro_{axis}"))
    np.testing.assert_allclose(estimate_log(frame, SETTINGS).attitude, usual.attitude, atol=1e-12)


def test_sensors_may_come_apart_each_with_its_own_times(usual, tmp_path):
    sun = {"time": LOG["time"][::2], "sun": LOG["sun"][::2]}
    rest = {key: array for key, array in LOG.items() if key != "sun"}
    assert_same(estimate_log([rest, sun], SETTINGS), usual)
    assert_same(estimate_log((str(saved(rest, tmp_path / "rest.csv")), sun), SETTINGS), usual)


def test_keys_by_sensor_need_none_of_a_files_layout_and_the_truth_is_ignored(usual):
    layout = {"columns": [*"XYZ"], "time_column": "Clock"}
    settings = with_keys(
        gyro=layout | {"file": "a.csv"},
        mag=layout | {"file": "b.csv", "reference_columns": [*"UVW"]},
    )
    truth = {"true_attitude": np.zeros((ROWS, 4)), "true_qx": np.zeros(3)}
    assert_same(estimate_log(LOG | truth, settings), usual)


def without(key):
    return {name: array for name, array in LOG.items() if name != key}


BAD = {
    r"log\['gyro'\]: has the shape \(3, 60\).*\(N, 3\); transpose": LOG | {"gyro": LOG["gyro"].T},
    r"'mag_ref'\]: has the shape \(3,\)": LOG | {"mag_ref": [0, 1, 1]},
    r"'sun'\]: has the shape \(60, 4\)": LOG | {"sun": np.ones((ROWS, 4))},
    r"'time'\]: has the shape \(60, 1\)": LOG | {"time": LOG["time"][:, None]},
    r"'gyro_x'\]: has the shape \(60, 1\)": as_columns(LOG) | {"gyro_x": LOG["gyro"][:, :1]},
    r"'time'\]: is 0.1; give an array": LOG | {"time": 0.1},
    r"'sun'\]: is no array with rows of one length": LOG | {"sun": [[1, 0, 0], None]},
    r"'mag'\]: has 59 rows, but 'time' has 60": LOG | {"mag": LOG["mag"][1:]},
    r"'gyros'\].*did you mean 'gyro'": without("gyro") | {"gyros": LOG["gyro"]},
    r"'mag_reff'\].*did you mean 'mag_ref'": LOG | {"mag_reff": LOG["mag_ref"]},
    r"'times'\].*did you mean 'time'": without("time") | {"times": LOG["time"]},
    r"'gyro'\]: holds complex128": LOG | {"gyro": LOG["gyro"] + 0j},
    r"'gyro'\]: holds str": LOG | {"gyro": np.full((ROWS, 3), "a")},
    r"'time'\]: holds bool": LOG | {"time": LOG["time"] > 1},
    "column 'gyro_x': 'a' is no number": as_columns(LOG) | {"gyro_x": ["a"] * ROWS},
    r"no 'sun'; add it as an array of the shape \(60, 3\), or remove sensors.sun": without("sun"),
    "no 'mag_ref'.*or set sensors.mag.reference": without("mag_ref"),
    "no column 'mag_ref_x'": as_columns(without("mag_ref")),
    "no 'time'": without("time"),
    "no readable time": LOG | {"time": np.full(ROWS, np.nan)},
    "`time_unit`, perhaps to ns": LOG | {"time": DATES.astype(int) * 10**6},
    "share their time": LOG | {"time": np.zeros(ROWS)},
    "no usable sample": {key: a if key == "time" else a * np.nan for key, a in LOG.items()},
    "log: is empty": {key: [] for key in LOG},
    "is empty; give 'time'": {},
    "log must be a path": np.zeros((ROWS, 13)),
    "a list of these": [],
    "nowhere.csv: cannot be read": "nowhere.csv",
}


@pytest.mark.parametrize("message", BAD)
def test_a_bad_log_is_refused_by_name(message):
    with pytest.raises(InputError, match=message):
        estimate_log(BAD[message], SETTINGS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"settings": None}, "settings must be"),
        ({"settings": with_keys(mag=COUPLED)}, "no 'temperature'"),
        ({"filter_name": "mekff"}, "did you mean 'mekf'"),
        ({"filter_name": ["mekf"]}, "one filter's name"),
        ({"smooth": "ukf"}, "True or False"),
        ({"smooth": True, "filter_name": "triad"}, "use mekf"),
    ],
)
def test_a_bad_argument_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        estimate_log(LOG, **{"settings": SETTINGS} | arguments)


def test_it_says_what_it_dropped_but_prints_nothing_and_imports_nothing_heavy():
    program = """
import sys
from attitude_estimation.offline import replay as replay_module
from attitude_estimation import estimate_log
log = {"time": [0, 1, 1], "star": [[0, 0, 0, 1]] * 3}
result = estimate_log(log, {"sensors": {"star": {"kind": "attitude", "sigma": 1e-4}}})
assert result.messages == ["dropped 1 (repeated row), the first at log:2"], result.messages
assert not {"scipy", "matplotlib", "pandas"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_no_bar_shows_even_on_a_terminal(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    with no_progress():
        assert progress([], "quiet").disable
    assert not progress([], "usual").disable


def test_a_latency_of_many_rows_is_named_as_slow(monkeypatch):
    monkeypatch.setattr(replay_module, "_MANY_STEPS", 0)
    log = {"time": np.arange(400) / 100, "star": np.tile([0.0, 0, 0, 1], (400, 1))}
    sensors = {"star": {"kind": "attitude", "sigma": 1e-4, "latency": 0.2}}
    (message,) = estimate_log(log, {"sensors": sensors}).messages
    assert "sensors.star.latency makes the filter repeat each row about 19 times" in message
    assert not estimate_log(log, {"sensors": sensors}, smooth=True).messages
