"""What the tests of `estimator_node` share."""

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from attitude_estimation.nodes.conversion import header, message_class, vector3

Imu = message_class("sensor_msgs/msg/Imu")
MagneticField = message_class("sensor_msgs/msg/MagneticField")
Vector = message_class("geometry_msgs/msg/Vector3Stamped")
Attitude = message_class("geometry_msgs/msg/QuaternionStamped")
Pose = message_class("geometry_msgs/msg/PoseWithCovarianceStamped")
Diagnostics = message_class("diagnostic_msgs/msg/DiagnosticArray")
BEST_EFFORT = {"reliability": 2}

GYRO_AND_STAR = {
    "gyro": {"kind": "gyro", "noise_density": 1e-4},
    "star": {"kind": "attitude", "sigma": 1e-4},
}


def start(rig, sensors, *remappings, settings=(), **parameters):
    (rig.folder / "settings.yaml").write_text(
        yaml.safe_dump({"sensors": sensors, **dict(settings)}, sort_keys=False)
    )
    return rig.start_node("estimator_node", *remappings, config="settings.yaml", **parameters)


def connect(rig, publishers):
    """Until the node hears these, and is heard."""
    rig.until(lambda: all(each.get_subscription_count() for each in publishers))
    rig.until(lambda: all(rig.node.count_publishers(s.topic_name) for s in rig.node.subscriptions))
    heard = rig.listen(Diagnostics, "/diagnostics")  # it takes as long to match as the others
    rig.until(lambda: statuses(rig, heard))


def statuses(rig, heard):
    """The latest of this test's node, by sensor."""
    own = (s for array in heard for s in array.status if s.hardware_id.startswith(rig.namespace))
    return {status.name.rpartition(" ")[2]: status for status in own}


def values(status):
    return {pair.key: float(pair.value) for pair in status.values}


def numbers(field):
    return np.array([getattr(field, axis) for axis in "xyzw" if hasattr(field, axis)])


def gyro_message(stamp_ns, rate=(0, 0, 0)):
    return Imu(header=header(stamp_ns, "imu"), angular_velocity=vector3(np.array(rate)))


def star_message(stamp_ns, attitude=(0.0, 0.0, 0.0, 1.0)):
    message = Attitude(header=header(stamp_ns, "world"))
    message.quaternion.x, message.quaternion.y, message.quaternion.z, message.quaternion.w = (
        attitude
    )
    return message
