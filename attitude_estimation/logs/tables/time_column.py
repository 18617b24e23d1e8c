"""A table's times, as exact nanoseconds: numbers in any unit, ISO 8601 and other dates."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS, parse_iso
from attitude_estimation.environment.time_systems import GPS_ZERO_NS, from_system
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.excerpt import Clock
from attitude_estimation.logs.tables.header import TIME_NAMES, Header
from attitude_estimation.logs.tables.number_column import LONGEST_CELL, NumberColumn
from attitude_estimation.logs.tables.table import RowBlock, Table
from attitude_estimation.logs.timing.clock_faults import (
    DAY_NS,
    YEAR_NS,
    count_leaps,
    summer_time_row,
    unwrap,
)
from attitude_estimation.schema import units
from attitude_estimation.support.errors import InputError

NO_TIME = np.iinfo(np.int64).min

_LATEST_SECONDS = 7e9  # the year 2191; with an offset it still fits in 64 bits
_EXACT_IN_A_DOUBLE = 1e6  # seconds, to the nanosecond


_DAYS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y-%j", "%Y:%j"),
    *("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d %Y", "%B %d %Y"),
)
_CLOCKS = (" %H:%M:%S", " %H:%M", " %I:%M:%S %p", " %I:%M %p", ":%H:%M:%S", " %H%M%S")
_FRACTION = re.compile(r"(?:(?<=:\d\d)|(?<=T\d{6}))[.,](\d+)")
_CLOCK_ALONE = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d)(?:[.,](\d+))?")
_SIXTIETH = re.compile(r"(?<=:59:)60|(?<=2359)60(?!\d)")
_SYSTEM_IN_NAME = re.compile(r"(?<![a-z])(tai|gps(?=t(?![a-z])|[\])]))(?![a-su-z])", re.IGNORECASE)
_SYSTEM_IN_CELL = re.compile(r" ?(TAI|GPS|TT)T?$")
_PLAIN_ISO = re.compile(r"(?a)(?:(?:19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?\n)+")


class TimeKeys(NamedTuple):
    """What the settings say of a table's times."""

    columns: tuple[str, ...] | None = None
    unit: str | None = None
    pattern: str | None = None
    system: str | None = None
    epoch_ns: int | None = None

    @property
    def are_given(self) -> bool:
        return any(key is not None for key in self)


def _fraction_ns(digits: str | None) -> int:
    return int((digits or "")[:9].ljust(9, "0"))


def _parse_clock(text: str) -> int:
    if not (match := _CLOCK_ALONE.fullmatch(text.strip())):
        raise ValueError(text)
    hours, minutes, seconds = map(int, match.groups()[:3])
    return ((hours * 60 + minutes) * 60 + seconds) * NS + _fraction_ns(match[4])


@functools.lru_cache(64)
def _strptime(text: str, pattern: str) -> int:
    moment = datetime.strptime(text, pattern)
    return parse_iso(moment.replace(tzinfo=moment.tzinfo or timezone.utc).isoformat())


def _parse_date(pattern: str, text: str, *, tidy: bool = False) -> int:
    """strptime knows only microseconds, so the fraction of a second is read here."""
    fraction = None if "%f" in pattern else _FRACTION.search(text)
    whole = (text[: fraction.start()] + text[fraction.end() :] if fraction else text).strip()
    if tidy:
        whole = re.sub(r"(?<=\d)[T_](?=\d)|,|\s*(Z|UTC|GMT)$", " ", whole).strip()
    whole, leaps = _SIXTIETH.subn("59", whole, count=1)
    return _strptime(whole, pattern) + leaps * NS + _fraction_ns(fraction[1] if fraction else None)


def _try_each(parse: Callable[[str], int], cells: Sequence[str]) -> list[int]:
    def stamp(cell: str) -> int:
        try:
            stamp_ns = parse(cell.strip()[:LONGEST_CELL])
        except ValueError:
            return NO_TIME
        return stamp_ns if abs(stamp_ns) < _LATEST_SECONDS * NS else NO_TIME

    return list(map(stamp, cells))


def _look_like_days(stamps: Array) -> bool:
    """As seconds they would be samples at over 1.25 kHz, just where such dates lie."""
    if len(stamps) < 2 or not 36_526 * NS < stamps.min() <= stamps.max() < 70_000 * NS:
        return False
    steps = np.diff(np.unique(stamps))
    return bool(len(steps) and np.median(steps) < NS / 1250)


def _as_printed(times: Array, unit_ns: int) -> Array:
    """In nanoseconds, by the shortest decimals: 1772438400.1 is that, and not 95 ns less."""
    if times.dtype.kind != "f" or not len(times):
        return times.astype(np.int64) * unit_ns
    times = times.astype(float, copy=False)
    whole = np.floor(times)
    # With steps wider than the doubles' own, at most one number prints as each time.
    steps = 10.0 ** max(np.floor(-np.log10(np.spacing(np.abs(times).max()))), 0)
    fraction = np.rint((times - whole) * steps) / steps
    rows = np.flatnonzero(whole + fraction != times)
    while len(rows):
        steps *= 10
        fraction[rows] = np.rint((times[rows] - whole[rows]) * steps) / steps
        rows = rows[whole[rows] + fraction[rows] != times[rows]]
    return whole.astype(np.int64) * unit_ns + np.rint(fraction * unit_ns).astype(np.int64)


def time_columns(header: Header, named: Sequence[str] | None) -> list[int]:
    if named is None:
        names = [name for name in TIME_NAMES if name in header]
        if not names:
            raise InputError(
                f"{header.place}: no column is called time; {header.hint('time')}. "
                "Name it in each sensor's `time_column`"
            )
        named = ["date", names[0]] if "date" in names[1:] else names[:1]
    for name in named:
        if name not in header:
            raise InputError(
                f"{header.place}: no column '{name}'; {header.hint(name)}. Fix `time_column`"
            )
    return list(map(header.index, named))


class TimeColumn:
    """Reads the times block by block. The first block shows how they are written."""

    def __init__(self, table: Table, keys: TimeKeys) -> None:
        header = table.header
        self.indices = time_columns(header, keys.columns)
        self._pattern, self._system, self._epoch_ns = keys.pattern, keys.system, keys.epoch_ns
        self._origin, self._names = table.origin, [header.names[index] for index in self.indices]
        if self._system is None and (named := _SYSTEM_IN_NAME.search(self._names[-1])):
            self._system = named[1].lower()
        self._is_stated = keys.system is not None
        self._has_weeks = len(self.indices) > 1 and (
            "week" in self._names[0].lower() or keys.system == "gps"
        )
        self._weeks = NumberColumn(table.origin, self._names[0], None, None)
        self._has_suffix = False
        self._sixtieth_lines: list[int] = []
        possible = units.units_of(units.TIME)
        stated = header.units[self.indices[-1]]
        has_factor = keys.unit != units.without_factor(keys.unit)
        unit = stated if stated in possible and not has_factor else keys.unit
        self._numbers = NumberColumn(table.origin, header.names[self.indices[-1]], unit, possible)
        self._parse: Callable[[str], int] | None = None
        self._is_number = False

    @property
    def _counts_ticks(self) -> bool:
        return self._numbers.unit != units.without_factor(self._numbers.unit)

    @property
    def clock(self) -> Clock:
        if self._is_number:
            unit = "s" if self._counts_ticks else self._numbers.unit
            return Clock(unit_ns=round(units.in_si(unit) * NS), is_assumed=not unit)
        return Clock(dated=self._parse is not _parse_clock)

    def read(self, block: RowBlock, table_mark: str | None) -> Array:
        """NO_TIME where there is none."""
        stamps = self._read_last(block, table_mark)
        if not (self._has_weeks and self._is_number):
            return stamps
        weeks = self._weeks.read(block.columns[self.indices[0]], block.lines, table_mark)
        valid = (np.abs(weeks) < 9999) & (np.abs(stamps / NS) < 1e8)
        return np.where(
            valid, stamps + np.where(valid, weeks, 0).astype(np.int64) * 7 * DAY_NS, NO_TIME
        )

    def _read_last(self, block: RowBlock, table_mark: str | None) -> Array:
        cells = block.columns[self.indices[-1]]
        if isinstance(cells, np.ndarray):
            return self._read_array(cells, block.lines)
        if len(self.indices) > 1 and any(":" in cell[:3] for cell in cells):
            # A workbook's date has a midnight of its own.
            days = (
                re.sub(r"[ T]00:00:00[.0]*$", "", str(day))
                for day in block.columns[self.indices[0]]
            )
            cells = [f"{day.strip()} {cell.strip()}" for day, cell in zip(days, cells, strict=True)]
        is_first = not (self._parse or self._is_number)
        if is_first and (suffix := _SYSTEM_IN_CELL.search(cells[0].strip())):
            self._has_suffix, self._system = True, self._system or suffix[1].lower()
        if self._has_suffix:
            cells = [_SYSTEM_IN_CELL.sub("", cell.strip()) for cell in cells]
        if is_first:
            self._recognise(cells, block.lines)
        if self._parse is None:
            return self._read_numbers(cells, block.lines, table_mark)
        if self._parse is parse_iso:
            text = "\n".join([*cells, ""]).replace("Z\n", "\n")
            if _PLAIN_ISO.fullmatch(text):
                try:
                    return np.array(text.splitlines(), "datetime64[ns]").view(np.int64)
                except ValueError:
                    pass  # a leap second, or a day that there is not
        stamps = np.array(_try_each(self._parse, cells), dtype=np.int64)
        midnights = np.flatnonzero((stamps % DAY_NS < NS) & (stamps != NO_TIME))
        self._sixtieth_lines += [block.lines[n] for n in midnights if _SIXTIETH.search(cells[n])]
        return stamps

    def make_even(
        self, stamps: Array, lines: Array, repeated: Callable[[], Array], notes: list[str]
    ) -> Clock:
        """Turn readable stamps, in place, into a count of every second in UTC."""
        clock = self.clock
        if self._is_number and (stamps[1:] < stamps[:-1]).any():
            tick_ns = units.in_si(self._numbers.unit) * NS
            if wrap := unwrap(stamps, tick_ns, repeated()):
                clock = clock._replace(period_ns=wrap.period_ns)
                notes.append(
                    f"{self._origin}:{lines[wrap.row]}: '{self._names[-1]}' wraps here, as "
                    f"{wrap.counter} does; it is unwrapped"
                )
        if clock.dated and not self._is_number and (row := summer_time_row(stamps)):
            notes.append(
                f"{self._origin}:{lines[row]}: the time jumps by an hour, as local time does when "
                "summer time starts or ends; if so, save the times in UTC or with their offsets"
            )
        system = self._system or ("gps" if self._has_weeks and self._is_number else None)
        if not clock.dated and (zero_ns := self._zero_ns(system, stamps, lines)) is not None:
            if np.abs(stamps / NS + zero_ns / NS).max() > _LATEST_SECONDS:
                raise self._numbers.refusal(lines[0], "is centuries ahead; check `time_epoch`")
            stamps += zero_ns
            clock = clock._replace(dated=True)
        if clock.dated and system not in (None, "utc"):
            stamps[:], leaps = from_system(str(system), stamps)
            if not self._is_stated:
                notes.append(f"{self._origin}: its times are taken as {str(system).upper()}")
            return clock._replace(leaps_ns=leaps)
        if system is None and "gps" in self._names[-1].lower():
            notes.append(
                f"{self._origin}: '{self._names[-1]}' is not read as GPS time, which is 18 s ahead "
                "of UTC; set `time_system` to gps or utc"
            )
        sixtieth = np.searchsorted(lines, np.array(self._sixtieth_lines, lines.dtype))
        return clock._replace(leaps_ns=count_leaps(stamps, sixtieth, is_dated=self.clock.dated))

    def _zero_ns(self, system: str | None, stamps: Array, lines: Array) -> int | None:
        """None if its numbers count from the settings' `epoch`, or are Unix times."""
        if self._epoch_ns is not None or system in (None, "utc"):
            return self._epoch_ns
        if system == "gps" and np.median(stamps) > YEAR_NS:
            return GPS_ZERO_NS
        if not self._is_stated:
            return None
        usual = "the start of the week" if system == "gps" else "1958-01-01 or 1970-01-01"
        problem = f"set `time_epoch` to the date from which it counts, such as {usual}"
        raise self._numbers.refusal(lines[0], problem)

    def check(self, stamps: Array, lines: Array) -> None:
        """Refuse a column that is mostly something else."""
        self._numbers.check()
        timeless = stamps == NO_TIME
        if 2 * np.count_nonzero(timeless) > len(stamps):
            problem = "this row and most others have no readable time; check `time_column`"
            raise self._numbers.refusal(lines[timeless.argmax()], problem)
        timed = stamps[~timeless] if timeless.any() else stamps
        if self._is_number and not self._numbers.unit and _look_like_days(timed):
            problem = (
                "these look like a spreadsheet's or modified Julian dates; set `time_unit` to "
                "days and `epoch` to day zero (1899-12-30 in a spreadsheet), or `time_unit` to s"
            )
            raise self._numbers.refusal(lines[0], problem)

    def carry_over_midnight(self, stamps: Array) -> None:
        if self._parse is _parse_clock and 0 <= stamps.max() < DAY_NS:
            timed = stamps[has_time := stamps != NO_TIME]
            steps = np.diff(timed, prepend=timed[0])
            days = np.cumsum(-np.sign(steps) * (np.abs(steps) > DAY_NS * 0.9))
            stamps[has_time] += (days - days.min()) * DAY_NS

    def _recognise(self, cells: Sequence[str], lines: Array) -> None:
        timed = [row for row, cell in enumerate(cells) if re.search(r"\d", cell)] or [0]
        rows = timed[:: len(timed) // 12 + 1]
        sample = [cells[row] for row in rows]
        line, shown = lines[rows[0]], f"{sample[0]!r:.50}"

        def misses(parse: Callable[[str], int]) -> int:
            return _try_each(parse, sample).count(NO_TIME)

        if self._pattern:
            self._parse = functools.partial(_parse_date, self._pattern)
            if misses(self._parse) == len(sample):
                problem = f"{shown} does not fit '{self._pattern}'; fix `time_format`"
                raise self._numbers.refusal(line, problem)
            return
        if sum(bool(re.search(r"\d[:T]\d|\d[-/]\d", cell)) for cell in sample) * 2 <= len(sample):
            self._is_number = True
            return
        self._parse = min(parse_iso, _parse_clock, key=misses)
        if misses(self._parse) * 2 > len(sample):
            self._parse = self._date_parser(sample, line, shown)

    def _date_parser(self, sample: list[str], line: int, shown: str) -> Callable[[str], int]:
        patterns = [day + clock for day in _DAYS for clock in _CLOCKS]
        parsers = {each: functools.partial(_parse_date, each, tidy=True) for each in patterns}
        readings = {each: _try_each(parse, sample) for each, parse in parsers.items()}
        fewest = min(stamps.count(NO_TIME) for stamps in readings.values())
        best, *others = (each for each in patterns if readings[each].count(NO_TIME) == fewest)
        if fewest * 2 > len(sample):
            problem = (
                f"{shown} is no known form of time; set `time_format`, such as '%d/%m/%y %H:%M:%S'"
            )
            raise self._numbers.refusal(line, problem)
        for other in others:
            if other[:2] != best[:2] and readings[other] != readings[best]:
                raise self._numbers.refusal(
                    line,
                    f"the date {shown} is ambiguous, with the day or the month first; "
                    f"set `time_format` to '{best}' or '{other}'",
                )
        return parsers[best]

    def _read_array(self, cells: Array, lines: Array) -> Array:
        if cells.dtype.kind not in "Mm":
            self._is_number = True
            return self._stamps(self._numbers.in_si(cells.astype(float, copy=False)), cells, lines)
        self._is_number, self._numbers.unit = cells.dtype.kind == "m", "s"
        seconds, exact = (cells.astype(f"{cells.dtype.kind}8[{unit}]") for unit in ("s", "ns"))
        valid = np.abs(seconds.view(np.int64)) < _LATEST_SECONDS
        return np.where(valid, exact.view(np.int64), NO_TIME)  # which is also NumPy's NaT

    def _read_numbers(self, cells: Sequence[str], lines: Array, table_mark: str | None) -> Array:
        return self._stamps(self._numbers.read(cells, lines, table_mark), cells, lines)

    def _stamps(self, seconds: Array, cells: Sequence[str] | Array, lines: Array) -> Array:
        sizes = np.abs(seconds)
        if sizes.max() <= _EXACT_IN_A_DOUBLE:
            return np.rint(np.multiply(seconds, NS, out=sizes), out=sizes).astype(np.int64)
        valid = sizes < _LATEST_SECONDS
        if 2 * valid.sum() < np.isfinite(seconds).sum():
            row = int((np.isfinite(seconds) & ~valid).argmax())
            size = np.log10(sizes[row] / units.in_si(self._numbers.unit))
            likely = "ms" if size < 13.5 else "us" if size < 16.5 else "ns"
            shown = f"{str(cells[row])!r:.40}"
            problem = f"{shown} is centuries ahead; set `time_unit`, perhaps to {likely}"
            raise self._numbers.refusal(lines[row], problem)
        stamps = np.rint(np.where(valid, seconds, 0) * NS).astype(np.int64)
        long = valid & (sizes > _EXACT_IN_A_DOUBLE) & (not self._counts_ticks)
        if isinstance(cells, np.ndarray):
            stamps[long] = _as_printed(cells[long], self.clock.unit_ns)
        else:
            stamps[long] = self._numbers.exact_billionths(list(itertools.compress(cells, long)))
        stamps[~valid] = NO_TIME
        return stamps
