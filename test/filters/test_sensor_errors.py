"""The filters on imperfect sensors, against an independent spacecraft and its covariance bound."""

import functools
from dataclasses import dataclass

import numpy as np
import pytest
from imperfect import DECLARED, EPOCH, INERTIA, NOISE, ORBIT, changed, covariance_bound, fly, score
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation import Estimator, Input, InputError, Rate, Vector, load_settings
from attitude_estimation.estimator.conditioning import AWAITS_INPUT, NOT_ESTIMATED
from attitude_estimation.extend import Numbers, VectorSensor, setting
from attitude_estimation.offline.checks.findings import check
from attitude_estimation.schema import Registry, Section

LARGE = changed(mag={"bias_sigma": 3e-5, "scale_sigma": 0.1}, gyro={"bias_sigma": 0.02})
STAR = {"kind": "attitude", "sigma": 5e-5}
BODY = {"spacecraft": {"inertia": list(INERTIA)}}
CUBE = np.vstack([np.eye(3), -np.eye(3)])
WORLD = {"orbit": ORBIT, "epoch": EPOCH}


def assert_honest(found, flight, *, errors=True):
    """Each mean lies in a band that holds it 9,999 times in 10,000, so that all of them do."""
    tests = {"attitude": (found.nees[-1], 3)}
    if errors:
        tests |= {name: (v, flight.errors[name].shape[1]) for name, v in found.error_nees.items()}
    for name, (values, size) in tests.items():
        low, high = chi2.ppf([5e-5, 1 - 5e-5], size * len(values))
        assert low < values.sum() < high, name


@functools.cache
def tumbling():
    return fly(seconds=250, runs=8)


@pytest.mark.parametrize("motion", ["tumbling", "slow", "earth_pointing"])
def test_the_mekf_meets_the_covariance_bound(motion):
    flight = fly(motion=motion, seconds=500, runs=16)
    found = score(flight, every=10)
    assert_honest(found, flight)
    assert found.variances[-1].mean() == pytest.approx(covariance_bound(flight)[-1].mean(), rel=0.2)
    assert len(found.error_nees) == 6
    assert not found.estimate.warnings


@pytest.mark.parametrize("motion", ["gyro", "rigid_body", "singer"])
@pytest.mark.parametrize("name", ["mekf", "ekf", "euler_ekf", "ukf"])
def test_every_kalman_filter_estimates_them_on_every_motion(name, motion):
    found = score(tumbling(), every=250, filters={name: {"motion": motion}}, **BODY)
    assert_honest(found, tumbling())
    assert found.rms_deg(-1) < 0.5  # with the noise alone declared, it is tens of degrees
    assert found.estimate.errors["mag.bias"].sigma.mean() < 2e-7


@pytest.mark.parametrize("name", ["wahba", "triad", "irp", "predictive", "particle"])
def test_the_other_filters_widen_their_noise_and_say_so(name):
    options = {"particles": 200} if name == "particle" else {}
    found = score(tumbling(), every=50, filters={name: options})
    assert np.all(found.estimate.warnings[NOT_ESTIMATED.format("mag")])
    assert not found.estimate.errors
    assert found.rms_deg(slice(1, None)) < 12
    assert np.sum(found.estimator.counts["mag"].rejected) < 40
    if name == "wahba":
        assert_honest(found, tumbling())


def test_considered_errors_count_in_sigma_and_stay_as_they_were():
    matrix = ["scale", "misalignment"]
    sensors = changed(gyro={"consider": matrix}, mag={"consider": ["bias", *matrix]})
    for name in ("mekf", "ekf", "ukf"):
        found = score(tumbling(), sensors, 250, filter=name)
        assert_honest(found, tumbling())
        assert not found.estimate.errors["mag.bias"].value.any()
        assert_allclose(found.estimate.errors["mag.bias"].sigma, 2e-6)


def test_couplings_a_drift_and_a_late_tracker_are_found():
    sensors = changed(
        gyro={"coupling_sigma": {"temperature": 5e-5}},
        mag={"coupling_sigma": {"dipole": 2e-5}, "bias_time_constant": 3000},
        star=STAR | {"time_offset_sigma": 0.3},
    )
    flight = fly(sensors, seconds=500, runs=8, star_time_offset=-0.3)
    found = score(flight, every=500)
    assert_honest(found, flight)
    for name, prior in (
        ("mag.coupling.dipole", 2e-5),
        ("gyro.coupling.temperature", 5e-5),
        ("star.time_offset", 0.3),
    ):
        assert found.estimate.errors[name].sigma.mean() < prior / 10


@pytest.mark.parametrize("name", ["mekf", "wahba"])
def test_known_errors_are_taken_away_for_any_filter(name):
    gains = 2e-5 * np.array([[1, 0.3, 0], [-0.5, 0.8, 0.1], [0, 0.2, -1]])
    truth = changed(NOISE, mag={"coupling_sigma": {"dipole": 1}}, gyro={"bias_sigma": 1e-5})
    flight = fly(truth, seconds=40, runs=8, mag_coupling_dipole=gains.ravel(), gyro_scale=0.1)
    told = changed(
        NOISE, mag={"coupling": {"dipole": gains}}, gyro={"scale_matrix": np.eye(3) / 1.1}
    )
    found = score(flight, told, 38, filter=name)  # a row in which the torquers are on
    assert_honest(found, flight, errors=False)
    assert_allclose(found.estimate.rate, flight.rates[-1], atol=6e-4)


@pytest.mark.parametrize(("sensors", "start_s"), [(DECLARED, 3800), (LARGE, 0), (LARGE, 3850)])
def test_it_needs_no_first_guess_in_eclipse_or_with_a_bias_as_large_as_the_field(sensors, start_s):
    flight = fly(sensors, seconds=500, runs=8, start_s=start_s)
    found = score(flight, every=500)
    assert_honest(found, flight, errors=False)
    assert found.rms_deg(-1) < 0.6


def test_a_lone_magnetometer_with_such_a_bias_finds_it_and_the_attitude():
    flight = fly(changed(sun=None, mag={"bias_sigma": 3e-5}), seconds=900, runs=6)
    found = score(flight, every=30)
    assert np.nanmedian(found.nees) < 5  # one start in ten is too sure for a while, as the docs say
    assert found.rms_deg(-1) < 3


def test_a_reference_of_unit_length_or_in_another_unit_is_a_direction():
    for size in (None, 1e9):
        flight = fly(seconds=400, runs=8)
        field = flight.references["mag"]
        flight.references["mag"] = field * (
            size or 1 / np.linalg.norm(field, axis=1, keepdims=True)
        )
        found = score(flight, every=400)
        assert_honest(found, flight, errors=False)
        assert found.rms_deg(-1) < 0.6
        assert found.estimator.degrees_of_freedom["mag"] == 2


def test_what_the_motion_does_not_show_keeps_its_sigma():
    flight = fly(changed(star=STAR), "earth_pointing", seconds=1000, runs=4)
    scale = score(flight, every=1000).estimate.errors["gyro.scale"]
    assert scale.sigma.min() > 0.0099
    assert np.abs(scale.value).max() < 0.002


def test_a_gyro_that_warms_at_rest_does_not_show_its_scale():
    gyro = {"coupling_sigma": {"temperature": 1e-4}}
    found = score(fly(changed(gyro=gyro, star=STAR), "rest", seconds=500, runs=4), every=500)
    assert found.estimate.errors["gyro.scale"].sigma.min() > 0.9 * 0.01


def test_a_rotation_that_all_sensors_share_stays_in_sigma():
    flight = fly(changed(sun={"misalignment_sigma": 0.01}), seconds=500, runs=8)
    found = score(flight, every=500)
    assert_honest(found, flight, errors=False)
    shared = (
        2 / 0.01**2 + 2 / 0.02**2 + 2 / 0.01**2
    ) ** -0.5  # two terms of each sensor tell of it
    assert_allclose(found.estimate.attitude_sigma, shared, rtol=0.15)
    assert (found.estimate.attitude_sigma > shared).all()
    told = changed(flight.sensors, gyro={"defines_body": True})
    assert score(flight, told, 500).estimate.attitude_sigma.mean() < shared / 2


def test_a_run_of_a_batch_equals_its_single_run_even_with_late_samples():
    sensors = changed(mag={"coupling_sigma": {"dipole": 2e-5}, "time_offset_sigma": 0.1})
    flight = fly(sensors, seconds=60, runs=3, start_s=3880)
    batch, single = (
        score(flight, every=60).estimate,
        Estimator({"sensors": sensors, "late_window": 2}),
    )
    samples = [list(flight.samples(row, 1)) for row in range(61)]
    for now, before in zip([*samples, []], [[], *samples], strict=True):
        single.add(
            *(s for s in now if s.source != "mag"), *(s for s in before if s.source == "mag")
        )
    assert_allclose(single.estimate.attitude, batch.attitude[1], atol=1e-8)
    assert_allclose(
        single.estimate.errors["mag.bias"].value, batch.errors["mag.bias"].value[1], atol=1e-12
    )


def test_the_fallback_keeps_the_calibration_when_the_gyro_dies():
    flight = fly(seconds=400, runs=8)
    flight.values["gyro"][300:] = np.nan
    found = score(flight, every=20, **BODY)
    assert np.all(found.estimate.warnings["it is carrying on without a gyro"])
    assert found.rms_deg(slice(-5, None)) < 0.6
    assert found.estimate.errors["mag.bias"].sigma.mean() < 2e-7


def test_a_coupled_sensor_waits_for_its_input():
    sensors = changed(NOISE, mag={"coupling_sigma": {"heat": 1e-8}})
    estimator, field = (
        Estimator({"sensors": sensors, "initial": {"attitude": [0, 0, 0]}}),
        [0, 0, 3e-5],
    )
    for second in range(3):
        heat = [Input(second * 10**9, "heat", 290)] * (second == 2)
        estimate = estimator.add(
            Rate(second * 10**9, "gyro", [0, 0, 0]),
            Vector(second * 10**9, "mag", field, field),
            *heat,
        )
        assert (AWAITS_INPUT.format("mag", "heat") in estimate.warnings) == (second == 1)
    assert estimator.counts["mag"][:3] == (1, 0, 2)
    with pytest.raises(InputError, match=r"shape \(3,\), not \(1,\)"):
        estimator.add(Input(0, "heat", [1, 2, 3]))


def with_cells(flight, normals, spoil=lambda currents: currents):
    """In place of the Sun sensor, under a black Earth."""
    frames = (
        Rotation.from_quat(flight.attitudes.reshape(-1, 4))
        .as_matrix()
        .reshape(*flight.rates.shape, 3)
    )
    cosines = np.einsum("trji,tj,ci->trc", frames, np.nan_to_num(flight.references["sun"]), normals)
    random = np.random.default_rng(1)
    flight.errors["sun.scale"] = gains = random.normal(0, 0.03, cosines.shape[1:])
    flight.values["sun"] = spoil(
        2 * (1 + gains) * np.maximum(cosines, 0) + random.normal(0, 0.02, cosines.shape)
    )
    cells = {
        "kind": "coarse_sun",
        "normals": normals,
        "full_sun": 2,
        "sigma": 0.02,
        "scale_sigma": 0.03,
    }
    flight.sensors = changed(sun=cells | {"albedo": 0, "albedo_sigma": 0})
    return flight


@pytest.mark.parametrize(
    ("name", "count"), [("mekf", 6), ("ukf", 4), ("euler_ekf", 3), ("mekf", 1)]
)
def test_any_number_of_cells_give_their_gains_and_the_attitude(name, count):
    flight = with_cells(fly(seconds=500, runs=8), CUBE[:count])
    found = score(flight, every=500, filter=name, **WORLD)
    assert_honest(found, flight, errors=count == 6)
    assert found.rms_deg(-1) < (0.6 if count > 1 else 3)


@pytest.mark.parametrize("reading", [np.nan, 0.0])
def test_a_missing_or_dead_cell_costs_only_itself(reading):
    def spoil(currents):
        currents[150:, :, 0] = reading
        return currents

    found = score(with_cells(fly(seconds=400, runs=8), CUBE, spoil), every=400, **WORLD)
    assert found.rms_deg(-1) < 0.7
    assert not np.any(found.estimator.recoveries)


def test_a_rim_that_hides_a_low_sun_costs_only_those_readings():
    flight = with_cells(fly(seconds=500, runs=8), CUBE, lambda read: np.where(read < 1, 0, read))
    found = score(flight, every=500, **WORLD)  # the cells see nothing under 30°
    assert_honest(found, flight, errors=False)
    assert found.rms_deg(-1) < 0.7
    assert not np.any(found.estimator.recoveries)


@pytest.mark.parametrize(("given", "expected"), [(0.5, 2), (2, None), (2000, 2)])
def test_the_check_finds_a_full_sun_that_is_far_off(given, expected):
    flight = with_cells(fly(seconds=200, runs=1), CUBE)
    sensors = changed(flight.sensors, sun={"full_sun": given})
    findings = check(load_settings({"sensors": sensors, **WORLD}), flight.recording(0)).findings
    values = [finding.changes["sensors.sun.full_sun"] for finding in findings]
    assert values == ([] if expected is None else [pytest.approx(expected, rel=0.2)])


@pytest.mark.parametrize("key", ["albedo", "grazing_angle"])
def test_percent_or_degrees_in_the_cells_keys_are_refused(key):
    cells = {"kind": "coarse_sun", "normals": CUBE, "sigma": 0.01, key: 30}
    with pytest.raises(InputError, match=f"sensors.sun.{key}"):
        load_settings({"sensors": NOISE | {"sun": cells}, **WORLD})


def test_a_filter_without_cells_gets_a_direction_from_them():
    flight = with_cells(fly(changed(NOISE), seconds=20, runs=8), CUBE)
    found = score(flight, changed(NOISE, sun=flight.sensors["sun"]), filter="wahba", **WORLD)
    assert found.rms_deg() < 4
    assert_honest(found, flight, errors=False)


def test_a_plug_in_wins_over_names_that_came_after_it(monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Theirs(VectorSensor):
        bias_sigma: float = setting(Numbers(), "with a meaning of its own")

    assert Section(Theirs)({"sigma": 0.1, "bias_sigma": 3}).is_ideal
    kinds = Registry("none", {"old": "ours", "new": "ours"}, newer=["new"])
    point = type("Point", (), {"load": lambda _: "theirs"})()
    monkeypatch.setitem(vars(kinds), "_announced", {"old": point, "new": point})
    assert dict(kinds) == {"old": "ours", "new": "theirs"}


def test_ideal_sensors_keep_their_six_states():
    assert (
        load_settings({"sensors": changed(NOISE, mag={"scale_sigma": 0})})
        .build_filter("mekf")
        .motion.size
        == 6
    )
