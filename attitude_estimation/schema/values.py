"""The kinds of value that a setting can have."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from transforms3d.euler import euler2quat

from attitude_estimation.environment.time import parse_iso
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import from_matrix
from attitude_estimation.schema.document import Invalid
from attitude_estimation.schema.yaml_reader import as_number
from attitude_estimation.support.errors import nearest_hint

_LARGEST = 1e30

Sign = Literal["", "positive", "non-negative"]


class Parser(ABC):
    """Turns what a file holds into a setting's value, or raises `Invalid`."""

    @property
    @abstractmethod
    def wanted(self) -> str:
        """What it accepts, for messages and the reference."""

    @abstractmethod
    def __call__(self, raw: Any) -> Any: ...

    def from_degrees(self, raw: Any) -> Any:
        return self(raw) * (np.pi / 180)

    def refuse(self, raw: Any) -> Invalid:
        found = "nothing" if raw is None else f"{raw!r:.60}"
        if isinstance(raw, int | float) and abs(raw) >= _LARGEST:
            found += f", past the limit of {_LARGEST:g}"
        return Invalid(f"must be {self.wanted}, but is {found}")


def _is_number(raw: Any, sign: Sign = "") -> bool:
    if isinstance(raw, bool) or not isinstance(raw, int | float) or not abs(raw) < _LARGEST:
        return False
    return {"": True, "positive": raw > 0, "non-negative": raw >= 0}[sign]


def _unquoted(raw: Any) -> Any:
    """Converts text that is a number, such as "1e-4", to that number."""
    if isinstance(raw, list):
        return list(map(_unquoted, raw))
    return as_number(raw) if isinstance(raw, str) else raw


def _fits(raw: Any, shape: tuple[int | None, ...], sign: Sign = "") -> bool:
    if not shape:
        return _is_number(raw, sign)
    if not isinstance(raw, list) or not raw or shape[0] not in (None, len(raw)):
        return False
    return all(_fits(item, shape[1:], sign) for item in raw)


@dataclass(frozen=True)
class Number(Parser):
    """A float, up to `most`. The runs of a batch must share it; see `Numbers`."""

    sign: Sign = ""
    most: float = _LARGEST

    @property
    def wanted(self) -> str:
        limit = f" up to {self.most:g}" if self.most < _LARGEST else ""
        return f"a {self.sign} number{limit}".replace("  ", " ")

    def __call__(self, raw: Any) -> float:
        if not _is_number(raw := _unquoted(raw), self.sign) or raw > self.most:
            raise self.refuse(raw)
        return float(raw)


@dataclass(frozen=True)
class Numbers(Parser):
    """An array, which may differ between the runs of a batch.

    None in `shape` is any length. With `one_for_all`, a single number fills the array.
    """

    shape: tuple[int | None, ...] = ()
    sign: Sign = ""
    one_for_all: bool = False

    @property
    def wanted(self) -> str:
        if not self.shape:
            return Number(self.sign).wanted
        rows = " rows of ".join(str(size or "any number of") for size in self.shape)
        numbers = f"a list of {rows} {self.sign} numbers".replace("  ", " ")
        return f"{numbers}, or one for all" if self.one_for_all else numbers

    def __call__(self, raw: Any) -> Array:
        raw = _unquoted(raw)
        if self.one_for_all and _is_number(raw, self.sign):
            return np.full([size or 1 for size in self.shape], float(raw))
        if not _fits(raw, self.shape, self.sign):
            raise self.refuse(raw)
        return np.array(raw, dtype=float)


@dataclass(frozen=True)
class Whole(Parser):
    least: int
    most: int

    @property
    def wanted(self) -> str:
        return f"a whole number from {self.least:,} to {self.most:,}"

    def __call__(self, raw: Any) -> int:
        raw = _unquoted(raw)
        if not (_is_number(raw) and raw == int(raw) and self.least <= raw <= self.most):
            raise self.refuse(raw)
        return int(raw)


@dataclass(frozen=True)
class Format(Parser):
    """The version of a file's format."""

    newest: int

    @property
    def wanted(self) -> str:
        return str(self.newest)

    def __call__(self, raw: Any) -> int:
        if _is_number(raw := _unquoted(raw)) and raw > self.newest:
            raise Invalid(
                f"format {raw} is from a newer release, and this one reads up to format "
                f"{self.newest}; upgrade attitude_estimation"
            )
        return Whole(1, self.newest)(raw)


class Flag(Parser):
    """A bool, written as true or false, yes or no, on or off."""

    wanted = "true or false"

    def __call__(self, raw: Any) -> bool:
        word = str(raw).lower()
        if word not in ("true", "yes", "on", "false", "no", "off"):
            raise self.refuse(raw)
        return word in ("true", "yes", "on")


@dataclass(frozen=True)
class OrOff(Parser):
    """A value, or None where it is switched off."""

    inner: Parser

    @property
    def wanted(self) -> str:
        return f"{self.inner.wanted}, or off"

    def __call__(self, raw: Any) -> Any:
        return None if str(raw).lower() in ("off", "false", "no") else self.inner(raw)

    def from_degrees(self, raw: Any) -> Any:
        return None if self(raw) is None else self.inner.from_degrees(raw)


class Text(Parser):
    wanted = "text"

    def __call__(self, raw: Any) -> str:
        if not isinstance(raw, str) or not raw:
            raise self.refuse(raw)
        return raw


@dataclass(frozen=True)
class Name(Parser):
    """Text that is safe as a file, column, node or topic name."""

    pattern: str = r"[A-Za-z](_?[A-Za-z0-9]){0,63}"
    description: str = "a name of letters, digits and single underscores that begins with a letter"

    @property
    def wanted(self) -> str:
        return self.description

    def __call__(self, raw: Any) -> str:
        if not isinstance(raw, str) or not re.fullmatch(self.pattern, raw):
            raise self.refuse(raw)
        return raw


class Choice(Parser):
    """One of these names, in any case. A misspelt one is refused with the nearest as a hint."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = names

    @property
    def wanted(self) -> str:
        return "one of " + ", ".join(self.names)

    def __call__(self, raw: Any) -> str:
        if isinstance(raw, str) and raw in self.names:
            return raw
        alike = [name for name in self.names if name.lower() == str(raw).strip().lower()]
        if not isinstance(raw, str) or len(alike) != 1:
            raise Invalid(f"{raw!r:.60} is not known; {nearest_hint(raw, self.names)}")
        return alike[0]


@dataclass(frozen=True)
class ListOf(Parser):
    """A tuple. A single item needs no brackets."""

    item: Parser

    @property
    def wanted(self) -> str:
        return f"a list, each {self.item.wanted}"

    def __call__(self, raw: Any) -> tuple[Any, ...]:
        if not isinstance(raw, list):
            return (self.item(raw),)
        items = []
        for index, item in enumerate(raw):
            with Invalid.within(index):
                items.append(self.item(item))
        return tuple(items)


class Raw(Parser):
    """A section that is checked later, by the settings that it is laid over."""

    wanted = "a section of keys"

    def __call__(self, raw: Any) -> dict[str, Any]:
        if not isinstance(raw, dict):
            raise self.refuse(raw)
        return raw


class Instant(Parser):
    """Nanoseconds of Unix time."""

    wanted = "a UTC time such as 2026-03-20T12:00:00Z"

    def __call__(self, raw: Any) -> int:
        try:
            return parse_iso(str(raw))
        except ValueError:
            raise self.refuse(raw) from None


class Rotation(Parser):
    """A unit quaternion."""

    wanted = "[roll, pitch, yaw], a unit quaternion [x, y, z, w] or a 3×3 rotation matrix"

    def __call__(self, raw: Any) -> Array:
        if _fits(raw := _unquoted(raw), (3,)):
            return np.roll(euler2quat(*raw, axes="sxyz"), -1)  # transforms3d puts w first
        if _fits(raw, (4,)) and abs(np.linalg.norm(raw) - 1) < 0.01:
            return np.array(raw) / np.linalg.norm(raw)
        if _fits(raw, (3, 3)):
            matrix = np.array(raw, dtype=float)
            if np.allclose(matrix @ matrix.T, EYE, atol=0.01) and np.linalg.det(matrix) > 0:
                return from_matrix(matrix)
        raise self.refuse(raw)

    def from_degrees(self, raw: Any) -> Array:
        return self(Numbers((3,)).from_degrees(raw).tolist())


class Inertia(Parser):
    wanted = "three principal moments, or a symmetric 3×3 tensor"

    def __call__(self, raw: Any) -> Array:
        raw = _unquoted(raw)
        if not (_fits(raw, (3,)) or _fits(raw, (3, 3))):
            raise self.refuse(raw)
        tensor = np.array(raw if _fits(raw, (3, 3)) else np.diag(raw), dtype=float)
        if np.abs(tensor - tensor.T).max() > 1e-6 * np.abs(tensor).max():
            raise Invalid("must be symmetric; make each product of inertia equal its mirror image")
        least, middle, most = np.linalg.eigvalsh(tensor)
        if least <= 0 or most > (least + middle) * (1 + 1e-9):
            raise Invalid(
                f"no body has the principal moments {least:.4g}, {middle:.4g} and {most:.4g}: "
                "each must be positive, and at most the sum of the other two"
            )
        return (tensor + tensor.T) / 2
