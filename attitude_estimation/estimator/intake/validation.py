"""Checks a sample, and copies it: the caller may fill the same array again."""

import numbers
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from attitude_estimation.core.knowledge import inputs_of
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.measurements import Attitude, Input, Rate, Vector, input_width
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.support.errors import InputError, nearest_hint

_LAST_STAMP_NS = 2**62  # the year 2116, with room for differences
_ARRAY, _FLOAT = np.ndarray, np.dtype(float)
_SHAPES: dict[type, Any] = {  # by the index of the field; those after the value may be None
    Rate: ((2, (3,)), (3, (3, 3))),
    Vector: ((2, (3,)), (3, (3,)), (4, (3, 3))),
    Attitude: ((2, (4,)), (3, (3, 3))),
    Input: ((2, (3,)),),
}


def whole_stamp(stamp_ns: Any) -> int:
    if type(stamp_ns) is int and abs(stamp_ns) < _LAST_STAMP_NS:
        return stamp_ns
    if isinstance(stamp_ns, bool) or not isinstance(stamp_ns, numbers.Integral):
        raise InputError(
            f"a stamp is a whole number of nanoseconds, not {stamp_ns!r:.40}; "
            "from seconds, use round(seconds * 1e9)"
        )
    if not abs(int(stamp_ns)) < _LAST_STAMP_NS:
        raise InputError(f"the stamp {stamp_ns} is over 146 years from zero; is it in nanoseconds?")
    return int(stamp_ns)


class Intake:
    def __init__(self, sensors: Mapping[str, Sensor], runs: tuple[int, ...]) -> None:
        kinds = {name: sensor.sample_type for name, sensor in sensors.items()}
        self._kinds: dict[str, Any] = kinds | dict.fromkeys(inputs_of(sensors), Input)
        self._shapes = {
            kind: {name: shapes for name in self._kinds if self._kinds[name] is kind}
            for kind, shapes in _SHAPES.items()
        }
        for name in self._shapes[Input]:
            self._shapes[Input][name] = ((2, (input_width(name),)),)
        for name in self._shapes[Vector]:
            self._shapes[Vector][name] = ((2, (sensors[name].width,)), *_SHAPES[Vector][1:])
        self._runs = runs

    def checked(self, sample: Any) -> Any:
        kind = type(sample)
        try:
            shapes = self._shapes[kind][sample.source]
        except (KeyError, TypeError):
            self._refuse(sample)
        parts = [*sample]
        parts[0] = whole_stamp(parts[0])
        for index, shape in shapes:
            raw = parts[index]
            if type(raw) is _ARRAY and raw.shape == shape and raw.dtype is _FLOAT:
                parts[index] = raw.copy()
            elif raw is not None or index == 2:
                parts[index] = self._array(raw, shape, parts[1], kind._fields[index])
        return kind(*parts)

    def _array(self, raw: Any, shape: tuple[int, ...], source: str, name: str) -> Array:
        try:
            array = np.array(raw, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"the {name} of '{source}' is not numbers: {raw!r:.60}") from None
        if array.shape == shape or array.shape == self._runs + shape:
            return array
        if shape == (1,) and array.shape in ((), self._runs):
            return array[..., None]
        if shape == (3, 3) and array.shape == (9,):  # as in a ROS message
            return array.reshape(shape)
        wanted = f"{shape} or {self._runs + shape}" if self._runs else str(shape)
        if not self._runs and array.shape[1:] == shape:
            wanted += f"; add one sample at a time, or for a batch pass runs={len(array)}"
        raise InputError(f"the {name} of '{source}' has the shape {array.shape}, not {wanted}")

    def _refuse(self, sample: Any) -> NoReturn:
        source, found = getattr(sample, "source", None), type(sample).__name__
        if not isinstance(source, str):
            hint = "; pass several as add(*samples)" if isinstance(sample, list) else ""
            raise InputError(f"this {found} is no Rate, Vector, Attitude or Input{hint}")
        if source not in self._kinds:
            known = [
                name
                for name in self._kinds
                if (self._kinds[name] is Input) == (type(sample) is Input)
            ]
            raise InputError(f"'{source}' is not known; {nearest_hint(source, known)}")
        raise InputError(f"'{source}' takes {self._kinds[source].__name__} samples, not {found}")
