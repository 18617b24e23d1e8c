"""The sunlight that a cloudy, matt Earth reflects.

The mean albedo at each latitude and season is that of Knocke, Ries and Tapley (1988), with the
coefficients that Orekit uses. The clouds are a Gaussian field on the sphere, fixed to the ground.
"""

import functools

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.surroundings import Place
from attitude_estimation.environment.time import NS, days_since_j2000, earth_rotation_angle
from attitude_estimation.kernels.arrays import Array, PerRun, as_column, transposed
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import length
from attitude_sim.world.randomness import Seeds, generator, runs_of

_ROWS, _COLUMNS = 120, 240  # of the map: 1.5° apart
_SINES = np.sin(np.linspace(-np.pi / 2, np.pi / 2, _ROWS + 1))
_HIGHEST_DEGREE, _WEATHER_DEGREE = 80, 6  # waves of 500 km, and of the largest weather systems
_SEA, _THICK_CLOUD = 0.05, 0.85
_CONTRAST = 0.6  # gives the albedo of one place a σ of 0.12 at the equator, and 0.17 at 55°
_DECEMBER_SOLSTICE_DAYS = -10.2  # from J2000

# The ground in view: Gauss's rule outwards, and even steps around each ring, staggered.
_RINGS, _SPOKES = 12, 24
_NODES, _WEIGHTS = (np.repeat(part, _SPOKES) for part in np.polynomial.legendre.leggauss(_RINGS))
_STAGGER = np.arange(_RINGS)[:, None] * (5**0.5 - 1) / 2
_AZIMUTHS = (np.arange(_SPOKES) + _STAGGER).ravel() * (2 * np.pi / _SPOKES)
_AROUND = np.cos(_AZIMUTHS), np.sin(_AZIMUTHS)


def zonal_albedo(sine_of_latitude: Array, unix_seconds: float) -> Array:
    season = np.cos(2 * np.pi * (days_since_j2000(unix_seconds) - _DECEMBER_SOLSTICE_DAYS) / 365.25)
    return 0.34 + 0.10 * season * sine_of_latitude + 0.29 * (3 * sine_of_latitude**2 - 1) / 2


@functools.cache
def _cloud_harmonics() -> Array:
    """By order, latitude and degree. The variance is 1, and falls as the degree to the −5/3."""
    from scipy.special import gammaln, lpmv  # slow, and every node imports this file

    degree = np.arange(1, _HIGHEST_DEGREE + 1)
    order = np.arange(_HIGHEST_DEGREE + 1)[:, None, None]
    spectrum = (1 + (degree / _WEATHER_DEGREE) ** 2) ** (-5 / 6)
    kept = np.minimum(order, degree)
    schmidt = np.exp((gammaln(degree - kept + 1) - gammaln(degree + kept + 1)) / 2)
    size = (order <= degree) * np.sqrt((2 - (order == 0)) * spectrum / spectrum.sum())
    return size * schmidt * lpmv(kept, degree, _SINES[:, None])


def albedo_map(seed: int, unix_seconds: float) -> Array:
    """By latitude from the south pole, and longitude from Greenwich round to Greenwich."""
    from scipy.special import ndtr, ndtri

    draws = generator(seed, "true/clouds").standard_normal(
        (_HIGHEST_DEGREE + 1, _HIGHEST_DEGREE, 2)
    )
    by_order = (_cloud_harmonics() @ draws) @ np.array([1, 1j])
    clouds = np.fft.fft(by_order.T, _COLUMNS).real[:, np.arange(_COLUMNS + 1) % _COLUMNS]
    # A probit keeps the albedo between the sea's and a cloud's, and its mean at the zone's.
    cover = (zonal_albedo(_SINES, unix_seconds) - _SEA) / (_THICK_CLOUD - _SEA)
    cover = ndtr(as_column(ndtri(cover)) * np.hypot(1, _CONTRAST) + _CONTRAST * clouds)
    return _SEA + (_THICK_CLOUD - _SEA) * cover


class CloudyEarth:
    """It depends on the seed alone, so all the sensors of a run see the same clouds."""

    def __init__(self, seeds: Seeds, epoch_ns: int) -> None:
        self._seeds, self._epoch = seeds, epoch_ns / NS

    @functools.cached_property
    def _maps(self) -> tuple[Array, Array]:
        """All the runs' end to end, and where each begins."""
        seeds = [self._seeds] if isinstance(self._seeds, int) else self._seeds
        maps = np.stack([albedo_map(seed, self._epoch).astype(np.float32) for seed in seeds])
        return maps.ravel(), np.arange(len(seeds)).reshape(*runs_of(self._seeds), 1) * maps[0].size

    def albedo(self, ground: Array, seconds: PerRun) -> Array:
        """Under the unit vectors that are the columns of `ground`, in the reference frame."""
        x, y, z = np.moveaxis(ground, -2, 0)
        longitude = np.arctan2(y, x) - as_column(earth_rotation_angle(self._epoch + seconds))
        row = (np.arcsin(z.clip(-1, 1)) / np.pi + 0.5) * _ROWS
        column = (longitude / (2 * np.pi) + 2) * _COLUMNS
        south, west = np.minimum(row.astype(int), _ROWS - 1), column.astype(int)
        maps, starts = self._maps
        corner, north, east = (
            starts + south * (_COLUMNS + 1) + west % _COLUMNS,
            row - south,
            column - west,
        )
        lower, upper = (
            maps.take(first) * (1 - east) + maps.take(first + 1) * east
            for first in (corner, corner + _COLUMNS + 1)
        )
        return lower + north * (upper - lower)

    def light(self, place: Place, seconds: PerRun) -> tuple[Array, Array]:
        """A column for each patch in view: its direction, and its irradiance in full Suns."""
        height = as_column(length(place.position) / earth.RADIUS_M)  # lengths are in Earth radii
        horizon = np.arccos(np.minimum(1 / height, 1))
        angle = horizon * (_NODES + 1) / 2  # at the Earth's centre, from the spacecraft
        out, up = np.sin(angle), np.cos(angle)
        local = np.stack([out * _AROUND[0], out * _AROUND[1], -up], axis=-2)
        ground = as_matrix(place.orbit_frame) @ local
        distance = np.sqrt(out**2 + (height - up) ** 2)
        area = out * horizon * _WEIGHTS * (np.pi / _SPOKES)
        solid_angle = area * (height * up - 1) / distance**3
        sunlight = np.maximum((transposed(as_column(place.sun)) @ ground)[..., 0, :], 0)
        directions = (ground - as_column(place.position / earth.RADIUS_M)) / distance[..., None, :]
        albedo = self.albedo(ground, seconds) if sunlight.any() else 0
        return directions, albedo * (sunlight * solid_angle / np.pi)
