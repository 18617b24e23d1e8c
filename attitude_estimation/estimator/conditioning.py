"""Brings the samples of imperfect sensors into the form that a filter takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.core.interval import GyroTrend, Interval, LastVector
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.gyro.track import FASTEST_RATE
from attitude_estimation.estimator.gyro.trend import TrendTrack
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.gaussian import is_windowed
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    anywhere,
    as_block,
    as_column,
    diagonal_of,
    everywhere,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import dot, length, unit
from attitude_estimation.measurements import INPUTS
from attitude_estimation.sensors.base import Sensor, blanked, noise_from
from attitude_estimation.sensors.blocks import BIAS, COUPLING, TIME_OFFSET, error_name
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import Direction, RateObservation, VectorObservation
from attitude_estimation.sensors.three_axis import ThreeAxisSensor

NOT_ESTIMATED = "it does not estimate the errors of '{}', and widens its noise instead"
AWAITS_INPUT = "'{}' cannot be used until the input '{}' has a value"

_GYRO_ERRORS_LAST_S = 30.0  # as noise, they must add as much angle as they do in this time


class Conditioner:
    def __init__(self, method: Filter[Any]) -> None:
        self._filter, sensors = method, method.sensors
        self._coupled = {
            name: sensor
            for name, sensor in sensors.items()
            if isinstance(sensor, ThreeAxisSensor) and sensor.coupled_inputs
        }
        imperfect = [name for name, sensor in sensors.items() if not sensor.is_ideal]
        self._estimated = imperfect if method.estimates_errors else []
        if is_windowed(method):  # whose sensors keep their lengths, even with no error to estimate
            on_ground = (n for n, sensor in sensors.items() if isinstance(sensor, GroundSensor))
            self._estimated = [*imperfect, *on_ground]
        self._widened = [name for name in imperfect if name not in self._estimated]
        self._simplified = list(
            dict.fromkeys(n for n in (*imperfect, *self._coupled) if n not in self._estimated)
        )
        self.is_needed = bool(imperfect or self._coupled)
        self.inputs = tuple(
            dict.fromkeys(n for s in self._coupled.values() for n in s.coupled_inputs)
        )
        offsets = (sensor.error_blocks.get(TIME_OFFSET) for sensor in sensors.values())
        # A rate that shifts the attitude by so long gains by being smoothed over as long.
        self._smoothing_s = max((b.covariance.max() ** 0.5 / 2 for b in offsets if b), default=0.0)

    def prepared(self, observation: Any, interval: Interval, last: Snapshot, now: Snapshot) -> Any:
        """Less the known couplings, and simplified unless the filter estimates its errors."""
        name = observation.source
        if sensor := self._coupled.get(name):
            inputs = interval.inputs_at(sensor)
            value = blanked(
                observation[1] - sensor.known_offset(inputs), bool(_awaited(sensor, inputs))
            )
            observation = type(observation)(name, value, *observation[2:])
        if name not in self._simplified:
            return observation
        if isinstance(observation, RateObservation):
            return self._widened_rate(observation, interval, now.traces[name].period)
        return simplified(self._filter.sensors[name], observation, interval, last.estimate)

    def _widened_rate(self, reading: RateObservation, interval: Interval, period: float) -> Any:
        gyro = self._filter.gyros[reading.source]
        priors = {kind: b.covariance for kind, b in gyro.error_blocks.items() if kind != BIAS}
        rate = np.nan_to_num(gyro.true_rate(reading.rate, {}, {}), posinf=0, neginf=0)
        unknown = noise_from(gyro.jacobians(rate, priors, interval.inputs_at(gyro)), priors)
        lasting = max(_GYRO_ERRORS_LAST_S / period, 1) if self._filter.gyro_driven else 1
        return reading._replace(noise=gyro.noise_of(reading, period) + lasting * unknown)

    def completed(
        self, interval: Interval, samples: Mapping[str, Any], last: Snapshot, now: Snapshot
    ) -> Interval:
        """With what a filter needs to estimate the errors."""
        if not self._estimated or is_windowed(self._filter):
            return interval
        vectors = {}
        for name in self._filter.sensors:
            if old := last.interval.vectors.get(name):
                vectors[name] = LastVector(old.observation, 0.0)
            if isinstance(sample := samples.get(name), Direction | VectorObservation):
                vectors[name] = _last_vector(sample, vectors.get(name))
        return interval._replace(trends=self._trends(interval, samples, last, now), vectors=vectors)

    def _trends(
        self, interval: Interval, samples: Mapping[str, Any], last: Snapshot, now: Snapshot
    ) -> dict[str, GyroTrend]:
        seconds, now.trends = (interval.end_ns - now.first_ns) / NS, dict(last.trends)
        offsets = {}
        for name, gyro in self._filter.gyros.items():
            # What a temperature adds is no motion, and must not move the trend.
            offsets[name] = self._coupled_offset(name, gyro, interval, last)
            if name in now.tracks:  # with its gaps and outliers bridged
                reading = now.tracks[name].drive.end_rate
            elif name in samples:
                reading = blanked(samples[name].rate, ~(length(samples[name].rate) < FASTEST_RATE))
            else:
                continue
            track, trace, reading = last.trends.get(name), now.traces[name], reading - offsets[name]
            sigma = np.sqrt(diagonal_of(gyro.angle_walk) / trace.period)
            if track is None or trace.samples < 2:
                track = TrendTrack.starting(reading, seconds)
            elif name in samples:
                track = track.following(reading, sigma, seconds, trace.period, self._smoothing_s)
            else:
                track = track.between_samples(reading, sigma, seconds)
            now.trends[name] = track
        return {name: track.offset_by(offsets[name]) for name, track in now.trends.items()}

    def _coupled_offset(self, name: str, gyro: Gyro, interval: Interval, last: Snapshot) -> Array:
        """What the estimated couplings add to its reading, beyond the known ones."""
        method: Any = self._filter
        errors = method.motion.errors_of(name, last.state.states) if last.state else {}
        couplings = {k: np.nan_to_num(e) for k, e in errors.items() if k.startswith(COUPLING)}
        return gyro.offset(couplings, interval.inputs_at(gyro))

    def warnings(self, interval: Interval) -> list[str]:
        found = [NOT_ESTIMATED.format(name) for name in self._widened]
        for name, sensor in self._coupled.items():
            found += [
                AWAITS_INPUT.format(name, each)
                for each in _awaited(sensor, interval.end_inputs)
                if interval.seconds
            ]
        return found


def _last_vector(sample: Any, last: LastVector | None) -> LastVector:
    valid = length(sample[1]) + length(sample.reference) < np.inf
    if last is None or not anywhere(valid):
        return last or LastVector(sample, 0.0)
    old: Any = last.observation
    moved = np.fmax(length(unit(sample.reference) - unit(old.reference)), 0.0) * valid
    if not everywhere(valid):
        parts = (
            np.where(as_column(valid), new, kept)
            for new, kept in zip(sample[1:3], old[1:3], strict=True)
        )
        sample = type(sample)(sample.source, *parts, *sample[3:])
    return LastVector(sample, moved)


def _awaited(sensor: Sensor, inputs: Mapping[str, Array]) -> list[str]:
    return [name for name in sensor.coupled_inputs if name not in inputs and name not in INPUTS]


def simplified(
    sensor: Sensor, observation: Any, interval: Interval, estimate: Estimate | None
) -> Any:
    """A direction or an attitude, by what `estimate` knows of the errors, or else the settings."""
    errors, covariances, attitude = {}, {}, None
    for kind, block in sensor.error_blocks.items():
        known = estimate and estimate.errors.get(error_name(observation.source, kind))
        value, covariances[kind] = known or (block.mean, block.covariance)
        errors[kind] = value - block.mean
    if estimate:
        lost = (
            estimate.covariance is not None
            and attitude_variance(estimate.covariance) > COARSE_VARIANCE
        )
        attitude = blanked(estimate.attitude, lost)
    observation = sensor.simplified(
        observation, errors, covariances, interval.inputs_at(sensor), attitude
    )
    if estimate and TIME_OFFSET in errors:
        square = errors[TIME_OFFSET][..., 0] ** 2 + covariances[TIME_OFFSET][..., 0, 0]
        blur = as_block(square * np.nan_to_num(dot(estimate.rate, estimate.rate))) * EYE
        observation = observation._replace(noise=observation.noise + blur)
    return observation
