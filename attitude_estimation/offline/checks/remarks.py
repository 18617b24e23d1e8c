"""The check's notes: what it could not tell, and what no setting fixes."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.offline.checks.diagnosis import Diagnosis
from attitude_estimation.offline.checks.readings import Changes
from attitude_estimation.offline.checks.scores import at_odds, is_still
from attitude_estimation.offline.checks.timing import least_visible_offset
from attitude_estimation.schema.document import plain
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

DISAGREES, UNCALIBRATED, UNTESTED, ASIDE = "disagrees", "uncalibrated", "untested", "aside"

_SUBJECTS = {
    "unit": "unit",
    "axes": "axes",
    "mounting": "mounting",
    "quaternion_order": "order",
    "quaternion_direction": "direction",
}


class Remark(NamedTuple):
    kind: str
    text: str


def remarks(diagnosis: Diagnosis) -> Iterator[Remark]:
    for name in diagnosis.stated:
        yield from _of_sensor(name, diagnosis)


def _unchecked(name: str, sensor: Sensor) -> str:
    if isinstance(sensor, CoarseSun):
        return f"cannot tell the order, normals or time of the cells of '{name}'"
    checked = isinstance(sensor, Gyro | VectorSensor | AttitudeSensor)
    reason = "it has too few usable samples" if checked else "its kind is not checked"
    return f"cannot tell anything of '{name}': {reason}"


def _of_sensor(name: str, diagnosis: Diagnosis) -> Iterator[Remark]:
    if name not in diagnosis.channels:
        yield Remark(UNTESTED, _unchecked(name, diagnosis.stated[name]))
        return
    if diagnosis.channels[name] is not diagnosis.read[name]:
        text = f"'{name}' has a large bias or soft iron, which the check removed; run --calibrate"
        yield Remark(UNCALIBRATED, text)
    pairs = [pair for pair in diagnosis.pairs if name in pair.names]
    if not pairs:
        text = f"cannot tell the axes or time of '{name}': no other sensor can be compared with it"
        yield Remark(UNTESTED, text)
        return
    chosen = diagnosis.conventions.changes(name)
    if chosen is None and any(map(is_still, pairs)):
        text = f"cannot tell the unit, axes or time of '{name}': the body hardly moves"
        yield Remark(UNTESTED, text)
        return
    if chosen is None or all(at_odds(pair, 0.3) for pair in pairs):
        yield Remark(
            DISAGREES,
            f"'{name}' disagrees with the other sensors, and no convention or offset explains "
            "it; check its mounting, reference and noise, or run --calibrate",
        )
        return
    yield from _open_conventions(name, diagnosis)
    if name in diagnosis.moved and len(diagnosis.pairs) == 1:
        text = f"cannot tell whether the clock of '{name}' or the other sensor's is the right one"
        yield Remark(ASIDE, text)
    seconds = least_visible_offset(name, pairs)
    if seconds > 1:  # then the motion is too steady for a small offset to do much harm
        limit = f" under about {seconds:g} s" if np.isfinite(seconds) else ""
        text = f"cannot tell an offset{limit} in the time of '{name}' from this motion"
        yield Remark(ASIDE if limit else UNTESTED, text)


def _open_conventions(name: str, diagnosis: Diagnosis) -> Iterator[Remark]:
    conventions = diagnosis.conventions
    if conventions.changes(name) and (rival := conventions.rival(name)):
        fixes = " and ".join(as_text(dotted(*item)) for item in rival.items())
        yield Remark(ASIDE, f"cannot tell whether the mistake is in '{name}': {fixes} fits as well")
    for changes in conventions.undecided(name):
        ((key, value),) = changes.items()
        value = getattr(diagnosis.stated[name], key) if value is None else value
        example = "" if value is None else f": {_value_text(plain(value))} fits as well"
        text = f"cannot tell the {_SUBJECTS[key]} of '{name}' from this motion{example}"
        yield Remark(UNTESTED, text)


def dotted(name: str, changes: Changes) -> dict[str, Any]:
    return {f"sensors.{name}.{key}": plain(value) for key, value in changes.items()}


def as_text(changes: Mapping[str, Any]) -> str:
    return " and ".join(f"{key}: {_value_text(value)}" for key, value in changes.items())


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    return f"{value + 0:.15g}" if isinstance(value, float) else str(value)
