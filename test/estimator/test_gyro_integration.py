"""Slow, uneven and averaging gyros, against a motion that SciPy integrates.

A mean NEES of 30 runs and 80 stamps has a σ of about 0.15. The variance of what a curve misses is
a bound rather than an exact figure, so a NEES may be a little low.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from spinning import Body, fly

from attitude_estimation.core.interval import GyroDrive
from attitude_estimation.estimator.gyro.curve import curved
from attitude_estimation.kernels.rotations import integrate_rate

AVERAGED, RIGID = {"averaged": True}, {"motion": "rigid_body"}
TUMBLE = Body(0.5)
SWAY = Body(0.01, lambda t: [0.3 * np.sin(2 * t), 0.2 * np.cos(1.3 * t), 0.1 * np.sin(0.7 * t)])
PRECISE = {"density": 1e-6, "sigma": 5e-5}


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize(("seconds", "wait"), [(0.8, 0.0), (0.3, 0.4)])
def test_a_cubic_rate_is_integrated_from_uneven_samples(averaged, seconds, wait):
    terms = [[0.1, -0.2, 0.15], [0.02, 0.01, -0.03], [2e-3, -1e-3, 1e-3], [1e-4, 2e-4, -1e-4]]
    axes = [np.polynomial.Polynomial(column) for column in np.transpose(terms)]
    stamps = -np.cumsum([0, 0.8, 1.1, 0.7, 1.3, 1.0])
    spans = -np.diff(stamps)
    samples = [-np.diff(p.integ()(stamps)) / spans if averaged else p(stamps[:5]) for p in axes]
    knots, none = tuple(zip(spans, np.transpose(samples), strict=True)), np.zeros((3, 3))
    drive = curved(GyroDrive(None, None, none, none), knots, seconds, wait, none, averaged=averaged)

    def slope(time, matrix):
        return np.cross(matrix.reshape(3, 3), [p(time) for p in axes]).ravel()

    path = solve_ivp(slope, (-wait - seconds, -wait), np.eye(3).ravel(), rtol=1e-11, atol=1e-13)
    expected = Rotation.from_matrix(path.y[:, -1].reshape(3, 3)).as_rotvec()
    # A line would miss 1e-4 rad, and the coning alone is 3e-4 rad.
    assert_allclose(integrate_rate(*drive[:2], seconds), expected, atol=2e-6)
    assert_allclose(drive.end_rate, [p(-wait) for p in axes], atol=1e-12)


@pytest.mark.parametrize("gyro", [{}, AVERAGED], ids=["sampled", "averaged"])
def test_vectors_between_a_slow_gyros_samples_do_as_well_as_those_on_them(gyro):
    on, between = (fly(TUMBLE, 1, offsets=(offset,), gyros=(gyro,)) for offset in (0, 0.5))
    assert between.rms() < 1.15 * on.rms()
    for flown in (on, between):
        assert 2 < flown.nees() < 3.6
        assert 2 < flown.rate_nees() < 4
        assert not flown.warnings


def kinks(delay):
    pushes = np.random.default_rng(1).normal(0, 2e-3, (12, 3))
    return Body(0.001, lambda t: pushes[int((t + delay) // 10)])


STREAMS = {
    "uneven and fast": (Body(1.9), 0.1, {"jitter": 0.4}),
    "very uneven and faster": (Body(4), 0.1, {"jitter": 0.45, "offsets": (0.3,)}),
    "several vectors a step": (TUMBLE, 1, {"offsets": (0.8, 0.45, 0.1)}),
    "precise": (Body(0.3), 1, PRECISE | {"offsets": (0.5,)}),
    "precise and averaged": (Body(0.3), 1, PRECISE | {"gyros": (AVERAGED,)}),
    "lost samples": (TUMBLE, 1, {"lost": 0.05}),
    "lost means": (Body(0.3), 1, {"lost": 0.05, "gyros": (AVERAGED,)}),
    "swaying": (SWAY, 0.25, {"gyros": (AVERAGED,), "offsets": (0.5,)}),
    "torques that switch at samples": (kinks(0), 1, {"density": 1e-5, "sigma": 2e-4}),
    "torques that switch between": (kinks(0.37), 1, {"density": 1e-5, "sigma": 2e-4}),
    "two kinds of gyro": (Body(0.3), 1, {"gyros": (AVERAGED, {})}),
    "two averaging gyros": (Body(0.3), 1, {"gyros": (AVERAGED, AVERAGED)}),
}


@pytest.mark.parametrize(("body", "period", "keys"), STREAMS.values(), ids=STREAMS)
def test_sigma_covers_what_integration_misses(body, period, keys):
    flown = fly(body, period, **keys)
    assert 2 < flown.nees() < 3.8
    assert not flown.warnings


@pytest.mark.parametrize("method", ["mekf", "ekf", "ukf"])
def test_a_rigid_body_makes_as_much_of_means_as_of_rates(method):
    keys = {"options": RIGID, "method": method, "steps": 60}
    rates, means = (fly(Body(0.3), 1, gyros=(gyro,), **keys) for gyro in ({}, AVERAGED))
    assert means.rms() < 1.1 * rates.rms()
    assert 2 < means.nees() < 4.2
    assert not means.warnings


def test_singers_model_stays_honest_with_means():
    options = {"motion": "singer", "acceleration_sigma": 0.02}
    flown = fly(Body(0.3), 1, gyros=(AVERAGED,), options=options)
    assert 1.5 < flown.nees() < 3.6
    assert not flown.warnings


@pytest.mark.parametrize(("method", "more"), [("predictive", {}), ("particle", {"particles": 300})])
def test_other_filters_compare_a_mean_with_a_mean(method, more):
    keys = {"method": method, "steps": 40, "runs": 3}
    options = (RIGID | more) if more else {}
    rates, means = (fly(Body(0.3), 1, gyros=(g,), options=options, **keys) for g in ({}, AVERAGED))
    assert means.rms() < 2 * rates.rms()


@pytest.mark.parametrize(
    "keys",
    [{}, {"gyros": (AVERAGED, {})}, {"gyros": (AVERAGED,), "options": RIGID}],
    ids=["sampled", "two", "rigid"],
)
@pytest.mark.parametrize("speed", [0.08, 0.5])  # only some runs get a curve, or all do
def test_a_batch_equals_its_runs(keys, speed):
    keys = keys | {"steps": 40, "runs": 4, "lost": 0.15, "jitter": 0.35, "offsets": (0.6, 0)}
    batch = fly(Body(speed), 1, **keys)
    for run in range(4):
        single = fly(Body(speed), 1, only=run, **keys)
        assert_allclose(batch.errors[:, run], single.errors, atol=1e-10)
        assert_allclose(batch.covariances[:, run], single.covariances, rtol=1e-6, atol=1e-16)
