"""Joins a vector's samples with their references, which come on a topic of their own."""

import collections

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.measurements import Vector

_REMEMBERED = 1000


class References:
    """While references share the samples' stamps, a sample waits for its own.

    Otherwise it goes at once, with the reference interpolated, or held if none is newer.
    """

    def __init__(self, timeout_ns: int) -> None:
        self._timeout_ns = timeout_ns
        self._known: collections.deque[tuple[int, Array]] = collections.deque(maxlen=_REMEMBERED)
        self._waiting: collections.deque[Vector] = collections.deque(maxlen=_REMEMBERED)
        self._paired = True
        self._released_ns: int | None = None

    def add_sample(self, sample: Vector) -> None:
        self._waiting.append(sample)

    def add_reference(self, stamp_ns: int, value: Array) -> None:
        while self._known and self._known[-1][0] >= stamp_ns:  # the clock went back
            self._known.pop()
        self._known.append((stamp_ns, value))
        self._paired |= stamp_ns == self._released_ns

    def release(self, now_ns: int) -> list[Vector]:
        """The samples that wait no longer. One that no reference ever came for is dropped."""
        released = []
        while self._waiting:
            stamp_ns = self._waiting[0].stamp_ns
            covered = self._known and self._known[-1][0] >= stamp_ns
            if self._paired and not covered and abs(now_ns - stamp_ns) <= self._timeout_ns:
                break
            sample, self._released_ns = self._waiting.popleft(), stamp_ns
            if self._known:
                reference, self._paired = self._at(stamp_ns)
                released.append(sample._replace(reference=reference))
        return released

    def _at(self, stamp_ns: int) -> tuple[Array, bool]:
        """The reference, and whether it had this very stamp."""
        after_ns, after = self._known[-1]
        for before_ns, before in reversed(self._known):
            if before_ns == stamp_ns:
                return before, True
            if before_ns < stamp_ns < after_ns:
                fraction = (stamp_ns - before_ns) / (after_ns - before_ns)
                return before + fraction * (after - before), False
            if before_ns < stamp_ns:
                break
            after_ns, after = before_ns, before
        return after, False
