"""A magnetometer's bias and soft iron, from the field's strength, which no attitude changes.

This is the row of a vector's equation that compares lengths. It needs no path of the body, so it
starts the joint fit however large the bias is, and is the fallback where no path can be found.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import polar
from scipy.optimize import approx_fprime, least_squares

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_column, transposed
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.logs.sample_statistics import (
    rms,
    robust_sigma,
)
from attitude_estimation.offline.calibration.correlation import variance_factor
from attitude_estimation.offline.calibration.posterior import UNDETERMINED_SHARE
from attitude_estimation.offline.series import Series, evenly
from attitude_estimation.schema import units
from attitude_estimation.sensors.blocks import MISALIGNMENT, SCALE
from attitude_estimation.sensors.compass import Compass
from attitude_estimation.sensors.three_axis import TERMS as MATRIX_TERMS
from attitude_estimation.sensors.vector import VectorSensor

TERMS = (
    "bias x",
    "bias y",
    "bias z",
    *(f"soft iron {a}" for a in ("xx", "yy", "zz", "xy", "xz", "yz")),
)
# The bias is in field strengths. Where the data says nothing, these keep the settings' values.
PRIOR_SIGMA = np.array([1.0] * 3 + [0.1] * 6)
_SKEWS = MATRIX_TERMS[MISALIGNMENT][[0, 1, 3]]
STRETCHES = np.concatenate([MATRIX_TERMS[SCALE], _SKEWS + transposed(_SKEWS)])
UNDETERMINED_SIGMA = 0.02

_MOST_SAMPLES = 20_000
_LEAST_SAMPLES = 30
_FLAT_SIGMAS = 2.5
_ALL_ROUND = 0.15  # the least variance of the directions; evenly spread ones have a third
_ROOM_LEAVES = 0.8  # of the scatter: a smaller gain may be the room's, and the filter learns it
_PROOF = 34.0  # chi-square with nine degrees of freedom passes this once in 10,000


class StrengthFit(NamedTuple):
    bias: Array
    soft_iron: Array
    covariance: Array  # of TERMS
    strength: float  # the field's mean
    before: Array  # each sample's strength less the field's, with the settings as they were
    after: Array
    rows: Array  # of the series: those samples, without the outliers
    needed: bool  # whether the settings' own values are proven wrong
    undetermined: list[str]  # the terms that keep those values


def is_magnetometer(series: Series) -> bool:
    sensor = series.sensor
    return isinstance(sensor, VectorSensor) and (
        units.without_factor(sensor.unit) in units.units_of(units.FIELD)
        or "mag" in series.name.lower()
        or isinstance(sensor, Compass)
        or field_in_tesla(series) is not None
    )


def field_in_tesla(series: Series) -> Array | None:
    """The strength of each reference, if it is that of the Earth's field."""
    if series.references is None:
        return None
    strengths = length(series.references)
    return strengths if 1e-8 < np.median(strengths) < 1e-4 else None


def centre_of(values: Array, strengths: Array) -> Array:
    """Of the sphere that they lie on, whatever their unit: a first guess, by linear algebra."""
    mean = values.mean(axis=0)
    size = length(values - mean).mean() + 1e-100
    points, varying = (values - mean) / size, (strengths / strengths.mean()) ** 2 - 1
    terms = np.column_stack([2 * points, np.ones(len(points)), varying])
    return mean + size * np.linalg.lstsq(terms, length(points) ** 2, rcond=1e-3)[0][:3]


def _strengths(series: Series, rows: Array, values: Array) -> tuple[Array, bool] | None:
    """The field's at these samples, and whether that is known or only known to stay the same."""
    references = EYE[:1] if series.references is None else series.references[rows]
    strengths = length(references) * np.ones(len(rows))
    if 0.2 < np.median(length(values) / strengths) < 10 and np.abs(strengths - 1).max() > 0.01:
        return strengths, True
    if np.ptp(references, axis=0).any() or field_in_tesla(series) is not None:
        return None
    radii = length(values - centre_of(values, strengths))
    is_sphere = np.median(np.abs(radii / np.median(radii) - 1)) < 0.1  # not just a cloud of noise
    return np.full(len(rows), np.median(radii if is_sphere else length(values))), False


def fit_strength(series: Series) -> StrengthFit | None:
    """None where the strength is not known, or the samples cannot be of that strength."""
    sensor, rows = series.sensor, evenly(len(series.values), _MOST_SAMPLES)
    assert isinstance(sensor, VectorSensor)
    bias = ZERO if sensor.bias is None else sensor.bias
    soft_iron = EYE if sensor.soft_iron is None else sensor.soft_iron
    values = (series.values[rows] - bias) @ soft_iron.T
    if len(rows) < _LEAST_SAMPLES or not (field := _strengths(series, rows, values)):
        return None
    strengths, known = field
    size = float(strengths.mean())
    least_noise = float(np.clip(0.3 * sensor.sigma.min() / size, 1e-7, 1e-3))
    terms, covariance, kept, proven, held = _solve_determined(
        values / size, strengths / size, least_noise, known
    )
    stretch = EYE + np.tensordot(terms[3:9], STRETCHES, 1)
    before = length(values[kept])
    after = length((values[kept] - size * terms[:3]) @ stretch)
    strengths = strengths[kept] * np.exp(terms[9])
    if isinstance(sensor, Compass):
        proven = proven and np.std(after - strengths) < _ROOM_LEAVES * np.std(before)
    return StrengthFit(
        bias + np.linalg.lstsq(soft_iron, size * terms[:3], rcond=None)[0],
        polar(soft_iron)[0] @ polar(stretch @ soft_iron)[1],  # a strength shows no rotation
        covariance[:9, :9],
        size,
        before - (strengths if known else before.mean()),
        after - strengths,
        rows[kept],
        proven and np.std(after - strengths) < 0.15 * strengths.mean(),
        [term for term, is_held in zip(TERMS, held, strict=True) if is_held],
    )


def _solve_determined(
    points: Array, strengths: Array, least_noise: float, known: bool
) -> tuple[Array, Array, Array, bool, Array]:
    """`_solve` with the undetermined terms held at their settings, and which those are."""
    held = np.zeros(len(TERMS), bool)
    terms, covariance, kept, proven = _solve(points, strengths, least_noise, known, held)
    # A spread that is only noise, as out of the plane of a robot that yaws, determines nothing.
    noise = max(float(np.std(_distances(terms, points[kept], strengths[kept]))), least_noise)
    variances, axes = np.linalg.eigh(np.cov(points[kept].T))
    if len(flat := axes.T[variances < (_FLAT_SIGMAS * noise) ** 2]):
        plain = np.r_[np.abs(flat).argmax(axis=1), 3 : len(TERMS)]
        terms = _solve(points, strengths, least_noise, known, np.isin(range(len(TERMS)), plain))[0]
        flattened = points[kept] - (points[kept] - points[kept].mean(axis=0)) @ flat.T @ flat
        slopes = approx_fprime(terms, _distances, 1e-7, flattened, strengths[kept])
        covariance = _covariance(np.vstack([slopes / noise, _prior(known, held)]))
    left = covariance[:9, :9]
    unknown = left.diagonal() > (UNDETERMINED_SHARE * PRIOR_SIGMA) ** 2
    # Holding the least known term may well determine the others.
    while (vague := ~held & (unknown | (left.diagonal() > UNDETERMINED_SIGMA**2))).any():
        worst = np.argmax(vague * (unknown + left.diagonal() / PRIOR_SIGMA**2))
        held[worst] = True
        left = left - np.outer(left[worst], left[worst]) / (left[worst, worst] + 1e-18)
    if held.any():
        terms, _, kept, proven = _solve(points, strengths, least_noise, known, held)
    return terms, covariance, kept, proven, held


def _distances(terms: Array, points: Array, strengths: Array) -> Array:
    """From the ellipsoid, in the samples' own scale, so that shrinking them gains nothing."""
    stretch = EYE + np.tensordot(terms[3:9], STRETCHES, 1)
    fields = (points - terms[:3]) @ stretch + 1e-30
    return (length(fields) - strengths * np.exp(terms[9])) / length(unit(fields) @ stretch)


def _prior(known: bool, held: Array) -> Array:
    prior = np.diag(1 / np.r_[np.where(held, 1e-9, PRIOR_SIGMA), 1e-9 if known else 1.0])
    # A scale cannot be told from a strength that is not known, so then it stays.
    return np.vstack([prior, np.r_[ZERO, np.full(3, 0 if known else 1e6), ZERO, 0]])


def _covariance(slopes: Array) -> Array:
    sizes = length(slopes.T)
    scaled = np.linalg.pinv((slopes / sizes).T @ (slopes / sizes), 1e-14, hermitian=True)
    return scaled / (sizes * as_column(sizes))


def _solve(
    points: Array, strengths: Array, least_noise: float, known: bool, held: Array
) -> tuple[Array, Array, Array, bool]:
    """TERMS and the strength's logarithm; their covariance; the samples used; whether it gains."""
    prior = _prior(known, held)

    def scatter(terms: Array) -> float:
        return robust_sigma(_distances(terms, points, strengths))

    stated = np.zeros(10)
    if not known:
        stated[9] = np.log(np.median(length(points)))
    centred = np.r_[centre_of(points, strengths) * ~held[:3], np.zeros(7)]
    if not known:
        centred[9] = np.log(np.median(length(points - centred[:3])))
    terms = min(stated, centred, key=scatter)
    for _ in range(4):
        distances = _distances(terms, points, strengths)
        kept = np.abs(distances) <= 6 * max(scatter(terms), least_noise)
        noise = max(rms(distances[kept]), least_noise)
        inflation = variance_factor(distances[kept] / noise)
        noise *= np.sqrt(inflation)

        def misfits(terms: Array, kept: Array = kept, noise: float = noise) -> Array:
            return np.r_[_distances(terms, points[kept], strengths[kept]) / noise, prior @ terms]

        fit = least_squares(misfits, terms, method="lm", x_scale="jac", max_nfev=400)
        terms = fit.x * np.append(~held, True)
    gain = np.sum(misfits(stated) ** 2) - 2 * fit.cost
    # A drifting bias leaves no fit proven, but one from all round the sphere is still the best.
    if np.linalg.eigvalsh(np.cov(unit(points[kept] - terms[:3]).T))[0] > _ALL_ROUND:
        gain *= inflation
    return terms, _covariance(fit.jac), kept, bool(gain > _PROOF)
