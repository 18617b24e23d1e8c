"""The rate between a gyro's samples, where it changes too fast for a straight line.

It is Newton's series through the last five samples, which are rates or mean rates. As in an Adams
integrator of variable order, the series ends before its smallest term, and that term tells what
is missed. So a smooth tumble gets a cubic, and a sudden torque a line with a wide variance.
"""

import functools
from typing import NamedTuple, TypeAlias

import numpy as np

from attitude_estimation.core.interval import GyroDrive
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    as_column,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import cross, dot, multiply, transform

# Samples, newest first: the seconds since the one before, infinite if unknown, and the rate.
Knots: TypeAlias = tuple[tuple[PerRun, Array], ...]

_TERMS = 5
_ORDERS = np.arange(_TERMS)
_HANDICAP = 1.15 ** _ORDERS[2:]  # of a term's square: at a kink all are alike, and a line is best
_MISS_LASTS = 6  # samples, over which it adds up as a bias would
_SIMPSON = np.array([1, 4, 1]) / 6


def first_knots(rate: Array) -> Knots:
    """As if it had been steady, so that the first change counts as sudden."""
    return ((np.inf, rate),) * _TERMS


def thinned(knots: Knots, oldest: tuple[PerRun, Array], period: float, *, averaged: bool) -> Knots:
    """If the newest two are close they become one, as their difference would be all noise."""
    (span, rate), (last_span, last_rate) = knots[:2]
    if not anywhere(close := span < period / 2):
        return knots
    if averaged:
        rate = last_rate + (rate - last_rate) * as_column(span / (span + last_span))
    return chosen_knots(close, ((span + last_span, rate), *knots[2:], oldest), knots)


def chosen_knots(mask: Mask, chosen: Knots, other: Knots) -> Knots:
    if type(mask) is not np.ndarray:
        return chosen if mask else other
    return tuple(
        (choose(mask, span, other_span), np.where(as_column(mask), rate, other_rate))
        for (span, rate), (other_span, other_rate) in zip(chosen, other, strict=True)
    )


class _Series(NamedTuple):
    differences: Array  # row k of it, times the samples, is the k-th backward difference
    noise_gains: Array  # the variance of each, for a unit variance of the samples
    basis: Array  # what each adds to the rate at the step's start, middle and end
    means: Array  # and to its mean
    changes: Array  # and to its change


def _series(averaged: bool, seconds: float, wait: PerRun, *spans: PerRun) -> _Series:
    """Mean rates are the first divided differences of the angle, whose slope is then the rate."""
    *each, wait = np.broadcast_arrays(0.0, *spans, wait)
    steps = np.stack(each, axis=-1)
    stamps = -np.where(steps < np.inf, steps, steps[..., 1:2]).cumsum(axis=-1)
    times = -as_column(wait) - seconds * np.array([1, 0.5, 0])
    table, product, slope = np.eye(_TERMS), np.ones(times.shape), np.zeros(times.shape)
    rows, columns = [], []
    for order in range(_TERMS):
        if order:
            reach, count = order + averaged, _TERMS - order
            widths = stamps[..., :count] - stamps[..., reach : reach + count]
            table = (table[..., :-1, :] - table[..., 1:, :]) / as_column(widths)
        since = times - stamps[..., order, None]
        slope, newest = slope * since + product, table[..., 0, :1]
        rows.append(np.broadcast_to(table[..., 0, :] / newest, (*wait.shape, _TERMS)))
        columns.append((slope if averaged else product) * newest)
        product = product * since
    differences, basis = np.stack(rows, axis=-2), np.stack(columns, axis=-1)
    means, changes = transform(transposed(basis), _SIMPSON), basis[..., 2, :] - basis[..., 0, :]
    return _Series(differences, dot(differences, differences), basis, means, changes)


_shared_series = functools.lru_cache(64)(_series)  # most streams keep one pattern of stamps


def curved(
    drive: GyroDrive, knots: Knots, seconds: float, wait: PerRun, noise: Array, *, averaged: bool
) -> GyroDrive:
    """Over a step that ends `wait` before the first of `knots`, each of which has this `noise`."""
    spans, rates = zip(*knots, strict=True)
    shared = np.ndarray not in map(type, (wait, *spans))
    series = (_shared_series if shared else _series)(averaged, seconds, wait, *spans)
    samples = np.empty((*max((rate.shape[:-1] for rate in rates), key=len), _TERMS, 3))
    for row, rate in enumerate(rates):
        samples[..., row, :] = rate
    terms = multiply(series.differences, samples)
    squares = dot(terms, terms) - series.noise_gains * as_column(attitude_variance(noise))
    squares = np.maximum(squares, 0.0)
    first_left = as_column(2 + (squares[..., 2:] * _HANDICAP).argmin(axis=-1))
    basis = series.basis * (first_left > _ORDERS)[..., None, :]
    along = multiply(basis, terms)
    start, end, mean = along[..., 0, :], along[..., 2, :], transform(transposed(along), _SIMPSON)
    # A filter takes the rate as linear. From this start it gets the curve's integral and coning.
    shift = 2 * mean - start - end
    start_rate = start + shift - cross(shift, end) * (seconds / 6)

    left, turn_square = squares * (first_left == _ORDERS), dot(mean, mean) * seconds**2
    coning = cross(start, end) * (seconds / 12)
    missed = (  # the square of an error in the mean rate; the last is what `integrate_rate` omits
        dot(left, series.means**2)
        + dot(left, series.changes**2) * turn_square / 12**2
        + dot(coning, coning) * (turn_square / 60) ** 2
    )
    weights = transform(transposed(series.differences), basis[..., 2, :])
    return GyroDrive(
        start_rate,
        end,
        drive.angle_covariance + as_block(missed * seconds * spans[0] * _MISS_LASTS / 3) * EYE,
        noise * as_block(np.maximum(dot(weights, weights), 1.0))
        + as_block(dot(left, series.basis[..., 2, :] ** 2) / 3) * EYE,
    )
