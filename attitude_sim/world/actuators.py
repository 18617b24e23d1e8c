"""What the spacecraft can push with, and the limits of each."""

import functools
from dataclasses import dataclass

import numpy as np

from attitude_estimation.kernels.arrays import Array, as_block, as_column, transposed
from attitude_estimation.kernels.vectors import length, transform, unit
from attitude_estimation.schema import Invalid, Numbers, section, setting

_POSITIVE = Numbers(sign="positive")
_LIMITS = Numbers((3,), "positive", one_for_all=True)


def within(wanted: Array, limit: Array) -> Array:
    """Shortened until every component fits. Clipping each would change the direction."""
    return wanted / np.maximum(np.abs(wanted / limit).max(axis=-1, keepdims=True), 1)


@dataclass(frozen=True, kw_only=True)
class TorqueActuator:
    limit: Array | None = setting(_LIMITS, "about each axis", unit="N·m", default=None)

    def limited(self, torque: Array) -> Array:
        return torque if self.limit is None else within(torque, self.limit)


@dataclass(frozen=True, kw_only=True)
class Torquers:
    limit: Array = setting(_LIMITS, "of the dipole along each axis", unit="A·m²")


@dataclass(frozen=True, kw_only=True)
class Wheels:
    axes: Array = setting(
        Numbers((None, 3)), "of spin, one a wheel", default=[[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    )
    inertia: Array = setting(
        _POSITIVE, "of each about its axis; the spacecraft's includes it", unit="kg·m²"
    )
    torque_limit: Array = setting(_POSITIVE, "of each motor", unit="N·m")
    speed_limit: Array = setting(_POSITIVE, "against the body", unit="rad/s")
    speeds: Array | None = setting(Numbers((None,)), "at the start", unit="rad/s", default=None)

    def __post_init__(self) -> None:
        if not (length(self.axes) > 0).all():
            raise Invalid("an axis cannot be zero", "axes")
        if self.speeds is not None and len(self.speeds) != len(self.axes):
            raise Invalid(f"give one for each of the {len(self.axes)} wheels", "speeds")

    @functools.cached_property
    def layout(self) -> Array:
        """Turns a number for each wheel into a vector in body axes."""
        return transposed(unit(self.axes))

    @functools.cached_property
    def spin_inertia(self) -> Array:
        return as_block(self.inertia) * (self.layout @ transposed(self.layout))

    @functools.cached_property
    def _allocation(self) -> Array:
        return np.linalg.pinv(self.layout)

    def momentum(self, speeds: Array) -> Array:
        return transform(self.layout, as_column(self.inertia) * speeds)

    def motor_torques(self, body_torque: Array, speeds: Array, seconds: float) -> Array:
        """The least that give the body this torque, as far as the limits let them."""
        torques = within(-transform(self._allocation, body_torque), as_column(self.torque_limit))
        per_speed, limit = as_column(self.inertia) / seconds, as_column(self.speed_limit)
        most_back, most_forward = (-limit - speeds) * per_speed, (limit - speeds) * per_speed
        return np.clip(torques, np.minimum(most_back, 0), np.maximum(most_forward, 0))


@dataclass(frozen=True, kw_only=True)
class Actuators:
    torque: TorqueActuator | None = section(
        TorqueActuator, "a pure torque, as from thrusters", default=None
    )
    wheels: Wheels | None = section(Wheels, "reaction wheels", default=None)
    torquers: Torquers | None = section(Torquers, "magnetorquers", default=None)

    def __post_init__(self) -> None:
        if self.torque and self.wheels:
            raise Invalid(
                "the commanded torque goes to one actuator; remove this or wheels", "torque"
            )
