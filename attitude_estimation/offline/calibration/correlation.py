"""How much less residuals tell when they are not white."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from attitude_estimation.kernels.arrays import Array

_BINS = 16
_WHITE_PEAK = 2.2  # the mean of so many bins of white noise seldom rises above this


def variance_factor(residuals: Array) -> float:
    """For residuals in units of their σ: their spectrum's peak bounds what a fit can pick up."""
    power = np.abs(np.fft.fft(residuals.reshape(len(residuals), -1), axis=0, norm="ortho")) ** 2
    peak = uniform_filter1d(power.mean(axis=-1), _BINS, mode="wrap").max()
    return max(float(peak) / _WHITE_PEAK, 1.0)
