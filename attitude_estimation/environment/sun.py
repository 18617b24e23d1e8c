"""The Sun's direction and the Earth's shadow."""

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.time import days_since_j2000
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import dot, length

OBLIQUITY_J2000 = np.radians(23.43929)
PRECESSION_DEG = 1.397  # of the equinox, in a century


def sun_direction(unix_seconds: Array) -> Array:
    """The Astronomical Almanac's short formula, referred to J2000: 0.02° from 1950 to 2050."""
    days = days_since_j2000(unix_seconds)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    of_date = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    longitude = np.radians(of_date - PRECESSION_DEG * days / 36_525)
    sine = np.sin(longitude)
    return np.stack(
        [np.cos(longitude), sine * np.cos(OBLIQUITY_J2000), sine * np.sin(OBLIQUITY_J2000)], -1
    )


def shadow_clearance(position: Array, sun: Array, radius_m: float = earth.RADIUS_M) -> Array:
    """Metres from the edge of a body's cylindrical shadow; negative inside it."""
    behind = np.minimum(dot(position, sun), 0.0)
    return length(position - behind[..., None] * sun) - radius_m
