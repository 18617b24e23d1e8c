"""What all sensors have in common."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    anywhere,
    as_block,
    as_column,
    diagonal_of,
    transposed,
)
from attitude_estimation.kernels.covariance import cholesky, project
from attitude_estimation.kernels.rotations import as_matrix, to_reference
from attitude_estimation.schema import Choice, Name, Number, Numbers, Rotation, setting
from attitude_estimation.schema.layout import LogLayout
from attitude_estimation.sensors.noise_laws import NOISE_LAWS
from attitude_estimation.sensors.observations import Observation

NOISE_LEVEL = Numbers((3,), "non-negative", one_for_all=True)
TOPIC = Name(r"(~/|/)?[A-Za-z](_?[A-Za-z0-9])*(/[A-Za-z](_?[A-Za-z0-9])*)*", "a ROS topic name")

_MEANINGLESS_VARIANCE = 1e30


@dataclass(frozen=True, kw_only=True)
class Sensor(LogLayout, ABC):
    sample_type: ClassVar[type]
    degrees_of_freedom: ClassVar[int] = 3

    topic: str | None = setting(TOPIC, "by default the sensor's name", default=None)
    mounting: Array | None = setting(
        Rotation(), "turns the sensor's axes into the body's", unit="rad", default=None
    )
    rate_hz: float | None = setting(
        Number("positive", 1e6), "by default learnt from the stamps", unit="Hz", default=None
    )
    latency: float = setting(
        Number("non-negative", 60), "from a sample's stamp to its use", unit="s", default=0
    )
    noise_law: str = setting(
        Choice(NOISE_LAWS), "the shape of the noise, for `particle`", default="gaussian"
    )

    @abstractmethod
    def observe(self, sample: Any, surroundings: Surroundings | None) -> Observation:
        """The sample in body axes. What cannot be used becomes NaN."""

    def key_that_needs_orbit(self) -> str | None:
        return None

    def vector_in_body(self, vector: Array) -> Array:
        return vector if self.mounting is None else to_reference(self.mounting, vector)

    def covariance_in_body(self, covariance: Array) -> Array:
        if self.mounting is None:
            return covariance
        return project(as_matrix(self.mounting), covariance)


def stated_covariance(stated: Array, *, unknown_variance: float) -> tuple[Array, Mask, Mask]:
    """The covariance that came with a sample, read as REP-145 and common drivers mean it.

    An axis that is marked with a huge variance gets `unknown_variance`. The masks say where it is
    a covariance at all, which zeros are not, and where a first element of −1 disowns the sample.
    """
    return _read_covariance(stated.tobytes(), stated.shape, unknown_variance)


@functools.lru_cache(8)  # most drivers state the same with every sample
@np.errstate(all="ignore")
def _read_covariance(
    data: bytes, shape: tuple[int, ...], unknown_variance: float
) -> tuple[Array, Mask, Mask]:
    stated = np.frombuffer(data).reshape(shape)
    unknown = diagonal_of(stated) > _MEANINGLESS_VARIANCE
    coupled = unknown[..., :, None] | unknown[..., None, :]
    tamed = np.where(coupled, unknown_variance * EYE, stated)
    tamed = (tamed + transposed(tamed)) / 2
    valid = (diagonal_of(cholesky(tamed)) > 0).all(axis=-1)
    return np.where(as_block(valid), tamed, 0.0), valid, stated[..., 0, 0] == -1


def blanked(value: Array, mask: Mask) -> Array:
    """With NaN in the runs `mask`."""
    return np.where(as_column(mask), np.nan, value) if anywhere(mask) else value
