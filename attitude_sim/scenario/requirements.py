"""What a scenario asks of a run, and how that is measured."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, PerRun
from attitude_estimation.kernels.rotations import as_euler, minus, wrapped
from attitude_estimation.kernels.vectors import length
from attitude_estimation.reporting.units import DEGREES, DEGREES_PER_SECOND, Unit, quantity
from attitude_estimation.schema import Choice, Name, Number, setting

RPM = Unit("rpm", 30 / np.pi)


class Moment(NamedTuple):
    """One tick of many runs, or many ticks of one: the arrays lead with either."""

    seconds: PerRun
    attitude: Array
    rate: Array
    bias: Array
    wheel_speeds: Array
    target: Array
    torque: Array
    mode: PerRun
    eclipsed: Mask
    estimates: Mapping[str, Any]  # by filter: each has an attitude, a rate and a bias, or is None


class Quantity(NamedTuple):
    unit: Unit
    of: Callable[[Moment, Any], Array]  # of the moment, and of one filter's estimate in it
    needs_estimate: bool = False


def _bias_error(now: Moment, estimate: Any) -> Array:
    return now.bias - (0 if estimate.bias is None else estimate.bias)


def _euler_error(now: Moment, estimate: Any) -> Array:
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
}


def _tilt_of_z(turn: Array) -> Array:
    """The angle through which a rotation vector moves the z axis."""
    angle = length(turn)
    return 2 * np.arcsin(np.minimum(length(turn[..., :2]) * np.sinc(angle / (2 * np.pi)) / 2, 1))


SIZES: dict[str, Callable[[Array], Array]] = {
    "whole": length,
    "each_axis": lambda vector: np.abs(vector).max(axis=-1),
    "boresight": _tilt_of_z,
    "x": lambda vector: np.abs(vector[..., 0]),
    "y": lambda vector: np.abs(vector[..., 1]),
    "z": lambda vector: np.abs(vector[..., 2]),
}


class Accumulation(NamedTuple):
    """A size over the ticks that count, for each run. One that is unknown counts as infinite."""

    ticks: PerRun = 0
    total: PerRun = 0.0
    squares: PerRun = 0.0
    worst: PerRun = 0.0
    settled: PerRun = 0.0  # the last time over the limit, whether that tick counts or not

    def plus(
        self, size: Array, counts: Mask, seconds: PerRun, limit: float | None
    ) -> "Accumulation":
        size = np.fmin(size, np.inf)
        counted = size if counts is True else np.where(counts, size, 0.0)
        return Accumulation(
            self.ticks + counts,
            self.total + counted,
            self.squares + counted * counted,
            np.maximum(self.worst, counted),
            self.settled if limit is None else np.where(size > limit, seconds, self.settled),
        )

    def over_time(self) -> "Accumulation":
        """For one run, whose ticks were given all at once."""
        return Accumulation(*map(np.sum, self[:3]), *map(np.max, self[3:]))

    def statistic(self, name: str) -> PerRun:
        """NaN where no tick counted."""
        ticks = np.where(self.ticks > 0, self.ticks, np.nan)
        if name == "worst":
            return self.worst + 0 * ticks
        return self.total / ticks if name == "mean" else np.sqrt(self.squares / ticks)


@dataclass(frozen=True, kw_only=True)
class Requirement:
    quantity: str = setting(Choice(QUANTITIES), "what is measured, against the truth")
    size: str = setting(Choice(SIZES), "of that vector; the boresight is z", default="whole")
    statistic: str = setting(Choice(("worst", "rms", "mean")), "over time", default="worst")
    limit: float | None = setting(
        Number("positive"),
        "without one it is only measured",
        unit="rad, rad/s or N·m",
        default=None,
    )
    filter: str | None = setting(
        Name(), "by default the one in the loop, or the first", default=None
    )
    after: float = setting(Number("non-negative"), "it counts from this time", unit="s", default=0)
    before: float | None = setting(Number("positive"), "and up to this", unit="s", default=None)
    when: str = setting(Choice(("always", "sunlight", "eclipse")), "it counts", default="always")
    mode: str | None = setting(Name(), "it counts in this mode alone", default=None)
    share: float = setting(Number("positive", 1), "of a campaign's runs must meet it", default=1)

    @property
    def subject(self) -> str:
        of = f" of {self.filter}" if self.filter else ""
        sizes = {"whole": "", "each_axis": " on each axis", "boresight": " of the z axis"}
        return self.quantity.replace("_", " ") + sizes.get(self.size, f" about {self.size}") + of

    @property
    def is_partial(self) -> bool:
        """Whether it leaves out more than the start of a run."""
        return bool(self.before or self.mode) or self.when != "always"

    def __str__(self) -> str:
        unit = QUANTITIES[self.quantity].unit
        limit = self.limit and quantity(self.limit, unit)
        parts = (
            self.subject,
            limit and "within " + re.sub(r"(\.\d*?[1-9])0+(?!\d)|\.0+(?!\d)", r"\1", limit),
            self.after and f"from {self.after:g} s",
            self.before and f"up to {self.before:g} s",
            self.when != "always" and f"in {self.when}",
            self.mode and f"in the mode {self.mode}",
        )
        return " ".join(part for part in parts if isinstance(part, str))

    def written(self, value: float) -> str:
        if np.isinf(value):
            return "at times there was no estimate or no target"
        label = "RMS" if self.statistic == "rms" else self.statistic
        return f"{label} {quantity(value, QUANTITIES[self.quantity].unit)}"

    def measure(self, now: Moment, modes: list[str], main_filter: str) -> tuple[Array, Mask]:
        """The size, and whether it counts. Nothing does if the filter is not among those run."""
        measured, name = QUANTITIES[self.quantity], self.filter or main_filter
        estimate = now.estimates.get(name)
        counts: Mask = (now.seconds >= self.after) & (now.seconds <= (self.before or math.inf))
        if self.when != "always":
            counts = counts & (now.eclipsed == (self.when == "eclipse"))
        if self.mode is not None:
            counts = counts & (now.mode == modes.index(self.mode))
        if measured.needs_estimate and estimate is None:
            size, counts = now.rate[..., 0] * np.nan, counts & (name in now.estimates)
        else:
            size = SIZES[self.size](measured.of(now, estimate)) + np.zeros(now.rate.shape[:-1])
        return size, counts
