"""Flies one batch. This is all that a worker does."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.estimator.estimator import Estimator, PythonEstimator
from attitude_estimation.measurements import Attitude
from attitude_estimation.schema import Document, stack
from attitude_estimation.schema.sections import Unstackable
from attitude_sim.campaign.accumulator import OutcomeAccumulator
from attitude_sim.campaign.outcome import Arrays, seed_of
from attitude_sim.run.flight import fly
from attitude_sim.scenario.dispersions import dispersed
from attitude_sim.scenario.file import Scenario, read_scenario

_FEWEST_AS_ARRAYS = 300


class CaseRuns(NamedTuple):
    """Some runs of one of a campaign's cases."""

    case: int
    document: Document
    runs: Sequence[int]


class _Flight(NamedTuple):
    case: int
    number: int
    seed: int
    scenario: Scenario


def fly_batch(
    batch: Sequence[CaseRuns], on_progress: Callable[[float], None] | None = None
) -> list[Arrays]:
    """The runs' arrays, with `case` and `run` among them. Progress is told in runs."""
    parts = []
    for group in _stackable([run for part in batch for run in _runs_of(part)]):
        scenario = stack([run.scenario for run in group])
        with np.errstate(all="ignore"):  # a run that diverges is found by its errors
            arrays = _fly(scenario, [run.seed for run in group], on_progress)
        cases, numbers = np.array([run[:2] for run in group]).T
        parts.append(arrays | {"case": cases, "run": numbers})
    return parts


def _runs_of(part: CaseRuns) -> Iterator[_Flight]:
    nominal = scenario = read_scenario(part.document)
    for number in part.runs:
        seed = seed_of(nominal, number)
        if nominal.dispersions:
            scenario = read_scenario(dispersed(part.document, nominal.dispersions, seed))
        yield _Flight(part.case, number, seed, scenario)


def _stackable(runs: list[_Flight]) -> list[list[_Flight]]:
    """Runs that differ in more than their arrays, such as in the step, fly apart."""

    def can_stack(*some: _Flight) -> bool:
        try:
            stack([run.scenario for run in some])
        except Unstackable:
            return False
        return True

    if can_stack(*runs):
        return [runs]
    groups: list[list[_Flight]] = []
    for run in runs:
        if group := next((group for group in groups[::-1] if can_stack(group[-1], run)), None):
            group.append(run)
        else:
            groups.append([run])
    return groups


def _is_faster_as_arrays(scenario: Scenario, runs: int) -> bool:
    """The C core takes the runs in turn, and a large batch does not fit the cache.

    NumPy takes them through together, and wins while no run needs a search or the monitor.
    """
    sensors, fallback = scenario.settings.sensors.values(), scenario.settings.without_gyro
    return (
        runs >= _FEWEST_AS_ARRAYS
        and not (scenario.faults or (fallback and fallback.rehearse))
        and all(sensor.is_ideal for sensor in sensors)
        and any(sensor.sample_type is Attitude for sensor in sensors)
    )


def _fly(
    scenario: Scenario, seeds: list[int], on_progress: Callable[[float], None] | None
) -> Arrays:
    settings, runs = scenario.settings, len(seeds)
    kind = PythonEstimator if _is_faster_as_arrays(scenario, runs) else Estimator
    estimators = {
        name: kind(settings, name, runs=runs, in_order=True) for name in settings.filter_names
    }
    accumulator = OutcomeAccumulator(scenario, runs)
    for index, tick in enumerate(fly(scenario, seeds, estimators)):
        accumulator.add(index, tick)
        if on_progress:
            on_progress(runs / len(scenario.stamps_ns))
    return accumulator.arrays()
