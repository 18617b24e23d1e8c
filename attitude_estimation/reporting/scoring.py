"""Judges a history: against the truth where there is one, and by its residuals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.history import History, Residuals
from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.covariance import invert
from attitude_estimation.kernels.rotations import compose, from_rotvec, inverse, minus, to_reference
from attitude_estimation.kernels.vectors import dot, length, transform
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.reporting.angle_limits import LOST_ANGLE
from attitude_estimation.reporting.consistency import (
    OVERCONFIDENT,
    Consistency,
    flag_uninformative,
    judge_squares,
    lag_one_correlation,
)

_LOST_RATE = 1e3  # rad/s
_STEADY_ROWS = 10
_SUSPECT_REJECTIONS = 0.05  # of a sensor's samples
_MOST_WHITE_CORRELATION = 0.2
_GAP_PERIODS = 2.5
_ROWS_AT_ONCE = 1 << 16


class ErrorSizes(NamedTuple):
    """Of the lengths of an error vector."""

    rms: float
    median: float
    worst: float
    steady_rms: float  # over the second half


class ResidualScore(NamedTuple):
    rms: float
    nis: Consistency | None
    correlation: float  # of one residual with the next
    white: bool | None
    rejected_share: float

    @property
    def suspect(self) -> bool:
        if self.nis is None:  # single-frame methods also skip samples that have no pair
            return self.rejected_share > 0.5
        return self.nis.verdict == OVERCONFIDENT or self.rejected_share > _SUSPECT_REJECTIONS


class HeadingScore(NamedTuple):
    offset: float  # the truth's heading less the estimate's, which was removed
    rms: float  # of what is left about the vertical
    tilt_rms: float  # of the rest


class Gaps(NamedTuple):
    period: float
    number: int
    longest: float


@dataclass(frozen=True)
class Score:
    """In SI units. None is what cannot be told without a truth or a covariance."""

    attitude: ErrorSizes | None
    rate: ErrorSizes | None
    bias: ErrorSizes | None
    nees: Consistency | None  # of the attitude, once converged
    within_3_sigma: float | None  # the share of rows and axes
    converged_after: float | None  # seconds from the recording's start
    diverged_ns: int | None
    sigma: float | None  # the median of the stated 1σ of the whole angle
    residuals: Mapping[str, ResidualScore]
    seconds_per_row: float | None
    scored_rows: int  # those with both a truth and an estimate
    settled_rms: float  # of the attitude's error, once converged; NaN with no truth
    heading: HeadingScore | None  # with `align: heading`

    @property
    def suspects(self) -> list[str]:
        """The sensors whose residuals say that the settings do not describe them."""
        return [name for name, residuals in self.residuals.items() if residuals.suspect]


def _truth_of(part: str, history: History, recording: Recording) -> Array | None:
    """For each row of the history."""
    truth = getattr(recording.truth, part, None)
    if truth is None:
        return None
    latest = slice(len(truth) - len(history.stamps_ns), None)  # the usual case, which needs no copy
    is_latest = np.array_equal(recording.stamps_ns[latest], history.stamps_ns)
    rows = latest if is_latest else np.searchsorted(recording.stamps_ns, history.stamps_ns)
    if part == "attitude" and recording.truth:
        return recording.truth.attitude_at(rows, history.stamps_ns, history.rate)
    return truth[rows]


def heading_offset(history: History, recording: Recording) -> float | None:
    """With `align: heading`: the rotation about the reference's z from estimate to truth.

    It is the one that leaves the least sum of squared chords.
    """
    if recording.truth is None or recording.truth.align != "heading":
        return None
    truth = _truth_of("attitude", history, recording)
    assert truth is not None
    *_, z, w = compose(truth, inverse(history.attitude)).T
    return float(np.arctan2(2 * np.nansum(z * w), np.nansum(w**2 - z**2)))


def true_attitude(history: History, recording: Recording) -> Array | None:
    """For each row of the history, less any heading offset."""
    truth, offset = _truth_of("attitude", history, recording), heading_offset(history, recording)
    if truth is None or offset is None:
        return truth
    return compose(from_rotvec(-offset * EYE[2]), truth)


def error_of(part: str, history: History, recording: Recording) -> Array | None:
    """Truth less estimate of `attitude` (a rotation in body axes), `rate` or `bias`, by row."""
    if part == "attitude":
        truth = true_attitude(history, recording)
        return None if truth is None else minus(truth, history.attitude)
    truth, estimate = _truth_of(part, history, recording), getattr(history, part)
    return None if truth is None or estimate is None else truth - estimate


def _score_heading(history: History, recording: Recording, errors: Array) -> HeadingScore | None:
    if (offset := heading_offset(history, recording)) is None:
        return None
    known = np.isfinite(errors[:, 0])
    x, y, z, w = from_rotvec(to_reference(history.attitude[known], errors[known])).T
    tilts = 2 * np.arctan2(np.hypot(x, y), np.hypot(z, w))
    return HeadingScore(offset, _rms(2 * np.arctan2(z, w)), _rms(tilts))


def divergence_angle(sigmas: Array | None) -> Array:
    """An attitude error past this counts as diverged. A σ of None or NaN is unknown."""
    return LOST_ANGLE if sigmas is None else np.fmax(LOST_ANGLE, 5 * sigmas)


def normalised_squares(errors: Array, covariance: Array) -> Array:
    """The NEES of each three-axis error."""
    return dot(errors, transform(invert(covariance), errors))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=float)))) if len(values) else np.nan


def _error_sizes(errors: Array | None) -> ErrorSizes | None:
    sizes = np.empty(0) if errors is None else length(errors)
    sizes = sizes[np.isfinite(sizes)]
    if not len(sizes):
        return None
    steady = sizes[len(sizes) // 2 :]
    return ErrorSizes(_rms(sizes), float(np.median(sizes)), float(sizes.max()), _rms(steady))


def converged_row(angles: Array) -> int:
    """The first row from which the error stays within three times its steady RMS for ten rows.

    This is the one rule for the time to converge, in a single run and in a campaign.
    """
    known = np.flatnonzero(np.isfinite(angles))
    steady_rms = _rms(angles[known[len(known) // 2 :]])
    window = np.ones(min(_STEADY_ROWS, len(known) // 2 + 1))
    outside = np.convolve(angles[known] > 3 * steady_rms, window, "valid")
    return int(known[np.argmin(outside)])


def _lost_since(stamps_ns: Array, lost: Array) -> int | None:
    """If most rows at the end of the run are lost, the change point at which that began."""
    if not len(lost) or np.mean(lost[-max(len(lost) // 10, _STEADY_ROWS) :]) <= 0.5:
        return None
    excess = np.cumsum(np.where(lost, 1, -1)[::-1])[::-1]
    return int(stamps_ns[np.argmax(excess)])


def _diverged_ns(history: History, angles: Array | None, sigmas: Array | None) -> int | None:
    stamps = history.stamps_ns
    times = [history.broke_ns, _lost_since(stamps, length(history.rate) > _LOST_RATE)]
    if angles is not None:
        known = np.isfinite(angles)
        times.append(_lost_since(stamps[known], (angles > divergence_angle(sigmas))[known]))
    elif history.residuals:
        rejecting = [
            _lost_since(r.stamps_ns[valid], ~r.used[valid])
            for r in history.residuals.values()
            if (valid := r.valid).any()
        ]
        if rejecting and None not in rejecting:
            times.append(max(filter(None, rejecting), default=0))
    return min((time for time in times if time is not None), default=None)


def _score_residuals(residuals: Residuals) -> ResidualScore:
    used, valid = residuals.used & residuals.valid, np.count_nonzero(residuals.valid)
    values, sigmas, nis = residuals.values[used], residuals.sigmas[used], residuals.nis[used]
    sizes = length(values)
    if residuals.of_cells:  # the size is one cell's, and the NIS as if none were missing
        present = np.isfinite(values)
        sizes, nis = values[present], nis / present.mean(axis=1)
        values, sigmas = np.where(present, values, 0.0), np.where(present, sigmas, 1.0)
    correlation = lag_one_correlation(values / sigmas if (sigmas > 0).all() else values)
    white = abs(correlation) <= max(_MOST_WHITE_CORRELATION, 3.3 / np.sqrt(len(values) + 1))
    return ResidualScore(
        _rms(sizes),
        judge_squares(nis, residuals.degrees_of_freedom),
        correlation,
        None if np.isnan(correlation) else bool(white),
        float(1 - len(values) / valid) if valid else 0.0,
    )


def _judge_covariance(errors: Array, covariance: Array) -> Consistency | None:
    parts = [slice(row, row + _ROWS_AT_ONCE) for row in range(0, len(errors), _ROWS_AT_ONCE)]
    squares = [normalised_squares(errors[part], covariance[part]) for part in parts]
    return judge_squares(np.concatenate(squares), 3)


@np.errstate(all="ignore")
def score(history: History, recording: Recording) -> Score:
    # These come first, so that their arrays are gone before the attitude's are made.
    rate, bias = (_error_sizes(error_of(part, history, recording)) for part in ("rate", "bias"))
    residuals = {name: _score_residuals(each) for name, each in history.residuals.items()}
    sigma = history.attitude_sigma
    stated, errors = _error_sizes(sigma), error_of("attitude", history, recording)
    attitude = _error_sizes(errors)
    angles = nees = within = converged = heading = None
    known, settled_rms = np.empty(0, bool), np.nan
    if attitude and errors is not None:
        angles = length(errors)
        first = converged_row(angles)
        converged = float(history.stamps_ns[first] - recording.stamps_ns[0]) / NS
        known, heading = np.isfinite(angles), _score_heading(history, recording, errors)
        settled_rms = _rms(angles[first:][known[first:]])
        if history.attitude_covariance is not None and sigma is not None:
            nees = _judge_covariance(errors[first:], history.attitude_covariance[first:])
            nees = flag_uninformative(nees, settled_rms)
            inside = [(np.abs(e) <= 3 * s)[known] for e, s in zip(errors.T, sigma.T, strict=True)]
            within = float(np.mean(inside))
    diverged_ns = _diverged_ns(history, angles, None if sigma is None else length(sigma))
    cpu_seconds = history.cpu_seconds
    return Score(
        attitude,
        rate,
        bias,
        nees,
        within,
        converged if diverged_ns is None else None,
        diverged_ns,
        stated.median if stated else None,
        residuals,
        None if cpu_seconds is None else cpu_seconds / len(recording.stamps_ns),
        int(known.sum()),
        settled_rms,
        heading,
    )


def gaps_in(stamps_ns: Array) -> Gaps:
    steps = np.diff(stamps_ns) / NS
    if not len(steps):
        return Gaps(np.nan, 0, np.nan)
    period = float(np.median(steps))
    return Gaps(period, int(np.sum(steps > _GAP_PERIODS * period)), float(steps.max()))


def valid_stamps(stream: Stream) -> Array:
    """A simulated sensor that sees nothing answers with NaN."""
    return stream.stamps_ns[np.isfinite(stream.values).any(axis=1)]


def _mismatch(score: Score) -> float | None:
    tests = [score.nees] if score.nees else [r.nis for r in score.residuals.values() if r.nis]
    return max((abs(np.log(max(t.mean, 1e-300) / t.expected)) for t in tests), default=None)


def rankings(scores: Mapping[str, Score]) -> dict[str, list[str]]:
    """The filters that did not diverge, best first, by each measure that they have.

    Those that agree to two digits keep their order.
    """
    measures: dict[str, Callable[[Score], float | None]] = {
        "error": lambda score: score.attitude.steady_rms if score.attitude else None,
        "consistency": _mismatch,
        "cost": lambda score: score.seconds_per_row,
    }
    converged = {name: score for name, score in scores.items() if score.diverged_ns is None}
    ranked = {}
    for title, measure in measures.items():
        values = {
            n: float(f"{v:.2g}") for n, s in converged.items() if (v := measure(s)) is not None
        }
        ranked[title] = sorted(values, key=values.__getitem__)
    return ranked
