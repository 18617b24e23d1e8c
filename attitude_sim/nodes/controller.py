"""Steers by an estimate, and commands no torque once that is stale.

usage: controller_node --ros-args -p scenario:=NAME    (attitude-sim launch starts it)

A Quaternion on command/attitude turns the target, against the frame that the mode follows.
"""

from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion, QuaternionStamped, Vector3Stamped
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import String

from attitude_estimation.control.controller import Controller
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import ZERO
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.logs.ros.messages import IMU
from attitude_estimation.measurements import DIPOLE
from attitude_estimation.nodes.conversion import (
    attitude_message,
    estimate_of,
    quaternion_of,
    vector_message,
)
from attitude_estimation.nodes.lockstep import STEPPED, Gatherer
from attitude_estimation.support.errors import InputError
from attitude_sim.graph import topics
from attitude_sim.graph.processes import CONTROLLER
from attitude_sim.nodes.base import WORLD, OutsideTopic, ScenarioNode, state_of
from attitude_sim.run.flight import fed_back, ideal_estimate
from attitude_sim.scenario.file import IDEAL


class ControllerNode(ScenarioNode):
    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        scenario, outside = self.scenario, self.declare_estimate()
        if (loop := scenario.controller) is None:
            raise InputError(f"{scenario.document.origin}: there is no section 'controller'")
        self._controller = Controller(loop, scenario.settings, (), scenario.bias_momentum)
        self._stale_ns = loop.stale_after * NS
        self._warned = False
        self._commands = [
            self.create_publisher(Vector3Stamped, topic, STEPPED)
            for topic in topics.command_topics(scenario)
        ]
        self._target = self.create_publisher(QuaternionStamped, topics.TARGET, STEPPED)
        self._mode = self.create_publisher(String, topics.MODE, STEPPED)
        self.follow(topics.ATTITUDE_COMMAND, "geometry_msgs/msg/Quaternion", self._on_commanded)

        self._feedback = [topics.estimate_topic(name) for name in scenario.feedback if not outside]
        always: dict[str, type] = dict.fromkeys(self._feedback, Imu)
        self._speeds, self._warnings = topics.measured_speeds_topic(scenario), None
        if self._speeds:
            always[self._speeds] = JointState
        if loop.needs_warnings and not outside and scenario.feedback[0] != IDEAL:
            self._warnings = topics.warnings_topic(scenario.feedback[0])
            always[self._warnings] = String
        heard = self.wiring.topics[loop.magnetometer] if loop.needs_field else []
        self._heard = self.classes(heard + [DIPOLE] * loop.estimates_disturbances)
        self._outside = (
            OutsideTopic(self, outside, IMU, lambda: gatherer.drain()) if outside else None
        )
        ready = self._outside.ready if self._outside else lambda _: True
        gatherer = Gatherer(self, always | self._heard, self._step, always, ready)

    def _on_commanded(self, message: Quaternion) -> None:
        attitude = unit(quaternion_of(message))
        if np.isfinite(attitude).all():
            self._controller.commanded = attitude
        else:
            self.get_logger().warning("ignored a commanded quaternion that is zero or not finite")

    def _estimate(self, messages: dict[str, Any]) -> Estimate | None:
        if self._outside:
            return self._outside.latest and estimate_of(self._outside.latest)
        estimates = {
            topic: ideal_estimate(state_of(messages[topic]))
            if topic == topics.TRUTH
            else estimate_of(messages[topic])
            for topic in set(self._feedback)
        }
        estimate = fed_back(*(estimates[topic] for topic in self._feedback))
        if estimate and self._warnings:
            estimate.warnings = dict.fromkeys(messages[self._warnings].data.splitlines(), np.True_)
        return estimate

    def _warn_if_stale(self, stamp_ns: int, estimate: Estimate | None) -> None:
        stale = abs(stamp_ns - (estimate.stamp_ns if estimate else 0)) > self._stale_ns
        if stale and not self._warned:
            self.get_logger().warning(
                f"no estimate is stamped near {stamp_ns / NS:g} s, so the torque is zero"
            )
        self._warned = stale

    def _step(self, stamp_ns: int, messages: dict[str, Any]) -> None:
        for topic in self._heard.keys() & messages.keys():
            for sample in self.wiring.samples(topic, messages[topic]):
                self._controller.receive(sample)
        wheels, estimate = self.scenario.actuators.wheels, self._estimate(messages)
        momentum = ZERO
        if wheels and self._speeds:
            momentum = wheels.momentum(np.array(messages[self._speeds].velocity))
        command = self._controller.command(stamp_ns, estimate, momentum)
        for publisher, value in zip(self._commands, (command.torque, command.dipole), strict=False):
            publisher.publish(vector_message(stamp_ns, self.body_frame, value))
        self._target.publish(attitude_message(stamp_ns, WORLD, command.target))
        if len(names := self.scenario.mode_names) > 1:
            self._mode.publish(String(data=names[int(command.mode)]))
        if self._outside:
            self._warn_if_stale(stamp_ns, estimate)


create = ControllerNode
