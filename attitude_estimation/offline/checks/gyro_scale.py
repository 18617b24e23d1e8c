"""A gyro's scale where it is no unit's: raw counts, or the wrong range of a converter."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from attitude_estimation.kernels.arrays import Array, as_column, joined
from attitude_estimation.kernels.rotations import compose, from_rotvec, minus, to_body
from attitude_estimation.kernels.vectors import length
from attitude_estimation.logs.sample_statistics import (
    student_weights,
)
from attitude_estimation.offline.checks.evidence import (
    IN_MATRIX,
    MOST_EQUATIONS,
    PROOF,
    TERMS,
    NormalEquations,
)
from attitude_estimation.offline.checks.pairs import AS_READ, GyroPair
from attitude_estimation.offline.checks.readings import AXES_MATRICES, orders_and_directions
from attitude_estimation.offline.checks.time_unit import angle_ratio
from attitude_estimation.offline.series import LEAST_SAMPLES, Series, chord
from attitude_estimation.schema import units
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.gravity import Gravity

_ALIKE = 0.1  # as the logarithm of a ratio: the search of conventions allows a scale this far off
# These four are logarithms of ratios too.
_USUAL_ERROR = 0.05  # of a gyro's scale, which is no mistake
_NEAR_A_UNIT = 0.03  # a fitted factor that is so near a unit gets its name
_ANOTHER_UNIT = 0.7  # but never one that is so far, however uncertain the fit
_ACCELERATIONS = 0.2  # by which an accelerometer may misjudge a rotation
_FASTEST = np.radians(2000)  # rad/s, that any gyro reads
_FAST = 3.0  # rad/s, for a spacecraft
_GROSS = 0.05  # the true rate over the one that is read
_NO_BIAS = 0.3  # rad/s: more than any bias
_WORST_FIT = 0.3  # of the turns
_SURE, _LIKELY = PROOF**0.5, 2.0  # σ
_REACH = 3.0  # times the first guess, of a fit
_PIECES = 8  # of a window, whose rotations are composed


def _as_unit(size: float) -> str:
    return f"{size:.5g} rad/s"


def is_impossible(gyro: Series) -> bool:
    """Whether it often reads more than any gyro can."""
    return bool(np.quantile(length(gyro.body), 0.8) > _FASTEST)


def gross_scale(gyro: Series, others: Iterable[Series]) -> float | None:
    """Its rough scale, if it reads so much more than the body turns that no bias can explain it."""
    ratio, _ = angle_ratio(gyro, others) or (1.0, 0.0)
    return ratio if ratio < _GROSS and np.quantile(length(gyro.body), 0.8) > _NO_BIAS else None


def likely_units(
    stated: Sensor, fixed: Sensor, pairs: Sequence[GyroPair], rough: float | None
) -> list[str]:
    """Units with a factor that are worth a trial, whatever is wrong with the axes."""
    known = list(dict.fromkeys([*stated.possible_units, stated.unit, fixed.unit]))
    scales = [scale for pair in pairs for scale in _rough_scales(pair)]
    if rough and not scales:  # a steady rate, which a bias blurs
        scales = [rough * units.in_si(stated.unit) / units.in_si(fixed.unit)]
    for size in np.multiply(scales, units.in_si(fixed.unit)):
        if all(abs(np.log(size / units.in_si(unit))) > _ALIKE for unit in known):
            known.append(_as_unit(size))
    return [unit for unit in known if unit and unit not in (*stated.possible_units, stated.unit)]


def _rough_scales(pair: GyroPair) -> Iterator[float]:
    """By least squares on the linear equations: with the axes as they are, and with the best."""
    variants = orders_and_directions(pair.second.sensor)
    equations, valid = pair.equations((AS_READ, variants), np.zeros(1))
    evidence = NormalEquations.of(equations[0, :, 0], valid[0])
    # For each order and sign of the axes, the terms of the scale, the bias, and the left side.
    basis = np.zeros((len(AXES_MATRICES), TERMS + 1, 5))
    basis[:, :-1, 0] = joined(AXES_MATRICES, np.zeros(1)).reshape(-1, TERMS)
    basis[:, np.flatnonzero(IN_MATRIX == 0), [1, 2, 3]] = basis[:, -1, -1] = 1
    basis[:, np.flatnonzero(IN_MATRIX == 0), -1] = -pair.bias
    gram = np.einsum("mia,vij,mjb->vmab", basis, evidence.gram, basis).reshape(-1, 5, 5)
    variance = max(evidence.least_squares.min() / max(evidence.equations.max(), 1), 1)
    gram = gram / variance + np.diag([0, 1, 1, 1, 0]) / pair.bias_sigma**2
    across = gram[:, ::4, 1:4]
    gram = gram[:, ::4, ::4] - across @ np.linalg.solve(gram[:, 1:4, 1:4], across.swapaxes(1, 2))
    scales = gram[:, 0, 1] / gram[:, 0, 0]
    explained = np.where(scales > 0, scales * gram[:, 0, 1], 0.0)
    for index in (0, np.argmin(gram[:, 1, 1] - explained)):
        if explained[index] > PROOF:  # else no motion at all would do
            yield float(scales[index])


class _ScaleFit(NamedTuple):
    size: float  # of the unit, in rad/s
    sigma: float  # as a share of that
    squares: float  # of the residuals, for so many equations as a pair counts
    tolerance: float  # by which the pair itself may mislead
    is_aliased: bool  # whether it has the body turn further than the other sensor can tell

    def distance_to(self, unit: str | None) -> float:
        return float(abs(np.log(self.size / units.in_si(unit))))

    def allows(self, unit: str | None, sigmas: float, error: float = _USUAL_ERROR) -> bool:
        return bool(self.distance_to(unit) < np.hypot(error + self.tolerance, sigmas * self.sigma))


def exact_unit(
    stated: Sensor, fixed: Sensor, pairs: Sequence[GyroPair]
) -> tuple[str | None, float]:
    """The stated unit if it will do, else a name or a factor; and the relative 1σ of the fit.

    The axes and times must be right by now.
    """
    fits = {pair: _fit(pair, units.in_si(fixed.unit)) for pair in pairs}
    fitted = {pair: fit for pair, fit in fits.items() if fit and not fit.is_aliased}
    if not fitted:
        return fixed.unit if fixed.unit in stated.possible_units else stated.unit, 0.0
    pair = min(fitted, key=lambda pair: fitted[pair].sigma + fitted[pair].tolerance)
    best = fitted[pair]
    if fixed.unit != stated.unit and _is_aliased(pair, stated.unit, best):
        return stated.unit, 0.0
    # If another sensor sides with the settings, the fault is no scale of the gyro's.
    if best.allows(stated.unit, _SURE if fixed.unit == stated.unit else _LIKELY) or any(
        fit.allows(stated.unit, 0) and not fit.allows(_as_unit(best.size), _SURE)
        for fit in fitted.values()
    ):
        return stated.unit, 0.0
    name = min(stated.possible_units, key=best.distance_to)
    is_named = best.allows(name, _LIKELY, _NEAR_A_UNIT) and best.distance_to(name) < _ANOTHER_UNIT
    return name if is_named else _as_unit(best.size), best.sigma


def _is_aliased(pair: GyroPair, stated_unit: str | None, best: _ScaleFit) -> bool:
    """A spin of over half a turn between samples mimics a smaller scale."""
    scale = units.in_si(stated_unit) / units.in_si(pair.first.sensor.unit)
    if (
        np.median(np.ptp(pair.windows, axis=1)) > 1
        or scale * np.median(length(pair.first.body)) > _FAST
    ):
        return False
    again = _fit(pair, units.in_si(stated_unit))
    return bool(again and again.allows(stated_unit, 0) and again.squares < best.squares + PROOF)


def _fit(pair: GyroPair, first_size: float) -> _ScaleFit | None:
    """The linear equations are off by the square of a step's angle; these compose rotations."""
    gyro, seen = pair.first, pair.second
    start, end = pair.windows[:, 0], pair.windows[:, -1]
    times = np.linspace(seen.seconds[start], seen.seconds[end], _PIECES + 1)
    pieces, seconds = np.diff(gyro.integrated(times), axis=0), np.diff(times, axis=0)
    covered = pieces[..., 3].sum(axis=0) <= 0.25 * seconds.sum(axis=0)
    if covered.sum() < LEAST_SAMPLES:
        return None
    angles = pieces[:, covered, :3] * first_size / units.in_si(gyro.sensor.unit)
    before, after = seen.body[start[covered]], seen.body[end[covered]]
    seconds, noise = as_column(seconds[:, covered]), as_column(pair.noise[covered])
    share = min(MOST_EQUATIONS / (3 * covered.sum()), 1) ** 0.5

    def residuals(unknowns: Array) -> Array:
        """Of the scale, and the bias in its prior's σ."""
        bias = pair.bias + pair.bias_sigma * unknowns[1:]
        turn = functools.reduce(compose, from_rotvec(unknowns[0] * angles - bias * seconds))
        if isinstance(seen.sensor, AttitudeSensor):
            return (minus(after, compose(before, turn)) / noise).ravel()
        return ((after - to_body(turn, before)) / noise).ravel()

    def weighted(unknowns: Array, weights: Array) -> Array:
        return np.r_[weights * residuals(unknowns), unknowns[1:]]

    unknowns = np.array([1.0, 0, 0, 0])
    bounds = np.r_[1 / _REACH, [-np.inf] * 3], np.r_[_REACH, [np.inf] * 3]
    if not np.isfinite(residuals(unknowns)).all():
        return None
    for _ in range(3):
        sizes = np.abs(residuals(unknowns))
        scatter = max(float(np.quantile(sizes, 0.7)), 1.0)
        weights = share / scatter * np.sqrt(student_weights((sizes / scatter) ** 2))
        solved = least_squares(weighted, unknowns, bounds=bounds, args=(weights,))
        unknowns = solved.x
    variance = np.linalg.inv(solved.jac.T @ solved.jac + 1e-12 * np.eye(4))[0, 0]
    scale, turns = unknowns[0], chord(before, after) / noise[:, 0]
    is_at_bound = not 1.01 / _REACH < scale < 0.99 * _REACH
    if is_at_bound or scatter > max(_WORST_FIT * np.quantile(turns, 0.7), 1):
        return None  # no scale near this one fits
    squares = MOST_EQUATIONS * np.log(scatter**2) + unknowns[1:] @ unknowns[1:]
    spun = scale * np.median(length(angles.sum(axis=0)))
    tolerance = _ACCELERATIONS if isinstance(seen.sensor, Gravity) else 0.0
    return _ScaleFit(
        first_size * scale, variance**0.5 / scale, squares, tolerance, bool(spun > np.pi)
    )
