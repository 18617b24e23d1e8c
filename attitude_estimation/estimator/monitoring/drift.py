"""Models a gyro's bias that moves: by a step in the reading, or along its recent corrections.

The body's rate seldom leaps, and seldom changes so as to hide a change of the bias. So the reading
itself speaks for or against each hypothesis. Arrays end with an axis of gyros, then of x, y and z.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import dot

COURSE_S = 5.0  # for which a moving bias keeps its course
_LEAP = 5.0  # times the usual square of a reading's change
_GAIN = 3.0


class Drift(NamedTuple):
    slope: Array  # at which the bias has lately been corrected
    mean: Array  # of the last readings
    reach: Array  # the square of how far they have lately been from it
    usual: Array  # the square of their change in a step; NaN at first

    @classmethod
    def starting(cls, interval: Interval, runs: tuple[int, ...]) -> "Drift":
        mean, noise = _readings(interval, runs)
        return cls(0 * mean, mean, noise, np.nan * noise)

    def with_readings(
        self, interval: Interval, before: Interval, runs: tuple[int, ...]
    ) -> tuple["Drift", Array, Array]:
        """Also a reading's leap, if any, and how many times it is past the usual."""
        (reading, noise), kept = _readings(interval, runs), np.exp(-interval.seconds / COURSE_S)
        change, moved = reading - _readings(before, runs)[0], reading - self.mean
        square = dot(change, change)
        usual = np.fmax(np.where(self.usual >= 0, self.usual, square), noise)
        reach = np.maximum(self.reach * kept**0.5, dot(moved, moved))
        after = Drift(self.slope * kept, reading - kept * moved, reach, (3 * usual + square) / 4)
        leaps = square > _LEAP * usual
        return after, as_column(leaps) * change, leaps * square / (_LEAP * usual)

    def corrected_by(self, step: Array) -> "Drift":
        return self._replace(slope=self.slope + step / COURSE_S)

    def walk(self, angle_walk: Array) -> Array:
        """The variance that a second adds to the bias."""
        travel = np.minimum(dot(self.slope, self.slope) * COURSE_S**2, self.reach)
        return _GAIN * travel / COURSE_S + angle_walk / (2 * COURSE_S) ** 2

    def onset(self, offset: Array, angle_walk: Array) -> Array:
        """The variance of a step in the bias that has built up this square of an offset."""
        return np.minimum(4 * as_column(offset) / COURSE_S**2, self.reach) + 4 * angle_walk

    @property
    def unseen(self) -> Array:
        """By how many times the bias has moved further than the reading has, in squares."""
        return np.maximum(dot(self.slope, self.slope) * COURSE_S**2 / (self.reach + 1e-30) - 1, 0)


def _readings(interval: Interval, runs: tuple[int, ...]) -> tuple[Array, Array]:
    """Each gyro's rate, and the square of the change that noise alone gives it."""
    count = len(interval.gyros)
    rates, noises = np.empty((*runs, count, 3)), np.empty((*runs, count))
    for index, drive in enumerate(interval.gyros):
        rates[..., index, :] = drive.end_rate
        noises[..., index] = 2 * attitude_variance(drive.rate_covariance)
    return rates, noises
