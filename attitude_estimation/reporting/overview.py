"""The first lines, for a newcomer: what happened, whether to trust it, and what to do next."""

from typing import Literal, NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.vectors import length
from attitude_estimation.reporting.consistency import CAUTIOUS, CONSISTENT
from attitude_estimation.reporting.filter_diagnostics import filter_diagnostics, steps_left
from attitude_estimation.reporting.input_diagnostics import input_diagnostics, truth_shortfall
from attitude_estimation.reporting.results import Results, Severity
from attitude_estimation.reporting.units import angle, counted, duration
from attitude_estimation.reporting.unknown_axes import lacks_heading, principal_sigmas
from attitude_estimation.reporting.verdicts import is_judged

Trust = Literal["yes", "probably", "cannot tell", "in part", "no"]

_LOOSE = 0.1  # of the expected NIS
_BY_HAND = "compare the settings with the sensors' data sheets, and see the report's residuals"


class Overview(NamedTuple):
    result: str
    trust: Trust
    reason: str
    next: str

    @property
    def lines(self) -> list[str]:
        return [
            f"Result: {self.result}.",
            f"Trust it? {self.trust.capitalize()}: {self.reason}.",
            f"Next: {self.next}.",
        ]


def overview_of(results: Results) -> Overview | None:
    """Of the first filter. A simulation has none: its requirements come first."""
    if results.seed is not None or not results.histories:
        return None
    name = next(iter(results.histories))
    return Overview(_result(name, results), *_trust(name, results))


def _result(name: str, results: Results) -> str:
    history, score = results.histories[name], results.scores[name]
    if not len(history.stamps_ns):
        return f"{name} gave no attitude"
    seconds = (history.stamps_ns[-1] - history.stamps_ns[0]) / NS
    text = f"{name} estimated the attitude at {counted(len(history.stamps_ns), 'time')}"
    text += f" over {duration(seconds)}"
    if score.attitude:
        is_unaligned = lacks_heading(results.settings) and not score.heading
        unaligned = ", heading included" if is_unaligned else ""
        return f"{text}, and is {angle(score.attitude.rms)} RMS from the truth{unaligned}"
    if score.sigma is None:
        return text
    if lacks_heading(results.settings):
        tilt = np.median(length(principal_sigmas(history, results.settings)[1]))
        return f"{text}, and states a tilt error (1σ) of {angle(tilt)}"
    return f"{text}, and states an error (1σ) of {angle(score.sigma)}"


def _divergence(name: str, since_ns: int, results: Results) -> tuple[str, str]:
    history, score = results.histories[name], results.scores[name]
    time = results.recording.format_time(since_ns)
    advice = steps_left(results, "findings")
    of_truth = "check that the truth has the estimate's frame and quaternion convention"
    if score.attitude and score.residuals and not score.suspects and history.broke_ns is None:
        reason = f"it is far from the truth from time {time} on, though the samples fit it"
        return reason, ", or ".join(filter(None, (of_truth, advice)))
    if not advice and score.attitude:
        advice = of_truth
    return f"it lost the attitude at time {time}, and did not recover", advice or _BY_HAND


def _trust(name: str, results: Results) -> tuple[Trust, str, str]:
    history, score = results.histories[name], results.scores[name]
    # A severe finding of a step such as --check is the likeliest cause of the other warnings.
    found = [
        diagnostic for diagnostic in results.diagnostics if diagnostic.severity == Severity.SEVERE
    ]
    diagnostics = [
        *found,
        *filter_diagnostics(name, results),
        *input_diagnostics(results),
        *results.diagnostics,
    ]
    diagnostics.sort(key=lambda diagnostic: -diagnostic.severity)
    if not len(history.stamps_ns):
        advice = "check that the log has usable samples of a direction or an attitude"
        return "no", "no sample determined the attitude", advice
    if score.diverged_ns is not None and not found:
        return "no", *_divergence(name, score.diverged_ns, results)
    if diagnostics and diagnostics[0].severity:
        severity, subject, problem, advice, *_ = diagnostics[0]
        is_plain = subject in (name, "--check", "input")
        reason = problem if is_plain else ": ".join(filter(None, (subject, problem)))
        # A truth may show that the attitude was not harmed by a sensor's fault.
        was_harmless = (
            diagnostics[0].is_transient
            and score.nees
            and score.nees.verdict in (CONSISTENT, CAUTIOUS)
        )
        return (
            "no" if severity == Severity.SEVERE and not was_harmless else "in part",
            reason,
            advice or steps_left(results, "findings") or _BY_HAND,
        )
    return _evidence(name, results)


def _evidence(name: str, results: Results) -> tuple[Trust, str, str]:
    """For a filter with no warning that counts against it."""
    score = results.scores[name]
    use = f"the attitude is in {name}.csv, and the report has the plots"
    shortfall = truth_shortfall(results)
    if score.attitude and not shortfall:
        covered = ", and its stated σ covers it" if score.nees else ""
        return "yes", f"the error was measured against the truth{covered}", use
    if results.confirmed_by:
        return "yes", f"its σ covers samples of '{results.confirmed_by}' that it did not see", use
    test = "add --hold-out SENSOR to test it on samples that it has not seen"
    if not is_judged(name, results):
        residuals = "no residual"
        if any(each.nis for each in score.residuals.values()):
            residuals, test = "too few residuals", "give a longer log"
        lack = shortfall or "there is no truth"
        return "cannot tell", f"{lack}, and {residuals} to judge it by", test
    if shortfall:
        return "probably", f"the samples fit the estimate, but {shortfall}", test
    if all(r.nis.mean < _LOOSE * r.nis.expected for r in score.residuals.values() if r.nis):
        reason = "the samples fit, but the noise settings are so large that this proves little"
        return "probably", reason, steps_left(results, "tuning") or test
    reason = "the samples fit the estimate, but an error that they all share would not show"
    return "probably", reason, test if "hold_out" not in results.summary else use
