"""The structs and names of the C core's headers, read from the headers themselves."""

import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from attitude_estimation.kernels.arrays import Array

SOURCES = Path(__file__).with_name("c")

# By field: numbers, an enum's name, a struct, or a list of structs. One left out is zero.
Struct: TypeAlias = Mapping[str, Any]

_PLAIN: dict[str, tuple[type, tuple[int, ...]]] = {
    "int": (np.intc, ()),
    "ae_ns": (np.int64, ()),
    "ae_real": (np.float64, ()),
    "ae_vector": (np.float64, (3,)),
    "ae_quaternion": (np.float64, (4,)),
    "ae_matrix": (np.float64, (3, 3)),
}


class StructMember(NamedTuple):
    type: str
    is_pointer: bool


@functools.cache
def _code(header: str) -> str:
    return re.sub(r"/\*.*?\*/", "", (SOURCES / header).read_text("utf-8"), flags=re.DOTALL)


@functools.cache
def members(struct: str) -> dict[str, StructMember]:
    (body,) = re.findall(rf"struct {{([^{{}}]*)}} {struct};", _code("model.h"))
    found = re.findall(r"(\w+) (\*?)(\w+);", body)
    return {name: StructMember(kind, bool(star)) for kind, star, name in found}


@functools.cache
def enums() -> dict[str, int]:
    values = {}
    for body in re.findall(r"enum {(.*?)}", _code("model.h") + _code("estimate.h"), re.DOTALL):
        for position, (name, given) in enumerate(re.findall(r"(\w+)(?: = (\d+))?", body)):
            values[name] = int(given or position)
    return values


@functools.cache
def limits() -> dict[str, int]:
    """The most sensors, states and so on that the library's build of the core has room for."""
    found = re.findall(r"#define (\w+) (\d+)", _code("../binding/sizes.h"))
    return {name: int(number) for name, number in found}


@functools.cache
def _dtype(kind: str) -> np.dtype[Any]:
    if kind in _PLAIN:
        return np.dtype(_PLAIN[kind])
    fields = [(n, np.uintp if m.is_pointer else _dtype(m.type)) for n, m in members(kind).items()]
    return np.dtype(fields, align=True)


def packed(kind: str, value: Any, kept: list[Array]) -> Array:
    """In memory as C has it: one for each run, if any number differs from run to run.

    `kept` gets the arrays that it points to.
    """
    if kind in _PLAIN:
        return np.asarray(enums()[value] if isinstance(value, str) else value, _PLAIN[kind][0])
    parts, runs = {}, ()
    for name, given in value.items():
        member = members(kind)[name]
        if member.is_pointer:
            part = _addresses(member.type, given, kept)
        else:
            part = packed(member.type, given, kept)
        own_axes = 0 if member.is_pointer else _dtype(member.type).ndim
        parts[name], runs = part, max(runs, part.shape[: max(part.ndim - own_axes, 0)])
    struct = np.zeros(runs, _dtype(kind))
    for name, part in parts.items():
        struct[name] = part
    return struct


def _addresses(kind: str, items: Any, kept: list[Array]) -> Array:
    if kind in _PLAIN:
        array = np.ascontiguousarray(items, float)
    else:
        each = [packed(kind, item, kept) for item in items]
        array = np.zeros((*max((item.shape for item in each), default=()), len(each)), _dtype(kind))
        for index, item in enumerate(each):
            array[..., index] = item
    kept.append(array)
    steps = np.arange(len(array)) * array.strides[0] if array.ndim > 1 else 0
    return np.asarray(array.ctypes.data + steps, np.uintp)
