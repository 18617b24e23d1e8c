"""Oshman and Markley, "Sequential Attitude and Attitude-Rate Estimation Using Integrated-Rate
Parameters".

It needs neither a gyro nor an inertia. It keeps the attitude matrix itself, and rotates it by a
third-order series in the integral of the rate, whose error grows with the angle in a step: 0.05%
of it at 20°.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief, relocated
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.core.motion.options import SingerOptions
from attitude_estimation.core.motion.singer import Singer
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    anywhere,
    as_block,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import kalman_update, propagate, turning_transition
from attitude_estimation.kernels.rotations import across, as_matrix, from_matrix, from_rotvec
from attitude_estimation.kernels.vectors import cross, dot, length, multiply, skew, transform, unit
from attitude_estimation.schema import Choice, Flag, setting
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import Direction

_SERIES_REACH = 0.7  # rad


def _nearest_rotation(matrix: Array) -> Array:
    finite = as_block(np.isfinite(matrix).all(axis=(-2, -1)))
    left, _, right = np.linalg.svd(np.where(finite, matrix, EYE))
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return np.where(finite, left @ right, np.nan)


def _nearer_rotation(matrix: Array) -> Array:
    """One step of Bar-Itzhack and Meyer's iteration."""
    return multiply(propagate(matrix, -0.5 * EYE, 1.5 * EYE), matrix)


_ORTHOGONALISATIONS = {"iterative": _nearer_rotation, "svd": _nearest_rotation}


@dataclass(frozen=True, kw_only=True)
class IrpOptions(SingerOptions):
    orthogonalisation: str = setting(
        Choice(_ORTHOGONALISATIONS),
        "how the attitude matrix is kept orthogonal",
        default="iterative",
    )
    after_propagation: bool = setting(
        Flag(), "orthogonalise after each propagation, not only after updates", default=True
    )
    curvature_noise: bool = setting(
        Flag(),
        "add the residual's fourth power to the noise, to converge faster from a large error",
        default=True,
    )


class IrpState(NamedTuple):
    matrix: Array  # the paper's D: from the reference frame to body axes
    states: Array  # rate and angular acceleration
    covariance: Array
    last_matrix: Array  # at the start of the interval
    integrated_rate: Array  # since then


def _rotated(last_matrix: Array, integrated_rate: Array, states: Array, seconds: float) -> Array:
    """Eq. 17."""
    start_rate = states[..., :3] - seconds * states[..., 3:]
    spin = skew(-integrated_rate)
    series = EYE + multiply(spin, EYE + multiply(spin, EYE / 2 + spin / 6))
    rotation = series + skew(cross(integrated_rate, start_rate) * (seconds / 6))
    too_far = length(integrated_rate) > _SERIES_REACH
    if anywhere(too_far):  # as after a gap, where the series is no rotation at all
        rotation = choose(too_far, as_matrix(from_rotvec(-integrated_rate)), rotation)
    return multiply(rotation, last_matrix)


def _in_body_terms(state: IrpState) -> Belief:
    return Belief(from_matrix(transposed(state.matrix)), state.states, state.covariance)


def _in_own_terms(belief: Belief) -> IrpState:
    matrix = transposed(as_matrix(belief.attitude))
    return IrpState(matrix, belief.states, belief.covariance, matrix, 0 * matrix[..., 0])


class IntegratedRateFilter(Filter[IrpState]):
    Options = IrpOptions

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        super().__init__(options, knowledge, runs)
        self.motion = Singer(options, knowledge.initial, {}, with_bias=False)
        self._orthogonalised = _ORTHOGONALISATIONS[options.orthogonalisation]

    def takes(self, sensor: Sensor) -> bool:
        return not isinstance(sensor, Gyro)

    def in_body_terms(self, state: IrpState, stamp_ns: int) -> Belief:
        return _in_body_terms(state)

    def start(self, interval: Interval) -> IrpState:
        return _in_own_terms(
            first_belief(self.motion, *self.first_guess(interval.end_ns), self.runs)
        )

    def predict(self, state: IrpState, interval: Interval) -> IrpState:
        integrated_rate, states = self.motion.integrate(state.states, interval.seconds)
        # The paper's transition leaves the error unrotated, which holds only for slow rotation.
        at_rest = self.motion.transition_at_rest(interval.seconds)
        transition = turning_transition(integrated_rate, at_rest)
        covariance = propagate(transition, state.covariance, self.motion.noise(interval))
        matrix = _rotated(state.matrix, integrated_rate, states, interval.seconds)
        if self.options.after_propagation:
            matrix = self._orthogonalised(matrix)
        return IrpState(matrix, states, covariance, state.matrix, integrated_rate)

    def _correct(
        self, state: IrpState, observation: Any, interval: Interval, nis_limit: float
    ) -> tuple[IrpState, Residual]:
        if isinstance(observation, Direction):
            predicted = transform(state.matrix, observation.reference)
            residual, sensitivity = cross(observation.body, predicted), across(unit(predicted))
        else:
            residual, sensitivity = observation.linearise(_in_body_terms(state).attitude)
        correction, covariance, innovation_covariance, nis = kalman_update(
            state.covariance, sensitivity, observation.noise, residual, nis_limit
        )
        used = nis < nis_limit
        if self.options.curvature_noise:
            noise = observation.noise + as_block(dot(residual, residual) ** 2) * EYE
            correction, covariance, *_ = kalman_update(
                state.covariance, sensitivity, noise, residual, np.where(used, np.inf, 0.0)
            )
        rotation, states = correction[..., :3], state.states + correction[..., 3:]
        integrated_rate = (
            state.integrated_rate + rotation + cross(state.integrated_rate, rotation) / 2
        )
        matrix = self._orthogonalised(
            _rotated(state.last_matrix, integrated_rate, states, interval.seconds)
        )
        corrected = IrpState(matrix, states, covariance, state.last_matrix, integrated_rate)
        return choose(used, corrected, state), Residual(
            residual, innovation_covariance, observation.noise, nis, used
        )

    def update(
        self, state: IrpState, observations: Sequence[Any], interval: Interval, nis_limit: float
    ) -> tuple[IrpState, dict[str, Residual]]:
        residuals = {}
        for observation in observations:
            state, residuals[observation.source] = self._correct(
                state, observation, interval, nis_limit
            )
        return state, residuals

    def estimate(self, state: IrpState, interval: Interval) -> Estimate:
        return self.motion.estimate(*_in_body_terms(state), interval)

    def attitude(self, state: IrpState, interval: Interval) -> tuple[Array, Array]:
        return _in_body_terms(state).attitude, state.covariance

    def relocate(
        self, state: IrpState, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> IrpState:
        return _in_own_terms(relocated(_in_body_terms(state), attitude, covariance, follow))

    def inflate_covariance(self, state: IrpState, interval: Interval) -> IrpState:
        return state._replace(covariance=state.covariance + self.motion.first_covariance)
