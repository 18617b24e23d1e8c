import dataclasses

import numpy as np
import pytest
from flights import recorded
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.estimator.history import History, Residuals
from attitude_estimation.filters.ukf import Ukf
from attitude_estimation.logs.recording import Recording, Truth
from attitude_estimation.offline.replay import replay
from attitude_estimation.reporting.consistency import independent_count, judge_squares
from attitude_estimation.reporting.plots import Extremes, stretches
from attitude_estimation.reporting.scoring import gaps_in, rankings, score
from attitude_estimation.reporting.units import duration, number, percent

COUNT = 2000
STAMPS = np.arange(COUNT) * 10**9
TRUTH = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(COUNT, 3)))
RECORDING = Recording(STAMPS, {}, Truth(TRUTH.as_quat()))


def noise(sigma, seed=1):
    return np.random.default_rng(seed).normal(0, sigma, (COUNT, 3))


def history_with(errors, sigma=1e-3, **facts):
    attitude = (TRUTH * Rotation.from_rotvec(-errors)).as_quat()
    covariance = np.tile(sigma**2 * np.eye(3), (COUNT, 1, 1))
    return History(STAMPS, attitude, np.zeros((COUNT, 3)), covariance, **facts)


def correlated(memory, seed=1):
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], noise(1, seed), axis=0)


def test_errors_are_whole_angles_and_gaps_in_the_truth_are_left_out():
    errors, truth = noise(1e-3), TRUTH.as_quat()
    truth[::2] = np.nan
    scored = score(history_with(errors), Recording(STAMPS, {}, Truth(-truth)))
    angles = np.linalg.norm(errors[1::2], axis=1)
    expected = np.sqrt(np.mean(angles**2)), np.median(angles), angles.max()
    assert scored.attitude[:3] == pytest.approx(expected)
    assert scored.within_3_sigma == np.mean(np.abs(errors[1::2]) <= 3e-3)


@pytest.mark.parametrize(
    ("sigma", "verdict"), [(1e-3, "consistent"), (5e-4, "overconfident"), (2e-3, "cautious")]
)
def test_nees_judges_the_stated_sigma(sigma, verdict):
    assert score(history_with(noise(1e-3), sigma), RECORDING).nees.verdict == verdict


def test_slow_errors_widen_the_band():
    assert independent_count(correlated(0.9)[:, 0]) == pytest.approx(COUNT * 0.1 / 1.9, rel=0.5)
    squares = [np.sum(correlated(0.99, seed) ** 2, axis=1) for seed in range(40)]
    assert {judge_squares(series, 3).verdict for series in squares} == {"consistent"}


def test_convergence_and_divergence_are_timed():
    errors = noise(1e-3)
    errors[:120, 0] += 1
    settled = score(history_with(errors), RECORDING)
    assert (settled.converged_after, settled.diverged_ns) == (120, None)
    errors[1500:, 0] += 1
    assert score(history_with(errors), RECORDING).diverged_ns == 1500 * 10**9
    assert score(history_with(errors, sigma=1), RECORDING).diverged_ns is None  # it said so


@pytest.mark.parametrize(("memory", "white"), [(0, True), (0.6, False)])
def test_residuals_are_judged_without_a_truth(memory, white):
    values, used = correlated(memory), np.arange(COUNT) % 100 > 0
    values[~used] = 1e3
    residuals = Residuals(STAMPS, values, np.ones((COUNT, 3)), np.sum(values**2, axis=1), used)
    history = history_with(noise(0), residuals={"star": residuals})
    judged = score(history, Recording(STAMPS, {})).residuals["star"]
    assert (judged.white, judged.nis.verdict, judged.suspect) == (white, "consistent", False)
    assert judged.correlation == pytest.approx(memory, abs=0.05)
    assert judged.rejected_share == pytest.approx(0.01)


def test_filters_are_ranked_three_ways_without_the_diverged():
    histories = {
        "honest": history_with(noise(2e-3), 2e-3, cpu_seconds=3),
        "accurate": history_with(noise(1e-3), 1e-2, cpu_seconds=2),
        "cheap": history_with(noise(3e-3), 2e-3, cpu_seconds=1),
        "broken": history_with(noise(1e-4), 1e-4, cpu_seconds=0.1, broke_ns=5),
    }
    assert rankings({name: score(h, RECORDING) for name, h in histories.items()}) == {
        "error": ["accurate", "honest", "cheap"],
        "consistency": ["honest", "cheap", "accurate"],
        "cost": ["cheap", "accurate", "honest"],
    }


def test_a_filter_whose_arithmetic_fails_keeps_its_rows_until_then(monkeypatch):
    def predict(self, state, interval, sound=Ukf.predict):
        if interval.end_ns >= 3 * 10**9:
            raise np.linalg.LinAlgError("singular")
        return sound(self, state, interval)

    monkeypatch.setattr(Ukf, "predict", predict)
    sensors, recording = recorded(count=50)
    history = replay(load_settings({"sensors": sensors}), "ukf", recording)
    assert np.isfinite(history.attitude[:, 0]).tolist() == [True] * 30 + [False] * 20
    assert score(history, recording).diverged_ns == 3 * 10**9


def test_the_truth_never_reaches_the_filter():
    sensors, recording = recorded(count=50)
    settings, blind = (
        load_settings({"sensors": sensors}),
        dataclasses.replace(recording, truth=None),
    )
    seeing = replay(settings, "mekf", recording)
    assert np.array_equal(seeing.attitude, replay(settings, "mekf", blind).attitude)


def test_gaps_are_counted_against_the_usual_interval():
    assert gaps_in(np.array([0, 1, 2, 3, 9, 10, 11, 15]) * 10**9) == (1, 2, 6)


@given(st.integers(1500, 5000), st.integers(0, 2**32 - 1), st.sampled_from([0, 17 * 10**17]))
def test_thinning_a_line_loses_no_peak(count, seed, start_ns):
    random = np.random.default_rng(seed)
    stamps, values = start_ns + random.integers(1, 10**7, count).cumsum(), random.normal(size=count)
    times, least, greatest = Extremes(stamps, values, values).for_picture()
    assert (least.min(), greatest.max()) == (values.min(), values.max())
    assert len(times) <= 700


@given(st.lists(st.booleans(), min_size=1))
def test_stretches_cover_the_mask(mask):
    spans = stretches(np.arange(len(mask)), np.array(mask))
    assert [any(a <= row <= b for a, b in spans) for row in range(len(mask))] == mask


@given(st.floats(allow_nan=False, min_value=-1e300, max_value=1e300, allow_subnormal=False))
def test_numbers_keep_three_digits(value):
    assert float(number(value).replace(",", "")) == pytest.approx(value, rel=5.1e-3)


def test_a_long_duration_is_in_days():
    assert [duration(seconds) for seconds in (17_200, 7_003_277)] == ["17,200 s", "81.1 days"]


def test_a_share_is_never_rounded_to_all_or_none():
    assert [percent(share) for share in (0, 1e-6, 0.99999, 1)] == [
        "0.0%",
        "0.1%",
        "99.9%",
        "100.0%",
    ]
