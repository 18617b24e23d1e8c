"""Samples made ready for a filter: in body axes and SI units, with their noise.

Every observation of attitude has a residual that is a rotation vector in body axes, so that one
update serves them all, and stays right for large errors.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, Mask, as_block
from attitude_estimation.kernels.covariance import attitude_variance, information_of
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import as_matrix, minus, to_body, turn_between
from attitude_estimation.kernels.steps import linearise_direction
from attitude_estimation.kernels.vectors import outer
from attitude_estimation.kernels.wahba import Evidence

UNSTATED = np.full((3, 3), np.nan)  # the estimator fills it in, from the sample period


@record
class RateObservation(NamedTuple):
    """A gyro's reading. Unless the sample stated its noise, that is `UNSTATED` at first."""

    source: str
    rate: Array
    noise: Array
    span: float = 0.0  # it is the mean rate of so many seconds before its stamp
    excess: Array | None = None  # the covariance of the rate past the range, if an axis is clipped

    @property
    def saturated(self) -> Mask:
        return np.False_ if self.excess is None else attitude_variance(self.excess) > 0


@record
class Direction(NamedTuple):
    """One unit vector, as seen in the body and in the reference frame."""

    source: str
    body: Array
    reference: Array
    noise: Array

    def residual(self, attitude: Array) -> Array:
        return turn_between(self.body, to_body(attitude, self.reference))

    def as_seen_from(self, attitude: Array) -> "Direction":
        return self._replace(body=to_body(attitude, self.reference))

    def linearise(self, attitude: Array) -> tuple[Array, Array]:
        """The residual, and how it depends on the attitude error."""
        return linearise_direction(self.body, self.reference, attitude)

    def evidence(self) -> Evidence:
        weight = 3 / attitude_variance(self.noise)
        return Evidence.of(as_block(weight) * outer(self.reference, self.body), weight, 2)


@record
class Orientation(NamedTuple):
    """The body's whole attitude."""

    source: str
    attitude: Array
    noise: Array

    def residual(self, attitude: Array) -> Array:
        return minus(self.attitude, attitude)

    def as_seen_from(self, attitude: Array) -> "Orientation":
        return self._replace(attitude=attitude)

    def linearise(self, attitude: Array) -> tuple[Array, Array]:
        return minus(self.attitude, attitude), EYE

    def evidence(self) -> Evidence:
        information = information_of(self.noise)
        half_trace = np.trace(information, axis1=-2, axis2=-1) / 2
        profile = as_matrix(self.attitude) @ (as_block(half_trace) * EYE - information)
        return Evidence.of(profile, half_trace, 3)


class VectorObservation(NamedTuple):
    """A vector that keeps its length, which a sensor's bias and scale need."""

    source: str
    vector: Array
    reference: Array
    noise: Array  # in the vector's own unit
    has_length: Mask  # whether the reference's length is that of the true vector


class CellObservation(NamedTuple):
    """What some photodiodes read, as fractions of the full Sun, and the modelled light."""

    source: str
    currents: Array
    sun: Array
    earthshine: Array  # from each patch of a white Earth: its direction times its irradiance
    noise: Array


class Linearisation(NamedTuple):
    """A sensor's equation about an estimate. It has three rows, or one for each photodiode.

    Attributes:
        residual: The measurement less its prediction.
        noise: The covariance of the measurement.
        by_attitude: The prediction's Jacobian by a small rotation in body axes.
        by_errors: By name, its Jacobian by each error block.
    """

    residual: Array
    noise: Array
    by_attitude: Array
    by_errors: Mapping[str, Array]


AttitudeObservation: TypeAlias = Direction | Orientation
Observation: TypeAlias = RateObservation | AttitudeObservation
