"""A Gaussian belief: an attitude, the other states, and the covariance of their errors."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.motion.base import Motion
from attitude_estimation.kernels.arrays import (
    Array,
    Mask,
    anywhere,
    as_block,
    as_column,
    diagonal_matrix,
    diagonal_of,
    transposed,
)
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    information_of,
    propagate,
)
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import cross, dot, transform
from attitude_estimation.sensors.blocks import BIAS


@record
class Belief(NamedTuple):
    attitude: Array
    states: Array
    covariance: Array


def first_belief(
    motion: Motion, attitude: Array, covariance: Array, runs: tuple[int, ...]
) -> Belief:
    size = motion.size
    if motion.free_rotation is not None:
        covariance = covariance + motion.free_rotation[..., :3, :3]
    return Belief(
        np.broadcast_to(attitude, (*runs, 4)),
        np.broadcast_to(motion.first_states, (*runs, size - 3)),
        np.broadcast_to(add_to_attitude(motion.first_covariance, covariance), (*runs, size, size)),
    )


def relocated(belief: Belief, attitude: Array, covariance: Array, follow: Mask) -> Belief:
    """The belief with a new attitude and covariance of it, and the other states conditioned so."""
    old = belief.covariance
    gain = np.where(as_block(follow), old[..., 3:, :3] @ information_of(old[..., :3, :3]), 0.0)
    new = np.empty(old.shape)
    new[..., :3, :3] = covariance
    new[..., 3:, :3] = gain @ covariance
    new[..., :3, 3:] = transposed(new[..., 3:, :3])
    new[..., 3:, 3:] = propagate(gain, covariance - old[..., :3, :3], old[..., 3:, 3:])
    states = belief.states + transform(gain, minus(attitude, belief.attitude))
    return Belief(np.broadcast_to(attitude, belief.attitude.shape), states, new)


def with_bias_floor(motion: Motion, belief: Belief, rotation: Array, change: Array) -> Belief:
    """After a correction by this `rotation` of the attitude and `change` of the states.

    The linear model leaves the term ½ δθ × δb out of the attitude error's rate, and the correction
    tells how large δθ and δb were. That term acts as a bias does, so the bias cannot be known more
    closely. This matters after a long wait for a precise fix.
    """
    if not motion.gyro_driven or motion.is_windowed:
        return belief
    covariance = belief.covariance
    for name, gyro in motion.gyros.items():
        rows = motion.error_slices[name][BIAS]
        neglected = cross(rotation, transform(gyro.offset_to_body, change[..., rows]))
        floor = as_column(dot(neglected, neglected) / 4)
        shortfall = floor - diagonal_of(covariance)[..., 3:][..., rows]
        if anywhere(shortfall > 0):
            covariance = covariance.copy()
            covariance[..., 3:, 3:][..., rows, rows] += diagonal_matrix(np.fmax(shortfall, 0.0))
    return belief if covariance is belief.covariance else belief._replace(covariance=covariance)
