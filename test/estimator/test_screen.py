"""Samples that cannot be right are kept from the filter, and no others are."""

import numpy as np
import pytest
from numpy.random import default_rng
from scipy.spatial.transform import Rotation
from tumbler import follow, tumble

from attitude_estimation import Attitude, Estimator, Rate, Vector

SECOND = 10**9
SPAN = range(100, 160)


def flown(flight, **settings):
    return follow(flight, flight.settings("mekf", **settings))


def invalid(outcome, name):
    return outcome.estimator.counts[name].invalid


def on_axis(axis, stuck_value):
    return lambda value: np.where(np.arange(3) == axis, stuck_value, value)


def held(flight, name, fresh):
    """The flight with each `fresh` sample of a sensor repeated, and with the repeats left out."""
    others = sorted(set(range(len(flight.ticks))) - set(fresh))
    values = iter([flight.value(name, max(f for f in fresh if f < k)) for k in others])
    repeated = flight.spoilt([name], others, lambda _: next(values))
    return repeated, flight.spoilt([name], others, lambda _: None)


@pytest.mark.parametrize("name", ["gyro", "mag"])
@pytest.mark.parametrize("level", ["last", "zero", "rail"])
def test_one_axis_that_sticks_is_named_dropped_and_taken_back(name, level):
    clean = tumble(20, 200)
    rail = {"gyro": 4.36, "mag": 8e-4}[name]
    value = {"last": clean.value(name, 99), "zero": 0.0, "rail": rail}[level]
    outcome = flown(clean.spoilt([name], SPAN, on_axis(1, value)))
    said = outcome.warnings[f"'{name}' is stuck"]
    assert said[108:160].all()
    assert not said[:100].any()
    assert not said[160:].any()
    counts = outcome.estimator.counts[name]
    assert counts.invalid.min() >= len(SPAN) - 3
    assert counts.invalid.max() <= len(SPAN)
    without = flown(clean.spoilt([name], SPAN, lambda value: value * np.nan))
    limit = 2 if (name, level) == ("gyro", "zero") else 1.3  # a small jump is believed at first
    assert outcome.rms() < limit * without.rms()


def test_an_axis_that_sticks_again_at_once_is_found_again():
    flight = tumble(5, 160).spoilt(["mag"], [*range(100, 130), *range(135, 160)], on_axis(0, 0.0))
    said = flown(flight).warnings["'mag' is stuck"]
    assert said[145:].all()
    assert not said[130:135].any()


@pytest.mark.parametrize("constant", [0.0, 1e-3])
def test_a_gyro_with_two_axes_is_no_fault(constant):
    flight = tumble(3, 150, speed=1e-5).spoilt(["gyro"], range(150), on_axis(2, constant))
    outcome = flown(flight)
    assert not outcome.warnings
    assert not invalid(outcome, "gyro").any()


def test_a_planar_slew_without_noise_is_no_fault():
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-3},
        "sun": {"kind": "vector", "sigma": 0.01, "reference": [0.6, 0, 0.8]},
        "star": {"kind": "attitude", "sigma": 0.01},
    }
    estimator, random = Estimator({"sensors": sensors}), default_rng(0)
    for time in np.cumsum(random.uniform(0.05, 0.15, 300)):
        phase, stamp = np.clip((time - 5) / 15, 0, 1) * np.pi, round(time * SECOND)
        angle, rate = (1 - np.cos(phase)) / 2, np.sin(phase) * np.pi / 30
        estimate = estimator.add(
            Rate(stamp, "gyro", [0, 0, rate]),
            Vector(stamp, "sun", [0.6 * np.cos(angle), -0.6 * np.sin(angle), 0.8]),
            Attitude(stamp, "star", [0, 0, np.sin(angle / 2), np.cos(angle / 2)]),
        )
        assert not estimate.warnings
    assert [counts.used for counts in estimator.counts.values()] == [300] * 3


@pytest.mark.parametrize("mixing", [np.eye(3), np.eye(3) + 0.0123 * np.arange(9).reshape(3, 3) / 9])
def test_coarse_sensors_at_rest_keep_their_samples(mixing):
    """With steps from a hundredth of the noise to ten times it, which a driver may mix."""
    flight, steps = tumble(40, 400, speed=0.0, mag=1e-7), np.geomspace(1e-9, 1e-6, 40)[:, None]
    flight = flight.spoilt(["mag"], range(400), lambda v: (np.round(v / steps) * steps) @ mixing)
    flight.sensors["mag"]["sigma"] = 5e-7
    outcome = flown(flight)
    assert not outcome.warnings
    assert invalid(outcome, "mag").mean() < 2


@pytest.mark.parametrize(
    ("name", "stride"), [("mag", 2), ("mag", 3.3), ("mag", 10), ("star", 5), ("gyro", 7)]
)
def test_held_samples_are_as_good_as_none(name, stride):
    flight = tumble(8, 400, speed=0.05, star=3e-3)
    flight = flight.only("gyro", "star") if name == "star" else flight.only("gyro", "mag", "sun")
    fresh = np.arange(0, 400, stride).astype(int).tolist()
    repeated, left_out = map(flown, held(flight, name, fresh))
    assert repeated.rms() < 1.15 * left_out.rms()
    assert repeated.nees()[200:].mean() < 1.3 * left_out.nees()[200:].mean()
    assert not any("stuck" in text or "silent" in text for text in repeated.warnings)
    assert (invalid(repeated, name) > 400 - len(fresh) - 30).all()


def test_a_rate_that_steps_without_noise_is_not_held():
    estimator = Estimator(
        {
            "sensors": {"gyro": {"kind": "gyro", "noise_density": 1e-3}},
            "initial": {"attitude": [0, 0, 0, 1]},
        }
    )
    for k, rate in enumerate(default_rng(0).normal(0, 0.005, (6, 3)).repeat(40, axis=0)):
        assert not estimator.add(Rate(k * SECOND // 10, "gyro", rate)).warnings
    assert estimator.counts["gyro"].used == 240


def test_a_held_sensor_can_still_stick():
    flight = held(tumble(3, 200), "mag", [*range(0, 101, 4), *range(160, 200, 4)])[0]
    said = flown(flight).warnings["'mag' is stuck"]
    assert said[125:160].all()
    assert not said[:105].any()
    assert not said[160:].any()


@pytest.mark.parametrize(("name", "factor"), [("mag", 10), ("mag", 0.1), ("star", 1.5)])
def test_a_sample_of_another_length_is_invalid(name, factor):
    counts = tumble(1, 150, star=1e-3).run(0).spoilt([name], range(150), lambda v: v * 2**14)
    counts.sensors["mag"]["sigma"] *= 2**14 if name == "mag" else 1
    stamps = [20, 70, 71, 72, 120]
    outcome = flown(counts.spoilt([name], stamps, lambda value: value * factor))
    without = flown(counts.spoilt([name], stamps, lambda value: None))
    np.testing.assert_allclose(outcome.attitude, without.attitude, atol=1e-12)
    assert invalid(outcome, name) == len(stamps)
    assert not outcome.warnings


@pytest.mark.parametrize(
    ("lengths", "lost"),
    [
        (np.geomspace(1, 30, 100), 0),
        (np.tile([1, 2.5], 50), 0),
        ([1] * 40 + [np.nan] * 20 + [10] * 40, 20 + 7),
    ],
)
def test_real_lengths_may_change(lengths, lost):
    factors = iter(lengths)
    flight = tumble(1, 100, sun=1e-4).spoilt(["sun"], range(100), lambda v: v * next(factors))
    flight.sensors["sun"]["sigma"] = 0.01
    outcome = flown(flight)
    assert invalid(outcome, "sun") == lost
    assert not outcome.warnings


def test_the_length_is_that_without_the_known_bias():
    flight = tumble(1, 200, speed=0.5).run(0)
    bias = -0.98 * flight.value("mag", 100)
    flight.sensors["mag"]["bias"] = bias.tolist()
    assert invalid(flown(flight.spoilt(["mag"], range(200), lambda v: v + bias)), "mag") == 0


@pytest.mark.parametrize(
    ("name", "junk"),
    [("mag", [4.9e-3] * 3), ("mag", [1e-7, -1e-7, 1e-7]), ("gyro", [-35] * 3), ("star", [-1] * 4)],
)
def test_registers_at_a_rail_at_power_up_are_not_used(name, junk):
    flight = tumble(1, 50, star=1e-3).run(0)
    outcome = flown(flight.spoilt([name], range(10), lambda _: np.array(junk, float)))
    without = flown(flight.spoilt([name], range(10), lambda value: value * np.nan))
    np.testing.assert_allclose(outcome.attitude, without.attitude, atol=1e-12)
    assert invalid(outcome, name) == 10


def test_a_repeated_default_does_not_become_the_usual_length():
    flight = tumble(1, 50).run(0).spoilt(["mag"], range(20), lambda _: np.array([0, 0, 1.0]))
    assert invalid(flown(flight), "mag") == 0


def troubled_batch():
    flight = tumble(6, 160, star=1e-3)
    repeats = iter([flight.value("mag", k // 4 * 4) for k in range(160)])
    for run, name, stamps, change in [
        (1, "gyro", range(60, 90), on_axis(0, 0.0)),
        (2, "mag", range(50, 100), on_axis(2, 1e-3)),
        (2, "sun", range(160), lambda value: np.round(value / 0.02) * 0.02),
        (3, "mag", range(160), lambda _: next(repeats)),
        (4, "star", [40, 45, *range(80, 160)], lambda value: 2 * value),
        (5, "mag", range(5), lambda value: value * 0 + 5e-3),
    ]:
        here = np.arange(6)[:, None] == run
        flight = flight.spoilt([name], stamps, lambda v, c=change, h=here: np.where(h, c(v), v))
    return flight


def test_each_run_of_a_batch_is_screened_by_itself():
    flight = troubled_batch()
    batch = flown(flight)
    for run in range(6):
        single = flown(flight.run(run))
        np.testing.assert_allclose(batch.error[:, run], single.error, atol=1e-9)
        for text in [*batch.warnings, *single.warnings]:
            assert (batch.warnings[text][:, run] == single.warnings[text]).all()
        for name in flight.sensors:
            assert invalid(batch, name)[run] == invalid(single, name)


def test_late_samples_are_screened_as_in_order():
    flight = troubled_batch()
    swapped = [flight.ticks[k ^ 1] for k in range(160)]
    late, in_order = flown(flight._replace(ticks=swapped)).estimator, flown(flight).estimator
    np.testing.assert_allclose(late.estimate.attitude, in_order.estimate.attitude, atol=1e-9)


def test_without_the_gate_every_finite_sample_is_used():
    outcome = flown(troubled_batch(), gate="off")
    assert all((counts.used == 160).all() for counts in outcome.estimator.counts.values())
    assert not outcome.warnings


ORBIT = {"orbit": {"altitude": 500e3, "inclination_deg": 50}, "environment": {"sun": [1, 0, 0]}}


def in_orbit(seconds, speed, half_angle, dies, *, runs=12, step=2.0, seed=0, silent="sun"):
    """Steady spins about random axes. By second, where the sensor `silent` is said to be so."""
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 2e-5, "bias_sigma": 1e-4},
        "star": {"kind": "attitude", "sigma": 3e-3},
        "mag": {"kind": "vector", "sigma": 1e-7, "reference": "field"},
        "sun": {"kind": "vector", "sigma": 3e-3, "reference": "sun"},
    }
    estimator, random = Estimator({"sensors": sensors, **ORBIT}, runs=runs), default_rng(seed)
    start = Rotation.random(runs, random_state=seed)
    rate = speed * Rotation.random(runs, random_state=seed + 1).apply([0, 0, 1])
    said = {}
    for time in np.arange(0, seconds, step):
        stamp, truth = round(time * SECOND), start * Rotation.from_rotvec(rate * time)
        place = estimator.filter.surroundings.at(stamp)
        sun, noise = truth.inv().apply([1, 0, 0]), random.standard_normal((4, runs, 3))
        hidden = (sun[:, 2:] < np.cos(half_angle)) | place.eclipsed
        values = {
            "mag": truth.inv().apply(np.array(place.field)) + 1e-7 * noise[0],
            "sun": np.where(hidden, np.nan, sun + 3e-3 * noise[1]),
        }
        if dies[0] <= time < dies[1]:
            del values[silent]
        estimate = estimator.add(
            Rate(stamp, "gyro", rate + 2e-5 / step**0.5 * noise[2]),
            Attitude(stamp, "star", (truth * Rotation.from_rotvec(3e-3 * noise[3])).as_quat()),
            *(Vector(stamp, name, value) for name, value in values.items()),
        )
        said[time] = estimate.warnings.get(f"'{silent}' is silent", np.zeros(runs, bool))
    return said


@pytest.mark.parametrize(
    ("silent", "speed", "delay"), [("mag", 0.02, 14), ("sun", 0, 34), ("sun", 0.03, 280)]
)
def test_a_sensor_that_should_see_is_said_to_be_silent(silent, speed, delay):
    said = in_orbit(920, speed, np.pi, (600, 900), silent=silent)
    assert not any(each.any() for time, each in said.items() if not 600 < time < 900)
    assert said[600 + delay].mean() > 0.9  # a spin may only skirt where it has seen the Sun


@pytest.mark.parametrize("speed", [1e-3, 0.03])
def test_neither_an_eclipse_nor_a_field_of_view_is_a_fault(speed):
    said = in_orbit(5700, speed, np.radians(60), (0, 0), runs=30, step=5.0)
    assert not np.any(list(said.values()))


def test_without_an_orbit_silence_is_no_fault():
    flight = tumble(1, 100, step=1.0).spoilt(["mag"], range(20, 100), lambda _: None)
    assert not flown(flight).warnings
