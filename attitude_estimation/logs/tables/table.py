"""A CSV file or a workbook's sheet as a header and blocks of cells."""

import collections
import csv
import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.dropped import COMMENT, EMPTY_ROW, REPEATED_HEADER, Dropped
from attitude_estimation.logs.tables.header import MOST_TITLE_ROWS, Header
from attitude_estimation.logs.tables.header_rows import find_heading, is_data, trimmed
from attitude_estimation.logs.tables.number_text import parse_rows
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.progress import progress
from attitude_estimation.support.text import text_blocks

MOST_BYTES = 2_000_000_000
MOST_ROWS = 10_000_000
MOST_COLUMNS = 2_000

_RULES = "-=_*`+| \t"  # a row of nothing else only parts the others
_DELIMITERS = ",;\t| "


class RowBlock(NamedTuple):
    lines: Array  # the number of each row in its file
    columns: Sequence[Any]  # each is text, or numbers already, with NaN for an empty cell
    arrays: Mapping[tuple[int, ...], Array] = {}  # columns that are one array already, by indices


class Table:
    """Rows of text cells. They can be gone through once."""

    delimiter = ""
    is_in_memory = False
    _rows_seen = 0
    _stray_lines: Sequence[int] = ()

    def __init__(self, path: Path, sheet: str | None = None) -> None:
        self.path, self.sheet = path, sheet
        self.origin = str(path) if sheet is None else f"{path}[{sheet}]"

    def _find_header(self, readings: Sequence[list[list[str]]], wanted: Collection[str]) -> int:
        """`readings` are the first rows, split in several ways. Returns the way that fits."""
        readings = [[cells[: MOST_COLUMNS + 1] for cells in rows] for rows in readings]
        way, self.header, taken = find_heading(readings, wanted, self.origin)
        if (width := len(self.header.names)) > MOST_COLUMNS:
            raise InputError(f"{self.origin}: past the limit of {MOST_COLUMNS:,} columns; cut some")
        self.has_names, self._rows_above = bool(taken), taken.stop
        self.has_numbers = any(map(is_data, readings[way]))
        self._header_rows = [trimmed(readings[way][row]) for row in taken]
        above = enumerate(readings[way][: taken.start], 1)
        self._stray_lines = [n for n, cells in above if is_data(cells) and len(cells) >= width]
        return way

    def continue_from(self, earlier: "Table") -> bool:
        """Take its header, if this one has none and its cells fit under that."""
        width, named = (len(trimmed(table.header.names)) for table in (self, earlier))
        if self.has_names or not named / 2 < width <= len(earlier.header.names):
            return False
        self.header = earlier.header.at(self.header.place)
        return True

    def count_rows(self) -> int:
        """Those that are not empty, under any header. It goes through what is left of them."""
        raise NotImplementedError

    def count_strays(self, dropped: Dropped) -> None:
        for line in self._stray_lines:
            dropped.add("above the header", 1, f"{self.origin}:{line}")

    def blocks(self, dropped: Dropped, text_columns: Collection[int]) -> Iterator[RowBlock]:
        raise NotImplementedError

    def _block(self, rows: Sequence[tuple[int, list[str]]], dropped: Dropped) -> Iterator[RowBlock]:
        """From numbered rows of any length."""
        width = len(self.header.names)
        named = len(trimmed(self.header.names))
        names = {cell for cells in self._header_rows for cell in cells if not cell[:1].isdigit()}
        first = self.header.bare_names[0] if self.has_names and width else ""
        # Some programs leave out the empty cells that end a row. A rare short row was cut off.
        pads = sum(1 < len(cells) < named for _, cells in rows) > max(1, len(rows) / 10)
        kept = {}
        for line, cells in rows:
            if not "".join(cells).strip().strip(_RULES):
                dropped.add(EMPTY_ROW, 1, f"{self.origin}:{line}")
            elif (
                cells[0].strip() in names or (first and cells[0].startswith(first))
            ) and self._is_header(cells, line):
                dropped.add(REPEATED_HEADER, 1, f"{self.origin}:{line}")
            elif cells[0].startswith(("#", "//")) and not is_data(cells):
                dropped.add(COMMENT, 1, f"{self.origin}:{line}")
            elif len(cells) > width and "".join(cells[width:]).strip():
                dropped.add("more cells than the header", 1, f"{self.origin}:{line}")
            elif len(cells) < named and not (pads or self.sheet):
                dropped.add("fewer cells than the header", 1, f"{self.origin}:{line}")
            else:
                kept[line] = cells if len(cells) == width else (cells + [""] * width)[:width]
        if kept:
            yield RowBlock(np.array(list(kept)), list(zip(*kept.values(), strict=True)))

    def _is_header(self, cells: Sequence[str], line: int) -> bool:
        if (row := trimmed(cells)) in self._header_rows:
            return True
        if any(sorted(row) == sorted(names) for names in self._header_rows):
            raise InputError(
                f"{self.origin}:{line}: the header comes again in another order; split it there"
            )
        if self._is_another_header(row):
            raise InputError(
                f"{self.origin}:{line}: a header with other names or units starts here; "
                "split it there"
            )
        return False

    def _is_another_header(self, row: Sequence[str]) -> bool:
        """One that is only cut short or garbled in a cell changes no column's meaning."""
        if len(row) < 3 or not all(cell[:1].isalpha() for cell in row):
            return False
        new, old = Header(row), self.header
        if new.folded_names == old.folded_names[: len(row)]:
            return any(a and a != b for a, b in zip(new.units, old.units, strict=False))
        known = {cell for cells in self._header_rows for cell in cells}
        return sum(cell not in known for cell in row) > 1


class TextTable(Table):
    def __init__(self, path: Path, wanted: Collection[str]) -> None:
        super().__init__(path)
        self._texts = text_blocks(path, MOST_BYTES)
        self._first_text = next(self._texts, "")
        if not self._first_text.strip():
            raise InputError(f"{path}: is empty; give a log with a header and rows")
        # Going by its beginning, a file that is far too long is refused before it is read.
        share = len(self._first_text) / max(path.stat().st_size, len(self._first_text))
        self._check_rows(self._first_text.count("\n") / share / 2)
        lines = self._first_text.split("\n", MOST_TITLE_ROWS)[:MOST_TITLE_ROWS]
        readings = [[_cells(line, delimiter) for line in lines] for delimiter in _DELIMITERS]
        self.delimiter = _DELIMITERS[self._find_header(readings, wanted)]

    def _lines(self) -> Iterator[list[str]]:
        body = "".join(self._first_text.split("\n", self._rows_above)[self._rows_above :])
        self._first_text = ""
        with progress(None, "reading", total=self.path.stat().st_size or None, unit="B") as bar:
            for text in filter(None, itertools.chain([body], self._texts)):
                lines = text.removesuffix("\n").split("\n")
                self._rows_seen += len(lines) - lines.count("")
                yield lines
                bar.update(len(text))

    def count_rows(self) -> int:
        collections.deque(self._lines(), maxlen=0)
        return self._rows_seen

    def blocks(self, dropped: Dropped, text_columns: Collection[int]) -> Iterator[RowBlock]:
        above = self._rows_above
        for lines in self._lines():
            if set(text_columns) == {0} and (columns := self._plain_columns(lines)):
                yield RowBlock(above + 1 + np.arange(len(lines)), columns)
            else:
                yield from self._block(list(self._rows(lines, above)), dropped)
            above += len(lines)
            self._check_rows(above)

    def _check_rows(self, count: float) -> None:
        if count > MOST_ROWS:
            raise InputError(f"{self.origin}: past the limit of {MOST_ROWS:,} rows; split it")

    def _plain_columns(self, lines: list[str]) -> list[Any] | None:
        """The quick way, for a time and then nothing but numbers."""
        if self.delimiter != ",":
            return None
        times, _, rests = zip(*[line.partition(",") for line in lines], strict=True)
        is_plain = '"' not in "".join(times)
        numbers = parse_rows(rests, len(self.header.names) - 1) if is_plain else None
        return None if numbers is None else [times, *numbers.T]

    def _rows(self, lines: list[str], above: int) -> Iterator[tuple[int, list[str]]]:
        reader, last = _reader(lines, self.delimiter), 0
        try:
            for cells in reader:
                swallowed = reader.line_num > last + 1 and any(
                    cell.count(self.delimiter) >= len(self.header.names) for cell in cells
                )
                if swallowed:
                    raise csv.Error
                yield above + last + 1, cells
                last = reader.line_num
        except csv.Error:
            raise InputError(
                f"{self.origin}:{above + last + 1}: a quotation mark is not closed, or a cell is "
                f"longer than {csv.field_size_limit():,} characters; fix that line"
            ) from None


def _reader(lines: list[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = [re.sub(r"\s+", " ", line.lstrip("#").strip()) for line in lines]
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(line: str, delimiter: str) -> list[str]:
    return next(_reader([line[: csv.field_size_limit()]], delimiter), [])
