"""The mountings that TF gives for sensors whose settings have none."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from attitude_estimation.core.knowledge import Knowledge
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import IDENTITY, as_matrix, compose, inverse
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.coarse_sun import CoarseSun

TF_STATIC, TF_MESSAGE = "/tf_static", "tf2_msgs/msg/TFMessage"

Settings = TypeVar("Settings", bound=Knowledge)


def mounted(settings: Settings, mountings: Mapping[str, Array]) -> Settings:
    """With these mountings, for the sensors that have none."""
    changed = {
        name: dataclasses.replace(sensor, mounting=mountings[name])
        for name, sensor in settings.sensors.items()
        if name in mountings and sensor.mounting is None
    }
    if not changed:
        return settings
    return dataclasses.replace(settings, sensors={**settings.sensors, **changed})


class Mountings:
    """Collects the sensors' frames and the static transforms, in any order."""

    def __init__(self, sensors: Mapping[str, Sensor], body_frame: str) -> None:
        self._body_frame = body_frame.lstrip("/")
        self._sensors = sensors
        self.frames: dict[str, str] = {}  # of the sensors that are not in the body's
        self._frames_with_axes: dict[str, str] = {}  # the same, where `axes` keeps TF out
        self._parents: dict[str, tuple[str, Array]] = {}

    def add_frame(self, name: str, frame: str) -> None:
        sensor = self._sensors.get(name)
        # Each photodiode has a frame of its own, and `normals`.
        if sensor is None or sensor.mounting is not None or isinstance(sensor, CoarseSun):
            return
        frames = self.frames if sensor.axes == ("x", "y", "z") else self._frames_with_axes
        frames.pop(name, None)
        if frame.lstrip("/") not in ("", self._body_frame):
            frames[name] = frame.lstrip("/")

    def add_transforms(self, message: Any) -> None:
        for each in message.transforms:
            field = each.transform.rotation
            rotation = np.array((field.x, field.y, field.z, field.w))
            if abs((size := np.linalg.norm(rotation)) - 1) < 0.01:  # as tf2 demands
                parent = each.header.frame_id.lstrip("/")
                self._parents[each.child_frame_id.lstrip("/")] = parent, rotation / size

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """The rotation from this frame into each one above it."""
        found = {frame: IDENTITY}
        while frame in self._parents and self._parents[frame][0] not in found:
            parent, rotation = self._parents[frame]
            found[parent], frame = compose(rotation, found[frame]), parent
        return found

    def _rotation(self, frame: str) -> Array | None:
        own, body = self._ancestors(frame), self._ancestors(self._body_frame)
        return next((compose(inverse(body[each]), own[each]) for each in own if each in body), None)

    @property
    def found(self) -> dict[str, Array]:
        """By sensor, for those that are rotated against the body."""
        rotations = {name: self._rotation(frame) for name, frame in self.frames.items()}
        return {n: q for n, q in rotations.items() if q is not None and np.abs(q[:3]).max() > 1e-12}

    @property
    def warnings(self) -> list[str]:
        """One for each frame that no transform joins to the body's, and for each unused one."""
        missing = [
            f"{TF_STATIC} has no transform between '{frame}' and '{self._body_frame}', so their "
            f"axes are assumed to be the same; publish one, give the sensor a `mounting`, or set "
            f"body_frame to '{frame}'"
            for frame in dict.fromkeys(self.frames.values())
            if self._rotation(frame) is None
        ]
        return [*missing, *self._unused()]

    def _unused(self) -> Iterator[str]:
        """`axes` may stand for the mounting, or may only fix a driver: the user must say which."""
        for name, frame in self._frames_with_axes.items():
            if (rotation := self._rotation(frame)) is None:
                continue
            matrix = as_matrix(rotation)
            if all(np.abs(matrix - m).max() > 1e-3 for m in (EYE, self._sensors[name].axes_matrix)):
                yield (
                    f"{TF_STATIC} rotates '{frame}' against '{self._body_frame}', but is not used, "
                    f"as sensors.{name} has `axes`; to use both, set its `mounting` to "
                    f"{(rotation.round(6) + 0.0).tolist()}, or else to [0, 0, 0]"
                )
