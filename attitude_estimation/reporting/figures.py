"""The plots of one run's report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import DIPOLE, TORQUE, WHEEL_MOMENTUM
from attitude_estimation.reporting.motion import draw_motion
from attitude_estimation.reporting.page import Page, PageSection
from attitude_estimation.reporting.plots import (
    ALARM,
    AXIS_COLOURS,
    INK,
    TimeAxis,
    colours_of,
    settled_middle,
    settled_size,
)
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import error_of
from attitude_estimation.reporting.units import PERCENT, Unit, angle_unit, rate_unit

_MOST_OF_A_KIND = 9  # figures; it bounds the page's size
_MOST_CELLS = 12
_MOST_HEADROOM = 8  # times the error: a wider bound runs off the panel
_MOST_MARKS = 500
_UNITS = {TORQUE: "N·m", DIPOLE: "A·m²", WHEEL_MOMENTUM: "N·m·s"}
CLIPPED = "The scale fits the settled run, so a poor start may lie outside it."


class Curve(NamedTuple):
    """Some components over time."""

    stamps_ns: Array
    values: Array
    colour: str
    sigmas: Array | None = None


def draw_states(page: Page, results: Results) -> None:
    histories = {name: h for name, h in results.histories.items() if len(h.stamps_ns)}
    if not histories:
        return
    plotter = _Plotter(results, dict(list(histories.items())[:_MOST_OF_A_KIND]))
    attitude = page.section("Attitude")
    draw_motion(attitude, results, next(iter(histories)))
    plotter.attitude(attitude)
    plotter.rates(page.section("Rate"))
    plotter.bias(page.section("Gyro bias"))
    plotter.inputs(page.section("Actuators"))
    plotter.extras(page.section("Further estimates"))


def draw_residuals(section: PageSection, results: Results) -> None:
    axis, name = results.time_axis, next(iter(results.histories))
    for sensor, residuals in list(results.histories[name].residuals.items())[:_MOST_OF_A_KIND]:
        stamps, colour = residuals.stamps_ns, colours_of([*results.histories])[name]
        valid = residuals.valid
        rejected = stamps[valid & ~residuals.used]
        # A few outliers would flatten the rest. If most are rejected, all are shown.
        shown = valid & (residuals.used | (2 * len(rejected) > valid.sum()))
        if not shown.any():
            continue
        curve = Curve(stamps[shown], residuals.values[shown], colour, residuals.sigmas[shown])
        marks = axis.place(rejected[:: len(rejected) // _MOST_MARKS + 1])
        caption = f"Residuals of {sensor} in {name}, in body axes."
        unit_for: Callable[[float], Unit] = rate_unit if residuals.of_rate else angle_unit
        names, headroom = [*"xyz"], _MOST_HEADROOM
        if residuals.of_cells:
            caption = f"Residuals of {sensor} in {name}, by cell, as a share of the full Sun."
            names = [str(cell + 1) for cell in range(curve.values.shape[1])][:_MOST_CELLS]
            unit_for, headroom = _in_percent, 1  # the σ of grazing light would flatten the plot
        with section.figure(caption, len(names), row_inches=0.85) as panels:
            _within_bounds(panels, axis, "residual", curve, unit_for, names, headroom)
            if len(marks):
                top = {"transform": panels[0].get_xaxis_transform(), "label": "rejected"}
                panels[0].plot(marks, np.full(len(marks), 0.96), "|", color=ALARM, **top)


def _in_percent(typical: float) -> Unit:
    return PERCENT


def _within_bounds(
    panels: Any,
    axis: TimeAxis,
    label: str,
    curve: Curve,
    unit_for: Callable[[float], Unit],
    names: Sequence[str] = "xyz",
    headroom: float = _MOST_HEADROOM,
) -> None:
    """An error about each axis, inside its 3σ."""
    stamps, values, colour, sigmas = curve
    reaches = np.array([settled_size(column) for column in values.T])
    if sigmas is not None:
        bounds = np.array([3 * settled_size(column, 0.9) for column in sigmas.T])
        reaches = np.clip(bounds, reaches, headroom * reaches.max() or np.inf)
    unit = unit_for(max(reaches))
    for i, panel in enumerate(panels):
        known = np.isfinite(values[:, i])
        axis.line(panel, stamps[known], values[known, i] * unit.scale, color=colour, label=label)
        if sigmas is not None and np.isfinite(sigmas).any():
            axis.band(panel, stamps, 3 * unit.scale * sigmas[:, i], color=colour, label="±3σ")
        reach = 1.3 * reaches[i] * unit.scale or 1
        panel.set(ylabel=f"{names[i]} ({unit.symbol})", ylim=(-reach, reach))
    axis.finish(panels)


def overlay(panel: Any, axis: TimeAxis, curves: Mapping[str, Curve], i: int, scale: float) -> None:
    """Component `i` of each curve. The first shows its 3σ, and sets the panel's range."""
    for rank, (name, (stamps, values, colour, _)) in enumerate(curves.items()):
        style = {"color": colour, "label": name, "zorder": 20 - rank}
        style |= {"ls": "--", "zorder": 21} if colour == INK else {}
        axis.line(panel, stamps, values[:, i] * scale, **style)
    first = next(iter(curves.values()))
    scaled = first.values[:, i] * scale
    middle = settled_middle(scaled)
    reach = settled_size(scaled - middle)
    if first.sigmas is not None:
        width = 3 * scale * first.sigmas[:, i]
        axis.band(panel, first.stamps_ns, width, scaled, color=first.colour, label="±3σ")
        reach += settled_size(width, 0.9)
    if reach > 1e-9 * abs(middle):
        panel.set_ylim(middle - 1.3 * reach, middle + 1.3 * reach)


class _Plotter:
    def __init__(self, results: Results, histories: Mapping[str, History]) -> None:
        self._recording, self._axis = results.recording, results.time_axis
        self._histories, self._scores = histories, results.scores
        self._colours = colours_of([*results.histories])
        self._first_name, self._first = next(iter(histories.items()))

    def _errors(self, part: str, history: History) -> Any:
        return error_of(part, history, self._recording)

    def attitude(self, section: PageSection) -> None:
        scored = {name: h for name, h in self._histories.items() if self._scores[name].attitude}
        if len(scored) > 1:
            self._compare(section, scored)
        for rank, (name, history) in enumerate(scored.items()):
            sigma, errors = history.attitude_sigma, self._errors("attitude", history)
            curve = Curve(history.stamps_ns, errors, self._colours[name], sigma)
            caption = f"Attitude error of {name} about each body axis. {'' if rank else CLIPPED}"
            with section.figure(caption, 3) as panels:
                _within_bounds(panels, self._axis, "error", curve, angle_unit)
        if not scored and (sigma := self._first.attitude_sigma) is not None:
            caption = f"The 1σ that {self._first_name} states about each body axis."
            with section.figure(caption) as panels:
                self._components(panels[0], self._first.stamps_ns, np.degrees(sigma))
                panels[0].set(yscale="log", ylabel="attitude 1σ (°)")
                self._axis.finish(panels)

    def _compare(self, section: PageSection, scored: Mapping[str, History]) -> None:
        with section.figure("Attitude error of each filter, as the total angle.") as (panel,):
            medians = []
            for rank, (name, history) in enumerate(scored.items()):
                angles = np.degrees(length(self._errors("attitude", history)))
                style = {"color": self._colours[name], "label": name, "zorder": 20 - rank}
                self._axis.line(panel, history.stamps_ns, angles, **style)
                medians.append(settled_middle(angles))
            panel.set(yscale="log", ylabel="attitude error (°)")
            # A start at the truth has an error of rounding size, which would stretch the scale.
            if (floor := min(medians) / 100) > panel.get_ylim()[0]:
                panel.set_ylim(floor, 2 * panel.dataLim.ymax)
            self._axis.finish([panel])

    def rates(self, section: PageSection) -> None:
        name, history = self._first_name, self._first
        with section.figure(f"Rate from {name}, against inertial space, in body axes.") as panels:
            self._components(panels[0], history.stamps_ns, np.degrees(history.rate))
            panels[0].set_ylabel("rate (°/s)")
            self._axis.finish(panels)
        if self._scores[name].rate:
            errors = self._errors("rate", history)
            curve = Curve(history.stamps_ns, errors, self._colours[name], history.rate_sigma)
            with section.figure(f"Rate error of {name}.", 3) as panels:
                _within_bounds(panels, self._axis, "error", curve, rate_unit)

    def bias(self, section: PageSection) -> None:
        curves = {
            name: Curve(history.stamps_ns, history.bias, self._colours[name], history.bias_sigma)
            for name, history in self._histories.items()
            if history.bias is not None
        }
        if not curves:
            return
        name, truth = next(iter(curves)), self._recording.truth
        if truth is not None and truth.bias is not None:
            curves["truth"] = Curve(self._recording.stamps_ns, truth.bias, INK)
        caption = f"Gyro bias in body axes, with the 3σ of {name}. {CLIPPED}"
        self._overlay(section, caption, curves, rate_unit(settled_size(curves[name].values)))

    def inputs(self, section: PageSection) -> None:
        streams = {n: s for n, s in self._recording.streams.items() if n in _UNITS and len(s[0])}
        if streams:
            with section.figure("The actuators' output, in body axes.", len(streams)) as panels:
                for panel, (name, stream) in zip(panels, streams.items(), strict=True):
                    self._components(panel, stream.stamps_ns, stream.values)
                    panel.set_ylabel(f"{name.split('_')[-1]} ({_UNITS[name]})")
                self._axis.finish(panels)

    def extras(self, section: PageSection) -> None:
        kinds = dict.fromkeys(kind for h in self._histories.values() for kind in h.extras)
        for kind in list(kinds)[:_MOST_OF_A_KIND]:
            curves = {
                name: Curve(history.stamps_ns, history.extras[kind], self._colours[name])
                for name, history in self._histories.items()
                if kind in history.extras
            }
            caption = f"The estimated {kind.replace('_', ' ')}, in body axes. {CLIPPED}"
            self._overlay(section, caption, curves, Unit(_UNITS.get(kind, "SI units")))

    def _components(self, panel: Any, stamps_ns: Array, values: Array) -> None:
        for (label, colour), column in zip(AXIS_COLOURS.items(), values.T, strict=True):
            self._axis.line(panel, stamps_ns, column, color=colour, label=label, alpha=0.85)

    def _overlay(
        self, section: PageSection, caption: str, curves: Mapping[str, Curve], unit: Unit
    ) -> None:
        """A panel for each axis."""
        with section.figure(caption, 3) as panels:
            for i, panel in enumerate(panels):
                overlay(panel, self._axis, curves, i, unit.scale)
                panel.set_ylabel(f"{'xyz'[i]} ({unit.symbol})")
            self._axis.finish(panels)
