"""Finds the most likely exponents in few batches, since each is a pass over the recording.

A wide scatter of candidates finds the basin. Fisher's scoring then descends it, with its steps
taken in the variances themselves: the residuals' covariance is nearly linear in those, so one step
can revive a noise that is a hundred times too small, where its logarithm has no slope left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.offline.tuning.likelihood import Likelihood

# From exponents by group, candidate and parameter.
Judge = Callable[[Array], Likelihood]

_HUNDREDFOLD = 2 * np.log(100)
_WIDEST = 2.5 * _HUNDREDFOLD
_SCATTERED = 96
_NUDGE = 1e-4
_MOST_FALL, _MOST_RISE = -0.97, 1e3  # of a variance in one step, in parts of itself
_STEP_LENGTHS = np.array([1, 0.4, 0.1, 2])
_MOST_PASSES = 15
_LEAST_GAIN = 0.1  # in the logarithm of the likelihood
_ROUGHNESS = 20.0  # about what one more rejected sample costs
_LOOSE = 0.3  # 1σ of an exponent that the recording hardly fixes


class SearchPoint(NamedTuple):
    exponents: Array
    loss: float
    slope: Array
    information: Array

    @property
    def sigmas(self) -> Array:
        """Of each exponent, with the others free."""
        ridge = np.eye(len(self.slope)) / _WIDEST**2
        return np.sqrt(np.abs(np.linalg.inv(self.information + ridge).diagonal()))


def scatter(judge: Judge, lowest: Array) -> Array:
    """The best few of many candidates, up to a hundred times off either way."""
    size = len(lowest)
    spread = np.random.default_rng(0).uniform(-1, 1, (_SCATTERED, size))
    together = np.outer([0, -1, -0.5, 0.5, 1, 1.5], np.ones(size))
    candidates = np.maximum(_HUNDREDFOLD * np.concatenate([together, spread]), lowest)
    return candidates[np.argsort(judge(candidates[:, None]).loss[:, 0], kind="stable")[:4]]


def _best_of(judge: Judge, trials: Array) -> SearchPoint:
    size = trials.shape[1]
    loss, information = judge(trials[:, None] + _NUDGE * np.eye(size + 1, size, -1))
    best = np.argmin(loss[:, 0])
    slope = (loss[best, 1:] - loss[best, 0]) / _NUDGE
    return SearchPoint(trials[best], loss[best, 0], slope, information[best] / _NUDGE**2)


def _step(point: SearchPoint, lowest: Array) -> tuple[Array, float]:
    """The change of each variance in parts of itself, and the gain that it promises."""
    scale = np.sqrt(np.maximum(point.information.diagonal(), 0)) + 1e-5
    values, vectors = np.linalg.eigh(point.information / np.outer(scale, scale))
    roots = np.sqrt(np.maximum(values, 1e-6))
    target = -(point.slope / scale) @ vectors / roots
    fall = np.maximum(np.expm1(lowest - point.exponents), _MOST_FALL)
    step = lsq_linear((vectors * roots).T, target, (fall * scale, _MOST_RISE * scale), "bvls").x
    step /= scale
    return step, -float(step @ (point.slope + point.information @ step / 2))


def descend(judge: Judge, trials: Array, lowest: Array, least_promise: float) -> SearchPoint:
    """From the best of the trials. It stays there if a step promises less than `least_promise`."""
    lowest = np.clip(lowest, -_WIDEST, 0)
    best = _best_of(judge, np.maximum(trials, lowest))
    for index in range(_MOST_PASSES):
        step, promise = _step(best, lowest)
        if promise < _LEAST_GAIN or (promise < least_promise and not index):
            break
        moves = np.outer(_STEP_LENGTHS, np.log1p(step))
        trial = _best_of(judge, np.clip(best.exponents + moves, lowest, _WIDEST))
        gain = best.loss - trial.loss
        best = trial if gain > 0 else best
        # The gate makes the loss rough, and a step that falls far short has met that roughness.
        if gain < _LEAST_GAIN or gain < min(promise / 10, _ROUGHNESS):
            break
    return best


def nearest_to_given(judge: Judge, point: SearchPoint, trust: Array) -> Array:
    """Move each loose exponent back to zero, while a unit of that costs less loss than `trust`.

    Otherwise a bias walk too slow to show in this log would become none at all, for every log.
    """
    exponents = point.exponents.copy()
    loose = np.flatnonzero(point.sigmas > _LOOSE)
    if not len(loose):
        return exponents
    paths = np.outer(exponents[loose], np.linspace(0, 1, 12))
    candidates = np.tile(exponents, (*paths.shape, 1))
    candidates[np.arange(len(loose)), :, loose] = paths
    loss = judge(candidates.reshape(-1, 1, len(exponents))).loss.reshape(paths.shape)
    chosen = np.argmin(loss + trust[loose, None] * np.abs(paths), axis=1)
    exponents[loose] = paths[np.arange(len(loose)), chosen]
    return exponents
