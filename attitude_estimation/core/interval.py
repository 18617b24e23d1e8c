"""What a filter is told of the time since its last step."""

from collections.abc import Mapping
from typing import NamedTuple

from attitude_estimation.kernels.arrays import Array, PerRun
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.ground import Sums
from attitude_estimation.sensors.observations import Direction, VectorObservation


@record
class GyroDrive(NamedTuple):
    """One gyro over an interval, in body axes. The rate is linear in time and holds the bias."""

    start_rate: Array
    end_rate: Array
    angle_covariance: Array  # of its integral
    rate_covariance: Array  # of `end_rate`


class GyroTrend(NamedTuple):
    """A gyro's reading without most of its noise, which a Jacobian would take for motion."""

    held: Array  # for Jacobians
    held_before: Array  # at the interval's start
    smoothed: Array
    slope: Array  # of `smoothed`


class LastVector(NamedTuple):
    """A vector sensor's last valid sample."""

    observation: Direction | VectorObservation
    moved: PerRun  # rad that its reference has moved, if the sample is at the interval's end


class Force(NamedTuple):
    """An accelerometer over a window."""

    means: Sums
    span_s: PerRun  # for which they count; zero where they do not
    gravity_length: PerRun  # in their unit


class Increment(NamedTuple):
    """A window of samples on the ground, integrated with the errors that were then estimated."""

    rotation: Array
    axes: Array  # the mean matrix from the body's axes of each moment to those of the end
    angle_covariance: Array
    forces: Mapping[str, Force]
    variances: Array  # that the motion and the field's changes add to each state


@record
class Interval(NamedTuple):
    start_ns: int
    end_ns: int
    seconds: float
    gyros: tuple[GyroDrive, ...]  # for a gyro-driven filter
    inputs: Mapping[str, Array]
    # The rest is for sensors with errors of their own.
    end_inputs: Mapping[str, Array] = {}  # those that act from its end on
    trends: Mapping[str, GyroTrend] = {}
    vectors: Mapping[str, LastVector] = {}
    increment: Increment | None = None  # on the ground, where `seconds` are the whole window's

    def inputs_at(self, sensor: Sensor) -> Mapping[str, Array]:
        """Those that a sample at its end has felt."""
        return self.inputs if getattr(sensor, "samples_before_inputs", False) else self.end_inputs
