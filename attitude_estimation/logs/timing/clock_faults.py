"""What a logger's clock does besides running: it wraps, meets a leap second, or starts again.

Each function takes one table's stamps in the order of its rows. Rows that are merely out of order
or repeated are none of these, and are left for sorting.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS, SECONDS_PER_DAY, format_iso
from attitude_estimation.environment.time_systems import LEAPS_NS
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import length

_HOUR_NS, DAY_NS = 3600 * NS, SECONDS_PER_DAY * NS
YEAR_NS = 365 * DAY_NS
_TICKS_NS = {"ms": 10**6, "µs": 10**3, "ns": 1}
_LASTING = 8  # rows on each side of a step back, too many for a few that came late
_NEARBY = 10  # samples on each side, which show how far the motion goes in one step


def usual_step(stamps: Array) -> int:
    steps = np.diff(stamps[:100_000])
    return int(np.median(steps[steps > 0])) if (steps > 0).any() else NS


def summer_time_row(stamps: Array) -> int | None:
    """The first row after dates jump by an hour on the hour, as local time does twice a year."""
    slack, steps = 2 * usual_step(stamps), np.diff(stamps)
    rows = np.flatnonzero(np.abs(steps) > _HOUR_NS / 2) + 1
    rows = rows[(np.abs(np.abs(steps[rows - 1]) - _HOUR_NS) <= slack)]
    rows = rows[(stamps[rows] % _HOUR_NS <= slack) & (-stamps[rows - 1] % _HOUR_NS <= slack)]
    # With rows that are minutes apart, it may as well be a few that are missing.
    return int(rows[0]) if len(rows) and slack <= 120 * NS else None


class Wrap(NamedTuple):
    row: int  # the first after it
    period_ns: float
    counter: str


def _counters(tick_ns: float) -> Iterator[tuple[float, str, bool]]:
    """The period and name of each, and whether it is a common one."""
    yield from ((DAY_NS, "a time of day", True), (7 * DAY_NS, "a time of week", True))
    # A time in seconds may have been made from a counter of finer ticks.
    finer = [(tick, f" of {name}") for name, tick in _TICKS_NS.items() if tick < tick_ns]
    for tick, of_what in [(tick_ns, ""), *finer]:
        for bits in range(6, 63):
            yield tick * 2.0**bits, f"a {bits}-bit counter{of_what}", bits == 32 or not of_what


def unwrap(stamps: Array, tick_ns: float, repeated: Array) -> Wrap | None:
    """In place. A wrap is a step back that a counter's period turns into an ordinary step."""
    steps, span = np.diff(stamps), int(stamps.max()) - int(stamps.min())
    falls = np.flatnonzero((steps < -span / 2) & ~repeated[1:])
    forward = steps[(steps > 0) & (steps < span / 2)]
    if not len(falls) or len(forward) < 3 * np.count_nonzero(steps < 0):
        return None
    usual, shortest, longest = np.median(forward), forward.min(), forward.max()
    if (np.abs(np.diff(np.sort(stamps[~repeated])) / usual - 1) < 0.5).all():
        return None  # sorting alone makes it even
    found = []
    for period, counter, is_common in _counters(tick_ns):
        gaps = steps[falls] + period
        most = min(max(1.5 * longest, period / 1000), period / 3) if is_common else 1.01 * longest
        fits = (gaps >= shortest * (not is_common) / 1.01) & (gaps <= most)
        if span < period < 1e18 / len(falls) and 2 * fits.sum() >= len(falls):
            # If several fit, then a gap at one more is no coincidence.
            wraps = falls[gaps < period / 2 if fits.sum() > 1 else fits]
            found.append((abs(np.mean(gaps[fits]) - usual), period, counter, wraps))
    for _, period, counter, wraps in sorted(found, key=lambda each: each[0])[:1]:
        laps = np.zeros(len(steps), np.int8)
        laps[wraps] = 1
        laps[steps > 0.9 * period] = -1  # a late row, from the lap before
        if len(wraps):
            stamps[1:] += np.rint(np.cumsum(laps, dtype=np.int64) * period).astype(np.int64)
            return Wrap(int(wraps[0]) + 1, period, counter)
    return None


def count_leaps(stamps: Array, sixtieth: Array, *, is_dated: bool) -> tuple[int, ...]:
    """In place. `sixtieth` are the rows that say 23:59:60, and were read as 00:00:00.

    A clock that runs evenly through the midnight knows no leap second, and is left so.
    """
    first, last = int(stamps.min()), int(stamps.max())
    marked = {int(stamp) // NS * NS for stamp in stamps[sixtieth]}
    # The table may be out of date. At any other time, a 60 is 59.9999 rounded up.
    newer = {m for m in marked if m > LEAPS_NS[-1] and format_iso(m)[5:10] in ("01-01", "07-01")}
    counted = []
    for leap in sorted((n for n in {*LEAPS_NS, *newer} if first <= n <= last), reverse=True):
        later = stamps >= leap
        if leap in marked:
            later[sixtieth[stamps[sixtieth] // NS * NS == leap]] = False
        elif later.all():
            continue
        else:
            usual, steps = usual_step(stamps), np.diff(stamps)
            near = (stamps[1:] >= leap - NS) & (stamps[:-1] < leap + NS)
            short = near & (np.abs(steps + NS - usual) < min(usual, NS) / 4)
            if short.any():  # as Unix time is, which repeats a second
                later = np.arange(len(stamps)) > short.argmax()
            elif not (is_dated and stamps[later].min() > int(stamps[~later].max()) + 1.5 * usual):
                continue
        stamps[later] += NS
        counted.append(leap)
    return tuple(reversed(counted))


def lasting_steps_back(stamps: Array) -> list[int]:
    backs = np.flatnonzero(stamps[1:] < stamps[:-1]) + 1
    if 4 * len(backs) > len(stamps):
        return []
    return [
        row
        for row in backs[(backs > 2) & (backs < len(stamps) - 2)].tolist()
        if stamps[row : row + _LASTING].max() < stamps[row - 1]
        and stamps[row] < stamps[max(row - _LASTING, 0) : row].min()
    ]


def restarts(stamps: Array, samples: Sequence[Array], *, is_dated: bool) -> list[int]:
    """The rows at which the clock has started again. `samples` have NaN in a row without one."""
    starts = lasting_steps_back(stamps)
    if not starts:
        return []
    usual, ordered = usual_step(stamps), np.sort(stamps)
    runs = np.searchsorted(starts, np.arange(len(stamps)), side="right")
    firsts, lasts = stamps[[0, *starts]], np.maximum.reduceat(stamps, [0, *starts])
    from_zero = np.abs(firsts) <= np.maximum(10 * usual, np.roll(lasts, 1) / 20)
    from_zero &= not is_dated
    # A run that covers no other's times may be a pass that was saved late.
    following = ordered[np.searchsorted(ordered, lasts, side="right").clip(max=len(stamps) - 1)]
    is_apart = from_zero & (following - lasts > 5 * usual) & (lasts < np.roll(firsts, 1))
    found = np.zeros(len(firsts), dtype=bool)
    for values in samples:
        met, clashed = _meetings(stamps, values, runs, from_zero)
        is_heard = np.bincount(runs[~np.isnan(values).all(axis=1)], minlength=len(firsts)) > 0
        found |= (met > 2) & (2 * clashed > met) | is_apart & is_heard & np.roll(is_heard, 1)
    return [row for row, is_so in zip(starts, found[1:], strict=True) if is_so]


@np.errstate(all="ignore")
def _distances(one: Array, other: Array) -> Array:
    apart = length(np.nan_to_num(one - other, posinf=0, neginf=0))
    return np.fmin(apart, length(one + other)) if one.shape[-1] == 4 else apart  # q is −q


def _meetings(stamps: Array, values: Array, runs: Array, from_zero: Array) -> tuple[Array, Array]:
    """For each run: how often sorting puts it amid an earlier one, and how often they differ by
    more than the motion explains."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if len(rows) < 3:
        return np.zeros(len(from_zero)), np.zeros(len(from_zero))
    some = np.arange(0, len(rows) - 1, len(rows) // 10_000 + 1)
    usual = np.median(_distances(values[rows[some]], values[rows[some + 1]]))
    step_ns = usual_step(stamps[rows])
    rows = rows[np.argsort(stamps[rows], kind="stable")]
    crossings = np.flatnonzero(np.diff(runs[rows]) * (np.diff(stamps[rows]) < 0.75 * step_ns))
    one, other = rows[crossings], rows[crossings + 1]
    later = np.maximum(runs[one], runs[other])
    # At one time they may differ by rounding. Interleaved downlinks are half a step apart, and a
    # sensor at rest a whole one, which counts only where a start from zero adds its weight.
    allowed = np.where(stamps[one] == stamps[other], 0.25, np.where(from_zero[later], 0.75, 3))
    clashes = _distances(values[one], values[other]) > allowed * usual
    return np.bincount(later, minlength=len(from_zero)), np.bincount(later, clashes, len(from_zero))


def jumps_at(row: int, samples: Sequence[Array]) -> bool:
    """Whether some sensor moves further into this row than in the steps around it."""
    for values in samples:
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        after = int(np.searchsorted(rows, row))
        first = max(after - _NEARBY - 1, 0)
        near = values[rows[first : after + _NEARBY + 1]]
        if 0 < after < len(rows) and len(near) > 2:
            steps = _distances(near[1:], near[:-1])
            if steps[after - first - 1] > 1.5 * np.delete(steps, after - first - 1).max():
                return True
    return False
