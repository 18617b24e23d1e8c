"""Follows `/tf_static`, for the sensors' mountings."""

import time
from collections.abc import Callable
from typing import Any

from attitude_estimation.logs.ros.mountings import TF_STATIC, Mountings
from attitude_estimation.nodes.base import BaseNode, quality
from attitude_estimation.nodes.conversion import TFMessage

_LONGEST_WAIT_S = 2.0


class TfListener:
    def __init__(self, node: BaseNode, mountings: Mountings, changed: Callable[[], None]) -> None:
        self._node, self._mountings, self._changed = node, mountings, changed
        self._frames: dict[str, str] = {}
        self._received = 0
        self._deadline: float | None = None  # of the wait for a missing transform
        if TFMessage:
            latched = quality(latched=True, depth=100)
            node.create_subscription(TFMessage, TF_STATIC, self._on_transforms, latched)

    def add_frame(self, sensor: str, frame: str) -> None:
        if self._frames.get(sensor) != frame:
            self._frames[sensor] = frame
            self._mountings.add_frame(sensor, frame)
            self._deadline = time.monotonic() + _LONGEST_WAIT_S
            self._changed()

    def _on_transforms(self, message: Any) -> None:
        self._received += 1
        self._mountings.add_transforms(message)
        self._changed()

    @property
    def is_waiting(self) -> bool:
        """Whether a transform is missing, and a publisher of them has yet to deliver."""
        if self._deadline is None:
            return False
        if time.monotonic() > self._deadline or not self._mountings.warnings:
            self._deadline = None
            return False
        return self._node.count_publishers(TF_STATIC) > self._received

    @property
    def warnings(self) -> list[str] | None:
        """None while TF is not needed, or may still be on its way."""
        is_early = self._deadline is not None and time.monotonic() < self._deadline
        warnings = self._mountings.warnings
        if not warnings:
            return [] if self._mountings.frames else None
        return None if is_early else warnings
