"""Numbers on board that a sensor may be coupled to, such as a temperature."""

from dataclasses import dataclass

import numpy as np

from attitude_estimation.kernels.arrays import Array, PerRun, as_column
from attitude_estimation.schema import ByKind, Numbers, setting


@dataclass(frozen=True, kw_only=True)
class Sine:
    mean: Array = setting(Numbers(), "the mean value, in any unit", default=0)
    amplitude: Array = setting(Numbers(), "the amplitude about the mean", default=0)
    period: Array = setting(Numbers(sign="positive"), "the sine's period", unit="s", default=5700)
    phase: Array = setting(Numbers(), "the phase at time zero", unit="rad", default=0)

    def at(self, seconds: float) -> Array:
        angle = 2 * np.pi * seconds / self.period + self.phase
        return as_column(self.mean + self.amplitude * np.sin(angle))


@dataclass(frozen=True, kw_only=True)
class Temperature:
    """A mass that warms in the Sun and cools in the shadow."""

    sunlight: Array = setting(Numbers(), "the equilibrium temperature in full Sun, in any unit")
    eclipse: Array = setting(Numbers(), "the equilibrium temperature in eclipse")
    time_constant: Array = setting(
        Numbers(sign="positive"), "the thermal time constant", unit="s", default=1200
    )
    start: Array | None = setting(
        Numbers(), "the temperature at time zero; by default midway between the two", default=None
    )

    def after(self, last: Array | None, sun_in_view: PerRun, seconds: float) -> Array:
        if last is None:
            return as_column(
                (self.sunlight + self.eclipse) / 2 if self.start is None else self.start
            )
        steady = as_column(self.eclipse + (self.sunlight - self.eclipse) * sun_in_view)
        return steady + (last - steady) * as_column(np.exp(-seconds / self.time_constant))


SIGNALS = ByKind({"sine": Sine, "temperature": Temperature}, default_kind="sine")
