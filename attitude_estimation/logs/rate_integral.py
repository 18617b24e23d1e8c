"""The integral of a gyro's logged rates, for comparing it with other sensors without a filter."""

import numpy as np

from attitude_estimation.kernels.arrays import Array, as_column, joined


def bracket(knots: Array, times: Array) -> tuple[Array, Array]:
    """The knot before each time, and the fraction of the way to the next; NaN past the ends."""
    before = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
    start, end = knots[before], knots[before + 1]
    fraction = (times - start) / (end - start)
    return before, np.where((fraction > -1e-6) & (fraction < 1 + 1e-6), fraction, np.nan)


class RateIntegral:
    """Each axis is integrated alone, so differences are rotation vectors only while small.

    The rate is linear between samples, unless each is `averaged` over the step before it.
    """

    def __init__(
        self, times: Array, rates: Array, *, averaged: bool = False, longest_step: float = np.inf
    ) -> None:
        self._times, self._rates, self._averaged = times, rates, averaged
        means = rates[1:] if averaged else (rates[1:] + rates[:-1]) / 2
        steps = as_column(np.diff(times))
        increments = joined(means, steps > longest_step) * steps
        self._sums = np.vstack([np.zeros(4), increments.cumsum(axis=0)])

    def __call__(self, times: Array) -> Array:
        """Up to each time: three angles, then the time in gaps of over `longest_step`."""
        before, fraction = bracket(self._times, times)
        start, end = self._sums[before], self._sums[before + 1]
        integral = start + as_column(fraction) * (end - start)
        if not self._averaged:
            step = self._times[before + 1] - self._times[before]
            change = self._rates[before + 1] - self._rates[before]
            integral[..., :3] -= as_column(fraction * (1 - fraction) * step / 2) * change
        return integral
