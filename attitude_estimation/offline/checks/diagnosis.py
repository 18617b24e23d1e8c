"""Mends the settings, one step at a time, until the sensors have nothing more to object to."""

import dataclasses
import functools

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.calibration.strength import is_magnetometer
from attitude_estimation.offline.channels import Series, channel_of
from attitude_estimation.offline.checks import field, timing
from attitude_estimation.offline.checks.cells import full_sun_fix
from attitude_estimation.offline.checks.clock import clock_offset
from attitude_estimation.offline.checks.conventions import Conventions
from attitude_estimation.offline.checks.pairs import Pair, pairs_of
from attitude_estimation.offline.checks.readings import (
    CONVENTIONS,
    Changes,
    differing_keys,
    orders_and_directions,
    readings_of,
    reread,
)
from attitude_estimation.offline.checks.scores import at_odds
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_MOST_STEPS = 10


class Diagnosis:
    def __init__(self, settings: Knowledge, recording: Recording) -> None:
        self.stated = settings.sensors
        self.changes: dict[str, Changes] = {name: {} for name in self.stated}
        self.read: dict[str, Series] = {}  # as the changes so far would have them
        self.channels: dict[str, Series] = {}  # the same objects, unless a gross bias is removed
        self.moved: set[str] = set()  # in time, against the other sensors
        self._settings, self._recording = settings, recording
        self._surroundings = settings.surroundings()
        self._times_agree = False
        for name in self.stated:
            self._change(name, {})
        self._magnetometers = [name for name in self.read if is_magnetometer(self.read[name])]
        for name in self._magnetometers:
            if fix := field.unit_fix(self.read[name]):
                self._change(name, fix)
        for name in sorted(self.read, key=lambda name: isinstance(self.stated[name], Gyro)):
            others = [channel for other, channel in self.read.items() if other != name]
            if seconds := timing.offset_to_overlap(self.read[name], others):
                self._shift(name, seconds)
                self.moved.add(name)
        for _ in range(_MOST_STEPS):
            if not self._fix_something():
                return
        self._fix_conventions()

    def _fix_something(self) -> bool:
        if self._fix_clock():
            return True
        # Between vectors, only time can leave no law that fits; other axes might just fit better.
        of_vectors = (pair for pair in self.pairs if isinstance(pair.second.sensor, VectorSensor))
        if any(map(at_odds, of_vectors)) and self._fix_time():
            return True
        return self._fix_conventions() or self._fix_time()

    @functools.cached_property
    def pairs(self) -> list[Pair]:
        return pairs_of(self.channels.values())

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
        if channel := channel_of(name, sensor, stream, origin_ns, self._surroundings):
            self.read[name] = self.channels[name] = channel
            if is_magnetometer(channel):
                self.channels[name] = field.roughly_calibrated(channel)

    def _shift(self, name: str, seconds: float) -> None:
        self._change(name, {"time_offset": round(self._fixed(name).time_offset + seconds, 4)})
        if self.changes[name]["time_offset"] == self.stated[name].time_offset:
            del self.changes[name]["time_offset"]

    def _fix_clock(self) -> bool:
        offsets = (clock_offset(self.read[name], self._settings) for name in self._magnetometers)
        if seconds := next(filter(None, offsets), 0.0):
            for name in self.stated:
                self._shift(name, seconds)
        return bool(seconds)

    def _fix_conventions(self) -> bool:
        """Each round weighs its readings against the settings as stated, and may undo the last."""
        readings = {
            name: readings_of(
                self.stated[name], self._fixed(name), is_field=name in self._magnetometers
            )
            for name in self.read
        }
        self.conventions = Conventions(self.pairs, readings)
        changed = False
        for name, channel in list(self.read.items()):
            keys = (*CONVENTIONS, "unit") if isinstance(channel.sensor, Gyro) else CONVENTIONS
            present = {key: value for key, value in self.changes[name].items() if key in keys}
            best = self.conventions.changes(name) or {}
            if differing_keys(present, best):
                changed = True
                for key in present:
                    del self.changes[name][key]
                if isinstance(channel.sensor, VectorSensor):
                    axes = dataclasses.replace(self.stated[name], **best).axes_matrix
                    best = best | field.carried_calibration(channel, axes)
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
