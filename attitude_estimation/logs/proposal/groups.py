"""Finds the columns that belong together: the axes of a vector, a quaternion, Euler angles."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length

_SYNONYMS = {"phi": "roll", "theta": "pitch", "psi": "yaw", "heading": "yaw", "qc": "w"}
_SYNONYMS |= {
    "latitude": "lat",
    "longitude": "lon",
    "long": "lon",
    "altitude": "alt",
    "height": "alt",
}
ANGLES, GEODETIC = ("roll", "pitch", "yaw"), ("lat", "lon", "alt")
# The likeliest first. Four of them must also have a length of one.
_AXES = (
    *map(tuple, ("xyzw", "xyzs", "ijkr", "xyz", "0123", "1234", "012", "123", "pqr")),
    ANGLES,
    GEODETIC,
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_JOINED = re.compile(r"(roll|pitch|yaw|[xyz])(.+)")
_LIGHT = re.compile(r"sun|photo|diode|(?<![a-z])(css|pd)(?![a-z])", re.IGNORECASE)


class Group(NamedTuple):
    stem: str  # what its names share, in small letters
    axes: tuple[str, ...]  # empty if only their places group them
    indices: tuple[int, ...]


def _readings(name: str) -> Iterator[tuple[str, str]]:
    """Each way of taking the name for a stem and an axis, the last place first."""
    words = [word.lower() for word in _WORD.findall(name)]
    for n, word in reversed(list(enumerate(words))):
        splits = [("", _SYNONYMS.get(word, word)), (word[:-1], word[-1])]
        splits += [(match[2], match[1])] if (match := _JOINED.fullmatch(word)) else []
        for rest, axis in splits:
            yield " ".join(filter(None, [*words[:n], rest, *words[n + 1 :]])), axis


def complete_rows(values: Array) -> Array:
    return values[np.isfinite(values).all(axis=1) & values.any(axis=1)]


def _is_quaternion(values: Array) -> bool:
    sizes = length(complete_rows(values))
    return bool(len(sizes)) and np.mean(np.abs(sizes - 1) < 0.002) > 0.8


def photodiodes(names: Sequence[str], values: Array, free: set[int]) -> list[int]:
    """Takes from `free` the columns that are named for light, unless they may be a Sun vector."""
    found = [index for index in sorted(free) if _LIGHT.search(names[index])]
    are_faces = any("+" in names[index] for index in found)  # such as `PD +X` and `PD -X`
    is_vector = not are_faces and any(by_name(names, values, set(found)))
    if len(found) < 3 or is_vector:
        return []
    free.difference_update(found)
    return found


def by_name(names: Sequence[str], values: Array, free: set[int]) -> Iterator[Group]:
    """Takes their columns from `free`."""
    stems: dict[str, dict[str, int]] = {}
    for index in sorted(free):
        for stem, axis in _readings(names[index]):
            stems.setdefault(stem, {}).setdefault(axis, index)
    for axes in _AXES:
        for stem, found in stems.items():
            indices = tuple(found.get(axis, -1) for axis in axes)
            # Three of a longer series, such as five photodiodes, are no vector.
            is_part = axes[0].isdigit() and sum(map(str.isdigit, found)) > len(axes)
            if is_part or len(free.intersection(indices)) < len(axes):
                continue
            is_named = axes[-1] == "w" and re.search(r"\bq|quat", stem)
            if len(axes) == 3 or is_named or _is_quaternion(values[:, indices]):
                free.difference_update(indices)
                yield Group(stem, axes, indices)


def by_place(values: Array, free: set[int]) -> Iterator[Group]:
    """For columns whose names say nothing: four neighbours of length one, then any three."""
    for width in (4, 3):
        for first in sorted(free):
            indices = tuple(range(first, first + width))
            if not free.issuperset(indices):
                continue
            if width == 4 and not _is_quaternion(values[:, indices]):
                continue
            # A small neighbour hardly changes a length, so the nearest to one is the quaternion.
            later = [tuple(i + n for i in indices) for n in (1, 2, 3)] if width == 4 else []
            if all(_misfit(values, indices) <= _misfit(values, o) for o in later if free >= set(o)):
                free.difference_update(indices)
                yield Group("", (), indices)


def _misfit(values: Array, indices: tuple[int, ...]) -> float:
    sizes = length(complete_rows(values[:, indices]))
    return float(np.mean(np.abs(sizes - 1))) if len(sizes) else np.inf
