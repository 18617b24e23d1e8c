"""Extended Kalman filters that keep the attitude as plain numbers and add corrections to them.

Their Jacobians are those of the motion model and the sensors, taken through the chain rule.
"""

import functools
from abc import abstractmethod

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import add_to_attitude, kalman_update, project
from attitude_estimation.kernels.vectors import multiply
from attitude_estimation.sensors.observations import Observation


@functools.cache
def _unchanged_states(rows: int, columns: int, size: int) -> Array:
    """A Jacobian that passes the other states through, with room for the attitude's block."""
    return np.pad(np.eye(size - 3), ((rows, 0), (columns, 0)))


class AdditiveFilter(KalmanFilter):
    @abstractmethod
    def from_parameters(self, parameters: Array, stamp_ns: int) -> tuple[Array, Array]:
        """The quaternion, and how the body turns when the parameters change."""

    @abstractmethod
    def as_parameters(self, attitude: Array, stamp_ns: int) -> tuple[Array, Array]:
        """The parameters, and how they change when the body turns."""

    def _with_other_states(self, jacobian: Array) -> Array:
        return add_to_attitude(_unchanged_states(*jacobian.shape[-2:], self.motion.size), jacobian)

    def in_body_terms(self, belief: Belief, stamp_ns: int) -> Belief:
        attitude, jacobian = self.from_parameters(belief.attitude, stamp_ns)
        covariance = project(self._with_other_states(jacobian), belief.covariance)
        return Belief(attitude, belief.states, covariance)

    def in_own_terms(self, belief: Belief, stamp_ns: int) -> Belief:
        parameters, jacobian = self.as_parameters(belief.attitude, stamp_ns)
        covariance = project(self._with_other_states(jacobian), belief.covariance)
        return Belief(parameters, belief.states, covariance)

    def correct(
        self, belief: Belief, observation: Observation, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        attitude, jacobian = self.from_parameters(belief.attitude, interval.end_ns)
        residual, in_body = self.linearise(observation, attitude, belief.states, interval)
        if in_body.shape[-1] > 3:
            jacobian = self._with_other_states(jacobian)
        correction, covariance, innovation_covariance, nis = kalman_update(
            belief.covariance, multiply(in_body, jacobian), observation.noise, residual, nis_limit
        )
        count = belief.attitude.shape[-1]
        parameters = belief.attitude + correction[..., :count]
        outcome = Residual(residual, innovation_covariance, observation.noise, nis, nis < nis_limit)
        return Belief(parameters, belief.states + correction[..., count:], covariance), outcome
