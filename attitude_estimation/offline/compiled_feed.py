"""Runs the C core over a recording, a block of rows at a time.

The core releases the GIL for each block, and between blocks Python can be interrupted. Of each
stamp's record, it copies out only the numbers that are picked.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.compiled.timeline import CompiledTimeline
from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.measurements import Vector
from attitude_estimation.support.progress import progress

_NUMBERS_AT_ONCE, _FEWEST_ROWS = 1 << 17, 32  # few enough to stay in the cache

Picks = Mapping[Any, Any]  # where in a record the numbers of each part are


class RecordBlock(NamedTuple):
    """The parts lead with an axis of rows. The final ones then have the runs', if there is one."""

    stamps_ns: Array
    live: dict[Any, Array]  # as it was when each row's samples had come
    final_ns: Array  # the stamps that no late sample can change any more
    final: dict[Any, Array]


def is_compiled(estimator: Estimator) -> bool:
    return isinstance(estimator.timeline, CompiledTimeline)


def places(first: int, *shape: int) -> Array:
    """The indices in a record of an array of that shape, which starts at `first`."""
    return first + np.arange(np.prod(shape, dtype=int)).reshape(shape)


def residual_places(estimator: Estimator) -> dict[str, tuple[Array, ...]]:
    """By sensor, of each field of its `Residual`."""
    found = {}
    for name, first in estimator.timeline.core.offsets["residuals"].items():
        rows = estimator.timeline.residual_rows(name)
        covariance, noise = places(first + rows, 2, rows, rows)
        found[name] = places(first, rows), covariance, noise, *places(noise.max() + 1, 2)
    return found


def compared_rows(estimator: Estimator, name: str, final: Mapping[Any, Array]) -> Array:
    """Where the sensor has a residual, and some run an estimate. It needs both picks."""
    rows = len(final["observed"])
    observed, ready = (final[part].reshape(rows, -1) for part in ("observed", "has_estimate"))
    bit = 1 << list(estimator.filter.sensors).index(name)
    return (observed[:, 0].astype(int) & bit > 0) & ready.any(axis=1)


def _split(picks: Picks, numbers: Array) -> dict[Any, Array]:
    parts, first = {}, 0
    for name, where in picks.items():
        size = np.size(where)
        parts[name] = numbers[..., first : first + size].reshape(
            numbers.shape[:-1] + np.shape(where)
        )
        first += size
    return parts


def blocks(
    estimator: Estimator, recording: Recording, live: Picks, final: Picks, columns: Picks, rows: int
) -> Iterator[RecordBlock]:
    """Over the first `rows`. The last block has no live rows, and comes after a `reset`.

    `columns` has an array, with a row for each of the recording's, for live parts that are kept.
    """
    core, runs = estimator.timeline.core, estimator.filter.runs
    streams = _streams(estimator, recording)
    stamps_ns = np.ascontiguousarray(recording.stamps_ns[:rows], np.int64)
    live_at = {name: np.ravel(where).astype(np.intp) for name, where in live.items()}
    core.gather(final_at := np.r_[(*map(np.ravel, final.values()), [])].astype(np.intp))
    numbers = sum(map(len, live_at.values())) + len(final_at) * max(runs, default=1)
    most = max(_NUMBERS_AT_ONCE // numbers, _FEWEST_ROWS)
    passing = {
        name: np.empty((most, *np.shape(live[name]))) for name in live if name not in columns
    }

    def block(some_ns: Array, parts: dict[Any, Array]) -> RecordBlock:
        finals = core.take_finals()
        by_run = finals[:, 1:].reshape(len(finals), *runs, len(final_at))
        parts = {name: part[: len(some_ns)] for name, part in parts.items()}
        return RecordBlock(some_ns, parts, finals[:, 0].view(np.int64), _split(final, by_run))

    gap_ns = to_ns(estimator.settings.longest_gap)
    following, done = np.zeros(len(streams), np.intp), 0
    with progress(None, estimator.name, total=len(stamps_ns)) as bar:
        while done < len(stamps_ns):
            some_ns = stamps_ns[done : done + most]
            parts = passing | {name: column[done:] for name, column in columns.items()}
            sinks = tuple(each for name in live for each in (live_at[name], parts[name]))
            count = core.feed(some_ns, tuple(streams.values()), following, sinks)
            yield block(some_ns[:count], parts)
            if count < len(some_ns) and some_ns[count] - core.newest_ns > gap_ns:
                _restart(estimator, int(some_ns[count]), streams, following)
            done += count
            bar.update(count)
    estimator.reset()
    yield block(stamps_ns[:0], {})


def _restart(
    estimator: Estimator, stamp_ns: int, streams: dict[str, Any], following: Array
) -> None:
    """After a gap. A sample from before it, whose latency has only now passed, is too late."""
    estimator.restart(stamp_ns)
    for place, (name, (_, _, stamps_ns, *_)) in enumerate(streams.items()):
        first = np.searchsorted(stamps_ns, stamp_ns)
        estimator.count_late(name, int(first - following[place]))
        following[place] = first


def _streams(estimator: Estimator, recording: Recording) -> dict[str, Any]:
    streams, timeline = {}, estimator.timeline
    for name, (stamps_ns, values, references, covariances) in recording.streams.items():
        if name not in timeline.sources or not len(stamps_ns):
            continue
        (kind, code, width), sensor = timeline.sources[name], estimator.settings.sensors.get(name)
        if kind is Vector and references is None:
            timeline.check_reference(Vector(0, name, values))
        parts = (
            part
            if part is None
            else np.ascontiguousarray(part, float).reshape(len(stamps_ns), size)
            for part, size in ((values, width), (references, 3), (covariances, 9))
        )
        latency_ns = to_ns(sensor.latency) if sensor else 0
        streams[name] = code, latency_ns, np.ascontiguousarray(stamps_ns, np.int64), *parts
    return streams
