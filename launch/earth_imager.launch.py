"""An imager that stares at places on the ground."""

from launch import LaunchDescription

from attitude_sim.nodes.launching import describe_launch


def generate_launch_description() -> LaunchDescription:
    return describe_launch("earth_imager")
