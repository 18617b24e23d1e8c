"""Checks a ground IMU's gyro against the motion of its vectors. It needs no ROS.

The ground filter takes any misfit for an acceleration or a disturbed field, so its residuals do not
expose a gyro in the wrong unit. But such disturbances only add to a vector's motion. If each vector
moves far less than the gyro predicts, or the other way, the gyro is wrong.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.kernels.vectors import cross, unit
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.ground import GroundSensor

_SHORTEST_BLOCK_NS, _LONGEST_BLOCK_NS = NS // 10, NS // 2
_MEMORY_S = 3.0
_LEAST_RATE = 0.02  # rad/s: a usual bias, before it is learnt
# Of the prediction's error to the motion. A multirotor tilts while its accelerometer stays still.
_MOST_FOR_TWO, _MOST_FOR_ONE = 1.5, 4.0


class _VectorMotion:
    """Means of the vector and of the rate over blocks, and mean squares of their differences."""

    def __init__(self, sensor: GroundSensor) -> None:
        self._sensor = sensor
        self._began_ns, self._count, self._sums = 0, 0, (ZERO, ZERO)
        self._last: tuple[Array, Array] | None = None
        self._squares = np.zeros(2)  # of the rate of change, and of its prediction's error

    def add(self, stamp_ns: int, value: Array, rate: Array) -> None:
        self._count, self._sums = self._count + 1, (self._sums[0] + value, self._sums[1] + rate)
        if not 0 <= (span_ns := stamp_ns - self._began_ns) < _SHORTEST_BLOCK_NS:
            vector, rate = (each / self._count for each in self._sums)
            now = unit(self._sensor.calibrated(vector)), rate
            if self._last and 0 < span_ns <= _LONGEST_BLOCK_NS:
                self._compare(self._last, now, span_ns / NS)
            self._began_ns, self._count, self._sums, self._last = stamp_ns, 0, (ZERO, ZERO), now

    def _compare(self, last: tuple[Array, Array], now: tuple[Array, Array], seconds: float) -> None:
        motion = (now[0] - last[0]) / seconds
        error = motion - cross(now[0] + last[0], now[1] + last[1]) / 4
        if np.isfinite(squares := np.array([motion @ motion, error @ error])).all():
            self._squares += (squares - self._squares) * seconds / _MEMORY_S

    @property
    def ratio(self) -> float:
        motion, error = self._squares
        return math.sqrt(error / (motion + _LEAST_RATE**2))


class GyroCheck:
    def __init__(self, sensors: Mapping[str, Sensor]) -> None:
        self._vectors = {
            name: _VectorMotion(sensor)
            for name, sensor in sensors.items()
            if isinstance(sensor, GroundSensor)
        }

    def add(self, samples: Iterable[Any], estimate: Estimate) -> None:
        for sample in samples:
            if (vector := self._vectors.get(sample.source)) and math.isfinite(sample.value[0]):
                vector.add(sample.stamp_ns, sample.value, estimate.rate)

    @property
    def fails(self) -> bool:
        ratios = [ratio for each in self._vectors.values() if (ratio := each.ratio)]
        return min(ratios, default=0) > (_MOST_FOR_TWO if len(ratios) > 1 else _MOST_FOR_ONE)
