"""Joins the readings of photodiodes, each on a topic of its own, into samples of the whole set."""

import math

_LONGEST_SILENCE = 2.5  # periods, after which a cell is no longer waited for


class CellJoiner:
    """A sample is complete once each working cell has reported. The others are NaN in it.

    The cells need not share their stamps: a sample has the mean of them.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._open: dict[int, tuple[int, float]] = {}  # by cell: the stamp and the reading
        self._last_ns: dict[int, int] = {}
        self._first_ns: int | None = None
        self._period_ns = math.inf

    def add(self, cell: int, stamp_ns: int, reading: float) -> list[tuple[int, list[float]]]:
        """The samples that this reading completes, with their stamps."""
        if self._first_ns is None:
            self._first_ns = stamp_ns
        if stamp_ns > self._last_ns.get(cell, stamp_ns):
            # A dropout must not pass for a slower rate at once.
            self._period_ns = min(stamp_ns - self._last_ns[cell], 1.5 * self._period_ns)
        self._last_ns[cell] = stamp_ns
        samples = []
        opened_ns = next(iter(self._open.values()))[0] if self._open else stamp_ns
        if cell in self._open or abs(stamp_ns - opened_ns) > self._period_ns / 2:
            samples.append(self.close())
        self._open[cell] = stamp_ns, reading
        if not any(self._is_awaited(other, stamp_ns) for other in range(self._count)):
            samples.append(self.close())
        return samples

    def _is_awaited(self, cell: int, stamp_ns: int) -> bool:
        silence_ns = abs(stamp_ns - self._last_ns.get(cell, self._first_ns or 0))
        return cell not in self._open and silence_ns < _LONGEST_SILENCE * self._period_ns

    @property
    def is_open(self) -> bool:
        return bool(self._open)

    def close(self) -> tuple[int, list[float]]:
        cells, self._open = self._open, {}
        stamp_ns = sum(stamp_ns for stamp_ns, _ in cells.values()) // len(cells)
        return stamp_ns, [cells[n][1] if n in cells else math.nan for n in range(self._count)]
