"""Turns the sensor errors that a filter has estimated into the settings that remove them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from attitude_estimation.estimate import ErrorEstimate, Estimate
from attitude_estimation.kernels.arrays import EYE, Array, diagonal_of
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import IDENTITY, plus
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import (
    BIAS,
    COUPLING,
    ERROR_KINDS,
    MISALIGNMENT,
    SCALE,
    TIME_OFFSET,
    Errors,
    coupling_to,
    error_name,
)
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.three_axis import ThreeAxisSensor

# Times the estimated σ: settings cannot hold how the errors correlate.
MARGIN = 2


def corrections(sensor: Any, errors: Errors) -> dict[str, Any]:
    """By key: the settings that remove these deviations from the present ones."""
    values: dict[str, Any] = {}
    if isinstance(sensor, ThreeAxisSensor):
        if errors.keys() & {SCALE, MISALIGNMENT}:
            mounting = sensor.mounting_matrix
            known = EYE if sensor.correction is None else sensor.correction
            key = "scale_matrix" if isinstance(sensor, Gyro) else "soft_iron"
            values[key] = np.linalg.solve(mounting.T @ sensor.distortion(errors) @ mounting, known)
    elif isinstance(sensor, CoarseSun):
        if SCALE in errors:
            values["full_sun"] = sensor.full_sun * np.maximum(1 + errors[SCALE], 0.01)
        if MISALIGNMENT in errors:
            values["normals"] = unit(sensor.tilted_normals(errors))
    elif MISALIGNMENT in errors:
        mounting = IDENTITY if sensor.mounting is None else sensor.mounting
        values["mounting"] = plus(mounting, errors[MISALIGNMENT])
    if BIAS in errors:
        values[BIAS] = errors[BIAS] + (0 if sensor.bias is None else sensor.bias)
    if TIME_OFFSET in errors:
        values[TIME_OFFSET] = sensor.time_offset + errors[TIME_OFFSET].item()
    for source in (each for each in sensor.coupled_inputs if coupling_to(each) in errors):
        matrix = sensor.coupling.get(source, 0) + errors[coupling_to(source)].reshape(3, -1)
        values[f"{COUPLING}.{source}"] = matrix.squeeze()
    return values


def sigma_setting(sensor: Sensor, kind: str, sigma: Array) -> tuple[str, Any]:
    """The key and the value that declare an error block with this σ for each of its states."""
    if source := kind.partition(f"{COUPLING}.")[2]:
        return f"coupling_sigma.{source}", sigma.reshape(3, -1).max(axis=1)
    if kind == MISALIGNMENT and isinstance(sensor, CoarseSun):
        sigma = sigma.reshape(-1, 2).max(axis=1)
    return f"{kind}_sigma", sigma[0] if kind == TIME_OFFSET else sigma


def estimated_errors(sensors: Mapping[str, Sensor], estimate: Estimate) -> dict[str, ErrorEstimate]:
    """`Estimate.errors`, with the first gyro's bias even where that is the only error."""
    errors = dict(estimate.errors)
    name, gyro = next(((n, s) for n, s in sensors.items() if isinstance(s, Gyro)), ("", None))
    if gyro and estimate.bias is not None and estimate.covariance is not None:
        to_own = np.linalg.inv(gyro.offset_to_body)
        value = gyro.bias + to_own @ (estimate.bias - gyro.vector_in_body(gyro.bias))
        covariance = project(to_own, estimate.covariance[6:9, 6:9])
        errors.setdefault(error_name(name, BIAS), ErrorEstimate(value, covariance))
    return errors


def calibrated_settings(sensors: Mapping[str, Sensor], estimate: Estimate) -> dict[str, Any]:
    """By dotted key. An error that drifts keeps its σ, and one that fades is not saved."""
    found, changes = estimated_errors(sensors, estimate), dict[str, Any]()
    for name, sensor in sensors.items():
        deviations, sigmas = {}, {}
        for kind, block in sensor.error_blocks.items():
            error = found.get(error_name(name, kind))
            if error is None or block.decay.any() or kind.partition(".")[0] not in ERROR_KINDS:
                continue
            deviations[kind] = error.value - block.mean
            is_gyro_bias = isinstance(sensor, Gyro) and kind == BIAS  # it differs at each power-on
            if not (is_gyro_bias or block.walk.any() or isinstance(sensor, GroundSensor)):
                prior = np.sqrt(diagonal_of(block.covariance))
                key, sigma = sigma_setting(sensor, kind, np.minimum(MARGIN * error.sigma, prior))
                sigmas[key] = sigma
        keys = corrections(sensor, deviations) | sigmas
        changes |= {f"sensors.{name}.{key}": value for key, value in keys.items()}
    return changes
