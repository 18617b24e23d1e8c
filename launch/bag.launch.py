"""One estimator on a ROS 2 bag. It also takes the arguments of estimator.launch.py."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration

from attitude_estimation.nodes.launching import end_launch


def generate_launch_description() -> LaunchDescription:
    # The delay lets the node start and find the player's topics before the first message.
    play = ["ros2", "bag", "play", LaunchConfiguration("bag"), "--delay", "3"]
    pace = ["--rate", LaunchConfiguration("speed"), "--clock", "100"]
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="the bag's folder or file"),
            DeclareLaunchArgument("speed", default_value="1", description="1 is real time"),
            IncludeLaunchDescription(
                str(Path(__file__).with_name("estimator.launch.py")),
                launch_arguments=[("use_sim_time", "true"), ("required", "true")],
            ),
            ExecuteProcess(cmd=[*play, *pace], name="bag", output="screen", on_exit=end_launch),
        ]
    )
