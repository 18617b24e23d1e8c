"""Settings that a campaign draws anew for each run."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.schema import (
    ByKind,
    Document,
    Flag,
    Invalid,
    Numbers,
    Parser,
    Text,
    setting,
)
from attitude_sim.world.randomness import generator


class _AnyShape(Parser):
    wanted = "a number, or a list shaped as the setting is"

    def __call__(self, raw: Any) -> Array:
        nested = isinstance(raw, list) and raw and isinstance(raw[0], list)
        return Numbers((None, 3) if nested else (None,) if isinstance(raw, list) else ())(raw)


class Dispersion(ABC):
    @abstractmethod
    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        """`nominal` is the setting as the file has it, if it does."""


def _shape(*values: Array | None) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(value.shape for value in values if value is not None))
    except ValueError:
        raise Invalid("its lists must be as long as the setting's") from None


@dataclass(frozen=True, kw_only=True)
class Uniform(Dispersion):
    low: Array = setting(_AnyShape(), "the lower limit, in the unit of the dispersed key")
    high: Array = setting(_AnyShape(), "the upper limit, in the same unit")

    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        shape = _shape(self.low, self.high, nominal)
        return self.low + (self.high - self.low) * random.random(shape)


@dataclass(frozen=True, kw_only=True)
class Normal(Dispersion):
    sigma: Array = setting(_AnyShape(), "the standard deviation, in the unit of the dispersed key")
    mean: Array | None = setting(
        _AnyShape(), "the mean; by default the key's value in the file", default=None
    )
    relative: bool = setting(Flag(), "whether `sigma` is a fraction of the mean", default=False)

    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        mean = nominal if self.mean is None else self.mean
        if mean is None:
            raise Invalid("the scenario has no such key to draw about; set it, or add a mean")
        noise = random.standard_normal(_shape(self.sigma, mean, nominal))
        return mean + self.sigma * noise * (mean if self.relative else 1)


@dataclass(frozen=True, kw_only=True)
class AnyDirection(Dispersion):
    low: Array = setting(Numbers(sign="non-negative"), "the vector's smallest length")
    high: Array = setting(Numbers(sign="non-negative"), "the vector's largest length")

    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        return unit(random.standard_normal(3)) * (
            self.low + (self.high - self.low) * random.random()
        )


@dataclass(frozen=True, kw_only=True)
class AnyAttitude(Dispersion):
    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        return unit(random.standard_normal(4))


@dataclass(frozen=True, kw_only=True)
class Copy(Dispersion):
    of: str = setting(Text(), "the dotted key of an earlier dispersion, whose value is copied")

    def draw(self, random: np.random.Generator, nominal: Array | None) -> Array:
        if nominal is None:
            raise Invalid(f"the scenario has no numbers at '{self.of}'")
        return nominal


class Dispersions(Parser):
    wanted = "a section of dotted keys"
    entry = ByKind(
        {
            "uniform": Uniform,
            "normal": Normal,
            "any_direction": AnyDirection,
            "any_attitude": AnyAttitude,
            "copy": Copy,
        }
    )

    def __call__(self, raw: Any) -> dict[str, Dispersion]:
        if not isinstance(raw, dict):
            raise self.refuse(raw)
        dispersions = {}
        for key, value in raw.items():
            with Invalid.within(key):
                dispersions[key] = self.entry(value)
        return dispersions


def dispersed(document: Document, dispersions: Mapping[str, Dispersion], seed: int) -> Document:
    """The scenario of one run, with its draws in place of the dispersions."""
    for key, dispersion in dispersions.items():
        nominal = _nominal(document.data, dispersion.of if isinstance(dispersion, Copy) else key)
        try:
            value = dispersion.draw(generator(seed, key), nominal)
        except Invalid as error:
            raise document.located(Invalid(str(error), "dispersions", key)) from None
        if key.endswith("inertia") and value.ndim == 2:
            value = np.triu(value) + np.triu(value, 1).T
        place = document.places.get(("dispersions", key), document.origin)
        document = document.changed({key: value}, f"{place}, as drawn for seed {seed}")
    return document.changed({"dispersions": None}) if dispersions else document


def _nominal(data: Any, dotted: str) -> Array | None:
    try:
        for name in dotted.split("."):
            data = data[int(name) if isinstance(data, list) else name]
        return _AnyShape()(data)
    except (LookupError, TypeError, ValueError, Invalid):
        return None
