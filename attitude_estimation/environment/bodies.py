"""The bodies that a spacecraft can orbit: their sizes, their poles and where they are."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attitude_estimation.environment import earth
from attitude_estimation.environment.sun import OBLIQUITY_J2000, PRECESSION_DEG, sun_direction
from attitude_estimation.environment.time import days_since_j2000
from attitude_estimation.kernels.arrays import EYE, Array, PerRun, as_column
from attitude_estimation.kernels.rotations import IDENTITY, from_euler, to_reference
from attitude_estimation.kernels.vectors import unit

AU_M = 149_597_870_700.0

_ECLIPTIC = from_euler(OBLIQUITY_J2000 * EYE[0])

# Standish's elements for 1800 to 2050, at J2000 and per century: the semi-major axis in au, the
# eccentricity, and in degrees the inclination, mean longitude, perihelion's longitude and node.
_MARS_ELEMENTS = np.array(
    [
        [1.52371034, 0.09339410, 1.84969142, -4.55343205, -23.94362959, 49.55953891],
        [0.00001847, 0.00007882, -0.00813131, 19140.30268499, 0.44441088, -0.29257343],
    ]
)
# The Astronomical Almanac's short series for the Moon, in degrees: amplitude, phase and its rate
# per century.
_MOON_LONGITUDE = (
    *((6.29, 135.0, 477198.87), (-1.27, 259.3, -413335.36), (0.66, 235.7, 890534.22)),
    *((0.21, 269.9, 954397.74), (-0.19, 357.5, 35999.05), (-0.11, 186.5, 966404.03)),
)
_MOON_LATITUDE = (
    *((5.13, 93.3, 483202.02), (0.28, 228.2, 960400.89)),
    *((-0.28, 318.3, 6003.15), (-0.17, 217.6, -407332.21)),
)
_MOON_PARALLAX = (
    *((0.0518, 225.0, 477198.87), (0.0095, 349.3, -413335.36)),
    *((0.0078, 325.7, 890534.22), (0.0028, 359.9, 954397.74)),
)


def _earth_from_sun(unix_seconds: PerRun) -> Array:
    anomaly = np.radians(357.528 + 0.9856003 * days_since_j2000(unix_seconds))
    distance = AU_M * (1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly))
    return -as_column(distance) * sun_direction(unix_seconds)


def _moon_from_sun(unix_seconds: PerRun) -> Array:
    centuries = days_since_j2000(unix_seconds) / 36_525
    longitude, latitude, parallax = (
        np.radians(mean + sum(a * np.sin(np.radians(b + c * centuries)) for a, b, c in terms))
        for mean, terms in (
            (218.32 + (481267.881 - PRECESSION_DEG) * centuries, _MOON_LONGITUDE),
            (0.0, _MOON_LATITUDE),
            (0.9508, _MOON_PARALLAX),
        )
    )
    level = np.cos(latitude)
    way = np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], -1)
    distance = as_column(earth.RADIUS_M / np.sin(parallax))
    return _earth_from_sun(unix_seconds) + distance * to_reference(_ECLIPTIC, way)


def _mars_from_sun(unix_seconds: PerRun) -> Array:
    centuries = as_column(days_since_j2000(unix_seconds) / 36_525)
    axis, e, *angles = np.moveaxis(_MARS_ELEMENTS[0] + centuries * _MARS_ELEMENTS[1], -1, 0)
    inclination, longitude, perihelion, node = np.radians(angles)
    anomaly = mean_anomaly = longitude - perihelion
    for _ in range(8):  # each gains a digit
        anomaly = mean_anomaly + e * np.sin(anomaly)
    in_plane = np.stack([np.cos(anomaly) - e, np.sqrt(1 - e * e) * np.sin(anomaly), 0 * e], -1)
    from_node = to_reference(from_euler(as_column(perihelion - node) * EYE[2]), in_plane)
    plane = from_euler(np.stack([inclination, 0 * node, node], -1))
    return as_column(AU_M * axis) * to_reference(_ECLIPTIC, to_reference(plane, from_node))


def _equator(right_ascension_deg: float, declination_deg: float) -> Array:
    """From the IAU's pole. x is where this equator rises through the Earth's."""
    return from_euler(np.radians([90 - declination_deg, 0, 90 + right_ascension_deg]))


@dataclass(frozen=True, eq=False)
class CentralBody:
    title: str
    radius_m: float  # of the equator
    mu: float  # m³/s²
    j2: float
    spin_rad_s: float
    equator: Array = field(repr=False)  # from the axes of orbital elements to GCRF
    from_sun: Callable[[PerRun], Array] = field(repr=False)  # its position at a Unix time, in m

    @functools.cached_property
    def pole(self) -> Array:
        return to_reference(self.equator, EYE[2])

    def sun_position(self, position: Array, unix_seconds: PerRun) -> Array:
        """From a spacecraft at this position, in m."""
        return -self.from_sun(unix_seconds) - position

    def sun_direction(self, position: Array, unix_seconds: PerRun) -> Array:
        if self is EARTH:  # its formula is no better than the parallax, 0.016° at 42,000 km
            return sun_direction(unix_seconds)
        return unit(self.sun_position(position, unix_seconds))


EARTH = CentralBody(
    "the Earth",
    earth.RADIUS_M,
    earth.MU_M3_S2,
    earth.J2,
    earth.SPIN_RAD_S,
    IDENTITY,
    _earth_from_sun,
)
# The Moon's pole is its mean one, which the true pole circles at 1.5°.
MOON = CentralBody(
    "the Moon", 1737.4e3, 4.9028e12, 2.032e-4, 2.6617e-6, _equator(270, 66.54), _moon_from_sun
)
MARS = CentralBody(
    "Mars", 3396.19e3, 4.282837e13, 1.9566e-3, 7.08822e-5, _equator(317.68, 52.89), _mars_from_sun
)
# Elements about the Sun are against the ecliptic.
SUN = CentralBody(
    "the Sun", 695_700e3, 1.32712440018e20, 0, 0, _ECLIPTIC, lambda t: as_column(t) * np.zeros(3)
)
BODIES = {"earth": EARTH, "moon": MOON, "mars": MARS, "sun": SUN}


def body_of(orbit: Any) -> CentralBody:
    """Only a conic can go round another body than the Earth."""
    return BODIES[getattr(orbit, "body", "earth")]


def name_by_gravity(mu: Array) -> str | None:
    """Of the body that has this gravitational parameter, give or take a dispersion."""
    return next((name for name, body in BODIES.items() if abs(mu / body.mu - 1) < 0.05), None)
