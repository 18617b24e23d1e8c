"""The length that a sensor's samples usually have, by a running majority vote."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.screening.repeats import RECENT
from attitude_estimation.kernels.arrays import ZERO, Array, Mask, PerRun, everywhere
from attitude_estimation.kernels.vectors import dot, length
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

MOST_VOTES = 8.0  # so many samples of another length make that the usual one
GAIN = 0.25  # of each sample in the usual length

_VECTOR_RATIO, _QUATERNION_RATIO = 3.0, 1.2
_NOISE_SIGMAS = 6


class Rules(NamedTuple):
    """What a sound sample of one sensor is like."""

    gyro: Gyro | None  # the sensor, if it is one
    by_axis: bool  # whether one axis can stick alone; a dark photodiode rightly does
    ratio: float | None  # by which its length may differ from the usual one
    slack: PerRun  # or the difference that its noise allows, if that is more
    origin: Array  # from which the length is measured
    plain_origin: list[float] | None  # unless the runs have their own

    @classmethod
    def of(cls, sensor: Sensor) -> "Rules":
        gyro = sensor if isinstance(sensor, Gyro) else None
        ratio, slack, origin = None, np.zeros(()), ZERO
        if isinstance(sensor, AttitudeSensor):
            ratio, origin = _QUATERNION_RATIO, np.zeros(4)
        # A push, a magnet or a coupled torquer may rightly add many times the length.
        elif isinstance(sensor, VectorSensor) and not (
            isinstance(sensor, GroundSensor) or sensor.coupled_inputs
        ):
            ratio, origin = _VECTOR_RATIO, ZERO if sensor.bias is None else sensor.bias
            gain_square = (sensor.offset_to_body**2).sum(axis=(-2, -1))
            slack = _NOISE_SIGMAS * np.sqrt(dot(sensor.sigma, sensor.sigma) / gain_square)
        plain = origin.tolist() if origin.ndim == 1 else None
        return cls(gyro, isinstance(sensor, Gyro | VectorSensor), ratio, slack, origin, plain)

    def is_railed(self, value: Array) -> Mask:
        """Whether one word fills every register. By hand, too, one writes a unit vector so."""
        size, ratio = length(value), self.ratio or _VECTOR_RATIO
        odd = (size > ratio) | ((size < 1 / ratio) & (self.gyro is None))
        same = (np.abs(value) == np.abs(value[..., :1])).all(axis=-1)
        return same & odd & bool(self.by_axis or self.ratio)


def voted(
    usual: PerRun, votes: PerRun, size: PerRun, ratio: float, slack: PerRun, repeated: Mask
) -> tuple[PerRun, PerRun, Mask]:
    """The usual length and its votes after a sample, and whether that is too far off to use.

    `size` is NaN where there is none. A repeat counts for little, as it may be a default.
    """
    agrees = (usual / ratio < size) & (size < usual * ratio) | (np.abs(size - usual) < slack)
    if everywhere(agrees) and everywhere(votes == MOST_VOTES):
        return _plain(usual + GAIN * (size - usual)), votes, np.False_
    differs = (size < np.inf) & ~agrees
    wins = differs & (votes < 2)
    votes = votes + agrees * np.where(repeated, 1 / RECENT, 1.0) - differs
    usual = np.where(wins, size, np.where(agrees, usual + GAIN * (size - usual), usual))
    votes = np.where(wins, 1.0, np.minimum(votes, MOST_VOTES))
    settled = not usual.ndim and votes == MOST_VOTES
    return _plain(usual), MOST_VOTES if settled else votes, differs & ~wins


def _plain(values: Array) -> PerRun:
    return values if values.ndim else float(values)
