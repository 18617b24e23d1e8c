"""A three-axis rate gyro."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    anywhere,
    as_block,
    diagonal_matrix,
    diagonal_of,
    everywhere,
)
from attitude_estimation.kernels.covariance import invert, project
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.measurements import Rate
from attitude_estimation.schema import Flag, Number, Numbers, OrOff, setting
from attitude_estimation.sensors.base import NOISE_LEVEL, blanked, stated_covariance
from attitude_estimation.sensors.blocks import BIAS, Errors, StateBlock
from attitude_estimation.sensors.observations import UNSTATED, RateObservation
from attitude_estimation.sensors.three_axis import ThreeAxisSensor

_LEAST_DENSITY = 1e-10  # rad/√s: a gyro without noise would leave nothing to factorise
_PAST_RANGE = 1.5  # times the range: real gyros read up to a fifth more than their data sheets say


@dataclass(frozen=True, kw_only=True)
class Gyro(ThreeAxisSensor):
    """The kind `gyro`, whose samples are `Rate`s."""

    sample_type = Rate

    noise_density: Array = setting(NOISE_LEVEL, "the angle random walk", unit="rad/√s")
    bias_walk: Array = setting(NOISE_LEVEL, "the bias's random walk", unit="rad/s/√s", default=1e-6)
    bias_sigma: Array = setting(NOISE_LEVEL, "1σ of the initial bias", unit="rad/s", default=0.01)
    bias: Array = setting(
        Numbers((3,)), "the initial estimate of the bias", unit="rad/s", default=[0, 0, 0]
    )
    scale_matrix: Array | None = setting(
        Numbers((3, 3)), "a correction matrix, applied after `bias` is subtracted", default=None
    )
    scale_noise: Array = setting(
        Numbers(sign="non-negative"),
        "extra angle random walk per rad/s of rate, to cover scale and alignment errors",
        unit="√s",
        default=0,
    )
    averaged: bool = setting(
        Flag(), "whether a sample is the mean rate since the one before", default=False
    )
    spike: float | None = setting(
        OrOff(Number("positive")),
        "the smallest jump between samples that may be rejected as an outlier",
        unit="rad/s",
        default=0.05,
    )

    def declared_blocks(self) -> dict[str, StateBlock]:
        bias = StateBlock.of(
            self.bias_sigma,
            mean=self.bias,
            walk=self.bias_walk,
            time_constant=self.given("bias_time_constant"),
            unit="rad/s",
        )
        return {BIAS: bias} | super().declared_blocks()

    @functools.cached_property
    def error_blocks(self) -> dict[str, StateBlock]:
        """With the bias even where it is exact, since an `Estimate` has one."""
        return {n: b for n, b in self.declared_blocks().items() if n == BIAS or not b.is_exact}

    @functools.cached_property
    def is_ideal(self) -> bool:
        return len(self.error_blocks) == 1 and not self.given("consider")

    @functools.cached_property
    def correction(self) -> Array | None:
        return self.given("scale_matrix")

    @functools.cached_property
    def _first_bias(self) -> Array:
        return self.vector_in_body(self.bias)

    def calibrated(self, value: Array) -> Array:
        """The sample in body axes. It keeps its bias, which is the filter's to remove."""
        if self._range is not None:
            value = blanked(value, (np.abs(value) > _PAST_RANGE * self._range).any(axis=-1))
        if self.correction is not None:
            value = transform(self.correction, value - self.bias) + self.bias
        return self.vector_in_body(value)

    def reading(self, rate: Array, errors: Errors, inputs: Mapping[str, Array]) -> Array:
        """What it should read, in body axes."""
        if (distortion := self.distortion(errors)) is not EYE:
            rate = transform(distortion, rate)
        return rate + self._first_bias + self.offset(errors, inputs)

    def true_rate(self, reading: Array, errors: Errors, inputs: Mapping[str, Array]) -> Array:
        """The inverse of `reading`."""
        rate, distortion = (
            reading - self._first_bias - self.offset(errors, inputs),
            self.distortion(errors),
        )
        return rate if distortion is EYE else transform(invert(distortion), rate)

    @functools.cached_property
    def angle_walk(self) -> Array:
        """The covariance that a second of integration adds, in body axes."""
        density = np.maximum(self.noise_density, _LEAST_DENSITY)
        return self.covariance_in_body(diagonal_matrix(density**2))

    def variances_in_body(self, sigma: Array) -> Array:
        return diagonal_of(self.covariance_in_body(diagonal_matrix(sigma**2)))

    def observe(self, sample: Rate, surroundings: Surroundings | None) -> RateObservation:
        rate, excess = self.calibrated(sample.value), None
        if self._range is not None and anywhere(clipped := self.clipped_axes(sample.value)):
            # Nothing tells how far past the range the rate is, so the range itself is its σ.
            sigma = self._range * clipped * np.isfinite(rate).all(axis=-1, keepdims=True)
            excess = project(self.offset_to_body, diagonal_matrix(sigma**2))
        if sample.covariance is None:
            return RateObservation(sample.source, rate, UNSTATED, 0.0, excess)
        # A message that marks its noise as unknown gets that of the settings.
        stated, valid, invalid = stated_covariance(sample.covariance, unknown_variance=0.0)
        noise = self.covariance_in_body(stated) if anywhere(valid) else UNSTATED
        return RateObservation(sample.source, blanked(rate, invalid), noise, 0.0, excess)

    def noise_of(self, reading: RateObservation, period: float) -> Array:
        """The covariance of one sample: its own, in the runs where it has one."""
        if reading.noise is UNSTATED:
            return self.angle_walk / period
        stated = reading.noise[..., 0, 0] > 0
        if everywhere(stated):
            return reading.noise
        return np.where(as_block(stated), reading.noise, self.angle_walk / period)
