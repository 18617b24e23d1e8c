"""Turns the errors that were found into a sensor's settings."""

from typing import Any

import numpy as np
from scipy.linalg import polar

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import (
    IDENTITY,
    compose,
    from_rotvec,
    to_body,
)
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.offline.calibration.mountings import rotation_of
from attitude_estimation.offline.calibration.selection import MOUNTING, SKEW, Selection
from attitude_estimation.sensors.blocks import (
    BIAS,
    COUPLING,
    MISALIGNMENT,
    SCALE,
    TIME_OFFSET,
    coupling_to,
)
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.three_axis import ThreeAxisSensor

# The next run may use the same samples again, and its settings cannot hold how errors correlate.
MARGIN = 2


def revised_values(name: str, sensor: Any, selection: Selection) -> dict[str, Any]:
    """By key: the settings that take the determined errors away."""
    kinds = {kind for owner, kind in selection.supported if owner == name}
    found = selection.applied
    errors = {kind: found.mean[rows] for kind, rows in found.slices[name].items()}
    mounting = IDENTITY if sensor.mounting is None else sensor.mounting
    rotation = from_rotvec(to_body(mounting, rotation_of(found, name, sensor).vector))
    values: dict[str, Any] = {}
    if isinstance(sensor, ThreeAxisSensor):
        in_own_axes = sensor.mounting_matrix.T @ sensor.distortion(errors) @ sensor.mounting_matrix
        if kinds & {SCALE, SKEW}:
            stretch = polar(np.linalg.inv(in_own_axes))[1]
            key = "scale_matrix" if isinstance(sensor, Gyro) else "soft_iron"
            values[key] = stretch @ (EYE if sensor.correction is None else sensor.correction)
    elif isinstance(sensor, CoarseSun):
        if SCALE in kinds:
            values["full_sun"] = sensor.full_sun * np.maximum(1 + errors[SCALE], 0.01)
        if SKEW in kinds:
            values["normals"] = to_body(rotation, unit(sensor.tilted_normals(errors)))
    if MOUNTING in kinds and np.abs(rotation[:3]).max() > 1e-9:
        values["mounting"] = compose(mounting, rotation)
    if BIAS in kinds:
        values["bias"] = errors[BIAS] + (0 if sensor.bias is None else sensor.bias)
    if TIME_OFFSET in kinds:
        values["time_offset"] = sensor.time_offset + errors[TIME_OFFSET].item()
    couplings = {
        source: sensor.coupling.get(source, 0) + errors[coupling_to(source)].reshape(3, -1)
        for source in sensor.coupled_inputs
        if coupling_to(source) in kinds
    }
    return values | ({COUPLING: sensor.coupling | couplings} if couplings else {})


def remaining_sigmas(name: str, sensor: Any, selection: Selection) -> dict[str, Any]:
    """By key: how far the revised settings may still be off."""
    if isinstance(sensor, GroundSensor):
        return {}
    honest, sigmas = selection.honest, dict[str, Any]()
    squares = honest.covariance.diagonal() + (honest.mean - selection.applied.mean) ** 2
    sizes = np.minimum(
        MARGIN * np.sqrt(np.abs(squares)), np.maximum(honest.prior_sigma, np.sqrt(np.abs(squares)))
    )
    for owner, part in selection.supported:
        if owner != name:
            continue
        kind = MISALIGNMENT if part in (MOUNTING, SKEW) else part
        sigma: Array = sizes[honest.slices[name][kind]]
        if source := kind.partition(f"{COUPLING}.")[2]:
            known = sigmas.setdefault("coupling_sigma", dict(sensor.coupling_sigma))
            known[source] = sigma.reshape(3, -1).max(axis=1)
        elif kind == MISALIGNMENT and isinstance(sensor, CoarseSun):
            sigmas["misalignment_sigma"] = sigma.reshape(-1, 2).max(axis=1)
        else:
            sigmas[f"{kind}_sigma"] = sigma[0] if kind == TIME_OFFSET else sigma
    if (
        name == selection.anchor
        and "misalignment_sigma" in sigmas
        and isinstance(sensor, ThreeAxisSensor)
    ):
        sigmas["defines_body"] = True
    return sigmas
