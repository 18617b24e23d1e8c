"""Finds the rotation about a single vector, from how that vector's reference moves.

One linearised filter cannot: an error of 180° looks much like none, so it grows sure of a wrong
answer. While that angle is unknown, the filter runs from several guesses of it at once.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import LINEAR_VARIANCE, corrected
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    anywhere,
    as_block,
    as_column,
    choose,
    diagonal_matrix,
    transposed,
)
from attitude_estimation.kernels.covariance import add_to_attitude, attitude_variance, project
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.vectors import length, outer, transform

# No two are a whole half turn apart, where rounding would decide which way round it is.
_TURNS = np.radians(44.9) * np.array([0, 1, -1, 2, -2, 3, -3, 4])
# Where a large bias hides even which way the vector points: rotations across it, all over a sphere.
_TILTS = np.radians([0, 72, 72, 72, 112, 112, 112, 180]) * np.exp(
    2j * np.pi / 6 * np.r_[0, 0, 2, 4, 1, 3, 5, 0]
)
_CAUTION = 3  # real errors last for many samples, so each says less than its σ claims
# In rad²: where a search begins and ends. A wrong heading costs more where it spoils errors too.
_IDEAL_LIMITS, _IMPERFECT_LIMITS = (0.7, COARSE_VARIANCE), (0.2, 0.01)


class Guesses(NamedTuple):
    """The arrays of `beliefs` and `misfits` lead with an axis of guesses, before the runs'."""

    beliefs: Belief
    misfits: Array  # twice the negative log-likelihood
    active: Mask
    of_tilt: Mask  # whether they are of the vector's own direction, which must be found first


class Search:
    def __init__(self, method: KalmanFilter, nis_limit: float) -> None:
        self._filter, self._nis_limit = method, nis_limit
        limits = _IMPERFECT_LIMITS if method.motion.imperfect else _IDEAL_LIMITS
        self._unknown_from, self._known_under = limits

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
                if method.motion.imperfect:  # the guesses then differ in how sure they are
                    size = np.linalg.slogdet(np.nan_to_num(fit.covariance))[1]
                    misfits = misfits + np.where(fit.nis >= 0, size, 0.0)
            merged = _merged(method.in_body_terms(beliefs, stamp_ns), misfits)
            state = choose(active, method.in_own_terms(merged, stamp_ns), state)
            unknown = attitude_variance(merged.covariance)
            if anywhere(guesses.of_tilt):
                unknown = unknown - guesses.of_tilt * _principal_axes(merged, active)[0][..., -1]
            active = active & (unknown > self._known_under)
            guesses = Guesses(beliefs, misfits, active, guesses.of_tilt)
        begins = ~(active | barred)
        begins &= attitude_variance(method.attitude(state, interval)[1]) > self._unknown_from
        observed = [r.used for name, r in residuals.items() if name not in method.gyros]
        if observed and anywhere(begins := begins & np.any(observed, axis=0)):
            beliefs, misfits, of_tilt = self._spread(
                method.in_body_terms(state, stamp_ns), begins, interval
            )
            beliefs = method.in_own_terms(beliefs, stamp_ns)
            if guesses:
                each = np.broadcast_to(begins, misfits.shape)
                beliefs = choose(each, beliefs, guesses.beliefs)
                misfits = choose(each, misfits, guesses.misfits)
                of_tilt = np.where(begins, of_tilt, guesses.of_tilt)
            return Guesses(beliefs, misfits, active | begins, of_tilt), state
        return (guesses if anywhere(active) else None), state

    def _spread(
        self, belief: Belief, wanted: Mask, interval: Interval
    ) -> tuple[Belief, Array, Mask]:
        """Guesses about the axis that is least known, their first misfits, and `of_tilt`."""
        motion, whole = self._filter.motion, belief.covariance
        variances, axes = _principal_axes(belief, wanted)
        variance, axis = variances[..., -1], axes[..., -1]
        copies = Belief(*(np.repeat([part], len(_TURNS), axis=0) for part in belief))
        if motion.imperfect:  # a sensor's errors are tied to the attitude, and move by its chord
            of_tilt = wanted & (variances[..., 0] > self._unknown_from)
            ways = np.array([np.outer(_TURNS, EYE[2]), np.c_[_TILTS.real, _TILTS.imag, 0 * _TURNS]])
            rotations = np.moveaxis(ways[1 * of_tilt], -2, 0)
            gains = whole[..., :3] @ axes / variances[..., None, :]
            guessed = np.where(as_column(of_tilt), [1, 1, 0], [0, 0, 1])
            covariance = whole - project(
                gains, diagonal_matrix(guessed * (variances - LINEAR_VARIANCE))
            )
            guesses = corrected(motion, copies, transform(gains, rotations), covariance, interval)
            chords = 2 * np.sin(length(rotations) / 2)
            return (
                guesses,
                _CAUTION * chords**2 / np.where(of_tilt, variances[..., 1], variance),
                of_tilt,
            )
        shrink = as_block(np.sqrt(LINEAR_VARIANCE / variance) - 1) * outer(axis, axis)
        covariance = project(add_to_attitude(np.eye(whole.shape[-1]), shrink), copies.covariance)
        attitudes = plus(belief.attitude, np.multiply.outer(_TURNS, axis))
        misfits = np.divide.outer(_CAUTION * _TURNS**2, variance)
        return Belief(attitudes, copies.states, covariance), misfits, np.False_


def _principal_axes(belief: Belief, wanted: Mask) -> tuple[Array, Array]:
    """Of the attitude's covariance, the least variance first, and each largest part positive."""
    covariance = belief.covariance[..., :3, :3]
    variances, axes = np.linalg.eigh(
        np.where(as_block(wanted & np.isfinite(attitude_variance(covariance))), covariance, EYE)
    )
    return variances, axes * np.sign(
        axes.max(-2, keepdims=True) + axes.min(-2, keepdims=True) + 1e-300
    )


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
