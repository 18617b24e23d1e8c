"""Turns a scenario's graph into the actions of `launch_ros`."""

import argparse
import atexit
import contextlib
import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.utilities import prefix_namespace

from attitude_estimation.commands.running import comma_list
from attitude_estimation.nodes.launching import end_launch, parse_flag
from attitude_estimation.support.errors import InputError
from attitude_sim.commands.cli import parse_speed
from attitude_sim.graph.launcher import prepared, seconds_to_stop
from attitude_sim.graph.processes import PACKAGE, Process, Run
from attitude_sim.scenario.loading import load_scenario

# Each is the option of `attitude-sim launch` that has its name.
_ARGUMENTS = {
    "rviz": ("false", "open rviz2 on the run"),
    "speed": ("1", "1 is real time, max is as fast as the nodes can"),
    "duration": ("", "in seconds, in place of the scenario's"),
    "seed": ("", "in place of the scenario's"),
    "filters": ("", "A,B in place of the scenario's"),
    "set": ("", "changes of settings, as KEY=VALUE with spaces between"),
    "out": ("", "the folder for the results; by default under results/"),
    "namespace": ("", "of every node and topic"),
    "estimate": ("", "steer by this Imu topic of an outside filter"),
    "outside_controller": ("false", "obey another node's command/torque"),
}


def _action(process: Process, environment: Mapping[str, str]) -> Node:
    values = process.parameters.items()
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.name,
        exec_name=process.name,
        namespace=process.namespace,
        parameters=[{key: ParameterValue(value, value_type=type(value)) for key, value in values}],
        remappings=list(process.remappings.items()),
        arguments=list(process.arguments),
        additional_env=dict(environment),
        output="screen",
        sigterm_timeout=str(seconds_to_stop(process.name)),
        on_exit=end_launch if process.ends_run else None,
    )


def _actions(context: Any, name: str) -> list[Node]:
    given = {key: context.launch_configurations[key] for key in _ARGUMENTS}

    def read(key: str, parse: Callable[[str], Any]) -> Any:
        try:
            return parse(given[key]) if given[key] else None
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise InputError(f"{key}:={given[key]}: {error}") from None

    scenario = load_scenario(
        name,
        seed=read("seed", int),
        duration=read("duration", float),
        filters=read("filters", comma_list),
        assignments=read("set", shlex.split) or (),
    )
    changed = [f"{key}:={text}" for key, text in given.items() if text != _ARGUMENTS[key][0]]
    run = Run(
        Path(given["out"] or Path("results", scenario.title)).expanduser(),
        read("speed", parse_speed),
        read("rviz", parse_flag),
        # A launch file that includes this one may have pushed a namespace of its own.
        prefix_namespace(context.launch_configurations.get("ros_namespace"), given["namespace"]),
        given["estimate"],
        read("outside_controller", parse_flag),
        shlex.join(["ros2", "launch", PACKAGE, f"{scenario.title}.launch.py", *changed]),
    )
    until_exit = contextlib.ExitStack()
    atexit.register(until_exit.close)
    graph, environment = until_exit.enter_context(prepared(scenario, run))
    return [_action(process, environment) for process in graph]


def describe_launch(scenario: str) -> LaunchDescription:
    """`scenario` is a shipped name or a path."""
    arguments = [
        DeclareLaunchArgument(key, default_value=default, description=meaning)
        for key, (default, meaning) in _ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=_actions, args=[scenario])])
