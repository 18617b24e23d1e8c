"""Boils the ticks of a batch down to the arrays of an `Outcome`, as they pass."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import ErrorEstimate, Estimate
from attitude_estimation.kernels.arrays import ZERO, Array, Mask, diagonal_of
from attitude_estimation.kernels.covariance import invert
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import dot, length, transform
from attitude_estimation.measurements import TORQUE
from attitude_estimation.reporting.consistency import nees_and_rank
from attitude_sim.campaign.outcome import Arrays, sampled_ticks
from attitude_sim.run.flight import Tick
from attitude_sim.scenario.file import Scenario
from attitude_sim.scenario.requirements import Accumulation, Moment
from attitude_sim.world.truth import State

_SERIES = (
    *("attitude_error", "rate_error", "attitude_sigma", "rate_sigma"),
    *("within_3_sigma", "nees", "state_nees"),
)


class OutcomeAccumulator:
    def __init__(self, scenario: Scenario, runs: int) -> None:
        self._requirements, self._modes = scenario.requirements, scenario.mode_names
        self._main_filter, self._never = scenario.main_filter, np.full(runs, np.nan)
        self._columns = {tick: n for n, tick in enumerate(sampled_ticks(scenario).tolist())}
        keys = [f"filter/{n}/{key}" for n in scenario.settings.filter_names for key in _SERIES]
        keys += [f"size/{name}" for name in scenario.requirements]
        self._series = {key: np.full((runs, len(self._columns)), np.nan, "f4") for key in keys}
        self._tallies = dict.fromkeys(scenario.requirements, Accumulation())
        self._firsts: Arrays = {}
        self._last: Tick | None = None

    def add(self, index: int, tick: Tick) -> None:
        now, column = _as_moment(tick), self._columns.get(index)
        self._last = tick
        for name, requirement in self._requirements.items():
            size, counts = requirement.measure(now, self._modes, self._main_filter)
            tally = self._tallies[name]
            self._tallies[name] = tally.plus(size, counts, now.seconds, requirement.limit)
            if column is not None:
                self._series[f"size/{name}"][:, column] = size
        for number, mode in enumerate(self._modes if len(self._modes) > 1 else ()):
            self._note_first(f"mode/{mode}", now.mode == number, now.seconds)
        for name, estimate in tick.estimates.items():
            for text, holds in estimate.warnings.items() if estimate else ():
                self._note_first(f"warning/{name}/{text}", holds, now.seconds)
            if estimate and column is not None:
                for key, values in zip(_SERIES, _figures(tick.state, estimate), strict=False):
                    self._series[f"filter/{name}/{key}"][:, column] = values

    def arrays(self) -> Arrays:
        tallies = {
            f"tally/{name}": np.stack(np.broadcast_arrays(*tally), axis=-1)
            for name, tally in self._tallies.items()
        }
        errors = dict(self._last_errors(self._last)) if self._last else {}
        return self._series | tallies | self._firsts | errors

    def _last_errors(self, tick: Tick) -> Iterator[tuple[str, Array]]:
        for filter_name, estimate in tick.estimates.items():
            for name, error in estimate.errors.items() if estimate else ():
                for key, values in _error_figures(error, tick.true_errors.get(name)).items():
                    yield f"error/{filter_name}/{name}/{key}", values + np.zeros(len(self._never))

    def _note_first(self, key: str, holds: Mask, seconds: float) -> None:
        earlier = self._firsts.get(key, self._never)
        self._firsts[key] = np.fmin(earlier, np.where(holds, seconds, np.nan))


def _as_moment(tick: Tick) -> Moment:
    stamp_ns, attitude, rate, wheel_speeds = tick.state
    torque = next((given.value for given in tick.inputs if given.source == TORQUE), ZERO)
    _, _, mode, target = tick.command
    truth = attitude, rate, tick.true_bias, wheel_speeds
    return Moment(stamp_ns / NS, *truth, target, torque, mode, tick.eclipsed, tick.estimates)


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
    turn, spin = minus(state.attitude, estimate.attitude), state.rate - estimate.rate
    yield from (length(turn), length(spin))
    if (covariance := estimate.covariance) is None:
        return
    sigmas = np.sqrt(diagonal_of(covariance))
    yield from (length(sigmas[..., :3]), length(sigmas[..., 3:6]))
    yield np.mean(np.heaviside(3 * sigmas[..., :3] - np.abs(turn), 1), axis=-1)
    information = invert(covariance[..., :3, :3])
    yield (nees := dot(turn, transform(information, turn)))
    # The rate adds what the attitude's error does not already tell of it.
    gain = covariance[..., 3:6, :3] @ information
    rest = spin - transform(gain, turn)
    rest_covariance = covariance[..., 3:6, 3:6] - gain @ covariance[..., :3, 3:6]
    yield nees + dot(rest, transform(invert(rest_covariance), rest))
