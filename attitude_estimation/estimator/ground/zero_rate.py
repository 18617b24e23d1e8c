"""What a step learns of the first gyro's bias from `rest`."""

import numpy as np

from attitude_estimation.core.update import Rows
from attitude_estimation.estimator.ground.rest import Still
from attitude_estimation.estimator.ground.step import Step
from attitude_estimation.kernels.arrays import EYE, ZERO, anywhere, as_block, choose
from attitude_estimation.kernels.covariance import attitude_variance, invert, project
from attitude_estimation.kernels.rotations import across
from attitude_estimation.kernels.vectors import dot, multiply, outer, transform, unit
from attitude_estimation.sensors.blocks import BIAS
from attitude_estimation.sensors.ground import Sums

_LEFT_OF_BIAS = 0.05  # 1σ of the share of it that may have been a rotation


def take_rest(step: Step) -> None:
    if still := _follow_rest(step):
        _take_bias(step, still)
        _update_at_rest(step, still)


def _follow_rest(step: Step) -> Still | None:
    motion, window = step.motion, step.window
    name, gyro = next(iter(motion.gyros.items()))
    errors = motion.errors_of(name, step.belief.states)
    bias = gyro.reading(ZERO, errors, step.interval.inputs_at(gyro))
    firsts = (next(iter(kind), "") for kind in (motion.gravities, motion.compasses))
    directions = (unit(window.sums.get(each, Sums()).raw) for each in firsts)
    rows = np.stack(np.broadcast_arrays(step.up, window.reading, *directions)[1:], axis=-2)
    variance = attitude_variance(window.angle_covariance) / 3
    rest, still = step.memory.rest.following(rows, window.seconds, variance, bias, step.up)
    step.memory = step.memory._replace(rest=rest)
    return still


def _take_bias(step: Step, still: Still) -> None:
    if not anywhere(still.is_bias):
        return
    name, gyro = next(iter(step.motion.gyros.items()))
    rows, rate = step.motion.error_slices[name][BIAS], still.rate
    seen = np.where(as_block(still.has_field), EYE, across(step.up))
    rate = transform(seen, rate)
    bias = step.belief.states[..., rows] + transform(invert(gyro.offset_to_body), rate)
    step.start_afresh(still.is_bias)
    states = step.belief.states.copy()
    states[..., rows] = choose(still.is_bias, bias, states[..., rows])
    step.belief = step.belief._replace(states=states)
    jacobian = step.motion.by_state(name, {BIAS: multiply(seen, gyro.offset_to_body)})
    noise = as_block(_LEFT_OF_BIAS**2 * dot(rate, rate)) * EYE
    step.update(still.is_bias, Rows(ZERO, jacobian, noise))


def _update_at_rest(step: Step, still: Still) -> None:
    """The rate about the vertical is zero, unless a sound compass can tell."""
    name, gyro = next(iter(step.motion.gyros.items()))
    blind = ~still.has_field | next(iter(step.memory.disturbed.values()), False)
    along = outer(step.up, step.up)
    jacobian = step.motion.by_state(name, {BIAS: multiply(along, gyro.offset_to_body)})
    variance = attitude_variance(project(jacobian, step.belief.covariance))
    variance = np.minimum(variance, step.memory.rest.bias_variance)
    step.memory = step.memory._replace(rest=step.memory.rest._replace(bias_variance=variance))
    runs = still.holds & ~still.is_bias & blind & still.fits(dot(still.rate, step.up), variance)
    if anywhere(runs):
        residual = transform(along, still.rate)
        step.update(runs, Rows(residual, jacobian, as_block(still.variance) * EYE))
