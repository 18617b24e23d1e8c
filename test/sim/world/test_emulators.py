import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation
from sim_support import sampled, scenario_with, values_of

from attitude_sim.run.emulator import Schedule

SEEDS = list(range(100))
MOUNTING, MISALIGNMENT = [0.4, -0.2, 1.1], [0.01, 0.02, -0.03]
GYRO = {"kind": "gyro", "noise_density": 1e-3}
SENSORS = {
    "gyro": (GYRO | {"rate_hz": 5}, 1e-3 * np.sqrt(5)),
    "magnetometer": ({"kind": "magnetometer", "sigma": 1e-7}, 1e-7),
    "sun": ({"kind": "sun", "sigma_deg": 1}, np.radians(1)),
    "direction": ({"kind": "direction", "sigma": 0.01}, 0.01),
    "star_tracker": ({"kind": "star_tracker", "sigma": 1e-3}, 1e-3),
    "euler": ({"kind": "euler", "sigma": 1e-3}, 1e-3),
}


def with_sensor(sensor, **changes):
    return scenario_with(sensors={"it": sensor}, **changes)


def error_of(kind, scenario, sample, state):
    mounting = Rotation.from_euler("xyz", MOUNTING) * Rotation.from_euler("xyz", MISALIGNMENT)
    attitude = Rotation.from_quat(state.attitude) * mounting
    if kind == "gyro":
        return sample.value - mounting.inv().apply(state.rate)
    if kind == "star_tracker":
        return (attitude.inv() * Rotation.from_quat(sample.value)).as_rotvec()
    if kind == "euler":
        frame = Rotation.from_quat(scenario.surroundings().at(state.stamp_ns).orbit_frame)
        measured = Rotation.from_quat(sample.value).as_euler("xyz")
        return measured - (frame.inv() * attitude).as_euler("xyz")
    return sample.value - attitude.inv().apply(sample.reference)


@pytest.mark.parametrize("kind", SENSORS)
def test_measured_noise_equals_its_setting(kind):
    sensor, sigma = SENSORS[kind]
    turned = sensor | {"mounting": MOUNTING, "misalignment": MISALIGNMENT}
    scenario = with_sensor(turned, duration=2)
    errors = (
        np.array([error_of(kind, scenario, *p) for p in sampled(scenario, "it", SEEDS)]) / sigma
    )
    assert errors.std() == pytest.approx(1, abs=4 / np.sqrt(2 * errors.size))
    assert errors.mean() == pytest.approx(0, abs=4 / np.sqrt(errors.size))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        ("gaussian", stats.norm()),
        ("uniform", stats.uniform(-(3**0.5), 2 * 3**0.5)),
        ("chi_square", stats.chi2(1, -(0.5**0.5), 0.5**0.5)),
    ],
)
def test_noise_follows_its_law(law, expected):
    scenario = with_sensor(GYRO | {"noise_law": law}, step=1, orbit=None, start=None)
    noise = values_of(sampled(scenario, "it", SEEDS)).ravel() / 1e-3
    assert stats.kstest(noise, expected.cdf).pvalue > 3e-4


def test_a_gyro_bias_starts_and_walks_as_set():
    gyro = GYRO | {"noise_density": 0, "bias": [1, 2, 3], "bias_sigma": 0.1, "bias_walk": 0.01}
    scenario = with_sensor(gyro, duration=4, orbit=None, start=None)
    biases = values_of(sampled(scenario, "it", list(range(1000)))) - [1, 2, 3]
    assert biases[0].std() == pytest.approx(0.1, rel=0.046)
    assert (biases[-1] - biases[0]).std() == pytest.approx(0.02, rel=0.046)


def test_a_rate_that_does_not_divide_the_step_is_kept_on_average():
    scenario = with_sensor(GYRO | {"rate_hz": 3, "latency": 0.25}, duration=2)
    tenths = [sample.stamp_ns // 10**8 for sample, _ in sampled(scenario, "it")]
    assert tenths == [0, 4, 7, 10, 14, 17, 20]
    delivers = Schedule(scenario, "it").delivers_at
    assert [n for n in range(21) if delivers(n * 10**8)] == [3, 7, 10, 13, 17, 20]


def test_the_sun_sensor_is_blind_for_the_share_of_an_orbit_in_shadow():
    orbit = {"inclination_deg": 0}
    scenario = with_sensor(SENSORS["sun"][0], orbit=orbit, duration=5677, step=10, motion={})
    blind = np.isnan(values_of(sampled(scenario, "it"))[:, 0]).mean()
    assert blind == pytest.approx(np.arcsin(6378.137 / 6878.137) / np.pi, abs=0.004)


@pytest.mark.parametrize(
    ("sensor", "seen_from", "seen_to"),
    [
        ({"kind": "sun", "field_of_view_deg": 60}, 0, 60),
        ({"kind": "star_tracker", "sun_exclusion_deg": 40}, 40, 180),
        ({"kind": "star_tracker", "earth_exclusion_deg": 30}, 0, 180 - 68.02 - 30),
    ],
)
def test_optics_see_only_where_they_should(sensor, seen_from, seen_to):
    """The Sun is overhead, and the sensor turns away from it by a degree a tick."""
    scenario = with_sensor(
        sensor | {"sigma": 0},
        environment={"sun": [1, 0, 0]},
        start={"attitude_deg": [0, 90.5, 0], "rate_deg": [0, 1000, 0]},
        motion={},
        step=0.001,
        duration=0.179,
    )
    seen = np.flatnonzero(np.isfinite(values_of(sampled(scenario, "it"))[:, 0])) + 0.5
    assert seen[[0, -1]] == pytest.approx([seen_from + 0.5, seen_to - 0.5], abs=0.1)


def test_saturation_and_quantisation():
    gyro = GYRO | {"noise_density": 0, "saturation": 0.04, "resolution": 0.007}
    scenario = with_sensor(gyro, motion={})
    np.testing.assert_allclose(sampled(scenario, "it")[0][0].value, [0.021, -0.028, 0.04])
    known = scenario.settings.sensors["it"].noise_density
    np.testing.assert_allclose(known, 0.007 / np.sqrt(12) * np.sqrt(0.1))


def test_a_sensor_has_the_same_noise_whatever_else_flies():
    alone = values_of(sampled(with_sensor(GYRO), "it", 7))
    crowded = scenario_with(sensors={"other": GYRO, "it": GYRO})
    np.testing.assert_array_equal(values_of(sampled(crowded, "it", [3, 7]))[:, 1], alone)
    assert not np.allclose(values_of(sampled(crowded, "other", 7)), alone)


def test_references_come_from_the_known_field_and_values_from_the_true_one():
    doubled = {"g10": -58700e-9, "g11": -2820.6e-9, "h11": 9091e-9}
    sensor = {"kind": "magnetometer", "sigma": 0}
    scenario = with_sensor(sensor, estimator={"environment": {"field": doubled}})
    sample, _ = sampled(scenario, "it")[0]
    assert np.linalg.norm(sample.reference) == pytest.approx(2 * np.linalg.norm(sample.value))


def faulty_and_clean(fault):
    still = {"orbit": None, "start": None, "duration": 300}
    faults = {"it": {"sensor": "it", "start": 10, "duration": 200, **fault}}
    faulty = values_of(sampled(with_sensor(GYRO, faults=faults, **still), "it"))
    clean = values_of(sampled(with_sensor(GYRO, **still), "it"))
    outside = np.r_[:100, 2100:3001]
    np.testing.assert_array_equal(faulty[outside], clean[outside])
    return faulty[100:2100], clean[100:2100], clean[99]


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "dropout"}, lambda clean, before: clean * np.nan),
        ({"kind": "stuck"}, lambda clean, before: clean * 0 + before),
        ({"kind": "bias_step", "size_deg": 180}, lambda clean, before: clean + np.pi),
        ({"kind": "noise_burst", "factor": 7}, lambda clean, before: clean * 7),
    ],
)
def test_a_fault_changes_its_stretch_alone(fault, expected):
    faulty, clean, before = faulty_and_clean(fault)
    np.testing.assert_allclose(faulty, expected(clean, before))


def test_wild_values_come_at_their_share():
    faulty, clean, _ = faulty_and_clean({"kind": "wild_values", "share": 0.1})
    wild = (faulty != clean).any(axis=1)
    assert stats.binomtest(int(wild.sum()), len(wild), 0.1).pvalue > 1e-3
    np.testing.assert_allclose(faulty[wild], 1000 * clean[wild])
