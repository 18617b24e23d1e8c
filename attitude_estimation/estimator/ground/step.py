"""The filter over one closed window: its prediction, and what the sensors' updates share."""

from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief
from attitude_estimation.core.interval import Force, Increment, Interval
from attitude_estimation.core.motion.strapdown import Strapdown
from attitude_estimation.core.update import Rows, updated
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.ground.alignment import LEADS_OVER, Alignment, variance_about
from attitude_estimation.estimator.ground.disturbance import Disturbance
from attitude_estimation.estimator.ground.rest import RestDetector
from attitude_estimation.estimator.ground.travel import Travel
from attitude_estimation.estimator.ground.window import Window
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    PerRun,
    as_block,
    as_column,
    choose,
    diagonal_matrix,
)
from attitude_estimation.kernels.covariance import (
    LEAST_VARIANCE,
    add_to_attitude,
    attitude_variance,
    invert,
    project,
)
from attitude_estimation.kernels.rotations import (
    IDENTITY,
    as_matrix,
    compose,
    inverse,
    minus,
    to_body,
)
from attitude_estimation.kernels.vectors import dot, length, multiply, skew, transform, unit
from attitude_estimation.kernels.wahba import UNKNOWN_VARIANCE
from attitude_estimation.sensors.base import blanked
from attitude_estimation.sensors.ground import Sums

_SCATTER_MEMORY_S = 1.0
_HELD_WITHIN = 0.04  # rad, or a share of a vector


class GroundMemory(NamedTuple):
    alignments: dict[str, Alignment]
    scatters: dict[str, PerRun]  # the residuals' mean square on one axis
    travels: dict[str, Travel]
    disturbances: dict[str, Disturbance]
    disturbed: dict[str, Mask]
    held_means: dict[str, Array]
    held_attitude: Array = IDENTITY
    rest: RestDetector = RestDetector()

    @classmethod
    def first(cls, motion: Strapdown) -> "GroundMemory":
        names = (*motion.gravities, *motion.compasses)
        return cls(
            dict.fromkeys(names, Alignment()),
            dict.fromkeys(names, 0.0),
            dict.fromkeys(motion.gravities, Travel()),
            dict.fromkeys(motion.compasses, Disturbance()),
            dict.fromkeys(motion.compasses, np.False_),
            dict.fromkeys(names, ZERO),
        )


class Step:
    """`spans` are the seconds for which each sensor's mean stands."""

    def __init__(
        self,
        motion: Strapdown,
        belief: Belief,
        memory: GroundMemory,
        window: Window,
        interval: Interval,
        spans: dict[str, float],
    ) -> None:
        self.belief, self.interval, self.moved = belief, interval, np.False_
        self.memory = GroundMemory._make(
            dict(part) if isinstance(part, dict) else part for part in memory
        )
        self.motion, self.window, self.spans = motion, window, spans
        self.vertical = next(iter(motion.gravities.values())).up
        self.runs = belief.attitude.shape[:-1]

    @property
    def up(self) -> Array:
        return to_body(self.belief.attitude, self.vertical)

    def state(self, name: str, kind: str) -> Array:
        return self.belief.states[..., self.motion.own_slice(name, kind)]

    def is_heard(self, name: str) -> Mask:
        return np.broadcast_to(self.window.sums.get(name, Sums()).count > 0, self.runs)[()]

    def is_tracking(self, name: str) -> Mask:
        return self.is_heard(name) & self.memory.alignments[name].done

    def heading_variance(self) -> PerRun:
        return variance_about(self.up, self.belief.covariance)

    def tilt_variance(self) -> PerRun:
        return attitude_variance(self.belief.covariance) - self.heading_variance()

    def tilt_walk(self, travel: Travel) -> PerRun:
        """Unless a compass vouches for the tilt: one that the gyro made up turns the field too."""
        walk = travel.walks()[1]
        for name, disturbance in self.memory.disturbances.items():
            asked = self.is_tracking(name) & ~self.memory.rest.quiet  # at rest, gravity is enough
            walk = walk * (1 - asked * disturbance.vouches)
        return walk

    def _hold_still(self, attitude: Array) -> None:
        """A Jacobian would take noise for motion, and learn errors from it.

        So it gets an attitude and means that stand still within a band.
        """
        held, means = self.memory.held_attitude, self.memory.held_means
        moved = ~(length(minus(attitude, held)) < _HELD_WITHIN)
        self.memory = self.memory._replace(held_attitude=np.where(as_column(moved), attitude, held))
        for name, (count, _, body, *_) in self.window.sums.items():
            moved = (count > 0) & ~(length(body - means[name]) < _HELD_WITHIN * length(body))
            means[name] = np.where(as_column(moved), body, means[name])

    def _held_means(self, name: str, attitude: Array) -> Sums:
        means = self.window.sums.get(name, Sums())
        lag = as_matrix(compose(inverse(attitude), self.memory.held_attitude))
        return means._replace(body=self.memory.held_means[name], axes=multiply(lag, means.axes))

    def predict(self) -> None:
        self._hold_still(later := compose(self.belief.attitude, self.window.rotation))
        motion, window, forces = self.motion, self.window, {}
        for name, alignment in self.memory.alignments.items():
            self.memory.alignments[name] = alignment = alignment.rotated(window.rotation)
            if name in motion.gravities:
                span_s = self.spans.get(name, 0.0) * self.is_tracking(name)
                size = np.where(alignment.done, alignment.size, 1.0)
                forces[name] = Force(self._held_means(name, later), span_s, size)
        nothing = np.zeros((*self.runs, motion.size))
        increment = Increment(
            window.rotation, window.axes, window.angle_covariance, forces, nothing
        )
        self.interval = self.interval._replace(increment=increment)
        self.belief = Belief(*motion.propagate(*self.belief, self.interval))

    def add_noise(
        self, variances: dict[tuple[int, int], PerRun], of_angle: Array = 0 * EYE
    ) -> None:
        """To the blocks between those states. The smoother must know of it too."""
        increment: Any = self.interval.increment
        added = np.zeros(increment.variances.shape)
        for (first, past), variance in variances.items():
            added[..., 3 + first : 3 + past] = as_column(variance)
        covariance = add_to_attitude(self.belief.covariance + diagonal_matrix(added), of_angle)
        self.belief = self.belief._replace(covariance=covariance)
        increment = increment._replace(
            angle_covariance=increment.angle_covariance + of_angle,
            variances=increment.variances + added,
        )
        self.interval = self.interval._replace(increment=increment)

    def update(self, runs: Mask, rows: Rows) -> None:
        rows = rows._replace(residual=blanked(rows.residual + np.zeros((*self.runs, 3)), ~runs))
        self.belief, _ = updated(self.motion, self.belief, rows, None, self.interval, np.inf)

    def mean_rows(self, name: str, predicted: Array, size: PerRun) -> Rows:
        """A window's mean against a vector in body axes, in shares of `size`."""
        sensor: Any = self.motion.sensors[name]
        means, share = self._held_means(name, self.belief.attitude), as_block(1 / size)
        errors = self.motion.errors_of(name, self.belief.states)
        by_errors = sensor.mean_jacobians(means, errors, self.interval.inputs_at(sensor))
        jacobian = add_to_attitude(self.motion.by_state(name, by_errors), skew(predicted))
        residual = blanked((means.carried - predicted) / as_column(size), ~self.is_heard(name))
        variance = means.variance / np.maximum(means.count, 1) / size**2 + LEAST_VARIANCE
        # The samples had only part of the gyro's error at the window's end, as when it is clipped.
        variance = variance + attitude_variance(self.window.angle_covariance) / 3
        return Rows(residual, jacobian * share, as_block(variance) * EYE)

    def predicted_covariance(self, rows: Rows) -> Array:
        """That the state's errors give the residual."""
        return project(rows.jacobian, self.belief.covariance)

    def reported(self, name: str, rows: Rows, predicted: Array) -> Residual:
        """As a rotation. The noise is the settings', or the recent scatter where that is more."""
        direction = unit(self.memory.alignments[name].mean)
        into_rotation = -skew(direction)
        value, scatter = transform(into_rotation, rows.residual), self.memory.scatters[name]
        noise = as_block(np.maximum(rows.noise[..., 0, 0], scatter)) * EYE
        covariance = project(into_rotation, predicted) + noise
        gain = self.spans[name] / (self.spans[name] + _SCATTER_MEMORY_S)
        used = length(value) < np.inf
        self.memory.scatters[name] = np.where(
            used, scatter + (dot(value, value) / 2 - scatter) * gain, scatter
        )[()]
        nis = dot(value, transform(invert(covariance), value))
        return Residual(value, covariance, noise, nis, used)

    def follow_mean(self, name: str, variance: PerRun, again: Mask, waits: Mask) -> Mask:
        """`variance` is about the axes that it sees. Returns where it is still aligning."""
        before, heard = self.memory.alignments[name], self.is_heard(name)
        again = again | before.done & ~(variance < COARSE_VARIANCE)
        blur = attitude_variance(self.window.angle_covariance)
        after = before.blurred(blur, self.spans[name]).following(
            self.window.sums[name].carried, self.spans[name], again, ~(variance < LEADS_OVER), waits
        )
        self.memory.alignments[name] = after = choose(heard, after, before)
        return heard & ~after.done

    def realign(self, runs: Mask, names: Any) -> None:
        for name in names:
            self.memory.alignments[name] = choose(runs, Alignment(), self.memory.alignments[name])

    def start_afresh(self, runs: Mask) -> None:
        """All that it has learnt is suspect. Only the attitude stays, as a first guess."""
        attitude = self.belief.attitude
        attitude = np.where(as_column(length(attitude) < np.inf), attitude, IDENTITY)
        fresh = first_belief(self.motion, attitude, UNKNOWN_VARIANCE * EYE, self.runs)
        self.belief, self.moved = choose(runs, fresh, self.belief), self.moved | runs
        self.realign(runs, self.memory.alignments)
        rest = self.memory.rest
        rest = rest._replace(bias_variance=np.where(runs, np.inf, rest.bias_variance))
        self.memory = self.memory._replace(rest=rest)
