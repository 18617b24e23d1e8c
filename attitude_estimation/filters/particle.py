"""A particle filter for attitude and gyro bias that needs no first guess.

It carries out the future work of Kassalias, "Attitude Determination for the Three-Axis Spacecraft
Simulator (TASS) by Application of Particle Filtering Techniques". A sharp likelihood would leave
one particle of a wide cloud, so it is applied in stages, and each resampling is followed by a
kernel that keeps the cloud's mean and covariance.

A gyro's sample is linear in the state, so it moves the particles by a Kalman update and leaves
their weights alone. Resampling at the gyro's rate would soon collapse the cloud along its bias.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.filters.gaussian import ModelFilter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_column,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import (
    LEAST_VARIANCE,
    add_to_attitude,
    cholesky,
    invert,
    kalman_update,
    project,
    propagate,
)
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.particles import as_points, cloud_moments, scattered
from attitude_estimation.kernels.resampling import (
    effective_share,
    normalised_weights,
    systematic_survivors,
)
from attitude_estimation.kernels.rotations import compose, from_rodrigues
from attitude_estimation.kernels.vectors import dot, multiply, outer, skew, transform, unit
from attitude_estimation.schema import Flag, Whole, setting
from attitude_estimation.sensors.noise_laws import NOISE_LAWS
from attitude_estimation.sensors.observations import Direction, Observation, RateObservation

_RESAMPLE_UNDER = 0.5  # effective share
_LEAST_SHARE = 0.3  # that a stage may leave
_MOST_STAGES = 100
_UNUSED = np.zeros(())  # the log-likelihood of a sample that is not used
_ONES = np.ones(3)
_PREDICTION, _START, _ANY_ATTITUDE, _RELOCATION, _INFLATION, _FIRST_STAGE = range(6)  # of `_random`


@dataclass(frozen=True, kw_only=True)
class ParticleOptions(MotionOptions):
    particles: int = setting(Whole(10, 100_000), "the number of particles", default=2000)
    plain_sir: bool = setting(
        Flag(), "use the textbook filter, which only weighs and resamples", default=False
    )
    seed: int = setting(Whole(0, 2**32), "the seed of the particles' random numbers", default=0)


@record
class Cloud(NamedTuple):
    """Particles lie along the last axis but one."""

    attitudes: Array
    states: Array
    log_weights: Array
    weights: Array
    mean_attitude: Array
    stretch: PerRun  # of the Rodrigues parameters
    mean_point: Array  # those parameters of the rotation from `mean_attitude`, then the states
    covariance: Array


def _particles_first(values: Array) -> Array:
    return values if values.ndim == 2 else np.moveaxis(values, -2, 0)


def _runs_first(values: Array) -> Array:
    return values if values.ndim == 2 else np.moveaxis(values, 0, -2)


@functools.cache
def _least_covariance(states: int) -> Array:
    return np.pad(LEAST_VARIANCE * EYE, (0, states))


def _cloud(attitudes: Array, states: Array, log_weights: Array, weights: Array) -> Cloud:
    moments = cloud_moments(attitudes, states, weights, _least_covariance(states.shape[-1]))
    return Cloud(attitudes, states, log_weights, weights, *moments)


def _even_cloud(attitudes: Array, states: Array) -> Cloud:
    log_weights = np.zeros(attitudes.shape[:-1])
    return _cloud(attitudes, states, log_weights, normalised_weights(log_weights))


def _as_points(cloud: Cloud) -> Array:
    return as_points(cloud.attitudes, cloud.states, cloud.mean_attitude, cloud.stretch)


def _from_points(cloud: Cloud, points: Array) -> tuple[Array, Array]:
    """The attitudes and states of points about this cloud's mean."""
    rotations = from_rodrigues(points[..., :3], as_column(cloud.stretch))
    return compose(cloud.mean_attitude[..., None, :], rotations), points[..., 3:]


def _whitening(observation: Observation) -> Array:
    """The matrix that turns a residual into the sensor's own noise, with unit variance."""
    if not isinstance(observation, Direction):
        return invert(cholesky(observation.noise))
    # A vector's noise lies a quarter turn from the axis of the turn that it causes.
    quarter_turn = skew(observation.body) + outer(observation.body, observation.body)
    return multiply(invert(cholesky(project(quarter_turn, observation.noise))), quarter_turn)


def _largest_exponent(log_weights: Array, log_likelihood: Array) -> Array:
    """The largest power of the likelihood that leaves enough particles, by bisection."""
    exponent = np.full(log_weights.shape[:-1], -32.0)
    for stride in 16 / 2 ** np.arange(7):
        weights = normalised_weights(log_weights + as_column(2**exponent) * log_likelihood)
        exponent = exponent + np.where(effective_share(weights) < _LEAST_SHARE, -stride, stride)
    return 2 ** (exponent - stride)


class ParticleFilter(ModelFilter[Cloud]):
    """The runs of a batch share their random numbers, so each equals its single run."""

    Options = ParticleOptions
    acquires = False

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(0))

    def _random(self, interval: Interval, stream: int) -> np.random.Generator:
        """The same numbers whenever this stamp is replayed. A new generator would cost far more."""
        bits: Any = self._generator.bit_generator
        state = {"state": (self.options.seed, interval.end_ns % 2**64, stream, 1)}
        bits.state = {"bit_generator": "SFC64", "state": state, "has_uint32": 0, "uinteger": 0}
        bits.random_raw(16)  # SFC64 is seeded so: its first rounds mix the words
        return self._generator

    def _scattered(
        self, attitudes: Array, states: Array, covariance: Array, interval: Interval, stream: int
    ) -> tuple[Array, Array]:
        # Opposite pairs cost half as many random numbers, and leave the mean in place.
        pairs = (self.options.particles + 1) // 2
        normal = self._random(interval, stream).standard_normal((pairs, self.motion.size))
        return scattered(attitudes, states, normal, cholesky(covariance))

    def _for_each_particle(self, vector: Array) -> Array:
        shape = (*self.runs, self.options.particles, vector.shape[-1])
        return np.broadcast_to(vector[..., None, :], shape)

    def in_body_terms(self, state: Cloud, stamp_ns: int) -> Belief:
        return Belief(state.mean_attitude, state.mean_point[..., 3:], state.covariance)

    def start(self, interval: Interval) -> Cloud:
        belief = first_belief(self.motion, *self.first_guess(interval.end_ns), self.runs)
        attitudes, states = map(self._for_each_particle, belief[:2])
        attitudes, states = self._scattered(attitudes, states, belief.covariance, interval, _START)
        if self.knowledge.initial.attitude is None:
            random = self._random(interval, _ANY_ATTITUDE)
            attitudes[...] = unit(random.standard_normal(attitudes.shape[-2:]))
        return _even_cloud(attitudes, states)

    def predict(self, state: Cloud, interval: Interval) -> Cloud:
        attitudes, states = map(_particles_first, (state.attitudes, state.states))
        attitudes, states = map(_runs_first, self.motion.advance(attitudes, states, interval))
        noise = self.motion.noise(interval)
        attitudes, states = self._scattered(attitudes, states, noise, interval, _PREDICTION)
        return _cloud(attitudes, states, state.log_weights, state.weights)

    def _log_likelihood(self, cloud: Cloud, observation: Observation, interval: Interval) -> Array:
        if isinstance(observation, RateObservation):
            states = _particles_first(cloud.states)
            if observation.span:
                attitudes = _particles_first(cloud.attitudes)
                states, _, unsure = self.motion.averaged(
                    attitudes, states, interval, observation.span
                )
                observation = observation._replace(noise=observation.noise + unsure)
            reading = self.motion.gyro_reading(observation.source, states, interval)
            residuals = observation.rate - reading
        else:
            residuals = observation.residual(_particles_first(cloud.attitudes))
        law = NOISE_LAWS[self.sensors[observation.source].noise_law]
        densities = law.log_density(transform(_whitening(observation), residuals))
        return dot(_runs_first(densities), _ONES)

    def _weighed(self, cloud: Cloud, log_likelihood: Array, *, whole: bool) -> tuple[Cloud, PerRun]:
        """The cloud under the largest power of the likelihood that it allows, and that power."""
        share: PerRun = 1.0
        log_weights = cloud.log_weights + log_likelihood
        weights = normalised_weights(log_weights)
        too_sharp = effective_share(weights) < _LEAST_SHARE
        if anywhere(too_sharp) and not (whole or self.options.plain_sir):
            share = np.where(too_sharp, _largest_exponent(cloud.log_weights, log_likelihood), 1)
            log_weights = cloud.log_weights + as_column(share) * log_likelihood
            weights = normalised_weights(log_weights)
        return _cloud(cloud.attitudes, cloud.states, log_weights, weights), share

    def _resampled(self, cloud: Cloud, random: np.random.Generator) -> Cloud:
        survivors = systematic_survivors(cloud.weights, random.random())
        points = _as_points(cloud)
        count, size = points.shape[-2:]
        first_rows = np.arange(0, survivors.size, count).reshape(*self.runs, 1)
        points = points.reshape(-1, size).take(first_rows + survivors, axis=0)
        if not self.options.plain_sir:
            width = (4 / (count * (size + 2))) ** (1 / (size + 4))  # Silverman's rule
            normal = random.standard_normal((count, size))
            points *= np.sqrt(1 - width**2)
            points += transform(width * cholesky(cloud.covariance)[..., None, :, :], normal)
            mean = multiply(np.full((1, count), 1 / count), points)
            points += cloud.mean_point[..., None, :] - mean
        return _even_cloud(*_from_points(cloud, points))

    def _shifted(self, cloud: Cloud, observation: Observation, interval: Interval) -> Cloud:
        """The cloud moved to the mean and covariance of the Kalman update.

        Whitaker and Hamill, "Ensemble Data Assimilation without Perturbed Observations".
        """
        belief = self.in_body_terms(cloud, interval.end_ns)
        residual, jacobian, noise = self.linearise(observation, belief, interval)
        root = cholesky(propagate(jacobian, cloud.covariance, noise))
        whitening = invert(root)
        half_gain = cloud.covariance @ transposed(whitening @ jacobian)
        shrinking = half_gain @ invert(root + cholesky(noise)) @ jacobian
        points = _as_points(cloud)
        points = points - (points - cloud.mean_point[..., None, :]) @ transposed(shrinking)
        points += transform(half_gain @ whitening, residual)[..., None, :]
        return _cloud(*_from_points(cloud, points), cloud.log_weights, cloud.weights)

    def _residual(
        self, belief: Belief, observation: Observation, interval: Interval, nis_limit: float
    ) -> Residual:
        value, sensitivity, _ = self.linearise(observation, belief, interval)
        *_, covariance, nis = kalman_update(
            belief.covariance, sensitivity, observation.noise, value, 0.0
        )
        return Residual(value, covariance, observation.noise, nis, nis < nis_limit)

    def update(
        self,
        state: Cloud,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[Cloud, dict[str, Residual]]:
        belief = self.in_body_terms(state, interval.end_ns)
        residuals = {o.source: self._residual(belief, o, interval, nis_limit) for o in observations}
        usable = [o for o in observations if anywhere(residuals[o.source].used)]
        weighed = []
        for observation in usable:
            if observation.source in self.gyros and not self.options.plain_sir:
                shifted = self._shifted(state, observation, interval)
                state = choose(residuals[observation.source].used, shifted, state)
            else:
                weighed.append(observation)
        remaining: PerRun = np.float64(1)
        for stage in range(_MOST_STAGES if weighed else 0):
            terms = (
                choose(residuals[o.source].used, self._log_likelihood(state, o, interval), _UNUSED)
                for o in weighed
            )
            log_likelihood = functools.reduce(np.add, terms)
            if stage:
                log_likelihood = as_column(remaining) * log_likelihood
            state, applied = self._weighed(state, log_likelihood, whole=stage == _MOST_STAGES - 1)
            remaining = remaining * (1 - applied)
            due = (effective_share(state.weights) < _RESAMPLE_UNDER) | (remaining > 0)
            if anywhere(due):
                resampled = self._resampled(state, self._random(interval, _FIRST_STAGE + stage))
                state = choose(due, resampled, state)
            if not anywhere(remaining > 0):
                break
        return state, residuals

    def estimate(self, state: Cloud, interval: Interval) -> Estimate:
        return self.motion.estimate(*self.in_body_terms(state, interval.end_ns), interval)

    def attitude(self, state: Cloud, interval: Interval) -> tuple[Array, Array]:
        return state.mean_attitude, state.covariance

    def relocate(
        self, state: Cloud, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> Cloud:
        scatter = add_to_attitude(0 * self.motion.identity, covariance)
        attitudes = self._for_each_particle(attitude)
        moved = self._scattered(attitudes, state.states, scatter, interval, _RELOCATION)
        return _cloud(*moved, state.log_weights, state.weights)

    def inflate_covariance(self, state: Cloud, interval: Interval) -> Cloud:
        moved = self._scattered(*state[:2], self.motion.first_covariance, interval, _INFLATION)
        return _cloud(*moved, state.log_weights, state.weights)
