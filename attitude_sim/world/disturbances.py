"""The torques that nobody commands."""

import functools
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.surroundings import Place
from attitude_estimation.kernels.arrays import EYE, Array, as_block, as_column
from attitude_estimation.kernels.vectors import cross, length
from attitude_estimation.schema import Flag, Numbers, section, setting
from attitude_estimation.sensors.base import NOISE_LEVEL

_SIZE = Numbers(sign="non-negative")


@dataclass(frozen=True, kw_only=True)
class _Surface:
    area: Array = setting(_SIZE, "the same from every side", unit="m²")
    centre_of_pressure: Array = setting(Numbers((3,)), "from the centre of mass", unit="m")


@dataclass(frozen=True, kw_only=True)
class Drag(_Surface):
    density: Array = setting(_SIZE, "of the air, all along the orbit", unit="kg/m³")
    coefficient: Array = setting(_SIZE, "of drag", default=2.2)

    def force(self, along: Place) -> Array:
        airspeed = along.velocity - cross(earth.SPIN_RAD_S * EYE[2], along.position)
        size = as_block(self.density * self.coefficient * self.area / 2)
        return -size * as_column(length(airspeed)) * airspeed


@dataclass(frozen=True, kw_only=True)
class SolarPressure(_Surface):
    pressure: Array = setting(_SIZE, "of sunlight", unit="Pa", default=4.56e-6)
    coefficient: Array = setting(_SIZE, "1 absorbs all, 2 reflects all", default=1.5)

    def force(self, along: Place) -> Array:
        size = as_block(self.pressure * self.coefficient * self.area)
        return -size * along.sun * as_column(~along.eclipsed)


@dataclass(frozen=True, kw_only=True)
class Disturbances:
    gravity_gradient: bool = setting(Flag(), "wherever there is an orbit", default=True)
    torque: Array = setting(Numbers((3,)), "fixed in the body", unit="N·m", default=[0, 0, 0])
    dipole: Array | None = setting(Numbers((3,)), "the residual one", unit="A·m²", default=None)
    drag: Drag | None = section(Drag, "of the air", default=None)
    solar_pressure: SolarPressure | None = section(SolarPressure, "in sunlight", default=None)
    rate_walk: Array | None = setting(NOISE_LEVEL, "process noise", unit="rad/s/√s", default=None)
    attitude_walk: Array | None = setting(NOISE_LEVEL, "process noise", unit="rad/√s", default=None)

    @functools.cached_property
    def _surfaces(self) -> list[Drag | SolarPressure]:
        return [surface for surface in (self.drag, self.solar_pressure) if surface]

    def levers(self, commanded_dipole: Array) -> Array:
        """The dipole and each centre of pressure, as `rigid_body_step` takes them."""
        dipole = commanded_dipole if self.dipole is None else commanded_dipole + self.dipole
        return _rows([dipole, *(surface.centre_of_pressure for surface in self._surfaces)])

    def pulls(self, along: Place) -> Array:
        """The field and each force, to go with `levers`."""
        return _rows([along.field, *(surface.force(along) for surface in self._surfaces)])


def _rows(vectors: list[Array]) -> Array:
    """`np.stack` with broadcasting, at a tenth of its cost."""
    rows = np.empty((*np.broadcast(*vectors).shape[:-1], len(vectors), 3))
    for index, vector in enumerate(vectors):
        rows[..., index, :] = vector
    return rows
