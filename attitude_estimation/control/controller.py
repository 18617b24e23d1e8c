"""Turns an estimate into a torque and a dipole, by whichever mode each run is in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.control.modes import MODES, Mode, Point, Situation
from attitude_estimation.control.targets import Guidance, Target
from attitude_estimation.core.knowledge import NEEDS_ORBIT, Knowledge
from attitude_estimation.environment.surroundings import ORBITS, Orbit
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import (
    ZERO,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_column,
    choose,
)
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import Vector
from attitude_estimation.schema import Invalid, Name, Named, Number, setting
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import nearest_hint

_UNKNOWN = np.full(3, np.nan)
_NO_TARGET = Target(np.full(4, np.nan))


@dataclass(frozen=True, kw_only=True)
class ControlSettings:
    modes: Mapping[str, Mode] = setting(Named(MODES), "by name; it starts in the first")
    magnetometer: str = setting(Name(), "the sensor for B-dot and unloading", default="mag")
    partner: Orbit | None = setting(ORBITS, "the orbit of a satellite to track", default=None)
    stale_after: float = setting(
        Number("positive"), "an older estimate or field is not acted on", unit="s", default=2
    )

    @property
    def needs_field(self) -> bool:
        return any(mode.needs_field for mode in self.modes.values())

    def check(self, knowledge: Knowledge) -> None:
        """Raise `Invalid` if a mode needs something that is not known."""
        if not self.modes:
            raise Invalid("is empty; add a mode", "modes")
        for name, mode in self.modes.items():
            with Invalid.within("modes", name):
                self._check_mode(mode, knowledge)
        vectors = [n for n, sensor in knowledge.sensors.items() if isinstance(sensor, VectorSensor)]
        if self.needs_field and self.magnetometer not in vectors:
            hint = nearest_hint(self.magnetometer, vectors)
            raise Invalid(f"there is no magnetometer '{self.magnetometer}'; {hint}", "magnetometer")

    def _check_mode(self, mode: Mode, knowledge: Knowledge) -> None:
        for name in mode.switch_to:
            if name not in self.modes:
                raise Invalid(f"no such mode; {nearest_hint(name, self.modes)}", "switch_to", name)
        if isinstance(mode, Point):
            if mode.target != "inertial" and knowledge.orbit is None:
                raise Invalid(NEEDS_ORBIT, "target")
            if mode.target == "partner" and self.partner is None:
                raise Invalid("needs the partner's orbit; add controller.partner", "target")
            if mode.feedforward and knowledge.spacecraft is None:
                raise Invalid("needs the inertia; add spacecraft.inertia", "feedforward")


class Command(NamedTuple):
    """For the step that follows its stamp, in body axes."""

    torque: Array = ZERO
    dipole: Array = ZERO
    mode: PerRun = 0  # its place among the modes
    target: Array = _NO_TARGET.attitude  # NaN in a mode that points nowhere


class Controller:
    def __init__(
        self, settings: ControlSettings, knowledge: Knowledge, runs: tuple[int, ...] = ()
    ) -> None:
        self.commanded: Array | None = None  # takes the place of each mode's `attitude`
        self._settings, self._knowledge = settings, knowledge
        self._guidance = Guidance(knowledge, settings.partner, runs)
        self._names = list(settings.modes)
        self._mode = np.zeros(runs, int)
        self._held_since_ns: dict[tuple[int, str], Array] = {}
        self._field_ns, self._field, self._field_rate = 0, _UNKNOWN, _UNKNOWN

    def hear(self, sample: Vector) -> None:
        """Take a sample of the magnetometer."""
        sensor = self._knowledge.sensors[sample.source]
        if isinstance(sensor, VectorSensor):
            field, seconds = (
                sensor.calibrated(sample.value),
                (sample.stamp_ns - self._field_ns) / NS,
            )
            self._field_rate = (field - self._field) / seconds if seconds > 0 else _UNKNOWN
            self._field_ns, self._field = sample.stamp_ns, field

    def target(self, mode: Mode, stamp_ns: int) -> Target:
        if not isinstance(mode, Point):
            return _NO_TARGET
        frame = self._guidance.frame(mode.target, stamp_ns)
        offset = mode.attitude if self.commanded is None else self.commanded
        return frame if offset is None else frame.turned(offset)

    def command(
        self, stamp_ns: int, estimate: Estimate | None, wheel_momentum: Array = ZERO
    ) -> Command:
        """What needs a missing, stale or broken estimate or field is zero."""
        if estimate is None or self._is_stale(estimate.stamp_ns, stamp_ns):
            estimate = Estimate(stamp_ns, _NO_TARGET.attitude, _UNKNOWN, None)
        stale = self._is_stale(self._field_ns, stamp_ns)
        field = (_UNKNOWN, _UNKNOWN) if stale else (self._field, self._field_rate)
        spacecraft, modes = self._knowledge.spacecraft, self._mode
        chosen = [ZERO, ZERO, _NO_TARGET.attitude]
        for index, mode in enumerate(self._settings.modes.values()):
            if not anywhere(active := modes == index):
                continue
            target = self.target(mode, stamp_ns)
            sigma = estimate.attitude_sigma if mode.switch_to else None
            now = Situation(
                minus(estimate.attitude, target.attitude),
                estimate.rate,
                np.nan if sigma is None else length(sigma),
                *field,
                wheel_momentum,
                spacecraft.inertia if spacecraft else None,
            )
            parts = (*map(_finite_or_zero, mode.actuate(now, target)), target.attitude)
            chosen = [np.where(as_column(active), a, b) for a, b in zip(parts, chosen, strict=True)]
            self._switch(index, mode, active, now, stamp_ns)
        return Command(chosen[0], chosen[1], modes, chosen[2])

    def _is_stale(self, stamp_ns: int, now_ns: int) -> bool:
        return abs(now_ns - stamp_ns) > self._settings.stale_after * NS

    def _switch(self, index: int, mode: Mode, active: Mask, now: Situation, stamp_ns: int) -> None:
        held = {}
        for name, switch in mode.switch_to.items():
            since = np.fmin(self._held_since_ns.get((index, name), np.nan), stamp_ns)
            held[index, name] = np.where(active & switch.holds(now), since, np.nan)
            leaving = active & (stamp_ns - held[index, name] >= switch.lasting * NS)
            self._mode = np.where(leaving, self._names.index(name), self._mode)
            active = active & ~leaving
        self._held_since_ns |= {key: np.where(active, since, np.nan) for key, since in held.items()}


def _finite_or_zero(vector: Array) -> Array:
    return choose(np.isfinite(length(vector)), vector, ZERO)
