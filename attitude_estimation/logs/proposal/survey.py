"""The first rows of a table, as numbers, with its time column and its groups of columns."""

import contextlib
import re
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.proposal import groups
from attitude_estimation.logs.proposal.draft import Draft
from attitude_estimation.logs.proposal.motion import Samples
from attitude_estimation.logs.tables.header import TIME_NAMES
from attitude_estimation.logs.tables.number_column import NumberColumn, proven_mark
from attitude_estimation.logs.tables.table import RowBlock, Table
from attitude_estimation.logs.tables.time_column import NO_TIME, TimeColumn, TimeKeys, time_columns
from attitude_estimation.schema import units
from attitude_estimation.support.errors import InputError

_ROWS, _CELLS = 20_000, 1_000_000
_TIME = re.compile(
    r"time|stamp|utc|unix|date|epoch|clock|tick|millis|micros|^(sec|ms|us|ns|t|met)\b"
)
_UNIT_IN_NAME = re.compile(r"(milli|micro|nano)s|(?:\b|_|time|stamp)([mun])s(?:ec)?\b")
_UNIX_SECONDS = 5e8, 4e9


class Survey:
    def __init__(self, table: Table) -> None:
        self.table, self.header = table, table.header
        self.units = list(self.header.units)
        self._blocks: list[RowBlock] = []
        most = min(_ROWS, _CELLS // max(len(self.units), 1))
        for block in table.blocks(Dropped(), range(len(self.units))):
            self._blocks.append(block)
            if sum(len(each.lines) for each in self._blocks) > most:
                break
        if not self._blocks:
            raise InputError(f"{table.origin}: has no rows under its header")
        texts = ("\n".join(cells[:20]) for cells in self._blocks[0].columns)
        self._mark = proven_mark("\n".join(text for text in texts if ":" not in text))
        self.values = np.column_stack([self._numbers(index) for index in range(len(self.units))])
        self.values[~(np.abs(self.values) < 1e30)] = np.nan

        self.time_keys = Draft()
        self.time_units: list[str] = ["s"]  # those that it may be in, the likeliest first
        timing = self._time_columns()
        self.times = self._times(timing)
        self.free = {n for n, column in enumerate(self.values.T) if np.isfinite(column).any()}
        self.free -= set(timing)
        self.photodiodes = groups.photodiodes(self.header.bare_names, self.values, self.free)
        self.groups = list(groups.by_name(self.header.bare_names, self.values, self.free))
        if not self.groups and (not table.has_names or len(self.free) % 3 < 2):
            self.groups = list(groups.by_place(self.values, self.free))
        self.groups.sort(key=lambda group: min(group.indices))

    def column(self, index: int) -> Any:
        """As the settings name it."""
        name = self.header.names[index]
        is_clear = self.table.has_names and name and self.header.names.count(name) == 1
        return name if is_clear else index + 1

    def samples(self, group: groups.Group) -> Samples:
        values = self.values[:, group.indices]
        rows = np.flatnonzero(np.isfinite(values).all(axis=1) & np.isfinite(self.times))
        times, firsts = np.unique(self.times[rows], return_index=True)
        return Samples(times, values[rows[firsts]])

    def _numbers(self, index: int) -> Array:
        column = NumberColumn(self.table.origin, "", None, None)
        with contextlib.suppress(InputError):
            parts = [column.read(b.columns[index], b.lines, self._mark) for b in self._blocks]
            self.units[index] = units.unit_named(column.only_unit) or self.units[index]
            return np.concatenate(parts)
        return np.full(sum(len(block.lines) for block in self._blocks), np.nan)

    def _time_columns(self) -> list[int]:
        header = self.header
        if any(name in header for name in TIME_NAMES):
            return time_columns(header, None)
        first = self._blocks[0].columns
        is_dated = [bool(re.search(r"\d:\d\d", cells[0])) for cells in first]
        named = [bool(_TIME.search(name.replace("_", " "))) for name in header.folded_names]
        for index, is_named in enumerate(named):
            steps = np.diff(self.values[np.isfinite(self.values[:, index]), index])
            rises = len(steps) and np.mean(steps > 0) > 0.4 and np.mean(steps < 0) < 0.05
            if is_dated[index] or (rises and (is_named or not any(named))):
                has_day = index and re.fullmatch(
                    r"\d+[-/.]\w+[-/.]\d+", first[index - 1][0].strip()
                )
                indices = [index - 1, index] if has_day else [index]
                reason = "by its name" if is_named else "it is the first that rises"
                self.time_keys.guess("time_column", list(map(self.column, indices)), reason)
                return indices
        raise InputError(f"{header.place}: no column looks like a time; {header.hint('time')}")

    def _times(self, indices: list[int]) -> Array:
        """In seconds, or as they stand if `time_units` has a choice."""
        index = indices[-1]
        raw, name = self.values[:, index], self.header.names[index].lower()
        if np.mean(np.isfinite(raw)) < 0.5 or len(indices) > 1:
            keys = TimeKeys(tuple(f"#{n + 1}" for n in indices))
            column = TimeColumn(self.table, keys)
            stamps = np.concatenate([column.read(block, self._mark) for block in self._blocks])
            return np.where(stamps == NO_TIME, np.nan, stamps / NS)
        if self.units[index] in units.units_of(units.TIME):
            return raw * units.in_si(self.units[index])
        steps = np.diff(np.unique(raw[np.isfinite(raw)]))
        size, step = np.nanmedian(raw), np.median(steps) if len(steps) else 1.0
        finer = ["s", "ms", "us", "ns"]
        as_unix = [u for u in finer if _UNIX_SECONDS[0] < size * units.in_si(u) < _UNIX_SECONDS[1]]
        if match := _UNIT_IN_NAME.search(name):
            unit = {"milli": "m", "micro": "u", "nano": "n"}.get(match[1], match[2]) + "s"
            self.time_keys.guess("time_unit", unit, "by the column's name")
            return raw * units.in_si(unit)
        if as_unix and step * units.in_si(as_unix[0]) < 600:
            if as_unix != ["s"]:
                self.time_keys.guess("time_unit", as_unix[0], "that makes it a Unix time")
            return raw * units.in_si(as_unix[0])
        if step >= 2:  # a logger's period is mostly between a millisecond and a few seconds
            finer.sort(key=lambda unit: abs(np.log(step * units.in_si(unit) / 0.2)))
            self.time_units = finer[:2]
        return raw
