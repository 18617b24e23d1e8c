"""Counts what a reader leaves out, and keeps notes of what it has fixed or assumed."""

import logging
from collections import Counter
from collections.abc import Sequence

LOGGER = logging.getLogger("attitude_estimation")

EMPTY_ROW, COMMENT, REPEATED_HEADER = "empty row", "comment", "repeated header"
NO_SENSOR = "in a file or sheet that holds none of the sensors"
NO_HEADER = "in a file or sheet that has no header"
NOT_CHOSEN = "in a file or sheet that `file` or `sheet` leaves out"
UNKNOWN_TRUTH, NO_FIX = "truth: not a finite number", "orbit: no new fix"
HARMLESS = (EMPTY_ROW, COMMENT, REPEATED_HEADER, NOT_CHOSEN, UNKNOWN_TRUTH, NO_FIX)


def first_few(items: Sequence[str], most: int = 4) -> str:
    more = f" | {len(items) - most:,} more" if len(items) > most else ""
    return " | ".join(items[:most]) + more


class Dropped:
    """The rows that were left out, by reason, and what else the user should hear of."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._first_places: dict[str, str] = {}
        self.notes: list[str] = []
        self.unread_logs: list[str] = []  # why each file in a folder could not be read

    def add(self, reason: str, count: int, first_place: str) -> None:
        if count:
            self.counts[reason] += int(count)
            self._first_places.setdefault(reason, first_place)

    def absorb(self, other: "Dropped") -> None:
        for reason, place in other._first_places.items():
            self.add(reason, other.counts[reason], place)
        self.notes += other.notes

    def warn(self) -> None:
        if self.unread_logs:
            LOGGER.warning(f"not read: {first_few(self.unread_logs)}")
        for note in self.notes:
            LOGGER.warning(note)
        for reason, place in self._first_places.items():
            if reason not in (EMPTY_ROW, COMMENT, REPEATED_HEADER):
                LOGGER.warning(f"dropped {self.counts[reason]:,} ({reason}), the first at {place}")
