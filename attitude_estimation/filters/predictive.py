"""The nonlinear predictive filter of Crassidis and Markley, as de Ruiter and Damaren apply it.

Each step it finds the constant model error that best brings its prediction to the new samples. It
has no statistical model, so it reports no covariance, and it estimates no gyro bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import Knowledge, Spacecraft
from attitude_estimation.core.motion.options import FilterOptions, MotionOptions
from attitude_estimation.core.motion.rigid_body import RigidBody
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    as_block,
    as_column,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import attitude_variance, invert
from attitude_estimation.kernels.rotations import plus
from attitude_estimation.kernels.vectors import dot, multiply, transform
from attitude_estimation.schema import Choice, Flag, Invalid, Numbers, setting
from attitude_estimation.sensors.observations import Direction, Observation, RateObservation

# Without a given weight, a sample fixes a quarter of its residual, by a model error that is taken
# to have lasted five samples. Lasting one, as in the paper, it leaves the error barely damped, and
# uneven stamps then make it grow.
_USUAL_WEIGHT, _USUAL_SAMPLES = 3, 5
_ZEROS = np.zeros((3, 3))
_MEMORY = 0.1  # the weight of a new residual in the usual size of that sensor's residuals


@dataclass(frozen=True, kw_only=True)
class PredictiveOptions(FilterOptions):
    model_error: str = setting(
        Choice(("acceleration", "torque")),
        "the quantity that the model error represents",
        default="acceleration",
    )
    weight: Array | None = setting(
        Numbers(sign="positive"),
        "the cost of a squared model error; by default scaled to the sensors",
        default=None,
    )
    next_reference: bool = setting(
        Flag(), "predict a vector with its new reference; the paper keeps the old", default=True
    )


class PredictiveState(NamedTuple):
    attitude: Array
    rate: Array
    model_error: Array
    horizons: Array  # for each sensor, how many seconds its next model error will have lasted
    fix_covariance: Array  # of the attitude that it started from; only for the start
    references: Array  # the last of each sensor
    usual_squares: Array  # of each sensor's residual, which the gate uses for a covariance


class PredictiveFilter(Filter[PredictiveState]):
    Options = PredictiveOptions

    def __init__(self, options: Any, knowledge: Knowledge, runs: tuple[int, ...] = ()) -> None:
        super().__init__(options, knowledge, runs)
        if knowledge.spacecraft is None and options.model_error == "torque":
            raise Invalid("a torque needs the inertia; add spacecraft.inertia", "model_error")
        self.inputs = RigidBody.inputs if knowledge.spacecraft else ()
        # With no inertia given, a sphere's: the rate is predicted to stay as it is.
        spacecraft = knowledge.spacecraft or Spacecraft(inertia=EYE)
        with_inertia = Knowledge(sensors={}, spacecraft=spacecraft)
        self.motion = RigidBody(
            MotionOptions(estimate=()), with_inertia, self.gyros, self.surroundings
        )
        self._effect = invert(spacecraft.inertia) if options.model_error == "torque" else EYE
        self._slots = {name: index for index, name in enumerate(self.sensors)}

    def start(self, interval: Interval) -> PredictiveState:
        attitude, covariance = self.first_guess(interval.end_ns)
        count, runs = len(self.sensors), self.runs
        return PredictiveState(
            np.broadcast_to(attitude, (*runs, 4)),
            np.broadcast_to(self.knowledge.initial.rate, (*runs, 3)),
            np.zeros((*runs, 3)),
            np.zeros((*runs, count)),
            np.broadcast_to(covariance, (*runs, 3, 3)),
            np.full((*runs, count, 3), np.nan),
            np.ones((*runs, count)),
        )

    def predict(self, state: PredictiveState, interval: Interval) -> PredictiveState:
        attitude, rate = self.motion.advance(state.attitude, state.rate, interval)
        return PredictiveState(
            attitude, rate, state.model_error, state.horizons + interval.seconds, *state[4:]
        )

    def _linearise(
        self, state: PredictiveState, observation: Observation, interval: Interval
    ) -> tuple[Array, Array]:
        """The residual, and how it depends on the rate (for a gyro) or on the attitude."""
        if isinstance(observation, RateObservation):
            rate = state.rate
            if observation.span:
                rate, _, _ = self.motion.averaged(state.attitude, rate, interval, observation.span)
            reading = self.motion.gyro_reading(observation.source, rate, interval)
            return observation.rate - reading, EYE
        if isinstance(observation, Direction) and not self.options.next_reference:
            kept = state.references[..., self._slots[observation.source], :]
            old = np.where(np.isnan(kept), observation.reference, kept)
            kept[...] = observation.reference
            observation = observation._replace(reference=old)
        return observation.linearise(state.attitude)

    def _gate(
        self, state: PredictiveState, observation: Observation, value: Array, limit: float
    ) -> Residual:
        usual = state.usual_squares[..., self._slots[observation.source]]
        square, noise = dot(value, value), observation.noise
        least = attitude_variance(noise)
        if gyro := self.gyros.get(observation.source):  # its bias stays in the residual
            least = least + dot(gyro.bias_sigma, gyro.bias_sigma)
        used = 2 * square < limit * (usual + least)
        # A geometric mean, which falls from its first value in a few samples.
        usual *= (np.where(used, square + least, usual) / usual) ** _MEMORY
        return Residual(value, np.nan * noise, noise, np.nan * square, used)

    def _fitted(
        self,
        state: PredictiveState,
        observations: Sequence[Observation],
        interval: Interval,
        limit: float,
    ) -> tuple[PredictiveState, dict[str, Residual]]:
        """Eq. 9, over the shortest of these sensors' horizons."""
        usual = self.options.weight is None and not isinstance(observations[0], RateObservation)
        lasting = _USUAL_SAMPLES if usual else 1
        residuals, sensitivities, horizon = {}, {}, np.full(self.runs, np.inf)
        for observation in observations:
            name = observation.source
            value, sensitivities[name] = self._linearise(state, observation, interval)
            residuals[name] = residual = self._gate(state, observation, value, limit)
            own = state.horizons[..., self._slots[name]]
            horizon = np.minimum(horizon, np.where(residual.used, own, np.inf))
            own -= residual.used * own / lasting
        span = as_column(np.where(horizon < np.inf, horizon, 0.0))
        normal, gradient = _ZEROS, ZERO
        for name, (value, _, noise, _, used) in residuals.items():
            lever = span if name in self.gyros else span * span / 2
            sensitivity = multiply(sensitivities[name], self._effect) * lever[..., None]
            weighted = multiply(transposed(sensitivity), invert(noise))
            normal = choose(used, normal + multiply(weighted, sensitivity), normal)
            gradient = choose(used, gradient + transform(weighted, value), gradient)
        if self.options.weight is None:
            # The floor keeps the matrix invertible about an axis that no sample sees.
            floor = as_block(1e-6 * attitude_variance(normal) + 1e-90) * EYE
            weight = floor + usual * _USUAL_WEIGHT * normal
        else:
            weight = as_block(self.options.weight) * EYE
        model_error = transform(invert(normal + weight), gradient)
        gained = transform(self._effect, model_error) * span
        moved = plus(state.attitude, gained * span / 2), state.rate + gained
        return PredictiveState(
            *moved, state.model_error + lasting * model_error, *state[3:]
        ), residuals

    def update(
        self,
        state: PredictiveState,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[PredictiveState, dict[str, Residual]]:
        """Without a given weight, the gyros are fitted first and the other sensors after them.

        Fitted together, a gyro outweighs them so far that its bias carries the attitude away.
        """
        groups = [observations]
        if self.options.weight is None:
            groups = [
                [o for o in observations if isinstance(o, RateObservation) is s]
                for s in (True, False)
            ]
        # The helpers write into these copies.
        state = PredictiveState(
            *state[:2], np.zeros(state.rate.shape), *(part.copy() for part in state[3:])
        )
        residuals: dict[str, Residual] = {}
        for group in filter(None, groups):
            state, fitted = self._fitted(state, group, interval, nis_limit)
            residuals |= fitted
        return state, residuals

    def estimate(self, state: PredictiveState, interval: Interval) -> Estimate:
        extras = {"model_error": state.model_error}
        return Estimate(interval.end_ns, state.attitude, state.rate, None, extras=extras)

    def attitude(self, state: PredictiveState, interval: Interval) -> tuple[Array, Array]:
        return state.attitude, state.fix_covariance

    def relocate(
        self,
        state: PredictiveState,
        interval: Interval,
        attitude: Array,
        covariance: Array,
        follow: Mask,
    ) -> PredictiveState:
        return state._replace(attitude=attitude, fix_covariance=covariance)

    def inflate_covariance(self, state: PredictiveState, interval: Interval) -> PredictiveState:
        return state._replace(usual_squares=np.ones(state.usual_squares.shape))
