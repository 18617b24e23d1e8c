"""Euler's equations for a body that may carry wheels.

Outside torques come in three forms. `torque` is fixed in the body. `gravity_gradient` is the
position scaled to a length of √(3μ/r³), which gives the gravity gradient. Each row of `levers`,
fixed in the body, is crossed with a row of `pulls`, given in the reference frame: a dipole with the
field, a centre of pressure with its force.
"""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, PerRun, as_block, as_column, joined
from attitude_estimation.kernels.covariance import invert
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.rotations import compose, to_body
from attitude_estimation.kernels.vectors import cross, skew, transform, unit


@kernel
def outside_torque(
    attitude: Array, inertia: Array, gravity_gradient: Array, levers: Array, pulls: Array
) -> Array:
    gradient_body = to_body(attitude, gravity_gradient)
    pulled = cross(levers, to_body(attitude[..., None, :], pulls)).sum(axis=-2)
    return cross(gradient_body, transform(inertia, gradient_body)) + pulled


@kernel
def rigid_body_step(
    attitude: Array,
    rate: Array,
    inertia: Array,
    spin_inertia: Array,
    torque: Array,
    wheel_momentum: Array,
    wheel_torque: Array,
    gravity_gradient: Array,
    levers: Array,
    pulls: Array,
    seconds: PerRun,
) -> tuple[Array, Array]:
    """One fourth-order Runge-Kutta step; returns the attitude and the rate.

    `gravity_gradient` (3, 3) and `pulls` (3, k, 3) hold the start, the middle and the end of the
    step. `spin_inertia` is the part of `inertia` that spins freely with the wheels,
    `wheel_momentum` their spin momentum against inertial space at the start, and `wheel_torque` its
    rate of change.
    """
    span = as_column(seconds)
    carried = inertia - spin_inertia
    compliance = invert(carried)

    def slope(state: Array, halves: int) -> Array:
        q, w = state[..., :4], state[..., 4:]
        momentum = transform(carried, w) + wheel_momentum + wheel_torque * (halves * span / 2)
        outside = outside_torque(
            unit(q), inertia, gravity_gradient[..., halves, :], levers, pulls[..., halves, :, :]
        )
        net = torque - wheel_torque + outside - cross(w, momentum)
        return joined(compose(q, joined(w / 2, ZERO[:1])), transform(compliance, net))

    start = joined(attitude, rate)
    first = slope(start, 0)
    second = slope(start + first * span / 2, 1)
    third = slope(start + second * span / 2, 1)
    fourth = slope(start + third * span, 2)
    end = start + (first + 2 * second + 2 * third + fourth) * span / 6
    return unit(end[..., :4]), end[..., 4:]


@kernel
def rigid_body_transition(
    rate: Array,
    inertia: Array,
    wheel_momentum: Array,
    gradient_body: Array,
    dipole: Array,
    field_body: Array,
    seconds: PerRun,
) -> Array:
    """How attitude and rate errors depend on earlier errors of attitude, rate, torque and dipole.

    The arguments hold in the middle of the step. The result is 6×12, and of third order in time.
    """
    compliance = invert(inertia)
    by_gradient = skew(gradient_body) @ inertia - skew(transform(inertia, gradient_body))
    stiffness = by_gradient @ skew(gradient_body) + skew(dipole) @ skew(field_body)
    gyroscopic = skew(transform(inertia, rate) + wheel_momentum) - skew(rate) @ inertia
    runs = np.broadcast_shapes(stiffness.shape[:-2], gyroscopic.shape[:-2])
    slope = np.zeros((*runs, 6, 12))
    slope[..., :3, :3] = -skew(rate)
    slope[..., :3, 3:6] = EYE
    for column, block in enumerate((stiffness, gyroscopic, EYE, -skew(field_body))):
        slope[..., 3:, 3 * column : 3 * column + 3] = compliance @ block
    step = slope * as_block(seconds)
    square = step[..., :6] @ step
    return np.eye(6, 12) + step + square / 2 + step[..., :6] @ square / 6
