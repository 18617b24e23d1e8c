"""Python's values as C99 that reads back to the last bit."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from attitude_estimation.compiled.layout import members

_WIDTH, _INDENT = 100, "    "
_SHAPES = {"ae_vector": (3,), "ae_quaternion": (4,), "ae_matrix": (3, 3)}
_LARGEST_FLOAT = float(np.finfo(np.float32).max)

# The macro that `real` needs. A constant past a float's range is an error in that build.
HUGE_MACRO = """\
#ifdef AE_FLOAT
#define AE_HUGE(number) FLT_MAX
#else
#define AE_HUGE(number) number
#endif"""


def real(value: float) -> str:
    if math.isnan(value):
        return "NAN"
    if abs(value) <= _LARGEST_FLOAT:
        return repr(float(value))
    return "-" * bool(value < 0) + ("INFINITY" if math.isinf(value) else f"AE_HUGE({abs(value)})")


def nanoseconds(value: int) -> str:
    return f"{'-' * (value < 0)}INT64_C({abs(value)})"


def string(text: str) -> str:
    """In ASCII, and with no question mark, which might begin a trigraph."""
    plain = set(range(32, 127)) - set(b'"\\?')
    data = text.encode("utf-8", "surrogatepass")
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in data) + '"'


def braced(items: Iterable[str]) -> str:
    return "{" + ", ".join(items) + "}"


def macros(values: Mapping[str, object]) -> str:
    return "\n".join(
        f"#define {name} {int(value) if isinstance(value, bool | np.bool_) else value}"
        for name, value in values.items()
    )


def initialiser(kind: str, value: Any, depth: int = 0) -> str:
    """Of a type of `model.h`, from what `layout.packed` takes. Members of zero are left out."""
    if kind == "int":
        return value if isinstance(value, str) else str(int(value))
    if kind == "ae_ns":
        return nanoseconds(value)
    if kind == "ae_real":
        return real(float(value))
    if kind in _SHAPES:
        return "{" + _numbers(np.broadcast_to(value, _SHAPES[kind]), depth) + "}"
    items = []
    for name, member in members(kind).items():
        if name in value and not _is_zero(value[name], member.is_pointer):
            write = _array if member.is_pointer else initialiser
            items.append(f".{name} = {write(member.type, value[name], depth + 1)}")
    return _block(items, depth) if items else "{0}"


def _is_zero(value: Any, is_pointer: bool) -> bool:
    if is_pointer or isinstance(value, str | Mapping):
        return not len(value)
    return not any(np.asarray(value, float).tobytes())  # which keeps a negative zero


def _array(kind: str, items: Any, depth: int) -> str:
    if kind == "ae_real":
        return f"(const {kind}[]){_numbers(np.asarray(items, float), depth)}"
    return f"(const {kind}[])" + _block([initialiser(kind, i, depth + 1) for i in items], depth)


def _numbers(values: Any, depth: int) -> str:
    items = [_numbers(each, depth + 1) if np.ndim(each) else real(float(each)) for each in values]
    room = _WIDTH - len(_INDENT) * (depth + 1)
    if len(line := braced(items)) <= room - (0 if depth > 3 else 20):
        return line
    lines = items if np.ndim(values) > 1 else textwrap.wrap(", ".join(items), room)
    return _block([line.rstrip(",") for line in lines], depth)


def _block(items: Iterable[str], depth: int) -> str:
    lines = "".join(f"{_INDENT * (depth + 1)}{item},\n" for item in items)
    return f"{{\n{lines}{_INDENT * depth}}}"
