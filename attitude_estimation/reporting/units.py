"""Numbers with their units, as a reader wants them."""

import math
from typing import NamedTuple

from attitude_estimation.estimator.error_history import FRACTION, PER

MISSING = "–"
_LONGEST_IN_SECONDS = 100_000


class Unit(NamedTuple):
    symbol: str
    scale: float = 1.0  # so many make one SI unit


PERCENT = Unit("%", 100)
DEGREES = Unit("°", 180 / math.pi)
ARCSECONDS = Unit("arcsec", 3600 * DEGREES.scale)
DEGREES_PER_SECOND = Unit("°/s", DEGREES.scale)
DEGREES_PER_HOUR = Unit("°/h", 3600 * DEGREES.scale)
_READABLE = {
    FRACTION: PERCENT,
    "rad": DEGREES,
    "rad/s": DEGREES_PER_SECOND,
    "T": Unit("µT", 1e6),
    "s": Unit("ms", 1e3),
}


def number(value: float | None, digits: int = 3) -> str:
    """So many significant digits, with an exponent only for the very small or large."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if not 1e-5 <= abs(rounded) < 1e7:
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def quantity(value: float | None, unit: Unit, digits: int = 3) -> str:
    text = number(None if value is None else value * unit.scale, digits)
    space = "" if unit.symbol[:1] in "°%" else " "
    return text if text == MISSING else f"{text}{space}{unit.symbol}"


def angle(radians: float | None) -> str:
    return quantity(radians, DEGREES)


def rate(radians_per_second: float | None) -> str:
    return quantity(radians_per_second, DEGREES_PER_SECOND)


def duration(seconds: float | None) -> str:
    is_long = seconds is not None and abs(seconds) >= _LONGEST_IN_SECONDS
    return quantity(seconds, Unit("days", 1 / 86_400) if is_long else Unit("s"))


def percent(share: float | None) -> str:
    """It never rounds to 100.0% or to 0.0%."""
    if share is None or not math.isfinite(share):
        return MISSING
    return f"{min(max(share, 0.001), 0.999) if 0 < share < 1 else share:.1%}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def readable_unit(si_unit: str) -> Unit:
    """For a sensor's error, which may be per unit of an input."""
    of_effect, per, of_cause = si_unit.partition(PER)
    symbol, scale = _READABLE.get(of_effect, Unit(of_effect))
    return Unit(f"{symbol}{per}{of_cause}".strip(), scale)


def angle_unit(typical_radians: float) -> Unit:
    """For an axis: arcseconds where degrees would be all zeros."""
    return ARCSECONDS if typical_radians * DEGREES.scale < 0.01 else DEGREES


def rate_unit(typical_radians_per_second: float) -> Unit:
    slow = typical_radians_per_second * DEGREES.scale < 0.001
    return DEGREES_PER_HOUR if slow else DEGREES_PER_SECOND


def time_unit(span_seconds: float) -> Unit:
    if span_seconds > 6 * 3600:
        return Unit("h", 1 / 3600)
    return Unit("min", 1 / 60) if span_seconds > 1800 else Unit("s")
