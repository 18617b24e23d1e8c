"""Takes the channels' samples from a ROS 1 or ROS 2 bag, with no ROS installed."""

import array
import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS, format_seconds
from attitude_estimation.kernels.arrays import Mask
from attitude_estimation.logs import messages
from attitude_estimation.logs.channels import TRUE_ATTITUDE, Channel, Excerpt
from attitude_estimation.logs.dropped import LOGGER, Dropped
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.times import Clock
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.extras import require

MOST_MESSAGES = 10_000_000

_OLDEST_REFERENCE_NS = NS
_NO_COVARIANCE = bytes(9 * 8)


def typestore() -> Any:
    typesys = require("rosbags.typesys")
    return typesys.get_typestore(typesys.Stores.ROS2_JAZZY)


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Any]:
    """A rosbags reader. Whatever goes wrong in it becomes an `InputError`."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read (No such file or directory); check the path")
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise InputError(f"{path}: a folder, but no ROS 2 bag (no metadata.yaml); name its files")
    highlevel = require("rosbags.highlevel")
    try:
        # Bags from before ROS 2 Iron hold no definitions of their messages.
        with highlevel.AnyReader([path], default_typestore=typestore()) as bag:
            yield bag
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in whichever layer meets it first
        raise InputError(
            f"{path}: not a readable bag ({error!s:.200}); if its recording was cut short, "
            "fix it with `rosbag reindex` or `mcap recover`"
        ) from None


class _Missing(Exception):  # noqa: N818
    """The bag has no such topic."""


class _Samples:
    """One field of one topic's messages, packed as it comes."""

    def __init__(self, bag: Any, path: Path, channel: Channel, topic: str) -> None:
        self._path, self._channel = path, channel
        self._name, self._sensor = channel.name, channel.sensor
        self.topic = self._resolve(bag, topic)
        self._stamps, self._received = array.array("q"), array.array("q")
        self._values, self._covariances = array.array("d"), bytearray()
        self._disowned: list[int] = []

    def _resolve(self, bag: Any, wanted: str) -> str:
        """A relative name may stand in any one namespace."""
        types = {connection.topic: connection.msgtype for connection in bag.connections}
        ending = "/" + wanted.lstrip("~/")
        found = [topic for topic in types if "/" + topic.lstrip("/") == ending]
        if not found and not wanted.startswith("/"):
            found = [topic for topic in types if topic.endswith(ending)]
        accepted: tuple[str, ...] = (messages.VECTOR,)
        if self._sensor:
            accepted = messages.message_types(self._sensor)
        elif len(self._channel.columns) == 1:
            accepted = messages.input_types(self._name)
        if len(found) == 1 and types[found[0]] in accepted:
            return found[0]
        if len(found) > 1:
            problem = f"'{wanted}' may be {' or '.join(found)}"
        elif found:
            problem = f"{found[0]} is a {types[found[0]]}, not a {' or '.join(accepted)}"
        else:
            fitting = ", ".join(topic for topic in types if types[topic] in accepted) or "none"
            problem = f"no topic '{wanted}' (of a type that fits, it has {fitting})"
        raise _Missing(f"{self._path}: {problem}")

    def add(self, message: Any, received_ns: int) -> None:
        if self._sensor is None:
            logged: Any = messages.input_of(message), None
        elif (logged := messages.as_logged(self._sensor, message)) is None:
            self._disowned.append(received_ns)
            return
        self._stamps.append(messages.stamp_of(message))
        self._received.append(received_ns)
        self._values.extend(logged[0])
        self._covariances += _NO_COVARIANCE if logged[1] is None else logged[1].tobytes()

    def finish(self, dropped: Dropped, references: Stream | None = None) -> Stream:
        sensor, stamps = self._sensor, np.array(self._stamps, dtype=np.int64)
        values = np.array(self._values).reshape(-1, len(self._channel.columns))
        if len(stamps) > 1 and not stamps.any():
            LOGGER.warning(
                f"{self._path}: every stamp on {self.topic} is zero, so the times of recording are "
                "used, which lag; have the driver set header.stamp"
            )
            stamps = np.array(self._received, dtype=np.int64)
        kept = np.ones(len(stamps), dtype=bool)

        def drop(reason: str, rows: Mask, times: Any = stamps) -> None:
            if np.any(rows):
                place = f"{self._path}, time {format_seconds(int(times[np.argmax(rows)]))}"
                dropped.add(f"{self._name}: {reason}", np.sum(rows), place)

        drop("its covariance marks it as unknown", [True] * len(self._disowned), self._disowned)
        finite = np.isfinite(values)
        values[~finite] = np.nan
        faulty = ~(finite.any(axis=1) if self._channel.has_cells else finite.all(axis=1))
        drop("not a finite number", faulty)
        kept &= ~faulty
        directions = None
        if references is not None:
            directions = _latest(references, stamps)
            drop("no reference vector", kept & (faulty := np.isnan(directions[:, 0])))
            kept &= ~faulty
            directions = directions[kept]
        if sensor is None:
            return Stream(stamps[kept], values[kept])
        values = messages.converted_value(sensor, values[kept])
        stated = np.frombuffer(self._covariances).reshape(-1, 9)[kept]
        covariances = (
            messages.converted_covariance(sensor, stated, values) if stated.any() else None
        )
        return Stream(stamps[kept], values, directions, covariances)


def _latest(references: Stream, stamps: Any) -> Any:
    """The reference of each stamp, or the one just before it. NaN where there is none."""
    order = np.argsort(references.stamps_ns, kind="stable")
    known = np.concatenate([[-(2**62)], references.stamps_ns[order]])
    rows = np.searchsorted(known, stamps, side="right") - 1
    rows[stamps - known[rows] > _OLDEST_REFERENCE_NS] = 0
    return np.concatenate([np.full((1, 3), np.nan), references.values[order]])[rows]


def read_bag(
    path: Path, channels: Sequence[Channel], dropped: Dropped
) -> tuple[Excerpt, dict[str, str]]:
    """What it holds, and for each sensor that it lacks, a message."""
    samples: dict[str, _Samples] = {}
    references: dict[str, _Samples] = {}
    misses = {}
    with open_bag(path) as bag:
        for channel in channels:
            name, _, sensor = channel
            if channel.is_truth and not sensor:
                continue
            try:
                found = _Samples(bag, path, channel, (sensor and sensor.topic) or name)
            except _Missing as miss:
                misses[name] = f"{miss}; set {channel.key}.topic" if sensor else str(miss)
                continue
            samples[name] = found
            if channel.reference_columns:
                try:
                    of_reference = Channel(f"{name}'s reference", channel.reference_columns)
                    references[name] = _Samples(bag, path, of_reference, f"{found.topic}/reference")
                except _Missing as miss:
                    raise InputError(f"{miss}; set sensors.{name}.reference") from None
        _collect(bag, path, [*samples.values(), *references.values()])
    streams = {
        name: each.finish(dropped, references[name].finish(dropped) if name in references else None)
        for name, each in samples.items()
    }
    rows = (stream.stamps_ns for name, stream in streams.items() if name != TRUE_ATTITUDE)
    stamps = np.concatenate([np.empty(0, np.int64), *rows])
    return Excerpt(str(path), Clock(), streams, stamps), misses


def _collect(bag: Any, path: Path, wanted: Sequence[_Samples]) -> None:
    by_topic = {each.topic: [w for w in wanted if w.topic == each.topic] for each in wanted}
    connections = [connection for connection in bag.connections if connection.topic in by_topic]
    if sum(connection.msgcount for connection in connections) > MOST_MESSAGES:
        raise InputError(f"{path}: past the limit of {MOST_MESSAGES:,} sensor messages; split it")
    for connection, received_ns, raw in bag.messages(connections) if connections else ():
        message = bag.deserialize(raw, connection.msgtype)
        for samples in by_topic[connection.topic]:
            try:
                samples.add(message, received_ns)
            except messages.MessageError as error:
                raise InputError(f"{path}: {connection.topic}: {error}; make them agree") from None
