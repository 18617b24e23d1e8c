"""Where a Sun sensor has seen the Sun, and whether it now fails to see it there.

Its field of view is not known, but is convex and mostly about one of its own axes. So it holds
what lies inside both the ellipse and the box of the directions in which the Sun was seen. They are
the estimate's, which serves photodiodes too.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, Mask, PerRun, as_block, as_column
from attitude_estimation.kernels.covariance import attitude_variance, invert, project
from attitude_estimation.kernels.rotations import across
from attitude_estimation.kernels.vectors import (
    dot,
    length,
    multiply,
    outer,
    skew,
    transform,
    unit,
)

RESOLUTION = np.radians(1.0)  # nearer directions are the same one
_REACH = 1.6  # σ; a circle lies at √2, a line ends at √3 and a disc at 2
_FEW = 8  # directions, whose ellipse is only half believed
_SURE = np.radians(5.0)  # the largest σ of a direction that is learnt
_MISSES = 2


class Sight(NamedTuple):
    count: PerRun = 0  # of directions, in the sensor's axes
    total: Array = ZERO
    squares: Array = 0 * EYE
    last: Array = ZERO
    lowest: Array = ZERO + 1
    highest: Array = ZERO - 1
    misses: PerRun = 0  # looks at which it should have seen the Sun, since it last did

    @property
    def is_blind(self) -> Mask:
        return np.greater_equal(self.misses, _MISSES)

    def looking(self, sun: Array, covariance: Array, seen: Mask, missed: Mask) -> "Sight":
        """`sun` is where the estimate has it, and `covariance` is the attitude's."""
        blur = project(skew(sun), covariance)
        misses = self.misses + (missed & self._holds(sun, blur))
        # A Sun that dwells counts once, or it would draw the ellipse over an edge nearby.
        new = seen & (attitude_variance(blur) < _SURE**2) & (length(sun - self.last) > RESOLUTION)
        added = np.where(as_column(new), sun, 0.0)
        return Sight(
            self.count + new,
            self.total + added,
            self.squares + outer(added, added),
            np.where(as_column(new), sun, self.last),
            np.where(as_column(new), np.minimum(sun, self.lowest), self.lowest),
            np.where(as_column(new), np.maximum(sun, self.highest), self.highest),
            misses,
        )

    def _holds(self, sun: Array, blur: Array) -> Mask:
        """With a margin for the estimate's own error."""
        middle, count = unit(self.total), as_block(self.count)
        plane = across(middle)
        spread = project(plane, self.squares) / (count + _FEW) + RESOLUTION**2 * EYE
        weights = project(plane, invert(spread))
        margin = attitude_variance(multiply(weights, blur))
        distance = np.sqrt(np.abs(dot(sun, transform(weights, sun)))) + np.sqrt(np.abs(margin))
        half = np.maximum((self.highest - self.lowest) / 2 - RESOLUTION, RESOLUTION)
        boxed = (np.abs(sun - (self.highest + self.lowest) / 2) < half).all(axis=-1)
        return boxed & (dot(sun, middle) > 0) & (distance < _REACH)
