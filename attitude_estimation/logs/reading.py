"""From a user's files or arrays to one recording."""

import dataclasses
import itertools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.logs.aem.reader import read_aem
from attitude_estimation.logs.dropped import NO_HEADER, NO_SENSOR, NOT_CHOSEN, Dropped, first_few
from attitude_estimation.logs.excerpt import Excerpt
from attitude_estimation.logs.merging import merge
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.ros.bag_reader import read_bag
from attitude_estimation.logs.ros.mountings import Mountings
from attitude_estimation.logs.sources import is_aem, is_bag, logs_in, tables_in
from attitude_estimation.logs.tables.in_memory import ArrayTable, is_in_memory
from attitude_estimation.logs.tables.reader import read_table
from attitude_estimation.logs.tables.table import Table
from attitude_estimation.logs.timing.clock_faults import YEAR_NS, usual_step
from attitude_estimation.logs.wanted_channels import Channel, channels_for, lacking_input
from attitude_estimation.measurements import Attitude
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError

_MOST_SHOWN = 4
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadingSettings(EstimatorSettings):
    """For reading logs with no filter to run, so that no sensor needs another, nor an orbit."""

    def __post_init__(self) -> None:
        pass


def read_quietly(logs: Sequence[Any], settings: Knowledge) -> Recording:
    """For a trial, whose warnings a later reading will give."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        return read_recording(logs, settings)
    finally:
        logging.disable(before)


def read_recording(logs: Sequence[Any], settings: Knowledge) -> Recording:
    """The samples of every sensor in the settings, from the paths of tables, bags and folders, and
    from DataFrames and dicts of arrays. It may share their memory. Raises `InputError`."""
    named = {
        ("log" if len(logs) == 1 else f"log[{i}]") if is_in_memory(log) else Path(log): log
        for i, log in enumerate(logs)
    }
    files = {file: name for name in named if isinstance(name, Path) for file in logs_in(name)}
    # `estimate_log` scores nothing, so arrays need no truth.
    channels = channels_for(settings, with_outside_truth=not any(map(is_in_memory, logs)))
    mountings = Mountings(settings.sensors, settings.body_frame)
    search = _ChannelSearch(channels, mountings, several=len(logs) > 1 or len(files) > 1)
    for name, log in named.items():
        if isinstance(name, str):
            search.take(name, log)
        for file in (file for file in files if files[file] == name and not is_aem(file)):
            search.read(file, name)
    search.read_ephemerides({file: name for file, name in files.items() if is_aem(file)})
    search.read_named_files()
    search.check(list(named), settings.sensors)
    search.note_unused_files()
    if not search.excerpts:
        raise InputError(f"{logs[0]}: has no rows under its header; give a log with samples")
    if doubt := getattr(settings.orbit, "doubt", None):
        search.dropped.notes.append(doubt)
    search.dropped.notes += mountings.warnings
    recording = merge(search.excerpts, settings, channels, search.dropped)
    recording = dataclasses.replace(recording, mountings=mountings.found)
    if surroundings := recording.applied_to(settings).surroundings():
        surroundings.at_each(recording.stamps_ns[[0, -1]])  # a model refuses times beyond it
    search.dropped.warn()
    return recording


class _ChannelSearch:
    """Looks for each channel in each log, and remembers why it was not there."""

    def __init__(self, channels: Sequence[Channel], mountings: Mountings, *, several: bool) -> None:
        self._channels, self._mountings, self._several = channels, mountings, several
        self._wanted = {name for channel in channels for name in channel.columns}
        self.excerpts: list[Excerpt] = []
        self.dropped = Dropped()
        self._found: set[str] = set()
        self._used: set[Path | str] = set()
        self._misses: dict[str, list[str]] = {channel.name: [] for channel in channels}
        self._passed_over: list[str] = []
        self._unread: dict[Path, str] = {}  # with the reason
        self._suffixes = set(_TABLE_SUFFIXES)  # of files that are likely to be logs
        self._latest: tuple[Table, list[Channel], list[Excerpt]] | None = None

    def read(self, path: Path, given: Path | str, only: Channel | None = None) -> None:
        """`given` is the path itself, or the folder that it was found in."""
        channels = [c for c in ([only] if only else self._channels) if c.may_be_in(path)]
        if is_bag(path):
            excerpt, misses = read_bag(path, channels, self.dropped, self._mountings)
            for name, miss in misses.items():
                self._misses[name].append(miss)
            if excerpt.streams:
                self._keep(given, channels=list(excerpt.streams), excerpts=[excerpt])
            else:
                self._passed_over.append(str(path))
            return
        tables = tables_in(path, self._wanted)
        try:
            first = list(itertools.islice(tables, 1))
        except InputError as error:
            if given == path:
                raise
            self._unread[path] = str(error)
            return
        for table in itertools.chain(first, tables):
            sought = [channel for channel in channels if channel.may_be_in(path, table.sheet)]
            if self._continues(given, table, sought) or self._read_table(given, table, sought):
                continue
            self._pass_over(table, is_chosen=any(channel.sensor for channel in sought))

    def read_ephemerides(self, files: Mapping[Path, Path]) -> None:
        """An AEM is for the channel whose `file` names it, or else the one that no log has."""
        attitudes = [c for c in self._channels if c.sensor and c.sensor.sample_type is Attitude]
        lacking = [channel for channel in attitudes if channel.name not in self._found]
        for path, given in files.items():
            takers = [c for c in attitudes if c.file and c.may_be_in(path)]
            if not takers and len(takers := [c for c in lacking if not c.file]) > 1:
                keys = " or ".join(f"{channel.key}.file" for channel in takers)
                raise InputError(f"{path}: could belong to several sensors; name it in {keys}")
            for channel in takers:
                self._keep(given, [channel.name], [read_aem(path, channel, self.dropped)])
            if not takers:
                self._passed_over.append(str(path))

    def read_named_files(self) -> None:
        """The truth's and the orbit's `file` need not be among the logs."""
        for channel in (each for each in self._channels if each.is_aside and each.file):
            path = Path(str(channel.file))
            if channel.name in self._found or self._misses[channel.name]:
                continue
            if is_aem(path) and channel.is_truth:
                self.read_ephemerides({path: path})
            else:
                self.read(path, path, channel)

    def take(self, name: str, log: Any) -> None:
        # Arrays are not scored. Their truth matters only for the rows that it adds, which differ
        # from the sensors' only if one has a `time_offset`.
        moves = any(channel.sensor.time_offset for channel in self._channels if channel.sensor)
        table = ArrayTable(log, name, [c for c in self._channels if moves or not c.is_truth])
        self._read_table(name, table, table.channels)

    def _keep(self, given: Path | str, channels: Sequence[str], excerpts: list[Excerpt]) -> None:
        self._found.update(channels)
        self._used.add(given)
        self.excerpts += excerpts

    def _read_table(self, given: Path | str, table: Table, sought: Sequence[Channel]) -> bool:
        if not (table.has_names or table.has_numbers):
            sought = [channel for channel in sought if not channel.columns[0].startswith("#")]
        if present := [channel for channel in sought if self._is_in(channel, table)]:
            self._check_apart(present, table)
            excerpts = list(read_table(table, present, self.dropped))
            self._keep(given, [channel.name for channel in present], excerpts)
            self._latest = table, present, excerpts
            if not table.is_in_memory and table.path.suffix:
                self._suffixes.add(table.path.suffix.lower())
        return bool(present)

    def _continues(self, given: Path | str, table: Table, sought: Sequence[Channel]) -> bool:
        """Read a table that has no header as the rest of the one before it, if its times fit."""
        if self._latest is None or not (table.has_numbers and self._latest[0].has_names):
            return False
        earlier, channels, before = self._latest
        if not (channels := [c for c in channels if any(c is each for each in sought)]):
            return False
        if not table.continue_from(earlier):
            return False
        dropped, reason = Dropped(), "its times overlap those, or are far from them"
        try:
            excerpts = list(read_table(table, channels, dropped))
        except InputError as error:
            excerpts, reason = [], str(error)
        if not _follows(excerpts, before):
            self.dropped.add(NO_HEADER, table.count_rows(), table.origin)
            self.dropped.notes.append(
                f"{table.origin}: has no header, and does not go on from {earlier.origin} "
                f"({reason}); give it a header to have it read"
            )
            return True
        dropped.notes.append(f"{table.origin}: has no header, so that of {earlier.origin} is used")
        self.dropped.absorb(dropped)
        self._keep(given, [], excerpts)
        self._latest = earlier, channels, before + excerpts
        return True

    def _pass_over(self, table: Table, *, is_chosen: bool) -> None:
        rows = table.count_rows()
        if table.has_numbers:
            reason = NO_SENSOR if table.has_names else NO_HEADER
            self.dropped.add(reason if is_chosen else NOT_CHOSEN, rows, table.origin)
        if table.has_numbers or not table.sheet:  # a sheet of notes is no loss
            self._passed_over.append(table.origin)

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
            miss = by_sensor.lack(channel.array_key, len(channel.columns))
            miss += f", or remove {key}" if channel.sensor else ""
        if not table.has_names and not missing[0].startswith("#"):
            miss = (
                f"{table.origin}: has no header; add a first row that names the columns, or give "
                f"their numbers, as in {key}: {{time_column: 1, columns: [2, 3, 4]}}"
            )
        self._misses[channel.name].append(miss)
        return False

    def _check_apart(self, present: Sequence[Channel], table: Table) -> None:
        """Files such as gyro.csv and mag.csv often have the same columns."""
        sensors = [(channel, channel.sensor) for channel in present if channel.sensor]
        for (other, first), (channel, second) in itertools.combinations(sensors, 2):
            placed = all(sensor.file or sensor.sheet for sensor in (first, second))
            clash = not placed and (self._several or table.sheet)
            fix = "give each its own `file` or `sheet`"
            if table.is_in_memory:
                clash = self._several or (first.file, first.sheet) != (second.file, second.sheet)
                fix = "give a dict with an array under each sensor's name"
            is_also_truth = channel.is_truth and not channel.file  # as an on-board solution may be
            if channel.columns == other.columns and clash and not is_also_truth:
                raise InputError(
                    f"{table.header.place}: both '{other.name}' and '{channel.name}' would read "
                    f"its columns {', '.join(channel.columns)}; {fix}"
                )

    def check(self, paths: Sequence[Path | str], sensors: Mapping[str, Sensor]) -> None:
        for channel in self._channels:
            name, _, sensor = channel
            if sensor is None or name in self._found:
                continue
            key, value = ("sheet", sensor.sheet) if sensor.sheet else ("file", sensor.file)
            logs = ", ".join(map(str, paths))
            absent = (
                f"{channel.key}.{key}: '{value}' is not among {logs}; fix it, or give that log too"
            )
            misses = self._misses[name] or [
                absent if value else f"{logs}: holds no log of '{name}'"
            ]
            raise InputError(
                "\n".join(misses[:_MOST_SHOWN] + [*self._unread.values()][:_MOST_SHOWN])
            )
        for name, sensor in sensors.items():
            for lacking in (each for each in sensor.coupled_inputs if each not in self._found):
                misses = self._misses[lacking][:_MOST_SHOWN]
                raise InputError("\n".join([*misses, lacking_input(name, sensor, lacking)]))
        for path in paths:
            if path not in self._used:
                raise InputError(
                    f"{path}: holds none of the settings' sensors; leave it out, or describe it "
                    "with a sensor's `file` and `columns` or `topic`"
                )

    def note_unused_files(self) -> None:
        """A picture beside the logs is no loss, but a log that cannot be read is."""
        others: list[str] = []
        for path, reason in self._unread.items():
            is_log = self._suffixes & {suffix.lower() for suffix in path.suffixes}
            (self.dropped.unread_logs if is_log else others).append(reason)
        for what, items in (("holds no sensor", self._passed_over), ("not read", others)):
            if items:
                self.dropped.notes.append(f"{what}: {first_few(items)}")


def _follows(excerpts: Sequence[Excerpt], before: Sequence[Excerpt]) -> bool:
    if not (excerpts and before) or excerpts[0].clock.dated != before[0].clock.dated:
        return False
    new, old = (np.concatenate([e.stamps_ns for e in each]) for each in (excerpts, before))
    old, step = np.sort(old), usual_step(old)
    within = np.mean(np.searchsorted(old, new - step, "right") < np.searchsorted(old, new + step))
    return bool(within < 0.5 and abs(np.median(new) - np.median(old)) < YEAR_NS)
