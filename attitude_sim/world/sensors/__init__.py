"""A model for each kind of sensor. `SENSOR_MODELS` is the table of them."""

from attitude_estimation.schema import Registry
from attitude_sim.world.sensors.attitude import EulerSensor, StarTracker
from attitude_sim.world.sensors.base import SensorModel
from attitude_sim.world.sensors.coarse_sun import CoarseSunModel
from attitude_sim.world.sensors.gyro import GyroModel
from attitude_sim.world.sensors.vector import DirectionSensor, EarthSensor, Magnetometer, SunSensor

SENSOR_MODELS: Registry[type[SensorModel]] = Registry(
    "attitude_sim.sensors",
    {
        "gyro": GyroModel,
        "magnetometer": Magnetometer,
        "sun": SunSensor,
        "direction": DirectionSensor,
        "star_tracker": StarTracker,
        "euler": EulerSensor,
        "coarse_sun": CoarseSunModel,
        "earth": EarthSensor,
    },
    newer=["coarse_sun", "earth"],
)
