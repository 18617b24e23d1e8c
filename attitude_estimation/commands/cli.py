"""`attitude-estimate`: its arguments. The work is imported only once they are sound."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path

from attitude_estimation.commands.running import comma_list, new_parser, run_command

_DESCRIPTION = """\
Estimate attitude and rate from recorded telemetry: CSV, TSV, xlsx, or ROS 1 or ROS 2 bags.
It writes report.html, summary.json and a CSV for each filter."""

_EPILOG = """\
examples:
  attitude-estimate log.csv
  attitude-estimate gyro.csv star.csv --config mission.yaml --check
  attitude-estimate log.csv --config mission.yaml --filters mekf,ukf --tune --smooth
  attitude-estimate --config mission.yaml --export-c

exit status: 0 done; 1 a filter diverged or gave nothing, or --check found a mistake; 2 bad input"""

_STEPS = {
    "--calibrate": "fit bias, soft iron and misalignment, and write calibrated.yaml",
    "--check": "look for wrong units, axes, quaternion conventions and time offsets",
    "--tune": "find the noise settings by maximum likelihood, and write tuned.yaml",
    "--smooth": "run a backward pass, so that each estimate uses the whole log",
    "--aem": "also write FILTER.aem, a CCSDS Attitude Ephemeris Message",
    "--mcap": "also write FILTER.mcap, a bag for Foxglove or PlotJuggler",
    "--export-c": "also write flight/, the mekf with these settings in C99; it needs no log",
}


def _parser() -> argparse.ArgumentParser:
    parser = new_parser("attitude-estimate", _DESCRIPTION, _EPILOG)
    add = parser.add_argument
    add("logs", nargs="*", type=Path, metavar="LOG", help="one file, or one for each sensor")
    add(
        "--config",
        metavar="FILE",
        help="the settings: a file, or a shipped name such as iss; by default they are proposed",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="by default results/NAME, after the first log or else the settings",
    )
    add("--filters", type=comma_list, metavar="A,B", help="by default those in the settings")
    add(
        "--set",
        action="append",
        default=[],
        dest="assignments",
        metavar="KEY=VALUE",
        help="change a setting, such as sensors.star.sigma=1e-4; may be repeated",
    )
    steps = parser.add_argument_group("further steps, which run in this order")
    for flag, meaning in _STEPS.items():
        steps.add_argument(flag, action="store_true", help=meaning)
    return parser


def _check_without_log(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> None:
    if not arguments.export_c:
        parser.error("the following arguments are required: LOG")
    if arguments.config is None:
        parser.error("--export-c needs --config, or a log from which to propose settings")
    for flag in _STEPS:
        if flag != "--export-c" and getattr(arguments, flag.removeprefix("--")):
            parser.error(f"{flag} needs a log; give one, or leave {flag} out")


def _work(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    if not arguments.logs:
        _check_without_log(parser, arguments)
    from attitude_estimation.commands.job import estimate_logs, export_settings

    return (estimate_logs if arguments.logs else export_settings)(arguments)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    return run_command(parser, functools.partial(_work, parser), argv)
