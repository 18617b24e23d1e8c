"""Writes the results of `--allan`: its report, its summary and the revised settings."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.logs.sample_statistics import (
    one_or_each,
)
from attitude_estimation.offline.allan.analysis import Analysis, analyse_all
from attitude_estimation.offline.allan.reading import read_sensors
from attitude_estimation.reporting.page import Page, PageSection, VerdictRow
from attitude_estimation.reporting.plots import AXIS_COLOURS
from attitude_estimation.reporting.units import (
    DEGREES,
    DEGREES_PER_HOUR,
    Unit,
    counted,
    duration,
    quantity,
)
from attitude_estimation.reporting.writing import REPORT, SUMMARY, write_summary
from attitude_estimation.schema import Document
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro

SETTINGS = "allan.yaml"
FILE_NAMES = (REPORT, SUMMARY, SETTINGS)

# A gyro's unit in the settings and on a data sheet, and what follows any other sensor's own unit.
_UNITS = {
    "noise_density": ("rad/√s", Unit("°/√h", 60 * DEGREES.scale), "·√s"),
    "bias_walk": ("rad/s/√s", Unit("°/h/√h", 60 * DEGREES_PER_HOUR.scale), "/√s"),
    "bias_instability": ("rad/s", DEGREES_PER_HOUR, ""),
}


def write_allan(
    folder: Path, logs: Sequence[Path], document: Document, command: str
) -> tuple[int, list[str]]:
    """Write into the folder from `output_folder`. Returns the exit status and the verdict.

    The status is 1, and no settings are written, if no sensor gave a figure.
    """
    sensors, recording, unread = read_sensors(logs, document)
    analyses = analyse_all(sensors, recording.streams)
    verdicts = [row for analysis in analyses for row in _verdicts(analysis)]
    verdicts += [VerdictRow("not judged", name, problem) for name, problem in unread.items()]
    page = Page(f"Allan deviation of {', '.join(sensors)}", ", ".join(log.name for log in logs))
    page.section("Verdict").verdicts(verdicts)
    for analysis in analyses:
        _describe(page.section(analysis.name), analysis)
    if measured := [analysis for analysis in analyses if analysis.figures]:
        text = _settings_text(with_tle_found(document, *(log.parent for log in logs)), measured)
        (folder / SETTINGS).write_text(text, "utf-8")
        page.section("Settings").code(text)
    page.section("To repeat this run").code(command)
    page.write(folder / REPORT)
    by_sensor = {analysis.name: _summary(analysis) for analysis in analyses}
    write_summary(
        folder, {"title": page.title, "command": command, "verdicts": verdicts, "allan": by_sensor}
    )
    return int(not measured), [str(row) for row in verdicts]


def _written(analysis: Analysis, key: str) -> str:
    numbers = ", ".join(f"{value:.3g}" for value in np.atleast_1d(analysis.setting(key)))
    of_gyro, _, suffix = _UNITS[key]
    unit = of_gyro if isinstance(analysis.sensor, Gyro) else f"(unit of `sigma`){suffix}"
    text = f"[{numbers}] {unit}" if "," in numbers else f"{numbers} {unit}"
    if key in analysis.relative_sigmas:
        text += f" ±{100 * analysis.relative_sigmas[key].max():.2g}%"
    return text


def _verdicts(analysis: Analysis) -> Iterator[VerdictRow]:
    if analysis.figures:
        figures = "; ".join(f"{key} {_written(analysis, key)}" for key in analysis.figures)
        yield VerdictRow("warning" if analysis.warnings else "ok", analysis.name, figures)
    for warning in analysis.warnings:
        yield VerdictRow("warning", analysis.name, warning)


def _summary(analysis: Analysis) -> dict[str, Any]:
    return {
        **{key: analysis.setting(key) for key in _UNITS},
        "relative_sigma": {key: sigma.max() for key, sigma in analysis.relative_sigmas.items()},
        "samples": analysis.samples,
        "tau": analysis.tau,
        "deviation": analysis.deviation,
    }


def _settings_text(document: Document, analyses: Sequence[Analysis]) -> str:
    notes = "# The given settings, with what --allan measured. Any other figure is as it was.\n"
    for analysis in analyses:
        found = {key: analysis.setting(key) for key in ("noise_density", "bias_walk")}
        if not isinstance(analysis.sensor, Gyro) and (density := found.pop("noise_density")):
            found["sigma"] = one_or_each(np.divide(density, analysis.period**0.5))
        if isinstance(analysis.sensor, GroundSensor):
            del found["bias_walk"]  # it carries no bias
        document = document.changed(
            {f"sensors.{analysis.name}.{key}": value for key, value in found.items() if value}
        )
        if "bias_instability" in analysis.figures:
            notes += (
                f"# {analysis.name}: bias_instability {_written(analysis, 'bias_instability')}\n"
            )
    return notes + document.as_yaml()


def _describe(section: PageSection, analysis: Analysis) -> None:
    if not analysis.deviation.any():
        return
    is_gyro = isinstance(analysis.sensor, Gyro)
    unit = DEGREES_PER_HOUR if is_gyro else Unit("its own unit")
    caption = (
        f"Allan deviation of {analysis.name}, in its own axes. From "
        f"{counted(analysis.samples, 'sample')} over {duration(analysis.samples * analysis.period)}"
        ". The last points rest on few averages, and scatter widely."
    )
    with section.figure(caption, row_inches=3.4) as (panel,):
        for i, (label, colour) in enumerate(AXIS_COLOURS.items()):
            measured = analysis.deviation[:, i] * unit.scale
            panel.plot(analysis.tau, measured, "o", ms=3, color=colour, label=label)
            if analysis.fit:
                fitted = analysis.fit.deviation(analysis.tau)[:, i] * unit.scale
                panel.plot(analysis.tau, fitted, color=colour, label=f"fit of {label}")
        panel.set(xscale="log", xlabel="averaging time (s)")
        panel.set(yscale="log", ylabel=f"deviation ({unit.symbol})")
    if is_gyro:
        rows = [
            [key, *(quantity(value, _UNITS[key][1]) for value in values)]
            for key, values in analysis.figures.items()
        ]
        section.table(["as on a data sheet", *"xyz"], rows)
