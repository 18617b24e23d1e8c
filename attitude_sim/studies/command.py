"""The command `attitude-sim study`."""

import importlib
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from attitude_estimation.reporting.output import output_folder
from attitude_estimation.reporting.page import Page, Status, VerdictRow
from attitude_estimation.reporting.units import Unit, quantity
from attitude_estimation.reporting.writing import REPORT, SUMMARY, write_summary
from attitude_estimation.support.errors import InputError, nearest_hint
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.running import forget_batches
from attitude_sim.run.flight_report import announce
from attitude_sim.studies.bench import Bench
from attitude_sim.studies.findings import TOLERANCE, Findings, Study

_METHOD = (
    "Gating and recovery are off. A published figure holds if it is within "
    f"{TOLERANCE:.0%} of ours or inside the scatter over seeds, and not under the bound (≥)."
)
_VERDICTS: dict[bool | None, tuple[Status, str]] = {
    True: ("ok", "holds: "),
    False: ("warning", "does not hold: "),
    None: ("not judged", ""),
}


def _verdicts(findings: Findings) -> Iterator[VerdictRow]:
    for facts in findings.figures:
        if not np.isfinite(facts["ours"]):
            yield VerdictRow("diverged", facts["figure"], "a run broke")
    for facts in findings.conclusions:
        status, label = _VERDICTS[facts["holds"]]
        yield VerdictRow(status, label + facts["claim"], facts["evidence"])
    if judged := [facts for facts in findings.figures if facts["holds"] is not None]:
        holding = sum(facts["holds"] for facts in judged)
        yield VerdictRow("ok", f"{holding} of {len(judged)} published figures hold")
    for facts in (facts for facts in judged if not facts["holds"]):
        published, ours = (
            quantity(facts[key], Unit(facts["unit"])) for key in ("published", "ours")
        )
        detail = (
            f"the paper has {published.strip()} and we have {ours.strip()}; {facts['objection']}"
        )
        yield VerdictRow("warning", f"does not hold: {facts['figure']}", detail)


def study_command(arguments: Namespace) -> int:
    study: Study = importlib.import_module(f"attitude_sim.studies.{arguments.paper}").STUDY
    for name in arguments.filters or ():
        if name not in study.filters:
            hint = nearest_hint(name, study.filters)
            raise InputError(f"--filters: this study has no filter '{name}'; {hint}")
    out = arguments.out or Path("results", f"{arguments.paper}_study")
    engine = Engine(arguments.workers, arguments.scheduler, arguments.batch_size)
    asked = {key: getattr(arguments, key) for key in ("seed", "runs", "duration", "filters")}
    bench = Bench(out, engine, **asked, assignments=arguments.set, sensors=study.sensors)
    findings = Findings(page := Page(f"{arguments.paper}: study", study.paper), bench)
    with output_folder(out, names=(REPORT, SUMMARY)) as folder:
        verdict = page.section("Verdict")
        with np.errstate(all="ignore"):  # some experiments are meant to make a filter diverge
            study.repeat(bench, findings)
        verdict.verdicts(verdicts := list(_verdicts(findings)))
        verdict.paragraph(_METHOD)
        if bench.shortened:
            verdict.paragraph("These runs are shorter than the paper's, so it is not judged.")
        if bench.assignments:
            verdict.paragraph(f"Unlike in the paper: {', '.join(bench.assignments)}.")
        page.section("To repeat this study").code(arguments.command_line)
        page.write(folder / REPORT)
        facts = {key: getattr(findings, key) for key in ("conclusions", "figures", "curves")}
        heading = {"title": arguments.paper, "paper": study.paper, "shortened": bench.shortened}
        write_summary(folder, heading | {"command": arguments.command_line} | facts)
    forget_batches(out)
    # That a paper is wrong is a finding, not a warning about this run.
    announce([str(row).removeprefix("warning: ") for row in verdicts], out)
    return int(any(row.status == "diverged" for row in verdicts))
