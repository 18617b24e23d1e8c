"""Where a controller can point: frames that follow from the time and the known orbits."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.surroundings import Environment, Orbit, Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.kernels.rotations import IDENTITY, compose, from_matrix, minus, to_body
from attitude_estimation.kernels.vectors import cross, unit

TARGETS = ("nadir", "inertial", "partner")

_DIFFERENCE_NS = NS // 4


class Target(NamedTuple):
    """An attitude, with its rate and acceleration in its own axes."""

    attitude: Array
    rate: Array = ZERO
    acceleration: Array = ZERO

    def turned(self, offset: Array) -> "Target":
        rate, acceleration = to_body(offset, self.rate), to_body(offset, self.acceleration)
        return Target(compose(self.attitude, offset), rate, acceleration)


class Guidance:
    def __init__(self, knowledge: Knowledge, partner: Orbit | None, runs: tuple[int, ...]) -> None:
        self._own = knowledge.surroundings(runs)
        self._partner = None
        if partner:
            self._partner = Surroundings(partner, Environment(), knowledge.epoch, runs)

    def frame(self, target: str, stamp_ns: int) -> Target:
        if target == "inertial" or self._own is None:
            return Target(IDENTITY)
        if target == "nadir" or self._partner is None:
            place = self._own.at(stamp_ns)
            return Target(place.orbit_frame, place.orbit_frame_rate)
        before, now, after = (
            _line_of_sight(self._own.at(stamp).position, self._partner.at(stamp).position)
            for stamp in (stamp_ns - _DIFFERENCE_NS, stamp_ns, stamp_ns + _DIFFERENCE_NS)
        )
        back, ahead, seconds = minus(before, now), minus(after, now), _DIFFERENCE_NS / NS
        return Target(now, (ahead - back) / (2 * seconds), (ahead + back) / seconds**2)


def _line_of_sight(position: Array, partner_position: Array) -> Array:
    """z points at the partner, and x as nearly away from the Earth as it then can."""
    z = unit(partner_position - position)
    y = unit(cross(z, position))
    return from_matrix(np.stack([cross(y, z), y, z], axis=-1))
