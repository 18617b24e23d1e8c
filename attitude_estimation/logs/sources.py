"""Tells what kind of log a path is."""

from collections.abc import Collection, Iterator
from pathlib import Path

from attitude_estimation.logs.tables import Table, TextTable
from attitude_estimation.logs.workbook import sheets
from attitude_estimation.support.errors import InputError

_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".mat", ".h5", ".parquet", ".npz", ".npy")
_ARCHIVES = (".gz", ".zip", ".bz2", ".xz", ".zst", ".7z", ".tar")


def is_bag(path: Path) -> bool:
    return path.suffix.lower() in (".bag", ".mcap", ".db3") or path.is_dir()


def tables_in(path: Path, wanted: Collection[str]) -> Iterator[Table]:
    """`wanted` are names of columns, by which the header is told from a title."""
    suffix = path.suffix.lower()
    if suffix in (*_OTHER_FORMATS, *_ARCHIVES):
        fix = "unpack it" if suffix in _ARCHIVES else "save it as CSV or xlsx"
        raise InputError(f"{path}: {suffix} files are not read; {fix}")
    if suffix in (".xlsx", ".xlsm"):
        yield from sheets(path, wanted)
    else:
        yield TextTable(path, wanted)
