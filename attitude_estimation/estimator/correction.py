"""A filter's update, with what it needs at the start and after it has gone wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.estimate import Residual
from attitude_estimation.estimator.acquisition import COARSE_VARIANCE, acquire
from attitude_estimation.estimator.recovery import CONSISTENT_REJECTIONS, Witness, judge
from attitude_estimation.estimator.snapshot import Snapshot
from attitude_estimation.estimator.tally import TOLERATED_NIS, WAKING_NIS
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import Mask, anywhere, choose, everywhere
from attitude_estimation.kernels.covariance import attitude_variance
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.observations import RateObservation
from attitude_estimation.settings import EstimatorSettings

_AFRESH_EVERY = 4  # recoveries


class Corrector:
    """Its methods change the snapshot `now`. `method` is the filter, or a `Relay` of it."""

    def __init__(self, own: Filter[Any], settings: EstimatorSettings) -> None:
        self.nis_limit = settings.gate**2 if settings.gate else np.inf
        self._recovers = settings.recovery and own.recovers
        self._may_acquire = settings.recovery or settings.initial.attitude is None
        self._acquires = own.acquires
        self._judges = (
            bool(settings.gate) and own.recovers
        )  # a single frame does not tell which sample spoilt it
        self._attitude_sensors = [name for name in own.sensors if name not in own.gyros]
        self._waking = {
            name: min(WAKING_NIS * sensor.degrees_of_freedom, self.nis_limit)
            for name, sensor in own.sensors.items()
        }

    def update(
        self,
        method: Filter[Any],
        now: Snapshot,
        readings: list[RateObservation],
        attitude_samples: list[Any],
    ) -> dict[str, Residual]:
        interval, predicted, tallies = now.interval, now.state, now.tallies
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

        suspect = now.suspicion is not None
        for name, residual in residuals.items():
            fits = residual.nis < self._waking[name] if self._judges else residual.used
            if not (tallies[name].calm and everywhere(fits)):
                self._count(method, now, name, residual)
                suspect = suspect or anywhere(tallies[name].streak)
        if suspect and self._recovers:
            self._recover_rate(method, now, readings)
            if attitude_samples:
                self._recover_attitude(method, now, attitude_samples)
        return residuals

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
        now.recoveries = now.recoveries + broken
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
        found, fix, follow = acquire(wanted, attitude, covariance, attitude_samples, self.nis_limit)
        if anywhere(found):
            state = method.relocate(predicted, interval, fix.attitude, fix.covariance, follow)
            now.state = choose(found, state, now.state)
            now.found = found & (attitude_variance(fix.covariance) < COARSE_VARIANCE)
            for observation in attitude_samples:  # after the fit, so there is no NIS to judge it by
                value, usual = observation.residual(fix.attitude), residuals[observation.source]
                noise = np.broadcast_to(observation.noise, (*value.shape, 3))
                fitted = Residual(value, noise, noise, np.nan * usual.nis, length(value) < np.inf)
                covariance = np.broadcast_to(usual.covariance, noise.shape)
                usual = usual._replace(covariance=covariance, noise=noise)
                residuals[observation.source] = choose(found, fitted, usual)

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
        interval, witnesses = now.interval, []
        for name in self._attitude_sensors:
            trace, tally = now.traces[name], now.tallies[name]
            witnesses.append(Witness(trace.heard_ns(tally.missed), trace.period, tally.streak))
        attitude, covariance = method.attitude(now.state, interval)
        now.suspicion, lost, fix = judge(
            now.suspicion,
            interval.end_ns,
            attitude,
            covariance,
            attitude_samples,
            witnesses,
            self.nis_limit,
        )
        if fix is not None and anywhere(lost):
            # Recovery after recovery means that the rate or the bias is past fixing.
            afresh = lost & (now.recoveries % _AFRESH_EVERY == _AFRESH_EVERY - 1)
            state = (
                choose(afresh, method.start(interval), now.state) if anywhere(afresh) else now.state
            )
            state = method.relocate(state, interval, fix.attitude, fix.covariance, False)
            _move(now, lost, method.inflate_covariance(state, interval), self._attitude_sensors)


def _move(now: Snapshot, lost: Mask, state: Any, sensors: Sequence[str]) -> None:
    now.state, now.recoveries = choose(lost, state, now.state), now.recoveries + lost
    for name in sensors:
        now.tallies[name] = now.tallies[name]._replace(streak=now.tallies[name].streak * ~lost)
