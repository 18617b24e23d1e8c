"""What the tests of `estimator_node` share."""

import time

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rcl_interfaces.srv import GetParameters, ListParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python

from attitude_estimation.logs.ros.messages import stamp_of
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


def complaints(node):
    """The lines of its output, but for silent topics, which only show how busy the machine is."""
    return [line for line in node.said().splitlines() if " is silent" not in line]


def values(status):
    return {pair.key: float(pair.value) for pair in status.values}


def numbers(field):
    return np.array([getattr(field, axis) for axis in "xyzw" if hasattr(field, axis)])


def gyro_message(stamp_ns, rate=(0, 0, 0)):
    return Imu(header=header(stamp_ns, "base_link"), angular_velocity=vector3(np.array(rate)))


def star_message(stamp_ns, attitude=(0.0, 0.0, 0.0, 1.0)):
    message = Attitude(header=header(stamp_ns, "world"))
    message.quaternion.x, message.quaternion.y, message.quaternion.z, message.quaternion.w = (
        attitude
    )
    return message


def parameters_of(rig, node):
    """As `ros2 param dump` finds them."""
    names = rig.call(ListParameters, f"{node}/list_parameters").result.names
    found = rig.call(GetParameters, f"{node}/get_parameters", names=names).values
    return dict(zip(names, map(parameter_value_to_python, found), strict=True))


def set_parameters(rig, node, values):
    given = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    service = f"{node}/set_parameters_atomically"
    return rig.call(SetParametersAtomically, service, parameters=given).result


def next_statuses(rig, heard, meanwhile=None):
    """From a report that covers only what happens from now on."""
    heard.clear()
    rig.until(lambda: sum(bool(statuses(rig, [array])) for array in heard) > 1, meanwhile)
    return statuses(rig, heard)


class GroundImu:
    """Publishes a log of `vehicles` as a driver would, no faster than the node answers."""

    def __init__(self, rig, log, frame="base_link", node="mekf"):
        self._rig, self._log, self._frame, self.row = rig, log, frame, 0
        self.estimates = rig.listen(Imu, f"{node}/imu")
        self.diagnostics = rig.listen(Diagnostics, "/diagnostics")
        self._imu = rig.publisher(Imu, "imu/data_raw")
        self._mag = "mag" in log and rig.publisher(MagneticField, "imu/mag")
        connect(rig, filter(None, [self._imu, self._mag]))

    def send(self, count=5):
        log = self._log
        for row in range(self.row, self.row + count):
            self.stamp_ns = round((1000 + log["time"][row]) * 1e9)
            stamped = header(self.stamp_ns, self._frame)
            if self._mag:
                field = vector3(log["mag"][row])
                self._mag.publish(MagneticField(header=stamped, magnetic_field=field))
            message = Imu(header=stamped, angular_velocity=vector3(log["gyro"][row]))
            message.linear_acceleration = vector3(log["accel"][row])
            message.linear_acceleration_covariance[::4] = 1e-3, 2e-3, 3e-3
            self._imu.publish(message)
        self.row += count

    def play(self, count):
        """Returns the estimate at the last of so many samples."""
        for _ in range(count // 50):
            self.send(50)
            self._rig.until(
                lambda: self.estimates and stamp_of(self.estimates[-1]) == self.stamp_ns
            )
        return self.estimates[-1]

    def statuses(self):
        return next_statuses(self._rig, self.diagnostics, lambda: (self.send(2), time.sleep(0.02)))
