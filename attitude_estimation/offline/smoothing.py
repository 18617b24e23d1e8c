"""Rauch, Tung and Striebel's backward pass, on the rotation group and for any motion model.

It serves every filter that can give its state as a `Belief` in body terms.
"""

import dataclasses
import pickle
import tempfile
from typing import IO, Any, NamedTuple

import numpy as np

from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import Interval
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.recorder import state_columns
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Array, as_block, diagonal_of, transposed
from attitude_estimation.kernels.covariance import project, propagate, reset_covariance
from attitude_estimation.kernels.rotations import minus, plus
from attitude_estimation.kernels.vectors import outer, transform
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.replay import RecordedEstimator, feed
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.progress import progress

_ROWS_AT_ONCE = 2048
_RIDGE = 1e-13  # of each variance: a state that is known exactly must not stop the solver


class _Step(NamedTuple):
    """From one stamp's belief to the next stamp."""

    next_attitude: Array
    next_states: Array
    transition: Array
    noise: Array


class _Chunk(NamedTuple):
    """All that the backward pass needs of some stamps, each on the leading axis."""

    stamps_ns: Array
    stale: Array  # where a fallback gave the estimate
    interval: Interval
    filtered: Belief
    next_attitude: Array
    next_states: Array
    gain: Array
    floor: Array  # the covariance that would be left if the next state were known exactly


def can_smooth(method: Filter[Any]) -> bool:
    return hasattr(method, "in_body_terms")


def smooth(settings: EstimatorSettings, filter_name: str, recording: Recording) -> History:
    """The rows of `replay`, each from the whole recording. The residuals stay the filter's."""
    run = RecordedEstimator(settings, filter_name)
    # On disk, since a day's gains and covariances would fill the memory.
    with tempfile.TemporaryFile() as file, np.errstate(all="ignore"):
        smoother = _Smoother(run.estimator.filter, file)
        run.on_final = smoother.add
        history = feed(run, recording)
        smoother.revise(history)
    return dataclasses.replace(history, smoothed=True)


class _Smoother:
    def __init__(self, method: Any, file: IO[bytes]) -> None:
        self._method, self._motion, self._file = method, method.motion, file
        self._offsets: list[int] = []
        self._snapshots: list[Snapshot] = []

    def add(self, snapshot: Snapshot) -> None:
        if len(self._snapshots) == _ROWS_AT_ONCE:
            self._store(snapshot)
        self._snapshots.append(snapshot)

    def _step(self, belief: Belief, now: Snapshot, after: Snapshot | None) -> _Step:
        if after is None or _is_break(now, after):
            size = self._motion.size
            return _Step(belief.attitude, belief.states, np.zeros((size, size)), np.eye(size))
        moved = self._motion.linearise(belief.attitude, belief.states, after.interval)
        return _Step(*moved, self._motion.noise(after.interval))  # type: ignore[call-arg]

    def _store(self, following: Snapshot | None) -> None:
        snapshots, self._snapshots = self._snapshots, []
        intervals = [snapshot.interval for snapshot in snapshots]
        beliefs = [self._method.in_body_terms(s.state, s.interval.end_ns) for s in snapshots]
        steps = _stacked(list(map(self._step, beliefs, snapshots, [*snapshots[1:], following])))
        drives = zip(*(interval.gyros for interval in intervals), strict=True)
        filtered = _stacked(beliefs)
        block = _Chunk(
            np.array([interval.end_ns for interval in intervals]),
            np.array([snapshot.without_gyro for snapshot in snapshots]),
            intervals[0]._replace(gyros=tuple(map(_stacked, drives))),
            filtered,
            steps.next_attitude,
            steps.next_states,
            *_gain_and_floor(filtered.covariance, steps.transition, steps.noise),
        )
        self._offsets.append(self._file.tell())
        pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)

    def revise(self, history: History) -> None:
        """In place, to need no second copy."""
        if not len(history.stamps_ns):
            return
        if self._snapshots:
            self._store(None)
        later = None
        for offset in progress(self._offsets[::-1], "smoothing", unit="blocks"):
            self._file.seek(offset)
            block = pickle.load(self._file)
            smoothed = _backwards(block, later)
            later = Belief(*(part[0] for part in smoothed))
            estimate = self._motion.estimate(*smoothed, block.interval)
            wanted = (block.stamps_ns >= history.stamps_ns[0]) & ~block.stale
            rows = np.searchsorted(history.stamps_ns, block.stamps_ns[wanted])
            for name, values in state_columns(estimate).items():
                getattr(history, name)[rows] = values[wanted]
            for name, values in estimate.extras.items():
                history.extras[name][rows] = values[wanted]


def _is_break(now: Snapshot, after: Snapshot) -> bool:
    """Nothing is carried back past a restart, a recovery or a failed gyro."""
    jumps = not after.interval.seconds or after.recoveries != now.recoveries
    return bool(jumps or now.without_gyro or after.without_gyro)


def _stacked(rows: Any) -> Any:
    return type(rows[0])(*map(np.array, zip(*rows, strict=True)))


def _gain_and_floor(covariance: Array, transition: Array, noise: Array) -> tuple[Array, Array]:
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


def _backwards(block: _Chunk, later: Belief | None) -> Belief:
    """`later` is the smoothed belief at the stamp after the block."""
    smoothed = Belief(*map(np.copy, block.filtered))
    attitudes, states, covariances = smoothed
    linked = np.count_nonzero(block.gain, axis=(1, 2)).tolist()
    error = np.empty(block.gain.shape[-1])
    for row in reversed(range(len(linked))):
        if later is not None and linked[row]:
            error[:3] = turn = minus(later.attitude, block.next_attitude[row])
            error[3:] = later.states - block.next_states[row]
            correction = transform(block.gain[row], error)
            if np.isfinite(correction.sum()):
                covariance = reset_covariance(later.covariance, -turn)
                covariance = propagate(block.gain[row], covariance, block.floor[row])
                covariances[row] = reset_covariance(covariance, correction[:3])
                attitudes[row] = plus(attitudes[row], correction[:3])
                states[row] += correction[3:]
        later = Belief(attitudes[row], states[row], covariances[row])
    return smoothed
