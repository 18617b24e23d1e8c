"""From a user's files or arrays to one recording."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.logs.array_table import ArrayTable, is_in_memory
from attitude_estimation.logs.bag_reader import read_bag
from attitude_estimation.logs.channels import (
    TRUE_ATTITUDE,
    Channel,
    Excerpt,
    channels_of,
    lacking_input,
)
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.merging import merge
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.sources import is_bag, tables_in
from attitude_estimation.logs.table_reader import read_table
from attitude_estimation.logs.tables import Table
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.support.errors import InputError


def read_recording(logs: Sequence[Any], settings: Knowledge) -> Recording:
    """The samples of every sensor in the settings, from the paths of tables and bags, and from
    DataFrames and dicts of arrays. It may share their memory. Raises `InputError`."""
    named = {
        ("log" if len(logs) == 1 else f"log[{i}]") if is_in_memory(log) else Path(log): log
        for i, log in enumerate(logs)
    }
    # Nothing scores arrays.
    truth = None if any(map(is_in_memory, logs)) else getattr(settings, "truth", None)
    search = _Search(channels_of(settings.sensors, truth), several=len(logs) > 1)
    excerpts: list[Excerpt] = []
    for name, log in named.items():
        excerpts += search.read(name) if isinstance(name, Path) else search.take(name, log)
    if truth and truth.file and not search.has_looked_for(TRUE_ATTITUDE):
        excerpts += search.read(Path(truth.file), TRUE_ATTITUDE)
    search.check(list(named), settings.sensors)
    if not excerpts:
        raise InputError(f"{logs[0]}: has no rows under its header; give a log with samples")
    if doubt := getattr(settings.orbit, "doubt", None):
        search.dropped.notes.append(doubt)
    recording = merge(excerpts, settings, truth, search.dropped)
    if surroundings := settings.surroundings():
        surroundings.at_each(recording.stamps_ns[[0, -1]])  # a model refuses times beyond it
    search.dropped.warn()
    return recording


class _Search:
    """Looks for each channel in each log, and remembers why it was not there."""

    def __init__(self, channels: Sequence[Channel], *, several: bool) -> None:
        self._channels, self._several = channels, several
        self._wanted = {name for channel in channels for name in channel.columns}
        self.dropped = Dropped()
        self._found: set[str] = set()
        self._used: set[Path | str] = set()
        self._misses: dict[str, list[str]] = {channel.name: [] for channel in channels}

    def has_looked_for(self, name: str) -> bool:
        return name in self._found or bool(self._misses[name])

    def read(self, path: Path, only: str | None = None) -> Iterator[Excerpt]:
        channels = [channel for channel in self._channels if only in (None, channel.name)]
        if is_bag(path):
            sought = [channel for channel in channels if channel.may_be_in(path)]
            excerpt, misses = read_bag(path, sought, self.dropped)
            for name, miss in misses.items():
                self._misses[name].append(miss)
            if excerpt.streams:
                self._found.update(excerpt.streams)
                self._used.add(path)
                yield excerpt
            return
        for table in tables_in(path, self._wanted):
            sought = [c for c in channels if c.may_be_in(path, table.sheet)]
            yield from self._read_table(path, table, sought)

    def take(self, name: str, log: Any) -> Iterator[Excerpt]:
        # Nothing scores arrays, and their truth adds rows only where a sensor's stamps move.
        moves = any(channel.sensor.time_offset for channel in self._channels if channel.sensor)
        table = ArrayTable(log, name, [c for c in self._channels if moves or not c.is_truth])
        return self._read_table(name, table, table.channels)

    def _read_table(
        self, log: Path | str, table: Table, sought: Sequence[Channel]
    ) -> Iterator[Excerpt]:
        if present := [channel for channel in sought if self._is_in(channel, table)]:
            self._check_apart(present, table)
            self._found.update(channel.name for channel in present)
            self._used.add(log)
            yield from read_table(table, present, self.dropped)

    def _is_in(self, channel: Channel, table: Table) -> bool:
        by_sensor = table if isinstance(table, ArrayTable) and table.is_by_sensor else None
        header, key = table.header, channel.key
        missing = [name for name in channel.columns if name not in header]
        if not missing:
            for name in channel.reference_columns:
                if name not in header and by_sensor:
                    lack = by_sensor.lack(f"{channel.name}_ref", 3)
                    raise InputError(f"{lack}, or set {key}.reference")
                if name not in header:
                    raise InputError(
                        f"{header.place}: no column '{name}', the reference of '{channel.name}'; "
                        f"add it, or set {key}.reference or {key}.reference_columns"
                    )
            return True
        fix = f"; name its columns in {key}.columns" if channel.sensor else ""
        miss = f"{header.place}: no column '{missing[0]}' for '{channel.name}'; "
        miss += header.hint(missing[0], self._wanted) + fix
        if 2 * len(missing) < len(channel.columns):
            raise InputError(miss)
        if by_sensor:
            miss = by_sensor.lack(channel.name, len(channel.columns))
            miss += f", or remove {key}" if channel.sensor else ""
        if not table.has_names:
            miss = f"{table.origin}: has no header; add a first row that names the columns"
        self._misses[channel.name].append(miss)
        return False

    def _check_apart(self, present: Sequence[Channel], table: Table) -> None:
        """Files such as gyro.csv and mag.csv often have the same columns."""
        sensors = [(name, columns, sensor) for name, columns, sensor in present if sensor]
        for (other, taken, first), (name, columns, second) in itertools.combinations(sensors, 2):
            placed = all(sensor.file or sensor.sheet for sensor in (first, second))
            clash = not placed and (self._several or table.sheet)
            fix = "give each its own `file` or `sheet`"
            if table.is_in_memory:
                clash = self._several or (first.file, first.sheet) != (second.file, second.sheet)
                fix = "give a dict with an array under each sensor's name"
            # An on-board solution may be both a sensor and the truth.
            if columns == taken and clash and (name != TRUE_ATTITUDE or second.file):
                raise InputError(
                    f"{table.header.place}: both '{other}' and '{name}' would read its columns "
                    f"{', '.join(columns)}; {fix}"
                )

    def check(self, paths: Sequence[Path | str], sensors: Mapping[str, Sensor]) -> None:
        for channel in self._channels:
            name, _, sensor = channel
            if sensor is None or name in self._found:
                continue
            if self._misses[name]:
                raise InputError("\n".join(self._misses[name][:4]))
            key, value = ("sheet", sensor.sheet) if sensor.sheet else ("file", sensor.file)
            raise InputError(
                f"{channel.key}.{key}: '{value}' is not among {', '.join(map(str, paths))}; "
                "fix it, or give that log too"
            )
        for name, sensor in sensors.items():
            for lacking in (each for each in sensor.coupled_inputs if each not in self._found):
                raise InputError(
                    "\n".join([*self._misses[lacking][:4], lacking_input(name, sensor, lacking)])
                )
        for path in paths:
            if path not in self._used:
                raise InputError(
                    f"{path}: holds none of the settings' sensors; leave it out, or describe it "
                    "with a sensor's `file` and `columns` or `topic`"
                )
