"""Which nodes a ROS parameter file has parameters for. It needs no ROS."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

Overrides = dict[str, Any]  # parameters' values, by dotted name

_SENSOR_KIND = re.compile(r"sensors\.\w+\.kind")


def has_settings(overrides: Overrides) -> bool:
    """Whether they say which sensors there are, and do not only change some keys."""
    return bool(overrides.get("config")) or any(map(_SENSOR_KIND.fullmatch, overrides))


def dotted(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested sections, with their dotted keys."""
    for key, value in data.items():
        if isinstance(value, dict) and value:
            yield from dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _sections(data: Any, path: str = "") -> Iterator[tuple[str, Overrides]]:
    for key, value in data.items() if isinstance(data, dict) else ():
        if key == "ros__parameters":
            yield path, dict(dotted(value)) if isinstance(value, dict) else {}
        else:
            yield from _sections(value, f"{path}/{str(key).strip('/')}")


def read_sections(path: Path) -> dict[str, Overrides]:
    """By the node's full name or pattern."""
    with contextlib.suppress(OSError, yaml.YAMLError, RecursionError):  # ROS reports these
        return dict(_sections(yaml.safe_load(path.read_bytes())))
    return {}
