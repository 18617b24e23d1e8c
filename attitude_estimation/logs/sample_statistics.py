"""Statistics of samples that need no filter: the size of their noise, and weights for outliers."""

import math
from statistics import NormalDist

import numpy as np

from attitude_estimation.kernels.arrays import Array

STUDENT_DEGREES = 4  # of freedom, of the heavy-tailed noise in robust fits
_MEDIAN_DEVIATION = NormalDist().inv_cdf(0.75)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def robust_sigma(values: Array) -> float:
    """The σ of Gaussian values about zero, from their median size, which outliers hardly move."""
    return float(np.median(np.abs(values))) / _MEDIAN_DEVIATION


def noise_in(values: Array, order: int, axis: int = 0) -> Array:
    """Differences of that order, scaled so that white noise keeps its σ.

    A higher order removes more of a smooth motion, but spreads each outlier over more of them.
    """
    return np.diff(values, order, axis) / math.comb(2 * order, order) ** 0.5


def student_weights(squares: Array, components: int = 1) -> Array:
    """For reweighted least squares, from residuals' squared lengths in units of their σ.

    A usual residual has the weight 1, and an outlier about that of Student's t.
    """
    return np.minimum((STUDENT_DEGREES + 2 * components) / (STUDENT_DEGREES + squares), 1)


def significant(values: Array | float, digits: int) -> Array:
    """Rounded to that many significant digits, so that they print briefly."""
    return np.reshape([float(f"{x:.{digits}g}") for x in np.ravel(values)], np.shape(values))


def one_or_each(values: Array) -> float | list[float]:
    """A setting's value, to four digits: one number if all the axes have the same."""
    numbers = significant(values, 4).ravel().tolist()
    return numbers if len(set(numbers)) > 1 else numbers[0]
