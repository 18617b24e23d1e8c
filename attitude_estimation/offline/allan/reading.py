"""Reads the gyros and vector sensors that a log has, whatever else the settings ask for."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording
from attitude_estimation.schema import Document, Section
from attitude_estimation.sensors import SENSOR_KINDS
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError

Sensors = Mapping[str, Gyro | VectorSensor]


@dataclasses.dataclass(frozen=True, kw_only=True)
class _BenchSettings(EstimatorSettings):
    def __post_init__(self) -> None:
        """No filter runs, so no sensor needs another, nor an orbit."""


def _bench_settings(document: Document) -> _BenchSettings:
    """The noise is what is sought, so the settings need not give it."""
    if isinstance(document.data, dict):
        kept = {key: value for key, value in document.data.items() if key not in ("orbit", "truth")}
        document, sensors = dataclasses.replace(document, data=kept), kept.get("sensors")
        for name, keys in sensors.items() if isinstance(sensors, dict) else ():
            kind = str(keys.get("kind")).lower() if isinstance(keys, dict) else ""
            if kind in SENSOR_KINDS and issubclass(SENSOR_KINDS[kind], Gyro | VectorSensor):
                key = "noise_density" if issubclass(SENSOR_KINDS[kind], Gyro) else "sigma"
                document = document.changed({f"sensors.{name}.{key}": 0})
    return document.parse(Section(_BenchSettings))


def _alone(sensor: Gyro | VectorSensor) -> Gyro | VectorSensor:
    """Without the further columns that a filter would need."""
    sensor = dataclasses.replace(
        sensor, coupling={}, coupling_sigma={}, coupling_origin={}, consider=()
    )
    if isinstance(sensor, VectorSensor):
        return dataclasses.replace(sensor, reference=np.ones(3), reference_columns=None)
    return sensor


def read_sensors(
    logs: Sequence[Path], document: Document
) -> tuple[Sensors, Recording, dict[str, str]]:
    """Those that could be read, their samples, and why each other one could not."""
    settings = _bench_settings(document)
    sensors = {
        name: _alone(sensor)
        for name, sensor in settings.sensors.items()
        if isinstance(sensor, Gyro | VectorSensor)
    }
    if not sensors:
        raise InputError(f"{document.origin}: --allan needs a gyro or a vector sensor; add one")

    def read(paths: Sequence[Path], chosen: Sensors) -> Recording:
        return read_recording(paths, dataclasses.replace(settings, sensors=chosen))

    try:
        return sensors, read(logs, sensors), {}
    except InputError as error:
        refusal = error
    found, problems = {}, {}
    logging.disable(logging.WARNING)  # the last reading will give these
    try:
        for name, sensor in sensors.items():
            for log in logs:
                try:
                    read([log], {name: sensor})
                    found[name] = sensor
                except InputError as error:
                    problems[name] = str(error)
    finally:
        logging.disable(logging.NOTSET)
    if not found:
        raise refusal
    return found, read(logs, found), {n: text for n, text in problems.items() if n not in found}
