"""The misfit of a pair of sensors under each explanation."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, PerRun, as_block, as_column, joined
from attitude_estimation.kernels.vectors import skew
from attitude_estimation.offline.checks.evidence import IN_MATRIX, TERMS, NormalEquations
from attitude_estimation.offline.checks.pairs import AS_READ, Pair
from attitude_estimation.offline.checks.readings import Readings

# Its first three columns are the changes of a law under a small rotation about each axis.
_ROTATIONS = np.zeros((TERMS, TERMS))
_ROTATIONS[:, :3] = joined(skew(EYE), np.zeros(1)).reshape(3, TERMS).T

# What a sensor with the right settings may still be off by.
_DISTORTION = 0.05  # scale, misalignment, soft iron, and a magnetometer's bias
_MISALIGNMENT = 0.02  # rad, of one that has no other error
_ANY_BIAS, _ANY_BIAS_PRICE = 0.1, 15.0  # rad/s, of a gyro whose `bias_sigma` is too small
_DISTORTION_PRICE = _ANY_LAW_PRICE = 15.0


def _freedom(of_matrix: PerRun, of_bias: float) -> Array:
    return np.diag(of_bias * (1 - IN_MATRIX)) + as_block(of_matrix) * np.diag(IN_MATRIX)


def _imperfect(pair: Pair, evidence: NormalEquations, laws: Array, scale: PerRun) -> Array:
    misfit = evidence.misfit(laws, _freedom(_DISTORTION * scale, pair.bias_sigma or _DISTORTION))
    if 0 < pair.bias_sigma < _ANY_BIAS / 2:
        biased = evidence.misfit(laws, _freedom(_DISTORTION * scale, _ANY_BIAS))
        return np.minimum(misfit, biased + _ANY_BIAS_PRICE)
    return misfit


def _loose_misfits(pair: Pair, evidence: NormalEquations) -> tuple[Array, Array]:
    """Under a law that may be anything, and under none: one sees no motion where the other does."""
    nothing, scale = np.zeros((1, TERMS)), evidence.natural_scale
    if pair.is_an_angle:  # a law of zeros would explain a right angle, but M must be a rotation
        scale = np.maximum(scale, 3**-0.5)
    any_law = evidence.misfit(nothing, _freedom(scale, _ANY_BIAS)) + _ANY_LAW_PRICE
    if pair.is_an_angle:
        return any_law[..., 0], np.full_like(any_law[..., 0], np.inf)
    return any_law[..., 0], evidence.misfit(nothing, _freedom(0.0, pair.bias_sigma))[..., 0]


def unexplained(pair: Pair, evidence: NormalEquations) -> Array:
    return np.minimum(*_loose_misfits(pair, evidence))


def as_read(pair: Pair, evidence: NormalEquations) -> Array:
    """Under the present settings. Exact sensors count for more, or errors would hide an offset."""
    law = pair.laws(EYE[None], EYE[None]).reshape(1, TERMS)
    rigid = evidence.misfit(law, _freedom(0.0, pair.bias_sigma) + _MISALIGNMENT * _ROTATIONS)
    return np.minimum(rigid, _imperfect(pair, evidence, law, 1.0) + _DISTORTION_PRICE)[..., 0]


def _evidence_as_read(pair: Pair) -> NormalEquations:
    equations, valid = pair.equations((AS_READ, AS_READ), np.zeros(1))
    return NormalEquations.of(equations[0, 0, 0], valid[0])


def is_still(pair: Pair) -> bool:
    """Whether a gyro's bias alone explains it, with no motion."""
    any_law, no_motion = _loose_misfits(pair, _evidence_as_read(pair))
    return bool(no_motion < any_law) and not disagrees(pair)


def disagrees(pair: Pair, share: float = 0.01) -> bool:
    """Whether no law at all fits: far more is left than noise, and this share of the squares."""
    evidence = _evidence_as_read(pair)
    return bool(evidence.least_squares > max(9 * evidence.equations, share * evidence.gram[-1, -1]))


def misfit_table(pair: Pair, first: Readings, second: Readings) -> Array:
    """By the readings of each. The last row and column are for a sensor that none explains."""
    equations, valid = pair.equations((first.variants, second.variants), np.zeros(1))
    evidence = NormalEquations.of(equations[:, :, 0], valid[0])
    scales = as_column(first.variants if first.variants.ndim == 1 else np.ones(1))
    laws = pair.laws(first.maps, second.maps).reshape(-1, TERMS)
    misfits = _imperfect(pair, evidence, laws * np.where(IN_MATRIX, as_block(scales), 1), scales)
    shape = len(first.variants), len(second.variants), len(first.maps), len(second.maps)
    loose = np.broadcast_to(unexplained(pair, evidence), shape[:2])
    table = np.empty((len(first.costs) + 1, len(second.costs) + 1))
    table[:-1, :-1] = misfits.reshape(shape).swapaxes(1, 2).reshape(len(first.costs), -1)
    table[:-1, -1] = np.repeat(loose.min(axis=1), len(first.maps))
    table[-1, :-1] = np.repeat(loose.min(axis=0), len(second.maps))
    table[-1, -1] = loose.min()
    return table
