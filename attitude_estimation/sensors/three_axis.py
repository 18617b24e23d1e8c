"""The errors that gyros and vector sensors share. In the sensor's own axes,

    reading = (I + scale + misalignment) · truth + bias + Σ coupling · (input − origin) + noise

where `scale` is the matrix's diagonal and `misalignment` the six other terms.
"""

import functools
from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, transposed
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import multiply, skew, transform
from attitude_estimation.measurements import input_width
from attitude_estimation.schema import Flag, Invalid, Named, Numbers, Parser, setting
from attitude_estimation.sensors.base import NOISE_LEVEL, Sensor
from attitude_estimation.sensors.blocks import (
    AXES,
    BIAS,
    MISALIGNMENT,
    SCALE,
    Errors,
    StateBlock,
    coupling_to,
)

OFF_DIAGONAL = ("xy", "xz", "yx", "yz", "zx", "zy")
_ROWS, _COLUMNS = (np.array([AXES.index(term[n]) for term in OFF_DIAGONAL]) for n in (0, 1))
# The 3×3 matrix of a unit of each state.
TERMS = {
    SCALE: np.eye(9)[::4].reshape(3, 3, 3),
    MISALIGNMENT: np.eye(9)[3 * _ROWS + _COLUMNS].reshape(6, 3, 3),
}
_SYMMETRIC_PART = (np.eye(6) + np.eye(6)[[2, 4, 0, 5, 1, 3]]) / 2

# Correlations of exactly 1 would leave the smoother a singular matrix.
_DECORRELATION = 1 - 1e-5 * (1 - np.eye(6))
_AT_RANGE = 0.99  # a converter's last step, or a driver's trim, leaves the reading just short of it


class _Coupling(Parser):
    wanted = "3 numbers for a logged column, or 3 rows of 3 for the dipole"

    def __call__(self, raw: Any) -> Array:
        is_matrix = isinstance(raw, list) and any(isinstance(row, list) for row in raw)
        return Numbers((3, 3) if is_matrix else (3,))(raw).reshape(3, -1)


class _ByInput(Named):
    @property
    def wanted(self) -> str:  # type: ignore[override]
        return f"by input: {self.entry.wanted}"


@dataclass(frozen=True, kw_only=True)
class ThreeAxisSensor(Sensor, ABC):
    range: Array | None = setting(
        Numbers((3,), "positive", one_for_all=True),
        "the raw reading at which each axis saturates, in the unit of `bias`",
        default=None,
    )
    bias_time_constant: Array | None = setting(
        Numbers(sign="positive"),
        "the bias's correlation time, which makes it a Gauss-Markov process",
        unit="s",
        default=None,
    )
    scale_sigma: Array = setting(NOISE_LEVEL, "1σ of each axis's gain, as a fraction", default=0)
    misalignment_sigma: Array = setting(
        Numbers((6,), "non-negative", one_for_all=True),
        "1σ of the off-diagonal terms xy, xz, yx, yz, zx and zy",
        unit="rad",
        default=0,
    )
    defines_body: bool = setting(
        Flag(),
        "this sensor defines the body axes, so its misalignment includes no rotation",
        default=False,
    )
    coupling_sigma: Mapping[str, Array] = setting(
        _ByInput(NOISE_LEVEL),
        "1σ of the offset that a unit of `dipole`, or of a logged column, adds to each axis",
        default={},
    )
    coupling: Mapping[str, Array] = setting(
        _ByInput(_Coupling()), "the known offset for a unit of each input", default={}
    )
    coupling_origin: Mapping[str, Array] = setting(
        _ByInput(Numbers()),
        "the value of each input at which it adds no offset; by default 0",
        default={},
    )
    samples_before_inputs: bool = setting(
        Flag(),
        "a sample is taken just before the inputs with the same time stamp take effect",
        default=False,
    )

    def __post_init__(self) -> None:
        for name, matrix in self.given("coupling").items():
            if matrix.shape[-1] != input_width(name):
                raise Invalid(f"must be {_Coupling.wanted}", "coupling", name)
        for name in self.given("coupling_origin").keys() - set(self.coupled_inputs):
            raise Invalid("is not in coupling_sigma or coupling; add it", "coupling_origin", name)
        super().__post_init__()
        if self.given("bias_time_constant") is not None and BIAS not in self.error_blocks:
            raise Invalid("has no bias to act on; add bias_sigma", "bias_time_constant")

    @functools.cached_property
    def coupled_inputs(self) -> tuple[str, ...]:
        return tuple({**self.given("coupling_sigma"), **self.given("coupling")})

    @functools.cached_property
    def _range(self) -> Array | None:
        return self.given("range")

    def clipped_axes(self, value: Array) -> Array:
        """Which of a raw sample's axes are at the range, or past it."""
        return np.abs(value) >= _AT_RANGE * (np.inf if self._range is None else self._range)

    def declared_blocks(self) -> dict[str, StateBlock]:
        sigma = self.given("misalignment_sigma")
        misalignment = StateBlock.of(sigma, labels=OFF_DIAGONAL, unit="rad")
        if self.given("defines_body"):
            covariance = 2 * project(_SYMMETRIC_PART, misalignment.covariance) * _DECORRELATION
            misalignment = misalignment._replace(covariance=covariance)
        blocks = {SCALE: StateBlock.of(self.given("scale_sigma")), MISALIGNMENT: misalignment}
        for name, sigma in self.given("coupling_sigma").items():
            width, mean = input_width(name), self.given("coupling").get(name)
            blocks[coupling_to(name)] = StateBlock.of(
                np.repeat(sigma, width, axis=-1),
                mean=None if mean is None else mean.reshape(*mean.shape[:-2], -1),
                labels=AXES if width == 1 else [a + b for a in AXES for b in AXES],
            )
        return blocks

    def misalignment_of(self, rotations: Array) -> Array:
        return -skew(rotations)[..., _ROWS, _COLUMNS]

    @property
    def correction(self) -> Array | None:
        """The known matrix that multiplies each sample, after its bias."""
        return None

    @functools.cached_property
    def offset_to_body(self) -> Array:
        """An offset is in the unit and the axes of the raw samples."""
        correction = self.correction
        return multiply(self.mounting_matrix, EYE if correction is None else correction)

    @functools.cached_property
    def _origins(self) -> dict[str, Array]:
        origins = self.given("coupling_origin")
        return {name: origins.get(name, np.zeros(()))[..., None] for name in self.coupled_inputs}

    def _departure(self, name: str, inputs: Mapping[str, Array]) -> Array:
        """An input less its origin. With no value yet, an actuator is off; others give 0."""
        origin = self._origins[name]
        return inputs.get(name, ZERO if input_width(name) == 3 else origin) - origin

    def known_offset(self, inputs: Mapping[str, Array]) -> Array:
        """In body axes, from `coupling`."""
        offset = ZERO
        for name, matrix in self.given("coupling").items():
            offset = offset + transform(matrix, self._departure(name, inputs))
        return transform(self.offset_to_body, offset)

    def offset_jacobians(self, errors: Errors, inputs: Mapping[str, Array]) -> dict[str, Array]:
        """By block, the 3×n matrix by which an additive error offsets the reading in body axes.

        It holds only the blocks that are in `errors`. For a plug-in's additive error, this matrix
        is the whole equation.
        """
        jacobians = {BIAS: self.offset_to_body} if BIAS in errors else {}
        for name in self.coupled_inputs:
            if coupling_to(name) in errors:
                each = self._departure(name, inputs)[..., None, None, :]
                each = self.offset_to_body[..., None] * each
                jacobians[coupling_to(name)] = each.reshape(*each.shape[:-2], -1)
        return jacobians

    def offset(self, errors: Errors, inputs: Mapping[str, Array]) -> Array:
        offset = ZERO
        for name, jacobian in self.offset_jacobians(errors, inputs).items():
            offset = offset + transform(jacobian, errors[name])
        return offset

    def distortion(self, errors: Errors) -> Array:
        """I + scale + misalignment, in body axes."""
        matrix = EYE
        for name, terms in TERMS.items():
            if name in errors:
                flat = errors[name] @ terms.reshape(-1, 9)
                matrix = matrix + flat.reshape(*flat.shape[:-1], 3, 3)
        if self.mounting is None or matrix is EYE:
            return matrix
        return multiply(multiply(self.mounting_matrix, matrix), transposed(self.mounting_matrix))

    @functools.cached_property
    def _misaligned_rows(self) -> Array:
        return self.mounting_matrix[..., _ROWS]

    def jacobians(
        self, truth: Array, errors: Errors, inputs: Mapping[str, Array]
    ) -> dict[str, Array]:
        """The reading's Jacobian by each of `errors`, for this true vector, in body axes."""
        jacobians = self.offset_jacobians(errors, inputs)
        own = (truth if self.mounting is None else to_body(self.mounting, truth))[..., None, :]
        if SCALE in errors:
            jacobians[SCALE] = self.mounting_matrix * own
        if MISALIGNMENT in errors:
            jacobians[MISALIGNMENT] = self._misaligned_rows * own[..., _COLUMNS]
        return jacobians
