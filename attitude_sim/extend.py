"""What another package needs to add a sensor emulator."""

from attitude_sim.world.sensors.attitude import StarTracker
from attitude_sim.world.sensors.gyro import GyroModel
from attitude_sim.world.sensors.vector import Magnetometer, SunSensor

__all__ = ["GyroModel", "Magnetometer", "StarTracker", "SunSensor"]
