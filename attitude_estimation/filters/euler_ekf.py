"""The EKF in roll, pitch and yaw, which is singular at a pitch of ±90°.

With a rigid body it has the six states of de Ruiter and Damaren, "Extended Kalman Filtering and
Nonlinear Predictive Filtering for Spacecraft Attitude Determination"; with the bias too, the nine
of Adam, "Spacecraft State Estimation".
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import NEEDS_ORBIT, Knowledge
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.estimate import Estimate
from attitude_estimation.filters.additive import AdditiveFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.covariance import invert
from attitude_estimation.kernels.rotations import as_euler, compose, euler_axes, from_euler, inverse
from attitude_estimation.schema import Invalid, setting
from attitude_estimation.sensors.attitude import FRAMES

NEAR_SINGULARITY = "its pitch is within 5° of the Euler singularity; prefer mekf for this motion"
_NEAR_COSINE = np.sin(np.radians(5))
_STEEPEST_PITCH = np.pi / 2 - 1e-6  # exactly at the pole the angles have no covariance


@dataclass(frozen=True, kw_only=True)
class EulerOptions(MotionOptions):
    frame: str = setting(FRAMES, "the frame that the angles are relative to", default="reference")


class EulerEkf(AdditiveFilter):
    Options = EulerOptions

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        super().__init__(options, knowledge, runs)
        if options.frame == "orbit" and self.surroundings is None:
            raise Invalid(NEEDS_ORBIT, "frame")
        self._orbit = self.surroundings if options.frame == "orbit" else None

    def from_parameters(self, parameters: Array, stamp_ns: int) -> tuple[Array, Array]:
        attitude = from_euler(parameters)
        if self._orbit:
            attitude = compose(self._orbit.at(stamp_ns).orbit_frame, attitude)
        return attitude, euler_axes(parameters)

    def as_parameters(self, attitude: Array, stamp_ns: int) -> tuple[Array, Array]:
        if self._orbit:
            attitude = compose(inverse(self._orbit.at(stamp_ns).orbit_frame), attitude)
        angles = as_euler(attitude)
        angles[..., 1] = np.maximum(np.minimum(angles[..., 1], _STEEPEST_PITCH), -_STEEPEST_PITCH)
        return angles, invert(euler_axes(angles))

    def estimate(self, state: Belief, interval: Interval) -> Estimate:
        estimate = super().estimate(state, interval)
        estimate.warnings = {
            NEAR_SINGULARITY: np.abs(np.cos(state.attitude[..., 1])) < _NEAR_COSINE
        }
        return estimate
