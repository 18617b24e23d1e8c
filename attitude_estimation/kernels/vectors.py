"""Small vectors and matrices."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.dispatch import kernel


@kernel
def dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1)


@kernel
def length(vector: Array) -> Array:
    return np.sqrt(np.sum(vector * vector, axis=-1))


@kernel
def unit(vector: Array) -> Array:
    """The direction of a vector; all NaN if it is zero or not finite."""
    size = length(vector)[..., None]
    return np.where((size > 0) & (size < np.inf), vector / size, np.nan)


@kernel
def cross(a: Array, b: Array) -> Array:
    return a[..., [1, 2, 0]] * b[..., [2, 0, 1]] - a[..., [2, 0, 1]] * b[..., [1, 2, 0]]


@kernel
def skew(vector: Array) -> Array:
    """The matrix of `cross(vector, ·)`."""
    return cross(EYE, vector[..., None, :])


@kernel
def transform(matrix: Array, vector: Array) -> Array:
    return np.sum(matrix * vector[..., None, :], axis=-1)


@kernel
def multiply(left: Array, right: Array) -> Array:
    """`left @ right`, which is slow for many small matrices and warns of NaN."""
    return left @ right


@kernel
def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]
