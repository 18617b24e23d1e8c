"""The estimator's settings as ROS parameters, by their dotted keys."""

import difflib
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.parameter_files import dotted
from attitude_estimation.schema.document import Document, other_spelling, plain
from attitude_estimation.schema.sections import Declaration, declarations
from attitude_estimation.schema.yaml_reader import read_yaml
from attitude_estimation.settings import EstimatorSettings, read_settings
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.shipped import find_file

_PLACE = "parameters"
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides")
# Of a sensor or a filter. These leave the state's layout as it is, so they can change in flight.
_NOISE_KEYS = (
    *("sigma", "noise_density", "bias_walk", "scale_noise", "earthshine_noise"),
    *("tilt_density", "heading_density"),
    *("attitude_walk", "rate_walk", "torque_walk", "dipole_walk", "acceleration_sigma"),
)
_MATRIX_KEYS = ("soft_iron", "scale_matrix", "normals", "inertia", "mounting", "dipole")


def _is_setting(name: str) -> bool:
    return name.partition(".")[0] in declarations(EstimatorSettings).keys() - {"filter"}


def _as_setting(name: str, value: Any) -> Any:
    """A parameter cannot hold nested or mixed lists: those come as text, or as a flat matrix."""
    if isinstance(value, str):
        return read_yaml(value, f"{_PLACE}: {name}")[0] if value.startswith(("[", "{")) else value
    value = plain(value.tolist() if hasattr(value, "tolist") else value)
    is_flat_matrix = isinstance(value, list) and len(value) > 4 and len(value) % 3 == 0
    if is_flat_matrix and name.rpartition(".")[2] in _MATRIX_KEYS:
        return [value[row : row + 3] for row in range(0, len(value), 3)]
    return value


def _as_parameter(value: Any) -> Any:
    """The inverse of `_as_setting`, in a form that survives `ros2 param dump`."""
    if isinstance(value, list) and value and all(type(each) in (int, float) for each in value):
        return [float(each) for each in value] if float in map(type, value) else value
    if isinstance(value, list | dict) or value is None:
        return json.dumps({} if value is None else value, ensure_ascii=False)
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def settings_from(overrides: Mapping[str, Any]) -> Document:
    """The file that `config` names, if any, with the other parameters laid over it."""
    config = overrides.get("config", "")
    if not isinstance(config, str):
        raise InputError("the parameter 'config' must be text: a file, or a shipped name")
    document = Document.load(find_file(config, "config/logs")) if config else Document({}, _PLACE)
    changes = {key: _as_setting(key, v) for key, v in overrides.items() if _is_setting(key)}
    listed = document.data.get("filters") if isinstance(document.data, dict) else None
    if changes and isinstance(listed, list):  # so that a filter's options can be laid over it
        document = document.changed({"filters": {str(name): {} for name in listed}})
    return with_tle_found(document.changed(changes, _PLACE))


def _noise_settings(settings: EstimatorSettings, name: str) -> Iterator[tuple[str, Declaration]]:
    parts: dict[str, Any] = {f"sensors.{key}": each for key, each in settings.sensors.items()}
    parts[f"filters.{name}"] = settings.build_filter(name).options
    for prefix, part in parts.items():
        for key, declaration in declarations(part.__class__).items():
            if key in _NOISE_KEYS:
                yield f"{prefix}.{key}", declaration


class SettingsParameters:
    """Declares each key of the settings, and each noise setting. Only the latter can be set."""

    def __init__(
        self,
        node: BaseNode,
        document: Document,
        filter_name: str,
        retune: Callable[[EstimatorSettings], None] | None,
    ) -> None:
        self.document, self._retune = document, retune
        values = {key: value for key, value in dotted(document.data) if _is_setting(key)}
        meanings = {}
        for key, declared in _noise_settings(read_settings(document), filter_name):
            unit = f", in {declared.unit}" if declared.unit else ""
            if other_spelling(key) in values:
                key, unit = other_spelling(key), unit.replace("rad", "deg")
            values.setdefault(key, declared.default)
            meanings[key] = declared.meaning + unit
        for key in (key for key in values if not node.has_parameter(key)):
            descriptor = ParameterDescriptor(
                description=meanings.get(key, "a key of the settings; see docs/settings.md"),
                read_only=not (retune and key in meanings),
                dynamic_typing=True,
            )
            node.declare_parameter(key, _as_parameter(values[key]), descriptor, True)
        self._noise_keys = meanings.keys()
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        given = {each.name: each.value for each in parameters if each.name in self._noise_keys}
        try:
            if unset := [name for name, value in given.items() if value is None]:
                raise InputError(f"{unset[0]}: needs a value")
            if given and self._retune:
                changes = {name: _as_setting(name, value) for name, value in given.items()}
                document = self.document.changed(changes, _PLACE)
                self._retune(read_settings(document))
                self.document = document
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def unknown_parameters(node: BaseNode, overrides: Mapping[str, Any]) -> Iterator[str]:
    """A warning for each. They are no error, since a file may give them to every node."""
    known = [*declarations(EstimatorSettings), *node.get_parameters_by_prefix("")]
    for name in overrides:
        if not (_is_setting(name) or node.has_parameter(name) or name.startswith(_OF_ROS)):
            near = difflib.get_close_matches(name.partition(".")[0], known, n=1, cutoff=0.8)
            hint = f"did you mean '{near[0]}'?" if near else "this node has no such parameter"
            yield f"the parameter '{name}' is ignored; {hint}"
