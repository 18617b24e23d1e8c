"""Takes the channels' samples from a table."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask
from attitude_estimation.logs.cells import NumberColumn, may_be_groups, proven_mark
from attitude_estimation.logs.channels import Channel, Excerpt
from attitude_estimation.logs.dropped import LOGGER, Dropped
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.tables import RowBlock, Table
from attitude_estimation.logs.times import NO_TIME, TimeColumn, TimeKeys
from attitude_estimation.schema.units import RATE, in_si, units_of
from attitude_estimation.support.errors import InputError

MOST_NUMBERS = 100_000_000


def read_table(table: Table, channels: Sequence[Channel], dropped: Dropped) -> Iterator[Excerpt]:
    """An excerpt for each of its time columns that is in use. The table has all these channels."""
    groups: dict[TimeKeys, list[Channel]] = {}
    shared = _shared_time_keys(channels)
    for channel in channels:
        own = _time_keys(channel)
        groups.setdefault(own if any(own) else shared, []).append(channel)
    readers = [_Rows(table, keys, members) for keys, members in groups.items()]
    text_columns = {index for reader in readers for index in reader.times.indices}
    count, before = 0, dropped.counts.copy()
    for block in table.blocks(dropped, text_columns):
        count += sum(reader.add(block) for reader in readers)
        if count > MOST_NUMBERS:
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
        yield from (reader.finish(dropped) for reader in readers)


def _time_keys(channel: Channel) -> TimeKeys:
    if (sensor := channel.sensor) is None:
        return TimeKeys()
    return TimeKeys(sensor.time_column, sensor.time_unit, sensor.time_format)


def _shared_time_keys(channels: Sequence[Channel]) -> TimeKeys:
    """A table's times need describing only once: the first sensor that does so speaks for all."""
    return next(filter(any, map(_time_keys, channels)), TimeKeys())


class _Rows:
    """The columns that share one time column."""

    def __init__(self, table: Table, keys: TimeKeys, channels: Sequence[Channel]) -> None:
        self._table, self._channels = table, channels
        self.times = TimeColumn(table, keys)
        self._stamps: list[Array] = []
        self._lines: list[Array] = []
        marks = (channel.sensor.decimal_mark for channel in channels if channel.sensor)
        self._mark = next(filter(None, marks), None)
        self._columns: dict[tuple[str, str], tuple[int, NumberColumn]] = {}
        for channel in channels:
            sensor = channel.sensor
            possible = (
                sensor.possible_units if sensor else units_of(RATE) * (len(channel.columns) == 3)
            )
            for name in channel.columns:
                self._add_column(channel, name, sensor.unit if sensor else None, possible)
            for name in channel.reference_columns:
                self._add_column(channel, name, None, possible)
        self._values: dict[tuple[str, str], list[Array]] = {key: [] for key in self._columns}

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
                f"set sensors.{channel.name}.unit"
            )
        column = NumberColumn(self._table.origin, header.names[index], stated or unit, possible)
        self._columns[channel.name, name] = index, column

    @property
    def row_count(self) -> int:
        return sum(map(len, self._lines))

    def add(self, block: RowBlock) -> int:
        """Returns how many numbers it has taken."""
        if self._mark is None and not self._lines:
            self._mark = self._decimal_mark(block)
        self._stamps.append(self.times.read(block, self._mark))
        self._lines.append(block.lines)
        for key, (index, column) in self._columns.items():
            self._values[key].append(column.read(block.columns[index], block.lines, self._mark))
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

    def finish(self, dropped: Dropped) -> Excerpt:
        origin = self._table.origin
        stamps, lines = np.concatenate(self._stamps), np.concatenate(self._lines)
        values = {key: np.concatenate(self._values.pop(key)) for key in self._columns}

        def drop(reason: str, rows: Mask) -> None:
            dropped.add(reason, rows.sum(), f"{origin}:{lines[rows.argmax()]}")

        self.times.finish(stamps, lines)
        drop("no readable time", timeless := stamps == NO_TIME)
        drop("repeated row", repeated := _repeats(stamps, list(values.values())) & ~timeless)
        kept = ~(timeless | repeated)
        streams = {}
        for channel in self._channels:
            self._check_units(channel)
            names = (*channel.columns, *channel.reference_columns)
            cells = np.column_stack([values[channel.name, name] for name in names])
            for name in names:
                values.pop((channel.name, name), None)
            streams[channel.name] = _stream(channel, stamps, cells, kept, drop)
        return Excerpt(origin, self.times.clock, streams, stamps[kept])

    def _check_units(self, channel: Channel) -> None:
        columns = [self._columns[channel.name, name][1] for name in channel.columns]
        for name in (*channel.columns, *channel.reference_columns):
            self._columns[channel.name, name][1].check()
        found = {unit for c in columns for unit in c.units_in_cells or [c.unit] if unit}
        bare = any(column.bare_line and not column.unit for column in columns)
        if bare and any(in_si(unit) != 1 for unit in found):
            raise InputError(
                f"{self._table.header.place}: only some columns of '{channel.name}' state a unit; "
                "set its `unit`"
            )
        if channel.sensor and channel.sensor.unit and found != {channel.sensor.unit}:
            LOGGER.warning(
                f"{self._table.origin} gives '{channel.name}' in {', '.join(sorted(found))}, "
                f"which holds instead of the settings' {channel.sensor.unit}"
            )


def _repeats(stamps: Array, columns: Sequence[Array]) -> Array:
    """The rows that equal the last one of the same time."""
    order = np.argsort(stamps, kind="stable")
    pairs = np.flatnonzero(stamps[order[1:]] == stamps[order[:-1]])
    earlier, later = order[pairs], order[pairs + 1]
    same = np.ones(len(pairs), dtype=bool)
    for column in columns:
        same &= (column[earlier] == column[later]) | np.isnan(column[earlier]) & np.isnan(
            column[later]
        )
    repeated = np.zeros(len(stamps), dtype=bool)
    repeated[later[same]] = True
    return repeated


def _stream(
    channel: Channel, stamps: Array, cells: Array, kept: Array, drop: Callable[[str, Mask], None]
) -> Stream:
    width = len(channel.columns)
    values, references = cells[:, :width], cells[:, width:]
    kept = kept & ~np.isnan(values).all(axis=1)
    unusable, partial = np.isinf(values).any(axis=1), np.isnan(values).any(axis=1)
    if channel.has_cells:
        values = np.where(np.isinf(values), np.nan, values)
        unusable = partial = np.isnan(values).all(axis=1)
    for reason, faulty in (
        ("not a finite number", unusable),
        ("part of the sample is missing", partial),
        ("no reference vector", ~np.isfinite(references).all(axis=1)),
    ):
        if not channel.is_truth:  # the truth may well be unknown
            drop(f"{channel.name}: {reason}", kept & faulty)
        kept &= ~faulty
    values = channel.sensor.in_our_convention(values[kept]) if channel.sensor else values[kept]
    return Stream(stamps[kept], values, references[kept] if channel.reference_columns else None)
