"""What comes out of an estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, PerRun, choose, diagonal_of
from attitude_estimation.kernels.dispatch import record


@record
class Residual(NamedTuple):
    """How a sample differed from its prediction.

    Attributes:
        value: In body axes, in rad or rad/s; NaN where the sample was unusable. For `coarse_sun`
            in a Kalman filter, a number for each cell, as a fraction of the full Sun.
        covariance: The covariance that the filter expected of `value`.
        noise: The sensor's part of that covariance.
        nis: The normalised innovation squared. It should average the sensor's degrees of freedom.
        used: Whether the filter accepted the sample.
    """

    value: Array
    covariance: Array
    noise: Array
    nis: PerRun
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
    """One error of a sensor, in the sensor's own axes.

    Attributes:
        value: A number for each state of the error block.
        covariance: The covariance of the error of `value`.
    """

    value: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        """1σ of each number of `value`."""
        return np.sqrt(np.abs(diagonal_of(self.covariance)))


@dataclass(slots=True)
class Estimate:
    """The state at one stamp. In a batch, arrays lead with the runs' axis, and a run that has no
    estimate yet holds NaN.

    Attributes:
        stamp_ns: The time, in nanoseconds on the samples' clock.
        attitude: The quaternion x, y, z, w that rotates body vectors into the reference frame.
        rate: The angular velocity against inertial space, in body axes, in rad/s.
        covariance: 6×6, of the errors of attitude (a small rotation in body axes) and rate, or 9×9
            with `bias`. None from a filter that has no statistical model.
        bias: The first gyro's bias, in body axes, in rad/s. None if it is not estimated.
        extras: Other estimated vectors by name, such as `torque` and `dipole`.
        warnings: By message, whether it holds; in a batch, for each run.
        residuals: By sensor, the `Residual` of its sample at this stamp.
        errors: By name, such as `mag.bias`, the `value`, `covariance` and `sigma` of each sensor
            error that the filter carries. Empty while the only errors are the gyros' biases.
    """

    stamp_ns: int
    attitude: Array
    rate: Array
    covariance: Array | None
    bias: Array | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)
    warnings: Mapping[str, Mask] = field(default_factory=dict)
    residuals: Mapping[str, Residual] = field(default_factory=dict)
    errors: Mapping[str, ErrorEstimate] = field(default_factory=dict)

    @property
    def attitude_covariance(self) -> Array | None:
        """3×3, of a small rotation in body axes, in rad²."""
        return None if self.covariance is None else self.covariance[..., :3, :3]

    @property
    def rate_covariance(self) -> Array | None:
        """3×3, in body axes, in (rad/s)²."""
        return None if self.covariance is None else self.covariance[..., 3:6, 3:6]

    @property
    def attitude_sigma(self) -> Array | None:
        """1σ about each body axis, in rad."""
        return None if self.covariance is None else np.sqrt(diagonal_of(self.covariance)[..., :3])
