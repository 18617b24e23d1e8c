"""The Earth-fixed frame and SGP4's TEME, against GCRF.

UTC stands for UT1 and for TT, and polar motion is left out: together at most 0.004° in the
Earth-fixed frame, and nothing that matters in TEME.
"""

from attitude_estimation.environment.time import J2000_JULIAN_DATE, days_since_j2000
from attitude_estimation.kernels.arrays import Array, transposed
from attitude_estimation.support.extras import require


def gcrf_to_earth_fixed(unix_seconds: Array) -> Array:
    """The matrix, by the IAU 2000B precession and nutation."""
    date = J2000_JULIAN_DATE, days_since_j2000(unix_seconds)
    return require("erfa").c2t00b(*date, *date, 0.0, 0.0)


def teme_to_gcrf(unix_seconds: Array) -> Array:
    """TEME is the Earth-fixed frame, turned back by the mean sidereal time of 1982."""
    erfa = require("erfa")
    sidereal_time = erfa.gmst82(J2000_JULIAN_DATE, days_since_j2000(unix_seconds))
    return transposed(erfa.rz(-sidereal_time, gcrf_to_earth_fixed(unix_seconds)))
