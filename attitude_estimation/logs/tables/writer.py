"""Writes numbers as CSV, so that they read back to the last bit."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.tables.number_text import format_rows

_ROWS_AT_ONCE = 4096


def write_table(
    path: Path, stamps_ns: Array, format_time: Callable[[int], str], columns: Mapping[str, Array]
) -> None:
    """A `time` column, then the others. NaN becomes an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["time", *columns])
        for first in range(0, len(stamps_ns), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            times = map(format_time, stamps_ns[rows].tolist())
            numbers = format_rows(np.column_stack([column[rows] for column in columns.values()]))
            file.write("\n".join(map(",".join, zip(times, numbers, strict=True))) + "\n")
