"""What comes out of an estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, PerRun, choose, diagonal_of
from attitude_estimation.kernels.dispatch import record


@record
class Residual(NamedTuple):
    """How a sample differed from its prediction: in body axes, in rad or rad/s.

    For `coarse_sun` in a Kalman filter it has a number for each cell, in parts of the full Sun.
    """

    value: Array  # NaN where the sample was unusable
    covariance: Array  # that the filter expected of it
    noise: Array  # the sensor's part of that
    nis: PerRun  # the normalised square, which should average the sensor's degrees of freedom
    used: Mask


def merged(mask: Mask, chosen: Residual, other: Residual) -> Residual:
    """`choose`, for residuals whose covariances the runs may share."""
    shape = (*np.shape(mask), *chosen.noise.shape[-2:])
    whole = (
        r._replace(
            covariance=np.broadcast_to(r.covariance, shape), noise=np.broadcast_to(r.noise, shape)
        )
        for r in (chosen, other)
    )
    return choose(mask, *whole)


class ErrorEstimate(NamedTuple):
    """One error of a sensor, in the sensor's own axes."""

    value: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.abs(diagonal_of(self.covariance)))


@dataclass(slots=True)
class Estimate:
    """The state at one stamp. In a batch, a run that has none yet holds NaN."""

    stamp_ns: int
    attitude: Array  # x, y, z, w; turns body vectors into the reference frame
    rate: Array  # rad/s against inertial space, in body axes
    # Of the errors of attitude (a small turn in body axes), rate and, if estimated, bias.
    # None from a filter that has no statistical model.
    covariance: Array | None
    bias: Array | None = None  # rad/s of the first gyro, in body axes
    extras: Mapping[str, Array] = field(default_factory=dict)  # other vectors, such as a torque
    warnings: Mapping[str, Mask] = field(default_factory=dict)  # a message, and where it holds
    residuals: Mapping[str, Residual] = field(default_factory=dict)  # by sensor, at this stamp
    errors: Mapping[str, ErrorEstimate] = field(default_factory=dict)  # such as `mag.bias`

    @property
    def attitude_covariance(self) -> Array | None:
        return None if self.covariance is None else self.covariance[..., :3, :3]

    @property
    def rate_covariance(self) -> Array | None:
        return None if self.covariance is None else self.covariance[..., 3:6, 3:6]

    @property
    def attitude_sigma(self) -> Array | None:
        """1σ about each body axis, in rad."""
        return None if self.covariance is None else np.sqrt(diagonal_of(self.covariance)[..., :3])
