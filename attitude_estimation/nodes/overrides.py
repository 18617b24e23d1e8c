"""Finds the parameters that are meant for an estimator node, before that node exists.

The node takes its filter's name, and a parameter file is keyed by the node's name. So the name and
the parameters depend on each other. The filter is the first of these:

1. the parameter `filter`, if it is given to every node or to `mekf`;
2. the filter after which a section of a parameter file is named;
3. the settings' first.
"""

import contextlib
import itertools
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from attitude_estimation.filters import METHODS
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.parameter_files import Overrides, has_settings, read_sections
from attitude_estimation.nodes.parameters import settings_from
from attitude_estimation.settings import read_settings
from attitude_estimation.support.errors import InputError

_DEFAULT_NAME, _ANY_NAME = "mekf", "attitude_estimator"
_NODE_NAME = re.compile(r"[A-Za-z_]\w{0,200}", re.ASCII)


def _chooses_filter(name: str, section: Overrides) -> bool:
    """A robot's file has sections for other nodes too, which may have a `config`."""
    if section.get("filter") or not has_settings(section):
        return section.get("filter") == name
    with contextlib.suppress(InputError):
        return name in METHODS or name in read_settings(settings_from(section)).filters
    return False


class OverrideSearch:
    def __init__(self) -> None:
        # With its last node a process leaves DDS, and peers can miss its quick return.
        self._probes: dict[str, BaseNode] = {}
        self._common = self._under(_ANY_NAME)
        self._sections: dict[str, Overrides] = {}
        for flag, path in itertools.pairwise(sys.argv):
            if flag == "--params-file":
                self._sections |= read_sections(Path(path))

    def close(self) -> None:
        for probe in self._probes.values():
            probe.destroy_node()

    def _under(self, name: str) -> Overrides:
        """What ROS would give a node of this name, which a remapping may replace."""
        if not _NODE_NAME.fullmatch(name):
            return {}
        if name not in self._probes:
            self._probes[name] = BaseNode(
                name,
                enable_rosout=False,
                start_parameter_services=False,
                automatically_declare_parameters_from_overrides=True,
            )
        found: Overrides = self._probes[name].get_parameters_by_prefix("")  # of Parameters
        return {key: parameter.value for key, parameter in found.items()}

    def _own(self, name: str) -> Overrides:
        """Those that are for this name alone."""
        missing = object()
        return {k: v for k, v in self._under(name).items() if self._common.get(k, missing) != v}

    def find(self) -> Overrides:
        """All of the node's, with its `filter`."""
        common, default = self._common, self._own(_DEFAULT_NAME)
        name = (common | default).get("filter") or (not default and self._filter_of_section())
        if not name:
            self._require_settings(common | default)
            name = read_settings(settings_from(common | default)).filter_names[0]
        if not isinstance(name, str):
            raise InputError("the parameter 'filter' must be text: a node runs one filter")
        own = self._own(name)
        # The section of `mekf` applies to any filter, unless that has settings of its own.
        if has_settings(own) and default.get("filter") != name:
            default = {}
        overrides = common | default | own | {"filter": name}
        self._require_settings(overrides)
        return overrides

    def _filter_of_section(self) -> str | None:
        sections = [(path.rpartition("/")[2], given) for path, given in self._sections.items()]
        names = {name for name, given in sections if _chooses_filter(name, given)}
        found = [name for name in sorted(names) if self._own(name)]  # in this namespace
        if len(found) > 1 and not has_settings(self._common):
            raise InputError(
                f"the parameters are for several nodes ({', '.join(found)}); choose one with "
                f"-p filter:={found[0]}"
            )
        return found[0] if len(found) == 1 else None

    def _advice(self) -> Iterator[tuple[Overrides, str]]:
        """Each section that looks like an estimator's, and how to make it apply."""
        for section, given in self._sections.items():
            namespace, _, name = section.rpartition("/")
            if has_settings(given) or name in METHODS:
                remap = f"-r __node:={name} -r __ns:={namespace or '/'}"
                text = f"the parameter file's settings are for the node {section}; key them by /**"
                yield given, f"{text}, or give this node that name ({remap})"

    def _require_settings(self, overrides: Overrides) -> None:
        if not has_settings(overrides):
            advice = [text for given, text in self._advice() if has_settings(given)]
            usage = "name the settings file: --ros-args -p config:=SETTINGS.yaml"
            raise InputError("; or ".join([*advice[:1], usage]))

    def missed_sections(self, overrides: Overrides) -> list[str]:
        """Warnings, if the files have sections for an estimator and none reached this one."""
        sections = list(self._advice())
        if any(given.keys() <= overrides.keys() for given, _ in sections):
            return []
        return [text for _, text in sections]
