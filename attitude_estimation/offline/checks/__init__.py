"""`--check`: tests the sensors against each other and the models, and names what is mixed up."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.checks.diagnosis import Diagnosis
from attitude_estimation.offline.checks.readings import Changes
from attitude_estimation.offline.checks.scores import at_odds, is_still
from attitude_estimation.offline.checks.timing import least_visible_offset
from attitude_estimation.reporting.page import PageSection, VerdictRow
from attitude_estimation.schema.document import plain
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_SUBJECTS = {
    "unit": "unit",
    "axes": "axes",
    "mounting": "mounting",
    "quaternion_order": "order",
    "quaternion_direction": "direction",
}


class Finding(NamedTuple):
    code: str
    sensor: str
    problem: str
    changes: dict[str, Any]  # that fix it, by dotted key

    def __str__(self) -> str:
        return f"{self.code}: '{self.sensor}' {self.problem}; set {_as_text(self.changes)}"


class Checked:
    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        self.findings = [
            finding
            for name, changes in diagnosis.changes.items()
            for finding in _conventions(name, diagnosis.stated[name], changes)
        ]
        self.findings += _offsets(diagnosis)
        self.findings += [
            Finding("full-sun", name, problem, _dotted(name, {"full_sun": value}))
            for name, (problem, value) in diagnosis.full_sun_fixes.items()
        ]

    @functools.cached_property
    @np.errstate(all="ignore")
    def notes(self) -> list[str]:
        """What could not be told, and what no setting fixes."""
        return [note for name in self._diagnosis.stated for note in _notes(name, self._diagnosis)]

    @property
    def lines(self) -> list[str]:
        return [*map(str, self.findings), *(f"note: {note}" for note in self.notes)]

    @property
    def section(self) -> PageSection:
        section = PageSection("Check of units, axes and times")
        rows = [VerdictRow("missed", *str(finding).split(": ", 1)) for finding in self.findings]
        section.verdicts(rows or [VerdictRow("ok", "No mistake found")])
        section.verdicts(VerdictRow("not judged", "Note", note) for note in self.notes)
        return section


@np.errstate(all="ignore")  # NaN marks the samples that a pair of sensors does not share
def check(settings: Knowledge, recording: Recording) -> Checked:
    return Checked(Diagnosis(settings, recording))


def _conventions(name: str, stated: Sensor, changes: Changes) -> Iterator[Finding]:
    def finding(code: str, problem: str, *keys: str) -> Finding:
        return Finding(
            code, name, problem, _dotted(name, {k: changes[k] for k in keys if k in changes})
        )

    if "unit" in changes:
        is_gyro = isinstance(stated, Gyro)
        problem = (
            f"is in {changes['unit']}, but is read as {stated.unit or ('T', 'rad/s')[is_gyro]}"
        )
        scaled = ("sigma",) if "axes" in changes else ("sigma", "bias")
        yield finding("rate-unit" if is_gyro else "field-unit", problem, "unit", *scaled)
    if order := changes.get("quaternion_order"):
        problem = f"has its scalar {'first' if order == 'wxyz' else 'last'}"
        yield finding("quaternion-order", problem, "quaternion_order")
    if "quaternion_direction" in changes:
        yield finding("quaternion-direction", "turns the other way", "quaternion_direction")
    if "axes" in changes or "mounting" in changes:
        yield finding(
            "axes", "has axes swapped or flipped", "axes", "mounting", "bias", "soft_iron"
        )


def _offsets(diagnosis: Diagnosis) -> Iterator[Finding]:
    """Sensors that are off by the same time share a finding."""
    groups: dict[float, dict[str, Any]] = {}
    for name, changes in diagnosis.changes.items():
        if "time_offset" in changes:
            seconds = round(changes["time_offset"] - diagnosis.stated[name].time_offset, 4)
            groups.setdefault(seconds, {})[name] = changes["time_offset"]
    for seconds, offsets in groups.items():
        name, *more = offsets
        problem = f"is stamped {abs(seconds):g} s too {'early' if seconds > 0 else 'late'}"
        problem += f", like {', '.join(map(repr, more))}" if more else ""
        fix = {f"sensors.{own}.time_offset": offset for own, offset in offsets.items()}
        yield Finding("time-offset", name, problem, fix)


def _unchecked(name: str, sensor: Sensor) -> str:
    if isinstance(sensor, CoarseSun):
        return f"cannot tell the order, normals or time of the cells of '{name}'"
    checked = isinstance(sensor, Gyro | VectorSensor | AttitudeSensor)
    reason = "it has too few usable samples" if checked else "its kind is not checked"
    return f"cannot tell anything of '{name}': {reason}"


def _notes(name: str, diagnosis: Diagnosis) -> Iterator[str]:
    if name not in diagnosis.channels:
        yield _unchecked(name, diagnosis.stated[name])
        return
    if diagnosis.channels[name] is not diagnosis.read[name]:
        yield f"'{name}' has a large bias or soft iron, which the check removed; run --calibrate"
    pairs = [pair for pair in diagnosis.pairs if name in pair.names]
    if not pairs:
        yield f"cannot tell the axes or time of '{name}': no other sensor can be compared with it"
        return
    conventions = diagnosis.conventions
    chosen = conventions.changes(name)
    if chosen is None and any(map(is_still, pairs)):
        yield f"cannot tell the unit, axes or time of '{name}': the body hardly moves"
        return
    if chosen is None or all(at_odds(pair, 0.3) for pair in pairs):
        yield (
            f"'{name}' disagrees with the other sensors, and no convention or offset explains "
            "it; check its mounting, reference and noise, or run --calibrate"
        )
        return
    if chosen and (rival := conventions.rival(name)):
        fixes = " and ".join(_as_text(_dotted(*item)) for item in rival.items())
        yield f"cannot tell whether the mistake is in '{name}': {fixes} fits as well"
    for changes in conventions.undecided(name):
        ((key, value),) = changes.items()
        value = getattr(diagnosis.stated[name], key) if value is None else value
        example = "" if value is None else f": {_value_text(plain(value))} fits as well"
        yield f"cannot tell the {_SUBJECTS[key]} of '{name}' from this motion{example}"
    if name in diagnosis.moved and len(diagnosis.pairs) == 1:
        yield f"cannot tell whether the clock of '{name}' or the other sensor's is the right one"
    seconds = least_visible_offset(name, pairs)
    if seconds > 1:
        limit = f" under about {seconds:g} s" if np.isfinite(seconds) else ""
        yield f"cannot tell an offset{limit} in the time of '{name}' from this motion"


def _dotted(name: str, changes: Changes) -> dict[str, Any]:
    return {f"sensors.{name}.{key}": plain(value) for key, value in changes.items()}


def _as_text(changes: Mapping[str, Any]) -> str:
    return " and ".join(f"{key}: {_value_text(value)}" for key, value in changes.items())


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    return f"{value + 0:.15g}" if isinstance(value, float) else str(value)
