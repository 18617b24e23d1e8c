"""Guesses what a bag's topics are, from their types and names."""

from collections.abc import Iterator
from pathlib import Path

from attitude_estimation.logs.proposal.draft import Draft, sensor_name
from attitude_estimation.logs.ros import messages
from attitude_estimation.logs.ros.bag import open_bag
from attitude_estimation.measurements import INPUTS

_POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_STANDARD = (messages.IMU, messages.MAGNETIC_FIELD, messages.VECTOR, messages.QUATERNION)


def _sensor_topics(path: Path) -> list[tuple[str, str]]:
    """With each standard type that they hold. What stands beside an estimator's `pose` is its
    result, and no sensor."""
    with open_bag(path) as bag:
        types = {topic: bag.types[topic] for topic in bag.types if bag.counts[topic]}
        results = {topic.removesuffix("/pose") for topic in types if types[topic] == _POSE} - {""}
        return [
            (topic, held)
            for topic in types
            if topic.rpartition("/")[0] not in results
            for held in dict.fromkeys(bag.fields(topic).values())
            if held in _STANDARD
        ]


def drafts_in(path: Path) -> Iterator[tuple[str, Draft]]:
    topics = _sensor_topics(path)
    imus = sorted((t for t, held in topics if held == messages.IMU), key=lambda t: "raw" not in t)
    drafts = []
    for topic, held in topics:
        name = topic.rpartition("/")[2]
        if name in ("reference", *INPUTS) or held == messages.IMU:
            continue
        draft = Draft({"kind": "vector", "topic": topic})
        if held == messages.QUATERNION:
            draft.keys["kind"] = draft.role = "attitude"
        elif (f"{topic}/reference", messages.VECTOR) in topics:
            draft.role = "referenced"
        elif held == messages.MAGNETIC_FIELD or "mag" in topic or "sun" in topic:
            draft.role = "sun" if "sun" in topic else "mag"
        drafts.append((sensor_name(name).rstrip("_0123456789"), draft))
    if imus:
        yield "gyro", Draft({"kind": "gyro", "topic": imus[0]}, role="gyro")
    if imus and not any(draft.role in ("attitude", "referenced") for _, draft in drafts):
        yield "accel", Draft({"kind": "vector", "topic": imus[0]}, role="accel")
    yield from drafts
