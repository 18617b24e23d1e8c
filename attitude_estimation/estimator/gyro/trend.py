"""Follows a gyro's reading without its noise.

A Jacobian made of the noisy reading takes the noise for motion. A filter then learns a scale or a
time offset from it: slowly where that noise merely moves, and with a bias where the residual holds
the same noise. So the Jacobians get a reading that is foreseen from earlier samples alone, and that
stands still inside the band of the noise.
"""

from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroTrend
from attitude_estimation.kernels.arrays import ZERO, Array, Mask, as_column

_BAND_SIGMAS, _OFF_SIGMAS = 8, 12
_MEMORY = 4  # periods
_LAG = 3  # samples, after which their noise has left a precise sensor's residual


class _Parabola(NamedTuple):
    """A parabola through the samples so far, which fade."""

    seconds: float
    value: Array
    slope: Array
    bend: Array

    def at(self, seconds: float) -> "_Parabola":
        span = seconds - self.seconds
        value = self.value + (self.slope + self.bend * (span / 2)) * span
        return _Parabola(seconds, value, self.slope + self.bend * span, self.bend)


class TrendTrack(NamedTuple):
    trend: GyroTrend
    fits: tuple[_Parabola, ...]  # after each of the last samples

    @classmethod
    def starting(cls, reading: Array, seconds: float) -> "TrendTrack":
        reading = np.nan_to_num(reading)
        fit = _Parabola(seconds, reading, ZERO, ZERO)
        return cls(GyroTrend(reading, reading, reading, ZERO), (fit,) * _LAG)

    def restarted(self, runs: Mask, fresh: "TrendTrack") -> "TrendTrack":
        def either(new: Any, old: Any) -> list[Array]:
            return [np.where(as_column(runs), *pair) for pair in zip(new, old, strict=True)]

        fits = (_Parabola(fit.seconds, *either(fresh.fits[0][1:], fit[1:])) for fit in self.fits)
        return TrendTrack(GyroTrend(*either(fresh.trend, self.trend)), tuple(fits))

    def offset_by(self, offset: Array) -> GyroTrend:
        held, held_before, smoothed, slope = self.trend
        return GyroTrend(held + offset, held_before + offset, smoothed + offset, slope)

    def between_samples(self, reading: Array, sigma: Array, seconds: float) -> "TrendTrack":
        held, now = self.trend.held, self.fits[-1].at(seconds)
        return self._replace(
            trend=GyroTrend(held, held, _unless_off(now.value, reading, sigma), now.slope)
        )

    def following(
        self, reading: Array, sigma: Array, seconds: float, period: float, least_memory_s: float
    ) -> "TrendTrack":
        """`sigma` is the noise of `reading`, which is NaN where there is none."""
        held, step = self.trend.held, max(seconds - self.fits[-1].seconds, period)
        foreseen = _unless_off(self.fits[0].at(seconds).value, reading, sigma)
        band = _BAND_SIGMAS * sigma
        moved = np.where(np.isnan(reading), held, np.clip(held, foreseen - band, foreseen + band))
        # The gains of a critically damped tracker.
        kept, now = np.exp(-step / max(_MEMORY * period, least_memory_s)), self.fits[-1].at(seconds)
        miss = np.nan_to_num(reading - now.value)
        fit = _Parabola(
            seconds,
            now.value + (1 - kept**3) * miss,
            now.slope + 1.5 * (1 - kept) ** 2 * (1 + kept) / step * miss,
            now.bend + (1 - kept) ** 3 / step**2 * miss,
        )
        trend = GyroTrend(moved, held, _unless_off(fit.value, reading, sigma), fit.slope)
        return TrendTrack(trend, (*self.fits, fit)[-_LAG:])


def _unless_off(fitted: Array, reading: Array, sigma: Array) -> Array:
    """In motion too lively for the fit, the noise hardly matters."""
    return np.where(np.abs(reading - fitted) > _OFF_SIGMAS * sigma, reading, fitted)
