"""The gyros turn the attitude, and the states are their biases."""

import functools
from collections.abc import Mapping

import numpy as np

from attitude_estimation.core.interval import GyroDrive, Interval
from attitude_estimation.core.motion.base import Motion, bias_blocks
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import Array, as_block, as_column
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    add_to_rate,
    attitude_variance,
    project,
    turning_transition,
)
from attitude_estimation.kernels.rotations import turn_by_gyro
from attitude_estimation.kernels.steps import covariance_with_rate, propagate_by_gyro
from attitude_estimation.kernels.vectors import difference, transform
from attitude_estimation.sensors.gyro import Gyro


class GyroDriven(Motion):
    """Several gyros are averaged, each by the inverse of its variance."""

    gyro_driven = True

    def __init__(self, options: MotionOptions, gyros: Mapping[str, Gyro]) -> None:
        super().__init__(bias_blocks(gyros), gyros, options.attitude_walk)

    @functools.cached_property
    def _usual_rate_jacobian(self) -> Array:
        return -np.mean([self.selector(name) for name in self.slices], axis=0)

    def _weights(self, interval: Interval) -> list[Array]:
        precisions = [1 / attitude_variance(gyro.rate_covariance) for gyro in interval.gyros]
        return [precision / sum(precisions) for precision in precisions]

    def _drive(self, interval: Interval) -> GyroDrive:
        shares = [
            (as_column(w) * start, as_column(w) * end, *(as_block(w * w) * c for c in covariances))
            for w, (start, end, *covariances) in zip(
                self._weights(interval), interval.gyros, strict=True
            )
        ]
        return GyroDrive._make(map(sum, zip(*shares, strict=True)))

    def _mean_bias(self, states: Array, interval: Interval) -> Array:
        return -transform(self.rate_jacobian(interval)[..., 3:], states)

    def _turned(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        drive, bias = self._drive(interval), self._mean_bias(states, interval)
        return turn_by_gyro(attitude, drive.start_rate, drive.end_rate, bias, interval.seconds)

    def advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        return self._turned(attitude, states, interval)[0], states

    def linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        attitude, turn = self._turned(attitude, states, interval)
        at_rest = add_to_attitude(self.identity, self.rate_jacobian(interval) * interval.seconds)
        return attitude, states, turning_transition(turn, at_rest)

    def noise(self, interval: Interval) -> Array:
        return add_to_attitude(super().noise(interval), self._drive(interval).angle_covariance)

    def rate(self, states: Array, interval: Interval) -> Array:
        return self._drive(interval).end_rate - self._mean_bias(states, interval)

    def rate_jacobian(self, interval: Interval) -> Array:
        weights = zip(self._weights(interval), self.slices, strict=True)
        return -functools.reduce(np.add, (as_block(w) * self.selector(name) for w, name in weights))

    def output_covariance(self, covariance: Array, interval: Interval) -> Array:
        projected = project(self.outputs(self.rate_jacobian(interval)), covariance)
        return add_to_rate(projected, self._drive(interval).rate_covariance)


class OneGyro(GyroDriven):
    """The same for one gyro, by shorter ways."""

    def _drive(self, interval: Interval) -> GyroDrive:
        return interval.gyros[0]

    def _mean_bias(self, states: Array, interval: Interval) -> Array:
        return states

    def rate_jacobian(self, interval: Interval) -> Array:
        return self._usual_rate_jacobian

    def propagate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        (start, end, angle_noise, _), seconds = interval.gyros[0], interval.seconds
        walks = self._walk_noise(seconds)
        attitude, covariance = propagate_by_gyro(
            attitude, states, covariance, start, end, angle_noise, walks, seconds
        )
        return attitude, states, covariance

    def estimate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> Estimate:
        _, reading, _, noise = interval.gyros[0]
        covariance = covariance_with_rate(covariance, noise)
        return Estimate(interval.end_ns, attitude, difference(reading, states), covariance, states)
