"""The command `attitude-sim`. What it runs is imported late, so that `--help` is quick."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from attitude_estimation.commands.running import comma_list, new_parser, run_command
from attitude_sim.studies import PAPERS

_EPILOG = """\
SCENARIO is a shipped name or a path.
exit status: 0 done; 1 a run diverged or a requirement was missed; 2 bad usage or input"""


def parse_speed(text: str) -> float:
    if text == "max":
        return math.inf
    if not (text.replace(".", "", 1).isdecimal() and float(text) > 0):
        raise argparse.ArgumentTypeError("give a positive number, such as 1 for real time, or max")
    return float(text)


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not '{text}'")
    return int(text)


def _add_common_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the folder for the results (default: under results/)",
    )
    add("--seed", type=int, metavar="N", help="replaces the scenario's seed")
    add("--duration", type=float, metavar="SECONDS", help="replaces the scenario's duration")
    add("--filters", type=comma_list, metavar="A,B", help="replaces the scenario's filters")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a setting, such as sensors.gyro.noise_density=1e-4; may be repeated",
    )


def _add_launch_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--speed", type=parse_speed, default=1.0, help="1 is real time (default), max is lock-step")
    add("--rviz", action="store_true", help="open rviz2 on the run")
    add("--namespace", default="", help="the namespace of every node and topic")
    add(
        "--estimate", metavar="TOPIC", default="", help="control from an outside filter's Imu topic"
    )
    add(
        "--outside-controller",
        action="store_true",
        help="take the torque from the topic command/torque",
    )


def _add_engine_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--workers", type=_count, metavar="N", help="processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster, not local processes")
    add("--batch-size", type=_count, metavar="N", help="runs computed at once; changes no result")


def _parser() -> argparse.ArgumentParser:
    parser = new_parser("attitude-sim", "Simulate a spacecraft, its sensors and filters.", _EPILOG)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)

    command("list", "list the shipped scenarios and studies")
    run = command("run", "run a scenario in one process")
    launch = command("launch", "run a scenario as ROS 2 nodes")
    campaign = command("campaign", "run a scenario many times, and judge the runs together")
    budget = command("budget", "split a scenario's attitude error by its sources")
    study = command("study", "repeat the experiments of a paper")

    for each in (run, launch, campaign, budget):
        each.add_argument("scenario", metavar="SCENARIO", help="a shipped name or a path")
    study.add_argument("paper", metavar="PAPER", choices=PAPERS, help=", ".join(PAPERS))
    for each in (run, launch, campaign, budget, study):
        _add_common_options(each)
    for each in (run, launch, budget):
        each.add_argument(
            "--dispersed",
            action="store_true",
            help="draw the dispersions, as a campaign's run does",
        )
    _add_launch_options(launch)
    campaign.add_argument(
        "--runs", type=_count, default=100, metavar="N", help="the number of runs (default: 100)"
    )
    campaign.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A:B:COUNT",
        help="repeat the runs at each of COUNT values from A to B; may be repeated, for a grid",
    )
    add = budget.add_argument
    add(
        "--after",
        type=float,
        metavar="SECONDS",
        help="count only from this time (default: the second half)",
    )
    add("--mode", metavar="NAME", help="count only the time in this mode")
    study.add_argument(
        "--runs", type=_count, metavar="N", help="the number of runs (default: the study's own)"
    )
    for each in (campaign, study):
        _add_engine_options(each)
    return parser


def _work(arguments: argparse.Namespace) -> int:
    from attitude_sim.commands import work

    return work.COMMANDS[arguments.command](arguments)


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), _work, argv)
