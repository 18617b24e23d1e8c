"""Leap seconds, and the time systems that have none.

Stamps must count every second, which Unix time does not. So those of a log that crosses a leap
second run one second ahead of Unix time from there on, and `format_utc` takes that out again.
"""

from collections.abc import Sequence

import numpy as np

from attitude_estimation.environment.time import NS, format_iso, parse_iso
from attitude_estimation.kernels.arrays import Array

# The months that began after a leap second, from the IERS's Bulletin C.
_MONTHS = """
    1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07
    1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01
    2012-07 2015-07 2017-01
"""
LEAPS_NS = tuple(parse_iso(f"{month}-01") for month in _MONTHS.split())
GPS_ZERO_NS = parse_iso("1980-01-06")

# How far each was ahead of UTC before the first of those.
_AHEAD_NS = {"tai": 10 * NS, "gps": -9 * NS, "tt": 42_184_000_000}
TIME_SYSTEMS = ("utc", *_AHEAD_NS)


def from_system(system: str, dates_ns: Array) -> tuple[Array, tuple[int, ...]]:
    """Dates in TAI, GPS time or TT as stamps, and the leap seconds that those count."""
    even = dates_ns - _AHEAD_NS[system]
    ends = np.array(LEAPS_NS) + NS * np.arange(1, len(LEAPS_NS) + 1)
    passed, begun = np.searchsorted(ends, [even.min(), even.max() + NS], side="right")
    return even - passed * NS, LEAPS_NS[passed:begun]


def format_utc(stamp_ns: int, leaps_ns: Sequence[int]) -> str:
    for leap_ns in leaps_ns:
        if stamp_ns < leap_ns:
            break
        stamp_ns -= NS
        if stamp_ns < leap_ns:
            return format_iso(stamp_ns).replace("T23:59:59", "T23:59:60")
    return format_iso(stamp_ns)
