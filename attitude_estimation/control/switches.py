"""The conditions for a change of mode."""

import functools
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.control.inputs import ControlInputs
from attitude_estimation.kernels.arrays import Array, Mask, PerRun
from attitude_estimation.kernels.vectors import length
from attitude_estimation.schema import Flag, Invalid, Name, Numbers, Parser, Text, setting

_POSITIVE, _ANGLE = Numbers(sign="positive"), Numbers()
_SIDES = {"below": operator.lt, "above": operator.gt}


class _FlagOrText(Parser):
    wanted = "true, false or some words"

    def __call__(self, raw: Any) -> bool | str:
        try:
            return Flag()(raw)
        except Invalid:
            return Text()(raw)


@dataclass(frozen=True, kw_only=True)
class Switch:
    """All that is given must hold. It is judged by the estimate, never by the truth."""

    rate_below: Array | None = setting(
        _POSITIVE, "the body rate is below this", unit="rad/s", default=None
    )
    rate_above: Array | None = setting(
        _POSITIVE, "the body rate is above this", unit="rad/s", default=None
    )
    sigma_below: Array | None = setting(
        _POSITIVE, "the attitude's 1σ is below this", unit="rad", default=None
    )
    sigma_above: Array | None = setting(
        _POSITIVE, "the attitude's 1σ is above this", unit="rad", default=None
    )
    error_below: Array | None = setting(
        _POSITIVE, "the angle from the target attitude is below this", unit="rad", default=None
    )
    error_above: Array | None = setting(
        _POSITIVE, "the angle from the target attitude is above this", unit="rad", default=None
    )
    elevation_below: Array | None = setting(
        _ANGLE, "the elevation seen from `place` is below this", unit="rad", default=None
    )
    elevation_above: Array | None = setting(
        _ANGLE, "the elevation seen from `place` is above this", unit="rad", default=None
    )
    place: str | None = setting(
        Name(), "one of `places`; needed only if there are several", default=None
    )
    eclipse: bool | None = setting(Flag(), "the spacecraft is in eclipse, or is not", default=None)
    warning: bool | str | None = setting(
        _FlagOrText(),
        "the estimator has some warning (true), none (false), or one that contains this text",
        default=None,
    )
    lasting: Array = setting(
        Numbers(sign="non-negative"), "how long the conditions must have held", unit="s", default=0
    )

    def __post_init__(self) -> None:
        for quantity, side, limit in self._limits:
            if quantity == "elevation" and abs(limit) > np.pi / 2 + 1e-9:
                key = f"elevation_{side}"
                raise Invalid(f"is past the zenith; for degrees, write {key}_deg", key)

    @functools.cached_property
    def _limits(self) -> list[tuple[str, str, Array]]:
        return [
            (quantity, side, limit)
            for quantity in ("rate", "sigma", "error", "elevation")
            for side in _SIDES
            if (limit := getattr(self, f"{quantity}_{side}")) is not None
        ]

    @property
    def needs_place(self) -> bool:
        return any(quantity == "elevation" for quantity, _, _ in self._limits)

    @property
    def contradiction(self) -> str | None:
        """The quantity that it wants both below one limit and above a higher one."""
        for quantity, side, limit in self._limits:
            floor = getattr(self, f"{quantity}_above")
            if side == "below" and floor is not None and limit <= floor:
                return quantity
        return None

    def holds(self, now: ControlInputs, error: Array) -> Mask:
        """`error` is the rotation from the target to the body."""
        holds: Mask = np.True_
        for quantity, side, limit in self._limits:
            holds = holds & _SIDES[side](self._value(quantity, now, error), limit)
        if self.eclipse is not None:
            holds = holds & (now.guidance.place(now.stamp_ns).eclipsed == self.eclipse)
        if self.warning is not None:
            words, warned = self.warning if isinstance(self.warning, str) else "", np.False_
            for text, mask in now.estimate.warnings.items():
                warned = warned | (mask & (words.lower() in text.lower()))
            is_known = np.isfinite(now.estimate.attitude[..., 0])
            holds = holds & (warned if self.warning else is_known & ~warned)
        return holds

    def _value(self, quantity: str, now: ControlInputs, error: Array) -> PerRun:
        if quantity == "elevation":
            return now.guidance.elevation(self.place, now.stamp_ns)
        if quantity == "sigma":
            sigma = now.estimate.attitude_sigma
            return np.nan if sigma is None else length(sigma)
        return length(now.estimate.rate if quantity == "rate" else error)

    def _in_words(self) -> Iterator[str]:
        for quantity, side, limit in self._limits:
            where = f" at {self.place}" if quantity == "elevation" and self.place else ""
            unit = "°/s" if quantity == "rate" else "°"
            yield f"{quantity}{where} {side} {np.degrees(limit):.4g}{unit}"
        if self.eclipse is not None:
            yield "in eclipse" if self.eclipse else "in sunlight"
        if isinstance(self.warning, str):
            yield f'a warning with "{self.warning}"'
        elif self.warning is not None:
            yield "a warning" if self.warning else "no warning"

    def __str__(self) -> str:
        conditions = " and ".join(self._in_words())
        if conditions and not self.lasting:
            return conditions
        return f"{conditions or 'in this mode'} for {self.lasting:g} s"
