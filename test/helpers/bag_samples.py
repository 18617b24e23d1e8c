"""Messages and small bags of both ROS versions."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.environment.time import NS

typesys = pytest.importorskip("rosbags.typesys")
rosbag1, rosbag2 = pytest.importorskip("rosbags.rosbag1"), pytest.importorskip("rosbags.rosbag2")

SENSORS = {
    "gyro": {"kind": "gyro", "noise_density": 1e-4, "topic": "imu/data_raw"},
    "mag": {"kind": "vector", "sigma": 1e-7, "topic": "imu/mag"},
    "star": {"kind": "attitude", "sigma": 1e-4},
}
START = 1_700_000_000 * NS + 123
TURN = Rotation.from_euler("z", 90, degrees=True)
SPREAD = np.diag([1.0, 4.0, 9.0])


class Messages:
    def __init__(self, ros=2):
        stores = typesys.Stores
        self.store = typesys.get_typestore(stores.ROS2_JAZZY if ros == 2 else stores.ROS1_NOETIC)
        self._sequence = [0] * (ros == 1)

    def _new(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def _vector(self, value):
        kind = "geometry_msgs/Quaternion" if len(value) == 4 else "geometry_msgs/Vector3"
        return self._new(kind, *map(float, value))

    def stamped(self, kind, stamp_ns, *fields, frame=""):
        stamp = self._new("builtin_interfaces/Time", *divmod(stamp_ns, NS))
        fields = (np.ravel(f) if np.size(f) == 9 else self._vector(f) for f in fields)
        return self._new(kind, self._new("std_msgs/Header", *self._sequence, stamp, frame), *fields)

    def imu(self, stamp_ns, rate=(1, 2, 3), covariance=0 * SPREAD, frame=""):
        fields = TURN.as_quat(), covariance, rate, covariance, (0, 0, 9.8), covariance
        return self.stamped("sensor_msgs/Imu", stamp_ns, *fields, frame=frame)

    def transforms(self, *links):
        """Each link is a parent, a child and a rotation."""
        stamped = [
            self._new(
                "geometry_msgs/TransformStamped",
                self.stamped("geometry_msgs/Vector3Stamped", 0, (0, 0, 0), frame=parent).header,
                child,
                self._new(
                    "geometry_msgs/Transform", *map(self._vector, ((1, 2, 3), turn.as_quat()))
                ),
            )
            for parent, child, turn in links
        ]
        return self._new("tf2_msgs/TFMessage", stamped)

    def flight(self, namespace=""):
        for n in range(6):
            stamp = START + n * NS
            yield f"{namespace}/imu/data_raw", self.imu(stamp, (n, 2, 3), SPREAD * (n == 1))
            field = (n, 5, np.nan if n == 2 else 6), 0 * SPREAD
            yield f"{namespace}/imu/mag", self.stamped("sensor_msgs/MagneticField", stamp, *field)
            reference = self.stamped("geometry_msgs/Vector3Stamped", stamp, (7, 8, n))
            yield f"{namespace}/imu/mag/reference", reference
        attitude = self.stamped("geometry_msgs/QuaternionStamped", START + 5, TURN.as_quat())
        yield f"{namespace}/star", attitude
        yield f"{namespace}/torque", self.stamped("geometry_msgs/Vector3Stamped", START, (3, 2, 1))

    def save(self, path, messages, storage="MCAP", compression=(), period_ns=1):
        if self._sequence:
            writer, pack = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
            pack = self.store.serialize_cdr
        if compression:
            writer.set_compression(*compression)
        connections = {}
        with writer:
            for count, (topic, message) in enumerate(messages):
                kind = message.__msgtype__
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                received_ns = START + 10 * NS + count * period_ns
                writer.write(connections[topic], received_ns, pack(message, kind))
        return path


ROS2 = Messages()
