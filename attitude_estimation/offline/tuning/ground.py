"""Measures the white noise of an IMU on the ground, from the calmest parts of its log.

Its residuals have no likelihood to tune by, since accelerations and stray fields dominate them.
But only noise, and no smooth motion, gives the same variance by second and by third differences.
"""

from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.ground.window import WINDOW_S
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sample_statistics import (
    noise_in,
)

_STRETCH = 24  # means
_WHITE = 1.3  # the most that second differences give, over third
_CALM = 3  # times the variance of the calmest tenth
_INDEPENDENT_SHARE = 0.5  # of second differences, which overlap


class WhiteNoise(NamedTuple):
    density: float  # in the samples' unit times √s
    sigma: float  # of a sample, were they independent
    sigma_factor: float


def white_noise(stream: Stream) -> WhiteNoise | None:
    """Of a window's mean if the log allows, since a sensor's own low-pass filter hides noise."""
    if len(stream.stamps_ns) < _STRETCH:
        return None
    period_s = float(np.median(np.diff(stream.stamps_ns))) / NS
    values = np.where(stream.values.any(axis=1, keepdims=True), stream.values, np.nan)
    for block in (max(round(WINDOW_S / period_s), 1), 1):
        if len(variances := _calm_variances(values, block)):
            sigma = float(np.sqrt(variances.mean() * block))
            count = len(variances) * 3 * (_STRETCH - 2) * _INDEPENDENT_SHARE
            return WhiteNoise(sigma * period_s**0.5, sigma, float(np.exp((2 * count) ** -0.5)))
    return None


def _calm_variances(values: Array, block: int) -> Array:
    """Of the means of `block` samples, in each stretch that holds nothing but noise."""
    count = len(values) // (block * _STRETCH)
    means = values[: count * block * _STRETCH].reshape(count, _STRETCH, block, 3).mean(axis=2)
    second, third = (np.mean(noise_in(means, order, axis=1) ** 2, axis=(1, 2)) for order in (2, 3))
    white = second[(second > 0) & (second < _WHITE * third)]
    return white[white < _CALM * np.quantile(white, 0.1)] if len(white) else white
