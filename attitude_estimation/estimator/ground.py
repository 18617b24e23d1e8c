"""Makes a tilt of an accelerometer's samples, and a heading of a magnetometer's.

Laidig and Seel, "VQF: Highly accurate IMU orientation estimation with bias estimation and magnetic
disturbance rejection", show the worth of smoothing in a frame that the gyro holds still, and of
judging the field by its strength and dip.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.estimator.acquisition import COARSE_VARIANCE
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.trace import Trace
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    everywhere,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import IDENTITY, across, compose, inverse, to_body
from attitude_estimation.kernels.vectors import dot, length, outer, transform, unit
from attitude_estimation.sensors.base import blanked
from attitude_estimation.sensors.ground import Compass, Gravity
from attitude_estimation.sensors.observations import Direction

DISTURBED = "'{}' is in a disturbed field"

_UP, _LEVEL = EYE[2], across(EYE[2])
_FIRST_VARIANCE = COARSE_VARIANCE / 10  # of one sample, when there is nothing else to go by
_FIRST_ACCELERATION_VARIANCE = 0.1
_YOUTH = 12  # the smoothing lasts no more than its age over this
_PUSH_LEFT = 0.007  # the share of the acceleration_variance that counts as noise
_HARDEST_PUSH = 20  # times gravity; more is an outlier
_FIELD_SMOOTHING_S, _FIELD_LEARNING_S = 0.1, 20.0
_DISTURBANCE_LINGERS_S = 2.0  # a magnet that turns with the body passes for the field at times
_TURN_RATE = 0.3  # rad/s; a field is proven by staying the same, above all while the body turns
_FAST_RATE = 10.0  # rad/s
_HEADING_SHARE = 0.6  # a field that is off only in heading may be the estimate's own fault
_PROOF_AT_REST = 0.3
_LEAST_PROOF_S, _FULL_PROOF_S = 3.0, 20.0
_NO_TILT = 1e4  # times the heading's variance, about the level axes
_HEADED_NORTH = np.array([1.0, 1.0, 0.0])


class Smoothed(NamedTuple):
    """The specific force in body axes, after each of two stages."""

    first: Array
    second: Array
    seconds: PerRun  # of samples in it
    acceleration_variance: (
        PerRun  # the mean square of the stages' difference, as a share of gravity
    )

    def turned(self, turn: Array, steady: Mask) -> "Smoothed":
        seconds = choose(steady, self.seconds, 0 * self.seconds)
        return Smoothed(
            to_body(turn, self.first),
            to_body(turn, self.second),
            seconds,
            self.acceleration_variance,
        )


class LearntField(NamedTuple):
    """A field that has stayed the same."""

    value: Array  # its level part, its upward part, and how far it is from the estimate's north
    seconds: PerRun
    proof: PerRun

    def offset(self, value: Array) -> PerRun:
        return length(value - self.value) / length(self.value)

    def joined_by(self, value: Array, seconds: float, proof: PerRun) -> "LearntField":
        total = np.minimum(self.seconds, _FIELD_LEARNING_S) + seconds
        mean = self.value + (value - self.value) * as_column(seconds / total)
        return LearntField(mean, total, self.proof + proof)


class Fields(NamedTuple):
    lately: Array
    learnt: LearntField
    rival: LearntField
    disturbance: PerRun  # as a share of the learnt field


class Ground:
    def __init__(self, method: Filter[Any]) -> None:
        self._gravities = {n: s for n, s in method.sensors.items() if isinstance(s, Gravity)}
        self._compasses = {n: s for n, s in method.sensors.items() if isinstance(s, Compass)}
        self._gyro_driven, self._relocates = np.bool_(method.gyro_driven), method.recovers
        zero, unknown = np.zeros(method.runs)[()], np.full((*method.runs, 3), np.nan)
        none = LearntField(np.ones(unknown.shape), zero, zero)
        self._before_any_sample: dict[str, Any] = {
            **dict.fromkeys(
                self._gravities,
                Smoothed(unknown, unknown, zero, zero + _FIRST_ACCELERATION_VARIANCE),
            ),
            **dict.fromkeys(self._compasses, Fields(none.value, none, none, zero)),
        }

    def conditioned(
        self, method: Filter[Any], last: Snapshot, now: Snapshot, attitude_samples: list[Any]
    ) -> list[Any]:
        """`now.state` is the prediction. This fills in `now.ground`."""
        attitude, covariance = method.attitude(now.state, now.interval)
        up, variance = to_body(attitude, _UP), attitude_variance(covariance)
        about_up = dot(up, transform(covariance[..., :3, :3], up))
        # Where the gyro holds a frame still, and the tilt or all of the attitude is known in it.
        carried = self._gyro_driven & ~now.without_gyro
        steady = carried & (variance - about_up < COARSE_VARIANCE)
        headed = carried & (variance < COARSE_VARIANCE)
        turn, rate = IDENTITY, np.zeros(())
        if last.estimate:
            turn, rate = (
                compose(inverse(last.estimate.attitude), attitude),
                length(last.estimate.rate),
            )
        now.ground = memory = (last.ground or self._before_any_sample).copy()
        seen = {observation.source: observation for observation in attitude_samples}
        for name, gravity in self._gravities.items():
            memory[name] = memory[name].turned(turn, steady)
            if name in seen:
                memory[name], seen[name] = _tilt(
                    gravity, memory[name], seen[name], now.traces[name], steady
                )
            if not everywhere(steady):
                force = memory[name].second
                up = choose(~steady & (length(force) > 0), unit(force), up)
        for name, compass in self._compasses.items():
            if name in seen:
                trace = now.traces[name]
                heading, value = _heading(compass, seen[name], trace, attitude, up, headed)
                memory[name], changed = _learning(compass, memory[name], value, trace.period, rate)
                noise = _heading_noise(compass, memory[name], trace.period, up, headed)
                seen[name] = Direction(name, heading.body, heading.reference, noise)
                if self._relocates and anywhere(changed):  # the heading was against another field
                    widened = covariance[..., :3, :3] + outer(up, up) * COARSE_VARIANCE / 2
                    unsure = method.relocate(now.state, now.interval, attitude, widened, False)
                    now.state = choose(changed, unsure, now.state)
        return list(seen.values())

    def warnings(self, now: Snapshot) -> dict[str, Mask]:
        found = {}
        for name, compass in self._compasses.items():
            if anywhere(disturbed := now.ground[name].disturbance > compass.tolerance):
                found[DISTURBED.format(name)] = disturbed
        return found


def _tilt(
    sensor: Gravity, before: Smoothed, seen: Direction, trace: Trace, steady: Mask
) -> tuple[Smoothed, Direction]:
    (first, second, seconds, acceleration_variance), period = before, trace.period
    force = sensor.calibrated(trace.recent[-1][1])
    fresh = ~((seconds > 0) & (length(second) > 0))
    valid = (length(seen.body) > 0) & (fresh | (length(force) < _HARDEST_PUSH * length(second)))
    force = blanked(force, ~valid)
    first, second = choose(fresh, force, first), choose(fresh, force, second)
    # At first the memory is short, or its lag would upset the search for the gyro's bias.
    gain = period / (period + np.minimum(sensor.smoothing, seconds / _YOUTH))
    first = first + as_column(gain) * (force - first)
    push = (length(first - second) / length(second)) ** 2
    second = second + as_column(gain) * (first - second)
    calming = period / (period + sensor.smoothing)
    acceleration_variance = acceleration_variance + (push - acceleration_variance) * choose(
        push > acceleration_variance, gain, calming
    )
    after = choose(valid, Smoothed(first, second, seconds + period, acceleration_variance), before)
    variance = (
        sensor.tilt_density**2 + _PUSH_LEFT * acceleration_variance * sensor.smoothing
    ) / period
    variance = choose(steady, variance, _FIRST_VARIANCE) + attitude_variance(seen.noise) * gain / 3
    return after, Direction(seen.source, unit(second), seen.reference, as_block(variance) * EYE)


def _heading(
    sensor: Compass, seen: Direction, trace: Trace, attitude: Array, up: Array, headed: Mask
) -> tuple[Direction, Array]:
    """The field's level part against north, and the field as a `LearntField.value`."""
    field = blanked(sensor.calibrated(trace.recent[-1][1]), ~(length(seen.body) > 0))
    level, north = transform(across(up), field), unit(transform(_LEVEL, seen.reference))
    body, value = unit(level), np.empty(level.shape)
    astray: PerRun = choose(headed, length(body - to_body(attitude, north)), 0.0)
    value[..., 0], value[..., 1] = dot(body, level), dot(up, field)
    value[..., 2] = _HEADING_SHARE * astray * value[..., 0]
    return Direction(seen.source, body, north, seen.noise), value


def _heading_noise(
    sensor: Compass, fields: Fields, period: float, up: Array, headed: Mask
) -> Array:
    variance = choose(headed, sensor.heading_density**2 / period, _FIRST_VARIANCE)
    variance = variance * (1 + np.minimum(2 * fields.disturbance / sensor.tolerance, 10) ** 6)
    return as_block(variance) * (EYE + as_block(_NO_TILT * headed) * across(up))


def _learning(
    sensor: Compass, before: Fields, value: Array, period: float, rate: PerRun
) -> tuple[Fields, Mask]:
    """The fields after one more sample, and where a new one has taken the learnt one's place."""
    lately, learnt, rival, disturbance = before
    valid, first = length(value) > 0, learnt.seconds == 0
    lately = choose(
        first, value, lately + (value - lately) * period / (period + _FIELD_SMOOTHING_S)
    )
    # In a fast turn, a little delay between the sensors looks like another field.
    offset = choose(first, 0.0, learnt.offset(lately) / (1 + np.fmax(rate, 0.0) / _FAST_RATE))
    lingering = disturbance * math.exp(-period / _DISTURBANCE_LINGERS_S)
    disturbance = np.maximum(offset, lingering)
    fits = disturbance < sensor.tolerance
    proof = period * choose(rate > _TURN_RATE, 1.0, _PROOF_AT_REST)
    learnt = choose(fits, learnt.joined_by(lately * _HEADED_NORTH, period, proof), learnt)
    if everywhere(fits & valid):
        return Fields(lately, learnt, LearntField(lately, 0.0, 0.0), disturbance), False
    goes_on = ~fits & (rival.offset(lately) < sensor.tolerance)
    rival = choose(goes_on, rival.joined_by(lately, period, proof), LearntField(lately, 0.0, 0.0))
    wins = valid & (rival.proof > np.minimum(learnt.proof + _LEAST_PROOF_S, _FULL_PROOF_S))
    if anywhere(wins):
        learnt = choose(wins, rival._replace(value=rival.value * _HEADED_NORTH), learnt)
        lately, disturbance = choose(wins, lately * _HEADED_NORTH, lately), disturbance * ~wins
    return choose(valid, Fields(lately, learnt, rival, disturbance), before), wins
