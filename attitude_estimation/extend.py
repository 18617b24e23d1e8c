"""What another package needs to add a filter or a kind of sensor."""

from attitude_estimation.core.motion.options import FilterOptions
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.rotations import minus, plus, to_body, to_reference
from attitude_estimation.schema import Choice, Flag, Number, Numbers, setting
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

__all__ = [
    "AttitudeSensor",
    "Choice",
    "Filter",
    "FilterOptions",
    "Flag",
    "Gyro",
    "Number",
    "Numbers",
    "Residual",
    "VectorSensor",
    "minus",
    "plus",
    "setting",
    "to_body",
    "to_reference",
]
