"""ROS messages as measurements. It goes by their fields, so rclpy and a bag reader both serve."""

from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import Array, transposed
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.measurements import INPUTS, Attitude, Rate, Vector
from attitude_estimation.schema.units import in_si
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.support.errors import InputError

IMU, MAGNETIC_FIELD = "sensor_msgs/msg/Imu", "sensor_msgs/msg/MagneticField"
VECTOR, QUATERNION = "geometry_msgs/msg/Vector3Stamped", "geometry_msgs/msg/QuaternionStamped"
ILLUMINANCE, TEMPERATURE = "sensor_msgs/msg/Illuminance", "sensor_msgs/msg/Temperature"
# The only common message with a stamp and any number of doubles has them in `position`.
JOINT_STATE = "sensor_msgs/msg/JointState"

_NOT_MEASURED = -1  # as a covariance's first element, by REP-145
_UNKNOWN_VARIANCE = 1e100  # drivers write the largest double, which a change of unit would overflow
_UNKNOWN_ANGLE_VARIANCE = 1e3  # rad²: more would swamp the other axes when it is turned

# By kind of sample and width: the types that hold it, the usual one first, and in which field.
_FIELDS: dict[tuple[type, int], dict[str, str]] = {
    (Rate, 3): {IMU: "angular_velocity", VECTOR: "vector"},
    (Vector, 3): {VECTOR: "vector", MAGNETIC_FIELD: "magnetic_field", IMU: "linear_acceleration"},
    (Attitude, 4): {QUATERNION: "quaternion", IMU: "orientation"},
    (Attitude, 3): {VECTOR: "vector"},
}


class MessageError(InputError):
    """A message of the right type that does not fit the settings."""


def message_types(sensor: Sensor) -> tuple[str, ...]:
    if isinstance(sensor, CoarseSun):
        return (ILLUMINANCE,)
    return tuple(_FIELDS[sensor.sample_type, sensor.width])


def topics_of(name: str, sensor: Sensor) -> list[str]:
    """One, or one for each photodiode."""
    topic = sensor.topic or name
    if not isinstance(sensor, CoarseSun):
        return [topic]
    return [f"{topic}_{cell}" for cell in sensor.cells]


def input_types(name: str) -> tuple[str, ...]:
    """The likelier first."""
    if name in INPUTS:
        return (VECTOR,)
    if "temp" in name.lower():
        return TEMPERATURE, JOINT_STATE, ILLUMINANCE
    return JOINT_STATE, TEMPERATURE, ILLUMINANCE


def stamp_of(message: Any) -> int:
    stamp = message.header.stamp
    return stamp.sec * NS + stamp.nanosec


def frame_of(sensor: Sensor, message: Any) -> str:
    """The sensor's own. But for an `Imu`'s, an attitude's header names the reference frame."""
    is_own = sensor.sample_type is not Attitude or hasattr(message, "angular_velocity")
    return message.header.frame_id if is_own else ""


def vector_of(message: Any) -> Array:
    return np.array((message.vector.x, message.vector.y, message.vector.z))


def _positions(message: Any, count: int) -> tuple[float, ...]:
    if (found := len(message.position)) != count:
        raise MessageError(f"its `position` has {found} numbers, and the settings call for {count}")
    return tuple(message.position)


def input_of(message: Any) -> Array:
    if hasattr(message, "vector"):
        return vector_of(message)
    if hasattr(message, "position"):
        return np.array(_positions(message, 1))
    is_light = hasattr(message, "illuminance")
    return np.array([message.illuminance if is_light else message.temperature])


def as_logged(sensor: Sensor, message: Any) -> tuple[tuple[float, ...], Array | None] | None:
    """The sensor's field and its nine covariances, if any. None if the message disowns it."""
    width = sensor.width
    if isinstance(sensor, CoarseSun):
        return _positions(message, width), None
    for name in _FIELDS[sensor.sample_type, width].values():
        if (field := getattr(message, name, None)) is not None:
            break
    else:
        raise TypeError(f"{type(message).__name__} is none of {', '.join(message_types(sensor))}")
    value = (field.x, field.y, field.z, field.w) if width == 4 else (field.x, field.y, field.z)
    covariance = getattr(message, f"{name}_covariance", None)
    first = 0 if covariance is None else covariance[0]
    if first == _NOT_MEASURED:
        return None
    if first == 0 or not sensor.message_covariance:
        return value, None
    if first >= _UNKNOWN_VARIANCE:
        # Nothing can stand in for a gyro, so there only the covariance is ignored.
        return (value, None) if sensor.sample_type is Rate else None
    return value, covariance


def converted_value(sensor: Sensor, logged: Array) -> Array:
    return sensor.in_our_convention(logged * in_si(sensor.unit) if sensor.unit else logged)


def converted_covariance(sensor: Sensor, logged: Array, value: Array) -> Array:
    """From a message's nine numbers, for a value that is converted already."""
    is_attitude = sensor.sample_type is Attitude
    most = _UNKNOWN_ANGLE_VARIANCE if is_attitude else _UNKNOWN_VARIANCE
    matrix = logged.clip(-most, most).reshape(*logged.shape[:-1], 3, 3)
    if sensor.unit or sensor.axes != ("x", "y", "z"):
        matrix = project(sensor.axes_matrix * in_si(sensor.unit), matrix)
    if is_attitude:  # REP-103 gives it about the fixed axes
        with np.errstate(all="ignore"):
            matrix = project(transposed(as_matrix(unit(value))), matrix)
    return matrix


def to_measurement(
    name: str, sensor: Sensor, message: Any, reference: Array | None = None
) -> Rate | Vector | Attitude | None:
    if (logged := as_logged(sensor, message)) is None:
        return None
    stamp_ns = stamp_of(message) + to_ns(sensor.time_offset)
    value = converted_value(sensor, np.array(logged[0]))
    covariance = logged[1]
    if covariance is not None:
        covariance = converted_covariance(sensor, np.asarray(covariance), value)
    if sensor.sample_type is Vector:
        return Vector(stamp_ns, name, value, reference, covariance)
    return sensor.sample_type(stamp_ns, name, value, covariance)
