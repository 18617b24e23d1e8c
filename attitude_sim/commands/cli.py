"""The command `attitude-sim`. What it runs is imported late, so that `--help` is quick."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from attitude_estimation.commands.running import comma_list, new_parser, run_command
from attitude_sim.studies import PAPERS

_EPILOG = """\
SCENARIO is a shipped name or a path.
exit status: 0 done; 1 a run broke or a requirement was missed; 2 bad usage or input"""


def parse_speed(text: str) -> float:
    speed = math.inf if text == "max" else float(text) if text.replace(".", "", 1).isdigit() else 0
    if not speed > 0:
        raise argparse.ArgumentTypeError("give a positive number, such as 1 for real time, or max")
    return speed


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"give a whole number of 1 or more, not '{text}'")
    return int(text)


def _parser() -> argparse.ArgumentParser:
    parser = new_parser("attitude-sim", "Simulate a spacecraft, its sensors and filters.", _EPILOG)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, meaning: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=meaning, description=meaning, allow_abbrev=False)

    command("list", "name the shipped scenarios and studies")
    run = command("run", "fly a scenario in one process")
    launch = command("launch", "fly a scenario as ROS 2 nodes")
    campaign = command("campaign", "fly a scenario many times, and judge the runs together")
    budget = command("budget", "split a scenario's attitude error by its sources")
    study = command("study", "repeat the experiments of a paper")

    for each in (run, launch, campaign, budget):
        each.add_argument("scenario", metavar="SCENARIO", help="a shipped name or a path")
    study.add_argument("paper", metavar="PAPER", choices=PAPERS, help=", ".join(PAPERS))
    for each in (run, launch, campaign, budget, study):
        add = each.add_argument
        add("--out", type=Path, metavar="DIR", help="for the results (default: under results/)")
        add("--seed", type=int, metavar="N", help="in place of the scenario's")
        add("--duration", type=float, metavar="SECONDS", help="in place of the scenario's")
        add("--filters", type=comma_list, metavar="A,B", help="in place of the scenario's")
        add(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a setting, such as sensors.gyro.noise_density=1e-4; may be repeated",
        )
    for each in (run, launch, budget):
        each.add_argument(
            "--dispersed",
            action="store_true",
            help="draw the dispersions, as a campaign's run does",
        )
    add = launch.add_argument
    add("--speed", type=parse_speed, default=1.0, help="1 is real time (default), max is lock-step")
    add("--rviz", action="store_true", help="open rviz2 on the run")
    add("--namespace", default="", help="of every node and topic")
    add("--estimate", metavar="TOPIC", default="", help="steer by an outside filter's Imu topic")
    add("--outside-controller", action="store_true", help="obey another node's command/torque")
    campaign.add_argument("--runs", type=_count, default=100, metavar="N", help="(default: 100)")
    campaign.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A:B:COUNT",
        help="fly the runs at each of COUNT values from A to B; may be repeated, for a grid",
    )
    add = budget.add_argument
    add("--after", type=float, metavar="SECONDS", help="count from then (default: the second half)")
    add("--mode", metavar="NAME", help="count in this mode alone")
    study.add_argument("--runs", type=_count, metavar="N", help="seeds (default: the study's own)")
    for each in (campaign, study):
        add = each.add_argument
        add("--workers", type=_count, metavar="N", help="processes (default: one for each core)")
        add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, in place of local processes")
        add("--batch-size", type=_count, metavar="N", help="runs flown at once; changes no result")
    return parser


def _work(arguments: argparse.Namespace) -> int:
    from attitude_sim.commands import work

    return work.COMMANDS[arguments.command](arguments)


def main(argv: Sequence[str] | None = None) -> int:
    return run_command(_parser(), _work, argv)
