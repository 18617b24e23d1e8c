"""Reads a CCSDS Attitude Ephemeris Message, of version 1 or 2, in key-value form or XML."""

import array
import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from attitude_estimation.environment.frames import INERTIAL_FRAMES, to_gcrf
from attitude_estimation.environment.time import NS, SECONDS_PER_DAY, parse_ccsds
from attitude_estimation.environment.time_systems import TIME_SYSTEMS, from_system
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import compose, from_matrix, inverse
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.excerpt import Clock, Excerpt
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.tables.table import MOST_BYTES
from attitude_estimation.logs.timing.clock_faults import count_leaps
from attitude_estimation.logs.wanted_channels import Channel
from attitude_estimation.schema.layout import from_euler
from attitude_estimation.support import ccsds
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.text import read_text, text_blocks

MOST_XML_BYTES = 200_000_000

_BODY = re.compile(r"SC_BODY|BODY|SPACECRAFT|STAR|AST|INSTRUMENT|SENSOR|IMU|GYRO|DSS|CSS|ESA_")
_XML_QUATERNION = ("Q1", "Q2", "Q3", "QC")
_XML_ANGLE = re.compile(r"ANGLE_[123]|ROTATION[123]")


class _Segment:
    def __init__(self, place: str, keys: dict[str, str]) -> None:
        self.place, self.keys = place, keys
        self.stamps, self._numbers = array.array("q"), array.array("d")
        self.sixtieth: list[int] = []
        kind = self._value("ATTITUDE_TYPE").partition("/")[0]
        if not (width := {"QUATERNION": 4, "EULER_ANGLE": 3}.get(kind)):
            raise self._refusal("ATTITUDE_TYPE", "export it as QUATERNION or EULER_ANGLE")
        self._width = width
        self.system = self._value("TIME_SYSTEM").lower()
        if self.system not in TIME_SYSTEMS:
            raise self._refusal("TIME_SYSTEM", "export it in UTC, TAI, GPS or TT")

    def _value(self, key: str, default: str = "") -> str:
        if not (value := self.keys.get(key, default).upper()):
            raise InputError(f"{self.place}: this segment has no {key}; add it")
        return value

    def _refusal(self, key: str, fix: str) -> InputError:
        return InputError(f"{self.place}: {key} = {self.keys[key]:.40} is not read; {fix}")

    def add(self, words: list[str], place: str, dropped: Dropped) -> None:
        reason = "no readable time"
        with contextlib.suppress(ValueError):
            stamp_ns, reason = parse_ccsds(words[0]), "not a finite number"
            numbers = [float(word.upper().replace("D", "E")) for word in words[1:][: self._width]]
            if len(numbers) < self._width:
                reason = "part of the sample is missing"
            elif all(abs(number) < 1e30 for number in numbers):
                if stamp_ns % (SECONDS_PER_DAY * NS) < NS and ":59:60" in words[0]:
                    self.sixtieth.append(len(self.stamps))
                self.stamps.append(stamp_ns)
                self._numbers.extend(numbers)
                return
        dropped.add(reason, 1, place)

    def attitudes(self, channel: Channel, stamps_ns: Array) -> Array:
        """The standard's rotation from A to B carries A's axes onto B's, as ours does with A the
        reference frame."""
        values = np.array(self._numbers).reshape(-1, self._width)
        if self._width == 3:
            axes = self._value("EULER_ROT_SEQ").lower().translate(str.maketrans("123", "xyz"))
            if not re.fullmatch("[xyz]{3}", axes):
                raise self._refusal("EULER_ROT_SEQ", "write three axes, such as 321")
            values = from_euler(axes, np.radians(values))
        elif self._is("QUATERNION_TYPE", "FIRST", "LAST"):
            values = np.roll(values, -1, axis=1)
        keys = ["REF_FRAME_A", "REF_FRAME_B"]
        if _BODY.match(self._value(keys[0])) and not _BODY.match(self._value(keys[1])):
            keys, values = keys[::-1], inverse(values)
        if self._is("ATTITUDE_DIR", "B2A", "A2B"):
            values = inverse(values)
        frame = self._value(keys[0])
        if (frame == "LVLH") != channel.is_against_orbit:
            fix = "set {}.frame to orbit" if frame == "LVLH" else "remove {}.frame"
            raise InputError(f"{self.place}: is against {frame:.40}; {fix.format(channel.key)}")
        if frame in (*INERTIAL_FRAMES, "LVLH", "UNKNOWN") or frame.startswith("LOCAL"):
            return values
        if not frame.startswith(("ITRF", "TEME")):
            raise self._refusal(keys[0], "export it against EME2000, ICRF, ITRF, TEME or LVLH")
        return compose(from_matrix(to_gcrf(frame[:4].lower(), stamps_ns / NS)), values)

    def _is(self, key: str, unusual: str, usual: str) -> bool:
        """Version 2 has only the usual convention, and version 1 must state its own."""
        is_first_version = self.keys.get("CCSDS_AEM_VERS", "").startswith("1")
        value = self._value(key, "" if is_first_version else usual)
        if value not in (unusual, usual):
            raise self._refusal(key, f"write {usual} or {unusual}")
        return value == unusual


def _from_lines(path: Path, dropped: Dropped) -> Iterator[_Segment]:
    blocks = (text.removesuffix("\n").split("\n") for text in text_blocks(path, MOST_BYTES))
    keys: dict[str, str] = {}
    segment, start = None, 1
    for number, line in enumerate(itertools.chain.from_iterable(blocks), 1):
        words = line.split() or ["COMMENT"]
        if (word := words[0].upper()) == "META_START":
            keys, segment, start = {k: keys[k] for k in keys if k.endswith("_VERS")}, None, number
        elif word == "DATA_START":
            yield (segment := _Segment(f"{path}:{start}", keys))
        elif word in ("COMMENT", "META_STOP", "DATA_STOP"):
            continue
        elif segment:
            segment.add(words, f"{path}:{number}", dropped)
        elif pair := ccsds.key_and_value(line):
            keys[pair[0]] = pair[1]
        elif word[0].isdigit():
            raise InputError(f"{path}:{number}: there is no DATA_START above this row; add it")


def _from_xml(path: Path, dropped: Dropped) -> Iterator[_Segment]:
    text = read_text(path, MOST_XML_BYTES)
    for number, elements in enumerate(ccsds.xml_segments(text, str(path)), 1):
        states: list[dict[str, str]] = [{}]  # the first is the metadata
        for name, value in elements:
            if name == "ATTITUDESTATE":
                states.append({})
            states[-1][name] = value
        place = f"{path}, segment {number}"
        segment = _Segment(place, states[0] | {"QUATERNION_TYPE": "LAST"})  # its parts have names
        for state in states[1:]:
            angles = [state[name] for name in sorted(state) if _XML_ANGLE.fullmatch(name)]
            parts = [state[name] for name in _XML_QUATERNION if name in state]
            segment.add([state.get("EPOCH", ""), *(parts or angles)], place, dropped)
        yield segment


def read_aem(path: Path, channel: Channel, dropped: Dropped) -> Excerpt:
    """The message states its own conventions, so the layout keys have no part in this."""
    is_xml = ccsds.is_xml(next(text_blocks(path, MOST_BYTES), ""))
    every = list((_from_xml if is_xml else _from_lines)(path, dropped))
    if not (segments := [segment for segment in every if segment.stamps]):
        raise InputError(f"{path}: holds no attitude; give an AEM with META_START and DATA_START")
    if len({(each.system, each.keys.get("OBJECT_ID")) for each in segments}) > 1:
        raise InputError(f"{path}: its segments differ in OBJECT_ID or TIME_SYSTEM; split it")
    stamps = np.concatenate([np.array(segment.stamps) for segment in segments])
    ends = np.cumsum([0, *(len(segment.stamps) for segment in segments)])
    if segments[0].system == "utc":
        marked = [end + row for end, s in zip(ends, segments, strict=False) for row in s.sixtieth]
        leaps = count_leaps(stamps, np.array(marked, dtype=int), is_dated=True)
    else:
        stamps, leaps = from_system(segments[0].system, stamps)
    parts = zip(segments, np.split(stamps, ends[1:-1]), strict=True)
    values = np.concatenate([segment.attitudes(channel, times) for segment, times in parts])
    clock = Clock(dated=True, leaps_ns=leaps)
    return Excerpt(str(path), clock, {channel.name: Stream(stamps, values)}, stamps)
