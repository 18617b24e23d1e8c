"""The disturbance torques."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.surroundings import Place
from attitude_estimation.kernels.arrays import ZERO, Array, as_block, as_column
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import cross, length
from attitude_estimation.schema import Flag, Invalid, Numbers, section, setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_sim.world.atmosphere import air_density
from attitude_sim.world.shape import Shape
from attitude_sim.world.sky import Sky

_SIZE = Numbers(sign="non-negative")


@record
class Loads(NamedTuple):
    """In the reference frame, at the start, the middle and the end of a step."""

    gravity_gradient: Array = np.zeros((3, 3))
    pulls: Array = np.zeros((3, 1, 3))  # the field and each lumped force, to go with `levers`
    wind: Array | None = None  # the force on a unit of area, where it acts on faces
    light: Array | None = None  # the same

    def torque_on_faces(self, shape: Shape, attitude: Array) -> Array:
        """In the middle of a step, at which the body has this attitude."""
        torque = ZERO
        if self.wind is not None:
            torque = shape.drag_torque(to_body(attitude, self.wind[..., 1, :]))
        if self.light is not None:
            torque = torque + shape.light_torque(to_body(attitude, self.light[..., 1, :]))
        return torque


@dataclass(frozen=True, kw_only=True)
class _Surface:
    area: Array | None = setting(
        _SIZE,
        "an area that is the same from every side, in place of `shape`",
        unit="m²",
        default=None,
    )
    centre_of_pressure: Array | None = setting(
        Numbers((3,)),
        "where the force on `area` acts, relative to the centre of mass",
        unit="m",
        default=None,
    )

    def __post_init__(self) -> None:
        if (self.area is None) != (self.centre_of_pressure is None):
            lacking = "area" if self.area is None else "centre_of_pressure"
            raise Invalid("missing; give area and centre_of_pressure together", lacking)


@dataclass(frozen=True, kw_only=True)
class Drag(_Surface):
    density: Array | None = setting(
        _SIZE, "a constant air density; by default it falls with height", unit="kg/m³", default=None
    )
    density_factor: Array = setting(_SIZE, "a factor on the density, for solar activity", default=1)
    coefficient: Array = setting(_SIZE, "the drag coefficient", default=2.2)

    def force_per_area(self, along: Place, seconds: Array, sky: Sky) -> Array:
        wind = cross(sky.body.spin_rad_s * sky.body.pole, along.position) - along.velocity
        density = air_density(along.position) if self.density is None else as_column(self.density)
        size = as_column(self.density_factor * self.coefficient / 2) * density * length(wind)
        return as_column(size) * wind


@dataclass(frozen=True, kw_only=True)
class SolarPressure(_Surface):
    pressure: Array = setting(
        _SIZE, "the solar radiation pressure at 1 au", unit="Pa", default=4.56e-6
    )
    coefficient: Array = setting(
        _SIZE, "the reflectivity coefficient of `area`: 1 absorbs all, 2 reflects all", default=1.5
    )

    def force_per_area(self, along: Place, seconds: Array, sky: Sky) -> Array:
        size = self.pressure if self.area is None else self.pressure * self.coefficient
        return -as_block(size) * as_column(sky.sunlight(along, seconds)) * along.sun


@dataclass(frozen=True, kw_only=True)
class Disturbances:
    gravity_gradient: bool = setting(
        Flag(), "apply the gravity-gradient torque, if there is an orbit", default=True
    )
    torque: Array = setting(
        Numbers((3,)), "a constant torque in body axes", unit="N·m", default=[0, 0, 0]
    )
    dipole: Array | None = setting(
        Numbers((3,)), "the residual magnetic dipole", unit="A·m²", default=None
    )
    shape: Shape | None = section(
        Shape, "the faces that drag and solar pressure act on", default=None
    )
    drag: Drag | None = section(Drag, "aerodynamic drag", default=None)
    solar_pressure: SolarPressure | None = section(
        SolarPressure, "solar radiation pressure", default=None
    )
    rate_walk: Array | None = setting(
        NOISE_LEVEL, "a random walk added to the true rate", unit="rad/s/√s", default=None
    )
    attitude_walk: Array | None = setting(
        NOISE_LEVEL, "a random walk added to the true attitude", unit="rad/√s", default=None
    )

    def __post_init__(self) -> None:
        surfaces = {"drag": self.drag, "solar_pressure": self.solar_pressure}
        on_faces = [key for key, surface in surfaces.items() if surface and surface.area is None]
        if on_faces and not self.shape:
            problem = "missing; add it and centre_of_pressure, or add disturbances.shape"
            raise Invalid(problem, on_faces[0], "area")
        if self.shape and not on_faces:
            raise Invalid("no force acts on it; add drag: {} or solar_pressure: {}", "shape")

    @functools.cached_property
    def _centres(self) -> list[Array]:
        centres = (
            surface.centre_of_pressure for surface in (self.drag, self.solar_pressure) if surface
        )
        return [centre for centre in centres if centre is not None]

    def levers(self, commanded_dipole: Array) -> Array:
        """The dipole and each centre of pressure, as `rigid_body_step` takes them."""
        dipole = commanded_dipole if self.dipole is None else commanded_dipole + self.dipole
        return _rows([dipole, *self._centres]) if self._centres else dipole[..., None, :]

    def loads(self, along: Place, seconds: Array, sky: Sky) -> Loads:
        pulls, on_faces = [along.field], {}
        for name, surface in (("wind", self.drag), ("light", self.solar_pressure)):
            if surface and surface.area is not None:
                pulls.append(as_block(surface.area) * surface.force_per_area(along, seconds, sky))
            elif surface:
                on_faces[name] = surface.force_per_area(along, seconds, sky)
        gradient = along.gravity_gradient
        return Loads(gradient if self.gravity_gradient else 0 * gradient, _rows(pulls), **on_faces)


def _rows(vectors: list[Array]) -> Array:
    """`np.stack` with broadcasting, at a tenth of its cost."""
    rows = np.empty((*np.broadcast(*vectors).shape[:-1], len(vectors), 3))
    for index, vector in enumerate(vectors):
        rows[..., index, :] = vector
    return rows
