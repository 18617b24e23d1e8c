"""The Earth-fixed frame and SGP4's TEME, against GCRF.

UTC stands for UT1 and for TT, and polar motion is left out: together at most 0.004° in the
Earth-fixed frame, and nothing that matters in TEME.
"""

import numpy as np

from attitude_estimation.environment.time import (
    J2000_JULIAN_DATE,
    days_since_j2000,
    earth_rotation_angle,
)
from attitude_estimation.kernels.arrays import EYE, Array, transposed
from attitude_estimation.kernels.rotations import compose, from_rotvec
from attitude_estimation.support.extras import require

# Names that other programs give to frames within 0.03″ of GCRF.
INERTIAL_FRAMES = ("EME2000", "J2000", "GCRF", "ICRF", "ICRF2", "ICRF3")


def gcrf_to_earth_fixed(unix_seconds: Array) -> Array:
    """The matrix, by the IAU 2000B precession and nutation."""
    date = J2000_JULIAN_DATE, days_since_j2000(unix_seconds)
    return require("erfa").c2t00b(*date, *date, 0.0, 0.0)


def teme_to_gcrf(unix_seconds: Array) -> Array:
    """TEME is the Earth-fixed frame, rotated back by the mean sidereal time of 1982."""
    erfa = require("erfa")
    sidereal_time = erfa.gmst82(J2000_JULIAN_DATE, days_since_j2000(unix_seconds))
    return transposed(erfa.rz(-sidereal_time, gcrf_to_earth_fixed(unix_seconds)))


def to_gcrf(frame: str, unix_seconds: Array) -> Array:
    """The matrix from `gcrf`, `teme` or `itrf`."""
    if frame == "teme":
        return teme_to_gcrf(unix_seconds)
    return EYE if frame == "gcrf" else transposed(gcrf_to_earth_fixed(unix_seconds))


def earth_attitude(unix_seconds: float) -> Array:
    """From the Earth-fixed frame to GCRF, within 2″ of ERFA, but without it."""
    centuries = days_since_j2000(unix_seconds) / 36_525
    lunar_node = np.radians(125.045 - 1934.136 * centuries)
    pole_x = (2004.192 - 0.430 * centuries) * centuries - 6.844 * np.sin(lunar_node)
    pole_y = -22.407 * centuries**2 + 9.205 * np.cos(lunar_node)
    tilt = from_rotvec(np.radians(pole_x * EYE[1] - pole_y * EYE[0]) / 3600)
    return compose(tilt, from_rotvec(earth_rotation_angle(unix_seconds) * EYE[2]))
