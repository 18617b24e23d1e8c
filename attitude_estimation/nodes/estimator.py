"""Estimates attitude and rate from sensor topics.

usage: estimator_node --ros-args -p config:=SETTINGS.yaml [-p filter:=NAME]

The node takes its filter's name. It publishes ~/imu, ~/attitude, ~/pose, ~/gyro_bias and
/diagnostics, and serves ~/reset.
"""

from pathlib import Path
from typing import Any

from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.live import LiveFeed
from attitude_estimation.nodes.stepped import SteppedFeed
from attitude_estimation.settings import EstimatorSettings, load_settings
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.shipped import find_file


def _declare_choices(node: BaseNode) -> tuple[str, str]:
    return (
        node.parameter("config", "", "the estimator's settings: a file, or a shipped name"),
        node.parameter("filter", "", "the filter to run; by default the first of the settings"),
    )


class EstimatorNode(BaseNode):
    def __init__(self, config: str, settings: EstimatorSettings, filter_name: str) -> None:
        chosen = [Parameter("config", value=config), Parameter("filter", value=filter_name)]
        super().__init__(filter_name, parameter_overrides=chosen)
        _declare_choices(self)
        history = self.parameter(
            "history", "", "a simulation sets this: run in lock-step, and leave the history here"
        )
        self._feed = (
            SteppedFeed(self, settings, filter_name, Path(history))
            if history
            else LiveFeed(self, settings, filter_name)
        )
        self.create_service(Trigger, "~/reset", self._on_reset)

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._feed.reset()
        response.success, response.message = True, "starting again from the next samples"
        return response

    def finish(self) -> int:
        if isinstance(self._feed, SteppedFeed):
            self._feed.finish()
        return 0


def create() -> BaseNode:
    # The node's name depends on its parameters, and only a node can read those.
    reader = BaseNode("mekf", enable_rosout=False, start_parameter_services=False)
    config, filter_name = _declare_choices(reader)
    if not config:
        raise InputError("name the settings file: --ros-args -p config:=SETTINGS.yaml")
    settings = load_settings(find_file(config, "config/logs"))
    filter_name = filter_name or settings.filter_names[0]
    settings.build_filter(filter_name)  # refuses an unknown name before it becomes a node's
    node = EstimatorNode(config, settings, filter_name)
    # No sooner: with its last node a process leaves DDS, and peers can miss its quick return.
    reader.destroy_node()
    return node
