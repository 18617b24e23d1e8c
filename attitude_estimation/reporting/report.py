"""The report of one run: its verdict and its tables."""

from attitude_estimation.environment.time import NS, format_iso
from attitude_estimation.estimator.history import Residuals
from attitude_estimation.logs.recording import Recording
from attitude_estimation.reporting import figures
from attitude_estimation.reporting.consistency import CONFIDENCE, Consistency
from attitude_estimation.reporting.overview import overview_of
from attitude_estimation.reporting.page import Page, PageSection
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.scoring import gaps_in, rankings, valid_stamps
from attitude_estimation.reporting.sensor_errors import describe_errors
from attitude_estimation.reporting.units import (
    MISSING,
    PERCENT,
    Unit,
    angle,
    counted,
    duration,
    number,
    percent,
    quantity,
    rate,
)
from attitude_estimation.reporting.verdicts import verdicts_of

_MICROSECONDS = Unit("µs", 1e6)
_MOST_EVENTS = 200
_UNIX_FROM_NS = 10**9 * NS  # 2001


def report_page(results: Results) -> Page:
    recording, axis = results.recording, results.time_axis
    page = Page(
        results.title,
        f"{counted(len(recording.stamps_ns), 'row')} over "
        f"{duration((axis.end_ns - axis.start_ns) / NS)}, from time "
        f"{recording.format_time(axis.start_ns)} to {recording.format_time(axis.end_ns)}"
        f"{_calendar_start(recording)}",
    )
    verdict = page.section("Verdict")
    if overview := overview_of(results):
        verdict.overview(overview.lines)
    verdict.verdicts(verdicts_of(results))
    _compare_filters(verdict, results)
    _list_events(verdict, results)
    page.sections += results.sections
    figures.draw_states(page, results)
    describe_errors(page.section("Sensor errors"), results)
    residuals = page.section("Residuals")
    _judge_residuals(residuals, results)
    figures.draw_residuals(residuals, results)
    _describe_input(page.section("Input"), recording)
    repeat = page.section("To repeat this run")
    repeat.code(results.command)
    seed = "" if results.seed is None else f", with the seed {results.seed}"
    repeat.paragraph(f"The settings that it used{seed}:")
    repeat.code(results.settings_text)
    return page


def _calendar_start(recording: Recording) -> str:
    """The date, where the log has Unix times."""
    start_ns = int(recording.stamps_ns[0])
    is_unix = start_ns > _UNIX_FROM_NS and ":" not in recording.format_time(start_ns)
    return f" (from {format_iso(start_ns // NS * NS)})" if is_unix else ""


def _against_band(test: Consistency | None) -> list[str]:
    if test is None:
        return [MISSING, MISSING]
    low, high = (number(edge, 2) for edge in test.band)
    return [f"{number(test.mean)} {test.verdict}", f"{low} to {high}"]


def _compare_filters(section: PageSection, results: Results) -> None:
    ranked = rankings(results.scores)
    rows = []
    for name in dict.fromkeys([*ranked["error"], *results.scores]):
        score = results.scores[name]
        if error := score.attitude:
            rows.append(
                [
                    name,
                    *map(angle, (error.rms, error.worst, error.steady_rms)),
                    rate(score.rate.steady_rms if score.rate else None),
                    duration(score.converged_after),
                    percent(score.within_3_sigma),
                    *_against_band(score.nees),
                    quantity(score.seconds_per_row, _MICROSECONDS, 2),
                ]
            )
    if rows:
        errors = ["RMS error", "worst", "steady RMS", "steady rate error", "converged after"]
        section.table(
            ["filter", *errors, "within 3σ", "NEES", f"{CONFIDENCE:.1%} band", "CPU per row"],
            rows,
            "Errors are the total angle from the truth; steady is the second half of the run. "
            "NEES is the mean squared error in units of the filter's own σ, and should be 3.",
        )
    orders = [(by, ", ".join(names)) for by, names in ranked.items() if len(names) > 1]
    section.table(["ranked by", "best first"], orders)


def _list_events(section: PageSection, results: Results) -> None:
    rows = [
        (index, results.recording.format_time(event.stamp_ns), event.label)
        for index, event in enumerate(results.events[:_MOST_EVENTS], 1)
    ]
    section.table(["mark", "time", "event"], rows, "The dotted lines in the plots.")


def _residual_size(residuals: Residuals, rms: float) -> str:
    if residuals.of_cells:
        return f"{quantity(rms, PERCENT)} of full Sun"
    return rate(rms) if residuals.of_rate else angle(rms)


def _judge_residuals(section: PageSection, results: Results) -> None:
    rows = []
    for name, history in results.histories.items():
        for sensor in dict.fromkeys([*history.counts, *history.residuals]):
            counts, judged = history.counts.get(sensor), [MISSING] * 4
            if score := results.scores[name].residuals.get(sensor):
                whiteness = f"{score.correlation:+.2f} {'white' if score.white else 'not white'}"
                whiteness = MISSING if score.white is None else whiteness
                size = _residual_size(history.residuals[sensor], score.rms)
                judged = [size, *_against_band(score.nis), whiteness]
            tally = [f"{int(count):,}" for count in counts[:3]] if counts else [MISSING] * 3
            rows.append([name, sensor, *tally, *judged])
    if rows:
        samples = ["filter", "sensor", "used", "rejected", "invalid"]
        section.table(
            [*samples, "RMS", "NIS", f"{CONFIDENCE:.1%} band", "correlation"],
            rows,
            "A residual is a sample minus its prediction. NIS is its mean square in units of the "
            "expected σ, and should be 2 for a direction, 1 for each photodiode, and 3 otherwise. "
            "Correlated residuals point to an error that the model lacks.",
        )


def _describe_input(section: PageSection, recording: Recording) -> None:
    rows = []
    for name, stream in recording.streams.items():
        stamps = valid_stamps(stream)
        gaps, samples = gaps_in(stamps), f"{len(stamps):,}"
        rows.append([name, samples, duration(gaps.period), gaps.number, duration(gaps.longest)])
    section.table(["source", "samples", "usual interval", "gaps", "longest interval"], rows)
