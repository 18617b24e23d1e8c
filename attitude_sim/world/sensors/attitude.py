"""Sensors of the whole attitude."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import (
    as_euler,
    as_rotvec,
    compose,
    from_euler,
    inverse,
    plus,
)
from attitude_estimation.schema import setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_estimation.sensors.blocks import MISALIGNMENT
from attitude_sim.world.sensors.base import Digitised, OpticalModel, Scene


def _misaligned(attitude: Array, errors: Mapping[str, Array]) -> Array:
    return plus(attitude, errors[MISALIGNMENT]) if MISALIGNMENT in errors else attitude


@dataclass(frozen=True, kw_only=True)
class StarTracker(OpticalModel):
    sigma: Array = setting(NOISE_LEVEL, "1σ about each of its axes", unit="rad")
    misalignment_sigma: Array | None = setting(
        NOISE_LEVEL, "1σ of a small rotation about each of its axes", unit="rad", default=None
    )

    def known(self, period: float) -> dict[str, Any]:
        return {"kind": "attitude", "sigma": self.sigma} | self.known_errors()

    def noise_sigma(self, period: float) -> Array:
        return self.sigma

    def error_sigmas(self) -> dict[str, Array]:
        sigma = self.given("misalignment_sigma")
        return super().error_sigmas() | ({} if sigma is None else {MISALIGNMENT: sigma})

    def with_fixed_misalignment(self, errors: Mapping[str, Array], turn: Array) -> dict[str, Array]:
        return {**errors, MISALIGNMENT: as_rotvec(_misaligned(turn, errors))}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return (plus(_misaligned(scene.attitude, scene.errors), error),)


@dataclass(frozen=True, kw_only=True)
class EulerSensor(Digitised, StarTracker):
    """Roll, pitch and yaw against the orbit frame, each with its noise, sent as a quaternion."""

    needs_orbit = True

    def known(self, period: float) -> dict[str, Any]:
        return super().known(period) | {"sigma": self.with_rounding(self.sigma), "frame": "orbit"}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        attitude = _misaligned(scene.attitude, scene.errors)
        angles = as_euler(compose(inverse(scene.place.orbit_frame), attitude))
        return (from_euler(self.digitised(angles + error)),)
