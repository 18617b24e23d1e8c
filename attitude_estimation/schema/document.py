"""Settings as the user wrote them, with the place that each came from."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import yaml

from attitude_estimation.schema.yaml_reader import Key, read_yaml
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.text import read_text

MOST_BYTES = 1_000_000
DEGREES = "_deg"

Parsed = TypeVar("Parsed")


class Invalid(Exception):  # noqa: N818
    """A bad value. Its key grows as it rises through the sections, and a `Document` places it."""

    def __init__(self, problem: str, *key: str | int) -> None:
        super().__init__(problem)
        self.key: Key = key

    @staticmethod
    @contextmanager
    def within(*key: str | int) -> Iterator[None]:
        try:
            yield
        except Invalid as error:
            error.key = (*key, *error.key)
            raise


def other_spelling(name: str) -> str:
    """The key of the same setting in the other angular unit."""
    return name.removesuffix(DEGREES) if name.endswith(DEGREES) else name + DEGREES


def plain(value: Any) -> Any:
    """The same data as lists, dicts, numbers and text."""
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def merged(base: Any, changes: Any) -> Any:
    """`base` with `changes` laid over it. A null removes a key; `x_deg` replaces `x`, and back."""
    if not isinstance(changes, dict):
        return changes
    if isinstance(base, list) and changes and set(changes) <= set(map(str, range(len(base)))):
        return [merged(v, changes[str(i)]) if str(i) in changes else v for i, v in enumerate(base)]
    result = dict(base) if isinstance(base, dict) else {}
    for name in changes:
        result.pop(other_spelling(name), None)
    for name, change in changes.items():
        if change is None and name in result:
            del result[name]
        else:
            result[name] = merged(result.get(name), change)
    return result


@dataclass(frozen=True)
class Document:
    data: Any
    origin: str = "settings"
    places: Mapping[Key, str] = field(default_factory=dict)

    @classmethod
    def load(cls, path: Path) -> "Document":
        data, places = read_yaml(read_text(path, MOST_BYTES), str(path))
        return cls(data, str(path), places)

    def changed(self, changes: Mapping[str, Any], place: str | None = None) -> "Document":
        """A copy with new values, by dotted key. Errors in them will name `place`."""
        data, places = self.data, dict(self.places)
        for dotted, value in changes.items():
            key = tuple(dotted.split("."))
            change = plain(value)
            for name in reversed(key):
                change = {name: change}
            data = merged(data, change)
            if place:
                places = {k: v for k, v in places.items() if k[: len(key)] != key}
                places |= {key[:n]: place for n in range(1, len(key)) if key[:n] not in places}
                places[key] = place
        return Document(data, self.origin, places)

    def with_assignment(self, assignment: str) -> "Document":
        """A copy with the `KEY=VALUE` of a command line."""
        dotted, equals, text = assignment.partition("=")
        if not (equals and dotted.strip()):
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as duration=60")
        value = read_yaml(text, f"--set {dotted}")[0]
        return self.changed({dotted.strip(): value}, f"{self.origin} with --set")

    def parse(self, parser: Callable[[Any], Parsed]) -> Parsed:
        try:
            return parser(self.data)
        except Invalid as error:
            raise self.located(error) from None

    def located(self, error: Invalid) -> InputError:
        outwards = (error.key[:n] for n in range(len(error.key), 0, -1))
        place = next((self.places[key] for key in outwards if key in self.places), self.origin)
        key = ".".join(map(str, error.key))
        return InputError(f"{place}: {key}: {error}" if key else f"{place}: {error}")

    def as_yaml(self) -> str:
        return yaml.dump(
            plain(self.data), Dumper=_Writer, sort_keys=False, allow_unicode=True, width=200
        )


class _Writer(yaml.SafeDumper):
    """Writes lists on one line, and quotes text that `read_yaml` would take for a number."""

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        flat = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=flat)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if data[:1] in "0123456789+-." else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style=style)


_Writer.add_representer(list, _Writer.represent_list)
_Writer.add_representer(str, _Writer.represent_str)
