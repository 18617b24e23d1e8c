"""`--allan`, on noise that is made here with known levels."""

import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from attitude_estimation import InputError, load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.allan.analysis import analyse
from attitude_estimation.offline.allan.noise import allan_deviation
from attitude_estimation.offline.allan.report import write_allan
from attitude_estimation.schema import Document

DENSITY, WALK, HOURS = 1e-4, 2e-6, 3600
SENSORS = {
    "gyro": {"kind": "gyro", "noise_density": 1},
    "star": {"kind": "attitude", "sigma": 1e-4},
}
GYRO = load_settings({"sensors": SENSORS}).sensors["gyro"]


def at_rest(seconds, hertz=10, density=DENSITY, walk=WALK, seed=0):
    random, count = np.random.default_rng(seed), round(seconds * hertz)
    white, steps = random.normal(size=(2, count, 3))
    rates = 0.01 + white * density * hertz**0.5 + steps.cumsum(axis=0) * walk / hertz**0.5
    return np.arange(count) / hertz, rates


def flicker(seconds, level, seed=1):
    """Gauss-Markov processes, two to a decade, add up to a flat Allan deviation."""
    random, period, total = np.random.default_rng(seed), seconds[1], 0
    for time_constant in 10 ** np.arange(-1, 5.1, 0.5):
        keep = np.exp(-period / time_constant)
        drive = random.normal(size=(len(seconds), 3)) * np.sqrt(1 - keep**2)
        total = total + lfilter([1], [1, -keep], drive, axis=0)
    return total * level * np.sqrt(np.log(10) / 2 / np.pi)


def analysed(seconds, rates):
    return analyse("gyro", GYRO, Stream((seconds * 1e9).round().astype(np.int64), rates))


def test_the_deviation_is_that_of_its_definition():
    _, rates = at_rest(30)
    for tau, deviation in zip(*allan_deviation([rates], 0.1), strict=True):
        if (size := round(tau / 0.1)) < 16:
            means = np.array([rates[i : i + size].mean(0) for i in range(len(rates) - size + 1)])
            expected = np.sqrt(np.mean((means[size:] - means[:-size]) ** 2, axis=0) / 2)
            assert deviation == pytest.approx(expected)


@pytest.mark.parametrize(("hertz", "seed"), [(1, 1), (10, 2), (50, 3)])
def test_four_hours_give_the_density_and_the_walk(hertz, seed):
    found = analysed(*at_rest(4 * HOURS, hertz, seed=seed))
    assert found.warnings == []
    assert found.setting("noise_density") == pytest.approx(DENSITY, rel=0.03)
    assert found.setting("bias_walk") == pytest.approx(WALK, rel=0.25)
    lowest = np.sqrt(2 * DENSITY * WALK / np.sqrt(3))
    assert found.setting("bias_instability") == pytest.approx(lowest / 0.664, rel=0.13)
    early = found.tau < 100
    assert found.fit.deviation(found.tau[early]) == pytest.approx(found.deviation[early], rel=0.25)


def test_the_stated_errors_are_the_true_ones():
    runs = [analysed(*at_rest(HOURS, 1, walk=1e-5, seed=seed)) for seed in range(40)]
    for key, truth in (("noise_density", DENSITY), ("bias_walk", 1e-5)):
        scores = [np.log(r.figures[key][0] / truth) / r.relative_sigmas[key][0] for r in runs]
        assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_axes_that_differ_get_a_figure_each():
    density, walk = DENSITY * np.array([1, 1.2, 3]), WALK * np.array([8, 2, 20])
    found = analysed(*at_rest(4 * HOURS, density=density, walk=walk))
    assert found.setting("noise_density") == pytest.approx(density, rel=0.03)
    assert found.setting("bias_walk") == pytest.approx(walk, rel=0.3)


def test_flicker_is_the_bias_instability_and_no_walk():
    seconds, rates = at_rest(4 * HOURS, walk=0)
    found = analysed(seconds, rates + flicker(seconds, 1e-4))
    assert found.setting("noise_density") == pytest.approx(DENSITY, rel=0.03)
    assert found.setting("bias_instability") == pytest.approx(1e-4, rel=0.1)
    assert found.setting("bias_walk") is None


def low_passed(seconds, rates):
    return seconds[3:], (rates[3:] + rates[2:-1] + rates[1:-2] + rates[:-3]) / 4


def with_whole_pulses(seconds, rates):
    return seconds[1:], np.diff(np.round(rates.cumsum(axis=0) / 50 / 5e-4), axis=0) * 5e-4 * 50


def with_a_gap(seconds, rates):
    later = seconds > 700
    return seconds + 5000 * later, rates + 0.01 * later[:, None]


def in_bursts(seconds, rates):
    return seconds // 0.1001 * 0.1001 + seconds % 0.1001 / 100, rates


@pytest.mark.parametrize("change", [low_passed, with_whole_pulses, with_a_gap, in_bursts])
def test_what_real_sensors_and_loggers_do_leaves_the_figures(change):
    found = analysed(*change(*at_rest(HOURS / 2, 50, walk=1e-5)))
    assert found.setting("noise_density") == pytest.approx(DENSITY, rel=0.05)
    assert found.setting("bias_walk") == pytest.approx(1e-5, rel=0.25)


def test_a_knock_and_outliers_are_left_out_and_counted():
    seconds, rates = at_rest(HOURS, walk=1e-5)
    rates[9000:9100] += 0.05 * np.sin(seconds[:100, None] * 5)
    rates[[20_000, 30_000]] = [[3, 0, 0], [np.nan] * 3]
    found = analysed(seconds, rates)
    assert found.setting("noise_density") == pytest.approx(DENSITY, rel=0.03)
    assert found.setting("bias_walk") == pytest.approx(1e-5, rel=0.25)
    (warning,) = found.warnings
    assert warning.startswith(f"{len(rates) - found.samples} samples left out: it was not at rest")
    assert 102 <= len(rates) - found.samples < 200


@pytest.mark.parametrize(
    "motion",
    [
        lambda t: 0.6 + 0 * t,
        lambda t: 0.002 * np.sin(t / 3),
        lambda t: 0.02 * np.sin(t / 50),
        lambda t: 0.3 * np.sin(t / 400),
        lambda t: 0.2 * np.sin(3 * t) * (t % 100 < 60),
    ],
)
def test_motion_is_named_and_gives_no_figure(motion):
    seconds, rates = at_rest(HOURS)
    found = analysed(seconds, rates + motion(seconds)[:, None] * [1, 0, 0])
    assert found.figures == {}
    assert found.warnings[0].startswith("not at rest")


def test_warming_up_is_not_passed_off_as_a_walk():
    seconds, rates = at_rest(4 * HOURS, 2, walk=1e-6)
    found = analysed(seconds, rates + 2e-3 * np.exp(-seconds[:, None] / 600))
    assert "warmed up" in found.warnings[-1]


def test_steps_that_hide_the_noise_give_no_figure():
    seconds, rates = at_rest(600)
    found = analysed(seconds, np.round(rates / 2e-3) * 2e-3)
    assert found.figures == {}
    assert "steps hide its noise" in found.warnings[0]


def test_a_short_log_gives_the_density_alone():
    found = analysed(*at_rest(60))
    assert list(found.figures) == ["noise_density"]
    assert found.warnings == ["the log is too short: it shows no bias_walk; record it for longer"]


@given(st.integers(0, 400), st.sampled_from([0.1, 1, 100]), st.sampled_from([0, 1e-9, 1e-4, 0.1]))
def test_any_small_log_gives_a_warning_and_no_error(count, hertz, density):
    found = analysed(*at_rest(count / hertz, hertz, density, walk=0, seed=count))
    assert found.warnings
    assert all(np.isfinite(values).all() for values in found.figures.values())


def run(folder, sensors, **columns):
    seconds = np.arange(len(next(iter(columns.values())))) / 10
    header = ",".join(["time", *(f"{name}_{axis}" for name in columns for axis in "xyz")])
    table = np.column_stack([seconds, *columns.values()])
    np.savetxt(folder / "log.csv", table, delimiter=",", header=header, comments="")
    status, lines = write_allan(folder, [folder / "log.csv"], Document({"sensors": sensors}), "")
    return status, lines, json.loads((folder / "summary.json").read_text())["allan"]


def test_it_needs_only_the_sensor_and_writes_settings_that_load(tmp_path):
    sensors = SENSORS | {
        "gyro": {"kind": "gyro", "unit": "deg/s", "bias_walk_deg": 1},
        "mag": {"kind": "vector"},
        "sun": {"kind": "vector", "sigma": 0.01},
    }
    rates, field = at_rest(900, walk=3e-5)[1], at_rest(900, density=1e-5, walk=0, seed=1)[1]
    status, lines, summary = run(tmp_path, sensors, gyro=np.degrees(rates), mag=field)
    assert status == 0
    assert lines[-1].startswith("not judged: sun: ")
    written = load_settings(tmp_path / "allan.yaml").sensors
    assert written["gyro"].noise_density == pytest.approx(summary["gyro"]["noise_density"])
    assert written["gyro"].noise_density == pytest.approx(DENSITY, rel=0.05)
    assert written["gyro"].bias_walk == pytest.approx(3e-5, rel=0.25)
    assert written["mag"].sigma == pytest.approx(1e-5 * 10**0.5, rel=0.05)
    text = (tmp_path / "allan.yaml").read_text("utf-8")
    assert "# gyro: bias_instability" in text
    assert yaml.safe_load(text)["sensors"]["sun"] == sensors["sun"]


def test_the_command_needs_no_settings_for_a_gyro_alone(tmp_path):
    log, out = tmp_path / "bench.csv", tmp_path / "out"
    header = "time,gyro_x,gyro_y,gyro_z"
    np.savetxt(log, np.column_stack(at_rest(600)), delimiter=",", header=header, comments="")
    assert main([str(log), "--allan", "--out", str(out)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["allan"]["gyro"]["noise_density"] == pytest.approx(DENSITY, rel=0.05)
    assert "Allan deviation of gyro, in its own axes" in (out / "report.html").read_text("utf-8")


def test_with_no_figure_no_settings_are_written(tmp_path):
    sensors, still = SENSORS | {"accel": {"kind": "gravity"}}, at_rest(60)[1]
    status, lines, summary = run(tmp_path, sensors, gyro=still + 1, accel=still + 5)
    assert (status, summary["gyro"]["noise_density"]) == (1, None)
    assert "not at rest: it turns at 100°/s" in lines[0]
    assert "accel: not at rest: gyro shows motion" in lines[1]
    assert not (tmp_path / "allan.yaml").exists()


def test_a_log_without_the_sensor_is_refused(tmp_path):
    with pytest.raises(InputError, match="gyro_x"):
        run(tmp_path, SENSORS, other=at_rest(60)[1])
