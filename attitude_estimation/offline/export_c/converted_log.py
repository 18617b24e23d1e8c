"""Writes the given logs as one native log, which `replay` takes whatever the layout keys say."""

import functools
from pathlib import Path

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs import native
from attitude_estimation.logs.excerpt import Clock
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.tables.writer import write_table
from attitude_estimation.logs.wanted_channels import Channel, channels_of
from attitude_estimation.measurements import Attitude
from attitude_estimation.offline.export_c.design import Design

_MARK = "(converted)"  # an empty column, as in replay_log.h


def native_columns(channel: Channel) -> tuple[str, ...]:
    """Of its values, and then of any reference."""
    name, sensor = channel.name, channel.sensor
    if sensor is None:
        return channel.columns
    if channel.has_cells:
        return tuple(f"{name}_{cell + 1}" for cell in range(sensor.width))
    if sensor.sample_type is Attitude:
        return native.quaternion_columns(name)
    references = native.reference_columns(name) if channel.reference_columns else ()
    return native.vector_columns(f"{name}_") + references


def write_converted_log(path: Path, design: Design, recording: Recording) -> None:
    stamps_ns = recording.stamps_ns
    columns: dict[str, Array] = {}
    for channel in channels_of(design.settings.sensors):
        stream = recording.streams.get(channel.name)
        if stream is None or channel.name not in design.sensors | design.inputs:
            continue
        names = native_columns(channel)
        parts = [part for part in (stream.values, stream.references) if part is not None]
        numbers = [column for part in parts for column in part.T]
        if len(stream.stamps_ns) < len(stamps_ns):
            sparse = np.full((len(names), len(stamps_ns)), np.nan)
            sparse[: len(numbers), np.searchsorted(stamps_ns, stream.stamps_ns)] = numbers
            numbers = list(sparse)
        columns.update(zip(names, numbers, strict=True))
    columns[_MARK] = np.broadcast_to(np.nan, len(stamps_ns))
    clock = Clock(dated="T" in recording.format_time(int(stamps_ns[0])))
    write_table(path, stamps_ns, functools.partial(clock.format, recording.shift_ns), columns)
