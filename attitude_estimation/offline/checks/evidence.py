"""How well a linear law `[M | c]` explains some equations, as −2 log of its likelihood.

The noise is fitted, though never below the settings', and has Student's heavy tails. The law is
allowed to be a little off, as real sensors are, and pays for the freedom that it uses.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, as_block, as_column, diagonal_of, transposed
from attitude_estimation.logs.sample_statistics import (
    STUDENT_DEGREES,
    student_weights,
)

# A fix needs this much evidence. By chance one candidate gains it once in e¹⁴ ≈ a million times.
PROOF = 28.0
# Real errors are correlated, so however long a log is, it counts as this many equations.
MOST_EQUATIONS = 60
TERMS = 12
IN_MATRIX = np.tile([1.0, 1.0, 1.0, 0.0], 3)  # which of them are M's

_RIDGE = 1e-5
_VARIANCES = 1.6 ** np.arange(12)  # of the noise, over that of the best fit of all
_VARIANCES = np.r_[_VARIANCES, _VARIANCES[-1] * 4.0 ** np.arange(1, 16)]


class NormalEquations(NamedTuple):
    """The weighted least-squares sums of some equations. Each field may have leading axes."""

    gram: Array  # of the equations' terms, and then their left side
    equations: Array  # how many it counts as
    least_squares: Array  # what the best law of all leaves
    outliers: Array  # the penalty of the equations that were given less weight

    @classmethod
    def of(cls, equations: Array, valid: Array) -> "NormalEquations":
        """`equations` is (..., samples, components, TERMS + 1), in units of the settings' noise."""
        *leading, samples, components, _ = equations.shape
        flat = equations.reshape(*leading, samples * components, TERMS + 1)
        weights = valid = np.broadcast_to(valid, equations.shape[:-2]).astype(float)
        used = np.maximum(valid.sum(axis=-1), 1)
        middle = as_column(samples - used + used // 2).astype(int)
        for remaining in (2, 1, 0):
            gram = transposed(flat * as_column(np.repeat(weights, components, axis=-1))) @ flat
            residuals = (flat @ _best_law(gram, _RIDGE * remaining)).reshape(
                *leading, samples, components
            )
            squares = np.einsum("...i,...i", residuals, residuals) * valid
            if remaining:
                typical = np.take_along_axis(np.sort(squares, axis=-1), middle, axis=-1)
                normalised = squares / np.maximum(typical / components, 1)
                weights = valid * student_weights(normalised, components)
        penalty = STUDENT_DEGREES * (weights - valid)
        penalty -= (STUDENT_DEGREES + components) * np.log(weights + 1 - valid)
        # The worst 5% cost nothing, or merely missing an outlier would count as a better fit.
        penalty = np.sort(penalty, axis=-1)[..., : samples - samples // 20]
        count = np.minimum(valid.sum(axis=-1) * components, MOST_EQUATIONS)
        share = count / (used * components)
        least = (weights * squares).sum(axis=-1)
        return cls(gram * as_block(share), count, least * share, penalty.sum(axis=-1) * share)

    def misfit(self, laws: Array, freedom: Array) -> Array:
        """Of each of `laws` (..., laws, TERMS), which may be off by `freedom` times unit noise."""
        terms, sides = self.gram[..., :-1, :-1], self.gram[..., None, -1, :-1]
        pulls = sides - laws @ terms
        squares = self.gram[..., None, -1, -1] - np.einsum("...i,...i", laws, pulls + sides)
        strengths, modes = np.linalg.eigh(transposed(freedom) @ terms @ freedom)
        least = as_block(self.least_squares)
        variances = np.maximum(least / np.maximum(as_block(self.equations), 1), 1) * _VARIANCES
        totals = as_column(np.maximum(strengths, 0)) + variances
        explained = (pulls @ (freedom @ modes)) ** 2 @ (1 / totals)
        # The factor keeps rounding from passing a grossly wrong law as a good one.
        left = np.maximum(as_column(squares) * (1 + 1e-11) - explained, least)
        penalty = as_block(self.equations) * np.log(variances)
        penalty = penalty + np.log(totals / variances).sum(axis=-2, keepdims=True)
        return (left / variances + penalty).min(axis=-1) + as_column(self.outliers)

    @property
    def natural_scale(self) -> Array:
        """The size that the elements of M need for the two sides to be of one size."""
        of_matrix = diagonal_of(self.gram)[..., :-1] @ IN_MATRIX
        return np.sqrt(3 * self.gram[..., -1, -1] / (of_matrix + 1e-100))


def _best_law(gram: Array, strength: float) -> Array:
    """As a column that ends in −1. Without a ridge, it could use noise to fit an outlier."""
    sizes = as_column(np.sqrt(diagonal_of(gram)[..., :-1]) + 1e-100)
    ridge = strength * as_block(diagonal_of(gram)[..., :-1] @ IN_MATRIX) * np.diag(IN_MATRIX)
    scaled = (gram[..., :-1, :-1] + ridge) / sizes / transposed(sizes) + 1e-12 * np.eye(TERMS)
    law = np.linalg.solve(scaled, gram[..., :-1, -1:] / sizes) / sizes
    return np.concatenate([law, np.full((*law.shape[:-2], 1, 1), -1.0)], axis=-2)
