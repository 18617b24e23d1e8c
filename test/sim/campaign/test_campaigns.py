import dataclasses
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from sim_support import scenario_with

from attitude_estimation.reporting.scoring import score
from attitude_sim.campaign import figures
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.running import fly_cases
from attitude_sim.campaign.statistics import filter_figures, filter_runs, share_interval
from attitude_sim.commands.cli import main
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import read_scenario

SHORT = ["cubesat_mission", "--duration=20", "--runs=6", "--set=requirements.detumbled.after=0"]
GYRO = {"kind": "gyro", "noise_density": 1e-4, "bias_walk": 1e-5, "bias_sigma": 1e-3}


def campaign(out, *words):
    status = main(["campaign", *words, "--out", str(out)])
    return status, json.loads((out / "summary.json").read_text())


def per_run(out):
    return np.genfromtxt(out / "runs.csv", delimiter=",", skip_header=1)


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    """They take most of a short campaign's time, and `baseline` draws them."""
    for name in ("draw_requirements", "draw_filters"):
        monkeypatch.setattr(figures, name, lambda *_: None)


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    out = tmp_path_factory.mktemp("baseline")
    return out, *campaign(out, *SHORT, "--workers=1")


def test_a_missed_requirement_fails_the_campaign(baseline):
    _, status, summary = baseline
    requirements = summary["cases"][0]["requirements"]
    assert (status, requirements["detumbled"]["met"]) == (1, 0)
    assert requirements["pointing"]["status"] == "not judged"


@pytest.mark.parametrize("engine", ["--workers=1 --batch-size=1", "--workers=2 --batch-size=4"])
def test_results_do_not_depend_on_batches_or_workers(baseline, engine, tmp_path):
    campaign(tmp_path, *SHORT, *engine.split())
    np.testing.assert_allclose(per_run(tmp_path), per_run(baseline[0]), rtol=1e-6)


def test_a_batch_so_large_that_numpy_flies_it_gives_the_same(tmp_path):
    scenario = scenario_with(sensors={"gyro": GYRO}, duration=3)
    whole, parts = (
        fly_cases([scenario], 300, Engine(1, batch_size=size), tmp_path / str(size))[0]
        for size in (300, 150)
    )
    assert whole.arrays.keys() == parts.arrays.keys()
    for key, values in whole.arrays.items():
        np.testing.assert_allclose(values, parts.arrays[key], rtol=1e-4, err_msg=key)


def test_a_dask_cluster_gives_the_same(baseline, tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, **loopback, **quiet
    ) as cluster:
        campaign(tmp_path, *SHORT, "--scheduler", cluster.scheduler_address)
    np.testing.assert_allclose(per_run(tmp_path), per_run(baseline[0]), rtol=1e-6)


def test_the_listed_command_repeats_the_worst_run(baseline, tmp_path):
    case = baseline[2]["cases"][0]
    main([*shlex.split(case["worst_runs"][0]["run"])[1:], "--out", str(tmp_path)])
    alone = json.loads((tmp_path / "summary.json").read_text())
    (row,) = (row for row in per_run(baseline[0]) if row[0] == alone["seed"])
    assert alone["requirements"]["detumbled"]["value"] == pytest.approx(row[1], rel=1e-9)


def workers_of(process):
    tasks = Path(f"/proc/{process.pid}/task").glob("*/children")
    children = [int(pid) for task in tasks for pid in task.read_text().split()]
    return [pid for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()]


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")
@pytest.mark.parametrize("victim", ["parent", "worker"])
def test_an_interrupted_campaign_carries_on(victim, tmp_path, caplog):
    words = ["nadir_pointing", "--duration=10", "--runs=40", "--filters=mekf"]
    command = [Path(sys.executable).with_name("attitude-sim"), "campaign", *words]
    out, slowly = tmp_path / "out", ["--workers=2", "--batch-size=1"]
    with subprocess.Popen([*command, *slowly, "--out", out], stderr=subprocess.PIPE) as process:
        while not list(out.glob(".batches/*/*.npz")) and process.poll() is None:
            time.sleep(0.02)
        workers = workers_of(process)
        os.kill(*((process.pid, signal.SIGTERM) if victim == "parent" else (workers[0], 9)))
        error = process.communicate(timeout=60)[1].decode()
    assert process.returncode == (130 if victim == "parent" else 1)
    assert "Traceback" not in error
    assert not any(Path(f"/proc/{pid}").exists() for pid in workers)
    assert not (out / "summary.json").exists()
    campaign(out, *words, "--workers=1")
    assert "resuming from" in caplog.text
    campaign(tmp_path / "whole", *words, "--workers=1")
    np.testing.assert_allclose(per_run(out), per_run(tmp_path / "whole"), rtol=1e-6)
    assert not (out / ".batches").exists()


def test_a_sweep_flies_the_same_seeds_at_each_value(tmp_path):
    sweeps = ["--sweep=sensors.horizon.sigma_deg=0.1:0.4:2", "--sweep=step=0.1:0.2:2"]
    words = ["nadir_pointing", "--duration=1", "--runs=40", "--filters=wahba", "--workers=1"]
    cases = campaign(tmp_path, *words, *sweeps)[1]["cases"]
    assert [list(case["sweep"].values()) for case in cases[1:3]] == [[0.1, 0.2], [0.4, 0.1]]
    errors = [case["filters"]["wahba"]["steady_rms"] for case in cases]
    assert errors[0] == pytest.approx(np.radians(0.1) * np.sqrt(3), rel=0.09)
    assert errors[2] == pytest.approx(4 * errors[0], rel=1e-2)


def test_the_time_to_converge_is_that_of_the_run_alone(tmp_path):
    star = {"kind": "star_tracker", "sigma": 1e-2}
    scenario = scenario_with(sensors={"gyro": GYRO, "star": star}, duration=100)
    (outcome,) = fly_cases([scenario], 3, Engine(1), tmp_path)
    flights = (fly_once(dataclasses.replace(scenario, seed=seed)) for seed in outcome.seeds)
    alone = [score(found["mekf"], log.recording()).converged_after for log, found in flights]
    assert max(alone) > 0
    assert filter_runs(outcome, "mekf").converged_after == pytest.approx(alone)


def test_a_large_error_is_not_called_consistent(tmp_path):
    scenario = scenario_with(sensors={"star": {"kind": "star_tracker", "sigma": 0.1}}, duration=1)
    (tmp_path / "in.yaml").write_text(scenario.document.as_yaml())
    words = [str(tmp_path / "in.yaml"), "--runs=40", "--workers=1", "--filters=wahba"]
    (verdict,) = campaign(tmp_path / "out", *words)[1]["verdicts"]
    assert verdict["status"] == "warning"
    assert "uninformative" in verdict["detail"]


def test_a_diverging_run_spoils_no_other(tmp_path):
    sound = scenario_with(sensors={"gyro": GYRO})
    wild = scenario_with(sensors={"gyro": GYRO}, start={"rate": [1e20, 1e20, 0]})
    (alone,) = fly_cases([sound], 3, Engine(1), tmp_path)
    beside, broken = fly_cases([sound, wild], 3, Engine(1), tmp_path)
    assert filter_runs(broken, "mekf").diverged.all()
    np.testing.assert_allclose(
        beside.series("mekf", "nees"), alone.series("mekf", "nees"), rtol=1e-5
    )


def test_the_error_meets_the_riccati_bound(tmp_path):
    scenario = scenario_with(sensors={"gyro": GYRO | {"bias_walk": 0, "bias_sigma": 0}}, start=None)
    found = filter_figures(fly_cases([scenario], 200, Engine(1), tmp_path)[0], "mekf")
    added, measured = 1e-8 * 0.1, 1e-8
    bound = np.sqrt(3 * (np.sqrt(added**2 + 4 * added * measured) - added) / 2)
    assert found.stated_sigma == pytest.approx(bound, rel=0.01)
    assert found.steady_rms == pytest.approx(bound, rel=0.1)
    assert found.nees.verdict == "consistent"


@pytest.mark.parametrize("count", [0, 1, 95, 100])
def test_the_confidence_interval_is_the_exact_one(count):
    assert share_interval(count, 100) == pytest.approx(stats.binomtest(count, 100).proportion_ci())


def test_dispersions_follow_their_laws():
    dispersions = {
        "start.attitude": {"kind": "any_attitude"},
        "start.rate_deg": {"kind": "any_direction", "low": 10, "high": 20},
        "orbit.altitude": {"kind": "normal", "sigma": 0.01, "relative": True},
        "spacecraft.inertia": {"kind": "normal", "sigma": 0.01},
        "orbit.inclination": {"kind": "uniform", "low": 1, "high": 2},
        "estimator.initial.attitude": {"kind": "copy", "of": "start.attitude"},
    }
    base = scenario_with(dispersions=dispersions)
    runs = [read_scenario(dispersed(base.document, base.dispersions, seed)) for seed in range(200)]
    angles = Rotation.from_quat([run.start.attitude for run in runs]).magnitude()
    for values, law in (
        (angles, lambda angle: (angle - np.sin(angle)) / np.pi),
        ([np.degrees(np.linalg.norm(run.start.rate)) for run in runs], stats.uniform(10, 10).cdf),
        ([run.orbit.altitude for run in runs], stats.norm(500e3, 5e3).cdf),
        ([run.spacecraft.inertia[1, 0] for run in runs], stats.norm(-0.6, 0.01).cdf),
        ([run.orbit.inclination for run in runs], stats.uniform(1, 1).cdf),
    ):
        assert stats.kstest(values, law).pvalue > 2e-4
    np.testing.assert_allclose(runs[0].settings.initial.attitude, runs[0].start.attitude)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--runs=1000000000", "the limit is 100,000"),
        ("--runs=100000 --duration=100000", "the limit is 10,000,000,000"),
        ("--sweep=step=1:2:99999999999", "the limit is 1,000"),
        ("--sweep=step=1:2", "write KEY=A:B:COUNT"),
        ("--sweep=stepp=1:2:2", "did you mean 'step'?"),
        ("--workers=100000", "the limit is 256"),
        ("'--set=dispersions={start.raet: {kind: any_attitude}}'", "did you mean 'rate'?"),
        ("'--set=dispersions={start.rate: {kind: normal, sigma: 1}}'", "add a mean"),
    ],
)
def test_a_bad_campaign_is_refused_at_once(words, expected, tmp_path, capsys):
    assert main(["campaign", "nadir_pointing", *shlex.split(words), f"--out={tmp_path}/out"]) == 2
    assert expected in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_each_sensor_error_is_judged_at_the_end(tmp_path):
    gyro = GYRO | {"scale_sigma": 0.01}
    scenario = scenario_with(sensors={"gyro": gyro}, duration=20, step=0.5)
    (tmp_path / "in.yaml").write_text(scenario.document.as_yaml())
    words = ["--runs=200", "--workers=1", "--batch-size=150", "--filters=mekf,wahba"]
    _, summary = campaign(tmp_path / "out", str(tmp_path / "in.yaml"), *words)
    filters = summary["cases"][0]["filters"]
    assert "errors" not in filters["wahba"]
    assert list(filters["mekf"]["errors"]) == ["gyro.bias", "gyro.scale"]
    scale = filters["mekf"]["errors"]["gyro.scale"]
    low, high = np.array(stats.chi2.interval(0.999, 600)) / 200
    assert scale["nees"]["band"] == pytest.approx([low, high])
    assert low < scale["nees"]["mean"] < high
    assert scale["rms"] == pytest.approx(scale["stated_sigma"], rel=0.18)  # 1σ is 5% at most
    assert scale["stated_sigma"] < scale["prior_sigma"] == pytest.approx(0.01)
    assert "gyro.scale" in (tmp_path / "out/report.html").read_text()
