"""The part of a run's report that shows the closed loop."""

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.reporting.plots import ALARM, AXIS_COLOURS, TimeAxis, stretches
from attitude_estimation.reporting.units import DEGREES, duration
from attitude_sim.run.evaluator import Phase, RequirementEvaluator
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.scenario.requirements import RPM, Requirement


def control_section(log: FlightLog, axis: TimeAxis) -> PageSection:
    section = PageSection("Control")
    if log.scenario.controller is None:
        return section
    attitude_from, rate_from = log.scenario.feedback
    rate = "" if rate_from == attitude_from else f", and its rate from {rate_from}"
    section.paragraph(f"The controller takes its feedback from {attitude_from}{rate}.")
    _list_modes(section, log)
    errors = minus(log["attitude"], log["target"])
    if np.isfinite(errors).any():
        _draw_pointing(section, log, axis, errors)
    if log["wheel_speeds"].size:
        _draw_wheels(section, log, axis)
    return section


def _list_modes(section: PageSection, log: FlightLog) -> None:
    modes = log.scenario.controller.modes if log.scenario.controller else {}
    rows = []
    for index, (name, mode) in enumerate(modes.items()):
        spells = stretches(log.stamps_ns, log["mode"] == index)
        leaves = "; ".join(f"{to}: {when}" for to, when in mode.switch_to.items())
        entered = duration(spells[0][0] / NS) if spells else "never"
        spent = duration(sum(last - first for first, last in spells) / NS)
        rows.append([name, entered, len(spells), spent, leaves])
    if len(rows) > 1:
        section.table(["mode", "first entered", "entries", "total time", "switches to"], rows)


def _draw_pointing(section: PageSection, log: FlightLog, axis: TimeAxis, errors: Array) -> None:
    limited = [each for each in log.scenario.requirements.values() if each.limits_pointing]
    requirement = next(iter(limited), Requirement(quantity="pointing_error"))
    caption = (
        f"The true attitude against the target. Below: the magnitude of the {requirement.subject}."
    )
    with section.figure(caption, 2, row_inches=1.7) as (each, whole):
        for (label, colour), part in zip(AXIS_COLOURS.items(), errors.T, strict=True):
            axis.line(each, log.stamps_ns, part * DEGREES.scale, color=colour, label=label)
        each.set_ylabel(f"pointing error ({DEGREES.symbol})")
        sizes = requirement.size_of(errors) * DEGREES.scale
        axis.line(
            whole, log.stamps_ns, np.maximum(sizes, np.nanmedian(sizes) / 30), color="#444444"
        )
        for other in limited:
            spans = axis.place(np.array(stretches(log.stamps_ns, _counted(log, other))))
            alike = np.allclose(other.size_of(errors) * DEGREES.scale, sizes, equal_nan=True)
            if other.limit and alike and len(spans):
                limits = np.full(len(spans), other.limit * DEGREES.scale)
                whole.hlines(limits, *spans.T, ALARM, "--", label="limit")
        whole.set(yscale="log", ylabel=f"magnitude ({DEGREES.symbol})")
        axis.finish([each, whole])


def _counted(log: FlightLog, requirement: Requirement) -> Array:
    return RequirementEvaluator(requirement, log.scenario).counts(Phase.of(log))


def _draw_wheels(section: PageSection, log: FlightLog, axis: TimeAxis) -> None:
    with section.figure("The speed of each wheel.", row_inches=1.5) as (panel,):
        for number, speeds in enumerate(log["wheel_speeds"].T, 1):
            axis.line(panel, log.stamps_ns, speeds * RPM.scale, label=f"wheel {number}")
        panel.set_ylabel(RPM.symbol)
        axis.finish([panel])
