"""The Sun's light at the spacecraft, and the bodies that a sensor may have in view."""

import functools

import numpy as np

from attitude_estimation.environment.bodies import AU_M, EARTH, SUN, CentralBody
from attitude_estimation.environment.surroundings import Environment, Place
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, PerRun, everywhere
from attitude_estimation.kernels.rotations import turn_between
from attitude_estimation.kernels.vectors import length, unit

_MINUTE_NS = 60 * NS  # in which the Moon moves by 0.01°


class Sky:
    def __init__(self, body: CentralBody, environment: Environment, epoch_ns: int) -> None:
        self.body, self._epoch = body, epoch_ns / NS
        self._has_penumbra = environment.penumbra and environment.eclipses and body is not SUN
        self._from_centre = functools.lru_cache(8)(self._at_minute)

    def _at_minute(self, other: CentralBody, minute: int) -> Array:
        unix_seconds = self._epoch + 60 * (minute + 0.5)
        return other.from_sun(unix_seconds) - self.body.from_sun(unix_seconds)

    def position_of(self, other: CentralBody, place: Place, stamp_ns: int) -> Array:
        """From the spacecraft."""
        return self._from_centre(other, stamp_ns // _MINUTE_NS) - place.position

    def _sun_distance_m(self, place: Place, seconds: PerRun) -> PerRun:
        if self.body is EARTH:
            return AU_M
        return length(self.body.sun_position(place.position, self._epoch + seconds))

    def sun_in_view(self, place: Place, seconds: PerRun) -> PerRun:
        """The share of its disc."""
        if not self._has_penumbra:
            return 1.0 - place.eclipsed
        sun = np.arcsin(SUN.radius_m / self._sun_distance_m(place, seconds))
        if everywhere(abs(place.shadow_clearance) > 2 * sun * length(place.position)):
            return 1.0 - place.eclipsed
        limb = np.arcsin(self.body.radius_m / length(place.position))
        return 1 - _covered(sun, limb, length(turn_between(place.sun, -unit(place.position))))

    def sunlight(self, place: Place, seconds: PerRun) -> PerRun:
        """In parts of the full Sun at 1 au, which is what the Earth is taken to get."""
        return self.sun_in_view(place, seconds) * (AU_M / self._sun_distance_m(place, seconds)) ** 2


def _covered(radius: PerRun, cover: PerRun, apart: PerRun) -> PerRun:
    """The share of a disc that another hides."""
    apart = np.maximum(apart, 1e-12)
    to_chord = ((apart - cover) * (apart + cover) + radius**2) / (2 * apart)
    own, other = (
        np.arccos(np.minimum(np.maximum(cosine, -1), 1))
        for cosine in (to_chord / radius, (apart - to_chord) / cover)
    )
    segments = own - np.sin(2 * own) / 2 + (cover / radius) ** 2 * (other - np.sin(2 * other) / 2)
    return segments / np.pi
