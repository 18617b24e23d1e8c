"""The warnings about the log itself, whichever filter reads it."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.intake.clocks import CLOCK_OFF
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.dropped import NO_HEADER, NO_SENSOR
from attitude_estimation.reporting.results import Diagnostic, Results, Severity
from attitude_estimation.reporting.scoring import gaps_in
from attitude_estimation.reporting.units import counted, duration
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.sensors.vector import VectorSensor

_SLACK_NS, _SLACK_PERIODS = NS, 2  # by which sensors on one clock may start or end apart
_MANY_RESTARTS = 10
_MOST_PLACES = 200  # at which the orbit is tested for eclipse
_MOST_UNCOVERED = 0.25  # of the log, before a sensor's first sample and after its last
FEWEST_TESTS = 10  # samples of a truth, or residuals, that can judge a run


def input_diagnostics(results: Results) -> list[Diagnostic]:
    """In a simulation, the clocks are right and a sensor that gives nothing is only blind."""
    of_logs = []
    if results.seed is None:
        of_logs = [*_clock_offsets(results), *_mostly_invalid(results), *_partial_coverage(results)]
    notes = [Diagnostic(Severity.MINOR, "input", note) for note in results.recording.notes]
    return [*of_logs, *_restarts(results), *_dropped(results), *_unmatched_truth(results), *notes]


def _mostly_invalid(results: Results) -> Iterator[Diagnostic]:
    """Sensors that gave mostly NaN or zeros."""
    counts = {name: n for h in results.histories.values() for name, n in h.counts.items()}
    for name, (used, rejected, invalid, _, _) in counts.items():
        if invalid >= 3 * (used + rejected):
            samples = used + rejected + invalid
            problem = f"{used + rejected:,} of its {counted(samples, 'sample')} could be used"
            advice = "check its values and its reference"
            if _is_eclipsed_sun_sensor(name, results):
                advice = "by the orbit and the log's times, the spacecraft was mostly in eclipse"
            yield Diagnostic(Severity.PARTIAL, name, problem, advice)


def _is_eclipsed_sun_sensor(name: str, results: Results) -> bool:
    settings, recording = results.settings, results.recording
    sensor, stream = settings and settings.sensors.get(name), recording.streams.get(name)
    reference = sensor.reference if isinstance(sensor, VectorSensor) else None
    sees_sun = isinstance(sensor, CoarseSun) or (isinstance(reference, str) and reference == "sun")
    if not (settings and sees_sun and stream and len(stamps_ns := stream.stamps_ns)):
        return False
    if (surroundings := recording.applied_to(settings).surroundings()) is None:
        return False
    places = surroundings.exactly_at(stamps_ns[:: len(stamps_ns) // _MOST_PLACES + 1])
    return bool(places.eclipsed.mean() > 0.5)


def _partial_coverage(results: Results) -> Iterator[Diagnostic]:
    """If one file has other names for a sensor's columns, its samples there are skipped."""
    recording = results.recording
    whole = int(recording.stamps_ns[-1] - recording.stamps_ns[0])
    for name in results.settings.sensors if results.settings else ():
        if name not in recording.streams or len(stamps := recording.streams[name].stamps_ns) < 2:
            continue
        span = int(stamps[-1] - stamps[0])
        if whole - span - _SLACK_PERIODS * span / (len(stamps) - 1) > _MOST_UNCOVERED * whole:
            first, last = map(recording.format_time, stamps[[0, -1]].tolist())
            problem = f"it has samples only from time {first} to {last}"
            advice = (
                "if it ran for longer, check that its columns have the same names in every file"
            )
            yield Diagnostic(Severity.MINOR, name, problem, advice)


def truth_shortfall(results: Results) -> str:
    """Why the truth is too sparse to judge the first filter's whole run; empty if it is not."""
    truth, stamps = results.recording.truth, results.recording.stamps_ns
    if truth is None or results.seed is not None or not results.histories:
        return ""
    if not len(run := next(iter(results.histories.values())).stamps_ns):
        return ""
    known = stamps[np.isfinite(truth.attitude[:, 0]) & (stamps >= run[0]) & (stamps <= run[-1])]
    if not len(known):
        return ""
    if len(known) < min(FEWEST_TESTS, len(run) / 2):
        return f"the truth overlaps the estimate at only {counted(len(known), 'time')}"
    # Stretches with no truth may lie at the ends or between.
    tenths = np.unique((known - run[0]) // ((run[-1] - run[0]) // FEWEST_TESTS + 1))
    if 2 * len(tenths) < min(FEWEST_TESTS, len(run)):
        return "the truth covers under half of the run"
    return ""


def _restarts(results: Results) -> Iterator[Diagnostic]:
    if restarts := max((history.restarts for history in results.histories.values()), default=0):
        stamps_ns = results.recording.stamps_ns
        subject, gaps = counted(restarts, "restart"), gaps_in(stamps_ns)
        problem = f"after a gap over longest_gap, of up to {duration(gaps.longest)}"
        severity = max(
            Severity.of_share(restarts / len(stamps_ns)), Severity(restarts >= _MANY_RESTARTS)
        )
        if severity == Severity.SEVERE:
            problem = f"the rows are {duration(gaps.period)} apart, so the filter keeps restarting"
        advice = "if the times are not in seconds, set `time_unit`; else raise `longest_gap`"
        advice = advice if severity > Severity.MINOR else ""
        yield Diagnostic(severity, subject, problem, advice, is_misfit=severity == Severity.SEVERE)


def _dropped(results: Results) -> Iterator[Diagnostic]:
    recording, faults = results.recording, results.recording.faults
    for reason in (NO_SENSOR, NO_HEADER):
        if unread := faults.pop(reason, 0):
            # A table with no header may well be more of the log.
            severity = Severity.PARTIAL if reason == NO_HEADER else Severity.MINOR
            problem = f"{counted(unread, 'row')} {reason}"
            yield Diagnostic(severity, "not read", problem, "name their columns if they are needed")
    if faults:
        problem = "; ".join(f"{reason} ({count:,})" for reason, count in faults.items())
        share = sum(faults.values()) / (sum(faults.values()) + len(recording.stamps_ns))
        severity = min(Severity.of_share(share), Severity.PARTIAL)  # the rest may be good
        advice = "that is much of the log, so check that its columns and times are read correctly"
        yield Diagnostic(
            severity, "dropped from the input", problem, advice if severity > Severity.MINOR else ""
        )


def _unmatched_truth(results: Results) -> Iterator[Diagnostic]:
    count = results.recording.truth and results.recording.truth.sample_count
    if count is not None and not any(score.scored_rows for score in results.scores.values()):
        problem = f"none of its {counted(count, 'sample')} is at a time with an estimate"
        yield Diagnostic(
            Severity.PARTIAL, "truth", problem, "check its `time_unit` and `time_offset`"
        )
    elif shortfall := truth_shortfall(results):
        advice = "if it has more, check its `time_unit` and `time_offset`"
        yield Diagnostic(Severity.MINOR, "input", shortfall, advice)


def _clock_offsets(results: Results) -> Iterator[Diagnostic]:
    """A log is put in order of time, so a wrong clock shows only in the times that it covers."""
    streams = results.recording.streams
    names = dict.fromkeys(name for h in results.histories.values() for name in h.counts)
    stamps_of = {
        n: streams[n].stamps_ns for n in names if n in streams and len(streams[n].values) > 1
    }
    for name, stamps in stamps_of.items():
        others = [each for other, each in stamps_of.items() if other != name]
        # Of two, the first is taken to be right.
        if (len(others) > 1 or name != next(iter(stamps_of))) and (
            how := _offset_in_words(stamps, others)
        ):
            advice = "correct that with `time_offset`"
            yield Diagnostic(Severity.PARTIAL, "input", f"{CLOCK_OFF.format(name)}: {how}", advice)


def _offset_in_words(stamps: Array, others: list[Array]) -> str:
    """How these stamps are offset from those of every other sensor; empty if they are not."""
    shifts = []
    for other in others:
        periods = max(np.median(np.diff(each)) for each in (stamps, other))
        start, end = (stamps[[0, -1]] - other[[0, -1]]).tolist()
        if abs(start - end) < _SLACK_NS + _SLACK_PERIODS * periods < min(abs(start), abs(end)):
            shifts.append((start + end) / (2 * NS))
    if len(shifts) == len(others) and abs(np.sign(shifts).sum()) == len(shifts):
        shift = float(np.median(shifts))
        side = "later" if shift > 0 else "earlier"
        return f"it starts and ends {duration(abs(shift))} {side}"
    first_ns, last_ns = min(int(o[0]) for o in others), max(int(o[-1]) for o in others)
    outside = np.maximum(first_ns - stamps, stamps - last_ns)
    outside = outside[outside > _SLACK_NS + _SLACK_PERIODS * np.median(np.diff(stamps))]
    if len(outside) and outside.min() > last_ns - first_ns:
        distance = duration(outside.min() / NS)
        return (
            f"it has {counted(len(outside), 'sample')} {distance} or more from any other sensor's"
        )
    return ""
