"""What a filter knows besides its samples."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from attitude_estimation.environment.bodies import EARTH, SUN, body_of
from attitude_estimation.environment.surroundings import ORBITS, Environment, Orbit, Surroundings
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.measurements import INPUTS
from attitude_estimation.schema import (
    ByKind,
    Inertia,
    Instant,
    Invalid,
    Named,
    Numbers,
    Rotation,
    Text,
    section,
    setting,
)
from attitude_estimation.sensors import SENSOR_KINDS
from attitude_estimation.sensors.attitude import FRAMES
from attitude_estimation.sensors.base import NOISE_LEVEL, Sensor
from attitude_estimation.sensors.blocks import error_name
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro

NEEDS_ORBIT = "needs to know the orbit; add the section 'orbit'"


@dataclass(frozen=True, kw_only=True)
class Spacecraft:
    inertia: Array = setting(
        Inertia(), "the inertia about the centre of mass, in body axes", unit="kg·m²"
    )


@dataclass(frozen=True, kw_only=True)
class FirstGuess:
    attitude: Array | None = setting(
        Rotation(),
        "the initial attitude; by default found from the first samples",
        unit="rad",
        default=None,
    )
    frame: str = setting(FRAMES, "the frame that `attitude` is relative to", default="reference")
    attitude_sigma: Array = setting(NOISE_LEVEL, "1σ of `attitude`", unit="rad", default=0.2)
    rate: Array = setting(
        Numbers((3,)),
        "the initial rate relative to inertial space, in body axes",
        unit="rad/s",
        default=[0, 0, 0],
    )
    rate_sigma: Array = setting(NOISE_LEVEL, "1σ of `rate`", unit="rad/s", default=0.2)


@dataclass(frozen=True, kw_only=True)
class Knowledge:
    sensors: Mapping[str, Sensor] = setting(
        Named(ByKind(SENSOR_KINDS)),
        "the sensors, by name; samples with the same time stamp are used in this order",
    )
    epoch: int = setting(Instant(), "the UTC of time zero", default="1970-01-01T00:00:00Z")
    orbit: Orbit | None = setting(ORBITS, "where the spacecraft is", default=None)
    environment: Environment = section(Environment, "the models of Sun and field", default={})
    spacecraft: Spacecraft | None = section(
        Spacecraft, "the inertia, for filters that use the dynamics", default=None
    )
    initial: FirstGuess = section(FirstGuess, "the initial estimate", default={})
    body_frame: str = setting(
        Text(),
        "the body's frame in TF, from which any mounting that is not set is looked up",
        default="base_link",
    )

    def __post_init__(self) -> None:
        self._check_compasses()
        for name, sensor in self.sensors.items():
            for taken in {*self.sensors, "time"}.intersection(sensor.coupled_inputs):
                problem = (
                    f"'{taken}' is no input; couple it to `dipole` or to a column of one number"
                )
                raise Invalid(problem, "sensors", name, "coupling_sigma")
        if self.orbit is None:
            for name, sensor in self.sensors.items():
                if key := sensor.key_that_needs_orbit():
                    raise Invalid(NEEDS_ORBIT, "sensors", name, key)
            if self.initial.frame == "orbit":
                raise Invalid(NEEDS_ORBIT, "initial", "frame")
        else:
            self._check_body()

    def _check_compasses(self) -> None:
        ups = [sensor.reference for sensor in self.sensors.values() if isinstance(sensor, Gravity)]
        for name, sensor in self.sensors.items():
            if not isinstance(sensor, Compass):
                continue
            if not ups:
                problem = "a compass must know the vertical; add a sensor of kind gravity"
                raise Invalid(problem, "sensors", name)
            north = sensor.reference
            constant = isinstance(north, np.ndarray) and isinstance(ups[0], np.ndarray)
            if constant and not np.cross(north, ups[0]).any():  # type: ignore[arg-type]
                problem = "points straight up or down, which is no heading; give north"
                raise Invalid(problem, "sensors", name, "reference")

    def _check_body(self) -> None:
        if (body := body_of(self.orbit)) is not EARTH:
            for name, sensor in self.sensors.items():
                if modelled_reference(sensor) == "field":
                    problem = f"{body.title} has no model of its field; give it with each sample"
                    raise Invalid(problem, "sensors", name, "reference")
                if isinstance(sensor, CoarseSun) and body is not SUN:
                    problem = f"the light of {body.title} is not modelled; use kind: vector"
                    raise Invalid(problem, "sensors", name, "kind")

    def surroundings(self, runs: tuple[int, ...] = ()) -> Surroundings | None:
        if self.orbit is None:
            return None
        return Surroundings(self.orbit, self.environment, self.epoch, runs)


def gyros_among(sensors: Mapping[str, Sensor]) -> dict[str, Gyro]:
    return {name: sensor for name, sensor in sensors.items() if isinstance(sensor, Gyro)}


def modelled_reference(sensor: Sensor) -> str | None:
    """`field`, `sun` or `nadir`, if the sensor's reference comes from that model."""
    reference = getattr(sensor, "reference", None)
    return reference if isinstance(reference, str) else None


def is_grounded(sensors: Mapping[str, Sensor]) -> bool:
    return any(isinstance(sensor, GroundSensor) for sensor in sensors.values())


def considered_errors(sensors: Mapping[str, Sensor]) -> set[str]:
    """The names of the errors that count in σ but are not estimated."""
    return {
        error_name(name, kind)
        for name, sensor in sensors.items()
        for kind in sensor.error_blocks
        if kind.partition(".")[0] in sensor.given("consider")
    }


def inputs_of(sensors: Mapping[str, Sensor]) -> tuple[str, ...]:
    """The actuators' inputs, and the others that a sensor is coupled to."""
    coupled = (name for sensor in sensors.values() for name in sensor.coupled_inputs)
    return tuple(dict.fromkeys((*INPUTS, *coupled)))
