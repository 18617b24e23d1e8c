"""What the motion models share: the layout of the state, and its random processes."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import considered_errors, gyros_among
from attitude_estimation.estimate import ErrorEstimate, Estimate
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    as_column,
    block_diagonal,
    diagonal_matrix,
    joined,
    transposed,
)
from attitude_estimation.kernels.covariance import LEAST_VARIANCE, project, propagate
from attitude_estimation.kernels.vectors import dot, multiply, outer
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import (
    BIAS,
    MISALIGNMENT,
    Errors,
    StateBlock,
    error_name,
)
from attitude_estimation.sensors.three_axis import ThreeAxisSensor


class Motion(ABC):
    """The state is a quaternion and a vector `states`: the model's blocks, then the sensors'.

    Its error is a small rotation in body axes, followed by the errors of `states`. This class
    serves models that hold the rate as a block, and to which a gyro is one more sensor.
    """

    gyro_driven = False
    is_windowed = False  # whether a step takes many stamps' samples
    inputs: tuple[str, ...] = ()

    def __init__(
        self,
        blocks: Mapping[str, StateBlock],
        sensors: Mapping[str, Sensor],
        attitude_walk: Array = ZERO,
        *,
        with_bias: bool,
        with_errors: bool,
    ) -> None:
        """`with_bias` carries the gyros' biases, and `with_errors` every other declared error."""
        self.sensors = sensors
        self.gyros = gyros_among(sensors)
        # The sensors whose own equation is used, in place of an ideal sensor's.
        self.imperfect = [name for name, s in sensors.items() if with_errors and not s.is_ideal]
        self.size = 3
        self.blocks: dict[str, StateBlock] = {}
        self.slices: dict[str, slice] = {}
        self.error_slices: dict[str, dict[str, slice]] = {name: {} for name in sensors}
        for name, block in blocks.items():
            self._append(name, block)
        for name, sensor in sensors.items():
            for kind, block in sensor.error_blocks.items():
                if with_bias if name in self.gyros and kind == BIAS else with_errors:
                    self.error_slices[name][kind] = self._append(error_name(name, kind), block)
        self.considered_errors = considered_errors(sensors) if with_errors else set()
        # Counted from the end, so that they hold for any form of the attitude.
        self.considered = [
            index + 3 - self.size
            for name, rows in self.slices.items()
            if name in self.considered_errors
            for index in range(rows.start, rows.stop)
        ]
        self.identity = np.eye(self.size)
        every = self.blocks.values()
        self.first_states = joined(*(block.mean for block in every))
        self.first_covariance = block_diagonal(0 * EYE, *(block.covariance for block in every))
        self.free_rotation = self._free_rotation() if with_errors and not self.inputs else None
        if self.free_rotation is not None:
            self.first_covariance = self.first_covariance.copy() + 0 * self.free_rotation
            self.first_covariance[..., 3:, 3:] -= self.free_rotation[..., 3:, 3:]
        # What may have jumped when the filter is lost: not a calibration, which is slow to learn.
        biases = {error_name(name, BIAS) for name in self.gyros}
        self.jump_covariance = block_diagonal(
            0 * EYE, *(b.covariance * (n in blocks or n in biases) for n, b in self.blocks.items())
        )
        self._walk = diagonal_matrix(joined(attitude_walk**2, *(block.walk for block in every)))
        decay = joined(*(block.decay for block in every))
        self._decay = decay if decay.any() else None
        self._bias = next((name for name in self.gyros if BIAS in self.error_slices[name]), None)
        self._extras = [name for name in ("torque", "dipole") if name in blocks]
        # Most streams keep one period, or a few.
        self._walk_noise = functools.lru_cache(8)(self._process_noise)

    def _append(self, name: str, block: StateBlock) -> slice:
        first, self.size = self.size - 3, self.size + len(block.labels)
        self.blocks[name], self.slices[name] = block, slice(first, self.size - 3)
        return self.slices[name]

    def _free_rotation(self) -> Array | None:
        """The covariance of a rotation of the body's axes, where no sensor or inertia fixes them.

        No sample shows it, but a linearised filter would come to believe that it knows it. So it
        is taken out of the prior, and put back into each estimate.
        """
        if not all(MISALIGNMENT in slices for slices in self.error_slices.values()):
            return None
        if any(
            isinstance(s, ThreeAxisSensor) and s.given("defines_body")
            for s in self.sensors.values()
        ):
            return None
        effect, information = np.eye(3, self.size), 0 * EYE
        for name, sensor in self.sensors.items():
            rows = -sensor.misalignment_of(sensor.mounting_matrix)
            prior = sensor.error_blocks[MISALIGNMENT].covariance
            inverse = np.linalg.inv(prior + LEAST_VARIANCE * np.eye(prior.shape[-1]))
            information = information + project(rows, inverse)
            effect = effect + self.by_state(name, {MISALIGNMENT: rows})
        return project(transposed(effect), np.linalg.inv(information + EYE))

    def selector(self, block: str) -> Array:
        """The 3×n matrix that picks a block's error; zeros if there is no such block."""
        matrix = np.zeros((3, self.size))
        if block in self.slices:
            matrix[:, 3:][:, self.slices[block]] = EYE
        return matrix

    def errors_of(self, sensor_name: str, states: Array) -> Errors:
        deviations = states - self.first_states if self.error_slices[sensor_name] else states
        return {
            kind: deviations[..., rows] for kind, rows in self.error_slices[sensor_name].items()
        }

    def by_state(self, sensor_name: str, by_errors: Mapping[str, Array], rows: int = 3) -> Array:
        """A Jacobian by the whole state, from those by a sensor's blocks."""
        runs = np.broadcast_shapes(*(jacobian.shape[:-2] for jacobian in by_errors.values()))
        whole, slices = np.zeros((*runs, rows, self.size)), self.error_slices[sensor_name]
        of_states = whole[..., 3:]
        for kind, jacobian in by_errors.items():
            of_states[..., slices[kind]] = jacobian
        return whole

    @abstractmethod
    def _advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        """`advance`, with the sensors' errors held."""

    @abstractmethod
    def _linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        """`linearise`, with the sensors' errors held."""

    def advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        """The state at the interval's end. Sigma points and particles lead the runs' axes."""
        attitude, states = self._advance(attitude, states, interval)
        if self._decay is None:
            return attitude, states
        return attitude, self._decayed(states, np.exp(-self._decay * interval.seconds))

    def linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        """`advance`, and the transition matrix of the error."""
        attitude, states, transition = self._linearise(attitude, states, interval)
        if self._decay is None:
            return attitude, states, transition
        kept = np.exp(-self._decay * interval.seconds)
        transition = as_column(joined(np.ones(3), kept)) * transition
        return attitude, self._decayed(states, kept), transition

    def for_points(self, interval: Interval, points: Array, centre: Array) -> Interval:
        """The interval for sigma points, whose differences serve as a Jacobian."""
        return interval

    def _decayed(self, states: Array, kept: Array) -> Array:
        return states + (1 - kept) * (self.first_states - states)

    def propagate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        """`advance`, and the covariance of the error."""
        attitude, states, transition = self.linearise(attitude, states, interval)
        return attitude, states, propagate(transition, covariance, self.noise(interval))

    def noise(self, interval: Interval) -> Array:
        return self._walk_noise(interval.seconds)

    def _process_noise(self, seconds: float) -> Array:
        noise = self._integrate_walks(seconds)
        if self._decay is None:
            return noise
        # Part of what a Gauss-Markov process gains in a step has decayed by its end.
        exponent = np.maximum(2 * self._decay * seconds, 1e-300)
        left = joined(np.ones(3), np.sqrt(-np.expm1(-exponent) / exponent))
        return noise * outer(left, left)

    def _integrate_walks(self, seconds: float) -> Array:
        return dot(self._walk_terms, np.array([seconds, seconds**2 / 2, seconds**3 / 3]))

    @functools.cached_property
    def _walk_terms(self) -> Array:
        """The walks themselves, and what they add to the attitude by way of the rate."""
        slope = np.eye(self.size, 3) @ self._usual_rate_jacobian
        coupled = slope @ self._walk
        terms = self._walk, coupled + transposed(coupled), coupled @ transposed(slope)
        return np.stack(np.broadcast_arrays(*terms), axis=-1)

    @functools.cached_property
    def _usual_rate_jacobian(self) -> Array:
        return self.selector("rate")

    def rate(self, states: Array, interval: Interval) -> Array:
        return states[..., self.slices["rate"]]

    def rate_jacobian(self, states: Array, interval: Interval) -> Array:
        return self._usual_rate_jacobian

    def rate_noise(self, interval: Interval) -> Array | None:
        """The covariance of the rate that is not the state's."""
        return None

    def trend(self, states: Array, interval: Interval) -> tuple[Array, Array, Array]:
        """To shift the attitude in time: the rate, that rate for a Jacobian, and its slope."""
        rate = self.rate(states, interval)
        return rate, rate, self._acceleration(states, interval)

    def _acceleration(self, states: Array, interval: Interval) -> Array:
        return ZERO

    def averaged(
        self, attitude: Array, states: Array, interval: Interval, span: float
    ) -> tuple[Array, Array, Array]:
        """The states with the mean rate of the last `span` seconds, as an averaging gyro sees it.

        Also the Jacobian of that state, and the covariance that the model's noise gives the mean.
        """
        raise NotImplementedError

    def gyro_reading(self, name: str, states: Array, interval: Interval) -> Array:
        """What a gyro should read."""
        gyro, errors = self.gyros[name], self.errors_of(name, states)
        return gyro.reading(self.rate(states, interval), errors, interval.inputs_at(gyro))

    def gyro_jacobian(self, name: str, states: Array, interval: Interval) -> Array:
        gyro, errors = self.gyros[name], self.errors_of(name, states)
        inputs, trend = interval.inputs_at(gyro), interval.trends.get(name)
        rate = gyro.true_rate(trend.held, errors, inputs) if trend else self.rate(states, interval)
        by_rate = multiply(gyro.distortion(errors), self.rate_jacobian(states, interval))
        return by_rate + self.by_state(name, gyro.jacobians(rate, errors, inputs))

    def outputs(self, rate_jacobian: Array) -> Array:
        """How the errors of an `Estimate` depend on those of the state."""
        rows = [np.eye(3, self.size), rate_jacobian]
        if self._bias:
            rows.append(self.by_state(self._bias, {BIAS: self.gyros[self._bias].mounting_matrix}))
        return np.concatenate(np.broadcast_arrays(*rows), axis=-2)

    @functools.cached_property
    def _usual_outputs(self) -> Array:
        return self.outputs(self._usual_rate_jacobian)

    def output_covariance(self, states: Array, covariance: Array, interval: Interval) -> Array:
        return project(self._usual_outputs, covariance)

    def error_estimates(self, states: Array, covariance: Array) -> dict[str, ErrorEstimate]:
        """Copies, which the user may change. There are none while every sensor is ideal."""
        if not self.imperfect:
            return {}
        of_states = covariance[..., 3:, 3:]
        return {
            error_name(name, kind): ErrorEstimate(
                states[..., rows].copy(), of_states[..., rows, rows].copy()
            )
            for name, slices in self.error_slices.items()
            for kind, rows in slices.items()
        }

    def estimate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> Estimate:
        if self.free_rotation is not None:
            covariance = covariance + self.free_rotation
        bias = None
        if self._bias:
            rows = self.error_slices[self._bias][BIAS]
            bias = self.gyros[self._bias].vector_in_body(states[..., rows])
        return Estimate(
            interval.end_ns,
            attitude,
            self.rate(states, interval),
            self.output_covariance(states, covariance, interval),
            bias,
            {name: states[..., self.slices[name]] for name in self._extras},
            errors=self.error_estimates(states, covariance),
        )
