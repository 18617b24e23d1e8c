"""Notices a sensor's faults, keeps them from the filter, and says what they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.recovery import CONSISTENT_REJECTIONS
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import Tally
from attitude_estimation.estimator.trace import RECENT, Trace
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, anywhere, as_block, choose
from attitude_estimation.kernels.covariance import as_direction, attitude_variance
from attitude_estimation.kernels.vectors import difference, dot
from attitude_estimation.measurements import Rate
from attitude_estimation.sensors.base import Sensor, blanked
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import VectorObservation

SILENT = "'{}' is silent"
STUCK = "'{}' is stuck"
NOISY = "'{}' is noisier than its settings say"
DISAGREES = "'{}' disagrees with the estimate"
WITHOUT_GYRO = "it is carrying on without a gyro"
RECOVERED = "it has moved to samples that it kept rejecting"

EVERY = 8  # samples, between looks at the noise

_PLAINLY_NOISY, _NOISY_FROM, _NOISY_UNTIL = 10.0**2, 4.0**2, 2.0**2  # times the stated variance
_FEW = 10  # samples
_RECOVERIES_OF_A_STUCK_GYRO = 3


def screened(
    now: Snapshot, sensors: Mapping[str, Sensor], samples: dict[str, Any], *, raise_noise: bool
) -> Any:
    """The observations with NaN where a sensor is stuck, and its true noise in a burst."""
    samples, alarm = samples.copy(), _either_disagrees(now)
    for name, observation in samples.items():
        sensor, trace = sensors[name], now.traces[name]
        if anywhere(stuck := _stuck(trace, sensor)):
            source, value, *rest = observation
            samples[name] = observation = type(observation)(source, blanked(value, stuck), *rest)
        # Motion can pass for noise, so noise is only looked for when something shows trouble.
        tally = now.tallies[name]
        least = choose(tally.excess > 1, _NOISY_UNTIL, choose(alarm, _NOISY_FROM, np.inf))
        if isinstance(sensor, Gyro) and not trace.samples % EVERY:
            least = np.minimum(least, choose(is_rough(trace, sensor), _PLAINLY_NOISY, np.inf))
        if raise_noise and anywhere(least < np.inf) and not isinstance(sensor, CoarseSun):
            noise = angular = observation.noise
            if isinstance(sensor, Gyro):
                noise = angular = sensor.noise_of(observation, trace.period)
            elif isinstance(observation, VectorObservation):
                angular = as_direction(trace.recent[-1][1], noise)[1]
            now.tallies[name] = tally = _with_excess(tally, least, trace, sensor, angular)
            if anywhere(tally.excess > 1):
                samples[name] = observation._replace(noise=noise * as_block(tally.excess))
    return samples


def is_rough(trace: Trace, gyro: Gyro) -> Mask:
    """A quick look for a burst, which coarse sensors would be slow to show in their residuals."""
    if trace.samples < RECENT or anywhere(gyro.scale_noise):  # it is meant for rough motion
        return np.False_
    (_, before), (_, last) = trace.recent[-2:]
    step = difference(last, before)
    return dot(step, step) > _PLAINLY_NOISY * attitude_variance(gyro.angle_walk) / trace.period


def _with_excess(tally: Tally, least: PerRun, trace: Trace, sensor: Sensor, noise: Array) -> Tally:
    """A few samples tell of a burst before a recovery can take it for the truth."""
    is_gyro, was_noisy = isinstance(sensor, Gyro), np.greater(tally.excess, 1)
    urgent = (tally.streak >= CONSISTENT_REJECTIONS) & ~np.bool_(is_gyro)
    due = (least < np.inf) & (urgent | (trace.samples % EVERY == 0))
    if trace.samples < _FEW or not anywhere(due):
        return tally
    variance = trace.white_variance(sensor, RECENT)
    if not is_gyro and anywhere(urgent | was_noisy):
        lately = trace.white_variance(sensor, _FEW)
        variance = np.where(urgent | was_noisy, np.maximum(lately, variance), variance)
    excess = 3 * variance / attitude_variance(noise)
    excess = np.where(due, np.where(excess > least, excess, 1.0), tally.excess)[()]
    noisy = anywhere(excess > 1)
    return tally._replace(
        excess=excess, calm=tally.calm and not noisy, tame=tally.tame and not noisy
    )


def noise_began(last: Snapshot, now: Snapshot) -> Mask:
    """Where a driving gyro was just found noisy. Until then its noise has gone into the bias."""
    began = np.False_
    for name in now.tracks:
        began = began | ((now.tallies[name].excess > 1) & (last.tallies[name].excess <= 1))
    return began


def _either_disagrees(now: Snapshot) -> Mask:
    alarm = np.False_
    for tally in now.tallies.values():
        if not tally.calm:
            alarm = alarm | tally.disagrees
    return alarm


def _stuck(trace: Trace, sensor: Sensor) -> Mask:
    if trace.freeze is None or not anywhere(trace.freeze.stuck):
        return np.False_
    if sensor.sample_type is Rate:
        return trace.freeze.stuck
    return trace.freeze.stuck & trace.freeze.value.any(axis=-1)  # zeros only mean "no reading"


def confirm_stuck(now: Snapshot, sensors: Mapping[str, Sensor], recovered: Mask) -> None:
    """A sensor that showed no noise before it froze is stuck only if the others say so."""
    for name, trace in now.traces.items():
        if freeze := trace.freeze:
            if sensors[name].sample_type is Rate:
                recoveries = freeze.recoveries + recovered * (freeze.repeats > 0)
                freeze = freeze._replace(recoveries=recoveries)
                wrong = recoveries >= _RECOVERIES_OF_A_STUCK_GYRO
            else:
                wrong = freeze.sudden & (freeze.repeats < RECENT) & (now.tallies[name].streak >= 2)
            now.traces[name] = trace._replace(freeze=freeze.contradicted(wrong))


def _silent(now: Snapshot, name: str, gyro: Gyro) -> Mask:
    if name in now.tracks:
        silence = now.tracks[name].silence
        return silence.failed if silence else np.False_
    trace, missed = now.traces[name], now.tallies[name].missed
    seconds = (now.interval.end_ns - np.maximum(trace.heard_ns(missed), now.first_ns)) / NS
    return seconds > trace.timeout(gyro.latency)


def warnings_of(now: Snapshot, sensors: Mapping[str, Sensor], *, gated: bool) -> dict[str, Mask]:
    found = {WITHOUT_GYRO: now.without_gyro}
    for name, sensor in sensors.items():
        tally = now.tallies[name]
        found[STUCK.format(name)] = stuck = _stuck(now.traces[name], sensor) & gated
        if isinstance(sensor, Gyro):
            found[SILENT.format(name)] = _silent(now, name, sensor) & ~stuck
        if gated and not tally.calm:
            found[NOISY.format(name)] = tally.excess > 1
            found[DISAGREES.format(name)] = tally.disagrees & (tally.missed < RECENT)
    return found
