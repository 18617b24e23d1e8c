"""The multiplicative extended Kalman filter.

Lefferts, Markley and Shuster, "Kalman Filtering for Spacecraft Attitude Estimation".
"""

from typing import Any

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import corrected
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.update import hold_considered, update
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.steps import multiplicative_update
from attitude_estimation.sensors.observations import RateObservation


class Mekf(KalmanFilter):
    def correct(
        self, belief: Belief, observation: Any, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        attitude, states, covariance = belief
        if self.motion.imperfect or type(observation) is RateObservation:
            rows = self.linearise(observation, belief, interval)
            correction, updated, outcome = update(covariance, rows, observation, nis_limit)
            held = hold_considered(self.motion.considered, covariance, correction, updated)
            return corrected(self.motion, belief, *held, interval), outcome
        # The same in one kernel, for ideal sensors.
        residual, sensitivity = observation.linearise(attitude)
        attitude, states, covariance, innovation_covariance, nis = multiplicative_update(
            attitude, states, covariance, sensitivity, observation.noise, residual, nis_limit
        )
        outcome = Residual(residual, innovation_covariance, observation.noise, nis, nis < nis_limit)
        return Belief(attitude, states, covariance), outcome
