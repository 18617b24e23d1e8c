"""Gives sensors the errors that most such sensors have, where the settings declare none."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import modelled_reference
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

# 1σ. A vector's bias is a share of its length. A plug-in's kind is left as it is.
USUAL: dict[type, dict[str, float]] = {
    Gyro: {"scale_sigma": 0.01, "misalignment_sigma": 0.01},
    VectorSensor: {"bias_sigma": 0.07, "scale_sigma": 0.02, "misalignment_sigma": 0.02},
    AttitudeSensor: {"misalignment_sigma": 0.01},
}


def usual_keys(
    sensors: Mapping[str, Sensor], traces: Mapping[str, Trace]
) -> dict[str, dict[str, float]]:
    """By sensor. One defines the body and gets none: of the attitude, or else of the Sun."""
    lengths = {name: _rough_length(traces[name]) for name in sensors}
    defining = [name for name, sensor in sensors.items() if isinstance(sensor, AttitudeSensor)]
    defining += [
        name
        for name, sensor in sensors.items()
        if isinstance(sensor, CoarseSun) or (type(sensor) is VectorSensor and lengths[name] == 1)
    ]
    defining.sort(key=lambda name: type(sensors[name]) is VectorSensor and _is_field(sensors[name]))
    keys = {
        name: {
            key: float(f"{size * (lengths[name] if key == 'bias_sigma' else 1):.1g}")
            for key, size in USUAL.get(type(sensor), {}).items()
            if not np.any(sensor.given(key))
        }
        for name, sensor in sensors.items()
        if name not in defining[:1]
    }
    return {name: each for name, each in keys.items() if each}


def advice_of(keys: Mapping[str, float]) -> str:
    return ", ".join(f"{key}: {size:g}" for key, size in keys.items())


def with_keys(sensor: Sensor, keys: Mapping[str, float]) -> Sensor:
    sizes: dict[str, Any] = {key: size + 0 * sensor.given(key) for key, size in keys.items()}
    return dataclasses.replace(sensor, **sizes) if sizes else sensor


def _is_field(sensor: Sensor) -> bool:
    return modelled_reference(sensor) == "field" or sensor.given("reference") is None


def _rough_length(trace: Trace) -> float:
    """1, or three times a power of ten as the Earth's field is in any unit. Runs share it."""
    lengths = np.concatenate([[np.nan], *(np.ravel(length(value)) for _, value in trace.recent)])
    usual = np.median(lengths[lengths > 0]) if (lengths > 0).any() else 1.0
    return (
        1.0 if 0.7 < usual < 1.5 or usual == np.inf else 3 * 10.0 ** np.round(np.log10(usual / 3))
    )
