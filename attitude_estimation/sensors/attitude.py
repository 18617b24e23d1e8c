"""A sensor of the whole attitude: a star tracker, a horizon sensor, another filter.

reading = attitude ∘ mounting ∘ exp(misalignment) ∘ exp(noise)
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_block, diagonal_matrix
from attitude_estimation.kernels.covariance import LEAST_VARIANCE
from attitude_estimation.kernels.rotations import (
    as_matrix,
    compose,
    from_rotvec,
    inverse,
    minus,
    plus,
    right_jacobian,
    to_reference,
)
from attitude_estimation.kernels.vectors import multiply, unit
from attitude_estimation.measurements import Attitude
from attitude_estimation.schema import Choice, setting
from attitude_estimation.sensors.base import (
    NOISE_LEVEL,
    TIME_OFFSET_SIGMA,
    Sensor,
    blanked,
    noise_from,
    stated_covariance,
    time_offset_block,
)
from attitude_estimation.sensors.blocks import MISALIGNMENT, TIME_OFFSET, Errors, StateBlock
from attitude_estimation.sensors.observations import Linearisation, Orientation

FRAMES = Choice(("reference", "orbit"))


@dataclass(frozen=True, kw_only=True)
class AttitudeSensor(Sensor):
    """The kind `attitude`, whose samples are `Attitude`s."""

    sample_type = Attitude

    sigma: Array = setting(NOISE_LEVEL, "1σ of the noise about each of its axes", unit="rad")
    frame: str = setting(FRAMES, "the frame that its attitude is relative to", default="reference")
    misalignment_sigma: Array = setting(
        NOISE_LEVEL, "1σ of a small rotation about each of its axes", unit="rad", default=0
    )
    time_offset_sigma: Array = setting(*TIME_OFFSET_SIGMA, unit="s", default=0)

    def declared_blocks(self) -> dict[str, StateBlock]:
        misalignment = StateBlock.of(self.given("misalignment_sigma"), unit="rad")
        return {MISALIGNMENT: misalignment, TIME_OFFSET: time_offset_block(self)}

    @functools.cached_property
    def _noise(self) -> Array:
        return self.covariance_in_body(diagonal_matrix(self.sigma**2)) + LEAST_VARIANCE * EYE

    def key_that_needs_orbit(self) -> str | None:
        return "frame" if self.frame == "orbit" else None

    def observe(self, sample: Attitude, surroundings: Surroundings | None) -> Orientation:
        attitude, noise = unit(sample.value), self._noise
        if self.mounting is not None:
            attitude = compose(attitude, inverse(self.mounting))
        if self.frame == "orbit" and surroundings is not None:
            attitude = compose(surroundings.at(sample.stamp_ns).orbit_frame, attitude)
        if sample.covariance is not None:
            stated, valid, invalid = stated_covariance(sample.covariance, unknown_variance=1e3)
            stated = self.covariance_in_body(stated) + LEAST_VARIANCE * EYE
            attitude, noise = blanked(attitude, invalid), np.where(as_block(valid), stated, noise)
        return Orientation(sample.source, attitude, noise)

    def linearise(
        self,
        observation: Orientation,
        attitude: Array,
        attitude_covariance: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> Linearisation:
        if MISALIGNMENT not in errors:
            return Linearisation(observation.residual(attitude), observation.noise, EYE, {})
        rotation = self.vector_in_body(errors[MISALIGNMENT])
        return Linearisation(
            minus(observation.attitude, plus(attitude, rotation)),
            observation.noise,
            as_matrix(from_rotvec(-rotation)),
            {MISALIGNMENT: multiply(right_jacobian(rotation), self.mounting_matrix)},
        )

    def simplified(
        self,
        observation: Orientation,
        errors: Errors,
        covariances: Mapping[str, Array],
        inputs: Mapping[str, Array],
        attitude: Array | None,
    ) -> Orientation:
        if MISALIGNMENT not in errors:
            return observation
        source, measured, noise = observation
        noise = noise + noise_from({MISALIGNMENT: self.mounting_matrix}, covariances)
        return Orientation(
            source, plus(measured, -self.vector_in_body(errors[MISALIGNMENT])), noise
        )

    def reference_rate(self, stamp_ns: int, surroundings: Surroundings | None) -> Array:
        if self.frame != "orbit" or surroundings is None:
            return ZERO
        place = surroundings.at(stamp_ns)
        return to_reference(place.orbit_frame, place.orbit_frame_rate)
