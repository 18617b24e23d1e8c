"""The estimator's settings file."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from attitude_estimation.core.knowledge import NEEDS_ORBIT, Knowledge
from attitude_estimation.core.motion import choose_motion
from attitude_estimation.core.motion.options import FilterOptions, MotionOptions
from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.filters import METHODS
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.measurements import INPUTS, Attitude
from attitude_estimation.schema import (
    Choice,
    Document,
    Flag,
    Format,
    Invalid,
    ListOf,
    Name,
    Named,
    Number,
    OrOff,
    Raw,
    Rotation,
    Section,
    section,
    setting,
)
from attitude_estimation.schema.document import plain
from attitude_estimation.schema.layout import LogLayout
from attitude_estimation.sensors.attitude import FRAMES
from attitude_estimation.sensors.base import TOPIC
from attitude_estimation.support.errors import InputError, nearest_hint

SettingsSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

# A sensor or filter of such a name would take another's columns or file.
RESERVED_SENSORS = ("time", "true", "target", *INPUTS)
_RESERVED_FILTERS = ("log",)


@dataclass(frozen=True)
class FilterChoice:
    method: str
    options: FilterOptions


class Filters(Named):
    wanted = "a list of filter names, or a section of each name's options"

    def read_entry(self, name: str, raw: Any) -> FilterChoice:
        if name.lower() in _RESERVED_FILTERS:
            raise Invalid("this name is taken; choose another")
        options = dict(Raw()({} if raw is None else raw))
        with Invalid.within(*(["method"] if "method" in options else [])):
            method = Choice(METHODS)(options.pop("method", name))
        return FilterChoice(method, Section(METHODS[method].Options)(options))

    def __call__(self, raw: Any) -> dict[str, Any]:
        return super().__call__(
            raw if isinstance(raw, dict) else dict.fromkeys(ListOf(Name())(raw))
        )


FILTERS = Filters(Raw())


@dataclass(frozen=True, kw_only=True)
class FallbackOptions(MotionOptions):
    rehearse: bool = setting(
        Flag(),
        "run the fallback from the start, so that it learns the disturbances before the gyro fails",
        default=False,
    )


@dataclass(frozen=True, kw_only=True)
class TruthSource(LogLayout):
    sample_type = Attitude

    topic: str = setting(TOPIC, "its topic in a bag", default="truth/imu")
    mounting: Array | None = setting(
        Rotation(),
        "the rotation from the truth's body axes to the estimator's",
        unit="rad",
        default=None,
    )
    frame: str = setting(FRAMES, "the frame that its attitude is relative to", default="reference")
    align: str = setting(
        Choice(("none", "heading")),
        "`heading` removes a constant rotation about the reference frame's z, and reports it",
        default="none",
    )


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(Knowledge):
    format: int = setting(Format(1), "the version of this file's format", default=1)
    filter: tuple[str, ...] = setting(
        ListOf(Name()), "the filters to run; by default those under `filters`, or mekf", default=[]
    )
    filters: Mapping[str, FilterChoice] = setting(
        FILTERS, "options by filter name; a name of your own needs a `method`", default={}
    )
    gate: float | None = setting(
        OrOff(Number("positive")),
        "reject a sample that is this many σ from its prediction",
        default=6,
    )
    recovery: bool = setting(
        Flag(),
        "reinitialise the attitude from samples that keep disagreeing with the estimate",
        default=True,
    )
    raise_noise: bool = setting(
        Flag(), "raise a sensor's noise while its scatter is far above its stated σ", default=True
    )
    outvote: bool = setting(
        Flag(),
        "exclude a sensor that the others contradict, and track a gyro bias that drifts",
        default=True,
    )
    learn_errors: bool = setting(
        Flag(),
        "when the residuals stay too large, estimate undeclared sensor errors of a typical size",
        default=True,
    )
    without_gyro: FallbackOptions | None = setting(
        OrOff(Section(FallbackOptions)),
        "the fallback motion model of a gyro-driven filter whose gyro has failed; by default "
        "its torque and dipole are sized from the inertia",
        default={},
    )
    late_window: float = setting(
        Number("non-negative", 600),
        "how late a live sample may arrive and still be used",
        unit="s",
        default=1,
    )
    longest_gap: float = setting(
        Number("positive", 1e7),
        "the filter restarts after this long without a sample",
        unit="s",
        default=3600,
    )
    truth: TruthSource | None = section(
        TruthSource,
        "an outside truth or the on-board solution, used only for scoring; by default `true_qx` "
        "and so on, where a log has them",
        default=None,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.truth and self.truth.frame == "orbit" and self.orbit is None:
            raise Invalid(NEEDS_ORBIT, "truth", "frame")
        for name in self.sensors:
            if name.lower() in RESERVED_SENSORS:
                raise Invalid(
                    "a log uses this name for its own columns; choose another", "sensors", name
                )
        object.__setattr__(self, "filter", tuple(map(self._spelt, self.filter)))
        for name in dict.fromkeys((*self.filter_names, *self.filters)):
            with Invalid.within(*(("filters", name) if name in self.filters else ("filter",))):
                self._build(name)
        if self.without_gyro:
            with Invalid.within("without_gyro"):
                if self.without_gyro.motion == "gyro":
                    raise Invalid("must be rigid_body or singer", "motion")
                choose_motion(self.without_gyro, self, {}, self.surroundings())

    @property
    def filter_names(self) -> tuple[str, ...]:
        return self.filter or tuple(self.filters) or ("mekf",)

    def _spelt(self, name: str) -> str:
        """As under `filters` or among the methods, in whichever case it is written."""
        if name in self.filters or name in METHODS:
            return name
        return next((n for n in (*self.filters, *METHODS) if n.lower() == name.lower()), name)

    def _build(self, name: str, runs: tuple[int, ...] = ()) -> Filter[Any]:
        name = self._spelt(name)
        if name not in self.filters and name not in METHODS:
            raise Invalid(
                f"there is no filter '{name}'; {nearest_hint(name, {*self.filters, *METHODS})}"
            )
        choice = self.filters.get(name) or FILTERS.read_entry(name, None)
        return METHODS[choice.method](choice.options, self, runs)

    def build_filter(self, name: str, runs: tuple[int, ...] = ()) -> Filter[Any]:
        try:
            return self._build(name, runs)
        except Invalid as error:
            raise InputError(f"filter {name}: {error}") from None


def read_settings(document: Document) -> EstimatorSettings:
    return with_tle_found(document).parse(Section(EstimatorSettings))


def settings_document(source: SettingsSource) -> Document:
    if isinstance(source, Mapping):
        return Document(plain(source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"settings must be a file's path or a dict, not {source!r:.40}")
    return Document.load(Path(source))


def load_settings(source: SettingsSource) -> EstimatorSettings:
    """Estimator settings from a YAML file, or from the same keys as a dict. Raises `InputError`."""
    settings = read_settings(document := settings_document(source))
    if doubt := getattr(settings.orbit, "doubt", None):
        logging.getLogger("attitude_estimation").warning(f"{document.origin}: {doubt}")
    return settings
