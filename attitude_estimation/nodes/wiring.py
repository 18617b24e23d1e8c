"""Which topic carries which samples. It needs no ROS."""

import collections
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from attitude_estimation.environment.time import to_ns
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.ros.messages import (
    MAGNETIC_FIELD,
    VECTOR,
    input_of,
    input_types,
    message_types,
    stamp_of,
    to_measurement,
    topics_of,
    vector_of,
)
from attitude_estimation.logs.ros.photodiodes import CellJoiner
from attitude_estimation.measurements import Input, Measurement, Vector
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import InputError

TICK = "tick"  # in lock-step, it lists the topics that are due


class Wiring:
    def __init__(self, sensors: Mapping[str, Sensor], inputs: Iterable[str] = ()) -> None:
        self._sensors, self.inputs = sensors, tuple(inputs)
        self.topics = {name: topics_of(name, sensor) for name, sensor in sensors.items()}
        self.reference_topics = {
            name: f"{self.topics[name][0]}/reference"
            for name, sensor in sensors.items()
            if isinstance(sensor, VectorSensor) and sensor.reference is None
        }
        # The types that each topic may have, the likeliest first.
        self.types: dict[str, list[str]] = {
            **{topic: list(input_types(topic)) for topic in self.inputs},
            **{topic: [VECTOR] for topic in self.reference_topics.values()},
        }
        self._joiners = {
            name: CellJoiner(sensor.width)
            for name, sensor in sensors.items()
            if isinstance(sensor, CoarseSun)
        }
        self._sensors_on: dict[str, dict[str, Sensor]] = collections.defaultdict(dict)
        for name, topic in ((name, topic) for name, own in self.topics.items() for topic in own):
            self._sensors_on[topic][name] = sensors[name]
            own = message_types(sensors[name])
            self.types[topic] = [each for each in self.types.get(topic, own) if each in own]
            if not self.types[topic]:
                raise InputError(
                    f"sensors.{name}.topic: no type of message holds both this sensor's samples "
                    f"and the others on '{topic}'; give it a topic of its own"
                )
            if "mag" in topic.rpartition("/")[2]:
                self.types[topic].sort(key=lambda each: each != MAGNETIC_FIELD)

    def topics_of(self, name: str) -> list[str]:
        """A sensor's own, and that of its reference if it needs one."""
        reference = self.reference_topics.get(name)
        return [*self.topics[name], reference] if reference else self.topics[name]

    def sensors_on(self, topic: str) -> Mapping[str, Sensor]:
        return self._sensors_on[topic]

    def samples(self, topic: str, message: Any) -> Iterator[Measurement]:
        if topic in self.inputs:
            yield Input(stamp_of(message), topic, input_of(message))
        for name, sensor in self._sensors_on[topic].items():
            if joiner := self._joiners.get(name):
                stamp_ns = stamp_of(message) + to_ns(sensor.time_offset)
                joined = joiner.add(self.topics[name].index(topic), stamp_ns, message.illuminance)
                yield from (Vector(ns, name, np.array(readings)) for ns, readings in joined)
            elif sample := to_measurement(name, sensor, message):
                yield sample

    def reference(self, name: str, message: Any) -> tuple[int, Array]:
        return stamp_of(message) + to_ns(self._sensors[name].time_offset), vector_of(message)

    def samples_of_tick(self, messages: Mapping[str, Any]) -> list[Measurement]:
        """From one message a topic, where each vector's reference has come with it."""
        samples: list[Any] = [s for topic in messages for s in self.samples(topic, messages[topic])]
        for index, sample in enumerate(samples):
            if topic := self.reference_topics.get(sample.source):
                samples[index] = sample._replace(reference=vector_of(messages[topic]))
        return sorted(samples, key=lambda sample: sample.stamp_ns)
