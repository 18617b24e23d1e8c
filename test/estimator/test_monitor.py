"""The monitor: a bad sensor is outvoted and named, a lost filter is moved, and σ covers a doubt."""

import fault_cases
import imperfect
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tumbler import Flight, follow, nees_band, tumble

from attitude_estimation import Attitude, Estimator, load_settings
from attitude_estimation.estimator.faults import BIAS_MOVES, DISAGREES, SATURATED
from attitude_estimation.offline.smoothing.smooth import smooth

SPAN = range(100, 200)


def slow(runs, count=300, **more):
    """A stamp a second, with a gyro that a few minutes of coasting leave under 1° off."""
    return tumble(runs, count, step=1.0, speed=0.03, bias_sigma=2e-3, sun=5e-3, **more)


def lost(value):
    return value * np.nan


def flown(flight, method="mekf", **settings):
    return follow(flight, flight.settings(method, **settings))


def named(outcome):
    return {text for text, holds in outcome.warnings.items() if holds.any() and text[0] == "'"}


def with_spare(flight, name, other):
    ticks = [
        [*tick, *(s._replace(source="spare") for s in more if s.source == name)]
        for tick, more in zip(flight.ticks, other.ticks, strict=True)
    ]
    return Flight(flight.sensors | {"spare": flight.sensors[name]}, ticks, *flight[2:])


def test_generated_faults():
    """Loose bounds, which tell a working monitor from none. `benchmarks/faults.py` measures it."""
    scenes = [scene for scene in fault_cases.scenes(7) if scene.rate_hz == 1]
    cases = [c for scene in scenes for c in fault_cases.judged(scene, 20, learn_errors=False)]
    shares = fault_cases.shares(cases)
    assert shares["near told"] > 0.7
    assert shares["harmless"] > 0.86
    assert shares["honest"] > 0.91
    assert shares["named"] > 0.7


@pytest.mark.parametrize("method", ["mekf", "ekf", "euler_ekf", "ukf"])
def test_an_offset_inside_the_gate_is_outvoted_while_it_lasts(method):
    clean = slow(6)
    across = 0.025 * np.cross(clean.value("sun", 100), [0, 0, 1])  # 5σ
    outcome = flown(clean.spoilt(["sun"], SPAN, lambda value: value + across), method)
    told = flown(clean.spoilt(["sun"], SPAN, lost), method)
    assert np.sqrt(np.mean(outcome.angle[100:] ** 2 / np.mean(told.angle[100:] ** 2))) < 1.3
    assert named(outcome) == {DISAGREES.format("sun")}
    said = outcome.warnings[DISAGREES.format("sun")]
    assert said[120:150].mean() > 0.9
    assert not said[:100].any()
    assert not said[240:].any()


@pytest.mark.parametrize("method", ["mekf", "irp"])
def test_pulses_in_an_eclipse_are_not_followed(method):
    clean, pulses = tumble(4, 300), [k for k in range(100, 300) if k % 100 >= 70]
    clean = clean.spoilt(["sun"], range(90, 300), lost)
    outcome = flown(clean.spoilt(["mag"], pulses, lambda value: value + 1e-5), method)
    assert outcome.rms() < 1.2 * flown(clean.spoilt(["mag"], pulses, lost), method).rms()
    assert not np.any(outcome.estimator.recoveries)


def test_a_jump_that_one_vector_sees_is_covered_and_then_followed():
    flight = slow(4, 330).spoilt(["sun"], range(90, 330), lost)
    turn = Rotation.from_rotvec([0.1, 0, 0])
    ticks = flight.ticks[:100] + [
        [s._replace(reference=turn.apply(s.reference)) if s.source == "mag" else s for s in tick]
        for tick in flight.ticks[100:]
    ]
    outcome = flown(flight._replace(ticks=ticks, attitudes=turn * flight.attitudes))
    assert outcome.angle[105].min() > 0.09
    assert np.median(outcome.nees()[105:150]) < 6
    assert outcome.angle[-1].max() < 0.05  # about the vector, it is still poorly known
    assert outcome.nees()[-1].mean() < nees_band(4)[1]


@pytest.mark.parametrize("reversed_name", ["mag", "spare"])
def test_a_sensor_mounted_backwards_is_outvoted_from_the_start(reversed_name):
    flight = with_spare(tumble(4, 200), "mag", tumble(4, 200, seed=1))
    outcome = flown(flight.spoilt([reversed_name], range(200), lambda v: v * [-1, -1, 1]))
    assert outcome.angle[100:].max() < 0.01
    assert outcome.warnings[DISAGREES.format(reversed_name)][100:].all()


def test_a_warming_gyro_is_followed_and_named():
    flight = slow(6)
    ticks = [
        [s._replace(value=s.value + 2e-5 * k) if s.source == "gyro" else s for s in tick]
        for k, tick in enumerate(flight.ticks)
    ]
    flight = flight._replace(ticks=ticks)
    outcome = flown(flight, learn_errors=False)
    assert outcome.rms() < flown(flight, gate="off").rms() / 3
    assert outcome.nees()[150:].mean() < 9
    assert named(outcome) == {BIAS_MOVES.format("gyro")}


@pytest.mark.parametrize("name", ["gyro", "spare"])
def test_the_faulty_one_of_two_gyros_is_named(name):
    clean = with_spare(slow(4), "gyro", slow(4, seed=1))
    outcome = flown(clean.spoilt([name], SPAN, lambda value: value + 0.01))
    assert named(outcome) == {DISAGREES.format(name)}
    assert outcome.rms() < 1.3 * flown(clean.spoilt([name], SPAN, lost)).rms()
    assert np.abs(outcome.error[110:200, :, 3:]).max() < 1e-3


def test_a_saturated_gyro_is_named():
    flight = tumble(2, 60).spoilt(["gyro"], range(30, 35), lambda value: value + np.eye(3)[2])
    flight = flight.spoilt(["gyro"], range(30, 35), lambda value: value.clip(-0.13, 0.13))
    sensors = flight.sensors | {"gyro": flight.sensors["gyro"] | {"range": 0.13}}
    said = flown(flight._replace(sensors=sensors)).warnings[SATURATED.format("gyro")]
    assert said[31:35].all()
    assert not said[:30].any()
    assert not said[36:].any()


@pytest.mark.parametrize("period", [5, 10, 60])
def test_sparse_attitudes_give_the_rate(period):
    estimator = Estimator({"sensors": {"star": {"kind": "attitude", "sigma": 1e-3}}})
    for second in range(0, 30 * period, period):
        seen = Rotation.from_rotvec([0, 0, 0.01 * second]).as_quat()
        estimate = estimator.add(Attitude(second * 10**9, "star", seen))
    assert estimate.rate == pytest.approx([0, 0, 0.01], abs=1e-4)


def test_late_samples_get_the_same_verdict():
    flight = tumble(2, 240).spoilt(["sun"], SPAN, lambda value: value + 0.03)
    swapped = flight._replace(ticks=[flight.ticks[k ^ 1] for k in range(240)])
    late, in_order = (flown(each).estimator for each in (swapped, flight))
    np.testing.assert_allclose(late.estimate.attitude, in_order.estimate.attitude, atol=1e-9)
    assert in_order.counts["sun"].rejected.min() > 50


@pytest.mark.parametrize("switch", [{"outvote": False}, {"recovery": False}, {"gate": "off"}])
def test_it_can_be_switched_off(switch):
    flight = slow(2, 200).spoilt(["sun"], SPAN, lambda value: value + 0.008)
    assert flown(flight).estimator.counts["sun"].rejected.min() > 20
    assert flown(flight, **switch).estimator.counts["sun"].rejected.max() < 5


def test_undeclared_errors_are_learnt_and_their_keys_named():
    flight = imperfect.fly(seconds=700, runs=4)
    found = imperfect.score(flight, imperfect.NOISE, every=10)
    assert found.rms_deg(slice(-10, None)) < 0.3
    assert found.squares[-10:].mean() < 1.5**2 * found.variances[-10:].mean()
    said = next(text for text in found.estimate.warnings if text.startswith("'mag' has errors"))
    assert said.endswith("bias_sigma: 2e-06, scale_sigma: 0.02, misalignment_sigma: 0.02")
    assert not any(text.startswith("'sun'") for text in found.estimate.warnings)


def test_each_run_of_a_batch_learns_them_by_itself():
    sizes = np.array([[0], [2e-6], [2e-7]]) * [1, -1, 1]
    flight, settings = (
        imperfect.fly(imperfect.NOISE, seconds=200, runs=3, mag_bias=sizes),
        {"sensors": imperfect.NOISE},
    )
    flight.values["mag"][:60, 2] -= sizes[2]
    batch, singles = Estimator(settings, runs=3), [Estimator(settings) for _ in range(3)]
    for row in range(200):
        together = batch.add(*flight.samples(row))
        alone = [each.add(*flight.samples(row, run)) for run, each in enumerate(singles)]
    np.testing.assert_allclose(together.attitude, [each.attitude for each in alone], atol=1e-7)
    covariances = [each.covariance for each in alone]
    np.testing.assert_allclose(together.covariance, covariances, rtol=1e-4, atol=1e-12)
    learnt = [holds for text, holds in together.warnings.items() if "has errors" in text]
    assert np.any(learnt, axis=0).tolist() == [False, True, False]


def test_the_smoother_uses_what_was_learnt_from_the_start():
    flight = imperfect.fly(seconds=400, runs=1)
    history = smooth(load_settings({"sensors": imperfect.NOISE}), "mekf", flight.recording(0))
    errors = Rotation.from_quat(history.attitude[20:]).inv() * Rotation.from_quat(
        flight.attitudes[-len(history.attitude) + 20 :, 0]
    )
    assert np.degrees(errors.magnitude()).max() < 0.5
    assert any("has errors" in text for text in history.warnings)


def test_a_sudden_offset_that_lasts_is_no_calibration():
    flight = imperfect.fly(imperfect.NOISE, "rest", seconds=700, runs=2)
    flight.values["sun"][200:] += [0.04, -0.04, 0.04]
    found = imperfect.score(flight, every=50)
    assert set(found.estimate.warnings) == {DISAGREES.format("sun")}
    assert found.rms_deg(-1) < 0.5


@pytest.mark.parametrize("times", [1.7, 2, 3])
def test_understated_noise_costs_no_accuracy(times):
    flight = slow(6, 400)
    sensors = flight.sensors | {
        name: {"kind": "vector", "sigma": flight.sensors[name]["sigma"] / times}
        for name in ("mag", "sun")
    }
    flight = flight._replace(sensors=sensors)
    outcome = flown(flight)
    assert outcome.rms() < 1.2 * flown(flight, outvote=False).rms()
    assert not any("has errors" in text for text in outcome.warnings)


def test_a_fault_that_has_ended_is_no_calibration():
    flight = imperfect.fly(imperfect.NOISE, "rest", seconds=700, runs=3)
    flight.values["sun"][100:300] += [0.01, -0.01, 0.01]
    found = imperfect.score(flight, every=50)
    assert not found.estimate.warnings
    assert found.rms_deg(-1) < 0.15
