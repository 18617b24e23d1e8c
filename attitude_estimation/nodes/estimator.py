"""Estimates attitude and rate from sensor topics.

usage: estimator_node --ros-args -p config:=SETTINGS.yaml [-p filter:=NAME] [-p KEY:=VALUE]...
       estimator_node --ros-args --params-file PARAMETERS.yaml

Any key of the settings is a parameter, such as sensors.gyro.noise_density. The node takes its
filter's name. It publishes ~/imu, ~/attitude, ~/pose, ~/gyro_bias, ~/errors and /diagnostics, and
serves ~/reset and ~/save_calibration.
"""

from pathlib import Path
from typing import Any

from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.calibration import CalibrationService
from attitude_estimation.nodes.live import LiveFeed
from attitude_estimation.nodes.overrides import OverrideSearch
from attitude_estimation.nodes.parameter_files import Overrides
from attitude_estimation.nodes.parameters import (
    SettingsParameters,
    settings_from,
    unknown_parameters,
)
from attitude_estimation.nodes.stepped import SteppedFeed
from attitude_estimation.schema.document import Document
from attitude_estimation.settings import EstimatorSettings, read_settings


class EstimatorNode(BaseNode):
    def __init__(self, overrides: Overrides, document: Document, settings: EstimatorSettings):
        name = overrides["filter"]
        given = [Parameter(key, value=value) for key, value in overrides.items()]
        super().__init__(name, parameter_overrides=given)
        self.parameter("config", "", "the estimator's settings: a file, or a shipped name")
        self.parameter("filter", "", "the filter to run; by default the first of the settings")
        history = self.parameter(
            "history", "", "a simulation sets this: run in lock-step, and leave the history here"
        )
        self._feed: LiveFeed | SteppedFeed
        if history:
            self._feed = SteppedFeed(self, settings, name, Path(history))
            SettingsParameters(self, document, name, None)
        else:
            self._feed = live = LiveFeed(self, settings, name)
            parameters = SettingsParameters(self, document, name, live.retune)
            CalibrationService(self, lambda: live.calibrated(parameters.document))
        self.create_service(Trigger, "~/reset", self._on_reset)
        if doubt := getattr(settings.orbit, "doubt", None):
            self.get_logger().warning(f"{document.origin}: {doubt}")
        for warning in unknown_parameters(self, overrides):
            self.get_logger().warning(warning)

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._feed.reset()
        response.success, response.message = True, "starting again from the next samples"
        return response

    def finish(self) -> int:
        if isinstance(self._feed, SteppedFeed):
            self._feed.finish()
        return 0


def create() -> BaseNode:
    search = OverrideSearch()
    overrides = search.find()
    settings = read_settings(document := settings_from(overrides))
    settings.build_filter(overrides["filter"])  # refuses an unknown name before it is a node's
    node = EstimatorNode(overrides, document, settings)
    for warning in search.missed_sections(overrides):
        node.get_logger().warning(warning)
    search.close()
    return node
