"""A subscription to somebody else's topic, whatever its publishers turn out to be."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from attitude_estimation.logs.ros.messages import MessageError
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import message_class
from attitude_estimation.nodes.heartbeat import Heartbeat


class Subscription:
    """It takes whichever of `types` is published, and is reliable where the publishers are."""

    def __init__(
        self, node: BaseNode, topic: str, types: Sequence[str], take: Callable[[Any], None]
    ) -> None:
        self._node, self._topic, self._types, self._take = node, topic, types, take
        self.name: str = node.resolve_topic_name(topic)
        self._found: set[str] = set()
        self._messages = Heartbeat()
        self._refusal: str | None = None  # of the last message
        self._subscribe(types[0], reliable=True, latched=False)

    def _subscribe(self, type_name: str, reliable: bool, latched: bool) -> None:
        self._form = type_name, reliable, latched
        qos = quality(reliable=reliable, latched=latched)
        self._subscription = self._node.create_subscription(
            message_class(type_name), self._topic, self._on_message, qos
        )

    def _on_message(self, message: Any) -> None:
        self._messages.beat()
        try:
            self._take(message)
            self._refusal = None
        except MessageError as error:
            self._refusal = f"{self.name}: {error}"

    def follow_publishers(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        self._found = {publisher.topic_type for publisher in publishers}
        usable = [name for name in (self._form[0], *self._types) if name in self._found]
        if not usable:
            return
        offers = [each.qos_profile for each in publishers if each.topic_type == usable[0]]
        # To subscribe anew can lose messages, so what already flows is left alone.
        reliable = self._form[1] and all(
            offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers
        )
        latched = (self._form[2] or not self._messages.count) and all(
            offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers
        )
        if (usable[0], reliable, latched) != self._form:
            self._node.destroy_subscription(self._subscription)
            self._subscribe(usable[0], reliable, latched)

    def problem(self, *, held: bool = False) -> str | None:
        """Why nothing comes. A topic whose last value is `held` need speak only once."""
        if self._found and self._found.isdisjoint(self._types):
            found, wanted = " and ".join(sorted(self._found)), " or ".join(self._types)
            return f"{self.name} carries {found}, not {wanted}"
        if self._refusal:
            return self._refusal
        if (held and self._messages.count) or not self._messages.has_stopped:
            return None
        if self._found:
            return f"{self.name} is silent, though it has a publisher"
        return f"{self.name} is silent: nothing publishes it; check the namespace and remappings"
