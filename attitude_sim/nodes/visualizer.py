"""Draws a run as markers for rviz, and gives /tf the true and the target attitude.

usage: visualizer_node --ros-args -p scenario:=NAME    (attitude-sim launch starts it)
"""

import collections
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import QuaternionStamped
from sensor_msgs.msg import Imu
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.nodes.base import quality
from attitude_estimation.nodes.conversion import estimate_of, quaternion_of, transform_message
from attitude_estimation.nodes.lockstep import MOST_AHEAD
from attitude_estimation.nodes.outputs import Transforms
from attitude_sim.graph import topics
from attitude_sim.graph.processes import VISUALIZER, frame
from attitude_sim.nodes import markers
from attitude_sim.nodes.base import OUTSIDE, WORLD, ScenarioNode, state_of

_FRAMES_PER_SECOND = 15


class VisualizerNode(ScenarioNode):
    def __init__(self) -> None:
        super().__init__(VISUALIZER)
        names = self.scenario.settings.filter_names
        self._estimates = {name: topics.estimate_topic(name) for name in names}
        if outside := self.declare_estimate():
            self._estimates[OUTSIDE] = outside
        self._surroundings = self.scenario.surroundings()
        self._latest: dict[str, Any] = {}
        self._drawn: set[tuple[str, int]] = set()
        self._truths: collections.deque[Imu] = collections.deque(maxlen=2 * MOST_AHEAD)
        self._sent_ns = -1
        self._warnings = [topics.warnings_topic(name) for name in names]
        kinds = dict.fromkeys([topics.TRUTH, *self._estimates.values()], Imu)
        kinds |= {topics.TARGET: QuaternionStamped, **dict.fromkeys(self._warnings, String)}
        for topic, kind in kinds.items():
            keep = functools.partial(self._keep, topic)
            self.create_subscription(kind, topic, keep, quality(reliable=False, depth=MOST_AHEAD))
        self._markers = self.create_publisher(MarkerArray, topics.MARKERS, quality(depth=1))
        self._transforms = Transforms(self)
        self.every(1 / _FRAMES_PER_SECOND, self._draw)

    def _keep(self, topic: str, message: Any) -> None:
        self._latest[topic] = message
        if topic == topics.TRUTH:
            self._truths.append(message)

    def _true_attitude(self, stamp_ns: int) -> Array:
        nearest = min(self._truths, key=lambda truth: abs(stamp_of(truth) - stamp_ns))
        return quaternion_of(nearest.orientation)

    def _draw(self) -> None:
        if topics.TRUTH not in self._latest:
            return
        stamp_ns, attitude, _, _ = state_of(self._latest[topics.TRUTH])
        frames = {self.body_frame: attitude}
        groups: dict[str, Iterable[Marker]] = {"spacecraft": markers.spacecraft(attitude)}
        texts = (self._latest[topic].data for topic in self._warnings if topic in self._latest)
        warnings = {line for text in texts for line in text.splitlines()}
        groups["sensors"] = markers.sensors(attitude, list(self.scenario.sensors), warnings)
        if message := self._latest.get(topics.TARGET):
            target = quaternion_of(message.quaternion)
            if np.isfinite(target).all():
                groups["target"] = markers.target(target)
                frames[frame(self.get_namespace(), "target")] = target
        for number, (name, topic) in enumerate(self._estimates.items()):
            estimate = topic in self._latest and estimate_of(self._latest[topic])
            if estimate and np.isfinite(estimate.attitude).all():
                then = self._true_attitude(estimate.stamp_ns)
                groups[f"estimate {name}"] = markers.estimate(name, number, estimate, then)
        if self._surroundings and (orbit := self.scenario.orbit):
            place, loop = self._surroundings.at(stamp_ns), self.scenario.controller
            groups["Sun and field"] = markers.directions(place)
            groups |= markers.earth_and_orbit(
                orbit, place, stamp_ns, self.scenario.epoch, loop.places if loop else {}
            )
        if self._transforms.heard and stamp_ns != self._sent_ns:
            self._sent_ns = stamp_ns
            self._transforms.send(*(transform_message(stamp_ns, WORLD, *f) for f in frames.items()))
        if self._markers.get_subscription_count():
            self._publish(groups)

    def _publish(self, groups: dict[str, Iterable[Marker]]) -> None:
        drawn = {(name, n): marker for name in groups for n, marker in enumerate(groups[name])}
        gone = {key: Marker(action=Marker.DELETE) for key in self._drawn - drawn.keys()}
        self._drawn = set(drawn)
        for (name, number), marker in (drawn | gone).items():
            marker.ns, marker.id, marker.header.frame_id = name, number, WORLD
        self._markers.publish(MarkerArray(markers=list((drawn | gone).values())))


create = VisualizerNode
