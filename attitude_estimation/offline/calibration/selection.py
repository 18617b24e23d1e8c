"""Which errors a log supports, and which of their terms it determines."""

import functools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.offline.calibration.mountings import (
    RelativeRotation,
    anchor_of,
    anchored,
    rotation_effect,
    rotation_of,
    rotation_terms,
)
from attitude_estimation.offline.calibration.posterior import UNDETERMINED_SHARE, Posterior
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import ALBEDO, BIAS, MISALIGNMENT, SCALE
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.three_axis import ThreeAxisSensor

MOUNTING, SKEW = "mounting", "skew"  # a misalignment's rotation, and the rest of it
_SHAPES = (SCALE, SKEW)
_DISTORTIONS = (BIAS, *_SHAPES)
_RULED_OUT_SHARE = 0.1  # of its usual size: an error that is known so well, and unseen, is absent

Part = tuple[str, str]  # a sensor, and one of its errors


class Selection(NamedTuple):
    anchor: str
    rotations: dict[str, RelativeRotation]  # of the other sensors against it
    supported: list[Part]
    honest: Posterior  # given only that the other parts are absent
    applied: Posterior  # and with each undetermined term at its setting
    undetermined: dict[Part, list[int]]
    moves: dict[Part, float]  # the furthest of its terms from its setting, in σ before the log


def parts_of(posterior: Posterior, sensors: Mapping[str, Sensor]) -> dict[Part, Array]:
    """The terms of each constant error. One that drifts stays the filter's to follow."""
    parts = {}
    for name, sensor in sensors.items():
        for kind in posterior.slices[name]:
            block = sensor.error_blocks.get(kind)
            drifts = (
                kind == ALBEDO
                or (kind == BIAS and isinstance(sensor, Gyro))
                or (block and block.walk.any())
            )
            if kind == MISALIGNMENT:
                parts[name, MOUNTING] = rotation_terms(posterior, name, sensor)
                parts[name, SKEW] = posterior.terms(name, kind, _skews(sensor))
            elif not drifts:
                parts[name, kind] = posterior.terms(name, kind)
    return {part: terms[terms.any(axis=1)] for part, terms in parts.items() if terms.any()}


def _skews(sensor: Sensor) -> Array:
    """The angles between its axes or cells: for three axes, those of xy, xz and yz."""
    effect = rotation_effect(sensor)
    if isinstance(sensor, ThreeAxisSensor):
        return np.abs(sensor.misalignment_of(np.eye(3)[::-1])) / 2
    return null_space(effect).T


def select(
    posterior: Posterior, sensors: Mapping[str, Sensor], proven: Collection[Part]
) -> Selection:
    """`proven` are the parts that an earlier fit has shown, and the settings now hold."""
    parts = parts_of(posterior, sensors)
    distorted = [
        name
        for name, kind in parts
        if kind in _DISTORTIONS
        and not isinstance(sensors[name], CoarseSun)  # a cell's gain does not move its face
        and ((name, kind) in proven or posterior.evidence(parts[name, kind]) > 1)
    ]
    # Where one sensor has proved uncalibrated, what the motion hides of a gyro is not zero.
    hidden = [
        (name, kind)
        for (name, kind), terms in parts.items()
        if distorted
        and isinstance(sensors[name], Gyro)
        and kind in _SHAPES
        and posterior.unknown_shares(terms).max() > _RULED_OUT_SHARE
    ]
    distorted += [name for name, _ in hidden]
    anchor = anchor_of(posterior, sensors, distorted, [n for n, k in proven if k == MOUNTING])
    posterior = anchored(posterior, sensors, anchor)
    del parts[anchor, MOUNTING]
    rotations = {n: rotation_of(posterior, n, s) for n, s in sensors.items() if n != anchor}

    # Of two errors that explain the same, neither is proven until the other is ruled out.
    supported = [part for part in parts if part in proven or part in hidden]
    open_parts = {part: terms for part, terms in parts.items() if part not in supported}
    while open_parts:
        weakest = min(open_parts, key=lambda part: posterior.evidence(open_parts[part]))
        if posterior.evidence(open_parts[weakest]) > 1:
            supported += open_parts
            break
        terms, (name, kind) = open_parts.pop(weakest), weakest
        # A distorted sensor's mounting is fitted below, so it must not be taken for zero here.
        doubted = any(owner == name for owner, _ in hidden) or (
            kind == MOUNTING and any((name, each) in proven for each in _DISTORTIONS)
        )
        if not (doubted or _stays_open(name, kind, sensors[name], posterior, parts)):
            posterior = posterior.without(terms)
    faulty = {
        name
        for name, kind in supported
        if kind in _DISTORTIONS and isinstance(sensors[name], ThreeAxisSensor)
    }
    supported += [
        p
        for p in parts
        if p not in supported and p[0] in faulty and p[1] in (*_DISTORTIONS, MOUNTING)
    ]
    applied, undetermined = _determined(posterior, sensors, parts, supported)
    for name in rotations:
        if (name, MOUNTING) in supported:
            vector, covariance = rotation_of(posterior, name, sensors[name])
            axes = RelativeRotation(vector, covariance).undetermined_axes()
            vector = rotation_of(applied, name, sensors[name]).vector + axes.T @ axes @ vector
            rotations[name] = RelativeRotation(vector, covariance)
    moves = {p: np.abs(parts[p] @ (applied.mean / applied.prior_sigma)).max() for p in supported}
    return Selection(anchor, rotations, supported, posterior, applied, undetermined, moves)


def _stays_open(
    name: str, kind: str, sensor: Sensor, posterior: Posterior, parts: Mapping[Part, Array]
) -> bool:
    """Whether an unproven error may still be there: it is declared, or its sensor has another."""
    if (MISALIGNMENT if kind in (MOUNTING, SKEW) else kind) in sensor.error_blocks:
        return True
    siblings = [parts[p] for p in parts if p[0] == name and p[1] in _DISTORTIONS]
    if not (kind in (*_DISTORTIONS, MOUNTING) and isinstance(sensor, ThreeAxisSensor) and siblings):
        return False
    return posterior.evidence(np.concatenate(siblings)) > 1


def _determined(
    posterior: Posterior,
    sensors: Mapping[str, Sensor],
    parts: Mapping[Part, Array],
    supported: list[Part],
) -> tuple[Posterior, dict[Part, list[int]]]:
    """Given that each undetermined term is as its setting, and which those are."""
    held, undetermined = [terms for part, terms in parts.items() if part not in supported], {}
    for name, kind in supported:
        if kind == MOUNTING:
            axes = rotation_of(posterior, name, sensors[name]).undetermined_axes()
            terms = axes @ rotation_terms(posterior, name, sensors[name])
            held.append(terms[np.abs(terms).max(axis=1) > 1e-9])
        else:
            rows = np.flatnonzero(posterior.unknown_shares(parts[name, kind]) > UNDETERMINED_SHARE)
            undetermined[name, kind] = rows.tolist()
            held.append(parts[name, kind][rows])
    return functools.reduce(Posterior.without, held, posterior), undetermined
