"""Sensors of one vector: the field, the Sun, the nadir, or any direction."""

import functools
from abc import ABC
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from attitude_estimation.environment.bodies import EARTH, CentralBody
from attitude_estimation.kernels.arrays import Array, Mask, as_column, transposed
from attitude_estimation.kernels.rotations import as_matrix, from_rotvec, to_body, to_reference
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.measurements import DIPOLE
from attitude_estimation.schema import Invalid, Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_estimation.sensors.blocks import coupling_to
from attitude_sim.world.randomness import NoiseStreams
from attitude_sim.world.sensors.base import (
    POSITIVE,
    Digitised,
    OpticalModel,
    Scene,
    TimeOffsetModel,
    off_axis,
)
from attitude_sim.world.sensors.three_axis import ThreeAxisModel, distorted
from attitude_sim.world.torquers import field_per_dipole
from attitude_sim.world.truth import NO_FIELD

_DRAWN, _WALK = "1σ of an extra bias, drawn for each run", "the bias's random walk"


@dataclass(frozen=True, kw_only=True)
class VectorModel(Digitised, ThreeAxisModel, TimeOffsetModel, ABC):
    sigma: Array = setting(NOISE_LEVEL, "1σ of the noise on each axis", unit="rad")
    bias: Array = setting(
        Numbers((3,)), "a fixed bias, unknown to the filters", unit="rad", default=[0, 0, 0]
    )
    bias_sigma: Array | None = setting(NOISE_LEVEL, _DRAWN, unit="rad", default=None)
    bias_walk: Array | None = setting(NOISE_LEVEL, _WALK, unit="rad/√s", default=None)

    def known(self, period: float) -> dict[str, Any]:
        return {"kind": "vector", "sigma": self.with_rounding(self.sigma)} | self.known_errors()

    def noise_sigma(self, period: float) -> Array:
        return self.sigma

    def next_bias(self, last: Array | None, period: float, noise: NoiseStreams) -> Array:
        sigma, walk = self.given("bias_sigma"), self.given("bias_walk")
        if sigma is None and walk is None:
            return self.bias
        return self.drifted(last, self.bias, sigma, walk, period, noise)

    def seen(self, scene: Scene, vector: Array, error: Array) -> Array:
        return self.digitised(distorted(to_body(scene.attitude, vector), scene.errors) + error)


@dataclass(frozen=True, kw_only=True)
class Magnetometer(VectorModel):
    """The Earth's field. `read` also gives the filter's model of it, as the reference."""

    needs_orbit = True

    # Declared again, so that none is taken for an angle.
    sigma: Array = setting(NOISE_LEVEL, "1σ of the noise on each axis", unit="T")
    bias: Array = setting(
        Numbers((3,)), "a fixed bias, unknown to the filters", unit="T", default=[0, 0, 0]
    )
    bias_sigma: Array | None = setting(NOISE_LEVEL, _DRAWN, unit="T", default=None)
    bias_walk: Array | None = setting(NOISE_LEVEL, _WALK, unit="T/√s", default=None)
    saturation: Array | None = setting(
        POSITIVE, "the largest reading on an axis", unit="T", default=None
    )
    resolution: Array | None = setting(POSITIVE, "the quantisation step", unit="T", default=None)
    torquers_at: Array | None = setting(
        Numbers((3,)),
        "the magnetorquers' position relative to it, in body axes; their field is unknown to "
        "the filters",
        unit="m",
        default=None,
    )

    def __post_init__(self) -> None:
        if (offset := self.given("torquers_at")) is not None and not length(offset) > 1e-3:
            raise Invalid("must be over a millimetre away", "torquers_at")

    def check_body(self, body: CentralBody) -> None:
        if body is not EARTH:
            raise Invalid(f"{NO_FIELD.format(body.title)}; remove this sensor", "kind")

    @functools.cached_property
    def coupled_inputs(self) -> tuple[str, ...]:
        drawn = tuple(self.given("coupling_sigma") or ())
        return drawn if DIPOLE in drawn or self.given("torquers_at") is None else (*drawn, DIPOLE)

    def with_fixed_couplings(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        if (offset := self.given("torquers_at")) is None:
            return dict(errors)
        gains, block = field_per_dipole(offset), coupling_to(DIPOLE)
        if self.mounting is not None:
            gains = transposed(as_matrix(self.mounting)) @ gains
        return {**errors, block: errors.get(block, 0) + gains.reshape(*gains.shape[:-2], 9)}

    def known(self, period: float) -> dict[str, Any]:
        return super().known(period) | {"topic": "imu/mag"}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return self.seen(scene, scene.place.field, error), scene.known_place.field


@dataclass(frozen=True, kw_only=True)
class SunSensor(VectorModel, OpticalModel):
    """The Sun's direction. It is blind in eclipse and outside its field of view."""

    needs_orbit = True

    field_of_view: Array | None = setting(
        POSITIVE,
        "the half-angle about its z axis; by default it sees in all directions",
        unit="rad",
        default=None,
    )

    def sees(self, scene: Scene) -> Mask:
        sees = super().sees(scene) & ~scene.place.eclipsed
        if self.field_of_view is None:
            return sees
        return sees & (off_axis(scene, scene.place.sun) < self.field_of_view)

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return self.seen(scene, scene.place.sun, error), scene.known_place.sun


@dataclass(frozen=True, kw_only=True)
class EarthSensor(VectorModel, OpticalModel):
    """The direction to the centre of the body below."""

    needs_orbit = looks_down = True

    field_of_view: Array | None = setting(
        POSITIVE, "the largest angle between nadir and its z axis", unit="rad", default=None
    )

    def __post_init__(self) -> None:
        if self.earth_exclusion is not None:
            raise Invalid("would blind a sensor that looks at the Earth", "earth_exclusion")

    def known(self, period: float) -> dict[str, Any]:
        return super().known(period) | {"reference": "nadir"}

    def sees(self, scene: Scene) -> Mask:
        if self.field_of_view is None:
            return super().sees(scene)
        return super().sees(scene) & (off_axis(scene, -scene.place.position) < self.field_of_view)

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return (self.seen(scene, -unit(scene.place.position), error),)


@dataclass(frozen=True, kw_only=True)
class DirectionSensor(VectorModel, OpticalModel):
    reference: Array | None = setting(
        Numbers((3,)),
        "the direction in the reference frame at time zero; by default random for each sample",
        default=None,
    )
    reference_rate: Array = setting(
        Numbers((3,)), "the angular velocity of `reference`", unit="rad/s", default=[0, 0, 0]
    )

    def __post_init__(self) -> None:
        if self.reference is not None and not self.reference.any():
            raise Invalid("a direction cannot be zero", "reference")

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        if self.reference is None:
            direction = unit(scene.noise.draw("direction"))
        else:
            rotation = from_rotvec(self.reference_rate * as_column(scene.seconds))
            direction = to_reference(rotation, unit(self.reference))
        return self.seen(scene, direction, error), direction
