"""Files that came with the release, or that it wrote, still open and mean what they meant."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from release_support import STORED, command, error_deg, summary_of, write_uncalibrated_log

from attitude_estimation import Attitude, Estimator, Rate, Vector, load_settings

SCENARIOS = sorted(path.stem for path in (STORED / "scenarios").glob("*.yaml"))


@pytest.fixture(autouse=True)
def _own_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_shipped_scenario_flies(name):
    status = command(
        f"attitude-sim campaign scenarios/{name}.yaml --duration 4 --runs 1 --workers 1 --out out"
    )
    assert status in (0, 1)  # so short a run may miss a requirement
    released = yaml.safe_load(Path(f"scenarios/{name}.yaml").read_text("utf-8"))
    case = summary_of("out")["cases"][0]
    assert set(case["filters"]) >= set(released["filters"])
    assert set(case["requirements"]) == set(released["requirements"])


def test_the_shipped_names_remain(capsys):
    assert command("attitude-sim list") == 0
    listed = set(capsys.readouterr().out.replace(",", " ").split())
    assert {*SCENARIOS, "adam", "de_ruiter", "dinkel", "kassalias", "oshman"} <= listed


def test_the_sample_scenario():
    assert (
        command("attitude-sim campaign samples/scenario.yaml --runs 1 --workers 1 --out out") == 0
    )
    filters = summary_of("out")["cases"][0]["filters"]
    assert {"mekf", "check"} <= set(filters)
    assert np.degrees(filters["mekf"]["steady_rms"]) < 0.1


@pytest.mark.parametrize("name", ["mekf", "dynamic"])
def test_the_sample_settings(name):
    estimator = Estimator(load_settings("samples/settings.yaml"), name)
    estimate = estimator.add(Attitude(0, "star", [0, 0, 0.6, 0.8]))
    assert abs(estimate.attitude @ [0, 0, 0.6, 0.8]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("iss", {"star": [0, 0, 0, 1]}),
        ("ground_imu", {"accel": [0, 0, 9.8], "mag": [0, 2e-5, -4e-5]}),
    ],
)
def test_shipped_settings(name, readings):
    estimator = Estimator(f"logs/{name}.yaml")
    for stamp_ns in range(0, 2 * 10**9, 10**8):
        samples = [(Vector, Attitude)[len(v) == 4](stamp_ns, n, v) for n, v in readings.items()]
        estimate = estimator.add(Rate(stamp_ns, "gyro", [0, 0, 0]), *samples)
    assert abs(estimate.attitude[3]) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("name", ["logs/suchai3", "written/tuned", "written/proposed"])
def test_other_settings_open(name):
    shutil.copy("samples/elements.txt", "logs/sat000052191.txt")
    assert {"gyro", "mag"} <= set(Estimator(f"{name}.yaml").counts)


def test_a_log_and_settings_that_it_wrote():
    line = "attitude-estimate written/log.csv --config written/estimator.yaml --filters mekf"
    assert command(f"{line} --out out") == 0
    summary = summary_of("out")
    assert (summary["input"]["rows"], summary["input"]["dropped"]) == (121, {})
    used = {name: counts["used"] for name, counts in summary["filters"]["mekf"]["counts"].items()}
    assert used == {"gyro": 121, "mag": 121, "sun": 121, "star": 61}
    assert error_deg("out") < 0.02


def test_a_calibration_that_it_wrote():
    write_uncalibrated_log("log.csv")
    assert command("attitude-estimate log.csv --config written/calibrated.yaml --out out") == 0
    assert error_deg("out") < 0.1
