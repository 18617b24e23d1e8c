"""Extended Kalman filters that keep the attitude as plain numbers and add corrections to them.

Their Jacobians are those of the motion model and the sensors, taken through the chain rule.
"""

import functools
from abc import abstractmethod

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import corrected
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.update import hold_considered, update
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import add_to_attitude, project
from attitude_estimation.kernels.vectors import multiply, transform
from attitude_estimation.sensors.observations import Observation


@functools.cache
def _unchanged_states(rows: int, columns: int, size: int) -> Array:
    """A Jacobian that passes the other states through, with room for the attitude's block."""
    return np.pad(np.eye(size - 3), ((rows, 0), (columns, 0)))


class AdditiveFilter(KalmanFilter):
    @abstractmethod
    def from_parameters(self, parameters: Array, stamp_ns: int) -> tuple[Array, Array]:
        """The quaternion, and how the body rotates when the parameters change."""

    @abstractmethod
    def as_parameters(self, attitude: Array, stamp_ns: int) -> tuple[Array, Array]:
        """The parameters, and how they change when the body rotates."""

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
        stamp_ns, count, motion = interval.end_ns, belief.attitude.shape[-1], self.motion
        attitude, jacobian = self.from_parameters(belief.attitude, stamp_ns)
        # An ideal sensor's equation does not look at the covariance.
        before = (
            self.in_body_terms(belief, stamp_ns)
            if motion.imperfect
            else belief._replace(attitude=attitude)
        )
        rows = self.linearise(observation, before, interval)
        whole = self._with_other_states(jacobian)
        rows = rows._replace(
            jacobian=multiply(rows.jacobian, whole if rows.jacobian.shape[-1] > 3 else jacobian)
        )
        correction, covariance, outcome = update(belief.covariance, rows, observation, nis_limit)
        correction, covariance = hold_considered(
            motion.considered, belief.covariance, correction, covariance
        )
        if motion.imperfect:  # added to its own terms, a correction would seem to show the errors
            after = corrected(
                motion, before, transform(whole, correction), project(whole, covariance), interval
            )
            return self.in_own_terms(after, stamp_ns), outcome
        parameters = belief.attitude + correction[..., :count]
        return Belief(parameters, belief.states + correction[..., count:], covariance), outcome
