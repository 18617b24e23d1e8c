"""Writes the whole of `flight/`."""

import shutil
from pathlib import Path
from typing import Any

import jinja2

from attitude_estimation import __version__
from attitude_estimation.compiled.layout import SOURCES
from attitude_estimation.environment.time import format_seconds
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.export_c.converted_log import write_converted_log
from attitude_estimation.offline.export_c.design import ASSUMED_RATE_HZ, Design
from attitude_estimation.offline.export_c.example import example_values
from attitude_estimation.offline.export_c.memory import memory_text
from attitude_estimation.offline.export_c.orbit_table import write_orbit_table
from attitude_estimation.offline.export_c.replay_header import foreign_key, replay_header
from attitude_estimation.offline.export_c.settings_header import settings_header
from attitude_estimation.settings import EstimatorSettings

LOG, SURROUNDINGS = "log.csv", "surroundings.csv"
_BENCH = SOURCES.with_name("flight")


def write_flight(
    folder: Path, settings: EstimatorSettings, recording: Recording | None
) -> list[str]:
    """Into an empty folder. Returns what the user should know of it, as lines to print."""
    design, has_orbit = Design(settings, recording), settings.orbit is not None
    span = write_orbit_table(folder / SURROUNDINGS, design) if has_orbit else ""
    if recording:
        write_converted_log(folder / LOG, design, recording)
    for path in SOURCES.rglob("*.[ch]"):
        copy = folder / path.relative_to(SOURCES)
        copy.parent.mkdir(exist_ok=True)
        shutil.copyfile(path, copy)
    for path in (_BENCH / "Makefile", *_BENCH.glob("*.[ch]")):
        shutil.copyfile(path, folder / path.name)
    facts = _facts(design, span)
    for name, text in {
        "settings.h": settings_header(design),
        "replay_settings.h": replay_header(design),
        "example.c": _filled("example.c.in", example_values(design)),
        "README.md": _filled("README.md.in", facts),
    }.items():
        (folder / name).write_text(text, "utf-8")
    notes = [f"{design.name} has {facts['states']} states, and needs RAM of {facts['memory']}"]
    if facts["assumption"]:
        notes.append(f"AE_STAMPS is {design.stamps}.{facts['assumption']}")
    if facts["foreign_key"]:
        instead = f"give it {LOG}" if recording else "export with a log to have it converted"
        notes.append(f"replay cannot apply {facts['foreign_key']}; {instead}")
    return notes + [f"replay has the orbit for {span}"] * has_orbit


def _facts(design: Design, span: str) -> dict[str, Any]:
    sensors, assumed = design.filter.sensors, ", ".join(design.assumed_rates)
    return {
        "name": design.name,
        "version": __version__,
        "states": design.filter.motion.size,
        "sensors": ", ".join(f"`{name}`" for name in sensors),
        "has_log": design.recording is not None,
        "foreign_key": foreign_key(design.settings.sensors),
        "span": span,
        "offsets": ", ".join(
            f"{sensor.time_offset} s for `{name}`"
            for name, sensor in sensors.items()
            if sensor.time_offset
        ),
        "window": format_seconds(design.window_ns),
        "stamps": design.stamps,
        "assumption": assumed
        and f" It assumes {ASSUMED_RATE_HZ} Hz for {assumed}; give `rate_hz` or a log.",
        "memory": memory_text(design),
    }


def _filled(template: str, values: dict[str, Any]) -> str:
    return jinja2.Template(
        (_BENCH / template).read_text("utf-8"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    ).render(values)
