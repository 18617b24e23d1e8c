"""The warnings about one filter's estimate, each with its likely cause and its fix."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.core.knowledge import gyros_among
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator import faults
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.learning import undeclared
from attitude_estimation.kernels.vectors import length
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE, LOST_ANGLE
from attitude_estimation.reporting.consistency import OVERCONFIDENT
from attitude_estimation.reporting.episodes import in_words
from attitude_estimation.reporting.input_diagnostics import input_diagnostics
from attitude_estimation.reporting.results import Diagnostic, Results, Severity
from attitude_estimation.reporting.scoring import Score
from attitude_estimation.reporting.units import (
    angle,
    counted,
    number,
    percent,
    quantity,
    rate,
    readable_unit,
)
from attitude_estimation.reporting.unknown_axes import lacks_heading, unknown_axes
from attitude_estimation.sensors.compass import Compass

# The command's optional steps, by the key that each adds to the summary.
_STEPS = {
    "findings": "--check to look for wrong units, axes and times",
    "calibration": "--calibrate to fit the sensors' errors",
    "tuning": "--tune to find the noise",
}
# The warnings which say that the settings do not describe the log, and the steps that may help.
_MISFITS = {
    faults.NOISY: ("findings", "tuning"),
    faults.BIAS_MOVES: ("findings", "calibration"),  # a wrong scale or mounting looks the same
    faults.DISAGREES: ("findings", "calibration"),
    faults.UNDECIDED: ("findings", "calibration"),
    undeclared.UNCURED: ("findings", "calibration"),
}
_FAR_SIGMAS = 5.0
_MISFIT = 2.0  # times σ; the small errors of a real sensor or truth explain anything less
_MANY_RECOVERIES = 3
_LEAST_WITHIN_3_SIGMA = 0.9


def steps_left(results: Results, *steps: str) -> str:
    """Advice to run those of these steps that have not run. A simulation needs none."""
    done = set(results.summary)
    left = [_STEPS[step] for step in steps if step not in done and results.seed is None]
    return f"add {', or '.join(left)}" if left else ""


def filter_diagnostics(name: str, results: Results) -> list[Diagnostic]:
    history, score = results.histories[name], results.scores[name]
    if not len(history.stamps_ns):
        return []
    unknown = list(unknown_axes(name, results))
    is_expected = _is_unaligned(score, results) or any(
        d.severity == Severity.SEVERE for d in unknown
    )
    return [
        *unknown,
        *(() if is_expected else _large_error(name, score, results)),
        *_uncovered_error(name, score, results),
        *_warnings(name, history, results),
        *_recoveries(name, history, results),
        *_biases(name, history, results),
        *_sensor_errors(name, history, results),
        *_residuals(name, score, results),
    ]


def fits_the_log(results: Results) -> bool:
    """If one filter explains the samples, the fault lies with the others and not with the log."""
    return not any(diagnostic.is_misfit for diagnostic in input_diagnostics(results)) and any(
        len(results.histories[name].stamps_ns)
        and score.diverged_ns is None
        and not any(
            diagnostic.is_misfit and diagnostic.severity
            for diagnostic in filter_diagnostics(name, results)
        )
        for name, score in results.scores.items()
    )


def _is_unaligned(score: Score, results: Results) -> bool:
    """Whether the error is mostly a six-axis IMU's arbitrary heading."""
    return lacks_heading(results.settings) and score.heading is None


def _large_error(name: str, score: Score, results: Results) -> Iterator[Diagnostic]:
    if score.attitude and score.diverged_ns is None and score.settled_rms > LARGE_ANGLE:
        yield Diagnostic(
            Severity.SEVERE if score.settled_rms > LOST_ANGLE else Severity.PARTIAL,
            name,
            f"its error is large, {angle(score.settled_rms)} RMS",
            steps_left(results, "findings", "calibration"),
            is_misfit=True,
        )


def _uncovered_error(name: str, score: Score, results: Results) -> Iterator[Diagnostic]:
    if score.nees is None or score.within_3_sigma is None or score.diverged_ns is not None:
        return
    if _is_unaligned(score, results):
        return
    times = np.sqrt(score.nees.mean / score.nees.expected)
    if score.nees.verdict == OVERCONFIDENT:
        problem = f"its error is {number(times, 2)} times its stated σ"
    elif score.within_3_sigma < _LEAST_WITHIN_3_SIGMA:
        problem = f"only {percent(score.within_3_sigma)} of its errors are within 3σ"
    else:
        return
    yield Diagnostic(Severity.PARTIAL, name, problem, steps_left(results, *_STEPS), times > _MISFIT)


def _warnings(name: str, history: History, results: Results) -> Iterator[Diagnostic]:
    for text, holds in history.warnings.items():
        steps = next((s for form, s in _MISFITS.items() if _has_form(text, form)), ())
        times = in_words(history.stamps_ns, holds, results.recording.format_time)
        yield Diagnostic(
            min(Severity.of_share(holds.mean()), Severity.SEVERE if steps else Severity.PARTIAL),
            name,
            f"{text} ({counted(int(holds.sum()), 'row')}, {times})",
            steps_left(results, *steps),
            is_misfit=bool(steps),
            is_transient=True,
        )


def _has_form(text: str, form: str) -> bool:
    return all(part in text for part in form.split("{}"))


def _recoveries(name: str, history: History, results: Results) -> Iterator[Diagnostic]:
    if history.recoveries >= _MANY_RECOVERIES:
        yield Diagnostic(
            Severity.SEVERE,
            name,
            f"it lost the attitude {history.recoveries:,} times; the usual causes are a wrong "
            "unit, axis or time, or a noise setting that is too small",
            steps_left(results, "findings", "tuning"),
            is_misfit=True,
        )


def _biases(name: str, history: History, results: Results) -> Iterator[Diagnostic]:
    gyros = gyros_among(results.settings.sensors) if results.settings else {}
    if history.bias is None or not gyros:
        return
    sensor, gyro = next(iter(gyros.items()))
    seconds = (history.stamps_ns[-1] - history.stamps_ns[0]) / NS
    prior = np.sqrt(gyro.bias_sigma.max() ** 2 + gyro.bias_walk.max() ** 2 * seconds)
    steady = history.bias[len(history.bias) // 2 :: len(history.bias) // 2000 + 1]
    sizes = length(steady - gyro.vector_in_body(gyro.bias))
    sizes = sizes[np.isfinite(sizes)]
    if len(sizes) and (size := float(np.median(sizes))) > _FAR_SIGMAS * prior > 0:
        yield Diagnostic(
            Severity.PARTIAL,
            name,
            f"the bias of '{sensor}' is estimated {rate(size)} from its setting, "
            f"{number(size / prior, 2)} times its prior σ; a wrong unit, scale or axis can look "
            "like a bias",
            _steps_or_larger_sigma(results, f"sensors.{sensor}.bias_sigma", "findings"),
            is_misfit=True,
        )


def _sensor_errors(name: str, history: History, results: Results) -> Iterator[Diagnostic]:
    sensors = results.settings.sensors if results.settings else {}
    first_gyro = next(iter(gyros_among(sensors)), "")
    for title, error in history.errors.items():
        sensor, _, kind = title.partition(".")
        block = sensors[sensor].error_blocks.get(kind) if sensor in sensors else None
        if block is None or title == f"{first_gyro}.bias":
            continue
        seconds = (error.stamps_ns[-1] - error.stamps_ns[0]) / NS
        walk_seconds = np.minimum(seconds, 0.5 / np.maximum(block.decay, 1e-30))
        prior = np.sqrt(np.diagonal(block.covariance) + block.walk * walk_seconds)
        prior = np.fmax(prior, error.sigmas[-1])  # a disturbed compass's σ grows past its prior
        sizes = np.abs(error.values[-1] - block.mean)
        ratios = np.nan_to_num(sizes / np.where(prior > 0, prior, np.inf))
        if ratios.max() > _FAR_SIGMAS:
            size = quantity(sizes[ratios.argmax()], readable_unit(error.declared.unit))
            cause, steps = "it may be absorbing another error", ["findings"]
            if isinstance(sensors[sensor], Compass) and kind == "bias":
                cause = "the usual causes are iron on the body, or a wrong axis or scale"
                steps.append("calibration")
            yield Diagnostic(
                Severity.PARTIAL,
                name,
                f"{title} is estimated {size.strip()} from its setting, {number(ratios.max(), 2)} "
                f"times its prior σ; {cause}",
                _steps_or_larger_sigma(results, f"the σ of {title}", *steps),
                is_misfit=True,
            )


def _steps_or_larger_sigma(results: Results, what: str, *steps: str) -> str:
    step = steps_left(results, *steps)
    return f"{step}, or raise {what} if it is real" if step else f"raise {what} if it is real"


def _residuals(name: str, score: Score, results: Results) -> Iterator[Diagnostic]:
    # A simulation's conventions are known to be right, and its faults have their own warnings.
    for sensor in score.suspects if results.seed is None else ():
        residuals, facts = score.residuals[sensor], []
        severity = max(Severity.of_share(residuals.rejected_share), Severity.PARTIAL)
        if (nis := residuals.nis) and nis.verdict == OVERCONFIDENT:
            times = number(np.sqrt(nis.mean / nis.expected), 2)
            facts.append(f"its residuals are {times} times their σ")
            severity = Severity.SEVERE if nis.mean > _MISFIT**2 * nis.expected else severity
        if residuals.rejected_share:
            facts.append(f"{percent(residuals.rejected_share)} of its samples were rejected")
        yield Diagnostic(
            severity,
            name,
            f"the settings do not describe '{sensor}': {', and '.join(facts)}",
            steps_left(results, "findings", "tuning"),
            is_misfit=True,
        )
