"""Turns a study's experiments into campaign cases, under the options of the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Document
from attitude_estimation.support.shipped import find_file
from attitude_sim.campaign.engines import Engine
from attitude_sim.campaign.outcome import Outcome
from attitude_sim.campaign.running import fly_cases
from attitude_sim.run.flight_log import FlightLog, fly_once
from attitude_sim.scenario.file import Scenario, read_scenario
from attitude_sim.scenario.loading import SCENARIOS

Key = TypeVar("Key")
Changes = Mapping[str, Any]  # by dotted key

_AS_IN_THE_PAPERS = {
    "estimator.gate": "off",
    "estimator.recovery": False,
    "estimator.without_gyro": "off",
}
_FEWEST_STEPS = 10
_UNKNOWN = np.full(1, np.nan)


@dataclass(frozen=True)
class Experiment:
    scenario: str  # a shipped one, without its requirements and dispersions
    filters: Sequence[str]
    changes: Changes = field(default_factory=dict)
    measures: Mapping[str, Changes] = field(default_factory=dict)  # requirements, for each filter
    enough: float | None = None  # seconds that give the figures of a whole run, if fewer do


def each_axis(name: str, **requirement: Any) -> dict[str, Changes]:
    return {f"{name}_{axis}": requirement | {"size": axis} for axis in "xyz"}


@dataclass(frozen=True)
class Runs:
    """An experiment's results, in SI units. A filter that `--filters` left out gives NaN."""

    outcome: Outcome | None

    def _of(self, name: str) -> Outcome | None:
        flown = self.outcome and name in self.outcome.scenario.settings.filter_names
        return self.outcome if flown else None

    @property
    def seconds(self) -> Array:
        return self.outcome.seconds if self.outcome else _UNKNOWN

    def values(self, name: str, measure: str) -> Array:
        """For each seed."""
        outcome = self._of(name)
        return outcome.values(f"{name}_{measure}") if outcome else _UNKNOWN

    def axes(self, name: str, measure: str) -> Array:
        """Of a measure from `each_axis`, by axis and seed."""
        return np.array([self.values(name, f"{measure}_{axis}") for axis in "xyz"])

    def settled(self, name: str, measure: str) -> Array:
        """When each seed was last over the measure's limit."""
        outcome = self._of(name)
        return np.asarray(outcome.measured(f"{name}_{measure}").settled) if outcome else _UNKNOWN

    def series(self, name: str, quantity: str) -> Array:
        """By seed and time; see `Outcome.series`."""
        outcome = self._of(name)
        return outcome.series(name, quantity) if outcome else np.nan * self.seconds[None]

    def over_time(self, series: Array) -> Array:
        """Each seed's mean. The sampled times crowd at the start, so each counts for its span."""
        return np.average(series, 1, np.diff(self.seconds, prepend=self.seconds[0]))


@dataclass
class Bench:
    """Flies experiments. A field that is None leaves each experiment's own value."""

    out: Path
    engine: Engine = field(default_factory=Engine)
    seed: int | None = None
    runs: int | None = None
    duration: float | None = None
    filters: Sequence[str] | None = None
    assignments: Sequence[str] = ()
    sensors: Sequence[str] = ()  # of all the study's experiments
    shortened: bool = False  # whether `duration` has cut an experiment short

    def fly(
        self, experiments: Mapping[Key, Experiment], runs: int | Mapping[Key, int]
    ) -> dict[Key, Runs]:
        """Put those that differ only in numbers next to each other: they fly as one batch."""
        cases = {key: case for key, each in experiments.items() if (case := self.case(each))}
        counts = [self.runs or (runs if isinstance(runs, int) else runs[key]) for key in cases]
        flown = fly_cases(list(cases.values()), counts, self.engine, self.out) if cases else []
        outcomes = dict(zip(cases, flown, strict=True))
        return {key: Runs(outcomes.get(key)) for key in experiments}

    def example(self, experiment: Experiment) -> tuple[FlightLog, dict[str, History]] | None:
        """One run with all its ticks, for a figure or a timing."""
        case = self.case(experiment)
        return fly_once(case) if case else None

    def case(self, experiment: Experiment) -> Scenario | None:
        filters = [name for name in experiment.filters if name in (self.filters or [name])]
        if not filters:
            return None
        document = Document.load(find_file(experiment.scenario, SCENARIOS))
        document = document.changed({"requirements": None, "dispersions": None})
        document = document.changed({"requirements": {}, "dispersions": {}})
        document = document.changed(
            {**_AS_IN_THE_PAPERS, "estimator.filter": filters, **experiment.changes}
        )
        full_length = document.data["duration"]
        scenario = read_scenario(self._as_asked(document))
        share = min(scenario.duration / full_length, 1)
        self.shortened |= scenario.duration < (experiment.enough or full_length)
        requirements = {
            f"{name}_{title}": {**measure, "filter": name, "after": measure.get("after", 0) * share}
            for name in filters
            for title, measure in experiment.measures.items()
        }
        return read_scenario(scenario.document.changed({"requirements": requirements}))

    def _as_asked(self, document: Document) -> Document:
        absent = [f"sensors.{n}." for n in self.sensors if n not in document.data["sensors"]]
        if self.duration is not None:  # one figure has to serve experiments of any step
            least = _FEWEST_STEPS * document.data["step"]
            duration = least if 0 < self.duration < least else self.duration
            document = document.changed({"duration": duration}, "--duration")
        for assignment in self.assignments:
            if not assignment.strip().removeprefix("estimator.").startswith(tuple(absent)):
                document = document.with_assignment(assignment)
        return document if self.seed is None else document.changed({"seed": self.seed}, "--seed")
