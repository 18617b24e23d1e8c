"""Stamps are integer nanoseconds. Calendar time is UTC as Unix time, without leap seconds."""

import calendar
import functools
import re
from datetime import datetime, timedelta, timezone

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, PerRun

NS = 1_000_000_000
SECONDS_PER_DAY = 86_400
J2000_UNIX_SECONDS = 946_728_000
J2000_JULIAN_DATE = 2_451_545.0

_YEAR_2001_NS = 1_000_000_000 * NS
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?)?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


def to_ns(seconds: float) -> int:
    return round(seconds * NS)


def unix_time_from(epoch_ns: int) -> int:
    """Stamps count from the epoch, but none counts 32 years from an epoch after 2001."""
    return _YEAR_2001_NS if epoch_ns > _YEAR_2001_NS else 2**63 - 1


def is_unix_time(stamp_ns: PerRun, epoch_ns: int) -> Mask:
    return stamp_ns > unix_time_from(epoch_ns)


def parse_iso(text: str) -> int:
    """ISO 8601 as Unix nanoseconds; UTC unless it has an offset. Raises ValueError."""
    match = _ISO.fullmatch(text.strip())
    if not match:
        raise ValueError(f"not an ISO 8601 time: {text}")
    *fields, fraction, sign, offset_hours, offset_minutes = match.groups(default="0")
    year, month, day, hour, minute, second = map(int, fields)
    if second > 60 or not 1700 < year < 2260:  # what 64 bits of nanoseconds can hold
        raise ValueError(f"out of range: {text}")
    local = datetime(year, month, day, hour, minute, tzinfo=timezone.utc) - _UNIX_EPOCH
    offset = (int(offset_hours) * 3600 + int(offset_minutes) * 60) * (-1 if sign == "-" else 1)
    return (local // timedelta(seconds=1) + second - offset) * NS + int(fraction[:9].ljust(9, "0"))


def parse_ccsds(text: str) -> int:
    """ISO 8601, or with the day of the year as in 2026-079T12:00:00. Raises ValueError."""
    if not (match := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", text.strip())):
        return parse_iso(text)
    if not 0 < int(match[2]) <= 365 + calendar.isleap(int(match[1])):
        raise ValueError(f"out of range: {text}")
    return parse_iso(f"{match[1]}-01-01{match[3]}") + (int(match[2]) - 1) * SECONDS_PER_DAY * NS


@functools.lru_cache(4)
def _format_minute(unix_minutes: int) -> str:
    return f"{_UNIX_EPOCH + timedelta(minutes=unix_minutes):%Y-%m-%dT%H:%M}"


def format_iso(unix_ns: int) -> str:
    minutes, rest_ns = divmod(unix_ns, 60 * NS)
    return f"{_format_minute(minutes)}:{'0' * (rest_ns < 10 * NS)}{format_seconds(rest_ns)}Z"


def format_seconds(stamp_ns: int) -> str:
    """Seconds, to the last digit that the stamp has."""
    if stamp_ns < 0:
        return "-" + format_seconds(-stamp_ns)
    digits = str(stamp_ns).zfill(10)
    return f"{digits[:-9]}.{digits[-9:]}".rstrip("0").rstrip(".")


def days_since_j2000(unix_seconds: PerRun) -> Array:
    return (np.asarray(unix_seconds) - J2000_UNIX_SECONDS) / SECONDS_PER_DAY


def earth_rotation_angle(unix_seconds: PerRun) -> Array:
    """The IAU 2000 angle of Greenwich, with UTC for UT1, which is within 0.004°."""
    return (
        2 * np.pi * ((0.7790572732640 + 1.00273781191135448 * days_since_j2000(unix_seconds)) % 1)
    )
