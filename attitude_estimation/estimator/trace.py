"""A sensor's last raw samples, and what they tell by themselves: its period, noise and life."""

import itertools
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, anywhere, as_column
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.vectors import dot, unit
from attitude_estimation.measurements import Rate
from attitude_estimation.sensors.base import Sensor

RECENT = 32  # samples

_FIRST_PERIOD_S = 0.01  # until a second sample tells
_FIRST_TIMEOUT_S, _LEAST_TIMEOUT_S, _TIMEOUT_PERIODS = 5.0, 0.5, 5.5
_JUDGED_AT, _STUCK_AT = 2, 10  # repeats
_LEAST_SAMPLES, _LEAST_PAIRS = 12, 18
_QUARTILE_OF_BENDS = 0.3186 * 6**0.5  # of the size of unit white noise's second differences


class Freeze(NamedTuple):
    """A value that repeats. So does that of a coarse or noise-free sensor at rest."""

    value: Array
    repeats: PerRun
    sudden: Mask  # until then it changed with every sample
    stuck_at: PerRun  # the repeats that its earlier noise cannot explain; infinite if it had none
    recoveries: PerRun  # of the filter, meanwhile

    @property
    def stuck(self) -> Mask:
        return self.repeats >= self.stuck_at

    def contradicted(self, mask: Mask) -> "Freeze":
        return self._replace(stuck_at=np.where(mask & (self.repeats > 0), 1, self.stuck_at))


@record
class Trace(NamedTuple):
    samples: int  # since the start
    period: float
    older: tuple[tuple[int, Array], ...]  # stamps and values
    newer: tuple[tuple[int, Array], ...]  # kept short, as each sample copies it
    freeze: Freeze | None

    @classmethod
    def expected_of(cls, sensor: Sensor) -> "Trace":
        return cls(0, 1 / sensor.rate_hz if sensor.rate_hz else _FIRST_PERIOD_S, (), (), None)

    @property
    def recent(self) -> tuple[tuple[int, Array], ...]:
        return (self.older + self.newer)[-RECENT:]

    def hearing(self, stamp_ns: int, value: Array) -> "Trace":
        samples, period, older, newer, freeze = self
        heard = ((stamp_ns, value),)
        if samples:
            if freeze or value.ndim > 1 or value.tolist() == newer[-1][1].tolist():
                freeze = _frozen(freeze, (self.recent + heard)[-RECENT:])
            if samples < 8 or not samples % 8:  # the median is blind to gaps
                older, newer = self.recent, ()
                intervals = sorted(_intervals(older[-9:] + heard))
                period = intervals[(len(intervals) - 1) // 2] / NS
        return Trace(samples + 1, period, older, newer + heard, freeze)

    def timeout(self, latency: float) -> float:
        """The longest silence, in seconds, that is only a gap."""
        usual = max(_TIMEOUT_PERIODS * self.period, _LEAST_TIMEOUT_S)
        if self.samples < 2:
            return latency + max(usual, _FIRST_TIMEOUT_S)
        # Uneven stamps earn more, but one outage does not.
        return latency + max(usual, 3 * sorted(_intervals(self.recent))[-2:][0] / NS)

    def heard_ns(self, missed: PerRun) -> PerRun:
        """The stamp of the last valid sample, if so many have followed it; else long ago."""
        stamps = np.array([-(2**62), *(stamp_ns for stamp_ns, _ in self.recent)])
        return stamps[np.maximum(len(stamps) - 1 - missed, 0)]

    def white_variance(self, sensor: Sensor, count: int) -> PerRun:
        """Of each axis of the last samples, in rad² or (rad/s)². Zero where motion hides it."""
        recent = self.recent[-count:]
        values = np.stack(np.broadcast_arrays(*(value for _, value in recent)), axis=-2)
        if sensor.sample_type is not Rate:
            values = unit(values)
        if values.shape[-1] == 4:
            flipped = dot(values, np.roll(values, 1, axis=-2)) < 0
            values = values * as_column(2 * (-1.0) ** np.cumsum(flipped, axis=-1))
        # The lower quartile is blind to outliers.
        _, quartile, white = _scatter(_bends(values, _intervals(recent)), share=0.25)
        share_of_axes = sensor.degrees_of_freedom / values.shape[-1]
        return np.where(white, (quartile / _QUARTILE_OF_BENDS) ** 2 / share_of_axes, 0.0)


def _intervals(recent: tuple[tuple[int, Array], ...]) -> list[int]:
    return [after[0] - before[0] for before, after in itertools.pairwise(recent)]


def _bends(values: Array, intervals: list[int]) -> Array:
    """Second differences in which a steady change cancels, however uneven the stamps."""
    steps = as_column(np.array(intervals, float))
    early = steps[1:] / (steps[1:] + steps[:-1])
    late = 1 - early
    bends = early * values[..., :-2, :] + late * values[..., 2:, :] - values[..., 1:-1, :]
    return bends * np.sqrt(6 / (1 + early**2 + late**2))


@np.errstate(all="ignore")
def _scatter(differences: Array, share: float) -> tuple[Array, Array, Mask]:
    """Their sizes, a quantile of those, and whether they zigzag along the last axis but one."""
    products = differences[..., 1:, :] * differences[..., :-1, :]
    flips, pairs = (test.sum(axis=(-2, -1)) for test in (products < 0, np.isfinite(products)))
    sizes = np.sort(np.abs(differences).reshape(*differences.shape[:-2], -1))
    rank = (np.isfinite(sizes).sum(axis=-1, keepdims=True) * share).astype(int)
    white = (2 * flips > pairs) & (pairs >= _LEAST_PAIRS)
    return sizes, np.take_along_axis(sizes, rank, axis=-1)[..., 0], white


@np.errstate(all="ignore")
def _past(values: Array) -> tuple[Mask, PerRun]:
    """`Freeze.sudden` and `stuck_at`, from the values before the freeze."""
    repeats = (values[..., 1:, :] == values[..., :-1, :]).all(axis=-1).sum(axis=-1)
    sizes, median, white = _scatter(np.diff(values, 4, axis=-2), share=0.5)
    # Noise that spans several steps of the converter leaves differences of many sizes.
    fine = ((sizes > as_column(median) / 50) & (sizes < as_column(median) / 4)).any(axis=-1)
    above_rounding = median > 1e-10 * np.abs(values[..., -1, :]).max(axis=-1)
    return repeats == 0, np.where(white & fine & above_rounding, _STUCK_AT + 3 * repeats, np.inf)


def _frozen(freeze: Freeze | None, recent: tuple[tuple[int, Array], ...]) -> Freeze | None:
    value, last = recent[-1][1], recent[-2][1]
    if freeze is None:
        if not anywhere(value[..., 0] == last[..., 0]):
            return None
        freeze = Freeze(last, 0, np.False_, np.inf, 0)
    last = np.where(as_column(freeze.repeats > 0), freeze.value, last)
    same = (value == last).all(axis=-1)
    lasts = same | np.isnan(value).any(axis=-1)  # an eclipse does not end it
    repeats = (freeze.repeats + same) * lasts
    if not anywhere(repeats):
        return None
    sudden, stuck_at = np.array(freeze.sudden & lasts), np.where(lasts, freeze.stuck_at, np.inf)
    due = np.broadcast_to(same & (repeats == _JUDGED_AT), stuck_at.shape)
    if len(recent) >= _LEAST_SAMPLES and anywhere(due):
        shape = (*due.shape, value.shape[-1])
        values = [np.broadcast_to(value, shape)[due] for _, value in recent[:-_JUDGED_AT]]
        sudden = np.array(np.broadcast_to(sudden, due.shape))
        sudden[due], stuck_at[due] = _past(np.stack(values, axis=-2))
    return Freeze(last, repeats, sudden, stuck_at, freeze.recoveries * lasts)
