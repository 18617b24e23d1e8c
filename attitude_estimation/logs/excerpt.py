"""What a reader takes from one table or bag, before it is merged with the others."""

from decimal import Decimal
from typing import NamedTuple

from attitude_estimation.environment.time import NS, format_seconds
from attitude_estimation.environment.time_systems import format_utc
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Stream


class Clock(NamedTuple):
    """How a log tells the time."""

    dated: bool = False
    unit_ns: int = NS
    is_assumed: bool = False  # that its numbers are seconds
    period_ns: float | None = None  # of a counter that has wrapped
    leaps_ns: tuple[int, ...] = ()

    def format(self, shift_ns: int, stamp_ns: int) -> str:
        if self.dated:
            return format_utc(stamp_ns + shift_ns, self.leaps_ns)
        if self.unit_ns > NS:
            return f"{Decimal(stamp_ns + shift_ns) / self.unit_ns:.15f}".rstrip("0").rstrip(".")
        return format_seconds((stamp_ns + shift_ns) * (NS // self.unit_ns))


class Restart(NamedTuple):
    text: str  # where, and from which time to which
    jumps: bool  # whether the samples show that time was lost


class Excerpt(NamedTuple):
    """One table's or bag's samples, in our conventions but in its own time and order."""

    origin: str
    clock: Clock
    streams: dict[str, Stream]
    stamps_ns: Array  # of its rows, with a sample or without
    restart: Restart | None = None  # of the clock, just before it
