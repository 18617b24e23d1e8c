"""The native log: one CSV whose column names say what they hold, in our units and conventions."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.tables.writer import write_table
from attitude_estimation.measurements import INPUTS
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import ALBEDO, error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun


def vector_columns(prefix: str) -> tuple[str, ...]:
    return tuple(prefix + axis for axis in "xyz")


def quaternion_columns(name: str) -> tuple[str, ...]:
    return tuple(f"{name}_q{part}" for part in "xyzw")


def reference_columns(name: str) -> tuple[str, ...]:
    return vector_columns(f"{name}_ref_")


def input_columns(name: str) -> tuple[str, ...]:
    return vector_columns(f"{name}_") if name in INPUTS else (name,)


# By the field of `Truth` that they fill.
TRUTH_COLUMNS = {
    "attitude": quaternion_columns("true"),
    "rate": vector_columns("true_w"),
    "bias": vector_columns("true_bias_"),
}


def true_error_columns(sensors: Mapping[str, Sensor]) -> dict[str, tuple[str, ...]]:
    """By error name. Where every sensor is ideal there are none, and `true_bias_x` serves."""
    if all(sensor.is_ideal for sensor in sensors.values()):
        return {}
    return {
        error_name(name, kind): tuple(
            f"true_{name}_{kind}_{label}".replace(".", "_").rstrip("_") for label in block.labels
        )
        for name, sensor in sensors.items()
        for kind, block in sensor.error_blocks.items()
        if kind != ALBEDO
    }


def _stream_columns(name: str, sensor: Sensor | None, width: int) -> tuple[str, ...]:
    if isinstance(sensor, CoarseSun):
        return sensor.column_names(name)
    return {1: (name,), 3: vector_columns(f"{name}_"), 4: quaternion_columns(name)}[width]


def write_log(path: Path, recording: Recording, sensors: Mapping[str, Sensor]) -> None:
    """The sensors in the order of the settings, then the inputs, then the truth."""
    columns: dict[str, Array] = {}

    def add(names: tuple[str, ...], stamps_ns: Array, values: Array | None) -> None:
        if values is None:
            return
        if len(stamps_ns) < len(recording.stamps_ns):
            sparse, values = values, np.full((len(recording.stamps_ns), len(names)), np.nan)
            values[np.searchsorted(recording.stamps_ns, stamps_ns)] = sparse
        columns.update(zip(names, values.T, strict=True))

    for name in {**sensors, **recording.streams}:
        if stream := recording.streams.get(name):
            names = _stream_columns(name, sensors.get(name), stream.values.shape[-1])
            add(names, stream.stamps_ns, stream.values)
            add(reference_columns(name), stream.stamps_ns, stream.references)
    for part, names in TRUTH_COLUMNS.items():
        add(names, recording.stamps_ns, getattr(recording.truth, part, None))
    if recording.truth and recording.truth.errors:
        for error, names in true_error_columns(sensors).items():
            add(names, recording.stamps_ns, recording.truth.errors.get(error))
    write_table(path, recording.stamps_ns, recording.format_time, columns)
