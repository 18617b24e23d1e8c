"""Measures a requirement over a run, or over each run of a batch, a block of ticks at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, as_column
from attitude_sim.run.flight_log import FlightLog
from attitude_sim.scenario.file import Scenario
from attitude_sim.scenario.requirements import TIME_TO_MODE, Requirement

_ROUNDING_S = 1e-10  # under a stamp's nanosecond


class Measured(NamedTuple):
    """The result of a requirement in each run."""

    value: PerRun  # its statistic; NaN if it cannot be judged, and infinite if it cannot be met
    settled: PerRun  # the last time over the limit, whether that tick counts or not
    unreached: Mask  # whether its mode never came, or never for a time that counts


class Phase(NamedTuple):
    """The time, mode and lighting. The arrays lead with consecutive ticks, and then the runs."""

    seconds: Array
    mode: Array
    eclipsed: Array

    @classmethod
    def of(cls, log: FlightLog) -> "Phase":
        return cls(log.stamps_ns / NS, log["mode"], log["eclipsed"] > 0)


def window_ticks(requirement: Requirement, scenario: Scenario) -> int:
    """How many earlier ticks a window holds."""
    ticks = math.ceil((requirement.window or 0) / scenario.step * (1 - 1e-9))
    return min(ticks, len(scenario.stamps_ns))


class RequirementEvaluator:
    """Give it the ticks in order with `add`, then read the result from `measured`."""

    def __init__(self, requirement: Requirement, scenario: Scenario) -> None:
        self._requirement, self._scenario = requirement, scenario
        self._window = window_ticks(requirement, scenario)
        self._mode_number = requirement.mode and scenario.mode_names.index(requirement.mode)
        self._last_mode: PerRun = -1
        self._mode_began: PerRun = 0.0
        self._tails: dict[str, Array] = {}  # the ticks that the next block's windows reach back to
        self._had_span = False
        self._entered: Mask = False
        self._first_held: PerRun = np.inf
        self._ticks: PerRun = 0
        self._total: PerRun = 0.0  # of the sizes or their squares, or else the worst
        self._settled: PerRun = 0.0
        self._counted: list[Array] = []  # for a percentile; NaN where a tick does not count

    @np.errstate(all="ignore")
    def add(self, phase: Phase, vectors: Array) -> tuple[Array, Array]:
        """Take the next ticks. Returns their sizes, with NaN for unknown, and which count."""
        counts = self.counts(phase)
        sizes = self._requirement.size_of(self._less_mean(vectors) if self._window else vectors)
        self._accumulate(np.fmin(sizes, np.inf), counts, phase.seconds)
        return sizes, counts

    def counts(self, phase: Phase) -> Array:
        """Take the next ticks without their quantity, and return which of them count."""
        requirement, seconds = self._requirement, phase.seconds
        in_span = (seconds >= requirement.after) & (seconds <= (requirement.before or np.inf))
        counts = held = in_span & self._is_settled_in_mode(phase)
        if requirement.when != "always":
            counts = held & (phase.eclipsed == (requirement.when == "eclipse"))
        if self._window:
            held, counts = self._throughout("held", held), self._throughout("counts", counts)
        if requirement.mode is not None:
            self._had_span |= bool(in_span.any())
            self._first_held = np.minimum(self._first_held, np.where(held, seconds, np.inf).min(0))
        return counts

    def _is_settled_in_mode(self, phase: Phase) -> Mask:
        holds: Mask = True
        if self._requirement.mode is not None:
            holds = phase.mode == self._mode_number
            self._entered = self._entered | holds.any(axis=0)
        if settle := self._requirement.settle:
            last = np.broadcast_to(self._last_mode, phase.mode[:1].shape)
            changed = np.diff(phase.mode, axis=0, prepend=last) != 0
            began = np.maximum.accumulate(np.where(changed, phase.seconds, self._mode_began))
            self._last_mode, self._mode_began = phase.mode[-1], began[-1]
            holds = holds & (phase.seconds - began > settle - _ROUNDING_S)
        return holds

    def _window_sums(self, name: str, values: Array) -> Array:
        """Over the window that ends at each tick. What lies before the run counts as zero."""
        tail = self._tails.get(name, np.zeros((self._window + 1, *values.shape[1:])))
        whole = np.concatenate([tail, values])
        self._tails[name], sums = whole[len(values) :], np.cumsum(whole, axis=0)
        return sums[self._window + 1 :] - sums[: len(values)]

    def _throughout(self, name: str, holds: Array) -> Array:
        return self._window_sums(name, holds) > self._window

    def _less_mean(self, vectors: Array) -> Array:
        known: Mask = np.isfinite(vectors).all(axis=-1)
        sums = self._window_sums("vectors", np.where(as_column(known), vectors, 0.0))
        whole = as_column(self._throughout("known", known))
        return np.where(whole, vectors - sums / (self._window + 1), np.nan)

    def _accumulate(self, sizes: Array, counts: Array, seconds: Array) -> None:
        requirement = self._requirement
        self._ticks = self._ticks + counts.sum(axis=0)
        if requirement.limit is not None:
            over = (seconds * (sizes > requirement.limit)).max(axis=0)
            self._settled = np.maximum(self._settled, over)
        if requirement.percentile is not None:
            self._counted.append(np.where(counts, sizes, np.nan))
            return
        counted = sizes if counts.all() else np.where(counts, sizes, 0.0)
        if requirement.statistic == "worst":
            self._total = np.maximum(self._total, counted.max(axis=0))
        else:
            self._total = self._total + (counted ** (1 + (requirement.statistic == "rms"))).sum(0)

    def _statistic(self) -> PerRun:
        requirement, ticks = self._requirement, np.where(self._ticks > 0, self._ticks, np.nan)
        if requirement.percentile is not None:  # the least size that so many ticks stay within
            ordered = np.concatenate(self._counted)
            ordered.sort(axis=0)
            rank = np.ceil(self._ticks * requirement.percentile / 100 * (1 - 1e-12)).astype(int)
            rank = np.broadcast_to(np.maximum(rank - 1, 0), ordered[:1].shape)
            return np.take_along_axis(ordered, rank, axis=0)[0]
        if requirement.statistic == "worst":
            return self._total + 0 * ticks
        mean = self._total / ticks
        return mean if requirement.statistic == "mean" else np.sqrt(mean)

    def measured(self) -> Measured:
        requirement, scenario = self._requirement, self._scenario
        unreached: Any = np.isinf(self._first_held) & (self._had_span | ~np.asarray(self._entered))
        unreached = unreached & (requirement.mode is not None)
        deadline = requirement.before or np.inf
        if requirement.quantity == TIME_TO_MODE:
            value = self._first_held - requirement.after
            deadline = min(deadline, requirement.after + (requirement.limit or np.inf))
        else:
            value = self._statistic()
        # A run that was cut short might yet have reached the mode in time.
        excused = scenario.is_shortened and scenario.duration < deadline
        value = np.where(unreached, np.nan if excused or not requirement.limit else np.inf, value)
        if not requirement.is_measurable(scenario.settings.filter_names):
            value = np.nan * value
        return Measured(*np.broadcast_arrays(value, self._settled, unreached))
