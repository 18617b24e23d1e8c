"""Describes a filter to the C core, as the `ae_model` of `c/model.h`."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.compiled.layout import Struct, limits
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.motion.rigid_body import RigidBody
from attitude_estimation.core.motion.strapdown import Strapdown
from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimator.pipeline import Pipeline
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.mekf import Mekf
from attitude_estimation.kernels.arrays import Array, diagonal_matrix, diagonal_of, joined
from attitude_estimation.kernels.rotations import IDENTITY
from attitude_estimation.measurements import INPUTS, input_width
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.blocks import COUPLING, StateBlock, coupling_to
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.settings import EstimatorSettings

_KINDS: dict[type, str] = {
    Gyro: "AE_GYRO",
    VectorSensor: "AE_VECTOR",
    AttitudeSensor: "AE_ATTITUDE",
    CoarseSun: "AE_COARSE_SUN",
    Gravity: "AE_VECTOR",
    Compass: "AE_VECTOR",
}
_MOST_ADDED_STATES = 12  # by the second filter for each sensor, and by the fallback's model


def _load_extension() -> Any:
    try:
        return importlib.import_module("attitude_estimation.compiled._core")
    except ImportError:
        return None


CORE = _load_extension()


def unserved(method: Filter[Any]) -> str | None:
    """Why the C core cannot run this filter, if it cannot."""
    if type(method) is not Mekf:
        return "the C core has only the method mekf"
    for name, sensor in method.sensors.items():
        if type(sensor) not in _KINDS:
            return f"sensors.{name}.kind: the C core has only our own kinds of sensor"
        if isinstance(sensor, GroundSensor) and not method.motion.is_windowed:
            return f"sensors.{name}: the C core needs a gyro beside it, and a constant reference"
    room = limits()
    coupled = [sensor.coupled_inputs for sensor in method.sensors.values()]
    others = {name for names in coupled for name in names} - set(INPUTS)
    added = _MOST_ADDED_STATES * (len(method.sensors) + 1)
    for what, count, most in (
        ("sensors", len(method.sensors), room["AE_SENSORS"]),
        ("gyros", len(method.gyros), room["AE_GYROS"]),
        ("sensors of kind gravity", _count(method, Gravity), 1),
        ("sensors of kind compass", _count(method, Compass), 1),
        ("couplings on one sensor", max(map(len, coupled), default=0), room["AE_COUPLINGS"]),
        ("coupled columns", len(others), room["AE_INPUTS"] - 3 * len(INPUTS)),
        ("states", method.motion.size, room["AE_STATES"] - added),
    ):
        if count > most:
            return f"sensors: there are {count} {what}, and the C core has room for {most}"
    return None


def _count(method: Filter[Any], kind: type) -> int:
    return sum(isinstance(sensor, kind) for sensor in method.sensors.values())


def input_places(used: Sequence[str]) -> dict[str, int]:
    """Where each input's numbers begin. The actuators' come first, used or not."""
    places, count = {}, 0
    for name in dict.fromkeys((*INPUTS, *used)) if used else ():
        places[name], count = count, count + input_width(name)
    return places


def model_of(pipeline: Pipeline, settings: EstimatorSettings, window_ns: int) -> Struct:
    method: Any = pipeline.filter
    guess, places = settings.initial, input_places(pipeline.inputs)
    sensors = [
        _sensor(name, sensor, method.motion, places, gated=bool(settings.gate))
        for name, sensor in method.sensors.items()
    ]
    model = {
        "sensor_count": len(sensors),
        "sensors": sensors,
        "input_count": sum(map(input_width, places)),
        "motion": _dynamics(method),
        "has_orbit": settings.orbit is not None,
        "rate_variance": np.mean(guess.rate_sigma**2, axis=-1),
        "gate": settings.gate or 0,
        "recovery": settings.recovery,
        "raise_noise": settings.raise_noise,
        "outvote": settings.outvote,
        "learn_errors": settings.learn_errors,
        "rehearse": bool(settings.without_gyro and settings.without_gyro.rehearse),
        "window_ns": window_ns,
        "longest_gap_ns": to_ns(settings.longest_gap),
    }
    if pipeline.fallback:
        model["fallback"] = _dynamics(pipeline.fallback.filter)
    if settings.spacecraft:
        model["inertia"] = settings.spacecraft.inertia
    if guess.attitude is not None:
        model["has_guess"], model["guess_in_orbit_frame"] = True, guess.frame == "orbit"
        model["guess"], model["guess_variance"] = guess.attitude, guess.attitude_sigma**2
    return model


def _block(*blocks: StateBlock, considered: bool = False) -> Struct:
    return {
        "size": sum(len(block.labels) for block in blocks),
        "considered": considered,
        "mean": joined(*(block.mean for block in blocks)),
        "variance": joined(*(diagonal_of(block.covariance) for block in blocks)),
        "walk": joined(*(block.walk for block in blocks)),
        "decay": joined(*(block.decay for block in blocks)),
    }


def _dynamics(method: Mekf) -> Struct:
    motion, options = method.motion, method.options
    dynamics = {"kind": "AE_GYRO_DRIVEN", "with_bias": 1, "attitude_walk": options.attitude_walk**2}
    own = [block for name, block in motion.blocks.items() if "." not in name]
    if motion.gyro_driven:
        return dynamics | ({"states": _block(*own)} if own else {})
    dynamics |= {"states": _block(*own), "with_bias": "bias" in options.estimate}
    if not isinstance(motion, RigidBody):
        return dynamics | {"kind": "AE_SINGER", "time_constant": options.time_constant}
    return dynamics | {
        "kind": "AE_RIGID_BODY",
        "with_torque": "torque" in motion.blocks,
        "with_dipole": "dipole" in motion.blocks,
        "integrated_walks": options.integrated_walks,
        "longest_step": options.longest_step,
    }


def _sensor(
    name: str, sensor: Any, motion: Motion, places: dict[str, int], *, gated: bool
) -> Struct:
    blocks = {
        kind: _block(block, considered=f"{name}.{kind}" in motion.considered_errors)
        for kind, block in sensor.error_blocks.items()
    }
    found = {
        "kind": _KINDS[type(sensor)],
        "width": 4 if isinstance(sensor, AttitudeSensor) else sensor.width,
        "mounting": IDENTITY if sensor.mounting is None else sensor.mounting,
        "mounting_matrix": sensor.mounting_matrix,
        "period": 1 / sensor.rate_hz if sensor.rate_hz else 0,
        "latency": sensor.latency,
        **{kind: block for kind, block in blocks.items() if not kind.startswith(COUPLING)},
    }
    if isinstance(sensor, CoarseSun):
        return {**found, **_cells(sensor)}
    if isinstance(sensor, Gyro):
        found["noise"], found["scale_noise"] = sensor.angle_walk, sensor.scale_noise
        found["spike"], found["averaged"] = gated * (sensor.spike or 0), sensor.averaged
    else:
        found["noise"] = sensor.covariance_in_body(diagonal_matrix(sensor.sigma**2))
    if isinstance(sensor, AttitudeSensor):
        return found | {"reference": "AE_ORBIT_FRAME" if sensor.frame == "orbit" else "AE_GIVEN"}
    if isinstance(reference := getattr(sensor, "reference", None), str):
        found["reference"] = f"AE_{reference.upper()}"
    elif reference is not None:
        found["reference"], found["constant_reference"] = "AE_CONSTANT", reference
    if isinstance(motion, Strapdown) and isinstance(sensor, GroundSensor):
        found |= _on_ground(sensor, next(iter(motion.gravities.values())).up)
    couplings = [
        _coupling(sensor, each, places[each], blocks.get(coupling_to(each), {}))
        for each in sensor.coupled_inputs
    ]
    return found | {
        "offset_to_body": sensor.offset_to_body,
        "is_aligned": sensor.mounting is None and sensor.correction is None,
        "known_bias": 0 if sensor.bias is None else sensor.bias,
        "range": 0 if sensor.range is None else sensor.range,
        "samples_before_inputs": sensor.samples_before_inputs,
        "defines_body": sensor.defines_body,
        "coupling_count": len(couplings),
        "couplings": couplings,
    }


def _on_ground(sensor: Any, up: Array) -> Struct:
    if isinstance(sensor, Gravity):
        found = {"ground": "AE_GRAVITY", "constant_reference": up}
        return found | {"smoothing": sensor.smoothing, "tilt_density": sensor.tilt_density}
    found = {"ground": "AE_COMPASS", "local_axes": sensor.local_axes(up)}
    return found | {"heading_density": sensor.heading_density, "tolerance": sensor.tolerance}


def _coupling(sensor: Gyro | VectorSensor, name: str, place: int, unknown: Struct) -> Struct:
    width = input_width(name)
    return {
        "input": place,
        "width": width,
        "origin": sensor.coupling_origin.get(name, 0),
        "known": sensor.coupling.get(name, np.zeros((3, width))) @ np.eye(width, 3),
        "unknown": unknown,
    }


def _cells(sensor: CoarseSun) -> Struct:
    each = np.ones(sensor.width)
    numbers = {
        "full_sun": sensor.full_sun * each,
        "dark": sensor.bias * each,
        "variance": diagonal_of(sensor.noise),
    }
    ways = {"normal": sensor.normals, "u": sensor.tangents[..., 0, :]}
    ways["v"] = sensor.tangents[..., 1, :]
    return {
        "reference": "AE_SUN",
        "cells": [
            {key: sensor.vector_in_body(way[..., cell, :]) for key, way in ways.items()}
            | {key: value[..., cell] for key, value in numbers.items()}
            for cell in range(sensor.width)
        ],
        "lowest_cosine": np.sin(sensor.grazing_angle),
        "mean_albedo": sensor.albedo,
        "earthshine_noise": sensor.earthshine_noise,
    }
