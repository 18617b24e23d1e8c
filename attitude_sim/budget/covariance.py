"""Linear covariance analysis of a filter whose model need not be the truth.

The filter's gains follow from the covariance that it believes. The true error goes through those
gains with the true noise, and with further states for the errors that the filter lacks.

One pass computes many cases: each source alone, and for each source the total with that source
halved and the filter retuned to it.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dgemm

from attitude_estimation.kernels.arrays import Array, diagonal_of, transposed

BySource = dict[str, Array]


class Noises(NamedTuple):
    """What a step adds, to the error or to a residual."""

    believed: Array  # the filter's covariance of it
    tunable: BySource  # the parts of that which follow a source's true size
    true: BySource  # covariances
    forcing: BySource  # a column, or one for each member of the ensemble


class Prediction(NamedTuple):
    """error ← transition · error + noises. The filter's own states come first."""

    transition: Array
    noises: Noises


class Update(NamedTuple):
    """residual = jacobian · error + noises."""

    jacobian: Array
    noises: Noises
    delay: int  # ticks until the sample arrives


class Errors(NamedTuple):
    """The steps change these arrays in place."""

    believed: Array  # the covariance of the scenario's filter, then of each retuned one
    covariance: Array  # the true one of each random source alone, then of each retuned filter
    mean: Array  # of each forced source alone, then of each retuned filter; by state and member

    def copy(self) -> "Errors":
        return Errors(*(each.copy() for each in self))


class MeanSquares(NamedTuple):
    """Of the attitude error's angle. The arrays may lead with times."""

    total: Array
    axes: Array  # of the total
    by_source: Array  # they add up to the total
    if_halved: Array  # the total, by source
    stated: Array  # by the filter


class _Stack:
    """A case for each of some sources alone, and then a case for each retuned filter."""

    def __init__(self, sources: Sequence[str], alone: Collection[str], retuned: list[int]) -> None:
        self.alone = [n for n, name in enumerate(sources) if name in alone]
        each = np.eye(len(sources))
        self.sizes = dict(
            zip(sources, np.vstack([each[self.alone], 1 - each[retuned] / 2]).T, strict=True)
        )
        self.filters = np.r_[np.zeros(len(self.alone), int), 1 + np.arange(len(retuned))]

    def sum(self, parts: BySource, power: int) -> Array | float:
        return sum(self.sizes[name][:, None, None] ** power * part for name, part in parts.items())


class Cases:
    """Propagates the `Errors` of all cases through predictions and updates."""

    def __init__(
        self,
        sources: Sequence[str],
        *,
        random: Collection[str],
        forced: Collection[str],
        tunable: Collection[str],
        considered: Sequence[int],
    ) -> None:
        """`considered` are the filter's states that it does not correct."""
        self._count, self._considered = len(sources), list(considered)
        self._retuned = [n for n, name in enumerate(sources) if name in tunable]
        self._random = _Stack(sources, random, self._retuned)
        self._forced = _Stack(sources, forced, self._retuned)
        halved = np.vstack([np.zeros(self._count), np.eye(self._count)[self._retuned]])
        # By source and filter: the factor on the σ that it assumes.
        self.tuning = dict(zip(sources, 1 - halved.T / 2, strict=True))

    def _believed(self, nominal: Array, tunable: BySource) -> Array:
        changes = ((self.tuning[n] ** 2 - 1)[:, None, None] * part for n, part in tunable.items())
        return nominal + sum(changes)

    def first(self, believed: Array, covariance: BySource, mean: BySource, members: int) -> Errors:
        covariances = np.asarray(self._random.sum(covariance, 2))
        means = np.zeros((len(self._forced.filters), covariances.shape[-1], members))
        return Errors(
            np.ascontiguousarray(believed), covariances, means + self._forced.sum(mean, 1)
        )

    def predict(self, errors: Errors, step: Prediction) -> None:
        """Most states are constants, so only the rows that change are worked on."""
        (believed, covariance, mean), (transition, noises) = errors, step
        size = believed.shape[-1]
        moving = np.flatnonzero((transition != np.eye(len(transition))).any(axis=1))
        _propagate(believed, transition[:size, :size], moving[moving < size])
        _propagate(covariance, transition, moving)
        mean[:, moving] = transition[moving] @ mean
        mean += self._forced.sum(noises.forcing, 1)

        noisy = _noisy(noises.believed)
        tunable = {name: part[noisy] for name, part in noises.tunable.items()}
        believed[noisy] += self._believed(noises.believed[noisy], tunable)
        if noises.true:
            noisy = _noisy(sum(noises.true.values()))
            parts = {name: part[noisy] for name, part in noises.true.items()}
            covariance[noisy] += self._random.sum(parts, 2)

    def update(self, errors: Errors, step: Update) -> None:
        (believed, covariance, mean), (jacobian, noises, _) = errors, step
        size = believed.shape[-1]
        hp, innovation_covariance = _innovation(
            believed, jacobian[:, :size], self._believed(noises.believed, noises.tunable)
        )
        gain = np.zeros((len(believed), *jacobian.shape))  # transposed
        gain[..., :size] = np.linalg.solve(innovation_covariance, hp)
        gain[..., self._considered] = 0
        _correct(believed, gain[..., :size], hp, innovation_covariance)
        true = _innovation(covariance, jacobian, self._random.sum(noises.true, 2))
        _correct(covariance, gain[self._random.filters], *true)
        residual = jacobian @ mean + self._forced.sum(noises.forcing, 1)
        mean -= transposed(gain[self._forced.filters]) @ residual

    def mean_squares(self, errors: Errors) -> MeanSquares:
        of_random, of_forced = self._random.alone, self._forced.alone
        variances, means = diagonal_of(errors.covariance[:, :3, :3]), errors.mean[:, :3]
        random, fixed = np.zeros((self._count, 3)), np.zeros((self._count, *means.shape[1:]))
        random[of_random], fixed[of_forced] = variances[: len(of_random)], means[: len(of_forced)]
        together = fixed.sum(axis=0)
        axes = random.sum(axis=0) + np.mean(together**2, axis=-1)

        # Fixed errors add as vectors. Each gets a share of the total by its own square.
        shares = _mean_square(fixed) / (_mean_square(fixed).sum() or 1)
        by_source = np.maximum(random.sum(axis=1), 0) + shares * _mean_square(together)
        if_halved = random.sum() - 0.75 * random.sum(axis=1) + _mean_square(together - fixed / 2)
        if_halved[self._retuned] = variances[len(of_random) :].sum(axis=1) + _mean_square(
            means[len(of_forced) :]
        )
        return MeanSquares(
            axes.sum(), axes, by_source, if_halved, errors.believed[0, :3, :3].trace()
        )


def _mean_square(members: Array) -> Array:
    return np.mean(members**2, axis=-1).sum(axis=-1)


def _noisy(noise: Array | float) -> Any:
    """The index of its rows and columns that are not zero."""
    rows = np.flatnonzero(np.diagonal(noise))
    return ..., rows[:, None], rows


def _propagate(covariances: Array, transition: Array, moving: Array) -> None:
    """P ← F P Fᵀ, for an F that is the identity but in those rows."""
    rows = transition[moving] @ covariances
    corner = rows @ transition[moving].T
    rows[..., moving] = (corner + transposed(corner)) / 2
    covariances[:, moving], covariances[..., moving] = rows, transposed(rows)


def _innovation(covariances: Array, jacobian: Array, noise: Array | float) -> tuple[Array, Array]:
    """H P, and the residual's covariance."""
    hp = jacobian @ covariances
    return hp, hp @ jacobian.T + noise


def _correct(covariances: Array, gains: Array, hp: Array, innovation_covariance: Array) -> None:
    """P ← P − K H P − P Hᵀ Kᵀ + K S Kᵀ, which holds for any gain. `gains` are the Kᵀ."""
    half = hp - innovation_covariance @ gains / 2
    lefts, rights = (np.concatenate(pair, axis=1) for pair in ((gains, half), (half, gains)))
    for covariance, left, right in zip(covariances, lefts, rights, strict=True):
        dgemm(-1.0, left.T, right.T, 1.0, covariance.T, False, True, True)  # in place
