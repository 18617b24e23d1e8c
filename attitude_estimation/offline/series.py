"""A sensor's samples as whole arrays, with their references and without their outliers."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.rotations import IDENTITY, compose, inverse
from attitude_estimation.kernels.vectors import dot, length, unit
from attitude_estimation.logs.rate_integral import RateIntegral
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sample_statistics import (
    rms,
)
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

LEAST_SAMPLES = 8
_ROWS_AT_ONCE = 20_000
_NEIGHBOURS = 7


@dataclass(frozen=True)
class Series:
    """The usable samples of a gyro, a vector sensor or an attitude sensor."""

    name: str
    sensor: Sensor
    origin_ns: int  # the same for every series of a recording
    stamps_ns: Array
    values: Array  # in the sensor's own axes and unit
    references: Array | None  # a vector's, or the frame that an attitude is measured against

    @functools.cached_property
    def seconds(self) -> Array:
        return (self.stamps_ns - self.origin_ns) / NS

    @functools.cached_property
    def body(self) -> Array:
        """Rates, unit vectors or inertial attitudes, of the body."""
        if isinstance(self.sensor, VectorSensor):
            return unit(self.sensor.calibrated(self.values))
        if isinstance(self.sensor, Gyro):
            return self.sensor.calibrated(self.values)
        assert self.references is not None
        mounting = IDENTITY if self.sensor.mounting is None else self.sensor.mounting
        return compose(self.references, compose(unit(self.values), inverse(mounting)))

    @functools.cached_property
    def noise(self) -> float:
        """The settings' 1σ of a direction or an attitude, in radians."""
        assert isinstance(self.sensor, VectorSensor | AttitudeSensor)
        sigma = rms(self.sensor.sigma)
        if isinstance(self.sensor, VectorSensor):
            sigma /= np.median(length(self.sensor.calibrated(self.values)))
        return float(np.clip(sigma, 1e-6, 0.3))

    @functools.cached_property
    def longest_step(self) -> float:
        """Samples that are further apart have a gap between them."""
        return 3 * float(np.quantile(np.diff(self.seconds), 0.8))

    @functools.cached_property
    def speed(self) -> float:
        """About how fast its directions or attitudes turn when they do, in rad/s."""
        lag = min(max(round(0.3 / self.longest_step), 1), len(self.seconds) // 2)
        moves = chord(self.body[lag:], self.body[:-lag])
        return float(np.quantile(moves / (self.seconds[lag:] - self.seconds[:-lag]), 0.8))

    @functools.cached_property
    def integrated(self) -> RateIntegral:
        """Of a gyro, as a function of `seconds`."""
        assert isinstance(self.sensor, Gyro)
        return RateIntegral(
            self.seconds, self.body, averaged=self.sensor.averaged, longest_step=self.longest_step
        )


def series_of(
    name: str, sensor: Sensor, stream: Stream, origin_ns: int, surroundings: Surroundings | None
) -> Series | None:
    """None for a sensor with too few samples, or of a kind that another package added."""
    if not isinstance(sensor, Gyro | VectorSensor | AttitudeSensor):
        return None
    if len(stream.stamps_ns) < LEAST_SAMPLES:
        return None
    references = _references(sensor, stream, surroundings)
    usable: Any = (np.abs(stream.values) < 1e30).all(axis=-1)
    usable[1:] &= np.diff(stream.stamps_ns) > 0
    if not isinstance(sensor, Gyro):
        usable &= stream.values.any(axis=-1)
    if isinstance(sensor, VectorSensor) and sensor.bias is not None:
        usable &= (stream.values != sensor.bias).any(axis=-1)
    if references is not None:
        usable &= length(references) > 0
    rows = np.flatnonzero(usable)
    if len(rows) >= LEAST_SAMPLES:
        values = stream.values[rows]
        if isinstance(sensor, AttitudeSensor):
            values = np.abs(unit(values))  # q and −q are one attitude
        rows = rows[~_outliers(values)]
    if len(rows) < LEAST_SAMPLES:
        return None
    references = None if references is None else references[rows]
    return Series(name, sensor, origin_ns, stream.stamps_ns[rows], stream.values[rows], references)


def modelled(kind: str, stamps_ns: Array, surroundings: Surroundings) -> Array:
    """The `field`, `sun`, `nadir` or `orbit` frame at each stamp. An eclipsed Sun is NaN."""
    parts = []
    for first in range(0, len(stamps_ns), _ROWS_AT_ONCE):
        place = surroundings.at_each(stamps_ns[first : first + _ROWS_AT_ONCE])
        if kind == "sun":
            parts.append(np.where(as_column(place.eclipsed), np.nan, place.sun))
        elif kind == "nadir":
            parts.append(-unit(place.position))
        else:
            parts.append(np.array(place.field if kind == "field" else place.orbit_frame))
    return np.concatenate(parts)


def _references(sensor: Sensor, stream: Stream, surroundings: Surroundings | None) -> Array | None:
    count = len(stream.stamps_ns)
    if isinstance(sensor, AttitudeSensor):
        if sensor.frame == "orbit" and surroundings:
            return modelled("orbit", stream.stamps_ns, surroundings)
        return np.broadcast_to(IDENTITY, (count, 4))
    if not isinstance(sensor, VectorSensor) or isinstance(sensor, Compass):
        return None  # a compass's reference is only a heading
    if isinstance(sensor.reference, str) and surroundings:
        return modelled(sensor.reference, stream.stamps_ns, surroundings)
    if isinstance(sensor.reference, np.ndarray):
        return np.broadcast_to(sensor.reference, (count, 3))
    return stream.references


def _outliers(values: Array) -> Array:
    """Samples that stand further from their neighbours' median than the motion explains."""

    def running_median(series: Array, size: int) -> Array:
        return median_filter(series, size, mode="mirror")

    middle = np.stack([running_median(column, _NEIGHBOURS) for column in values.T], axis=-1)
    steps = length(np.diff(values, axis=0, append=values[-2:-1]))
    usual = np.maximum(running_median(steps, 3 * _NEIGHBOURS), np.quantile(steps, 0.6))
    # A quantised sensor at rest has mostly steps of zero, and its least step is no outlier.
    usual = np.maximum(usual, np.min(steps, where=steps > 0, initial=steps.max()))
    return length(values - middle) > 5 * usual


def aligned(values: Array, like: Array) -> Array:
    """Directions as they are, and quaternions with the sign that is nearer to `like`."""
    if values.shape[-1] == 3:
        return values
    return values * as_column(np.sign(dot(values, like) + 1e-9))


def chord(start: Array, end: Array) -> Array:
    """About the angle between two directions or attitudes."""
    distance = length(aligned(end, start) - start)
    return distance if start.shape[-1] == 3 else 2 * distance


def evenly(count: int, most: int) -> Array:
    """The indices of at most `most` of `count` rows, evenly spaced from first to last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
