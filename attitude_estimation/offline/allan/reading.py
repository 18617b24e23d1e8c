"""Reads the gyros and vector sensors that a log has, whatever else the settings ask for."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from attitude_estimation.logs.reading import ReadingSettings, read_quietly, read_recording
from attitude_estimation.logs.recording import Recording
from attitude_estimation.schema import Document, Section
from attitude_estimation.sensors import SENSOR_KINDS
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import InputError

Sensors = Mapping[str, Gyro | VectorSensor]


def _bench_settings(document: Document) -> ReadingSettings:
    """The noise is what is sought, so the settings need not give it."""
    if isinstance(document.data, dict):
        kept = {key: value for key, value in document.data.items() if key not in ("orbit", "truth")}
        document, sensors = dataclasses.replace(document, data=kept), kept.get("sensors")
        for name, keys in sensors.items() if isinstance(sensors, dict) else ():
            kind = str(keys.get("kind")).lower() if isinstance(keys, dict) else ""
            if kind in SENSOR_KINDS and issubclass(SENSOR_KINDS[kind], Gyro | VectorSensor):
                key = "noise_density" if issubclass(SENSOR_KINDS[kind], Gyro) else "sigma"
                document = document.changed({f"sensors.{name}.{key}": 0})
    return document.parse(Section(ReadingSettings))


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

    def only(chosen: Sensors) -> ReadingSettings:
        return dataclasses.replace(settings, sensors=chosen)

    try:
        return sensors, read_recording(logs, only(sensors)), {}
    except InputError as error:
        refusal = error
    found, problems = {}, {}
    for (name, sensor), log in itertools.product(sensors.items(), logs):
        try:
            read_quietly([log], only({name: sensor}))
            found[name] = sensor
        except InputError as error:
            problems[name] = str(error)
    if not found:
        raise refusal
    unread = {name: text for name, text in problems.items() if name not in found}
    return found, read_recording(logs, only(found)), unread
