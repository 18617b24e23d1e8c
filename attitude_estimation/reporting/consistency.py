"""Whether errors and residuals are as large as a filter says, and no larger."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri

from attitude_estimation.kernels.arrays import Array

CONFIDENCE = 0.999
CONSISTENT, OVERCONFIDENT, CAUTIOUS = "consistent", "overconfident", "cautious"

_TOLERANCE = 1.5  # in variance: a long run can prove a mismatch too small to matter
_MOST_CORRELATED = 1 << 16  # rows; a longer series is thinned to find its correlation time


class Consistency(NamedTuple):
    """The mean of a normalised square (NEES or NIS), and where it should lie."""

    mean: float
    expected: int
    band: tuple[float, float]
    verdict: str


def chi_square_band(degrees_of_freedom: float, count: float) -> tuple[float, float]:
    """Where the mean of so many independent normalised squares lies, with `CONFIDENCE`."""
    low, high = chdtri(degrees_of_freedom * count, [(1 + CONFIDENCE) / 2, (1 - CONFIDENCE) / 2])
    return float(low / count), float(high / count)


def independent_count(series: Array) -> float:
    """How many independent values would tell as much about the mean."""
    series = series[:: len(series) // _MOST_CORRELATED + 1]
    size = fft.next_fast_len(2 * len(series), real=True)
    power = np.abs(fft.rfft(series - series.mean(), size)) ** 2
    covariance = fft.irfft(power, size)[: len(series)]
    if not covariance[0] > 0:
        return 1.0
    # Past its first zero, a measured correlation is mostly noise.
    correlation = covariance[1 : np.argmax(covariance <= 0)] / covariance[0]
    return float(len(series) / (1 + 2 * correlation.sum()))


def judge_squares(squares: Array, degrees_of_freedom: int) -> Consistency | None:
    """For one run's series, whose neighbours may be correlated. NaN is left out."""
    squares = squares[np.isfinite(squares)]
    if not len(squares):
        return None
    mean = float(squares.mean())
    low, high = chi_square_band(degrees_of_freedom, independent_count(squares))
    verdict = CONSISTENT
    if mean > max(high, degrees_of_freedom * _TOLERANCE):
        verdict = OVERCONFIDENT
    elif mean < min(low, degrees_of_freedom / _TOLERANCE):
        verdict = CAUTIOUS
    return Consistency(mean, degrees_of_freedom, (low, high), verdict)


def lag_one_correlation(normalised: Array) -> float:
    """Of each residual with the next, over all axes. The mean stays in: an offset is not white."""
    power = np.sum(normalised**2, dtype=float)
    products = np.sum(normalised[1:] * normalised[:-1], dtype=float)
    return float(products / power) if power > 0 else np.nan
