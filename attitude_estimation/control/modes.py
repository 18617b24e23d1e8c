"""A controller's modes: the target and the law of each."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

from attitude_estimation.control import laws
from attitude_estimation.control.inputs import ControlInputs
from attitude_estimation.control.switches import Switch
from attitude_estimation.control.targets import TARGETS, Guidance, Target, frame_towards
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_column, joined
from attitude_estimation.kernels.rotations import (
    from_rotvec,
    inverse,
    plus,
    to_body,
    to_reference,
    turn_between,
)
from attitude_estimation.kernels.vectors import cross, length, transform, unit
from attitude_estimation.schema import (
    ByKind,
    Flag,
    Invalid,
    Name,
    Named,
    Numbers,
    Rotation,
    Section,
    setting,
)

_POSITIVE = Numbers(sign="positive")
_GAINS = Numbers((3,), "positive", one_for_all=True)
_TARGET = Name(description=f"one of {', '.join(TARGETS)}, or the name of one of `places`")


@dataclass(frozen=True, kw_only=True)
class Mode:
    """The base of all modes, and itself the mode `idle`, which commands nothing."""

    switch_to: Mapping[str, Switch] = setting(
        Named(Section(Switch)),
        "conditions for a switch, by the next mode's name; the first that holds is taken",
        default={},
    )

    @property
    def needs_field(self) -> bool:
        return False

    def aim(self, now: ControlInputs, commanded: Array | None) -> Target | None:
        return None

    def actuate(self, now: ControlInputs, target: Target, error: Array) -> tuple[Array, Array]:
        """The torque and the dipole. `error` is the rotation from the target to the body."""
        return ZERO, ZERO


@dataclass(frozen=True, kw_only=True)
class Detumble(Mode):
    """B-dot."""

    gain: Array = setting(
        _POSITIVE, "the dipole per unit of the field's rate of change", unit="A·m²·s/T"
    )

    @property
    def needs_field(self) -> bool:
        return True

    def actuate(self, now: ControlInputs, target: Target, error: Array) -> tuple[Array, Array]:
        return ZERO, laws.b_dot(now.field_rate, self.gain)


@dataclass(frozen=True, kw_only=True)
class Steering(Mode):
    """A mode that points a body axis at a target."""

    axis: Array | None = setting(
        Numbers((3,)), "the body axis to point; by default z", default=None
    )
    torquers_only: bool = setting(
        Flag(), "use only the magnetorquers; implied if there is no other actuator", default=False
    )

    def __post_init__(self) -> None:
        if self.axis is not None and not length(self.axis) > 0:
            raise Invalid("an axis cannot be zero", "axis")

    @functools.cached_property
    def first_axis(self) -> Array:
        return EYE[2] if self.axis is None else unit(self.axis)

    @property
    def needs_field(self) -> bool:
        return self.torquers_only


@dataclass(frozen=True, kw_only=True)
class Point(Steering):
    """A PD law, by wheels, a torque actuator or the torquers alone."""

    target: str = setting(_TARGET, "what `axis` points at")
    second_axis: Array | None = setting(Numbers((3,)), "a second body axis", default=None)
    second_target: str | None = setting(
        _TARGET, "what `second_axis` points as near to as it can", default=None
    )
    attitude: Array | None = setting(
        Rotation(),
        "an offset from the target attitude; a command from ROS replaces it",
        unit="rad",
        default=None,
    )
    kp: Array = setting(_GAINS, "the proportional gain", unit="N·m/rad")
    kd: Array = setting(_GAINS, "the derivative gain", unit="N·m·s/rad")
    slew_rate: Array | None = setting(
        _POSITIVE, "the limit of the slew rate", unit="rad/s", default=None
    )
    feedforward: bool = setting(
        Flag(), "add the torque that following the target's motion needs", default=False
    )
    unloading: Array | None = setting(
        _POSITIVE,
        "the gain with which the magnetorquers unload the wheels' momentum",
        unit="1/s",
        default=None,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.second_axis is None) != (self.second_target is None):
            raise Invalid("give second_axis and second_target together")
        if self.second_target == self.target:
            raise Invalid("is the first target again; choose another", "second_target")
        second = self.second_axis
        if second is not None and not length(cross(self.first_axis, unit(second))) > 1e-6:
            raise Invalid("is zero or in line with the first axis; choose another", "second_axis")
        if self.torquers_only and self.unloading is not None:
            raise Invalid("has no effect when the torquers alone steer; remove it", "unloading")

    @property
    def needs_field(self) -> bool:
        return self.torquers_only or self.unloading is not None

    @functools.cached_property
    def _against_frame(self) -> Array | None:
        """The body's attitude against the frame whose z is on the target."""
        if self.second_axis is not None:
            return inverse(frame_towards(self.first_axis, unit(self.second_axis)))
        return None if self.axis is None else from_rotvec(turn_between(self.first_axis, EYE[2]))

    def aim(self, now: ControlInputs, commanded: Array | None) -> Target:
        return self.target_at(now.guidance, now.stamp_ns, commanded)

    def target_at(self, guidance: Guidance, stamp_ns: int, commanded: Array | None) -> Target:
        target = guidance.frame(self.target, stamp_ns, self.second_target)
        for offset in (self._against_frame, self.attitude if commanded is None else commanded):
            target = target if offset is None else target.turned(offset)
        return target

    def actuate(self, now: ControlInputs, target: Target, error: Array) -> tuple[Array, Array]:
        offset, rate = from_rotvec(error), now.estimate.rate
        rate_error = rate - to_body(offset, target.rate)
        if self.slew_rate is not None:
            error = laws.slew_limited(error, self.kp, self.kd, self.slew_rate)
        if now.gains is None:
            torque = -self.kp * error - self.kd * rate_error
        else:
            errors = joined(error, to_reference(offset, rate_error), now.steady_torque)
            torque = -to_body(offset, transform(now.gains, errors))
        if self.feedforward and now.inertia is not None:
            acceleration = to_body(offset, target.acceleration)
            torque = torque + laws.feedforward(now.inertia, rate, acceleration, now.wheel_momentum)
        excess = now.wheel_momentum - now.bias_momentum
        if self.torquers_only:  # the gains count on the wheels' bias, so it is kept up
            dipole = laws.dipole_for(torque, now.field) - now.residual_dipole
            return self.kp / self.kd * excess, dipole
        if self.unloading is None:
            return torque, ZERO
        return torque, laws.unloading(excess, now.field, self.unloading)


@dataclass(frozen=True, kw_only=True)
class SunSpin(Steering):
    """A spin about a body axis that points at the Sun."""

    rate: Array = setting(Numbers(), "the spin rate about `axis`", unit="rad/s")
    gain: Array = setting(_POSITIVE, "how fast a rate error decays", unit="1/s")

    def aim(self, now: ControlInputs, commanded: Array | None) -> Target:
        """The nearest attitude that has the axis on the Sun."""
        attitude = now.estimate.attitude
        sun = to_body(attitude, now.guidance.direction("sun", now.stamp_ns))
        nearest = plus(attitude, turn_between(self.first_axis, sun))
        return Target(nearest, as_column(self.rate) * self.first_axis)

    def actuate(self, now: ControlInputs, target: Target, error: Array) -> tuple[Array, Array]:
        assert now.inertia is not None, "the settings were checked for it"
        axis, rate, gain = self.first_axis, now.estimate.rate, as_column(self.gain)
        if not self.torquers_only:
            acceleration = gain * (target.rate - gain / 4 * error - rate)  # critically damped
            return laws.feedforward(now.inertia, rate, acceleration, now.wheel_momentum), ZERO
        sun = to_body(from_rotvec(error), axis)
        torque = laws.spin_by_momentum(now.inertia, rate, axis, sun, self.rate, self.gain)
        # The wheels are run down, or their momentum would hold the spin on another axis.
        return gain * now.wheel_momentum, laws.dipole_for(torque, now.field) - now.residual_dipole


MODES = ByKind({"pd": Point, "sun_spin": SunSpin, "b_dot": Detumble, "idle": Mode})
