"""From a user's files to one recording."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.logs.bag_reader import read_bag
from attitude_estimation.logs.channels import Channel, Excerpt, channels_of, lacking_input
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.merging import merge
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.sources import is_bag, tables_in
from attitude_estimation.logs.table_reader import read_table
from attitude_estimation.logs.tables import Table
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.support.errors import InputError


def read_recording(paths: Sequence[Path], settings: Knowledge) -> Recording:
    """The samples of every sensor in the settings, from tables and bags. Raises `InputError`."""
    search = _Search(channels_of(settings.sensors), several=len(paths) > 1)
    excerpts = [excerpt for path in dict.fromkeys(paths) for excerpt in search.read(Path(path))]
    search.check(paths, settings.sensors)
    if not excerpts:
        raise InputError(f"{paths[0]}: has no rows under its header; give a log with samples")
    recording = merge(excerpts, settings, search.dropped)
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
        self._used: set[Path] = set()
        self._misses: dict[str, list[str]] = {channel.name: [] for channel in channels}

    def read(self, path: Path) -> Iterator[Excerpt]:
        if is_bag(path):
            sought = [channel for channel in self._channels if channel.may_be_in(path)]
            excerpt, misses = read_bag(path, sought, self.dropped)
            for name, miss in misses.items():
                self._misses[name].append(miss)
            if excerpt.streams:
                self._found.update(excerpt.streams)
                self._used.add(path)
                yield excerpt
            return
        for table in tables_in(path, self._wanted):
            if present := [channel for channel in self._channels if self._is_in(channel, table)]:
                self._check_apart(present, table)
                self._found.update(channel.name for channel in present)
                self._used.add(path)
                yield from read_table(table, present, self.dropped)

    def _is_in(self, channel: Channel, table: Table) -> bool:
        if not channel.may_be_in(table.path, table.sheet):
            return False
        header, key = table.header, f"sensors.{channel.name}"
        missing = [name for name in channel.columns if name not in header]
        if not missing:
            for name in channel.reference_columns:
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
        if not table.has_names:
            miss = f"{table.origin}: has no header; add a first row that names the columns"
        self._misses[channel.name].append(miss)
        return False

    def _check_apart(self, present: Sequence[Channel], table: Table) -> None:
        """Files such as gyro.csv and mag.csv often have the same columns."""
        sensors = [(name, columns, sensor) for name, columns, sensor in present if sensor]
        for (other, taken, first), (name, columns, second) in itertools.combinations(sensors, 2):
            placed = all(sensor.file or sensor.sheet for sensor in (first, second))
            if columns == taken and not placed and (self._several or table.sheet):
                raise InputError(
                    f"{table.header.place}: both '{other}' and '{name}' would read its columns "
                    f"{', '.join(columns)}; give each its own `file` or `sheet`"
                )

    def check(self, paths: Sequence[Path], sensors: Mapping[str, Sensor]) -> None:
        for name, _, sensor in self._channels:
            if sensor is None or name in self._found:
                continue
            if self._misses[name]:
                raise InputError("\n".join(self._misses[name][:4]))
            key, value = ("sheet", sensor.sheet) if sensor.sheet else ("file", sensor.file)
            raise InputError(
                f"sensors.{name}.{key}: '{value}' is not among {', '.join(map(str, paths))}; "
                "fix it, or give that log too"
            )
        for name, sensor in sensors.items():
            for lacking in (each for each in sensor.coupled_inputs if each not in self._found):
                raise InputError(
                    "\n".join([*self._misses[lacking][:4], lacking_input(name, sensor, lacking)])
                )
        for path in paths:
            if Path(path) not in self._used:
                raise InputError(
                    f"{path}: holds none of the settings' sensors; leave it out, or describe it "
                    "with a sensor's `file` and `columns` or `topic`"
                )
