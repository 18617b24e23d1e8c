"""What the motion models share: the layout of the state, and its random walks."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, diagonal_matrix, joined, transposed
from attitude_estimation.kernels.covariance import project, propagate
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.sensors.gyro import Gyro


class StateBlock(NamedTuple):
    """Three states: their first guess, its variance, and the variance that a second adds."""

    mean: Array
    variance: Array
    walk: Array


def bias_of(gyro_name: str) -> str:
    return f"bias/{gyro_name}"


def bias_blocks(gyros: Mapping[str, Gyro]) -> dict[str, StateBlock]:
    return {
        bias_of(name): StateBlock(
            gyro.vector_in_body(gyro.bias),
            gyro.variances_in_body(gyro.bias_sigma),
            gyro.variances_in_body(gyro.bias_walk),
        )
        for name, gyro in gyros.items()
    }


class Motion(ABC):
    """The state is a quaternion and a vector `states`, made of blocks of three.

    Its error is a small turn in body axes, followed by the errors of `states`. This class serves
    models that hold the rate as a block, and to which a gyro is one more sensor.
    """

    gyro_driven = False
    inputs: tuple[str, ...] = ()

    def __init__(
        self,
        blocks: Mapping[str, StateBlock],
        gyros: Mapping[str, Gyro],
        attitude_walk: Array = ZERO,
    ) -> None:
        self.gyros = gyros
        self.size = 3 + 3 * len(blocks)
        self.identity = np.eye(self.size)
        self.slices = {name: slice(3 * i, 3 * i + 3) for i, name in enumerate(blocks)}
        self.first_states = joined(*(block.mean for block in blocks.values()))
        self.first_covariance = diagonal_matrix(
            joined(ZERO, *(b.variance for b in blocks.values()))
        )
        self._walk = diagonal_matrix(joined(attitude_walk**2, *(b.walk for b in blocks.values())))
        self._bias = next((bias_of(name) for name in gyros if bias_of(name) in blocks), None)
        self._extras = [name for name in ("torque", "dipole") if name in blocks]
        self._bias_selectors = {name: self.selector(bias_of(name)) for name in gyros}
        # Most streams keep one period, or a few.
        self._walk_noise = functools.lru_cache(8)(self._integrate_walks)

    def selector(self, block: str) -> Array:
        """The 3×n matrix that picks a block's error; zeros if there is no such block."""
        matrix = np.zeros((3, self.size))
        if block in self.slices:
            matrix[:, 3:][:, self.slices[block]] = EYE
        return matrix

    @abstractmethod
    def advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        """The state at the interval's end. Sigma points and particles lead the runs' axes."""

    @abstractmethod
    def linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        """`advance`, and the transition matrix of the error."""

    def propagate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        """`advance`, and the covariance of the error."""
        attitude, states, transition = self.linearise(attitude, states, interval)
        return attitude, states, propagate(transition, covariance, self.noise(interval))

    def noise(self, interval: Interval) -> Array:
        return self._walk_noise(interval.seconds)

    def _integrate_walks(self, seconds: float) -> Array:
        return dot(self._walk_terms, np.array([seconds, seconds**2 / 2, seconds**3 / 3]))

    @functools.cached_property
    def _walk_terms(self) -> Array:
        """The walks themselves, and what they add to the attitude by way of the rate."""
        slope = np.eye(self.size, 3) @ self._usual_rate_jacobian
        coupled = slope @ self._walk
        return np.stack([self._walk, coupled + transposed(coupled), coupled @ slope.T], axis=-1)

    @functools.cached_property
    def _usual_rate_jacobian(self) -> Array:
        return self.selector("rate")

    def rate(self, states: Array, interval: Interval) -> Array:
        return states[..., self.slices["rate"]]

    def rate_jacobian(self, interval: Interval) -> Array:
        return self._usual_rate_jacobian

    def gyro_reading(self, name: str, states: Array, interval: Interval) -> Array:
        """What a gyro should read."""
        block, gyro = self.slices.get(bias_of(name)), self.gyros[name]
        bias = gyro.vector_in_body(gyro.bias) if block is None else states[..., block]
        return self.rate(states, interval) + bias

    def gyro_jacobian(self, name: str, interval: Interval) -> Array:
        return self.rate_jacobian(interval) + self._bias_selectors[name]

    def outputs(self, rate_jacobian: Array) -> Array:
        """How the errors of an `Estimate` depend on those of the state."""
        rows = [np.eye(3, self.size), rate_jacobian]
        rows += [self.selector(self._bias)] if self._bias else []
        return np.concatenate(np.broadcast_arrays(*rows), axis=-2)

    @functools.cached_property
    def _usual_outputs(self) -> Array:
        return self.outputs(self._usual_rate_jacobian)

    def output_covariance(self, covariance: Array, interval: Interval) -> Array:
        return project(self._usual_outputs, covariance)

    def estimate(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval
    ) -> Estimate:
        return Estimate(
            interval.end_ns,
            attitude,
            self.rate(states, interval),
            self.output_covariance(covariance, interval),
            states[..., self.slices[self._bias]] if self._bias else None,
            {name: states[..., self.slices[name]] for name in self._extras} if self._extras else {},
        )
