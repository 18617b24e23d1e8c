"""A magnetometer on the ground, which learns the local field itself.

In east, north and up, the field is a constant with no part to the east, plus a disturbance that
fades. North is thus where the field pointed at the start, and where it points in the long run.
"""

import functools
from dataclasses import dataclass

import numpy as np

from attitude_estimation.kernels.arrays import ZERO, Array, PerRun, as_column
from attitude_estimation.kernels.vectors import cross, dot, unit
from attitude_estimation.schema import Numbers, setting
from attitude_estimation.sensors.base import NOISE_LEVEL, TIME_OFFSET_SIGMA
from attitude_estimation.sensors.blocks import StateBlock
from attitude_estimation.sensors.ground import POSITIVE, GroundSensor
from attitude_estimation.sensors.vector import REFERENCE

FIELD, DISTURBANCE = "field", "disturbance"

_DISTURBANCE_LASTS_S = 300.0
# Of `heading_density`. Motion takes it through a field that differs from place to place.
_SHARE_AT_REST, _SHARE_IN_MOTION, _SHARE_BY_RATE_S = 0.1, 0.25, 0.1


@dataclass(frozen=True, kw_only=True)
class Compass(GroundSensor):
    reference: Array | str | None = setting(
        REFERENCE,
        "magnetic north in the reference frame; rotate it by the declination for true north",
        default=[0, 1, 0],
    )
    heading_density: Array = setting(
        POSITIVE,
        "the noise density of the heading in an undisturbed field, in brisk motion",
        unit="rad·√s",
        default=0.06,
    )
    tolerance: Array = setting(
        POSITIVE,
        "the fraction by which the field may differ from the learnt one and count as undisturbed",
        default=0.1,
    )
    scale_sigma: Array = setting(NOISE_LEVEL, "1σ of each axis's gain, as a fraction", default=0.01)
    misalignment_sigma: Array = setting(
        Numbers((6,), "non-negative", one_for_all=True),
        "1σ of the off-diagonal terms xy, xz, yx, yz, zx and zy",
        unit="rad",
        default=0.01,
    )
    time_offset_sigma: Array = setting(*TIME_OFFSET_SIGMA, unit="s", default=0.02)

    @functools.cached_property
    def own_blocks(self) -> dict[str, StateBlock]:
        """In the samples' unit. The first samples set their values and their σ."""
        return {
            FIELD: StateBlock.of(np.zeros(2), labels=("north", "up")),
            DISTURBANCE: StateBlock.of(ZERO, time_constant=np.array(_DISTURBANCE_LASTS_S)),
        }

    def local_axes(self, up: Array) -> Array:
        """Its columns are east, north and up, in the reference frame."""
        assert isinstance(self.reference, np.ndarray)
        north = unit(self.reference - up * as_column(dot(up, self.reference)))
        return np.stack(np.broadcast_arrays(cross(north, up), north, up), axis=-1)

    def field_density(self, moving: PerRun, rate_square: PerRun) -> PerRun:
        """Of the noise on each axis, in seconds times the field's square."""
        shares = _SHARE_AT_REST**2 + _SHARE_IN_MOTION**2 * moving
        return self.heading_density**2 * (shares + _SHARE_BY_RATE_S**2 * rate_square)
