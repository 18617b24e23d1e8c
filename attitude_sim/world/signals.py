"""Numbers on board that a sensor may be coupled to, such as a temperature."""

from dataclasses import dataclass

import numpy as np

from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.schema import Numbers, setting


@dataclass(frozen=True, kw_only=True)
class Signal:
    mean: Array = setting(Numbers(), "in any unit", default=0)
    amplitude: Array = setting(Numbers(), "of a sine about the mean", default=0)
    period: Array = setting(Numbers(sign="positive"), "of the sine", unit="s", default=5700)
    phase: Array = setting(Numbers(), "at time zero", unit="rad", default=0)

    def at(self, seconds: float) -> Array:
        angle = 2 * np.pi * seconds / self.period + self.phase
        return as_column(self.mean + self.amplitude * np.sin(angle))
