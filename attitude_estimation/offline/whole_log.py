"""`estimate_log`: a whole log in, and arrays out."""

import contextlib
import logging
import os
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.estimator.estimator import Counts
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.dropped import LOGGER
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.sources import folders_of
from attitude_estimation.logs.tables.in_memory import is_in_memory
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing.smooth import can_smooth
from attitude_estimation.offline.smoothing.smooth import smooth as smoothed
from attitude_estimation.settings import (
    EstimatorSettings,
    SettingsSource,
    read_settings,
    settings_document,
)
from attitude_estimation.support.errors import InputError, nearest_hint
from attitude_estimation.support.progress import no_progress
from attitude_estimation.support.shipped import find_file

_EXACT_IN_A_DOUBLE = 2**53


class ErrorSeries(NamedTuple):
    """One error of a sensor, in the sensor's own axes, at a row a second."""

    time: Array
    value: Array
    sigma: Array


@dataclass(frozen=True, eq=False, repr=False)
class LogEstimate(Mapping[str, Any]):
    """A row for each distinct time, from the first estimate on. None is what the filter lacks."""

    time: Array  # s on the log's own clock; Unix time where that has dates
    time_ns: Array  # the same, exactly
    attitude: Array
    rate: Array
    bias: Array | None
    attitude_sigma: Array | None
    rate_sigma: Array | None
    bias_sigma: Array | None
    attitude_covariance: Array | None
    extras: Mapping[str, Array]
    errors: Mapping[str, ErrorSeries]
    warnings: Mapping[str, Array]  # a message, and its rows as a mask
    counts: Mapping[str, Counts]
    messages: list[str]  # about the log as a whole, such as its dropped rows

    def __getitem__(self, name: str) -> Any:
        if name not in list(self):
            raise KeyError(f"there is no {name!r}; {nearest_hint(name, self)}")
        return getattr(self, name)

    def __iter__(self) -> Iterator[str]:
        return (field.name for field in fields(self))

    def __len__(self) -> int:
        return len(fields(self))

    def __repr__(self) -> str:
        return f"<LogEstimate of {len(self.time):,} rows: {', '.join(self)}>"


def estimate_log(
    log: Any,
    settings: EstimatorSettings | SettingsSource,
    smooth: bool = False,
    *,
    filter_name: str | None = None,
) -> LogEstimate:
    """Run a filter over a whole log, and return what `attitude-estimate` would write, as arrays.

    >>> log = {"time": [0.0, 1.0], "star": [[0, 0, 0, 1], [0, 0, 0, 1]]}
    >>> estimate_log(log, {"sensors": {"star": {"kind": "attitude", "sigma": 1e-4}}}).attitude.shape
    (2, 4)

    `log` is a path, a DataFrame with a file's columns, a dict of arrays with NaN for no sample, or
    a list of these. `settings` and `filter_name` are as for `Estimator`, and `settings` may
    also be a shipped name such as `"ground_imu"`. With `smooth`, each estimate uses the whole log.
    Raises `InputError`.
    """
    if not isinstance(smooth, bool | int | np.bool_):
        raise InputError(f"smooth must be True or False, but is {smooth!r:.40}")
    if not isinstance(filter_name, str | None):
        raise InputError(f"filter_name must be one filter's name, but is {filter_name!r:.40}")
    logs = _as_list(log)
    with _collected_messages() as messages, no_progress():
        if not isinstance(settings, EstimatorSettings):
            folders = folders_of(each for each in logs if isinstance(each, Path))
            if isinstance(settings, str):
                settings = find_file(settings, "config/logs")
            settings = read_settings(with_tle_found(settings_document(settings), *folders))
        name = filter_name or settings.filter_names[0]
        method = settings.build_filter(name)
        if smooth and not can_smooth(method):
            raise InputError(
                f"smooth: '{name}' carries no covariance through time; use mekf, or smooth=False"
            )
        recording = read_recording(logs, settings)
        settings = recording.applied_to(settings)
        if smooth:
            history = smoothed(settings, name, recording)
        else:
            history = replay(settings, name, recording, with_residuals=False)
        if not len(history.stamps_ns):
            LOGGER.warning(f"{name} gave no estimate: the log ends before its start-up does")
        if history.broke_ns is not None:
            LOGGER.warning(f"{name} diverged at time {recording.format_time(history.broke_ns)}")
    return _result(history, recording, messages)


def _as_list(log: Any) -> list[Any]:
    logs = list(log) if isinstance(log, list | tuple) and log else [log]
    for each in logs:
        if not (isinstance(each, str | os.PathLike) or is_in_memory(each)):
            raise InputError(
                "log must be a path, a DataFrame, a dict of arrays such as {'time': ..., "
                f"'gyro': ...}}, or a list of these, not {each!r:.40}"
            )
    return [each if is_in_memory(each) else Path(each) for each in logs]


@contextlib.contextmanager
def _collected_messages() -> Iterator[list[str]]:
    """This thread's warnings. While they have a handler, Python does not print them by itself."""
    messages: list[str] = []
    thread = threading.get_ident()

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if threading.get_ident() == thread:
                messages.append(record.getMessage())

    LOGGER.addHandler(handler := Collector(logging.WARNING))
    try:
        yield messages
    finally:
        LOGGER.removeHandler(handler)


def _seconds(stamps_ns: Array) -> Array:
    """The nearest doubles. A Unix time in nanoseconds would be rounded twice."""
    if not len(stamps_ns) or np.abs(stamps_ns[[0, -1]]).max() < _EXACT_IN_A_DOUBLE:
        return stamps_ns / NS
    whole = stamps_ns // NS
    return whole + (stamps_ns - whole * NS) / NS


def _result(history: History, recording: Recording, messages: list[str]) -> LogEstimate:
    time_ns = history.stamps_ns + recording.shift_ns
    return LogEstimate(
        time=_seconds(time_ns),
        time_ns=time_ns,
        attitude=history.attitude,
        rate=history.rate,
        bias=history.bias,
        attitude_sigma=history.attitude_sigma,
        rate_sigma=history.rate_sigma,
        bias_sigma=history.bias_sigma,
        attitude_covariance=history.attitude_covariance,
        extras=history.extras,
        errors={
            name: ErrorSeries(_seconds(e.stamps_ns + recording.shift_ns), e.values, e.sigmas)
            for name, e in history.errors.items()
        },
        warnings=history.warnings,
        counts=history.counts,
        messages=messages,
    )
