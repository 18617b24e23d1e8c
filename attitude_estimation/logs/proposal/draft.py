"""A section of the proposed settings, with the reason for each guess."""

import json
import re
from dataclasses import dataclass, field
from typing import Any

GROUND_KINDS = ("gravity", "compass")


@dataclass
class Draft:
    keys: dict[str, Any] = field(default_factory=dict)
    guesses: dict[str, str] = field(default_factory=dict)
    role: str = ""  # gyro, accel, mag, sun, attitude, truth, position, or not known
    left_out: str = ""  # why it is only a comment

    @property
    def kind(self) -> str | None:
        return None if self.left_out else self.keys.get("kind")

    def guess(self, key: str, value: Any, reason: str) -> None:
        self.keys[key], self.guesses[key] = value, reason

    def lines(self, name: str, indent: str) -> list[str]:
        order = sorted(self.keys, key=lambda key: key != "kind")
        pairs = {key: f"{key}: {_as_yaml(self.keys[key])}" for key in order}
        if self.left_out:
            return [f"{indent}# {name}: {{{', '.join(pairs.values())}}}  # {self.left_out}"]
        marks = {key: f"  # guess: {reason}" for key, reason in self.guesses.items()}
        return [
            f"{indent}{name}:",
            *(f"{indent}  {pairs[key]}{marks.get(key, '')}" for key in order),
        ]


def _as_yaml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, float):
        return f"{value:.2g}"
    is_plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z/][A-Za-z0-9_/.]*|\?", value)
    if is_plain and value.lower() not in ("true", "false", "null"):
        return value
    return "".join(
        letter if letter.isprintable() else ascii(letter)[1:-1]
        for letter in json.dumps(value, ensure_ascii=False)
    )


def sensor_name(text: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", text.lower()).lstrip("_0123456789")[:40]
    return name.rstrip("_") or "sensor"
