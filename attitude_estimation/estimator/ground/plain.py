"""Makes a tilt and a heading of each sample, for a filter that has no states for these sensors.

Where a gyro carries a known attitude, a sample counts for less as its length leaves the usual one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.ground.alignment import variance_about
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import EYE, Array, PerRun, as_block, choose
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import across, to_body
from attitude_estimation.kernels.vectors import dot, length, transform, unit
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.observations import Direction

_VARIANCE = COARSE_VARIANCE / 10  # of one sample, when there is nothing else to go by
_USUAL_MEMORY_S, _CHANGE_MEMORY_S = 60.0, 1.0
_CHANGE_LASTS_S = {Gravity: 1.0, Compass: 100.0}


class Length(NamedTuple):
    usual: PerRun = 0.0
    change: PerRun = 0.0  # its mean square of late, as a share of the usual one
    age_s: PerRun = 0.0

    def following(self, size: PerRun, period_s: float) -> "Length":
        age_s = np.minimum(self.age_s + period_s, _USUAL_MEMORY_S)
        usual = self.usual + (size - self.usual) * period_s / age_s
        gain = period_s / (period_s + _CHANGE_MEMORY_S)
        change = self.change + (np.minimum(size / usual - 1, 1.0) ** 2 - self.change) * gain
        return choose(size < np.inf, Length(usual, change, age_s), self)


class Plain(NamedTuple):
    up: Array = np.full(3, np.nan)  # by the last force, in body axes
    vertical: Array = EYE[2]
    lengths: Mapping[str, Length] = {}


def as_directions(
    method: Filter[Any], last: Snapshot, now: Snapshot, samples: Mapping[str, Any]
) -> dict[str, Any]:
    """This fills in `now.ground`."""
    up, vertical, lengths = last.ground or Plain()
    samples, lengths = dict(samples), dict(lengths)
    carried, known = dict.fromkeys((Gravity, Compass), np.False_), up
    if method.gyro_driven and last.estimate and last.estimate.covariance is not None:
        known, covariance = to_body(last.estimate.attitude, vertical), last.estimate.covariance
        whole = attitude_variance(covariance)
        tilt = whole - variance_about(known, covariance)
        carried[Gravity] = (tilt < COARSE_VARIANCE) & ~last.without_gyro
        carried[Compass] = (whole < COARSE_VARIANCE) & ~last.without_gyro
    for kind in (Gravity, Compass):
        for name, seen in samples.items():
            if not isinstance(sensor := method.sensors[name], kind):
                continue
            period_s, body = now.traces[name].period, unit(seen[1])
            lengths[name] = lengths.get(name, Length()).following(length(seen[1]), period_s)
            if isinstance(sensor, Gravity):
                up, vertical = choose(length(body) > 0, body, up), unit(seen.reference)
                reference, density = vertical, sensor.tilt_density
            else:  # its level part alone, as the field's dip is not known
                level = across(choose(carried[Gravity], known, up))
                body, density = unit(transform(level, body)), sensor.heading_density
                reference = unit(transform(across(vertical), seen.reference))
            variance = (density**2 + _CHANGE_LASTS_S[kind] * lengths[name].change) / period_s
            white = attitude_variance(seen.noise) / 3 / dot(seen[1], seen[1])
            variance = np.where(carried[kind], variance + white, _VARIANCE)
            samples[name] = Direction(
                name, body, reference, as_block(variance + np.zeros(method.runs)) * EYE
            )
    now.ground = Plain(up, vertical, lengths)
    return samples
