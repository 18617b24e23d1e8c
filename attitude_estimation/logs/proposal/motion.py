"""Tests a reading of some columns as a gyro's against how the other columns move."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.rotations import as_matrix, from_rotvec
from attitude_estimation.kernels.vectors import length, transform
from attitude_estimation.logs.rate_integral import RateIntegral

_PAIRS = 300
_WIDEST_RAD = 2.5  # beyond it, a wrong scale may fit by whole turns

Option = TypeVar("Option")


class Samples(NamedTuple):
    times: Array  # rising, in the log's own unit
    values: Array


def unexplained(gyro: Samples, scale: float, observed: Samples) -> float:
    """The share of the observed motion that these rates do not explain, at the best lag.

    `observed` has body vectors, (N, 3) or (N, M, 3), that are fixed in space but for an offset.
    """
    if min(len(gyro.times), len(observed.times)) < 2:
        return np.inf
    within = np.clip(observed.times, gyro.times[0], gyro.times[-1])
    angles = scale * RateIntegral(*gyro)(within)[:, :3]
    vectors = observed.values.reshape(len(angles), -1, 3)
    shares = [np.inf]
    for lag in (each for each in (1, 4, 16, 64) if len(angles) > 4 * each):
        rows = np.unique(np.linspace(0, len(angles) - lag - 1, _PAIRS).astype(int))
        if np.median(length(back := angles[rows] - angles[rows + lag])) > _WIDEST_RAD:
            break
        turns = as_matrix(from_rotvec(back))[:, None]
        left = vectors[rows + lag] - transform(turns, vectors[rows])
        if observed.values.ndim == 2 and np.isfinite(left).all():  # it may have a large bias
            by_offset = EYE - turns
            offset = np.linalg.lstsq(by_offset.reshape(-1, 3), left.ravel(), rcond=0.2)[0]
            offset *= length(offset) < 3 * np.median(length(vectors))
            left = left - transform(by_offset, offset)
        moved = length(vectors[rows + lag] - vectors[rows]).sum()
        shares.append(length(left).sum() / moved if moved else np.inf)
    return float(np.nanmin(shares))


def best_scale(gyro: Samples, others: Sequence[Samples]) -> float | None:
    """Of raw counts, if one explains nearly all the motion."""

    def left(scale: float) -> float:
        return min((unexplained(gyro, scale, each) for each in others), default=np.inf)

    scale = 1e-3
    for span, count in ((1e3, 31), (1.6, 11), (1.1, 11), (1.02, 11)):
        scale = float(min(scale * np.geomspace(1 / span, span, count), key=left))
    return scale if left(scale) < 0.3 else None


def proven(shares: Mapping[Option, float]) -> Option | None:
    """The option that explains most of the motion, if no other comes near it."""
    least, second, *_ = sorted([*shares.values(), np.inf, np.inf])
    return min(shares, key=shares.__getitem__) if least < min(0.6, second / 1.3) else None
