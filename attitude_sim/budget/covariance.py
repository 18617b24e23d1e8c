"""Linear covariance analysis of a filter whose model need not be the truth.

The filter's gains follow from the covariance that it believes. The true error goes through those
gains with the true noise, and with further states for the errors that the filter lacks.

Every array leads with an axis of cases, which all go through one pass: each source alone, all
together, and all together with one halved and the filter tuned to that.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, transposed

ENSEMBLE = 24  # skies, for the errors that no covariance describes

BySource = Mapping[str, Array]


class Prediction(NamedTuple):
    """error ← transition · error + noise + forcing. The filter's own states come first."""

    transition: Array
    believed_noise: Array  # by filter
    noise: BySource
    forcing: BySource  # a column, or one for each member of the ensemble


class Update(NamedTuple):
    """residual = jacobian · error + noise + forcing."""

    jacobian: Array
    believed_noise: Array  # by filter
    noise: BySource
    forcing: BySource
    delay: int  # ticks until the sample arrives


class Errors(NamedTuple):
    believed: Array  # the covariance of each filter: the scenario's, then one for each halving
    covariance: Array  # of each case
    mean: Array  # of each case, with a column for each member of the ensemble


class MeanSquares(NamedTuple):
    """Of the attitude error's angle. The arrays may lead with times."""

    total: Array
    axes: Array  # of the total
    by_source: Array  # they add up to the total
    if_halved: Array  # the total, by source
    stated: Array  # by the filter


class Cases:
    def __init__(self, sources: Sequence[str], considered: Sequence[int]) -> None:
        """`considered` are the filter's states that it does not correct."""
        count, self._considered = len(sources), list(considered)
        halved = 1 - np.eye(count) / 2
        sizes = np.concatenate([np.eye(count), np.ones((1, count)), halved])[..., None, None]
        self._sizes = {name: sizes[:, n] for n, name in enumerate(sources)}
        self._filters = np.r_[np.zeros(count, int), np.arange(count + 1)]  # of each case
        self._count, self._cases = count, len(sizes)

    def tuning(self, source: str) -> Array:
        """By filter: the factor on the σ that it supposes of a source."""
        return self._sizes[source][self._count :] if source in self._sizes else np.ones((1, 1, 1))

    def _sum(self, parts: BySource, power: int) -> Array | float:
        return sum(self._sizes[name] ** power * part for name, part in parts.items())

    def first(self, believed: Array, covariance: BySource, mean: BySource) -> Errors:
        covariances = np.asarray(self._sum(covariance, 2))
        means = np.zeros((*covariances.shape[:-1], ENSEMBLE)) + self._sum(mean, 1)
        return Errors(believed, covariances, means)

    def predicted(self, errors: Errors, step: Prediction) -> Errors:
        size, transition = errors.believed.shape[-1], step.transition
        own = transition[:size, :size]
        return Errors(
            own @ errors.believed @ own.T + step.believed_noise,
            transition @ errors.covariance @ transition.T + self._sum(step.noise, 2),
            transition @ errors.mean + self._sum(step.forcing, 1),
        )

    def updated(self, errors: Errors, step: Update) -> Errors:
        believed, covariance, mean = errors
        size, jacobian = believed.shape[-1], step.jacobian
        own = jacobian[:, :size]
        seen = own @ believed
        gain = transposed(np.linalg.solve(seen @ own.T + step.believed_noise, seen))
        gain[:, self._considered] = 0
        gains = np.zeros((self._cases, *jacobian.T.shape))
        gains[:, :size] = gain[self._filters]
        return Errors(
            _joseph(believed, gain, own, step.believed_noise),
            _joseph(covariance, gains, jacobian, self._sum(step.noise, 2)),
            mean - gains @ (jacobian @ mean + self._sum(step.forcing, 1)),
        )

    def mean_squares(self, errors: Errors) -> MeanSquares:
        count = self._count
        random = errors.covariance[:, :3, :3].diagonal(axis1=1, axis2=2)
        fixed = np.mean(errors.mean[:, :3] ** 2, axis=-1)
        axes, (random, fixed) = random[count] + fixed[count], (random.sum(-1), fixed.sum(-1))
        # Fixed errors add as vectors. Each takes its part of what they come to together.
        together = fixed[count] / (fixed[:count].sum() or 1)
        return MeanSquares(
            axes.sum(),
            axes,
            np.maximum(random[:count], 0) + fixed[:count] * together,
            (random + fixed)[count + 1 :],
            errors.believed[0, :3, :3].trace(),
        )


def _joseph(covariance: Array, gain: Array, jacobian: Array, noise: Array | float) -> Array:
    """(I − KH) P (I − KH)ᵀ + K R Kᵀ, which holds for any gain, without a product of two squares."""
    half = covariance - gain @ (jacobian @ covariance)
    return half - (half @ jacobian.T - gain @ noise) @ transposed(gain)
