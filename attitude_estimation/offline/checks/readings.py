"""The ways in which a sensor's columns could be meant, and how far each is from the settings."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment.time import to_ns
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import IDENTITY, as_matrix, compose, from_matrix, inverse
from attitude_estimation.logs.recording import Stream
from attitude_estimation.offline.checks.evidence import PROOF
from attitude_estimation.schema import units
from attitude_estimation.schema.document import plain
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gyro import Gyro

Changes = dict[str, Any]  # new values of a sensor's keys

CONVENTIONS = ("axes", "mounting", "quaternion_order", "quaternion_direction")

_FACTOR_PRICE = 8.0  # a factor is fitted, and so explains less than a unit's name does
_AXES = [
    tuple(sign + axis for sign, axis in zip(signs, order, strict=True))
    for order in itertools.permutations("xyz")
    for signs in itertools.product(("", "-"), repeat=3)
]
AXES_MATRICES = np.array([AttitudeSensor(sigma=EYE[0], axes=axes).axes_matrix for axes in _AXES])


class Readings(NamedTuple):
    """Each variant with each map, in that order. Both act on the samples as they are read now."""

    variants: Array  # a gyro's scales, an attitude's 4×4 matrices, or just 1
    maps: Array  # of the body's axes
    changes: list[Changes]  # of the settings as the user stated them
    costs: Array  # the evidence that each needs


def reread(stream: Stream, stated: Sensor, fixed: Sensor) -> Stream:
    """The samples as the log would have given them with other settings."""
    scale = units.in_si(fixed.unit) / units.in_si(stated.unit)
    return stream._replace(
        stamps_ns=stream.stamps_ns + to_ns(fixed.time_offset - stated.time_offset),
        values=stream.values @ (scale * _convention(stated).T @ _convention(fixed)),
    )


def _convention(sensor: Sensor) -> Array:
    """The matrix that multiplies a logged row."""
    if isinstance(sensor, AttitudeSensor):
        if sensor.euler:
            sensor = dataclasses.replace(sensor, euler=None, columns=None, unit=None)
        return sensor.in_our_convention(np.eye(4))
    return sensor.axes_matrix.T


def readings_of(
    stated: Sensor, fixed: Sensor, *, is_field: bool, factors: Sequence[str] = ()
) -> Readings:
    """The first is that of the settings as stated. `factors` are further units for a gyro."""
    axes: list[tuple[Changes, float, Array]] = [({}, 0.0, stated.axes_matrix)]
    for names, matrix in zip(_AXES, AXES_MATRICES, strict=True):
        if names != stated.axes:
            steps = min(_steps(matrix), _steps(matrix @ stated.axes_matrix.T))
            # Towards the Sun or from it is a convention; a field's sign is not.
            steps -= 0.1 * (not is_field and np.array_equal(matrix, -EYE))
            axes.append(({"axes": names}, PROOF + steps, matrix))
    if isinstance(stated, AttitudeSensor):
        return _of_attitude(stated, fixed, [(changes, cost) for changes, cost, _ in axes])
    mounting = EYE if stated.mounting is None else as_matrix(stated.mounting)
    maps = mounting @ [matrix for *_, matrix in axes] @ fixed.axes_matrix.T @ mounting.T
    scales: list[tuple[Changes, float, float]] = [({}, 0.0, 1.0)]
    if isinstance(stated, Gyro):
        scales = [({}, 0.0, units.in_si(stated.unit) / units.in_si(fixed.unit))] + [
            (
                {"unit": name},
                PROOF + _FACTOR_PRICE * (name in factors),
                units.in_si(name) / units.in_si(fixed.unit),
            )
            for name in (*stated.possible_units, *factors)
            if name != (stated.unit or "rad/s")
        ]
    pairs = list(itertools.product(scales, axes))
    return Readings(
        np.array([scale for *_, scale in scales]),
        maps,
        [unit[0] | turned[0] for unit, turned in pairs],
        np.array([unit[1] + turned[1] for unit, turned in pairs]),
    )


def negated(axes: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"-{axis}".removeprefix("--") for axis in axes)


def with_unit_ruled_out(readings: Readings) -> Readings:
    """Of a gyro that cannot be in the stated unit: then another needs no proof."""
    units_of = [changes.get("unit") for changes in readings.changes]
    # A fitted factor comes first: `gyro_scale` gives it a name afterwards, if one will do.
    prices = [PROOF if u is None else -PROOF - 1.5 * _FACTOR_PRICE * (" " in u) for u in units_of]
    return readings._replace(costs=readings.costs + prices)


def _steps(matrix: Array) -> float:
    """Roughly how many swaps and flips make it: the simplest of equal explanations is named."""
    return 2 + 1.5 * (matrix < 0).sum() + 0.7 * (np.diagonal(matrix) == 0).sum()


def _of_attitude(stated: Sensor, fixed: Sensor, axes: list[tuple[Changes, float]]) -> Readings:
    """The first four are the orders and the directions."""
    order = _other(stated, "quaternion_order", "xyzw", "wxyz")
    direction = _other(stated, "quaternion_direction", "body_to_reference", "reference_to_body")
    options = [({}, 0.0), (direction, PROOF)]
    if not stated.euler:
        options += [(order, PROOF), (order | direction, PROOF + 1)]
    # A quaternion's columns are seldom mixed up, so two common mistakes explain more simply.
    options += [
        (changes | reordered, PROOF - 1 + cost + further)
        for changes, cost in axes[1:]
        for reordered, further in ([({}, 0.0)] if stated.euler else [({}, 0.0), (order, PROOF)])
    ]
    mounting = IDENTITY if stated.mounting is None else stated.mounting
    options += [
        (
            {"mounting": compose(mounting, from_matrix(matrix)).round(9) + 0.0},
            1.2 * PROOF + _steps(matrix),
        )
        for matrix in AXES_MATRICES[1:]
        if np.linalg.det(matrix) > 0
    ]
    variants = [_into_body(dataclasses.replace(stated, **changes)) for changes, _ in options]
    return Readings(
        _convention(fixed).T @ variants,
        EYE[None],
        [changes for changes, _ in options],
        np.array([cost for _, cost in options]),
    )


def orders_and_directions(sensor: Sensor) -> Array:
    """The variants that no change of axes is equivalent to. The first is the sensor as it is."""
    if not isinstance(sensor, AttitudeSensor):
        return np.ones(1)
    return _of_attitude(sensor, sensor, []).variants[: 2 if sensor.euler else 4]


def _other(sensor: Sensor, key: str, first: str, second: str) -> Changes:
    return {key: second if getattr(sensor, key) == first else first}


def _into_body(sensor: Sensor) -> Array:
    mounting = IDENTITY if sensor.mounting is None else sensor.mounting
    return compose(_convention(sensor), inverse(mounting))


def differing_keys(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    return [key for key in {**one, **other} if plain(one.get(key)) != plain(other.get(key))]
