"""What `attitude-estimate` can be asked for: estimates, a sensor's noise, or flight code alone."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path

from attitude_estimation.commands.job import PROPOSED, Job
from attitude_estimation.commands.steps import step
from attitude_estimation.logs.proposal.propose import propose_settings
from attitude_estimation.offline.export_c.design import chosen_filter
from attitude_estimation.offline.export_c.folder import LOG, write_flight
from attitude_estimation.reporting.output import output_folder
from attitude_estimation.reporting.writing import REPORT
from attitude_estimation.schema import Document
from attitude_estimation.schema.yaml_reader import read_yaml
from attitude_estimation.settings import read_settings
from attitude_estimation.support import extras
from attitude_estimation.support.errors import InputError
from attitude_estimation.support.shipped import find_file

_PROPOSAL = "There is no --config, so these settings are proposed:\n\n{}"
_FLIGHT = "flight"  # an output folder of its own, so that other runs leave it be


def estimate_logs(arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    out = arguments.out or Path("results", arguments.logs[0].resolve().stem)
    if arguments.mcap:
        extras.require("rosbags")
    with _settings(arguments) as (document, files, proposal):
        job = Job(arguments, document)
    if proposal:
        job.texts[PROPOSED] = proposal
        job.lines.append(_PROPOSAL.format(proposal))
    inputs = [*files, *job.files_read]
    export = output_folder(out / _FLIGHT, inputs=inputs, names=[LOG])
    try:
        with (
            output_folder(out, inputs=inputs, names=job.file_names()) as folder,
            export if arguments.export_c else contextlib.nullcontext() as flight,
        ):
            status = job.run(folder, flight)
    finally:  # what the earlier steps found may explain why a later one failed
        print("".join(f"{line}\n" for line in job.lines), end="")
    for name in job.texts:
        print(f"settings: {out / name}")
    if arguments.export_c:
        _print_flight(out, job.flight_notes)
    print(f"report: {out / REPORT}")
    return status


def measure_noise(arguments: argparse.Namespace) -> int:
    """`--allan`."""
    from attitude_estimation.offline.allan import report as allan

    logs = arguments.logs
    out = arguments.out or Path("results", f"{logs[0].resolve().stem}_allan")
    with (
        _settings(arguments) as (document, files, proposal),
        output_folder(out, inputs=[*files, *logs], names=allan.FILE_NAMES) as folder,
        step("measuring the noise"),
    ):
        status, lines = allan.write_allan(folder, logs, document, arguments.command_line)
    print(*lines, *([_PROPOSAL.format(proposal)] if proposal else []), sep="\n")
    if not status:
        print(f"settings: {out / allan.SETTINGS}")
    print(f"report: {out / REPORT}")
    return status


def export_settings(arguments: argparse.Namespace) -> int:
    """`--export-c` with no log."""
    with _settings(arguments) as (document, (path,), _):
        settings = read_settings(document)
    chosen_filter(settings)
    out = arguments.out or Path("results", path.stem)
    with output_folder(out / _FLIGHT, inputs=[path]) as flight:
        notes = write_flight(flight, settings, None)
    _print_flight(out, notes)
    return 0


def _print_flight(out: Path, notes: list[str]) -> None:
    print(f"flight code: {out / _FLIGHT}", *notes, sep="\n  ")


@contextlib.contextmanager
def _settings(arguments: argparse.Namespace) -> Iterator[tuple[Document, list[Path], str]]:
    """The settings after `--set` and `--filters`; their file, if any; and any proposal's text."""
    if arguments.config is not None:
        path = find_file(arguments.config, "config/logs")
        yield _as_asked(Document.load(path), arguments), [path], ""
        return
    with step("proposing settings"):
        text = propose_settings(arguments.logs, needs_attitude=not arguments.allan)
    data, places = read_yaml(text, PROPOSED)
    try:
        yield _as_asked(Document(data, PROPOSED, places), arguments), [], text
    except InputError as error:
        print(_PROPOSAL.format(text))
        fix = (
            "change the settings above with --set, or save and fix them, and give them as --config"
        )
        raise InputError(f"{error}\n{fix}") from None


def _as_asked(document: Document, arguments: argparse.Namespace) -> Document:
    for assignment in arguments.assignments:
        document = document.with_assignment(assignment)
    if arguments.filters:
        document = document.changed({"filter": arguments.filters}, "--filters")
    return document
