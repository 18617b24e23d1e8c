"""Runs the check, and words its findings and its conclusion."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.checks.diagnosis import Diagnosis
from attitude_estimation.offline.checks.remarks import (
    DISAGREES,
    UNCALIBRATED,
    UNTESTED,
    Remark,
    as_text,
    dotted,
    remarks,
)
from attitude_estimation.reporting.page import PageSection, VerdictRow
from attitude_estimation.reporting.results import Diagnostic, Severity
from attitude_estimation.reporting.units import counted, number
from attitude_estimation.schema import units
from attitude_estimation.sensors.gyro import Gyro

Outcome = Literal["mistake", "unexplained", "clean"]

_FLAG = "--check"
_RAW = 10  # times the rate


class Finding(NamedTuple):
    """A mistake in the settings."""

    code: str
    sensor: str
    problem: str
    changes: dict[str, Any]  # that fix it, by dotted key

    def __str__(self) -> str:
        return f"{self.code}: '{self.sensor}' {self.problem}; set {as_text(self.changes)}"


class Checked:
    """The outcome of `check`, for the terminal, the report and the summary."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        self.findings = list(_time_unit(diagnosis))
        self.findings += [f for name in diagnosis.changes for f in _conventions(name, diagnosis)]
        self.findings += _offsets(diagnosis)
        self.findings += [
            Finding("full-sun", name, problem, dotted(name, {"full_sun": value}))
            for name, (problem, value) in diagnosis.full_sun_fixes.items()
        ]

    @functools.cached_property
    @np.errstate(all="ignore")
    def _remarks(self) -> list[Remark]:
        return list(remarks(self._diagnosis))

    @property
    def notes(self) -> list[str]:
        """What could not be told, and what no setting fixes."""
        return [remark.text for remark in self._remarks]

    def _first(self, kind: str) -> Remark | None:
        return next((remark for remark in self._remarks if remark.kind == kind), None)

    @property
    def lines(self) -> list[str]:
        return [*map(str, self.findings), *(f"note: {note}" for note in self.notes)]

    @property
    def failure(self) -> Diagnostic | None:
        """Why the check has failed, if it has."""
        if self.findings:
            problem = ", and ".join(f"'{each.sensor}' {each.problem}" for each in self.findings)
            changes = {key: value for each in self.findings for key, value in each.changes.items()}
            return Diagnostic(
                Severity.SEVERE, _FLAG, problem, f"set {as_text(changes)}, and run it again"
            )
        if remark := self._first(DISAGREES):
            return Diagnostic(Severity.SEVERE, _FLAG, *remark.text.split("; ", 1))  # type: ignore[arg-type]
        return None

    def conclusion(self, *, fits: bool) -> tuple[Outcome, VerdictRow]:
        """`fits` is whether a filter with these settings then explained the log."""
        if self.findings:
            found = counted(len(self.findings), "mistake")
            return "mistake", VerdictRow("missed", _FLAG, f"found {found}")
        unnamed = "cannot identify the problem"
        if failure := self.failure:
            return "unexplained", VerdictRow("missed", _FLAG, f"{unnamed}: {failure.problem}")
        if remark := self._first(UNCALIBRATED):
            return "unexplained", VerdictRow("warning", _FLAG, remark.text)
        if not fits:
            detail = f"{unnamed}: the filter does not fit, but no wrong unit, axis or time shows"
            return "unexplained", VerdictRow("warning", _FLAG, detail)
        if self._first(UNTESTED):
            detail = "found no mistake, but this log cannot show every one; see the notes"
            return "clean", VerdictRow("not judged", _FLAG, detail)
        return "clean", VerdictRow("ok", _FLAG, "found no mistake")

    def section(self, conclusion: VerdictRow) -> PageSection:
        section = PageSection("Check of units, axes and times")
        rows = [VerdictRow("missed", *str(finding).split(": ", 1)) for finding in self.findings]
        section.verdicts(rows or [conclusion])
        section.verdicts(VerdictRow("not judged", "Note", note) for note in self.notes)
        return section


@np.errstate(all="ignore")  # NaN marks the samples that a pair of sensors does not share
def check(settings: Knowledge, recording: Recording) -> Checked:
    return Checked(Diagnosis(settings, recording))


def _time_unit(diagnosis: Diagnosis) -> Iterator[Finding]:
    truth = getattr(diagnosis.settings, "truth", None)
    if unit := diagnosis.time_unit.name:
        name, sensor = next(iter(diagnosis.stated.items()))
        problem = f"is stamped in {unit}, but is read in {sensor.time_unit or 's'}"
        fix = {f"sensors.{each}.time_unit": unit for each in diagnosis.stated}
        if truth and not truth.file and truth.time_unit == sensor.time_unit:
            fix["truth.time_unit"] = unit
        yield Finding("time-unit", name, problem, fix)


def _conventions(name: str, diagnosis: Diagnosis) -> Iterator[Finding]:
    stated, changes = diagnosis.stated[name], diagnosis.changes[name]

    def finding(code: str, problem: str, *keys: str) -> Finding:
        return Finding(
            code, name, problem, dotted(name, {k: changes[k] for k in keys if k in changes})
        )

    if "unit" in changes and changes["unit"] not in stated.possible_units:
        times = units.in_si(stated.unit) / units.in_si(changes["unit"])
        problem = f"reads {number(times, 4)} times the true rate"
        if times > _RAW:
            problem += ", as raw counts would"
        yield finding("rate-scale", problem, "unit")
    elif "unit" in changes:
        is_gyro = isinstance(stated, Gyro)
        read_as = stated.unit or ("rad/s" if is_gyro else "T")
        problem = f"is in {changes['unit']}, but is read as {read_as}"
        scaled = ("sigma",) if "axes" in changes else ("sigma", "bias")
        yield finding("rate-unit" if is_gyro else "field-unit", problem, "unit", *scaled)
    if order := changes.get("quaternion_order"):
        problem = f"has its scalar {'first' if order == 'wxyz' else 'last'}"
        yield finding("quaternion-order", problem, "quaternion_order")
    if "quaternion_direction" in changes:
        yield finding("quaternion-direction", "turns the other way", "quaternion_direction")
    if "axes" in changes or "mounting" in changes:
        problem = "has axes swapped or flipped"
        axes = replace(stated, axes=changes.get("axes", stated.axes)).axes_matrix
        if (reasons := diagnosis.signs.opposite.get(name)) and (axes == -stated.axes_matrix).all():
            problem = f"has the opposite sign ({reasons})"
        yield finding("axes", problem, "axes", "mounting", "bias", "soft_iron")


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
