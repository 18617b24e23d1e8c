"""The Kalman algebra that every filter shares. Attitude comes first in every error state."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, PerRun, as_block, transposed
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.rotations import as_matrix, from_rotvec, plus, right_jacobian
from attitude_estimation.kernels.vectors import cross, dot, multiply, outer, skew, transform, unit

LEAST_VARIANCE = 1e-14  # rad²: a sensor without noise would leave nothing to factorise


def _symmetric(matrix: Array) -> Array:
    return (matrix + transposed(matrix)) / 2


@kernel
def project(jacobian: Array, covariance: Array) -> Array:
    """J P Jᵀ."""
    return _symmetric(jacobian @ covariance @ transposed(jacobian))


@kernel
def propagate(transition: Array, covariance: Array, noise: Array) -> Array:
    """F P Fᵀ + Q."""
    return project(transition, covariance) + noise


@kernel
def attitude_variance(covariance: Array) -> Array:
    """The mean squared error angle."""
    return np.trace(covariance[..., :3, :3], axis1=-2, axis2=-1)


@kernel
def invert(matrix: Array) -> Array:
    """The inverse of a 3×3 matrix. A singular one spoils its own run and raises nothing."""
    cofactors = cross(matrix[..., [1, 2, 0], :], matrix[..., [2, 0, 1], :])
    return transposed(cofactors) / as_block(dot(matrix[..., 0, :], cofactors[..., 0, :]))


@kernel
def cholesky(covariance: Array) -> Array:
    """The lower square root. A direction with no variance left gives a column of zeros."""
    root = np.zeros(covariance.shape)
    for j in range(covariance.shape[-1]):
        column = covariance[..., j:, j] - transform(root[..., j:, :j], root[..., j, :j])
        pivot = column[..., :1]
        spent = pivot <= 1e-15 * covariance[..., j, j, None]
        root[..., j:, j] = np.where(spent, 0.0, column / np.sqrt(pivot))
    return root


def information_of(covariance: Array) -> Array:
    """Its inverse, where `invert` would lose every digit to one axis that is far less known."""
    whiten = invert(cholesky(covariance))
    return multiply(transposed(whiten), whiten)


@kernel
def kalman_update(
    covariance: Array, sensitivity: Array, noise: Array, residual: Array, nis_limit: PerRun
) -> tuple[Array, Array, Array, Array]:
    """Joseph's form, for a three-axis residual that depends on the leading states alone.

    Returns the correction, the new covariance, the residual's covariance and its normalised
    square (NIS). A run whose NIS is NaN or past the limit is left as it was.
    """
    size = covariance.shape[-1]
    padding = np.zeros((*sensitivity.shape[:-1], max(size - sensitivity.shape[-1], 0)))
    observed = np.concatenate([sensitivity[..., :size], padding], axis=-1)
    innovation_covariance = propagate(observed, covariance, noise)
    # Whitening by the square root keeps the digits that a plain inverse would lose.
    whiten = invert(cholesky(innovation_covariance))
    whitened = transform(whiten, residual)
    nis = dot(whitened, whitened)
    gain = transposed(whiten @ observed @ covariance) @ whiten
    updated = propagate(np.eye(size) - gain @ observed, covariance, project(gain, noise))
    used = np.asarray(nis < nis_limit)
    return (
        np.where(used[..., None], transform(gain, residual), 0.0),
        np.where(as_block(used), updated, covariance),
        np.broadcast_to(innovation_covariance, (*used.shape, 3, 3)),
        np.broadcast_to(nis, used.shape),
    )


def _with_attitude_rows(rows: Array, template: Array) -> Array:
    runs = np.broadcast_shapes(rows.shape[:-2], template.shape[:-2])
    matrix = np.broadcast_to(template, (*runs, *template.shape[-2:])).copy()
    matrix[..., :3, : rows.shape[-1]] = rows
    return matrix


@kernel
def reset_covariance(covariance: Array, rotvec: Array) -> Array:
    """The covariance in the body axes that a correction of the attitude leads to.

    Keeping the error fixed in the reference frame keeps an unobserved axis unobserved; without
    this, a filter with one vector slowly persuades itself that it knows the angle about it.
    """
    back = as_matrix(from_rotvec(-rotvec))
    return project(_with_attitude_rows(back, np.eye(covariance.shape[-1])), covariance)


@kernel
def apply_correction(
    attitude: Array, states: Array, correction: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    """Fold a correction into the state, so that the attitude error is zero again."""
    rotvec, states = correction[..., :3], states + correction[..., 3:]
    return plus(attitude, rotvec), states, reset_covariance(covariance, rotvec)


@kernel
def turning_transition(rotvec: Array, transition_at_rest: Array) -> Array:
    """The error transition over a rotation, from that of a body at rest."""
    transition = _with_attitude_rows(
        right_jacobian(rotvec) @ transition_at_rest[..., :3, :], transition_at_rest
    )
    transition[..., :3, :3] = as_matrix(from_rotvec(-rotvec))
    return transition


@kernel
def as_direction(vector: Array, covariance: Array) -> tuple[Array, Array]:
    """A measured vector's direction, and the covariance of the small rotation that its noise gives.

    No noise rotates a vector about itself. That axis gets the mean variance, which changes no
    update and keeps the matrix invertible.
    """
    direction = unit(vector)
    along = as_block(attitude_variance(covariance) / 3) * outer(direction, direction)
    noise = (project(skew(direction), covariance) + along) / as_block(dot(vector, vector))
    return np.broadcast_to(direction, noise.shape[:-1]), noise + LEAST_VARIANCE * EYE


def _plus_block(matrix: Array, block: Array, first: int) -> Array:
    padded = np.zeros((*block.shape[:-2], *matrix.shape[-2:]))
    padded[..., first : first + block.shape[-2], first : first + block.shape[-1]] = block
    return matrix + padded


@kernel
def add_to_attitude(covariance: Array, block: Array) -> Array:
    """Add a block to the leading rows and columns."""
    return _plus_block(covariance, block, 0)


@kernel
def add_to_rate(covariance: Array, block: Array) -> Array:
    """For a covariance that begins with attitude and rate."""
    return _plus_block(covariance, block, 3)
