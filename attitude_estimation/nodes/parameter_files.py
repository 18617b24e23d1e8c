"""Which nodes a ROS parameter file holds estimator settings for. It needs no ROS."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

Overrides = dict[str, Any]  # parameters' values, by name


def has_settings(overrides: Overrides) -> bool:
    return bool(overrides.get("config")) or any(key.startswith("sensors") for key in overrides)


def _sections(data: Any, path: str = "") -> Iterator[tuple[str, Overrides]]:
    """Of a parameter file, by the node's full name or pattern."""
    for key, value in data.items() if isinstance(data, dict) else ():
        if key == "ros__parameters":
            yield path, {str(k): v for k, v in value.items()} if isinstance(value, dict) else {}
        else:
            yield from _sections(value, f"{path}/{str(key).strip('/')}")


def sections_with_settings(path: Path) -> list[str]:
    with contextlib.suppress(OSError, yaml.YAMLError, RecursionError):  # ROS reports these
        sections = _sections(yaml.safe_load(path.read_bytes()))
        return [name for name, overrides in sections if has_settings(overrides)]
    return []
