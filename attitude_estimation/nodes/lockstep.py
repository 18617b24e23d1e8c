"""DDS keeps no order across topics, so in lock-step a tick lists the topics that are due on it."""

import collections
import functools
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from sensor_msgs.msg import TimeReference

from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import header
from attitude_estimation.nodes.wiring import TICK
from attitude_estimation.support.errors import RunError

MOST_AHEAD = 64  # ticks by which any node may lead another
# Latched, so that nothing is lost however late a node starts or is discovered.
STEPPED = quality(latched=True, depth=4 * MOST_AHEAD)


def tick_message(stamp_ns: int, due_topics: Iterable[str]) -> TimeReference:
    return TimeReference(header=header(stamp_ns, ""), source=" ".join(due_topics))


class Gatherer:
    """Calls `step` once a tick, with one message of each of these topics that is due on it.

    Those of `always` are due on every tick. A step also waits until `ready` allows it.
    """

    def __init__(
        self,
        node: BaseNode,
        topics: Mapping[str, type],
        step: Callable[[int, dict[str, Any]], None],
        always: Collection[str] = (),
        ready: Callable[[int], bool] = lambda _: True,
    ) -> None:
        self._step, self._always, self._ready = step, always, ready
        self._ticks: collections.deque[tuple[int, list[str]]] = collections.deque()
        self._queues: dict[str, collections.deque[Any]] = {t: collections.deque() for t in topics}
        node.create_subscription(TimeReference, TICK, self._on_tick, STEPPED)
        for topic, kind in topics.items():
            node.create_subscription(
                kind, topic, functools.partial(self._on_message, topic), STEPPED
            )

    @property
    def awaited(self) -> list[str]:
        return [t for t in self._ticks[0][1] if not self._queues[t]] if self._ticks else [TICK]

    def _on_tick(self, message: TimeReference) -> None:
        due = {*message.source.split(), *self._always}
        self._ticks.append((stamp_of(message), [topic for topic in self._queues if topic in due]))
        self.drain()

    def _on_message(self, topic: str, message: Any) -> None:
        if len(self._queues[topic]) > STEPPED.depth:
            raise RunError(f"something outside this run publishes on '{topic}'; use a namespace")
        self._queues[topic].append(message)
        self.drain()

    def drain(self) -> None:
        while not self.awaited and self._ready(self._ticks[0][0]):
            stamp_ns, due = self._ticks.popleft()
            self._step(stamp_ns, {topic: self._queues[topic].popleft() for topic in due})
