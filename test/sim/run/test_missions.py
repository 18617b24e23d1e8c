"""Short forms of the missions. Their full campaigns are in docs/performance.md."""

import json

import numpy as np
import pytest

from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.running import fly_cases
from attitude_sim.commands.cli import main
from attitude_sim.scenario.loading import load_scenario


def test_the_cubesat_detumbles_reaches_nadir_and_outlives_its_gyro(tmp_path):
    changes = [
        "start.rate_deg=[1, -1, 1]",
        "orbit.true_anomaly_deg=-90",
        "requirements.pointing.after=1100",
        "faults.sticks={kind: stuck, sensor: gyro, start: 1200}",
    ]
    scenario = load_scenario("cubesat_mission", duration=1500, assignments=changes)
    (outcome,) = fly_cases([scenario], 8, Engine(1), tmp_path)
    assert (outcome.first_times("mode")["nadir"] < 1100).all()
    assert (outcome.values("pointing") < np.radians(5)).all()
    assert (outcome.values("knowledge_in_sunlight") < np.radians(1)).all()
    warnings = outcome.first_times("warning/mekf")
    assert (warnings["'gyro' is stuck"] < 1215).all()
    assert np.nanmin(list(warnings.values())) >= 1200


def test_the_links_report_marks_faults_and_says_how_long_an_outage_it_survives(tmp_path):
    changes = ["faults.reboot.start=200", "sensors.gyro.bias_walk=0", "sensors.gyro.bias_sigma=0"]
    changes.append(
        "faults.wild={kind: wild_values, sensor: star, start: 150, duration: 9, share: 1}"
    )
    words = ["run", "optical_link", "--duration=330", "--set=estimator.recovery=false"]
    assert main([*words, *(f"--set={change}" for change in changes), f"--out={tmp_path}"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["requirements"]["link"]["status"] == "met"
    assert 150 <= summary["faults"]["wild"]["noticed"] <= 155
    assert summary["faults"]["wild"]["cleared"] > summary["faults"]["wild"]["noticed"]
    assert "fault wild is detected" in (tmp_path / "report.html").read_text("utf-8")
    # With a known bias, only the angle random walk of 2e-4°/√s is left, on two axes.
    assert summary["survivable_outage"] == pytest.approx((0.065 / 3 / 2e-4) ** 2 / 2, rel=0.01)


def met(tmp_path, *words):
    status = main(["run", *words, f"--out={tmp_path}"])
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert status == 0, summary["requirements"]
    return summary


def test_the_imager_holds_its_place_on_three_wheels(tmp_path):
    early = ["--set=orbit.true_anomaly_deg=100", "--set=epoch=2026-06-21T09:54:30Z"]
    summary = met(
        tmp_path, "earth_imager", "--duration=1100", "--set=faults.wheel.start=50", *early
    )
    assert [entry["mode"] for entry in summary["modes"]] == ["charge", "rome", "charge"]
    assert summary["requirements"]["rome"]["status"] == "met"


@pytest.mark.slow
def test_the_1u_calibrates_itself_and_points_by_its_torquers(tmp_path):
    (outcome,) = fly_cases([load_scenario("cubesat_1u", seed=2)], 10, Engine(1), tmp_path)
    for name, limit_deg in (("knowledge_in_sunlight", 1), ("knowledge_in_eclipse", 2)):
        assert (outcome.values(name) < np.radians(limit_deg)).all()
    assert np.median(outcome.values("pointing_rms")) < np.radians(5)
