"""What each command of `attitude-sim` does."""

import importlib
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from attitude_estimation.environment.time import NS
from attitude_estimation.reporting.output import output_folder
from attitude_estimation.schema import Document
from attitude_estimation.support.errors import InputError, nearest_hint
from attitude_estimation.support.shipped import shipped_files
from attitude_sim.budget.analysis import analyse
from attitude_sim.budget.report import BUDGET_FILES, write_budget
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.report import CAMPAIGN_FILES, Case, write_campaign
from attitude_sim.campaign.running import check_size, fly_cases, forget_batches
from attitude_sim.campaign.sweeps import assignments_of, sweep_points
from attitude_sim.graph.launcher import launch
from attitude_sim.graph.processes import Run
from attitude_sim.run.flight_log import fly_once
from attitude_sim.run.flight_report import announce, flight_file_names, write_flight
from attitude_sim.scenario.file import Scenario
from attitude_sim.scenario.loading import SCENARIOS, load_scenario
from attitude_sim.studies import PAPERS
from attitude_sim.studies.bench import Bench
from attitude_sim.studies.findings import Study
from attitude_sim.studies.report import STUDY_FILES, write_study


def list_command(arguments: Namespace) -> int:
    print("scenarios, for run, launch, campaign and budget:")
    for name, path in shipped_files(SCENARIOS).items():
        print(f"  {name:26}{Document.load(path).data.get('description', '')}")
    print(f"papers, for study:\n  {', '.join(PAPERS)}")
    return 0


def _scenario(arguments: Namespace, swept: Sequence[str] = ()) -> Scenario:
    return load_scenario(
        arguments.scenario,
        seed=arguments.seed,
        duration=arguments.duration,
        filters=arguments.filters,
        assignments=[*arguments.set, *swept],
        disperse=getattr(arguments, "dispersed", False),
    )


def _out(arguments: Namespace, name: str) -> Path:
    return arguments.out or Path("results", name)


def run_command(arguments: Namespace) -> int:
    scenario = _scenario(arguments)
    out, inputs = _out(arguments, scenario.title), [Path(scenario.document.origin)]
    with output_folder(out, inputs=inputs, names=flight_file_names(scenario)) as folder:
        lines, status = write_flight(folder, *fly_once(scenario), arguments.command_line)
    announce(lines, out)
    return status


def launch_command(arguments: Namespace) -> int:
    scenario, given = _scenario(arguments), vars(arguments)
    keys = ("speed", "rviz", "namespace", "estimate", "outside_controller", "command_line")
    return launch(scenario, Run(_out(arguments, scenario.title), *(given[key] for key in keys)))


def _engine(arguments: Namespace) -> Engine:
    return Engine(arguments.workers, arguments.scheduler, arguments.batch_size)


def _repeating(arguments: Namespace, assignments: Sequence[str]) -> list[str]:
    """The arguments that give `run` or `launch` the same scenario."""
    words = [arguments.scenario]
    if arguments.duration is not None:
        words += ["--duration", f"{arguments.duration:.15g}"]
    if arguments.filters:
        words += ["--filters", ",".join(arguments.filters)]
    return words + [word for each in (*arguments.set, *assignments) for word in ("--set", each)]


def campaign_command(arguments: Namespace) -> int:
    points, engine = sweep_points(arguments.sweep), _engine(arguments)
    check_size(arguments.runs * len(points))
    scenarios = [_scenario(arguments, assignments_of(point)) for point in points]
    out = _out(arguments, f"{scenarios[0].title}_campaign")
    with output_folder(out, names=CAMPAIGN_FILES) as folder:
        cases = [
            Case(point, outcome, _repeating(arguments, assignments_of(point)))
            for point, outcome in zip(
                points, fly_cases(scenarios, arguments.runs, engine, out), strict=True
            )
        ]
        lines, status = write_campaign(folder, cases, arguments.command_line)
    forget_batches(out)
    announce(lines, out)
    return status


def budget_command(arguments: Namespace) -> int:
    scenario, mode = _scenario(arguments), arguments.mode
    end = scenario.stamps_ns[-1] / NS
    after = end / 2 if arguments.after is None else arguments.after
    if not 0 <= after <= end:
        raise InputError(f"--after {after:g}: must be within the run, from 0 to {end:g} s")
    if mode is not None and mode not in scenario.mode_names:
        hint = nearest_hint(mode, scenario.mode_names) if scenario.controller else "it has none"
        raise InputError(f"--mode: the scenario has no mode '{mode}'; {hint}")
    out, inputs = _out(arguments, f"{scenario.title}_budget"), [Path(scenario.document.origin)]
    with output_folder(out, inputs=inputs, names=BUDGET_FILES) as folder:
        lines = write_budget(folder, analyse(scenario), after, mode, arguments.command_line)
    announce(lines, out)
    return 0


def study_command(arguments: Namespace) -> int:
    study: Study = importlib.import_module(f"attitude_sim.studies.{arguments.paper}").STUDY
    for name in arguments.filters or ():
        if name not in study.filters:
            hint = nearest_hint(name, study.filters)
            raise InputError(f"--filters: this study has no filter '{name}'; {hint}")
    out = _out(arguments, f"{arguments.paper}_study")
    bench = Bench(
        out,
        _engine(arguments),
        seed=arguments.seed,
        runs=arguments.runs,
        duration=arguments.duration,
        filters=arguments.filters,
        assignments=arguments.set,
        sensors=study.sensors,
    )
    with output_folder(out, names=STUDY_FILES) as folder:
        lines, status = write_study(folder, arguments.paper, study, bench, arguments.command_line)
    forget_batches(out)
    announce(lines, out)
    return status


COMMANDS = {
    "list": list_command,
    "run": run_command,
    "launch": launch_command,
    "campaign": campaign_command,
    "budget": budget_command,
    "study": study_command,
}
