"""The picture that rviz draws: the spacecraft at the origin, in the reference frame's axes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from attitude_estimation.control.places import GroundPlace
from attitude_estimation.environment.bodies import body_of
from attitude_estimation.environment.frames import earth_attitude
from attitude_estimation.environment.surroundings import Orbit, Place
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import EYE, ZERO, Array
from attitude_estimation.kernels.rotations import IDENTITY, as_matrix, minus, to_reference
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.nodes.conversion import quaternion, vector3

Colour = tuple[float, float, float]

_AXIS_COLOURS: tuple[Colour, ...] = ((0.9, 0.2, 0.2), (0.2, 0.8, 0.2), (0.3, 0.4, 1.0))
_FILTER_COLOURS: tuple[Colour, ...] = (
    (1.0, 0.6, 0.1),
    (0.3, 0.9, 0.9),
    (0.7, 0.9, 0.3),
    (0.7, 0.6, 1.0),
    (1.0, 0.6, 0.6),
)
_WHITE, _GREY = (1.0, 1.0, 1.0), (0.6, 0.6, 0.65)
_RED, _GREEN = (1.0, 0.15, 0.15), (0.3, 1.0, 0.4)
_ORBIT_RADIUS = 5.0  # as drawn; rviz cannot draw both metres and thousands of kilometres
_EARTH_SCALE = 0.5  # of its true share of the orbit, or it would swallow the spacecraft
_WIDEST_ELLIPSE = 0.4  # rad
_CIRCLE = np.stack([np.cos(a := np.linspace(0, 2 * np.pi, 49)), np.sin(a)], axis=-1)


def _marker(
    kind: int,
    size: Iterable[float],
    colour: Colour,
    *,
    at: Array = ZERO,
    turned: Array = IDENTITY,
    points: Iterable[Array] = (),
    text: str = "",
) -> Marker:
    marker = Marker(type=kind, scale=vector3(np.array(size)), text=text)
    marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=1.0)
    marker.pose.position, marker.pose.orientation = vector3(at, Point), quaternion(turned)
    marker.points = [vector3(point, Point) for point in points]
    return marker


def _line(points: Iterable[Array], colour: Colour, turned: Array = IDENTITY) -> Marker:
    return _marker(Marker.LINE_STRIP, (0.012, 0, 0), colour, points=points, turned=turned)


def _arrow(tip: Array, colour: Colour, turned: Array = IDENTITY) -> Marker:
    return _marker(Marker.ARROW, (0.03, 0.07, 0.12), colour, points=(ZERO, tip), turned=turned)


def _label(text: str, at: Array, colour: Colour) -> Marker:
    return _marker(Marker.TEXT_VIEW_FACING, (0.05, 0, 0.13), colour, at=at, text=text)


def _triad(attitude: Array, reach: float, colour: Colour) -> Marker:
    ends = [end for axis in EYE for end in (ZERO, reach * axis)]
    return _marker(Marker.LINE_LIST, (0.012, 0, 0), colour, points=ends, turned=attitude)


def spacecraft(attitude: Array) -> Iterator[Marker]:
    yield _marker(Marker.CUBE, (0.3, 0.3, 0.5), _GREY, turned=attitude)
    yield _marker(Marker.CUBE, (0.25, 1.1, 0.02), (0.15, 0.2, 0.5), turned=attitude)
    for axis, colour in zip(EYE, _AXIS_COLOURS, strict=True):
        yield _arrow(0.9 * axis, colour, attitude)


def target(attitude: Array) -> Iterator[Marker]:
    yield _triad(attitude, 1.9, _WHITE)
    yield _label("target", 2.0 * as_matrix(attitude)[:, 0], _WHITE)


def estimate(name: str, number: int, latest: Estimate, true_attitude: Array) -> Iterator[Marker]:
    """Its axes, each with the ellipse inside which that axis truly points, at 3σ."""
    colour, reach = _FILTER_COLOURS[number % len(_FILTER_COLOURS)], 1.15 + 0.1 * number
    text = f"{name}: error {math.degrees(length(minus(latest.attitude, true_attitude))):.2g} deg"
    yield _triad(latest.attitude, reach, colour)
    if (covariance := latest.attitude_covariance) is not None and np.isfinite(covariance).all():
        bound = 3 * math.sqrt(np.linalg.eigvalsh(covariance)[-1])
        zoom = 10 ** math.floor(math.log10(max(_WIDEST_ELLIPSE / max(bound, 1e-9), 1)))
        text += f", 3 sigma {math.degrees(bound):.2g} deg (drawn x{zoom})"
        for index, axis in enumerate(EYE):
            others = [other for other in range(3) if other != index]
            variances, directions = np.linalg.eigh(covariance[np.ix_(others, others)])
            turns = 3 * zoom * (_CIRCLE * np.sqrt(np.abs(variances))) @ directions.T @ EYE[others]
            yield _line(reach * unit(axis + np.cross(turns, axis)), colour, latest.attitude)
    yield _label(text, np.array([0, 0, 2.3 + 0.2 * number]), colour)


def directions(place: Place) -> Iterator[Marker]:
    sun = ("Sun (eclipsed)", _GREY) if place.eclipsed else ("Sun", (1.0, 0.9, 0.2))
    for (name, colour), vector in ((sun, place.sun), (("field", (0.9, 0.3, 0.9)), place.field)):
        if vector.any():  # only the Earth has a field
            yield _arrow(1.5 * unit(vector), colour)
            yield _label(name, 1.7 * unit(vector), colour)


def _orbit_as_drawn(
    orbit: Orbit, place: Place, stamp_ns: int, epoch_ns: int
) -> tuple[Array, float]:
    """One revolution's positions, and the scale at which they are drawn."""
    energy = length(place.velocity) ** 2 / 2 - orbit.mu / length(place.position)
    half_period = np.pi * orbit.mu / np.abs(2 * energy) ** 1.5
    track, _ = orbit.state(stamp_ns / NS + half_period * np.linspace(-1, 1, 121), epoch_ns)
    return track, _ORBIT_RADIUS / np.sqrt(length(track).min() * length(track).max())


def earth_and_orbit(
    orbit: Orbit, place: Place, stamp_ns: int, epoch_ns: int, targets: Mapping[str, GroundPlace]
) -> dict[str, list[Marker]]:
    """By group. A ground target over the horizon also gets an arrow in its true direction."""
    track, scale = _orbit_as_drawn(orbit, place, stamp_ns, epoch_ns)
    centre, diameter = -scale * place.position, 2 * body_of(orbit).radius_m * scale * _EARTH_SCALE
    earth = _marker(Marker.SPHERE, [diameter] * 3, (0.15, 0.4, 0.8), at=centre)
    ground, rotation = [], earth_attitude((epoch_ns + stamp_ns) / NS)
    for name, each in targets.items():
        position, up = to_reference(rotation, each.position), to_reference(rotation, each.up)
        at, sight = centre + scale * _EARTH_SCALE * position, unit(position - place.position)
        ground += [_marker(Marker.SPHERE, [0.1] * 3, _GREEN, at=at)]
        ground += [_label(name, at + 0.2 * up, _GREEN)]
        if sight @ up < 0:
            ground += [_arrow(2.2 * sight, _GREEN), _label(f"to {name}", 2.35 * sight, _GREEN)]
    return {
        "Earth and orbit": [earth, _line(scale * (track - place.position), _GREY)],
        "ground targets": ground,
    }


def sensors(attitude: Array, names: Sequence[str], warnings: Iterable[str]) -> Iterator[Marker]:
    """A dot on the body for each. It is red, with the warning, while a filter has one about it."""
    warnings, faulty = sorted(warnings), 0
    for number, name in enumerate(names):
        at = to_reference(attitude, np.array([0.16, 0, 0.5 * (number + 0.5) / len(names) - 0.25]))
        own = [text for text in warnings if text.startswith(f"'{name}'")]
        yield _marker(Marker.SPHERE, [0.12 if own else 0.05] * 3, _RED if own else _GREEN, at=at)
        if own:
            label_at, faulty = np.array([0, 0, -1.2 - 0.2 * faulty]), faulty + 1
            yield _line((at, label_at), _RED)
            yield _label(own[0], label_at, _RED)
