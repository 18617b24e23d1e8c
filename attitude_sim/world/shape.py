"""The spacecraft's outside as flat faces, none of which shades another."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    anywhere,
    as_block,
    as_column,
    transposed,
)
from attitude_estimation.kernels.vectors import cross, length, transform, unit
from attitude_estimation.schema import Invalid, Named, Numbers, Section, setting

_SHARE = Numbers(sign="non-negative")
_NONE = np.zeros(())


@dataclass(frozen=True, kw_only=True)
class Panel:
    area: Array = setting(Numbers(sign="positive"), "the area of one side", unit="m²")
    normal: Array = setting(Numbers((3,)), "the normal of either side, in body axes")
    centre: Array = setting(
        Numbers((3,)), "the panel's centre, relative to the box's centre", unit="m"
    )

    def __post_init__(self) -> None:
        if not length(self.normal) > 0:
            raise Invalid("a direction cannot be zero", "normal")


class _Faces(NamedTuple):
    inwards: Array  # a row for each: against its normal
    levers: Array  # a column for each: its area times its centre, from the centre of mass
    moments: Array  # those crossed with its row


@dataclass(frozen=True, kw_only=True)
class Shape:
    box: Array = setting(
        Numbers((3,), "positive"), "the box's edge lengths along the body axes", unit="m"
    )
    centre_of_mass: Array = setting(
        Numbers((3,)),
        "the centre of mass, relative to the box's centre",
        unit="m",
        default=[0, 0, 0],
    )
    panels: Mapping[str, Panel] = setting(Named(Section(Panel)), "flat panels, by name", default={})
    specular: Array = setting(
        _SHARE, "the fraction of sunlight that is reflected specularly", default=0.2
    )
    diffuse: Array = setting(
        _SHARE, "the fraction of sunlight that is reflected diffusely", default=0.1
    )

    def __post_init__(self) -> None:
        if self.specular + self.diffuse > 1:
            raise Invalid("specular and diffuse add up to more than 1; lower one")

    @functools.cached_property
    def _faces(self) -> _Faces:
        volume, normals, levers = self.box.prod(axis=-1, keepdims=True), [], []
        for sign in (1, -1):
            for index, normal in enumerate(sign * EYE):
                edge = self.box[..., index, None]
                normals.append(normal)
                levers.append(volume / edge * (normal * edge / 2 - self.centre_of_mass))
            for panel in self.panels.values():
                normals.append(sign * unit(panel.normal))
                levers.append(as_column(panel.area) * (panel.centre - self.centre_of_mass))
        rows = [np.stack(np.broadcast_arrays(*each), axis=-2) for each in (normals, levers)]
        columns = (transposed(each).copy() for each in (rows[1], cross(rows[0], rows[1])))
        return _Faces(-rows[0], *columns)

    def drag_torque(self, force_per_area: Array) -> Array:
        """Each face stops the air that it meets. The force is along the wind, in body axes."""
        cosines = np.fmax(transform(self._faces.inwards, unit(force_per_area)), _NONE)
        return cross(transform(self._faces.levers, cosines), force_per_area)

    @functools.cached_property
    def _optics(self) -> tuple[Array, Array, Array]:
        """The levers of the light that is stopped, and the moments of each kind of recoil."""
        _, levers, moments = self._faces
        specular, diffuse = as_block(self.specular), as_block(self.diffuse)
        return (1 - specular) * levers, 2 * specular * moments, 2 / 3 * diffuse * moments

    def light_torque(self, pressure: Array) -> Array:
        """`pressure` is along the light, in body axes."""
        stopped, mirrored, scattered = self._optics
        on_faces = np.fmax(transform(self._faces.inwards, pressure), _NONE)
        if not anywhere(on_faces):
            return ZERO
        cosines = np.fmax(transform(self._faces.inwards, unit(pressure)), _NONE)
        recoil = transform(mirrored, on_faces * cosines) + transform(scattered, on_faces)
        return cross(transform(stopped, cosines), pressure) + recoil
