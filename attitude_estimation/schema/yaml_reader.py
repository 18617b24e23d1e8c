"""YAML as plain data, with the line of every key.

PyYAML parses; the values are built here, because its own rules read `1e-4` as text, `010` as
eight and `no` as false, and let a repeated key silently replace the first.
"""

import re
from typing import Any

import yaml

from attitude_estimation.support.errors import InputError

MOST_DEPTH = 20
MOST_VALUES = 50_000

Key = tuple[str | int, ...]

_WHOLE = re.compile(r"[-+]?\d{1,30}")
_DECIMAL = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def as_number(written: str) -> int | float | str:
    """The text itself, if it is none."""
    text = written.replace("\N{MINUS SIGN}", "-").strip()
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else written


def _scalar(node: yaml.ScalarNode) -> Any:
    if node.style is not None:
        return node.value
    return _WORDS.get(node.value.strip().lower(), as_number(node.value))


class _Builder:
    def __init__(self, origin: str) -> None:
        self.origin = origin
        self.places: dict[Key, str] = {}
        self.count = 0

    def place(self, node: yaml.Node) -> str:
        return f"{self.origin}:{node.start_mark.line + 1}"

    def build(self, node: yaml.Node, key: Key) -> Any:
        self.count += 1
        if len(key) > MOST_DEPTH or self.count > MOST_VALUES:
            raise _too_much(self.place(node))
        self.places.setdefault(key, self.place(node))
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode):
            return [self.build(item, (*key, index)) for index, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise InputError(f"{self.place(name)}: a key must be a plain name")
            if name.value in mapping:
                raise InputError(f"{self.place(name)}: '{name.value}' is given twice; keep one")
            self.places[(*key, name.value)] = self.place(name)
            mapping[name.value] = self.build(value, (*key, name.value))
        return {**mapping.pop("<<"), **mapping} if isinstance(mapping.get("<<"), dict) else mapping


def _too_much(place: str) -> InputError:
    return InputError(
        f"{place}: past the limit of {MOST_DEPTH} levels or {MOST_VALUES:,} values; simplify it"
    )


def _check_depth(text: str, origin: str) -> None:
    """Composing is recursive, so the depth is measured on the flat events first."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > MOST_DEPTH or count > MOST_VALUES:
            raise _too_much(f"{origin}:{event.start_mark.line + 1}" if event.start_mark else origin)


def read_yaml(text: str, origin: str) -> tuple[Any, dict[Key, str]]:
    """The data, and where each key stands as `origin:line`."""
    lines = text.replace("\N{NO-BREAK SPACE}", " ").split("\n")
    text = "\n".join(line.rstrip(" \t") for line in lines)
    try:
        _check_depth(text, origin)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{origin}{f':{mark.line + 1}' if mark else ''}: not valid YAML ({problem}); "
            "check the brackets and colons, and indent with spaces"
        ) from None
    builder = _Builder(origin)
    return (None if root is None else builder.build(root, ())), builder.places
