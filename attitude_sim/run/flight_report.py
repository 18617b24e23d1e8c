"""Judges one simulated run, and writes its results."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.native import write_log
from attitude_estimation.measurements import TORQUE
from attitude_estimation.reporting.episodes import episodes
from attitude_estimation.reporting.page import Status, VerdictRow
from attitude_estimation.reporting.plots import Event, TimeAxis, spans_where
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.units import duration
from attitude_estimation.reporting.writing import REPORT, result_names, write_results
from attitude_sim.run.blindness import blind_verdict
from attitude_sim.run.evaluator import Phase, RequirementEvaluator
from attitude_sim.run.flight_figures import control_section
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.run.outages import outage_section
from attitude_sim.scenario.file import Scenario
from attitude_sim.scenario.requirements import TIME_TO_MODE, Observables, Requirement

LOG, SETTINGS, SCENARIO = "log.csv", "estimator.yaml", "scenario.yaml"


class _RequirementResult(NamedTuple):
    status: Status
    value: float
    settled: float | None
    unreached: bool


def flight_file_names(scenario: Scenario) -> list[str]:
    return [LOG, SETTINGS, SCENARIO, *result_names(scenario.settings.filter_names)]


def write_flight(
    folder: Path, log: FlightLog, histories: Mapping[str, History], command: str
) -> tuple[list[str], int]:
    """Write into the folder from `output_folder`. Returns lines to print and an exit status."""
    scenario, recording = log.scenario, log.recording()
    write_log(folder / LOG, recording, scenario.settings.sensors)
    (folder / SETTINGS).write_text(scenario.settings_document.as_yaml(), "utf-8")
    (folder / SCENARIO).write_text(scenario.document.as_yaml(), "utf-8")
    histories = dict(sorted(histories.items(), key=lambda item: item[0] != scenario.main_filter))
    observables = _observables(log, histories)
    judged, verdicts = {}, []
    for name, requirement in scenario.requirements.items():
        judged[name], found = _judge(log, requirement, observables)
        verdicts.append(VerdictRow(judged[name].status, name, f"{requirement}; {found}"))
    blind = [name for name in scenario.sensors if _was_blind(log, name)]
    verdicts += [blind_verdict(scenario, name, "the whole run") for name in blind]
    faults = _faults_noticed(log, histories)
    spans = spans_where("eclipse", log.stamps_ns, log["eclipsed"] > 0)
    events = sorted(_events(log, faults), key=lambda event: event.stamp_ns)
    axis = TimeAxis(0, int(log.stamps_ns[-1]), spans, events)
    outages, outage_facts = outage_section(log, histories.get(scenario.main_filter))
    summary = {"requirements": judged, "faults": faults, "modes": _modes(log)}
    results = Results(
        scenario.title,
        recording,
        histories,
        command,
        settings_text=scenario.document.as_yaml(),
        seed=scenario.seed,
        verdicts=verdicts,
        spans=spans,
        events=events,
        sections=[control_section(log, axis), outages],
        summary={**summary, "blind_sensors": blind, **outage_facts},
        settings=scenario.settings,
    )
    lines = write_results(folder, results)
    main = results.scores.get(scenario.main_filter)
    broke = main is not None and main.diverged_ns is not None
    return lines, int(any(each.status == "missed" for each in judged.values()) or broke)


def announce(lines: list[str], out: Path) -> None:
    print(*lines, f"report: {out / REPORT}", sep="\n")


def _observables(log: FlightLog, histories: Mapping[str, History]) -> Observables:
    def on_every_tick(history: History, values: Array | None) -> Any:
        if values is None:
            return None
        filled, kept = np.full((log.ticks, values.shape[1]), np.nan), history.stamps_ns <= last_ns
        filled[np.searchsorted(log.stamps_ns, history.stamps_ns[kept])] = values[kept]
        return filled

    last_ns = log.stamps_ns[-1]
    estimates = {
        name: Estimate(
            0,
            on_every_tick(h, h.attitude),
            on_every_tick(h, h.rate),
            None,
            on_every_tick(h, h.bias),
        )
        for name, h in histories.items()
    }
    return Observables(
        **{key: log[key] for key in ("attitude", "rate", "bias", "wheel_speeds", "target")},
        torque=log[TORQUE, "values"] if (TORQUE, "values") in log else 0 * log["rate"],
        estimates=estimates,
    )


def _was_blind(log: FlightLog, sensor: str) -> bool:
    return (sensor, "values") in log and not np.isfinite(log[sensor, "values"]).any()


def _judge(
    log: FlightLog, requirement: Requirement, observables: Observables
) -> tuple[_RequirementResult, str]:
    """Also what was found, in words."""
    evaluator = RequirementEvaluator(requirement, log.scenario)
    with np.errstate(all="ignore"):
        vectors = requirement.vector(observables, log.scenario.main_filter)
    sizes, counts = evaluator.add(Phase.of(log), vectors + np.zeros((log.ticks, 1)))
    value, settled, unreached = (part.item() for part in evaluator.measured())
    status: Status = "not judged" if np.isnan(value) else "ok"
    if requirement.limit is not None and status == "ok":
        status = "met" if value <= requirement.limit else "missed"
    is_peak = requirement.statistic == "worst" and not requirement.percentile
    is_peak &= requirement.quantity != TIME_TO_MODE
    settles = status == "met" and is_peak and requirement.after > 0
    found = requirement.written(value)
    if unreached:
        found = f"this run {requirement.unreached}"
    elif status == "not judged":
        found = "it applies to no part of this run"
    elif settles and settled and not requirement.is_partial:
        found += f", and within the limit from {duration(settled)} on"
    elif status == "missed" and not requirement.settle:
        entries = counts & (np.diff(log["mode"], prepend=log["mode"][0]) != 0)
        if (sizes[entries] > requirement.limit).any():
            found += "; it is over the limit as a mode begins, which `settle` can leave out"
    return _RequirementResult(status, value, settled if settles else None, unreached), found


def _modes(log: FlightLog) -> list[dict[str, Any]]:
    names, modes = log.scenario.mode_names, log["mode"]
    entries = np.flatnonzero(np.diff(modes, prepend=-1 if names else 0))
    return [{"mode": names[int(modes[row])], "start": log.stamps_ns[row] / NS} for row in entries]


def _faults_noticed(log: FlightLog, histories: Mapping[str, History]) -> dict[str, dict[str, Any]]:
    """For each fault, the main filter's first warning of that sensor while it lasted.

    It is `cleared` with the last of the warnings that began by its end, unless the run ends first.
    """
    history, faults = histories.get(log.scenario.main_filter), {}
    last = log.stamps_ns[-1] / NS
    for name, fault in log.scenario.faults.items():
        if (start := float(fault.start)) > last:
            continue
        end = np.inf if fault.duration is None else start + float(fault.duration)
        warnings = list(_warnings_during(history, fault.sensor, start, end)) if history else []
        noticed, warning, _ = min(warnings, default=(None, None, None))
        cleared = max((until for *_, until in warnings), default=last)
        faults[name] = {
            "start": start,
            "end": end if end <= last else None,
            "noticed": noticed,
            "warning": warning,
            "cleared": cleared if cleared < last else None,
        }
    return faults


def _warnings_during(
    history: History, sensor: str, start: float, end: float
) -> Iterator[tuple[float, str, float]]:
    """Of each warning about the sensor in that time: its first time there, its text and its end."""
    for text, rows in history.warnings.items():
        seconds = history.stamps_ns[rows] / NS
        seconds = seconds[(seconds >= start) & (seconds <= end)]
        if text.startswith(f"'{sensor}'") and len(seconds):
            spans = np.array(episodes(history.stamps_ns, rows)) / NS
            yield float(seconds[0]), text, float(spans[spans[:, 0] <= end, 1].max())


def _events(log: FlightLog, faults: Mapping[str, Mapping[str, Any]]) -> list[Event]:
    events = [Event(f"mode {mode['mode']}", to_ns(mode["start"])) for mode in _modes(log)[1:]]
    for name, fault in faults.items():
        is_missed = fault["noticed"] is None and bool(log.scenario.faults[name].sensor)
        unnoticed = ", with no warning from the estimator" if is_missed else ""
        for label, seconds in (
            (f"fault {name} begins{unnoticed}", fault["start"]),
            (f"fault {name} is detected: {fault['warning']}", fault["noticed"]),
            (f"fault {name} ends", fault["end"]),
            (f"the warnings of fault {name} end", fault["cleared"]),
        ):
            if seconds is not None:
                events.append(Event(label, to_ns(seconds)))
    return events
