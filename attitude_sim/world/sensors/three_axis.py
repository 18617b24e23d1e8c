"""The errors that gyros and vector sensors share, in the sensor's own axes."""

import functools
from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, anywhere, as_column, transposed
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.measurements import INPUTS, input_width
from attitude_estimation.schema import Invalid, Named, Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_estimation.sensors.blocks import MISALIGNMENT, SCALE, coupling_to
from attitude_sim.world.randomness import NoiseStreams
from attitude_sim.world.sensors.base import POSITIVE, SensorModel

_GAINS = "gains"
_OFF_DIAGONAL = np.eye(3) == 0  # row by row: xy, xz, yx, yz, zx, zy


class _PerInput(Named):
    @property
    def wanted(self) -> str:  # type: ignore[override]
        return f"by input: {self.entry.wanted}"


@dataclass(frozen=True, kw_only=True)
class ThreeAxisModel(SensorModel, ABC):
    bias_time_constant: Array | None = setting(
        POSITIVE,
        "the drawn bias's correlation time, which makes it a Gauss-Markov process",
        unit="s",
        default=None,
    )
    scale_sigma: Array | None = setting(
        NOISE_LEVEL, "1σ of each axis's gain, as a fraction", default=None
    )
    misalignment_sigma: Array | None = setting(
        Numbers((6,), "non-negative", one_for_all=True),
        "1σ of the off-diagonal terms xy, xz, yx, yz, zx and zy",
        unit="rad",
        default=None,
    )
    coupling_sigma: Mapping[str, Array] | None = setting(
        _PerInput(NOISE_LEVEL),
        "1σ of the offset that a unit of `dipole`, or of a signal, adds to each axis",
        default=None,
    )
    coupling_origin: Mapping[str, Array] | None = setting(
        _PerInput(Numbers()),
        "the value of each input at which it adds no offset; by default 0",
        default=None,
    )

    @functools.cached_property
    def coupled_inputs(self) -> tuple[str, ...]:
        return tuple(self.given("coupling_sigma") or ())

    def known_errors(self) -> dict[str, Any]:
        known = super().known_errors()
        if "bias_time_constant" in known and getattr(self, "bias_sigma", None) is None:
            raise Invalid("needs the size of the bias; add bias_sigma", "bias_time_constant")
        # A sensor samples before the command of its tick.
        return known | ({"samples_before_inputs": True} if "coupling_sigma" in known else {})

    def error_sigmas(self) -> dict[str, Array]:
        sigmas = super().error_sigmas()
        for block in (SCALE, MISALIGNMENT):
            if (sigma := self.given(f"{block}_sigma")) is not None:
                sigmas[block] = sigma
        for name, sigma in (self.given("coupling_sigma") or {}).items():
            sigmas[coupling_to(name)] = np.repeat(sigma, input_width(name), axis=-1)
        return sigmas

    def drifted(
        self,
        last: Array | None,
        mean: Array,
        sigma: Any,
        walk: Any,
        period: float,
        noise: NoiseStreams,
    ) -> Array:
        """The next value of a bias: a constant, a random walk or a Gauss-Markov process."""
        if last is None:
            return mean if sigma is None else mean + sigma * noise.draw("bias")
        if (time_constant := self.given("bias_time_constant")) is None:
            walks = walk is not None and anywhere(walk)
            return last + walk * period**0.5 * noise.draw("walk") if walks else last
        time_constant = as_column(time_constant)
        steady = sigma if walk is None else np.maximum(sigma, walk * np.sqrt(time_constant / 2))
        fresh = steady * np.sqrt(-np.expm1(-2 * period / time_constant)) * noise.draw("walk")
        return mean + np.exp(-period / time_constant) * (last - mean) + fresh

    def coupled_offset(self, errors: Mapping[str, Array], inputs: Mapping[str, Array]) -> Array:
        """Before the first tick the actuators are off, and a signal adds nothing."""
        offset, origins = ZERO, self.given("coupling_origin") or {}
        for name in self.coupled_inputs:
            origin, gains = as_column(origins.get(name, 0.0)), errors[coupling_to(name)]
            value = inputs.get(name, ZERO if name in INPUTS else origin)
            offset = offset + transform(gains.reshape(*gains.shape[:-1], 3, -1), value - origin)
        return offset

    def prepared(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        is_true = SCALE not in errors and MISALIGNMENT not in errors
        return dict(errors) if is_true else {**errors, _GAINS: _gains(errors)}

    def with_fixed_misalignment(
        self, errors: Mapping[str, Array], rotation: Array
    ) -> dict[str, Array]:
        excess = _gains(errors) @ transposed(as_matrix(rotation)) - EYE
        terms = {SCALE: excess[..., ~_OFF_DIAGONAL], MISALIGNMENT: excess[..., _OFF_DIAGONAL]}
        return {**errors, **terms}


def _gains(errors: Mapping[str, Array]) -> Array:
    scale, crosstalk = errors.get(SCALE, np.zeros(3)), errors.get(MISALIGNMENT, np.zeros(6))
    matrix = np.empty((*np.broadcast_shapes(scale.shape[:-1], crosstalk.shape[:-1]), 3, 3))
    matrix[..., ~_OFF_DIAGONAL], matrix[..., _OFF_DIAGONAL] = 1 + scale, crosstalk
    return matrix


def distorted(vector: Array, errors: Mapping[str, Array]) -> Array:
    return transform(errors[_GAINS], vector) if _GAINS in errors else vector
