"""Sensors of the whole attitude."""

from dataclasses import dataclass
from typing import Any

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_euler, compose, from_euler, inverse, plus
from attitude_estimation.schema import setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_sim.world.sensors.base import Digitised, OpticalModel, Scene


@dataclass(frozen=True, kw_only=True)
class StarTracker(OpticalModel):
    sigma: Array = setting(NOISE_LEVEL, "1σ about each of its axes", unit="rad")

    def known(self, period: float) -> dict[str, Any]:
        return {"kind": "attitude", "sigma": self.sigma}

    def noise_sigma(self, period: float) -> Array:
        return self.sigma

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return (plus(scene.attitude, error),)


@dataclass(frozen=True, kw_only=True)
class EulerSensor(Digitised, StarTracker):
    """Roll, pitch and yaw against the orbit frame, each with its noise, sent as a quaternion."""

    needs_orbit = True

    def known(self, period: float) -> dict[str, Any]:
        return {"kind": "attitude", "sigma": self.with_rounding(self.sigma), "frame": "orbit"}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        angles = as_euler(compose(inverse(scene.place.orbit_frame), scene.attitude))
        return (from_euler(self.digitised(angles + error)),)
