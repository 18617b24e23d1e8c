"""Finds the turn about a single vector, from how that vector's reference moves.

One linearised filter cannot: half a turn off looks much like no turn at all, so it grows sure of a
wrong answer. While that turn is unknown, the filter runs from several guesses of it at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition import COARSE_VARIANCE
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    anywhere,
    as_block,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import add_to_attitude, attitude_variance, project
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.vectors import outer

_TURNS = np.radians([0, 45, -45, 90, -90, 135, -135, 180])
_GUESS_SIGMA = np.radians(22)
_CAUTION = 3  # real errors last for many samples, so each says less than its σ claims
_UNKNOWN_FROM = 0.7  # rad²


class Guesses(NamedTuple):
    """The arrays of `beliefs` and `misfits` lead with an axis of guesses, before the runs'."""

    beliefs: Belief
    misfits: Array  # twice the negative log-likelihood
    active: Mask


class Search:
    def __init__(self, method: KalmanFilter, nis_limit: float) -> None:
        self._filter, self._nis_limit = method, nis_limit

    def advance(
        self,
        guesses: Guesses | None,
        state: Belief,
        interval: Interval,
        observations: Sequence[Any],
        residuals: Mapping[str, Residual],
        moved: Mask,
        barred: Mask,
    ) -> tuple[Guesses | None, Belief]:
        """`state` and `residuals` are from the usual update. It starts afresh where `moved`."""
        method, stamp_ns = self._filter, interval.end_ns
        active: Mask = np.False_
        if guesses and anywhere(active := guesses.active & ~(moved | barred)):
            beliefs, fits = method.update(
                method.predict(guesses.beliefs, interval), observations, interval, self._nis_limit
            )
            misfits = guesses.misfits
            for fit in fits.values():
                misfits = misfits + np.minimum(np.fmax(fit.nis, 0.0), self._nis_limit)
            merged = _merged(method.in_body_terms(beliefs, stamp_ns), misfits)
            state = choose(active, method.in_own_terms(merged, stamp_ns), state)
            active = active & (attitude_variance(merged.covariance) > COARSE_VARIANCE)
            guesses = Guesses(beliefs, misfits, active)
        begins = ~(active | barred)
        begins &= attitude_variance(method.attitude(state, interval)[1]) > _UNKNOWN_FROM
        observed = [r.used for name, r in residuals.items() if name not in method.gyros]
        if observed and anywhere(begins := begins & np.any(observed, axis=0)):
            beliefs, misfits = _spread(method.in_body_terms(state, stamp_ns), begins)
            beliefs = method.in_own_terms(beliefs, stamp_ns)
            if guesses:
                each = np.broadcast_to(begins, misfits.shape)
                beliefs = choose(each, beliefs, guesses.beliefs)
                misfits = choose(each, misfits, guesses.misfits)
            return Guesses(beliefs, misfits, active | begins), state
        return (guesses if anywhere(active) else None), state


def _spread(belief: Belief, wanted: Mask) -> tuple[Belief, Array]:
    """Guesses about the axis that is least known, and their first misfits."""
    variances, axes = np.linalg.eigh(
        np.where(as_block(wanted), belief.covariance[..., :3, :3], EYE)
    )
    variance, axis = variances[..., -1], axes[..., -1]
    shrink = as_block(_GUESS_SIGMA / np.sqrt(variance) - 1) * outer(axis, axis)
    covariance = project(
        add_to_attitude(np.eye(belief.covariance.shape[-1]), shrink), belief.covariance
    )
    attitudes = plus(belief.attitude, np.multiply.outer(_TURNS, axis))
    others = (np.repeat([part], len(_TURNS), axis=0) for part in (belief.states, covariance))
    return Belief(attitudes, *others), np.divide.outer(_CAUTION * _TURNS**2, variance)


@np.errstate(invalid="ignore")
def _merged(beliefs: Belief, misfits: Array) -> Belief:
    """The likeliest guess, with a covariance that holds the others."""
    pick = (misfits.argmin(axis=0), *np.indices(misfits.shape[1:]))
    best = Belief(*(part[pick] for part in beliefs))
    weights = np.exp((misfits[pick] - misfits) / (2 * _CAUTION))
    weights /= weights.sum(axis=0)
    offsets = np.concatenate(
        [minus(beliefs.attitude, best.attitude), beliefs.states - best.states], -1
    )
    offsets = np.moveaxis(offsets * np.sqrt(weights)[..., None], 0, -2)
    return best._replace(covariance=best.covariance + transposed(offsets) @ offsets)
