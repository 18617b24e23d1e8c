"""A ROS 1 or ROS 2 bag as topics and decoded messages, with no ROS installed.

Its `metadata.yaml` is not read: the files say the same, and an interrupted recorder writes none.
"""

import contextlib
import functools
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from attitude_estimation.logs.ros.bag_storage import (
    ZSTD_MARK,
    Storage,
    Topic,
    open_storage,
    unpacked,
)
from attitude_estimation.logs.sources import bag_files
from attitude_estimation.support.extras import require
from attitude_estimation.support.progress import progress

NUMBERS = "numbers"  # stands for the type of an array of them

_DEEPEST_FIELD = 5
_MOST_FIELDS = 2000


@functools.cache
def typestore() -> Any:
    typesys = require("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)


@functools.lru_cache(64)
def _types_for(type_name: str, definition: str) -> Any:
    """A store that can decode this type, or None. Each has its own, so that none spoils another."""
    typesys = require("rosbags.typesys")
    with contextlib.suppress(Exception):  # its parsers have no one kind of error
        if definition.lstrip("=\n").startswith("IDL: "):
            types: dict[str, Any] = {}
            for part in filter(str.strip, definition.split("=" * 80 + "\n")):
                types |= typesys.get_types_from_idl(part.partition("\n")[2])
        elif "module " in definition and "struct " in definition:
            types = typesys.get_types_from_idl(definition)
        else:
            types = typesys.get_types_from_msg(definition, type_name) if definition else {}
        if type_name in types:
            store = typesys.get_typestore(typesys.Stores.EMPTY)
            store.register(types)
            return store
    # Bags from before ROS 2 Iron hold no definitions of their messages.
    return typestore() if type_name in typestore().fielddefs else None


def _named_as_in_ros2(topic: Topic) -> Topic:
    is_short = topic.type.count("/") == 1
    return topic._replace(type=topic.type.replace("/", "/msg/")) if is_short else topic


class Bag:
    def __init__(self, path: Path, files: Mapping[Path, Storage]) -> None:
        self.path, self._files = path, files
        self._topics: dict[str, Topic] = {}
        self.counts: Counter[str] = Counter()
        for storage in files.values():
            for key, topic in storage.topics.items():
                self._topics.setdefault(topic.name, _named_as_in_ros2(topic))
                self.counts[topic.name] += storage.counts[key]
        self.types = {name: topic.type for name, topic in self._topics.items()}

    @property
    def damaged_files(self) -> list[Path]:
        return [path for path, storage in self._files.items() if storage.is_damaged]

    def _store(self, name: str) -> Any:
        _, type_name, encoding, definition = self._topics[name]
        return _types_for(type_name, definition) if encoding in ("cdr", "ros1") else None

    def fields(self, name: str) -> dict[tuple[str, ...], str]:
        """The type at each path in a topic's messages, outermost first. Empty if it is unknown."""
        if (store := self._store(name)) is None:
            return {}
        found: list[tuple[tuple[str, ...], str]] = [((), self.types[name])]
        for path, type_name in found:
            if len(path) >= _DEEPEST_FIELD or len(found) >= _MOST_FIELDS:
                continue
            for field, (node, detail) in store.fielddefs.get(type_name, ((), ()))[1]:
                if node.name in ("NAME", "BASE"):
                    found.append(((*path, field), detail if node.name == "NAME" else detail[0]))
                elif detail[0][0].name == "BASE" and detail[0][1][0] != "string":
                    found.append(((*path, field), NUMBERS))
        return dict(found)

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Each with its topic and time of recording. One that cannot be decoded is None."""
        total = sum(self.counts[name] for name in names)
        yield from progress(self._messages(names), "reading", total=total, unit="messages")

    def _messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        for storage in self._files.values() if names else ():
            decoders = {}
            for key, topic in storage.topics.items():
                if topic.name in names:
                    store = self._store(topic.name)
                    decode = getattr(store, f"deserialize_{topic.encoding}", None)
                    decoders[key] = topic.name, decode, self.types[topic.name]
            for key, received_ns, data in storage.records(decoders):
                name, decode, type_name = decoders[key]
                plain = unpacked(data, "zstd") or data if data.startswith(ZSTD_MARK) else data
                try:
                    message = decode(plain, type_name)  # type: ignore[misc]
                except Exception:  # it fails in whichever layer meets the damage first
                    message = None
                yield name, received_ns, message


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    require("rosbags")
    with contextlib.ExitStack() as stack:
        files = bag_files(path)
        # A recorder that is killed may leave its newest file empty.
        files = [file for file in files if len(files) == 1 or file.stat().st_size] or files
        yield Bag(path, {file: open_storage(file, stack) for file in files})
