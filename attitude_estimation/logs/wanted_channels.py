"""The channels that the settings ask of a log: sensors, inputs, the truth and the orbit."""

import dataclasses
import fnmatch
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from attitude_estimation.core.knowledge import Knowledge, inputs_of
from attitude_estimation.environment.logged_orbit import LoggedOrbit
from attitude_estimation.kernels.arrays import EYE, ZERO
from attitude_estimation.logs.native import (
    TRUTH_COLUMNS,
    input_columns,
    reference_columns,
    true_error_columns,
)
from attitude_estimation.measurements import Vector
from attitude_estimation.schema.layout import LogLayout, LogSource
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.vector import VectorSensor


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
        if self.is_truth:
            return "truth"
        return "orbit" if self.is_aside else f"sensors.{self.name}"

    @property
    def array_key(self) -> str:
        return "position" if self.name == POSITION else self.name

    @property
    def is_aside(self) -> bool:
        """Whether it is read as a sensor is, but adds no rows and reaches no filter."""
        return self.sensor is not None and self.name in (TRUE_ATTITUDE, POSITION)

    @property
    def file(self) -> str | None:
        return self.sensor.file if self.sensor else None

    @property
    def is_against_orbit(self) -> bool:
        return isinstance(self.sensor, AttitudeSensor) and self.sensor.frame == "orbit"

    @property
    def has_cells(self) -> bool:
        """Whether each number is a measurement by itself, so that some may be missing."""
        return isinstance(self.sensor, CoarseSun)

    @property
    def keeps_its_unit(self) -> bool:
        """The settings of cells and of scalar inputs are in the log's unit, whichever that is."""
        is_scalar = self.sensor is None and len(self.columns) == 1
        return self.has_cells or is_scalar or self.name == POSITION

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


TRUE_ATTITUDE, POSITION = truth_name("attitude"), "orbit position"


def channels_of(sensors: Mapping[str, Sensor]) -> list[Channel]:
    truth = TRUTH_COLUMNS | true_error_columns(sensors)
    return [
        *(Channel(name, sensor.column_names(name), sensor) for name, sensor in sensors.items()),
        *(Channel(name, input_columns(name)) for name in inputs_of(sensors)),
        *(Channel(truth_name(part), columns) for part, columns in truth.items()),
    ]


def channels_for(settings: Knowledge, *, with_outside_truth: bool) -> list[Channel]:
    """With the settings' `truth` and logged orbit, each as the sensor that is laid out like it."""

    def keys_of(source: LogSource, kind: type) -> dict[str, Any]:
        return {field.name: getattr(source, field.name) for field in dataclasses.fields(kind)}

    channels = {channel.name: channel for channel in channels_of(settings.sensors)}
    if with_outside_truth and (truth := getattr(settings, "truth", None)):
        keys = keys_of(truth, LogLayout) | {"topic": truth.topic, "frame": truth.frame}
        sensor = AttitudeSensor(**keys, sigma=ZERO)
        channels[TRUE_ATTITUDE] = Channel(TRUE_ATTITUDE, truth.column_names("true"), sensor)
    if isinstance(orbit := settings.orbit, LoggedOrbit):
        keys = keys_of(orbit, LogSource) | {"topic": "position", "columns": orbit.columns}
        receiver = VectorSensor(**keys, sigma=ZERO, reference=EYE[0])
        channels[POSITION] = Channel(POSITION, orbit.columns, receiver)
    return list(channels.values())


def lacking_input(sensor_name: str, sensor: Sensor, name: str) -> str:
    key = "coupling_sigma" if name in sensor.given("coupling_sigma") else "coupling"
    rename = "name the coupling after its column, or " if len(input_columns(name)) == 1 else ""
    return (
        f"sensors.{sensor_name}.{key}.{name}: no log has a value of '{name}'; give one with "
        f"{', '.join(input_columns(name))}, or {rename}remove this coupling"
    )
