"""What real drivers and networks do to a stream of samples."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from stream_support import (
    EVERY,
    KALMAN,
    SECOND,
    WITH_MEMORY,
    apart,
    fed,
    samples_of,
    settings_for,
)
from tumbler import INERTIA, follow, nees_band, tumble

from attitude_estimation import Attitude, Estimator, Input, Rate, Vector, load_settings


@pytest.mark.parametrize("method", EVERY)
def test_unusable_samples_are_dropped_and_counted(method):
    flight = clean = tumble(1, 100, star=1e-3).run(0)
    for k, bad in enumerate([np.nan, np.inf, -np.inf, 1.8e308, 0.0]):
        names = ["mag", "star", "gyro"] if bad else ["mag", "star"]
        flight = flight.spoilt(names, [50 + 5 * k], lambda value, bad=bad: np.full_like(value, bad))
    outcome = follow(flight, settings_for(flight, method))
    counts = {name: (c.used, c.invalid) for name, c in outcome.estimator.counts.items()}
    wanted = {"gyro": (96, 4), "mag": (95, 5), "star": (95, 5), "sun": (100, 0)}
    assert {name: c[1] for name, c in counts.items()} == {name: wanted[name][1] for name in counts}
    assert method in ("wahba", "triad") or counts == {name: wanted[name] for name in counts}
    assert np.isfinite(outcome.angle).all()
    assert np.median(outcome.angle[50:]) < 1.5 * follow(clean, settings_for(clean, method)).rms()


@pytest.mark.parametrize("lose", [lambda value: None, lambda value: value * np.nan, np.negative])
def test_a_lost_or_wild_gyro_sample_does_not_lose_the_motion(lose):
    clean = tumble(1, 100, speed=0.5).run(0).spoilt(["mag", "sun"], range(50, 100), lambda _: None)
    flight = clean.spoilt(["gyro"], [60, 70, 71, 80], lose)
    ends = [follow(f, f.settings("mekf")).attitude[-1] for f in (clean, flight)]
    assert apart(*ends) < 3e-4  # each sample carries 0.05 rad


STAR = {"sensors": {"star": {"kind": "attitude", "sigma": 1e-3}}}


@pytest.mark.parametrize(
    ("variances", "sigma"),
    [
        ([0, 0, 0], [1e-3] * 3),
        ([1e-8, 4e-8, 9e-8], [1e-4, 2e-4, 3e-4]),
        ([np.nan] * 3, [1e-3] * 3),
        ([1e-8, -1e-8, 1e-8], [1e-3] * 3),
        ([-1, 0, 0], None),
    ],
)
def test_a_stated_covariance_is_read_as_drivers_mean_it(variances, sigma):
    estimate = Estimator(STAR).add(Attitude(0, "star", [0, 0, 0, 1], np.diag(variances)))
    assert (
        estimate is None if sigma is None else estimate.attitude_sigma == pytest.approx(sigma, 0.01)
    )


def test_an_axis_with_a_huge_variance_is_ignored():
    estimator = Estimator(STAR)
    estimator.add(Attitude(0, "star", [0, 0, 0, 1]))
    seen = Rotation.from_rotvec([1e-3, 0, 0.5]).as_quat()
    estimate = estimator.add(Attitude(1, "star", seen, np.diag([1e-6, 1e-6, 1.7e308])))
    assert Rotation.from_quat(estimate.attitude).as_rotvec() == pytest.approx(
        [5e-4, 0, 0], abs=1e-6
    )


def test_each_run_of_a_batch_has_its_own_stated_covariance():
    flight = tumble(4, 40)
    marks = np.array([0, -1, 1.7e308, 1])[:, None, None] * np.eye(3)
    own = {"gyro": 1e-5, "mag": 1e-13, "sun": 1e-3}
    stated = {name: np.where(marks == 1, variance, marks) for name, variance in own.items()}

    def stating(flight, run):
        late = [
            [s._replace(covariance=stated[s.source][run]) for s in t] for t in flight.ticks[30:34]
        ]
        return flight._replace(ticks=flight.ticks[:30] + late)

    settings = flight.settings("mekf")
    batch = follow(stating(flight, slice(None)), settings)
    for run in range(4):
        single = follow(stating(flight.run(run), run), settings)
        np.testing.assert_allclose(batch.covariance[:, run], single.covariance, atol=1e-14)
    assert batch.estimator.counts["gyro"].invalid.tolist() == [0, 4, 0, 0]
    assert batch.estimator.counts["mag"].invalid.tolist() == [0, 4, 4, 0]
    assert batch.covariance[-1, [0, 2, 3], 3, 3] == pytest.approx([1e-7, 1e-7, 1e-5], abs=3e-6)


def test_a_loop_is_noticed_as_soon_without_the_gyro():
    flight = tumble(1, 30).run(0)
    samples = samples_of(flight.spoilt(["gyro"], range(30), lambda _: None))
    assert fed(flight.settings("mekf"), samples + samples[:4]).estimate.stamp_ns == SECOND // 10


@pytest.mark.parametrize("method", ["mekf", "ukf", "irp"])
@pytest.mark.parametrize("names", [["sun"], ["mag", "sun"], ["gyro", "mag", "sun"]])
def test_a_dropout_gives_an_honest_growing_covariance(method, names):
    flight = tumble(30, 200).spoilt(names, range(100, 160), lambda value: value * np.nan)
    outcome = follow(flight, flight.settings(method))
    variance = np.trace(outcome.covariance[:, 0, :3, :3], axis1=1, axis2=2)
    assert variance[159] > 1.5 * variance[100]
    assert outcome.nees()[[159, 160, 199]].mean(axis=1).max() < 1.5 * nees_band(30)[1]
    assert outcome.angle[160:].mean(axis=1).max() < 1.1 * outcome.angle[159].mean()
    assert not np.any(outcome.estimator.recoveries)


@pytest.mark.parametrize("method", WITH_MEMORY)
def test_one_vector_for_hours_and_then_a_second(method):
    flight = tumble(3, 400, step=20.0, speed=0.002, bias_sigma=1e-4, bias_walk=1e-8)
    flight = flight.spoilt(["mag"], range(380), lambda value: None)
    options = {"irp": {"acceleration_sigma": 1e-6}, "particle": {"particles": 300}}.get(method)
    outcome = follow(flight, flight.settings(method, options, initial={"rate_sigma": 0.003}))
    if method != "predictive":
        covariance = outcome.covariance[1:, ..., :3, :3]
        assert (np.linalg.eigvalsh(covariance) > 0).all()
        assert method not in KALMAN or (np.trace(covariance[375], axis1=1, axis2=2) > 1).all()
    assert outcome.angle[390:].max() < 0.05


def test_a_lone_vector_that_turns_gives_the_attitude_honestly():
    flight = tumble(40, 240, step=1.0, speed=0.2, bias_sigma=0.003).only("gyro", "mag")
    outcome = follow(flight, flight.settings("mekf"))
    assert outcome.nees()[[20, 40, 80, 239]].mean(axis=1).max() < 2 * nees_band(40)[1]
    assert outcome.angle[-1].max() < 0.03
    assert (
        apart(follow(flight.run(7), flight.settings("mekf")).attitude, outcome.attitude[:, 7]).max()
        < 1e-6
    )


@pytest.mark.parametrize(
    ("method", "names"),
    [("mekf", ("gyro", "mag", "sun")), *((method, ("gyro", "star")) for method in WITH_MEMORY)],
)
def test_wild_values_and_mixed_signs_are_gated(method, names):
    random = np.random.default_rng(1)

    def spoil(value):
        size = np.linalg.norm(value[0])
        wild = random.standard_normal(value.shape) * (size if size < 1e-3 else 1)
        signs = random.choice([-1, 1], (len(value), 1)) if value.shape[-1] == 4 else 1
        return np.where(random.random((len(value), 1)) < 0.05, wild, value) * signs

    clean = tumble(8, 120, star=1e-3).only(*names)
    flight, settings = clean.spoilt(names, range(120), spoil), settings_for(clean, method)
    limit = 1.4 if method == "particle" else 1.15  # so few particles scatter by a tenth anyway
    assert follow(flight, settings).rms() < limit * follow(clean, settings).rms()


@pytest.mark.parametrize("method", WITH_MEMORY)
@pytest.mark.parametrize(("names", "angle"), [(("gyro", "mag", "sun"), 1), (("gyro", "star"), 3)])
def test_a_real_jump_is_followed_by_the_third_fix(method, names, angle):
    flight = tumble(3, 90, star=1e-3).only(*names)
    turn = Rotation.from_rotvec(angle * np.array([2, 2, 1]) / 3)

    def turned(sample):
        if isinstance(sample, Vector):
            return sample._replace(reference=turn.apply(sample.reference))
        if isinstance(sample, Attitude):
            return sample._replace(value=(turn * Rotation.from_quat(sample.value)).as_quat())
        return sample

    ticks = flight.ticks[:80] + [list(map(turned, tick)) for tick in flight.ticks[80:]]
    flight = flight._replace(ticks=ticks, attitudes=turn * flight.attitudes)
    outcome = follow(flight, settings_for(flight, method))
    assert outcome.angle[81].min() > angle / 2
    assert outcome.angle[82:].max() < 0.04


@pytest.mark.parametrize("method", ["mekf", "irp"])
def test_a_wild_start_without_a_gyro_does_not_lock_the_filter_out(method):
    flight = tumble(6, 100, step=0.5, star=1e-4).only("star")
    turns = Rotation.from_rotvec(np.outer(np.linspace(0.2, 0.6, 6), [0, 1, 0]))
    flight = flight.spoilt(["star"], [0], lambda q: (Rotation.from_quat(q) * turns).as_quat())
    settings = flight.settings(method, {"acceleration_sigma": 3e-3})  # as this tumble has
    assert follow(flight, settings).angle[80:].max() < 1e-3


@pytest.mark.parametrize("method", ["mekf", "predictive"])
def test_a_filter_that_overflows_starts_again(method):
    flight = tumble(2, 60)
    flight.ticks[10].append(Input(SECOND, "torque", [[1e150, 1e150, 0], [0, 0, 0]]))
    flight.ticks[11].append(Input(11 * SECOND // 10, "torque", [0, 0, 0]))
    options = {"motion": "rigid_body"} if method == "mekf" else None
    outcome = follow(
        flight, flight.settings(method, options, spacecraft={"inertia": INERTIA.tolist()})
    )
    assert outcome.angle[-1].max() < 0.03
    assert outcome.estimator.recoveries[0] > outcome.estimator.recoveries[1] == 0


def test_a_saturated_gyro_does_not_lock_the_filter_out():
    flight = tumble(3, 200, speed=0.5).spoilt(["gyro"], range(80, 120), lambda v: v.clip(-0.2, 0.2))
    assert follow(flight, flight.settings("mekf")).angle[150:].max() < 0.015


@pytest.mark.parametrize("method", EVERY)
def test_zero_noise_works(method):
    zeros = dict.fromkeys(["noise_density", "bias_walk", "bias_sigma", "mag", "sun"], 0.0)
    flight = tumble(1, 40, **zeros).run(0)
    outcome = follow(flight, settings_for(flight, method))
    assert outcome.angle[10:].max() < 0.02


@pytest.mark.parametrize("method", ["mekf", "ekf"])
def test_many_sensors_at_uneven_rates_start_from_their_samples(method):
    random, flight = np.random.default_rng(2), tumble(30, 300, star=0.01)
    spare = tumble(30, 300, seed=1)
    ticks = [
        [s for s in [*tick, other[0]._replace(source="spare")] if random.random() < share[s.source]]
        for tick, other in zip(flight.ticks, spare.ticks, strict=True)
        for share in [{"gyro": 0.9, "spare": 0.7, "mag": 0.3, "sun": 0.15, "star": 0.03}]
    ]
    flight = flight._replace(
        ticks=ticks, sensors=flight.sensors | {"spare": flight.sensors["gyro"]}
    )
    outcome = follow(flight, flight.settings(method))
    assert outcome.estimator.estimate.attitude_sigma.max() < 0.003
    assert 1 < np.nanmean(outcome.nees()[100:]) < nees_band(30)[1]


def test_a_coarsely_sampled_tumble_stays_consistent():
    flight = tumble(40, 100, step=1.0, speed=0.3)
    low, high = nees_band(40)
    assert low < follow(flight, flight.settings("mekf")).nees()[50:].mean() < high


def test_memory_does_not_grow():
    sensors = {"gyro": {"kind": "gyro", "noise_density": 1e-4}, **STAR["sensors"]}
    estimator, random = Estimator(load_settings({"sensors": sensors})), np.random.default_rng(0)

    def held_after(steps):
        for k in steps:  # with jitter, a gyro that comes and goes, and a sensor on another clock
            stamp_ns = k * SECOND + int(random.integers(10**6))
            estimator.add(Attitude(stamp_ns, "star", [*random.normal(0, 5e-4, 3), 1]))
            estimator.add(
                Rate(stamp_ns, "gyro", random.normal(0, 1e-4, 3) if k % 100 < 80 else [np.nan] * 3)
            )
            estimator.add(Attitude(-k * 10**13, "star", [0, 0, 0, 1]))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        early, late = held_after(range(1, 200)), held_after(range(200, 500))
    finally:
        tracemalloc.stop()
    assert late - early < 60 * 300  # a stamp that was kept would take 5 kB


def turning_at_uneven_stamps(wild_share, seconds=40, rate=(0.06, -0.05, 0.08)):
    """A steady turn: the RMS error, and the warnings met on the way."""
    random, chance = np.random.default_rng(0), np.random.default_rng(1)
    estimator = Estimator(
        {
            "sensors": {
                "gyro": {"kind": "gyro", "noise_density": 1e-4},
                "sun": {"kind": "vector", "sigma": 0.003, "reference": [1, 0, 0]},
                "star": {"kind": "attitude", "sigma": 5e-5},
            }
        }
    )
    errors, warnings = [], set()
    for index, time in enumerate(np.cumsum(random.uniform(0.02, 0.18, 10 * seconds))):
        stamp, truth = round(time * SECOND), Rotation.from_rotvec(np.multiply(rate, time))
        sun = truth.inv().apply([1, 0, 0]) + random.normal(0, 0.003, 3)
        star = truth * Rotation.from_rotvec(random.normal(0, 5e-5, 3))
        estimate = estimator.add(
            Rate(stamp, "gyro", random.normal(rate, 3e-4)),
            Vector(stamp, "sun", chance.normal(size=3) if chance.random() < wild_share else sun),
            *[Attitude(stamp, "star", star.as_quat())] * (index % 3 == 0),
        )
        errors.append((truth.inv() * Rotation.from_quat(estimate.attitude)).magnitude())
        warnings |= set(estimate.warnings)
    return np.sqrt(np.mean(np.square(errors[50:]))), warnings


def test_uneven_stamps_do_not_pass_for_noise_beside_a_wild_sensor():
    (clean, none), (spoilt, warnings) = map(turning_at_uneven_stamps, (0, 0.05))
    assert (none, {text.split()[0] for text in warnings}) == (set(), {"'sun'"})
    assert spoilt < 1.15 * clean
