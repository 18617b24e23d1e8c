"""The emulators' scale errors, misalignments, biases, time offsets and couplings."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sim_support import flown, sampled, scenario_with, values_of

from attitude_estimation import InputError
from attitude_estimation.extend import Numbers, setting
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.offline.replay import replay
from attitude_estimation.schema import stack
from attitude_sim.extend import Magnetometer
from attitude_sim.run.flight_log import fly_once
from attitude_sim.world.sensors import SENSOR_MODELS

GYRO, MAG = {"kind": "gyro", "noise_density": 0}, {"kind": "magnetometer", "sigma": 0}
SKEWED = {"scale_sigma": 0.05, "misalignment_sigma": 0.05}
TURNED = {"mounting": [0.4, -1, 2], "misalignment": [0.02, -0.03, 0.01]}
DETUMBLING = {
    "actuators": {"torquers": {"limit": 0.3}},
    "controller": {"feedback": "ideal", "modes": {"detumble": {"kind": "b_dot", "gain": 1e6}}},
    "signals": {"temperature": {"mean": 20, "amplitude": 10, "period": 8, "phase_deg": 90}},
}
COUPLED = {
    "coupling_sigma": {"dipole": [1e-5, 2e-5, 3e-5], "temperature": 1e-7},
    "coupling_origin": {"temperature": 15},
}


def sample_of(tick, name):
    return next(sample for sample in tick.samples if sample.source == name)


def test_a_reading_follows_from_the_true_errors_and_the_inputs_of_the_tick_before():
    gyro = GYRO | SKEWED | TURNED | {"bias_sigma": 0.01, "coupling_sigma": {"temperature": 1e-3}}
    mag = MAG | SKEWED | TURNED | COUPLED | {"bias_sigma": 1e-6, "bias": [1e-6, 0, 0]}
    ticks = flown(scenario_with(duration=3, sensors={"gyro": gyro, "mag": mag}, **DETUMBLING))
    before, now = ticks[-2:]
    errors, to_sensor = now.true_errors, Rotation.from_euler("xyz", TURNED["mounting"]).inv()
    dipole, temperature = before.inputs[0].value, 20 + 10 * np.cos(2 * np.pi * 2.9 / 8)
    assert np.abs(dipole).max() == pytest.approx(0.3)  # and not what was commanded

    def expected(name, in_body):
        (x, y, z), (xy, xz, yx, yz, zx, zy) = (
            errors[f"{name}.scale"],
            errors[f"{name}.misalignment"],
        )
        matrix = np.eye(3) + np.array([[x, xy, xz], [yx, y, yz], [zx, zy, z]])
        return matrix @ to_sensor.apply(in_body) + errors[f"{name}.bias"]

    rate = expected("gyro", now.state.rate) + errors["gyro.coupling.temperature"] * temperature
    assert_allclose(sample_of(now, "gyro").value, rate, atol=1e-14)
    assert_allclose(to_sensor.apply(now.true_bias), errors["gyro.bias"], atol=1e-14)
    _, _, value, reference, _ = sample_of(now, "mag")
    field = expected("mag", Rotation.from_quat(now.state.attitude).inv().apply(reference))
    field += errors["mag.coupling.dipole"].reshape(3, 3) @ dipole
    assert_allclose(value, field + errors["mag.coupling.temperature"] * (temperature - 15), 1e-10)


def test_a_trackers_misalignment_is_a_rotation_in_its_own_axes():
    star = {"sigma": 0, "misalignment_sigma": 0.05} | TURNED
    tick = flown(scenario_with(duration=0.1, sensors={"star": star}))[-1]
    expected = Rotation.from_quat(tick.state.attitude) * Rotation.from_euler(
        "xyz", star["mounting"]
    )
    expected = expected * Rotation.from_rotvec(tick.true_errors["star.misalignment"])
    assert (Rotation.from_quat(tick.samples[0].value).inv() * expected).magnitude() < 1e-12


def test_the_errors_have_the_sizes_that_the_filter_is_told_and_are_independent():
    mag = MAG | COUPLED | {"scale_sigma": [0.01, 0.02, 0.03], "bias_sigma": 1e-6}
    mag |= {"misalignment_sigma_deg": [1, 2, 3, 4, 5, 6], "time_offset_sigma": 0.2}
    scenario = scenario_with(
        duration=0.1, sensors={"mag": mag | {"consider": "scale"}}, **DETUMBLING
    )
    errors, told = (
        flown(scenario, list(range(500)))[0].true_errors,
        scenario.settings.sensors["mag"],
    )
    assert (told.consider, told.samples_before_inputs, told.bias) == (("scale",), True, None)
    blocks = told.error_blocks.items()
    draws = np.hstack([errors[f"mag.{k}"] / np.diag(b.covariance) ** 0.5 for k, b in blocks])
    assert draws.shape == (500, 25)
    assert_allclose(draws.T @ draws / 500, np.eye(25), atol=0.3)  # 4.7σ on the diagonal


@pytest.mark.parametrize(("walk", "steady"), [(0, 1), (4, 4)])
def test_a_gauss_markov_bias_forgets_and_keeps_its_size(walk, steady):
    gyro = GYRO | {"bias": [9, 9, 9], "bias_sigma": 1, "bias_walk": walk, "bias_time_constant": 2}
    scenario = scenario_with(duration=20, step=2, integration_step=2, sensors={"gyro": gyro})
    *_, before, now = (tick.true_bias - 9 for tick in flown(scenario, list(range(1000))))
    assert np.mean(now**2) / steady**2 == pytest.approx(1, abs=0.1)  # 3.9σ
    assert np.mean(now * before) / steady**2 == pytest.approx(1 / np.e, abs=0.08)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    ("sensor", "tolerance"),
    [
        (MAG, 2e-9),
        ({"kind": "euler", "sigma": 0}, 3e-5),
        (
            {"kind": "direction", "sigma": 0, "reference": [1, 0, 0], "reference_rate": [0, 0, 1]},
            5e-5,
        ),
    ],
)
def test_a_mistimed_sample_is_that_of_the_true_moment(sensor, tolerance, seed):
    motion = {"motion": {"amplitude": 0.1, "period": 200}, "integration_step": 0.5}
    late = scenario_with(sensors={"it": sensor | {"time_offset_sigma": 0.3}}, step=0.5, **motion)
    tick = flown(late, seed)[-1]
    moment = round(10 + tick.true_errors["it.time_offset"][0], 9)
    exact = scenario_with(sensors={"it": sensor}, step=moment, duration=moment, **motion)
    for found, expected in zip(
        sample_of(tick, "it")[2:], sampled(exact, "it")[1][0][2:], strict=True
    ):
        if expected is not None:
            assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_declaring_an_error_leaves_the_noise_as_it_was():
    noisy = MAG | {"sigma": 1e-7}
    plain, biased = (
        values_of(sampled(scenario_with(duration=1, sensors={"mag": mag}), "mag"))
        for mag in (noisy, noisy | {"bias_sigma": 1e-6})
    )
    assert np.ptp(biased - plain, axis=0).max() < 1e-18 < np.abs(biased - plain).min()


def everything(size=1.0, **changes):
    errors = {"scale_sigma": 0.01 * size, "misalignment_sigma": 0.01 * size}
    drifting = {"bias_sigma": 1e-3 * size, "bias_time_constant": 50 * size}
    late = {"time_offset_sigma": 0.1 * size}
    cells = {"kind": "coarse_sun", "normals": np.eye(3), "sigma": 0.01, "field_of_view": 1.4 * size}
    sensors = {
        "gyro": GYRO | errors | drifting | {"noise_density": 1e-4},
        "mag": MAG | errors | late | COUPLED | {"sigma": 1e-7, "bias_walk": 1e-9 * size},
        "sun": cells | errors | late | TURNED | {"bias_sigma": 0.01 * size, "rate_hz": 5},
        "star": late | {"misalignment_sigma": 1e-3 * size, "latency": 0.2},
    }
    unheard = {"signals": DETUMBLING["signals"] | {"spare": {"mean": size}}}
    return scenario_with(duration=2, sensors=sensors, **DETUMBLING | unheard, **changes)


def test_a_batch_equals_its_runs():
    runs = {seed: everything(1 + seed / 100) for seed in (1, 2, 3)}
    batch = flown(stack(list(runs.values())), list(runs))[-1]
    for row, (seed, run) in enumerate(runs.items()):
        for alone, together in zip(flown(run, seed)[-1].samples, batch.samples, strict=True):
            assert_allclose(together.value[row], alone.value, rtol=1e-9)


def test_the_log_keeps_the_true_errors_and_gives_the_estimates_again(tmp_path):
    scenario = everything()
    log, histories = fly_once(scenario)
    write_log(path := tmp_path / "log.csv", log.recording(), scenario.settings.sensors)
    header = set(path.read_text().splitlines()[0].split(","))
    assert {"sun_3", "spare", "true_star_time_offset", "true_sun_misalignment_2v"} <= header
    back, truth = read_recording([path], scenario.settings), log.recording().truth
    assert set(back.truth.errors) == set(histories["mekf"].errors) - {"sun.albedo"}
    for name, values in truth.errors.items():
        assert_array_equal(back.truth.errors[name], values)
    for recording in (back, log.recording()):
        again = replay(scenario.settings, "mekf", recording)
        assert_allclose(again.attitude, histories["mekf"].attitude, rtol=0, atol=1e-10)


def test_a_plug_in_keeps_its_own_key_of_a_name_that_is_now_ours(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Mine(Magnetometer):
        scale_sigma: np.ndarray = setting(Numbers(), "of its own", default=3)
        bias_sigma: float = 5.0

    monkeypatch.setitem(SENSOR_MODELS.ours, "mine", Mine)
    mine, ours = (
        scenario_with(duration=1, sensors={"mag": MAG | k}) for k in ({"kind": "mine"}, {})
    )
    assert mine.settings.sensors["mag"].is_ideal
    assert_array_equal(values_of(sampled(mine, "mag")), values_of(sampled(ours, "mag")))


@pytest.mark.parametrize(
    ("keys", "changes", "complaint"),
    [
        (
            {"coupling_sigma": {"dipole": 1}},
            {},
            r"mag\.coupling_sigma\.dipole: .*actuators\.torquers",
        ),
        ({"coupling_sigma": {"heat": 1}}, {}, r"mag\.coupling_sigma\.heat: .*signals\.heat"),
        ({"bias_time_constant": 5}, {}, r"mag\.bias_time_constant: .*add bias_sigma"),
        ({"consider": ["scale"]}, {}, r"mag\.consider: "),
        ({}, {"signals": {"mag_x": {}}}, r"signals\.mag_x: "),
    ],
)
def test_what_cannot_be_flown_is_refused(keys, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        scenario_with(sensors={"mag": MAG | keys}, **changes)
