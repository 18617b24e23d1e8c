"""Turns an estimate into a torque and a dipole, by whichever mode each run is in."""

from typing import NamedTuple

import numpy as np

from attitude_estimation.control.disturbance_observer import DisturbanceObserver
from attitude_estimation.control.inputs import ControlInputs
from attitude_estimation.control.magnetic_gains import MagneticGains
from attitude_estimation.control.modes import Mode, Point
from attitude_estimation.control.settings import ControlSettings
from attitude_estimation.control.targets import Guidance, Target
from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.environment.surroundings import Surroundings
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
    everywhere,
)
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import DIPOLE, Measurement, Vector
from attitude_estimation.sensors.vector import VectorSensor

_UNKNOWN = np.full(3, np.nan)
_NO_TARGET = Target(np.full(4, np.nan))


@record
class Command(NamedTuple):
    """For the step that follows its stamp, in body axes."""

    torque: Array = ZERO
    dipole: Array = ZERO
    mode: PerRun = 0  # its index among the modes
    target: Array = _NO_TARGET.attitude  # NaN in a mode that points nowhere


class Controller:
    """Give it each sample with `receive`, and call `command` once a tick."""

    def __init__(
        self,
        settings: ControlSettings,
        knowledge: Knowledge,
        runs: tuple[int, ...] = (),
        bias_momentum: Array = ZERO,
        surroundings: Surroundings | None = None,
    ) -> None:
        """`surroundings` are those of `knowledge`, if the caller has them already."""
        self.commanded: Array | None = None  # replaces each mode's `attitude`
        self._settings, self._bias_momentum = settings, bias_momentum
        self._inertia = knowledge.spacecraft.inertia if knowledge.spacecraft else None
        self._magnetometer = knowledge.sensors.get(settings.magnetometer)
        self._guidance = Guidance(knowledge, settings.partner, runs, settings.places, surroundings)
        self._names = list(settings.modes)
        self._mode = np.zeros(runs, int)
        self._held_since_ns: dict[tuple[int, str], Array] = {}
        self._field_ns, self._field, self._field_rate = 0, _UNKNOWN, _UNKNOWN
        self._applied_dipole = ZERO
        self._observer = DisturbanceObserver(settings.disturbance_memory or 1.0)
        self._needs_field, self._observes = settings.needs_field, settings.estimates_disturbances
        self._gains = {
            index: MagneticGains(mode, self._inertia)
            for index, mode in enumerate(settings.modes.values())
            if isinstance(mode, Point) and mode.torquers_only and self._inertia is not None
        }

    def receive(self, sample: Measurement) -> None:
        """Keeps the magnetometer's samples and the applied dipole, and ignores other samples."""
        sensor = self._magnetometer
        if sample.source == DIPOLE and not isinstance(sample, Vector):
            self._applied_dipole = sample.value
        elif self._needs_field and sample.source == self._settings.magnetometer:
            assert isinstance(sensor, VectorSensor), "the settings were checked for it"
            field = sensor.calibrated(sample.value)
            seconds = (sample.stamp_ns - self._field_ns) / NS
            self._field_rate = (field - self._field) / seconds if seconds > 0 else _UNKNOWN
            self._field_ns, self._field = sample.stamp_ns, field

    def command(
        self, stamp_ns: int, estimate: Estimate | None, wheel_momentum: Array = ZERO
    ) -> Command:
        """An output is zero if the estimate or field that it needs is missing, stale or NaN."""
        now, modes = self._inputs(stamp_ns, estimate, wheel_momentum), self._mode
        if self._observes and self._inertia is not None:
            self._observer.update(now, self._inertia, self._applied_dipole)
        chosen = [ZERO, ZERO, _NO_TARGET.attitude]
        for index, mode in enumerate(self._settings.modes.values()):
            if not anywhere(active := modes[()] == index):
                continue
            target = mode.aim(now, self.commanded) or _NO_TARGET
            error = minus(now.estimate.attitude, target.attitude)
            gains = self._gains.get(index)
            known = now._replace(gains=gains.at(now, self.commanded)) if gains else now
            parts = [*map(_finite_or_zero, mode.actuate(known, target, error)), target.attitude]
            if not everywhere(active):
                pairs = zip(parts, chosen, strict=True)
                parts = [np.where(as_column(active), new, old) for new, old in pairs]
            chosen = parts
            self._switch(index, mode, active, now, error)
        return Command(chosen[0], chosen[1], modes, chosen[2])

    def _inputs(self, stamp_ns: int, estimate: Estimate | None, momentum: Array) -> ControlInputs:
        if estimate is None or self._is_stale(estimate.stamp_ns, stamp_ns):
            estimate = Estimate(stamp_ns, _NO_TARGET.attitude, _UNKNOWN, None)
        stale = self._is_stale(self._field_ns, stamp_ns)
        field, field_rate = (_UNKNOWN, _UNKNOWN) if stale else (self._field, self._field_rate)
        own = momentum, self._bias_momentum, self._observer.dipole, self._observer.torque
        return ControlInputs(
            stamp_ns, estimate, self._guidance, field, field_rate, *own, self._inertia
        )

    def _is_stale(self, stamp_ns: int, now_ns: int) -> bool:
        return abs(now_ns - stamp_ns) > self._settings.stale_after * NS

    def _switch(
        self, index: int, mode: Mode, active: Mask, now: ControlInputs, error: Array
    ) -> None:
        held = {}
        for name, switch in mode.switch_to.items():
            since = self._held_since_ns.pop((index, name), np.nan)
            if not anywhere(holds := active & switch.holds(now, error)):
                continue
            held[index, name] = np.where(holds, np.fmin(since, now.stamp_ns), np.nan)
            leaving = active & (now.stamp_ns - held[index, name] >= switch.lasting * NS)
            self._mode = np.where(leaving, self._names.index(name), self._mode)
            active = active & ~leaving
        self._held_since_ns |= {key: np.where(active, since, np.nan) for key, since in held.items()}


def _finite_or_zero(vector: Array) -> Array:
    return choose(np.isfinite(length(vector)), vector, ZERO)
