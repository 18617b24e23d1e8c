"""An orbit through the positions in a log, such as a GPS receiver's.

Some of the fixes become knots, each with the velocity that takes it to its neighbour. Between them
the orbit is integrated with J2, so it bridges gaps of hours that no curve could.
"""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.bodies import EARTH
from attitude_estimation.environment.frames import to_gcrf
from attitude_estimation.environment.time import NS, format_iso
from attitude_estimation.kernels.arrays import EYE, Array, as_column
from attitude_estimation.kernels.vectors import cross, dot, length, transform, unit
from attitude_estimation.schema import Choice, Invalid, Number, setting
from attitude_estimation.schema.layout import COLUMNS, LogSource
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require

_KNOTS_PER_ORBIT = 45  # two minutes apart in a low one, so that noise hardly moves a velocity
_LONGEST_ARC = 0.4  # of an orbit, between two fixes that give a velocity
_STEP_S = 60.0
_LOWEST_M, _HIGHEST_M = 6.45e6, 1e9
_FRAMES = {"gcrf": "gcrf", "j2000": "gcrf", "teme": "teme", "ecef": "itrf", "itrf": "itrf"}


class OrbitKnots(NamedTuple):
    unix_seconds: Array
    positions: Array
    velocities: Array
    logged_frame: str


class OrbitFit(NamedTuple):
    track: OrbitKnots
    without_fix: Array  # masks of the samples
    outliers: Array


@dataclass(frozen=True, kw_only=True)
class LoggedOrbit(LogSource):
    """Positions from a log, in m or km. It needs the `telemetry` extra."""

    columns: tuple[str, ...] = setting(
        COLUMNS,
        "the log's three columns of position",
        default=["position_x", "position_y", "position_z"],
    )
    frame: str | None = setting(
        Choice((*_FRAMES, "geodetic")),
        "the frame of the positions; `geodetic` is latitude and longitude in degrees, and "
        "height; by default ecef or gcrf, whichever fits an orbit",
        default=None,
    )
    longest_gap: float = setting(
        Number("positive", 1e6),
        "a time this far from every fix is refused",
        unit="s",
        default=10800,
    )
    track: OrbitKnots | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not len(self.columns) == len(set(self.columns)) == 3:
            raise Invalid("must name 3 different columns", "columns")

    @property
    def mu(self) -> Array:
        return np.array(EARTH.mu)

    def state(self, seconds: Array, zero_unix_ns: int) -> tuple[Array, Array]:
        """Position (m) and velocity (m/s) in GCRF, so many seconds after a Unix time."""
        if self.track is None:
            raise InputError(
                "orbit: the kind `log` works only on a recorded log; use tle or kepler"
            )
        knots, positions, velocities, _ = self.track
        times = np.asarray(zero_unix_ns / NS + seconds)
        before = np.clip(np.searchsorted(knots, times) - 1, 0, len(knots) - 2)
        ends = np.stack([before, before + 1])
        ages = times - knots[ends]
        if (nearest := np.abs(ages).min(axis=0)).max() > self.longest_gap + 600:
            worst = format_iso(int(times.flat[nearest.argmax()]) * NS)
            raise InputError(
                f"orbit: the logs have no position within {self.longest_gap:g} s of {worst}; "
                "give a TLE, or raise orbit.longest_gap"
            )
        # Each end's error grows with its age, and one that is far too old gets no weight.
        weights = np.where(np.abs(ages) > 2 * self.longest_gap + 1200, 0, ages[::-1] ** 2 + 1e-9)
        states = _propagated(positions[ends], velocities[ends], ages * (weights > 0))
        shares = as_column(weights / weights.sum(axis=0))
        return (shares * states[0]).sum(axis=0), (shares * states[1]).sum(axis=0)

    @np.errstate(all="ignore")
    def fitted(self, unix_ns: Array, logged: Array) -> OrbitFit:
        """Raises `InputError` if these positions are no orbit in its frame."""
        positions = self._in_metres(logged)
        radii = length(positions)
        is_held = np.append(False, (logged[1:] == logged[:-1]).all(axis=1))
        without_fix = ~((radii > _LOWEST_M) & (radii < _HIGHEST_M)) | is_held
        rows = np.flatnonzero(~without_fix)
        if len(rows) < 3:
            raise InputError("orbit: the logs hold under three positions in orbit; check `columns`")
        times = unix_ns[rows] / NS
        period = float(_period(np.median(radii[rows])))
        spacing = min(period / _KNOTS_PER_ORBIT, float(np.ptp(times)) / 8)
        firsts = np.unique((times - times[0]) // spacing, return_index=True)[1]
        # The first fix after a gap may fall at the end of its interval.
        firsts = firsts[np.append(np.diff(times[firsts]) > spacing / 2, True)]
        rows, times = rows[firsts], times[firsts]

        @functools.cache
        def trial(frame: str) -> tuple[Array, Array]:
            inertial = transform(to_gcrf(_FRAMES[frame], times), positions[rows])
            return inertial, _misfits(times, inertial)

        frame = self._frame({name: _typical(trial(name)[1]) for name in ("ecef", "gcrf")})
        inertial, misfits = trial(frame)
        fits = np.pad(misfits <= max(5 * _typical(misfits), 0.01), 1)
        kept = fits | np.roll(fits, 1) | np.roll(fits, -1)
        velocities = _velocities(times[kept], inertial[kept])
        known = np.isfinite(velocities).all(axis=1)
        if known.sum() < 2:
            raise InputError("orbit: the positions are too far apart in time; give a TLE")
        track = OrbitKnots(
            times[kept][known], inertial[kept][known], velocities[known], self.frame or frame
        )
        outliers = np.isin(np.arange(len(logged)), rows[~kept])
        return OrbitFit(track, without_fix, outliers)

    def _in_metres(self, logged: Array) -> Array:
        """No orbit is as high in km as another is low in m."""
        is_geodetic = self.frame == "geodetic"
        sizes = np.abs(logged[:, 2]) if is_geodetic else length(logged)
        is_km = (sizes > 0).any() and np.median(sizes[sizes > 0]) < (9e4 if is_geodetic else 1e6)
        if not is_geodetic:
            return logged * (1e3 if is_km else 1)
        latitude, longitude = np.radians(logged[:, :2]).T
        return require("erfa").gd2gc(1, longitude, latitude, logged[:, 2] * (1e3 if is_km else 1))

    def _frame(self, misfits: dict[str, float]) -> str:
        best, other = sorted(misfits, key=misfits.__getitem__)
        if not misfits[best] < 0.3:
            raise InputError(
                "orbit: the positions in the logs follow no orbit, or are over a fifth of one "
                "apart; check `columns`, `frame` and their times"
            )
        is_clear = misfits[other] > 3 * misfits[best]
        if self.frame is None and not is_clear:
            raise InputError("orbit: the positions do not show their frame; set orbit.frame")
        stated = "ecef" if self.frame == "geodetic" else self.frame or best
        if is_clear and (_FRAMES[stated] == "itrf") != (best == "ecef"):
            raise InputError(
                f"orbit: the positions follow an orbit as {best}, but not as {self.frame}; "
                "fix orbit.frame"
            )
        return stated


def _period(radius: Array) -> Array:
    return 2 * np.pi * np.sqrt(radius**3 / EARTH.mu)


def _gravity(position: Array) -> Array:
    radius = as_column(length(position))
    up = position / radius
    sine = up[..., 2:]
    oblateness = 1.5 * EARTH.j2 * (EARTH.radius_m / radius) ** 2
    return -EARTH.mu / radius**2 * (up + oblateness * ((1 - 5 * sine**2) * up + 2 * sine * EYE[2]))


def _propagated(position: Array, velocity: Array, seconds: Array) -> tuple[Array, Array]:
    """By Nyström's Runge-Kutta method of order four."""
    count = int(np.abs(seconds).max(initial=0) // _STEP_S) + 1
    step = as_column(seconds / count)
    for _ in range(count):
        start = _gravity(position)
        middle = _gravity(position + step * (velocity / 2 + step * start / 8))
        end = _gravity(position + step * (velocity + step * middle / 2))
        position = position + step * (velocity + step * (start + 2 * middle) / 6)
        velocity = velocity + step * (start + 4 * middle + end) / 6
    return position, velocity


def _departures(start: Array, end: Array, seconds: Array) -> Array:
    """The velocity that reaches `end` so many seconds later, by Newton's method. NaN if too far."""
    is_near = np.abs(seconds) < _LONGEST_ARC * _period(length(start))
    seconds = np.where(is_near, seconds, 1.0)
    angle = np.arctan2(length(normal := cross(start, end)), dot(start, end))
    ahead = np.nan_to_num(unit(cross(normal, start)))
    velocity = ahead * as_column(angle * length(start) / seconds)
    steps = np.concatenate([np.zeros((1, 3)), EYE])[:, None]
    for _ in range(6):
        reached, _ = _propagated(start + 0 * steps, velocity + steps, seconds + 0 * steps[..., 0])
        x, y, z = reached[1:] - reached[0]
        adjugate = np.stack([cross(y, z), cross(z, x), cross(x, y)], axis=-2)
        velocity = velocity + transform(adjugate, end - reached[0]) / as_column(dot(x, cross(y, z)))
    is_bound = dot(velocity, velocity) < 2 * EARTH.mu / length(start)
    return np.where(as_column(is_near & is_bound), velocity, np.nan)


def _velocities(times: Array, positions: Array) -> Array:
    """Each from the neighbour that is nearer in time."""
    steps = np.diff(times, prepend=-np.inf, append=np.inf)
    others = np.arange(len(times)) + np.where(steps[1:] <= steps[:-1], 1, -1)
    return _departures(positions, positions[others], times[others] - times)


def _misfits(times: Array, positions: Array) -> Array:
    """How far each fix lies from the arc between its neighbours, against the arc's own height."""
    before, across = times[1:-1] - times[:-2], times[2:] - times[:-2]
    velocity = _departures(positions[:-2], positions[2:], across)
    reached = _propagated(positions[:-2], velocity, before * np.isfinite(velocity[:, 0]))[0]
    height = length(_gravity(positions[1:-1])) * before * (across - before) / 2
    return np.nan_to_num(length(reached - positions[1:-1]) / height, nan=np.inf)


def _typical(misfits: Array) -> float:
    """An outlier spoils three of them, and a gap two."""
    return float(np.sort(misfits)[len(misfits) // 3]) if len(misfits) else np.inf
