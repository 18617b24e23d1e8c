"""Tells when the gyro reads nothing but its bias.

A steady reading is not enough, since a turntable and an air bearing give one too. Gravity and the
field show a rotation about any axis across them, and the filter learns the bias there by itself.
So rest serves two ends: the axis that no sound compass sees, and a bias far outside its prior.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import (
    ZERO,
    Array,
    Mask,
    PerRun,
    as_block,
    as_column,
    choose,
)
from attitude_estimation.kernels.vectors import cross, dot, length

_BLOCK_S = 0.95
_CALM_RATE, _CALM_FORCE = 0.01, 0.02  # the windows' scatter in a block, in rad/s and rad
_STEADY = 16  # times the variance of one axis, for the square of three
_LONGEST_WATCH_S, _WIDEST_WATCH = 30.5, 1.5  # s and rad: the angle that they miss must stay small
_PLAIN_ANGLE, _STILL_SHARE = 0.03, 0.2  # by which they should have turned, and did
_LARGEST_BIAS = 0.35  # rad/s
_LEAST_LEVEL_SHARE = 0.2  # of the rate's square: a vehicle turns about its own force
_BRISK = 0.05  # rad/s, of a turn that counts as a move
_QUIET_FORCE = 0.01  # a vehicle shakes more
_SIGMAS, _MEMORY = 3, 4  # for a rate about the vertical; blocks


class RestBlock(NamedTuple):
    """Sums over time. The rows are the gyro's reading, and the force's and field's directions."""

    seconds: Array = ZERO
    total: Array = np.zeros((3, 3))
    squares: Array = ZERO
    angle_variance: PerRun = 0.0  # of one axis


class Still(NamedTuple):
    """A block of rest. It counts only once the next is the same, since a turn may begin gently."""

    holds: Mask
    rate: Array  # the reading, less the estimated bias
    variance: PerRun
    mean_turn: PerRun  # of the last few such rates, about the vertical
    has_field: Mask
    is_bias: Mask  # that rate, however large: the directions have stood still against it

    def fits(self, turn: PerRun, bias_variance: PerRun) -> Mask:
        """Whether a rate about the vertical may be the bias's error."""
        of_mean = self.variance / (2 * _MEMORY - 1)
        return (turn**2 < _SIGMAS**2 * (bias_variance + self.variance)) & (
            self.mean_turn**2 < _SIGMAS**2 * (bias_variance + of_mean)
        )


class RestDetector(NamedTuple):
    elapsed_s: float = 0.0
    block: RestBlock = RestBlock()
    reading: Array = ZERO  # the last block's mean
    variance: PerRun = 0.0
    watched_s: PerRun = 0.0  # zero unless that block was calm
    first: Array = np.zeros((3, 3))  # the means since when
    mean_turn: PerRun = 0.0
    bias_variance: PerRun = np.inf  # the least since it last moved, or a drift would come to fit
    quiet: Mask = np.False_  # whether it neither turned nor shook in the last block

    def following(
        self, rows: Array, seconds: float, angle_variance: PerRun, bias: Array, up: Array
    ) -> tuple["RestDetector", Still | None]:
        """With one more window, whose `rows` are NaN where it has no sample."""
        valid, block = length(rows) < np.inf, self.block
        rows = np.where(as_column(valid), rows, 0.0)
        block = RestBlock(
            block.seconds + valid * seconds,
            block.total + rows * seconds,
            block.squares + dot(rows, rows) * seconds,
            block.angle_variance + angle_variance,
        )
        if (elapsed_s := self.elapsed_s + seconds) < _BLOCK_S:
            return self._replace(elapsed_s=elapsed_s, block=block), None
        return self._concluded(block, elapsed_s, seconds, bias, up)

    def _concluded(
        self, block: RestBlock, elapsed_s: float, window_s: float, bias: Array, up: Array
    ) -> tuple["RestDetector", Still]:
        heard, share = block.seconds > 0, 1 / np.maximum(block.seconds, 1e-12)
        means = block.total * as_column(share)
        scatters = block.squares * share - dot(means, means)
        reading, has_field = means[..., 0, :], heard[..., 2] & (length(self.first[..., 2, :]) > 0)
        variance = np.maximum(block.angle_variance / elapsed_s, scatters[..., 0] * window_s / 3)
        variance = variance / elapsed_s
        calm = heard[..., 1] & (scatters[..., 0] < _CALM_RATE**2)
        calm = calm & (scatters[..., 1] < _CALM_FORCE**2)
        change = reading - self.reading
        holds = calm & (self.watched_s > 0)
        holds = holds & (dot(change, change) < _STEADY * (variance + self.variance))

        rate = self.reading - bias
        counted = np.stack(np.broadcast_arrays(False, True, has_field), axis=-1)
        due, seen = cross(rate[..., None, :], means) * as_block(self.watched_s), means - self.first
        due, seen = ((dot(each, each) * counted).sum(axis=-1) for each in (due, seen))
        square = dot(rate, rate)
        is_bias = holds & (due > _PLAIN_ANGLE**2) & (seen < _STILL_SHARE**2 * due)
        is_bias = is_bias & (3 * _STEADY * self.variance < square) & (square < _LARGEST_BIAS**2)
        # A slow swing also comes back to where it was, but with another rate.
        is_bias = is_bias & (length(reading - self.first[..., 0, :]) < length(rate) / 2)
        is_bias = is_bias & (has_field | (due > _LEAST_LEVEL_SHARE * square * self.watched_s**2))

        mean_turn = holds * (self.mean_turn + (dot(rate, up) - self.mean_turn) / _MEMORY)
        goes_on = holds & ~is_bias & (self.watched_s + elapsed_s < _LONGEST_WATCH_S)
        goes_on = goes_on & (square * (self.watched_s + elapsed_s) ** 2 < _WIDEST_WATCH**2)
        watched_s = goes_on * self.watched_s + calm * elapsed_s
        first = choose(goes_on, np.broadcast_to(self.first, means.shape), means)
        bias_variance = np.where(calm & (square < _BRISK**2), self.bias_variance, np.inf)
        quiet = holds & (square < _BRISK**2) & (scatters[..., 1] < _QUIET_FORCE**2)
        after = RestDetector(
            0.0, RestBlock(), reading, variance, watched_s, first, mean_turn, bias_variance, quiet
        )
        return after, Still(holds, rate, self.variance, mean_turn, has_field, is_bias)
