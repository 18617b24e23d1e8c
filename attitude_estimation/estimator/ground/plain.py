"""Makes a tilt and a heading of each sample, for a filter that has no states for these sensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.estimator.acquisition import COARSE_VARIANCE
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import EYE, Array, as_block, choose
from attitude_estimation.kernels.rotations import across
from attitude_estimation.kernels.vectors import length, transform, unit
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.observations import Direction

_VARIANCE = COARSE_VARIANCE / 10  # of one sample, since nothing tells how it is pushed or bent


def as_directions(
    method: Filter[Any], last: Snapshot, now: Snapshot, samples: Mapping[str, Any]
) -> dict[str, Any]:
    """`now.ground` gets the last vertical, in the body and in the reference frame."""
    samples, (up, vertical) = dict(samples), last.ground or (np.full(3, np.nan), EYE[2])
    for kind in (Gravity, Compass):
        for name, seen in samples.items():
            if not isinstance(sensor := method.sensors[name], kind):
                continue
            body: Array = unit(seen[1])
            if isinstance(sensor, Gravity):
                up, vertical = choose(length(body) > 0, body, up), unit(seen.reference)
                reference = vertical
            else:  # its level part alone, as the field's dip is not known
                body = unit(transform(across(up), body))
                reference = unit(transform(across(vertical), seen.reference))
            noise = as_block(np.full(method.runs, _VARIANCE)) * EYE
            samples[name] = Direction(name, body, reference, noise)
    now.ground = up, vertical
    return samples
