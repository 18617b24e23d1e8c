"""What a run comes to, in a few lines for the terminal and the top of the report."""

import collections
from collections.abc import Iterator

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.clocks import CLOCK_OFF
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.reporting.consistency import OVERCONFIDENT
from attitude_estimation.reporting.episodes import in_words
from attitude_estimation.reporting.page import VerdictRow
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import Score
from attitude_estimation.reporting.units import angle, counted, duration, number, percent

# By the key that each leaves in the summary once it has run.
_NEXT_STEPS = {
    "findings": "--check looks for wrong units, axes and conventions",
    "tuning": "--tune finds the noise",
}
_SLACK_NS, _SLACK_PERIODS = NS, 2  # by which sensors on one clock may start or end apart


def verdicts_of(results: Results) -> list[VerdictRow]:
    """What was asked of the run comes first, then each filter, then the warnings."""
    recording, scores = results.recording, results.scores
    rows = [row for row in results.verdicts if row.status != "warning"]
    rows += [_judge(name, h, scores[name], recording) for name, h in results.histories.items()]
    rows += [row for row in results.verdicts if row.status == "warning"]
    rows += _clocks_apart(results)
    rows += _filter_warnings(results)
    rows += _useless_sensors(results)
    if dropped := {reason: count for reason, count in recording.dropped.items() if count}:
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in dropped.items())
        rows.append(VerdictRow("warning", "dropped from the input", reasons))
    # A simulation's conventions are known to be right.
    if results.seed is None and (suspects := _suspects(results)):
        advice = [text for step, text in _NEXT_STEPS.items() if step not in results.summary]
        subject = f"the residuals of {', '.join(suspects)} look inconsistent"
        rows.append(VerdictRow("warning", subject, ", and ".join(advice)))
    return rows


def _useless_sensors(results: Results) -> Iterator[VerdictRow]:
    """Those that gave mostly NaN or zeros. In a simulation that is blindness, and no fault."""
    counts = {name: n for h in results.histories.values() for name, n in h.counts.items()}
    for name, (used, rejected, invalid, _, _) in counts.items():
        if results.seed is None and invalid >= 3 * (used + rejected):
            samples = used + rejected + invalid
            detail = f"{used + rejected:,} of its {counted(samples, 'sample')} could be used"
            yield VerdictRow("warning", name, f"{detail}; look at its values and its reference")


def _clocks_apart(results: Results) -> Iterator[VerdictRow]:
    """A log is put in order of time, so a wrong clock shows only in the times that it covers."""
    streams = results.recording.streams
    names = dict.fromkeys(name for h in results.histories.values() for name in h.counts)
    heard = {n: streams[n].stamps_ns for n in names if n in streams and len(streams[n].values) > 1}
    for name, stamps in heard.items() if results.seed is None else ():
        others = [each for other, each in heard.items() if other != name]
        # Of two, the first is taken to be right.
        if (len(others) > 1 or name != next(iter(heard))) and (how := _displaced(stamps, others)):
            yield VerdictRow("warning", "input", f"{CLOCK_OFF.format(name)}: {how}")


def _displaced(stamps: Array, others: list[Array]) -> str:
    """How these stamps stand apart from those of every other sensor, if they do."""
    shifts = []
    for other in others:
        periods = max(np.median(np.diff(each)) for each in (stamps, other))
        start, end = (stamps[[0, -1]] - other[[0, -1]]).tolist()
        if abs(start - end) < _SLACK_NS + _SLACK_PERIODS * periods < min(abs(start), abs(end)):
            shifts.append((start + end) / (2 * NS))
    if len(shifts) == len(others) and abs(np.sign(shifts).sum()) == len(shifts):
        shift = float(np.median(shifts))
        side = "later" if shift > 0 else "earlier"
        return f"it starts and ends {duration(abs(shift))} {side}; correct that with `time_offset`"
    first_ns, last_ns = min(int(o[0]) for o in others), max(int(o[-1]) for o in others)
    outside = np.maximum(first_ns - stamps, stamps - last_ns)
    outside = outside[outside > _SLACK_NS + _SLACK_PERIODS * np.median(np.diff(stamps))]
    if len(outside) and outside.min() > last_ns - first_ns:
        distance = duration(outside.min() / NS)
        return f"it has {counted(len(outside), 'sample')} {distance} or more from all of theirs"
    return ""


def _suspects(results: Results) -> list[str]:
    """If one filter explains the samples, the fault lies with the others and not with the log."""
    scores = list(results.scores.values())
    judges = [score for score in scores if any(r.nis for r in score.residuals.values())] or scores
    return judges[0].suspects if judges and all(score.suspects for score in judges) else []


def _judge(name: str, history: History, score: Score, recording: Recording) -> VerdictRow:
    subject = f"{name}, smoothed" if history.smoothed else name
    if score.diverged_ns is not None:
        time = recording.format_time(score.diverged_ns)
        return VerdictRow("diverged", subject, f"at time {time}")
    if not len(history.stamps_ns):
        return VerdictRow("warning", subject, "no estimate, since no sample told it the attitude")
    doubtful = score.nees.verdict == OVERCONFIDENT if score.nees else score.suspects
    return VerdictRow("warning" if doubtful else "ok", subject, _in_a_line(score))


def _in_a_line(score: Score) -> str:
    if error := score.attitude:
        line = f"attitude error {angle(error.rms)} RMS, {angle(error.median)} median"
        if score.nees:
            line += f"; {percent(score.within_3_sigma)} within 3σ, {score.nees.verdict}"
        return line
    parts = [] if score.sigma is None else [f"stated 1σ {angle(score.sigma)}"]
    for sensor, residuals in score.residuals.items():
        nis, share = residuals.nis, residuals.rejected_share
        facts = [f"NIS {number(nis.mean)}, {nis.verdict}"] if nis else []
        facts += [f"{percent(share)} rejected"] if share else []
        parts += [f"{sensor} {', '.join(facts)}"] if facts else []
    return "; ".join(parts) or "done, with no truth or covariance to judge it by"


def _filter_warnings(results: Results) -> Iterator[VerdictRow]:
    """A sensor's fault is one line, however many filters noticed it."""
    noticed: dict[str, dict[str, History]] = collections.defaultdict(dict)
    for name, history in results.histories.items():
        for text in history.warnings:
            noticed[text][name] = history
    for text, histories in noticed.items():
        first = next(iter(histories.values()))
        holds = first.warnings[text]
        times = in_words(first.stamps_ns, holds, results.recording.format_time)
        detail = f"{text} ({counted(int(holds.sum()), 'row')}, {times})"
        yield VerdictRow("warning", ", ".join(histories), detail)
    if restarts := max((history.restarts for history in results.histories.values()), default=0):
        yield VerdictRow("warning", counted(restarts, "restart"), "after a gap past longest_gap")
