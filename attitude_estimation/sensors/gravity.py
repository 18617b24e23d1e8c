"""An accelerometer on the ground. It reads the body's acceleration as well as gravity.

A lasting acceleration would build up speed. So the horizontal specific force is integrated into a
velocity, and a pseudo-measurement holds that velocity at zero, with a noise that follows the recent
speed. A tilt error shows as a velocity that grows.
"""

import functools
from dataclasses import dataclass

from attitude_estimation.kernels.arrays import ZERO, Array, PerRun
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.schema import setting
from attitude_estimation.sensors.base import TIME_OFFSET_SIGMA
from attitude_estimation.sensors.blocks import StateBlock
from attitude_estimation.sensors.ground import POSITIVE, GroundSensor
from attitude_estimation.sensors.vector import REFERENCE

G_M_S2 = 9.81  # the length that the mean force is given, whatever its unit
VELOCITY = "velocity"

_SPEED_SHARE = 0.8  # of the recent speed, that counts as noise
_TRAVEL_LASTS_S = 3  # a vehicle's acceleration


@dataclass(frozen=True, kw_only=True)
class Gravity(GroundSensor):
    reference: Array | str | None = setting(
        REFERENCE, "the upward direction in the reference frame", default=[0, 0, 1]
    )
    smoothing: Array = setting(
        POSITIVE, "about how long an acceleration lasts before it reverses", unit="s", default=1
    )
    tilt_density: Array = setting(
        POSITIVE, "the noise density of the tilt at rest", unit="rad·√s", default=0.002
    )
    time_offset_sigma: Array = setting(*TIME_OFFSET_SIGMA, unit="s", default=0.005)

    @functools.cached_property
    def up(self) -> Array:
        return unit(self.reference)  # type: ignore[arg-type]

    @property
    def own_blocks(self) -> dict[str, StateBlock]:
        return {VELOCITY: StateBlock.of(ZERO)}

    def velocity_density(self, speed_square: PerRun, travel_square: PerRun) -> PerRun:
        """Of the noise of "the velocity is zero", in (m/s)²·s."""
        at_rest = G_M_S2 * self.tilt_density * self.smoothing
        pushed = _SPEED_SHARE**2 * speed_square * self.smoothing
        return at_rest**2 + pushed + _TRAVEL_LASTS_S * travel_square
