"""What all sensors have in common."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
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
from attitude_estimation.measurements import Attitude
from attitude_estimation.schema import (
    Choice,
    Invalid,
    ListOf,
    Name,
    Number,
    Numbers,
    Rotation,
    setting,
)
from attitude_estimation.schema.layout import LogLayout
from attitude_estimation.schema.sections import declarations
from attitude_estimation.sensors.blocks import ERROR_KINDS, Errors, StateBlock
from attitude_estimation.sensors.noise_laws import NOISE_LAWS
from attitude_estimation.sensors.observations import Linearisation, Observation

NOISE_LEVEL = Numbers((3,), "non-negative", one_for_all=True)
TIME_OFFSET_SIGMA = Numbers(sign="non-negative"), "1σ of the offset of its time stamps"
TOPIC = Name(r"(~/|/)?[A-Za-z](_?[A-Za-z0-9])*(/[A-Za-z](_?[A-Za-z0-9])*)*", "a ROS topic name")

_MEANINGLESS_VARIANCE = 1e30


class _ErrorKind(Choice):
    """One of ours, or any other name: a plug-in's blocks are known only once it is built."""

    def __call__(self, raw: Any) -> str:
        return super().__call__(raw) if str(raw).strip().lower() in self.names else Name()(raw)


@dataclass(frozen=True, kw_only=True)
class Sensor(LogLayout, ABC):
    """A kind of sensor: its keys, its error blocks and its measurement equation."""

    sample_type: ClassVar[type]
    degrees_of_freedom: ClassVar[int] = 3

    topic: str | None = setting(TOPIC, "its ROS topic; by default the sensor's name", default=None)
    mounting: Array | None = setting(
        Rotation(), "the rotation from the sensor's axes to the body's", unit="rad", default=None
    )
    rate_hz: float | None = setting(
        Number("positive", 1e6),
        "the sample rate; by default measured from the time stamps",
        unit="Hz",
        default=None,
    )
    latency: float = setting(
        Number("non-negative", 60),
        "the delay from a sample's time stamp until it is available",
        unit="s",
        default=0,
    )
    noise_law: str = setting(
        Choice(NOISE_LAWS),
        "the noise's distribution; only `particle` uses it, and for a gyro only with `plain_sir`",
        default="gaussian",
    )
    consider: tuple[str, ...] = setting(
        ListOf(_ErrorKind(ERROR_KINDS)),
        "errors that are included in the covariance but not estimated",
        default=[],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        declared = {name.partition(".")[0] for name in self.error_blocks}
        for kind in sorted(set(self.given("consider")) - declared):
            with Invalid.within("consider"):
                Choice((*ERROR_KINDS, *self.declared_blocks()))(kind)
            raise Invalid(f"no {kind} is declared; add {kind}_sigma, or remove it", "consider")

    @abstractmethod
    def observe(self, sample: Any, surroundings: Surroundings | None) -> Any:
        """The sample as an observation: in body axes, less its known errors, with its noise.

        What cannot be used becomes NaN. A plug-in converts `sample.value` and calls this.
        """

    def given(self, key: str) -> Any:
        """The value of a built-in key, or its default if a plug-in has redefined that name."""
        ours = next(c for c in type(self).__mro__ if c.__module__.startswith(f"{__package__}."))
        declared = declarations(ours)[key]
        if declarations(type(self))[key] is declared:
            return getattr(self, key)
        return None if declared.default is None else declared.parser(declared.default)

    def declared_blocks(self) -> dict[str, StateBlock]:
        """By name, a `StateBlock` for each error that this kind can have.

        A plug-in adds its own to those of `super()`, and their effect in `offset_jacobians` or
        `linearise`. A block with no variance and no walk is left out of the state. The others
        appear as `SENSOR.NAME` in `Estimate.errors`.
        """
        return {}

    @functools.cached_property
    def error_blocks(self) -> dict[str, StateBlock]:
        return {name: b for name, b in self.declared_blocks().items() if not b.is_exact}

    @functools.cached_property
    def is_ideal(self) -> bool:
        """Whether it has no unknown error but its noise and, for a gyro, its bias."""
        return not self.error_blocks

    @property
    def axes_seen(self) -> int:
        """How many of the attitude's three axes one sample determines."""
        return 3 if self.sample_type is Attitude else 2

    @property
    def coupled_inputs(self) -> tuple[str, ...]:
        return ()

    def misalignment_of(self, rotations: Array) -> Array:
        """For each row, the misalignment block of a sensor whose own axes are rotated so."""
        return rotations

    def linearise(
        self,
        observation: Any,
        attitude: Array,
        attitude_covariance: Array,
        errors: Errors,
        inputs: Mapping[str, Array],
    ) -> Linearisation:
        """Its measurement equation, about the estimated attitude at the moment of the sample.

        Kalman filters call it if the sensor has any error block. `errors` holds each block's
        estimate less its mean.
        """
        raise NotImplementedError

    def simplified(
        self,
        observation: Any,
        errors: Errors,
        covariances: Mapping[str, Array],
        inputs: Mapping[str, Array],
        attitude: Array | None,
    ) -> Observation:
        """The observation less these errors, with their covariances added to its noise.

        It serves for the first attitude fix, and for filters that estimate no errors. A plug-in
        that overrides `linearise` should override this too.
        """
        return observation

    def reference_rate(self, stamp_ns: int, surroundings: Surroundings | None) -> Array:
        """The angular velocity of a modelled reference, which a wrong stamp misplaces too."""
        return ZERO

    def key_that_needs_orbit(self) -> str | None:
        return None

    @functools.cached_property
    def mounting_matrix(self) -> Array:
        return EYE if self.mounting is None else as_matrix(self.mounting)

    def vector_in_body(self, vector: Array) -> Array:
        return vector if self.mounting is None else to_reference(self.mounting, vector)

    def covariance_in_body(self, covariance: Array) -> Array:
        if self.mounting is None:
            return covariance
        return project(self.mounting_matrix, covariance)


def time_offset_block(sensor: Sensor) -> StateBlock:
    sigma, mean = as_column(sensor.given("time_offset_sigma")), np.array([sensor.time_offset])
    return StateBlock.of(sigma, mean=mean, labels=("",), unit="s")


def noise_from(jacobians: Mapping[str, Array], covariances: Mapping[str, Array]) -> Any:
    """The covariance that unknown errors give a reading."""
    return sum(project(jacobians[name], covariances[name]) for name in jacobians)


def stated_covariance(stated: Array, *, unknown_variance: float) -> tuple[Array, Mask, Mask]:
    """The covariance that came with a sample, read as REP-145 and common drivers mean it.

    An axis that is marked with a huge variance gets `unknown_variance`. The masks say where it is
    a covariance at all, which zeros are not, and where a first element of −1 voids the sample.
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
    bounded = np.where(coupled, unknown_variance * EYE, stated)
    bounded = (bounded + transposed(bounded)) / 2
    valid = (diagonal_of(cholesky(bounded)) > 0).all(axis=-1)
    return np.where(as_block(valid), bounded, 0.0), valid, stated[..., 0, 0] == -1


def blanked(value: Array, mask: Mask) -> Array:
    """With NaN in the runs `mask`."""
    return np.where(as_column(mask), np.nan, value) if anywhere(mask) else value
