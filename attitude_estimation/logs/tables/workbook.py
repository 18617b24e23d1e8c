"""The sheets of an xlsx workbook as tables."""

import contextlib
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.tables.header import MOST_TITLE_ROWS
from attitude_estimation.logs.tables.header_rows import is_data, trimmed
from attitude_estimation.logs.tables.table import MOST_COLUMNS, RowBlock, Table
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require
from attitude_estimation.support.progress import progress
from attitude_estimation.support.text import opened

MOST_UNPACKED_BYTES = 500_000_000
_ROWS_IN_A_SHEET = 1_048_576
_ROWS_AT_ONCE = 4096
_BYTES_AT_ONCE = 1 << 22
# A formula that gave an empty text has the type "str".
_UNSAVED = re.compile(rb'<c r="(\w+)"(?: s="\d+")?(?: t="n")?><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(
            f"{path}: not a readable xlsx workbook ({error!s:.100}); save it again as xlsx or CSV"
        ) from None


def _as_text(value: Any) -> str:
    if isinstance(value, timedelta):
        return str(value.total_seconds())
    return "" if value is None else str(value)


def _unsaved_formulas(path: Path, archive: zipfile.ZipFile) -> str | None:
    """A note of them. A script that writes a formula stores no value, so its cell looks empty."""
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
        with archive.open(name) as part:
            while text := part.read(_BYTES_AT_ONCE):
                if b"<f>" in text and (match := _UNSAVED.search(text)):
                    return (
                        f"{path}: has formulas with no saved value, the first in cell "
                        f"{match[1].decode()}, which are read as empty; open it in a spreadsheet "
                        "program and save it"
                    )
    return None


class Sheet(Table):
    def __init__(self, path: Path, sheet: Any, wanted: Collection[str], note: str | None) -> None:
        super().__init__(path, sheet.title)
        self._note = note
        sheet.reset_dimensions()  # some programs state them wrongly
        values = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_IN_A_SHEET)
        rows = (list(map(_as_text, row[: MOST_COLUMNS + 1])) for row in values)
        first = list(itertools.islice(rows, MOST_TITLE_ROWS))
        self._find_header([first or [[]]], wanted)
        above = self._rows_above
        self._numbered = enumerate(itertools.chain(first[above:], rows), above + 1)

    def _some_rows(self) -> list[tuple[int, list[str]]]:
        with _reading(self.path):
            some = list(itertools.islice(self._numbered, _ROWS_AT_ONCE))
        self._rows_seen += sum(bool("".join(row).strip()) for _, row in some)
        return some

    def count_rows(self) -> int:
        while self._some_rows():
            pass
        return self._rows_seen

    def blocks(self, dropped: Dropped, text_columns: Collection[int]) -> Iterator[RowBlock]:
        width = len(self.header.names)  # a note beside the table shifts no cell
        named, beside = len(trimmed(self.header.names)), list[int]()
        if self._note and self._note not in dropped.notes:
            dropped.notes.append(self._note)
        with progress(None, "reading") as bar:
            while some := self._some_rows():
                beside += [line for line, row in some if any(row[named:]) and is_data(row[named:])]
                yield from self._block([(line, row[:width]) for line, row in some], dropped)
                bar.update(len(some))
        if beside:
            dropped.notes.append(
                f"{self.origin}:{beside[0]}: the numbers beside the table, in {len(beside):,} of "
                "its rows, are not read; if they are samples, move them under it"
            )


def sheets(path: Path, wanted: Collection[str]) -> Iterator[Table]:
    openpyxl = require("openpyxl")
    with opened(path, MOST_UNPACKED_BYTES) as file:
        with _reading(path):
            archive = zipfile.ZipFile(file)
            if sum(part.file_size for part in archive.filelist) > MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{path}: unpacks to more than the limit of {MOST_UNPACKED_BYTES / 1e6:g} MB; "
                    "save it as CSV"
                )
            note = _unsaved_formulas(path, archive)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            tables = [Sheet(path, sheet, wanted, note) for sheet in book.worksheets]
        yield from tables
