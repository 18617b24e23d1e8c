"""Moves the true spacecraft, and gives a run its ticks.

usage: simulator_node --ros-args -p scenario:=NAME    (attitude-sim launch starts it)
"""

import functools
import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, TimeReference

from attitude_estimation.environment.time import to_ns
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.logs.ros.messages import IMU, VECTOR, stamp_of, vector_of
from attitude_estimation.nodes import STOPPED_EARLY
from attitude_estimation.nodes.base import quality
from attitude_estimation.nodes.conversion import header, imu_message, input_message, time_message
from attitude_estimation.nodes.lockstep import MOST_AHEAD, STEPPED, tick_message
from attitude_estimation.nodes.wiring import TICK
from attitude_estimation.support.errors import RunError
from attitude_sim.graph import topics
from attitude_sim.graph.processes import SIMULATOR
from attitude_sim.nodes.base import OutsideTopic, ScenarioNode
from attitude_sim.run.emulator import Schedule
from attitude_sim.run.flight import ideal_estimate
from attitude_sim.world.truth import Body

_CLOCK_PERIOD_S = 0.04  # each message of the clock wakes every node
_MOST_CATCHING_UP_S = 0.5
_TO_MATCH_S = 1.0  # for an outside node's subscriptions, once its publisher is seen
_STALE_COMMAND_S = 2.0


class SimulatorNode(ScenarioNode):
    def __init__(self) -> None:
        super().__init__(SIMULATOR)
        scenario = self.scenario
        self._pace, estimate = self.declare_pace(), self.declare_estimate()
        outside = self.parameter("outside_controller", False, "whether another node commands")
        self._body = Body(scenario, scenario.seed)
        self._schedules = {name: Schedule(scenario, name) for name in scenario.sensors}
        self._begun = self._ended = self._recorded = 0  # counts of ticks
        self._due = self._clock_due = 0.0

        self._clock_out = self.create_publisher(Clock, "/clock", quality(depth=10))
        self._tick = self.create_publisher(TimeReference, TICK, STEPPED)
        self._truth = self.create_publisher(Imu, topics.TRUTH, STEPPED)
        measured = topics.measured_speeds_topic(scenario)
        self._wheels = {
            topic: self.create_publisher(JointState, topic, STEPPED)
            for topic in ({topics.WHEELS, measured} if measured else ())
        }
        self._inputs = {
            name: self.create_publisher(kind, name, STEPPED)
            for name, kind in self.classes(self.wiring.inputs).items()
        }
        self.create_subscription(TimeReference, topics.RECORDED, self._on_recorded, STEPPED)

        commands = topics.command_topics(scenario)
        ours = commands if scenario.controller and not outside else ()
        self._commands: dict[str, Any] = dict.fromkeys(ours)
        for topic in ours:
            take = functools.partial(self._on_command, topic)
            self.create_subscription(Vector3Stamped, topic, take, STEPPED)
        self._commanders = [
            OutsideTopic(self, t, VECTOR, self._proceed) for t in commands if outside
        ]
        self._outside_topics = list(self._commanders)
        if estimate and not scenario.controller:  # which would else be the one to wait for it
            self._outside_topics.append(OutsideTopic(self, estimate, IMU, self._proceed))

        awaited = (estimate, topics.TORQUE_COMMAND if outside else "")
        self._absent = [self.resolve_topic_name(topic) for topic in awaited if topic]
        for topic in self._absent:
            self.get_logger().info(f"waiting for a publisher of {topic}")
        self._clock_period = 0.0 if self._absent else _CLOCK_PERIOD_S
        self.every(min(max(self._pace / 4, 0.001), 0.05) if self._pace else 0.05, self._proceed)
        # The recorder knows best who is late, so it gives up first; but it cannot know these two.
        self.watch(lambda: self._ended, -10, self._miss_outside_topics)
        self.watch(lambda: self._ended, self._pace + 20, self._miss_recorder)

    def _on_command(self, topic: str, message: Vector3Stamped) -> None:
        self._commands[topic] = message
        self._proceed()

    def _on_recorded(self, message: TimeReference) -> None:
        self._recorded = stamp_of(message) // self.scenario.step_ns + 1
        self.done |= self._recorded >= len(self.scenario.stamps_ns)
        self._proceed()

    def _miss_outside_topics(self) -> None:
        if self._absent:
            raise RunError(f"nothing publishes {' or '.join(self._absent)}; start your node first")

    def _miss_recorder(self) -> None:
        raise RunError("gave up waiting for the recorder")

    def _proceed(self) -> None:
        if self._begun > self._ended and self._commanded():
            self._end_tick()
        if self._begun == self._ended and self._may_begin():
            self._begin_tick()
            if not (self._commands or self._outside_topics):
                self._proceed()

    def _may_begin(self) -> bool:
        if self._absent:
            self._absent = [topic for topic in self._absent if not self.count_publishers(topic)]
            self._due = time.monotonic() + _TO_MATCH_S
        # The second tick waits for the whole graph, which has then answered the first.
        most = self._recorded + MOST_AHEAD if self._recorded else 1
        return (
            self._begun < min(most, len(self.scenario.stamps_ns)) and time.monotonic() >= self._due
        )

    def _begin_tick(self) -> None:
        state, now = self._body.state, time.monotonic()
        stamp_ns, self._begun = state.stamp_ns, self._begun + 1
        self._due = (self._due if now - self._due < _MOST_CATCHING_UP_S else now) + self._pace
        if now >= self._clock_due:
            self._clock_due = now + self._clock_period
            self._clock_out.publish(Clock(clock=time_message(stamp_ns)))
        self._truth.publish(imu_message(stamp_ns, self.body_frame, ideal_estimate(state)))
        for topic, publisher in self._wheels.items():
            is_true = topic == topics.WHEELS
            speeds = (state.wheel_speeds if is_true else self._body.measured_speeds).tolist()
            names = [f"wheel_{number + 1}" for number in range(len(speeds))]
            publisher.publish(JointState(header=header(stamp_ns, ""), name=names, velocity=speeds))
        sensors = (name for name, when in self._schedules.items() if when.delivers_at(stamp_ns))
        due = [topic for name in sensors for topic in self.wiring.topics_of(name)]
        self._tick.publish(tick_message(stamp_ns, [*due, *(self._inputs if stamp_ns else ())]))

    def _commanded(self) -> bool:
        stamp_ns = self._body.state.stamp_ns
        ours = all(m is not None and stamp_of(m) == stamp_ns for m in self._commands.values())
        speaking = [
            outside for outside in self._outside_topics if outside.latest
        ] or self._outside_topics[:1]
        return ours and all(outside.ready(stamp_ns) for outside in speaking)

    def _obeyed(self, message: Vector3Stamped | None) -> Array:
        age_ns = None if message is None else abs(self._body.state.stamp_ns - stamp_of(message))
        if age_ns is None or age_ns > to_ns(_STALE_COMMAND_S):
            return ZERO
        return value if np.isfinite(value := vector_of(message)).all() else ZERO

    def _end_tick(self) -> None:
        messages = [*self._commands.values(), *(outside.latest for outside in self._commanders)]
        for done in self._body.advance(*map(self._obeyed, messages)):
            type_name = self.wiring.types[done.source][0]
            self._inputs[done.source].publish(input_message(type_name, self.body_frame, done))
        self._ended += 1

    def finish(self) -> int:
        return 0 if self._recorded >= len(self.scenario.stamps_ns) else STOPPED_EARLY


create = SimulatorNode
