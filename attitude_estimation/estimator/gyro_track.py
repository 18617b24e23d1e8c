"""Turns a gyro's samples into a rate at every stamp, with an honest variance.

The rate is linear between samples. Past the newest it is held, and the timeline replays those
stamps when the next sample comes. How wrong a held or bridged rate may be is judged by how much
the rate varied just before. A gyro that is stuck, or silent for long, has failed.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroDrive
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.trace import RECENT, Trace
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
from attitude_estimation.kernels.vectors import difference, dot, length
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import UNSTATED, RateObservation

FASTEST_RATE = 1e3  # rad/s; no gyro reads more
_WITNESSES = 3  # a jump is real if so many samples go smoothly on from it, or twice as many at all
_SPIKE_SIGMAS = 8
_COARSE_TURN = 0.05  # rad in a step
_USUAL_GAP = 2.5  # periods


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


class GyroTracker:
    def __init__(self, gyro: Gyro, unknown_rate_sigma: Array, *, gated: bool) -> None:
        self._gyro, self._scaled = gyro, anywhere(gyro.scale_noise)
        self._spike = gyro.spike if gated and gyro.spike else 2 * FASTEST_RATE
        self._usual_step = min(self._spike, FASTEST_RATE / 10)
        unknown = Variation(np.mean(unknown_rate_sigma**2, axis=-1), np.inf)
        at_rest = GyroDrive(ZERO, ZERO, 0 * EYE, gyro.angle_walk)
        self.before_any_sample = GyroTrack(at_rest, (), Silence(np.False_, np.False_, 0.0, unknown))
        self._usual = 0.0, 0.0, EYE, EYE  # seconds and period, and the covariances that they give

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
        if silence := track.silence:  # as when other sensors spoke between the two
            brief = silence.seconds + seconds <= _USUAL_GAP * period
            if not everywhere(brief & ~silence.failed & (silence.variation.span < np.inf)):
                return None
        rate, last_rate, gyro = reading.rate, track.drive.end_rate, self._gyro
        if not everywhere(length(difference(rate, last_rate)) < self._usual_step):
            return None
        if reading.noise is not UNSTATED or self._scaled:
            walk = self._walk(reading, rate, period)
            angle, noise = walk * seconds, walk / period
        else:
            if self._usual[:2] != (seconds, period):
                self._usual = seconds, period, gyro.angle_walk * seconds, gyro.angle_walk / period
            _, _, angle, noise = self._usual
        drive = GyroDrive(rate if gyro.averaged else last_rate, rate, angle, noise)
        return GyroTrack(drive, (*track.recent[1 - RECENT :], (stamp_ns, rate)), None)

    def curved(self, before: GyroTrack, track: GyroTrack, seconds: float) -> GyroTrack:
        """Where the body turns far in a step, the rate is a parabola through three samples."""
        coarse = length(track.drive.end_rate) * seconds > _COARSE_TURN
        if not anywhere(coarse) or len(track.recent) < 3 or self._gyro.averaged:
            return track
        (first_ns, first), (middle_ns, middle), (_, last) = track.recent[-3:]
        earlier = (middle_ns - first_ns) / NS
        if not 0.5 < earlier / seconds < 2:
            return track
        for silence in filter(None, (before.silence, track.silence)):
            coarse = coarse & silence.believed
        bend = ((last - middle) / seconds - (middle - first) / earlier) / (seconds + earlier)
        start_rate = _either(coarse, middle - bend * (seconds**2 / 3), track.drive.start_rate)
        return track._replace(drive=track.drive._replace(start_rate=start_rate))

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
            last_rate, before, stamp_ns, silent, stuck, trace, samples
        )
        found, believed = wait < np.inf, wait == 0
        failed = ~found & (before.failed | stuck | self._too_long(silent, trace))
        wait = choose(found, wait, 0.0)
        flat = before.failed | (variation.span == np.inf) | self._gyro.averaged
        start_rate = _either(flat, target, last_rate)
        slope = (target - start_rate) / as_column(seconds + wait + 1e-12)
        rate = target - slope * as_column(wait)

        gap = silent + wait + 1e-12
        across_gap = variation.drift(gap) / 4 + dot(slope, slope) * gap**4 / 36
        bridged = across_gap * seconds / gap * (gap > _USUAL_GAP * period + 1e-12)
        drift = choose(found, bridged, variation.drift(silent) - variation.drift(before.seconds))
        held_variance = variation.held_variance(silent) * ~found
        # Once it has failed, other gyros or the fallback carry the attitude.
        drift, held_variance = (
            drift * ~before.failed,
            choose(before.failed & failed, FASTEST_RATE, held_variance),
        )
        walk = self._walk(reading, rate, period)
        angle, noise = (
            walk * seconds + as_block(drift) * EYE,
            walk / period + as_block(held_variance) * EYE,
        )
        silence = Silence(believed, failed, silent * ~believed, variation)
        return GyroTrack(
            GyroDrive(start_rate, rate, angle, noise),
            (*track.recent[1 - RECENT :], (stamp_ns, rate)),
            None if everywhere(believed) else silence,
        )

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
        first_rate, first_wait, witnesses, latest = rate, wait, 0, (rate, rate)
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
            is_first, witnesses = valid & (witnesses == 0), witnesses + valid
            first_rate = _either(is_first, reading.rate, first_rate)
            first_wait = choose(is_first, until, first_wait)
            confirmed = valid & (witnesses >= _WITNESSES)
            if anywhere(confirmed):
                bend = length(_either(valid, reading.rate, ZERO) - 2 * latest[1] + latest[0])
                smooth = bend < self._spike + length(first_rate - last_rate) / 4
                confirmed &= smooth | (witnesses == 2 * _WITNESSES)
            latest = _either(valid, latest[1], latest[0]), _either(valid, reading.rate, latest[1])
            rate = _either(near, reading.rate, _either(confirmed, first_rate, rate))
            wait = choose(near, until, choose(confirmed, first_wait, wait))
        return rate, wait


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
    variation = Variation(np.maximum(variance, noise), (stamp_ns - recent[0][0]) / NS or 1e9)
    if silence is None:
        return Silence(np.True_, np.False_, 0.0, variation)
    return silence._replace(variation=choose(silence.believed, variation, silence.variation))
