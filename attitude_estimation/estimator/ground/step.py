"""The filter over one closed window: its prediction, and what the sensors' updates share."""

from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief, first_belief
from attitude_estimation.core.interval import Force, Increment, Interval
from attitude_estimation.core.motion.strapdown import Strapdown
from attitude_estimation.core.update import Rows, hold_considered
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition import COARSE_VARIANCE
from attitude_estimation.estimator.ground.alignment import LEADS_OVER, Alignment
from attitude_estimation.estimator.ground.disturbance import Disturbance
from attitude_estimation.estimator.ground.rest import Rest
from attitude_estimation.estimator.ground.travel import Travel
from attitude_estimation.estimator.ground.window import Window
from attitude_estimation.kernels.arrays import (
    EYE,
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
    apply_correction,
    attitude_variance,
    invert,
    kalman_update,
    project,
)
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import dot, length, multiply, skew, transform, unit
from attitude_estimation.kernels.wahba import UNKNOWN_VARIANCE
from attitude_estimation.sensors.base import blanked
from attitude_estimation.sensors.ground import Sums

_SCATTER_MEMORY_S = 1.0


class Memory(NamedTuple):
    alignments: dict[str, Alignment]
    scatters: dict[str, PerRun]  # the residuals' mean square on one axis
    travels: dict[str, Travel]
    disturbances: dict[str, Disturbance]
    disturbed: dict[str, Mask]
    rest: Rest = Rest()

    @classmethod
    def first(cls, motion: Strapdown) -> "Memory":
        names = (*motion.gravities, *motion.compasses)
        return cls(
            dict.fromkeys(names, Alignment()),
            dict.fromkeys(names, 0.0),
            dict.fromkeys(motion.gravities, Travel()),
            dict.fromkeys(motion.compasses, Disturbance()),
            dict.fromkeys(motion.compasses, np.False_),
        )


class Step:
    """`spans` are the seconds for which each sensor's mean stands."""

    def __init__(
        self,
        motion: Strapdown,
        belief: Belief,
        memory: Memory,
        window: Window,
        interval: Interval,
        spans: dict[str, float],
    ) -> None:
        self.belief, self.interval, self.moved = belief, interval, np.False_
        self.memory = Memory(*(dict(part) for part in memory[:-1]), memory.rest)  # type: ignore[arg-type, call-arg]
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
        return dot(self.up, transform(self.belief.covariance[..., :3, :3], self.up))

    def tilt_variance(self) -> PerRun:
        return attitude_variance(self.belief.covariance) - self.heading_variance()

    def predict(self) -> None:
        motion, window, forces = self.motion, self.window, {}
        for name, alignment in self.memory.alignments.items():
            self.memory.alignments[name] = alignment = alignment.rotated(window.rotation)
            if name in motion.gravities:
                span_s = self.spans.get(name, 0.0) * self.is_tracking(name)
                size = np.where(alignment.done, alignment.size, 1.0)
                forces[name] = Force(window.sums.get(name, Sums()), span_s, size)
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
        attitude, states, covariance = self.belief
        residual = blanked(rows.residual + np.zeros((*self.runs, 3)), ~runs)
        correction, updated, _, _ = kalman_update(
            covariance, rows.jacobian, rows.noise, residual, np.inf
        )
        held = hold_considered(self.motion.considered, covariance, correction, updated)
        self.belief = Belief(*apply_correction(attitude, states, *held))

    def mean_rows(self, name: str, predicted: Array, size: PerRun) -> Rows:
        """A window's mean against a vector in body axes, in shares of `size`."""
        sensor: Any = self.motion.sensors[name]
        means, share = self.window.sums[name], as_block(1 / size)
        errors = self.motion.errors_of(name, self.belief.states)
        by_errors = sensor.mean_jacobians(means, errors, self.interval.inputs_at(sensor))
        jacobian = add_to_attitude(self.motion.by_state(name, by_errors), skew(predicted))
        residual = blanked((means.carried - predicted) / as_column(size), ~self.is_heard(name))
        variance = means.variance / np.maximum(means.count, 1) / size**2 + LEAST_VARIANCE
        # The samples had only part of the gyro's error at the window's end, as when it is clipped.
        variance = variance + attitude_variance(self.window.angle_covariance) / 3
        return Rows(residual, jacobian * share, as_block(variance) * EYE)

    def reported(self, name: str, rows: Rows) -> Residual:
        """As a rotation. The noise is the settings', or the recent scatter where that is more."""
        direction = unit(self.memory.alignments[name].mean)
        into_rotation = -skew(direction)
        value, scatter = transform(into_rotation, rows.residual), self.memory.scatters[name]
        noise = as_block(np.maximum(rows.noise[..., 0, 0], scatter)) * EYE
        covariance = project(multiply(into_rotation, rows.jacobian), self.belief.covariance) + noise
        gain, used = (
            self.spans[name] / (self.spans[name] + _SCATTER_MEMORY_S),
            length(value) < np.inf,
        )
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
        attitude = np.where(as_column(length(attitude) < np.inf), attitude, [0.0, 0.0, 0.0, 1.0])
        fresh = first_belief(self.motion, attitude, UNKNOWN_VARIANCE * EYE, self.runs)
        self.belief, self.moved = choose(runs, fresh, self.belief), self.moved | runs
        self.realign(runs, self.memory.alignments)
        rest = self.memory.rest
        rest = rest._replace(bias_variance=np.where(runs, np.inf, rest.bias_variance))
        self.memory = self.memory._replace(rest=rest)
