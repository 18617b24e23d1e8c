"""The work of `attitude-estimate`: from logs and settings to an output folder.

The optional steps are imported when they are asked for, since each loads much of SciPy.
"""

import argparse
import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.estimator.history import History
from attitude_estimation.logs.aem import check_dated, write_aem
from attitude_estimation.logs.bag_writer import write_bag
from attitude_estimation.logs.proposal import propose_settings
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.offline.export_c.design import check_recording, chosen_filter
from attitude_estimation.offline.export_c.folder import LOG, write_flight
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing import can_smooth, check_room, smooth
from attitude_estimation.reporting.output import output_folder
from attitude_estimation.reporting.page import PageSection, VerdictRow
from attitude_estimation.reporting.plots import Span, stretches
from attitude_estimation.reporting.results import Results
from attitude_estimation.reporting.units import counted
from attitude_estimation.reporting.writing import REPORT, result_names, write_results
from attitude_estimation.schema import Document
from attitude_estimation.schema.yaml_reader import read_yaml
from attitude_estimation.settings import read_settings
from attitude_estimation.support import extras
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.shipped import find_file

_PROPOSED, _CALIBRATED, _TUNED = "proposed.yaml", "calibrated.yaml", "tuned.yaml"
_FLIGHT = "flight"  # an output folder of its own, so that other runs leave it be
_ECLIPSE_ROWS = 2000  # finer than a plot can show


def estimate_logs(arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    logs = arguments.logs
    out = arguments.out or Path("results", logs[0].resolve().stem)
    if arguments.mcap:
        extras.require("rosbags")
    if arguments.config is None:
        job, inputs = _proposed_job(arguments, out), logs
    else:
        path = find_file(arguments.config, "config/logs")
        job, inputs = _Job(arguments, Document.load(path)), [*logs, path]
    export = output_folder(out / _FLIGHT, inputs=inputs, names=[LOG])
    with (
        output_folder(out, inputs=inputs, names=job.file_names()) as folder,
        export if arguments.export_c else contextlib.nullcontext() as flight,
    ):
        status, lines = job.run(folder, flight)
    print(*lines, sep="\n")
    for name in job.texts:
        print(f"settings: {out / name}")
    if arguments.export_c:
        _print_flight(out, job.flight_notes)
    print(f"report: {out / REPORT}")
    return status


def export_settings(arguments: argparse.Namespace) -> int:
    """`--export-c` with no log."""
    path = find_file(arguments.config, "config/logs")
    settings = read_settings(_as_asked(Document.load(path), arguments))
    chosen_filter(settings)
    out = arguments.out or Path("results", path.stem)
    with output_folder(out / _FLIGHT, inputs=[path]) as flight:
        notes = write_flight(flight, settings, None)
    _print_flight(out, notes)
    return 0


def _print_flight(out: Path, notes: list[str]) -> None:
    print(f"flight code: {out / _FLIGHT}", *notes, sep="\n  ")


def _as_asked(document: Document, arguments: argparse.Namespace) -> Document:
    for assignment in arguments.assignments:
        document = document.with_assignment(assignment)
    if arguments.filters:
        document = document.changed({"filter": arguments.filters}, "--filters")
    return document


def _proposed_job(arguments: argparse.Namespace, out: Path) -> "_Job":
    text = propose_settings(arguments.logs)
    print(f"There is no --config, so these settings are proposed:\n\n{text}")
    data, places = read_yaml(text, _PROPOSED)
    try:
        job = _Job(arguments, Document(data, _PROPOSED, places))
    except InputError as error:
        fix = "save the settings above, fix them, and give them as --config"
        raise InputError(f"{error}\n{fix}") from None
    job.texts[_PROPOSED] = text
    if not arguments.tune:
        fix = f"edit {_PROPOSED} and give it as --config, or add --tune"
        job.verdicts.append(VerdictRow("warning", "the noise settings are guesses", fix))
    return job


class _Job:
    """Making one reads and checks all the input. Each step may then change the settings."""

    def __init__(self, arguments: argparse.Namespace, document: Document) -> None:
        document = _as_asked(document, arguments)
        self._arguments = arguments
        self._document = with_tle_found(document, *(log.parent for log in arguments.logs))
        self._settings = read_settings(self._document)
        if arguments.export_c:
            chosen_filter(self._settings)
        self._recording = read_recording(arguments.logs, self._settings)
        if arguments.export_c:
            check_recording(self._settings, self._recording)
        if arguments.aem:
            check_dated(self._recording.stamps_ns, self._settings.epoch)
        for name in self._settings.filter_names if arguments.smooth else ():
            if can_smooth(method := self._settings.build_filter(name)):
                check_room(method, self._recording)
        self._revised_name = _TUNED if arguments.tune else _CALIBRATED
        self._sections: list[PageSection] = []
        self._summary: dict[str, Any] = {}
        self.verdicts: list[VerdictRow] = []
        self.texts: dict[str, str] = {}  # of the settings files to write, by name
        self.flight_notes: list[str] = []

    def file_names(self) -> list[str]:
        arguments, filters = self._arguments, self._settings.filter_names
        names = [*result_names(filters), *self.texts]
        names += [self._revised_name] if arguments.tune or arguments.calibrate else []
        kinds = [kind for kind in ("aem", "mcap") if getattr(arguments, kind)]
        return names + [f"{name}.{kind}" for name in filters for kind in kinds]

    def run(self, folder: Path, flight: Path | None) -> tuple[int, list[str]]:
        """Write the results, and return the exit status and the verdict."""
        arguments = self._arguments
        if arguments.calibrate:
            from attitude_estimation.offline.calibration import calibrate

            calibration = calibrate(self._settings, self._recording)
            self._adopt("calibration", calibration)
            if any(key.endswith(".time_offset") for key in calibration.changes):
                self._recording = read_recording(arguments.logs, self._settings)
        mistaken = arguments.check and self._check()
        if arguments.tune and mistaken:
            reason = "fix what --check found first, or tuning would take it for noise"
            self.verdicts.append(VerdictRow("warning", "not tuned", reason))
        elif arguments.tune:
            from attitude_estimation.offline.tuning import tune

            self._adopt("tuning", tune(self._settings, self._recording))
        if flight:
            self.flight_notes = write_flight(flight, self._settings, self._recording)
            if arguments.smooth:
                self.flight_notes.append("replay does not smooth; compare it with a plain run")
        histories = {name: self._estimate(name) for name in self._settings.filter_names}
        self._recording = self._recording.without_references()
        results = Results(
            _title(arguments.logs),
            self._recording,
            histories,
            arguments.command_line,
            self._document.as_yaml(),
            verdicts=self.verdicts,
            spans=self._eclipses(),
            sections=self._sections,
            summary=self._summary,
            settings=self._settings,
        )
        lines = write_results(folder, results)
        self._export(folder, histories)
        for name, text in self.texts.items():
            (folder / name).write_text(text, "utf-8")
        return int(mistaken or results.broke), lines

    def _show(self, step: Any) -> None:
        print("".join(f"{line}\n" for line in step.lines), end="", flush=True)
        self._sections.append(step.section)

    def _adopt(self, title: str, step: Any) -> None:
        self._show(step)
        self._summary[title] = step.summary
        # The list is spelt out, or a new entry under `filters` would change which ones run.
        chosen = {"filter": list(self._settings.filter_names)}
        self._document = self._document.changed(chosen | step.changes)
        self._settings = read_settings(self._document)
        self.texts[self._revised_name] = self._document.as_yaml()

    def _check(self) -> bool:
        from attitude_estimation.offline.checks import check

        checked = check(self._settings, self._recording)
        self._show(checked)
        self._summary["findings"] = checked.findings
        count = len(checked.findings)
        detail = f"found {counted(count, 'mistake')}" if count else "found no mistake"
        self.verdicts.append(VerdictRow("missed" if count else "ok", "--check", detail))
        return count > 0

    def _estimate(self, name: str) -> History:
        if self._arguments.smooth:
            if can_smooth(self._settings.build_filter(name)):
                return smooth(self._settings, name, self._recording)
            reason = "not smoothed, since it carries no covariance through time; use mekf for that"
            self.verdicts.append(VerdictRow("warning", name, reason))
        return replay(self._settings, name, self._recording)

    def _eclipses(self) -> list[Span]:
        surroundings, stamps = self._settings.surroundings(), self._recording.stamps_ns
        if surroundings is None:
            return []
        stamps = stamps[:: len(stamps) // _ECLIPSE_ROWS + 1]
        shadows = stretches(stamps, surroundings.at_each(stamps).eclipsed)
        return [Span("eclipse", *ends) for ends in shadows]

    def _export(self, folder: Path, histories: Mapping[str, History]) -> None:
        epoch_ns = self._settings.epoch
        for name, history in histories.items():
            motion = history.stamps_ns, history.attitude, history.rate
            if self._arguments.aem and len(history.stamps_ns):
                write_aem(folder / f"{name}.aem", *motion, epoch_ns=epoch_ns)
            if self._arguments.mcap and len(history.stamps_ns):
                write_bag(
                    folder / f"{name}.mcap",
                    name,
                    *motion,
                    epoch_ns=epoch_ns,
                    attitude_covariance=history.attitude_covariance,
                    rate_sigma=history.rate_sigma,
                    bias=history.bias,
                )


def _title(logs: list[Path]) -> str:
    names = [log.resolve().name for log in logs]
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"Attitude from {', '.join(names[:3])}{more}"
