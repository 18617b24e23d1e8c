"""Singer's model: the angular acceleration is noise that lasts for a time. It needs no inertia."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import FirstGuess
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.motion.options import SingerOptions
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_block, as_column, transposed
from attitude_estimation.kernels.covariance import propagate, turning_transition
from attitude_estimation.kernels.rotations import plus
from attitude_estimation.kernels.vectors import cross, dot, transform
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import StateBlock

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_POWERS = np.arange(9)
_SERIES = 1 / np.cumprod(_POWERS + 2.0)


def _response(seconds: Array | float, time_constant: Array) -> Array:
    """Angle, rate and acceleration, so long after a unit acceleration."""
    x = -seconds / time_constant
    # (eˣ − 1 − x) / x² cancels for a small x, where its series is exact to rounding.
    far = np.minimum(x, -0.1)
    bend = np.where(x > -0.1, dot(as_column(x) ** _POWERS, _SERIES), (np.expm1(far) - far) / far**2)
    return np.stack([seconds**2 * bend, seconds * (1 + x * bend), np.exp(x)], axis=-1)


def _axis_transition(seconds: float, time_constant: Array) -> Array:
    transition = np.zeros((*time_constant.shape, 3, 3))
    transition[..., :2, :2] = [[1.0, seconds], [0.0, 1.0]]
    transition[..., 2] = _response(seconds, time_constant)
    return transition


def _axis_noise(seconds: float, time_constant: Array) -> Array:
    """For a unit variance of acceleration.

    The closed form cancels to nothing when the step is much shorter than the time constant.
    Quadrature does not, and is exact to rounding over one time constant; doubling does the rest.
    """
    doublings = math.ceil(math.log2(max(seconds / time_constant.min(), 1)))
    span = seconds / 2**doublings
    response = _response((_NODES + 1) * span / 2, time_constant[..., None])
    noise = transposed(response * _WEIGHTS[:, None]) @ response * as_block(span / time_constant)
    for _ in range(doublings):
        noise = propagate(_axis_transition(span, time_constant), noise, noise)
        span *= 2
    return noise


class Singer(Motion):
    def __init__(
        self,
        options: SingerOptions,
        guess: FirstGuess,
        sensors: Mapping[str, Sensor],
        *,
        with_bias: bool,
        with_errors: bool = False,
    ) -> None:
        blocks = {
            "rate": StateBlock.of(guess.rate_sigma, mean=guess.rate),
            "acceleration": StateBlock.of(options.acceleration_sigma),
        }
        walk = getattr(options, "attitude_walk", ZERO)
        super().__init__(blocks, sensors, walk, with_bias=with_bias, with_errors=with_errors)
        self._options = options
        self.transition_at_rest = functools.lru_cache(8)(self._transition_at_rest)

    def _from_axes(self, per_axis: Array) -> Array:
        """A matrix of the whole error state, from one 3×3 matrix for each body axis."""
        runs = per_axis.shape[:-3]
        matrix = np.zeros((*runs, self.size, self.size))
        matrix[..., :9, :9] = np.einsum("...aij,ab->...iajb", per_axis, EYE).reshape(*runs, 9, 9)
        return matrix

    def _transition_at_rest(self, seconds: float) -> Array:
        moving = _axis_transition(seconds, self._options.time_constant)
        return self._from_axes(moving - EYE) + self.identity

    def _integrate_walks(self, seconds: float) -> Array:
        variance = as_block(self._options.acceleration_sigma**2)
        singer = self._from_axes(variance * _axis_noise(seconds, self._options.time_constant))
        return singer + super()._integrate_walks(seconds)

    def integrate(self, states: Array, seconds: float) -> tuple[Array, Array]:
        """The integral of the rate, and the new states."""
        moved = transform(self.transition_at_rest(seconds)[..., 3:], states)
        return moved[..., :3], moved[..., 3:]

    def _turn(self, states: Array, seconds: float) -> tuple[Array, Array]:
        integral, moved = self.integrate(states, seconds)
        return integral + cross(states[..., :3], moved[..., :3]) * (seconds**2 / 12), moved

    def _acceleration(self, states: Array, interval: Interval) -> Array:
        return states[..., self.slices["acceleration"]]

    def averaged(
        self, attitude: Array, states: Array, interval: Interval, span: float
    ) -> tuple[Array, Array, Array]:
        # Back in time the acceleration fades just as it does ahead.
        lag = self.transition_at_rest(span)[..., :3, 6:9] / span
        jacobian = self.identity - transposed(self.selector("rate")) @ lag @ self.selector(
            "acceleration"
        )
        unsure = self._walk_noise(span)[..., :3, :3] - self._walk[..., :3, :3] * span
        return transform(jacobian[..., 3:, 3:], states), jacobian, unsure / span**2

    def _advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        turn, moved = self._turn(states, interval.seconds)
        return plus(attitude, turn), moved

    def _linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        turn, moved = self._turn(states, interval.seconds)
        transition = turning_transition(turn, self.transition_at_rest(interval.seconds))
        return plus(attitude, turn), moved, transition
