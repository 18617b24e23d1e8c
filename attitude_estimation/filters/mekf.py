"""The multiplicative extended Kalman filter.

Lefferts, Markley and Shuster, "Kalman Filtering for Spacecraft Attitude Estimation".
"""

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.steps import multiplicative_update
from attitude_estimation.sensors.observations import Observation


class Mekf(KalmanFilter):
    def correct(
        self, belief: Belief, observation: Observation, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        attitude, states, covariance = belief
        residual, sensitivity = self.linearise(observation, attitude, states, interval)
        attitude, states, covariance, innovation_covariance, nis = multiplicative_update(
            attitude, states, covariance, sensitivity, observation.noise, residual, nis_limit
        )
        outcome = Residual(residual, innovation_covariance, observation.noise, nis, nis < nis_limit)
        return Belief(attitude, states, covariance), outcome
