"""Gives back their own times to samples that a driver stamped together, as it emptied a buffer."""

from collections.abc import Mapping

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.intake.bursts import GAP_TOLERANCE, TOGETHER
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.excerpt import Excerpt
from attitude_estimation.logs.recording import Stream
from attitude_estimation.sensors.base import Sensor


def with_bursts_spread(
    excerpt: Excerpt, sensors: Mapping[str, Sensor], notes: list[str]
) -> Excerpt:
    """What shares a sensor's rows, as the truth may, moves with it."""
    streams, rows = dict(excerpt.streams), excerpt.stamps_ns
    for name, stream in excerpt.streams.items():
        rate_hz = sensors[name].rate_hz if name in sensors else None
        if not rate_hz or streams[name] is not stream:
            continue
        if (stamps := _spread(stream, NS / rate_hz)) is None:
            continue
        for other, its in excerpt.streams.items():
            if np.array_equal(its.stamps_ns, stream.stamps_ns):
                streams[other] = its._replace(stamps_ns=stamps)
        rows = np.union1d(np.setdiff1d(rows, stream.stamps_ns), stamps)
        moved = np.count_nonzero(stamps != stream.stamps_ns)
        notes.append(
            f"{excerpt.origin}: '{name}' is stamped in bursts; "
            f"{moved:,} samples are moved back to {rate_hz:g} Hz"
        )
    return excerpt._replace(streams=streams, stamps_ns=rows)


def _spread(stream: Stream, period_ns: float) -> Array | None:
    """A burst bears the time of its last sample, and follows a gap as long as its samples take."""
    stamps, steps = stream.stamps_ns, np.diff(stream.stamps_ns)
    together = (steps >= 0) & (steps < TOGETHER * period_ns)
    if not together.any():
        return None
    came_twice = (steps == 0) & (stream.values[1:] == stream.values[:-1]).all(axis=1)
    places = np.append(0, np.cumsum(~came_twice))
    lasts = np.flatnonzero(np.append(~together, True))
    counts = np.diff(places[lasts], prepend=-1)
    # The first burst, and one after an outage, have room to spare but prove nothing.
    room = np.append(np.inf, np.diff(stamps[lasts]) / (counts[1:] * period_ns))
    several = counts > 1
    proven = several & (np.abs(room - 1) < GAP_TOLERANCE)
    if not 2 * proven.sum() >= several.sum() > 0:
        return None
    burst = np.append(0, np.cumsum(~together))
    back_ns = (places[lasts][burst] - places) * period_ns * room.clip(0, 1)[burst]
    is_moved = (several & (room > 0))[burst]
    return np.where(is_moved, stamps[lasts][burst] - np.rint(back_ns).astype(np.int64), stamps)
