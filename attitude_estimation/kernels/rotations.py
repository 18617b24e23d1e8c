"""Rotations as Hamilton quaternions `x, y, z, w` from body axes to the reference frame.

A small rotation is a rotation vector in the body frame: `plus(q, minus(p, q))` is `p`.
"""

import numpy as np

from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    PerRun,
    as_block,
    as_column,
    joined,
    transposed,
)
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.vectors import cross, dot, length, outer, skew, unit

IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
IDENTITY.flags.writeable = False
_CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])


def inverse(quaternion: Array) -> Array:
    return quaternion * _CONJUGATE


@kernel
def compose(left: Array, right: Array) -> Array:
    """The product that applies `right` to a vector, and then `left`."""
    a, a_scalar, b, b_scalar = left[..., :3], left[..., 3:], right[..., :3], right[..., 3:]
    vector = a_scalar * b + b_scalar * a + cross(a, b)
    return np.concatenate([vector, a_scalar * b_scalar - dot(a, b)[..., None]], axis=-1)


@kernel
def to_reference(attitude: Array, body_vector: Array) -> Array:
    axis = attitude[..., :3]
    doubled = 2 * cross(axis, body_vector)
    return body_vector + attitude[..., 3:] * doubled + cross(axis, doubled)


@kernel
def to_body(attitude: Array, reference_vector: Array) -> Array:
    return to_reference(inverse(attitude), reference_vector)


@kernel
def from_rotvec(rotvec: Array) -> Array:
    half_angle = length(rotvec)[..., None] / 2
    # sinc is exact at zero, so small angles need no branch.
    return np.concatenate([rotvec * np.sinc(half_angle / np.pi) / 2, np.cos(half_angle)], axis=-1)


@kernel
def as_rotvec(quaternion: Array) -> Array:
    """The shortest rotation vector, so that q and −q give the same."""
    vector, scalar = quaternion[..., :3], quaternion[..., 3:]
    sine = length(vector)[..., None]
    scale = np.where(sine == 0, 2.0, 2 * np.arctan2(sine, np.abs(scalar)) / sine)
    return vector * np.where(scalar < 0, -scale, scale)


@kernel
def plus(attitude: Array, rotvec: Array) -> Array:
    """`attitude` rotated by a rotation vector in its own body frame."""
    return unit(compose(attitude, from_rotvec(rotvec)))


@kernel
def minus(attitude: Array, origin: Array) -> Array:
    """The body-frame rotation vector that takes `origin` to `attitude`."""
    return as_rotvec(compose(inverse(origin), attitude))


@kernel
def as_matrix(attitude: Array) -> Array:
    """The matrix of `to_reference`. The papers' attitude matrix is its transpose."""
    return transposed(to_reference(attitude[..., None, :], EYE))


def signed_as(quaternion: Array, neighbour: Array) -> Array:
    """The same rotation, by whichever of its two quaternions is nearer to `neighbour`."""
    if quaternion.ndim == neighbour.ndim == 1:
        return -quaternion if quaternion.dot(neighbour) < 0 else quaternion
    return np.where((quaternion * neighbour).sum(-1, keepdims=True) < 0, -quaternion, quaternion)


def davenport_matrix(profile: Array) -> Array:
    """The 4×4 matrix K for which qᵀKq is the inner product of `as_matrix(q)` with `profile`."""
    trace = np.trace(profile, axis1=-2, axis2=-1)
    twist = (profile - transposed(profile))[..., [2, 0, 1], [1, 2, 0]]
    matrix = np.empty((*profile.shape[:-2], 4, 4))
    matrix[..., :3, :3] = profile + transposed(profile) - as_block(trace) * EYE
    matrix[..., :3, 3] = matrix[..., 3, :3] = twist
    matrix[..., 3, 3] = trace
    return matrix


def from_products(products: Array) -> Array:
    """The quaternion q of a 4×4 multiple of qqᵀ, from the row that loses the least to rounding."""
    best = np.argmax(products.diagonal(axis1=-2, axis2=-1), axis=-1)
    return unit(np.take_along_axis(products, as_block(best), axis=-2)[..., 0, :])


@kernel
def from_matrix(matrix: Array) -> Array:
    return from_products(davenport_matrix(matrix) + np.eye(4))


@kernel
def from_euler(angles: Array) -> Array:
    """From roll, pitch and yaw: the 3-2-1 sequence, which rotates by yaw first."""
    roll, pitch, yaw = (from_rotvec(angles * axis) for axis in EYE)
    return compose(yaw, compose(pitch, roll))


@kernel
def as_euler(attitude: Array) -> Array:
    """Roll, pitch and yaw. At a pitch of ±90° only their sum or difference has meaning."""
    x, y, z, w = np.moveaxis(attitude, -1, 0)
    # Half-angle sums keep full precision next to the singularity, where arcsin does not.
    half_sum, half_difference = np.arctan2(z + x, w - y), np.arctan2(z - x, w + y)
    pitch = 2 * np.arctan2(np.hypot(w + y, z - x), np.hypot(w - y, z + x)) - np.pi / 2
    roll, yaw = wrapped(half_sum - half_difference), wrapped(half_sum + half_difference)
    return np.stack([roll, pitch, yaw], axis=-1)


@kernel
def euler_axes(angles: Array) -> Array:
    """The matrix from the rates of roll, pitch and yaw to the body rate."""
    roll, pitch, _ = np.moveaxis(angles, -1, 0)
    axes = np.zeros((*angles.shape, 3))
    axes[..., 0, 0], axes[..., 0, 2] = 1.0, -np.sin(pitch)
    axes[..., 1, 1], axes[..., 1, 2] = np.cos(roll), np.sin(roll) * np.cos(pitch)
    axes[..., 2, 1], axes[..., 2, 2] = -np.sin(roll), np.cos(roll) * np.cos(pitch)
    return axes


def wrapped(angle: Array) -> Array:
    """The same angle within ±π."""
    return angle - 2 * np.pi * np.round(angle / (2 * np.pi))


@kernel
def turn_between(start: Array, end: Array) -> Array:
    """The shortest rotation vector that carries one unit vector onto another."""
    axis = cross(start, end)
    sine, cosine = length(axis)[..., None], dot(start, end)[..., None]
    # Opposite vectors leave the axis free: any perpendicular will do.
    helper = np.where(np.abs(start[..., :1]) < 0.7, EYE[0], EYE[1])
    half_turn = np.pi * unit(cross(start, helper))
    rotation = np.where(sine == 0, axis, axis * np.arctan2(sine, cosine) / sine)
    return np.where((sine < 1e-12) & (cosine < 0), half_turn, rotation)


@kernel
def across(direction: Array) -> Array:
    """The projection onto the plane across a unit vector."""
    return EYE - outer(direction, direction)


def right_jacobian(rotvec: Array) -> Array:
    """How the body rotates when `rotvec` changes a little."""
    angle = as_block(length(rotvec))
    spin = skew(rotvec)
    # Below 0.01 rad, angle − sin(angle) has lost more digits than its series leaves out.
    safe = np.maximum(angle, 0.01)
    cubic = np.where(angle < 0.01, 1 / 6 - angle**2 / 120, (safe - np.sin(safe)) / safe**3)
    return EYE - np.sinc(angle / (2 * np.pi)) ** 2 / 2 * spin + cubic * (spin @ spin)


@kernel
def integrate_rate(start_rate: Array, end_rate: Array, seconds: PerRun) -> Array:
    """The rotation vector of a rate that is linear in time, with its coning term."""
    span = as_column(seconds)
    return (start_rate + end_rate) * span / 2 + cross(start_rate, end_rate) * span**2 / 12


@kernel
def turn_by_gyro(
    attitude: Array, start_rate: Array, end_rate: Array, bias: Array, seconds: PerRun
) -> tuple[Array, Array]:
    """The attitude after two readings less their bias, and the rotation that led to it."""
    rotation = integrate_rate(start_rate - bias, end_rate - bias, seconds)
    return plus(attitude, rotation), rotation


@kernel
def from_rodrigues(parameters: Array, stretch: PerRun) -> Array:
    """The inverse of `as_rodrigues`."""
    a = as_column(stretch)
    scaled = parameters / (2 + 2 * a)
    square = dot(scaled, scaled)[..., None]
    scalar = (np.sqrt(1 + (1 - a * a) * square) - a * square) / (1 + square)
    return joined((a + scalar) * scaled, scalar)


@kernel
def as_rodrigues(quaternion: Array, stretch: PerRun) -> Array:
    """Gibbs vector (`stretch` 0) or modified Rodrigues parameters (1), scaled to radians."""
    a, scalar = as_column(stretch), quaternion[..., 3:]
    return quaternion[..., :3] * (np.copysign(2 + 2 * a, scalar) / (a + np.abs(scalar)))
