"""The unscented Kalman filter, with its sigma points on the rotation group.

Julier and Uhlmann, "New Extension of the Kalman Filter to Nonlinear Systems". Covariances are
taken about the central point, which keeps them positive for any spread of the points.
"""

import functools
from typing import Any

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import corrected, with_curvature_noise
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.update import Rows, hold_considered, update
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.mekf import Mekf
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    apply_correction,
    attitude_variance,
    cholesky,
    project,
    propagate,
)
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.unscented import sigma_offsets, unscented_moments
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.sensors.observations import RateObservation

_WIDEST_ANGLE = 0.1  # rad; further out, the points would sample the curvature of the group itself


@functools.cache
def _pattern(size: int) -> Array:
    """The sigma points of a unit Gaussian, at unit spread: ahead, behind, and the centre."""
    return np.concatenate([np.eye(size), -np.eye(size), np.zeros((1, size))])


def _sigma_offsets(root: Array, covariance: Array) -> tuple[Array, Array]:
    """The points' offsets on a new first axis, and how many σ out they lie."""
    # √3 matches a Gaussian's fourth moment.
    spread = (1 / 3 + attitude_variance(covariance) / _WIDEST_ANGLE**2) ** -0.5
    offsets = sigma_offsets(_pattern(root.shape[-1]), root, spread)
    return (offsets if offsets.ndim == 2 else np.moveaxis(offsets, -2, 0)), spread


def _moments(values: Array, spread: Array) -> tuple[Array, Array, Array]:
    by_run = values if values.ndim == 2 else np.moveaxis(values, 0, -2)
    count = len(values) // 2
    return unscented_moments(by_run[..., :count, :], by_run[..., count:-1, :], values[-1], spread)


class Ukf(Mekf):
    def predict(self, state: Belief, interval: Interval) -> Belief:
        offsets, spread = _sigma_offsets(cholesky(state.covariance), state.covariance)
        states = state.states + offsets[..., 3:]
        attitudes, states = self.motion.advance(
            plus(state.attitude, offsets[..., :3]),
            states,
            self.motion.for_points(interval, states, state.states),
        )
        errors = np.concatenate([minus(attitudes, attitudes[-1]), states - states[-1]], axis=-1)
        mean, slopes, curvature = _moments(errors, spread)
        covariance = propagate(
            slopes, self.motion.identity, curvature + self.motion.noise(interval)
        )
        moved = Belief(*apply_correction(attitudes[-1], states[-1], mean, covariance))
        return with_curvature_noise(self.motion, moved, interval)

    def correct(
        self, belief: Belief, observation: Any, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        # A gyro's reading is linear in the rate. An imperfect sensor's curvature is the same for
        # many samples, so that points would mistake it for noise; `core.curvature` deals with it.
        if isinstance(observation, RateObservation) or observation.source in self.motion.imperfect:
            return super().correct(belief, observation, interval, nis_limit)
        root = cholesky(belief.covariance)
        # The root is lower triangular: only its first three columns move the attitude.
        offsets, spread = _sigma_offsets(root[..., :3, :3], belief.covariance)
        # The points are set against what the centre would see, not against the sample: half a
        # turn from that, their residuals point every way.
        predicted = observation.as_seen_from(belief.attitude)
        shift, slopes, curvature = _moments(
            predicted.residual(plus(belief.attitude, offsets)), spread
        )
        residual = observation.residual(belief.attitude) + shift
        # In units of the root the prior is the identity, and the usual update applies.
        rows = Rows(residual, -slopes, add_to_attitude(observation.noise, curvature))
        correction, updated, outcome = update(self.motion.identity, rows, observation, nis_limit)
        correction, updated = transform(root, correction), project(root, updated)
        held = hold_considered(self.motion.considered, belief.covariance, correction, updated)
        return corrected(self.motion, belief, *held, interval), outcome._replace(
            noise=observation.noise
        )
