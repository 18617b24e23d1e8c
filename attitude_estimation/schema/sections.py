"""Groups of settings, declared as frozen dataclasses."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from attitude_estimation.schema.document import DEGREES, Invalid
from attitude_estimation.schema.values import Choice, Name, Parser, Raw
from attitude_estimation.support.errors import InputError, nearest_hint

REQUIRED: Any = object()
MOST_ENTRIES = 64

Value = TypeVar("Value")


@dataclass(frozen=True)
class Declaration:
    parser: Parser
    meaning: str
    unit: str
    default: Any

    @property
    def angular(self) -> bool:
        """Whether the key may end in `_deg` instead."""
        return self.unit.startswith("rad")


def setting(parser: Parser, meaning: str, *, unit: str = "", default: Any = REQUIRED) -> Any:
    """Declare a dataclass field as a key of the settings, which `parser` reads and checks.

    The default is written as it would be in a file; None means unset, and without one the key is
    required. If `unit` begins with `rad`, the key may also end in `_deg`.
    """
    metadata = {"declaration": Declaration(parser, meaning, unit, default)}
    if default is REQUIRED:
        return dataclasses.field(metadata=metadata)
    factory = functools.cache(lambda: None if default is None else parser(default))
    compared = not isinstance(parser, Raw)  # `stack` meets those where they are parsed
    return dataclasses.field(default_factory=factory, metadata=metadata, compare=compared)


def section(kind: type, meaning: str, *, default: Any = REQUIRED) -> Any:
    return setting(Section(kind), meaning, default=default)


@functools.cache
def declarations(kind: type) -> dict[str, Declaration]:
    return {f.name: f.metadata["declaration"] for f in dataclasses.fields(kind) if f.metadata}


@dataclass(frozen=True)
class Section(Parser, Generic[Value]):
    kind: type[Value]
    wanted = "a section of keys"

    def __call__(self, raw: Any) -> Value:
        if not isinstance(raw, dict):
            raise self.refuse(raw)
        declared = declarations(self.kind)  # type: ignore[arg-type]
        values: dict[str, Any] = {}
        # The format comes first: a newer file has keys that would only be called unknown.
        for key in sorted(raw, key=lambda key: key != "format"):
            name = key.removesuffix(DEGREES)
            if name not in declared or (name != key and not declared[name].angular):
                spellings = [*declared, *(n + DEGREES for n, d in declared.items() if d.angular)]
                raise Invalid(f"unknown key; {nearest_hint(key, spellings)}", key)
            if name in values:
                raise Invalid(f"give either {name} or {name}{DEGREES}, not both", key)
            parser = declared[name].parser
            with Invalid.within(key):
                values[name] = parser(raw[key]) if name == key else parser.from_degrees(raw[key])
        for name, declaration in declared.items():
            if declaration.default is REQUIRED and name not in values:
                unit = f", in {declaration.unit}" if declaration.unit else ""
                raise Invalid(f"missing; add it: {declaration.meaning}{unit}", name)
        return self.kind(**values)


class Registry(Mapping[str, Value]):
    """Our classes by name, and those that other packages announce in an entry-point group."""

    def __init__(self, group: str, ours: Mapping[str, Value], newer: Sequence[str] = ()) -> None:
        """A plug-in wins over the `newer` names, which were free when it may have been written."""
        self._group, self._newer = group, newer
        self.ours = ours

    @functools.cached_property
    def _announced(self) -> dict[str, Any]:
        from importlib.metadata import entry_points  # slow, and seldom needed

        return {point.name: point for point in entry_points(group=self._group)}

    def __getitem__(self, name: str) -> Value:
        if name in self.ours and not (name in self._newer and name in self._announced):
            return self.ours[name]
        point = self._announced[name]
        try:
            return point.load()
        except Exception as error:  # another package's import can fail in any way
            raise InputError(
                f"the plug-in '{name}' cannot be loaded from {point.value} "
                f"({type(error).__name__}: {error}); fix that package, or uninstall it"
            ) from error

    def __iter__(self) -> Iterator[str]:
        return iter({**self.ours, **self._announced})

    def __len__(self) -> int:
        return len({**self.ours, **self._announced})


@dataclass(frozen=True)
class ByKind(Parser):
    """A section whose `kind` decides which other keys it has."""

    kinds: Mapping[str, type]
    default_kind: str | None = None
    wanted = "a section with a kind"

    def __call__(self, raw: Any) -> Any:
        if not isinstance(raw, dict):
            raise self.refuse(raw)
        kind = raw.get("kind", self.default_kind)
        with Invalid.within("kind"):
            if kind is None:
                raise Invalid(f"missing; add {Choice(self.kinds).wanted}")
            chosen = self.kinds[Choice(self.kinds)(kind)]
        return Section(chosen)({key: value for key, value in raw.items() if key != "kind"})


@dataclass(frozen=True)
class Named(Parser):
    """Entries under names of the user's choosing, in the order of the file."""

    entry: Parser
    wanted = "a section of named entries"

    def read_entry(self, name: str, raw: Any) -> Any:
        return self.entry(raw)

    def __call__(self, raw: Any) -> dict[str, Any]:
        if not isinstance(raw, dict):
            raise self.refuse(raw)
        if len(raw) > MOST_ENTRIES:
            raise Invalid(f"has {len(raw)} entries; the limit is {MOST_ENTRIES}")
        entries = {}
        for name, value in raw.items():
            with Invalid.within(name):
                entries[Name()(name)] = self.read_entry(name, value)
        return entries


class Unstackable(ValueError):  # noqa: N818
    """The runs differ in something that a batch must share."""


def stack(runs: Sequence[Value]) -> Value:
    """The settings of many runs as those of one batch: arrays that differ gain a leading axis."""
    first: Any = runs[0]
    every: Sequence[Any] = runs
    if all(run is first for run in runs):
        return runs[0]
    if any(type(run) is not type(first) for run in runs):
        raise Unstackable
    if dataclasses.is_dataclass(first):
        batch: Any = copy.copy(first)
        batch.__dict__.clear()  # what one run has cached does not hold for the batch
        for field in dataclasses.fields(first):
            column = [getattr(run, field.name) for run in runs]
            batch.__dict__[field.name] = stack(column) if field.compare else column[0]
        return batch
    return _stack_plain(every)


def _stack_plain(runs: Sequence[Any]) -> Any:
    first = runs[0]
    if isinstance(first, np.ndarray | np.floating) and len({run.shape for run in runs}) == 1:
        stacked = np.stack(runs)
        return first if (stacked == first).all() else stacked
    if isinstance(first, dict) and all(list(run) == list(first) for run in runs):
        return {key: stack([run[key] for run in runs]) for key in first}
    if isinstance(first, tuple) and len(set(map(len, runs))) == 1:
        return tuple(stack(column) for column in zip(*runs, strict=True))
    if isinstance(first, np.ndarray | dict | tuple) or any(run != first for run in runs):
        raise Unstackable
    return first
