"""The geomagnetic field as a tilted dipole."""

from dataclasses import dataclass

from attitude_estimation.environment import earth
from attitude_estimation.environment.time import NS, earth_rotation_angle
from attitude_estimation.kernels.arrays import EYE, Array, as_column, joined
from attitude_estimation.kernels.rotations import from_rotvec, to_reference
from attitude_estimation.kernels.vectors import dot, length, unit
from attitude_estimation.schema import Numbers, setting


@dataclass(frozen=True, kw_only=True)
class DipoleField:
    """The defaults are the first three coefficients of IGRF-14 for 2025."""

    g10: Array = setting(Numbers(), "Gauss coefficient", unit="T", default=-29350.0e-9)
    g11: Array = setting(Numbers(), "Gauss coefficient", unit="T", default=-1410.3e-9)
    h11: Array = setting(Numbers(), "Gauss coefficient", unit="T", default=4545.5e-9)
    radius: Array = setting(
        Numbers(sign="positive"),
        "the reference radius of the coefficients",
        unit="m",
        default=6371.2e3,
    )
    greenwich_angle: Array | None = setting(
        Numbers(),
        "the Earth's rotation angle at time zero; by default from the epoch",
        unit="rad",
        default=None,
    )

    def at(self, position: Array, seconds: Array, zero_unix_ns: int) -> Array:
        """The field in tesla, so many seconds after a Unix time."""
        if self.greenwich_angle is None:
            angle = earth_rotation_angle(zero_unix_ns / NS + seconds)
        else:
            angle = self.greenwich_angle + earth.SPIN_RAD_S * seconds
        earth_fixed = joined(as_column(self.g11), as_column(self.h11), as_column(self.g10))
        moment = to_reference(from_rotvec(as_column(angle) * EYE[2]), earth_fixed)
        up = unit(position)
        falloff = as_column(self.radius / length(position)) ** 3
        return falloff * (3 * as_column(dot(moment, up)) * up - moment)
