"""Puts excerpts on one even time axis, across the wraps, leaps and restarts of their clocks."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from attitude_estimation.core.knowledge import Knowledge, gyros_among
from attitude_estimation.environment.time import NS, format_iso, format_seconds, to_ns
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.excerpt import Excerpt
from attitude_estimation.logs.timing.clock_faults import usual_step
from attitude_estimation.schema.units import in_si
from attitude_estimation.support.errors import InputError

_LIKELIEST_PERIOD_S = 0.1


def spliced(excerpts: Sequence[Excerpt], settings: Knowledge, notes: list[str]) -> list[Excerpt]:
    longest_gap_ns = to_ns(getattr(settings, "longest_gap", 3600))
    for excerpt in excerpts:
        _check_unit(excerpt, settings, longest_gap_ns, notes)
    excerpts = _in_one_lap(_with_all_leaps(excerpts, notes))
    return _after_restarts(excerpts, settings, longest_gap_ns, notes)


def _check_unit(excerpt: Excerpt, settings: Knowledge, gap_ns: int, notes: list[str]) -> None:
    stamps = excerpt.stamps_ns
    if not excerpt.clock.is_assumed or len(stamps) < 4:
        return
    if (step := usual_step(np.sort(stamps[:1000]))) <= gap_ns:
        return
    periods = {unit: step / NS * in_si(unit) for unit in ("ms", "us", "ns")}
    likely = min(periods, key=lambda unit: abs(np.log(periods[unit] / _LIKELIEST_PERIOD_S)))
    problem = (
        f"{excerpt.origin}: read as seconds, its rows are {step / NS:,.0f} s apart, and each would "
        f"restart the filter; set `time_unit: {likely}` if they are {periods[likely]:.3g} s apart, "
        "or else the right `time_unit`"
    )
    if gyros_among(settings.sensors).keys() & excerpt.streams:
        raise InputError(problem)
    notes.append(problem)


def _moved(excerpt: Excerpt, shift_ns: int, from_ns: int = -(2**63)) -> Excerpt:
    def moved(stamps: Array) -> Array:
        return stamps + shift_ns * (stamps >= from_ns)

    if not shift_ns:
        return excerpt
    streams = {n: s._replace(stamps_ns=moved(s.stamps_ns)) for n, s in excerpt.streams.items()}
    return excerpt._replace(streams=streams, stamps_ns=moved(excerpt.stamps_ns))


def _with_all_leaps(excerpts: Sequence[Excerpt], notes: list[str]) -> list[Excerpt]:
    """A leap second that one log shows has passed for the others too."""
    leaps = tuple(sorted({leap for excerpt in excerpts for leap in excerpt.clock.leaps_ns}))
    if leaps:
        days = ", ".join(format_iso(leap - NS)[:10] for leap in leaps[:3])
        notes.append(f"the leap second at the end of {days} is counted")
    result = []
    for excerpt in excerpts:
        own, moved = excerpt.clock.leaps_ns, excerpt
        for leap in reversed([leap for leap in leaps if leap not in own]):
            moved = _moved(moved, NS, leap + NS * sum(each < leap for each in own))
        result.append(moved._replace(clock=excerpt.clock._replace(leaps_ns=leaps)))
    return result


def _in_one_lap(excerpts: Sequence[Excerpt]) -> list[Excerpt]:
    """Each file's counter was unwrapped from its own first row, which may be in any lap."""
    period = next((e.clock.period_ns for e in excerpts if e.clock.period_ns), None)
    if period is None or any(excerpt.restart for excerpt in excerpts):
        return list(excerpts)
    result, start = [], None
    ends: dict[frozenset[str], int] = {}
    for excerpt in excerpts:
        stamps, channels, shift = excerpt.stamps_ns, frozenset(excerpt.streams), 0
        if len(stamps) and (excerpt.clock.period_ns == period or np.abs(stamps).max() < period):
            start = int(stamps[0]) if start is None else start
            shift = round(round((ends.get(channels, start) - int(stamps[0])) / period) * period)
            ends[channels] = int(stamps[-1]) + shift
        result.append(_moved(excerpt, shift))
    return result


def _after_restarts(
    excerpts: Sequence[Excerpt], settings: Knowledge, longest_gap_ns: int, notes: list[str]
) -> list[Excerpt]:
    """Files of different sensors that start again do so together, and keep their differences."""
    counts: Counter[frozenset[str]] = Counter()
    runs = []
    for excerpt in excerpts:
        counts[frozenset(excerpt.streams)] += bool(excerpt.restart)
        runs.append(counts[frozenset(excerpt.streams)])
    result, most = list(excerpts), max(runs)
    steady = any(names & settings.sensors.keys() for names, count in counts.items() if not count)
    for run in range(1, most + 1):
        before, members = (
            [i for i, e in enumerate(result) if runs[i] == n and counts[frozenset(e.streams)]]
            for n in (run - 1, run)
        )
        restarts = [restart for i in members if (restart := result[i].restart)]
        jumps = any(restart.jumps for restart in restarts)
        if set(counts.values()) - {0, most} or (jumps and (steady or settings.orbit)):
            whose = "the orbit" if settings.orbit else "the other logs"
            raise InputError(
                f"{restarts[0].text}, and the rows after it cannot be timed against {whose}; "
                "split the log there, and give each part with its own `epoch` or `time_offset`"
            )
        earlier, later = (
            np.concatenate([result[i].stamps_ns for i in n]) for n in (before, members)
        )
        step = min(usual_step(result[i].stamps_ns) for i in before)
        shift = int(earlier.max()) - int(later.min()) + step + (longest_gap_ns if jumps else 0)
        if abs(shift + int(later.max())) > 2**62:
            raise InputError(f"{restarts[0].text}, centuries from its other times; fix those rows")
        for i in members:
            result[i] = _moved(result[i], shift)
        outcome = "The samples run on without a jump, so no time is taken to be lost"
        if jumps:
            outcome = "The samples jump, so the filter starts afresh after `longest_gap`"
        if run <= 3:
            added = f"{format_seconds(shift)} s is added to the later times"
            notes.append(f"{restarts[0].text}. {outcome}: {added}")
    if most > 3:
        notes.append(f"the clock restarts {most - 3:,} more times")
    return result
