"""Corrects the settings one step at a time, until the sensors agree or no change helps."""

import dataclasses
import functools

import numpy as np

from attitude_estimation.core.knowledge import Knowledge, gyros_among
from attitude_estimation.environment.time import to_ns
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.calibration.strength import is_magnetometer
from attitude_estimation.offline.checks import field, gyro_scale, timing
from attitude_estimation.offline.checks.cells import full_sun_fix
from attitude_estimation.offline.checks.clock import clock_offset
from attitude_estimation.offline.checks.conventions import Conventions
from attitude_estimation.offline.checks.pairs import GyroPair, Pair, pairs_of
from attitude_estimation.offline.checks.readings import (
    CONVENTIONS,
    Changes,
    differing_keys,
    negated,
    orders_and_directions,
    readings_of,
    reread,
    with_unit_ruled_out,
)
from attitude_estimation.offline.checks.scores import disagrees
from attitude_estimation.offline.checks.signs import signs_of
from attitude_estimation.offline.checks.time_unit import TimeUnit, likeliest_time_unit
from attitude_estimation.offline.series import Series, series_of
from attitude_estimation.schema import units
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import TIME_OFFSET
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_MOST_STEPS = 10
_LATEST_NS = 4e18


class Diagnosis:
    """The constructor does the whole search. `changes` then has each sensor's corrected keys."""

    def __init__(self, settings: Knowledge, recording: Recording) -> None:
        self.stated = settings.sensors
        self.changes: dict[str, Changes] = {name: {} for name in self.stated}
        self.read: dict[str, Series] = {}  # as the changes so far would have them
        self.debiased: dict[str, Series] = {}  # the same objects, unless a gross bias is removed
        self.moved: set[str] = set()  # in time, against the other sensors
        self.settings, self._recording = settings, recording
        self._surroundings = settings.surroundings()
        self.scale_sigmas: dict[str, float] = {}  # of each gyro's new unit, as a share
        self.lags: dict[str, float] = {}  # offsets in time that the settings allow for
        self._times_agree = False
        for name in self.stated:
            self._change(name, {})
        self.time_unit = self._fix_time_unit()
        self._gross_scales = {
            name: gyro_scale.gross_scale(self.read[name], self.read.values())
            for name in gyros_among(self.stated).keys() & self.read.keys()
        }
        self._magnetometers = [name for name in self.read if is_magnetometer(self.read[name])]
        for name in self._magnetometers:
            if fix := field.unit_fix(self.read[name]):
                self._change(name, fix)
        for name in sorted(self.read, key=lambda name: isinstance(self.stated[name], Gyro)):
            others = [series for other, series in self.read.items() if other != name]
            if seconds := timing.offset_to_overlap(self.read[name], others):
                self._shift(name, seconds)
                self.moved.add(name)
        apart = set(self.moved)
        for _ in range(_MOST_STEPS):
            if not self._fix_something():
                break
        else:
            self._fix_conventions()
        self._fix_gyro_scales()
        for name in self.moved - apart:
            self._weigh_offset(name)
        self.signs = signs_of(self.debiased.values(), self._recording)
        for name in self.signs.opposite:
            self._negate(name)

    def _fix_something(self) -> bool:
        if self._fix_clock():
            return True
        # If no linear law fits two vectors, a time is off. Fix it first, or wrong axes may fit.
        of_vectors = (pair for pair in self.pairs if isinstance(pair.second.sensor, VectorSensor))
        if any(map(disagrees, of_vectors)) and self._fix_time():
            return True
        return self._fix_conventions() or self._fix_time()

    @functools.cached_property
    def pairs(self) -> list[Pair]:
        return pairs_of(self.debiased.values())

    @functools.cached_property
    def full_sun_fixes(self) -> dict[str, tuple[str, Array]]:
        streams = self._recording.streams
        return {
            name: fix
            for name, sensor in self.stated.items()
            if isinstance(sensor, CoarseSun)
            and name in streams
            and (fix := full_sun_fix(sensor, streams[name], self._surroundings))
        }

    def _fixed(self, name: str) -> Sensor:
        return dataclasses.replace(self.stated[name], **self.changes[name])

    def _change(self, name: str, changes: Changes) -> None:
        self.changes[name] |= changes
        self._times_agree = False
        self.__dict__.pop("pairs", None)
        sensor, stream = self._fixed(name), self._recording.streams.get(name)
        if stream is None or not len(stream.stamps_ns):
            return
        if self.changes[name]:
            stream = reread(stream, self.stated[name], sensor)
        origin_ns = int(self._recording.stamps_ns[0])
        if series := series_of(name, sensor, stream, origin_ns, self._surroundings):
            self.read[name] = self.debiased[name] = series
            if is_magnetometer(series):
                self.debiased[name] = field.roughly_calibrated(series)

    def _shift(self, name: str, seconds: float) -> None:
        self._change(name, {"time_offset": round(self._fixed(name).time_offset + seconds, 4)})
        if self.changes[name]["time_offset"] == self.stated[name].time_offset:
            del self.changes[name]["time_offset"]

    def _fix_time_unit(self) -> TimeUnit:
        """Only of a log whose sensors all count in one unit, and not in dates."""
        recording, sizes = self._recording, {units.in_si(s.time_unit) for s in self.stated.values()}
        if len(sizes) > 1 or ":" in recording.format_time(int(recording.stamps_ns[0])):
            return TimeUnit()
        found = likeliest_time_unit(self.read.values())
        if found.name is None:
            return found
        stretch = units.in_si(found.name) / sizes.pop()
        if np.abs(recording.stamps_ns).max() * stretch > _LATEST_NS:
            return TimeUnit()

        def stretched(stamps_ns: Array, name: str = "") -> Array:
            offset_ns = to_ns(self.stated[name].time_offset) if name in self.stated else 0
            return np.round((stamps_ns - offset_ns) * stretch).astype(np.int64) + offset_ns

        streams = {
            name: stream._replace(stamps_ns=stretched(stream.stamps_ns, name))
            for name, stream in recording.streams.items()
        }
        self._recording = dataclasses.replace(
            recording, stamps_ns=stretched(recording.stamps_ns), streams=streams
        )
        for name in self.stated:
            self._change(name, {})
        return found

    def _gyro_pairs(self, name: str) -> list[GyroPair]:
        return [pair for pair in self.pairs if isinstance(pair, GyroPair) and name in pair.names]

    def _fix_gyro_scales(self) -> None:
        for name in self._gross_scales:
            stated, fixed = self.stated[name], self._fixed(name)
            unit, self.scale_sigmas[name] = gyro_scale.exact_unit(
                stated, fixed, self._gyro_pairs(name)
            )
            if unit != fixed.unit:
                self.changes[name].pop("unit", None)
                self._change(name, {} if unit == stated.unit else {"unit": unit})

    def _weigh_offset(self, name: str) -> None:
        """Drop an offset that the settings allow for, or that only a faulty sensor supports."""
        seconds = self._fixed(name).time_offset - self.stated[name].time_offset
        declared = self.stated[name].error_blocks.get(TIME_OFFSET)
        if declared and seconds**2 < 9 * declared.covariance.max():
            self.lags[name] = -seconds
        faulty = {other for other in self.read if self.conventions.changes(other) is None}
        sound = [pair for pair in self.pairs if faulty.isdisjoint(pair.names)]
        if name in self.lags or (faulty and not timing.is_needed(name, sound, seconds)):
            self.changes[name].pop("time_offset", None)
            self.moved.remove(name)

    def _negate(self, name: str) -> None:
        axes = negated(self._fixed(name).axes)
        carried = field.carried_calibration(self.read[name], -self._fixed(name).axes_matrix)
        self._change(name, {"axes": axes, **carried})
        if axes == self.stated[name].axes:
            del self.changes[name]["axes"]

    def _fix_clock(self) -> bool:
        fields = (self.read[name] for name in self._magnetometers)
        offsets = (clock_offset(f, self.settings) for f in fields if not field.is_normalised(f))
        if seconds := next(filter(None, offsets), 0.0):
            for name in self.stated:
                self._shift(name, seconds)
        return bool(seconds)

    def _fix_conventions(self) -> bool:
        """Each round weighs its readings against the settings as stated, and may undo the last."""
        readings = {}
        for name in self.read:
            stated, fixed, factors = self.stated[name], self._fixed(name), []
            gross = self._gross_scales.get(name)
            if isinstance(stated, Gyro):
                factors = gyro_scale.likely_units(stated, fixed, self._gyro_pairs(name), gross)
            is_field = name in self._magnetometers
            readings[name] = readings_of(stated, fixed, is_field=is_field, factors=factors)
            if gross:
                readings[name] = with_unit_ruled_out(readings[name])
        self.conventions = Conventions(self.pairs, readings)
        changed = False
        for name, series in list(self.read.items()):
            keys = (*CONVENTIONS, "unit") if isinstance(series.sensor, Gyro) else CONVENTIONS
            present = {key: value for key, value in self.changes[name].items() if key in keys}
            best = self.conventions.changes(name) or {}
            if differing_keys(present, best):
                changed = True
                for key in present:
                    del self.changes[name][key]
                if isinstance(series.sensor, VectorSensor):
                    axes = dataclasses.replace(self.stated[name], **best).axes_matrix
                    best = best | field.carried_calibration(series, axes)
                self._change(name, best)
        return changed

    def _fix_time(self) -> bool:
        if self._times_agree:
            return False
        self._times_agree = True
        # A large offset hides a wrong convention, and that hides the offset: try both at once.
        variants = {name: orders_and_directions(own.sensor) for name, own in self.read.items()}
        if found := timing.best_offset(self.pairs, variants, self.moved):
            self._shift(*found)
            self.moved.add(found[0])
        return found is not None
