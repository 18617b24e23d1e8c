"""SGP4's mean elements from a CCSDS Orbit Mean-Elements Message: JSON, CSV, XML or KVN."""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from attitude_estimation.environment.time import NS, SECONDS_PER_DAY, parse_ccsds, parse_iso
from attitude_estimation.schema import Invalid
from attitude_estimation.support import ccsds
from attitude_estimation.support.extras import require

NOT_FOR_SGP4 = (
    "is of ephemeris type 4, for SGP4-XP, which SGP4 cannot propagate; give a set of type 0"
)

_SGP4_ZERO_NS = parse_iso("1949-12-31")
# What an OMM may say, if it says it at all.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_RANGES = {
    "BSTAR": (-1e3, 1e3),
    "ECCENTRICITY": (0, 0.9999999),
    "ARG_OF_PERICENTER": (-360, 360),
    "INCLINATION": (0, 180),
    "MEAN_ANOMALY": (-360, 360),
    "MEAN_MOTION": (1e-3, 18),
    "RA_OF_ASC_NODE": (-360, 360),
}


class MeanElements(NamedTuple):
    number: str
    name: str
    designator: str
    epoch_ns: int
    values: tuple[float, ...]  # in the order of `_RANGES`, in degrees and turns a day

    def satellite(self) -> Any:
        api = require("sgp4.api")
        drag, eccentricity, *in_degrees, turns_a_day, node = self.values
        days = (self.epoch_ns - _SGP4_ZERO_NS) / (SECONDS_PER_DAY * NS)
        angles = (*map(math.radians, in_degrees), turns_a_day * math.tau / 1440, math.radians(node))
        satellite = api.Satrec()  # with no catalogue number, since it takes none over 339,999
        satellite.sgp4init(api.WGS72, "i", 0, days, drag, 0.0, 0.0, eccentricity, *angles)
        return satellite


def is_omm(text: str) -> bool:
    return bool(re.search("MEAN_MOTION|CCSDS_OMM", text, re.IGNORECASE))


def parse_omm(text: str, origin: str) -> tuple[MeanElements, ...]:
    if ccsds.is_xml(text):
        segments = enumerate(ccsds.xml_segments(text, origin), 1)
        records = [(f"{origin}, set {n}", dict(elements)) for n, elements in segments]
    elif text.lstrip()[:1] in "[{":
        records = list(_from_json(text, origin))
    elif re.search(r"^[ \t]*(MEAN_MOTION|CCSDS_OMM_VERS)\s*=", text, re.IGNORECASE | re.MULTILINE):
        records = list(_from_lines(text, origin))
    else:
        records = list(_from_table(text, origin))
    if not records:
        raise Invalid(f"{origin}: holds no set of elements; download it again")
    return tuple(_elements(fields, place) for place, fields in records)


def _from_json(text: str, origin: str) -> Iterator[tuple[str, dict[str, str]]]:
    try:
        data = json.loads(text, parse_float=str, parse_int=str)
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{origin}: not valid JSON ({error!s:.80}); download it again") from None
    for number, record in enumerate(data if isinstance(data, list) else [data], 1):
        items = record.items() if isinstance(record, dict) else ()
        yield f"{origin}, set {number}", {k.upper(): v for k, v in items if isinstance(v, str)}


def _from_lines(text: str, origin: str) -> Iterator[tuple[str, dict[str, str]]]:
    fields: dict[str, str] = {}
    start = 1
    for number, line in enumerate(text.split("\n"), 1):
        if pair := ccsds.key_and_value(line):
            if pair[0] in fields and pair[0] != "COMMENT":
                yield f"{origin}:{start}", fields
                fields, start = {}, number
            fields[pair[0]] = pair[1]
    yield f"{origin}:{start}", fields


def _from_table(text: str, origin: str) -> Iterator[tuple[str, dict[str, str]]]:
    lines = text.split("\n")
    first = next(number for number, line in enumerate(lines) if is_omm(line))
    reader = csv.reader(lines[first:], delimiter=max(",;\t|", key=lines[first].count))
    try:
        names = [name.strip().upper() for name in next(reader)]
        for cells in reader:
            if "".join(cells).strip() and [cell.strip().upper() for cell in cells] != names:
                place = f"{origin}:{first + reader.line_num}"
                if "".join(cells[len(names) :]).strip():
                    raise Invalid(f"{place}: has more cells than the header; download it again")
                yield place, dict(zip(names, cells, strict=False))
    except csv.Error as error:
        raise Invalid(f"{origin}: not valid CSV ({error}); download it again") from None


def _elements(record: Mapping[str, str], place: str) -> MeanElements:
    fields = {key: value.strip() for key, value in record.items() if value.strip()}
    if re.fullmatch(r"4(\.0*)?", fields.get("EPHEMERIS_TYPE", "")):
        raise Invalid(f"{place}: {NOT_FOR_SGP4}")
    for key, known in _CONVENTIONS.items():
        if fields.get(key, known[0]).upper() not in known:
            raise Invalid(f"{place}: its {key} is {fields[key]:.40}; give a set for {known[0]}")
    for key in (key for key in ("EPOCH", *_RANGES) if key not in fields):
        raise Invalid(f"{place}: has no {key}; give a whole set of elements for SGP4")
    try:
        epoch_ns = parse_ccsds(fields["EPOCH"])
    except ValueError:
        problem = f"its EPOCH is {fields['EPOCH']!r:.40}; write it as 2026-03-20T12:00:00.000000"
        raise Invalid(f"{place}: {problem}") from None
    name, designator = fields.get("OBJECT_NAME", ""), fields.get("OBJECT_ID", "")
    number = fields.get("NORAD_CAT_ID", "").lstrip("0") or designator or name
    values = tuple(_number(fields[key], key, place) for key in _RANGES)
    return MeanElements(number, name, designator, epoch_ns, values)


def _number(text: str, key: str, place: str) -> float:
    least, most = _RANGES[key]
    try:
        value = float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise Invalid(f"{place}: its {key} is {text!r:.40}; give a number from {least} to {most}")
    return value
