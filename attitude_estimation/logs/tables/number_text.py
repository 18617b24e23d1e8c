"""Rows of plain numbers to text and back, to the last bit.

Such rows are nearly JSON, and orjson converts doubles ten times as fast as Python does. Where it
is not installed, the standard library gives the same numbers.
"""

import json
import re
from collections.abc import Sequence

import numpy as np

from attitude_estimation.kernels.arrays import Array

try:
    import orjson
except ImportError:
    orjson = None  # type: ignore[assignment, unused-ignore]

_PLAIN = b"0123456789eE+-., "


def parse_rows(rows: Sequence[str], width: int) -> Array | None:
    """Numbers between commas, with NaN for an empty cell. None if there is anything else."""
    text = ",".join(["[0", *rows, "0]"]).encode()
    if text.translate(None, _PLAIN) != b"[]" or any(row.count(",") != width - 1 for row in rows):
        return None
    if len(filled := text.replace(b",,", b",null,")) > len(text):
        text = filled.replace(b",,", b",null,")
    try:
        return np.array((orjson or json).loads(text), dtype=np.float64)[1:-1].reshape(-1, width)
    except (ValueError, OverflowError):
        return None


def format_rows(values: Array) -> list[str]:
    """A line for each row. What is not finite becomes an empty cell."""
    values = np.ascontiguousarray(values, dtype=float)
    if orjson is None:
        text = re.sub("NaN|-?Infinity", "", json.dumps(values.tolist(), separators=(",", ":")))
    else:
        text = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("null", "")
    return text[2:-2].split("],[")
