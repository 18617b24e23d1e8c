"""Lays the samples of the settings' `truth` beside the rows of a recording."""

from collections.abc import Callable

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import compose, inverse
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.recording import Stream, Truth
from attitude_estimation.settings import TruthSource
from attitude_estimation.support.errors import InputError

_LENGTH_TOLERANCE = 0.1  # of a quaternion, against the log's usual one


def truth_by_row(
    source: TruthSource,
    stream: Stream,
    stamps_ns: Array,
    surroundings: Surroundings | None,
    format_time: Callable[[int], str],
    dropped: Dropped,
) -> Truth:
    """Each sample goes to its nearest row, and a row keeps the nearest of its samples.

    The truth is never interpolated, since it may be far too sparse for the motion.
    """
    sizes = length(stream.values)
    usual = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    # Motion capture writes zeros where it has lost the body.
    if (odd := np.abs(sizes / usual - 1) > _LENGTH_TOLERANCE).any():
        place = f"time {format_time(int(stream.stamps_ns[odd.argmax()]))}"
        dropped.add("truth: not a unit quaternion", odd.sum(), place)
        stream = stream.at(np.flatnonzero(~odd))
    times = stream.stamps_ns
    if not len(times):
        raise InputError("truth: the logs hold no usable sample of it; check its cells")

    steps = np.diff(stamps_ns)
    rows = np.searchsorted(stamps_ns[:-1] + steps // 2, times)
    offsets = times - stamps_ns[rows]
    # Across a gap in the sensors there is no estimate to compare with.
    near = np.flatnonzero(np.abs(offsets) <= (np.quantile(steps, 0.9) / 2 if len(steps) else 0))
    if not len(near):
        ends = [format_time(int(stamp)) for stamp in (*times[[0, -1]], *stamps_ns[[0, -1]])]
        raise InputError(
            "truth: it runs from {} to {}, and meets none of the sensors' samples, from {} to {}; "
            "fix truth.time_offset, truth.time_unit or `epoch`".format(*ends)
        )
    near = near[np.lexsort((np.abs(offsets[near]), rows[near]))]
    near = near[np.append(True, np.diff(rows[near]) > 0)]

    values = unit(stream.values[near])
    if source.mounting is not None:
        values = compose(values, inverse(source.mounting))
    if source.frame == "orbit" and surroundings:
        values = compose(surroundings.at_each(times[near]).orbit_frame, values)
    attitude, later_by = np.full((len(stamps_ns), 4), np.nan), np.zeros(len(stamps_ns))
    attitude[rows[near]], later_by[rows[near]] = values, offsets[near] / NS
    return Truth(
        attitude,
        later_by=later_by if later_by.any() else None,
        align=source.align,
        sample_count=len(times),
    )
