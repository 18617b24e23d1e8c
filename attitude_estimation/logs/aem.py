"""Writes a history as a CCSDS Attitude Ephemeris Message (504.0-B-1), in its key-value form.

Version 1.0 states the quaternion's order and direction in the file. Version 2.0 leaves them to the
reader, and ccsds-ndm 3.1 then takes the scalar for the first number.
"""

import re
import time
from pathlib import Path

import numpy as np

from attitude_estimation.environment.time import NS, format_iso
from attitude_estimation.kernels.arrays import Array, as_column, joined
from attitude_estimation.kernels.rotations import compose
from attitude_estimation.kernels.vectors import dot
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
OBJECT_NAME = {name}
OBJECT_ID = UNKNOWN
REF_FRAME_A = EME2000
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


def _date(unix_ns: int) -> str:
    return format_iso(unix_ns).removesuffix("Z")


def write_aem(
    path: Path,
    stamps_ns: Array,
    attitude: Array,
    rate: Array,
    *,
    epoch_ns: int,
    object_name: str = "UNKNOWN",
) -> None:
    """Rows without an estimate end a segment, so that no reader interpolates across them."""
    check_dated(stamps_ns, epoch_ns)
    known = np.flatnonzero(np.isfinite(joined(attitude, rate)).all(axis=1))
    name = re.sub(r"[^A-Za-z0-9_.-]+", " ", object_name).strip()[:100] or "UNKNOWN"
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(_HEADER.format(now=_date(int(time.time()) * NS)))
        for rows in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
            unix_ns = stamps_ns[rows] + epoch_ns
            start, stop = map(_date, unix_ns[[0, -1]].tolist())
            file.write(_METADATA.format(name=name, start=start, stop=stop))
            states = _states(attitude[rows], rate[rows])
            for first in range(0, len(rows), _ROWS_AT_ONCE):
                some = slice(first, first + _ROWS_AT_ONCE)
                dated = zip(unix_ns[some].tolist(), states[some].tolist(), strict=True)
                file.writelines(_ROW % (_date(stamp), *state) for stamp, state in dated)
            file.write("DATA_STOP\n")


def _states(attitude: Array, rate: Array) -> Array:
    """The quaternion and its derivative.

    The standard's quaternion from A to B is the turn that carries A's axes onto B's. So is ours,
    with A the reference frame, and it needs no conjugate. Its sign must not jump between rows.
    """
    flips = np.cumsum(dot(attitude[1:], attitude[:-1]) < 0)
    smooth = attitude * as_column((-1.0) ** np.concatenate([[0], flips]))
    return joined(smooth, compose(smooth, joined(rate, np.zeros(1))) / 2)
