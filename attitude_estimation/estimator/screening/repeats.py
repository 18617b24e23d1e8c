"""Tells why a value repeats: by chance, because a logger holds it, or because it is stuck.

Each coincidence has a surprisal, minus the logarithm of its chance in a sound sensor. An axis
repeats as often as its noise falls on the same step of its converter, and always if it has no
noise. Coarse axes step one by one, so those that keep stepping together are being held.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, PerRun, anywhere, as_column
from attitude_estimation.kernels.vectors import dot, length

RECENT = 32  # samples
TIMEOUT_PERIODS = 5.5

# Dropping a sound sample costs little, and a false alarm much.
_UNLIKELY, _IMPOSSIBLE = -math.log(1e-5), -math.log(1e-12)
_LEAST_SAMPLES = 12  # that show a noise
_ZIGZAG = 1 / 3  # white noise bends the other way after 73% of its samples, motion after few
_MARGIN = 4.0  # on a chance, of which √6 is as noise spreads second differences wider
_ROUNDING = 1e-12  # of a value

History = Sequence[tuple[int, Array]]  # stamps and values


class Hold(NamedTuple):
    """The signs that a logger writes each of a slow sensor's samples several times."""

    evidence: PerRun = 0.0
    stride: PerRun = 1.0  # stamps from one fresh sample to the next
    earlier: PerRun = np.nan  # the value before the last change

    @property
    def is_held(self) -> Mask:
        return np.greater(self.evidence, _UNLIKELY)

    def after_change(self, fresh: Mask, stamps: PerRun, axes: PerRun, unlike: Mask) -> "Hold":
        """So many `axes` changed after so many `stamps`, perhaps quite `unlike` a held sample's."""
        regular = (stamps <= 2 * self.stride) & (self.stride <= 2 * stamps)
        # Each further axis had one chance in so many to step just then. One jump proves nothing.
        gain = (np.minimum(axes, 3) - 1) * np.log(np.minimum(stamps, RECENT))
        fits = (stamps > 1) & ~unlike & (regular | (self.evidence == 0))
        gain = np.where(fits, gain, -_UNLIKELY * np.where(unlike, 1, 0.5))
        evidence = np.clip(self.evidence + gain, 0, _IMPOSSIBLE)
        stride = np.where(self.is_held, self.stride + fits * (stamps - self.stride) / 4, stamps)
        return self._replace(
            evidence=np.where(fresh, evidence, self.evidence),
            stride=np.where(fresh, stride, self.stride),
        )


class Freeze(NamedTuple):
    """What repeats in a sensor's samples."""

    value: PerRun = np.nan  # the last that was a reading
    counts: PerRun = 0.0  # by axis, how often it has repeated, once that is twice or all do
    surprisal: PerRun = 0.0  # by axis, of one repeat
    sudden: Mask = np.False_  # by axis: until then it changed with every sample
    confirmed: Mask = np.False_  # by axis: the other sensors show that it should change
    due: PerRun = 0  # the sample from which the surprisal is out of date
    whole: PerRun = 0  # how often all the axes have repeated
    hold: Hold = Hold()
    dropped: Mask = np.False_
    stuck: Mask = np.False_
    recoveries: PerRun = 0  # of the filter, since all the axes froze
    constant: Mask = np.zeros(3, bool)  # by axis: it has long repeated, and shows no noise
    idle: bool = True  # nothing else repeats or is held, in any run

    @property
    def repeats(self) -> PerRun:
        """The fresh samples that it has missed."""
        return np.max(self.counts * ((self.surprisal > 0) | self.confirmed), axis=-1) // self.stride

    @property
    def stride(self) -> PerRun:
        return np.where(self.hold.is_held, self.hold.stride, 1.0)

    @property
    def suspect(self) -> Mask:
        """By axis: it has just stopped dead."""
        return self.sudden & (self.counts > 0) & (self.counts < RECENT)

    def contradicted(self, axes: Mask) -> "Freeze":
        confirmed = self.confirmed | (axes & (self.counts > 0))
        return self._replace(confirmed=confirmed, stuck=self.stuck | confirmed.any(axis=-1))

    def ignores(self, value: Array, last: Array, before: Array, *, by_axis: bool) -> bool:
        """Whether `with_sample` would change nothing. Coarse axes often repeat once."""
        if not self.idle:
            return False
        if value.ndim == last.ndim == before.ndim == self.constant.ndim == 1:
            lists = value.tolist(), last.tolist(), before.tolist()
            twice = [a == b == c for a, b, c in zip(*lists, strict=True)]
            return lists[0] != lists[1] and (not by_axis or twice == self.constant.tolist())
        if not anywhere(same := value == last):
            return not anywhere(self.constant)
        if by_axis and anywhere((same & (last == before)) != self.constant):
            return False
        return not (anywhere(same[..., 0] & same[..., -1]) and anywhere(same.all(axis=-1)))

    def with_sample(
        self, value: Array, samples: int, before: History, *, by_axis: bool, is_gyro: bool
    ) -> "Freeze":
        """`value` is NaN where it is no reading, which ends nothing: nor does an eclipse."""
        ones, valid, going = np.ones(value.shape[-1]), length(value) < np.inf, self.counts > 0
        last = np.where(going, self.value, before[-1][1])
        same = value == last
        moved = len(ones) - dot(same * ones, ones)
        twice = same & (last == before[-2][1]) & by_axis if len(before) > 1 else False
        same = (same & going & by_axis) | twice | as_column(moved == 0)
        kept, fresh = same | as_column(~valid), valid & (moved > 0)
        began, whole = same & np.logical_not(going), (self.whole + (moved == 0)) * ~fresh
        surprisal, sudden, due = self._judged(began, samples, before[:-1])
        counts = (self.counts + same + (began & twice)) * kept
        # A repeat that ends by itself has shown that the axis can do so.
        ended = ~kept & (self.counts > as_column(self.whole)) & as_column(~self.stuck)
        if anywhere(ended):
            surprisal = np.broadcast_to(surprisal, ended.shape).copy()
            surprisal[ended] = -np.log(np.minimum(np.exp(-surprisal[ended]) + 1 / RECENT, 1))

        hold = self.hold
        if anywhere(judged := fresh & ((self.whole > 0) | (hold.evidence > 0))):
            # A coarse sensor's value comes back, and a rate without noise may step after a rest.
            unlike = (value == hold.earlier).all(axis=-1) | (is_gyro & (self.whole >= RECENT))
            hold = hold.after_change(judged, self.whole + 1, moved, unlike)
            hold = hold._replace(earlier=np.where(as_column(judged), last, hold.earlier))

        dropped: Mask = np.False_
        stuck = dropped
        evidence, held = dot(counts, surprisal * ones), hold.is_held
        if anywhere(confirmed := self.confirmed & kept) or anywhere((evidence > _UNLIKELY) | held):
            missed = counts // as_column(np.where(held, hold.stride, 1.0))
            evidence, overdue = dot(missed, surprisal * ones), whole > TIMEOUT_PERIODS * hold.stride
            lasting = dot((missed > TIMEOUT_PERIODS) * ones, surprisal * ones) > 0
            stuck = (lasting & (evidence > _IMPOSSIBLE)) | confirmed.any(axis=-1)
            stuck = stuck | (overdue & (hold.evidence >= _IMPOSSIBLE))
            dropped = valid & (stuck | (evidence > _UNLIKELY) | (held & (whole > 0) & ~overdue))
            hold = hold._replace(evidence=hold.evidence * (stuck | ~overdue))
            due = np.where(stuck, samples + RECENT, due)  # its fault must not pass for its habit
        constant = (counts >= RECENT) & (surprisal == 0) & ~confirmed & by_axis
        return Freeze(
            np.where(as_column(valid), value, last),
            counts,
            surprisal,
            sudden,
            confirmed,
            due,
            whole,
            hold,
            dropped,
            stuck,
            self.recoveries * (whole > 0),
            constant,
            not (anywhere((counts > 0) != constant) or anywhere(whole + hold.evidence)),
        )

    def _judged(self, began: Mask, samples: int, before: History) -> tuple[PerRun, Mask, PerRun]:
        """`surprisal`, `sudden` and `due`, where some axes begin to repeat."""
        if not anywhere(began):
            return self.surprisal, self.sudden, self.due
        surprisal, sudden = self.surprisal, self.sudden & ~began
        stale = began & as_column(samples >= self.due)
        if not anywhere(stale):
            return surprisal, sudden, self.due
        runs = dot(stale * 1.0, stale * 1.0) > 0
        measured, lively = np.zeros(stale.shape), np.zeros(stale.shape, bool)
        if len(before) >= _LEAST_SAMPLES:
            rows = np.flatnonzero(runs)
            values = np.empty((len(rows), stale.shape[-1], len(before)))
            for index, (_, value) in enumerate(before):
                values[..., index] = value.take(rows, axis=0) if value.ndim > 1 else value
            stamps = np.array([stamp_ns - before[0][0] for stamp_ns, _ in before], float)
            measured[runs] = _surprisal(values, stamps)
            lively[runs] = (values[..., 1:] != values[..., :-1]).all(axis=-1)
        # An axis that repeats already is judged by what came before that.
        renewed = as_column(runs) & (began | (self.counts == 0))
        return (
            np.where(renewed, measured, surprisal),
            np.where(renewed, lively, sudden),
            np.where(runs, samples + len(before), self.due),
        )


@np.errstate(all="ignore")
def _surprisal(values: Array, stamps: Array) -> Array:
    """Of one repeat, by run and axis, from values by run, axis and stamp."""
    fresh: Mask = np.isfinite(values).all(axis=1) & values.any(axis=1)
    fresh[:, 1:] &= (values[..., 1:] != values[..., :-1]).any(axis=1)
    order = np.argsort(~fresh, axis=-1, kind="stable")[:, None]
    values = np.take_along_axis(np.where(fresh[:, None], values, np.nan), order, axis=-1)
    count, steps = fresh.sum(axis=-1)[:, None], np.diff(values)
    bends = np.diff(steps)
    # Uneven stamps make a smooth motion zigzag, and jittered ones its slope.
    noisy = count >= _LEAST_SAMPLES
    for each in (bends, np.diff(steps / np.diff(stamps[order]))):
        noisy = noisy & ((each[..., 1:] * each[..., :-1] < 0).sum(axis=-1) > _ZIGZAG * (count - 3))
    rounding = _ROUNDING * np.abs(values[..., :1]).max(axis=1, keepdims=True)
    # Second differences show the converter's steps in motion too.
    chance = _MARGIN * _coincidence(bends, count - 2, rounding, 0.25)
    # A driver that mixes the axes hides those steps, but whole values still come back.
    width = values.shape[1]
    mixed = (values * as_column(np.exp(np.arange(width)))).sum(axis=1, keepdims=True)
    for each, axes in ((values, 1), (mixed, width)):
        chance = np.maximum(chance, (_MARGIN * _coincidence(each, count, 0.0, 0.0)) ** (1 / axes))
    return np.where(noisy, -np.log(np.minimum(chance, 1)), 0.0)


def _coincidence(values: Array, count: Array, tolerance: PerRun, unseen: float) -> Array:
    """About the chance that two of them are equal, had there been `unseen` more that are."""
    equal = (np.diff(np.sort(values)) <= tolerance).sum(axis=-1)
    return 2 * (equal + unseen) / (count * (count - equal))
