"""Weights of particles, which lie along the last axis."""

import numpy as np

from attitude_estimation.kernels.arrays import Array, PerRun, as_column
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.vectors import dot


@kernel
def normalised_weights(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_share(weights: Array) -> PerRun:
    """The effective number of particles, as a share of all."""
    return 1 / (dot(weights, weights) * weights.shape[-1])


def systematic_survivors(weights: Array, offset: PerRun) -> Array:
    """The index that each new particle copies, for an `offset` that is uniform in [0, 1)."""
    count = weights.shape[-1]
    reached = np.minimum(np.ceil(weights.cumsum(axis=-1) * count - as_column(offset)), count)
    reached[..., -1] = count  # whatever rounding has done to the sum
    copies = np.diff(np.fmax(reached, 0).astype(int), axis=-1, prepend=0)
    return (np.repeat(np.arange(weights.size), copies.ravel()) % count).reshape(weights.shape)
