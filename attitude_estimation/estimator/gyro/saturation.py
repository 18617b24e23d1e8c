"""The variance of the rate and of the angle that a saturated gyro misses."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroDrive
from attitude_estimation.kernels.arrays import EYE, Array, Mask, PerRun, anywhere, as_block, choose
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import dot, transform


class Clipping(NamedTuple):
    excess: Array  # as in the last sample that was believed
    seconds: PerRun  # that it has been saturated


def with_clipping(
    drive: GyroDrive,
    last: Clipping | None,
    excess: Array | None,
    seconds: float,
    since_sample: PerRun,
    believed: Mask,
    failed: Mask,
) -> tuple[GyroDrive, Clipping | None]:
    """An excess is no white noise: while it lasts, the missed angle grows in step with the time."""
    old, lasted = last or Clipping(0 * EYE, 0.0)
    new = np.where(as_block(believed), 0 * EYE if excess is None else excess, old)
    new = new * as_block(~failed)
    was, remains = attitude_variance(old) > 0, attitude_variance(new) > 0
    acting = np.where(as_block(attitude_variance(new) > attitude_variance(old)), new, old)
    total = lasted + choose(was, seconds, since_sample)
    variance = attitude_variance(acting) + 1e-300
    # The rate about the other axes spreads a missed angle over all three.
    rate = drive.end_rate
    others = dot(rate, rate) - dot(rate, transform(acting, rate)) / variance
    mixed = as_block(variance * np.minimum(others * total**2, 1.0)) * EYE
    drive = drive._replace(
        angle_covariance=drive.angle_covariance + (acting + mixed) * as_block(total**2 - lasted**2),
        rate_covariance=drive.rate_covariance + new,
    )
    lasted = np.minimum(total, np.pi / variance**0.5) * remains  # past a half turn, nothing is left
    return drive, Clipping(new, lasted) if anywhere(remains) else None
