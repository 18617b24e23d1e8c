"""Turns a gyro's samples into a rate at every stamp, with an honest variance.

The rate is linear between samples, or a curve where it changes by far more than its noise. Past
the newest it is held, and the timeline replays those stamps when the next sample comes. How wrong
a held or bridged rate may be is judged by how much the rate varied just before. A gyro that is
stuck, or silent for long, has failed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroDrive
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.gyro.curve import (
    Knots,
    chosen_knots,
    curved,
    first_knots,
    thinned,
)
from attitude_estimation.estimator.gyro.saturation import Clipping, with_clipping
from attitude_estimation.estimator.screening.repeats import RECENT
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    everywhere,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.vectors import dot, length
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import UNSTATED, RateObservation

FASTEST_RATE = 1e3  # rad/s; no gyro reads more
_CONFIRMATIONS = (
    3  # a jump is real if so many samples go smoothly on from it, or twice as many at all
)
_SPIKE_SIGMAS = 8
_LIVELY_SIGMAS = 8  # over a smaller change between samples, a line misses less than their noise
_LOST_SAMPLE, _USUAL_GAP = 1.9, 2.5  # periods
_CLIPPED_WEIGHT = 100  # times its variance: as a measurement, a clipped axis must not average out


class Variation(NamedTuple):
    variance: PerRun  # of each axis of the rate
    span: PerRun  # the seconds over which it varied so; infinite before the first sample

    def held_variance(self, seconds: PerRun) -> PerRun:
        """The variance of a rate held so long: it may have swung, or kept to twice its slope."""
        return self.variance * (1 + 24 * (seconds / self.span) ** 2)

    def drift(self, seconds: PerRun) -> PerRun:
        """The variance of that rate's integral."""
        return self.held_variance(seconds / 2) * seconds**2


class Silence(NamedTuple):
    believed: Mask  # the runs that have no part in it: their rate is a sample's own
    failed: Mask
    seconds: PerRun
    variation: Variation  # before it

    @property
    def pending(self) -> Mask:
        """Where a sample that is yet to come would change the rate."""
        return ~(self.believed | self.failed)


@record
class GyroTrack(NamedTuple):
    drive: GyroDrive
    recent: tuple[tuple[int, Array], ...]  # stamps and rates
    silence: Silence | None  # None if the sample was believed in every run
    knots: Knots  # the last samples that were believed
    clipping: Clipping | None  # None if the last of them is saturated in no run

    @property
    def saturated(self) -> Mask:
        return attitude_variance(self.clipping.excess) > 0 if self.clipping else np.False_


class GyroTracker:
    def __init__(self, gyro: Gyro, unknown_rate_sigma: Array, *, gated: bool) -> None:
        self._gyro, self._scaled = gyro, anywhere(gyro.scale_noise)
        self._spike = gyro.spike if gated and gyro.spike else 2 * FASTEST_RATE
        self._usual_step = min(self._spike, FASTEST_RATE / 10)
        unknown = Variation(np.mean(unknown_rate_sigma**2, axis=-1), np.inf)
        at_rest = GyroDrive(ZERO, ZERO, 0 * EYE, gyro.angle_walk)
        silence = Silence(np.False_, np.False_, 0.0, unknown)
        self.before_any_sample = GyroTrack(at_rest, (), silence, first_knots(ZERO), None)
        self._usual = 0.0, 0.0, EYE, EYE, 0.0  # seconds and period, and what they give

    def advance(
        self,
        track: GyroTrack,
        stamp_ns: int,
        seconds: float,
        period: float,
        reading: RateObservation | None,
    ) -> GyroTrack | None:
        """The usual step, from one sound sample to the next. None if this is no such step."""
        if reading is None or seconds > _USUAL_GAP * period:
            return None
        (last, recent, silence, knots, clipping), gap, gyro = track, seconds, self._gyro
        if clipping or reading.excess is not None:
            return None
        if silence:  # as when other sensors spoke between the two
            gap = silence.seconds + seconds
            brief = gap <= _USUAL_GAP * period
            if not everywhere(brief & ~silence.failed & (silence.variation.span < np.inf)):
                return None
        rate = reading.rate
        jump = length(rate - knots[0][1])
        if not everywhere(jump < self._usual_step):
            return None
        if reading.noise is not UNSTATED or self._scaled:
            walk = self._walk(reading, rate, period)
            angle, noise = walk * seconds, walk / period
            lively_step = _lively_step(noise)
        else:
            if self._usual[:2] != (seconds, period):
                noise = gyro.angle_walk / period
                self._usual = seconds, period, gyro.angle_walk * seconds, noise, _lively_step(noise)
            _, _, angle, noise, lively_step = self._usual
        drive = GyroDrive(rate if gyro.averaged else last.end_rate, rate, angle, noise)
        following = ((gap, rate),) + knots[:-1]  # noqa: RUF005
        if anywhere(lively := jump > lively_step):
            drive = self._curved(drive, following, lively, seconds, 0.0, period, noise)
        if silence or seconds < period / 2:
            following = thinned(following, knots[-1], period, averaged=gyro.averaged)
        recent = (*recent[1 - RECENT :], (stamp_ns, drive.end_rate))
        return GyroTrack(drive, recent, None, following, None)

    def _curved(
        self,
        line: GyroDrive,
        knots: Knots,
        lively: Mask,
        seconds: float,
        wait: PerRun,
        period: float,
        noise: Array,
    ) -> GyroDrive:
        start, end, angle, noise = curved(
            line, knots, seconds, wait, noise, averaged=self._gyro.averaged
        )
        (gap, rate), (_, last_rate) = knots[:2]
        if self._gyro.averaged and anywhere(lost := gap > _LOST_SAMPLE * period):
            # No later mean covers its time, in which the rate was about half the change away.
            unseen = as_block(lost * (length(rate - last_rate) / 2) ** 2) * EYE
            angle, noise = angle + unseen * as_block(period**2 * seconds / gap), noise + unseen / 3
        if everywhere(lively):
            return GyroDrive(start, end, angle, noise)
        masks = (as_column(lively),) * 2 + (as_block(lively),) * 2
        return GyroDrive(*map(np.where, masks, (start, end, angle, noise), line))

    def _walk(self, reading: RateObservation | None, rate: Array, period: float) -> Array:
        gyro = self._gyro
        stated = reading is not None and reading.noise is not UNSTATED
        walk = gyro.noise_of(reading, period) * period if reading and stated else gyro.angle_walk
        if self._scaled:
            walk = walk + as_block(gyro.scale_noise**2 * dot(rate, rate)) * EYE
        return walk

    def bridge(
        self,
        track: GyroTrack,
        stamp_ns: int,
        seconds: float,
        trace: Trace,
        samples: Iterable[tuple[int, RateObservation]],
        reading: RateObservation | None,
    ) -> GyroTrack:
        """Any step. `samples` are this stamp's `reading`, and those already known to follow it."""
        period, last_rate = trace.period, track.drive.end_rate
        before = _measured(track)
        variation, silent = before.variation, before.seconds + seconds
        stuck = trace.freeze.stuck if trace.freeze else np.False_
        if trace.freeze and anywhere(stuck):  # it has been no use since it froze
            silent = choose(stuck & ~before.failed, trace.freeze.repeats * period, silent)
        target, wait = self._next_believed(
            track.knots[0][1], before, stamp_ns, silent, stuck, trace, samples
        )
        found, believed = wait < np.inf, wait == 0
        failed = ~found & (before.failed | stuck | self._too_long(silent, trace))
        target, wait = _either(found, target, last_rate), choose(found, wait, 0.0)
        unknown = before.failed | (variation.span == np.inf)
        start_rate = _either(unknown | self._gyro.averaged, target, last_rate)
        slope = (target - start_rate) / as_column(seconds + wait + 1e-12)
        rate = target - slope * as_column(wait)

        gap = silent + wait + 1e-12
        usual = gap <= _USUAL_GAP * period + 1e-12
        # Before a gyro's first sample only the prior tells the rate, unless that sample is a mean.
        covered = usual & ((variation.span < np.inf) | self._gyro.averaged)
        across_gap = variation.drift(gap) / 4 + dot(slope, slope) * gap**4 / 36
        bridged = across_gap * seconds / gap * ~covered
        drift, held_variance = _unseen_variances(before, silent, bridged, found, failed)
        walk = self._walk(reading, rate, period)
        sample_noise = walk / period
        angle = walk * seconds + as_block(drift) * EYE
        noise = sample_noise + as_block(held_variance) * EYE
        drive, knots = GyroDrive(start_rate, rate, angle, noise), track.knots
        joined = found & usual & ~unknown
        following = ((choose(joined, silent + wait, period), target), *knots[:-1])
        lively = joined & (length(target - knots[0][1]) > _lively_step(sample_noise))
        if anywhere(lively):
            drive = self._curved(drive, following, lively, seconds, wait, period, sample_noise)
        if anywhere(believed):
            following = thinned(following, knots[-1], period, averaged=self._gyro.averaged)
            following = chosen_knots(joined, following, first_knots(target))
            knots = chosen_knots(believed, following, knots)
        silence = Silence(believed, failed, silent * ~believed, variation)
        clipping, excess = track.clipping, reading.excess if reading else None
        if clipping or excess is not None:
            drive, clipping = with_clipping(
                drive, clipping, excess, seconds, silent * ~unknown, believed, failed
            )
        recent = (*track.recent[1 - RECENT :], (stamp_ns, drive.end_rate))
        return GyroTrack(drive, recent, None if everywhere(believed) else silence, knots, clipping)

    def _too_long(self, seconds: PerRun, trace: Trace) -> Mask:
        if not anywhere(seconds > _USUAL_GAP * trace.period):
            return np.False_
        return np.greater(seconds, trace.timeout(self._gyro.latency))

    def _next_believed(
        self,
        last_rate: Array,
        before: Silence,
        stamp_ns: int,
        silent: PerRun,
        stuck: Mask,
        trace: Trace,
        samples: Iterable[tuple[int, RateObservation]],
    ) -> tuple[Array, PerRun]:
        """The first sample that is no outlier, and the seconds until it; infinite if none."""
        rate, wait = last_rate, np.float64(np.inf)
        first_rate, first_wait, confirmations, latest = rate, wait, 0, (rate, rate)
        unjudged = before.failed | (before.variation.span == np.inf)
        for sample_ns, reading in samples:
            until = np.float64((sample_ns - stamp_ns) / NS)
            sought = (wait == np.inf) & ~stuck
            if until:  # a failure is not bridged, so that no run waits for another's samples
                sought = sought & ~(before.failed | self._too_long(silent + until, trace))
            if not anywhere(sought):
                break
            valid = sought & (length(reading.rate) < FASTEST_RATE)
            usual = _SPIKE_SIGMAS * before.variation.held_variance(silent + until) ** 0.5
            jump = length(_either(valid, reading.rate, ZERO) - last_rate)
            near = valid & (unjudged | (jump < self._spike + usual))
            if everywhere(near):
                return reading.rate, until
            is_first, confirmations = valid & (confirmations == 0), confirmations + valid
            first_rate = _either(is_first, reading.rate, first_rate)
            first_wait = choose(is_first, until, first_wait)
            confirmed = valid & (confirmations >= _CONFIRMATIONS)
            if anywhere(confirmed):
                bend = length(_either(valid, reading.rate, ZERO) - 2 * latest[1] + latest[0])
                smooth = bend < self._spike + length(first_rate - last_rate) / 4
                confirmed &= smooth | (confirmations == 2 * _CONFIRMATIONS)
            latest = _either(valid, latest[1], latest[0]), _either(valid, reading.rate, latest[1])
            rate = _either(near, reading.rate, _either(confirmed, first_rate, rate))
            wait = choose(near, until, choose(confirmed, first_wait, wait))
        return rate, wait


def as_measurement(
    gyro: Gyro, reading: RateObservation, trace: Trace, track: GyroTrack | None
) -> RateObservation:
    """For a filter's update. `track` is the gyro's own, if it also drives the filter."""
    rate, noise, span = reading.rate, gyro.noise_of(reading, trace.period), 0.0
    if gyro.averaged and track:  # it is compared with the rate at the stamp
        believed = track.silence.believed if track.silence else np.True_
        rate = _either(believed, track.drive.end_rate, rate)
        noise = np.where(as_block(believed), track.drive.rate_covariance, noise)
    elif gyro.averaged:
        last = trace.recent[-2:]
        span = (last[-1][0] - last[0][0]) / NS
        span = span if 0 < span <= _USUAL_GAP * trace.period else trace.period
        if trace.samples < 2 and not gyro.rate_hz:  # a mean over an unknown time tells little
            noise = noise + as_block(np.nan_to_num(dot(rate, rate)) / 9) * EYE
    if reading.excess is not None:
        noise = noise + _CLIPPED_WEIGHT * reading.excess
    return RateObservation(reading.source, rate, noise, span, reading.excess)


def _unseen_variances(
    before: Silence, silent: PerRun, bridged: PerRun, found: Mask, failed: Mask
) -> tuple[PerRun, PerRun]:
    """Of a step's angle and rate. Where a later sample is `found`, the angle's is `bridged`."""
    variation = before.variation
    of_angle = choose(found, bridged, variation.drift(silent) - variation.drift(before.seconds))
    of_rate = variation.held_variance(silent) * ~found
    # Once it has failed, other gyros or the fallback carry the attitude.
    return of_angle * ~before.failed, choose(before.failed & failed, FASTEST_RATE, of_rate)


def _lively_step(noise: Array) -> PerRun:
    return _LIVELY_SIGMAS * (attitude_variance(noise) / 3) ** 0.5


def _either(mask: Mask, chosen: Array, other: Array) -> Array:
    """`choose`, for vectors that the runs may share."""
    if type(mask) is np.ndarray:
        return np.where(as_column(mask), chosen, other)
    return chosen if mask else other


def _measured(track: GyroTrack) -> Silence:
    """The silence so far. The variation is measured afresh where the last sample was believed."""
    silence, recent = track.silence, track.recent
    if silence and not anywhere(silence.believed):
        return silence
    stamp_ns, rate = recent[-1]
    changes = [rate - earlier for _, earlier in recent[:-1][::-10]]
    variance = sum(dot(change, change) for change in changes) / (6 * len(changes) or 1)
    noise = attitude_variance(track.drive.rate_covariance) / 3
    span: PerRun = (stamp_ns - recent[0][0]) / NS or 1e9
    if len(changes) < 2:  # too few to tell, but a free body's slope is within its rate's square
        span = np.minimum(span, 24 * np.maximum(variance, noise) ** 0.5 / (dot(rate, rate) + 1e-30))
    variation = Variation(np.maximum(variance, noise), span)
    if silence is None:
        return Silence(np.True_, np.False_, 0.0, variation)
    return silence._replace(variation=choose(silence.believed, variation, silence.variation))
