"""What a scenario asks of a run, and of which quantity."""

import functools
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.rotations import as_euler, minus, wrapped
from attitude_estimation.kernels.vectors import cross, length, unit
from attitude_estimation.reporting.units import DEGREES, DEGREES_PER_SECOND, Unit, quantity
from attitude_estimation.schema import Choice, Invalid, Name, Number, Numbers, setting

RPM = Unit("rpm", 30 / np.pi)
TIME_TO_MODE = "time_to_mode"

_TRAILING_ZEROS = re.compile(r"(\.\d*?[1-9])0+(?!\d)|\.0+(?!\d)")


class Observables(NamedTuple):
    """What requirements are measured on, for one tick of many runs or many ticks of one."""

    attitude: Array
    rate: Array
    bias: Array
    wheel_speeds: Array
    target: Array
    torque: Array
    estimates: Mapping[str, Any]  # by filter: each has an attitude, a rate and a bias, or is None


class Quantity(NamedTuple):
    unit: Unit
    of: Callable[[Observables, Any], Array]  # also takes one filter's estimate
    needs_estimate: bool = False


def _bias_error(now: Observables, estimate: Any) -> Array:
    return now.bias - (0 if estimate.bias is None else estimate.bias)


def _euler_error(now: Observables, estimate: Any) -> Array:
    return wrapped(as_euler(now.attitude) - as_euler(estimate.attitude))


QUANTITIES = {
    "attitude_error": Quantity(DEGREES, lambda now, e: minus(now.attitude, e.attitude), True),
    "euler_error": Quantity(DEGREES, _euler_error, True),
    "rate_error": Quantity(DEGREES_PER_SECOND, lambda now, e: now.rate - e.rate, True),
    "bias_error": Quantity(DEGREES_PER_SECOND, _bias_error, True),
    "pointing_error": Quantity(DEGREES, lambda now, _: minus(now.attitude, now.target)),
    "rate": Quantity(DEGREES_PER_SECOND, lambda now, _: now.rate),
    "wheel_speed": Quantity(RPM, lambda now, _: now.wheel_speeds),
    "torque": Quantity(Unit("N·m"), lambda now, _: now.torque),
    TIME_TO_MODE: Quantity(Unit("s"), lambda now, _: np.zeros(3)),  # it is timed, and has no vector
}


def _tilt(rotation: Array, axis: Array | None = None) -> Array:
    """The angle through which a rotation vector moves an axis, by default z."""
    across = length(rotation[..., :2] if axis is None else cross(rotation, unit(axis)))
    return 2 * np.arcsin(np.minimum(across * np.sinc(length(rotation) / (2 * np.pi)) / 2, 1))


def _axis_in_words(axis: Array | None) -> str:
    if axis is None:
        return "the z axis"
    if len(along := np.flatnonzero(axis)) == 1:
        return f"the {'-' if axis[along[0]] < 0 else ''}{'xyz'[along[0]]} axis"
    return f"the axis [{', '.join(f'{part:.3g}' for part in axis)}]"


def _largest_axis(vector: Array) -> Array:
    """Ten times as fast as `max` along so short an axis."""
    return functools.reduce(np.maximum, np.moveaxis(np.abs(vector), -1, 0))


SIZES: dict[str, Callable[[Array], Array]] = {
    "whole": length,
    "each_axis": _largest_axis,
    "boresight": _tilt,
    "x": lambda vector: np.abs(vector[..., 0]),
    "y": lambda vector: np.abs(vector[..., 1]),
    "z": lambda vector: np.abs(vector[..., 2]),
}


@dataclass(frozen=True, kw_only=True)
class Requirement:
    quantity: str = setting(Choice(QUANTITIES), "what is measured, against the truth")
    size: str = setting(
        Choice(SIZES),
        "how the vector becomes one number: its length, its largest component, the boresight's "
        "angle or one component",
        default="whole",
    )
    axis: Array | None = setting(
        Numbers((3,)),
        "the boresight in body axes; by default the pointed axis, or else z",
        default=None,
    )
    statistic: str = setting(
        Choice(("worst", "rms", "mean", "percentile")), "the statistic over time", default="worst"
    )
    percentile: float | None = setting(
        Number("positive", 100), "judge this percentile instead of the worst value", default=None
    )
    window: float | None = setting(
        Number("positive", 1e9),
        "for pointing stability: the quantity's mean over this time is subtracted",
        unit="s",
        default=None,
    )
    limit: float | None = setting(
        Number("positive"),
        "the largest allowed value; without it, the quantity is only reported",
        unit="rad, rad/s, N·m or s",
        default=None,
    )
    filter: str | None = setting(
        Name(),
        "the filter to judge; by default the one in the control loop, or the first",
        default=None,
    )
    after: float = setting(
        Number("non-negative"), "the time from which it applies", unit="s", default=0
    )
    before: float | None = setting(
        Number("positive"), "the time until which it applies", unit="s", default=None
    )
    when: str = setting(
        Choice(("always", "sunlight", "eclipse")),
        "the lighting in which it applies",
        default="always",
    )
    mode: str | None = setting(
        Name(),
        "the only mode in which it applies; for `time_to_mode`, the mode to reach",
        default=None,
    )
    settle: float = setting(
        Number("non-negative"),
        "the time that is not judged at the start of each mode",
        unit="s",
        default=0,
    )
    share: float = setting(
        Number("positive", 1), "the fraction of a campaign's runs that must meet it", default=1
    )

    def __post_init__(self) -> None:
        if self.axis is not None and self.size != "boresight":
            raise Invalid("goes with size: boresight; add that", "axis")
        if self.axis is not None and not length(self.axis) > 0:
            raise Invalid("an axis cannot be zero", "axis")
        if self.percentile is None and self.statistic == "percentile":
            raise Invalid("missing; add it, such as percentile: 95", "percentile")
        if self.percentile is not None and self.statistic in ("rms", "mean"):
            raise Invalid(f"cannot be of the {self.statistic}; remove one of them", "percentile")
        if self.percentile is not None and self.percentile <= 1:
            share = f"{100 * self.percentile:g}"
            raise Invalid(f"is in percent, and must be over 1; did you mean {share}?", "percentile")
        if self.quantity == TIME_TO_MODE:
            if self.mode is None:
                raise Invalid("missing; add the mode that is to be reached", "mode")
            usual = Requirement(quantity="rate")
            for key in ("size", "statistic", "percentile", "window", "filter", "when", "settle"):
                if getattr(self, key) != getattr(usual, key):
                    raise Invalid(f"has no meaning for {TIME_TO_MODE}; remove it", key)

    @property
    def unit(self) -> Unit:
        return QUANTITIES[self.quantity].unit

    def size_of(self, vectors: Array) -> Array:
        return SIZES[self.size](vectors) if self.axis is None else _tilt(vectors, self.axis)

    @property
    def wheel_number(self) -> int:
        """Of wheel speeds, the sizes x, y and z are the first three wheels'. Otherwise 0."""
        return "xyz".find(self.size) + 1 if self.quantity == "wheel_speed" else 0

    @property
    def subject(self) -> str:
        if self.quantity == TIME_TO_MODE:
            return f"time to the mode {self.mode}"
        of = f" of {self.filter}" if self.filter else ""
        sizes = {"whole": "", "each_axis": " on each axis"}
        sizes["boresight"] = f" of {_axis_in_words(self.axis)}"
        if self.wheel_number:
            sizes[self.size] = f" of wheel {self.wheel_number}"
        name = self.quantity.replace("_", " ") + sizes.get(self.size, f" about {self.size}") + of
        return f"{name}, less its mean over {self.window:g} s," if self.window else name

    @property
    def is_partial(self) -> bool:
        """Whether it leaves out more than the start of a run."""
        return bool(self.before or self.mode or self.settle) or self.when != "always"

    @property
    def limits_pointing(self) -> bool:
        """Whether it limits the error from the target itself, and not its stability."""
        return self.quantity == "pointing_error" and bool(self.limit) and not self.window

    def is_measurable(self, running_filters: Collection[str]) -> bool:
        named = self.filter is not None and QUANTITIES[self.quantity].needs_estimate
        return not named or self.filter in running_filters

    def __str__(self) -> str:
        parts = [self.subject]
        if self.limit:
            parts.append("within " + _TRAILING_ZEROS.sub(r"\1", quantity(self.limit, self.unit)))
            if self.percentile:
                parts.append(f"for {self.percentile:g}% of the time")
        if self.after:
            parts.append(f"from {self.after:g} s")
        if self.before:
            parts.append(f"up to {self.before:g} s")
        if self.when != "always":
            parts.append(f"in {self.when}")
        if self.mode and self.quantity != TIME_TO_MODE:
            parts.append(f"in the mode {self.mode}")
        if self.settle:
            parts.append(f"after {self.settle:g} s to settle{'' if self.mode else ' in each mode'}")
        return " ".join(parts).rstrip(",")

    def written(self, value: float) -> str:
        if np.isinf(value):
            return "at times there was no estimate or no target"
        label = {"rms": "RMS"}.get(self.statistic, self.statistic)
        if self.percentile is not None:
            label = f"percentile {self.percentile:g} is"
        if self.quantity == TIME_TO_MODE:
            label = "reached after"
        return f"{label} {quantity(value, self.unit)}"

    @property
    def unreached(self) -> str:
        """What a run has done whose mode never came."""
        stay = self.settle + (self.window or 0)
        text = f"never stayed {stay:g} s in" if stay else "never reached"
        return f"{text} that mode" + (" in that time" if self.after or self.before else "")

    def vector(self, now: Observables, main_filter: str) -> Array:
        """NaN where it needs an estimate and there is none."""
        measured = QUANTITIES[self.quantity]
        estimate = now.estimates.get(self.filter or main_filter)
        if measured.needs_estimate and estimate is None:
            return np.full(3, np.nan)
        return measured.of(now, estimate)
