"""Emulates one sensor of a scenario.

usage: sensor_node --ros-args -p scenario:=NAME -p sensor:=NAME    (attitude-sim launch starts it)
"""

import collections
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Illuminance, Imu, JointState, MagneticField

from attitude_estimation.logs.ros.messages import ILLUMINANCE, IMU, MAGNETIC_FIELD, QUATERNION
from attitude_estimation.nodes.conversion import (
    attitude_message,
    header,
    message_class,
    numbers_message,
    vector3,
    vector_message,
)
from attitude_estimation.nodes.lockstep import STEPPED, Gatherer
from attitude_estimation.support.errors import InputError, nearest_hint
from attitude_sim.graph import topics
from attitude_sim.graph.processes import frame
from attitude_sim.nodes.base import WORLD, ScenarioNode, state_of
from attitude_sim.run.emulator import Emulator
from attitude_sim.run.flight import first_gyro


def _as_message(type_name: str, stamp_ns: int, own_frame: str, value: Any) -> Any:
    """Covariances stay zero, so that a filter's settings hold."""
    if type_name == QUATERNION:
        return attitude_message(stamp_ns, WORLD, value)
    if type_name == ILLUMINANCE:
        return Illuminance(header=header(stamp_ns, own_frame), illuminance=float(value[0]))
    if type_name == MAGNETIC_FIELD:
        return MagneticField(header=header(stamp_ns, own_frame), magnetic_field=vector3(value))
    if type_name == IMU:
        message = Imu(header=header(stamp_ns, own_frame), angular_velocity=vector3(value))
        message.orientation_covariance[0] = message.linear_acceleration_covariance[0] = -1
        return message
    return vector_message(stamp_ns, own_frame, value)


class SensorNode(ScenarioNode):
    def __init__(self) -> None:
        super().__init__("sensor")
        scenario, name = self.scenario, self.parameter("sensor", "", "its name in the scenario")
        if name not in scenario.sensors:
            raise InputError(f"there is no sensor '{name}'; {nearest_hint(name, scenario.sensors)}")
        self._emulator = Emulator(scenario, name, scenario.seed, scenario.both_surroundings())
        self._in_transit: collections.deque[Any] = collections.deque()
        is_turned = scenario.sensors[name].mounting is not None
        self._frame = frame(self.get_namespace(), name) if is_turned else self.body_frame
        own = self.wiring.topics[name]
        self._type = self.wiring.types[own[0]][0]
        self._samples = [self.create_publisher(message_class(self._type), t, STEPPED) for t in own]
        reference = self.wiring.reference_topics.get(name)
        self._reference = reference and self.create_publisher(Vector3Stamped, reference, STEPPED)
        is_first = name == first_gyro(scenario)
        self._bias = is_first and self.create_publisher(Vector3Stamped, topics.TRUE_BIAS, STEPPED)
        errors = topics.true_error_topics(scenario).get(name)
        self._errors = errors and self.create_publisher(JointState, errors, STEPPED)
        if coupled := self.classes(scenario.sensors[name].coupled_inputs):
            Gatherer(self, {topics.TRUTH: Imu} | coupled, self._on_tick, [topics.TRUTH])
        else:
            self.create_subscription(Imu, topics.TRUTH, lambda m: self._on_truth(m, ()), STEPPED)

    def _on_tick(self, _: int, messages: dict[str, Any]) -> None:
        self._on_truth(messages.pop(topics.TRUTH), self.wiring.samples_of_tick(messages))

    def _on_truth(self, message: Imu, inputs: Sequence[Any]) -> None:
        state, emulator = state_of(message), self._emulator
        if sample := emulator.sample(state, inputs):
            self._in_transit.append(sample)
        if emulator.schedule.delivers_at(state.stamp_ns):
            late = self._in_transit.popleft()
            if self._reference:
                self._reference.publish(vector_message(late.stamp_ns, WORLD, late.reference))
            parts = np.split(late.value, len(self._samples))
            for publisher, part in zip(self._samples, parts, strict=True):
                publisher.publish(_as_message(self._type, late.stamp_ns, self._frame, part))
        if self._bias:
            self._bias.publish(vector_message(state.stamp_ns, self.body_frame, emulator.true_bias))
        if self._errors:
            errors = emulator.true_errors
            names = [name for name, states in errors.items() for _ in states]
            states = np.concatenate(list(errors.values()))
            self._errors.publish(numbers_message(state.stamp_ns, self._frame, names, states))


create = SensorNode
