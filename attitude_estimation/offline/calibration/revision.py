"""Turns the errors that were found into a sensor's settings."""

from typing import Any

import numpy as np
from scipy.linalg import polar

from attitude_estimation.estimator.calibrated_settings import MARGIN, corrections, sigma_setting
from attitude_estimation.kernels.arrays import EYE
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
    COUPLING,
    MISALIGNMENT,
    SCALE,
)
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.three_axis import ThreeAxisSensor


def _nested(sensor: Any, values: dict[str, Any]) -> dict[str, Any]:
    """From dotted keys such as `coupling.dipole`, the sensor's own fields."""
    fields: dict[str, Any] = {}
    for dotted, value in values.items():
        key, _, source = dotted.partition(".")
        if source:
            by_source = fields.setdefault(key, dict(getattr(sensor, key)))
            by_source[source] = value.reshape(3, -1) if key == COUPLING else value
        else:
            fields[key] = value
    return fields


def revised_values(name: str, sensor: Any, selection: Selection) -> dict[str, Any]:
    """By key: the settings that take the determined errors away."""
    kinds = {kind for owner, kind in selection.supported if owner == name}
    found = selection.applied
    errors = {kind: found.mean[rows] for kind, rows in found.slices[name].items()}
    mounting = IDENTITY if sensor.mounting is None else sensor.mounting
    rotation = from_rotvec(to_body(mounting, rotation_of(found, name, sensor).vector))
    # A misalignment is split here, into a mounting and the angles between the axes or cells.
    plain = kinds & errors.keys() - ({SCALE} if isinstance(sensor, ThreeAxisSensor) else set())
    values = _nested(sensor, corrections(sensor, {kind: errors[kind] for kind in plain}))
    if isinstance(sensor, ThreeAxisSensor) and kinds & {SCALE, SKEW}:
        in_own_axes = sensor.mounting_matrix.T @ sensor.distortion(errors) @ sensor.mounting_matrix
        stretch = polar(np.linalg.inv(in_own_axes))[1]
        key = "scale_matrix" if isinstance(sensor, Gyro) else "soft_iron"
        values[key] = stretch @ (EYE if sensor.correction is None else sensor.correction)
    if isinstance(sensor, CoarseSun) and SKEW in kinds:
        values["normals"] = to_body(rotation, unit(sensor.tilted_normals(errors)))
    if MOUNTING in kinds and np.abs(rotation[:3]).max() > 1e-9:
        values["mounting"] = compose(mounting, rotation)
    return values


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
        key, sigma = sigma_setting(sensor, kind, sizes[honest.slices[name][kind]])
        sigmas[key] = sigma
    is_anchor = name == selection.anchor and isinstance(sensor, ThreeAxisSensor)
    if is_anchor and "misalignment_sigma" in sigmas:
        sigmas["defines_body"] = True
    return _nested(sensor, sigmas)
