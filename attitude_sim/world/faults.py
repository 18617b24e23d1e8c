"""Things that go wrong with a sensor or an actuator, on a schedule."""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, Mask, as_column
from attitude_estimation.schema import ByKind, Choice, Name, Number, Numbers, Whole, setting


@dataclass(frozen=True, kw_only=True)
class Fault:
    sensor: str = field(default="", init=False)  # an actuator's has none
    start: Array = setting(
        Numbers(sign="non-negative"), "the time at which the fault begins", unit="s"
    )
    duration: Array | None = setting(
        Numbers(sign="non-negative"),
        "how long it lasts; by default until the end",
        unit="s",
        default=None,
    )

    def active(self, seconds: float) -> Mask:
        end = np.inf if self.duration is None else self.start + self.duration
        return (self.start <= seconds) & (seconds < end)


@dataclass(frozen=True, kw_only=True)
class WheelFailure(Fault):
    """Its motor gives no torque, and it runs down."""

    wheel: int = setting(Whole(1, 1000), "the failed wheel's position in `axes`, from 1")
    detected_after: Array = setting(
        Numbers(sign="non-negative"),
        "the delay until the other wheels take over its torque",
        unit="s",
        default=0,
    )
    friction: Array = setting(
        Numbers(sign="non-negative"), "extra friction in its bearing", unit="N·m", default=0
    )


@dataclass(frozen=True, kw_only=True)
class TorquerFailure(Fault):
    axis: str = setting(Choice(("x", "y", "z")), "the axis of the failed magnetorquer")

    def on_dipole(self, dipole: Array, seconds: float) -> Array:
        return dipole * (1 - as_column(self.active(seconds)) * EYE["xyz".index(self.axis)])


@dataclass(frozen=True, kw_only=True)
class SensorFault(Fault):
    """Each kind changes one stage of a sample. `draw` is Gaussian noise for its own use."""

    sensor: str = setting(Name(), "the name of the faulty sensor")

    def on_noise(self, noise: Array, draw: Array) -> Array:
        return noise

    def on_bias(self, bias: Array) -> Array:
        return bias

    def on_output(self, value: Array, previous: Array) -> Array:
        return value


@dataclass(frozen=True, kw_only=True)
class Dropout(SensorFault):
    def on_output(self, value: Array, previous: Array) -> Array:
        return value * np.nan


@dataclass(frozen=True, kw_only=True)
class Stuck(SensorFault):
    def on_output(self, value: Array, previous: Array) -> Array:
        return previous


@dataclass(frozen=True, kw_only=True)
class BiasStep(SensorFault):
    size: Array = setting(
        Numbers((None,), one_for_all=True),
        "the offset on each axis or cell, in the sensor's own unit",
        unit="rad, rad/s or T",
    )

    def on_bias(self, bias: Array) -> Array:
        return bias + self.size


@dataclass(frozen=True, kw_only=True)
class NoiseBurst(SensorFault):
    factor: Array = setting(
        Numbers(sign="non-negative"), "the factor by which the noise grows", default=10
    )

    def on_noise(self, noise: Array, draw: Array) -> Array:
        return noise * as_column(self.factor)


@dataclass(frozen=True, kw_only=True)
class Outliers(SensorFault):
    share: float = setting(
        Number("non-negative", 1), "the fraction of samples that are outliers", default=0.05
    )
    factor: Array = setting(
        Numbers(sign="non-negative"), "the factor by which their noise grows", default=1000
    )

    def on_noise(self, noise: Array, draw: Array) -> Array:
        cut = NormalDist().inv_cdf(min(max(self.share, 1e-15), 1 - 1e-15))
        return np.where(draw[..., :1] < cut, noise * as_column(self.factor), noise)


FAULTS = ByKind(
    {
        "dropout": Dropout,
        "stuck": Stuck,
        "bias_step": BiasStep,
        "noise_burst": NoiseBurst,
        "wild_values": Outliers,
        "wheel_failure": WheelFailure,
        "torquer_failure": TorquerFailure,
    }
)
