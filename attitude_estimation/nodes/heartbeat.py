"""Tells when something that recurs has stopped, by the wall's clock."""

import time

_LEAST_SILENCE_S = 3.0


class Heartbeat:
    def __init__(self) -> None:
        self.count = 0
        self._last = time.monotonic()
        self._longest_pause = 0.0

    def beat(self) -> None:
        now = time.monotonic()
        if self.count:  # a dropout is soon forgotten, and a slow sensor's period is not
            self._longest_pause = max(self._longest_pause * 0.9, now - self._last)
        self.count, self._last = self.count + 1, now

    @property
    def has_stopped(self) -> bool:
        return time.monotonic() - self._last > max(_LEAST_SILENCE_S, 3 * self._longest_pause)
