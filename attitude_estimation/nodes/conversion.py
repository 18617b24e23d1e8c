"""Our values as ROS messages. `logs.ros.messages` goes the other way, for bags as well."""

import importlib.util
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    Quaternion,
    QuaternionStamped,
    TransformStamped,
    Vector3,
    Vector3Stamped,
)
from sensor_msgs.msg import Imu, JointState, Temperature
from std_msgs.msg import Header

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.logs.ros.messages import TEMPERATURE, VECTOR, stamp_of
from attitude_estimation.logs.ros.mountings import TF_MESSAGE
from attitude_estimation.measurements import Input

_UNKNOWN_POSITION_VARIANCE = 1e12  # m²: a pose has no way to disown its position


def message_class(type_name: str) -> type:
    """Of a name such as `sensor_msgs/msg/Imu`."""
    module, _, name = type_name.replace("/", ".").rpartition(".")
    return getattr(importlib.import_module(module), name)


# The pip wheels of ROS 2 lack it.
TFMessage: Any = message_class(TF_MESSAGE) if importlib.util.find_spec("tf2_msgs") else None


def time_message(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(int(stamp_ns), NS)
    return Time(sec=seconds, nanosec=nanoseconds)


def header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=time_message(stamp_ns), frame_id=frame)


def vector3(value: Array, kind: type = Vector3) -> Any:
    x, y, z = map(float, value.tolist())
    return kind(x=x, y=y, z=z)


def quaternion(value: Array) -> Quaternion:
    x, y, z, w = value.tolist()
    return Quaternion(x=x, y=y, z=z, w=w)


def vector_message(stamp_ns: int, frame: str, value: Array) -> Vector3Stamped:
    return Vector3Stamped(header=header(stamp_ns, frame), vector=vector3(value))


def numbers_message(stamp_ns: int, frame: str, names: Sequence[str], value: Array) -> JointState:
    return JointState(header=header(stamp_ns, frame), name=list(names), position=value.tolist())


def input_message(type_name: str, frame: str, sample: Input) -> Any:
    stamp_ns, name, value = sample
    if type_name == VECTOR:
        return vector_message(stamp_ns, frame, value)
    if type_name == TEMPERATURE:
        return Temperature(header=header(stamp_ns, frame), temperature=float(value[0]))
    return numbers_message(stamp_ns, frame, [name], value)


def attitude_message(stamp_ns: int, frame: str, value: Array) -> QuaternionStamped:
    return QuaternionStamped(header=header(stamp_ns, frame), quaternion=quaternion(value))


def transform_message(stamp_ns: int, parent: str, child: str, attitude: Array) -> TransformStamped:
    message = TransformStamped(header=header(stamp_ns, parent), child_frame_id=child)
    message.transform.rotation = quaternion(attitude)
    return message


def _about_fixed_axes(attitude: Array, covariance: Array) -> Array:
    """REP-103 gives a rotation's covariance about the reference frame's axes, not the body's."""
    return project(as_matrix(attitude), covariance[:3, :3])


def imu_message(stamp_ns: int, body_frame: str, estimate: Estimate | None) -> Imu:
    message = Imu(header=header(stamp_ns, body_frame))
    fill_imu(message, stamp_ns, estimate)
    return message


def fill_imu(message: Imu, stamp_ns: int, estimate: Estimate | None) -> None:
    """In place, since making a message costs more than a filter's step.

    By REP-145, −1 disowns a field, and zeros say that its covariance is not known.
    """
    stamp, q, w = message.header.stamp, message.orientation, message.angular_velocity
    stamp.sec, stamp.nanosec = divmod(int(stamp_ns), NS)
    of_attitude, of_rate = message.orientation_covariance, message.angular_velocity_covariance
    message.linear_acceleration_covariance[0] = -1
    if estimate is None:
        of_attitude[0] = of_rate[0] = -1
        return
    q.x, q.y, q.z, q.w = estimate.attitude.tolist()
    w.x, w.y, w.z = map(float, estimate.rate.tolist())
    if (covariance := estimate.covariance) is None:
        of_attitude[:] = of_rate[:] = 0
    else:
        of_attitude[:] = _about_fixed_axes(estimate.attitude, covariance).ravel()
        of_rate[:] = covariance[3:6, 3:6].ravel()


def quaternion_of(field: Quaternion) -> Array:
    return np.array((field.x, field.y, field.z, field.w))


def estimate_of(message: Imu) -> Estimate | None:
    """The inverse of `imu_message`."""
    attitude, rate = quaternion_of(message.orientation), message.angular_velocity
    if message.orientation_covariance[0] == -1 or not attitude.any():
        return None
    if abs(attitude @ attitude - 1) > 1e-12:  # ours pass bit for bit
        attitude = unit(attitude)
    covariance = None
    if message.orientation_covariance[0] != 0:
        fixed, covariance = message.orientation_covariance.reshape(3, 3), np.zeros((6, 6))
        covariance[:3, :3] = project(as_matrix(attitude).T, fixed)
        covariance[3:, 3:] = message.angular_velocity_covariance.reshape(3, 3)
    known = 1 if message.angular_velocity_covariance[0] != -1 else np.nan
    return Estimate(
        stamp_of(message), attitude, np.array((rate.x, rate.y, rate.z)) * known, covariance
    )


def pose_message(stamp_ns: int, frame: str, estimate: Estimate) -> PoseWithCovarianceStamped:
    message = PoseWithCovarianceStamped(header=header(stamp_ns, frame))
    message.pose.pose.orientation = quaternion(estimate.attitude)
    covariance = np.diag([_UNKNOWN_POSITION_VARIANCE] * 3 + [0.0] * 3)
    if estimate.covariance is not None:
        covariance[3:, 3:] = _about_fixed_axes(estimate.attitude, estimate.covariance)
    message.pose.covariance[:] = covariance.ravel()
    return message
