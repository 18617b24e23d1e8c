"""Whether errors and residuals are as large as a filter says, and no larger."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import chdtri

from attitude_estimation.kernels.arrays import Array, as_block, diagonal_of, transposed
from attitude_estimation.kernels.vectors import outer, transform
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE

CONFIDENCE = 0.999
CONSISTENT, OVERCONFIDENT, CAUTIOUS = "consistent", "overconfident", "cautious"
UNINFORMATIVE = "uninformative"  # σ covers the error, but both are too large to be of use

_TOLERANCE = 1.5  # in variance: a long run can prove a mismatch too small to matter
_MOST_CORRELATED = 1 << 16  # rows; a longer series is thinned to find its correlation time
_LEAST_EIGENVALUE = 1e-8  # of a correlation matrix; less is rounding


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


@np.errstate(all="ignore")
def nees_and_rank(error: Array, covariance: Array) -> tuple[Array, Array]:
    """For any number of states. Directions of zero variance count in neither."""
    variances, finite = diagonal_of(covariance), np.isfinite(covariance).all(axis=(-2, -1))
    scale = np.where(variances > 0, variances**-0.5, 0.0)
    values, axes = np.linalg.eigh(np.where(as_block(finite), covariance * outer(scale, scale), 0.0))
    free = values > _LEAST_EIGENVALUE
    squares = np.where(free, transform(transposed(axes), error * scale) ** 2 / values, 0.0)
    return np.where(free.any(axis=-1), squares.sum(axis=-1), np.nan), free.sum(axis=-1)


def independent_count(series: Array) -> float:
    """The effective sample size: so many independent values give the mean as precisely."""
    series = series[:: len(series) // _MOST_CORRELATED + 1]
    size = fft.next_fast_len(2 * len(series), real=True)
    power = np.abs(fft.rfft(series - series.mean(), size)) ** 2
    covariance = fft.irfft(power, size)[: len(series)]
    if not covariance[0] > 0:
        return 1.0
    # Past its first zero, a measured correlation is mostly noise.
    correlation = covariance[1 : np.argmax(covariance <= 0)] / covariance[0]
    return float(len(series) / (1 + 2 * correlation.sum()))


def judge_squares(
    squares: Array, degrees_of_freedom: int, *, independent: bool = False
) -> Consistency | None:
    """By default for one run's series, whose neighbours may be correlated. NaN is left out."""
    squares = squares[np.isfinite(squares)]
    if not len(squares):
        return None
    mean = float(squares.mean())
    count = len(squares) if independent else independent_count(squares)
    low, high = chi_square_band(degrees_of_freedom, count)
    verdict = CONSISTENT
    if mean > max(high, degrees_of_freedom * _TOLERANCE):
        verdict = OVERCONFIDENT
    elif mean < min(low, degrees_of_freedom / _TOLERANCE):
        verdict = CAUTIOUS
    return Consistency(mean, degrees_of_freedom, (low, high), verdict)


def flag_uninformative(nees: Consistency | None, rms_angle: float) -> Consistency | None:
    """An attitude's NEES is no merit if σ covers the error only because both are large."""
    if nees and nees.verdict != OVERCONFIDENT and rms_angle > LARGE_ANGLE:
        return nees._replace(verdict=UNINFORMATIVE)
    return nees


def lag_one_correlation(normalised: Array) -> float:
    """Of each residual with the next, over all axes. The mean stays in: an offset is not white."""
    power = np.sum(normalised**2, dtype=float)
    products = np.sum(normalised[1:] * normalised[:-1], dtype=float)
    return float(products / power) if power > 0 else np.nan
