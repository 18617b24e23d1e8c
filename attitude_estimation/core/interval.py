"""What a filter is told of the time since its last step."""

from collections.abc import Mapping
from typing import NamedTuple

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.dispatch import record


@record
class GyroDrive(NamedTuple):
    """One gyro over an interval, in body axes. The rate is linear in time and holds the bias."""

    start_rate: Array
    end_rate: Array
    angle_covariance: Array  # of its integral
    rate_covariance: Array  # of `end_rate`


@record
class Interval(NamedTuple):
    start_ns: int
    end_ns: int
    seconds: float
    gyros: tuple[GyroDrive, ...]  # for a gyro-driven filter
    inputs: Mapping[str, Array]
