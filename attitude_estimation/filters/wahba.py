"""The best attitude that one frame of samples gives, with no memory of earlier ones."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.core.motion.options import FilterOptions
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    diagonal_matrix,
    everywhere,
)
from attitude_estimation.kernels.covariance import add_to_attitude, add_to_rate, attitude_variance
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.vectors import dot, length
from attitude_estimation.kernels.wahba import UNKNOWN_VARIANCE, Evidence, Fix
from attitude_estimation.measurements import Attitude
from attitude_estimation.schema import Flag, Invalid, Number, setting
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import (
    AttitudeObservation,
    Observation,
    RateObservation,
)


@dataclass(frozen=True, kw_only=True)
class FrameOptions(FilterOptions):
    frame_length: float = setting(
        Number("non-negative"),
        "how old a sample may be and still be used in a solution",
        unit="s",
        default=1,
    )


@dataclass(frozen=True, kw_only=True)
class WahbaOptions(FrameOptions):
    use_gyro: bool = setting(
        Flag(),
        "report the raw gyro as the rate; otherwise the rate is the difference of attitudes",
        default=True,
    )


class Solution(NamedTuple):
    attitude: Array
    covariance: Array
    age: Array  # seconds
    rate: Array
    rate_covariance: Array


class Frame(NamedTuple):
    solution: Solution
    anchor: Solution  # the one that the next rate is differenced against
    latest: Mapping[str, tuple[AttitudeObservation, PerRun]]  # by sensor, with its age


class Wahba(Filter[Frame]):
    """Between solutions it coasts on the last rate."""

    Options: ClassVar[type[FilterOptions]] = WahbaOptions
    acquires = recovers = False
    lacking = "wahba needs two sensors of kind vector, or an attitude; add one, or use mekf"

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        super().__init__(options, knowledge, runs)
        whole = any(sensor.sample_type is Attitude for sensor in self.sensors.values())
        if not whole and len(self.sensors) - len(self.gyros) < 2:
            raise Invalid(self.lacking)

    def takes(self, sensor: Sensor) -> bool:
        return self.options.use_gyro or not isinstance(sensor, Gyro)

    def start(self, interval: Interval) -> Frame:
        guess, runs = self.knowledge.initial, self.runs
        attitude, covariance = self.first_guess(interval.end_ns)
        solution = Solution(
            np.broadcast_to(attitude, (*runs, 4)),
            np.broadcast_to(covariance, (*runs, 3, 3)),
            np.zeros(runs),
            np.broadcast_to(guess.rate, (*runs, 3)),
            np.broadcast_to(diagonal_matrix(guess.rate_sigma**2), (*runs, 3, 3)),
        )
        return Frame(solution, solution, {})

    def predict(self, state: Frame, interval: Interval) -> Frame:
        seconds = interval.seconds
        solution, anchor = (Solution(*s[:2], s.age + seconds, *s[3:]) for s in state[:2])
        latest = {name: (s, age + seconds) for name, (s, age) in state.latest.items()}
        return Frame(solution, anchor, latest)

    def solve(self, observations: Sequence[AttitudeObservation]) -> Fix:
        return functools.reduce(Evidence.joined_by, (o.evidence() for o in observations)).solve()

    def _with_gyro(self, solution: Solution, reading: RateObservation) -> Solution:
        gyro = self.gyros[reading.source]
        covariance = reading.noise + diagonal_matrix(gyro.variances_in_body(gyro.bias_sigma))
        read = solution._replace(
            rate=reading.rate - gyro.vector_in_body(gyro.bias),
            rate_covariance=np.broadcast_to(covariance, (*self.runs, 3, 3)),
        )
        return choose(np.isfinite(dot(reading.rate, reading.rate)), read, solution)

    def _frame(self, state: Frame) -> tuple[list[AttitudeObservation], PerRun]:
        """The samples that are young enough, and the age of the oldest.

        An older one counts for less, by as much as the body may have rotated since.
        """
        frame, oldest = [], np.zeros(self.runs)
        for observation, age in filter(None, map(state.latest.get, self.sensors)):
            if anywhere(age > 0):
                age = np.where(age <= self.options.frame_length, age, np.nan)
                blur = dot(state.solution.rate, state.solution.rate) * age**2
                observation = observation._replace(noise=observation.noise + as_block(blur) * EYE)
                oldest = np.fmax(oldest, age)
            frame.append(observation)
        return frame, oldest

    def _solved(self, state: Frame, fix: Fix, oldest: PerRun) -> tuple[Solution, Solution]:
        """The new solution and anchor."""
        solution = Solution(fix.attitude, fix.covariance, np.zeros(self.runs), *state.solution[3:])
        anchor = state.anchor
        if self.gyros:
            return solution, anchor
        seconds = np.maximum(anchor.age, 1e-9)
        differenced = Solution(
            *solution[:3],
            minus(fix.attitude, anchor.attitude) / as_column(seconds),
            (fix.covariance + anchor.covariance) / as_block(seconds**2),
        )
        # Frames that share a sample may be an instant apart, and their difference all noise.
        apart = oldest < anchor.age
        anchored = attitude_variance(anchor.covariance) < UNKNOWN_VARIANCE
        solution = choose(apart & anchored, differenced, solution)
        return solution, choose(apart | ~anchored, solution, anchor)

    def update(
        self,
        state: Frame,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[Frame, dict[str, Residual]]:
        solution, latest, residuals = state.solution, dict(state.latest), {}
        fresh, any_valid = [], np.zeros(self.runs, bool)
        for observation in observations:
            name = observation.source
            if isinstance(observation, RateObservation):
                solution = self._with_gyro(solution, observation)
                residuals[name] = _residual(observation.rate - solution.rate, observation, True)
                continue
            valid = length(observation.residual(solution.attitude)) < np.inf
            older, age = latest.get(name, (observation, np.inf))
            latest[name] = _newer(valid, observation, older), np.where(valid, 0.0, age)
            fresh.append(observation)
            any_valid = any_valid | valid
        state = Frame(solution, state.anchor, latest)
        if not fresh:
            return state, residuals
        frame, oldest = self._frame(state)
        fix = self.solve(frame)
        solved = (
            any_valid & (fix.variances[..., 0] < UNKNOWN_VARIANCE / 2) & (fix.misfit < nis_limit)
        )
        for observation in fresh:
            value = observation.residual(fix.attitude)
            residuals[observation.source] = _residual(value, observation, solved)
        solution, anchor = self._solved(state, fix, oldest)
        solution, anchor = choose(solved, solution, state[0]), choose(solved, anchor, state[1])
        return Frame(solution, anchor, latest), residuals

    def attitude(self, state: Frame, interval: Interval) -> tuple[Array, Array]:
        attitude, covariance, age, rate, rate_covariance = state.solution
        # A free body's rate changes by up to about half its square in a second.
        curved = as_block((dot(rate, rate) * age**2 / 6) ** 2) * EYE
        coasted = covariance + rate_covariance * as_block(age**2) + curved
        return plus(attitude, rate * as_column(age)), coasted

    def estimate(self, state: Frame, interval: Interval) -> Estimate:
        attitude, covariance = self.attitude(state, interval)
        *_, rate, rate_covariance = state.solution
        both = add_to_rate(add_to_attitude(np.zeros((6, 6)), covariance), rate_covariance)
        return Estimate(interval.end_ns, attitude, rate, both)


def _newer(valid: Array, new: Any, old: Any) -> Any:
    if everywhere(valid):
        return new
    vectors = (np.where(as_column(valid), a, b) for a, b in zip(new[1:-1], old[1:-1], strict=True))
    return type(new)(new.source, *vectors, np.where(as_block(valid), new.noise, old.noise))


def _residual(value: Array, observation: Observation, used: Any) -> Residual:
    """After the fit, so there is no NIS to judge it by."""
    square = dot(value, value)
    noise = observation.noise
    return Residual(value, noise, noise, np.nan * square, used & np.isfinite(square))
