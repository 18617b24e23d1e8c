"""One stamp's work: from the state after the last stamp, and the new samples, to the next state."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from attitude_estimation.core.interval import GyroDrive, Interval
from attitude_estimation.core.knowledge import is_grounded
from attitude_estimation.environment.time import NS
from attitude_estimation.estimate import Estimate, Residual
from attitude_estimation.estimator import faults
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.acquisition.provisional import StartStatus
from attitude_estimation.estimator.acquisition.search import Search
from attitude_estimation.estimator.conditioning import Conditioner
from attitude_estimation.estimator.correction import Corrector
from attitude_estimation.estimator.fallback import GyrolessFallback, StatePair
from attitude_estimation.estimator.ground.plain import as_directions
from attitude_estimation.estimator.ground.strapdown import StrapdownStage
from attitude_estimation.estimator.gyro.track import FASTEST_RATE, GyroTracker, as_measurement
from attitude_estimation.estimator.screening import noise
from attitude_estimation.estimator.screening.screen import Screen
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.estimator.tally import TOLERATED_NIS, Tally
from attitude_estimation.filters.base import Filter
from attitude_estimation.filters.gaussian import KalmanFilter, is_windowed
from attitude_estimation.kernels.arrays import Array, Mask, anywhere, choose, everywhere
from attitude_estimation.kernels.covariance import add_to_attitude, attitude_variance
from attitude_estimation.kernels.rotations import signed_as
from attitude_estimation.kernels.vectors import length
from attitude_estimation.sensors.observations import RateObservation
from attitude_estimation.settings import EstimatorSettings

_WAIT_FOR_OTHERS_S = 5.0  # before an estimate with an unseen axis is given out


class Pipeline:
    def __init__(self, method: Filter[Any], settings: EstimatorSettings) -> None:
        self.filter, self._gated = method, bool(settings.gate)
        self._corrector = Corrector(method, settings)
        self._guessed = settings.initial.attitude is not None
        self._trackers = {
            name: GyroTracker(gyro, settings.initial.rate_sigma, gated=self._gated)
            for name, gyro in method.gyros.items()
            if method.gyro_driven
        }
        self._attitude_sensors = [name for name in method.sensors if name not in method.gyros]
        # The first driving gyro says nothing of the state, but a further one compares their biases.
        self._measuring_gyros = list(method.gyros)[method.gyro_driven :]
        self._may_saturate = any(
            method.gyros[n].given("range") is not None for n in self._measuring_gyros
        )
        self._screen = Screen(method)
        self._wait = _WAIT_FOR_OTHERS_S if len(self._attitude_sensors) > 1 else 0.0
        grounded = is_grounded(method.sensors)
        self._strapdown = StrapdownStage(method) if is_windowed(method) else None
        self._plain_ground = grounded and not self._strapdown
        self._raise_noise, self._search, self.fallback = settings.raise_noise, None, None
        if settings.recovery and isinstance(method, KalmanFilter) and not grounded:
            self._search = Search(method, self._corrector.nis_limit)
        if (
            self._trackers
            and self._attitude_sensors
            and settings.without_gyro
            and not self._strapdown
        ):
            self.fallback = GyrolessFallback(method, settings.without_gyro)
        self._rehearses = bool(settings.without_gyro and settings.without_gyro.rehearse)
        conditioner = Conditioner(method)
        self._conditioner = conditioner if conditioner.is_needed else None
        self.coupled_inputs = conditioner.inputs
        dynamics = method.inputs or (self.fallback.filter.inputs if self.fallback else ())
        self.inputs = tuple(dict.fromkeys((*dynamics, *conditioner.inputs)))

    def _before_any_sample(self, stamp_ns: int) -> Snapshot:
        sensors = self.filter.sensors
        return Snapshot(
            stamp_ns,
            Interval(stamp_ns, stamp_ns, 0.0, (), {}),
            None,
            {name: Trace.expected_of(each, gated=self._gated) for name, each in sensors.items()},
            dict.fromkeys(sensors, Tally()),
            {name: tracker.before_any_sample for name, tracker in self._trackers.items()},
            start=StartStatus(provisional=np.bool_(not self._strapdown)),
            ready=self._guessed,
        )

    def advance(self, before: Epoch | None, epoch: Epoch, later: Sequence[Epoch]) -> Snapshot:
        """`later` holds the stamps that are already known to follow."""
        stamp_ns, samples = epoch.stamp_ns, epoch.observations
        last = self._before_any_sample(stamp_ns) if before is None else before.snapshot
        traces, tallies, troubled = last.traces.copy(), last.tallies.copy(), False
        now = Snapshot(
            last.first_ns, last.interval, None, traces, tallies, {}, last.suspicion, last.recoveries
        )
        for name, trace in traces.items():
            if name in samples:
                traces[name] = trace.with_sample(stamp_ns, epoch.values[name])
            troubled = troubled or not tallies[name].tame
        start_ns, inputs = last.interval.end_ns, last.interval.inputs
        if before is not None and before.inputs:
            inputs = _held(inputs, before.inputs)
        seconds, drives = (stamp_ns - start_ns) / NS, []
        now.interval = Interval(start_ns, stamp_ns, seconds, (), inputs)
        if conditioner := self._conditioner:
            now.start = last.start._replace(afresh=np.False_)
            now.interval = now.interval._replace(end_inputs=_held(inputs, epoch.inputs))
            samples = {
                n: conditioner.prepared(s, now.interval, last, now) for n, s in samples.items()
            }
        samples, troubled = self._screened(now, samples, troubled=troubled)
        for name in self._trackers:
            drives.append(self._drive(name, last, now, stamp_ns, samples.get(name), later))
            track = now.tracks[name]
            if track.clipping is not None or (track.silence and anywhere(track.silence.failed)):
                troubled = True
        if conditioner:
            interval = conditioner.completed(
                now.interval._replace(gyros=tuple(drives)), samples, last, now
            )
        else:
            interval = Interval(start_ns, stamp_ns, seconds, tuple(drives), inputs)
        now.interval = interval
        self._step(last, now, samples, troubled=troubled or before is None)
        return now

    def _screened(
        self, now: Snapshot, samples: dict[str, Any], *, troubled: bool
    ) -> tuple[dict[str, Any], bool]:
        """With NaN for those that cannot be right, and whether any sensor is in trouble."""
        if not self._screen.is_calm(now, samples):
            samples, troubled = self._screen.passed(now, samples), True
        if self._gated and (troubled or self._rough(now, samples)):
            troubled = True
            if self._raise_noise:
                samples = noise.with_raised_noise(now, self.filter.sensors, samples)

        return samples, troubled

    def _step(
        self, last: Snapshot, now: Snapshot, samples: Mapping[str, Any], *, troubled: bool
    ) -> None:
        method, interval = self.filter, now.interval
        if self._plain_ground:
            samples = as_directions(method, last, now, samples)
        if self._strapdown:
            self._step_on_ground(self._strapdown, last, now, samples)
            if troubled:
                self._screen.confirm(last, now)
            self._warn(now, samples)
        elif troubled or last.fallback or self._rehearses:
            self._step_with_care(last, now, samples)
        else:
            now.state = method.predict(last.state, interval)
            self._update(method, last, now, samples)
            if (
                self._conditioner
                or self._may_saturate
                or now.moved is not np.False_
                or (now.watch and now.watch.test)
            ):
                self._warn(now, samples)

    def _step_on_ground(
        self, stage: StrapdownStage, last: Snapshot, now: Snapshot, samples: Mapping[str, Any]
    ) -> None:
        others = {name: seen for name, seen in samples.items() if name not in stage.sensors}
        updating = others.keys() & {*self._measuring_gyros, *self._attitude_sensors}
        residuals = stage.advance(last, now, samples, others=bool(updating))
        if residuals is not None:
            self._update(self.filter, last, now, others, residuals)
            return
        now.ready, now.waited, now.extra_covariance = last.ready, last.waited, last.extra_covariance
        if now.ground.settled:
            self._give_out(stage.carried(now), last, now, {})

    def _rough(self, now: Snapshot, samples: Mapping[str, Any]) -> bool:
        for name, gyro in self.filter.gyros.items():
            trace = now.traces[name]
            if (
                not trace.samples % noise.EVERY
                and name in samples
                and anywhere(noise.is_rough(trace, gyro))
            ):
                return True
        return False

    def _step_with_care(self, last: Snapshot, now: Snapshot, samples: Mapping[str, Any]) -> None:
        """At the start, and while any sensor is in trouble in any run."""
        method, interval, paired = self.filter, now.interval, None
        if last.state is None:
            now.state = method.start(interval)
        elif self.fallback:
            paired = self.fallback.predict(last, now)
        else:
            now.state = method.predict(last.state, interval)
        if paired:
            now.state = StatePair(now.state, now.fallback.belief)
            self._update(paired, last, now, samples)
            now.state, now.fallback = now.state.own, now.fallback._replace(belief=now.state.belief)
        else:
            self._update(method, last, now, samples)
        self._screen.confirm(last, now)
        self._warn(now, samples)

    def _drive(
        self,
        name: str,
        last: Snapshot,
        now: Snapshot,
        stamp_ns: int,
        reading: RateObservation | None,
        later: Sequence[Epoch],
    ) -> GyroDrive:
        tracker, before, trace = self._trackers[name], last.tracks[name], now.traces[name]
        seconds = (stamp_ns - last.interval.end_ns) / NS
        track = tracker.advance(before, stamp_ns, seconds, trace.period, reading)
        if track is None:
            ahead = self._screen.ahead(name, trace, later)
            if conditioner := self._conditioner:
                ahead = ((ns, conditioner.prepared(r, now.interval, last, now)) for ns, r in ahead)
            samples = itertools.chain([(stamp_ns, reading)] if reading else [], ahead)
            track = tracker.bridge(before, stamp_ns, seconds, trace, samples, reading)
        tally = now.tallies[name]
        if reading and (track.silence or not tally.calm) and name not in self._measuring_gyros:
            used = track.silence.believed if track.silence else np.True_
            valid = length(reading.rate) < FASTEST_RATE
            now.tallies[name] = tally.counting(valid, used, -TOLERATED_NIS)
        now.tracks[name] = track
        return track.drive

    def _update(
        self,
        method: Filter[Any],
        last: Snapshot,
        now: Snapshot,
        samples: Mapping[str, Any],
        earlier: Mapping[str, Residual] = {},
    ) -> None:
        """`earlier` are the residuals of the sensors that have had their turn."""
        readings, attitude_samples = [], []
        for name in self._measuring_gyros:
            if reading := samples.get(name):
                gyro, trace = self.filter.gyros[name], now.traces[name]
                readings.append(as_measurement(gyro, reading, trace, now.tracks.get(name)))
        for name in self._attitude_sensors:
            if name in samples:
                attitude_samples.append(samples[name])
        residuals = self._corrector.update(method, last, now, readings, attitude_samples)
        if earlier:
            residuals |= earlier
            order = (*self._measuring_gyros, *self._attitude_sensors)
            residuals = {name: residuals[name] for name in order if name in residuals}
        if self._search and (now.coarse or last.guesses):
            moved = now.found | now.afresh | now.moved
            state = now.state.own if now.fallback else now.state
            now.guesses, state = self._search.advance(
                last.guesses,
                state,
                now.interval,
                readings + attitude_samples,
                residuals,
                moved,
                now.without_gyro,
            )
            now.state = now.state._replace(own=state) if now.fallback else state
        now.ready = last.ready is True or self._is_ready(method, last, now, residuals)
        if now.ready is True or anywhere(now.ready):
            estimate = method.estimate(now.state, now.interval)
            if self._strapdown:
                self._strapdown.settle(now, estimate)
            self._give_out(estimate, last, now, residuals)

    @staticmethod
    def _give_out(
        estimate: Estimate, last: Snapshot, now: Snapshot, residuals: Mapping[str, Residual]
    ) -> None:
        now.estimate = _given_out(estimate, now.ready, residuals)
        if now.extra_covariance is not None and now.estimate.covariance is not None:
            now.estimate.covariance = add_to_attitude(now.estimate.covariance, now.extra_covariance)
        if last.estimate:
            now.estimate.attitude = signed_as(now.estimate.attitude, last.estimate.attitude)

    def _warn(self, now: Snapshot, samples: Mapping[str, Any]) -> None:
        if now.estimate:
            found = faults.warnings_of(now, self.filter.sensors, gated=self._gated)
            if now.watch and now.watch.test:
                found |= faults.diagnoses(now, now.watch.test, self.filter.gyros)
            for text, holds in self._screen.warnings(now).items():
                found[text] = holds | found.get(text, False)
            found[faults.RECOVERED] = now.moved
            for name in self.filter.gyros:
                if gyro := now.tracks.get(name) or samples.get(name):
                    found[faults.SATURATED.format(name)] = gyro.saturated
            found |= self._strapdown.warnings(now) if self._strapdown else {}
            if self._conditioner:
                found |= dict.fromkeys(self._conditioner.warnings(now.interval), True)
            now.estimate.warnings = dict(now.estimate.warnings)
            for text, holds in found.items():
                if anywhere(holds):
                    now.estimate.warnings[text] = np.broadcast_to(holds, self.filter.runs)[()]

    def _is_ready(
        self, method: Filter[Any], last: Snapshot, now: Snapshot, residuals: Mapping[str, Residual]
    ) -> Mask:
        now.waited = last.waited + now.interval.seconds
        for name in residuals.keys() & self._attitude_sensors:
            now.waited = np.fmax(now.waited, np.where(residuals[name].used, 0.0, np.nan))
        fine = attitude_variance(method.attitude(now.state, now.interval)[1]) < COARSE_VARIANCE
        ready = last.ready | fine | (now.waited >= self._wait)
        return everywhere(ready) or ready


def _held(inputs: Mapping[str, Array], changes: Mapping[str, Array]) -> dict[str, Array]:
    """An input that is not finite leaves the last one in force."""
    held = dict(inputs)
    for name, value in changes.items():
        valid = length(value) < np.inf
        if everywhere(valid):
            held[name] = value
        elif anywhere(valid):
            held[name] = np.where(valid[..., None], value, inputs.get(name, 0.0))
    return held


def _given_out(estimate: Estimate, ready: Mask, residuals: Mapping[str, Residual]) -> Estimate:
    """With arrays that the user may change, and NaN in the runs that are not ready."""
    estimate.residuals, estimate.attitude = residuals, estimate.attitude.copy()
    estimate.rate = estimate.rate.copy()
    if estimate.bias is not None:
        estimate.bias = estimate.bias.copy()
    if ready is True:
        return estimate
    for name in ("attitude", "rate", "covariance", "bias"):
        if (value := getattr(estimate, name)) is not None:
            setattr(estimate, name, choose(ready, value, np.nan * value))
    return estimate
