"""Feeds an estimator in lock-step with a simulation: all of a tick's samples, then one estimate."""

from pathlib import Path
from typing import Any

from std_msgs.msg import String

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.conversion import message_class
from attitude_estimation.nodes.handover import Handover
from attitude_estimation.nodes.health import Health
from attitude_estimation.nodes.lockstep import STEPPED, Gatherer
from attitude_estimation.nodes.outputs import Outputs
from attitude_estimation.nodes.wiring import Wiring
from attitude_estimation.offline.replay import RecordedEstimator
from attitude_estimation.settings import EstimatorSettings


class SteppedFeed:
    def __init__(
        self, node: BaseNode, settings: EstimatorSettings, filter_name: str, history: Path
    ) -> None:
        self._handover = Handover(history)
        self._run = RecordedEstimator(Estimator(settings, filter_name, in_order=True))
        estimator = self._run.estimator
        self.reset = estimator.reset
        self._wiring = Wiring(estimator.filter.sensors, estimator.inputs)
        self._outputs, self._health = (
            Outputs(node, settings.body_frame, STEPPED),
            Health(node, estimator),
        )
        self._warnings = node.create_publisher(String, "~/warnings", STEPPED)
        self._run.on_final = self._health.trust.observe
        topics = {topic: message_class(types[0]) for topic, types in self._wiring.types.items()}
        Gatherer(node, topics, self._step)
        node.every(1.0, lambda: self._health.publish({}))
        node.every(1.0, lambda: self._outputs.publish_errors(estimator))
        node.ends_with_parent = True

    def _step(self, stamp_ns: int, messages: dict[str, Any]) -> None:
        samples = self._wiring.samples_of_tick(messages)
        estimate = self._run.add(*samples, now_ns=stamp_ns)
        self._outputs.publish(stamp_ns, estimate)
        texts = [text for text, holds in estimate.warnings.items() if holds] if estimate else []
        self._warnings.publish(String(data="\n".join(texts)))
        self._health.follow(samples, estimate)

    def finish(self) -> None:
        self._handover.give(self._run.finish())
