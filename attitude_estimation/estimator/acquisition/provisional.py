"""Starts a filter afresh once it can, if it began to estimate errors from a coarse attitude.

What it learnt of them meanwhile is linearised about the wrong attitude, and constants never forget.
So such a start, as on one vector in eclipse, is provisional.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import EYE, Mask, PerRun, anywhere, as_block, choose
from attitude_estimation.kernels.covariance import attitude_variance

_SETTLED_VARIANCE = 0.003  # rad², of the whole attitude
_KEPT_VARIANCE, _FORGOTTEN_VARIANCE = 0.01, 1.0  # of each axis, after it has settled and before


class StartStatus(NamedTuple):
    provisional: Mask = np.True_
    heard: PerRun = 0  # a bit for each sensor that has told of the attitude
    afresh: Mask = np.False_  # whether it has just started again


def reconsidered(
    start: StartStatus,
    method: Filter[Any],
    state: Any,
    interval: Interval,
    samples: Sequence[Any],
    names: Sequence[str],
) -> tuple[StartStatus, Any]:
    """Before an update. It starts again at a further sensor, and when two have settled."""
    present: PerRun = 0
    for sample in samples:
        present = present | np.isfinite(sample[1]).any(axis=-1) << names.index(sample.source)
    provisional, heard, _ = start
    attitude, covariance = method.attitude(state, interval)
    further = provisional & (heard != 0) & (present & ~heard != 0)
    several = heard & (heard - 1) != 0
    settled = provisional & ~further & several & (attitude_variance(covariance) < _SETTLED_VARIANCE)
    if anywhere(afresh := further | settled):
        kept = as_block(np.where(further, _FORGOTTEN_VARIANCE, _KEPT_VARIANCE)) * EYE
        state = choose(
            afresh, method.relocate(method.start(interval), interval, attitude, kept, False), state
        )
    return StartStatus(provisional & ~settled, heard | present, afresh), state
