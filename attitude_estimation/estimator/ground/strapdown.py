"""One step of the filter for each window, and an estimate at every stamp in between."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.core.interval import GyroTrend
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.estimator.fallback import have_all_failed
from attitude_estimation.estimator.faults import DISTURBED, WITHOUT_GYRO
from attitude_estimation.estimator.ground.alignment import OUTLIER_RATIO
from attitude_estimation.estimator.ground.heading import take_field
from attitude_estimation.estimator.ground.step import GroundMemory, Step
from attitude_estimation.estimator.ground.tilt import take_force
from attitude_estimation.estimator.ground.window import WINDOW_S, Window
from attitude_estimation.estimator.ground.zero_rate import take_rest
from attitude_estimation.estimator.screening.repeats import RECENT
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import TOLERATED_NIS
from attitude_estimation.kernels.arrays import ZERO, Mask, anywhere, transposed
from attitude_estimation.kernels.covariance import add_to_attitude, project
from attitude_estimation.kernels.rotations import as_matrix, compose
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.base import blanked


class Ground(NamedTuple):
    window: Window  # since the filter's last step
    memory: GroundMemory
    settled: Estimate | None = None  # at that step
    is_open: bool = False  # whether this stamp is between two steps


class StrapdownStage:
    """Its methods change the snapshot `now`."""

    def __init__(self, method: Any) -> None:
        self._filter, self._motion = method, method.motion
        self.sensors = (*self._motion.gravities, *self._motion.compasses)

    @np.errstate(all="ignore")  # a run with no sample has NaN
    def advance(
        self, last: Snapshot, now: Snapshot, samples: Mapping[str, Any], *, others: bool
    ) -> dict[str, Residual] | None:
        """None while the window stays open. It closes early if `others` need the filter now."""
        method, interval = self._filter, now.interval
        ground = last.ground or Ground(Window(), GroundMemory.first(self._motion))
        now.state = last.state or method.start(interval)
        belief = method.in_body_terms(now.state, interval.start_ns)
        own = {n: self._counted(n, samples[n], ground, now) for n in self.sensors if n in samples}
        window = ground.window.extended(
            self._motion, belief.states, interval, own, have_all_failed(now)
        )
        starting = (interval.end_ns - now.first_ns) / NS < WINDOW_S  # for an estimate at once
        if not (window.seconds >= WINDOW_S or others or starting):
            now.ground = ground._replace(window=window, is_open=True)
            return None
        window = window.closed()
        # A window's mean is nearly free of the noise that a Jacobian would take for motion.
        trends = {
            name: GyroTrend(window.reading, window.reading, drive.end_rate, ZERO)
            for name, drive in zip(self._motion.gyros, interval.gyros, strict=True)
        }
        interval = interval._replace(seconds=window.seconds, trends=trends)
        spans = {name: max(window.seconds, now.traces[name].period) for name in window.sums}
        step = Step(self._motion, belief, ground.memory, window, interval, spans)
        step.predict()
        take_rest(step)
        residuals = {
            name: (take_force if name in self._motion.gravities else take_field)(step, name)
            for name in self.sensors
            if name in window.sums
        }
        now.state, now.interval = method.in_own_terms(step.belief, interval.end_ns), step.interval
        now.recoveries, now.moved = now.recoveries + step.moved, now.moved | step.moved
        now.ground = Ground(Window(), step.memory)
        return residuals

    def _counted(self, name: str, seen: Any, ground: Ground, now: Snapshot) -> Any:
        """With NaN if it is far too long, unless that lasts."""
        alignment, size = ground.memory.alignments[name], length(seen.vector)
        outlying = alignment.done & (size > OUTLIER_RATIO * length(alignment.mean))
        valid = (size < np.inf) & ~(outlying & (now.tallies[name].missed < RECENT))
        if anywhere(~valid) or not now.tallies[name].calm:
            now.tallies[name] = now.tallies[name].counting(valid, valid, -TOLERATED_NIS)
        return seen._replace(vector=blanked(seen.vector, ~valid))

    def settle(self, now: Snapshot, estimate: Estimate) -> None:
        """Keep a step's estimate, apart from the one that the user may change."""
        now.ground = now.ground._replace(settled=_copied(estimate))

    def carried(self, now: Snapshot) -> Estimate:
        """The last step's estimate, taken on by the gyro."""
        window, estimate = now.ground.window, _copied(now.ground.settled)
        belief = self._filter.in_body_terms(now.state, now.interval.end_ns)
        rotating = np.eye(9) * (np.arange(9) > 2)
        rotating = add_to_attitude(rotating, transposed(as_matrix(window.rotation)))
        covariance = project(rotating, now.ground.settled.covariance)
        estimate.stamp_ns = now.interval.end_ns
        estimate.attitude = compose(estimate.attitude, window.rotation)
        estimate.rate = self._motion.rate(belief.states, now.interval)
        estimate.covariance = add_to_attitude(covariance, window.angle_covariance)
        return estimate

    def warnings(self, now: Snapshot) -> dict[str, Mask]:
        found = {DISTURBED.format(n): holds for n, holds in now.ground.memory.disturbed.items()}
        return found | {WITHOUT_GYRO: have_all_failed(now)}


def _copied(estimate: Any) -> Estimate:
    errors = {n: type(e)(e.value.copy(), e.covariance.copy()) for n, e in estimate.errors.items()}
    return dataclasses.replace(
        estimate,
        attitude=estimate.attitude.copy(),
        covariance=estimate.covariance.copy(),
        errors=errors,
    )
