"""The units that telemetry comes in, however they are spelled."""

import functools
import math
import re
import unicodedata

RATE, ANGLE, FIELD, ACCELERATION, TIME = "rate", "angle", "field", "acceleration", "time"

_DEGREE = math.pi / 180

# By name: what it measures, its size in SI, and a pattern of its other spellings.
UNITS = {
    "rad/s": (RATE, 1.0, "rad/s|rads-1"),
    "mrad/s": (RATE, 1e-3, "mrad/s"),
    "deg/s": (RATE, _DEGREE, "deg/s|degs-1|dps"),
    "mdeg/s": (RATE, _DEGREE / 1e3, "mdeg/s|mdps"),
    "deg/h": (RATE, _DEGREE / 3600, "deg/(h|hr|hour)"),
    "rpm": (RATE, math.pi / 30, "rpm"),
    "rad": (ANGLE, 1.0, "rad"),
    "deg": (ANGLE, _DEGREE, "deg"),
    "T": (FIELD, 1.0, "tesla"),
    "mT": (FIELD, 1e-3, "mt|millitesla"),
    "uT": (FIELD, 1e-6, "[uμ]t|microtesla"),
    "nT": (FIELD, 1e-9, "nt|nanotesla"),
    "G": (FIELD, 1e-4, "gauss|gs"),
    "mG": (FIELD, 1e-7, "(m|milli)gauss|mgs"),
    "m/s2": (ACCELERATION, 1.0, "m/s2|m/s/s|ms-2"),
    "g": (ACCELERATION, 9.80665, "g"),
    "days": (TIME, 86_400.0, "days?|d"),
    "s": (TIME, 1.0, "s"),
    "ms": (TIME, 1e-3, "(m|milli)s"),
    "us": (TIME, 1e-6, "(u|μ|micro)s"),
    "ns": (TIME, 1e-9, "(n|nano)s"),
}

_NUMBER = r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_FACTOR = re.compile(rf"{_NUMBER}(?: ?/ ?{_NUMBER})?[ *×]*(.+?)(?: ?/ ?(?:LSB|lsb|count|digit))?")

_WORDS = (
    (r"\bper\b", "/"),
    (r"[\s^*·]", ""),
    ("−", "-"),
    ("â?°|degrees?", "deg"),
    ("radians?", "rad"),
    ("sec(ond)?s?", "s"),
)


@functools.lru_cache(256)
def unit_named(text: str) -> str | None:
    """Our name for a unit, or None. Case matters only where it must: G is gauss, and g is not."""
    if text in UNITS:
        return text
    spelling = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).lower()
    for pattern, plain in _WORDS:
        spelling = re.sub(pattern, plain, spelling)
    return next((name for name, unit in UNITS.items() if re.fullmatch(unit[2], spelling)), None)


def units_of(*quantities: str) -> list[str]:
    return [name for name, unit in UNITS.items() if unit[0] in quantities]


def with_factor(text: str) -> str | None:
    """Our name for a unit that may follow a factor: `0.00875 deg/s`, `1/131 deg/s`."""
    if not (match := _FACTOR.fullmatch(text.strip())):
        return unit_named(text)
    factor = float(match[1]) / (float(match[2] or 1) or math.nan)
    if not (1e-30 < factor < 1e30 and (name := unit_named(match[3]))):
        return None
    return name if factor == 1 else f"{factor!r} {name}".replace(".0 ", " ")


def without_factor(unit: str | None) -> str | None:
    return unit and unit.rpartition(" ")[2]


def in_si(unit: str | None) -> float:
    if unit is None:
        return 1.0
    factor, _, name = unit.rpartition(" ")
    return float(factor or 1) * UNITS[name][1]
