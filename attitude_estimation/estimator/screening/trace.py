"""A sensor's last raw samples, and what they tell by themselves: its period, noise and life."""

import itertools
from math import dist
from operator import eq
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.screening.lengths import GAIN, MOST_VOTES, Rules, voted
from attitude_estimation.estimator.screening.repeats import RECENT, TIMEOUT_PERIODS, Freeze
from attitude_estimation.estimator.screening.sight import Sight
from attitude_estimation.kernels.arrays import (
    ZERO,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_column,
    everywhere,
)
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.vectors import dot, length, unit
from attitude_estimation.measurements import Rate
from attitude_estimation.sensors.base import Sensor, blanked

_FIRST_PERIOD_S = 0.01  # until a second sample tells
_FIRST_TIMEOUT_S, _LEAST_TIMEOUT_S = 5.0, 0.5
_THAWED = Freeze()
_LEAST_PAIRS = 18
_QUARTILE_OF_BENDS = 0.3186 * 6**0.5  # of the size of unit white noise's second differences


@record
class Trace(NamedTuple):
    samples: int  # since the start
    period: float  # of the fresh samples; the runs of a batch share the shortest
    older: tuple[tuple[int, Array], ...]  # stamps and values
    newer: tuple[tuple[int, Array], ...]  # kept short, as each sample copies it
    rules: Rules | None  # None if every sample is to be used
    usual_length: PerRun
    votes: PerRun  # for that length
    outliers: tuple[PerRun, PerRun] | None  # the last two samples at which it left that length
    freeze: Freeze | None  # None until something repeats
    dropped: Mask  # where the last sample cannot be right; None if nowhere
    sight: Sight | None  # of a Sun sensor in orbit

    @classmethod
    def expected_of(cls, sensor: Sensor, *, gated: bool = True) -> "Trace":
        period = 1 / sensor.rate_hz if sensor.rate_hz else _FIRST_PERIOD_S
        rules = Rules.of(sensor) if gated else None
        return cls(0, period, (), (), rules, 0.0, 0.0, None, None, None, None)

    @property
    def recent(self) -> tuple[tuple[int, Array], ...]:
        return (self.older + self.newer)[-RECENT:]

    @property
    def own_period(self) -> PerRun:
        """The period in each run, which differs where a sensor is held in only some."""
        freeze = self.freeze
        return self.period * (
            freeze.stride / freeze.stride.min() if freeze and not freeze.idle else 1
        )

    @property
    def has_outliers(self) -> Mask:
        """Whether its length has left the usual one twice of late. Once may be a real change."""
        return self.samples - self.outliers[0] < RECENT if self.outliers else np.False_

    def with_sample(self, stamp_ns: int, value: Array) -> "Trace":
        samples, period, older, newer, rules, usual, votes, outliers, freeze, dropped, sight = self
        heard = ((stamp_ns, value),)
        if rules:
            # The usual sample of a single run is screened in plain floats, which cost far less.
            sound = samples >= RECENT and value.ndim == 1
            if sound:
                axes, last = value.tolist(), newer[-1][1]
                if freeze or last.ndim > 1 or any(map(eq, axes, last.tolist())):
                    sound = self._repeats_nothing(rules, value)
            if sound and (ratio := rules.ratio):
                origin = rules.plain_origin
                size = dist(axes, origin) if origin and votes is MOST_VOTES else 0.0
                if sound := size > 0 and usual / ratio < size < usual * ratio:
                    usual += GAIN * (size - usual)
            if sound:
                dropped = None
            else:
                usual, votes, outliers, freeze, dropped = self._screening(rules, value)
                if freeze and self.freeze and freeze.hold is not self.freeze.hold:
                    period *= float(freeze.stride.min() / self.freeze.stride.min())
        if samples and (samples < 8 or not samples % 8):  # the median is blind to gaps
            older, newer = (older + newer)[-RECENT:], ()
            stride = float(freeze.stride.min()) if freeze and not freeze.idle else 1.0
            if stride * (stamp_ns - older[-1][0]) / NS != period:
                intervals = sorted(_intervals(older[-9:] + heard))
                period = stride * intervals[(len(intervals) - 1) // 2] / NS
        return Trace(
            samples + 1,
            period,
            older,
            newer + heard,
            rules,
            usual,
            votes,
            outliers,
            freeze,
            dropped,
            sight,
        )

    def _repeats_nothing(self, rules: Rules, value: Array) -> bool:
        if not self.newer:
            return True
        last = self.newer[-1][1]
        before = (self.newer[-2:-1] or self.older[-1:] or self.newer)[-1][1]
        return (self.freeze or _THAWED).ignores(value, last, before, by_axis=rules.by_axis)

    def _screening(self, rules: Rules, value: Array) -> tuple[Any, ...]:
        """The fields from `usual_length` on, after any sample."""
        usual, votes, outliers, freeze = self.usual_length, self.votes, self.outliers, self.freeze
        repeated = np.False_
        dropped = rules.is_railed(value) if self.samples < RECENT else np.False_
        value = blanked(value, dropped)
        if not rules.gyro and not everywhere((size := length(value)) > 0):
            value = blanked(value, size == 0)  # a driver's "no reading"
        elif rules.gyro and rules.gyro.range is not None:  # which explains a repeat
            value = blanked(value, rules.gyro.clipped_axes(value).any(axis=-1))
        if not self._repeats_nothing(rules, value):
            freeze = (freeze or _THAWED).with_sample(
                value, self.samples, self.recent, by_axis=rules.by_axis, is_gyro=bool(rules.gyro)
            )
            dropped, repeated = dropped | freeze.dropped, freeze.whole > 0
        if rules.ratio:
            if rules.origin is not ZERO or anywhere(dropped) or not everywhere(size > 0):
                size = length(blanked(value, dropped) - rules.origin)
            usual, votes, odd = voted(usual, votes, size, rules.ratio, rules.slack, repeated)
            dropped = dropped | odd
            if anywhere(odd) and anywhere(left := odd & ~np.bool_(self.dropped)):
                before, last = outliers or (-RECENT, -RECENT)
                outliers = np.where(left, last, before), np.where(left, self.samples, last)
        return usual, votes, outliers, freeze, dropped if anywhere(dropped) else None

    def timeout(self, latency: float) -> float:
        """The longest silence, in seconds, that is only a gap."""
        period = float(np.max(self.own_period))  # no run of a batch is silent for being slower
        usual = max(TIMEOUT_PERIODS * period, _LEAST_TIMEOUT_S)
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
        quartile, white = _scatter(_bends(values, _intervals(recent)))
        share_of_axes = sensor.degrees_of_freedom / values.shape[-1]
        return np.where(white, (quartile / _QUARTILE_OF_BENDS) ** 2 / share_of_axes, 0.0)


def _intervals(recent: tuple[tuple[int, Array], ...]) -> list[int]:
    return [after[0] - before[0] for before, after in itertools.pairwise(recent)]


@np.errstate(all="ignore")
def _bends(values: Array, intervals: list[int]) -> Array:
    """Second differences in which a steady change cancels, however uneven the stamps."""
    steps = as_column(np.array(intervals, float))
    early = steps[1:] / (steps[1:] + steps[:-1])
    late = 1 - early
    bends = early * values[..., :-2, :] + late * values[..., 2:, :] - values[..., 1:-1, :]
    return bends * np.sqrt(6 / (1 + early**2 + late**2))


@np.errstate(all="ignore")
def _scatter(differences: Array) -> tuple[Array, Mask]:
    """The lower quartile of their sizes, and whether their signs alternate as white noise's do."""
    products = differences[..., 1:, :] * differences[..., :-1, :]
    flips, pairs = (test.sum(axis=(-2, -1)) for test in (products < 0, np.isfinite(products)))
    sizes = np.sort(np.abs(differences).reshape(*differences.shape[:-2], -1))
    rank = np.isfinite(sizes).sum(axis=-1, keepdims=True) // 4
    white = (2 * flips > pairs) & (pairs >= _LEAST_PAIRS)
    return np.take_along_axis(sizes, rank, axis=-1)[..., 0], white
