"""Feeds an estimator each message as it comes, from anybody's drivers."""

import functools
import math
from typing import Any

from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.calibrated_settings import calibrated_settings
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.logs.ros.messages import frame_of, stamp_of
from attitude_estimation.logs.ros.mountings import Mountings, mounted
from attitude_estimation.measurements import Measurement, Vector
from attitude_estimation.nodes.acceleration import Acceleration
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.health import Health
from attitude_estimation.nodes.heartbeat import Heartbeat
from attitude_estimation.nodes.outputs import Outputs
from attitude_estimation.nodes.pacing import Pacer
from attitude_estimation.nodes.references import References
from attitude_estimation.nodes.subscription import Subscription
from attitude_estimation.nodes.tf_listener import TfListener
from attitude_estimation.nodes.wiring import Wiring
from attitude_estimation.offline.replay import NUMERICAL_ERRORS
from attitude_estimation.schema.document import Document
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError


class LiveFeed:
    def __init__(self, node: BaseNode, settings: EstimatorSettings, filter_name: str) -> None:
        self._node, self._settings = node, settings
        self._estimator = estimator = Estimator(settings, filter_name)
        sensors = estimator.filter.sensors
        self._wiring = Wiring(sensors, estimator.inputs)
        self._outputs, self._health = Outputs(node, settings.body_frame), Health(node, estimator)
        estimator.on_final(self._health.trust.observe)
        self._mountings = Mountings(sensors, settings.body_frame)
        self._mounted: dict[str, list[float]] = {}
        self._tf = TfListener(node, self._mountings, self._remount)
        self._acceleration, self._estimates = Acceleration(sensors), Heartbeat()
        timeout_ns = to_ns(settings.late_window / 2)
        self._references = {name: References(timeout_ns) for name in self._wiring.reference_topics}
        self.reset()
        self._subscriptions = {
            topic: Subscription(node, topic, types, functools.partial(self._on_message, topic))
            for topic, types in self._wiring.types.items()
        }
        node.every(0.1, self._follow_publishers)
        node.every(1.0, self._report)

    def reset(self) -> None:
        self._estimator.reset()
        self._health.trust.reset()
        self._pacer = Pacer(self._estimator.filter.gyros)
        self._published = (-1, 0)  # the count of restarts, and the stamp

    def retune(self, settings: EstimatorSettings) -> None:
        self._estimator.change_settings(mounted(settings, self._mountings.found))
        self._settings = settings

    def _remount(self) -> None:
        """It starts again only if it has used a sensor with another mounting."""
        before = self._mounted
        self._mounted = now = {name: q.tolist() for name, q in self._mountings.found.items()}
        if not (changed := [name for name in before | now if before.get(name) != now.get(name)]):
            return
        estimator = self._estimator
        heard = {name for name, rhythm in estimator.rhythms.items() if rhythm.samples}
        # A gyro's mounting also sets the bias with which a filter starts.
        if any(name in heard or name in estimator.filter.gyros for name in changed):
            self.reset()
        self.retune(self._settings)
        self._health.trust.reset()
        self._acceleration = Acceleration(estimator.filter.sensors)

    def calibrated(self, document: Document) -> Document:
        """These settings, with the estimated errors removed."""
        estimate = self._estimator.estimate
        if (doubts := self._health.trust.doubts()) or estimate is None:
            raise InputError("; ".join(doubts))
        if not (changes := calibrated_settings(self._estimator.filter.sensors, estimate)):
            raise InputError("this filter estimates no sensor errors; declare some, with mekf")
        return document.changed({"filter": self._estimator.name, **changes})

    def _on_message(self, topic: str, message: Any) -> None:
        samples: list[Measurement] = []
        tells_time = True
        for name, sensor in self._wiring.sensors_on(topic).items():
            self._tf.add_frame(name, frame_of(sensor, message))
        if topic == self._acceleration.topic:
            self._acceleration.add(message)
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
            newest = estimator.add(*samples)
        except NUMERICAL_ERRORS as error:
            self._node.get_logger().warning(f"starting again after an error: {error}")
            self.reset()
            return
        if estimator.restarts != restarts:  # the stamps that it has seen no longer hold
            self._pacer = Pacer(estimator.filter.gyros)
        for sample in samples:
            if sample.source in self._wiring.topics and sample.source not in estimator.off_clock:
                for stamp_ns in self._pacer.due(sample.source, sample.stamp_ns):
                    self._publish(stamp_ns, newest)
        self._health.follow(samples, newest)

    def _publish(self, stamp_ns: int, newest: Estimate | None) -> None:
        moment = self._estimator.restarts, stamp_ns
        if moment <= self._published or self._tf.is_waiting:
            return
        is_newest = newest and newest.stamp_ns == stamp_ns
        estimate = newest if is_newest else self._estimator.estimate_at(stamp_ns)
        if estimate is not None and math.isfinite(estimate.attitude[3]):
            self._outputs.publish(stamp_ns, estimate, self._acceleration)
            self._published = moment
            self._estimates.beat()

    def _follow_publishers(self) -> None:
        for subscription in self._subscriptions.values():
            subscription.follow_publishers()

    def _report(self) -> None:
        wiring = self._wiring
        topics = [(name, topic, False) for name, own in wiring.topics.items() for topic in own]
        topics += [(name, topic, True) for name, topic in wiring.reference_topics.items()]
        topics += [(name, name, True) for name in wiring.inputs]
        problems: dict[str, list[str]] = {}
        for name, topic, held in topics:
            if problem := self._subscriptions[topic].problem(held=held):
                problems.setdefault(name, []).append(problem)
        self._health.trust.is_stale = self._estimates.has_stopped
        self._health.publish(problems, self._tf.warnings)
        self._outputs.publish_errors(self._estimator)
