"""Finds the attitude when the filter knows too little of it to linearise.

That is so at the start, after a long outage, and about an axis that no sensor has seen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array, Mask, diagonal_matrix, everywhere
from attitude_estimation.kernels.covariance import attitude_variance, project
from attitude_estimation.kernels.wahba import NO_EVIDENCE, UNKNOWN_VARIANCE, Evidence, Fix
from attitude_estimation.sensors.observations import AttitudeObservation, Orientation

COARSE_VARIANCE = 0.3**2  # rad²
_LEAST_GAIN = 4  # in variance; an ordinary update copes with less
_NO_FIX = NO_EVIDENCE.solve()


class Acquisition(NamedTuple):
    found: Mask
    fix: Fix
    follow: Mask  # whether the size of the correction says anything of the other states


def solved_where(wanted: Mask, evidence: Evidence) -> Fix:
    """Solving is slow, and few runs of a batch need it. The others get a fix that knows nothing."""
    if everywhere(wanted) or np.ndim(wanted) == 0:
        return evidence.solve()
    runs = wanted.shape
    parts = zip(evidence, ((*runs, 3, 3), runs, runs), strict=True)
    some = Evidence(*(np.broadcast_to(part, shape)[wanted] for part, shape in parts)).solve()
    fix = Fix(*(np.full((*runs, *np.shape(part)), part) for part in _NO_FIX))
    for whole, part in zip(fix, some, strict=True):
        whole[wanted] = part
    return fix


def acquire(
    wanted: Mask,
    attitude: Array,
    covariance: Array,
    attitude_samples: Sequence[AttitudeObservation],
    nis_limit: float,
) -> Acquisition:
    """Solve Wahba's problem for the belief and the samples together."""
    evidence = Orientation("", attitude, covariance[..., :3, :3]).evidence()
    before = solved_where(wanted, evidence)
    for observation in attitude_samples:
        evidence = evidence.joined_by(observation.evidence())
    fix = solved_where(wanted, evidence)
    gained = (before.variances > COARSE_VARIANCE) & (fix.variances * _LEAST_GAIN < before.variances)
    found = wanted & gained.any(axis=-1) & (fix.misfit < nis_limit)
    # An error that may be past a half turn has lost count of its turns.
    return Acquisition(found, fix, attitude_variance(covariance) < np.pi**2 / 2)


def widened(fix: Fix) -> Array:
    """A covariance about a fix that is wide enough for its own samples to be used again."""
    variances, axes = np.linalg.eigh(fix.covariance)
    return project(axes, diagonal_matrix(np.minimum(_LEAST_GAIN * variances, UNKNOWN_VARIANCE)))
