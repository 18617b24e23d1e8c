"""The spacecraft's actuators."""

from dataclasses import dataclass

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Invalid, Numbers, section, setting
from attitude_sim.world.limits import within
from attitude_sim.world.torquers import Torquers
from attitude_sim.world.wheels import Wheels

_LIMITS = Numbers((3,), "positive", one_for_all=True)


@dataclass(frozen=True, kw_only=True)
class TorqueActuator:
    limit: Array | None = setting(
        _LIMITS, "the largest torque about each axis", unit="N·m", default=None
    )

    def limited(self, torque: Array) -> Array:
        return torque if self.limit is None else within(torque, self.limit)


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
