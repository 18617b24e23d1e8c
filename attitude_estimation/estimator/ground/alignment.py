"""Finds the tilt and the heading from the mean of a sensor's first seconds, and again when lost.

The mean is kept in axes that the gyro holds still, where pushes cancel. Its memory is a third of
its age, so that junk in the first samples soon counts for nothing.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.kernels.arrays import (
    ZERO,
    Array,
    Mask,
    PerRun,
    as_block,
    as_column,
    choose,
    diagonal_matrix,
)
from attitude_estimation.kernels.covariance import add_to_attitude, project, reset_covariance
from attitude_estimation.kernels.rotations import (
    across,
    as_matrix,
    from_rotvec,
    plus,
    to_body,
    to_reference,
)
from attitude_estimation.kernels.vectors import dot, length, outer, transform

OUTLIER_RATIO = 20  # of a sample's length to the usual one; a hard tap reads less
LEADS_OVER = 0.1**2  # rad²: an attitude that is known better is left as it is

_LEAST_S, _MORE_IF_SHAKEN_S = 2.0, 3.0
_LONGEST_WAIT_S = 6.0  # of a compass, for the tilt
_LONGEST_MEMORY_S, _SIZE_MEMORY_S = 3.0, 60.0
_SHARP = 0.03**2  # rad², that the gyro may lose in that memory


class Alignment(NamedTuple):
    age_s: PerRun = 0.0
    done: Mask = np.False_
    leads: Mask = np.False_  # whether it sets the attitude meanwhile
    mean: Array = ZERO  # in body axes
    size: PerRun = np.float64(0)  # its length, over a time in which vertical pushes cancel too
    scatter: PerRun = 0.0  # the windows' mean square about it, as a share of its own

    def gain(self, span_s: float) -> PerRun:
        return np.minimum(span_s / np.minimum(self.age_s / 3, _LONGEST_MEMORY_S), 1.0)

    def rotated(self, rotation: Array) -> "Alignment":
        return self._replace(mean=to_body(rotation, self.mean))

    def blurred(self, angle_variance: PerRun, span_s: float) -> "Alignment":
        """A mean is no use for longer than the gyro holds its axes, so it is then made younger."""
        oldest_s = 3 * span_s * _SHARP / angle_variance
        return self._replace(age_s=np.where(self.done, self.age_s, np.fmin(self.age_s, oldest_s)))

    def following(
        self, vector: Array, span_s: float, again: Mask, leads: Mask, waits: Mask
    ) -> "Alignment":
        """With a window's mean. It begins `again` where that is set, and then `leads` or not."""
        size, usual = length(vector), length(self.mean)
        again = again | ~self.done & ~(
            (usual / OUTLIER_RATIO < size) & (size < usual * OUTLIER_RATIO)
        )
        leads = choose(again, leads, self.leads)
        older = self._replace(age_s=self.age_s * ~again + span_s)
        gain, step = older.gain(span_s), vector - self.mean
        mean = self.mean + step * as_column(gain)
        square = np.where(again, 0.0, dot(step, step) / dot(mean, mean))
        scatter = self.scatter + (square - self.scatter) * gain
        needed_s = _LEAST_S + _MORE_IF_SHAKEN_S * np.minimum(scatter, 1.0) + _LONGEST_WAIT_S * waits
        done = ~again & (self.done | (self.age_s > needed_s))
        slow = np.minimum(span_s / np.minimum(older.age_s / 3, _SIZE_MEMORY_S), 1.0)
        size = self.size + (length(mean) - self.size) * np.where(done, slow, 1.0)
        return Alignment(older.age_s, done, leads, mean, size, scatter)


def variance_about(axis: Array, covariance: Array) -> PerRun:
    """Of the attitude, about a unit vector in body axes."""
    return dot(axis, transform(covariance[..., :3, :3], axis))


def with_tilt(belief: Belief, rotvec: Array, up: Array, variance: PerRun) -> Belief:
    """Rotated across the vertical, which is then `up` in body axes, and with that known anew."""
    forgetting = add_to_attitude(np.eye(belief.covariance.shape[-1]), -across(up))
    covariance = project(forgetting, reset_covariance(belief.covariance, rotvec))
    covariance = add_to_attitude(covariance, across(up) * as_block(variance))
    return Belief(plus(belief.attitude, rotvec), belief.states, covariance)


def with_heading(
    belief: Belief, angle: PerRun, up: Array, variance: PerRun, velocities: Iterable[slice]
) -> tuple[Belief, Array]:
    """Rotated about `up`, and with that known anew. Also the rotation, which velocities follow."""
    rotvec, along, states = up * as_column(angle), outer(up, up), belief.states.copy()
    turn = as_matrix(from_rotvec(to_reference(belief.attitude, rotvec)))
    transition = add_to_attitude(np.eye(belief.covariance.shape[-1]), -along)
    for rows in velocities:
        states[..., rows] = transform(turn, states[..., rows])
        transition[..., 3:, 3:][..., rows, rows] = turn
    covariance = add_to_attitude(project(transition, belief.covariance), along * as_block(variance))
    return Belief(plus(belief.attitude, rotvec), states, covariance), turn


def with_block(belief: Belief, rows: slice, value: Array, variance: PerRun) -> Belief:
    """With these states set anew, and independent of the others."""
    states, covariance = belief.states.copy(), belief.covariance.copy()
    states[..., rows], own = value, slice(rows.start + 3, rows.stop + 3)
    covariance[..., own, :] = covariance[..., :, own] = 0.0
    covariance[..., own, own] = diagonal_matrix(
        as_column(variance) * np.ones(rows.stop - rows.start)
    )
    return Belief(belief.attitude, states, covariance)
