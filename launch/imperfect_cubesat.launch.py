"""A tumbling CubeSat with imperfect sensors."""

from launch import LaunchDescription

from attitude_sim.nodes.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("imperfect_cubesat")
