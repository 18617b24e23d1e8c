"""A sensor of a known direction: a magnetometer, a Sun sensor, an accelerometer at rest."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import Array, as_block, diagonal_matrix
from attitude_estimation.kernels.covariance import as_direction, attitude_variance
from attitude_estimation.kernels.vectors import dot, transform, unit
from attitude_estimation.measurements import Vector
from attitude_estimation.schema import Choice, Numbers, Parser, setting
from attitude_estimation.sensors.base import NOISE_LEVEL, Sensor, blanked, stated_covariance
from attitude_estimation.sensors.observations import Direction
from attitude_estimation.support.errors import InputError

_MODELS = ("field", "sun", "nadir")
_UNKNOWN = 1e30  # the variance of an axis that was not measured, which leaves no direction


class _Reference(Parser):
    wanted = f"a vector that is not zero, or one of {', '.join(_MODELS)}"

    def __call__(self, raw: Any) -> Array | str:
        if isinstance(raw, str):
            return Choice(_MODELS)(raw)
        vector = Numbers((3,))(raw)
        if not vector.any():
            raise self.refuse(raw)
        return vector


REFERENCE = _Reference()


@dataclass(frozen=True, kw_only=True)
class VectorSensor(Sensor):
    sample_type = Vector
    degrees_of_freedom = 2

    sigma: Array = setting(NOISE_LEVEL, "1σ on each axis, in the vector's own unit")
    reference: Array | str | None = setting(
        REFERENCE,
        "its direction in the reference frame; by default it comes with each sample",
        default=None,
    )
    bias: Array | None = setting(Numbers((3,)), "taken from each sample", default=None)
    soft_iron: Array | None = setting(
        Numbers((3, 3)), "multiplies each sample, after `bias`", default=None
    )

    @functools.cached_property
    def _covariance(self) -> Array:
        return self.covariance_in_body(diagonal_matrix(self.sigma**2))

    @functools.cached_property
    def _as_measured(self) -> bool:
        return self.bias is None and self.soft_iron is None and self.mounting is None

    @functools.cached_property
    def _constant_direction(self) -> Array | None:
        return unit(self.reference) if isinstance(self.reference, np.ndarray) else None

    def key_that_needs_orbit(self) -> str | None:
        return "reference" if isinstance(self.reference, str) else None

    def calibrated(self, value: Array) -> Array:
        """The sample in body axes, still in its own unit."""
        if self.bias is not None:
            # A driver's zero vector means "no reading", and must not pass for minus the bias.
            value = blanked(value - self.bias, dot(value, value) == 0)
        if self.soft_iron is not None:
            value = transform(self.soft_iron, value)
        return self.vector_in_body(value)

    def reference_of(self, sample: Vector, surroundings: Surroundings | None) -> Array:
        if isinstance(self.reference, np.ndarray):
            return self.reference
        if self.reference is not None and surroundings is not None:
            place = surroundings.at(sample.stamp_ns)
            if self.reference == "sun":
                return blanked(place.sun, place.eclipsed)
            return place.field if self.reference == "field" else -place.position
        if sample.reference is None:
            raise InputError(
                f"a sample of '{sample.source}' has no reference vector; give one with each "
                f"sample, or set sensors.{sample.source}.reference"
            )
        return sample.reference

    def observe(self, sample: Vector, surroundings: Surroundings | None) -> Direction:
        vector = sample.value if self._as_measured else self.calibrated(sample.value)
        covariance = self._covariance
        if sample.covariance is not None:
            stated, valid, disowned = stated_covariance(
                sample.covariance, unknown_variance=_UNKNOWN
            )
            variance = attitude_variance(stated)
            vector = blanked(vector, disowned | (variance >= _UNKNOWN))
            # A σ past the vector's own length is in another unit, as some drivers' is.
            valid = valid & (variance < dot(vector, vector))
            covariance = np.where(as_block(valid), self.covariance_in_body(stated), covariance)
        body, noise = as_direction(vector, covariance)
        if (reference := self._constant_direction) is None:
            reference = unit(self.reference_of(sample, surroundings))
        return Direction(sample.source, body, reference, noise)
