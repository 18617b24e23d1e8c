"""An accelerometer's part in a step."""

import numpy as np

from attitude_estimation.core.update import Rows
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.ground.alignment import with_block, with_tilt
from attitude_estimation.estimator.ground.step import Step
from attitude_estimation.kernels.arrays import EYE, ZERO, anywhere, as_block, as_column, choose
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import across, to_body, turn_between
from attitude_estimation.kernels.vectors import dot, unit
from attitude_estimation.sensors.gravity import G_M_S2, VELOCITY

# Of the mean force from the vertical: no vehicle keeps that up, or does so without shaking.
_LOST_ANGLE, _LOST_IF_QUIET = 0.5, 0.15


def take_force(step: Step, name: str) -> Residual:
    _align_tilt(step, name)
    rows = _force_rows(step, name)
    reported = step.reported(name, rows, step.predicted_covariance(rows))
    _update_velocity(step, name)
    return reported


def _align_tilt(step: Step, name: str) -> None:
    before, heard = step.memory.alignments[name], step.is_heard(name)
    widest = np.where(step.memory.rest.quiet, _LOST_IF_QUIET, _LOST_ANGLE)
    astray = ~(dot(unit(before.mean), step.up) > np.cos(widest))
    if anywhere(lost := heard & before.done & astray):
        step.start_afresh(lost)
    if not anywhere(aligning := step.follow_mean(name, step.tilt_variance(), np.False_, np.False_)):
        return
    alignment, window = step.memory.alignments[name], step.window
    step.realign(aligning & alignment.leads & before.done, step.motion.compasses)
    up, gain = unit(alignment.mean), alignment.gain(step.spans[name])
    turn = dot(step.motion.trend(step.belief.states, step.interval)[1], up)
    travel, variance = step.memory.travels[name].aligning(
        alignment.scatter, turn, window.rate_square, gain
    )
    step.memory.travels[name] = choose(aligning, travel, step.memory.travels[name])
    variance = variance + attitude_variance(window.angle_covariance)
    variance = np.minimum(variance, COARSE_VARIANCE / 3)  # or it would align again at once
    level = with_tilt(step.belief, turn_between(up, step.up), up, variance)
    belief = choose(aligning & alignment.leads, level, step.belief)
    rows = step.motion.own_slice(name, VELOCITY)
    step.belief = choose(aligning, with_block(belief, rows, ZERO, travel.speed_square), belief)


def _force_rows(step: Step, name: str) -> Rows:
    size = step.memory.alignments[name].size
    up = to_body(step.belief.attitude, step.motion.gravities[name].up)
    return step.mean_rows(name, up * as_column(size), size)


def _update_velocity(step: Step, name: str) -> None:
    if not anywhere(runs := step.is_tracking(name)):
        return
    sensor, span_s = step.motion.gravities[name], step.spans[name]
    before = step.memory.travels[name]
    means, rows = step.window.sums[name], step.motion.own_slice(name, VELOCITY)
    velocity = step.state(name, VELOCITY)
    quiet, rate_square = step.memory.rest.quiet, step.window.rate_square
    travel = choose(runs, before.following(sensor, velocity, span_s, quiet, rate_square), before)
    step.memory.travels[name] = travel
    of_velocity, of_tilt = runs * span_s * travel.walks()[0], runs * span_s * step.tilt_walk(travel)
    gain = span_s * G_M_S2 / step.memory.alignments[name].size
    white = np.where(runs, means.variance / np.maximum(means.count, 1) * gain**2, 0.0)
    step.add_noise(
        {(rows.start, rows.stop): of_velocity + white}, as_block(of_tilt) * across(step.up)
    )
    density = sensor.velocity_density(travel.speed_square, travel.travel_square)
    jacobian = step.motion.selector(f"{name} {VELOCITY}")
    step.update(runs, Rows(-velocity, jacobian, as_block(density / span_s) * EYE))
