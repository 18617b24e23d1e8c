"""The rotations between the sensors: which one defines the body's axes, and what is known."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.offline.calibration.posterior import Posterior
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import MISALIGNMENT
from attitude_estimation.sensors.gyro import Gyro

_UNDETERMINED_SIGMA, _ROUGH_SIGMA = np.radians([0.5, 3])
_PROOF = 21.0  # chi-square with three degrees of freedom passes this once in 10,000


class RelativeRotation(NamedTuple):
    """Of one sensor's axes against another's, as a rotation vector in the body frame."""

    vector: Array
    covariance: Array

    @property
    def sigma(self) -> Array:
        return np.sqrt(np.abs(np.diag(self.covariance)))

    @property
    def proven(self) -> bool:
        axes = self.undetermined_axes()
        known = self.vector - axes.T @ axes @ self.vector
        return bool(known @ np.linalg.solve(self.covariance, known) > _PROOF)

    def undetermined_axes(self) -> Array:
        """As rows. A rotation far above its σ counts as determined, even if σ is large."""
        variances, axes = np.linalg.eigh(self.covariance)
        plain = ((self.vector @ axes) ** 2 > 16 * variances) & (variances < _ROUGH_SIGMA**2)
        return axes.T[~plain & (variances > _UNDETERMINED_SIGMA**2)]


def rotation_effect(sensor: Sensor) -> Array:
    """The sensor's misalignment block, for a unit rotation of it about each body axis."""
    return sensor.misalignment_of(sensor.mounting_matrix)


def rotation_terms(posterior: Posterior, name: str, sensor: Sensor) -> Array:
    return posterior.terms(name, MISALIGNMENT, np.linalg.pinv(rotation_effect(sensor).T))


def rotation_of(posterior: Posterior, name: str, sensor: Sensor) -> RelativeRotation:
    vector, covariance = posterior.of(rotation_terms(posterior, name, sensor))
    effect = rotation_effect(sensor)
    blind = EYE - effect @ np.linalg.pinv(effect)  # as cells that all face along one axis are to it
    return RelativeRotation(vector, covariance + blind + 1e-18 * EYE)


def anchored(posterior: Posterior, sensors: Mapping[str, Sensor], anchor: str) -> Posterior:
    """In the body axes that this sensor defines."""
    effect = sum(posterior.terms(n, MISALIGNMENT, rotation_effect(s)) for n, s in sensors.items())
    shared = np.transpose(effect) @ rotation_terms(posterior, anchor, sensors[anchor])
    return posterior.mapped(np.eye(len(shared)) - shared)


def anchor_of(
    posterior: Posterior,
    sensors: Mapping[str, Sensor],
    distorted: Collection[str],
    moved: Collection[str],
) -> str:
    """The sensor that the most others agree with, and else one that has no other error.

    The mountings of the `moved` have been changed already, so they no longer agree with any.
    """

    def objections(name: str) -> tuple[bool, int, bool, bool, int, bool]:
        """The weightiest first."""
        against, sensor = anchored(posterior, sensors, name), sensors[name]
        others = {n: rotation_of(against, n, sensors[n]) for n in sensors if n != name}
        count = sum(other in moved or rotation.proven for other, rotation in others.items())
        uncertainty = round(np.log(sum(np.trace(each.covariance) for each in others.values())))
        return (
            count == 0,  # it is known too poorly to disagree with any, and would settle nothing
            count,
            name in distorted,
            not isinstance(sensor, AttitudeSensor),
            uncertainty,
            not isinstance(sensor, Gyro),
        )

    return min((name for name in sensors if name not in moved), key=objections)
