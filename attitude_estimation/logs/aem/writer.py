"""Writes a history as a CCSDS Attitude Ephemeris Message (504.0-B-1), in its key-value form.

Version 1.0 states the quaternion's order and direction in the file. Version 2.0 leaves them to the
reader, and ccsds-ndm 3.1 then takes the scalar for the first number.
"""

import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge, is_grounded
from attitude_estimation.environment.frames import INERTIAL_FRAMES
from attitude_estimation.environment.time import NS, format_iso
from attitude_estimation.environment.time_systems import format_utc
from attitude_estimation.environment.tle import TleOrbit
from attitude_estimation.kernels.arrays import Array, as_column, joined
from attitude_estimation.kernels.rotations import compose
from attitude_estimation.kernels.vectors import dot, length
from attitude_estimation.logs.recording import Recording
from attitude_estimation.measurements import Rate
from attitude_estimation.schema.units import in_si
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import InputError

_YEAR_1975_NS = 157_766_400 * NS
_ROWS_AT_ONCE = 4096

_HEADER = """\
CCSDS_AEM_VERS = 1.0
CREATION_DATE = {now}
ORIGINATOR = ATTITUDE_ESTIMATION
"""

_METADATA = """
META_START
{comment}OBJECT_NAME = {name}
OBJECT_ID = {identifier}
REF_FRAME_A = {frame}
REF_FRAME_B = SC_BODY_1
ATTITUDE_DIR = A2B
TIME_SYSTEM = UTC
START_TIME = {start}
STOP_TIME = {stop}
ATTITUDE_TYPE = QUATERNION/DERIVATIVE
QUATERNION_TYPE = LAST
META_STOP

DATA_START
"""

_ROW = "%s" + " %.15f" * 4 + " %.12e" * 4 + "\n"


def check_dated(stamps_ns: Array, epoch_ns: int) -> None:
    if epoch_ns == 0 and len(stamps_ns) and stamps_ns[0] < _YEAR_1975_NS:
        raise InputError(
            "an AEM needs dates, but the log's times are relative; set `epoch` to the UTC of zero"
        )


class Labels(NamedTuple):
    """What the message says of the spacecraft and of the reference frame."""

    name: str = ""
    identifier: str = ""
    frame: str = "EME2000"
    comment: str = ""
    warning: str = ""  # for the user, if the frame is not known


_NO_LABELS = Labels()


def labels_for(
    settings: Knowledge,
    recording: Recording,
    name: str | None = None,
    identifier: str | None = None,
    frame: str | None = None,
) -> Labels:
    """What is not given comes from the orbit's elements and from the sensors."""
    known = settings.orbit.identity if isinstance(settings.orbit, TleOrbit) else ("", "")
    labels = Labels(name or known[0], identifier or known[1])
    if is_grounded(settings.sensors):
        has_north = any(isinstance(sensor, Compass) for sensor in settings.sensors.values())
        own = "LOCAL_ENU" if has_north else "LOCAL_LEVEL"
        axes = "east, magnetic north and up" if has_north else "z up, with an arbitrary heading"
    elif settings.orbit is None and _feels_gravity(settings, recording):
        own, axes = "LOCAL", "that of the reference vectors"
    elif frame:
        return labels._replace(frame=frame.upper())
    elif settings.orbit is None:
        return _without_orbit(labels, settings)
    else:
        return labels
    if frame and frame.upper() in INERTIAL_FRAMES:
        raise InputError(f"this attitude is against the ground, not {frame}; name no frame")
    comment = f"Frame A is fixed to the ground: {axes}"
    return labels._replace(frame=(frame or own).upper(), comment=comment)


def _without_orbit(labels: Labels, settings: Knowledge) -> Labels:
    """Constant references may be in any frame. A spacecraft mostly logs its own in EME2000."""
    sensors = (sensor for sensor in settings.sensors.values() if sensor.sample_type is not Rate)
    if all(isinstance(getattr(sensor, "reference", None), np.ndarray) for sensor in sensors):
        return labels._replace(
            frame="UNKNOWN",
            comment="Frame A is that of the reference vectors in the settings",
            warning="the frame of the reference vectors is not known, so the file says UNKNOWN",
        )
    return labels._replace(
        comment="The log's reference frame is taken to be EME2000",
        warning="the log does not say what its reference frame is, so EME2000 is assumed",
    )


def _feels_gravity(settings: Knowledge, recording: Recording) -> bool:
    for name, sensor in settings.sensors.items():
        if isinstance(sensor, VectorSensor) and len(values := recording.streams[name].values):
            size = np.median(length(values[:: len(values) // 999 + 1]))
            is_named = re.search("^acc|accel|grav", name, re.IGNORECASE)
            if is_named or abs(size / in_si("g") - 1) < 0.1:
                return True
    return False


def _plain(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.()/+-]+", " ", text).strip()[:100] or "UNKNOWN"


def write_aem(
    path: Path,
    stamps_ns: Array,
    attitude: Array,
    rate: Array,
    *,
    epoch_ns: int,
    labels: Labels = _NO_LABELS,
    leaps_ns: Sequence[int] = (),
) -> None:
    """Rows without an estimate end a segment, so that no reader interpolates across them."""

    def date(stamp_ns: int) -> str:
        return format_utc(stamp_ns, leaps_ns).removesuffix("Z")

    check_dated(stamps_ns, epoch_ns)
    known = np.flatnonzero(np.isfinite(joined(attitude, rate)).all(axis=1))
    fields = {key: _plain(text) for key, text in labels._asdict().items()}
    fields["comment"] = labels.comment and f"COMMENT {labels.comment}\n"
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(_HEADER.format(now=format_iso(int(time.time()) * NS).removesuffix("Z")))
        for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            unix_ns = stamps_ns[rows] + epoch_ns
            start, stop = map(date, unix_ns[[0, -1]].tolist())
            file.write(_METADATA.format(**fields, start=start, stop=stop))
            states = _states(attitude[rows], rate[rows])
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                some = slice(first, first + _ROWS_AT_ONCE)
                dated = zip(unix_ns[some].tolist(), states[some].tolist(), strict=True)
                file.writelines(_ROW % (date(stamp), *state) for stamp, state in dated)
            file.write("DATA_STOP\n")


def _states(attitude: Array, rate: Array) -> Array:
    """The quaternion and its derivative.

    The standard's quaternion from A to B carries A's axes onto B's. So does ours, with A the
    reference frame, and it needs no conjugate. Its sign must not jump between rows.
    """
    flips = np.cumsum(dot(attitude[1:], attitude[:-1]) < 0)
    smooth = attitude * as_column((-1.0) ** np.concatenate([[0], flips]))
    return joined(smooth, compose(smooth, joined(rate, np.zeros(1))) / 2)
