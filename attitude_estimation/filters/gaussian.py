"""What the filters that run on a motion model have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from attitude_estimation.core.belief import Belief, first_belief, relocated, with_bias_floor
from attitude_estimation.core.curvature import with_curvature_noise
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.core.motion import choose_motion
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.core.update import Rows, linearise
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Array, Mask, State
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.sensors.observations import Observation


class ModelFilter(Filter[State]):
    """A filter that runs on any of the motion models."""

    Options = MotionOptions

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        super().__init__(options, knowledge, runs)
        self.motion = choose_motion(
            options, knowledge, self.sensors, self.surroundings, with_errors=self.estimates_errors
        )
        self.sensors, self.gyros = dict(self.motion.sensors), self.motion.gyros
        self.gyro_driven, self.inputs = self.motion.gyro_driven, self.motion.inputs

    def linearise(self, observation: Any, belief: Belief, interval: Interval) -> Rows:
        return linearise(self.motion, observation, belief, interval, self.surroundings)


class KalmanFilter(ModelFilter[Belief]):
    """The base of `mekf`, `ekf`, `euler_ekf` and `ukf`.

    A subclass may keep the attitude in parameters of its own, and converts in `in_body_terms` and
    `in_own_terms`. In body terms it is a quaternion, and its error a small rotation in body axes.
    """

    estimates_errors = True

    def in_body_terms(self, belief: Belief, stamp_ns: int) -> Belief:
        return belief

    def in_own_terms(self, belief: Belief, stamp_ns: int) -> Belief:
        return belief

    def start(self, interval: Interval) -> Belief:
        belief = first_belief(self.motion, *self.first_guess(interval.end_ns), self.runs)
        return self.in_own_terms(belief, interval.end_ns)

    def predict(self, state: Belief, interval: Interval) -> Belief:
        attitude, states, covariance = self.in_body_terms(state, interval.start_ns)
        moved = Belief(*self.motion.propagate(attitude, states, covariance, interval))
        return self.in_own_terms(
            with_curvature_noise(self.motion, moved, interval), interval.end_ns
        )

    @abstractmethod
    def correct(
        self, belief: Belief, observation: Observation, interval: Interval, nis_limit: float
    ) -> tuple[Belief, Residual]: ...

    def update(
        self,
        state: Belief,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[Belief, dict[str, Residual]]:
        residuals = {}
        for observation in observations:
            state, residuals[observation.source] = self.correct(
                state, observation, interval, nis_limit
            )
        return state, residuals

    def estimate(self, state: Belief, interval: Interval) -> Estimate:
        attitude, states, covariance = self.in_body_terms(state, interval.end_ns)
        return self.motion.estimate(attitude, states, covariance, interval)

    def attitude(self, state: Belief, interval: Interval) -> tuple[Array, Array]:
        attitude, _, covariance = self.in_body_terms(state, interval.end_ns)
        return attitude, covariance

    def relocate(
        self, state: Belief, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> Belief:
        before = self.in_body_terms(state, interval.end_ns)
        belief = relocated(before, attitude, covariance, follow)
        moves = minus(attitude, before.attitude), belief.states - before.states
        belief = with_bias_floor(self.motion, belief, *moves)
        return self.in_own_terms(belief, interval.end_ns)

    def inflate_covariance(self, state: Belief, interval: Interval) -> Belief:
        attitude, states, covariance = self.in_body_terms(state, interval.end_ns)
        belief = Belief(attitude, states, covariance + self.motion.jump_covariance)
        return self.in_own_terms(belief, interval.end_ns)


def is_windowed(method: Filter[Any]) -> bool:
    """Whether it is on the ground, and takes a step only for each window of samples."""
    return isinstance(method, ModelFilter) and method.motion.is_windowed
