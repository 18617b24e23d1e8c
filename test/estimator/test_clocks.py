"""One sensor's clock against the others'. The yardstick is the same stream without that sensor."""

import itertools

import numpy as np
import pytest
from stream_support import SECOND, assert_same, fed
from tumbler import tumble

from attitude_estimation import Estimator, Input, InputError

NAMES = ("gyro", "mag", "sun")
START_NS = 10**18
DECADES = 9e8


def stream(count=60, order=NAMES, **more):
    flight = tumble(1, count, **more).run(0).only(*order)
    ticks = [sorted(tick, key=lambda s: order.index(s.source)) for tick in flight.ticks]
    return flight.settings("mekf"), shifted(ticks, order, lambda _: START_NS / SECOND)


def shifted(ticks, names, seconds):
    """By `seconds(row)`; None loses the sample."""
    return [
        [
            s._replace(stamp_ns=s.stamp_ns + round(seconds(k) * SECOND)) if s.source in names else s
            for s in tick
            if s.source not in names or seconds(k) is not None
        ]
        for k, tick in enumerate(ticks)
    ]


def followed(settings, ticks, *, singly=True):
    """The estimator, and the rows at which each source was blamed for its clock."""
    estimator, blamed = Estimator(settings), {}
    for k, tick in enumerate(ticks):
        for call in [[sample] for sample in tick] if singly else [tick]:
            estimate = estimator.add(*call)
        for text in estimate.warnings if estimate else ():
            if text.endswith("has a clock that is off from the others'"):
                blamed.setdefault(text.split("'")[1], []).append(k)
    return estimator, blamed


def late(estimator):
    return {name: counts.late for name, counts in estimator.counts.items() if counts.late}


@pytest.mark.parametrize("singly", [True, False])
@pytest.mark.parametrize("rows", [range(60), range(20, 40)])
@pytest.mark.parametrize("seconds", [-DECADES, -12, 3, DECADES])
@pytest.mark.parametrize("name", NAMES)
def test_the_others_carry_on_as_if_it_were_absent(name, seconds, rows, singly):
    settings, ticks = stream(70)
    wrong = shifted(ticks, [name], lambda k: seconds * (k in rows))
    estimator, blamed = followed(settings, wrong, singly=singly)
    absent, _ = followed(settings, shifted(ticks, [name], lambda k: None if k in rows else 0))
    assert_same(estimator.estimate, absent.estimate)
    assert late(estimator) == {name: pytest.approx(len(rows), abs=2 * (0 in rows))}
    assert estimator.restarts <= (name == "gyro" if 0 in rows else seconds == 3)
    assert list(blamed) == [name]
    assert set(rows[-8:]) <= set(blamed[name]) <= {*rows, rows.stop}


@pytest.mark.parametrize("seconds", [-12, 3, DECADES])
@pytest.mark.parametrize("order", list(itertools.permutations(NAMES))[2::2])
def test_the_first_to_speak_has_no_more_say(order, seconds):
    settings, ticks = stream(order=order)
    estimator, blamed = followed(settings, shifted(ticks, order[:1], lambda _: seconds))
    absent, _ = followed(settings, shifted(ticks, order[:1], lambda _: None))
    assert_same(estimator.estimate, absent.estimate)
    assert list(blamed) == list(late(estimator)) == [order[0]]


@pytest.mark.parametrize("seconds", [-12, 12, DECADES])
@pytest.mark.parametrize("others", [("mag", "sun"), ("star",)])
def test_slow_sensors_hold_the_clock_against_a_fast_gyro(others, seconds):
    settings, ticks = stream(101, ("gyro", *others), star=1e-3)
    ticks = shifted(ticks, others, lambda k: None if k % 10 else 0)
    estimator, blamed = followed(settings, shifted(ticks, ["gyro"], lambda k: seconds * (k > 42)))
    absent, _ = followed(settings, shifted(ticks, ["gyro"], lambda k: None if k > 42 else 0))
    assert_same(estimator.estimate, absent.estimate)
    assert (list(blamed), late(estimator)) == (["gyro"], {"gyro": 58})
    assert estimator.restarts == (seconds == 12)


@pytest.mark.parametrize(("name", "drift"), [("gyro", -0.03), ("mag", -0.03), ("sun", 0.03)])
def test_a_drifting_clock_is_named_in_the_end(name, drift):
    settings, ticks = stream(130)
    estimator, blamed = followed(settings, shifted(ticks, [name], lambda k: drift * k))
    assert [source for source, rows in blamed.items() if rows[-1] > 100] == [name]
    assert (list(late(estimator)), estimator.restarts) == ([name], drift > 0)


def delayed(ticks, names, least, most):
    """In the order of their arrival, and with when that was, in seconds."""
    random = np.random.default_rng(0)
    arrivals = [
        ((s.stamp_ns - START_NS) / SECOND + random.uniform(least, most) * (s.source in names), s)
        for tick in ticks
        for s in tick
    ]
    return sorted(arrivals, key=lambda arrival: arrival[0])


@pytest.mark.parametrize(
    ("names", "least", "most", "joined"),
    [
        (("mag", "sun"), 0.7, 1.2, 0),
        (("mag", "sun"), 0.7, 1.2, 2),
        (("mag", "sun"), 1.2, 1.2, 2),
        (("mag", "sun"), 3, 3, 0),
        (("gyro", "sun"), 1.2, 1.2, 0),
    ],
)
def test_a_late_majority_costs_the_prompt_sensor_nothing(names, least, most, joined):
    settings, ticks = stream(100)
    samples = [s for when, s in delayed(ticks, names, least, most) if when >= joined]
    estimator = fed(settings, samples)
    assert (set(late(estimator)), estimator.restarts) == (set(names), 0)


def test_jitter_past_the_window_blames_nobody_and_seldom_restarts():
    settings, ticks = stream(150)
    estimator, blamed = followed(settings, [[s] for _, s in delayed(ticks, NAMES, 0, 1.5)])
    assert (set(late(estimator)), blamed) == (set(NAMES), {})
    assert estimator.restarts <= 1


@pytest.mark.parametrize("order", [("star", "gyro"), ("gyro", "star")])
@pytest.mark.parametrize("seconds", [-12, 12])
def test_a_gap_for_all_does_not_clear_a_wrong_clock(seconds, order):
    settings, ticks = stream(400, order, star=1e-3)
    ticks = shifted(ticks, ["star"], lambda k: seconds * (k >= 10))
    estimator, blamed = followed(settings, ticks[:30] + ticks[380:])
    assert (list(blamed), late(estimator)) == (["star"], {"star": 40})
    assert estimator.restarts == (seconds > 0)


@pytest.mark.parametrize("seconds", [-12, 12, DECADES])
def test_two_clocks_that_move_together_outvote_the_gyro(seconds):
    settings, ticks = stream()
    wrong = shifted(ticks, ["mag", "sun"], lambda k: seconds * (k >= 20))
    estimator, blamed = followed(settings, wrong)
    assert (list(blamed), list(late(estimator))) == (["gyro"], ["gyro"])
    assert estimator.estimate.stamp_ns == wrong[-1][-1].stamp_ns
    assert estimator.restarts == (seconds != 12)


def test_the_last_sensor_alive_sets_the_clock_though_it_was_outvoted():
    settings, ticks = stream(120, star=1e-3, order=("gyro", "mag", "star"))
    ticks = shifted(ticks, ["gyro", "mag"], lambda k: 0 if k < 40 else None)
    ticks = shifted(ticks, ["star"], lambda _: -100)
    estimator, _ = followed(settings, ticks)
    assert (estimator.estimate.stamp_ns, estimator.restarts) == (ticks[-1][0].stamp_ns, 1)


def test_an_input_on_another_clock_is_named_too():
    flight = tumble(1, 30).run(0)
    settings = flight.settings("mekf", spacecraft={"inertia": [0.05, 0.04, 0.02]})
    ticks = [[*t, Input(t[0].stamp_ns + 12 * SECOND, "torque", [0, 0, 0])] for t in flight.ticks]
    estimator, blamed = followed(settings, ticks)
    assert (list(blamed), late(estimator), estimator.restarts) == (["torque"], {}, 0)


@pytest.mark.parametrize("order", [NAMES, NAMES[::-1]])
@pytest.mark.parametrize("step", [0.1, 5])
def test_a_gap_for_all_is_followed_at_its_first_sample(order, step):
    settings, ticks = stream(order=order, step=step, speed=0.01 / step)
    estimator = Estimator(settings)
    for k, tick in enumerate(ticks[:20] + ticks[45:]):
        for sample in tick:
            estimate = estimator.add(sample)
            assert k < 2 or estimate.stamp_ns == sample.stamp_ns
    assert (late(estimator), estimator.restarts) == ({}, 0)


def test_a_backlog_of_the_majority_does_not_outvote_the_gyro():
    settings, ticks = stream(80)
    stalled = [s for tick in ticks[20:60] for s in tick]
    stalled.sort(key=lambda sample: sample.source != "gyro")
    estimator, blamed = followed(settings, [*ticks[:20], stalled, *ticks[60:]])
    assert (blamed, late(estimator), estimator.restarts) == ({}, {"mag": 29, "sun": 29}, 0)


def test_one_call_may_give_one_slow_sensor_after_another():
    settings, ticks = stream(20, step=5, speed=0.002)
    samples = [sample for tick in ticks for sample in tick]
    estimator = Estimator(settings)
    estimate = estimator.add(*sorted(samples, key=lambda sample: sample.source))
    assert_same(estimate, fed(settings, samples, in_order=True).estimate)


@pytest.mark.parametrize("flaw", [{"reference": None}, {"value": [1, 2]}])
def test_a_malformed_sample_after_a_gap_leaves_it_usable(flaw):
    settings, ticks = stream()
    estimator, _ = followed(settings, ticks[:20])
    gyro, mag, _ = ticks[50]
    with pytest.raises(InputError):
        estimator.add(gyro, mag._replace(**flaw))
    assert estimator.estimate.stamp_ns == gyro.stamp_ns
    with pytest.raises(InputError):
        estimator.add(mag._replace(stamp_ns=mag.stamp_ns + 5 * SECOND, **flaw), now_ns=2**61)
    assert np.isfinite(estimator.estimate.attitude).all()


def test_the_warning_holds_in_every_run_of_a_batch():
    flight = tumble(3, 20)
    estimator = Estimator(flight.settings("mekf"), runs=3)
    for tick in shifted(flight.ticks, ["gyro"], lambda k: 12 * (k > 10)):
        estimate = estimator.add(*tick)
    holds = estimate.warnings["'gyro' has a clock that is off from the others'"]
    assert (holds.tolist(), estimator.restarts) == ([True] * 3, 1)
