"""Copes with errors that the settings do not declare.

When a misfit lasts, a second filter starts that estimates errors of a usual size. It gives the
estimate once it has had time to learn them, and only while every sensor fits it: by likelihood
alone it would also win by half absorbing a fault.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from attitude_estimation.estimate import Estimate, merged
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.learning.second_filter import SecondFilter, restarted
from attitude_estimation.estimator.learning.usual_errors import usual_keys
from attitude_estimation.estimator.monitoring.misfit import MEMORY_S
from attitude_estimation.estimator.monitoring.monitor import LASTING_TROUBLE, LEARNING_S
from attitude_estimation.estimator.monitoring.watch import Review, Watch
from attitude_estimation.estimator.pipeline import Pipeline
from attitude_estimation.estimator.snapshot import Epoch, Learner, Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Array, Mask, anywhere, as_column, choose
from attitude_estimation.kernels.covariance import add_to_attitude, attitude_variance
from attitude_estimation.kernels.rotations import minus, signed_as
from attitude_estimation.kernels.vectors import outer
from attitude_estimation.sensors.blocks import BIAS, error_name
from attitude_estimation.settings import EstimatorSettings

LEARNT = "'{}' has errors that its settings do not declare; add {}"
UNCURED = "'{}' keeps missing the estimate; check its mounting, clock and sigma, or try {}"

_NO_TROUBLE = 0.05  # a share of the time


class LearningPipeline(Pipeline):
    def __init__(self, method: Filter[Any], settings: EstimatorSettings) -> None:
        super().__init__(method, settings)
        self._settings, self._learns = settings, settings.learn_errors
        self._second: SecondFilter | None = None

    def continue_from(self, other: "LearningPipeline") -> None:
        if other._second:
            self._second = SecondFilter(self.filter, self._settings, other._second.added_keys)

    def advance(self, before: Epoch | None, epoch: Epoch, later: Sequence[Epoch]) -> Snapshot:
        now = Pipeline.advance(self, before, epoch, later)
        if not (before and now.watch and self._learns):
            return now
        last = before.snapshot
        if self._second and (learner := last.learner):
            snapshot = dataclasses.replace(learner.snapshot, gives_estimate=learner.adopted)
            snapshot = self._second.advance(snapshot, before, epoch, later)
            seen_s = learner.seen_s + snapshot.interval.seconds * snapshot.review.whole
            now.learner = learner._replace(snapshot=snapshot, seen_s=seen_s)
        if now.watch.review.stamp_ns == epoch.stamp_ns:
            self._review(now, now.watch)
        if self._second and now.learner and now.estimate:
            _give_out(self._second, now.learner, last, now, now.estimate)
        return now

    def _review(self, now: Snapshot, watch: Watch) -> None:
        """Weigh the second filter against the first, and start it where a misfit lasts."""
        lasts = (watch.review.trouble > LASTING_TROUBLE) & ~watch.review.sudden
        learner = now.learner and _weighed(now.learner, watch.review, lasts)
        learner = learner if learner and anywhere(learner.runs) else None
        begins = (
            lasts & watch.review.whole & ~now.without_gyro & (~learner.runs if learner else True)
        )
        if anywhere(begins) and (second := self._built(now)):
            fresh = second.started(now, watch)
            if learner:
                snapshot = restarted(begins, fresh, learner.snapshot)
                seen_s = learner.seen_s * ~begins
                learner = learner._replace(
                    snapshot=snapshot, runs=learner.runs | begins, seen_s=seen_s
                )
            else:
                learner = Learner(fresh, second.sensors, begins, 0.0, np.False_, np.False_)
        now.learner = learner

    def _built(self, now: Snapshot) -> SecondFilter | None:
        """Only now, since a usual bias goes by the length of the samples."""
        if not self._second and (keys := usual_keys(self.filter.sensors, now.traces)):
            self._second = SecondFilter(self.filter, self._settings, keys)
        self._learns = bool(self._second)
        return self._second


def _weighed(learner: Learner, first: Review, lasts: Mask) -> Learner:
    trouble, seen_s = learner.snapshot.review.trouble, learner.seen_s
    # The less the first filter has ever fitted, the sooner the second may take over.
    ripe = seen_s >= np.minimum(MEMORY_S + 10 * first.calm_s, LEARNING_S)
    cures = lasts & first.troubled & (trouble < LASTING_TROUBLE / 2)
    beaten = first.whole & ~first.troubled & (trouble > first.trouble + _NO_TROUBLE)
    adopted = learner.runs & (learner.adopted & ~beaten | ripe & cures)
    hopeful = (seen_s < 2 * LEARNING_S) & (first.trouble > _NO_TROUBLE)
    failed = (learner.failed | learner.runs & (seen_s >= LEARNING_S)) & lasts & ~adopted
    return learner._replace(runs=learner.runs & (adopted | hopeful), adopted=adopted, failed=failed)


def _give_out(
    second: SecondFilter, learner: Learner, last: Snapshot, now: Snapshot, estimate: Estimate
) -> None:
    """Change the first filter's `estimate` by the second's."""
    adopted, other = learner.adopted, learner.snapshot.estimate
    warnings = {text: holds & ~adopted for text, holds in estimate.warnings.items()}
    for name, misfit in now.review.misfits.items():
        if name in second.advice:
            warnings[UNCURED.format(name, second.advice[name])] = learner.failed & misfit.is_plain
    contested = learner.runs & ~adopted & (now.review.trouble > learner.snapshot.review.trouble)
    if other and anywhere(contested):
        own, second_covariance = (cast("Array", each.covariance) for each in (estimate, other))
        contested &= attitude_variance(second_covariance) < COARSE_VARIANCE
        apart = np.nan_to_num(minus(other.attitude, estimate.attitude)) * as_column(contested)
        estimate.covariance = add_to_attitude(own, outer(apart, apart))
    if other and last.learner and anywhere(adopted):
        for text, holds in other.warnings.items():
            warnings[text] = warnings.get(text, False) | holds & adopted
        for name, evident in second.evident(other).items():
            warnings[LEARNT.format(name, second.advice[name])] = adopted & evident
        _take(adopted, estimate, other, learner.snapshot)
        _count(adopted, last, now, last.learner.snapshot, learner.snapshot)
    if last.estimate:
        estimate.attitude = signed_as(estimate.attitude, last.estimate.attitude)
    estimate.warnings = {text: holds for text, holds in warnings.items() if anywhere(holds)}


def _take(runs: Mask, estimate: Estimate, other: Estimate, source: Snapshot) -> None:
    for name in ("attitude", "rate", "covariance", "bias"):
        setattr(
            estimate, name, choose(runs, np.array(getattr(other, name)), getattr(estimate, name))
        )
    estimate.errors = {n: choose(runs, other.errors[n], own) for n, own in estimate.errors.items()}
    residuals = {}
    for name, own in estimate.residuals.items():
        fit, seen = other.residuals[name], source.interval.vectors.get(name)
        if seen and error_name(name, BIAS) not in estimate.errors:
            # The first filter's NIS has two degrees of freedom, as it leaves out the length.
            fit = fit._replace(nis=fit.nis * (1 - getattr(seen.observation, "has_length", 0) / 3))
        residuals[name] = merged(runs, fit, own)
    estimate.residuals = residuals


def _count(runs: Mask, last: Snapshot, now: Snapshot, before: Snapshot, after: Snapshot) -> None:
    """The counters follow the filter that gives the estimate: here, from `before` to `after`."""
    for name, tally in now.tallies.items():
        more = after.tallies[name].rejected - before.tallies[name].rejected
        rejected = np.where(runs, last.tallies[name].rejected + more, tally.rejected)
        now.tallies[name] = tally._replace(rejected=rejected[()])
    more = np.maximum(after.recoveries - before.recoveries, 0)
    now.recoveries = np.where(runs, last.recoveries + more, now.recoveries)[()]
