"""Passes an accelerometer's reading on to `~/imu`, in the body's axes, as REP-145 has it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import EYE
from attitude_estimation.logs.ros.messages import stamp_of, topics_of
from attitude_estimation.nodes.conversion import vector3
from attitude_estimation.schema.units import in_si
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro

_OLDEST_NS = NS // 5


class Acceleration:
    """That of the sensor of kind `gravity`, or else the one in the first gyro's messages."""

    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        names = [n for kind in (Gravity, Gyro) for n, s in sensors.items() if isinstance(s, kind)]
        self.topic: str | None = None
        self._latest: Any = None
        if names:
            sensor = sensors[names[0]]
            self.topic = topics_of(names[0], sensor)[0]
            self._is_gravity = isinstance(sensor, Gravity)
            scale = in_si(sensor.unit) if self._is_gravity else 1.0
            self._to_body = sensor.mounting_matrix @ sensor.axes_matrix * scale
            self._is_aligned = np.array_equal(self._to_body, EYE)

    def add(self, message: Any) -> None:
        self._latest = message

    def fill(self, imu: Any, stamp_ns: int) -> None:
        """Leaves the field disowned if there is no recent reading."""
        latest = self._latest
        field = getattr(latest, "linear_acceleration", None)
        covariance: Any = getattr(latest, "linear_acceleration_covariance", None)
        if field is None and latest is not None and self._is_gravity:
            field, covariance = getattr(latest, "vector", None), np.zeros(9)
        # Drivers of a gyro alone often leave the field at zero, and do not disown it.
        if field is None or not (field.x or field.y or field.z) or covariance[0] == -1:
            return
        if abs(stamp_of(latest) - stamp_ns) > _OLDEST_NS:
            return
        if not self._is_aligned:
            field = vector3(self._to_body @ (field.x, field.y, field.z))
            covariance = (self._to_body @ covariance.reshape(3, 3) @ self._to_body.T).ravel()
        imu.linear_acceleration, imu.linear_acceleration_covariance[:] = field, covariance
