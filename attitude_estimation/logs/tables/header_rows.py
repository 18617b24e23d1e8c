"""Finds a table's header among its first rows: one row, two, or none."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from attitude_estimation.logs.tables.header import Header, is_units_row

Rows = Sequence[Sequence[str]]

_VALUE = re.compile(r"['=(]?[-+−–]?(?:[.,]?\d[^_;|\t]*|nan|inf)", re.IGNORECASE)
_TWO_VALUES = re.compile(r"[^:]*\d [-+]?\d[^:]*")
_AXES = {*"xyzw", "roll", "pitch", "yaw", "qx", "qy", "qz", "qw"}
_SPACES = 4  # the way of splitting that makes many words of a title


class Heading(NamedTuple):
    way: int
    header: Header
    rows: range  # those that it takes; empty if the columns have no names


def _values_in(cells: Sequence[str]) -> int:
    cells = [cell.strip()[:100] for cell in cells]
    return sum(bool(_VALUE.fullmatch(cell) and not _TWO_VALUES.fullmatch(cell)) for cell in cells)


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without spaces around them, nor the empty ones at the end."""
    cells = [cell.strip() for cell in cells]
    return cells[: max((n for n, cell in enumerate(cells, 1) if cell), default=0)]


def is_data(cells: Sequence[str]) -> bool:
    values = _values_in(cells)
    return values > 1 and 2 * values > _filled(cells)


def find_heading(readings: Sequence[Rows], wanted: Collection[str], origin: str) -> Heading:
    """`readings` are the first rows, split in several ways. `wanted` are names of columns."""

    def fitness(candidate: tuple[int, int]) -> tuple[int, bool, int]:
        cells = readings[candidate[0]][candidate[1]]
        words = sum(cell.strip().lstrip("#% ")[:1].isalpha() for cell in cells)
        if not words:
            return 0, False, 0
        found, has_time = Header(cells).fitness(wanted)
        return found, has_time and not is_units_row(cells), words if candidate[0] < _SPACES else 0

    candidates = [(way, row) for way, rows in enumerate(readings) for row in range(len(rows))]
    way, row = max(candidates, key=fitness)
    if not any(fitness((way, row))[:2]):  # no name is known, so go by where the numbers begin
        counts = [sum(_values_in(cells) for cells in rows if is_data(cells)) for rows in readings]
        if any(counts):
            rows = readings[way := counts.index(max(counts))]
            first = _first_data_row(rows)
            above = [n for n in range(first) if _may_name(rows[n], rows[first], way)]
            if not above:
                return _without_names(way, rows, first, origin)
            row = max(reversed(above), key=lambda n: _filled(rows[n]))
    return _with_neighbours(way, readings[way], row, wanted, origin)


def _first_data_row(rows: Rows) -> int:
    """A title may hold a few numbers too."""
    widths = sorted(len(cells) for cells in rows if is_data(cells))
    usual = widths[len(widths) // 2]
    return next(n for n, cells in enumerate(rows) if is_data(cells) and 2 * len(cells) > usual)


def _may_name(cells: Sequence[str], data: Sequence[str], way: int) -> bool:
    if way == _SPACES and len(cells) != len(data):
        return False
    words = _filled(cells) - _values_in(cells)
    return words > 1 and 2 * words > _filled(data) and not is_units_row(cells)


def _without_names(way: int, rows: Rows, first: int, origin: str) -> Heading:
    cells, place = [cell.strip() for cell in rows[first]], f"{origin}:{first + 1}"
    counting = [list(map(str, range(start, start + len(cells)))) for start in (0, 1)]
    if len(cells) > 4 and cells in counting:  # as pandas names the columns of an array
        return Heading(way, Header(cells, place), range(first, first + 1))
    widths = [len(trimmed(cells)) for cells in rows[first:]]
    width = max(widths[0], sorted(widths)[len(widths) * 9 // 10])
    # Columns that are empty so far may fill later, but a row may also end before them.
    names = [f"#{n + 1}" for n in range(width)] + [""] * (len(cells) - width)
    return Heading(way, Header(names, place), range(first, first))


def _with_neighbours(
    way: int, rows: Rows, row: int, wanted: Collection[str], origin: str
) -> Heading:
    header, taken = Header(rows[row], f"{origin}:{row + 1}"), range(row, row + 1)
    for upper in (n for n in (row, row - 1) if 0 <= n < len(rows) - 1):
        over, under = rows[upper : upper + 2]
        if _filled(under) < 2 or _values_in(under) > 1 or is_data(over) or is_units_row(under):
            continue
        both = Header.of_two_rows(over, under, f"{origin}:{upper + 2}")
        gain = both.fitness(wanted)[0] - header.fitness(wanted)[0]
        gains_time = Header(both.names).fitness(())[1] > Header(under).fitness(())[1]
        if gain > 0 or (gain == 0 and (_needs_upper(over, under) or (gains_time and upper < row))):
            header, taken = both, range(upper, upper + 2)
            break
    if taken.stop < len(rows) and header.take_units(rows[taken.stop]):
        taken = range(taken.start, taken.stop + 1)
    return Heading(way, header, taken)


def _needs_upper(over: Sequence[str], under: Sequence[str]) -> bool:
    """Whether the lower names say little by themselves, and the upper row is no title."""
    names = [name for name in Header(under).folded_names if name]
    is_title = not _filled(over[1:])
    are_axes = 2 * sum(name in _AXES for name in names) > len(names)
    return bool(_filled(over)) and are_axes and (len(set(names)) < len(names) or not is_title)
