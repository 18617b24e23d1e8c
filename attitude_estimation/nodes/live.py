"""Feeds an estimator each message as it comes, from anybody's drivers."""

import functools
from typing import Any

import numpy as np

from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.measurements import Measurement, Vector
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.health import Health
from attitude_estimation.nodes.outputs import Outputs
from attitude_estimation.nodes.pacing import Pacer
from attitude_estimation.nodes.references import References
from attitude_estimation.nodes.subscription import Subscription
from attitude_estimation.nodes.wiring import Wiring
from attitude_estimation.offline.replay import NUMERICAL_ERRORS
from attitude_estimation.settings import EstimatorSettings


class LiveFeed:
    def __init__(self, node: BaseNode, settings: EstimatorSettings, filter_name: str) -> None:
        self._node = node
        self._estimator = estimator = Estimator(settings, filter_name)
        self._wiring = Wiring(estimator.filter.sensors, estimator.inputs)
        self._outputs, self._health = Outputs(node), Health(node, estimator)
        estimator.on_final(self._health.observe)
        timeout_ns = to_ns(settings.late_window / 2)
        self._references = {name: References(timeout_ns) for name in self._wiring.reference_topics}
        self.reset()
        self._subscriptions = {
            topic: Subscription(node, topic, types, functools.partial(self._on_message, topic))
            for topic, types in self._wiring.types.items()
        }
        node.every(0.1, self._follow_publishers)
        node.every(1.0, self._diagnose)

    def reset(self) -> None:
        self._estimator.reset()
        self._pacer = Pacer(self._estimator.filter.gyros)
        self._published = (-1, 0)  # the count of restarts, and the stamp

    def _on_message(self, topic: str, message: Any) -> None:
        samples: list[Measurement] = []
        tells_time = True
        for sample in self._wiring.samples(topic, message):
            tells_time &= sample.source not in self._estimator.off_clock
            if isinstance(sample, Vector) and sample.source in self._references:
                self._references[sample.source].add_sample(sample)
            else:
                samples.append(sample)
        for name, references in self._references.items():
            if topic == self._wiring.reference_topics[name]:
                references.add_reference(*self._wiring.reference(name, message))
            if tells_time or name in self._estimator.off_clock:
                samples += references.release(stamp_of(message))
        if samples:
            self._add(samples)

    def _add(self, samples: list[Measurement]) -> None:
        estimator, restarts = self._estimator, self._estimator.restarts
        try:
            self._health.follow(estimator.add(*samples))
        except NUMERICAL_ERRORS as error:
            self._node.get_logger().warning(f"starting again after an error: {error}")
            self.reset()
            return
        if estimator.restarts != restarts:  # the stamps that it has seen no longer hold
            self._pacer = Pacer(estimator.filter.gyros)
        for sample in samples:
            if sample.source in self._wiring.topics and sample.source not in estimator.off_clock:
                for stamp_ns in self._pacer.due(sample.source, sample.stamp_ns):
                    self._publish(stamp_ns)

    def _publish(self, stamp_ns: int) -> None:
        moment = self._estimator.restarts, stamp_ns
        estimate = self._estimator.estimate_at(stamp_ns) if moment > self._published else None
        if estimate is not None and np.isfinite(estimate.attitude).all():
            self._published = moment
            self._outputs.publish(stamp_ns, estimate)

    def _follow_publishers(self) -> None:
        for subscription in self._subscriptions.values():
            subscription.follow_publishers()

    def _diagnose(self) -> None:
        wiring = self._wiring
        problems: dict[str, list[str]] = {}
        held_topics = [*wiring.reference_topics.items(), *((name, name) for name in wiring.inputs)]
        for name, topic in (*wiring.topics.items(), *held_topics):
            if problem := self._subscriptions[topic].problem(held=(name, topic) in held_topics):
                problems.setdefault(name, []).append(problem)
        self._health.publish(problems)
