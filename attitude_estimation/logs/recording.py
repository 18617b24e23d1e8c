"""Telemetry in memory, in our units and conventions, whatever file or run it came from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import inputs_of
from attitude_estimation.environment.logged_orbit import LoggedOrbit, OrbitKnots
from attitude_estimation.environment.time import NS, format_seconds
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.rotations import plus
from attitude_estimation.logs.dropped import HARMLESS
from attitude_estimation.logs.ros.mountings import Settings, mounted
from attitude_estimation.measurements import Input, Measurement, Vector
from attitude_estimation.sensors.base import Sensor

_STAMPS_AT_ONCE = 4096


def with_track(settings: Settings, track: OrbitKnots | None) -> Settings:
    if not isinstance(settings.orbit, LoggedOrbit):
        return settings
    return replace(settings, orbit=replace(settings.orbit, track=track))


class Stream(NamedTuple):
    """The samples of one sensor or input, in its own axes, with rising stamps."""

    stamps_ns: Array
    values: Array
    references: Array | None = None
    covariances: Array | None = None

    def at(self, rows: Array) -> "Stream":
        """Those of its samples that have these indices."""
        return Stream(*(None if part is None else part.take(rows, 0) for part in self))  # type: ignore[arg-type]

    def samples(self, kind: type, source: str, rows: slice) -> list[Measurement]:
        stamps = self.stamps_ns[rows].tolist()
        columns = [stamps, [source] * len(stamps), self.values[rows]]
        optional = (self.references, self.covariances) if kind is Vector else (self.covariances,)
        if kind is not Input:
            columns += [[None] * len(stamps) if part is None else part[rows] for part in optional]
        return list(map(kind, *columns))


class Truth(NamedTuple):
    """For scoring alone. One row for each stamp of the recording; NaN where it is not known."""

    attitude: Array
    rate: Array | None = None
    bias: Array | None = None  # of the first gyro, in body axes
    # By error name, such as `mag.bias`: a column for each state, in the sensor's own axes.
    errors: Mapping[str, Array] = {}
    # The rest is of the settings' `truth`, which has times of its own.
    later_by: Array | None = None  # s from each row to the time at which its `attitude` holds
    align: str = "none"
    sample_count: int | None = None  # as logged, whether near a row or not

    def attitude_at(self, rows: Array | slice, stamps_ns: Array, rate: Array) -> Array:
        """At these rows' own stamps, carried there by the rate that was estimated at each."""
        if self.later_by is None or not len(stamps_ns):
            return self.attitude[rows]
        later_by, seconds = self.later_by[rows], (stamps_ns - stamps_ns[0]) / NS
        midway = np.column_stack([np.interp(seconds + later_by / 2, seconds, w) for w in rate.T])
        return plus(self.attitude[rows], -as_column(later_by) * midway)


@dataclass(frozen=True)
class Recording:
    """The samples of every sensor and input, on one time axis."""

    stamps_ns: Array  # every distinct time, rising
    streams: Mapping[str, Stream]  # by sensor or input
    truth: Truth | None = None
    format_time: Callable[[int], str] = format_seconds  # writes a stamp as the input did
    dropped: Mapping[str, int] = field(default_factory=dict)  # rows, by reason
    shift_ns: int = 0  # added to a stamp, it gives the time on the input's clock
    notes: tuple[str, ...] = ()  # what the reader has fixed or assumed, such as a counter's wrap
    leaps_ns: tuple[int, ...] = ()  # the Unix times of the leap seconds that the stamps count
    track: OrbitKnots | None = None  # for an orbit of the kind `log`
    mountings: Mapping[str, Array] = field(default_factory=dict)  # by sensor, from a bag's TF
    unread_logs: tuple[str, ...] = ()  # why each log in a given folder could not be read

    def applied_to(self, settings: Settings) -> Settings:
        """The settings, with the orbit and the mountings that they leave to the recording."""
        return mounted(with_track(settings, self.track), self.mountings)

    @property
    def faults(self) -> dict[str, int]:
        """Of `dropped`, those that have lost a sample or may have."""
        return {reason: n for reason, n in self.dropped.items() if n and reason not in HARMLESS}

    def without_references(self) -> "Recording":
        """Only a filter needs them, and they are a quarter of a long log's memory."""
        streams = {name: stream._replace(references=None) for name, stream in self.streams.items()}
        return replace(self, streams=streams)

    def ticks(self, sensors: Mapping[str, Sensor]) -> Iterator[tuple[int, list[Measurement]]]:
        """Each stamp with its samples. Not the truth, nor an input that no sensor needs."""
        kinds: dict[str, type] = dict.fromkeys(inputs_of(sensors), Input)
        kinds |= {name: sensor.sample_type for name, sensor in sensors.items()}
        streams = {source: stream for source, stream in self.streams.items() if source in kinds}
        for first in range(0, len(self.stamps_ns), _STAMPS_AT_ONCE):
            stamps = self.stamps_ns[first : first + _STAMPS_AT_ONCE].tolist()
            ticks: dict[int, list[Measurement]] = {stamp: [] for stamp in stamps}
            for source, stream in streams.items():
                rows = slice(*np.searchsorted(stream.stamps_ns, [stamps[0], stamps[-1] + 1]))
                for sample in stream.samples(kinds[source], source, rows):
                    ticks[sample.stamp_ns].append(sample)
            yield from ticks.items()
