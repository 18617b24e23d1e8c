"""A scenario's node graph, as plain data for both `attitude-sim launch` and `ros2 launch`."""

import collections
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from attitude_estimation.schema import Invalid
from attitude_estimation.sensors.base import TOPIC
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.shipped import shipped_folder
from attitude_sim.graph import topics
from attitude_sim.scenario.file import Scenario

PACKAGE = "attitude_estimation"
SIMULATOR, CONTROLLER, RECORDER, VISUALIZER = "simulator", "controller", "recorder", "visualizer"


class Run(NamedTuple):
    """How a scenario is to be flown."""

    out: Path
    speed: float = 1.0  # simulated seconds in one of the wall's; infinite for as fast as can be
    rviz: bool = False
    namespace: str = ""
    estimate: str = ""  # the Imu topic of an outside filter to steer by
    outside_controller: bool = False
    command_line: str = ""


class Process(NamedTuple):
    name: str
    executable: str
    namespace: str
    parameters: Mapping[str, str | float | bool]
    remappings: Mapping[str, str]
    package: str = PACKAGE
    arguments: tuple[str, ...] = ()

    @property
    def ends_run(self) -> bool:
        """rviz alone may be closed."""
        return self.package == PACKAGE


def scenario_file(folder: Path, scenario: Scenario) -> Path:
    return folder / "scenario" / f"{scenario.title}.yaml"


def settings_file(folder: Path) -> Path:
    return folder / "estimator.yaml"


def history_file(folder: Path, filter_name: str) -> Path:
    return folder / f"{filter_name}.history"


def sensor_node_name(sensor: str) -> str:
    return f"{sensor}_sensor"


def frame(namespace: str, name: str) -> str:
    """Frames know no namespaces, so each spacecraft's carry its name."""
    return f"{namespace}/{name}".lstrip("/")


def node_graph(scenario: Scenario, run: Run, folder: Path) -> list[Process]:
    """`folder` is the run's own, and holds its `scenario_file` and `settings_file`."""
    _check(scenario, run)
    namespace = "/" + run.namespace.strip("/")
    # Each spacecraft has its own time.
    clock = {"/clock": "clock"} if namespace != "/" else {}

    def node(name: str, kind: str, **parameters: str | float | bool) -> Process:
        if kind != "estimator":
            parameters["scenario"] = str(scenario_file(folder, scenario))
        return Process(name, f"{kind}_node", namespace, {"use_sim_time": True, **parameters}, clock)

    speed, estimate, outside = float(run.speed), run.estimate, run.outside_controller
    graph = [node(SIMULATOR, SIMULATOR, speed=speed, estimate=estimate, outside_controller=outside)]
    graph += [node(sensor_node_name(name), "sensor", sensor=name) for name in scenario.sensors]
    graph += [
        node(
            name,
            "estimator",
            config=str(settings_file(folder)),
            filter=name,
            body_frame=frame(namespace, name),
            history=str(history_file(folder, name)),
        )
        for name in scenario.settings.filter_names
    ]
    if scenario.controller:
        # Beside an outside controller, ours still gives the target that the pointing is judged by.
        aside = {topic: f"~/{topic}" for topic in topics.command_topics(scenario) if outside}
        controller = node(CONTROLLER, CONTROLLER, estimate=estimate)
        graph.append(controller._replace(remappings=clock | aside))
    graph.append(
        node(
            RECORDER,
            RECORDER,
            speed=speed,
            estimate=estimate,
            out=str(run.out),
            histories=str(folder),
            origin=scenario.document.origin,
            command_line=run.command_line,
        )
    )
    if run.rviz or math.isfinite(run.speed):
        graph.append(node(VISUALIZER, VISUALIZER, estimate=estimate))
    if run.rviz:
        view = ("-d", str(shipped_folder("config/rviz") / "attitude.rviz"))
        graph.append(
            Process("rviz", "rviz2", namespace, {"use_sim_time": True}, clock, "rviz2", view)
        )
    _check_distinct(scenario, "node", [process.name for process in graph])
    return graph


def _check(scenario: Scenario, run: Run) -> None:
    for option, name in (("namespace", run.namespace.strip("/")), ("estimate", run.estimate)):
        try:
            if name and TOPIC(name).startswith("~"):
                raise Invalid("cannot begin with ~")
        except Invalid as error:
            raise InputError(f"{option}: {error}") from None
    actuators = scenario.actuators
    if run.outside_controller and not (actuators.torque or actuators.wheels or actuators.torquers):
        raise InputError(f"{scenario.document.origin}: a controller needs the section 'actuators'")
    wiring = topics.wiring_of(scenario)
    for name, (topic, *_) in wiring.topics.items():
        if topic.startswith("~"):
            raise InputError(f"{scenario.document.origin}: sensors.{name}.topic: remove the ~/")
    used = [
        *topics.FIXED,
        *topics.true_error_topics(scenario).values(),
        *wiring.inputs,
        *(topic for name in wiring.topics for topic in wiring.topics_of(name)),
    ]
    used += [topics.estimate_topic(name) for name in scenario.settings.filter_names]
    used += [topics.TACHOMETERS] * (topics.measured_speeds_topic(scenario) == topics.TACHOMETERS)
    _check_distinct(scenario, "topic", used)


def _check_distinct(scenario: Scenario, what: str, names: Iterable[str]) -> None:
    name, count = collections.Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{scenario.document.origin}: the graph would use the {what} '{name}' twice; "
            "rename that sensor, signal or filter, or give the sensor another topic"
        )
