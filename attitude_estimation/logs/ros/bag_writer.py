"""Writes a history as an MCAP file of ROS 2 messages, on the topics of the estimator's node."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, diagonal_matrix, joined
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.logs.ros.bag import typestore
from attitude_estimation.logs.ros.messages import IMU, VECTOR
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require

_REFERENCE_FRAME, _BODY_FRAME = "world", "base_link"
_LATEST_NS = 2**31 * NS
_NO_ACCELERATION = np.array([-1.0, *[0.0] * 8])
_TYPES = (
    *("builtin_interfaces/msg/Time", "std_msgs/msg/Header", IMU, VECTOR, "tf2_msgs/msg/TFMessage"),
    *(f"geometry_msgs/msg/{n}" for n in ("Vector3", "Quaternion", "Transform", "TransformStamped")),
)


def write_bag(
    path: Path,
    name: str,
    stamps_ns: Array,
    attitude: Array,
    rate: Array,
    *,
    epoch_ns: int,
    attitude_covariance: Array | None = None,
    rate_sigma: Array | None = None,
    bias: Array | None = None,
) -> None:
    """`/NAME/imu` and `/NAME/gyro_bias` to plot, and `/tf` to watch. Empty rows are left out."""
    rows = np.flatnonzero(np.isfinite(joined(attitude, rate)).all(axis=1)).tolist()
    unix_ns = stamps_ns + epoch_ns
    if rows and not 0 <= unix_ns[rows[0]] <= unix_ns[rows[-1]] < _LATEST_NS:
        raise InputError(
            f"{path.name}: a ROS stamp lies between 1970 and 2038; set `epoch` so that the log does"
        )
    # Zeros say that a covariance is not known. REP-103 gives the attitude's about the fixed axes.
    of_attitude = of_rate = np.zeros((len(stamps_ns), 3, 3))
    if attitude_covariance is not None:
        of_attitude = project(as_matrix(attitude), attitude_covariance)
    if rate_sigma is not None:
        of_rate = diagonal_matrix(rate_sigma**2)
    store = typestore()
    new = {kind.rpartition("/")[2]: store.types[kind] for kind in _TYPES}

    def messages(row: int) -> Iterator[tuple[str, Any]]:
        stamp = new["Time"](*divmod(int(unix_ns[row]), NS))
        in_body, zero = new["Header"](stamp, _BODY_FRAME), new["Vector3"](0.0, 0.0, 0.0)
        orientation = new["Quaternion"](*attitude[row].tolist())
        spin = new["Vector3"](*rate[row].tolist())
        fields = of_attitude[row].ravel(), spin, of_rate[row].ravel(), zero, _NO_ACCELERATION
        yield f"/{name}/imu", new["Imu"](in_body, orientation, *fields)
        if bias is not None:
            yield f"/{name}/gyro_bias", new["Vector3Stamped"](in_body, new["Vector3"](*bias[row]))
        link = (
            new["Header"](stamp, _REFERENCE_FRAME),
            _BODY_FRAME,
            new["Transform"](zero, orientation),
        )
        yield "/tf", new["TFMessage"]([new["TransformStamped"](*link)])

    rosbag2 = require("rosbags.rosbag2")
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        folder, connections = Path(scratch, "bag"), {}
        with rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin.MCAP) as bag:
            for row in rows:
                for topic, message in messages(row):
                    kind = message.__msgtype__
                    if topic not in connections:
                        connections[topic] = bag.add_connection(topic, kind, typestore=store)
                    raw = store.serialize_cdr(message, kind)
                    bag.write(connections[topic], int(unix_ns[row]), raw)
        next(folder.glob("*.mcap")).replace(path)
