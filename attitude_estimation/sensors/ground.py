"""What an accelerometer and a magnetometer on the ground have in common.

Their samples come fast, and each says little. So they are summed over a window of about a tenth of
a second, in axes that the gyro holds still, and the filter takes the window's means.
"""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, Mask, PerRun, as_block, as_column
from attitude_estimation.kernels.covariance import attitude_variance, invert, project
from attitude_estimation.kernels.vectors import cross, length, multiply, transform
from attitude_estimation.schema import Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_estimation.sensors.blocks import TIME_OFFSET, Errors, StateBlock
from attitude_estimation.sensors.observations import VectorObservation
from attitude_estimation.sensors.vector import VectorSensor

POSITIVE = Numbers(sign="positive")


class Sums(NamedTuple):
    """Of a sensor's valid samples in a window. Once that is closed, all but `count` are means."""

    count: PerRun = 0.0
    raw: Array = ZERO  # in the body's axes of each moment
    body: Array = ZERO  # the same, less the estimated errors
    carried: Array = ZERO  # the same, in the axes of the window's start; once closed, of its end
    swept: Array = ZERO  # how fast `carried` changes with the time offset
    axes: Array = np.zeros((3, 3))  # from those of each moment to those of `carried`
    variance: PerRun = 0.0  # of a sample's noise on one axis

    def closed(self, into_end: Array) -> "Sums":
        share = 1 / np.maximum(self.count, 1)
        raw, body, carried, swept = (part * as_column(share) for part in self[1:5])
        carried, swept = transform(into_end, carried), transform(into_end, swept)
        axes = multiply(into_end, self.axes) * as_block(share)
        return Sums(self.count, raw, body, carried, swept, axes, self.variance * share)


@dataclass(frozen=True, kw_only=True)
class GroundSensor(VectorSensor):
    bias_sigma: Array | None = setting(  # type: ignore[assignment]
        NOISE_LEVEL, "1σ of the bias, in the vector's own unit; by default `sigma`", default=None
    )

    def declared_blocks(self) -> dict[str, StateBlock]:
        if self.bias_sigma is not None:
            return super().declared_blocks()
        return dataclasses.replace(self, bias_sigma=self.sigma).declared_blocks()

    def without_errors(self) -> "GroundSensor":
        """For a filter that takes each sample as it is."""
        keys = ("scale_sigma", "misalignment_sigma", "time_offset_sigma", "bias_walk")
        zeros: dict[str, Any] = {key: 0 * self.given(key) for key in keys}
        zeros |= {"coupling_sigma": dict.fromkeys(self.given("coupling_sigma"), ZERO)}
        return dataclasses.replace(
            self, bias_sigma=ZERO, bias_time_constant=None, consider=(), **zeros
        )

    @functools.cached_property
    def _keeps_length(self) -> bool:
        return True

    def _has_length(self, vector: Array, reference: Array) -> Mask:
        return np.False_

    def summed(
        self,
        sums: Sums,
        seen: VectorObservation,
        axes: Array,
        rate: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> Sums:
        """With one more sample. `axes` leads from the body's axes to the window's."""
        vector = seen.vector
        body = transform(invert(self.distortion(errors)), vector - self.offset(errors, inputs))
        offset = errors.get(TIME_OFFSET, 0.0)
        swept = cross(rate, body)
        at_stamp = body + (swept + cross(rate, swept) * offset / 2) * offset
        parts = vector, body, transform(axes, at_stamp), transform(axes, cross(rate, at_stamp))
        valid = length(vector) < np.inf
        raw, body, carried, swept = (np.where(as_column(valid), part, 0.0) for part in parts)
        return Sums(
            sums.count + valid,
            sums.raw + raw,
            sums.body + body,
            sums.carried + carried,
            sums.swept + swept,
            sums.axes + as_block(valid) * axes,
            sums.variance + np.where(valid, attitude_variance(seen.noise) / 3, 0.0),
        )

    def mean_jacobians(
        self, means: Sums, errors: Errors, inputs: Mapping[str, Array]
    ) -> dict[str, Array]:
        """Of `means.carried`, by each error that it may still hold."""
        jacobians = self.jacobians(means.body, errors, inputs)
        jacobians = {kind: multiply(means.axes, each) for kind, each in jacobians.items()}
        if TIME_OFFSET in errors:
            jacobians[TIME_OFFSET] = -as_column(means.swept)
        return jacobians

    @functools.cached_property
    def gain_square(self) -> PerRun:
        """By which `soft_iron` scales the square of an offset."""
        return attitude_variance(project(self.offset_to_body, EYE)) / 3
