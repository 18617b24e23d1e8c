"""Finds a sensor whose residuals stay to one side, though each alone looks like noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimate import Residual
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    PerRun,
    as_block,
    as_column,
    everywhere,
)
from attitude_estimation.kernels.covariance import information_of
from attitude_estimation.kernels.vectors import dot, outer, transform

MEMORY_S = 20.0
_CHI2 = 30.0  # reached by chance once in a million looks


class ResidualSums(NamedTuple):
    """Fading sums over the samples of one sensor that were used."""

    count: PerRun
    residual: Array
    covariance: Array  # that `residual` has if the sensor is sound
    nis: PerRun
    is_plain: Mask

    def joined_by(
        self, residuals: Sequence[Residual], used: Array, seconds: float, freedoms: int
    ) -> "ResidualSums":
        kept = math.exp(-seconds / MEMORY_S)
        count = kept * self.count
        residual = kept * self.residual
        covariance = kept**2 * self.covariance
        nis = kept * self.nis
        if residuals:
            nis = nis + (np.fmax([each.nis for each in residuals], 0.0) * used).sum(axis=0)
            values, covariances = (np.array([each[part] for each in residuals]) for part in (0, 1))
            if not everywhere(used):
                values = np.where(as_column(used), values, 0.0)
                covariances = np.where(as_block(used), covariances, 0.0)
            count, residual = count + used.sum(axis=0), residual + values.sum(axis=0)
            covariance = covariance + covariances.sum(axis=0)
        square = dot(residual, transform(information_of(covariance), residual))
        # Noise that is understated makes the sum larger too. The offset's own share is about half.
        scatter = np.maximum((nis - square / 2) / (freedoms * np.maximum(count, 1)), 1.0)
        return ResidualSums(
            count, residual, covariance, nis, (square > _CHI2 * scatter) & (count > 1)
        )


NO_MISFIT = ResidualSums(0.0, ZERO, 0 * EYE, 0.0, np.False_)


def offset_covariance(misfits: Sequence[ResidualSums]) -> Array:
    """The attitude may be off by as much as a sensor of it is."""
    means = (
        each.residual * as_column(each.is_plain / np.maximum(each.count, 1)) for each in misfits
    )
    return np.sum(np.broadcast_arrays(*(outer(mean, mean) for mean in means)), axis=0)
