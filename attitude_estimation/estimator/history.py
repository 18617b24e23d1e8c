"""One filter's estimates over one run, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.error_history import ErrorHistory
from attitude_estimation.estimator.estimator import Counts
from attitude_estimation.kernels.arrays import Array, Mask, diagonal_of


class Residuals(NamedTuple):
    """One sensor's, with a row for each of its samples."""

    stamps_ns: Array
    values: Array  # rad or rad/s, in body axes
    sigmas: Array  # that the filter expected of them
    nis: Array
    used: Array
    degrees_of_freedom: int = 3
    of_rate: bool = False
    of_cells: bool = False  # a value for each, in parts of the full Sun; NaN for a missing one

    @property
    def valid(self) -> Mask:
        """The rows whose sample could be compared with its prediction."""
        return np.isfinite(self.values if self.of_cells else self.values[:, :1]).any(axis=1)


@dataclass(frozen=True)
class History:
    """One row for each stamp, from the first estimate on; NaN where there was none.

    None is what the filter does not give.
    """

    stamps_ns: Array
    attitude: Array
    rate: Array
    attitude_covariance: Array | None = None
    rate_sigma: Array | None = None
    bias: Array | None = None
    bias_sigma: Array | None = None
    extras: Mapping[str, Array] = field(default_factory=dict)
    residuals: Mapping[str, Residuals] = field(default_factory=dict)
    warnings: Mapping[str, Array] = field(default_factory=dict)  # a message, and its rows as a mask
    counts: Mapping[str, Counts] = field(default_factory=dict)
    recoveries: int = 0
    restarts: int = 0
    cpu_seconds: float | None = None  # spent in the estimator
    broke_ns: int | None = None  # when its numbers first stopped being finite
    smoothed: bool = False
    errors: Mapping[str, ErrorHistory] = field(default_factory=dict)  # with fewer rows

    @property
    def attitude_sigma(self) -> Array | None:
        covariance = self.attitude_covariance
        return None if covariance is None else np.sqrt(np.abs(diagonal_of(covariance)))
