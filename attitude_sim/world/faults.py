"""Things that go wrong with a sensor, on a schedule."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, as_column
from attitude_estimation.schema import ByKind, Name, Number, Numbers, setting


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Each kind changes one stage of a sample. `chance` is Gaussian noise for its own use."""

    sensor: str = setting(Name(), "the name of the one that fails")
    start: Array = setting(Numbers(sign="non-negative"), "from time zero", unit="s")
    duration: Array | None = setting(
        Numbers(sign="non-negative"), "by default to the end", unit="s", default=None
    )

    def active(self, seconds: float) -> Mask:
        end = np.inf if self.duration is None else self.start + self.duration
        return (self.start <= seconds) & (seconds < end)

    def on_noise(self, noise: Array, chance: Array) -> Array:
        return noise

    def on_bias(self, bias: Array) -> Array:
        return bias

    def on_output(self, value: Array, previous: Array) -> Array:
        return value


@dataclass(frozen=True, kw_only=True)
class Dropout(Fault):
    def on_output(self, value: Array, previous: Array) -> Array:
        return value * np.nan


@dataclass(frozen=True, kw_only=True)
class Stuck(Fault):
    def on_output(self, value: Array, previous: Array) -> Array:
        return previous


@dataclass(frozen=True, kw_only=True)
class BiasStep(Fault):
    size: Array = setting(
        Numbers((None,), one_for_all=True),
        "on each axis or cell, in the sensor's own unit",
        unit="rad, rad/s or T",
    )

    def on_bias(self, bias: Array) -> Array:
        return bias + self.size


@dataclass(frozen=True, kw_only=True)
class NoiseBurst(Fault):
    factor: Array = setting(Numbers(sign="non-negative"), "on the noise", default=10)

    def on_noise(self, noise: Array, chance: Array) -> Array:
        return noise * as_column(self.factor)


@dataclass(frozen=True, kw_only=True)
class WildValues(Fault):
    share: float = setting(Number("non-negative", 1), "of the samples", default=0.05)
    factor: Array = setting(Numbers(sign="non-negative"), "on their noise", default=1000)

    def on_noise(self, noise: Array, chance: Array) -> Array:
        cut = NormalDist().inv_cdf(min(max(self.share, 1e-15), 1 - 1e-15))
        return np.where(chance[..., :1] < cut, noise * as_column(self.factor), noise)


FAULTS = ByKind(
    {
        "dropout": Dropout,
        "stuck": Stuck,
        "bias_step": BiasStep,
        "noise_burst": NoiseBurst,
        "wild_values": WildValues,
    }
)
