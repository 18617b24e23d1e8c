"""A controller's modes: the law of each, and when it hands over to another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.control import laws
from attitude_estimation.control.targets import TARGETS, Target
from attitude_estimation.kernels.arrays import ZERO, Array, Mask, PerRun
from attitude_estimation.kernels.rotations import from_rotvec, to_body
from attitude_estimation.kernels.vectors import length
from attitude_estimation.schema import (
    ByKind,
    Choice,
    Flag,
    Named,
    Numbers,
    Rotation,
    Section,
    setting,
)

_POSITIVE = Numbers(sign="positive")
_SECONDS = Numbers(sign="non-negative")
_GAINS = Numbers((3,), "positive", one_for_all=True)


class Situation(NamedTuple):
    """What a controller knows at one stamp, in body axes. NaN is what it does not."""

    error: Array  # the turn from the target to the body
    rate: Array
    sigma: PerRun  # of the whole angle
    field: Array
    field_rate: Array
    wheel_momentum: Array
    inertia: Array | None


@dataclass(frozen=True, kw_only=True)
class Switch:
    """All that is given must hold. It is judged by the estimate, never by the truth."""

    rate_below: Array | None = setting(_POSITIVE, "the body's rate", unit="rad/s", default=None)
    rate_above: Array | None = setting(_POSITIVE, "the same", unit="rad/s", default=None)
    sigma_below: Array | None = setting(_POSITIVE, "the attitude's 1σ", unit="rad", default=None)
    sigma_above: Array | None = setting(_POSITIVE, "the same", unit="rad", default=None)
    error_below: Array | None = setting(_POSITIVE, "from the target", unit="rad", default=None)
    error_above: Array | None = setting(_POSITIVE, "the same", unit="rad", default=None)
    lasting: Array = setting(_SECONDS, "how long it must have held", unit="s", default=0)

    def holds(self, now: Situation) -> Mask:
        holds: Mask = np.True_
        for value, below, above in (
            (length(now.rate), self.rate_below, self.rate_above),
            (now.sigma, self.sigma_below, self.sigma_above),
            (length(now.error), self.error_below, self.error_above),
        ):
            holds = holds & (below is None or value < below) & (above is None or value > above)
        return holds


@dataclass(frozen=True, kw_only=True)
class Mode:
    """It commands nothing."""

    switch_to: Mapping[str, Switch] = setting(
        Named(Section(Switch)), "by the name of the next mode; the first that holds", default={}
    )

    @property
    def needs_field(self) -> bool:
        return False

    def actuate(self, now: Situation, target: Target) -> tuple[Array, Array]:
        """The torque and the dipole."""
        return ZERO, ZERO


@dataclass(frozen=True, kw_only=True)
class Detumble(Mode):
    gain: Array = setting(_POSITIVE, "the dipole for a rate of the field", unit="A·m²·s/T")

    @property
    def needs_field(self) -> bool:
        return True

    def actuate(self, now: Situation, target: Target) -> tuple[Array, Array]:
        return ZERO, laws.b_dot(now.field_rate, self.gain)


@dataclass(frozen=True, kw_only=True)
class Point(Mode):
    target: str = setting(Choice(TARGETS), "the frame to follow; z is to nadir or the partner")
    attitude: Array | None = setting(
        Rotation(), "against that frame, until one is commanded", unit="rad", default=None
    )
    kp: Array = setting(_GAINS, "the proportional gain", unit="N·m/rad")
    kd: Array = setting(_GAINS, "the derivative gain", unit="N·m·s/rad")
    slew_rate: Array | None = setting(_POSITIVE, "the fastest turn", unit="rad/s", default=None)
    feedforward: bool = setting(Flag(), "add the torque of the target's motion", default=False)
    unloading: Array | None = setting(
        _POSITIVE, "how fast the torquers drain the wheels", unit="1/s", default=None
    )

    @property
    def needs_field(self) -> bool:
        return self.unloading is not None

    def actuate(self, now: Situation, target: Target) -> tuple[Array, Array]:
        offset = from_rotvec(now.error)
        rate_error = now.rate - to_body(offset, target.rate)
        torque = laws.proportional_derivative(
            now.error, rate_error, self.kp, self.kd, self.slew_rate
        )
        if self.feedforward and now.inertia is not None:
            acceleration = to_body(offset, target.acceleration)
            torque = torque + laws.feedforward(
                now.inertia, now.rate, acceleration, now.wheel_momentum
            )
        if self.unloading is None:
            return torque, ZERO
        return torque, laws.unloading(now.wheel_momentum, now.field, self.unloading)


MODES = ByKind({"pd": Point, "b_dot": Detumble, "idle": Mode})
