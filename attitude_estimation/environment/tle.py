"""An orbit from two-line elements or an OMM, by SGP4."""

import functools
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.frames import teme_to_gcrf
from attitude_estimation.environment.omm import NOT_FOR_SGP4, MeanElements, is_omm, parse_omm
from attitude_estimation.environment.time import (
    J2000_JULIAN_DATE,
    J2000_UNIX_SECONDS,
    NS,
    SECONDS_PER_DAY,
    days_since_j2000,
    format_iso,
)
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.schema import Document, Invalid, ListOf, Number, Parser, Text, setting
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require
from attitude_estimation.support.text import read_text

MOST_BYTES = 20_000_000


class TwoLines(NamedTuple):
    first: str
    second: str
    name: str = ""

    @property
    def number(self) -> str:
        return _number(self.first)

    @property
    def designator(self) -> str:
        if not (match := re.fullmatch(r"(\d\d)(\d{3}[A-Z]{1,3}) *", self.first[9:17])):
            return ""
        return f"{19 if match[1] >= '57' else 20}{match[1]}-{match[2]}"

    def satellite(self) -> Any:
        return require("sgp4.api").Satrec.twoline2rv(self.first, self.second)


Elements = TwoLines | MeanElements

_ANGLE, _POWER = r" [ \d]{3}\.\d{4}", r" [-+ ][ \d]{5}[-+ ]\d"
_EPOCH = r" \d\d[ \d]{3}\.\d{8}"
_FORMATS = {
    "1": rf"1 [ \w]{{5}}. .{{8}}{_EPOCH} [-+ 0]\.\d{{8}}{_POWER * 2} . [ \d]{{4}}\d?",
    "2": rf"2 [ \w]{{5}}{_ANGLE * 2} [ \d]{{7}}{_ANGLE * 2} [ \d]{{2}}\.\d{{8}}[ \d]{{5}}\d?",
}


def _number(line: str) -> str:
    return line[2:7].replace(" ", "0")


def _fault(line: str, kind: str, first_of_set: str) -> str | None:
    if line[:1] != kind or _number(line) != _number(first_of_set):
        return f"line {kind} of a set is missing here"
    if not (line.isascii() and re.fullmatch(_FORMATS[kind], line)):
        return "its fields are not in a TLE's 69 columns"
    if line[68:] not in ("", str(require("sgp4.io").compute_checksum(line))):
        return "its checksum is wrong"
    return None


def parse_elements(lines: Sequence[str], origin: str) -> tuple[Elements, ...]:
    """Comments between the sets are passed over."""
    tidy = [re.sub(r"\s", " ", line).strip() for line in lines]
    numbered = [
        (n, line) for n, line in enumerate(tidy, 1) if re.match(r"[12] .*\d[.,]\d{4}", line)
    ]
    sets = []
    for first, second in itertools.zip_longest(numbered[::2], numbered[1::2]):
        for kind, (number, line) in (("1", first), ("2", second or (first[0] + 1, ""))):
            if fault := _fault(line, kind, first[1]):
                raise Invalid(f"{origin}{number}: {fault}; copy it again, with all its spaces")
        if first[1][62] == "4":
            raise Invalid(f"{origin}{first[0]}: {NOT_FOR_SGP4}")
        name = tidy[first[0] - 2].removeprefix("0 ") if first[0] > 1 else ""
        sets.append(TwoLines(first[1], second[1], name * (len(name) <= 24 and name[:1] != "#")))
    if not sets:
        raise Invalid(
            "holds no two-line elements; give lines that start with '1 ' and '2 ', or an OMM"
        )
    return _of_one_satellite(sets)


def _of_one_satellite(sets: Sequence[Elements]) -> tuple[Elements, ...]:
    if len(satellites := sorted({elements.number for elements in sets})) > 1:
        raise Invalid(f"holds several satellites ({', '.join(satellites[:5])}); keep only yours")
    return tuple(sets)


@functools.lru_cache(4)
def _parse_file(text: str, path: str) -> tuple[Elements, ...]:
    """A campaign reads the same file for every run."""
    if is_omm(text):
        return _of_one_satellite(parse_omm(text, path))
    return parse_elements(text.split("\n"), f"{path}:")


class _File(Parser):
    wanted = "the name of a file"

    def __call__(self, raw: Any) -> tuple[Elements, ...]:
        try:
            return _parse_file(read_text(Path(Text()(raw)), MOST_BYTES), raw)
        except InputError as error:
            raise Invalid(str(error)) from None


class _Lines(Parser):
    wanted = "a list of lines"

    def __call__(self, raw: Any) -> tuple[Elements, ...]:
        return parse_elements("\n".join(ListOf(Text())(raw)).split("\n"), "line ")


def _date(days: float) -> str:
    return format_iso(round(J2000_UNIX_SECONDS + days * SECONDS_PER_DAY) * NS)


@dataclass(frozen=True, kw_only=True)
class TleOrbit:
    """Give `file` or `lines`; the nearest set holds. It needs the `telemetry` extra."""

    file: tuple[Elements, ...] | None = setting(
        _File(),
        "a file of TLEs or OMMs, beside the settings or the log, or in the working folder",
        default=None,
    )
    lines: tuple[Elements, ...] | None = setting(
        _Lines(), "the lines of a TLE, in place of a file", default=None
    )
    longest_age: float = setting(
        Number("positive"),
        "a time this far from the epoch of every element set is refused",
        unit="days",
        default=30,
    )

    def __post_init__(self) -> None:
        if (self.file is None) == (self.lines is None):
            raise Invalid("give exactly one of file and lines")
        require("erfa")  # a missing extra is named before any work starts

    @property
    def mu(self) -> Array:
        return np.array(earth.MU_M3_S2)

    @property
    def identity(self) -> tuple[str, str]:
        """The satellite's name and international designator."""
        newest = self._history[1][-1]
        return newest.name, newest.designator

    @functools.cached_property
    def _history(self) -> tuple[Array, list[Elements]]:
        """Epochs in days from J2000, rising. Of two sets with one epoch, the later holds."""
        by_epoch = {}
        for elements in self.file or self.lines or ():
            satellite = elements.satellite()
            by_epoch[satellite.jdsatepoch - J2000_JULIAN_DATE + satellite.jdsatepochF] = elements
        return np.array(sorted(by_epoch)), [by_epoch[epoch] for epoch in sorted(by_epoch)]

    def state(self, seconds: Array, zero_unix_ns: int) -> tuple[Array, Array]:
        """Position (m) and velocity (m/s) in GCRF, so many seconds after a Unix time."""
        unix_seconds = np.asarray(zero_unix_ns / NS + seconds)
        days = days_since_j2000(unix_seconds)
        epochs, sets = self._history
        nearest = np.asarray(np.searchsorted((epochs[1:] + epochs[:-1]) / 2, days))
        teme = np.empty((2, *unix_seconds.shape, 3))
        for index in np.unique(nearest):
            times = np.asarray(days)[nearest == index]
            farthest = times[np.abs(times - epochs[index]).argmax()]
            if abs(farthest - epochs[index]) > self.longest_age:
                raise InputError(
                    f"orbit: the TLE nearest to {_date(farthest)} is of {_date(epochs[index])}, "
                    f"over {self.longest_age:g} days away; give a nearer one, set `epoch` if the "
                    "times are relative, or raise orbit.longest_age"
                )
            whole = np.full(len(times), J2000_JULIAN_DATE)
            errors, *kilometres = sets[index].satellite().sgp4_array(whole, times)
            errors[~np.isfinite(kilometres).all(axis=(0, 2)) & (errors == 0)] = 1
            if errors.any():
                reason = require("sgp4.api").SGP4_ERRORS[errors.max()]
                raise InputError(
                    f"orbit: SGP4 fails at {_date(times[errors.argmax()])} ({reason}); "
                    "give a TLE nearer to that time"
                )
            teme[:, nearest == index] = kilometres
        position, velocity = transform(teme_to_gcrf(unix_seconds), teme * 1e3)
        return position, velocity


def with_tle_found(document: Document, *folders: Path) -> Document:
    """With `orbit.file` and `truth.file` made absolute, if they are beside the settings, in the
    logs' `folders` or here."""
    home = Path(document.origin).parent
    for key, places in (("orbit", (home, *folders)), ("truth", (*folders, home))):
        section = document.data.get(key) if isinstance(document.data, dict) else None
        name = section.get("file") if isinstance(section, dict) else None
        for folder in (*places, Path()) if isinstance(name, str) and "\0" not in name else ():
            if os.path.isfile(path := folder / os.path.expanduser(str(name))):  # noqa: PTH111, PTH113
                document = document.changed({f"{key}.file": str(path.resolve())})
                break
    return document
