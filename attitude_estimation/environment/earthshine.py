"""The sunlight that a matt, evenly white Earth sends to a spacecraft."""

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.surroundings import Place
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.rotations import to_reference
from attitude_estimation.kernels.vectors import dot, length

_PATCHES = 96  # they give the irradiance on any face within 1% of its greatest value
_SHARES = (np.arange(_PATCHES) + 0.5) / _PATCHES
_AZIMUTHS = np.arange(_PATCHES) * np.pi * (3 - 5**0.5)
_COSINES, _SINES = np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)
_X, _Y = np.sqrt(_SHARES) * _COSINES, np.sqrt(_SHARES) * _SINES  # along the track, and across

# How the albedo may vary over the disc: Zernike's first polynomials, each with an RMS of 1.
PATTERN_NAMES = ("mean", "along", "across", "ring", "plus", "cross")
PATTERNS = np.stack(
    [
        np.ones(_PATCHES),
        2 * _X,
        2 * _Y,
        3**0.5 * (2 * _SHARES - 1),
        6**0.5 * (_X**2 - _Y**2),
        24**0.5 * _X * _Y,
    ],
    axis=-1,
)


def earthshine(place: Place) -> Array:
    """A row for each patch of the disc: its direction times its irradiance, in full Suns.

    The patches fill equal solid angles, along a sunflower's spiral about the nadir.
    """
    height = as_column(length(place.position)) / earth.RADIUS_M
    cap = 1 - np.sqrt(np.maximum(1 - height**-2, 0))  # the disc's solid angle over 2π
    down = 1 - cap * _SHARES
    out = np.sqrt(1 - down**2)
    local = np.stack([out * _COSINES, out * _SINES, down], axis=-1)
    directions = to_reference(place.orbit_frame[..., None, :], local)
    distance = height * down - np.sqrt(np.maximum(1 - (height * out) ** 2, 0))
    sun = place.sun[..., None, :]
    sun_height = dot(place.position[..., None, :], sun) / earth.RADIUS_M + distance * dot(
        directions, sun
    )
    return directions * as_column(np.maximum(sun_height, 0) * (2 * cap / _PATCHES))
