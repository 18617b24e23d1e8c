"""A sensor of the whole attitude: a star tracker, a horizon sensor, another filter."""

import functools
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import EYE, Array, as_block, diagonal_matrix
from attitude_estimation.kernels.covariance import LEAST_VARIANCE
from attitude_estimation.kernels.rotations import compose, inverse
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.measurements import Attitude
from attitude_estimation.schema import Choice, setting
from attitude_estimation.sensors.base import NOISE_LEVEL, Sensor, blanked, stated_covariance
from attitude_estimation.sensors.observations import Orientation

FRAMES = Choice(("reference", "orbit"))


@dataclass(frozen=True, kw_only=True)
class AttitudeSensor(Sensor):
    sample_type = Attitude

    sigma: Array = setting(NOISE_LEVEL, "1σ about each of its axes", unit="rad")
    frame: str = setting(FRAMES, "what it measures the attitude against", default="reference")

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
            stated, valid, disowned = stated_covariance(sample.covariance, unknown_variance=1e3)
            stated = self.covariance_in_body(stated) + LEAST_VARIANCE * EYE
            attitude, noise = blanked(attitude, disowned), np.where(as_block(valid), stated, noise)
        return Orientation(sample.source, attitude, noise)
