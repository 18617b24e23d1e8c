"""What all sensor models have in common."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from attitude_estimation.environment.bodies import BODIES, CentralBody
from attitude_estimation.environment.surroundings import Place
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, Mask, PerRun, as_column
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.kernels.rotations import to_body, turn_between
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.schema import Choice, ListOf, Number, Numbers, Rotation, setting
from attitude_estimation.schema.sections import declarations
from attitude_estimation.sensors.base import TOPIC
from attitude_estimation.sensors.blocks import ERROR_KINDS, TIME_OFFSET
from attitude_estimation.sensors.noise_laws import NOISE_LAWS
from attitude_sim.world.albedo import CloudyEarth
from attitude_sim.world.limits import between
from attitude_sim.world.randomness import NoiseStreams
from attitude_sim.world.sky import Sky

POSITIVE = Numbers(sign="positive")
_Z = EYE[2]

# The keys that a filter is told as they are.
_ERROR_KEYS = (
    *("bias_sigma", "bias_walk", "bias_time_constant", "scale_sigma", "misalignment_sigma"),
    *("time_offset_sigma", "coupling_sigma", "coupling_origin", "consider"),
)


@record
class Scene(NamedTuple):
    """What a sensor observes, with the attitude and the rate of its own axes."""

    seconds: PerRun
    attitude: Array
    rate: Array
    place: Place  # as it is
    known_place: Place  # as the estimator's models have it
    noise: NoiseStreams
    earth: CloudyEarth
    errors: Mapping[str, Array]  # by block: those that were drawn for the whole run
    sky: Sky
    stamp_ns: int


@dataclass(frozen=True, kw_only=True)
class SensorModel(ABC):
    """The settings and the equations of an emulated sensor. `Emulator` keeps its state."""

    needs_orbit: ClassVar[bool] = False

    topic: str | None = setting(
        TOPIC, "its ROS topic; by default the usual one for its kind, or its name", default=None
    )
    rate_hz: float | None = setting(
        Number("positive"),
        "the sample rate; by default one sample in each `step`",
        unit="Hz",
        default=None,
    )
    latency: float = setting(
        Number("non-negative", 60), "the delay until a sample is delivered", unit="s", default=0
    )
    mounting: Array | None = setting(
        Rotation(), "the rotation from the sensor's axes to the body's", unit="rad", default=None
    )
    misalignment: Array | None = setting(
        Rotation(), "a fixed mounting error, unknown to the filters", unit="rad", default=None
    )
    noise_law: str = setting(Choice(NOISE_LAWS), "the noise's distribution", default="gaussian")
    consider: tuple[str, ...] | None = setting(
        ListOf(Choice(ERROR_KINDS)),
        "errors that the filters include in the covariance but do not estimate",
        default=None,
    )

    @abstractmethod
    def known(self, period: float) -> dict[str, Any]:
        """Its entry in the estimator's settings: what a data sheet would tell."""

    @abstractmethod
    def noise_sigma(self, period: float) -> Array:
        """1σ of one sample's white noise, at this period in seconds."""

    @abstractmethod
    def read(self, scene: Scene, error: Array) -> tuple[Array, ...]:
        """The value with this error on it and, for a vector, its reference."""

    def next_bias(self, last: Array | None, period: float, noise: NoiseStreams) -> Array:
        """The bias at the next sample. `last` is None before the first."""
        return ZERO

    def sees(self, scene: Scene) -> Mask:
        """Whether it gives a sample; where it does not, the value becomes NaN."""
        return True

    def key_that_needs_orbit(self) -> str | None:
        return "kind" if self.needs_orbit else None

    def check_body(self, body: CentralBody) -> None:  # noqa: B027
        """Raise `Invalid` if it cannot be emulated in an orbit of this body."""

    @property
    def error_width(self) -> int:
        """How many numbers its noise and its bias have."""
        return 3

    @functools.cached_property
    def coupled_inputs(self) -> tuple[str, ...]:
        return ()

    def given(self, key: str) -> Any:
        """A key of ours. None if it is unset, or if a plug-in has one of its own by that name."""
        return getattr(self, key) if key in _our_keys(type(self)) else None

    def known_errors(self) -> dict[str, Any]:
        """The sizes of its errors, for `known`."""
        given = {key: self.given(key) for key in _ERROR_KEYS}
        return {key: shortened(value) for key, value in given.items() if value is not None}

    def error_sigmas(self) -> dict[str, Array]:
        """By block, the σ of each state of the errors that are drawn once for a run."""
        return {}

    def with_fixed_couplings(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        """The drawn errors, with the couplings that follow from where it sits."""
        return dict(errors)

    def prepared(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        """The drawn errors, and whatever `read` needs that can be computed from them once."""
        return dict(errors)

    def coupled_offset(self, errors: Mapping[str, Array], inputs: Mapping[str, Array]) -> Array:
        return ZERO

    def as_estimated(self, errors: Mapping[str, Array]) -> dict[str, Array]:
        """The drawn errors as a filter should find them."""
        rotation = self.misalignment
        return dict(errors) if rotation is None else self.with_fixed_misalignment(errors, rotation)

    def with_fixed_misalignment(
        self, errors: Mapping[str, Array], rotation: Array
    ) -> dict[str, Array]:
        """The drawn errors combined with the fixed rotation `misalignment`."""
        return dict(errors)


@functools.cache
def _our_keys(kind: type) -> set[str]:
    ours = next(c for c in kind.__mro__ if c.__module__.startswith(f"{__package__}."))
    return {key for key, each in declarations(ours).items() if declarations(kind).get(key) is each}


@dataclass(frozen=True, kw_only=True)
class TimeOffsetModel(SensorModel, ABC):
    """A sensor whose stamps may be offset from the true time."""

    time_offset_sigma: Array | None = setting(
        Numbers(sign="non-negative"), "1σ of the offset of its time stamps", unit="s", default=None
    )

    def error_sigmas(self) -> dict[str, Array]:
        sigma = self.given("time_offset_sigma")
        return super().error_sigmas() | ({} if sigma is None else {TIME_OFFSET: as_column(sigma)})


@dataclass(frozen=True, kw_only=True)
class Digitised:
    """Adds quantisation and saturation to a sensor model."""

    saturation: Array | None = setting(
        POSITIVE, "the largest reading on an axis", unit="rad or rad/s", default=None
    )
    resolution: Array | None = setting(
        POSITIVE, "the quantisation step", unit="rad or rad/s", default=None
    )

    def digitised(self, value: Array) -> Array:
        if self.resolution is not None:
            value = np.rint(value / self.resolution[..., None]) * self.resolution[..., None]
        if self.saturation is not None:
            value = between(value, -self.saturation[..., None], self.saturation[..., None])
        return value

    def with_rounding(self, sigma: Array) -> Array:
        return sigma if self.resolution is None else np.hypot(sigma, self.resolution / 12**0.5)


@dataclass(frozen=True, kw_only=True)
class OpticalModel(TimeOffsetModel, ABC):
    """It looks along its own z axis."""

    looks_down: ClassVar[bool] = False

    sun_exclusion: Array | None = setting(
        POSITIVE, "it is blind within this angle of the Sun", unit="rad", default=None
    )
    earth_exclusion: Array | None = setting(
        Numbers(sign="non-negative"),
        "it is blind within this angle of the Earth's limb",
        unit="rad",
        default=None,
    )
    moon_exclusion: Array | None = setting(
        Numbers(sign="non-negative"),
        "it is blind within this angle of the Moon's limb",
        unit="rad",
        default=None,
    )
    mars_exclusion: Array | None = setting(
        Numbers(sign="non-negative"),
        "it is blind within this angle of the limb of Mars",
        unit="rad",
        default=None,
    )
    rate_limit: Array | None = setting(
        POSITIVE, "the body rate above which it loses track", unit="rad/s", default=None
    )

    def key_that_needs_orbit(self) -> str | None:
        names = ["sun"] * (self.sun_exclusion is not None)
        names += [name for name, body in BODIES.items() if body in self._exclusions]
        given = (f"{name}_exclusion" for name in names)
        return super().key_that_needs_orbit() or next(given, None)

    @functools.cached_property
    def _exclusions(self) -> dict[CentralBody, Array]:
        given = {BODIES[name]: self.given(f"{name}_exclusion") for name in ("moon", "mars")}
        given[BODIES["earth"]] = self.earth_exclusion
        return {body: angle for body, angle in given.items() if angle is not None}

    def sees(self, scene: Scene) -> Mask:
        sees: Mask = self.rate_limit is None or length(scene.rate) < self.rate_limit
        if self.sun_exclusion is not None:
            clear = off_axis(scene, scene.place.sun) > self.sun_exclusion
            sees = sees & (clear | scene.place.eclipsed)
        if self._exclusions:
            below = {} if self.looks_down else {scene.sky.body: 0.0}  # with no margin of its own
            for body, margin in (below | self._exclusions).items():
                centre = scene.sky.position_of(body, scene.place, scene.stamp_ns)
                limb = np.arcsin(np.minimum(body.radius_m / length(centre), 1))
                sees = sees & (off_axis(scene, centre) > limb + margin)
        return sees


def shortened(value: Any) -> Any:
    """One number in place of a list of equal ones."""
    if isinstance(value, dict):
        return {name: shortened(each) for name, each in value.items()}
    is_even = isinstance(value, np.ndarray) and value.ndim == 1 and np.ptp(value) == 0
    return value[0] if is_even else value


def off_axis(scene: Scene, direction: Array) -> Array:
    """The angle from a sensor's z axis to a direction in the reference frame."""
    return length(turn_between(_Z, unit(to_body(scene.attitude, direction))))
