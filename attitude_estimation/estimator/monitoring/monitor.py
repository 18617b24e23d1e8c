"""Opens a hypothesis test when the samples stop fitting. The best hypothesis gives the estimate.

A test costs several filters, so none runs while all is well. The last stamps are kept instead,
and a new test replays them first: its challengers then start from before the fault.
"""

from typing import Any

import numpy as np

from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Residual, merged
from attitude_estimation.estimator.monitoring.hypotheses import (
    LEAD,
    Hypothesis,
    HypothesisBank,
    picked,
)
from attitude_estimation.estimator.monitoring.misfit import MEMORY_S, NO_MISFIT, offset_covariance
from attitude_estimation.estimator.monitoring.watch import (
    HypothesisTest,
    Review,
    Segment,
    Watch,
    in_order,
)
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import WAKING_NIS
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.kernels.arrays import Mask, PerRun, anywhere, as_block, choose, everywhere

_SEGMENT_NS, SEGMENT_STAMPS = 20 * NS, 100  # one to two segments are kept
_REVIEW_NS, _FEWEST_REVIEWED, _MOST_REVIEWED = 4 * NS, 4, 50  # between looks at the residuals
_QUIET_NS = 30 * NS  # before a test closes
_TROUBLE_MEMORY_S = 100.0
LEARNING_S = 300.0  # with the whole attitude in view
LASTING_TROUBLE = 0.25  # a share of the time, which half a minute of misfit reaches


class Monitor:
    def __init__(self, method: KalmanFilter, nis_limit: float) -> None:
        self._filter, self._bank = method, HypothesisBank(method, nis_limit)
        self._freedoms = {
            name: sensor.axes_seen
            for name, sensor in method.sensors.items()
            if name not in method.gyros
        }

    def is_learning(self, review: Review) -> Mask:
        """Until the sensors' errors are learnt, a mild misfit may be the filter's own."""
        return np.less(review.calm_s, LEARNING_S) if self._filter.motion.imperfect else np.False_

    def advance(
        self,
        last: Snapshot,
        now: Snapshot,
        observations: list[Any],
        residuals: dict[str, Residual],
        alarm: Mask,
        barred: Mask,
    ) -> None:
        """After the usual update. Where a test is open, this changes `now` and the `residuals`.

        None is open in the runs `barred`, where more than that update has moved the filter.
        """
        interval, belief = now.interval, now.state.own if now.fallback else now.state
        stamp_ns = interval.end_ns
        if last.watch is None:
            segment = Segment(belief, interval)
            now.watch = Watch(
                segment, segment, None, 0, Review(stamp_ns), (), belief, stamp_ns, stamp_ns, None
            )
            return
        older, newer, heard, stamps, review, unreviewed, left, moved_ns, plain_ns, test = last.watch
        if last.state is not left:
            barred = barred | (last.state.covariance != left.covariance).any(axis=(-2, -1))
        if last.guesses:
            barred = barred | last.guesses.active
        due = stamp_ns >= review.stamp_ns + _REVIEW_NS
        if len(unreviewed) >= (_FEWEST_REVIEWED if due else _MOST_REVIEWED):
            review, misfits = self._reviewed(last.watch, last, stamp_ns)
            alarm, unreviewed = alarm | misfits & ~self.is_learning(review), ()
        now.extra_covariance = review.extra_covariance
        if test or anywhere(alarm):
            test = self._opened_where_needed(
                last, last.watch, alarm & last.gives_estimate & ~barred, barred, stamp_ns
            )
        if test:
            test = self._stepped(test, last, now, observations, residuals, alarm)
            belief = choose(test.is_open, picked(test.hypotheses.belief, 0), belief)
            now.state = now.state._replace(own=belief) if now.fallback else belief
            barred = barred | now.overturned
            plain_ns = np.where(test.faults.any(axis=-1), stamp_ns, plain_ns)[()]
        if barred is not np.False_ and anywhere(barred):
            moved_ns, plain_ns = (np.where(barred, stamp_ns, ns)[()] for ns in (moved_ns, plain_ns))
        if residuals:
            unreviewed = (*unreviewed, residuals)
        heard, stamps = ((interval, observations), heard), stamps + 1
        if stamps == SEGMENT_STAMPS or stamp_ns - newer.interval.end_ns >= _SEGMENT_NS:
            older, newer = newer._replace(heard=heard), Segment(belief, interval)
            heard, stamps = None, 0
        now.watch = Watch(
            older, newer, heard, stamps, review, unreviewed, belief, moved_ns, plain_ns, test
        )

    def _reviewed(self, watch: Watch, before: Snapshot, stamp_ns: int) -> tuple[Review, Mask]:
        """Also where a sensor's residuals stay to one side."""
        last, test, misfits = watch.review, watch.test, {}
        seconds, plain, rejected = (stamp_ns - last.stamp_ns) / NS, np.False_, np.False_
        moved, freedoms = watch.moved_ns >= last.stamp_ns, 0
        for name in self._filter.sensors:
            fits = [each[name] for each in watch.unreviewed if name in each]
            used = np.array([fit.used for fit in fits])
            if name in self._freedoms and fits and everywhere(used):
                freedoms = freedoms + self._freedoms[name]
            elif name in self._freedoms:
                freedoms = freedoms + self._freedoms[name] * before.heard(name)
                nis = np.array([fit.nis for fit in fits])
                far = nis > WAKING_NIS * self._freedoms[name]
                rejected = rejected | (2 * (far & (used == 0)).sum(0) > (nis >= 0).sum(0))
            if name in last.misfits or (fits and fits[0].value.shape[-1] == 3):
                misfit = last.misfits.get(name, NO_MISFIT).joined_by(
                    fits, used, seconds, self._freedoms.get(name, 3)
                )
                misfits[name] = choose(moved, NO_MISFIT, misfit)
                plain = plain | misfits[name].is_plain
        troubled = plain | rejected | (test.faults.any(-1) if test else False)
        offsets = None
        if anywhere(plain):
            offsets = offset_covariance([misfits.get(name, NO_MISFIT) for name in self._freedoms])
        whole = np.greater_equal(freedoms, min(3, sum(self._freedoms.values())))
        calm_s = last.calm_s + seconds * (whole & ~troubled)
        # The less the sensors have shown that they agree, the sooner trouble counts.
        kept = np.exp(-seconds / np.minimum(MEMORY_S + calm_s, _TROUBLE_MEMORY_S))
        trouble = troubled + (last.trouble - troubled) * kept
        settled = (
            last.whole & (last.calm_s > _TROUBLE_MEMORY_S) & (last.trouble < LASTING_TROUBLE / 2)
        )
        lasts = (troubled | (trouble > LASTING_TROUBLE)) & (before.recoveries == last.recoveries)
        sudden = rejected & settled | last.sudden & lasts
        review = Review(
            stamp_ns, misfits, offsets, trouble, calm_s, whole, sudden, troubled, before.recoveries
        )
        return review, plain

    def _opened_where_needed(
        self, last: Snapshot, watch: Watch, alarm: Mask, barred: Mask, stamp_ns: int
    ) -> HypothesisTest | None:
        """As of the last stamp, with a test in each run that needs one."""
        test, goes_on = watch.test, np.False_
        if test:
            goes_on = test.is_open & ~barred & (stamp_ns < test.until_ns)
            test = test._replace(is_open=goes_on)
        if anywhere(opens := alarm & ~goes_on):
            hypotheses = self._opened(last, watch, opens)
            if test:
                hypotheses = choose(
                    np.broadcast_to(opens, hypotheses.cost.shape), hypotheses, test.hypotheses
                )
            return HypothesisTest(hypotheses, opens | goes_on, test.until_ns if test else 0)
        return test if anywhere(goes_on) else None

    def _opened(self, last: Snapshot, watch: Watch, wanted: Mask) -> Hypothesis:
        bank, (belief, interval, heard) = self._bank, watch.older
        fresh = bank.opened(last.state, last.interval)
        if not anywhere(wanted := wanted & (watch.plain_ns <= interval.end_ns)):
            return fresh
        hypotheses, periods = bank.opened(belief, interval), _periods(last)
        for following, observations in (*in_order(heard), *in_order(watch.heard)):
            hypotheses, _ = bank.stepped(hypotheses, following, observations, interval, periods)
            hypotheses = bank.renewed(hypotheses, interval := following)
        return choose(np.broadcast_to(wanted, hypotheses.cost.shape), hypotheses, fresh)

    def _stepped(
        self,
        test: HypothesisTest,
        last: Snapshot,
        now: Snapshot,
        observations: list[Any],
        residuals: dict[str, Residual],
        alarm: Mask,
    ) -> HypothesisTest:
        bank, is_open, interval = self._bank, test.is_open, now.interval
        hypotheses, fits = bank.stepped(
            test.hypotheses, interval, observations, last.interval, _periods(now)
        )
        hypotheses, overturned = bank.decided(hypotheses, interval)
        for name, fit in fits.items():
            residuals[name] = merged(is_open, fit, residuals[name])
        test, now.overturned = test._replace(hypotheses=hypotheses), is_open & overturned
        now.interval = bank.driven(test.faults, interval)
        now.add_extra_covariance(
            np.where(as_block(is_open), bank.rival_covariance(hypotheses, interval.end_ns), 0.0)
        )
        busy = alarm | now.overturned | test.is_contested(2 * LEAD) | test.faults.any(axis=-1)
        until_ns = np.where(busy, interval.end_ns + _QUIET_NS, test.until_ns)[()]
        return test._replace(until_ns=until_ns)


def _periods(now: Snapshot) -> list[PerRun]:
    return [trace.own_period for trace in now.traces.values()]
