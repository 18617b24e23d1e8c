"""A run's verdict, in a few lines for the terminal and the top of the report.

A filter is "ok" only if a truth or its residuals could judge it, and no warning counts against it.
"""

from collections.abc import Iterable, Sequence

from attitude_estimation.reporting.consistency import OVERCONFIDENT, Consistency
from attitude_estimation.reporting.filter_diagnostics import filter_diagnostics
from attitude_estimation.reporting.input_diagnostics import (
    FEWEST_TESTS,
    input_diagnostics,
    truth_shortfall,
)
from attitude_estimation.reporting.page import VerdictRow
from attitude_estimation.reporting.results import Diagnostic, Results, Severity
from attitude_estimation.reporting.scoring import Score
from attitude_estimation.reporting.units import angle, counted, number, percent


def verdicts_of(results: Results) -> list[VerdictRow]:
    """What was asked of the run comes first, then each filter, then the warnings."""
    of_input, said = input_diagnostics(results), {row.subject for row in results.verdicts}
    shared = [*results.diagnostics, *of_input]
    own = {name: filter_diagnostics(name, results) for name in results.histories}
    return [
        *results.verdicts,
        *(_judge(name, results, diagnostics, shared) for name, diagnostics in own.items()),
        *(diagnostic.row for diagnostic in results.diagnostics if diagnostic.subject not in said),
        *(
            diagnostic.row
            for diagnostic in _merged(each for diagnostics in own.values() for each in diagnostics)
        ),
        *(diagnostic.row for diagnostic in of_input),
    ]


def _merged(diagnostics: Iterable[Diagnostic]) -> list[Diagnostic]:
    """A sensor's fault is one line, however many filters noticed it, and whenever."""
    merged: dict[str, Diagnostic] = {}
    for diagnostic in diagnostics:
        first = merged.setdefault(key := diagnostic.problem.partition(" (")[0], diagnostic)
        if first is not diagnostic:
            merged[key] = first._replace(subject=f"{first.subject}, {diagnostic.subject}")
    return list(merged.values())


def is_judged(name: str, results: Results) -> bool:
    score, residuals = results.scores[name], results.histories[name].residuals
    tests = sum(residuals[sensor].used.sum() for sensor, r in score.residuals.items() if r.nis)
    return bool((score.attitude and not truth_shortfall(results)) or tests >= FEWEST_TESTS)


def _judge(
    name: str, results: Results, own: list[Diagnostic], shared: Sequence[Diagnostic]
) -> VerdictRow:
    history, score = results.histories[name], results.scores[name]
    subject = f"{name}, smoothed" if history.smoothed else name
    if score.diverged_ns is not None:
        time = results.recording.format_time(score.diverged_ns)
        return VerdictRow("diverged", subject, f"at time {time}")
    if not len(history.stamps_ns):
        return VerdictRow(
            "warning", subject, "no estimate, since no sample determined the attitude"
        )
    has_warning = any(diagnostic.severity == Severity.SEVERE for diagnostic in (*own, *shared))
    # A fault that the truth shows to have done no harm has its own line, and no more.
    has_warning |= any(d.severity and not (score.nees and d.is_transient) for d in own)
    line, truth = _in_a_line(score, has_warning), results.recording.truth
    if score.attitude and truth and truth.sample_count:
        line += f"; at {score.scored_rows:,} of the truth's {counted(truth.sample_count, 'sample')}"
    if has_warning or is_judged(name, results):
        return VerdictRow(
            "warning" if has_warning else "ok", subject, line or "no truth or covariance"
        )
    reason = "there is no truth or residual to judge it by"
    if score.attitude or any(residuals.nis for residuals in score.residuals.values()):
        reason = "there are too few samples to judge it"
    return VerdictRow("not judged", subject, "; ".join(filter(None, (line, reason))))


def _in_a_line(score: Score, has_warning: bool) -> str:
    def word(test: Consistency) -> str:
        """A passed test is not named while a warning stands, since it would reassure."""
        return "" if has_warning and test.verdict != OVERCONFIDENT else f", {test.verdict}"

    if error := score.attitude:
        line = f"attitude error {angle(error.rms)} RMS, {angle(error.median)} median"
        if score.nees:
            line += f"; {percent(score.within_3_sigma)} within 3σ{word(score.nees)}"
        if heading := score.heading:
            line += f"; tilt {angle(heading.tilt_rms)} and heading {angle(heading.rms)} RMS, "
            line += f"after removing a heading offset of {angle(heading.offset)}"
        return line
    parts = [] if score.sigma is None else [f"stated 1σ {angle(score.sigma)}"]
    for sensor, residuals in score.residuals.items():
        nis, share = residuals.nis, residuals.rejected_share
        facts = [f"NIS {number(nis.mean)}{word(nis)}"] if nis else []
        facts += [f"{percent(share)} rejected"] if share else []
        parts += [f"{sensor} {', '.join(facts)}"] if facts else []
    return "; ".join(parts)
