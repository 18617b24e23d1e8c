"""Sensors that fail: each fault is noticed and survived, and health raises no alarm."""

import numpy as np
import pytest
from tumbler import INERTIA, follow, nees_band, tumble

from attitude_estimation import Attitude, Estimator, Input, Rate, load_settings
from attitude_estimation.estimator.faults import (
    BIAS_MOVES,
    DISAGREES,
    NOISY,
    SILENT,
    STUCK,
    WITHOUT_GYRO,
)
from attitude_estimation.logs.reading import read_recording

SPAN = range(100, 200)
SPACECRAFT = {"spacecraft": {"inertia": INERTIA.tolist()}}


def gyro_failures(flight):
    last = flight.value("gyro", SPAN[0] - 1)
    return {
        "gone": (SILENT, lambda value: None),
        "nan": (SILENT, lambda value: value * np.nan),
        "stuck": (STUCK, lambda value: last),
        "zero": (STUCK, np.zeros_like),
    }


@pytest.mark.parametrize(
    ("method", "failure", "known"),
    [
        *(
            ("mekf", failure, known)
            for failure in ("gone", "nan", "stuck", "zero")
            for known in ({}, SPACECRAFT)
        ),
        *((method, "stuck", {}) for method in ("ekf", "euler_ekf", "ukf")),
    ],
)
def test_a_failed_gyro_is_noticed_done_without_and_taken_back(method, failure, known):
    flight = tumble(20, 260)
    text, change = gyro_failures(flight)[failure]
    flight = flight.spoilt(["gyro"], SPAN, change)
    outcome = follow(flight, flight.settings(method, **known))
    for said in (outcome.warnings[text.format("gyro")], outcome.warnings[WITHOUT_GYRO]):
        assert said[111:200].all()
        assert not said[:100].any()
        assert not said[201:].any()
    assert outcome.angle[130:].max() < 0.025
    assert outcome.nees()[[150, 199, 201, 259]].mean(axis=1).max() < 1.5 * nees_band(20)[1]
    if failure != "zero":  # a jump makes Singer's model expect more of them
        assert np.abs(outcome.error[199, :, 3:]).max() < 0.01  # the rate has moved by 0.03
    assert outcome.estimator.counts["gyro"].used.min() >= 160


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("particle", {"particles": 300}),
        ("mekf", {"motion": "rigid_body"}),
        ("predictive", None),
        ("wahba", None),
    ],
)
@pytest.mark.parametrize("failure", ["gone", "stuck"])
def test_other_filters_do_without_it_too(method, options, failure):
    flight = tumble(2, 230, bias_sigma=1e-3)
    text, change = gyro_failures(flight)[failure]
    flight = flight.spoilt(["gyro"], SPAN, change)
    outcome = follow(flight, flight.settings(method, options, **SPACECRAFT))
    said = outcome.warnings[text.format("gyro")]
    assert said[111:200].all()
    assert not said[200:].any()
    assert outcome.angle[130:].max() < (0.1 if method == "predictive" else 0.04)


def test_a_second_gyro_takes_over_from_a_failed_one():
    flight, spare = tumble(20, 200), tumble(20, 200, seed=1)
    ticks = [
        [*a, b[0]._replace(source="spare")] for a, b in zip(flight.ticks, spare.ticks, strict=True)
    ]
    flight = flight._replace(
        ticks=ticks, sensors=flight.sensors | {"spare": flight.sensors["gyro"]}
    )
    flight = flight.spoilt(["gyro"], SPAN, gyro_failures(flight)["stuck"][1])
    outcome = follow(flight, flight.settings("mekf"))
    assert outcome.warnings[STUCK.format("gyro")][111:].all()
    assert WITHOUT_GYRO not in outcome.warnings
    assert outcome.nees()[-1].mean() < 2 * nees_band(20)[1]


def test_the_fallback_knows_the_torque():
    """Blind, it follows a spin-up that only the input tells of."""
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-6},
        "star": {"kind": "attitude", "sigma": 1e-5},
    }
    estimator = Estimator({"sensors": sensors, "spacecraft": {"inertia": [1, 2, 2]}})
    assert "torque" in estimator.inputs
    for second in range(31):
        estimator.add(Attitude(second * 10**9, "star", [0, 0, 0, 1]))
        estimator.add(Rate(second * 10**9, "gyro", [0, 0, 0] if second < 20 else [np.nan] * 3))
    estimate = estimator.add(Input(30 * 10**9, "torque", [0, 0, 0.02]), now_ns=40 * 10**9)
    assert estimate.rate == pytest.approx([0, 0, 0.1], abs=1e-6)
    assert estimate.attitude == pytest.approx([0, 0, np.sin(0.25), np.cos(0.25)], abs=1e-5)


@pytest.mark.parametrize(("rehearse", "low", "high"), [(True, 0, 1e-3), (False, 5e-3, 1)])
def test_a_rehearsal_learns_the_disturbance_before_the_failure(rehearse, low, high):
    """The wheels hold the body still against a torque. Then every sensor goes."""
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-5},
        "star": {"kind": "attitude", "sigma": 1e-4},
    }
    fallback = {"rehearse": rehearse, "torque_sigma": 1e-4, "torque_walk": 1e-9, "rate_walk": 1e-7}
    estimator = Estimator(
        {"sensors": sensors, "spacecraft": {"inertia": [1, 1, 1]}, "without_gyro": fallback}
    )
    for second in range(100):
        stamp_ns = second * 10**9
        held = [Input(stamp_ns, "torque", [1e-5, 0, 0]), Rate(stamp_ns, "gyro", [0, 0, 0])]
        estimate = estimator.add(*held, Attitude(stamp_ns, "star", [0, 0, 0, 1]))
        assert not estimate.warnings
    for second in range(100, 160):
        estimate = estimator.add(now_ns=second * 10**9)
    assert low <= 2 * abs(estimate.attitude[0]) < high


@pytest.mark.parametrize("method", ["mekf", "irp"])
def test_each_run_of_a_batch_has_its_own_faults(method):
    flight, random = tumble(7, 200), np.random.default_rng(0)

    def in_run(run, change):
        return lambda value: np.where(np.arange(7)[:, None] == run, change(value), value)

    frozen = {name: flight.value(name, 59) for name in ("gyro", "mag")}
    for run, name, stamps, change in [
        (1, "gyro", range(50, 120), lambda value: value * np.nan),
        (2, "gyro", range(60, 150), lambda value: frozen["gyro"]),
        (3, "gyro", [52, 55, 56, 61, 119, 121], lambda value: value + 1),
        (3, "sun", range(90), lambda value: value * np.nan),
        (4, "mag", range(60, 140), lambda value: frozen["mag"]),
        (4, "gyro", range(130, 200), lambda value: value + 0.03),
        (5, "gyro", range(70, 130), lambda value: value + random.normal(0, 0.008, 3)),
        (6, "sun", range(70, 130), lambda value: value + random.normal(0, 0.2, 3)),
    ]:
        flight = flight.spoilt([name], stamps, in_run(run, change))
    settings = flight.settings(method, **SPACECRAFT)
    batch = follow(flight, settings)
    assert not any(said[:, 0].any() for said in batch.warnings.values())
    for run in range(7):
        single = follow(flight.run(run), settings)
        np.testing.assert_allclose(batch.error[:, run], single.error, atol=1e-6)
        for text in [*batch.warnings, *single.warnings]:
            assert (batch.warnings[text][:, run] == single.warnings[text]).all()
        for name, counts in single.estimator.counts.items():
            assert counts[:3] == tuple(part[run] for part in batch.estimator.counts[name][:3])


@pytest.mark.parametrize(
    ("name", "fault", "text", "worst"),
    [
        ("gyro", "step", BIAS_MOVES.format("gyro"), 0.02),
        ("gyro", "burst", NOISY.format("gyro"), 0.02),
        ("gyro", "wild", DISAGREES.format("gyro"), 0.003),
        ("mag", "step", DISAGREES.format("mag"), 0.003),
        ("mag", "burst", NOISY.format("mag"), 0.003),
        ("mag", "wild", DISAGREES.format("mag"), 0.003),
        ("mag", "stuck", STUCK.format("mag"), 0.003),
        ("star", "burst", NOISY.format("star"), 0.01),
        ("star", "stuck", STUCK.format("star"), 0.01),
    ],
)
def test_other_faults_are_noticed_and_survived(name, fault, text, worst):
    flight, random = tumble(5, 300, star=1e-3), np.random.default_rng(3)
    size, last = {"gyro": 0.01, "mag": 3e-6, "star": 0.02}[name], flight.value(name, 99)
    change = {
        "step": lambda value: value + size,
        "burst": lambda value: value + random.normal(0, size, value.shape),
        "wild": lambda value: value + 100 * size * random.normal(size=3) * (random.random() < 0.2),
        "stuck": lambda value: last,
    }[fault]
    flight = flight.spoilt([name], SPAN, change)
    outcome = follow(flight, flight.settings("mekf"))
    assert outcome.warnings[text][100:160].any(axis=0).all()
    assert not any(said[:100].any() or said[280:].any() for said in outcome.warnings.values())
    assert outcome.angle[100:].max() < worst
    assert outcome.angle[280:].max() < 0.002


def test_a_gyro_that_never_spoke_truth_is_found_out_by_the_other_sensors():
    flight = tumble(3, 300, speed=0.2).spoilt(["gyro"], range(300), np.zeros_like)
    outcome = follow(flight, flight.settings("mekf", **SPACECRAFT))
    assert outcome.warnings[STUCK.format("gyro")][200:].all()
    assert outcome.angle[250:].max() < 0.02


def test_a_hundred_clean_runs_of_two_hours_raise_no_alarm():
    """At rest after a slew, with gyros from noise-free through coarsely quantised to fine."""
    runs, random, sigma = 100, np.random.default_rng(4), 1e-4
    noise = sigma * (np.arange(runs) >= 10)[:, None]
    quantum = np.where(np.arange(runs) % 10, np.geomspace(0.01, 10, runs) * sigma, 1e-30)[:, None]
    density = float(np.hypot(sigma, 10 * sigma / 3) * 5**0.5)  # which allows for the coarsest
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": density},
        "star": {"kind": "attitude", "sigma": 1e-3},
    }
    estimator, bias = Estimator({"sensors": sensors}, runs=runs), random.normal(0, 1e-3, (runs, 3))
    for second in range(0, 7200, 5):
        phase = min(second / 400, 1) * 2 * np.pi
        rate, angle = 0.0025 * (1 - np.cos(phase)), (phase - np.sin(phase)) / (2 * np.pi)
        reading = [0, 0, rate] + bias + noise * random.standard_normal((runs, 3))
        seen = [0, 0, np.sin(angle / 2), np.cos(angle / 2)] + random.normal(0, 5e-4, (runs, 4)) * (
            noise > 0
        )
        samples = (
            Rate(second * 10**9, "gyro", np.round(reading / quantum) * quantum),
            Attitude(second * 10**9, "star", seen),
        )
        assert not estimator.add(*samples).warnings


def test_the_space_station_raises_no_alarm(public, request):
    settings = load_settings(request.config.rootpath / "config/logs/iss.yaml")
    estimator = Estimator(settings)
    for _, samples in read_recording([public("iss/yaw_turn.csv")], settings).ticks(
        settings.sensors
    ):
        assert not estimator.add(*samples).warnings
    assert estimator.counts["star"].rejected == 0
