"""Reaction wheels, and the driver that shares a torque out among those that work."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from attitude_estimation.kernels.arrays import Array, as_block, as_column, transposed
from attitude_estimation.kernels.vectors import length, transform, unit
from attitude_estimation.schema import Invalid, Numbers, setting
from attitude_sim.world.faults import WheelFailure
from attitude_sim.world.limits import between, within

_POSITIVE, _SIZE = Numbers(sign="positive"), Numbers(sign="non-negative")


@dataclass(frozen=True, kw_only=True)
class Wheels:
    axes: Array = setting(
        Numbers((None, 3)), "the spin axis of each wheel", default=[[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    )
    inertia: Array = setting(
        _POSITIVE,
        "each wheel's inertia about its axis, which `spacecraft.inertia` includes",
        unit="kg·m²",
    )
    torque_limit: Array = setting(_POSITIVE, "each motor's largest torque", unit="N·m")
    speed_limit: Array = setting(_POSITIVE, "the highest speed relative to the body", unit="rad/s")
    speeds: Array | None = setting(
        Numbers((None,)),
        "the initial speeds; by default those that give `bias_momentum`",
        unit="rad/s",
        default=None,
    )
    bias_momentum: Array = setting(
        Numbers((3,)),
        "the momentum that unloading aims for, in body axes",
        unit="N·m·s",
        default=[0, 0, 0],
    )
    coulomb_friction: Array = setting(
        _SIZE, "each bearing's constant friction torque", unit="N·m", default=0
    )
    viscous_friction: Array = setting(
        _SIZE, "each bearing's friction torque per unit of speed", unit="N·m·s/rad", default=0
    )
    friction_compensation: Array = setting(
        _SIZE, "the fraction of the friction that the driver compensates", default=0
    )
    tachometer_sigma: Array | None = setting(
        _SIZE, "1σ of the noise of each measured speed", unit="rad/s", default=None
    )

    def __post_init__(self) -> None:
        if not (length(self.axes) > 0).all():
            raise Invalid("an axis cannot be zero", "axes")
        if self.speeds is not None and len(self.speeds) != len(self.axes):
            raise Invalid(f"give one for each of the {len(self.axes)} wheels", "speeds")
        if self.friction_compensation > 1:
            raise Invalid("is a share; give 1 or less", "friction_compensation")
        held = self._bias_speeds.clip(-self.speed_limit, self.speed_limit)
        if length(self.momentum(held) - self.bias_momentum) > 1e-3 * length(self.bias_momentum):
            raise Invalid("is off the wheels' axes, or past their speed_limit", "bias_momentum")

    @functools.cached_property
    def layout(self) -> Array:
        """Turns a number for each wheel into a vector in body axes."""
        return transposed(unit(self.axes)).copy()

    @functools.cached_property
    def spin_inertia(self) -> Array:
        return as_block(self.inertia) * (self.layout @ transposed(self.layout))

    @functools.cached_property
    def _momentum_per_speed(self) -> Array:
        return as_block(self.inertia) * self.layout

    @property
    def _bias_speeds(self) -> Array:
        return transform(np.linalg.pinv(self._momentum_per_speed), self.bias_momentum)

    @property
    def first_speeds(self) -> Array:
        return self._bias_speeds if self.speeds is None else self.speeds

    def momentum(self, speeds: Array) -> Array:
        return transform(self._momentum_per_speed, speeds)


class WheelDrive:
    """The wheels through one flight, a step at a time."""

    def __init__(self, wheels: Wheels, failures: Sequence[WheelFailure], step: float) -> None:
        self._wheels, self._failures = wheels, failures
        self._numbers = np.arange(wheels.axes.shape[-2]) + 1
        self._in_use = np.ones(len(self._numbers), bool)
        self._allocation = -np.linalg.pinv(wheels.layout)
        self._torque_limit = as_column(wheels.torque_limit)
        self._per_speed = as_column(wheels.inertia) / step  # the torque that adds it in a step
        self._to_top_speed = as_column(wheels.speed_limit) * self._per_speed
        viscous = as_column(wheels.viscous_friction)
        self._viscous = -np.expm1(-viscous / self._per_speed)  # of the speed, in a step
        self._coulomb = as_column(wheels.coulomb_friction)
        self._compensation = as_column(wheels.friction_compensation)
        self._has_friction = bool(failures or viscous.any() or self._coulomb.any())

    def torques(self, body_torque: Array, speeds: Array, seconds: float) -> Array:
        """On each wheel, less its friction: the least that give this, within the limits."""
        working, coulomb = self._health(seconds) if self._failures else (1.0, self._coulomb)
        to_stop, top = self._per_speed * speeds, self._to_top_speed
        wanted = within(transform(self._allocation, body_torque), self._torque_limit)
        wanted = between(wanted, np.minimum(-top - to_stop, 0), np.maximum(top - to_stop, 0))
        if not self._has_friction:
            return wanted
        wanted, drag = wanted * working, self._viscous * to_stop
        usual = drag + between(to_stop + wanted - drag, -self._coulomb, self._coulomb)
        motor = wanted + self._compensation * usual * working
        net = between(motor, -self._torque_limit, self._torque_limit) - drag
        return net - between(to_stop + net, -coulomb, coulomb)  # friction can only stop it

    def reported(self, torques: Array, tachometer_errors: Array) -> Array:
        """With friction the torque is derived from the speeds, and has the tachometers' noise."""
        return torques + self._per_speed * tachometer_errors if self._has_friction else torques

    def _health(self, seconds: float) -> tuple[Array, Array]:
        """Which motors work, and each bearing's friction. A detected failure reallocates."""
        working = in_use = np.ones(len(self._numbers), bool)
        coulomb = self._coulomb
        for failure in self._failures:
            failed = as_column(failure.active(seconds)) & (self._numbers == failure.wheel)
            known = as_column(seconds >= failure.start + failure.detected_after)
            working, in_use = working & ~failed, in_use & ~(failed & known)
            coulomb = coulomb + failed * as_column(failure.friction)
        if (in_use != self._in_use).any():
            self._in_use = in_use
            self._allocation = -np.linalg.pinv(self._wheels.layout * in_use[..., None, :])
        return working, coulomb
