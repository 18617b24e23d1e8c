"""Decides whether repeated rejections mean a lost filter or a faulty sensor.

From a first rejection on, the samples are gathered as evidence of an offset from the filter's
attitude. If they agree with each other on a whole attitude, and no sensor supports the filter, it
moves there at the third. One vector, or a split vote, must agree for much longer.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE, solved_where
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
from attitude_estimation.kernels.covariance import LEAST_VARIANCE, attitude_variance
from attitude_estimation.kernels.rotations import as_matrix
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.kernels.wahba import NO_EVIDENCE, Evidence, Fix
from attitude_estimation.sensors.observations import AttitudeObservation, Orientation

CONSISTENT_REJECTIONS = 3
_DRIFTING_REJECTIONS = 8  # in a row, where each frame agrees with itself but not with the last
_CREDIT = 3.0  # seconds of timeout for each in which a sensor agreed


class Voter(NamedTuple):
    """A sensor that tells of attitude, with this stamp's sample counted."""

    active: Mask
    heard_ns: PerRun  # its last valid sample
    period: PerRun
    streak: PerRun
    degrees_of_freedom: int
    used: PerRun  # samples, since the start


class Suspicion(NamedTuple):
    evidence: Evidence  # about the rotation, in the reference frame, that would fix the attitude
    rejections: PerRun
    since_ns: PerRun
    square: PerRun  # of the largest residual at the last rejection


class Recovery(NamedTuple):
    suspicion: Suspicion | None = None
    lost: Mask = np.False_
    fix: Fix | None = None
    extra_covariance: Array | None = None  # the covariance that covers the samples' answer too


def judge(
    suspicion: Suspicion | None,
    stamp_ns: int,
    attitude: Array,
    covariance: Array,
    attitude_samples: Sequence[AttitudeObservation],
    voters: Mapping[str, Voter],
    nis_limit: float,
    timeout_s: PerRun,
    drifts: Mask,
) -> Recovery:
    """`drifts` is where nothing else would notice that the filter's rate is wrong."""
    runs = attitude.shape[:-1]
    active, heard_ns, periods, streaks, freedoms, used = (
        np.array([np.full(runs, part) for part in parts])
        for parts in zip(*voters.values(), strict=True)
    )
    streaks = active * streaks
    suspected = (streaks > 0).any(axis=0)
    if not anywhere(suspected):
        return Recovery()
    rejected = ((streaks > 0) & (heard_ns == stamp_ns)).any(axis=0)

    against = streaks > 0
    several = against.sum(axis=0) > 1
    majority = several & ((against * freedoms).sum(axis=0) > (active * freedoms).sum(axis=0) / 2)
    counted = [~majority | (voters[sample.source].streak > 0) for sample in attitude_samples]
    frame, square = _frame(attitude, covariance, attitude_samples, counted)
    gathered = _gathered(suspicion, frame, square, stamp_ns, rejected, suspected, nis_limit)
    longest, seconds = streaks.max(axis=0), (stamp_ns - gathered.since_ns) / NS
    if not anywhere(contested := longest > 1):
        return Recovery(gathered._replace(rejections=gathered.rejections * suspected))
    evidence = gathered.evidence.turned(as_matrix(attitude))
    own = solved_where(contested, evidence)
    agrees = contested & _agrees(evidence, own, nis_limit)

    heard = active & (heard_ns >= gathered.since_ns)
    whole = ((against * freedoms).sum(axis=0) >= 3) & (own.variances[..., 0] < COARSE_VARIANCE)
    # Two sensors need not wait for a slow one.
    unanimous = ~(active & ~against & (heard | ~several)).any(axis=0)
    thrice = (gathered.rejections >= CONSISTENT_REJECTIONS) & (longest >= CONSISTENT_REJECTIONS)
    steady = thrice | (longest >= _DRIFTING_REJECTIONS)
    # A filter that has seldom agreed with a sensor gives way to it sooner.
    timeout_s = np.minimum(timeout_s, np.where(against, _CREDIT * used * periods, 0).max(axis=0))
    closely = own.misfit < nis_limit + 1.2 * evidence.degrees_of_freedom
    lost = steady & agrees & ((unanimous & whole) | (closely & (seconds >= timeout_s)))
    lost |= drifts & steady & agrees & ((streaks * periods).max(axis=0) >= timeout_s)
    extra_covariance = as_block(np.where(agrees & ~lost, gathered.square, 0.0)) * EYE
    remaining = gathered._replace(rejections=gathered.rejections * (suspected & ~lost))
    if not anywhere(lost):
        return Recovery(remaining, extra_covariance=extra_covariance)
    return Recovery(
        remaining, lost, _new_attitude(lost, evidence, gathered, attitude), extra_covariance
    )


def _gathered(
    suspicion: Suspicion | None,
    frame: Evidence,
    square: PerRun,
    stamp_ns: int,
    rejected: Mask,
    suspected: Mask,
    nis_limit: float,
) -> Suspicion:
    """With one more stamp's evidence, or with that alone where it disagrees with the rest."""
    square = np.where(rejected, square, suspicion.square if suspicion else 0.0)
    gathered = Suspicion(frame, 1 * rejected, np.full(np.shape(rejected), stamp_ns), square)
    if suspicion is not None and anywhere(goes_on := suspected & (suspicion.rejections > 0)):
        evidence = suspicion.evidence.joined_by(frame)
        longer = Suspicion(evidence, suspicion.rejections + rejected, suspicion.since_ns, square)
        agrees = _agrees(evidence, solved_where(goes_on, evidence), nis_limit)
        gathered = choose(goes_on & agrees, longer, gathered)

    return gathered


def _new_attitude(lost: Mask, evidence: Evidence, suspicion: Suspicion, attitude: Array) -> Fix:
    # The filter's drift meanwhile does not average out, so many samples say no more than a few.
    evidence = evidence.weighted(
        CONSISTENT_REJECTIONS / np.maximum(suspicion.rejections, CONSISTENT_REJECTIONS)
    )
    # What the evidence leaves open stays as the filter has it.
    belief = Orientation(
        "", attitude, as_block(4 * suspicion.square + LEAST_VARIANCE) * EYE
    ).evidence()
    return solved_where(lost, evidence.joined_by(belief))


def _frame(
    attitude: Array,
    covariance: Array,
    samples: Sequence[AttitudeObservation],
    counted: Sequence[Mask],
) -> tuple[Evidence, PerRun]:
    """One stamp's evidence, as in a `Suspicion`, and the square of its largest residual."""
    # The filter carries the evidence from stamp to stamp, so its own variance adds to the noise.
    blur, frame = as_block(attitude_variance(covariance) / 3) * EYE, NO_EVIDENCE
    square = np.zeros(())
    for sample, counts in zip(samples, counted, strict=True):
        residual = sample.residual(attitude)
        square = np.fmax(square, dot(residual, residual))
        frame = frame.joined_by(
            sample._replace(noise=sample.noise + blur).evidence().weighted(counts)
        )
    return frame.turned(transposed(as_matrix(attitude))), square


def _agrees(evidence: Evidence, fix: Fix, nis_limit: float) -> Mask:
    return fix.misfit < nis_limit + 2 * evidence.degrees_of_freedom
