"""What a log tells of the sensors' errors: a Gaussian over all of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from attitude_estimation.kernels.arrays import Array

CHANCE = 1e-4  # that an error which is not there is proven
UNDETERMINED_SHARE = 0.6  # of a term's σ before the log


class Posterior(NamedTuple):
    """The errors count from the settings' own values. `terms` are rows that combine them."""

    mean: Array
    covariance: Array
    prior_sigma: Array
    slices: Mapping[str, Mapping[str, slice]]  # by sensor and block

    def terms(self, sensor_name: str, block: str, rows: Array | None = None) -> Array:
        """Each state of a block, or these combinations of them. None if it has no such block."""
        each = np.eye(len(self.mean))[self.slices[sensor_name].get(block, slice(0))]
        return each if rows is None else rows @ each

    def of(self, terms: Array) -> tuple[Array, Array]:
        return terms @ self.mean, terms @ self.covariance @ terms.T

    def _precision(self, terms: Array) -> Array:
        """In units of the prior, since the errors' own differ by many powers of ten."""
        sizes = np.linalg.norm(terms * self.prior_sigma, axis=1)
        scale = np.outer(sizes, sizes)
        return np.linalg.pinv(self.of(terms)[1] / scale, 1e-12, hermitian=True) / scale

    def evidence(self, terms: Array) -> float:
        """That they are not all zero: over 1 is proof."""
        value = terms @ self.mean
        return float(value @ self._precision(terms) @ value / chdtri(len(terms), CHANCE))

    def without(self, terms: Array) -> "Posterior":
        """Given that they are zero."""
        if not len(terms):
            return self
        gain = self.covariance @ terms.T @ self._precision(terms)
        keep = np.eye(len(self.mean)) - gain @ terms
        return self.mapped(keep)

    def mapped(self, matrix: Array) -> "Posterior":
        return self._replace(
            mean=matrix @ self.mean, covariance=matrix @ self.covariance @ matrix.T
        )

    def unknown_shares(self, terms: Array) -> Array:
        """Of each term's σ before the log."""
        prior = np.linalg.norm(terms * self.prior_sigma, axis=1)
        return np.sqrt(np.abs(self.of(terms)[1].diagonal())) / prior
