"""A short form of each study. Expected values are closed forms, or another implementation's."""

import json

import numpy as np
import pytest

from attitude_estimation.reporting.page import Page
from attitude_sim.commands.cli import main
from attitude_sim.studies import adam, de_ruiter, dinkel
from attitude_sim.studies.bench import Bench, Experiment
from attitude_sim.studies.findings import PLAIN, Figure, Findings


class Summary:
    def __init__(self, out, *words, status=0):
        assert main(["study", *words, "--out", str(out), "--workers=1"]) == status
        assert sorted(path.name for path in out.glob("[!.]*")) == ["report.html", "summary.json"]
        assert not (out / ".batches").exists()
        self.page = (out / "report.html").read_text()
        self.facts = json.loads((out / "summary.json").read_text())
        self.figures = {figure["figure"]: figure for figure in self.facts["figures"]}
        self.conclusions = {each["claim"]: each["holds"] for each in self.facts["conclusions"]}

    def __getitem__(self, label):
        return self.figures[label]["ours"]


def test_adam(tmp_path):
    study = Summary(tmp_path, "adam", "--runs=4", "--duration=3")
    assert study["peak torque, ideal sensors"] == pytest.approx(50 * np.radians(5), rel=0.06)
    assert study["peak torque, raw sensors"] == pytest.approx(6.34, rel=0.06)
    zero, wide = (study[f"mean angle error, {s}, step 0.1 s"] for s in (adam.ZERO, adam.WIDE))
    assert zero > 5 * wide
    assert study.figures["settling to 0.1°, ideal sensors"]["theory"] == pytest.approx(
        48.8, rel=0.05
    )
    assert set(study.conclusions.values()) == {None}
    assert study.page.count("<figure>") == 6


def test_adams_loop_settles_and_raw_sensors_leave_their_offset(tmp_path):
    experiments = {loop: adam._experiment(loop, {}) for loop in (adam.HIS, adam.RAW)}
    loops = Bench(tmp_path, duration=150, assignments=["step=0.25"]).fly(experiments, runs=4)
    assert np.median(loops[adam.HIS].settled(adam.EKF, "settling")) == pytest.approx(48.6, rel=0.1)
    offsets = np.degrees(loops[adam.RAW].axes(adam.EKF, "steady").mean(axis=1))
    assert offsets == pytest.approx(np.array([0.1, 0.1, 0.15]) * 750 / 50, rel=0.05)


def test_de_ruiter(tmp_path):
    study = Summary(tmp_path, "de_ruiter", "--runs=2", "--duration=30")
    assert study["EKF with a gyro, rate"] == pytest.approx(1.7e-4, rel=0.1)
    assert study["NPF with a gyro, rate"] == pytest.approx(2.8e-4, rel=0.1)
    assert study["EKF without a gyro, rate"] == pytest.approx(5.1e-4, rel=0.35)
    assert study["MEKF with torque with a gyro, rate"] < study["EKF with a gyro, rate"] / 2
    assert study["NPF with a gyro, left of initial error 6"] > 5
    assert study["EKF with a gyro, left of initial error 6"] < 0.01
    assert study["EKF without a gyro, sensor error 1"] > 1
    ours, papers = (
        study[f"EKF with a gyro{q}, inertia error -6"] for q in ("", " and the paper's Q")
    )
    assert papers > ours
    assert len(study.facts["curves"]["disturbed_orbit/inertia/npf"]["rate_deg"]) == 13


def test_de_ruiters_filter_is_mistaken_and_his_truth_is_not(tmp_path):
    case = Bench(tmp_path).case(de_ruiter._papers(de_ruiter.GYRO, "inertia", 5))
    believed = case.settings.spacecraft.inertia
    assert np.linalg.eigvalsh(believed) == pytest.approx([2.2, 11, 13.2])
    assert believed[0, 1] != 0
    assert case.spacecraft.inertia == pytest.approx(np.diag([10, 12, 2]))
    assert (case.settings.gate, case.settings.recovery) == (None, False)


def test_dinkel(tmp_path):
    study = Summary(tmp_path, "dinkel", "--runs=40", "--duration=0.5")
    for trial in (1, 2):
        for name in ("EKF", "MEKF", "UKF"):
            assert study[f"trial {trial}, {name}, rate"] == pytest.approx(0.306, rel=0.1)
            assert study[f"trial {trial}, {name}, quaternion"] == pytest.approx(0.0053, rel=0.1)
            assert study[f"trial {trial}, {name}, NEES"] == pytest.approx(6, rel=0.1)
    assert study["raw measurement, rate"] == pytest.approx(np.degrees(0.01 * 3**0.5), rel=0.1)
    assert sum(study[f"principal moment {n}"] for n in "123") == pytest.approx(697.7162)
    assert np.linalg.det(study.facts["curves"]["principal_axes"]) == pytest.approx(1)


def test_dinkels_bound_is_that_of_a_random_walk_at_a_short_step():
    process, sensor = np.array([4e-6, 1e-6]), np.array([4e-4, 1e-4])
    variance = (np.sqrt(process**2 + 4 * process * sensor) - process) / 2
    assert dinkel.riccati_bound(1e-3) == pytest.approx(np.sqrt(3 * variance), rel=1e-4)


def test_kassalias(tmp_path):
    study = Summary(tmp_path, "kassalias", "--runs=3", "--duration=3")
    for noise in ("Gaussian", "chi-square"):
        best = study[f"{noise}, MSE, grid"]
        assert study[f"{noise}, MSE, 2000 particles"] == pytest.approx(best, rel=0.1)
    assert study["roll RMS, measurement"] == pytest.approx(10, rel=0.1)
    assert study["roll RMS, 2000 particles"] == pytest.approx(study["roll RMS, Kalman"], rel=0.1)
    assert study.facts["curves"]["successes/staged particles"]["B"] == 3
    assert study["case B, staged particles"] < 1


def test_oshman(tmp_path):
    words = "--runs=16", "--duration=100", "--filters=irp,irp_curvature,triad", "--set=step=0.1"
    study = Summary(tmp_path, "oshman", *words)
    assert study["time to 30″, IRP"] == pytest.approx(10.1, rel=0.2)
    assert study["time to 30″, IRP with |residual|⁴ in R"] < 0.7
    for axis, angle, rate in zip("₁₂₃", (2.89, 2.96, 3.00), (3.05, 4.68, 3.27), strict=True):
        assert study[f"IRP, φ{axis}"] == pytest.approx(angle, rel=0.1)
        assert study[f"IRP, ω{axis}"] == pytest.approx(rate, rel=0.15)
        assert study.figures[f"IRP, ω{axis}"]["theory"] == pytest.approx(rate, rel=0.02)
        assert study[f"SAMPEX, ω{axis}"] == pytest.approx(129, rel=0.25)
    assert not any("SVD" in text for text in (*study.figures, *study.conclusions))


@pytest.mark.parametrize(
    ("published", "keys", "objection"),
    [
        (1.05, {}, None),
        (1.3, {}, None),
        (1.3, {"published_runs": 100}, "it is 1.30 times ours"),
        (3, {}, "it is 3.0 times ours"),
        (0.7, {"bound": 1}, "it is under the bound, and 20 of 100 seeds reach it"),
        (0.98, {"bound": 1}, None),
    ],
)
def test_a_published_figure_is_judged_by_the_scatter_and_the_bound(published, keys, objection):
    figure = Figure("x", PLAIN, np.linspace(0.5, 1.5, 100), published, **keys)
    assert figure.objection == objection


@pytest.mark.parametrize(("duration", "verdict"), [(None, False), (10, False), (9, None)])
def test_a_run_that_is_too_short_judges_nothing(tmp_path, duration, verdict):
    bench = Bench(tmp_path, duration=duration)
    bench.case(Experiment("tumbling", ["mekf"], enough=10))
    findings = Findings(Page("x"), bench)
    findings.conclusion("a claim", False, "{}", 1.0)
    findings.table(findings.page.section("x"), "", [Figure("x", PLAIN, np.ones(3), 2)])
    assert findings.conclusions[0]["holds"] is findings.figures[0]["holds"] is verdict


def test_a_setting_reaches_every_experiment_that_has_its_sensor(tmp_path):
    given = ["sensors.gyro.noise_density=1e-3", "sensors.sun.sigma=0.5"]
    bench = Bench(tmp_path, assignments=given, sensors=de_ruiter.STUDY.sensors, seed=7)
    gyro, gyroless = (bench.case(de_ruiter._papers(s, "noise", 10)) for s in de_ruiter.SUITES)
    assert gyro.sensors["gyro"].noise_density == pytest.approx(1e-3)
    assert (list(gyroless.sensors), gyroless.seed) == (["mag", "sun"], 7)
    assert gyroless.sensors["sun"].sigma == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["dinkel", "--filters=mefk"], "has no filter 'mefk'; did you mean"),
        (["kassalias", "--duration=-1"], "duration"),
        (["kassalias", "--duration=nan"], "duration"),
        (["kassalias", "--seed=-1"], "seed"),
        (["kassalias", "--runs=100000"], "the limit is"),
        (["adam", "--set=sensors.gyro.nois=1"], "unknown key"),
        (["de_ruiter", "--set=sensors.giro.bias=[0,0,0]"], "sensors.giro"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(tmp_path, capsys, words, message):
    assert main(["study", *words, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
