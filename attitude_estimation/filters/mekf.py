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


class Mekf(KalmanFilter):
    def correct(
        self, belief: Belief, observation: Any, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        rows, covariance = self.linearise(observation, belief, interval), belief.covariance
        correction, updated, outcome = update(covariance, rows, observation, nis_limit)
        held = hold_considered(self.motion.considered, covariance, correction, updated)
        return corrected(self.motion, belief, *held, interval), outcome
