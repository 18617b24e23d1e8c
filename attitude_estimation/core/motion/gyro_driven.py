"""The gyros rotate the attitude, and the states are the sensors' errors."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import Array, as_block, as_column
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    add_to_rate,
    attitude_variance,
    invert,
    project,
    turning_transition,
)
from attitude_estimation.kernels.rotations import integrate_rate, plus, turn_by_gyro
from attitude_estimation.kernels.steps import covariance_with_rate
from attitude_estimation.kernels.vectors import multiply, transform
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import BIAS, StateBlock


class GyroDriven(Motion):
    """Several gyros are averaged, each by the inverse of its variance."""

    gyro_driven = True

    def __init__(
        self,
        options: MotionOptions,
        sensors: Mapping[str, Sensor],
        blocks: Mapping[str, StateBlock] = {},
        *,
        with_errors: bool,
    ) -> None:
        super().__init__(
            blocks, sensors, options.attitude_walk, with_bias=True, with_errors=with_errors
        )

    @functools.cached_property
    def _usual_rate_jacobian(self) -> Array:
        each = (
            self.by_state(name, {BIAS: gyro.offset_to_body}) for name, gyro in self.gyros.items()
        )
        return -functools.reduce(np.add, each) / len(self.gyros)

    def _mean(self, interval: Interval, each: Sequence[Array], axes: int, power: int = 1) -> Array:
        """Of a vector (one axis) or a matrix (two) from each gyro."""
        if len(each) == 1:
            return each[0]
        precisions = [1 / attitude_variance(gyro.rate_covariance) for gyro in interval.gyros]
        weights = (
            (as_column, as_block)[axes - 1](p / sum(precisions)) ** power for p in precisions
        )
        return functools.reduce(np.add, map(np.multiply, weights, each))

    def _true_rate(
        self, readings: Sequence[Array], states: Array, interval: Interval, *, at_end: bool = True
    ) -> Array:
        rates = [
            gyro.true_rate(
                reading,
                self.errors_of(name, states),
                interval.inputs_at(gyro) if at_end else interval.inputs,
            )
            for (name, gyro), reading in zip(self.gyros.items(), readings, strict=True)
        ]
        return self._mean(interval, rates, 1)

    def rotation(self, states: Array, interval: Interval) -> Array:
        readings = [drive.start_rate for drive in interval.gyros]
        start_rate = self._true_rate(readings, states, interval, at_end=False)
        return integrate_rate(start_rate, self.rate(states, interval), interval.seconds)

    def _advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        return plus(attitude, self.rotation(states, interval)), states

    def _linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        rotation = self.rotation(states, interval)
        by_rate = self._rate_jacobian(states, interval, midway=True) * interval.seconds
        transition = turning_transition(rotation, add_to_attitude(self.identity, by_rate))
        return plus(attitude, rotation), states, transition

    def for_points(self, interval: Interval, points: Array, centre: Array) -> Interval:
        """Each point scales a gyro's noise as the centre does, so that only motion shows scale."""
        drives = []
        for (name, gyro), drive in zip(self.gyros.items(), interval.gyros, strict=True):
            if trend := interval.trends.get(name):
                own, usual = (gyro.distortion(self.errors_of(name, s)) for s in (points, centre))
                ratio = multiply(own, invert(usual))
                ends = zip(drive[:2], (trend.held_before, trend.held), strict=True)
                start, end = (held + transform(ratio, rate - held) for rate, held in ends)
                drive = drive._replace(start_rate=start, end_rate=end)
            drives.append(drive)
        return interval._replace(gyros=tuple(drives))

    def angle_noise(self, interval: Interval) -> Array:
        return self._mean(interval, [drive.angle_covariance for drive in interval.gyros], 2, 2)

    def noise(self, interval: Interval) -> Array:
        return add_to_attitude(super().noise(interval), self.angle_noise(interval))

    def rate(self, states: Array, interval: Interval) -> Array:
        return self._true_rate([drive.end_rate for drive in interval.gyros], states, interval)

    def rate_noise(self, interval: Interval) -> Array:
        return self._mean(interval, [drive.rate_covariance for drive in interval.gyros], 2, 2)

    def _rate_jacobian(self, states: Array, interval: Interval, *, midway: bool) -> Array:
        each = []
        for (name, gyro), drive in zip(self.gyros.items(), interval.gyros, strict=True):
            errors = self.errors_of(name, states)
            inputs = interval.inputs_at(gyro)
            reading = drive.end_rate
            if trend := interval.trends.get(name):
                reading = (trend.held + trend.held_before) / 2 if midway else trend.held
            jacobians = gyro.jacobians(gyro.true_rate(reading, errors, inputs), errors, inputs)
            if midway and gyro.coupled_inputs:
                for kind, early in gyro.offset_jacobians(errors, interval.inputs).items():
                    jacobians[kind] = (jacobians[kind] + early) / 2
            each.append(multiply(-invert(gyro.distortion(errors)), self.by_state(name, jacobians)))
        return self._mean(interval, each, 2)

    def rate_jacobian(self, states: Array, interval: Interval) -> Array:
        return self._rate_jacobian(states, interval, midway=False)

    def trend(self, states: Array, interval: Interval) -> tuple[Array, Array, Array]:
        trends = [interval.trends[name] for name in self.gyros]
        return (
            self._true_rate([trend.smoothed for trend in trends], states, interval),
            self._true_rate([trend.held for trend in trends], states, interval),
            self._mean(interval, [trend.slope for trend in trends], 1),
        )

    def output_covariance(self, states: Array, covariance: Array, interval: Interval) -> Array:
        projected = project(self.outputs(self.rate_jacobian(states, interval)), covariance)
        return add_to_rate(projected, self.rate_noise(interval))


class OneGyro(GyroDriven):
    """The same by shorter ways, where the states are one bias that walks, in body axes."""

    @staticmethod
    def serves(motion: GyroDriven) -> bool:
        gyro = next(iter(motion.gyros.values()))
        plain = gyro.mounting is None and gyro.correction is None and motion.size == 6
        return plain and not motion.imperfect and not gyro.error_blocks[BIAS].decay.any()

    def _advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        start, end, _, _ = interval.gyros[0]
        return turn_by_gyro(attitude, start, end, states, interval.seconds)[0], states

    def _rate_jacobian(self, states: Array, interval: Interval, *, midway: bool) -> Array:
        return self._usual_rate_jacobian

    def _true_rate(
        self, readings: Sequence[Array], states: Array, interval: Interval, *, at_end: bool = True
    ) -> Array:
        return readings[0] - states

    def estimate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> Estimate:
        _, reading, _, noise = interval.gyros[0]
        covariance = covariance_with_rate(covariance, noise)
        return Estimate(interval.end_ns, attitude, reading - states, covariance, states)
