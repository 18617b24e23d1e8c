"""What the nodes of a simulated run share."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.nodes.base import BaseNode
from attitude_estimation.nodes.conversion import message_class, quaternion_of
from attitude_estimation.nodes.subscription import Subscription
from attitude_estimation.support.errors import InputError
from attitude_sim.graph.processes import frame
from attitude_sim.graph.topics import wiring_of
from attitude_sim.scenario.loading import load_scenario
from attitude_sim.world.truth import State

WORLD = "world"
OUTSIDE = "outside"  # what results call an outside filter

_TO_START_S, _TO_STEP_S = 120, 30
_IN_STEP_TIMEOUT_S, _OTHER_TIMEOUT_S = 2.0, 0.02


def state_of(truth: Any, wheels: Any = None) -> State:
    """From the simulator's Imu and JointState."""
    rate, speeds = truth.angular_velocity, np.array(wheels.velocity if wheels else ())
    attitude = quaternion_of(truth.orientation)
    return State(stamp_of(truth), attitude, np.array((rate.x, rate.y, rate.z)), speeds)


class ScenarioNode(BaseNode):
    ends_with_parent = True

    def __init__(self, name: str) -> None:
        super().__init__(name)
        source = self.parameter("scenario", "", "a shipped name or a path")
        if not source:
            raise InputError("name the scenario: --ros-args -p scenario:=NAME")
        self.scenario = load_scenario(source)
        self.wiring = wiring_of(self.scenario)
        self.body_frame = frame(self.get_namespace(), "base_link")

    def declare_estimate(self) -> str:
        return self.parameter("estimate", "", "the Imu topic of an outside filter in the loop")

    def declare_pace(self) -> float:
        """The wall's seconds for a tick."""
        speed = self.parameter("speed", 1.0, "1.0 is real time, and .inf as fast as can be")
        if not speed > 0:
            raise InputError("the parameter 'speed' must be positive")
        return self.scenario.step / speed

    def watch(self, ticks: Callable[[], int], slack_s: float, stalled: Callable[[], None]) -> None:
        """Call `stalled` once the count of ticks has stood still too long."""
        last, seconds = 0, 0  # counted, so that a machine's sleep is no stall

        def check() -> None:
            nonlocal last, seconds
            last, seconds = ticks(), seconds + 1 if ticks() == last else 0
            if seconds > slack_s + (_TO_STEP_S if last > 1 else _TO_START_S):
                stalled()

        self.every(1.0, check)

    def classes(self, topics: Iterable[str]) -> dict[str, type]:
        """Of the sensors' and the inputs' topics."""
        return {topic: message_class(self.wiring.types[topic][0]) for topic in topics}

    def follow(self, topic: str, type_name: str, take: Callable[[Any], None]) -> Subscription:
        """Subscribe to a topic from outside the run."""
        subscription = Subscription(self, topic, [type_name], take)
        self.every(0.1, subscription.follow_publishers)
        return subscription


class OutsideTopic:
    """An outside node's topic. While it answers tick for tick it is waited for, else hardly."""

    def __init__(
        self, node: ScenarioNode, topic: str, type_name: str, wake: Callable[[], None]
    ) -> None:
        self.latest: Any = None
        self._wake = wake
        self._brief_s = min(_OTHER_TIMEOUT_S, node.scenario.step / 2)
        self._streak, self._deadline = 2, 0.0
        self._asked_ns = self._passed_ns = -1
        node.follow(topic, type_name, self._on_message)
        node.every(self._brief_s, wake)

    def _on_message(self, message: Any) -> None:
        self.latest = message
        self._wake()

    def ready(self, stamp_ns: int) -> bool:
        if stamp_ns != self._asked_ns:
            timeout = _IN_STEP_TIMEOUT_S if self._streak >= 2 else self._brief_s
            self._asked_ns, self._deadline = stamp_ns, time.monotonic() + timeout
        answered = self.latest is not None and stamp_of(self.latest) >= stamp_ns
        if stamp_ns != self._passed_ns and (answered or time.monotonic() > self._deadline):
            self._passed_ns, self._streak = stamp_ns, self._streak + 1 if answered else 0
        return stamp_ns == self._passed_ns
