"""How likely a recording is under many candidate settings, from one batch's residuals."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.kernels.arrays import Array, Mask, PerRun, as_column, diagonal_of
from attitude_estimation.kernels.covariance import attitude_variance, cholesky, invert, project
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.compiled_feed import (
    blocks,
    compared_rows,
    is_compiled,
    residual_places,
)
from attitude_estimation.offline.replay import arrivals
from attitude_estimation.schema import stack
from attitude_estimation.sensors.coarse_sun import CoarseSun
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.progress import progress

_OUTLIER_SHARE = 1e-4  # of the samples, which are taken to follow Cauchy's law instead of Gauss's
_UNJUDGED = 3.0  # the loss, for each axis, of a residual that might have been any angle
_RESIDUALS_AT_ONCE = 256


class Likelihood(NamedTuple):
    """Of groups of candidates, in each of which the others lie close around the first."""

    loss: Array  # the negative logarithm, by group and candidate
    information: Array  # Fisher's, by group, along the steps from the first candidate to the others


def likelihood(
    groups: Sequence[Sequence[EstimatorSettings]], filter_name: str, recording: Recording, rows: int
) -> Likelihood:
    """Over the first `rows` of the recording."""
    settings = stack([candidate for group in groups for candidate in group])
    count, size = len(groups), len(groups[0])
    total = Likelihood(np.zeros((count, size)), np.zeros((count, size - 1, size - 1)))
    estimator = Estimator(settings, filter_name, runs=count * size, in_order=True)
    batches = _compiled_residuals if is_compiled(estimator) else _residuals
    with np.errstate(all="ignore"):
        for name, residuals in batches(estimator, recording, rows):
            sensor, freedom = settings.sensors[name], estimator.degrees_of_freedom[name]
            of_cells = isinstance(sensor, CoarseSun) and estimator.filter.estimates_errors
            grouped = Residual(*(r.reshape(-1, count, size, *r.shape[2:]) for r in residuals))
            for whole, more in zip(total, _judge(grouped, freedom, of_cells), strict=True):
                whole += more
    return total


def _residuals(
    estimator: Estimator, recording: Recording, rows: int
) -> Iterator[tuple[str, Residual]]:
    """Some of one sensor's at a time, with axes of rows and of runs."""
    waiting: dict[str, list[Residual]] = {name: [] for name in estimator.filter.sensors}

    def gather(final: Estimate) -> None:
        for name, residual in final.residuals.items():
            waiting[name].append(residual)

    def stacked(least: int) -> Iterator[tuple[str, Residual]]:
        for name, residuals in waiting.items():
            if len(residuals) >= least:
                width = residuals[0].value.shape[-1]
                leading = len(residuals), *estimator.filter.runs
                whole = Residual(*(np.empty((*leading, *[width] * n)) for n in (1, 2, 2, 0, 0)))
                for row, residual in enumerate(residuals):
                    for column, part in zip(whole, residual, strict=True):
                        column[row] = part
                residuals.clear()
                yield name, whole

    estimator.on_final(gather)
    ticks = itertools.islice(arrivals(recording, estimator.settings.sensors), rows)
    for stamp_ns, samples in progress(ticks, f"tuning {estimator.name}", total=rows):
        estimator.add(*samples, now_ns=stamp_ns)
        yield from stacked(_RESIDUALS_AT_ONCE)
    estimator.reset()
    yield from stacked(1)


def _compiled_residuals(
    estimator: Estimator, recording: Recording, rows: int
) -> Iterator[tuple[str, Residual]]:
    at, where = estimator.timeline.core.offsets, residual_places(estimator)
    picks: dict[Any, Any] = {part: at[part] for part in ("has_estimate", "observed")}
    picks |= {(name, n): each for name, parts in where.items() for n, each in enumerate(parts)}
    for block in blocks(estimator, recording, {}, picks, {}, rows):
        for name in where if len(block.final_ns) else ():
            if (chosen := compared_rows(estimator, name, block.final)).any():
                yield name, Residual(*(block.final[name, n][chosen] for n in range(5)))


def _sample_loss(nis: Array, freedom: PerRun) -> Array:
    """Cauchy's tail keeps an outlier from setting σ, yet slopes where σ is far too small."""
    power = (freedom + 1) / 2
    gauss = np.log1p(-_OUTLIER_SHARE) - (freedom * np.log(2 * np.pi) + nis) / 2
    cauchy = np.log(_OUTLIER_SHARE) + gammaln(power) - power * (np.log(np.pi) + np.log1p(nis))
    return -np.logaddexp(gauss, cauchy)


def _judge(residuals: Residual, freedom: PerRun, of_cells: bool) -> Likelihood:
    """The residuals lead with axes of rows, groups and candidates."""
    value, covariance, noise, nis, was_used = residuals
    width = value.shape[-1]
    unseen = width - freedom
    if of_cells:  # a missing one becomes a row that adds nothing
        present: Mask = np.isfinite(value).any(axis=(1, 2), keepdims=True)
        value, freedom = np.where(present, value, 0.0), present.sum(axis=-1)
        covariance = np.where(as_column(present) & present[..., None, :], covariance, np.eye(width))
    root = cholesky(covariance)
    # About an axis that the sensor cannot see, the covariance is a placeholder made of its noise.
    placeholder = np.log(attitude_variance(noise)) if unseen else 0 * nis
    loss = np.log(diagonal_of(root)).sum(axis=-1) - unseen / 2 * placeholder
    loss += _sample_loss(nis, freedom)
    judged = np.isfinite(loss)
    loss = np.where(judged, loss, _UNJUDGED * freedom)[judged.any(axis=(1, 2))]

    central = np.where(judged[:, :, :1, None, None], root[:, :, :1], np.eye(width))
    whiten = invert(central) if width == 3 else np.linalg.inv(central)
    of_mean = transform(whiten, value[:, :, 1:] - value[:, :, :1])
    of_covariance = project(whiten, covariance[:, :, 1:] - covariance[:, :, :1])
    of_placeholder = (placeholder[:, :, 1:] - placeholder[:, :, :1])[..., None]
    used = (judged & (was_used > 0)).all(axis=-1)[..., None, None]

    def products(slopes: Array) -> Array:
        slopes = np.where(used, slopes, 0.0)
        return np.einsum("rgik,rgjk->gij", slopes, slopes)

    from_covariance = products(of_covariance.reshape(*of_mean.shape[:-1], width**2))
    information = products(of_mean) + (from_covariance - unseen * products(of_placeholder)) / 2
    return Likelihood(loss.sum(axis=0), information)
