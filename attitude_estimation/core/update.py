"""The Kalman update from a sensor's own equation, for a state that carries the sensors' errors."""

from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import corrected
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.estimate import Residual
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    as_block,
    as_column,
    diagonal_of,
)
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    attitude_variance,
    kalman_update,
    project,
    propagate,
)
from attitude_estimation.kernels.rotations import (
    as_matrix,
    from_rotvec,
    plus,
    right_jacobian,
    to_body,
)
from attitude_estimation.kernels.vectors import dot, multiply, outer, transform
from attitude_estimation.sensors.blocks import TIME_OFFSET
from attitude_estimation.sensors.observations import CellObservation, RateObservation

_PRODUCTS_LAST = 10  # samples


class Rows(NamedTuple):
    """residual = jacobian · (the state's error) + noise. The Jacobian may stop short, at zeros."""

    residual: Array
    jacobian: Array
    noise: Array


def linearise(
    motion: Motion,
    observation: Any,
    belief: Belief,
    interval: Interval,
    surroundings: Surroundings | None,
) -> Rows:
    """About a belief in body terms."""
    name, (attitude, states, covariance) = observation.source, belief
    if type(observation) is RateObservation:
        return _gyro_rows(motion, observation, belief, interval)
    if name not in motion.imperfect:
        residual, jacobian = observation.linearise(attitude)
        return Rows(residual, jacobian, observation.noise)
    sensor, errors = motion.sensors[name], motion.errors_of(name, states)
    if TIME_OFFSET in errors:  # the sample is of the attitude so long after its stamp
        offset = errors[TIME_OFFSET]
        rate, steady_rate, acceleration = motion.trend(states, interval)
        moving = to_body(attitude, sensor.reference_rate(interval.end_ns, surroundings))
        shift = (rate - moving + acceleration * offset / 2) * offset
        attitude = plus(attitude, shift)
    residual, noise, by_attitude, by_errors = sensor.linearise(
        observation, attitude, covariance[..., :3, :3], errors, interval.inputs_at(sensor)
    )
    jacobian = motion.by_state(name, by_errors, residual.shape[-1])
    if TIME_OFFSET in errors:
        by_shift = multiply(by_attitude, right_jacobian(shift))
        by_offset = transform(by_shift, steady_rate - moving)
        by_rate = by_shift * as_column(offset)
        rate_jacobian = motion.rate_jacobian(states, interval)
        jacobian = jacobian + multiply(by_rate, rate_jacobian)
        jacobian = jacobian + motion.by_state(
            name, {TIME_OFFSET: as_column(by_offset)}, residual.shape[-1]
        )
        by_attitude = multiply(by_attitude, as_matrix(from_rotvec(-shift)))
        # The offset's error times that of the rate or of the attitude is left out of the Jacobian.
        row = 3 + motion.error_slices[name][TIME_OFFSET].start
        unsure = (
            project(rate_jacobian, covariance)
            + as_block(dot(rate, rate) * attitude_variance(covariance)) * EYE
        )
        lag = rate - steady_rate  # which lasts far longer still
        unsure = unsure + outer(lag, lag) * _PRODUCTS_LAST
        noise = propagate(
            by_shift, as_block(_PRODUCTS_LAST * covariance[..., row, row]) * unsure, noise
        )
        if (rate_noise := motion.rate_noise(interval)) is not None:
            noise = propagate(by_rate, rate_noise, noise)
    return Rows(residual, add_to_attitude(jacobian, by_attitude), noise)


def _gyro_rows(
    motion: Motion, observation: RateObservation, belief: Belief, interval: Interval
) -> Rows:
    name, states, noise = observation.source, belief.states, observation.noise
    jacobian = motion.gyro_jacobian(name, states, interval)
    if observation.span:
        states, by_state, unsure = motion.averaged(*belief[:2], interval, observation.span)
        # Euler's equations are quadratic in the rate, which matters while that is unsure.
        count = states.shape[-1]  # from the end, as the attitude may be in a filter's own terms
        of_rate = attitude_variance(belief.covariance[..., -count:, -count:])
        unsure = unsure + as_block(of_rate * observation.span / 2) ** 2 * EYE
        jacobian, noise = multiply(jacobian, by_state), noise + unsure
    return Rows(observation.rate - motion.gyro_reading(name, states, interval), jacobian, noise)


def updated(
    motion: Motion,
    belief: Belief,
    rows: Rows,
    observation: Any,
    interval: Interval,
    nis_limit: float,
) -> tuple[Belief, Residual]:
    """The multiplicative filter's whole update, of a belief in body terms."""
    correction, covariance, residual = update(belief.covariance, rows, observation, nis_limit)
    held = hold_considered(motion.considered, belief.covariance, correction, covariance)
    return corrected(motion, belief, *held, interval), residual


def update(
    covariance: Array, rows: Rows, observation: Any, nis_limit: float
) -> tuple[Array, Array, Residual]:
    """The correction, the new covariance, and what came of the sample."""
    residual, jacobian, noise = rows
    if type(observation) is CellObservation:
        return _update_by_cells(covariance, rows, nis_limit)
    correction, covariance, innovation_covariance, nis = kalman_update(
        covariance, jacobian, noise, residual, nis_limit
    )
    return (
        correction,
        covariance,
        Residual(residual, innovation_covariance, noise, nis, nis < nis_limit),
    )


@np.errstate(invalid="ignore")
def _update_by_cells(
    covariance: Array, rows: Rows, nis_limit: float
) -> tuple[Array, Array, Residual]:
    """Each cell has its own gate, since a boom or a failure darkens one alone.

    Where several fail it, the fault is not theirs, and the whole sample is rejected.
    """
    residual, jacobian, noise = rows
    innovation_covariance = propagate(jacobian, covariance, noise)
    squares = residual**2 / diagonal_of(innovation_covariance)
    passed, present = squares < nis_limit, np.isfinite(squares)
    outlying = present & ~passed
    used = passed.any(axis=-1) & (outlying.sum(axis=-1) < 2)
    taken = passed & as_column(used)
    nis = np.where(
        present.any(axis=-1), np.where(present & ~taken, squares, 0.0).sum(axis=-1), np.nan
    )
    # The kernel takes three rows at a time, and a row of zeros changes nothing.
    count, size = jacobian.shape[-2:]
    whitened = np.zeros((*taken.shape[:-1], count + -count % 3, size + 1))
    whitened[..., :count, :size], whitened[..., :count, size] = jacobian, residual
    whitened[..., :count, :] = np.where(
        as_column(taken), whitened[..., :count, :] / as_column(np.sqrt(diagonal_of(noise))), 0.0
    )
    correction = np.zeros(size)
    for first in range(0, count, 3):
        three = whitened[..., first : first + 3, :size]
        values = whitened[..., first : first + 3, size]
        step, covariance, _, more = kalman_update(
            covariance, three, EYE, values - transform(three, correction), np.inf
        )
        correction, nis = correction + step, nis + more
    return correction, covariance, Residual(residual, innovation_covariance, noise, nis, used)


def hold_considered(
    considered: list[int], before: Array, correction: Array, after: Array
) -> tuple[Array, Array]:
    """Schmidt's update, from the optimal one: these states keep their values and covariance."""
    if not considered:
        return correction, after
    mask = np.zeros(correction.shape[-1], bool)
    mask[considered] = True
    return np.where(mask, 0.0, correction), np.where(np.outer(mask, mask), before, after)
