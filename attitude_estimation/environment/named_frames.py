"""The frames that other programs give positions and attitudes in."""

from attitude_estimation.environment.frames import gcrf_to_earth_fixed, teme_to_gcrf
from attitude_estimation.kernels.arrays import EYE, Array, transposed

# All within 0.03″ of our GCRF.
INERTIAL_FRAMES = ("EME2000", "J2000", "GCRF", "ICRF", "ICRF2", "ICRF3")


def to_gcrf(frame: str, unix_seconds: Array) -> Array:
    """The matrix from `gcrf`, `teme` or `itrf`."""
    if frame == "teme":
        return teme_to_gcrf(unix_seconds)
    return EYE if frame == "gcrf" else transposed(gcrf_to_earth_fixed(unix_seconds))
