"""A Gaussian belief: an attitude, the other states, and the covariance of their errors."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.motion.base import Motion
from attitude_estimation.kernels.arrays import Array, Mask, as_block, transposed
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    information_of,
    propagate,
)
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import transform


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
