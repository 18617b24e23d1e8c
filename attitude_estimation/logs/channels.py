"""What is looked for in the logs, and what one of them yields of it."""

import fnmatch
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.native import TRUTH_COLUMNS, reference_columns, vector_columns
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.times import Clock
from attitude_estimation.measurements import INPUTS, Vector
from attitude_estimation.sensors.base import Sensor


class Channel(NamedTuple):
    """A sensor, an input or a part of the truth."""

    name: str
    columns: tuple[str, ...]
    sensor: Sensor | None = None

    @property
    def reference_columns(self) -> tuple[str, ...]:
        """Empty unless each sample needs a reference vector from the log."""
        sensor = self.sensor
        if sensor is None or sensor.sample_type is not Vector:
            return ()
        if getattr(sensor, "reference", None) is not None:
            return ()
        return sensor.reference_columns or reference_columns(self.name)

    def may_be_in(self, path: Path, sheet: str | None = None) -> bool:
        if self.sensor is None:
            return True
        pattern, wanted_sheet = self.sensor.file, self.sensor.sheet
        if sheet and wanted_sheet and sheet.strip().casefold() != wanted_sheet.casefold():
            return False
        if pattern is None or path.name == pattern:
            return True
        return fnmatch.fnmatch(
            path.absolute().as_posix(), "*/" + Path(pattern).as_posix().lstrip("./")
        )


def truth_name(part: str) -> str:
    return f"true {part}"


def channels_of(sensors: Mapping[str, Sensor]) -> list[Channel]:
    return [
        *(Channel(name, sensor.column_names(name), sensor) for name, sensor in sensors.items()),
        *(Channel(name, vector_columns(f"{name}_")) for name in INPUTS),
        *(Channel(truth_name(part), columns) for part, columns in TRUTH_COLUMNS.items()),
    ]


class Excerpt(NamedTuple):
    """One table's or bag's samples, in our conventions but in its own time and order."""

    origin: str
    clock: Clock
    streams: dict[str, Stream]
    stamps_ns: Array  # of its rows, with a sample or without
