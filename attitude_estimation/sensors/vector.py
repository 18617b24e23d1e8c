"""A sensor of a known direction: a magnetometer, a Sun sensor, an accelerometer at rest.

Its truth is the reference vector in the sensor's axes, and `three_axis` has its errors. Two rows
compare the directions, as a rotation vector. A third compares the lengths, if the reference
has one.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    Mask,
    as_block,
    as_column,
    diagonal_matrix,
    everywhere,
)
from attitude_estimation.kernels.covariance import (
    LEAST_VARIANCE,
    as_direction,
    attitude_variance,
    invert,
    project,
    propagate,
)
from attitude_estimation.kernels.rotations import to_body, turn_between
from attitude_estimation.kernels.vectors import (
    cross,
    dot,
    length,
    multiply,
    outer,
    skew,
    transform,
    unit,
)
from attitude_estimation.measurements import Vector
from attitude_estimation.schema import Choice, Numbers, Parser, setting
from attitude_estimation.sensors.base import (
    NOISE_LEVEL,
    TIME_OFFSET_SIGMA,
    blanked,
    noise_from,
    stated_covariance,
    time_offset_block,
)
from attitude_estimation.sensors.blocks import BIAS, TIME_OFFSET, Errors, StateBlock
from attitude_estimation.sensors.observations import Direction, Linearisation, VectorObservation
from attitude_estimation.sensors.three_axis import ThreeAxisSensor
from attitude_estimation.support.errors import InputError

_MODELS = ("field", "sun", "nadir")
_UNKNOWN = 1e30  # the variance of an axis that was not measured, which leaves no direction
_UNIT_LENGTH = 0.01  # a reference this near to a length of 1 is only a direction
_OTHER_UNIT = 3.0  # times the length: the nearest two units of a field are ten times apart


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
class VectorSensor(ThreeAxisSensor):
    """The kind `vector`, whose samples are `Vector`s of a known direction."""

    sample_type = Vector
    degrees_of_freedom = 2

    sigma: Array = setting(NOISE_LEVEL, "1σ of the noise on each axis, in the vector's own unit")
    reference: Array | str | None = setting(
        REFERENCE,
        "the vector in the reference frame; by default it comes with each sample",
        default=None,
    )
    bias: Array | None = setting(
        Numbers((3,)), "the known bias, subtracted from each sample", default=None
    )
    soft_iron: Array | None = setting(
        Numbers((3, 3)), "a correction matrix, applied after `bias` is subtracted", default=None
    )
    bias_sigma: Array = setting(NOISE_LEVEL, "1σ of the bias, in the vector's own unit", default=0)
    bias_walk: Array = setting(
        NOISE_LEVEL, "the bias's random walk, in the vector's unit per √s", default=0
    )
    time_offset_sigma: Array = setting(*TIME_OFFSET_SIGMA, unit="s", default=0)

    def declared_blocks(self) -> dict[str, StateBlock]:
        bias = StateBlock.of(
            self.given("bias_sigma"),
            mean=self.bias,
            walk=self.given("bias_walk"),
            time_constant=self.given("bias_time_constant"),
        )
        return {BIAS: bias, **super().declared_blocks(), TIME_OFFSET: time_offset_block(self)}

    @property
    def correction(self) -> Array | None:
        return self.soft_iron

    @functools.cached_property
    def _keeps_length(self) -> bool:
        return bool(self.error_blocks or self.coupled_inputs)

    @functools.cached_property
    def _covariance(self) -> Array:
        return self.covariance_in_body(diagonal_matrix(self.sigma**2))

    @functools.cached_property
    def _as_measured(self) -> bool:
        return all(k is None for k in (self.bias, self.soft_iron, self.mounting, self._range))

    @functools.cached_property
    def _constant_direction(self) -> Array | None:
        return unit(self.reference) if isinstance(self.reference, np.ndarray) else None

    def key_that_needs_orbit(self) -> str | None:
        return "reference" if isinstance(self.reference, str) else None

    def calibrated(self, value: Array) -> Array:
        """The sample in body axes, still in its own unit."""
        if self._range is not None:
            value = blanked(value, self.clipped_axes(value).any(axis=-1))
        if self.bias is not None:
            # A driver's zero vector means "no reading", and must not pass for minus the bias.
            value = blanked(value - self.bias, dot(value, value) == 0)
        if self.soft_iron is not None:
            value = transform(self.soft_iron, value)
        return self.vector_in_body(value)

    def _modelled(self, stamp_ns: int, surroundings: Surroundings) -> Array:
        place = surroundings.at(stamp_ns)
        if self.reference == "sun":
            return blanked(place.sun, place.eclipsed)
        return place.field if self.reference == "field" else -unit(place.position)

    def reference_rate(self, stamp_ns: int, surroundings: Surroundings | None) -> Array:
        if surroundings is None or not isinstance(self.reference, str) or self.reference == "sun":
            return ZERO
        ends = (unit(self._modelled(stamp_ns + lead, surroundings)) for lead in (-NS, 0))
        return cross(*ends)

    def reference_of(self, sample: Vector, surroundings: Surroundings | None) -> Array:
        if isinstance(self.reference, np.ndarray):
            return self.reference
        if self.reference is not None and surroundings is not None:
            return self._modelled(sample.stamp_ns, surroundings)
        if sample.reference is None:
            raise InputError(
                f"a sample of '{sample.source}' has no reference vector; give one with each "
                f"sample, or set sensors.{sample.source}.reference"
            )
        return sample.reference

    def observe(
        self, sample: Vector, surroundings: Surroundings | None
    ) -> Direction | VectorObservation:
        vector = sample.value if self._as_measured else self.calibrated(sample.value)
        covariance = self._covariance
        if sample.covariance is not None:
            stated, valid, invalid = stated_covariance(sample.covariance, unknown_variance=_UNKNOWN)
            variance = attitude_variance(stated)
            vector = blanked(vector, invalid | (variance >= _UNKNOWN))
            # A σ past the vector's own length is in another unit, as some drivers' is.
            valid = valid & (variance < dot(vector, vector))
            covariance = np.where(as_block(valid), self.covariance_in_body(stated), covariance)
        if self._keeps_length:
            whole = self.reference_of(sample, surroundings)
            vector = blanked(vector, ~(length(unit(vector)) > 0))
            has_length = self._has_length(vector, whole)
            return VectorObservation(sample.source, vector, whole, covariance, has_length)
        body, noise = as_direction(vector, covariance)
        if (reference := self._constant_direction) is None:
            reference = unit(self.reference_of(sample, surroundings))
        return Direction(sample.source, body, reference, noise)

    @functools.cached_property
    def _widest_offset(self) -> Array:
        """How far the declared bias may change a sample's length."""
        if BIAS not in self.error_blocks:
            return np.zeros(())
        covariance = project(self.offset_to_body, self.error_blocks[BIAS].covariance)
        return 4 * np.sqrt(attitude_variance(covariance))

    def _has_length(self, vector: Array, reference: Array) -> Mask:
        """Not if the reference is a unit vector, or is in another unit than the sample."""
        if self.error_blocks.keys() <= {TIME_OFFSET}:
            return np.False_
        measured, known, offset = length(vector), length(reference), self._widest_offset
        same_unit = (measured < _OTHER_UNIT * known + offset) & (
            known < _OTHER_UNIT * measured + offset
        )
        return same_unit & (np.abs(known - 1) > _UNIT_LENGTH)

    def reading(
        self,
        observation: VectorObservation,
        attitude: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> tuple[Array, Array, Array, dict[str, Array]]:
        """The distorted truth and the offset that it should read, and their sum's Jacobians."""
        _, vector, reference, _, has_length = observation
        offset, distortion, truth = (
            self.offset(errors, inputs),
            self.distortion(errors),
            to_body(attitude, reference),
        )
        if not everywhere(has_length):  # the reference borrows the sample's
            borrowed = length(vector - offset) / length(transform(distortion, truth))
            truth = truth * as_column(np.where(has_length, 1.0, borrowed))
        by_attitude = multiply(distortion, skew(truth))
        return (
            transform(distortion, truth),
            offset,
            by_attitude,
            self.jacobians(truth, errors, inputs),
        )

    def linearise(
        self,
        observation: VectorObservation,
        attitude: Array,
        attitude_covariance: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> Linearisation:
        _, vector, _, noise, has_length = observation
        distorted, offset, by_attitude, by_errors = self.reading(
            observation, attitude, errors, inputs
        )
        measured, direction, size = vector - offset, unit(distorted), as_block(length(distorted))
        along = outer(direction, direction)
        rows = (as_block(has_length) * along - skew(direction)) / size
        residual = transform(rows, measured - distorted)  # linear in every error, however large
        if not everywhere(has_length):
            residual = np.where(
                as_column(has_length), residual, turn_between(unit(measured), direction)
            )
        # A row that measures nothing gets the mean variance, which keeps the matrix invertible.
        idle = as_block(~has_length * attitude_variance(noise) / 3) / size**2
        return Linearisation(
            residual,
            propagate(rows, noise, idle * along + LEAST_VARIANCE * EYE),
            multiply(rows, by_attitude),
            {name: multiply(rows, jacobian) for name, jacobian in by_errors.items()},
        )

    def simplified(
        self,
        observation: VectorObservation,
        errors: Errors,
        covariances: Mapping[str, Array],
        inputs: Mapping[str, Array],
        attitude: Array | None,
    ) -> Direction:
        if not isinstance(observation, VectorObservation):
            return observation
        source, vector, reference, noise, has_length = observation
        truth = transform(invert(self.distortion(errors)), vector - self.offset(errors, inputs))
        # A large bias must not lengthen the vector, and so make it count for more.
        truth = truth * as_column(np.where(has_length, length(reference) / length(truth), 1.0))
        noise = noise + noise_from(self.jacobians(truth, errors, inputs), covariances)
        body, noise = as_direction(truth, noise)
        return Direction(source, body, unit(reference), noise)
