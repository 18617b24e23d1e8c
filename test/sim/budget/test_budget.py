import json
import runpy

import numpy as np
import pytest
from folders import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import RendererAgg
from scipy import linalg
from sim_support import scenario_with

from attitude_estimation.reporting import page
from attitude_sim.budget.analysis import analyse
from attitude_sim.budget.report import write_budget
from attitude_sim.commands.cli import main
from attitude_sim.scenario.loading import load_scenario

CHECK = runpy.run_path(str(ROOT / "benchmarks/budget.py"))
GYRO = {"kind": "gyro", "noise_density": 1e-4, "bias_walk": 2e-5, "bias_sigma": 1e-4}
STAR = {"kind": "star_tracker", "sigma": 2e-4}
AT_REST = {"start": None, "orbit": None, "integration_step": 1, "step": 1, "duration": 120}
TURNING = {"step": 1, "integration_step": 1, "duration": 60, "orbit": {"true_anomaly_deg": 30}}


def steady(scenario):
    """The mean squares over the second half, and those of each source by its name."""
    budget = analyse(scenario)
    squares = budget.over(budget.seconds >= scenario.duration / 2)
    names = [source.name for source in budget.sources]
    return squares, *(dict(zip(names, each, strict=True)) for each in squares[2:4])


def one_axis(density, walk, sigma, believed_sigma=None):
    """The steady variance after an update that each noise gives, by Riccati and Lyapunov.

    The states are the angle, the bias, and the noise of the last sample of the gyro.
    """
    walked = walk**2 * np.array([[1 / 3, -1 / 2], [-1 / 2, 1]])
    supposed, believed = walked + np.diag([density**2, 0]), (believed_sigma or sigma) ** 2
    transition, seen = np.array([[1, -1, 0.5], [0, 1, 0], [0, 0, 0]]), np.eye(1, 3)
    prior = linalg.solve_discrete_are(transition[:2, :2].T, np.eye(2, 1), supposed / believed, 1)
    gain = np.r_[prior[0] / (prior[0, 0] + 1), 0][:, None]
    kept = np.eye(3) - gain @ seen
    noises = np.outer([0.5, 0, 1], [0.5, 0, 1]) * density**2, np.pad(walked, (0, 1))
    added = *(kept @ noise @ kept.T for noise in noises), gain @ gain.T * sigma**2
    return np.array([linalg.solve_discrete_lyapunov(kept @ transition, a)[0, 0] for a in added])


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.floats(1e-4, 4e-4), st.sampled_from([1, 0.4, 3]))
def test_the_split_is_that_of_the_steady_state_equations(sigma, mistuning):
    told = {"sensors": {"star": {"sigma": sigma * mistuning}}}
    sensors = {"gyro": GYRO, "star": STAR | {"sigma": sigma}}
    squares, by_source, _ = steady(scenario_with(**AT_REST, sensors=sensors, estimator=told))
    expected = 3 * one_axis(1e-4, 2e-5, sigma, sigma * mistuning)
    found = [by_source[name] for name in ("gyro.noise", "gyro.bias", "star.noise")]
    assert found == pytest.approx(expected, rel=0.002)
    assert squares.total == pytest.approx(sum(by_source.values()))


def test_a_halved_source_retunes_the_filter():
    _, _, halved = steady(scenario_with(**AT_REST, sensors={"gyro": GYRO, "star": STAR}))
    for name, sizes in (
        ("gyro.noise", (0.5e-4, 2e-5, 2e-4)),
        ("gyro.bias", (1e-4, 1e-5, 2e-4)),
        ("star.noise", (1e-4, 2e-5, 1e-4)),
    ):
        assert halved[name] == pytest.approx(3 * one_axis(*sizes).sum(), rel=0.005)


def test_a_late_sample_leaves_the_gyro_to_carry_the_attitude():
    gyro = GYRO | {"bias_walk": 0, "bias_sigma": 0}
    prompt, late = (
        steady(scenario_with(**AT_REST, sensors={"gyro": gyro, "star": STAR | {"latency": lag}}))[0]
        for lag in (0, 3)
    )
    assert late.stated - prompt.stated == pytest.approx(3 * 3 * 1e-8, rel=1e-3)
    assert late.total - prompt.total == pytest.approx(3 * 3 * 1e-8, rel=0.07)


def test_nothing_is_known_until_the_first_sample_arrives():
    sensors = {"gyro": GYRO, "star": STAR | {"latency": 3}}
    budget = analyse(scenario_with(**AT_REST | {"duration": 6}, sensors=sensors))
    np.testing.assert_array_equal(budget.squares.total < 1e-4, budget.seconds >= 3)


@pytest.mark.parametrize(
    ("own", "told", "treatment", "square"),
    [
        ({"misalignment_sigma": 0.01}, {}, "estimated", 3e-4),
        ({"misalignment_sigma": 0.01, "consider": "misalignment"}, {}, "considered", 3e-4),
        ({"misalignment_sigma": 0.01}, {"misalignment_sigma": 0}, "ignored", 3e-4),
        ({"misalignment": [0, 0.01, 0]}, {}, "ignored", 1e-4),
    ],
)
def test_the_only_trackers_misalignment_passes_whole(own, told, treatment, square):
    sensors, estimator = {"gyro": GYRO, "star": STAR | own}, {"sensors": {"star": told}}
    budget = analyse(scenario_with(**AT_REST, sensors=sensors, estimator=estimator))
    (number,) = (n for n, each in enumerate(budget.sources) if each.name == "star.misalignment")
    assert budget.sources[number].treatment == treatment
    assert budget.squares.by_source[-1, number] == pytest.approx(square, rel=0.01)


def test_fixed_errors_that_cancel_cost_nothing():
    left, right = (STAR | {"misalignment": [turn, 0, 0]} for turn in (3e-4, -3e-4))
    sensors = {"gyro": GYRO, "star": left, "other": right}
    squares, by_source, halved = steady(scenario_with(**AT_REST, sensors=sensors))
    aligned, _, _ = steady(
        scenario_with(**AT_REST, sensors=sensors | {"star": STAR, "other": STAR})
    )
    assert squares.total == pytest.approx(aligned.total, rel=0.001)
    assert halved["star.misalignment"] - squares.total == pytest.approx((3e-4 / 4) ** 2, rel=0.01)
    assert squares.total == pytest.approx(sum(by_source.values()))


MAG = {"kind": "magnetometer", "sigma": 100e-9}
SUN = {"kind": "sun", "sigma": 3e-3}
VECTORS = {"gyro": GYRO, "star": None, "mag": MAG, "sun": SUN}
AS_SET = {"learn_errors": False, "outvote": False, "raise_noise": False, "gate": "off"}
MISSIONS = {
    "considered": {
        "sensors": VECTORS | {"mag": MAG | {"bias_sigma": 2e-7, "consider": "bias"}},
    },
    "ignored": {
        "sensors": VECTORS | {"gyro": GYRO | {"scale_sigma": 0.01}},
        "estimator": AS_SET | {"sensors": {"gyro": {"scale_sigma": 0}}},
    },
    "fixed": {"sensors": VECTORS | {"mag": MAG | {"bias": [2e-7, 0, -1e-7]}}, "estimator": AS_SET},
    "mistimed": {
        "sensors": VECTORS | {"sun": SUN | {"time_offset_sigma": 0.1}},
        "estimator": AS_SET | {"sensors": {"sun": {"time_offset_sigma": 0}}},
    },
    "two_gyros": {"sensors": {"gyro": GYRO, "spare": GYRO, "star": STAR | {"rate_hz": 0.2}}},
    "gyroless": {"sensors": {"star": STAR}},
}


@pytest.mark.parametrize("name", MISSIONS)
def test_a_campaign_bears_out_the_total_and_the_gain(name):
    """Over 600 runs a constant of three states has its RMS to 1.7%, so 3.3σ is 6%."""
    scenario = scenario_with(**TURNING, **MISSIONS[name])
    _, predicted, flown = CHECK["compare"](scenario, 600)
    assert predicted == pytest.approx(flown, rel=0.1)


def test_a_wrong_field_model_is_a_source():
    told = AS_SET | {"environment": {"field": {"kind": "dipole"}}}
    world = {"field": {"kind": "igrf"}}
    scenario = scenario_with(**TURNING, sensors=VECTORS, environment=world, estimator=told)
    squares, by_source, _ = steady(scenario)
    assert by_source["mag.model"] > 0.9 * squares.total
    assert squares.total**0.5 == pytest.approx(CHECK["flown"](scenario, 20), rel=0.1)


def test_the_torquers_field_at_the_magnetometer_is_a_source():
    scenario = scenario_with(
        **TURNING,
        sensors=VECTORS | {"mag": MAG | {"torquers_at": [0.2, 0.1, 0.1]}},
        actuators={"torquers": {"limit": 1, "duty_cycle": 0.8, "time_constant": 0.1}},
        controller={"modes": {"detumble": {"kind": "b_dot", "gain": 1e5}}},
        estimator=AS_SET,
    )
    squares, by_source, _ = steady(scenario)
    assert by_source["mag.coupling.dipole"] > 0.8 * squares.total
    assert squares.total**0.5 == pytest.approx(CHECK["flown"](scenario, 20), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nadir_pointing", "imperfect_cubesat"])
def test_200_runs_of_a_shipped_scenario_are_within_15_percent(name):
    _, (before, after), (flown_before, flown_after) = CHECK["compare"](load_scenario(name), 200)
    assert before == pytest.approx(flown_before, rel=0.15)
    assert before - after == pytest.approx(flown_before - flown_after, rel=0.15)


def test_the_command_parts_sunlight_from_eclipse(tmp_path, capsys):
    orbit = {"true_anomaly_deg": 100}
    scenario = scenario_with(
        sensors=VECTORS, orbit=orbit, start=None, step=4, integration_step=4, duration=600
    )
    (tmp_path / "in.yaml").write_text(scenario.document.as_yaml())
    assert main(["budget", str(tmp_path / "in.yaml"), "--after=60", f"--out={tmp_path}/out"]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    budget, total = summary["budget"], summary["total"]
    assert set(budget) == {"gyro.noise", "gyro.bias", "mag.noise", "sun.noise"}
    assert sum(each["share"] for each in budget.values()) == pytest.approx(1)
    assert total["sunlight"]["rms"] < total["rms"] < total["eclipse"]["rms"]
    series = np.genfromtxt(tmp_path / "out/budget.csv", delimiter=",", names=True)
    dark = series[(series["time"] >= 60) & (series["eclipsed"] > 0)]
    of_mag = np.mean(dark["magnoise"] ** 2) ** 0.5
    assert budget["mag.noise"]["eclipse"]["rms"] == pytest.approx(of_mag)
    assert "improve gyro.bias: halving sensors.gyro.bias_walk" in capsys.readouterr().out


def test_the_legend_of_many_sources_stays_in_the_picture(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(page, "zoomable", drawn.append)
    names = ["sun_up", "sun_aft", "sun_fore", "sun_a", "sun_b", "sun_down"]
    sensors = VECTORS | dict.fromkeys(names, VECTORS["sun"])
    orbit = {"true_anomaly_deg": 100}
    scenario = scenario_with(
        sensors=sensors, orbit=orbit, start=None, step=10, integration_step=10, duration=600
    )
    write_budget(tmp_path, analyse(scenario), 0, None, "")
    (figure,) = drawn
    (legend,) = figure.legends
    assert legend.get_texts()[-1].get_text() == "eclipse"
    assert legend.get_window_extent(RendererAgg(1, 1, figure.dpi)).x1 < figure.bbox.x1


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--filters=wahba", "add --filters mekf"),
        ("--after=1e9", "from 0 to 300 s"),
        ("--after=nan", "from 0 to 300 s"),
        ("--mode=nadri", "did you mean 'nadir'?"),
    ],
)
def test_a_bad_budget_is_refused(words, expected, tmp_path, capsys):
    assert main(["budget", "nadir_pointing", words, f"--out={tmp_path}/out"]) == 2
    assert expected in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
