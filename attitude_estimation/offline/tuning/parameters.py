"""The settings that tuning may scale."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.motion.rigid_body import RigidBody
from attitude_estimation.core.motion.singer import Singer
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.schema.sections import declarations
from attitude_estimation.sensors.blocks import ALBEDO, BIAS
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.settings import FILTERS, EstimatorSettings, FilterChoice

# A star tracker is worse about its boresight, and a body is shaken more about some axes.
_MAY_DIFFER_BY_AXIS = ("sigma", "noise_density", "acceleration_sigma")
# A log shows a Gauss-Markov process's walk, 2σ²/T, far better than its σ or T. So the exponent of T
# moves σ along with it, and that of σ is the walk's.
_SIGMA_OF = {"bias_time_constant": "bias_sigma", "albedo_time_constant": "albedo_sigma"}


class TunedParameter(NamedTuple):
    """Its exponent is the logarithm of a variance, or of a time, over the given one."""

    section: str  # sensors or filters
    owner: str
    name: str
    unit: str
    axes: Array | float = 1.0  # which of them it scales

    @property
    def key(self) -> str:
        return f"{self.section}.{self.owner}.{self.name}"

    @property
    def is_time(self) -> bool:
        return self.unit == "s"

    def carries(self, other: "TunedParameter") -> bool:
        return other[:3] == (self.section, self.owner, _SIGMA_OF.get(self.name))

    def factor(self, exponent: float) -> Array:
        return np.exp(self.axes * exponent / (1 if self.is_time else 2))

    def value_in(self, settings: EstimatorSettings) -> Array:
        if self.section == "sensors":
            return getattr(settings.sensors[self.owner], self.name)
        return getattr(_choice(settings, self.owner).options, self.name)

    def by_axis(self) -> list["TunedParameter"]:
        """A vector has no unit here, and stays whole: its direction hides one axis at a time."""
        splits = self.name in _MAY_DIFFER_BY_AXIS and self.unit
        return [self._replace(axes=axis) for axis in EYE] if splits else [self]


def _choice(settings: EstimatorSettings, filter_name: str) -> FilterChoice:
    return settings.filters.get(filter_name) or FILTERS.read_entry(filter_name, None)


def _parameters(
    section: str, owner: str, holder: Any, names: Iterable[str]
) -> Iterator[TunedParameter]:
    declared = declarations(holder.__class__)
    for name in names:
        if name in declared and np.any(getattr(holder, name)):  # a zero is meant
            yield TunedParameter(section, owner, name, declared[name].unit)


def _keys_of(method: Any, sensor_name: str) -> Iterator[str]:
    """Those of a sensor that this filter feels."""
    sensor, carried = method.sensors[sensor_name], method.motion.error_slices.get(sensor_name, ())
    yield from ("sigma", "noise_density", "scale_noise")
    if isinstance(sensor, CoarseSun):
        # Not earthshine_noise: it stands for clouds, which last, so the likelihood sets it too low.
        yield from ("albedo_sigma", "albedo_time_constant") if ALBEDO in carried else ()
    elif BIAS in carried:
        yield from ("bias_walk", "bias_time_constant")
        # A vector's constant bias is one draw, which says little of its σ.
        if sensor_name in method.gyros or sensor.given("bias_time_constant") is not None:
            yield "bias_sigma"


def parameters_of(settings: EstimatorSettings, filter_name: str) -> list[TunedParameter]:
    method: Any = settings.build_filter(filter_name)
    motion, parameters = method.motion, list[TunedParameter]()
    for name, sensor in method.sensors.items():
        parameters += _parameters("sensors", name, sensor, _keys_of(method, name))
    of_motion = ["attitude_walk"]
    if isinstance(motion, Singer):
        of_motion += ["acceleration_sigma", "time_constant"]
    elif isinstance(motion, RigidBody):
        of_motion += [f"{block}_{end}" for block in motion.slices for end in ("walk", "sigma")]
    return [*parameters, *_parameters("filters", filter_name, method.options, of_motion)]


def with_carried(parameters: Sequence[TunedParameter], exponents: Array) -> Array:
    """The exponents of the settings themselves."""
    carried = np.array([[time.carries(each) for time in parameters] for each in parameters])
    return exponents + carried @ exponents


def rescaled(
    settings: EstimatorSettings, parameters: Sequence[TunedParameter], exponents: Array
) -> EstimatorSettings:
    def scaled(holder: Any, parameter: TunedParameter, exponent: float) -> Any:
        value = getattr(holder, parameter.name) * parameter.factor(exponent)
        return dataclasses.replace(holder, **{parameter.name: value})

    sensors, filters = dict(settings.sensors), dict(settings.filters)
    for parameter, exponent in zip(parameters, with_carried(parameters, exponents), strict=True):
        if parameter.section == "sensors":
            sensors[parameter.owner] = scaled(sensors[parameter.owner], parameter, exponent)
        else:
            choice = filters.get(parameter.owner) or _choice(settings, parameter.owner)
            options = scaled(choice.options, parameter, exponent)
            filters[parameter.owner] = dataclasses.replace(choice, options=options)
    return dataclasses.replace(settings, sensors=sensors, filters=filters)
