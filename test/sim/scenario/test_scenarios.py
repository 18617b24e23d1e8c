import json
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.commands.cli import main as attitude_estimate
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.offline.replay import replay
from attitude_estimation.support.shipped import shipped_files
from attitude_sim.commands.cli import main
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.loading import SCENARIOS, load_scenario

SHIPPED = shipped_files(SCENARIOS)


def run(out, *words):
    status = main(["run", *words, "--out", str(out)])
    return status, json.loads((out / "summary.json").read_text())


def attitudes_in(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1)[:, :5]


def test_nadir_pointing_settles_and_finds_the_bias(tmp_path):
    status, summary = run(tmp_path, "nadir_pointing", "--duration", "100")
    assert status == 0
    assert 45 < summary["requirements"]["pointing"]["settled"] < 55
    assert summary["requirements"]["bias"]["settled"] < 20
    written = {path.name for path in tmp_path.glob("[!.]*")}
    assert written >= {"report.html", "log.csv", "estimator.yaml", "mekf.csv", "euler_ekf.csv"}
    again = ["--config", str(tmp_path / "estimator.yaml"), "--out", str(tmp_path / "again")]
    assert attitude_estimate([str(tmp_path / "log.csv"), *again]) == 0
    flown, replayed = (
        attitudes_in(folder / "mekf.csv") for folder in (tmp_path, tmp_path / "again")
    )
    np.testing.assert_allclose(replayed, flown, atol=1e-10, rtol=0)


def test_raw_feedback_leaves_the_offset_that_balances_the_bias():
    raw = ["controller.feedback=raw"]
    log, _ = fly_once(
        load_scenario("nadir_pointing", duration=120, filters=["mekf"], assignments=raw)
    )
    errors = Rotation.from_quat(log["target"][-300:]).inv() * Rotation.from_quat(
        log["attitude"][-300:]
    )
    expected = -750 / 50 * np.array([0.1, -0.1, 0.15])
    np.testing.assert_allclose(errors.as_rotvec(degrees=True).mean(axis=0), expected, atol=0.06)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_runs_log_gives_its_estimates_again(name, tmp_path):
    scenario = load_scenario(name, duration=60 * load_scenario(name).step)
    log, histories = fly_once(scenario)
    write_log(tmp_path / "log.csv", log.recording(), scenario.settings.sensors)
    (tmp_path / "estimator.yaml").write_text(scenario.settings_document.as_yaml(), "utf-8")
    settings = load_settings(tmp_path / "estimator.yaml")
    recording = read_recording([tmp_path / "log.csv"], settings)
    for method, flown in histories.items():
        assert len(flown.attitude) > 20
        replayed = replay(settings, method, recording)
        np.testing.assert_allclose(replayed.attitude, flown.attitude, atol=1e-10, rtol=0)


def test_a_result_does_not_depend_on_the_other_filters():
    def flown(*names):
        return fly_once(load_scenario("nadir_pointing", duration=3, filters=names))[1]["mekf"]

    np.testing.assert_array_equal(flown("mekf").attitude, flown("ukf", "particle", "mekf").attitude)


def test_the_estimator_is_told_nothing_that_a_team_would_not_know():
    hidden = ["sensors.mag.misalignment_deg=[1,2,3]", "sensors.mag.bias=[1e-6,0,0]"]
    hidden += ["sensors.gyro.bias=[1,1,1]", "spacecraft.inertia=[1,1,1]", "start.rate=[1,1,1]"]
    told = (load_scenario("cubesat_mission", assignments=each) for each in ([], hidden))
    assert len({scenario.settings_document.as_yaml() for scenario in told}) == 1


def test_a_short_run_is_not_judged_and_a_missed_requirement_fails(tmp_path, capsys):
    early = "--set=requirements.pointing.after=5"
    status, summary = run(tmp_path, "nadir_pointing", "--duration=10", "--filters=mekf", early)
    assert (status, summary["requirements"]["bias"]["status"]) == (1, "not judged")
    assert "missed: pointing" in capsys.readouterr().out


def test_the_saved_scenario_repeats_a_dispersed_run(tmp_path):
    drawn = load_scenario("cubesat_mission", duration=20, seed=5, disperse=True)
    (tmp_path / "saved.yaml").write_text(drawn.document.as_yaml(), "utf-8")
    saved = load_scenario(str(tmp_path / "saved.yaml"))
    np.testing.assert_array_equal(fly_once(saved)[0]["attitude"], fly_once(drawn)[0]["attitude"])


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--set=durration=5", "durration: unknown key; did you mean 'duration'?"),
        ("--set=spacecraft.inertia=[1,1,5]", "spacecraft.inertia: no body has"),
        ("--set=sensors.gyro.noise_density=-1e-4", "noise_density: must be"),
        ("--set=sensors.gyro.kind=giro", "did you mean 'gyro'?"),
        ("--set=sensors.gyro.rate_hz=100", "sensors.gyro.rate_hz: is over the 10 Hz of `step`"),
        ("--set=sensors.horizon=null", "has no sensor that tells it the attitude"),
        ("--set=estimator.gaet=3", "estimator.gaet: unknown key; did you mean 'gate'?"),
        ("--set=estimator.sensors.gyro.bias_walk=-1", "estimator.sensors.gyro.bias_walk: must"),
        ("--set=filters.mekf.motion=rigid", "filters.mekf.motion: 'rigid' is not known"),
        ("--set=orbit=null", "needs to know the orbit"),
        ("--set=actuators=null", "controller.modes.nadir: needs a torque"),
        ("--set=controller.feedback=ukf", "controller.feedback: there is no running filter"),
        ("--set=controller.modes.nadir.target=partner", "add controller.partner"),
        ("--set=controller.modes.nadir.switch_to.safe={}", "switch_to.safe: no such mode"),
        ("--set=faults.a={kind: stuck, sensor: giro, start: 1}", "did you mean 'gyro'?"),
        ("--set=requirements.bias.filter=mkef", "did you mean 'mekf'?"),
        ("--set=requirements.bias.quantity=torque", "limit_deg: a torque is not in degrees"),
        ("--filters=mekf,triad", "triad needs two sensors of kind vector"),
        ("--set=step=1e300", "past the limit of 1e+30"),
        ("--set=format=2", "format 2 is from a newer release"),
        ("--set=duration", "write KEY=VALUE"),
        ("--duration=1e8", "the limit is 2,000,000"),
        ("--duration=nan", "--duration: duration: must be a positive number"),
        ("--seed=-1", "--seed: seed: must be a whole number"),
        ("--filters=mekf,ufk", "did you mean 'ukf'?"),
    ],
)
def test_bad_settings_are_refused_before_anything_starts(words, expected, tmp_path, capsys):
    assert main(["run", "nadir_pointing", words, "--out", str(tmp_path / "out")]) == 2
    assert expected in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_error_names_the_file_and_the_line(tmp_path, capsys):
    path = shutil.copy(SHIPPED["nadir_pointing"], tmp_path / "mine.yaml")
    lines = path.read_text("utf-8").replace("sigma_deg", "sigam_deg").splitlines()
    path.write_text("\n".join(lines), "utf-8")
    line = next(number for number, text in enumerate(lines, 1) if "sigam" in text)
    assert main(["run", str(path)]) == 2
    error = capsys.readouterr().err
    assert all(part in error for part in (str(path), f"{line}: sensors.horizon", "'sigma_deg'"))


def test_list_names_every_shipped_scenario(capsys):
    assert main(["list"]) == 0
    assert set(capsys.readouterr().out.split()) >= {*SHIPPED, "nadir_pointing"}
