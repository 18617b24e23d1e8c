"""Keeps a linearised filter consistent while its sensors' errors leave the attitude uncertain.

The second-order terms that it leaves out last for many samples. If they are ignored, the filter
grows sure of wrong values of the errors, and since those are constant it never corrects them.
"""

import functools
from typing import Any

import numpy as np

from attitude_estimation.core.belief import Belief, with_bias_floor
from attitude_estimation.core.interval import Interval
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    diagonal_of,
    everywhere,
    transposed,
)
from attitude_estimation.kernels.covariance import (
    add_to_attitude,
    apply_correction,
    attitude_variance,
    invert,
    project,
)
from attitude_estimation.kernels.rotations import across, as_matrix, from_rotvec, to_body
from attitude_estimation.kernels.vectors import dot, multiply, outer, transform, unit
from attitude_estimation.sensors.blocks import BIAS, MISALIGNMENT, SCALE, error_name

LINEAR_VARIANCE = np.radians(22) ** 2  # the most that one Gaussian holds of an angle
_SWEEP_LASTS = 0.6  # rad that a reference moves before a heading error's effect decorrelates
_RATE_ERROR_LASTS_S, _ATTITUDE_ERROR_LASTS_S = 30.0, 150.0
_NEGLIGIBLE = 1e-3**2  # an error's variance, in the vector's length: its circle is then straight
_PLAUSIBLE_SIGMAS = 5
_LEAST_REACH = 0.003  # as a share: errors that hardly move the reading one way absorb nothing of it


def with_curvature_noise(motion: Motion, belief: Belief, interval: Interval) -> Belief:
    """After a prediction, in body terms."""
    if not motion.imperfect or motion.is_windowed:
        return belief
    attitude, states, covariance = belief
    of_rate = attitude_variance(project(motion.rate_jacobian(states, interval), covariance))
    for name in motion.gyros if motion.gyro_driven else ():
        # A scale acts on the true rate, of which the bias is yet to be told apart.
        variance = _matrix_variance(motion, name, covariance) * of_rate * _RATE_ERROR_LASTS_S
        covariance = add_to_attitude(covariance, as_block(variance * interval.seconds / 9) * EYE)
    for name, (observation, moved) in interval.vectors.items():
        if anywhere(moved):  # which way the reference seems to go is not linear in the heading
            direction = unit(to_body(attitude, observation.reference))
            heading = dot(direction, transform(covariance[..., :3, :3], direction))
            variance = np.minimum(heading, LINEAR_VARIANCE) ** 2 / 2 * _SWEEP_LASTS * moved
            noise = as_block(variance) * across(direction)
            covariance = add_to_attitude(covariance, np.where(np.isnan(noise), 0.0, noise))
        rows = _estimated_rows(motion, name).get(BIAS)
        if rows and anywhere(curved := _is_curved(motion, observation, covariance)):
            variance = curved * _bias_noise(
                motion, observation, covariance, of_rate, interval.seconds
            )
            covariance = covariance.copy()
            covariance[..., rows, rows] += as_block(variance / 3) * EYE
    return Belief(attitude, states, covariance)


def _bias_noise(
    motion: Motion, observation: Any, covariance: Array, of_rate: PerRun, seconds: float
) -> PerRun:
    """The variance of two products of errors, each of which moves a reading as a bias would."""
    rows = _estimated_rows(motion, observation.source)[BIAS]
    of_bias, prior = (
        attitude_variance(c[..., rows, rows]) for c in (covariance, motion.first_covariance)
    )
    # The rate's error turns the vector but not the bias, just as real motion does.
    noise = of_bias * of_rate * _RATE_ERROR_LASTS_S
    # The attitude's error moves the vector that the unknown scale and misalignment act on.
    moved = attitude_variance(covariance) * dot(observation.vector, observation.vector)
    noise = (
        noise
        + _matrix_variance(motion, observation.source, covariance)
        / 3
        * moved
        / _ATTITUDE_ERROR_LASTS_S
    )
    return np.fmax(np.minimum(noise * seconds, prior - of_bias), 0.0)


def _matrix_variance(motion: Motion, name: str, covariance: Array) -> PerRun:
    """The sum over a sensor's nine terms of scale and misalignment."""
    blocks, variances = _estimated_rows(motion, name), diagonal_of(covariance)
    return sum(variances[..., rows].sum(axis=-1) for kind, rows in blocks.items() if kind != BIAS)


def corrected(
    motion: Motion, before: Belief, correction: Array, covariance: Array, interval: Interval
) -> Belief:
    """A belief in body terms, with a correction folded in and the covariance that goes with it."""
    after = Belief(*apply_correction(before.attitude, before.states, correction, covariance))
    for observation, _ in interval.vectors.values():
        if anywhere(curved := _is_curved(motion, observation, before.covariance)):
            reset, plausible = _errors_reset(
                motion, observation, before, after, correction, interval
            )
            after = choose(curved & plausible, reset, after)
    return with_bias_floor(motion, after, correction[..., :3], correction[..., 3:])


@functools.lru_cache(64)
def _estimated_rows(motion: Motion, name: str) -> dict[str, slice]:
    """Of the covariance, for a sensor's bias, scale and misalignment where they are estimated."""
    return {
        kind: slice(rows.start + 3, rows.stop + 3)
        for kind, rows in motion.error_slices.get(name, {}).items()
        if kind in (BIAS, SCALE, MISALIGNMENT)
        and error_name(name, kind) not in motion.considered_errors
    }


def _is_curved(motion: Motion, observation: Any, covariance: Array) -> Mask:
    curved: Mask = np.False_
    for kind, rows in _estimated_rows(motion, observation.source).items():
        variance = diagonal_of(covariance)[..., rows].max(axis=-1)
        square = dot(observation.vector, observation.vector) if kind == BIAS else 1.0
        curved = curved | (variance > _NEGLIGIBLE * square)
    return curved


def _errors_reset(
    motion: Motion,
    observation: Any,
    before: Belief,
    after: Belief,
    correction: Array,
    interval: Interval,
) -> tuple[Belief, Mask]:
    """This is to a vector sensor's errors what `reset_covariance` is to the attitude.

    While the body hardly moves, the samples fix only the reading: the errors plus the rotated
    reference. The states that give one reading lie on a circle, of which a covariance holds the
    tangent. A correction along the circle leads to another tangent, and a plain filter takes the
    crossing of the two for knowledge. So the errors take up whatever else would change the reading
    or its variance, unless that is more than they can be.
    """
    old, old_direction, old_jacobian = _reading(motion, observation, before, interval)
    new, new_direction, new_jacobian = _reading(motion, observation, after, interval)
    rows = np.r_[tuple(_estimated_rows(motion, observation.source).values())]
    levers, prior = new_jacobian[..., rows], before.covariance[..., rows[:, None], rows]
    # The least change, in the errors' first σ, that moves the reading by a given vector.
    variances = np.maximum(diagonal_of(motion.first_covariance)[..., rows], diagonal_of(prior))
    weighted = as_column(variances) * transposed(levers)
    reach = multiply(levers, weighted)
    damping = as_block(_LEAST_REACH * attitude_variance(reach)) ** 2 * EYE
    absorb = multiply(multiply(weighted, reach), invert(multiply(reach, reach) + damping))
    if not everywhere(observation.has_length):  # the borrowed length moves with the state too
        stretch = as_column(~observation.has_length) * transform(
            transposed(old_jacobian), old_direction
        )
        old_jacobian = old_jacobian - outer(old_direction, stretch)
        stretch[..., :3] = to_body(from_rotvec(correction[..., :3]), stretch[..., :3])
        new_jacobian = new_jacobian - outer(new_direction, stretch)
    shortfall = old + transform(old_jacobian, correction) - new
    whole = transform(levers, correction[..., rows]) + shortfall
    plausible = dot(whole, whole) < _PLAUSIBLE_SIGMAS**2 * attitude_variance(project(levers, prior))
    states = after.states.copy()
    states[..., rows - 3] += transform(absorb, shortfall)
    old_jacobian[..., :3] = multiply(
        old_jacobian[..., :3], as_matrix(from_rotvec(correction[..., :3]))
    )
    transition = np.broadcast_to(motion.identity, after.covariance.shape).copy()
    transition[..., rows, :] += multiply(absorb, old_jacobian - new_jacobian)
    return Belief(after.attitude, states, project(transition, after.covariance)), plausible


def _reading(
    motion: Motion, observation: Any, belief: Belief, interval: Interval
) -> tuple[Array, Array, Array]:
    """A vector sensor's in body axes, its direction without the offset, and its Jacobian."""
    name = observation.source
    sensor: Any = motion.sensors[name]
    errors, inputs = motion.errors_of(name, belief.states), interval.inputs_at(sensor)
    distorted, offset, by_attitude, by_errors = sensor.reading(
        observation, belief.attitude, errors, inputs
    )
    return (
        distorted + offset,
        unit(distorted),
        add_to_attitude(motion.by_state(name, by_errors), by_attitude),
    )
