"""Control laws, as plain functions of arrays in body axes."""

import numpy as np

from attitude_estimation.kernels.arrays import Array, PerRun, as_column
from attitude_estimation.kernels.vectors import cross, dot, length, transform


def proportional_derivative(
    error: Array, rate_error: Array, kp: Array, kd: Array, slew_rate: PerRun | None = None
) -> Array:
    """The torque against a rotation vector and a rate. It asks for no more than `slew_rate`."""
    spring = kp * error
    if slew_rate is not None:
        spring = spring * as_column(slew_rate / np.maximum(length(spring / kd), slew_rate))
    return -spring - kd * rate_error


def feedforward(inertia: Array, rate: Array, acceleration: Array, wheel_momentum: Array) -> Array:
    """The torque that Euler's equations ask for a known motion."""
    return transform(inertia, acceleration) + cross(rate, transform(inertia, rate) + wheel_momentum)


def b_dot(field_rate: Array, gain: PerRun) -> Array:
    """The dipole that brakes a tumble, from the magnetometer alone."""
    return -as_column(gain) * field_rate


def unloading(wheel_momentum: Array, field: Array, gain: PerRun) -> Array:
    """The dipole whose torque drains the wheels' momentum across the field, by `gain` a second."""
    return cross(wheel_momentum, field) * as_column(gain / dot(field, field))
