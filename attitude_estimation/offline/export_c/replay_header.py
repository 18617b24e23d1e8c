"""Writes `replay_settings.h`: which columns `replay` reads, and which it prints."""

import re
from collections.abc import Mapping
from typing import Any

from attitude_estimation.environment.surroundings import NODE_NS
from attitude_estimation.environment.time import to_ns, unix_time_from
from attitude_estimation.logs.wanted_channels import Channel, channels_of
from attitude_estimation.offline.export_c import c_text
from attitude_estimation.offline.export_c.converted_log import native_columns
from attitude_estimation.offline.export_c.design import Design
from attitude_estimation.schema.units import in_si
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import BIAS

_TEMPLATE = """\
/* What replay.c reads and prints for the settings of settings.h. */

{macros}

static const source SOURCES[] = {{
{sources}}};
"""


def foreign_key(sensors: Mapping[str, Sensor]) -> str:
    """The first by which the library reads a log otherwise than `replay` can. Empty if none."""
    taken: set[tuple[str, ...]] = set()
    time_column = _time_column(sensors)
    for name, sensor in sensors.items():
        named = (sensor.columns, sensor.reference_columns, sensor.time_column)
        numbered = any(re.fullmatch(r"#\d+", column) for each in named for column in each or ())
        for key, is_foreign in {
            "unit": in_si(sensor.unit) != 1,
            "axes": sensor.axes != ("x", "y", "z"),
            "euler": sensor.euler,
            "quaternion_order": sensor.quaternion_order != "xyzw",
            "quaternion_direction": sensor.quaternion_direction != "body_to_reference",
            "decimal_mark": sensor.decimal_mark == ",",
            "time_unit": in_si(sensor.time_unit) != 1,
            "time_format": sensor.time_format,
            "time_system": sensor.given("time_system") not in (None, "utc"),
            "time_epoch": sensor.given("time_epoch") is not None,
            "time_column": sensor.time_column not in (None, (time_column,))
            or (time_column and sensor.time_unit and not sensor.time_column),
            # Only their files tell apart sensors with the same columns.
            "columns": numbered or sensor.column_names(name) in taken,
        }.items():
            if is_foreign:
                return f"sensors.{name}.{key}"
        taken.add(sensor.column_names(name))
    return ""


def _time_column(sensors: Mapping[str, Sensor]) -> str | None:
    return next((sensor.time_column[0] for sensor in sensors.values() if sensor.time_column), None)


def replay_header(design: Design) -> str:
    sensors, motion = design.settings.sensors, design.filter.motion
    has_offsets = any(to_ns(sensor.time_offset) for sensor in sensors.values())
    used = design.sensors | design.inputs
    channels = [c for c in channels_of(sensors) if has_offsets or c.name in used]
    printed = {"bias": any(BIAS in motion.error_slices[name] for name in motion.gyros)}
    printed |= {name: name in motion.blocks for name in ("torque", "dipole")}
    prefixes = ["w", "sigma_", *(f"{name}_" for name, is_there in printed.items() if is_there)]
    header = ",".join(["time,qx,qy,qz,qw", *(each + axis for each in prefixes for axis in "xyz")])
    macros = {
        "HEADER": c_text.string(header),
        **{f"HAS_{name.upper()}": is_there for name, is_there in printed.items()},
        "TIME_COLUMN": c_text.string(_time_column(sensors) or "time"),
        "NAMES_TIME": bool(_time_column(sensors)),
        "FOREIGN_KEY": c_text.string(foreign_key(sensors)),
        "HAS_OFFSETS": has_offsets,
        "MOST_COLUMNS": max(len(native_columns(channel)) for channel in channels),
        "UNIX_FROM_NS": c_text.nanoseconds(unix_time_from(design.settings.epoch)),
        "NODE_NS": c_text.nanoseconds(NODE_NS),
    }
    return _TEMPLATE.format(
        macros=c_text.macros({f"REPLAY_{name}": value for name, value in macros.items()}),
        sources="".join(_source(design, channel) for channel in channels),
    )


def _source(design: Design, channel: Channel) -> str:
    name, sensor, native = channel.name, channel.sensor, native_columns(channel)
    role = "SENSOR" if name in design.sensors else "INPUT" if name in design.inputs else None
    coupled = any(name in each.coupled_inputs for each in design.settings.sensors.values())
    # A foreign log's may be fewer, as Euler angles are, but `replay` then never looks for them.
    logged = (*channel.columns, *channel.reference_columns)
    fields: dict[str, Any] = {
        "name": c_text.string(name),
        "role": role or "TIMES_ONLY",
        "number": (design.sensors | design.inputs).get(name, 0),
        "width": len(native) - len(channel.reference_columns),
        "count": len(native),
        "is_needed": int(bool(sensor) or coupled),
        "has_cells": int(channel.has_cells),
        "latency_ns": c_text.nanoseconds(to_ns(sensor.latency) if sensor else 0),
        "offset_ns": c_text.nanoseconds(to_ns(sensor.time_offset) if sensor else 0),
        "columns": _strings(logged if len(logged) == len(native) else native),
        "native_columns": _strings(native),
    }
    lines = "".join(f"        .{key} = {value},\n" for key, value in fields.items())
    return f"    {{\n{lines}    }},\n"


def _strings(texts: tuple[str, ...]) -> str:
    return "(const char *const[])" + c_text.braced(map(c_text.string, texts))
