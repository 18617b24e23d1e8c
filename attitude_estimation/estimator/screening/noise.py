"""Raises a sensor's noise while its samples scatter far more than its settings say."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.estimator.acquisition.recovery import CONSISTENT_REJECTIONS
from attitude_estimation.estimator.screening.repeats import RECENT
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import Tally
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, anywhere, as_block, choose
from attitude_estimation.kernels.covariance import as_direction, attitude_variance
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.observations import VectorObservation

EVERY = 8  # samples, between looks at the noise

_NOISY_FROM, _NOISY_UNTIL = 2.5**2, 1.7**2  # times the stated variance
_FEW, _NOISY_AT_ONCE = 10, 4.0**2  # samples, and what so few must show


def with_raised_noise(
    now: Snapshot, sensors: Mapping[str, Sensor], samples: dict[str, Any]
) -> dict[str, Any]:
    """The observations, each with the noise that it shows if that is far over the stated one."""
    samples, alarm = samples.copy(), _any_disagrees(now)
    for name, observation in samples.items():
        sensor, trace = sensors[name], now.traces[name]
        # Motion can pass for noise, so noise is only looked for when something shows trouble.
        tally = now.tallies[name]
        least = choose(tally.excess > 1, _NOISY_UNTIL, choose(alarm, _NOISY_FROM, np.inf))
        if isinstance(sensor, Gyro) and not trace.samples % EVERY:
            least = np.minimum(least, choose(is_rough(trace, sensor), _NOISY_FROM, np.inf))
        if anywhere(least < np.inf) and not isinstance(sensor, CoarseSun):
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
    step = last - before
    return dot(step, step) > 2 * _NOISY_FROM * attitude_variance(gyro.angle_walk) / trace.period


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
        lately = lately * (3 * lately > _NOISY_AT_ONCE * attitude_variance(noise))
        variance = np.where(urgent | was_noisy, np.maximum(lately, variance), variance)
    excess = 3 * variance / attitude_variance(noise)
    excess = np.where(due, np.where(excess > least, excess, 1.0), tally.excess)[()]
    noisy = anywhere(excess > 1)
    return tally._replace(
        excess=excess, calm=tally.calm and not noisy, tame=tally.tame and not noisy
    )


def _any_disagrees(now: Snapshot) -> Mask:
    alarm = np.False_
    for tally in now.tallies.values():
        if not tally.calm:
            alarm = alarm | tally.disagrees
    return alarm
