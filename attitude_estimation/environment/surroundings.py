"""Everything about the spacecraft's surroundings that depends on time alone."""

import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from attitude_estimation.environment.bodies import EARTH, SUN, body_of
from attitude_estimation.environment.field import DipoleField
from attitude_estimation.environment.igrf import IgrfField
from attitude_estimation.environment.logged_orbit import LoggedOrbit
from attitude_estimation.environment.orbit import KeplerOrbit, orbit_frame
from attitude_estimation.environment.sun import shadow_clearance
from attitude_estimation.environment.time import NS, is_unix_time
from attitude_estimation.environment.tle import TleOrbit
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, as_column, joined
from attitude_estimation.kernels.vectors import dot, length, transform, unit
from attitude_estimation.schema import ByKind, Flag, Numbers, setting

ORBITS = ByKind(
    {"kepler": KeplerOrbit, "tle": TleOrbit, "omm": TleOrbit, "log": LoggedOrbit},
    default_kind="kepler",
)
FIELDS = ByKind({"dipole": DipoleField, "igrf": IgrfField}, default_kind="dipole")

# A cubic through nodes 4 s apart follows a low orbit to one part in 10¹¹.
NODE_NS = 4 * NS
NODES_PER_BLOCK = 128
_ROW_WIDTH = 23


class Orbit(Protocol):
    @property
    def mu(self) -> Array: ...

    def state(self, seconds: Array, zero_unix_ns: int) -> tuple[Array, Array]: ...


class FieldModel(Protocol):
    def at(self, position: Array, seconds: Array, zero_unix_ns: int) -> Array: ...


@dataclass(frozen=True, kw_only=True)
class Environment:
    field: FieldModel = setting(FIELDS, "the geomagnetic model", default={})
    sun: Array | None = setting(
        Numbers((3,)), "a fixed Sun direction, in place of the ephemeris", default=None
    )
    eclipses: bool = setting(Flag(), "whether the central body casts a shadow", default=True)
    penumbra: bool = setting(
        Flag(), "whether the shadow has a penumbra, in a simulation", default=False
    )


class Place:
    """The surroundings at one time. Vectors are in the reference frame, in SI units."""

    __slots__ = ("_frame", "row")

    def __init__(self, row: Array) -> None:
        self.row = row
        self._frame: Array | None = None

    @property
    def position(self) -> Array:
        return self.row[..., 0:3]

    @property
    def velocity(self) -> Array:
        return self.row[..., 3:6]

    @property
    def field(self) -> Array:
        return self.row[..., 6:9]

    @property
    def sun(self) -> Array:
        return self.row[..., 9:12]

    @property
    def gravity_gradient(self) -> Array:
        """The position, scaled to a length of √(3μ/r³) for the gravity gradient."""
        return self.row[..., 12:15]

    @property
    def orbit_frame(self) -> Array:
        if self._frame is None:
            self._frame = unit(self.row[..., 15:19])
        return self._frame

    @property
    def orbit_frame_rate(self) -> Array:
        """In the orbit frame's own axes."""
        return self.row[..., 19:22]

    @property
    def shadow_clearance(self) -> PerRun:
        """Metres from the edge of the Earth's shadow; negative inside it."""
        return self.row[..., 22]

    @property
    def eclipsed(self) -> Mask:
        return self.row[..., 22] < 0


class Surroundings:
    """Interpolates a table of the models, so that a slow model costs a step no more than a fast."""

    def __init__(
        self, orbit: Orbit, environment: Environment, zero_unix_ns: int, runs: tuple[int, ...] = ()
    ) -> None:
        self._orbit, self._environment = orbit, environment
        self.body = body_of(orbit)
        self._zero_unix_ns, self._runs = zero_unix_ns, runs
        self.table = functools.lru_cache(3)(self._tabulate)
        self.at = functools.lru_cache(8)(self._interpolate)

    def _tabulate(self, block: int) -> Array:
        nodes = block * NODES_PER_BLOCK + np.arange(-1, NODES_PER_BLOCK + 2)
        seconds = (nodes * (NODE_NS / NS)).reshape(-1, *(1 for _ in self._runs))
        table = self._rows(seconds)
        shared = table[0].size == table.shape[-1]
        return np.moveaxis(table.reshape(len(nodes), -1) if shared else table, 0, -1)

    def _rows(self, seconds: Array) -> Array:
        environment, body = self._environment, self.body
        position, velocity = self._orbit.state(seconds, self._zero_unix_ns)
        field = 0 * position  # the models are the Earth's
        if body is EARTH:
            field = environment.field.at(position, seconds, self._zero_unix_ns)
        if environment.sun is None:
            sun = body.sun_direction(position, self._zero_unix_ns / NS + seconds)
        else:
            sun = unit(environment.sun)
        gravity_gradient = position * as_column(np.sqrt(3 * self._orbit.mu / length(position) ** 5))
        frame, frame_rate = orbit_frame(position, velocity)
        frame[1:] *= as_column(np.cumprod(np.copysign(1, dot(frame[1:], frame[:-1])), axis=0))
        is_shaded = environment.eclipses and body is not SUN
        clearance = shadow_clearance(position, sun, body.radius_m) if is_shaded else 1e9
        return joined(
            position,
            velocity,
            field,
            sun,
            gravity_gradient,
            frame,
            frame_rate,
            as_column(clearance),
        )

    def _interpolate(self, stamp_ns: int) -> Place:
        if is_unix_time(stamp_ns, self._zero_unix_ns):
            stamp_ns -= self._zero_unix_ns
        node, rest = divmod(stamp_ns, NODE_NS)
        block, first = divmod(node, NODES_PER_BLOCK)
        return Place(transform(self.table(block)[..., first : first + 4], _usual_weights(rest)))

    def at_each(self, stamps_ns: Array) -> Place:
        """Of one run, with a row for each stamp."""
        stamps_ns = stamps_ns - self._zero_unix_ns * is_unix_time(stamps_ns, self._zero_unix_ns)
        nodes, rests = np.divmod(stamps_ns, NODE_NS)
        blocks, firsts = np.divmod(nodes, NODES_PER_BLOCK)
        weights = _cubic_weights(rests).T
        rows = np.empty((len(stamps_ns), _ROW_WIDTH))
        order = np.argsort(blocks, kind="stable")
        starts = np.unique(blocks[order], return_index=True)[1]
        for some in np.split(order, starts)[1:]:
            near = self.table(int(blocks[some[0]]))[:, firsts[some, None] + np.arange(4)]
            rows[some] = (near * weights[some]).sum(axis=-1).T
        return Place(rows)

    def exactly_at(self, stamps_ns: Array) -> Place:
        """As `at_each`, but from the models themselves: quicker for a few stamps far apart."""
        stamps_ns = stamps_ns - self._zero_unix_ns * is_unix_time(stamps_ns, self._zero_unix_ns)
        return Place(self._rows(stamps_ns / NS))

    def along(self, start_ns: int, end_ns: int) -> Place:
        """The start, the middle and the end of a step, on the last axis but one of each vector."""
        first = self.at(start_ns).row
        rows = np.empty((*first.shape[:-1], 3, first.shape[-1]))
        rows[..., 0, :] = first
        rows[..., 1, :] = self.at((start_ns + end_ns) // 2).row
        rows[..., 2, :] = self.at(end_ns).row
        return Place(rows)


def _cubic_weights(past_node_ns: PerRun) -> Array:
    u = past_node_ns / NODE_NS
    before, after, beyond = u + 1, u - 1, u - 2
    return np.array(
        [
            -u * after * beyond / 6,
            before * after * beyond / 2,
            -before * u * beyond / 2,
            before * u * after / 6,
        ]
    )


_usual_weights = functools.lru_cache(256)(_cubic_weights)
