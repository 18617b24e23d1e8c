"""Photodiodes or solar panels. Each cell is one row:

    reading = bias + full_sun · (1 + scale) · (max(n·sun, 0) + albedo · Σ max(n·patch, 0)) + noise

where n is the cell's normal, tilted by its misalignment, and the patches are the Earth's.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from attitude_estimation.environment.earthshine import PATTERN_NAMES, PATTERNS, earthshine
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    as_column,
    diagonal_matrix,
    diagonal_of,
    transposed,
)
from attitude_estimation.kernels.covariance import LEAST_VARIANCE
from attitude_estimation.kernels.rotations import as_matrix, to_body, to_reference
from attitude_estimation.kernels.vectors import cross, dot, length, multiply, transform, unit
from attitude_estimation.measurements import Vector
from attitude_estimation.schema import Invalid, Numbers, Parser, setting
from attitude_estimation.sensors.base import TIME_OFFSET_SIGMA, Sensor, blanked, time_offset_block
from attitude_estimation.sensors.blocks import (
    ALBEDO,
    BIAS,
    MISALIGNMENT,
    SCALE,
    TIME_OFFSET,
    Errors,
    StateBlock,
)
from attitude_estimation.sensors.observations import CellObservation, Direction, Linearisation
from attitude_estimation.sensors.sun_fit import fit_sun

MOST_CELLS = 32
_TWILIGHT_M = 40e3  # so near the shadow, the air and the penumbra dim the Sun
_HIGHEST_RIM, _SHADE_ODDS = 0.6, 0.1  # a cosine, for 37°; that the Sun under it is hidden
_PATTERN_SHARES = np.array([1, 0.5, 0.5, 0.3, 0.3, 0.3])  # of `albedo_sigma`
PER_CELL = Numbers((None,), "non-negative", one_for_all=True)
_PER_CELL_KEYS = ("full_sun", "sigma", "bias", "bias_sigma", "scale_sigma", "misalignment_sigma")


def check_per_cell(settings: object, cells: int) -> None:
    for key in _PER_CELL_KEYS:
        if (value := getattr(settings, key)) is not None and value.shape[-1] not in (1, cells):
            raise Invalid(f"must be one number, or one for each of the {cells} normals", key)


class Normals(Parser):
    wanted = f"a list of 1 to {MOST_CELLS} vectors that are not zero"

    def __call__(self, raw: Any) -> Array:
        try:
            normals = unit(Numbers((None, 3))(raw))
        except Invalid:
            raise self.refuse(raw) from None
        if len(normals) > MOST_CELLS or not np.isfinite(normals).all():
            raise self.refuse(raw)
        return normals


@dataclass(frozen=True, kw_only=True)
class CoarseSun(Sensor):
    sample_type = Vector
    reference: ClassVar[str] = "sun"

    normals: Array = setting(Normals(), "the direction that each cell faces, in the sensor's axes")
    full_sun: Array = setting(
        Numbers((None,), "positive", one_for_all=True),
        "what a cell reads facing the Sun",
        default=1,
    )
    sigma: Array = setting(PER_CELL, "1σ of a cell's noise, in the unit of its readings")
    bias: Array = setting(
        Numbers((None,), one_for_all=True), "what a cell reads in the dark", default=0
    )
    bias_sigma: Array = setting(PER_CELL, "1σ of `bias`", default=0)
    scale_sigma: Array = setting(PER_CELL, "1σ of `full_sun`, as a fraction", default=0)
    misalignment_sigma: Array = setting(
        PER_CELL, "1σ of a normal's tilt about each of two axes", unit="rad", default=0
    )
    time_offset_sigma: Array = setting(*TIME_OFFSET_SIGMA, unit="s", default=0)
    grazing_angle: Array = setting(
        Numbers(sign="non-negative"),
        "a cell is not trusted while the Sun is less than this angle above its plane",
        unit="rad",
        default=0.2,
    )
    albedo: Array = setting(Numbers(sign="non-negative"), "the Earth's mean albedo", default=0.3)
    albedo_sigma: Array = setting(
        Numbers(sign="non-negative"), "1σ of the albedo of the ground in view", default=0.12
    )
    albedo_time_constant: Array = setting(
        Numbers(sign="positive"),
        "the correlation time of the albedo in view",
        unit="s",
        default=300,
    )
    earthshine_noise: Array = setting(
        Numbers(sign="non-negative"),
        "1σ of the clouds' effect on a cell, as a fraction of the earthshine on it",
        default=0.3,
    )

    def __post_init__(self) -> None:
        if np.max(self.albedo) > 1:
            raise Invalid("must be a fraction from 0 to 1, such as 0.3", "albedo")
        if np.max(self.grazing_angle) >= np.pi / 2:
            raise Invalid("must be under 90°; for degrees, use grazing_angle_deg", "grazing_angle")
        check_per_cell(self, self.width)
        for key, misplaced in (
            ("axes", self.axes != ("x", "y", "z")),
            ("reference_columns", self.reference_columns),
        ):
            if misplaced:
                raise Invalid("has no meaning for cells; remove it", key)
        super().__post_init__()

    @property
    def width(self) -> int:
        return self.normals.shape[-2]

    @property
    def degrees_of_freedom(self) -> int:  # type: ignore[override]
        return self.width

    @property
    def possible_units(self) -> list[str]:
        return []

    @property
    def cells(self) -> list[str]:
        return [str(number + 1) for number in range(self.width)]

    def column_names(self, sensor_name: str) -> tuple[str, ...]:
        return self.columns or tuple(f"{sensor_name}_{cell}" for cell in self.cells)

    def key_that_needs_orbit(self) -> str | None:
        return "kind"

    @functools.cached_property
    def is_ideal(self) -> bool:
        return False

    def declared_blocks(self) -> dict[str, StateBlock]:
        tilts = np.repeat(self.misalignment_sigma + np.zeros(self.width), 2, axis=-1)
        return {
            BIAS: StateBlock.of(self.bias_sigma, mean=self.bias, labels=self.cells),
            SCALE: StateBlock.of(self.scale_sigma, labels=self.cells),
            MISALIGNMENT: StateBlock.of(
                tilts, labels=[cell + way for cell in self.cells for way in "uv"], unit="rad"
            ),
            TIME_OFFSET: time_offset_block(self),
            ALBEDO: StateBlock.of(
                as_column(self.albedo_sigma) * _PATTERN_SHARES,
                mean=as_column(self.albedo) * np.eye(len(PATTERN_NAMES))[0],
                time_constant=self.albedo_time_constant,
                labels=PATTERN_NAMES,
            ),
        }

    @functools.cached_property
    def tangents(self) -> Array:
        """By cell, the directions u and v in which its normal n may tilt.

        u lies along the sensor's first axis that is furthest from n, and v is n × u.
        """
        axis = EYE[np.abs(self.normals).argmin(axis=-1)]
        v = unit(cross(self.normals, axis))
        return np.stack([cross(v, self.normals), v], axis=-2)

    def misalignment_of(self, rotations: Array) -> Array:
        moves = cross(rotations[..., None, :], self.normals[..., None, :, :])
        tilts = transform(self.tangents[..., None, :, :, :], moves)
        return tilts.reshape(*tilts.shape[:-2], -1)

    def tilted_normals(self, errors: Errors) -> Array:
        """In the sensor's axes, and longer than 1 by the square of the tilt."""
        if MISALIGNMENT not in errors:
            return self.normals
        tilts = errors[MISALIGNMENT].reshape(*errors[MISALIGNMENT].shape[:-1], -1, 2)
        return self.normals + transform(transposed(self.tangents), tilts)

    def _in_body(self, vectors: Array) -> Array:
        return (
            vectors if self.mounting is None else to_reference(self.mounting[..., None, :], vectors)
        )

    @functools.cached_property
    def noise(self) -> Array:
        return diagonal_matrix(
            (self.sigma / self.full_sun) ** 2 + np.full(self.width, LEAST_VARIANCE)
        )

    def observe(self, sample: Vector, surroundings: Surroundings | None) -> CellObservation:
        assert surroundings is not None
        place = surroundings.at(sample.stamp_ns)
        # All zeros is a driver's "no reading".
        unusable = (place.shadow_clearance < _TWILIGHT_M) | ~sample.value.any(axis=-1)
        currents = blanked((sample.value - self.bias) / self.full_sun, unusable)
        return CellObservation(sample.source, currents, place.sun, earthshine(place), self.noise)

    def _earthlight(
        self, observation: CellObservation, attitude: Array, normals: Array, errors: Errors
    ) -> tuple[Array, Array]:
        """By cell: the light of the patches that it sees, in body axes; and its reading of each
        pattern of the albedo."""
        patches = observation.earthshine @ as_matrix(attitude)
        cosines = normals @ transposed(patches)
        albedo = as_column(self.albedo) + (errors[ALBEDO] @ PATTERNS.T if ALBEDO in errors else 0)
        return (cosines > 0) @ (as_column(albedo) * patches), np.maximum(cosines, 0) @ PATTERNS

    def linearise(
        self,
        observation: CellObservation,
        attitude: Array,
        attitude_covariance: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> Linearisation:
        tilted = self._in_body(self.tilted_normals(errors))
        normals, sun = unit(tilted), to_body(attitude, observation.sun)[..., None, :]
        earthlight, by_albedo = self._earthlight(observation, attitude, normals, errors)
        gain, cosine = 1 + errors.get(SCALE, np.zeros(1)), dot(normals, sun)
        measured = observation.currents - errors.get(BIAS, 0) / self.full_sun

        # Low over a cell, the Sun may give anything from nothing to the cosine. Nor is it sure,
        # with an unsure attitude, on which side of that angle or of the cell's plane it stands.
        lever = cross(normals, sun)
        variance = (
            dot(lever, transform(attitude_covariance[..., None, :, :], lever)) + LEAST_VARIANCE
        )
        lowest, sigma = as_column(np.sin(self.grazing_angle)), np.sqrt(variance)
        grazing = _normal_cdf((lowest - cosine) / sigma) - _normal_cdf(-cosine / sigma - 1)
        clouds = as_column(self.earthshine_noise * self.albedo) * by_albedo[..., 0]
        tilt = np.trace(attitude_covariance, axis1=-2, axis2=-1)
        unmodelled = (
            np.maximum(grazing, 0) * (lowest**2 + variance) + clouds**2 + as_column(tilt**2 / 4)
        )

        # Higher up, a rim may still hide it: then the cell reads the Earth's light alone.
        of_earth = gain * dot(normals, earthlight)
        dark_variance = diagonal_of(observation.noise) + clouds**2 + (of_earth / 3) ** 2
        shaded = (cosine > lowest) & _is_shaded(
            measured - of_earth, cosine, dark_variance, variance
        )
        light = as_column((cosine > 0) & ~shaded) * sun + earthlight
        irradiance = dot(normals, light)
        residual = measured - gain * irradiance

        scaled = as_column(gain) * light
        jacobians = {}
        if BIAS in errors:
            jacobians[BIAS] = diagonal_matrix(np.ones(self.width) / self.full_sun)
        if SCALE in errors:
            jacobians[SCALE] = diagonal_matrix(irradiance)
        if MISALIGNMENT in errors:
            sideways = (scaled - as_column(gain * irradiance) * normals) / as_column(length(tilted))
            slopes = transform(self.tangents, multiply(sideways, self.mounting_matrix))
            jacobians[MISALIGNMENT] = np.repeat(np.eye(self.width), 2, -1) * slopes.reshape(
                *slopes.shape[:-2], 1, -1
            )
        if ALBEDO in errors:
            jacobians[ALBEDO] = as_column(gain) * by_albedo
        noise = observation.noise + diagonal_matrix(unmodelled)
        return Linearisation(residual, noise, cross(normals, scaled), jacobians)

    def simplified(
        self,
        observation: CellObservation,
        errors: Errors,
        covariances: Mapping[str, Array],
        inputs: Mapping[str, Array],
        attitude: Array | None,
    ) -> Direction:
        """The Sun's direction. `attitude`, where it is not NaN, tells which cells see the Earth."""
        normals = unit(self._in_body(self.tilted_normals(errors)))
        currents = observation.currents - errors.get(BIAS, 0) / self.full_sun
        currents = currents / (1 + errors.get(SCALE, 0))
        brightest = as_column(self.albedo * length(observation.earthshine.sum(axis=-2)))
        of_earth, clouds = brightest / 4, brightest / 2
        if attitude is not None:
            seen = dot(normals, self._earthlight(observation, attitude, normals, errors)[0])
            known = np.isfinite(seen)
            of_earth, clouds = (
                np.where(known, seen, of_earth),
                np.where(known, seen / 2 + brightest / 20, clouds),
            )
        variances = diagonal_of(observation.noise) + clouds**2
        for name, lever in ((BIAS, 1 / self.full_sun), (SCALE, currents), (MISALIGNMENT, 1.0)):
            if name in covariances:
                each = diagonal_of(covariances[name])
                variances = variances + lever**2 * (
                    each[..., ::2] if name == MISALIGNMENT else each
                )
        body, noise = fit_sun(normals, currents - of_earth, variances, np.sin(self.grazing_angle))
        return Direction(observation.source, body, observation.sun, noise)


def _is_shaded(
    sunlight: Array, cosine: Array, dark_variance: Array, cosine_variance: Array
) -> Mask:
    """Whether no sunlight is likelier than the cosine."""
    lit_variance = dark_variance + cosine_variance
    log_odds = np.log(_SHADE_ODDS**2 * lit_variance / dark_variance)
    log_odds = log_odds + (sunlight - cosine) ** 2 / lit_variance - sunlight**2 / dark_variance
    return (cosine < _HIGHEST_RIM) & (log_odds > 0)


def _normal_cdf(sigmas: Array) -> Array:
    """The standard normal distribution function, within 2%."""
    return (1 + np.tanh(0.85 * sigmas)) / 2
