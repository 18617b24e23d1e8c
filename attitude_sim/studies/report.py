"""The verdict and the files of a study."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from attitude_estimation.reporting.page import Page, Status, VerdictRow
from attitude_estimation.reporting.units import Unit, quantity
from attitude_estimation.reporting.writing import REPORT, SUMMARY, write_summary
from attitude_sim.studies.bench import Bench
from attitude_sim.studies.findings import TOLERANCE, Findings, Study

STUDY_FILES = (REPORT, SUMMARY)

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
            yield VerdictRow("diverged", facts["figure"], "a run diverged")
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


def write_study(
    folder: Path, title: str, study: Study, bench: Bench, command: str
) -> tuple[list[str], int]:
    """Run the study and write its files. Returns lines to print and an exit status."""
    page = Page(f"{title}: study", study.paper)
    findings, verdict = Findings(page, bench), page.section("Verdict")
    with np.errstate(all="ignore"):  # some experiments are meant to make a filter diverge
        study.repeat(bench, findings)
    verdicts = list(_verdicts(findings))
    verdict.verdicts(verdicts)
    verdict.paragraph(_METHOD)
    if bench.shortened:
        verdict.paragraph("These runs are shorter than the paper's, so it is not judged.")
    if bench.assignments:
        verdict.paragraph(f"Unlike in the paper: {', '.join(bench.assignments)}.")
    page.section("To repeat this study").code(command)
    page.write(folder / REPORT)
    summary = {
        "title": title,
        "paper": study.paper,
        "shortened": bench.shortened,
        "command": command,
        "conclusions": findings.conclusions,
        "figures": findings.figures,
        "curves": findings.curves,
    }
    write_summary(folder, summary)
    # That a paper is wrong is a finding, not a warning about this run.
    lines = [str(row).removeprefix("warning: ") for row in verdicts]
    return lines, int(any(row.status == "diverged" for row in verdicts))
