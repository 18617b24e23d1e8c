"""What is looked for in the logs, and what one of them yields of it."""

import fnmatch
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from attitude_estimation.core.knowledge import inputs_of
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.native import (
    TRUTH_COLUMNS,
    input_columns,
    reference_columns,
    true_error_columns,
)
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.times import Clock
from attitude_estimation.measurements import Vector
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.settings import TruthSource


class Channel(NamedTuple):
    """A sensor, an input or a part of the truth."""

    name: str
    columns: tuple[str, ...]
    sensor: Sensor | None = None

    @property
    def is_truth(self) -> bool:
        return self.name.startswith(truth_name(""))

    @property
    def key(self) -> str:
        """Of its section in the settings."""
        return "truth" if self.is_truth else f"sensors.{self.name}"

    @property
    def has_cells(self) -> bool:
        """Whether each number is a measurement by itself, so that some may be missing."""
        return isinstance(self.sensor, CoarseSun)

    @property
    def keeps_its_unit(self) -> bool:
        """The settings of cells and of scalar inputs are in the log's unit, whichever that is."""
        return self.has_cells or (self.sensor is None and len(self.columns) == 1)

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
        if pattern is None or path.name == pattern or str(path.resolve()) == pattern:
            return True
        return fnmatch.fnmatch(
            path.absolute().as_posix(), "*/" + Path(pattern).as_posix().lstrip("./")
        )


def truth_name(part: str) -> str:
    return f"true {part}"


TRUE_ATTITUDE = truth_name("attitude")


def channels_of(sensors: Mapping[str, Sensor], outside: TruthSource | None = None) -> list[Channel]:
    columns = TRUTH_COLUMNS | true_error_columns(sensors)
    truth = {part: Channel(truth_name(part), names) for part, names in columns.items()}
    if outside:
        names = outside.column_names("true")
        truth["attitude"] = Channel(TRUE_ATTITUDE, names, outside.as_sensor())
    return [
        *(Channel(name, sensor.column_names(name), sensor) for name, sensor in sensors.items()),
        *(Channel(name, input_columns(name)) for name in inputs_of(sensors)),
        *truth.values(),
    ]


def lacking_input(sensor_name: str, sensor: Sensor, name: str) -> str:
    key = "coupling_sigma" if name in sensor.given("coupling_sigma") else "coupling"
    return (
        f"sensors.{sensor_name}.{key}.{name}: no log has a value of '{name}'; give one with "
        f"{', '.join(input_columns(name))}, or remove this coupling"
    )


class Excerpt(NamedTuple):
    """One table's or bag's samples, in our conventions but in its own time and order."""

    origin: str
    clock: Clock
    streams: dict[str, Stream]
    stamps_ns: Array  # of its rows, with a sample or without
