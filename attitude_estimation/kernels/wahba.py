"""Wahba's problem: the attitude that best fits some observations, with no first guess."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    PerRun,
    as_block,
    diagonal_matrix,
    transposed,
)
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import as_matrix, davenport_matrix

UNKNOWN_VARIANCE = np.pi**2 / 3  # of an angle that may be anything


class Fix(NamedTuple):
    attitude: Array
    covariance: Array
    variances: Array  # along the covariance's principal axes, the largest first
    misfit: PerRun  # chi-square, with three degrees of freedom fewer than the evidence


class Evidence(NamedTuple):
    """Observations in Shuster's form, in which they simply add up."""

    profile: Array
    perfect_fit: PerRun
    degrees_of_freedom: PerRun

    @classmethod
    def of(cls, profile: Array, perfect_fit: PerRun, degrees_of_freedom: int) -> "Evidence":
        """With nothing in the runs that have no sample."""
        valid = np.isfinite(profile).all(axis=(-2, -1))
        return cls(
            np.where(as_block(valid), profile, 0.0),
            np.where(valid, perfect_fit, 0.0),
            valid * degrees_of_freedom,
        )

    def weighted(self, weight: PerRun) -> "Evidence":
        profile, perfect_fit, degrees_of_freedom = self
        return Evidence(
            profile * as_block(weight), perfect_fit * weight, degrees_of_freedom * weight
        )

    def joined_by(self, other: "Evidence") -> "Evidence":
        return Evidence(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def turned(self, matrix: Array) -> "Evidence":
        """The same evidence about `attitude @ matrix`."""
        return self._replace(profile=self.profile @ np.nan_to_num(matrix))

    def solve(self) -> Fix:
        """Davenport's q-method, with Shuster's covariance."""
        fits, quaternions = np.linalg.eigh(davenport_matrix(self.profile))
        attitude = quaternions[..., -1] * np.where(quaternions[..., 3:, -1] < 0, -1, 1)
        fitted = transposed(as_matrix(attitude)) @ self.profile
        information, axes = np.linalg.eigh(as_block(fits[..., -1]) * EYE - fitted)
        variances = 1 / np.maximum(information, 1 / UNKNOWN_VARIANCE)
        covariance = project(axes, diagonal_matrix(variances))
        return Fix(attitude, covariance, variances, 2 * (self.perfect_fit - fits[..., -1]))


NO_EVIDENCE = Evidence(np.zeros((3, 3)), 0.0, 0)
