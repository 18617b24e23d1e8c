"""The check's notes: what it could not tell, and what no setting fixes."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.vectors import length
from attitude_estimation.offline.calibration.strength import is_magnetometer
from attitude_estimation.offline.checks.diagnosis import Diagnosis
from attitude_estimation.offline.checks.field import is_normalised
from attitude_estimation.offline.checks.gyro_scale import is_impossible
from attitude_estimation.offline.checks.pairs import Pair
from attitude_estimation.offline.checks.readings import Changes, negated
from attitude_estimation.offline.checks.scores import disagrees, is_still
from attitude_estimation.offline.checks.timing import least_visible_offset
from attitude_estimation.reporting.units import duration, rate
from attitude_estimation.schema.document import plain
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

DISAGREES, UNCALIBRATED, UNTESTED, ASIDE = "disagrees", "uncalibrated", "untested", "aside"

_ROUGH_SCALE = 0.02
_LEAST_NOISE = 1e-4  # rad, of any magnetometer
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
    yield from (Remark(UNTESTED, text) for text in diagnosis.signs.notes)
    if not diagnosis.time_unit.is_sure:
        gyro = next(each for each in diagnosis.read.values() if isinstance(each.sensor, Gyro))
        yield Remark(
            UNTESTED,
            f"cannot tell a wrong unit of time from a wrong scale of '{gyro.name}'; the check "
            f"takes its samples to be {duration(np.median(np.diff(gyro.seconds)))} apart",
        )


def _unchecked(name: str, sensor: Sensor) -> str:
    if isinstance(sensor, CoarseSun):
        return f"cannot tell the order, normals or time of the cells of '{name}'"
    checked = isinstance(sensor, Gyro | VectorSensor | AttitudeSensor)
    reason = "it has too few usable samples" if checked else "its kind is not checked"
    return f"cannot tell anything of '{name}': {reason}"


def _of_sensor(name: str, diagnosis: Diagnosis) -> Iterator[Remark]:
    if name not in diagnosis.debiased:
        yield Remark(UNTESTED, _unchecked(name, diagnosis.stated[name]))
        return
    series = diagnosis.read[name]
    if diagnosis.debiased[name] is not series:
        text = f"'{name}' has a large bias or soft iron, which the check removed; run --calibrate"
        yield Remark(UNCALIBRATED, text)
    if is_magnetometer(series) and is_normalised(series) and series.noise < _LEAST_NOISE:
        text = f"'{name}' has unit length, so give its `sigma` as a share of that, such as 0.02"
        yield Remark(ASIDE, text)
    pairs = [pair for pair in diagnosis.pairs if name in pair.names]
    if isinstance(series.sensor, Gyro) and is_impossible(series):
        yield Remark(
            DISAGREES,
            f"'{name}' reads {rate(np.median(length(series.body)))}, more than any gyro can; set "
            "its `unit` from its data sheet, such as 0.00875 deg/s, or give a log with more motion",
        )
    elif not pairs:
        text = f"cannot tell the axes or time of '{name}': no other sensor can be compared with it"
        yield Remark(UNTESTED, text)
    elif diagnosis.conventions.changes(name) is None or all(disagrees(p, 0.3) for p in pairs):
        yield _unexplained(name, pairs)
    else:
        yield from _open_conventions(name, diagnosis)
        yield from _open_times(name, diagnosis, pairs)


def _unexplained(name: str, pairs: Sequence[Pair]) -> Remark:
    """It is at fault only if the log could have shown that it is right."""
    if any(map(is_still, pairs)):
        reason = "the body hardly moves"
    elif all(Gravity in (type(pair.first.sensor), type(pair.second.sensor)) for pair in pairs):
        reason = "the accelerometer does not follow the rotations, perhaps from hard acceleration"
    elif any(pair.aliased for pair in pairs):
        reason = "the body turns too far between samples"
    else:
        return Remark(
            DISAGREES,
            f"'{name}' disagrees with the other sensors, and no convention or offset explains "
            "it; check its mounting, reference and noise, or run --calibrate",
        )
    return Remark(UNTESTED, f"cannot tell the unit, axes or time of '{name}': {reason}")


def _open_times(name: str, diagnosis: Diagnosis, pairs: Sequence[Pair]) -> Iterator[Remark]:
    if lag := diagnosis.lags.get(name):
        how = f"{duration(abs(lag))} {'late' if lag > 0 else 'early'}"
        yield Remark(ASIDE, f"'{name}' is stamped {how}, which its `time_offset_sigma` allows")
    if name in diagnosis.moved and len(diagnosis.pairs) == 1:
        text = f"cannot tell whether the clock of '{name}' or the other sensor's is the right one"
        yield Remark(ASIDE, text)
    seconds = least_visible_offset(name, pairs)
    if seconds > 1:
        limit = f" under about {seconds:g} s" if np.isfinite(seconds) else ""
        text = f"cannot tell an offset{limit} in the time of '{name}' from this motion"
        yield Remark(ASIDE if limit else UNTESTED, text)


def _open_conventions(name: str, diagnosis: Diagnosis) -> Iterator[Remark]:
    conventions = diagnosis.conventions
    if conventions.changes(name) and (rival := conventions.rival(name)):
        fixes = " and ".join(as_text(dotted(*item)) for item in rival.items())
        yield Remark(ASIDE, f"cannot tell whether the mistake is in '{name}': {fixes} fits as well")
    if (sigma := diagnosis.scale_sigmas.get(name, 0)) > _ROUGH_SCALE:
        text = f"cannot tell the scale of '{name}' within {sigma:.0%}; see its data sheet"
        yield Remark(UNTESTED, text)
    for changes in conventions.undecided(name):
        ((key, value),) = changes.items()
        if (
            key == "axes"
            and name in diagnosis.signs.settled
            and _is_opposite(value, name, diagnosis)
        ):
            continue
        if key == "unit" and " " in f"{value}{diagnosis.changes[name].get(key)}":
            continue  # a factor has had a test of its own
        value = getattr(diagnosis.stated[name], key) if value is None else value
        example = "" if value is None else f": {_value_text(plain(value))} fits as well"
        text = f"cannot tell the {_SUBJECTS[key]} of '{name}' from this motion{example}"
        yield Remark(UNTESTED, text)


def _is_opposite(axes: Any, name: str, diagnosis: Diagnosis) -> bool:
    stated = diagnosis.stated[name].axes
    chosen = (diagnosis.conventions.changes(name) or {}).get("axes", stated)
    return tuple(axes or stated) == negated(chosen)


def dotted(name: str, changes: Changes) -> dict[str, Any]:
    return {f"sensors.{name}.{key}": plain(value) for key, value in changes.items()}


def as_text(changes: Mapping[str, Any]) -> str:
    return " and ".join(f"{key}: {_value_text(value)}" for key, value in changes.items())


def _value_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    return f"{value + 0:.15g}" if isinstance(value, float) else str(value)
