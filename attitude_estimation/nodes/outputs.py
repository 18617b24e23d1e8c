"""The topics on which an estimate goes out."""

from typing import Any

import numpy as np
from geometry_msgs.msg import (
    PoseWithCovarianceStamped,
    QuaternionStamped,
    TransformStamped,
    Vector3Stamped,
)
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu, JointState

from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.calibrated_settings import estimated_errors
from attitude_estimation.estimator.error_history import declared_errors
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.nodes.acceleration import Acceleration
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import (
    TFMessage,
    attitude_message,
    fill_imu,
    imu_message,
    numbers_message,
    pose_message,
    transform_message,
    vector_message,
)

_QUALITY = quality()


class Transforms:
    """`/tf`, where `tf2_msgs` exists."""

    def __init__(self, node: BaseNode, wanted: bool = True) -> None:
        self._publisher = (
            node.create_publisher(TFMessage, "/tf", _QUALITY) if wanted and TFMessage else None
        )

    @property
    def heard(self) -> bool:
        return self._publisher is not None and self._publisher.get_subscription_count() > 0

    def send(self, *transforms: TransformStamped) -> None:
        if self._publisher is not None:
            self._publisher.publish(TFMessage(transforms=list(transforms)))


class Outputs:
    """But for `~/imu`, a message is made only while somebody listens."""

    def __init__(self, node: BaseNode, body_frame: str, imu_quality: QoSProfile = _QUALITY) -> None:
        self._node = node
        self._reference = node.parameter(
            "reference_frame", "world", "the frame that the attitude is against"
        )
        self._body = node.parameter("body_frame", body_frame, "the frame of the body's axes")
        self._transforms = Transforms(
            node, node.parameter("publish_tf", True, "whether /tf joins the two frames")
        )
        self._imu = node.create_publisher(Imu, "~/imu", imu_quality)
        self._message = imu_message(0, self._body, None)
        self._attitude = node.create_publisher(QuaternionStamped, "~/attitude", _QUALITY)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", _QUALITY)
        self._vectors: dict[str, Any] = {
            "gyro_bias": node.create_publisher(Vector3Stamped, "~/gyro_bias", _QUALITY)
        }
        self._errors = node.create_publisher(JointState, "~/errors", _QUALITY)
        self._error_sigmas = node.create_publisher(JointState, "~/errors/sigma", _QUALITY)

    def publish_errors(self, estimator: Estimator) -> None:
        """Each state by its name in the results' files, such as `mag.bias_x`."""
        estimate, sensors = estimator.estimate, estimator.filter.sensors
        if not (estimate and (errors := estimated_errors(sensors, estimate))):
            return
        declared = declared_errors(sensors)
        names = [f"{n}_{label}".removesuffix("_") for n in errors for label in declared[n].labels]
        for publisher, parts in (
            (self._errors, [error.value for error in errors.values()]),
            (self._error_sigmas, [error.sigma for error in errors.values()]),
        ):
            publisher.publish(numbers_message(estimate.stamp_ns, "", names, np.concatenate(parts)))

    def publish(
        self, stamp_ns: int, estimate: Estimate | None, acceleration: Acceleration | None = None
    ) -> None:
        fill_imu(self._message, stamp_ns, estimate)
        if acceleration:
            acceleration.fill(self._message, stamp_ns)
        self._imu.publish(self._message)
        if estimate is None:
            return
        attitude = estimate.attitude
        if self._attitude.get_subscription_count():
            self._attitude.publish(attitude_message(stamp_ns, self._reference, attitude))
        if self._pose.get_subscription_count():
            self._pose.publish(pose_message(stamp_ns, self._reference, estimate))
        if self._transforms.heard:
            self._transforms.send(
                transform_message(stamp_ns, self._reference, self._body, attitude)
            )
        for name, value in {"gyro_bias": estimate.bias, **estimate.extras}.items():
            if name not in self._vectors:
                self._vectors[name] = self._node.create_publisher(
                    Vector3Stamped, f"~/{name}", _QUALITY
                )
            if value is not None and self._vectors[name].get_subscription_count():
                self._vectors[name].publish(vector_message(stamp_ns, self._body, value))
