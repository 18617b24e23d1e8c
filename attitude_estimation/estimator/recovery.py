"""Tells a filter that has gone wrong from a sensor that has.

From a first rejection on, the samples are gathered as evidence of an offset from the filter's
attitude. If they agree with each other, every sensor has had its say, and they are rejected a
third time, then it is the filter that is wrong.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.acquisition import solved_where
from attitude_estimation.kernels.arrays import (
    EYE,
    Array,
    Mask,
    PerRun,
    anywhere,
    as_block,
    choose,
    transposed,
)
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.wahba import NO_EVIDENCE, Evidence, Fix
from attitude_estimation.sensors.observations import AttitudeObservation

CONSISTENT_REJECTIONS = 3
_DRIFTING_REJECTIONS = 8  # in a row, where each frame agrees with itself but not with the last
_ANY_REJECTIONS = 10  # in a row, of every sensor
_SILENT_AFTER_PERIODS = 2.5


class Witness(NamedTuple):
    """A sensor that tells of attitude, with this stamp's sample counted."""

    heard_ns: PerRun  # its last valid sample
    period: float
    streak: PerRun


class Suspicion(NamedTuple):
    evidence: Evidence  # about the turn, in the reference frame, that would fix the attitude
    rejections: PerRun
    since_ns: PerRun


class Verdict(NamedTuple):
    suspicion: Suspicion | None
    lost: Mask
    fix: Fix | None


def judge(
    suspicion: Suspicion | None,
    stamp_ns: int,
    attitude: Array,
    covariance: Array,
    attitude_samples: Sequence[AttitudeObservation],
    witnesses: Sequence[Witness],
    nis_limit: float,
) -> Verdict:
    runs = attitude.shape[:-1]
    heard_ns, periods, streaks = (
        np.array([np.full(runs, part) for part in parts]) for parts in zip(*witnesses, strict=True)
    )
    active = stamp_ns - heard_ns <= _SILENT_AFTER_PERIODS * periods * NS
    streaks = active * streaks
    suspected = (streaks > 0).any(axis=0)
    if not anywhere(suspected):
        return Verdict(None, False, None)
    rejected = ((streaks > 0) & (heard_ns == stamp_ns)).any(axis=0)

    # The filter carries the evidence from stamp to stamp, so its own variance adds to the noise.
    matrix, blur = as_matrix(attitude), as_block(attitude_variance(covariance) / 3) * EYE
    frame = NO_EVIDENCE
    for observation in attitude_samples:
        frame = frame.joined_by(observation._replace(noise=observation.noise + blur).evidence())
    gathered = fresh = Suspicion(
        frame.turned(transposed(matrix)), 1 * rejected, np.full(runs, stamp_ns)
    )
    if suspicion is not None and anywhere(goes_on := suspected & (suspicion.rejections > 0)):
        evidence = suspicion.evidence.joined_by(fresh.evidence)
        longer = Suspicion(evidence, suspicion.rejections + rejected, suspicion.since_ns)
        agrees = _agrees(evidence, solved_where(goes_on, evidence), nis_limit)
        gathered = choose(goes_on & agrees, longer, fresh)

    everyone_heard = (~active | (heard_ns >= gathered.since_ns)).all(axis=0)
    voters = (streaks >= CONSISTENT_REJECTIONS).sum(axis=0)
    enough = (gathered.rejections >= CONSISTENT_REJECTIONS) & (voters >= 1)
    enough |= (streaks >= _DRIFTING_REJECTIONS).any(axis=0)
    enough &= everyone_heard | (voters >= 2)
    lost = rejected & (~active | (streaks >= _ANY_REJECTIONS)).all(axis=0)
    fix = None
    if anywhere(enough | lost):
        fix = solved_where(enough | lost, gathered.evidence.turned(matrix))
        lost |= enough & _agrees(gathered.evidence, fix, nis_limit)
    remaining = gathered._replace(rejections=gathered.rejections * (suspected & ~lost))
    return Verdict(remaining, lost, fix)


def _agrees(evidence: Evidence, fix: Fix, nis_limit: float) -> Mask:
    return fix.misfit < nis_limit + 2 * evidence.degrees_of_freedom
