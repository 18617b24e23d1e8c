"""The kinds of sensor that an estimator takes. Each turns its samples into observations."""

from attitude_estimation.schema import Registry
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

SENSOR_KINDS: Registry[type[Sensor]] = Registry(
    "attitude_estimation.sensors",
    {
        "gyro": Gyro,
        "vector": VectorSensor,
        "attitude": AttitudeSensor,
        "gravity": Gravity,
        "compass": Compass,
        "coarse_sun": CoarseSun,
    },
    newer=["coarse_sun"],
)
