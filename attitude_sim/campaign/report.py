"""The files of a campaign's output folder."""

import csv
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.angle_limits import LARGE_ANGLE
from attitude_estimation.reporting.consistency import (
    CAUTIOUS,
    CONSISTENT,
    OVERCONFIDENT,
    Consistency,
)
from attitude_estimation.reporting.page import Page, PageSection, VerdictRow
from attitude_estimation.reporting.units import (
    MISSING,
    angle,
    counted,
    duration,
    number,
    percent,
    quantity,
    rate,
    readable_unit,
)
from attitude_estimation.reporting.writing import REPORT, SUMMARY, write_summary
from attitude_sim.campaign import figures
from attitude_sim.campaign.outcome import Outcome
from attitude_sim.campaign.statistics import (
    CONFIDENCE,
    error_figures,
    filter_figures,
    filter_runs,
    judge,
    worst_runs,
)
from attitude_sim.campaign.sweeps import Point, assignments_of
from attitude_sim.run.blindness import blind_verdict

RUNS = "runs.csv"
CAMPAIGN_FILES = (REPORT, SUMMARY, RUNS)

_WORST_LISTED = 5


class Case(NamedTuple):
    point: Point
    outcome: Outcome
    arguments: list[str]  # of `run` and `launch`, but for the seed

    @property
    def suffix(self) -> str:
        """For titles: its point in a sweep."""
        return f" at {', '.join(assignments_of(self.point))}" if self.point else ""

    def commands(self, seed: int) -> dict[str, str]:
        dispersed = ["--dispersed"] if self.outcome.scenario.dispersions else []
        rest = shlex.join([*self.arguments, "--seed", str(seed), *dispersed])
        return {
            "run": f"attitude-sim run {rest}",
            "launch": f"attitude-sim launch {rest} --speed max",
        }


def write_campaign(folder: Path, cases: Sequence[Case], command: str) -> tuple[list[str], int]:
    """Returns lines to print and an exit status."""
    scenario, runs = cases[0].outcome.scenario, len(cases[0].outcome.seeds)
    verdicts = [row for case in cases for row in _verdicts(case)]
    sweep = f" at each of {len(cases)} points" if cases[0].point else ""
    page = Page(
        f"{scenario.title}: campaign", f"{counted(runs, 'run')} of {scenario.duration:g} s{sweep}"
    )
    page.section("Verdict").verdicts(verdicts)
    if len(cases[0].point) == 1:
        (key,) = cases[0].point
        values, outcomes = np.array([c.point[key] for c in cases]), [c.outcome for c in cases]
        figures.draw_sweep(page.section("Sweep"), key, values, outcomes)
    for case in cases[:: max(len(cases) - 1, 1)]:  # of a sweep, both ends
        _describe(page, case)
    repeat = page.section("To repeat this campaign")
    repeat.code(command)
    repeat.code(scenario.document.as_yaml())
    page.write(folder / REPORT)
    facts = {"title": scenario.title, "command": command, "seed": scenario.seed, "runs": runs}
    write_summary(folder, facts | {"verdicts": verdicts, "cases": list(map(_summary, cases))})
    _write_runs(folder / RUNS, cases)
    return list(map(str, verdicts)), int(any(row.status == "missed" for row in verdicts))


def _verdicts(case: Case) -> Iterator[VerdictRow]:
    outcome, scenario = case.outcome, case.outcome.scenario
    rows = [_requirement_verdict(outcome, name) for name in scenario.requirements]
    rows += [_filter_verdict(outcome, name) for name in scenario.settings.filter_names]
    for name, count in outcome.blind_runs.items():
        span = f"the whole of {count:,} of {len(outcome.seeds):,} runs"
        rows.append(blind_verdict(scenario, name, span))
    return (row._replace(subject=row.subject + case.suffix) for row in rows)


def _requirement_verdict(outcome: Outcome, name: str) -> VerdictRow:
    requirement, judged = outcome.scenario.requirements[name], judge(outcome, name)
    parts = [str(requirement)]
    if judged.interval:
        low, high = map(percent, judged.interval)
        parts.append(
            f"{judged.met:,} of {judged.runs:,} runs ({low} to {high} at {CONFIDENCE:.0%} "
            f"confidence), with {100 * requirement.share:g}% required"
        )
    elif judged.runs:
        parts.append(f"in the median run, {requirement.written(judged.median)}")
    if judged.unreached:
        cut = " before the early end" if outcome.scenario.is_shortened else ""
        parts.append(f"{counted(judged.unreached, 'run')} {requirement.unreached}{cut}")
    value, _, unreached = outcome.measured(name)
    if uncounted := int(np.sum(np.isnan(value) & ~unreached)):
        parts.append(f"it applies to no part of {counted(uncounted, 'run')}")
    return VerdictRow(judged.status, name, "; ".join(parts))


def _filter_verdict(outcome: Outcome, name: str) -> VerdictRow:
    found, runs, parts = filter_figures(outcome, name), len(outcome.seeds), []
    if found.diverged:
        parts.append(f"diverged in {found.diverged:,} of {runs:,} runs")
    if found.diverged < runs:
        parts.append(f"steady attitude error {angle(found.steady_rms)} RMS")
    if found.nees:
        parts.append(f"NEES {number(found.nees.mean)}, {_in_words(found.nees)}")
    is_overconfident = found.nees and found.nees.verdict == OVERCONFIDENT
    warns = found.diverged or is_overconfident or found.steady_rms > LARGE_ANGLE
    return VerdictRow("warning" if warns else "ok", name, "; ".join(parts))


def _in_words(nees: Consistency) -> str:
    """Many runs can prove a mismatch that is too small to matter."""
    low, high = nees.band
    if nees.verdict != CONSISTENT or low <= nees.mean <= high:
        return nees.verdict
    return f"slightly {CAUTIOUS if nees.mean < low else OVERCONFIDENT}"


def _describe(page: Page, case: Case) -> None:
    outcome, at = case.outcome, case.suffix
    figures.draw_requirements(page.section(f"Requirements{at}"), outcome)
    filters = page.section(f"Filters{at}")
    _compare_filters(filters, outcome)
    figures.draw_filters(filters, outcome)
    _judge_errors(page.section(f"Sensor errors{at}"), outcome)
    if events := _events(outcome):
        rows = [
            [label, f"{len(times):,}", *map(duration, np.percentile(times, [0, 50, 100]))]
            for label, times in events.items()
        ]
        header = ["event", "in runs", "earliest", "median", "latest"]
        page.section(f"Modes and warnings{at}").table(header, rows)
    worst = page.section(f"Worst runs{at}")
    listed = _worst(case)
    worst.table(
        ["seed", "steady RMS error", "requirements missed"],
        [[w["seed"], angle(w["steady_rms"]), ", ".join(w["missed"]) or MISSING] for w in listed],
    )
    for key, text in (("run", "To repeat each alone:"), ("launch", "Or as a ROS graph:")):
        worst.paragraph(text)
        worst.code("\n".join(each[key] for each in listed))


def _compare_filters(section: PageSection, outcome: Outcome) -> None:
    found = {n: filter_figures(outcome, n) for n in outcome.scenario.settings.filter_names}
    steady = ["steady RMS", "stated 1σ", "rate error", "NEES", "times in band", "within 3σ"]
    section.table(
        ["filter", "diverged", *steady, "converged: median", "95% of runs"],
        [
            [
                *(name, f.diverged, angle(f.steady_rms), angle(f.stated_sigma)),
                *(rate(f.steady_rate_rms), number(f.nees.mean if f.nees else None)),
                *(percent(f.times_in_band), percent(f.within_3_sigma)),
                *map(duration, f.converged_after[1:]),
            ]
            for name, f in sorted(found.items(), key=lambda i: (i[1].diverged, i[1].steady_rms))
        ],
        "Over the second half of the runs that did not diverge. NEES should be 3.",
    )


def _judge_errors(section: PageSection, outcome: Outcome) -> None:
    rows = []
    for filter_name in outcome.scenario.settings.filter_names:
        for name, found in error_figures(outcome, filter_name).items():
            sizes = (quantity(size, readable_unit(found.unit)) for size in found[:3])
            judged = [MISSING, MISSING]
            if nees := found.nees:
                mean = f"{number(nees.mean)} for {nees.expected}, {_in_words(nees)}"
                judged = [mean, " to ".join(map(number, nees.band))]
            title = f"{name} (considered)" if found.considered else name
            rows.append([filter_name, title, *sizes, *judged])
    section.table(
        ["filter", "error", "RMS error", "stated 1σ", "prior 1σ", "NEES", "its band"],
        rows,
        "At the end of the runs that did not diverge, for one state of each error. NEES should be "
        "the number of its states.",
    )


def _filter_summary(outcome: Outcome, name: str) -> dict[str, Any]:
    errors = error_figures(outcome, name)
    return filter_figures(outcome, name)._asdict() | ({"errors": errors} if errors else {})


def _events(outcome: Outcome) -> dict[str, Array]:
    """The times of the runs that met each."""
    modes = outcome.first_times("mode")
    events = {f"mode {name}": modes[name] for name in outcome.scenario.mode_names if name in modes}
    for name in outcome.scenario.settings.filter_names:
        events |= {f"{name}: {k}": v for k, v in outcome.first_times(f"warning/{name}").items()}
    return {label: t[np.isfinite(t)] for label, t in events.items() if np.isfinite(t).any()}


def _worst(case: Case) -> list[dict[str, Any]]:
    outcome, seeds = case.outcome, case.outcome.seeds
    errors = filter_runs(outcome, outcome.scenario.main_filter).steady_rms
    missed = {
        name: outcome.values(name) > (requirement.limit or np.inf)
        for name, requirement in outcome.scenario.requirements.items()
    }
    return [
        {
            "seed": seeds[run],
            "steady_rms": errors[run],
            "missed": [n for n in missed if missed[n][run]],
        }
        | case.commands(seeds[run])
        for run in worst_runs(outcome)[:_WORST_LISTED]
    ]


def _summary(case: Case) -> dict[str, Any]:
    outcome, scenario = case.outcome, case.outcome.scenario
    return {
        "sweep": case.point,
        "requirements": {name: judge(outcome, name) for name in scenario.requirements},
        "filters": {n: _filter_summary(outcome, n) for n in scenario.settings.filter_names},
        "events": {
            label: {"runs": len(times), "median": np.median(times), "latest": times.max()}
            for label, times in _events(outcome).items()
        },
        "blind_sensors": outcome.blind_runs,
        "worst_runs": _worst(case),
    }


def _write_runs(path: Path, cases: Sequence[Case]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        for index, (point, outcome, _) in enumerate(cases):
            columns: dict[str, Any] = {"seed": outcome.seeds}
            columns |= {key: [value] * len(outcome.seeds) for key, value in point.items()}
            columns |= {name: outcome.values(name) for name in outcome.scenario.requirements}
            for name in outcome.scenario.settings.filter_names:
                runs = filter_runs(outcome, name)._asdict()
                columns |= {f"{name}.{key}": values * 1 for key, values in runs.items()}
            if index == 0:
                writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))
