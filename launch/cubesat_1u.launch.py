"""A 1U CubeSat that has torquers alone."""

from launch import LaunchDescription

from attitude_sim.nodes.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("cubesat_1u")
