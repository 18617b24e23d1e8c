"""Rauch, Tung and Striebel's backward pass, on the rotation group and for any motion model.

It serves every filter that can give its state as a `Belief` in body terms.
"""

import itertools
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.curvature import with_curvature_noise
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.kernels.arrays import Array, as_block, diagonal_of, transposed
from attitude_estimation.kernels.covariance import project, propagate, reset_covariance
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.vectors import outer, transform
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.support.progress import progress

_ROWS_AT_ONCE, _NUMBERS_AT_ONCE = 2048, 1 << 19
_RIDGE = 1e-13  # of each variance: a state that is known exactly must not stop the solver


class _Prediction(NamedTuple):
    """From one stamp's belief to the next stamp."""

    next_attitude: Array
    next_states: Array
    transition: Array
    noise: Array


class _Chunk(NamedTuple):
    """What is stored of some stamps, each on the leading axis. The rest is worked out again."""

    interval: Interval
    stale: Array  # where a fallback gave the estimate
    joined: Array  # where the filter came from the stamp before by its model alone
    attitude: Array
    states: Array
    triangle: Array  # of the covariance


class Smoother:
    """Stores the Python core's states in a file on the way forward, and smooths them backwards."""

    def __init__(self, method: Any, file: IO[bytes]) -> None:
        self._method, self._motion, self._file = method, method.motion, file
        self._most_rows = min(_ROWS_AT_ONCE, _NUMBERS_AT_ONCE // self._motion.size**2 + 1)
        self._triangle = np.triu_indices(self._motion.size)
        self._offsets: list[int] = []
        self._rows: list[_Chunk] = []
        self._last: Snapshot | None = None
        self.learnt_sensors: Mapping[str, Sensor] | None = None

    def add(self, now: Snapshot) -> None:
        if self._motion.is_windowed and now.ground.is_open:
            return
        last, self._last, rows = self._last, now, self._rows
        if now.learner and now.learner.adopted:
            self.learnt_sensors = now.learner.sensors
        if rows and (
            len(rows) == self._most_rows or _keys(now.interval) != _keys(rows[0].interval)
        ):
            self._store()
        attitude, states, covariance = self._method.in_body_terms(now.state, now.interval.end_ns)
        joined = last is not None and not self._is_break(last, now)
        flags = np.asarray(now.without_gyro), np.asarray(joined)
        self._rows.append(
            _Chunk(now.interval, *flags, attitude, states, covariance[self._triangle])
        )

    def _is_break(self, last: Snapshot, now: Snapshot) -> bool:
        """Nothing is carried back past a restart, a recovery, a failed gyro or a moving bias.

        Nor, with imperfect sensors, past a search for the attitude, which moves the filter afresh.
        """
        jumps = not now.interval.seconds or now.recoveries != last.recoveries
        afresh = now.afresh or (self._motion.imperfect and (now.found or now.coarse))
        jumps = jumps or now.overturned or now.bias_moves
        return bool(jumps or afresh or last.without_gyro or now.without_gyro)

    def _store(self) -> None:
        self._offsets.append(self._file.tell())
        pickle.dump(_stacked(self._rows), self._file, pickle.HIGHEST_PROTOCOL)
        self._rows = []

    def _step(
        self, attitude: Array, states: Array, covariance: Array, interval: Interval | None
    ) -> _Prediction:
        if interval is None:
            return _Prediction(attitude, states, 0 * self._motion.identity, self._motion.identity)
        attitude, states, transition = self._motion.linearise(attitude, states, interval)
        noise = self._motion.noise(interval)
        if self._motion.imperfect:  # as the filter's own prediction has it
            plain = Belief(attitude, states, propagate(transition, covariance, noise))
            widened = with_curvature_noise(self._motion, plain, interval)
            noise = noise + (widened.covariance - plain.covariance)
        return _Prediction(attitude, states, transition, noise)

    def backwards(self) -> Iterator[tuple[Array, Array, Estimate]]:
        """Blocks of stamps, of where a fallback gave the estimate, and of smoothed estimates."""
        if self._rows:
            self._store()
        later, following = None, None
        for offset in progress(self._offsets[::-1], "smoothing", unit="blocks"):
            self._file.seek(offset)
            chunk = pickle.load(self._file)
            covariance = np.empty((len(chunk.joined), *self._motion.identity.shape))
            for matrices in (covariance, transposed(covariance)):
                matrices[:, self._triangle[0], self._triangle[1]] = chunk.triangle
            pairs = zip(_unstacked(chunk.interval), chunk.joined, strict=False)
            first, *intervals = (interval if joined else None for interval, joined in pairs)
            filtered = Belief(chunk.attitude, chunk.states, covariance)
            steps = map(self._step, *filtered, [*intervals, following])
            smoothed = _backwards(filtered, _stacked(list(steps)), later)
            later, following = Belief(*(part[0] for part in smoothed)), first
            yield (
                chunk.interval.end_ns,
                chunk.stale,
                self._motion.estimate(*smoothed, chunk.interval),
            )


def _keys(interval: Interval) -> tuple[Any, ...]:
    """Intervals can be stacked only while these stay the same."""
    return tuple(part.keys() for part in interval if isinstance(part, dict))


def _like(template: tuple[Any, ...], parts: Iterable[Any]) -> Any:
    return tuple.__new__(type(template), parts)


def _stacked(rows: Sequence[Any]) -> Any:
    """Tuples and mappings that are alike, as one whose arrays lead with the rows."""
    if isinstance(rows[0], Mapping):
        return {key: _stacked([row[key] for row in rows]) for key in rows[0]}
    if isinstance(rows[0], tuple):
        return _like(rows[0], map(_stacked, zip(*rows, strict=True)))
    return np.array(rows)


def _unstacked(whole: Any) -> Iterable[Any]:
    if isinstance(whole, np.ndarray):
        return whole if whole.ndim > 1 else whole.tolist()
    if not whole:
        return itertools.repeat(whole)
    if isinstance(whole, dict):
        return (dict(zip(whole, row, strict=True)) for row in _unstacked(tuple(whole.values())))
    return (_like(whole, row) for row in zip(*map(_unstacked, whole), strict=False))


def _gain_and_floor(covariance: Array, transition: Array, noise: Array) -> tuple[Array, Array]:
    """The floor is the covariance that would be left if the next state were known exactly."""
    identity = np.eye(covariance.shape[-1])
    predicted = propagate(transition, covariance, noise)
    # The variances span twenty powers of ten, so the system is solved for the correlations.
    scale = 1 / np.sqrt(np.maximum(diagonal_of(predicted), 1e-200))
    sound = as_block(np.isfinite(predicted).all(axis=(1, 2)))
    correlation = np.where(sound, predicted * outer(scale, scale), 0.0) + _RIDGE * identity
    solved = np.linalg.solve(correlation, scale[..., None] * (transition @ covariance))
    gain = np.where(sound, transposed(scale[..., None] * solved), 0.0)
    # Joseph's form: a difference of covariances could turn negative.
    return gain, propagate(identity - gain @ transition, covariance, project(gain, noise))


def _backwards(filtered: Belief, steps: _Prediction, later: Belief | None) -> Belief:
    """In place. `later` is the smoothed belief at the stamp after these."""
    attitudes, states, covariances = filtered
    gains, floors = _gain_and_floor(covariances, steps.transition, steps.noise)
    linked = np.count_nonzero(gains, axis=(1, 2)).tolist()
    error = np.empty(gains.shape[-1])
    for row in reversed(range(len(linked))):
        if later is not None and linked[row]:
            error[:3] = rotation = minus(later.attitude, steps.next_attitude[row])
            error[3:] = later.states - steps.next_states[row]
            correction = transform(gains[row], error)
            if np.isfinite(correction.sum()):
                covariance = reset_covariance(later.covariance, -rotation)
                covariance = propagate(gains[row], covariance, floors[row])
                covariances[row] = reset_covariance(covariance, correction[:3])
                attitudes[row] = plus(attitudes[row], correction[:3])
                states[row] += correction[3:]
        later = Belief(attitudes[row], states[row], covariances[row])
    return filtered
