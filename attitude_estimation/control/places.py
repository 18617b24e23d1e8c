"""Places on the Earth, to point at and to pass over."""

import functools
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.kernels.arrays import EYE, Array, as_column, joined
from attitude_estimation.schema import Invalid, Numbers, setting


@dataclass(frozen=True, kw_only=True)
class GroundPlace:
    latitude: Array = setting(Numbers(), "the geodetic latitude, on WGS 84", unit="rad")
    longitude: Array = setting(Numbers(), "the longitude east of Greenwich", unit="rad")
    altitude: Array = setting(Numbers(), "the height above the ellipsoid", unit="m", default=0)

    def __post_init__(self) -> None:
        if abs(self.latitude) > np.pi / 2 + 1e-9:
            raise Invalid("is past the pole; for degrees, write latitude_deg", "latitude")
        if abs(self.longitude) > 2 * np.pi + 1e-9:
            raise Invalid("is over a whole turn; for degrees, write longitude_deg", "longitude")

    @functools.cached_property
    def up(self) -> Array:
        """In Earth-fixed axes."""
        latitude, longitude = as_column(self.latitude), as_column(self.longitude)
        level = np.cos(latitude)
        return joined(level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude))

    @functools.cached_property
    def position(self) -> Array:
        """In Earth-fixed axes."""
        e_squared, sine = earth.FLATTENING * (2 - earth.FLATTENING), self.up[..., 2:]
        to_axis = earth.RADIUS_M / np.sqrt(1 - e_squared * sine**2)
        return (to_axis + as_column(self.altitude)) * self.up - e_squared * to_axis * sine * EYE[2]
