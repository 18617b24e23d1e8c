"""Finds the stretches of a log in which a sensor lay still."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.sample_statistics import (
    noise_in,
)
from attitude_estimation.offline.series import Series
from attitude_estimation.reporting.units import angle, percent, rate
from attitude_estimation.sensors.gyro import Gyro

LEAST_SAMPLES = 100  # of a stretch
LEAST_SECONDS = 5.0
_BLOCK_SAMPLES = 16  # at least, and at least a second's
_DISTURBED = 4  # times the scatter of the quiet blocks
_GAP = 20  # usual intervals
_MOST_DISTURBED = 0.2  # of the log; past it, the lulls between motions would pass for rest
_MOST_BIAS = np.radians(20)  # per second: the loosest MEMS data sheets allow this
_MOST_WANDER = np.radians(3)  # of a gyro's reading per second, or of a vector's direction


class RestStretches(NamedTuple):
    stretches: list[Array]  # of samples, with no gap or motion inside
    period: float
    disturbed_seconds: float
    motion: str = ""  # why it cannot have been at rest


def _blocks(values: Array, size: int) -> Array:
    return values[: len(values) // size * size].reshape(-1, size, 3)


def _disturbed(values: Array, size: int) -> Mask:
    """The samples in or beside a block that strays from the mean of the one before."""
    blocks = _blocks(values, size)
    means = blocks.mean(axis=1)
    scatter = blocks.var(axis=1) + np.diff(means, axis=0, prepend=means[:1]) ** 2
    # A coarsely rounded reading may hold still for a block, and its least step is no motion.
    steps = np.abs(np.diff(values, axis=0))
    least_step = np.min(steps, axis=0, where=steps > 0, initial=steps.max())
    quiet = np.maximum(np.quantile(scatter.sum(axis=1), 0.1), least_step.max() ** 2 / 4)
    strays = scatter.sum(axis=1) > _DISTURBED**2 * quiet
    near = np.convolve(strays, np.ones(3))[1:-1] > 0
    return np.pad(np.repeat(near, size), (0, len(values) % size), "edge")


def _motion(series: Series, stretches: list[Array]) -> str:
    """What is too smooth to disturb a block, and too large for a sensor's own error."""
    sensor = series.sensor
    for samples in stretches:
        size, mean = len(samples) // 10, samples.mean(axis=0)
        noise = length(noise_in(samples, 1).std(axis=0)) * np.sqrt(2 / size)
        wander = length(_blocks(samples, size).mean(axis=1) - mean).max() - 3 * noise
        if not isinstance(sensor, Gyro):
            if wander > _MOST_WANDER * length(mean):
                return f"its direction moves by {angle(np.arctan2(wander, length(mean)))}"
        elif np.abs(mean).max() > _MOST_BIAS:
            return f"it turns at {rate(float(length(mean)))}"
        elif wander > _MOST_WANDER:
            return f"its rate changes by {rate(wander)}"
    return ""


def find_rest(series: Series, values: Array) -> RestStretches:
    """`values` are the series' own, less their known errors."""
    steps = np.diff(series.seconds)
    # The upper quantile, since some drivers send their samples in bursts.
    is_gap = steps > _GAP * max(np.quantile(steps, 0.9), 0.05)
    period = float(steps[~is_gap].mean())
    least = max(LEAST_SAMPLES, LEAST_SECONDS / period)
    if len(values) < least:
        return RestStretches([], period, 0.0)
    disturbed = _disturbed(values, max(_BLOCK_SAMPLES, round(1 / period)))
    starts = np.flatnonzero(is_gap | np.diff(disturbed)) + 1
    stretches = [
        samples
        for samples, first in zip(np.split(values, starts), [0, *starts], strict=True)
        if len(samples) >= least and not disturbed[first]
    ]
    motion = _motion(series, stretches)
    if disturbed.mean() > _MOST_DISTURBED:
        motion = f"it moves in {percent(disturbed.mean())} of the log"
    return RestStretches(stretches, period, period * int(disturbed.sum()), motion)
