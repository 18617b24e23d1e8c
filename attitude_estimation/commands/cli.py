"""`attitude-estimate`: its arguments. The work is imported only once they are sound."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from attitude_estimation.commands.running import comma_list, new_parser, run_command

_DESCRIPTION = """\
Estimate attitude and rate from recorded telemetry: CSV, TSV, xlsx, AEM or ROS bags.
It writes report.html, summary.json and a CSV for each filter."""

_EPILOG = """\
examples:
  attitude-estimate log.csv
  attitude-estimate gyro.csv star.csv --config mission.yaml --check
  attitude-estimate log.csv --config mission.yaml --filters mekf,ukf --tune --smooth
  attitude-estimate log.csv --config mission.yaml --hold-out star
  attitude-estimate at_rest.csv --allan
  attitude-estimate --config mission.yaml --export-c

exit status: 0 done; 1 a filter diverged or gave nothing, or --check failed; 2 bad input"""

_STEPS = {
    "--calibrate": "fit bias, scale, misalignment and more, and write calibrated.yaml",
    "--check": "look for wrong units, scales, axes, quaternion conventions and times",
    "--tune": "find the noise settings by maximum likelihood, and write tuned.yaml",
    "--hold-out": "score the filter on samples of this sensor that it is not given",
    "--smooth": "run a backward pass, so that each estimate uses the whole log",
    "--aem": "also write FILTER.aem, a CCSDS Attitude Ephemeris Message",
    "--mcap": "also write FILTER.mcap, a bag for Foxglove or PlotJuggler",
    "--export-c": "also write flight/, the mekf with these settings in C99; it needs no log",
}
_AEM_LABELS = {
    "--object-name": ("NAME", "the spacecraft's name; by default from its orbital elements"),
    "--object-id": ("ID", "its international designator, such as 2022-033S"),
    "--aem-frame": ("FRAME", "the name of the reference frame; by default EME2000 with an orbit"),
}


def _parser() -> argparse.ArgumentParser:
    parser = new_parser("attitude-estimate", _DESCRIPTION, _EPILOG)
    add = parser.add_argument
    add(
        "logs",
        nargs="*",
        type=Path,
        metavar="LOG",
        help="tables, bags, AEM files, or folders of them",
    )
    add(
        "--config",
        metavar="FILE",
        help="the settings: a file, or a shipped name such as iss; by default guessed from the log",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the results; by default results/NAME, after the first log or settings",
    )
    add(
        "--filters",
        type=comma_list,
        metavar="A,B",
        help="the filters to run; by default those in the settings",
    )
    add(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="KEY=VALUE",
        help="change a setting, such as sensors.star.sigma=1e-4; may be repeated",
    )
    add(
        "--allan",
        action="store_true",
        help="estimate nothing, but measure the noise from a log at rest, and write allan.yaml",
    )
    steps = parser.add_argument_group("further steps, which run in this order")
    for flag, meaning in _STEPS.items():
        if flag == "--hold-out":
            steps.add_argument(flag, metavar="SENSOR", help=meaning)
        else:
            steps.add_argument(flag, action="store_true", help=meaning)
    labels = parser.add_argument_group("for --aem")
    for flag, (value, meaning) in _AEM_LABELS.items():
        labels.add_argument(flag, metavar=value, help=meaning)
    return parser


def _given(arguments: argparse.Namespace, *flags: str) -> list[str]:
    values = {flag: getattr(arguments, flag[2:].replace("-", "_")) for flag in flags}
    return [flag for flag, value in values.items() if value not in (None, False)]


def _check_flags(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    if arguments.allan and (flags := _given(arguments, *_STEPS, "--filters")):
        parser.error(f"--allan runs no filter; leave {flags[0]} out")
    if not arguments.aem and (flags := _given(arguments, *_AEM_LABELS)):
        parser.error(f"{flags[0]} is only for --aem; add that, or leave {flags[0]} out")
    if arguments.logs:
        return
    if not arguments.export_c:
        parser.error("the following arguments are required: LOG")
    if arguments.config is None:
        parser.error("--export-c needs --config, or a log from which to propose settings")
    for flag in _given(arguments, *_STEPS):
        if flag != "--export-c":
            parser.error(f"{flag} needs a log; give one, or leave {flag} out")


def _work(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    _check_flags(parser, arguments)
    from attitude_estimation.commands import modes

    if arguments.allan:
        return modes.measure_noise(arguments)
    return (modes.estimate_logs if arguments.logs else modes.export_settings)(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    return run_command(parser, functools.partial(_work, parser), argv)
