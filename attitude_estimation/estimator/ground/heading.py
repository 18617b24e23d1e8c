"""A compass's part in a step."""

import numpy as np

from attitude_estimation.core.update import Rows
from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.ground.alignment import with_block, with_heading
from attitude_estimation.estimator.ground.disturbance import Disturbance
from attitude_estimation.estimator.ground.step import Step
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import cross, dot, length, multiply, transform
from attitude_estimation.sensors.blocks import BIAS
from attitude_estimation.sensors.compass import DISTURBANCE, FIELD
from attitude_estimation.sensors.gravity import VELOCITY

_FIRST_HEADING, _FIRST_DISTURBANCE = 0.25, 0.005  # σ, in rad and as a share of the field
_SETTLED_TILT = 0.07  # rad; a worse one would pass for a disturbance
_TILT_HELD_S = 10.0
_IRON_SIGMAS = 2  # a hard iron within these of its prior is no disturbance


def take_field(step: Step, name: str) -> Residual:
    _align_heading(step, name)
    rows = _field_rows(step, name)
    predicted = step.predicted_covariance(rows)
    reported = step.reported(name, rows, predicted)
    _update_field(step, name, rows, attitude_variance(predicted))
    return reported


def _local_axes(step: Step, name: str) -> Array:
    """East, north and up, as columns in body axes."""
    axes = step.motion.compasses[name].local_axes(step.vertical)
    return multiply(transposed(as_matrix(step.belief.attitude)), axes)


def _iron(step: Step, name: str) -> Array:
    """In body axes, as a share of the field."""
    iron = step.motion.errors_of(name, step.belief.states).get(BIAS, ZERO)
    iron = transform(step.motion.compasses[name].offset_to_body, iron)
    return iron / as_column(_strength(step, name))


def _set_heading(step: Step, runs: Mask, angle: PerRun) -> None:
    velocities = (step.motion.own_slice(name, VELOCITY) for name in step.motion.gravities)
    headed, turn = with_heading(step.belief, angle, step.up, _FIRST_HEADING**2, velocities)
    step.belief = choose(runs, headed, step.belief)
    for name, travel in step.memory.travels.items():
        turned = travel._replace(
            lasting=transform(turn, travel.lasting), enduring=transform(turn, travel.enduring)
        )
        step.memory.travels[name] = choose(runs, turned, travel)


def _align_heading(step: Step, name: str) -> None:
    # A recovery by another sensor may have put the states back to zero.
    forgotten = step.memory.alignments[name].done & ~(_strength(step, name) > 0)
    waits = step.tilt_variance() > _SETTLED_TILT**2
    if not anywhere(aligning := step.follow_mean(name, step.heading_variance(), forgotten, waits)):
        return
    alignment, north = step.memory.alignments[name], _local_axes(step, name)[..., 1]
    angle = np.arctan2(dot(step.up, cross(alignment.mean, north)), dot(alignment.mean, north))
    _set_heading(step, aligning & alignment.leads, angle)
    into_local = transposed(_local_axes(step, name))
    local, (field, offset) = transform(into_local, alignment.mean), _field_slices(step, name)
    belief = with_block(step.belief, field, local[..., 1:], dot(local, local))
    variance = _FIRST_DISTURBANCE**2 * dot(local, local) + local[..., 0] ** 2
    belief = with_block(belief, offset, local * EYE[0], variance)
    step.belief, before = choose(aligning, belief, step.belief), step.memory.disturbances[name]
    iron = _iron(step, name)
    fresh = Disturbance(
        proof_s=before.proof_s, first_iron=iron, proven_iron=iron, first_axes=into_local
    )
    step.memory.disturbances[name] = choose(aligning, fresh, before)


def _field_slices(step: Step, name: str) -> tuple[slice, slice]:
    return step.motion.own_slice(name, FIELD), step.motion.own_slice(name, DISTURBANCE)


def _field_rows(step: Step, name: str) -> Rows:
    axes, size = _local_axes(step, name), _strength(step, name)
    local = step.state(name, DISTURBANCE) + transform(EYE[:, 1:], step.state(name, FIELD))
    rows = step.mean_rows(name, transform(axes, local), size)
    of_field, of_offset = _field_slices(step, name)
    by_states = rows.jacobian[..., 3:]
    by_states[..., of_offset] = axes / as_block(size)
    by_states[..., of_field] = by_states[..., of_offset][..., 1:]
    return rows


def _strength(step: Step, name: str) -> PerRun:
    return length(step.state(name, FIELD))


def _update_field(step: Step, name: str, rows: Rows, predicted: PerRun) -> None:
    if not anywhere(runs := step.is_tracking(name)):
        return
    sensor, span_s, size = step.motion.compasses[name], step.spans[name], _strength(step, name)
    rate_square = step.window.rate_square
    travel = next(iter(step.memory.travels.values()))
    moving = travel.moving(rate_square)
    before, offset = step.memory.disturbances[name], step.state(name, DISTURBANCE)
    residual = transform(as_matrix(step.belief.attitude), rows.residual)
    disturbance, white = before.with_white(residual, rows.noise[..., 0, 0], span_s)
    noise = white + sensor.field_density(moving, rate_square) / span_s
    disturbance = disturbance.following(residual, predicted, noise, white, span_s)
    # Or it would hold a wrong tilt where it is.
    noise = noise + step.tilt_walk(travel) * _TILT_HELD_S**2 / span_s
    of_offset, of_iron = disturbance.variances(dot(offset, offset) / size**2, moving, span_s)
    slices = {DISTURBANCE: _field_slices(step, name)[1], **step.motion.error_slices[name]}
    added = {DISTURBANCE: of_offset, BIAS: of_iron / sensor.gain_square}
    step.add_noise(
        {
            (slices[kind].start, slices[kind].stop): np.where(runs, variance * size**2, 0.0)
            for kind, variance in added.items()
            if kind in slices
        }
    )
    step.update(runs, rows._replace(noise=as_block(disturbance.noise(noise)) * EYE))
    step.memory.disturbances[name] = choose(runs, disturbance, before)
    _judge_field(step, name, runs, moving)


def _judge_field(step: Step, name: str, runs: Mask, moving: PerRun) -> None:
    motion, before, size = step.motion, step.memory.disturbances[name], _strength(step, name)
    sensor, iron = motion.compasses[name], _iron(step, name)
    offset, prior = step.state(name, DISTURBANCE) / as_column(size), sensor.error_blocks.get(BIAS)
    usual = attitude_variance(prior.covariance) * sensor.gain_square if prior else 0.0
    axes, span_s = transposed(_local_axes(step, name)), step.spans[name]
    bent = offset + transform(axes, iron)
    beyond = dot(bent, bent) + before.excess - usual * (_IRON_SIGMAS / size) ** 2
    disturbed = beyond > sensor.tolerance**2
    step.memory.disturbed[name] = choose(runs, disturbed, step.memory.disturbed[name])
    if len(motion.sensors) > len(motion.gyros) + len(motion.gravities) + 1:
        return  # another sensor tells the heading
    north = step.state(name, FIELD)[..., 0] / size
    after, wins, lost = before.weighed(north, offset, iron, axes, sensor.tolerance, moving, span_s)
    step.memory.disturbances[name] = choose(runs, after, before)
    if anywhere(wins := wins & runs):
        _set_heading(step, wins, 0.0)
        step.moved = step.moved | wins
        step.realign(wins, [name])
        step.start_afresh(lost & runs)
