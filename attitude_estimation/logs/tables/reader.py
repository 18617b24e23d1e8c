"""Takes the channels' samples from a table."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask
from attitude_estimation.logs.dropped import LOGGER, UNKNOWN_TRUTH, Dropped
from attitude_estimation.logs.excerpt import Clock, Excerpt, Restart
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.tables.header import TIME_NAMES
from attitude_estimation.logs.tables.number_column import NumberColumn, may_be_groups, proven_mark
from attitude_estimation.logs.tables.table import RowBlock, Table
from attitude_estimation.logs.tables.time_column import NO_TIME, TimeColumn, TimeKeys
from attitude_estimation.logs.timing.clock_faults import jumps_at, restarts
from attitude_estimation.logs.wanted_channels import Channel
from attitude_estimation.schema.units import RATE, in_si, units_of, without_factor
from attitude_estimation.support.errors import InputError

MOST_NUMBERS = 100_000_000


def read_table(table: Table, channels: Sequence[Channel], dropped: Dropped) -> Iterator[Excerpt]:
    """An excerpt for each of its time columns that is in use. The table has all these channels."""
    groups: dict[TimeKeys, list[Channel]] = {}
    # The truth's times and the orbit's say nothing of the sensors'.
    shared = _shared_time_keys([c for c in channels if not c.is_aside])
    if not shared.are_given and not any(name in table.header for name in TIME_NAMES):
        shared = _shared_time_keys(channels)
    for channel in channels:
        own = _time_keys(channel)
        groups.setdefault(own if own.are_given else shared, []).append(channel)
    readers = [_ColumnGroup(table, keys, members) for keys, members in groups.items()]
    text_columns = {index for reader in readers for index in reader.times.indices}
    table.count_strays(dropped)
    count, before = 0, dropped.counts.copy()
    for block in table.blocks(dropped, text_columns):
        count += sum(reader.add(block) for reader in readers)
        if count > MOST_NUMBERS and not table.is_in_memory:
            raise InputError(
                f"{table.origin}: past the limit of {MOST_NUMBERS:,} numbers; split it"
            )
    misshapen = sum(n for reason, n in (dropped.counts - before).items() if "cells" in reason)
    if misshapen > readers[0].row_count:
        raise InputError(
            f"{table.header.place}: most rows do not have this header's {len(table.header.names)} "
            "cells; if the numbers have decimal commas, save it with semicolons between the cells"
        )
    if count:
        for reader in readers:
            yield from reader.finish(dropped, is_alone=len(readers) == 1)


def _time_keys(channel: Channel) -> TimeKeys:
    if (sensor := channel.sensor) is None:
        return TimeKeys()
    newer = map(sensor.given, ("time_system", "time_epoch"))
    return TimeKeys(sensor.time_column, sensor.time_unit, sensor.time_format, *newer)


def _shared_time_keys(channels: Sequence[Channel]) -> TimeKeys:
    """A table's times need describing only once: the first sensor that does so speaks for all."""
    return next((keys for keys in map(_time_keys, channels) if keys.are_given), TimeKeys())


class _GrowingArray:
    """An array that grows in place, since joining its blocks would double the memory."""

    def __init__(self) -> None:
        self.array: Array = np.empty(0)

    def append(self, block: Array) -> None:
        if not (rows := len(self.array)):
            self.array = block  # which may be the caller's, if it is the only one
            return
        self.array = np.require(self.array, requirements=["C", "OWNDATA"])
        self.array.resize((rows + len(block), *block.shape[1:]), refcheck=False)
        self.array[rows:] = block


class _ColumnGroup:
    """The columns that share one time column."""

    def __init__(self, table: Table, keys: TimeKeys, channels: Sequence[Channel]) -> None:
        self._table, self._channels = table, channels
        self.times = TimeColumn(table, keys)
        self._stamps, self._lines = _GrowingArray(), _GrowingArray()
        marks = (channel.sensor.decimal_mark for channel in channels if channel.sensor)
        self._mark = next(filter(None, marks), None)
        self._columns: dict[tuple[str, str], tuple[int, NumberColumn]] = {}
        for channel in channels:
            sensor = channel.sensor
            possible = units_of(RATE) if len(channel.columns) == 3 else []
            possible = sensor.possible_units if sensor else possible
            for name in channel.columns:
                self._add_column(channel, name, sensor.unit if sensor else None, possible)
            for name in channel.reference_columns:
                self._add_column(channel, name, None, possible)
        self._values = {
            (channel.name, names): _GrowingArray()
            for channel in channels
            for names in (channel.columns, channel.reference_columns)
            if names
        }

    def _add_column(
        self, channel: Channel, name: str, unit: str | None, possible: list[str]
    ) -> None:
        header = self._table.header
        index = header.index(name)
        if index in self.times.indices:
            raise InputError(f"{header.place}: '{name}' is the time; fix {channel.name}'s columns")
        if channel.keeps_its_unit:
            column = NumberColumn(self._table.origin, header.names[index], None, None)
            self._columns[channel.name, name] = index, column
            return
        stated = header.units[index]
        if stated and stated not in possible and f"{stated}/s" in possible:
            stated += "/s"  # a gyro's columns are often marked just "deg"
        if stated and stated not in possible:
            raise InputError(
                f"{header.place}: '{header.names[index]}' is in {stated}, which is no unit of "
                f"'{channel.name}'; check its `columns` and `kind`"
            )
        # A vector may be in any unit, since only its direction counts.
        is_angular = channel.sensor and {"rad", "rad/s"} & set(possible)
        if is_angular and not unit and header.has_unknown_unit(index):
            raise InputError(
                f"{header.place}: the brackets of '{header.names[index]}' hold no known unit; "
                f"set {channel.key}.unit"
            )
        # Nobody writes a factor by mistake, but counts are often labelled with their unit.
        unit = unit if unit != without_factor(unit) else stated or unit
        column = NumberColumn(self._table.origin, header.names[index], unit, possible)
        self._columns[channel.name, name] = index, column

    @property
    def row_count(self) -> int:
        return len(self._lines.array)

    def add(self, block: RowBlock) -> int:
        """Returns how many numbers it has taken."""
        if self._mark is None and not self.row_count:
            self._mark = self._decimal_mark(block)
        self._stamps.append(self.times.read(block, self._mark))
        self._lines.append(block.lines)
        for (channel, names), values in self._values.items():
            indices, columns = zip(*(self._columns[channel, name] for name in names), strict=True)
            if indices in block.arrays:
                values.append(columns[0].in_si(block.arrays[indices]))
            else:
                pairs = zip(indices, columns, strict=True)
                cells = [c.read(block.columns[i], block.lines, self._mark) for i, c in pairs]
                values.append(np.column_stack(cells))
        return len(block.lines) * len(self._columns)

    def _decimal_mark(self, block: RowBlock) -> str | None:
        def text(indices: Iterable[int], rows: int | None) -> str:
            columns = (block.columns[index] for index in indices)
            return "\n".join("\n".join(c[:rows]) for c in columns if isinstance(c, tuple))

        indices = [index for index, _ in self._columns.values()]
        mark = proven_mark(text(indices, 100))
        # Semicolons come from the countries where 1.234 is over a thousand.
        if mark is None and self._table.delimiter == ";" and may_be_groups(text(indices, None)):
            times = text(self.times.indices, None)
            if ":" in times or proven_mark(times) != ".":
                raise InputError(
                    f"{self._table.origin}: with semicolons, a point before three digits may mark "
                    "decimals or thousands; set the sensor's `decimal_mark` to '.' or ','"
                )
        return mark

    def finish(self, dropped: Dropped, *, is_alone: bool) -> Iterator[Excerpt]:
        """An excerpt for each run of the clock."""
        origin = self._table.origin
        stamps, lines = self._stamps.array, self._lines.array
        values = {key: self._values.pop(key).array for key in list(self._values)}
        rows = slice(None) if is_alone else _rows_in_use(stamps, values.values())
        self.times.check(stamps[rows], lines[rows])
        self.times.carry_over_midnight(stamps)
        for channel in self._channels:
            self._check_units(channel)
        if (timeless := stamps == NO_TIME).any():
            lost = timeless if is_alone else timeless & rows
            dropped.add("no readable time", lost.sum(), f"{origin}:{lines[lost.argmax()]}")
            stamps, lines = stamps[~timeless], lines[~timeless]
            for key, array in values.items():
                values[key] = array[~timeless]
        if not len(stamps):
            return
        clock = self.times.make_even(
            stamps, lines, lambda: _repeats(stamps, list(values.values())), dropped.notes
        )
        # The truth must not affect the estimate, even by showing a restart.
        channels = [c for c in self._channels if not c.is_truth] or self._channels
        samples = [values[channel.name, channel.columns] for channel in channels]
        starts = restarts(stamps, samples, is_dated=clock.dated)
        jumps = {start: jumps_at(start, samples) for start in starts}
        del samples  # so that each sparse array is freed when its stream is made
        for start, end in itertools.pairwise([0, *starts, len(stamps)]):
            run = {key: array[start:end] for key, array in values.items()} if starts else values
            excerpt = self._excerpt(clock, stamps[start:end], lines[start:end], run, dropped)
            if start:
                before, after = (clock.format(0, int(stamps[row])) for row in (start - 1, start))
                text = f"{origin}:{lines[start]}: the clock restarts, from {before} to {after}"
                excerpt = excerpt._replace(restart=Restart(text, jumps[start]))
            yield excerpt

    def _excerpt(
        self,
        clock: Clock,
        stamps: Array,
        lines: Array,
        values: dict[tuple[str, tuple[str, ...]], Array],
        dropped: Dropped,
    ) -> Excerpt:
        origin = self._table.origin

        def drop(reason: str, rows: Mask) -> None:
            dropped.add(reason, int(np.count_nonzero(rows)), f"{origin}:{lines[rows.argmax()]}")

        drop("repeated row", repeated := _repeats(stamps, list(values.values())))
        streams = {}
        for channel in self._channels:
            name = channel.name
            references = values.get((name, channel.reference_columns))
            stream = Stream(stamps, values.pop((name, channel.columns)), references)
            streams[name] = _usable(channel, stream, ~repeated, drop)
        return Excerpt(origin, clock, streams, stamps[~repeated] if repeated.any() else stamps)

    def _check_units(self, channel: Channel) -> None:
        columns = [self._columns[channel.name, name][1] for name in channel.columns]
        for name in (*channel.columns, *channel.reference_columns):
            self._columns[channel.name, name][1].check()
        found = {unit for c in columns for unit in c.units_in_cells or [c.unit] if unit}
        bare = any(column.bare_line is not None and not column.unit for column in columns)
        if bare and any(in_si(unit) != 1 for unit in found):
            raise InputError(
                f"{self._table.header.place}: only some columns of '{channel.name}' state a unit; "
                "set its `unit`"
            )
        if channel.sensor and channel.sensor.unit and found != {channel.sensor.unit}:
            LOGGER.warning(
                f"{self._table.origin} gives '{channel.name}' in {', '.join(sorted(found))}, "
                f"which is used instead of the settings' {channel.sensor.unit}"
            )


def _rows_in_use(stamps: Array, arrays: Iterable[Array]) -> Array:
    """Of two tables side by side, the shorter ends in empty cells."""
    return np.any([stamps != NO_TIME, *(~_in_all(np.isnan(array)) for array in arrays)], axis=0)


def _repeats(stamps: Array, arrays: Sequence[Array]) -> Array:
    """The rows that equal the last one of the same time."""
    repeated = np.zeros(len(stamps), dtype=bool)
    if (stamps[1:] > stamps[:-1]).all():
        return repeated
    order = np.argsort(stamps, kind="stable")
    pairs = np.flatnonzero(stamps[order[1:]] == stamps[order[:-1]])
    same = np.ones(len(pairs), dtype=bool)
    for array in arrays:
        earlier, later = array[order[pairs]], array[order[pairs + 1]]
        same &= _in_all((earlier == later) | np.isnan(earlier) & np.isnan(later))
    repeated[order[pairs + 1][same]] = True
    return repeated


def _in_all(cells: Array) -> Array:
    """`all(axis=1)`, which is ten times as slow on such short rows."""
    return functools.reduce(np.logical_and, cells.T)


def _usable(
    channel: Channel, stream: Stream, kept: Array, drop: Callable[[str, Mask], None]
) -> Stream:
    stamps, values, references, _ = stream
    faults = {}
    if not np.isfinite(values).all():
        empty, infinite = np.isnan(values), np.isinf(values)
        kept = kept & ~_in_all(empty)
        if channel.has_cells:
            faults["not a finite number"] = _in_all(empty | infinite)
            values = np.where(infinite, np.nan, values)
        else:
            faults["not a finite number"] = ~_in_all(~infinite)
            faults["part of the sample is missing"] = ~_in_all(~empty)
    if references is not None and not (finite := np.isfinite(references)).all():
        faults["no reference vector"] = ~_in_all(finite)
    for reason, faulty in faults.items():
        if not channel.is_truth:
            drop(f"{channel.name}: {reason}", kept & faulty)
        elif channel.sensor:  # a native log's row is used, whether its truth is known or not
            drop(UNKNOWN_TRUTH, kept & faulty)
        kept = kept & ~faulty
    stream = Stream(stamps, values, references)
    if not kept.all():
        stream = stream.at(np.flatnonzero(kept))
    if channel.sensor:
        return stream._replace(values=channel.sensor.in_our_convention(stream.values))
    return stream
