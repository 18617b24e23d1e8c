"""Where a controller can point: frames that follow from the time and the known orbits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from attitude_estimation.control.places import GroundPlace
from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment import earth
from attitude_estimation.environment.frames import earth_attitude
from attitude_estimation.environment.surroundings import Environment, Orbit, Place, Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, PerRun
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import (
    IDENTITY,
    compose,
    from_matrix,
    minus,
    plus,
    to_body,
    to_reference,
)
from attitude_estimation.kernels.vectors import cross, dot, unit

TARGETS = ("nadir", "inertial", "partner", "sun", "velocity", "orbit_normal")

_DIFFERENCE_NS = NS // 4
_TIE_BREAK = 1e-12 * np.array([0.3, 0.5, 0.8])  # fixes the roll about two parallel targets


@record
class Target(NamedTuple):
    """An attitude, with its rate and acceleration in its own axes."""

    attitude: Array
    rate: Array = ZERO
    acceleration: Array = ZERO

    def turned(self, offset: Array) -> "Target":
        rate, acceleration = to_body(offset, self.rate), to_body(offset, self.acceleration)
        return Target(compose(self.attitude, offset), rate, acceleration)


def frame_towards(first: Array, second: Array) -> Array:
    """z is along the first unit vector, and x as near to the second as it then can be."""
    y = unit(cross(first, second + _TIE_BREAK))
    axes = np.empty((*y.shape, 3))
    axes[..., 0], axes[..., 1], axes[..., 2] = cross(y, first), y, first
    return from_matrix(axes)


class Guidance:
    """The directions and frames of the targets at any time."""

    def __init__(
        self,
        knowledge: Knowledge,
        partner: Orbit | None,
        runs: tuple[int, ...],
        places: Mapping[str, GroundPlace] | None = None,
        own: Surroundings | None = None,
    ) -> None:
        self._own, self._places = own or knowledge.surroundings(runs), places or {}
        self._partner = partner and Surroundings(partner, Environment(), knowledge.epoch, runs)
        self._earth_at_epoch = earth_attitude(knowledge.epoch / NS)

    def place(self, stamp_ns: int) -> Place:
        assert self._own, "the settings were checked for an orbit"
        return self._own.at(stamp_ns)

    def _earth(self, stamp_ns: int) -> Array:
        return plus(self._earth_at_epoch, earth.SPIN_RAD_S * stamp_ns / NS * EYE[2])

    def direction(self, target: str, stamp_ns: int) -> Array:
        """A unit vector in the reference frame."""
        if target == "inertial":
            return EYE[2]
        own = self.place(stamp_ns)
        if target in self._places:
            ground = to_reference(self._earth(stamp_ns), self._places[target].position)
            return unit(ground - own.position)
        if target == "partner" and self._partner:
            return unit(self._partner.at(stamp_ns).position - own.position)
        if target == "orbit_normal":
            return unit(cross(own.position, own.velocity))
        if target == "nadir":
            return -unit(own.position)
        return unit(own.sun if target == "sun" else own.velocity)

    def elevation(self, name: str | None, stamp_ns: int) -> PerRun:
        """Of the spacecraft, over the horizon of a place, or of the only one."""
        name = name or next(iter(self._places))
        up = to_reference(self._earth(stamp_ns), self._places[name].up)
        return np.arcsin(np.minimum(-dot(up, self.direction(name, stamp_ns)), 1))

    def _attitude(self, target: str, second: str | None, stamp_ns: int) -> Array:
        z = self.direction(target, stamp_ns)
        if second:
            return frame_towards(z, self.direction(second, stamp_ns))
        if target == "partner":
            return frame_towards(z, -self.direction("nadir", stamp_ns))
        if target == "orbit_normal":
            return frame_towards(z, self.direction("velocity", stamp_ns))
        return frame_towards(z, cross(z, self.direction("orbit_normal", stamp_ns)))

    def frame(self, target: str, stamp_ns: int, second: str | None = None) -> Target:
        """z is on the target and x near the second. With none, y is near the orbit frame's."""
        if target == "inertial" and not second:
            return Target(IDENTITY)
        if target == "nadir" and not second:
            place = self.place(stamp_ns)
            return Target(place.orbit_frame, place.orbit_frame_rate)
        before, now, after = (
            self._attitude(target, second, stamp_ns + lead_ns)
            for lead_ns in (-_DIFFERENCE_NS, 0, _DIFFERENCE_NS)
        )
        back, ahead, seconds = minus(before, now), minus(after, now), _DIFFERENCE_NS / NS
        return Target(now, (ahead - back) / (2 * seconds), (ahead + back) / seconds**2)
