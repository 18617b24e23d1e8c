"""Carries a gyro-driven filter's attitude while every gyro has failed.

The fallback is an MEKF on the rigid-body model, or on Singer's where no inertia is known. It takes
over the attitude and the rate, and hands the attitude back. The filter keeps its bias meanwhile.
If it rehearses, it runs all along, so that it knows the disturbances when its turn comes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Estimate, Residual, merged
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.mekf import Mekf
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
)
from attitude_estimation.kernels.covariance import add_to_rate, attitude_variance, project
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.observations import Observation, RateObservation
from attitude_estimation.settings import FallbackOptions

_ASTRAY_SIGMAS = 4
_FASTEST_REHEARSAL = 0.003  # rad/s; in a manoeuvre, an error of inertia would pass for a torque


class FallbackState(NamedTuple):
    belief: Belief
    rate_walk: PerRun  # the variance that a second adds, as the gyro saw it before it failed


class StatePair(NamedTuple):
    own: Any
    belief: Belief


class _IdealMekf(Mekf):
    estimates_errors = False


class GyrolessFallback:
    def __init__(self, own: Filter[Any], options: FallbackOptions) -> None:
        knowledge, self._rehearses = own.knowledge, options.rehearse
        self._has_dynamics = knowledge.spacecraft is not None and options.motion != "singer"
        if knowledge.spacecraft and self._has_dynamics:
            options = _sized(options, knowledge.spacecraft.inertia, knowledge.orbit is not None)
        sensors = tuple(name for name in own.sensors if name not in own.gyros)
        self._own = own
        self.filter = (Mekf if own.estimates_errors else _IdealMekf)(
            replace(options, sensors=sensors), knowledge, own.runs
        )

    def predict(self, last: Snapshot, now: Snapshot) -> "PairedFilter | None":
        """Fill in `now`, and return the filter for this stamp unless that is the usual one."""
        own, interval = self._own, now.interval
        # The stamp of a gyro's return is still the fallback's: the rate before it is not known.
        active = np.broadcast_to(have_all_failed(last) | have_all_failed(now), own.runs)[()]
        state = last.state
        if anywhere(leaving := last.without_gyro & ~active):
            attitude, _, covariance = last.fallback.belief
            handed = own.relocate(state, last.interval, attitude, covariance[..., :3, :3], False)
            state = choose(leaving, handed, state)
        now.state = own.predict(state, interval)
        if not (self._rehearses or anywhere(active)):
            return None
        gyroless = last.fallback
        if gyroless:
            gyroless = gyroless._replace(belief=self._predicted(gyroless, interval))
        afresh = entering = active & ~last.without_gyro
        if self._rehearses:
            afresh = ~last.without_gyro & (self._astray(gyroless, now) if gyroless else np.True_)
        if anywhere(afresh):
            first = self._taking_over(now)
            gyroless = choose(afresh, first, gyroless) if gyroless else first
        if anywhere(entering):
            now.state = choose(entering & _misled(now), own.start(interval), now.state)
        now.fallback, now.without_gyro = gyroless, active
        return PairedFilter(own, self.filter, active)

    def _astray(self, gyroless: FallbackState, now: Snapshot) -> Mask:
        """Where a rehearsal is no use, and starts again from the filter's estimate."""
        known: Any = self._own.estimate(now.state, now.interval)
        attitude, _, covariance = gyroless.belief
        variance = attitude_variance(covariance)
        apart = length(minus(attitude, known.attitude)) ** 2
        agrees = apart < _ASTRAY_SIGMAS**2 * (variance + attitude_variance(known.covariance))
        return ~(agrees & (variance < COARSE_VARIANCE) & (length(known.rate) < _FASTEST_REHEARSAL))

    def _predicted(self, gyroless: FallbackState, interval: Interval) -> Belief:
        belief, rate_walk = gyroless
        if not self._has_dynamics:
            added = as_block(rate_walk * interval.seconds) * EYE
            belief = belief._replace(covariance=add_to_rate(belief.covariance, added))
        return self.filter.predict(belief, interval)

    def _taking_over(self, now: Snapshot) -> FallbackState:
        known: Any = self._own.estimate(now.state, now.interval)
        _, states, covariance = (np.array(part) for part in self.filter.start(now.interval))
        states[..., :3], covariance[..., :6, :6] = known.rate, known.covariance[..., :6, :6]
        if self.filter.motion.imperfect:
            self._share_errors(now, states, covariance)
        walk = np.zeros(self._own.runs)
        for track in now.tracks.values():
            if track.silence:
                variance, span = track.silence.variation
                walk = np.maximum(walk, 3 * variance / span)
        return FallbackState(Belief(known.attitude, states, covariance), walk)

    def _share_errors(self, now: Snapshot, states: Array, covariance: Array) -> None:
        """Fill in what the filter has learnt of the other sensors' errors."""
        own: Any = self._own
        _, learnt, joint = own.in_body_terms(now.state, now.interval.end_ns)
        names = [name for name in self.filter.motion.slices if "." in name]
        source, target = (
            np.r_[tuple(motion.slices[name] for name in names)].astype(int)
            for motion in (own.motion, self.filter.motion)
        )
        states[..., target] = learnt[..., source]
        rows = np.broadcast_to(np.eye(own.motion.size), joint.shape)[
            ..., np.r_[:6, source + 3], :
        ].copy()
        rows[..., 3:6, :] = own.motion.rate_jacobian(learnt, now.interval)
        places = np.r_[:6, target + 3]
        shared = add_to_rate(project(rows, joint), own.motion.rate_noise(now.interval))
        covariance[..., places[:, None], places] = shared


def _sized(options: FallbackOptions, inertia: Array, in_orbit: bool) -> FallbackOptions:
    """Disturbances to suit the body's size, in the keys that were left at their defaults."""
    moment, usual = as_column(attitude_variance(inertia) / 3) * np.ones(3), FallbackOptions()
    # Without an orbit, the torque must also stand for the gravity gradient and the dipole.
    acceleration, lasting = (3e-6, 1e6) if in_orbit else (3e-5, 3e3)  # rad/s², s
    sized = {
        "torque_sigma": moment * acceleration,
        "torque_walk": moment * acceleration / lasting**0.5,
        "dipole_sigma": 0.2 * moment**0.6,  # it goes with the mass: 0.02 A·m² for a 3U CubeSat
    }
    changes: dict[str, Any] = {
        key: np.where(getattr(options, key) == getattr(usual, key), value, getattr(options, key))
        for key, value in sized.items()
    }
    if options.estimate == usual.estimate:
        changes["estimate"] = ("torque", "dipole") if in_orbit else ("torque",)
    return replace(options, **changes)


def have_all_failed(snapshot: Snapshot) -> Mask:
    failed: Mask = np.True_
    for track in snapshot.tracks.values():
        failed = failed & (track.silence.failed if track.silence else np.False_)
    return failed


def _misled(now: Snapshot) -> Mask:
    """Where a stuck gyro has made the filter recover, and so spoilt its bias."""
    misled = np.False_
    for name in now.tracks:
        if freeze := now.traces[name].freeze:
            misled = misled | (freeze.recoveries > 0)
    return misled


class PairedFilter(Filter[StatePair]):
    """The filter in some runs and its fallback in the others, as one filter."""

    def __init__(self, own: Filter[Any], fallback: Mekf, active: Mask) -> None:
        self._own, self._fallback, self._active = own, fallback, active
        self.gyros, self.runs = own.gyros, own.runs

    def _with(self, state: StatePair, own: Any, belief: Belief) -> StatePair:
        return StatePair(choose(self._active, state.own, own), belief)

    def start(self, interval: Interval) -> StatePair:
        return StatePair(self._own.start(interval), self._fallback.start(interval))

    def predict(self, state: StatePair, interval: Interval) -> StatePair:
        raise NotImplementedError("`GyrolessFallback.predict` does that, since it also hands over")

    def update(
        self,
        state: StatePair,
        observations: Sequence[Observation],
        interval: Interval,
        nis_limit: float,
    ) -> tuple[StatePair, dict[str, Residual]]:
        attitude_samples = [seen for seen in observations if not isinstance(seen, RateObservation)]
        belief, gyroless = self._fallback.update(
            state.belief, attitude_samples, interval, nis_limit
        )
        if len(attitude_samples) == len(observations) and not anywhere(~self._active):
            return StatePair(state.own, belief), gyroless
        own, residuals = self._own.update(state.own, observations, interval, nis_limit)
        for name, residual in gyroless.items():
            residuals[name] = merged(self._active, residual, residuals[name])
        return self._with(state, own, belief), residuals

    def estimate(self, state: StatePair, interval: Interval) -> Estimate:
        estimate: Any = self._own.estimate(state.own, interval)
        gyroless: Any = self._fallback.estimate(state.belief, interval)
        covariance = estimate.covariance.copy()
        covariance[..., :6, :] = covariance[..., :, :6] = 0.0
        covariance[..., :6, :6] = gyroless.covariance
        estimate.attitude = choose(self._active, gyroless.attitude, estimate.attitude)
        estimate.rate = choose(self._active, gyroless.rate, estimate.rate)
        estimate.covariance = choose(self._active, covariance, estimate.covariance)
        for name, error in gyroless.errors.items():
            estimate.errors[name] = choose(self._active, error, estimate.errors[name])
        estimate.warnings = {text: at & ~self._active for text, at in estimate.warnings.items()}
        return estimate

    def attitude(self, state: StatePair, interval: Interval) -> tuple[Array, Array]:
        attitude, covariance = self._own.attitude(state.own, interval)
        return (
            choose(self._active, state.belief.attitude, attitude),
            choose(self._active, state.belief.covariance[..., :3, :3], covariance[..., :3, :3]),
        )

    def relocate(
        self, state: StatePair, interval: Interval, attitude: Array, covariance: Array, follow: Mask
    ) -> StatePair:
        own = self._own.relocate(state.own, interval, attitude, covariance, follow)
        belief = self._fallback.relocate(state.belief, interval, attitude, covariance, follow)
        return self._with(state, own, belief)

    def inflate_covariance(self, state: StatePair, interval: Interval) -> StatePair:
        own = self._own.inflate_covariance(state.own, interval)
        return self._with(state, own, self._fallback.inflate_covariance(state.belief, interval))
