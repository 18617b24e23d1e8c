"""The multiplicative extended Kalman filter.

Lefferts, Markley and Shuster, "Kalman Filtering for Spacecraft Attitude Estimation".
"""

from typing import Any

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.update import updated
from attitude_estimation.estimate import Residual
from attitude_estimation.filters.gaussian import KalmanFilter


class Mekf(KalmanFilter):
    def correct(
        self, belief: Belief, observation: Any, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]:
        rows = self.linearise(observation, belief, interval)
        return updated(self.motion, belief, rows, observation, interval, nis_limit)
