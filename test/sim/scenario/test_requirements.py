import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sim_support import scenario_with

from attitude_estimation.reporting import page
from attitude_estimation.reporting.plots import TimeAxis
from attitude_estimation.support.errors import InputError
from attitude_sim.campaign import figures
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.running import fly_cases
from attitude_sim.commands.cli import main
from attitude_sim.run.evaluator import Phase, RequirementEvaluator
from attitude_sim.run.flight_figures import control_section
from attitude_sim.run.flight_log import fly_once
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import read_scenario

PD = {"kind": "pd", "target": "inertial", "kp": 3, "kd": 10}
LOOP = {
    "step": 0.5,
    "duration": 30,
    "actuators": {"torque": {"limit": 10}},
    "controller": {"modes": {"coast": {"kind": "idle"}, "point": PD}},
}
TWO_WHEELS = {
    "actuators": {
        "wheels": {"axes": np.eye(2, 3), "inertia": 0.01, "torque_limit": 1, "speed_limit": 9}
    }
}
SECONDS = np.arange(61) * 0.5


def measured(modes=0, along_x=0.0, changes=None, **requirement):
    requirement = {"quantity": "rate", "limit": 1} | requirement
    scenario = scenario_with(**LOOP | (changes or {}), requirements={"it": requirement})
    evaluator = RequirementEvaluator(scenario.requirements["it"], scenario)
    vectors = (along_x + 0 * SECONDS)[:, None] * [1, 0, 0]
    evaluator.add(Phase(SECONDS, modes + 0 * SECONDS, SECONDS > 20), vectors)
    return evaluator.measured()


def test_each_entry_to_a_mode_has_its_time_to_settle():
    modes = ((SECONDS >= 5) & (SECONDS < 12)) | (SECONDS >= 20)
    since_entry = np.where(SECONDS < 20, SECONDS - 5, SECONDS - 20)
    decay = np.exp(-since_entry) * np.where(SECONDS < 20, 1, 2)
    assert measured(modes, decay, mode="point").value == 2
    assert measured(modes, decay, mode="point", settle=3).value == pytest.approx(2 * np.exp(-3))


def test_the_stability_of_a_drift_is_half_of_it_over_the_window():
    assert measured(0, 7 + 0.01 * SECONDS, window=4).value == pytest.approx(0.02)


def test_a_window_does_not_reach_back_into_what_is_left_out():
    assert measured(SECONDS >= 10, SECONDS >= 10, mode="point", window=4).value == 0


@pytest.mark.parametrize(
    ("requirement", "changes", "expected"),
    [
        ({"mode": "point"}, {}, np.inf),
        ({"mode": "point"}, {"full_duration": 60}, np.nan),
        ({"mode": "point", "before": 20}, {"full_duration": 60}, np.inf),
        ({"mode": "point", "after": 40}, {}, np.inf),
        ({"mode": "coast", "after": 40}, {}, np.nan),
        ({"mode": "coast", "settle": 31}, {}, np.inf),
        ({"mode": "point", "limit": None}, {}, np.nan),
        ({"mode": "point", "quantity": "time_to_mode", "limit": 40}, {}, np.inf),
        ({"mode": "point", "quantity": "time_to_mode", "limit": 40}, {"full_duration": 60}, np.nan),
        ({"mode": "point", "quantity": "time_to_mode", "limit": 20}, {"full_duration": 60}, np.inf),
    ],
)
def test_a_mode_that_never_comes_misses_unless_it_still_might(requirement, changes, expected):
    scenario = scenario_with(
        **LOOP, **changes, requirements={"it": {"quantity": "rate", "limit": 1}}
    )
    keys = {f"requirements.it.{key}": value for key, value in requirement.items()}
    scenario = read_scenario(scenario.document.changed(keys))
    evaluator = RequirementEvaluator(scenario.requirements["it"], scenario)
    evaluator.add(Phase(SECONDS, 0 * SECONDS, SECONDS > 20), np.zeros((61, 3)))
    np.testing.assert_equal(evaluator.measured().value, expected)


def test_a_mode_that_is_lost_before_it_counts_misses():
    assert measured(SECONDS < 10, mode="point", after=15).value == np.inf


def test_the_time_to_a_mode_counts_from_after():
    modes = (SECONDS < 3) | (SECONDS >= 17.5)
    assert measured(modes, quantity="time_to_mode", mode="point").value == 0
    assert measured(modes, quantity="time_to_mode", mode="point", after=10).value == 7.5


def by_plain_loops(requirement, modes, eclipsed, vectors):
    counts, began = [], 0
    for n, seconds in enumerate(SECONDS):
        began = seconds if n and modes[n] != modes[n - 1] else began
        counts.append(
            seconds >= requirement["after"]
            and seconds - began >= requirement["settle"]
            and ("mode" not in requirement or modes[n] == 1)
            and requirement["when"] != ("sunlight" if eclipsed[n] else "eclipse")
        )
    back = round(requirement.get("window", 0) / 0.5)
    sizes = [
        np.linalg.norm(vectors[n] - (vectors[n - back : n + 1].mean(axis=0) if back else 0))
        for n in range(back, len(SECONDS))
        if all(counts[n - back : n + 1])
    ]
    sizes = np.nan_to_num(sizes, nan=np.inf)
    if not len(sizes):
        return np.nan
    if "percentile" in requirement:
        within = [
            100 * np.sum(sizes <= size) >= requirement["percentile"] * len(sizes) for size in sizes
        ]
        return sizes[within].min()
    rms = np.sqrt(np.mean(sizes**2))
    return {"worst": sizes.max(), "mean": sizes.mean(), "rms": rms}[requirement["statistic"]]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.fixed_dictionaries(
        {
            "after": st.integers(0, 10),
            "settle": st.sampled_from([0, 0.5, 2]),
            "when": st.sampled_from(["always", "sunlight", "eclipse"]),
        },
        optional={"mode": st.just("point"), "window": st.sampled_from([0.5, 2, 5])},
    ),
    st.sampled_from(["worst", "mean", "rms", 50, 95, 100]),
    st.integers(1, 61),
    st.integers(0, 1000),
)
def test_a_batch_in_blocks_is_measured_as_each_run_alone(requirement, statistic, block, seed):
    requirement = requirement | {
        "statistic" if isinstance(statistic, str) else "percentile": statistic
    }
    scenario = scenario_with(**LOOP, requirements={"it": requirement | {"quantity": "rate"}})
    random = np.random.default_rng(seed)
    modes, eclipsed = np.cumsum(random.random((2, 61, 4)) < 0.06, axis=1) % 2
    vectors = random.normal(size=(61, 4, 3))
    vectors[random.integers(61), 0] = np.nan
    evaluator = RequirementEvaluator(scenario.requirements["it"], scenario)
    for rows in np.split(np.arange(61), range(block, 61, block)):
        evaluator.add(Phase(SECONDS[rows, None], modes[rows], eclipsed[rows] > 0), vectors[rows])
    expected = [
        by_plain_loops(requirement, modes[:, n], eclipsed[:, n], vectors[:, n]) for n in range(4)
    ]
    np.testing.assert_allclose(evaluator.measured().value, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("requirement", "expected"),
    [
        ({"statistic": "percentile"}, "such as percentile: 95"),
        ({"percentile": 0.95}, "did you mean 95"),
        ({"percentile": 101}, "up to 100"),
        ({"percentile": 95, "statistic": "rms"}, "remove one"),
        ({"quantity": "time_to_mode"}, "add the mode"),
        ({"quantity": "time_to_mode", "mode": "point", "window": 3}, "window: has no meaning"),
        ({"axis": [1, 0, 0]}, "goes with size: boresight"),
        ({"axis": [0, 0, 0], "size": "boresight"}, "cannot be zero"),
        ({"quantity": "wheel_speed", "size": "z", "changes": TWO_WHEELS}, "none of the wheels"),
    ],
)
def test_a_senseless_requirement_is_refused(requirement, expected):
    with pytest.raises(InputError, match=expected):
        measured(**requirement)


@pytest.mark.parametrize(
    ("axes", "keys", "boresight", "words"),
    [
        ([[2, 0, 0], [1, 0, 0]], {}, [1, 0, 0], "of the x axis"),
        ([[1, 0, 0], [0, -1, 0]], {"mode": "b"}, [0, -1, 0], "of the -y axis"),
        ([[1, 0, 0], [0, -1, 0]], {}, [0, 0, 1], "of the z axis"),
        ([[1, 0, 0], [1, 0, 0]], {"axis": [0, 3, 4]}, [0, 0.6, 0.8], "of the axis [0, 3, 4]"),
    ],
)
def test_the_boresight_is_the_axis_that_is_pointed(axes, keys, boresight, words):
    modes = {name: PD | {"axis": axis} for name, axis in zip("ab", axes, strict=True)}
    requirement = scenario_with(
        **LOOP | {"controller": {"modes": {"coast": {"kind": "idle"}} | modes}},
        requirements={"it": {"quantity": "pointing_error", "size": "boresight"} | keys},
    ).requirements["it"]
    turns = Rotation.random(20, 0)
    tilts = np.arccos(turns.apply(boresight) @ boresight)
    np.testing.assert_allclose(requirement.size_of(turns.as_rotvec()), tilts)
    assert words in str(requirement)


def test_a_part_of_the_wheels_speeds_is_named_as_a_wheel():
    requirements = {"it": {"quantity": "wheel_speed", "size": "y"}}
    scenario = scenario_with(**TWO_WHEELS, requirements=requirements)
    assert str(scenario.requirements["it"]) == "wheel speed of wheel 2"


@pytest.fixture
def mission(tmp_path):
    """It points only if it starts slower than 2°/s, and one of its trackers never sees."""
    modes = {"coast": {"kind": "idle", "switch_to": {"point": {"rate_below_deg": 2, "lasting": 4}}}}
    pointing = {"quantity": "pointing_error", "mode": "point", "limit": 4}
    scenario = scenario_with(
        **LOOP | {"controller": {"feedback": "ideal", "modes": modes | {"point": PD}}},
        sensors={"spare": {"kind": "star_tracker", "sigma": 1e-4, "rate_limit": 1e-12}},
        requirements={
            "pointing": pointing | {"settle": 5, "percentile": 90},
            "steady": pointing | {"window": 2, "statistic": "rms"},
            "soon": {"quantity": "time_to_mode", "mode": "point", "limit": 25},
        },
        dispersions={"start.rate_deg": {"kind": "any_direction", "low": 0, "high": 6}},
    )
    (tmp_path / "mission.yaml").write_text(scenario.document.as_yaml())
    return scenario, [str(tmp_path / "mission.yaml"), "--out", str(tmp_path / "out")]


def summary_in(folder):
    return json.loads((folder / "out/summary.json").read_text())


def test_a_campaign_counts_the_runs_that_never_reach_the_mode(
    mission, tmp_path, monkeypatch, capsys
):
    scenario, words = mission
    monkeypatch.setattr(figures, "draw_filters", lambda *_: None)
    starts = (dispersed(scenario.document, scenario.dispersions, 100_000 + n) for n in range(8))
    slow = sum(np.linalg.norm(start.data["start"]["rate_deg"]) < 2 for start in starts)
    assert 0 < slow < 8
    assert main(["campaign", *words, "--runs=8", "--workers=1"]) == 1
    (case,) = summary_in(tmp_path)["cases"]
    for found in case["requirements"].values():
        assert (found["runs"], found["met"], found["unreached"]) == (8, slow, 8 - slow)
    assert case["blind_sensors"] == {"spare": 8}
    printed = capsys.readouterr().out
    assert f"{8 - slow} runs never reached that mode" in printed
    assert (
        "spare: blind for the whole of 8 of 8 runs; check its mounting, its rate_limit" in printed
    )


def test_a_run_is_judged_as_in_a_campaign(mission, tmp_path, capsys):
    scenario, words = mission
    (outcome,) = fly_cases([scenario], 8, Engine(1), tmp_path)
    run = int(np.argmin(outcome.values("soon")))
    assert main(["run", *words, "--dispersed", f"--seed={outcome.seeds[run]}"]) == 0
    summary = summary_in(tmp_path)
    assert summary["requirements"]["soon"]["value"] == 4.5  # the tick after 4 s of holding
    for name, found in summary["requirements"].items():
        assert found["value"] == pytest.approx(outcome.values(name)[run], rel=1e-9)
    assert summary["blind_sensors"] == ["spare"]
    assert "warning: spare: blind for the whole run" in capsys.readouterr().out


@pytest.mark.parametrize(("options", "status"), [([], "missed"), (["--duration=20"], "not judged")])
def test_only_a_shortened_run_may_fail_to_reach_the_mode(mission, options, status, tmp_path):
    assert main(["run", *mission[1], *options]) == (status == "missed")
    assert {each["status"] for each in summary_in(tmp_path)["requirements"].values()} == {status}


def test_the_report_draws_each_modes_limit_and_words_its_switches(monkeypatch):
    drawn = []
    monkeypatch.setattr(page, "zoomable", drawn.append)
    first = PD | {"switch_to": {"second": {"lasting": 10}}}
    second = PD | {"switch_to": {"first": {"rate_above_deg": 90}}}
    limits = {"first": 20, "second": 3}
    scenario = scenario_with(
        **LOOP | {"controller": {"modes": {"first": first, "second": second}}},
        requirements={
            mode: {"quantity": "pointing_error", "mode": mode, "limit_deg": limit}
            for mode, limit in limits.items()
        },
    )
    section = control_section(fly_once(scenario)[0], TimeAxis(0, 30 * 10**9))
    lines = [line for each in drawn[0].axes[1].collections for line in each.get_segments()]
    np.testing.assert_allclose(lines, [[[0, 20], [10, 20]], [[10.5, 3], [30, 3]]])
    handovers = [row[-1] for row in section.blocks[1]["rows"]]
    assert handovers == ["second: in this mode for 10 s", "first: rate above 90°/s"]
