"""Compares what the C core and the Python make of the same samples."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator
from attitude_estimation.estimator.estimator import PythonEstimator
from attitude_estimation.offline.compiled_feed import is_compiled

TOLERANCE = 1e-4  # in σ; half of the cases agree to 1e-11


def assert_near(found, expected, sigma=1.0):
    assert_allclose(
        *np.broadcast_arrays(found / sigma, expected / sigma), rtol=TOLERANCE, atol=TOLERANCE
    )


def assert_gaussians_near(found, expected, found_covariance, covariance):
    sigma = np.sqrt(np.abs(np.diagonal(covariance, axis1=-2, axis2=-1))) + 1e-30
    assert_near(found - expected, 0 * expected, sigma)
    assert_near(found_covariance, covariance, sigma[..., :, None] * sigma[..., None, :])


def assert_same_estimate(found, expected):
    assert (found is None) == (expected is None)
    if expected is None:
        return
    assert found.stamp_ns == expected.stamp_ns
    assert found.attitude @ expected.attitude > 0
    apart = Rotation.from_quat(expected.attitude).inv() * Rotation.from_quat(found.attitude)
    states = (
        np.concatenate([turn, each.rate, [] if each.bias is None else each.bias])
        for turn, each in ((apart.as_rotvec(), found), (np.zeros(3), expected))
    )
    assert_gaussians_near(*states, found.covariance, expected.covariance)
    assert found.warnings == expected.warnings
    for field in ("errors", "extras", "residuals"):
        assert list(getattr(found, field)) == list(getattr(expected, field))
    for name, (value, covariance) in expected.errors.items():
        assert_gaussians_near(found.errors[name].value, value, found.errors[name][1], covariance)
    for name, value in expected.extras.items():
        assert_near(found.extras[name], value, np.abs(value).max() + 1e-12)
    for name, (value, covariance, _, nis, used) in expected.residuals.items():
        fit = found.residuals[name]
        assert fit.used == used
        assert_near(fit.nis, nis)
        if used:
            assert_gaussians_near(fit.value, value, fit.covariance, covariance)


def assert_same_stream(settings, calls):
    """Returns every warning that was given."""
    estimators, said = (Estimator(settings), PythonEstimator(settings)), set()
    assert [*map(is_compiled, estimators)] == [True, False]
    for call in calls:
        with np.errstate(all="ignore"):
            found, expected = (estimator.add(*call) for estimator in estimators)
        assert_same_estimate(found, expected)
        said |= set(expected.warnings if expected else ())
    for field in ("counts", "recoveries", "restarts", "degrees_of_freedom", "rhythms"):
        assert getattr(estimators[0], field) == getattr(estimators[1], field)
    return said


def while_stable(drawn):
    """The calls, until a filter that has gone wrong makes much of the samples' last digit."""
    plain, nudged = Estimator(drawn.settings), Estimator(drawn.settings)
    for call in drawn.calls:
        first = plain.add(*call)
        second = nudged.add(*(s._replace(value=s.value * (1 + 2e-16)) for s in call))
        if (
            first
            and np.abs(first.attitude - second.attitude).max() > 1e-7 * first.attitude_sigma.max()
        ):
            return
        yield call
