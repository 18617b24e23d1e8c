"""One estimator on live sensors. Another launch file may include it, once or several times."""

import itertools
import sys
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from attitude_estimation.nodes.launching import end_launch, parse_flag
from attitude_estimation.nodes.parameter_files import has_settings, read_sections

# Each of these is the node's parameter of the same name. If given, it overrides `params_file`.
PARAMETERS = {
    "config": (str, "a settings file or a shipped name; ground_imu, unless params_file has one"),
    "filter": (str, "the filter to run; by default the first of the settings"),
    "reference_frame": (str, "the frame that the attitude is against; by default world"),
    "body_frame": (str, "the frame of the body's axes; by default base_link"),
    "publish_tf": (bool, "whether /tf joins the two frames; by default true"),
    "use_sim_time": (bool, "whether /clock tells the time; by default false"),
}
ARGUMENTS = {name: meaning for name, (_, meaning) in PARAMETERS.items()} | {
    "params_file": "a ROS parameter file, which may hold the settings too",
    "name": "of the node; by default the filter's",
    "namespace": "of the node",
    "required": "whether the whole launch ends with the node; by default only if not included",
}


def is_alone() -> bool:
    """Whether `ros2 launch` was given this file. A robot's own may have the same name."""
    path = Path(__file__)
    by_package = ("attitude_estimation", path.name) in itertools.pairwise(sys.argv)
    return by_package or path.resolve() in (Path(word).resolve() for word in sys.argv)


def estimator(context: LaunchContext) -> list[Node]:
    given = {name: text for name in ARGUMENTS if (text := context.launch_configurations[name])}
    files = [Path(given["params_file"]).expanduser()] if "params_file" in given else []
    if files and not files[0].is_file():
        raise FileNotFoundError(f"params_file:={files[0]}: no such file")
    if not any(has_settings(each) for file in files for each in read_sections(file).values()):
        given.setdefault("config", "ground_imu")
    values = {
        name: ParameterValue(
            parse_flag(given[name]) if kind is bool else given[name], value_type=kind
        )
        for name, (kind, _) in PARAMETERS.items()
        if name in given
    }
    required = parse_flag(given["required"]) if "required" in given else is_alone()
    node = Node(
        package="attitude_estimation",
        executable="estimator_node",
        name=given.get("name"),
        namespace=given.get("namespace"),
        parameters=[*files, values] if values else files,
        output="screen",
        on_exit=end_launch if required else None,
    )
    return [node]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value="", description=meaning)
        for name, meaning in ARGUMENTS.items()
    ]
    # In a group, these defaults do not reach the files that are included after this one.
    return LaunchDescription([GroupAction([*arguments, OpaqueFunction(function=estimator)])])
