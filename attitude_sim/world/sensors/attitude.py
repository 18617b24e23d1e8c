"""Sensors of the whole attitude."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import (
    as_euler,
    as_rotvec,
    compose,
    from_euler,
    inverse,
    plus,
    to_body,
)
from attitude_estimation.kernels.vectors import skew
from attitude_estimation.schema import setting
from attitude_estimation.sensors.base import NOISE_LEVEL
from attitude_estimation.sensors.blocks import MISALIGNMENT
from attitude_sim.world.sensors.base import Digitised, OpticalModel, Scene


def _misaligned(attitude: Array, errors: Mapping[str, Array]) -> Array:
    return plus(attitude, errors[MISALIGNMENT]) if MISALIGNMENT in errors else attitude


@dataclass(frozen=True, kw_only=True)
class StarTracker(OpticalModel):
    """A quaternion against the reference frame, with noise about each of its axes."""

    sigma: Array = setting(NOISE_LEVEL, "1σ of the noise about each of its axes", unit="rad")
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

    def with_fixed_misalignment(
        self, errors: Mapping[str, Array], rotation: Array
    ) -> dict[str, Array]:
        return {**errors, MISALIGNMENT: as_rotvec(_misaligned(rotation, errors))}

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        return (plus(_misaligned(scene.attitude, scene.errors), error),)


@dataclass(frozen=True, kw_only=True)
class EulerSensor(Digitised, StarTracker):
    """Roll, pitch and yaw against the orbit frame, each with its noise, sent as a quaternion.

    Noise of a radian or more leaves nothing of the yaw. The other two then go as the nadir's
    direction, since a quaternion would mix that noise into them.
    """

    needs_orbit = True

    @functools.cached_property
    def _lacks_yaw(self) -> bool:
        return bool((self.sigma[..., 2] >= 1).all() and (self.sigma[..., :2] < 1).all())

    def known(self, period: float) -> dict[str, Any]:
        known, sigma = super().known(period), self.with_rounding(self.sigma)
        if not self._lacks_yaw:
            return known | {"sigma": sigma, "frame": "orbit"}
        if (tilts := self.given("misalignment_sigma")) is not None:
            known["misalignment_sigma"] = tilts.max()
        across = np.array([sigma[1], sigma[0], sigma[1]])  # a pitch moves the nadir along x
        return known | {"kind": "vector", "reference": "nadir", "sigma": across}

    def as_estimated(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        errors = super().as_estimated(errors)
        if self._lacks_yaw and MISALIGNMENT in errors:
            # As a vector sensor's terms off the diagonal.
            errors[MISALIGNMENT] = -skew(errors[MISALIGNMENT])[..., np.eye(3) == 0]
        return errors

    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        attitude = _misaligned(scene.attitude, scene.errors)
        angles = as_euler(compose(inverse(scene.place.orbit_frame), attitude))
        measured = from_euler(self.digitised(angles + error))
        return (to_body(measured, EYE[2]) if self._lacks_yaw else measured,)
