"""Passes an accelerometer's reading on to `~/imu`, in the body's axes, as REP-145 has it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import EYE, ZERO, Array
from attitude_estimation.kernels.covariance import project
from attitude_estimation.logs.ros.messages import stamp_of, topics_of
from attitude_estimation.nodes.conversion import vector3
from attitude_estimation.schema.units import in_si
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_OLDEST_NS = NS // 5
_NOTHING, _DISOWNED = vector3(ZERO), np.r_[-1.0, np.zeros(8)]


def _source(sensors: Mapping[str, Sensor]) -> str | None:
    """The `gravity`, or else a vector on the first gyro's topic, or else that gyro."""

    def of_kind(kind: type) -> list[str]:
        return [name for name, sensor in sensors.items() if isinstance(sensor, kind)]

    gyro = of_kind(Gyro)[:1]
    topics = [topics_of(name, sensors[name]) for name in gyro]
    beside = [name for name in of_kind(VectorSensor) if topics_of(name, sensors[name]) in topics]
    return next(iter(of_kind(Gravity) + beside + gyro), None)


class Acceleration:
    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self.topic: str | None = None
        self._latest: Any = None
        if name := _source(sensors):
            sensor = sensors[name]
            self.topic, self._offset_ns = topics_of(name, sensor)[0], to_ns(sensor.time_offset)
            self._is_gravity = isinstance(sensor, Gravity)
            scale = 1.0 if isinstance(sensor, Gyro) else in_si(sensor.unit)
            self._to_body = sensor.mounting_matrix @ sensor.axes_matrix * scale
            self._is_aligned = np.array_equal(self._to_body, EYE)

    def add(self, message: Any) -> None:
        self._latest = message

    def fill(self, imu: Any, stamp_ns: int) -> None:
        """It disowns the field if there is no recent reading."""
        reading = self._reading(stamp_ns) or (_NOTHING, _DISOWNED)
        imu.linear_acceleration, imu.linear_acceleration_covariance[:] = reading

    def _reading(self, stamp_ns: int) -> tuple[Any, Array] | None:
        """With its covariance."""
        latest = self._latest
        if hasattr(latest, "linear_acceleration"):
            field, covariance = latest.linear_acceleration, latest.linear_acceleration_covariance
        elif hasattr(latest, "vector") and self._is_gravity:
            field, covariance = latest.vector, np.zeros(9)
        else:
            return None
        # Drivers of a gyro alone often leave the field at zero, and do not disown it.
        if covariance[0] == -1 or not 0 < math.hypot(field.x, field.y, field.z) < math.inf:
            return None
        if abs(stamp_of(latest) + self._offset_ns - stamp_ns) > _OLDEST_NS:
            return None
        if self._is_aligned:
            return field, covariance
        rotated = project(self._to_body, covariance.reshape(3, 3))
        return vector3(self._to_body @ (field.x, field.y, field.z)), rotated.ravel()
