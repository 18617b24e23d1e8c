"""Magnetorquers: their limit, their duty cycle, and the field that they leave at a sensor."""

import math
from dataclasses import dataclass

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import EYE, Array, as_block
from attitude_estimation.kernels.vectors import length, outer, unit
from attitude_estimation.schema import Number, Numbers, setting
from attitude_sim.world.limits import within

_MU0_OVER_4PI = 1e-7


@dataclass(frozen=True, kw_only=True)
class Torquers:
    limit: Array = setting(
        Numbers((3,), "positive", one_for_all=True),
        "the largest dipole along each axis",
        unit="A·m²",
    )
    duty_cycle: float = setting(
        Number("positive", 1),
        "the fraction of the time after each magnetometer sample for which they are on",
        default=1,
    )
    time_constant: float = setting(
        Number("non-negative"),
        "the time constant of their field's rise and decay",
        unit="s",
        default=0,
    )


@dataclass(frozen=True)
class Coils:
    """Torquers that are switched on at the start of each period, which is some whole steps."""

    torquers: Torquers
    step_ns: int
    period_ns: int

    def _share_on(self, stamp_ns: int) -> float:
        """Of the step that begins at this stamp."""
        left_ns = self.torquers.duty_cycle * self.period_ns - stamp_ns % self.period_ns
        return min(max(left_ns / self.step_ns, 0.0), 1.0)

    def mean_dipole(self, commanded: Array, stamp_ns: int) -> Array:
        """Over a step. The driver makes up for the time off, as far as the limit lets it."""
        torquers = self.torquers
        if torquers.duty_cycle == 1:
            return within(commanded, torquers.limit)
        return within(commanded / torquers.duty_cycle, torquers.limit) * self._share_on(stamp_ns)

    def decay_factors(self, stamp_ns: int) -> tuple[float, float]:
        """The dipole at a step's end is these times that at its start, and the step's mean."""
        on, time_constant = self._share_on(stamp_ns), self.torquers.time_constant
        if not time_constant:
            return 0.0, float(on == 1)
        decays = self.step_ns / NS / time_constant
        risen = -math.expm1(-on * decays) / on if on else 0.0
        return math.exp(-decays), risen * math.exp((on - 1) * decays)

    @property
    def share_at_sample(self) -> float:
        """The share of the last step's mean dipole that is left when a sensor samples."""
        return self.decay_factors(-self.step_ns)[1]


def field_per_dipole(offset: Array) -> Array:
    """The matrix of a point dipole's field so far away, in T for each A·m²."""
    direction = unit(offset)
    return _MU0_OVER_4PI * (3 * outer(direction, direction) - EYE) / as_block(length(offset) ** 3)
