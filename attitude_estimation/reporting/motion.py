"""Shows how the body moved: a playback, and its angles or its spin against time."""

from collections.abc import Mapping

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.rotations import (
    as_euler,
    compose,
    inverse,
    to_body,
    to_reference,
)
from attitude_estimation.kernels.vectors import dot, length, unit
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import AXIS_COLOURS, PALETTE, TimeAxis
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scene import FIELD_COLOUR, SUN_COLOUR, PlaybackScene, scene_of
from attitude_estimation.reporting.units import duration, rate

_LEAST_SPIN = np.radians(1)  # per second; over ten times the rate of a low orbit
_LEAST_TURNS, _LEAST_SHARE = 5, 0.25  # of the run
_STEADY = 0.8  # the length of the mean of the axis's directions
_PLAYBACK = (
    "Drag to look around. A dotted ray is what a sensor measured. The slider covers the time "
    "that the plots show, and a click in a plot goes to that moment."
)
_EULER = dict(zip(("roll", "pitch", "yaw"), AXIS_COLOURS.values(), strict=True))


def draw_motion(section: PageSection, results: Results, name: str) -> None:
    scene, axis = scene_of(results, name), results.time_axis
    if scene is None:
        return
    spins = _spinning(scene)
    section.playback(scene.packed(axis, bool(spins.any())), f"Attitude from {name}. {_PLAYBACK}")
    if spins.any():
        _draw_spin(section, axis, scene, spins, name)
    if spins.mean() > 0.9:  # its Euler angles would be a cloud of dots
        return
    frames = {"reference frame": scene.attitude}
    if scene.place:
        frames = {"orbit frame": compose(inverse(scene.place.orbit_frame), scene.attitude)} | frames
    for frame, attitude in frames.items():
        caption = f"Attitude from {name}: 3-2-1 Euler angles in the {frame}."
        if frame == "orbit frame":
            caption += " Its x is along the track, and its z points down."
        with section.figure(caption, 3, row_inches=0.85) as panels:
            for panel, (label, colour), angles in zip(
                panels, _EULER.items(), as_euler(attitude).T, strict=True
            ):
                _draw_angle(panel, axis, scene.stamps_ns, angles, color=colour)
                panel.set_ylabel(f"{label} (°)")
            axis.finish(panels)


def _draw_angle(
    panel: object, axis: TimeAxis, stamps_ns: Array, angles: Array, **style: str
) -> None:
    """One that goes round is drawn as dots, since a line would cross the panel at each wrap."""
    known, unwrapped = np.isfinite(angles), angles.copy()
    unwrapped[known] = np.unwrap(angles[known])
    if known.any() and np.ptp(unwrapped[known]) > 2 * np.pi:
        axis.dots(panel, stamps_ns, np.degrees(angles), **style)
    else:
        axis.line(panel, stamps_ns, np.degrees(unwrapped), **style)


def _spinning(scene: PlaybackScene) -> Array:
    """The frames in which it spins: none, without several revolutions about a steady axis."""
    speeds = length(scene.rate)
    fast = speeds > _LEAST_SPIN
    steps = np.diff(scene.stamps_ns) / NS
    if (
        fast.mean() < _LEAST_SHARE
        or speeds[fast].sum() * np.median(steps) < 2 * np.pi * _LEAST_TURNS
    ):
        return np.zeros_like(fast)
    in_body = scene.rate[fast]
    in_space = to_reference(scene.attitude[fast], in_body)
    steadiness = max(length(rates.sum(axis=0)) for rates in (in_body, in_space))
    return fast & (steadiness > _STEADY * speeds[fast].sum())


def _draw_spin(
    section: PageSection, axis: TimeAxis, scene: PlaybackScene, spins: Array, name: str
) -> None:
    stamps, speeds = scene.stamps_ns, length(scene.rate)
    in_body = np.where(as_column(spins), unit(scene.rate), np.nan)
    in_space, usual = to_reference(scene.attitude, in_body), float(np.median(speeds[spins]))
    mean = ", ".join(f"{part:.2f}" for part in unit(in_body[spins].mean(axis=0)))
    caption = (
        f"The spin from {name}: its rate, and its axis in the reference frame. Its median rate is "
        f"{rate(usual)}, one revolution in {duration(2 * np.pi / usual)}, and its mean axis in the "
        f"body is [{mean}]. The axis is that of the angular velocity, so nutation widens its lines."
    )
    x, y, z = in_space.T
    names = ("right ascension", "declination") if scene.place else ("azimuth", "elevation")
    with section.figure(caption, 3) as panels:
        axis.line(panels[0], stamps, np.degrees(speeds), color=PALETTE[0])
        _draw_angle(panels[1], axis, stamps, np.arctan2(y, x), color=PALETTE[0])
        axis.line(panels[2], stamps, np.degrees(np.arctan2(z, np.hypot(x, y))), color=PALETTE[0])
        for panel, label in zip(panels, ("rate (°/s)", *(f"{n} (°)" for n in names)), strict=True):
            panel.set_ylabel(label)
        axis.finish(panels)
    if scene.place:
        _draw_spin_in_orbit(section, axis, scene, in_space)


def _draw_spin_in_orbit(
    section: PageSection, axis: TimeAxis, scene: PlaybackScene, spin: Array
) -> None:
    assert scene.place
    along, right, down = to_body(scene.place.orbit_frame, spin).T
    cosines: Mapping[str, tuple[Array, str]] = {
        "along the track": (along, AXIS_COLOURS["x"]),
        "orbit normal": (-right, AXIS_COLOURS["y"]),
        "nadir": (down, AXIS_COLOURS["z"]),
        "Sun": (dot(spin, scene.place.sun), SUN_COLOUR),
        "field": (dot(spin, unit(scene.place.field)), FIELD_COLOUR),
    }
    with section.figure(
        "The spin axis's angle to the orbit frame, the Sun and the field."
    ) as panels:
        for label, (cosine, colour) in cosines.items():
            if np.isfinite(cosine).any():
                angles = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
                axis.line(panels[0], scene.stamps_ns, angles, color=colour, label=label)
        panels[0].set(ylabel="angle (°)", ylim=(0, 180), yticks=range(0, 181, 45))
        axis.finish(panels)
