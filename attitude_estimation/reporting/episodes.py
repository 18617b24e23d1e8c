"""When a warning began and ended. One that lapses only for a moment has not ended."""

import re
from collections.abc import Callable

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array

_FLICKER_NS, _FLICKER_ROWS = 2 * NS, 2  # a lapse that is no longer than either
_MOST_LISTED = 5
_DATE = re.compile(r"\d{4}-\d\d-\d\dT")


def is_flicker(rows: Array | int, lapse_ns: Array | int) -> Array:
    """Whether a lapse of so many rows, and so long, is too short to end an episode."""
    return (np.abs(lapse_ns) <= _FLICKER_NS) | np.less_equal(rows, _FLICKER_ROWS)


def episodes(stamps_ns: Array, holds: Array) -> list[tuple[int, int]]:
    """The first and the last stamp of each."""
    rows = np.flatnonzero(holds)
    stamps = stamps_ns[rows]
    breaks = np.flatnonzero(~is_flicker(np.diff(rows) - 1, np.diff(stamps))) + 1
    return [(int(part[0]), int(part[-1])) for part in np.split(stamps, breaks) if len(part)]


def in_words(stamps_ns: Array, holds: Array, format_time: Callable[[int], str]) -> str:
    """Such as `from time 20 to 25, 31 to 32, and 40 to the end`."""

    def worded(first_ns: int, last_ns: int) -> str:
        if first_ns == last_ns:
            return format_time(first_ns)
        end = "the end" if last_ns == stamps_ns[-1] else format_time(last_ns)
        return f"{format_time(first_ns)} to {end}"

    *earlier, last = episodes(stamps_ns, holds)
    first = earlier[0] if earlier else last
    parts = [worded(*episode) for episode in earlier[:_MOST_LISTED]]
    if len(earlier) > _MOST_LISTED:
        parts[-1] = f"{len(earlier) - _MOST_LISTED + 1:,} more times"
    text = ", ".join([*parts, f"and {worded(*last)}"]) if parts else worded(*last)
    return f"{'at' if first[0] == first[1] else 'from'} time {_without_repeated_dates(text)}"


def _without_repeated_dates(text: str) -> str:
    dates = iter(["", *_DATE.findall(text)])
    return _DATE.sub(lambda date: "" if date[0] == next(dates) else date[0], text)
