"""A study's findings: the paper's figures beside ours, and whether its conclusions hold."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.reporting.page import Page, PageSection
from attitude_estimation.reporting.units import MISSING, Unit, number
from attitude_sim.studies.bench import Bench

PLAIN, SECONDS = Unit(""), Unit("s")
TOLERANCE = 0.1
_UNDER_THE_BOUND = 0.95  # a published mean over some runs may lie a little under it


def rms(values: Array, axis: int | None = None) -> Any:
    return np.sqrt(np.mean(np.square(values), axis))


def _times(ratio: float) -> str:
    return f"{number(ratio, 2 if ratio >= 2 else 3)} times"


@dataclass(frozen=True)
class Figure:
    """One number of a paper. All is in SI units but `published`, which is in `unit`."""

    label: str
    unit: Unit
    seeds: Array  # ours, for each
    published: float | None = None
    bound: float | None = None  # that no estimator beats
    theory: float | None = None  # a closed form that is no bound
    average: Callable[[Array], Any] = np.mean
    published_runs: int = 1  # that the paper averaged
    comparable: bool = True  # a time on another computer is not, for one

    @property
    def ours(self) -> float:
        return float(self.average(self.seeds)) * self.unit.scale

    @property
    def spread(self) -> list[float]:
        """The middle 90% of the seeds."""
        ends = np.percentile(self.seeds, [5, 95], method="nearest")
        return (ends * self.unit.scale).tolist()

    @property
    def objection(self) -> str | None:
        """Why the published figure does not hold."""
        if self.published is None or not np.isfinite(self.ours):
            return None
        if self.bound and self.published < _UNDER_THE_BOUND * self.bound * self.unit.scale:
            lucky = np.sum(self.seeds * self.unit.scale <= self.published)
            return f"it is under the bound, and {lucky} of {len(self.seeds)} seeds reach it"
        of_both_means = np.sqrt(1 / self.published_runs + 1 / len(self.seeds))
        scatter = (np.array(self.spread) - self.ours) * of_both_means
        gap = self.published - self.ours
        if (
            abs(gap) <= TOLERANCE * max(self.ours, self.published)
            or scatter[0] <= gap <= scatter[1]
        ):
            return None
        return f"it is {_times(self.published / self.ours)} ours" if self.ours else "ours is zero"

    def facts(self, judged: bool) -> dict[str, Any]:
        judged &= self.comparable and self.published is not None and bool(np.isfinite(self.ours))
        return {
            "figure": self.label,
            "unit": self.unit.symbol,
            "published": self.published,
            "ours": self.ours,
            "spread": self.spread,
            "seeds": len(self.seeds),
            "bound": self.bound and self.bound * self.unit.scale,
            "theory": self.theory and self.theory * self.unit.scale,
            "holds": self.objection is None if judged else None,
            "objection": self.objection if judged else None,
        }


def _row(facts: dict[str, Any]) -> list[str]:
    verdicts = {True: "yes", False: f"no: {facts['objection']}", None: MISSING}
    spread = " to ".join(map(number, facts["spread"])) if facts["seeds"] > 1 else MISSING
    expected = number(facts["bound"] or facts["theory"])
    return [
        facts["figure"] + (f" ({facts['unit']})" if facts["unit"] else ""),
        MISSING if facts["published"] is None else f"{facts['published']:g}",
        number(facts["ours"]) if np.isfinite(facts["ours"]) else "diverged",
        spread,
        f"≥ {expected}" if facts["bound"] else expected,
        verdicts[facts["holds"]],
    ]


@dataclass
class Findings:
    page: Page
    bench: Bench
    figures: list[dict[str, Any]] = field(default_factory=list)
    conclusions: list[dict[str, Any]] = field(default_factory=list)
    curves: dict[str, Any] = field(default_factory=dict)  # further numbers, for the summary

    def table(self, section: PageSection, caption: str, figures: Iterable[Figure]) -> None:
        flown = (figure for figure in figures if not np.isnan(figure.seeds).all())
        if rows := [figure.facts(judged=not self.bench.shortened) for figure in flown]:
            header = ("", "published", "ours", "90% of seeds", "bound or theory", "holds")
            section.table(header, map(_row, rows), caption)
            self.figures += rows

    def conclusion(self, claim: str, holds: Any, evidence: str, *numbers: Any) -> None:
        """The `numbers` go in the evidence's braces. If one is unknown, nothing is said."""
        if not np.isnan(numbers).any():
            text = evidence.format(*(f"{n:,}" if type(n) is int else number(n) for n in numbers))
            verdict = None if self.bench.shortened else bool(holds)
            self.conclusions.append({"claim": claim, "holds": verdict, "evidence": text})


class Study(NamedTuple):
    paper: str
    filters: Sequence[str]
    sensors: Sequence[str]
    repeat: Callable[[Bench, Findings], None]
