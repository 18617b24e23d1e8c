"""The shipped settings for an IMU on the ground, on made-up IMUs and on real ones."""

import copy
import itertools
import runpy

import numpy as np
import pytest
import vehicles
import yaml
from folders import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, InputError, Rate, Vector, estimate_log, load_settings
from attitude_estimation.commands.cli import main
from attitude_estimation.estimator.estimator import PythonEstimator
from attitude_estimation.estimator.faults import DISTURBED, SATURATED, WITHOUT_GYRO
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.schema.document import Document, merged

SHIPPED, SIX_AXIS, RELEASED = (
    Document.load(ROOT / path).data
    for path in (
        "config/logs/ground_imu.yaml",
        "config/logs/ground_imu_six_axis.yaml",
        "test/release/stored/logs/ground_imu.yaml",
    )
)
SETTINGS = load_settings(SHIPPED)
FIELD, BIAS = np.array([0, 2e-5, -4.3e-5]), np.array([2e-3, -1e-3, 3e-3])
ASKEW = Rotation.from_rotvec([2, 1, -1])
LEVEL = Rotation.identity()


def still(t):
    return 0 * t * np.ones(3)


def sway(t):
    return (t > 5) * np.array([0.5, 0.4, 0.6]) * np.sin((t - 5) * np.array([0.9, 0.5, 0.3]))


def during(t, start, end):
    return (t > start) & (t < end)


class Desk:
    """An IMU whose rate is a function of a column of times. Tests then spoil its `log`."""

    def __init__(self, rate, seconds, hertz=50, start=ASKEW, bias=BIAS):
        self.t = t = np.arange(seconds * hertz)[:, None] / hertz
        rates, random = rate(t - 0.5 / hertz), np.random.default_rng(0)
        steps = Rotation.from_rotvec(rates / hertz)
        for reach in 2 ** np.arange(np.ceil(np.log2(len(t))), dtype=int):  # a running product
            steps = Rotation.concatenate([steps[:reach], steps[:-reach] * steps[reach:]])
        self.truth, noise = start * steps, random.standard_normal((3, len(t), 3)) * hertz**0.5
        self.log = {
            "time": t[:, 0],
            "gyro": rates + bias + 1.5e-4 * noise[0],
            "accel": self.truth.inv().apply([0, 0, 9.81]) + 3e-3 * noise[1],
            "mag": self.truth.inv().apply(FIELD) + 4e-8 * noise[2],
        }

    def run(self, keys=SHIPPED, **options):
        log = {name: self.log[name] for name in ("time", *keys["sensors"])}
        self.found = found = estimate_log(log, keys, **options)
        rows = slice(len(self.t) - len(found.time), None)
        self.error, self.tilt = vehicles.errors_deg(found.attitude, self.truth[rows])
        return self

    def worst(self, since, until=np.inf):
        return self.error[during(self.found.time, since, until)].max()

    def warned(self, text):
        return self.found.time[self.found.warnings.get(text, [])]

    def calls(self, stamp=lambda row: row):
        for row in range(len(self.t)):
            stamp_ns = round(stamp(row) * self.t[1, 0] * 1e9)
            yield [
                kind(stamp_ns, name, self.log[name][row])
                for kind, name in ((Rate, "gyro"), (Vector, "accel"), (Vector, "mag"))
            ]


def with_keys(keys=SHIPPED, **sensors):
    return merged(copy.deepcopy(keys), {"sensors": sensors})


@pytest.mark.parametrize("keys", [SHIPPED, RELEASED], ids=["shipped", "released"])
@pytest.mark.parametrize("hertz", [10, 50, 1000])
def test_one_file_serves_any_rate(keys, hertz):
    desk = Desk(sway, 30, hertz).run(keys)
    assert desk.found.time[0] == 0
    assert desk.worst(3) < 1
    assert not desk.found.warnings
    assert np.abs(desk.found.bias[-1] - BIAS).max() < 5e-4


def test_north_east_down_is_the_same_attitude_in_other_axes():
    desk, into_ned = Desk(sway, 20), Rotation.from_rotvec(np.pi * np.array([1, 1, 0]) / 2**0.5)
    expected = into_ned * Rotation.from_quat(desk.run().found.attitude)
    desk.run(with_keys(accel={"reference": [0, 0, -1]}, mag={"reference": [1, 0, 0]}))
    assert (Rotation.from_quat(desk.found.attitude).inv() * expected).magnitude().max() < 1e-6
    assert not desk.found.warnings


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.sampled_from([1 / 9.81, 1, 102]), st.sampled_from([1, 1e4, 1e6]))
def test_it_starts_at_once_in_any_attitude_and_unit(seed, per_force, per_field):
    start = Rotation.random(random_state=seed) if seed else Rotation.from_rotvec([np.pi, 0, 0])
    desk = Desk(sway, 12, start=start)
    desk.log["accel"] *= per_force
    desk.log["mag"] *= per_field
    assert desk.run().worst(-1) < 4
    assert desk.worst(2) < 1


@pytest.mark.parametrize(
    ("name", "junk"),
    [
        ("accel", [0, 0.1, -9.8]),
        ("accel", [1e9, 0, 5]),
        ("mag", [5e-3, 0, 1e-3]),
        ("mag", [1e-9, 0, 0]),
    ],
)
def test_junk_in_the_first_samples_is_forgotten(name, junk):
    desk = Desk(still, 10)
    desk.log[name][:10] = junk
    assert desk.run().worst(3) < 1


@pytest.mark.parametrize("name", ["accel", "mag"])
def test_a_wild_sample_is_dropped(name):
    desk = Desk(sway, 20)
    desk.log[name][500] *= 1e6
    assert desk.run().worst(3) < 1
    assert desk.found.counts[name].invalid == 1


def test_without_a_compass_the_bias_is_learnt_at_rest():
    desk = Desk(still, 120, start=LEVEL).run(SIX_AXIS)
    assert desk.found.time[0] == 0
    assert desk.worst(5) < 0.5
    assert desk.found.attitude_sigma[-1, 2] > 1  # rad: the heading is still unknown


@pytest.mark.parametrize("bias_deg", [[2.5, -2.5, 5], [0, 0, 4], [-12, 3, 0]])
def test_a_bias_far_outside_its_prior_is_learnt_at_rest(bias_deg):
    desk = Desk(still, 20, start=LEVEL, bias=np.radians(bias_deg)).run()
    assert desk.worst(5) < 2
    assert np.degrees(desk.found.bias[-1]) == pytest.approx(bias_deg, abs=0.1)


@pytest.mark.parametrize("rate", [0.001, 0.01, 0.1, 0.5])
@pytest.mark.parametrize(("keys", "since"), [(SHIPPED, -1), (SIX_AXIS, 20)], ids=["nine", "six"])
def test_a_steady_turn_is_not_taken_for_bias(rate, keys, since):
    desk = Desk(lambda t: (t > since) * [0, 0, rate], 90, start=LEVEL).run(keys)
    assert desk.found.rate[-500:, 2].mean() == pytest.approx(rate, rel=0.01, abs=2e-4)


@pytest.mark.parametrize("keys", [SHIPPED, SIX_AXIS], ids=["nine", "six"])
@pytest.mark.parametrize(("push", "turn"), [([0, 1, 0], 0.5), ([0, 2, 0], 0.2), ([1, 0, 0], 0)])
def test_a_steady_acceleration_is_not_taken_for_bias(keys, push, turn):
    def on(t):
        return np.clip(np.minimum(t - 10, 40 - t), 0, 1)

    desk = Desk(lambda t: on(t) * [0, 0, turn], 70, start=LEVEL)
    desk.log["accel"] += on(desk.t) * push
    desk.run(keys)
    assert desk.worst(5) < 0.5 + np.degrees(np.arctan(np.linalg.norm(push) / 9.81))
    assert desk.worst(65) < 2
    assert np.abs(desk.found.bias[500:] - BIAS).max() < 1.5e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("vehicle", vehicles.VEHICLES)
def test_on_a_vehicle_it_is_right_within_its_sigma(vehicle, seed):
    log, truth, _ = vehicles.ride(vehicle, seed, hertz=50, rest_s=10 * (seed % 2))
    for smooth in (False, True):
        found = estimate_log(log, SHIPPED, smooth)
        error = np.radians(vehicles.errors_deg(found.attitude, truth)[0])[500:]
        assert np.degrees(np.sqrt(np.mean(error**2))) < 8
        assert np.mean(error < 3 * np.linalg.norm(found.attitude_sigma[500:], axis=1)) > 0.95


@pytest.mark.parametrize("rest_s", [3, 0])
def test_a_multirotor_learns_a_large_bias(rest_s):
    log, truth, bias = vehicles.ride("multirotor", 5, hertz=50, rest_s=rest_s, bias_sigma=0.05)
    found = estimate_log(log, with_keys(gyro={"bias_sigma": 0.1}))
    assert np.abs(bias).max() > np.radians(3)
    assert found.bias[-1] == pytest.approx(bias, abs=2e-3)
    error = vehicles.errors_deg(found.attitude, truth)[0]
    assert (error < 3 * np.degrees(np.linalg.norm(found.attitude_sigma, axis=1))).all()
    assert error[-1500:].max() < 5


def test_it_learns_each_sensors_errors():
    desk = Desk(lambda t: 3 * sway(t), 90, 100)
    desk.log["gyro"] *= [1.01, 0.99, 1]
    desk.log["accel"] += [0.05, -0.08, 0]
    desk.log["mag"] = np.roll(desk.log["mag"], 2, axis=0) + np.array([1e-6, 0, -5e-7])
    errors = desk.run().found.errors
    for name, value, within in [
        ("gyro.scale", [0.01, -0.01, 0], 1e-3),
        ("accel.bias", [0.05, -0.08, 0], 0.01),
        ("mag.bias", [1e-6, 0, -5e-7], 1.5e-7),
        ("mag.time_offset", [-0.02], 2e-3),
    ]:
        assert errors[name].value[-1] == pytest.approx(value, abs=within), name


@pytest.mark.parametrize("rate", [still, sway])
@pytest.mark.parametrize("on_body", [True, False])
def test_a_magnet_that_comes_and_goes_is_named_and_hardly_moves_it(rate, on_body):
    desk = Desk(rate, 80)
    magnet = during(desk.t, 45, 57) * [15e-6, -10e-6, 10e-6]
    desk.log["mag"] += magnet if on_body else desk.truth.inv().apply(magnet)
    for smooth in (True, False):
        assert desk.run(smooth=smooth).worst(3) < 1.5
    warned = desk.warned(DISTURBED.format("mag"))
    assert warned[0] == pytest.approx(45, abs=0.2)
    assert warned[-1] == pytest.approx(59, abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_learnt_iron_that_looks_like_a_turn_at_rest_starts_nothing_again(seed):
    desk = Desk(lambda t: 3 * sway(t) * (t < 50), 70, start=Rotation.random(random_state=seed))
    turned = Rotation.from_rotvec([0, 0, 1]).apply(FIELD) - FIELD
    desk.log["mag"] += (desk.t > 20) * desk.truth[-1].inv().apply(turned)
    assert desk.run().worst(3) < 2


def test_a_magnet_that_is_taken_from_a_resting_imu_gives_north_back():
    desk = Desk(still, 60)
    desk.log["mag"] += (desk.t < 6) * desk.truth.inv().apply([3e-5, -1e-5, 1e-5])
    assert desk.run().worst(30) < 1


def test_noise_teaches_it_no_errors_in_half_an_hour_of_slow_drift():
    desk = Desk(lambda t: (t > 60) * [0, 0, 2e-4], 1800, 20, start=LEVEL).run()
    assert desk.worst(5) < 1.5
    assert np.abs(desk.found.errors["accel.bias"].value).max() < 0.05


@pytest.mark.parametrize("period_s", [30, 60, 90])
def test_a_slow_swing_is_not_taken_for_bias(period_s):
    desk = Desk(lambda t: np.sin(2 * np.pi * t / period_s) * [0.005, 0, 0.002], 200, 20).run()
    assert not desk.found.warnings
    assert desk.worst(5) < 1


def test_a_compass_may_be_noisier_than_its_settings_say():
    desk = Desk(still, 120)
    desk.log["mag"] += np.random.default_rng(1).normal(0, 1.5e-6, desk.log["mag"].shape)
    assert desk.run().worst(20) < 1.5


def test_the_gyro_holds_the_heading_through_a_field_that_wanders():
    desk = Desk(sway, 70)
    bump = np.exp(-(((desk.t - 40) / 8) ** 2))
    desk.log["mag"] += desk.truth.inv().apply(bump * (2 + np.sin(desk.t * [1, 2, 3])) * 8e-6)
    assert desk.run().worst(3) < 2


@pytest.mark.parametrize("in_room", [True, False])
def test_a_wrong_first_field_is_replaced(in_room):
    desk = Desk(sway, 70)
    magnet = np.array([15e-6, 0, 10e-6])
    desk.log["mag"] += desk.truth.inv().apply((desk.t < 15) * magnet) if in_room else magnet
    assert desk.run().worst(-1, 4) > 8
    assert desk.worst(45) < 2
    assert desk.tilt[150:].max() < 1.5


@pytest.mark.parametrize("axis", np.eye(3))
def test_a_clipped_gyro_is_named_and_soon_made_up_for(axis):
    desk = Desk(lambda t: axis * 10 * np.sin(2 * np.pi * t) * during(t, 10, 10.5), 20, start=LEVEL)
    desk.log["gyro"] = desk.log["gyro"].clip(-4.4, 4.4)
    desk.run(with_keys(gyro={"range": 4.4}))
    assert desk.warned(SATURATED.format("gyro"))[0] == pytest.approx(10.1, abs=0.05)
    assert (np.radians(desk.error) < 3 * np.linalg.norm(desk.found.attitude_sigma, axis=1)).all()
    assert desk.worst(13.5) < 3


@pytest.mark.parametrize("angle", [0.05, 0.2, 0.4, 2])
@pytest.mark.parametrize("axis", np.eye(3)[:2])
def test_it_recovers_from_a_tilt_that_the_gyro_made_up(axis, angle):
    desk = Desk(still, 45, start=LEVEL)
    desk.log["gyro"] += axis * angle * during(desk.t, 20, 21)
    assert desk.run().tilt[-250:].max() < 0.3
    assert np.radians(desk.error[-1]) < 3 * desk.found.attitude_sigma[-1, 2] < 0.2


def test_it_recovers_from_a_turn_that_the_gyro_made_up():
    desk = Desk(still, 25, start=LEVEL)
    desk.log["gyro"] += during(desk.t, 10, 11) * [0, 0, 2]
    assert desk.run().worst(18) < 1


def test_it_carries_on_when_the_gyro_dies():
    desk = Desk(sway, 40)
    desk.log["gyro"][1000:] = np.nan
    assert desk.run().warned(WITHOUT_GYRO)[0] < 21
    assert np.median(desk.error[1200:]) < 5
    assert (np.radians(desk.error) < 3 * np.linalg.norm(desk.found.attitude_sigma, axis=1)).all()


def test_a_star_tracker_beside_them_sets_the_heading():
    desk = Desk(sway, 30)
    desk.log["mag"] = desk.truth.inv().apply(Rotation.from_rotvec([0, 0, 0.2]).apply(FIELD))
    desk.log["star"] = np.where(desk.t % 1 == 0, desk.truth.as_quat(), np.nan)
    assert desk.run(with_keys(star={"kind": "attitude", "sigma": 1e-3})).worst(10) < 0.3


def test_the_smoother_also_fixes_the_start_and_the_rows_between_its_steps():
    desk = Desk(lambda t: 4 * sway(t + 6), 30, 200, bias=5 * BIAS)
    assert desk.run().worst(-1) > 2
    assert desk.run(smooth=True).worst(-1) < 0.4
    steps = Rotation.from_quat(desk.found.attitude) * desk.truth.inv()
    assert np.degrees((steps[1:] * steps[:-1].inv()).magnitude()).max() < 0.02


def test_residuals_have_the_size_that_it_expects():
    estimator = Estimator(with_keys(accel={"sigma": 0.02}, mag={"sigma": 3e-7}))
    residuals = [estimator.add(*samples).residuals for samples in Desk(still, 60).calls()]
    for name in ("accel", "mag"):
        assert 0.5 < np.mean([each[name].nis for each in residuals[500:] if each]) / 2 < 1.5


@pytest.mark.parametrize("apart", [0, 1e-3])
def test_bursts_are_spread_out_by_rate_hz(apart):
    desk, keys = Desk(sway, 20), with_keys(**{n: {"rate_hz": 50} for n in SHIPPED["sensors"]})
    estimator = Estimator(keys)
    for samples in desk.calls(lambda row: row // 5 * 5 + 4 + (row % 5 - 4) * apart):
        last = estimator.add(*samples)
    assert last.stamp_ns == pytest.approx(19.98e9, abs=1e6)
    assert vehicles.errors_deg([last.attitude], desk.truth[-1])[0] < 0.3
    assert estimator.counts["gyro"].repeated <= 8


@pytest.mark.parametrize("stamp", [lambda row: row - (row % 7 == 0), lambda row: row / 20])
def test_a_repeated_stamp_or_a_wrong_rate_hz_is_no_burst(stamp):
    estimator = Estimator(with_keys(**{n: {"rate_hz": 50} for n in SHIPPED["sensors"]}))
    for samples in Desk(still, 2).calls(stamp):
        assert estimator.add(*samples).stamp_ns == samples[0].stamp_ns


def test_a_batch_equals_its_single_runs():
    desks = [Desk(sway, 8, 20, bias=bias) for bias in (BIAS, 30 * BIAS, BIAS)]
    desks[2].log["mag"][:90] = np.nan
    batch, singles = PythonEstimator(SHIPPED, runs=3), [Estimator(SHIPPED) for _ in desks]
    for calls in zip(*(desk.calls() for desk in desks), strict=True):
        stacked = (
            s[0]._replace(value=np.array([x.value for x in s])) for s in zip(*calls, strict=True)
        )
        found = batch.add(*stacked)
        expected = [single.add(*call) for single, call in zip(singles, calls, strict=True)]
    assert found.attitude == pytest.approx(np.array([e.attitude for e in expected]), abs=1e-8)


@pytest.mark.parametrize(
    "method", ["ekf", "euler_ekf", "ukf", "particle", "irp", "predictive", "wahba", "triad"]
)
def test_every_filter_takes_these_sensors(method):
    rate = still if method == "irp" else lambda t: sway(t + 3)  # whose defaults are for spacecraft
    assert Desk(rate, 5, 20).run(filter_name=method).worst(4) < 3


def test_a_particle_filter_is_hardly_moved_by_shaking():
    desk = Desk(sway, 16, 20)
    desk.log["accel"] += during(desk.t, 8, 14) * 5 * np.cos(desk.t * [6, 5, 7])
    assert desk.run(filter_name="particle").worst(5) < 3


@pytest.mark.parametrize("method", ["mekf", "ukf"])
@pytest.mark.parametrize("name", ["gyro", "accel", "mag"])
def test_a_sensor_may_begin_with_invalid_samples(method, name):
    desk, estimator = Desk(still, 5, 20), Estimator(SHIPPED, method)
    desk.log[name][:10] = np.nan
    *_, last = (estimator.add(*samples) for samples in desk.calls())
    assert vehicles.errors_deg([last.attitude], desk.truth[-1])[0] < 1


def test_two_of_each_kind_serve_as_one():
    desk = Desk(sway, 12, 20)
    desk.log |= {"accel2": desk.log["accel"] / 9.81, "mag2": desk.log["mag"].copy()}
    desk.log["accel"][80:] = desk.log["mag"][80:] = np.nan
    spares = {
        "accel2": {"kind": "gravity", "sigma": 0.005},
        "mag2": {"kind": "compass", "sigma": 7e-7},
    }
    assert desk.run(with_keys(**spares)).worst(3) < 1


def test_a_compass_that_points_up_is_refused():
    with pytest.raises(InputError, match=r"sensors\.mag\.reference: points straight up"):
        load_settings(with_keys(mag={"reference": [0, 0, 2]}))


@pytest.mark.parametrize("rest_s", [5, -1])
def test_tuning_finds_the_white_noise(rest_s, tmp_path):
    desk = Desk(lambda t: sway(t + 5 - rest_s), 30)
    names = ["time", *(f"{name}_{axis}" for name in SHIPPED["sensors"] for axis in "xyz")]
    table = np.column_stack([*desk.log.values()])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=",".join(names), comments="")
    main(
        [str(tmp_path / "a.csv"), "--config", "ground_imu", "--tune", "--out", str(tmp_path / "o")]
    )
    sensors = load_settings(tmp_path / "o/tuned.yaml").sensors
    assert sensors["gyro"].noise_density == pytest.approx(1.5e-4, rel=0.2)
    assert sensors["accel"].sigma == pytest.approx(3e-3 * 50**0.5, rel=0.2)
    assert sensors["mag"].sigma == pytest.approx(4e-8 * 50**0.5, rel=0.2)


def test_it_is_ahead_of_vqf_on_broad(public):
    """Whose errors there are 2.96° and 0.75°."""
    benchmark = runpy.run_path(str(ROOT / "benchmarks/ground.py"))
    trials = [benchmark["read"](path) for path in public("broad").rglob("*.mat")]
    whole, inclination, _, over_sigma = np.transpose([benchmark["ours"](t) for t in trials])
    assert whole.mean() < 1.9
    assert inclination.mean() < 0.65
    assert 0.7 < np.median(over_sigma) < 1.4


@pytest.mark.parametrize(
    ("bag", "imu", "mag", "up"),
    [
        ("phidgets_imu_upside_down", "imu/data_raw", "imu/mag", -1),
        ("ardrone_imu", "ardrone/imu", "ardrone/mag", 1),
    ],
)
def test_real_drivers_give_finite_estimates(public, bag, imu, mag, up, tmp_path):
    keys = yaml.safe_load((ROOT / "config/logs/ground_imu.yaml").read_text())
    for name, sensor in keys["sensors"].items():
        sensor["topic"] = mag if name == "mag" else imu
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    estimator = Estimator(tmp_path / "mine.yaml")
    ticks = read_recording([public(f"bags/{bag}.bag")], estimator.settings).ticks(SETTINGS.sensors)
    estimates = [estimator.add(*samples) for _, samples in itertools.islice(ticks, 1500)][5:]
    assert all(np.isfinite([*e.attitude, *e.rate, *e.attitude_sigma]).all() for e in estimates)
    assert not any("stuck" in text for estimate in estimates for text in estimate.warnings)
    assert Rotation.from_quat(estimates[20].attitude).apply([0, 0, up])[2] > 0.95
