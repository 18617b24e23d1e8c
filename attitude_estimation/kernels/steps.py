"""The usual steps of a filter. Each joins other kernels, to spare the arrays between them."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, PerRun, as_block
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    add_to_rate,
    apply_correction,
    kalman_update,
    project,
    propagate,
    turning_transition,
)
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.rotations import across, to_body, turn_between, turn_by_gyro


@kernel
def linearise_direction(body: Array, reference: Array, attitude: Array) -> tuple[Array, Array]:
    """The turn from a unit vector to its prediction, and how it depends on the attitude error."""
    predicted = to_body(attitude, reference)
    return turn_between(body, predicted), across(predicted)


@kernel
def multiplicative_update(
    attitude: Array,
    states: Array,
    covariance: Array,
    sensitivity: Array,
    noise: Array,
    residual: Array,
    nis_limit: PerRun,
) -> tuple[Array, Array, Array, Array, PerRun]:
    """The new attitude, states and covariance, the residual's covariance, and its NIS."""
    correction, covariance, innovation_covariance, nis = kalman_update(
        covariance, sensitivity, noise, residual, nis_limit
    )
    return *apply_correction(attitude, states, correction, covariance), innovation_covariance, nis


@kernel
def propagate_by_gyro(
    attitude: Array,
    bias: Array,
    covariance: Array,
    start_rate: Array,
    end_rate: Array,
    angle_noise: Array,
    other_noise: Array,
    seconds: PerRun,
) -> tuple[Array, Array]:
    """The new attitude, and the new covariance of attitude and bias."""
    attitude, turn = turn_by_gyro(attitude, start_rate, end_rate, bias, seconds)
    transition = turning_transition(turn, np.eye(6) - as_block(seconds) * np.eye(6, k=3))
    return attitude, propagate(transition, covariance, add_to_attitude(other_noise, angle_noise))


@kernel
def covariance_with_rate(covariance: Array, rate_noise: Array) -> Array:
    """From that of attitude and bias, that of attitude, a reading less the bias, and the bias."""
    return add_to_rate(project(np.kron([[1, 0], [0, -1], [0, 1]], EYE), covariance), rate_noise)
