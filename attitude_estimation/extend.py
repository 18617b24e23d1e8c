"""What another package needs to add a filter or a kind of sensor."""

from attitude_estimation.core.motion.options import FilterOptions
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels import rotations
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Choice, Flag, Number, Numbers, setting
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.blocks import StateBlock
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import Linearisation
from attitude_estimation.sensors.vector import VectorSensor

__all__ = [
    "AttitudeSensor",
    "Choice",
    "Filter",
    "FilterOptions",
    "Flag",
    "Gyro",
    "Linearisation",
    "Number",
    "Numbers",
    "Residual",
    "StateBlock",
    "VectorSensor",
    "minus",
    "plus",
    "setting",
    "to_body",
    "to_reference",
]


# The compiled kernels are ufuncs, which have no docstrings and take no keywords.
def plus(attitude: Array, rotvec: Array) -> Array:
    """The quaternion `attitude`, rotated by a rotation vector in its own body axes."""
    return rotations.plus(attitude, rotvec)


def minus(attitude: Array, origin: Array) -> Array:
    """The shortest rotation vector, in body axes, for which `plus(origin, it)` is `attitude`."""
    return rotations.minus(attitude, origin)


def to_body(attitude: Array, reference_vector: Array) -> Array:
    """A vector in the reference frame, expressed in body axes."""
    return rotations.to_body(attitude, reference_vector)


def to_reference(attitude: Array, body_vector: Array) -> Array:
    """A vector in body axes, expressed in the reference frame."""
    return rotations.to_reference(attitude, body_vector)
