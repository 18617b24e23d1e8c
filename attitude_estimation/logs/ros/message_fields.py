"""Finds a channel's samples inside a message of any type, such as a driver's own."""

import functools
import re
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from attitude_estimation.logs.ros import messages
from attitude_estimation.logs.ros.bag import NUMBERS
from attitude_estimation.logs.wanted_channels import Channel
from attitude_estimation.measurements import Rate

FieldPath = tuple[str, ...]

_HEADER = "std_msgs/msg/Header"
_BARE = {3: "geometry_msgs/msg/Vector3", 4: "geometry_msgs/msg/Quaternion"}
_RATE = re.compile("gyr|angular(?!_acc)|rate")


class NoFieldError(Exception):
    """Says what the type has instead."""


def accepted_types(channel: Channel) -> tuple[str, ...]:
    if channel.has_cells:  # on one topic, they are an array
        return (messages.JOINT_STATE,)
    if channel.sensor:
        return messages.message_types(channel.sensor)
    return messages.input_types(channel.name) if len(channel.columns) == 1 else (messages.VECTOR,)


class MessageField:
    def __init__(self, channel: Channel, fields: Mapping[FieldPath, str]) -> None:
        self._channel, self._fields = channel, fields
        self._path = self._chosen()
        self._type = fields[self._path]
        self._is_whole = self._type in accepted_types(channel)
        around = (self._path[:n] for n in range(len(self._path), -1, -1))
        self._stamped = [path for path in around if fields.get((*path, "header")) == _HEADER]
        self._is_px4 = fields[()].startswith("px4_msgs/") and ("timestamp",) in fields

    def _chosen(self) -> FieldPath:
        channel, fields = self._channel, self._fields
        accepted, bare = accepted_types(channel), _BARE.get(len(channel.columns))
        if channel.sensor and (given := channel.sensor.given("message_field")):
            fitting = [
                path for path in fields if path and fields[path] in (*accepted, bare, NUMBERS)
            ]
            if (path := tuple(given.split("."))) in fitting:
                return path
            raise NoFieldError(f"has no such field as '{given}' (it has {_listed(fitting)})")
        found = [path for path in fields if fields[path] in accepted]
        if not found and channel.sensor and not channel.has_cells:
            found = [path for path in fields if fields[path] == bare]
            if len(channel.columns) == 3:
                is_gyro = channel.sensor.sample_type is Rate
                found = [path for path in found if bool(_RATE.search("".join(path))) == is_gyro]
        named = [path for path in found if channel.name[:3].lower() in "".join(path).lower()]
        for choice in (found[:1] if () in found else found, named):
            if len(choice) == 1:
                return choice[0]
        found = found or [path for path in fields if fields[path] in (NUMBERS, bare)]
        if found and channel.sensor and not fields[()].startswith("sensor_msgs/"):
            fix = f"name one in {channel.key}.message_field"
            raise NoFieldError(f"may hold it in {_listed(found)}; {fix}")
        raise NoFieldError(f"is a {fields[()]}, not a {' or '.join(accepted)}")

    def stamp_ns(self, message: Any) -> int:
        """Of the innermost header that is set, or zero."""
        for path in self._stamped:
            if stamp_ns := messages.stamp_of(functools.reduce(getattr, path, message)):
                return stamp_ns
        return min(int(message.timestamp) * 1000, 2**62) if self._is_px4 else 0

    def frame(self, message: Any) -> str:
        """Of the innermost header."""
        if not (self._channel.sensor and self._stamped):
            return ""
        stamped = functools.reduce(getattr, self._stamped[0], message)
        return messages.frame_of(self._channel.sensor, stamped)

    def part(self, message: Any) -> Any:
        """With the fields of a standard message."""
        part = functools.reduce(getattr, self._path, message)
        if self._is_whole:
            return part
        if self._type == NUMBERS:
            if self._channel.has_cells:
                return SimpleNamespace(position=part)
            if len(part) != (width := len(self._channel.columns)):
                problem = f"has {len(part)} numbers, and the settings call for {width}"
                raise messages.MessageError(f"its `{self._path[-1]}` {problem}")
            part = SimpleNamespace(**dict(zip("xyzw", part, strict=False)))
        return SimpleNamespace(vector=part, quaternion=part)


def _listed(paths: list[FieldPath]) -> str:
    return " or ".join(".".join(path) for path in paths[:12]) or "none that fits"
