"""Two-body orbits of any eccentricity, and the orbit frame."""

import functools
from dataclasses import dataclass, field

import numpy as np

from attitude_estimation.environment.bodies import BODIES, name_by_gravity
from attitude_estimation.environment.oblateness import drifting_state
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import EYE, Array, as_column
from attitude_estimation.kernels.rotations import compose, from_matrix, from_rotvec, to_reference
from attitude_estimation.kernels.vectors import cross, dot, length, unit
from attitude_estimation.schema import Choice, Flag, Instant, Invalid, Numbers, setting

_ANGLE = Numbers()
_POSITIVE = Numbers(sign="positive")


@dataclass(frozen=True, kw_only=True)
class KeplerOrbit:
    """Give `altitude` or `semi_major_axis` with any other elements, or position and velocity."""

    altitude: Array | None = setting(
        _POSITIVE, "the height of perigee above the equatorial radius", unit="m", default=None
    )
    semi_major_axis: Array | None = setting(
        _POSITIVE, "the semi-major axis, in place of `altitude`", unit="m", default=None
    )
    eccentricity: Array = setting(
        Numbers(sign="non-negative"), "the eccentricity; 1 or more is an escape orbit", default=0
    )
    inclination: Array = setting(
        _ANGLE, "the inclination to the central body's equator", unit="rad", default=0
    )
    ascending_node: Array = setting(
        _ANGLE, "the right ascension of the ascending node", unit="rad", default=0
    )
    argument_of_perigee: Array = setting(
        _ANGLE, "the angle from the ascending node to perigee", unit="rad", default=0
    )
    true_anomaly: Array = setting(
        _ANGLE, "the true anomaly at the orbit's epoch", unit="rad", default=0
    )
    position: Array | None = setting(
        Numbers((3,)), "the position at the orbit's epoch", unit="m", default=None
    )
    velocity: Array | None = setting(
        Numbers((3,)),
        "the velocity at the orbit's epoch, given with `position`",
        unit="m/s",
        default=None,
    )
    epoch: int | None = setting(
        Instant(), "the epoch of the elements; by default time zero", default=None
    )
    body: str = setting(Choice(BODIES), "the central body; by default the Earth", default=None)
    mu: Array = setting(
        _POSITIVE,
        "the gravitational parameter; by default the central body's",
        unit="m³/s²",
        default=None,
    )
    j2: bool = setting(
        Flag(), "include the secular drift from the body's oblateness (J2)", default=False
    )
    doubt: str | None = field(default=None, init=False, compare=False)  # for a warning

    def __post_init__(self) -> None:
        self._settle_body()
        sizes = (self.altitude, self.semi_major_axis, self.position)
        if sum(size is not None for size in sizes) != 1:
            raise Invalid("give exactly one of altitude, semi_major_axis and position")
        if (self.position is None) != (self.velocity is None):
            raise Invalid("give position and velocity together")
        angles = (self.inclination, self.ascending_node, self.argument_of_perigee)
        if self.position is not None and any((*angles, self.true_anomaly, self.eccentricity)):
            raise Invalid("fixes the whole orbit; remove the elements beside it", "position")
        if self.semi_major_axis is not None and self.eccentricity >= 1:
            raise Invalid("only an ellipse has one; give altitude instead", "semi_major_axis")
        if 1 + self.eccentricity * np.cos(self.true_anomaly) <= 1e-9:
            raise Invalid(
                "this escape orbit never reaches it; give a smaller angle", "true_anomaly"
            )
        body = BODIES[self.body]
        with np.errstate(all="ignore"):
            position, velocity = self._state_at_epoch()
            clearance = _perigee_radius(position, velocity, self.mu) - body.radius_m
        if not clearance > 20e3:
            problem = f"its perigee is under 20 km or inside {body.title}; lengths are in metres"
            raise Invalid(f"{problem}, and orbit.body names the central body")
        if self.j2 and not dot(velocity, velocity) < 2 * self.mu / length(position):
            raise Invalid("applies only to an ellipse; remove it from this escape orbit", "j2")

    def _settle_body(self) -> None:
        given, owner = self.body, "earth" if self.mu is None else name_by_gravity(self.mu)
        if given and self.mu is not None and owner not in (given, None):
            raise Invalid(f"is that of {BODIES[owner].title}; remove it, or change body", "mu")
        name = given or owner or "earth"
        body = BODIES[name]
        object.__setattr__(self, "body", name)
        if self.mu is None:
            object.__setattr__(self, "mu", np.array(body.mu))
        if not given and owner != "earth":
            whose = f"that of {body.title}" if owner else "not the Earth's"
            used = f"the radius, shadow and Sun direction of {body.title} are used"
            fix = name if owner else f"one of {', '.join(BODIES)}"
            text = f"orbit.mu is {whose} and no body is named: {used}; set orbit.body to {fix}"
            object.__setattr__(self, "doubt", text)

    def _state_at_epoch(self) -> tuple[Array, Array]:
        if self.position is not None and self.velocity is not None:
            return self.position, self.velocity
        e, anomaly = as_column(self.eccentricity), as_column(self.true_anomaly)
        if self.altitude is not None:
            semi_latus = as_column(self.altitude + BODIES[self.body].radius_m) * (1 + e)
        else:
            semi_latus = as_column(self.semi_major_axis) * (1 - e * e)
        x, y, z = EYE
        node = compose(BODIES[self.body].equator, from_rotvec(as_column(self.ascending_node) * z))
        plane = compose(node, from_rotvec(as_column(self.inclination) * x))
        perifocal = compose(plane, from_rotvec(as_column(self.argument_of_perigee) * z))
        cos, sin = np.cos(anomaly), np.sin(anomaly)
        position = semi_latus / (1 + e * cos) * (cos * x + sin * y)
        velocity = np.sqrt(as_column(self.mu) / semi_latus) * ((e + cos) * y - sin * x)
        return to_reference(perifocal, position), to_reference(perifocal, velocity)

    def state(self, seconds: Array, zero_unix_ns: int) -> tuple[Array, Array]:
        """Position (m) and velocity (m/s), so many seconds after a Unix time."""
        offset = 0 if self.epoch is None else (zero_unix_ns - self.epoch) / NS
        conic = functools.partial(propagate_kepler, *self._state_at_epoch(), self.mu)
        if not self.j2:
            return conic(seconds + offset)
        body, is_osculating = BODIES[self.body], self.position is not None
        return drifting_state(conic, body, self.mu, seconds + offset, is_osculating=is_osculating)


def _perigee_radius(position: Array, velocity: Array, mu: Array) -> Array:
    momentum = cross(position, velocity)
    eccentricity = length(cross(velocity, momentum) / as_column(mu) - unit(position))
    return dot(momentum, momentum) / mu / (1 + eccentricity)


def _stumpff(z: Array) -> tuple[Array, Array]:
    # Near zero the closed forms cancel. Far below it they overflow, and only the sign matters.
    root = np.sqrt(np.maximum(np.abs(z), 0.01))
    capped = np.minimum(root, 300.0)
    c = 2 * (np.where(z > 0, np.sin(root / 2), np.sinh(capped / 2)) / root) ** 2
    s = np.where(z > 0, root - np.sin(root), np.sinh(capped) - root) / root**3
    near = np.abs(z) < 0.01
    c_series = 1 / 2 + z * (-1 / 24 + z * (1 / 720 + z * (-1 / 40320 + z / 3628800)))
    s_series = 1 / 6 + z * (-1 / 120 + z * (1 / 5040 + z * (-1 / 362880 + z / 39916800)))
    return np.where(near, c_series, c), np.where(near, s_series, s)


def propagate_kepler(
    position: Array, velocity: Array, mu: Array, seconds: Array
) -> tuple[Array, Array]:
    """Kepler's problem in the universal anomaly, which is one equation for every conic."""
    radius, root_mu = length(position), np.sqrt(mu)
    climb = dot(position, velocity) / root_mu
    inverse_axis = 2 / radius - dot(velocity, velocity) / mu
    # Time rises with the anomaly at the rate of the radius, which never falls below perigee's.
    # So bisection from that bound cannot fail, and takes the same steps in any batch.
    stride = root_mu * seconds / _perigee_radius(position, velocity, mu) * 0.501
    anomaly = stride
    for _ in range(64):
        c, s = _stumpff(inverse_axis * anomaly**2)
        reached = ((1 - inverse_axis * radius) * s * anomaly + climb * c) * anomaly + radius
        stride = np.abs(stride) / 2
        anomaly = anomaly + np.copysign(stride, root_mu * seconds - reached * anomaly)
    f, g = 1 - anomaly**2 * c / radius, seconds - anomaly**3 * s / root_mu
    new_position = as_column(f) * position + as_column(g) * velocity
    new_radius = length(new_position)
    f_rate = root_mu * anomaly * (inverse_axis * anomaly**2 * s - 1) / (radius * new_radius)
    g_rate = 1 - anomaly**2 * c / new_radius
    return new_position, as_column(f_rate) * position + as_column(g_rate) * velocity


def orbit_frame(position: Array, velocity: Array) -> tuple[Array, Array]:
    """The attitude of the orbit frame, and its rate in its own axes.

    z points at the Earth, y against the orbit's angular momentum, and x along the track.
    """
    momentum = cross(position, velocity)
    down, right = -unit(position), -unit(momentum)
    attitude = from_matrix(np.stack([cross(right, down), right, down], axis=-1))
    return attitude, -as_column(length(momentum) / dot(position, position)) * EYE[1]
