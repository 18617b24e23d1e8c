"""Takes the channels' samples from a bag."""

import array
import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS, format_seconds
from attitude_estimation.kernels.arrays import Array, Mask
from attitude_estimation.logs.dropped import Dropped
from attitude_estimation.logs.excerpt import Clock, Excerpt
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.ros import messages
from attitude_estimation.logs.ros.bag import Bag, open_bag
from attitude_estimation.logs.ros.message_fields import MessageField, NoFieldError, accepted_types
from attitude_estimation.logs.ros.mountings import TF_MESSAGE, TF_STATIC, Mountings
from attitude_estimation.logs.ros.photodiodes import CellJoiner
from attitude_estimation.logs.timing.clock_faults import lasting_steps_back, usual_step
from attitude_estimation.logs.wanted_channels import Channel
from attitude_estimation.support.errors import InputError

MOST_MESSAGES = 10_000_000

_NO_COVARIANCE = bytes(9 * 8)


class _Missing(Exception):  # noqa: N818
    """The bag has no such topic."""


def _matching(bag: Bag, wanted: str) -> list[str]:
    """A relative name may stand in any namespace."""
    ending = "/" + wanted.lstrip("~/")
    found = [topic for topic in bag.types if "/" + topic.lstrip("/") == ending]
    if found or wanted.startswith("/"):
        return found
    return [topic for topic in bag.types if topic.endswith(ending)]


def _resolve(bag: Bag, channel: Channel, wanted: str) -> tuple[str, MessageField]:
    types, found = bag.types, _matching(bag, wanted)
    if len(found) > 1:
        problem = f"'{wanted}' may be {' or '.join(found)}"
    elif not found:
        fitting = [topic for topic in types if types[topic] in accepted_types(channel)]
        problem = (
            f"no topic '{wanted}' (of a type that fits, it has {', '.join(fitting) or 'none'})"
        )
    elif fields := bag.fields(found[0]):
        try:
            return found[0], MessageField(channel, fields)
        except NoFieldError as error:
            problem = f"{found[0]} {error}"
    else:
        problem = f"{found[0]} is a {types[found[0]]}, which the bag does not define in ROS's terms"
    damage = ", as far as it can be read, for it is cut short or damaged"
    raise _Missing(f"{bag.path}{damage if bag.damaged_files else ''}: {problem}")


class _TopicSamples:
    """One field of one topic's messages, packed as it comes."""

    def __init__(self, bag: Bag, channel: Channel, fields: Mapping[str, MessageField]) -> None:
        """`fields` are by topic."""
        self._path, self._channel, self.fields = bag.path, channel, fields
        self._name, self._sensor = channel.name, channel.sensor
        self.topic, self.frame = next(iter(fields)), ""
        self._stamps, self._received = array.array("q"), array.array("q")
        self._values, self._covariances = array.array("d"), bytearray()
        self._unmeasured: list[int] = []
        self._undecoded: list[int] = []

    @property
    def stamps(self) -> Array:
        """A view, which may be changed."""
        return np.frombuffer(self._stamps, np.int64)

    @property
    def received(self) -> Array:
        return np.frombuffer(self._received, np.int64)

    def add(self, topic: str, message: Any, received_ns: int) -> None:
        if message is None:
            self._undecoded.append(received_ns)
        else:
            self._add_decoded(topic, message, received_ns)

    def _add_decoded(self, topic: str, message: Any, received_ns: int) -> None:
        field = self.fields[topic]
        part = field.part(message)
        self.frame = self.frame or field.frame(message)
        if self._sensor is None:
            self._append(field.stamp_ns(message), received_ns, messages.input_of(part))
        elif logged := messages.as_logged(self._sensor, part):
            self._append(field.stamp_ns(message), received_ns, *logged)
        else:
            self._unmeasured.append(received_ns)

    def _append(self, stamp_ns: int, received_ns: int, value: Any, covariance: Any = None) -> None:
        self._stamps.append(stamp_ns)
        self._received.append(received_ns)
        self._values.extend(value)
        self._covariances += _NO_COVARIANCE if covariance is None else covariance.tobytes()

    def end(self) -> None:
        """After the last message."""

    def stamp_if_unstamped(self, notes: list[str]) -> None:
        if len(self.stamps) > 1 and not self.stamps.any():
            notes.append(
                f"{self._path}: every stamp on {self.topic} is zero, so the times of recording are "
                "used, which lag; have the driver set header.stamp"
            )
            self.stamps[:] = self.received

    def finish(self, dropped: Dropped, references: Stream | None = None) -> Stream:
        sensor, stamps = self._sensor, self.stamps.copy()
        values = np.array(self._values).reshape(-1, len(self._channel.columns))
        kept = np.ones(len(stamps), dtype=bool)

        def drop(reason: str, rows: Mask, times: Any = stamps) -> None:
            if np.any(rows):
                place = f"{self._path}, time {format_seconds(int(times[np.argmax(rows)]))}"
                dropped.add(f"{self._name}: {reason}", np.sum(rows), place)

        drop("its covariance marks it as unknown", [True] * len(self._unmeasured), self._unmeasured)
        drop("cannot be decoded", [True] * len(self._undecoded), self._undecoded)
        finite = np.isfinite(values)
        values[~finite] = np.nan
        faulty = ~(finite.any(axis=1) if self._channel.has_cells else finite.all(axis=1))
        drop("not a finite number", faulty)
        kept &= ~faulty
        directions = None
        if references is not None:
            directions = self._held(references, stamps, dropped.notes)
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

    def _held(self, references: Stream, stamps: Array, notes: list[str]) -> Array:
        """The latest reference at each stamp. One that never changes holds before it came, too."""
        known = references.at(np.argsort(references.stamps_ns, kind="stable"))
        rows = np.searchsorted(known.stamps_ns, stamps, side="right")
        if len(known.values) and (known.values == known.values[0]).all():
            rows[:] = 1
        elif rows.any():
            age_ns = int((stamps - known.stamps_ns[rows - 1])[rows > 0].max())
            if age_ns > max(NS, 3 * usual_step(known.stamps_ns)):
                notes.append(
                    f"{self._path}: {self.topic}/reference changes, but is silent for "
                    f"{age_ns / NS:.3g} s; its last value holds meanwhile"
                )
        return np.concatenate([np.full((1, 3), np.nan), known.values])[rows]


class _Photodiodes(_TopicSamples):
    """A topic for each cell."""

    def __init__(self, bag: Bag, channel: Channel, fields: Mapping[str, MessageField]) -> None:
        super().__init__(bag, channel, fields)
        self._joiner, self._cells = CellJoiner(len(fields)), {t: n for n, t in enumerate(fields)}
        self._received_ns = 0

    def _add_decoded(self, topic: str, message: Any, received_ns: int) -> None:
        field, self._received_ns = self.fields[topic], received_ns
        reading = messages.input_of(field.part(message))[0]
        for stamp_ns, value in self._joiner.add(
            self._cells[topic], field.stamp_ns(message), reading
        ):
            self._append(stamp_ns, received_ns, value)

    def end(self) -> None:
        if self._joiner.is_open:
            stamp_ns, value = self._joiner.close()
            self._append(stamp_ns, self._received_ns, value)


def _samples_on(bag: Bag, channel: Channel, topic: str) -> _TopicSamples:
    if channel.sensor and channel.has_cells and not _matching(bag, topic):
        cell = Channel(channel.name, channel.columns[:1])
        topics = messages.topics_of(channel.name, channel.sensor)
        return _Photodiodes(bag, channel, dict(_resolve(bag, cell, each) for each in topics))
    return _TopicSamples(bag, channel, dict([_resolve(bag, channel, topic)]))


def _add_mountings(bag: Bag, samples: Mapping[str, _TopicSamples], mountings: Mountings) -> None:
    for name, each in samples.items():
        mountings.add_frame(name, each.frame)
    static = [t for t in _matching(bag, TF_STATIC.lstrip("/")) if bag.types[t] == TF_MESSAGE]
    for _, _, message in bag.messages(static):
        with contextlib.suppress(AttributeError):  # one that is damaged leaves a warning
            mountings.add_transforms(message)


def read_bag(
    path: Path, channels: Sequence[Channel], dropped: Dropped, mountings: Mountings
) -> tuple[Excerpt, dict[str, str]]:
    """What it holds, and for each sensor that it lacks, a message."""
    samples: dict[str, _TopicSamples] = {}
    references: dict[str, _TopicSamples] = {}
    misses = {}
    with open_bag(path) as bag:
        for channel in channels:
            name, _, sensor = channel
            if channel.is_truth and not sensor:
                continue
            try:
                found = _samples_on(bag, channel, (sensor and sensor.topic) or name)
            except _Missing as miss:
                is_open = sensor and "message_field" not in str(miss)
                misses[name] = f"{miss}; set {channel.key}.topic" if is_open else str(miss)
                continue
            samples[name] = found
            if channel.reference_columns:
                try:
                    of_reference = Channel(f"{name}'s reference", channel.reference_columns)
                    references[name] = _samples_on(bag, of_reference, f"{found.topic}/reference")
                except _Missing as miss:
                    raise InputError(f"{miss}; set sensors.{name}.reference") from None
        every = [*samples.values(), *references.values()]
        count = _collect(bag, every)
        _add_mountings(bag, samples, mountings)
        for file in bag.damaged_files:
            dropped.notes.append(
                f"{file}: is cut short or damaged; {count:,} messages of the sensors were read, "
                "and the rest is lost"
            )
    for each in every:
        each.end()
        each.stamp_if_unstamped(dropped.notes)
    _carry_over_restarts(path, every, dropped.notes)
    streams = {
        name: each.finish(dropped, references[name].finish(dropped) if name in references else None)
        for name, each in samples.items()
    }
    rows = (streams[c.name].stamps_ns for c in channels if c.name in streams and not c.is_aside)
    stamps = np.concatenate([np.empty(0, np.int64), *rows])
    return Excerpt(str(path), Clock(), streams, stamps), misses


def _collect(bag: Bag, wanted: Sequence[_TopicSamples]) -> int:
    by_topic: Mapping[str, list[_TopicSamples]] = {
        topic: [w for w in wanted if topic in w.fields] for each in wanted for topic in each.fields
    }
    if sum(bag.counts[topic] for topic in by_topic) > MOST_MESSAGES:
        raise InputError(
            f"{bag.path}: past the limit of {MOST_MESSAGES:,} sensor messages; split it"
        )
    count = 0
    for topic, received_ns, message in bag.messages(by_topic):
        count += 1
        for samples in by_topic[topic]:
            try:
                samples.add(topic, message, received_ns)
            except messages.MessageError as error:
                raise InputError(f"{bag.path}: {topic}: {error}; make them agree") from None
            except (AttributeError, TypeError, IndexError, OverflowError):
                problem = f"its {bag.types[topic]} is not the standard one; set another `topic`"
                raise InputError(f"{bag.path}: {topic}: {problem}") from None
    return count


def _carry_over_restarts(path: Path, topics: Sequence[_TopicSamples], notes: list[str]) -> None:
    """Where the stamps start again, the recorder's clock tells how much time has passed."""
    if (lead := max(topics, key=lambda each: len(each.stamps), default=None)) is None:
        return
    lags, received = lead.received - lead.stamps, lead.received
    starts = [row for row in lasting_steps_back(lead.stamps) if lags[row] - lags[row - 1] > NS]
    levels = np.array(
        [np.median(part - lags[0]) for part in np.split(lags, starts)] if starts else [0]
    )
    # Messages that were only delayed are followed by punctual ones.
    if not starts or (np.diff(levels) < NS).any():
        return
    before, after = (format_seconds(int(lead.stamps[row])) for row in (starts[0] - 1, starts[0]))
    notes.append(
        f"{path}: the clock of {lead.topic} restarts, from {before} to {after}; the later stamps "
        "are carried on by the times of recording"
    )
    shifts = (levels - levels[0]).astype(np.int64)
    for each in filter(lambda each: len(each.stamps), topics):
        own = each.received - each.stamps
        first = shifts[np.searchsorted(received[starts], each.received[0], side="right")]
        if first and abs(own[0] - lags[0] - first) > first / 2:
            first = 0  # it has a clock of its own
        runs = np.searchsorted((shifts[1:] + shifts[:-1]) // 2, own - own[0] + first)
        each.stamps[:] += shifts[runs]
