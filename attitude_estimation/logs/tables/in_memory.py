"""A DataFrame or a dict of arrays as a table, so that it is read by the rules of a file."""

import contextlib
import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.native import reference_columns
from attitude_estimation.logs.tables.header import TIME_NAMES, Header
from attitude_estimation.logs.tables.table import RowBlock, Table
from attitude_estimation.logs.wanted_channels import Channel
from attitude_estimation.measurements import Vector
from attitude_estimation.support.errors import InputError, nearest_hint

_NO_VALUE = ("nan", "NaT", "<NA>")  # as NumPy and pandas print it


def is_in_memory(log: Any) -> bool:
    return isinstance(log, Mapping) or hasattr(log, "columns")


class ArrayTable(Table):
    """A key holds one column, or all those of a sensor, of its reference or of an input."""

    has_names = has_numbers = is_in_memory = True

    def __init__(self, log: Any, origin: str, channels: Sequence[Channel]) -> None:
        self.origin, self.sheet = origin, None
        entries = _entries(log)
        keys = Header([key for key, _ in entries], origin)
        self.channels = [_adapted(channel, keys) for channel in channels]
        groups = _groups(self.channels)
        self._columns: list[Array] = []
        self._arrays: dict[tuple[int, ...], Array] = {}
        names: list[str] = []
        shapes = {}
        for key, given in entries:
            if _is_truth(key) and key not in groups and not self._is_read(key):
                continue
            array = self._as_array(key, given)
            if array.ndim == 1 and key in groups and groups[key][0] in keys:
                del groups[key]  # a column, though it has a sensor's or an input's name
            if key in groups:
                array = self._samples(key, array, len(groups[key]))
                self._arrays[tuple(range(len(names), len(names) + array.shape[1]))] = array
                names += groups[key]
                self._columns += list(array.T)
            else:
                names.append(key)
                self._columns.append(array)
            shapes[key] = array.shape
        self.header = Header(names, origin)
        self.is_by_sensor = any(math.prod(shape[1:]) > 1 for shape in shapes.values())
        self._check_names({k: shape for k, shape in shapes.items() if k not in groups}, groups)
        self._rows = self._common_length({key: shape[0] for key, shape in shapes.items()})
        named = any(channel.sensor.time_column for channel in self.channels if channel.sensor)
        if self.is_by_sensor and not (named or any(name in self.header for name in TIME_NAMES)):
            raise InputError(self.lack("time", 1))

    def _refusal(self, key: str, problem: str) -> InputError:
        return InputError(f"{self.origin}[{key!r:.50}]: {problem}")

    def _is_read(self, key: str) -> bool:
        header, names = Header([key]), [*TIME_NAMES]
        for channel in self.channels:
            names += [*channel.columns, *channel.reference_columns]
            names += (channel.sensor.time_column or ()) if channel.sensor else ()
        return any(name in header for name in names)

    def _as_array(self, key: str, given: Any) -> Array:
        if getattr(getattr(given, "dtype", None), "tz", None):
            return np.asarray(given, "datetime64[ns]")  # in UTC
        try:
            array = np.asarray(given)
        except (TypeError, ValueError):
            problem = "is no array with rows of one length; fill a row that has no sample with NaN"
            raise self._refusal(key, problem) from None
        if not array.ndim:
            raise self._refusal(key, f"is {given!r:.40}; give an array with a row for each time")
        if np.ma.is_masked(given) and array.dtype.kind in "Mm":
            return given.filled(array.dtype.type("NaT"))
        if np.ma.is_masked(given):
            array = array.astype(float if array.dtype.kind in "biuf" else object)
            array[np.ma.getmaskarray(given)] = np.nan
        return array

    def _samples(self, key: str, array: Array, width: int) -> Array:
        if not len(array) or (array.ndim, width) == (1, 1):
            array = array.reshape(-1, width)
        if array.shape[1:] != (width,):
            fix = "transpose it" if array.shape[:-1] == (width,) else "give a row for each time"
            wanted = "(N,)" if width == 1 else f"(N, {width})"
            raise self._refusal(key, f"has the shape {array.shape}, but must be {wanted}; {fix}")
        if array.dtype.kind in ("biufO" if width == 1 else "iufO"):
            with contextlib.suppress(TypeError, ValueError, OverflowError):
                return np.require(array, float, ["C", "ALIGNED"])
        raise self._refusal(key, f"holds {array.dtype.name}; give real numbers, and NaN for none")

    def _check_names(self, columns: Mapping[str, tuple[int, ...]], groups: Collection[str]) -> None:
        """A table may have columns to spare. In a dict by sensor, a spare key is a mistake."""
        for key, shape in columns.items():
            is_read = self._is_read(key)
            if self.is_by_sensor and not is_read:
                hint = nearest_hint(key, {"time", *groups})
                raise self._refusal(key, f"is no sensor or input of the settings; {hint}")
            if len(shape) > 1 and is_read:
                raise self._refusal(key, f"has the shape {shape}, but must be (N,); flatten it")

    def _common_length(self, lengths: Mapping[str, int]) -> int:
        if not any(lengths.values()):
            raise InputError(f"{self.origin}: is empty; give 'time' and each sensor's samples")
        first = "time" if "time" in lengths else next(iter(lengths))
        for key, length in lengths.items():
            if length != lengths[first]:
                raise self._refusal(
                    key,
                    f"has {length:,} rows, but '{first}' has {lengths[first]:,}; fill the rows "
                    "without a sample with NaN, or give a list of dicts, each with its own 'time'",
                )
        return lengths[first]

    def lack(self, key: str, width: int) -> str:
        """Says that a dict by sensor has no such key."""
        shape = (self._rows, width) if width > 1 else (self._rows,)
        return f"{self.origin}: has no '{key}'; add it as an array of the shape {shape}"

    def blocks(self, dropped: Dropped, text_columns: Collection[int]) -> Iterator[RowBlock]:
        """`text_columns` are the times. Columns that no channel reads are not converted."""
        names = (name for c in self.channels for name in (*c.columns, *c.reference_columns))
        used = {self.header.index(name) for name in names if name in self.header}
        columns: list[Any] = [()] * len(self._columns)
        for index in {*used, *text_columns}:
            columns[index] = self._cells(index, is_time=index in text_columns)
        yield RowBlock(np.arange(self._rows), columns, self._arrays)

    def _cells(self, index: int, *, is_time: bool) -> Any:
        array = self._columns[index]
        if array.dtype.kind in "OUST":
            texts = map(str, (array.astype(str) if array.dtype.kind == "S" else array).tolist())
            return tuple("" if text in _NO_VALUE else text for text in texts)
        if array.dtype.kind not in ("iufMm" if is_time else "biuf"):
            wanted = "seconds or datetime64" if is_time else "real numbers"
            problem = f"holds {array.dtype.name}; give {wanted}"
            raise self._refusal(self.header.names[index], problem)
        return array if is_time else array.astype(float, copy=False)


def _is_truth(key: str) -> bool:
    return key.partition("_")[0] in ("true", "truth")


def _entries(log: Any) -> list[tuple[str, Any]]:
    if isinstance(log, Mapping):
        return [(str(key), value) for key, value in log.items()]
    pairs = log.items() if hasattr(log, "items") else ((key, log[key]) for key in log.columns)
    entries = [(str(key), column) for key, column in pairs]
    header, index = Header([key for key, _ in entries]), getattr(log, "index", None)
    if (name := getattr(index, "name", None)) is not None:
        return entries if str(name) in header else [(str(name), index), *entries]
    is_time = getattr(getattr(index, "dtype", None), "kind", "") in ("M", "m")
    if is_time and not any(name in header for name in TIME_NAMES):
        return [("time", index), *entries]
    return entries


def _adapted(channel: Channel, keys: Header) -> Channel:
    """A key with the sensor's own name holds, whatever the settings call its columns in a file."""
    name, _, sensor = channel
    if sensor is None:
        return channel

    def gives_way(columns: Sequence[str] | None, key: str) -> bool:
        return key in keys.names and not all(column in keys for column in columns or ())

    overridden = {
        "columns": gives_way(sensor.columns, name),
        "reference_columns": gives_way(sensor.reference_columns, f"{name}_ref"),
        "time_column": gives_way(sensor.time_column, "time") and name in keys.names,
    }
    changes: dict[str, Any] = {key: None for key, is_so in overridden.items() if is_so}
    sensor = dataclasses.replace(sensor, **changes) if changes else sensor
    return Channel(name, sensor.column_names(name), sensor)


def _groups(channels: Sequence[Channel]) -> dict[str, tuple[str, ...]]:
    """The columns that each key stands for."""
    groups = {}
    for channel in channels:
        name, columns, sensor = channel
        if not channel.is_truth:
            groups[channel.array_key] = columns
        if sensor and sensor.sample_type is Vector and not channel.keeps_its_unit:
            groups[f"{name}_ref"] = channel.reference_columns or reference_columns(name)
    return groups
