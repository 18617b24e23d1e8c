"""Gives back their own times to samples that a driver stamped together, as it emptied its buffer.

A burst bears the time of its last sample, and its length is not known until it is over. So its
samples go on from the last burst's, a period apart, and their phase is drawn to the stamps.
"""

from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS

TOGETHER = 0.1  # periods
GAP_TOLERANCE = 0.35  # of the time that a burst's samples take
_PHASE_GAIN = 0.25
_MEMORY = 8  # stamps with a single sample, after which the bursts are over


class Bursts:
    """Of one sensor with a `rate_hz`. Stamps pass unchanged until two bursts in a row are seen."""

    def __init__(self, rate_hz: float) -> None:
        self._period_ns = round(NS / rate_hz)
        self._stamp_ns = self._given_ns = 0  # of the last sample: as it came, and as it went on
        self._value: Any = None
        self._count = 0  # in this burst
        self._singles, self._was_burst = _MEMORY, False

    def restamped(self, sample: Any) -> Any:
        if not isinstance(sample.stamp_ns, int | np.integer):  # the intake says what is wrong
            return sample
        stamp_ns, period_ns = int(sample.stamp_ns), self._period_ns
        if (gap_ns := stamp_ns - self._stamp_ns) < 0:
            self._singles = _MEMORY
        if gap_ns == 0 and np.array_equal(sample.value, self._value):  # it came twice
            return sample._replace(stamp_ns=self._given_ns)
        if 0 <= gap_ns < TOGETHER * period_ns and self._count:
            self._count, given_ns = self._count + 1, self._given_ns + period_ns
        else:
            given_ns, self._count = self._begin(stamp_ns, gap_ns), 1
        self._stamp_ns, self._value = stamp_ns, sample.value
        # A burst may be longer than the time that it had, but not without end.
        if self._singles >= _MEMORY or given_ns > stamp_ns + _MEMORY * period_ns:
            self._given_ns = stamp_ns
            return sample
        self._given_ns = given_ns
        return sample._replace(stamp_ns=given_ns)

    def _begin(self, stamp_ns: int, gap_ns: int) -> int:
        """The time of a burst's first sample."""
        period_ns, span_ns = self._period_ns, self._count * self._period_ns
        is_burst = self._count > 1 and abs(gap_ns - span_ns) < GAP_TOLERANCE * span_ns
        if is_burst and (self._was_burst or self._singles < _MEMORY):
            self._singles = 0
        elif self._count <= 1:
            self._singles += 1
        self._was_burst = is_burst
        if self._singles >= _MEMORY:
            return stamp_ns
        behind_ns = max(round(_PHASE_GAIN * (self._stamp_ns - self._given_ns)), -period_ns // 2)
        given_ns = self._given_ns + period_ns + behind_ns
        if stamp_ns - given_ns > _MEMORY * span_ns / 2:  # after an outage
            return stamp_ns - span_ns + period_ns
        return given_ns
