"""TRIAD with differenced rates, as SAMPEX flew it.

Black, "A Passive System for Determining the Attitude of a Satellite". The more accurate of two
vectors is taken as exact, and the other sets the angle about it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.filters.wahba import FrameOptions, Wahba
from attitude_estimation.kernels.arrays import EYE, Array, as_block, transposed
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import from_matrix
from attitude_estimation.kernels.vectors import cross, dot, outer, unit
from attitude_estimation.kernels.wahba import Fix
from attitude_estimation.measurements import Vector
from attitude_estimation.sensors.base import Sensor


def _triad(pair: Array) -> Array:
    first, normal = pair[..., 0, :], unit(cross(pair[..., 0, :], pair[..., 1, :]))
    return np.stack([first, normal, cross(first, normal)], axis=-1)


class Triad(Wahba):
    Options = FrameOptions
    lacking = "triad needs two sensors of kind vector; add one, or use mekf"

    def takes(self, sensor: Sensor) -> bool:
        return sensor.sample_type is Vector

    def solve(self, observations: Sequence[Any]) -> Fix:
        # Wahba's solution says whether the vectors agree and span a plane.
        best = super().solve(observations)
        if len(observations) < 2:
            return best
        shape = (*self.runs, 3)
        body = np.stack([np.broadcast_to(s.body, shape) for s in observations], axis=-2)
        reference = np.stack([np.broadcast_to(s.reference, shape) for s in observations], axis=-2)
        noise = np.stack([np.broadcast_to(s.noise, (*shape, 3)) for s in observations], axis=-3)
        variances = attitude_variance(noise) / 3 + 0 * dot(body, reference)  # NaN sorts last
        order = np.argsort(variances, axis=-1, kind="stable")[..., :2]
        body, reference = (
            np.take_along_axis(v, order[..., None], axis=-2) for v in (body, reference)
        )
        primary, secondary = np.moveaxis(as_block(np.take_along_axis(variances, order, -1)), -3, 0)
        a, b = body[..., 0, :], body[..., 1, :]
        cosine = as_block(dot(a, b))
        coupling = (secondary - primary) * outer(a, a) + primary * cosine * (
            outer(a, b) + outer(b, a)
        )
        covariance = primary * EYE + coupling / np.maximum(1 - cosine**2, 1e-30)  # Shuster and Oh
        attitude = from_matrix(_triad(reference) @ transposed(_triad(body)))
        return best._replace(attitude=attitude, covariance=covariance)
