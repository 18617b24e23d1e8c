"""Samples that are late, repeated, or from another clock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as limits
from hypothesis import strategies as st
from stream_support import EVERY, SECOND, apart, assert_same, fed, samples_of, settings_for
from tumbler import follow, tumble

from attitude_estimation import Estimator


def uneven(flight, random):
    """A third of the samples lost, and each sensor on its own stamps."""
    shifts = {"gyro": 0, "mag": 1000, "sun": 2000}
    kept = [sample for sample in samples_of(flight) if random.random() > 0.3]
    return [s._replace(stamp_ns=s.stamp_ns + shifts[s.source]) for s in kept]


def shuffled(samples, random):
    """Each up to 0.9 s late, and some twice."""
    again = [sample for sample in samples if random.random() < 0.2]
    return sorted(samples + again, key=lambda s: s.stamp_ns + random.uniform(0, 0.9e9)), len(again)


@limits(max_examples=8)
@given(st.integers(0, 2**32))
def test_any_order_inside_the_window_gives_the_same_estimate(seed):
    random, flight = np.random.default_rng(seed), tumble(1, 25).run(0)
    flight = flight.spoilt(["gyro", "mag"], random.integers(5, 25, 2), lambda value: value + 1)
    samples, settings = uneven(flight, random), flight.settings("mekf")
    mixed, repeats = shuffled(samples, random)
    estimator = Estimator(settings)
    stamps = [estimate.stamp_ns for sample in mixed if (estimate := estimator.add(sample))]
    assert stamps == sorted(stamps)
    assert sum(counts.repeated for counts in estimator.counts.values()) == repeats
    assert_same(estimator.estimate, fed(settings, samples).estimate)


@pytest.mark.parametrize("method", EVERY)
def test_every_filter_replays_late_samples(method):
    flight = tumble(1, 15).run(0)
    samples, settings = samples_of(flight), settings_for(flight, method)
    mixed, _ = shuffled(samples, np.random.default_rng(0))
    assert_same(fed(settings, mixed).estimate, fed(settings, samples).estimate)


def test_a_batch_takes_samples_after_their_latency():
    flight = tumble(3, 60)
    prompt = follow(flight, flight.settings("mekf"))
    flight.sensors["sun"]["latency"], flight.sensors["gyro"]["latency"] = 0.7, 0.2
    estimator = Estimator(flight.settings("mekf"), runs=3, in_order=True)
    for k in range(67):
        due = [flight.ticks[k - late][i] for i, late in enumerate([2, 0, 7]) if 0 <= k - late < 60]
        estimate = estimator.add(*due, now_ns=min(k, 59) * SECOND // 10)
        assert not (estimate and estimate.warnings)
    assert apart(estimate.attitude, prompt.attitude[-1]).max() < 1e-10


@pytest.mark.parametrize("source", ["gyro", "sun"])
@pytest.mark.parametrize("seconds", [-3, 100, 1e8])
def test_one_corrupt_stamp_costs_only_its_sample(source, seconds):
    flight = tumble(1, 80).run(0)
    samples, settings = samples_of(flight), flight.settings("mekf")
    index = 150 + 2 * (source == "sun")
    wrong = samples[index]._replace(stamp_ns=samples[index].stamp_ns + round(seconds * SECOND))
    estimator = fed(settings, [*samples[:index], wrong, *samples[index + 1 :]])
    assert estimator.counts[source].late == 1
    assert_same(estimator.estimate, fed(settings, samples[:index] + samples[index + 1 :]).estimate)


@pytest.mark.parametrize("stamped", [(), ("mag", "sun")])
def test_zero_stamps_are_reported_once_with_the_fix(stamped, caplog):
    flight = tumble(1, 80).run(0)
    samples = samples_of(flight, 10**18)
    fed(
        flight.settings("mekf"),
        [s if s.source in stamped else s._replace(stamp_ns=0) for s in samples],
    )
    assert caplog.text.count("stamped zero") == caplog.text.count("header.stamp") == 1


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("offset_ns", [0, 10**17])
def test_a_clock_that_loops_or_leaps_restarts_at_once(method, offset_ns):
    flight = tumble(1, 20).run(0)
    settings, again = settings_for(flight, method), samples_of(flight, offset_ns)[:6]
    estimator = fed(settings, samples_of(flight) + again)
    assert estimator.restarts == 1
    assert_same(estimator.estimate, fed(settings, again).estimate)
