"""Reduces the ticks of a batch to the arrays of an `Outcome`, as they pass."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import ErrorEstimate, Estimate
from attitude_estimation.kernels.arrays import ZERO, Array, anywhere, diagonal_of
from attitude_estimation.kernels.covariance import invert
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, transform
from attitude_estimation.measurements import TORQUE, Measurement
from attitude_estimation.reporting.consistency import nees_and_rank
from attitude_estimation.reporting.scoring import converged_row, normalised_squares
from attitude_sim.campaign.outcome import Arrays, sampled_ticks
from attitude_sim.run.evaluator import Phase, RequirementEvaluator, window_ticks
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario
from attitude_sim.scenario.requirements import Observables
from attitude_sim.world.truth import State

_SERIES = (
    *("attitude_error", "rate_error", "attitude_sigma", "rate_sigma"),
    *("within_3_sigma", "nees", "state_nees"),
)
_LEAST_BLOCK = 32  # ticks that are measured at once


def numbers_kept(scenario: Scenario) -> int:
    """About the most that an `OutcomeAccumulator` holds of one run's ticks."""
    ticks, requirements = len(scenario.stamps_ns), scenario.requirements.values()
    percentiles = sum(each.percentile is not None for each in requirements)
    windows = sum(window_ticks(each, scenario) for each in requirements)
    return ticks * (len(scenario.settings.filter_names) + 4 * percentiles) // 2 + 20 * windows


class OutcomeAccumulator:
    def __init__(self, scenario: Scenario, runs: int) -> None:
        self._requirements, self._modes = scenario.requirements, scenario.mode_names
        self._main_filter, self._never = scenario.main_filter, np.full(runs, np.nan)
        self._columns = {tick: n for n, tick in enumerate(sampled_ticks(scenario).tolist())}
        keys = [f"filter/{n}/{key}" for n in scenario.settings.filter_names for key in _SERIES]
        keys += [f"size/{name}" for name in scenario.requirements]
        self._series = {key: np.full((runs, len(self._columns)), np.nan, "f4") for key in keys}
        self._evaluators = {
            name: RequirementEvaluator(each, scenario) for name, each in self._requirements.items()
        }
        windows = (window_ticks(each, scenario) for each in self._requirements.values())
        block = max(_LEAST_BLOCK, max(windows, default=0) // 4)
        self._phase = Phase(
            np.empty((block, 1)), np.empty((block, runs), int), np.empty((block, runs), bool)
        )
        self._vectors: Arrays = {}  # by requirement, for the block
        self._ticks, self._step = len(scenario.stamps_ns), scenario.step_ns / NS
        self._angles = {
            name: np.full((self._ticks, runs), np.nan, "f4")
            for name in scenario.settings.filter_names
        }
        self._blind = {name: np.ones(runs, bool) for name in scenario.sensors}
        self._maybe_blind = set(scenario.sensors)
        self._firsts: Arrays = {}
        self._last: Tick | None = None

    def add(self, index: int, tick: Tick) -> None:
        seconds, column = tick.state.stamp_ns / NS, self._columns.get(index)
        self._last = tick
        self._measure(index, seconds, tick)
        for sample in tick.samples if self._maybe_blind else ():
            self._note_sample(sample)
        for name, estimate in tick.estimates.items():
            if estimate is None:
                continue
            self._angles[name][index] = length(minus(tick.state.attitude, estimate.attitude))
            for text, holds in estimate.warnings.items():
                self._note_first(f"warning/{name}/{text}", np.where(holds, seconds, np.nan))
            if column is not None:
                for key, values in zip(_SERIES, _figures(tick.state, estimate), strict=False):
                    self._series[f"filter/{name}/{key}"][:, column] = values

    def _measure(self, index: int, seconds: float, tick: Tick) -> None:
        phase, now = self._phase, _observables(tick)
        row = index % len(phase.seconds)
        phase.seconds[row], phase.mode[row] = seconds, tick.command.mode
        phase.eclipsed[row] = tick.eclipsed
        for name, requirement in self._requirements.items():
            vector = requirement.vector(now, self._main_filter)
            if name not in self._vectors:
                self._vectors[name] = np.empty((*phase.mode.shape, vector.shape[-1]))
            self._vectors[name][row] = vector
        if row + 1 == len(phase.seconds) or index + 1 == self._ticks:
            self._measure_block(index - row, row + 1)

    def _measure_block(self, first: int, count: int) -> None:
        phase = Phase(*(part[:count] for part in self._phase))
        rows = [row for row in range(count) if first + row in self._columns]
        columns = [self._columns[first + row] for row in rows]
        for name, evaluator in self._evaluators.items():
            sizes, counts = evaluator.add(phase, self._vectors[name][:count])
            if self._requirements[name].is_partial:
                sizes = np.where(counts, sizes, np.nan)
            self._series[f"size/{name}"][:, columns] = sizes[rows].T
        for number, mode in enumerate(self._modes if len(self._modes) > 1 else ()):
            times = np.where(phase.mode == number, phase.seconds, np.nan)
            self._note_first(f"mode/{mode}", np.fmin.reduce(times))

    def _note_sample(self, sample: Measurement) -> None:
        if sample.source in self._maybe_blind:
            self._blind[sample.source] &= ~np.isfinite(sample.value).any(axis=-1)
            if not anywhere(self._blind[sample.source]):
                self._maybe_blind.remove(sample.source)

    def arrays(self) -> Arrays:
        measured = {
            f"measured/{name}": np.stack(evaluator.measured(), axis=-1)
            + np.zeros((len(self._never), 1))
            for name, evaluator in self._evaluators.items()
        }
        blind = {f"blind/{name}": runs for name, runs in self._blind.items()}
        errors = dict(self._last_errors(self._last)) if self._last else {}
        converged = {
            f"converged/{name}": np.array([self._converged_after(run) for run in angles.T.copy()])
            for name, angles in self._angles.items()
        }
        return self._series | measured | blind | converged | self._firsts | errors

    def _converged_after(self, angles: Array) -> float:
        angles = angles.astype(float)
        return converged_row(angles) * self._step if np.isfinite(angles).any() else np.nan

    def _last_errors(self, tick: Tick) -> Iterator[tuple[str, Array]]:
        for filter_name, estimate in tick.estimates.items():
            for name, error in estimate.errors.items() if estimate else ():
                for key, values in _error_figures(error, tick.true_errors.get(name)).items():
                    yield f"error/{filter_name}/{name}/{key}", values + np.zeros(len(self._never))

    def _note_first(self, key: str, seconds: Array) -> None:
        self._firsts[key] = np.fmin(self._firsts.get(key, self._never), seconds)


def _observables(tick: Tick) -> Observables:
    state = tick.state
    torque = next((given.value for given in tick.inputs if given.source == TORQUE), ZERO)
    truth = state.attitude, state.rate, tick.true_bias, state.wheel_speeds
    return Observables(*truth, tick.command.target, torque, tick.estimates)


def _error_figures(error: ErrorEstimate, truth: Array | None) -> Arrays:
    """A number for each run, as the mean over the error's states."""
    if truth is None or truth.shape[-1] != error.value.shape[-1]:
        truth = np.nan * error.value
    miss = truth - error.value
    nees, rank = nees_and_rank(miss, error.covariance)
    square, variance = np.mean(miss**2, axis=-1), np.mean(error.sigma**2, axis=-1)
    return {"square": square, "variance": variance, "nees": nees, "rank": rank}


def _figures(state: State, estimate: Estimate) -> Iterator[Array]:
    """In the order of `_SERIES`, as far as the filter gives them."""
    attitude_error, rate_error = (
        minus(state.attitude, estimate.attitude),
        state.rate - estimate.rate,
    )
    yield from (length(attitude_error), length(rate_error))
    if (covariance := estimate.covariance) is None:
        return
    sigmas = np.sqrt(diagonal_of(covariance))
    yield from (length(sigmas[..., :3]), length(sigmas[..., 3:6]))
    yield np.mean(np.heaviside(3 * sigmas[..., :3] - np.abs(attitude_error), 1), axis=-1)
    yield (nees := normalised_squares(attitude_error, covariance[..., :3, :3]))
    # The rate adds the NEES of its error conditioned on the attitude's (a Schur complement).
    gain = covariance[..., 3:6, :3] @ invert(covariance[..., :3, :3])
    conditional = covariance[..., 3:6, 3:6] - gain @ covariance[..., :3, 3:6]
    yield nees + normalised_squares(rate_error - transform(gain, attitude_error), conditional)
