"""Whether an accelerometer or a compass has the opposite sign.

No gyro can tell, since a vector rotates just as its opposite does. Three things can: the truth,
the dip of the field, and that a body is mostly the right way up.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import to_reference
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.series import LEAST_SAMPLES, Series, evenly, series_of
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity

_SAMPLES = 1000
_CLEARLY = 0.15  # as a sine: nearer the horizon, a field or an axis is neither up nor down
_REASONS = {
    "truth": "it points down in the truth's frame",
    "field": "the field would point up",
    "dip": "the field would dip against its reference",
    "body": "the body would be upside down",
}
_IN_THE_SOUTH = "south of the magnetic equator, which `reference: [0, 1, 1]` tells the compass"


class Signs(NamedTuple):
    opposite: dict[str, str]  # by sensor, the reasons
    settled: list[str]  # the sensors whose sign is no longer open
    notes: list[str]


def signs_of(all_series: Collection[Series], recording: Recording) -> Signs:
    accel, compass = (
        next((series for series in all_series if isinstance(series.sensor, kind)), None)
        for kind in (Gravity, Compass)
    )
    if accel is None:
        return Signs({}, [], [])
    # Each is 1 if it speaks for the accelerometer's sign, and −1 if against.
    votes = {"truth": _by_truth(accel, recording), **_by_field(accel, compass)}
    # Against north, east and down, a body's z may be meant to point either way.
    votes["body"] = _side(np.mean(accel.body[:, 2], keepdims=True)) * bool(_up(accel)[2] > 0)
    against = [_REASONS[source] for source, vote in votes.items() if vote < 0]
    of_field, note = votes.get("dip", votes.get("field", 0)), ""
    settled = [accel.name, *([compass.name] if compass and of_field else [])]
    if len(against) > 1 and max(votes["truth"], of_field) < 1:
        if not votes["truth"] and "field" in votes:
            note = f"'{accel.name}' is right if it really lies upside down {_IN_THE_SOUTH}"
        return Signs({accel.name: ", ".join(against)}, settled, [note] if note else [])
    if compass and of_field < 0:
        if "dip" in votes:
            return Signs({compass.name: "it dips against its reference"}, settled, [])
        note = (
            f"the field points up, so '{compass.name}' or '{accel.name}' has the opposite sign, "
            f"unless this is {_IN_THE_SOUTH}"
        )
    elif votes["truth"] < 0:
        note = f"'{accel.name}' points down in the truth's frame; that frame's z must be up"
    elif votes["body"] < 1 and votes["truth"] + of_field < 1:
        note = f"cannot tell the sign of '{accel.name}': at rest it must read upwards"
    return Signs({}, settled, [note] if note else [])


def opposite_signs(settings: Knowledge, recording: Recording) -> dict[str, str]:
    """No residual shows this mistake, so every run looks for it, in a few of the samples."""
    moments = recording.stamps_ns[evenly(len(recording.stamps_ns), _SAMPLES)]
    all_series = []
    for name, sensor in settings.sensors.items():
        if isinstance(sensor, Gravity | Compass):
            stream = recording.streams[name]
            rows = np.unique(stream.stamps_ns.searchsorted(moments))
            stream = stream.at(rows[rows < len(stream.stamps_ns)])
            all_series.append(series_of(name, sensor, stream, 0, None))
    return signs_of(list(filter(None, all_series)), recording).opposite


def _side(sines: Array) -> int:
    """1 if nearly all are clearly positive, and −1 if negative."""
    low, high = np.quantile(sines, [0.2, 0.8])
    return int(low > _CLEARLY) - int(high < -_CLEARLY)


def _up(accel: Series) -> Array:
    assert isinstance(accel.sensor, Gravity)
    return accel.sensor.up


def _nearest(series: Series, stamps_ns: Array) -> Array:
    rows = np.searchsorted(series.stamps_ns, stamps_ns)
    return series.body[np.minimum(rows, len(series.body) - 1)]


def _by_truth(accel: Series, recording: Recording) -> int:
    if recording.truth is None:
        return 0
    rows = np.flatnonzero(np.isfinite(recording.truth.attitude[:, 0]))
    if len(rows) < LEAST_SAMPLES:
        return 0
    rows = rows[evenly(len(rows), _SAMPLES)]
    up = to_reference(recording.truth.attitude[rows], _nearest(accel, recording.stamps_ns[rows]))
    return _side((up @ _up(accel)) ** 7)  # so that only what is within 40° of the vertical counts


def _by_field(accel: Series, compass: Series | None) -> dict[str, int]:
    """Unless the compass's reference has a dip, the field is taken to point down."""
    if compass is None:
        return {}
    assert isinstance(compass.sensor, Compass)
    rows = evenly(len(compass.body), _SAMPLES)
    side = _side(dot(compass.body[rows], _nearest(accel, compass.stamps_ns[rows])))
    reference = compass.sensor.reference
    stated = int(np.sign(reference @ _up(accel))) if isinstance(reference, np.ndarray) else 0
    return {"dip": side * stated} if stated else {"field": -side}
