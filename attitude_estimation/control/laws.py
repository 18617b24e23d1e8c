"""Control laws, as plain functions of arrays in body axes."""

import numpy as np

from attitude_estimation.kernels.arrays import Array, PerRun, as_column
from attitude_estimation.kernels.vectors import cross, dot, length, transform


def slew_limited(error: Array, kp: Array, kd: Array, slew_rate: PerRun) -> Array:
    """A rotation vector, shortened so that a PD law asks for no more than `slew_rate`."""
    return error * as_column(slew_rate / np.maximum(length(kp * error / kd), slew_rate))


def feedforward(inertia: Array, rate: Array, acceleration: Array, wheel_momentum: Array) -> Array:
    """The torque that Euler's equations require for a known motion."""
    return transform(inertia, acceleration) + cross(rate, transform(inertia, rate) + wheel_momentum)


def b_dot(field_rate: Array, gain: PerRun) -> Array:
    """The dipole that damps a tumble, from the magnetometer alone."""
    return -as_column(gain) * field_rate


def dipole_for(torque: Array, field: Array) -> Array:
    """The least dipole that makes the part of a torque that is across the field."""
    return cross(field, torque) / as_column(dot(field, field))


def unloading(wheel_momentum: Array, field: Array, gain: PerRun) -> Array:
    """The dipole whose torque drains the wheels' momentum across the field, by `gain` a second."""
    return dipole_for(-as_column(gain) * wheel_momentum, field)


def spin_by_momentum(
    inertia: Array, rate: Array, axis: Array, direction: Array, spin_rate: PerRun, gain: PerRun
) -> Array:
    """The external torque that spins a body about one of its axes, pointed in a fixed direction.

    Steering the momentum alone is not enough, since a long body can hold any face to it. So the
    rate is steered too: to the spin, plus a rotation of the axis towards the direction.
    """
    spin, gain = as_column(spin_rate), as_column(gain)
    moment = as_column(dot(axis, transform(inertia, axis)))
    momentum_error = moment * spin * direction - transform(inertia, rate)
    rate_error = spin * axis + 2 * gain * cross(axis, direction) - rate
    return gain * (momentum_error / 2 + moment * rate_error)
