"""Photodiodes or solar panels, lit by the Sun and by the Earth."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.environment.bodies import EARTH, SUN, CentralBody
from attitude_estimation.kernels.arrays import EYE, Array, as_block, as_column
from attitude_estimation.kernels.rotations import to_reference
from attitude_estimation.kernels.vectors import cross, dot, transform, unit
from attitude_estimation.schema import Invalid, Numbers, setting
from attitude_estimation.sensors.blocks import MISALIGNMENT, SCALE
from attitude_estimation.sensors.coarse_sun import PER_CELL, Normals, check_per_cell
from attitude_sim.world.randomness import NoiseStreams
from attitude_sim.world.sensors.base import POSITIVE, Scene, TimeOffsetModel, shortened

_NORMALS = "normals"


@dataclass(frozen=True, kw_only=True)
class CoarseSunModel(TimeOffsetModel):
    needs_orbit = True

    normals: Array = setting(Normals(), "each cell's normal, in the sensor's axes")
    full_sun: Array = setting(
        Numbers((None,), "positive", one_for_all=True),
        "what a cell reads facing the Sun",
        default=1,
    )
    sigma: Array = setting(PER_CELL, "1σ of a cell's noise, in the unit of its readings")
    bias: Array = setting(
        Numbers((None,), one_for_all=True),
        "what a cell reads in the dark, known to the filters",
        default=0,
    )
    bias_sigma: Array | None = setting(
        PER_CELL, "1σ of an extra bias, drawn for each run", default=None
    )
    scale_sigma: Array | None = setting(PER_CELL, "1σ of `full_sun`, as a fraction", default=None)
    misalignment_sigma: Array | None = setting(
        PER_CELL, "1σ of a normal's tilt about each of two axes", unit="rad", default=None
    )
    field_of_view: Array | None = setting(
        POSITIVE, "the half-angle about a cell's normal; at most 90°", unit="rad", default=None
    )

    def __post_init__(self) -> None:
        check_per_cell(self, self.error_width)
        if self.field_of_view is not None and self.field_of_view > np.pi / 2 + 1e-3:
            raise Invalid("counts from the normal, so it must be 90° or less", "field_of_view")

    def check_body(self, body: CentralBody) -> None:
        if body not in (EARTH, SUN):
            problem = f"the light that {body.title} reflects is not modelled; use the kind sun"
            raise Invalid(problem, "kind")

    @property
    def error_width(self) -> int:
        return self.normals.shape[-2]

    def known(self, period: float) -> dict[str, Any]:
        known = {key: shortened(getattr(self, key)) for key in ("full_sun", "sigma", "bias")}
        if self.field_of_view is not None:
            known["grazing_angle"] = max(np.pi / 2 - self.field_of_view, 0)
        return {"kind": "coarse_sun", "normals": self.normals} | known | self.known_errors()

    def noise_sigma(self, period: float) -> Array:
        return self.sigma

    def error_sigmas(self) -> dict[str, Array]:
        sigmas, each = super().error_sigmas(), np.ones(self.error_width)
        if self.scale_sigma is not None:
            sigmas[SCALE] = self.scale_sigma * each
        if self.misalignment_sigma is not None:
            sigmas[MISALIGNMENT] = np.repeat(self.misalignment_sigma * each, 2, axis=-1)
        return sigmas

    def next_bias(self, last: Array | None, period: float, noise: NoiseStreams) -> Array:
        if last is not None:
            return last
        if self.bias_sigma is None:
            return self.bias + np.zeros(self.error_width)
        return self.bias + self.bias_sigma * noise.draw("bias", width=self.error_width)

    def _tilt_axes(self) -> tuple[Array, Array]:
        """u is towards the first of the sensor's axes that is furthest from a normal."""
        axis = EYE[np.abs(self.normals).argmin(axis=-1)]
        u = unit(axis - as_column(dot(axis, self.normals)) * self.normals)
        return u, cross(self.normals, u)

    def _tilted(self, errors: Mapping[str, Array]) -> Array:
        if MISALIGNMENT not in errors:
            return self.normals
        (u, v), tilts = self._tilt_axes(), as_column(errors[MISALIGNMENT])
        return unit(self.normals + tilts[..., ::2, :] * u + tilts[..., 1::2, :] * v)

    def prepared(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        return {**errors, _NORMALS: self._tilted(errors)}

    def with_fixed_misalignment(
        self, errors: Mapping[str, Array], rotation: Array
    ) -> dict[str, Array]:
        normals = to_reference(rotation[..., None, :], self._tilted(errors))
        tilts = np.stack([dot(normals, axis) for axis in self._tilt_axes()], axis=-1)
        tilts = tilts / as_column(dot(normals, self.normals))
        return {**errors, MISALIGNMENT: tilts.reshape(*tilts.shape[:-2], -1)}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        place = scene.place
        normals = to_reference(scene.attitude[..., None, :], scene.errors[_NORMALS])
        in_view = scene.sky.sun_in_view(place, scene.seconds)
        directions, irradiances = scene.earth.light(place, scene.seconds)
        light = self._caught(normals @ as_column(place.sun))[..., 0] * as_column(in_view)
        if irradiances.any():
            light = light + transform(self._caught(normals @ directions), irradiances)
        return (self.full_sun * (1 + scene.errors.get(SCALE, 0)) * light + error,)

    def _caught(self, cosines: Array) -> Array:
        if self.field_of_view is None:
            return np.maximum(cosines, 0)
        return cosines * (cosines > as_block(np.cos(self.field_of_view)))
