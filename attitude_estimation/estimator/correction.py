"""A filter's update, with what it needs at the start and after it has gone wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import is_grounded
from attitude_estimation.estimate import Residual, merged
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE, acquire, widened
from attitude_estimation.estimator.acquisition.provisional import reconsidered
from attitude_estimation.estimator.acquisition.recovery import CONSISTENT_REJECTIONS, Voter, judge
from attitude_estimation.estimator.conditioning import simplified
from attitude_estimation.estimator.monitoring.monitor import Monitor
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import TOLERATED_NIS, WAKING_NIS
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.gaussian import KalmanFilter, is_windowed
from attitude_estimation.kernels.arrays import Mask, anywhere, choose, everywhere
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.observations import RateObservation
from attitude_estimation.settings import EstimatorSettings

_AFRESH_EVERY = 4  # recoveries
_TIMEOUT_S = 120.0  # for one vector, or a split vote, against the gyro
_SUSPECT_CUSUM = 20.0


class Corrector:
    """Its methods change the snapshot `now`. `method` is the filter, or a `PairedFilter` of it."""

    def __init__(self, own: Filter[Any], settings: EstimatorSettings) -> None:
        self.nis_limit = settings.gate**2 if settings.gate else np.inf
        self._recovers = settings.recovery and own.recovers
        self._may_acquire = settings.recovery or settings.initial.attitude is None
        self._acquires = own.acquires
        # A single-frame method, which does not recover, cannot tell which sample spoilt its fit.
        self._judges = bool(settings.gate) and own.recovers
        self._attitude_sensors = [
            name
            for name, sensor in own.sensors.items()
            if name not in own.gyros and not (is_windowed(own) and isinstance(sensor, GroundSensor))
        ]
        self._own, self.monitor = own, None
        monitored = (
            settings.outvote
            and self._judges
            and self._recovers
            and self._attitude_sensors
            and not is_grounded(own.sensors)
        )
        if monitored and isinstance(own, KalmanFilter) and own.gyro_driven:
            self.monitor = Monitor(own, self.nis_limit)
        self._imperfect = {
            name: sensor
            for name, sensor in own.sensors.items()
            if own.estimates_errors and not sensor.is_ideal
        }
        self._waking = {
            name: min(
                WAKING_NIS * sensor.degrees_of_freedom, self.nis_limit * max(sensor.width / 4, 1)
            )
            for name, sensor in own.sensors.items()
        }

    def update(
        self,
        method: Filter[Any],
        last: Snapshot,
        now: Snapshot,
        readings: list[RateObservation],
        attitude_samples: list[Any],
    ) -> dict[str, Residual]:
        residuals: dict[str, Residual] = {}
        barred = np.False_
        if observations := readings + attitude_samples:
            residuals, barred = self._correct(method, now, readings, attitude_samples)
        if self.monitor:
            self._watch(self.monitor, last, now, observations, residuals, barred)
        if observations:
            self._judge(method, last, now, readings, attitude_samples, residuals)
        else:
            now.extra_covariance = last.extra_covariance
        return residuals

    def _watch(
        self,
        monitor: Monitor,
        last: Snapshot,
        now: Snapshot,
        observations: list[Any],
        residuals: dict[str, Residual],
        barred: Mask,
    ) -> None:
        alarm = np.False_
        for name, residual in residuals.items():
            if not (tally := now.tallies[name]).calm:
                suspect = (tally.cusum > _SUSPECT_CUSUM) & (residual.nis > self._waking[name])
                alarm = alarm | suspect & ~(residual.used & monitor.is_learning(last.review))
        if now.fallback or last.fallback or self._imperfect:
            barred = barred | now.without_gyro | last.without_gyro | self._is_unsettled(now)
        monitor.advance(last, now, observations, residuals, alarm, barred)

    def _is_unsettled(self, now: Snapshot) -> Mask:
        """Until its errors are learnt from a whole attitude, a misfit may be the filter's own."""
        return (now.start.provisional | now.afresh) & bool(self._imperfect)

    def _correct(
        self,
        method: Filter[Any],
        now: Snapshot,
        readings: list[RateObservation],
        attitude_samples: list[Any],
    ) -> tuple[dict[str, Residual], Mask]:
        """Also where the prediction was too poor to linearise about."""
        begun = now.start
        if provisional := self._imperfect and anywhere(begun.provisional):
            now.start, now.state = reconsidered(
                begun, method, now.state, now.interval, attitude_samples, self._attitude_sensors
            )
        interval, predicted = now.interval, now.state
        fine = attitude_variance(method.attitude(predicted, interval)[1]) < COARSE_VARIANCE
        now.coarse = coarse = not everywhere(fine)
        if coarse and self._recovers:
            predicted = self._restarted_where_broken(method, now)
        now.state, residuals = method.update(
            predicted, readings + attitude_samples, interval, self.nis_limit
        )
        if coarse and attitude_samples and self._may_acquire:
            wanted = ~fine & (now.without_gyro | self._acquires)
            if anywhere(wanted):
                self._acquire(method, now, wanted, predicted, readings, attitude_samples, residuals)

        if provisional:  # a start from a fix, or from a good first guess, needs no aid
            sound = now.found | (fine & (begun.heard == 0))
            now.start = now.start._replace(provisional=now.start.provisional & ~sound)
        return residuals, ~fine if coarse else np.False_

    def _judge(
        self,
        method: Filter[Any],
        last: Snapshot,
        now: Snapshot,
        readings: list[RateObservation],
        attitude_samples: list[Any],
        residuals: dict[str, Residual],
    ) -> None:
        tallies = now.tallies
        suspect = now.suspicion is not None
        for name, residual in residuals.items():
            fits = residual.nis < self._waking[name] if self._judges else residual.used
            if not (tallies[name].calm and everywhere(fits)):
                self._count(method, now, name, residual)
                if anywhere(
                    first := (tallies[name].streak == 1) & (last.tallies[name].streak == 0)
                ):
                    unproven = choose(first, ~last.heard(name), tallies[name].unproven)
                    tallies[name] = tallies[name]._replace(unproven=unproven)
                suspect = suspect or anywhere(tallies[name].streak)
        if anywhere(now.overturned):  # what the samples held against the last one is void
            tallies |= {name: tally.forgetting(now.overturned) for name, tally in tallies.items()}
        if suspect and self._recovers:
            if not self.monitor:
                self._recover_rate(method, now, readings)
            if attitude_samples:
                self._recover_attitude(
                    method, now, self._simplified(method, now.state, now, attitude_samples)
                )

    def _simplified(
        self, method: Filter[Any], state: Any, now: Snapshot, samples: list[Any]
    ) -> list[Any]:
        """As directions and attitudes, which Wahba's problem takes."""
        estimate = method.estimate(state, now.interval) if self._imperfect else None
        return [
            simplified(self._imperfect[s.source], s, now.interval, estimate)
            if s.source in self._imperfect
            else s
            for s in samples
        ]

    def _count(self, method: Filter[Any], now: Snapshot, name: str, residual: Residual) -> None:
        tally, nis, waking = now.tallies[name], residual.nis, self._waking[name]
        used, excess_nis = np.asarray(residual.used)[()], None
        valid = used if everywhere(used) else length(residual.value) < np.inf
        if self._recovers and not everywhere(valid):  # it may be the filter that is NaN
            now.state = self._restarted_where_broken(method, now)
        if self._judges:
            awake = (nis >= waking) | (tally.cusum > 0)
            excess_nis = (np.fmax(nis, 0.0) - waking * TOLERATED_NIS / WAKING_NIS) * awake
        now.tallies[name] = tally.counting(valid, used, excess_nis)

    def _restarted_where_broken(self, method: Filter[Any], now: Snapshot) -> Any:
        attitude, covariance = method.attitude(now.state, now.interval)
        broken = ~np.isfinite(length(attitude) + attitude_variance(covariance))
        if not anywhere(broken):
            return now.state
        now.recoveries, now.moved = now.recoveries + broken, now.moved | broken
        return choose(broken, method.start(now.interval), now.state)

    def _acquire(
        self,
        method: Filter[Any],
        now: Snapshot,
        wanted: Mask,
        predicted: Any,
        readings: list[RateObservation],
        attitude_samples: list[Any],
        residuals: dict[str, Residual],
    ) -> None:
        interval = now.interval
        if readings:
            predicted, _ = method.update(predicted, readings, interval, self.nis_limit)
        attitude, covariance = method.attitude(predicted, interval)
        errors_from = predicted
        if self._imperfect and anywhere(now.start.provisional):
            errors_from = choose(now.start.provisional, method.start(interval), predicted)
        plain = self._simplified(method, errors_from, now, attitude_samples)
        found, fix, follow = acquire(wanted, attitude, covariance, plain, self.nis_limit)
        if not interval.gyros:  # fixes at their usual period are all that can tell the rate
            period = min(now.traces[sample.source].period for sample in attitude_samples)
            follow = follow | (period < 2 * interval.seconds < 5 * period)
        now.found = found & (attitude_variance(fix.covariance) < COARSE_VARIANCE)
        if anywhere(found) and self._imperfect:
            # The fix is only where to linearise: the update then ties the attitude to the errors.
            state = method.relocate(predicted, interval, fix.attitude, widened(fix), False)
            state, updated = method.update(state, attitude_samples, interval, np.inf)
            now.state = choose(found, state, now.state)
            for name, residual in updated.items():
                unjudged = residual._replace(nis=np.nan * residual.nis)
                residuals[name] = merged(found, unjudged, residuals[name])
        elif anywhere(found):
            state = method.relocate(predicted, interval, fix.attitude, fix.covariance, follow)
            now.state = choose(found, state, now.state)
            for observation in attitude_samples:  # after the fit, so there is no NIS to judge it by
                value, usual = observation.residual(fix.attitude), residuals[observation.source]
                noise = np.broadcast_to(observation.noise, (*value.shape, 3))
                fitted = Residual(value, noise, noise, np.nan * usual.nis, length(value) < np.inf)
                residuals[observation.source] = merged(found, fitted, usual)

    def _recover_rate(
        self, method: Filter[Any], now: Snapshot, readings: list[RateObservation]
    ) -> None:
        """A gyro that keeps disagreeing with the model is right: the rate has really changed."""
        for reading in readings:
            lost = np.greater_equal(now.tallies[reading.source].streak, CONSISTENT_REJECTIONS)
            if anywhere(lost):
                inflated = method.inflate_covariance(now.state, now.interval)
                state, _ = method.update(inflated, [reading], now.interval, np.inf)
                _move(now, lost, state, [reading.source])

    def _recover_attitude(
        self, method: Filter[Any], now: Snapshot, attitude_samples: list[Any]
    ) -> None:
        interval, voters = now.interval, {}
        for name in self._attitude_sensors:
            trace, tally = now.traces[name], now.tallies[name]
            voters[name] = Voter(
                now.heard(name),
                trace.heard_ns(tally.missed),
                trace.own_period,
                tally.streak,
                self._own.sensors[name].axes_seen,
                (trace.samples - tally.rejected - tally.invalid) * ~tally.unproven,
            )
        attitude, covariance = method.attitude(now.state, interval)
        drifts = now.without_gyro | (self.monitor is None) | self._is_unsettled(now)
        timeout_s = np.where(drifts, _TIMEOUT_S / 6, _TIMEOUT_S)
        now.suspicion, lost, fix, extra_covariance = judge(
            now.suspicion,
            interval.end_ns,
            attitude,
            covariance,
            attitude_samples,
            voters,
            self.nis_limit,
            timeout_s,
            drifts,
        )
        if extra_covariance is not None:
            now.add_extra_covariance(extra_covariance)
        if fix is not None and anywhere(lost):
            # Recovery after recovery means that the rate or the bias is past fixing.
            afresh = now.recoveries % _AFRESH_EVERY == _AFRESH_EVERY - 1
            afresh = lost & (afresh | (now.start.provisional & bool(self._imperfect)))
            state = (
                choose(afresh, method.start(interval), now.state) if anywhere(afresh) else now.state
            )
            state = method.relocate(state, interval, fix.attitude, fix.covariance, False)
            _move(now, lost, method.inflate_covariance(state, interval), self._attitude_sensors)


def _move(now: Snapshot, lost: Mask, state: Any, sensors: Sequence[str]) -> None:
    now.state, now.recoveries = choose(lost, state, now.state), now.recoveries + lost
    now.moved = now.moved | lost
    for name in sensors:
        now.tallies[name] = now.tallies[name]._replace(streak=now.tallies[name].streak * ~lost)
