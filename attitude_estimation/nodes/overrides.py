"""Finds the parameters that are meant for an estimator node, before that node exists.

The node takes its filter's name, and a parameter file is keyed by the node's name. So the name and
the parameters depend on each other.
"""

import itertools
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.parameter import Parameter
from rclpy.utilities import get_default_context

from attitude_estimation.nodes.parameter_files import (
    Overrides,
    has_settings,
    sections_with_settings,
)
from attitude_estimation.support.errors import InputError

_DEFAULT_NAME, _ANY_NAME = "mekf", "attitude_estimator"
_NODE_NAME = re.compile(r"[A-Za-z_]\w{0,200}", re.ASCII)


class OverrideSearch:
    def __init__(self) -> None:
        # With its last node a process leaves DDS, and peers can miss its quick return.
        self._nodes: list[Any] = []
        self._common = self._under(_ANY_NAME)

    def close(self) -> None:
        for node in self._nodes:
            node.destroy_when_not_in_use()

    def _under(self, name: str) -> Overrides:
        """What ROS would give a node of this name, which a remapping may replace."""
        if not _NODE_NAME.fullmatch(name):
            return {}
        node = rclpy_implementation.Node(name, "", get_default_context().handle, None, True, False)
        self._nodes.append(node)
        return {key: each.value for key, each in node.get_parameters(Parameter).items()}

    def _own(self, name: str) -> Overrides:
        """Those that are for this name alone."""
        missing = object()
        return {k: v for k, v in self._under(name).items() if self._common.get(k, missing) != v}

    def find(self, default_filter: Callable[[Overrides], str]) -> Overrides:
        """All of the node's, with its `filter`. `default_filter` reads that from the settings."""
        common, first = self._common, self._own(_DEFAULT_NAME)
        name = (common | first).get("filter") or (not first and self._section_name())
        if not name:
            self._check_settings(common | first)
            name = default_filter(common | first)
        own = self._own(name) if isinstance(name, str) else {}
        # A section under the default name applies to any filter, unless it is another node's.
        is_anothers = has_settings(own) and first.get("filter", _DEFAULT_NAME) != name
        overrides = common | ({} if is_anothers else first) | own | {"filter": name}
        self._check_settings(overrides)
        return overrides

    def _section_name(self) -> str | None:
        """The filter that a parameter file's only section is named after."""
        names = {section.rpartition("/")[2] for section in _sections_given()}
        own = {name: self._own(name) for name in sorted(names)}
        found = [n for n, each in own.items() if has_settings(each) and each.get("filter", n) == n]
        if len(found) > 1 and not has_settings(self._common):
            raise InputError(
                f"the parameters are for several nodes ({', '.join(found)}); choose one with "
                f"-p filter:={found[0]}"
            )
        return found[0] if len(found) == 1 else None

    def _check_settings(self, overrides: Overrides) -> None:
        if has_settings(overrides):
            return
        for section in _sections_given():
            namespace, _, name = section.rpartition("/")
            raise InputError(
                f"the parameter file's settings are for the node {section}; give this node that "
                f"name (-r __node:={name} -r __ns:={namespace or '/'}), or key them by /**"
            )
        raise InputError("name the settings file: --ros-args -p config:=SETTINGS.yaml")


def _sections_given() -> list[str]:
    files = (path for flag, path in itertools.pairwise(sys.argv) if flag == "--params-file")
    return [section for path in files for section in sections_with_settings(Path(path))]
