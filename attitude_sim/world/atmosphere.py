"""The Earth's air at a moderate solar activity: CIRA-72, as Vallado's exponential model has it."""

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length

_DENSITY_BY_KM = {
    0: 1.225,
    25: 3.899e-2,
    50: 1.057e-3,
    70: 8.770e-5,
    100: 5.297e-7,
    110: 9.661e-8,
    120: 2.438e-8,
    130: 8.484e-9,
    140: 3.845e-9,
    150: 2.070e-9,
    180: 5.464e-10,
    200: 2.789e-10,
    250: 7.248e-11,
    300: 2.418e-11,
    350: 9.518e-12,
    400: 3.725e-12,
    450: 1.585e-12,
    500: 6.967e-13,
    600: 1.454e-13,
    700: 3.614e-14,
    800: 1.170e-14,
    900: 5.245e-15,
    1000: 3.019e-15,
}
_HEIGHTS_M, _LOGARITHMS = 1e3 * np.array([*_DENSITY_BY_KM]), np.log([*_DENSITY_BY_KM.values()])
_TOP_SCALE_HEIGHT_M = 268e3


def air_density(position: Array) -> Array:
    """In kg/m³, by the height over the ellipsoid."""
    radius = length(position)
    height = radius - earth.RADIUS_M * (1 - earth.FLATTENING * (position[..., 2] / radius) ** 2)
    beyond = np.maximum(height - _HEIGHTS_M[-1], 0) / _TOP_SCALE_HEIGHT_M
    return np.exp(np.interp(height, _HEIGHTS_M, _LOGARITHMS) - beyond)
