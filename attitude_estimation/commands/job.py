"""The work of `attitude-estimate`: from logs and settings to an output folder.

The optional steps are imported when they are asked for, since each loads much of SciPy.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from attitude_estimation.commands.steps import step
from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.estimator.history import History
from attitude_estimation.logs.aem.writer import check_dated, labels_for, write_aem
from attitude_estimation.logs.dropped import first_few
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.ros.bag_writer import write_bag
from attitude_estimation.logs.sources import folders_of
from attitude_estimation.offline import hold_out
from attitude_estimation.offline.export_c.design import check_recording, chosen_filter
from attitude_estimation.offline.export_c.folder import write_flight
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing.smooth import can_smooth, check_room, smooth
from attitude_estimation.reporting.filter_diagnostics import fits_the_log
from attitude_estimation.reporting.overview import overview_of
from attitude_estimation.reporting.page import PageSection, VerdictRow
from attitude_estimation.reporting.plots import Span, stretches
from attitude_estimation.reporting.results import Diagnostic, Results, Severity
from attitude_estimation.reporting.units import number
from attitude_estimation.reporting.writing import result_names, write_results
from attitude_estimation.schema import Document
from attitude_estimation.sensors.gravity import Gravity
from attitude_estimation.settings import read_settings

if TYPE_CHECKING:
    from attitude_estimation.offline.checks.findings import Checked

PROPOSED, _CALIBRATED, _TUNED = "proposed.yaml", "calibrated.yaml", "tuned.yaml"
_MUCH_NOISIER = 30  # times
_ECLIPSE_ROWS = 2000  # finer than a plot can show


class Job:
    """One run of the command. The constructor reads and checks all the input."""

    def __init__(self, arguments: argparse.Namespace, document: Document) -> None:
        self._arguments = arguments
        self._document = with_tle_found(document, *folders_of(arguments.logs))
        self._settings = read_settings(self._document)
        if arguments.export_c:
            chosen_filter(self._settings)
        self._recording = self._read()
        if arguments.hold_out is not None:
            hold_out.check_sensor(arguments.hold_out, self._settings, self._recording)
        if arguments.export_c:
            check_recording(self._settings, self._recording)
        if arguments.aem:
            check_dated(self._recording.stamps_ns, self._settings.epoch)
            labels = arguments.object_name, arguments.object_id, arguments.aem_frame
            self._labels = labels_for(self._settings, self._recording, *labels)
        for name in self._settings.filter_names if arguments.smooth else ():
            if can_smooth(method := self._settings.build_filter(name)):
                check_room(method, self._recording)
        self._revised_name = _TUNED if arguments.tune else _CALIBRATED
        self._sections: list[PageSection] = []
        self._summary: dict[str, Any] = {}
        self._verdicts: list[VerdictRow] = []
        self._confirmed_by = ""
        self._diagnostics: list[Diagnostic] = []
        self.lines: list[str] = []  # to print
        self.texts: dict[str, str] = {}  # of the settings files to write, by name
        self.flight_notes: list[str] = []

    def _read(self) -> Recording:
        with step("reading"):
            recording = read_recording(self._arguments.logs, self._settings)
        self._settings = recording.applied_to(self._settings)
        mountings = {f"sensors.{name}.mounting": q for name, q in recording.mountings.items()}
        self._document = self._document.changed(mountings)
        return recording

    @property
    def files_read(self) -> list[Path]:
        truth = self._settings.truth
        return [*self._arguments.logs, *([Path(truth.file)] if truth and truth.file else [])]

    def file_names(self) -> list[str]:
        arguments, filters = self._arguments, self._settings.filter_names
        names = [*result_names(filters), *self.texts]
        names += [self._revised_name] if arguments.tune or arguments.calibrate else []
        kinds = [kind for kind in ("aem", "mcap") if getattr(arguments, kind)]
        return names + [f"{name}.{kind}" for name in filters for kind in kinds]

    def run(self, folder: Path, flight: Path | None) -> int:
        """Write the results, and return the exit status."""
        arguments = self._arguments
        if arguments.calibrate:
            self._calibrate()
        checked = self._check() if arguments.check else None
        self._warn_of_signs()
        self._warn_of_input()
        failed = bool(checked and checked.failure)
        if arguments.tune and failed:
            reason = "fix what --check found first, or tuning would take it for noise"
            self._warn(Severity.MINOR, "not tuned", reason)
        elif arguments.tune:
            self._tune()
        if PROPOSED in self.texts and not self._summary.get("tuning"):
            fix = f"edit {PROPOSED} and give it as --config"
            fix += "" if arguments.tune else ", or add --tune"
            self._warn(Severity.PARTIAL, "the noise settings are guesses", "", fix)
        if arguments.hold_out is not None:
            self._hold_out(arguments.hold_out)
        if flight:
            with step("writing the flight code"):
                self.flight_notes = write_flight(flight, self._settings, self._recording)
            if arguments.smooth:
                self.flight_notes.append("replay does not smooth; compare it with a plain run")
        with step("estimating"):
            histories = {name: self._estimate(name) for name in self._settings.filter_names}
        self._recording = self._recording.without_references()
        with step("scoring, and writing the results"):
            results = self._results(histories)
            if checked:
                self._conclude(checked, results)
            verdict = write_results(folder, results)
            self._export(folder, histories)
        overview = overview_of(results)
        self.lines = [*([*overview.lines, ""] if overview else []), *self.lines, *verdict]
        for name, text in self.texts.items():
            (folder / name).write_text(text, "utf-8")
        return int(failed or results.broke)

    def _results(self, histories: Mapping[str, History]) -> Results:
        return Results(
            _title(self._arguments.logs),
            self._recording,
            histories,
            self._arguments.command_line,
            self._document.as_yaml(),
            verdicts=self._verdicts,
            spans=self._eclipses(),
            sections=self._sections,
            summary=self._summary,
            settings=self._settings,
            diagnostics=self._diagnostics,
            confirmed_by=self._confirmed_by,
        )

    def _calibrate(self) -> None:
        from attitude_estimation.offline.calibration.calibrate import calibrate

        with step("calibrating"):
            calibration = calibrate(self._settings, self._recording)
        self._adopt("calibration", calibration)
        if any(key.endswith(".time_offset") for key in calibration.changes):
            self._recording = self._read()

    def _tune(self) -> None:
        from attitude_estimation.offline.tuning.tune import tune

        with step("tuning"):
            self._adopt("tuning", tune(self._settings, self._recording))
        if self._arguments.check:
            return
        for key, entry in self._summary["tuning"].items():
            times = np.max(entry["tuned"]) / np.max(entry["given"])
            if times > _MUCH_NOISIER and key.endswith((".sigma", ".noise_density")):
                problem = (
                    f"{key} rose {number(times, 2)} times, as a wrong unit or axis would make it"
                )
                self._warn(Severity.PARTIAL, "--tune", problem, "add --check")

    def _adopt(self, title: str, revision: Any) -> None:
        self.lines += revision.lines
        self._sections.append(revision.section)
        self._summary[title] = revision.summary
        # The list is spelt out, or a new entry under `filters` would change which ones run.
        chosen = {"filter": list(self._settings.filter_names)}
        self._document = self._document.changed(chosen | revision.changes)
        self._settings = self._recording.applied_to(read_settings(self._document))
        self.texts[self._revised_name] = self._document.as_yaml()

    def _check(self) -> "Checked":
        from attitude_estimation.offline.checks.findings import check

        with step("checking"):
            checked = check(self._settings, self._recording)
            self.lines += checked.lines
        self._summary["findings"] = checked.findings
        if checked.failure:
            self._diagnostics.append(checked.failure)
        return checked

    def _warn(self, severity: Severity, subject: str, problem: str, advice: str = "") -> None:
        self._diagnostics.append(Diagnostic(severity, subject, problem, advice))

    def _warn_of_input(self) -> None:
        if unread := self._recording.unread_logs:
            advice = "until then its samples are missing from the estimate"
            self._warn(Severity.PARTIAL, "not read", first_few(unread), advice)
        if self._arguments.aem and self._labels.warning:
            self._warn(Severity.MINOR, "--aem", self._labels.warning, "name it with --aem-frame")

    def _warn_of_signs(self) -> None:
        has_gravity = any(isinstance(each, Gravity) for each in self._settings.sensors.values())
        if has_gravity and not self._arguments.check:
            from attitude_estimation.offline.checks.signs import opposite_signs

            for name, reasons in opposite_signs(self._settings, self._recording).items():
                problem = f"it seems to have the opposite sign ({reasons})"
                self._warn(Severity.SEVERE, name, problem, "add --check for the fix")

    def _conclude(self, checked: "Checked", results: Results) -> None:
        """Last of all, since a check is not clean if the filter then fails to fit the log."""
        outcome, row = checked.conclusion(fits=fits_the_log(results))
        self._verdicts.insert(0, row)
        self._sections.insert(int(self._arguments.calibrate), checked.section(row))
        self._summary["check"] = {"outcome": outcome, "notes": checked.notes}

    def _hold_out(self, sensor: str) -> None:
        settings, name = self._settings, self._settings.filter_names[0]
        with step(f"estimating without '{sensor}'"):
            held = hold_out.hold_out(
                sensor, settings, name, self._recording, self._arguments.smooth
            )
        self._summary["hold_out"] = {"sensor": sensor, "filter": name, **held._asdict()}
        verdict = hold_out.judge(sensor, settings, held)
        if isinstance(verdict, Diagnostic):
            self._diagnostics.append(verdict)
        else:
            self._verdicts.append(verdict)
            self._confirmed_by = sensor if verdict.status == "ok" and held.confirms else ""

    def _estimate(self, name: str) -> History:
        if self._arguments.smooth:
            if can_smooth(self._settings.build_filter(name)):
                return smooth(self._settings, name, self._recording)
            reason = "not smoothed, since it carries no covariance through time; use mekf for that"
            self._warn(Severity.MINOR, name, reason)
        return replay(self._settings, name, self._recording)

    def _eclipses(self) -> list[Span]:
        surroundings, stamps = self._settings.surroundings(), self._recording.stamps_ns
        if surroundings is None:
            return []
        stamps = stamps[:: len(stamps) // _ECLIPSE_ROWS + 1]
        shadows = stretches(stamps, surroundings.exactly_at(stamps).eclipsed)
        return [Span("eclipse", *ends) for ends in shadows]

    def _export(self, folder: Path, histories: Mapping[str, History]) -> None:
        epoch_ns = self._settings.epoch
        for name, history in histories.items():
            motion = history.stamps_ns, history.attitude, history.rate
            if self._arguments.aem and len(history.stamps_ns):
                write_aem(
                    folder / f"{name}.aem",
                    *motion,
                    epoch_ns=epoch_ns,
                    labels=self._labels,
                    leaps_ns=self._recording.leaps_ns,
                )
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
