"""Keeps from the filter the samples that cannot be right, whatever the attitude is."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import modelled_reference
from attitude_estimation.environment.time import NS
from attitude_estimation.estimator.acquisition.first_fix import COARSE_VARIANCE
from attitude_estimation.estimator.faults import DISAGREES, SILENT, STUCK
from attitude_estimation.estimator.screening.repeats import Freeze
from attitude_estimation.estimator.screening.sight import RESOLUTION, Sight
from attitude_estimation.estimator.screening.trace import Trace
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.filters.base import Filter
from attitude_estimation.kernels.arrays import (
    EYE,
    Mask,
    PerRun,
    anywhere,
    as_column,
    choose,
    everywhere,
    transposed,
)
from attitude_estimation.kernels.covariance import project
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import length, transform
from attitude_estimation.sensors.base import blanked
from attitude_estimation.sensors.gyro import Gyro

_RECOVERIES_OF_A_STUCK_GYRO = 3
_YOUNG = 12  # fresh samples
_TIMEOUT_NS = 10 * NS  # with a vector's silence, and between looks for the Sun
_TWILIGHT_M = 100e3  # from the shadow: the air, and the error of the orbit


class Screen:
    def __init__(self, method: Filter[Any]) -> None:
        self._filter, self._sensors = method, method.sensors
        self._measuring_gyros = set(list(method.gyros)[method.gyro_driven :])
        self._magnetometers, self._sun_sensors = (
            [name for name, sensor in method.sensors.items() if modelled_reference(sensor) == model]
            for model in ("field", "sun")
        )

    def is_calm(self, now: Snapshot, samples: Mapping[str, Any]) -> bool:
        """Whether this stamp can do without the other methods."""
        for name, trace in now.traces.items():
            if trace.dropped is not None and name in samples:
                return False
            if trace.outliers and anywhere(trace.has_outliers):
                return False
            if (freeze := trace.freeze) and not freeze.idle and self._is_suspect(name, freeze):
                return False
        for name in self._magnetometers:
            if anywhere(self._is_overdue(now, name)):
                return False
        for name in self._sun_sensors:
            sight = now.traces[name].sight
            if _is_time_to_look(now) or (sight and anywhere(sight.misses)):
                return False
        return samples.keys() >= self._measuring_gyros

    def _timeout(self, now: Snapshot, name: str) -> float:
        return max(now.traces[name].timeout(self._sensors[name].latency), _TIMEOUT_NS / NS)

    def _is_overdue(self, now: Snapshot, name: str) -> Mask:
        seconds = _unheard(now, name)
        return anywhere(seconds > _TIMEOUT_NS / NS) and seconds > self._timeout(now, name)

    def _is_suspect(self, name: str, freeze: Freeze) -> bool:
        frozen = freeze.whole if name in self._filter.gyros else freeze.suspect
        return anywhere(frozen) or anywhere(freeze.stuck) or anywhere(freeze.hold.is_held)

    def passed(self, now: Snapshot, samples: Mapping[str, Any]) -> dict[str, Any]:
        """The observations, with NaN where they cannot be right."""
        return {name: _passed(now.traces[name], seen) for name, seen in samples.items()}

    def ahead(self, name: str, trace: Trace, later: Iterable[Epoch]) -> Iterator[tuple[int, Any]]:
        """A sensor's stamps and observations that follow `trace`, as they will be passed."""
        for epoch in later:
            if (value := epoch.values.get(name)) is None:
                continue
            if not (everywhere(trace.dropped) and everywhere(value == trace.newer[-1][1])):
                trace = trace.with_sample(epoch.stamp_ns, value)
                yield epoch.stamp_ns, _passed(trace, epoch.observations[name])

    def confirm(self, last: Snapshot, now: Snapshot) -> None:
        """Learn from the estimate. A sensor without noise is stuck only if the others say so."""
        for name in self._sun_sensors:
            now.traces[name] = now.traces[name]._replace(sight=self._sight(now, name))
        recovered = now.moved | now.bias_moves
        for name, trace in now.traces.items():
            if not (freeze := trace.freeze) or freeze.idle:
                continue
            if name in self._filter.gyros:
                recoveries = freeze.recoveries + recovered * (freeze.whole > 0)
                freeze = freeze._replace(recoveries=recoveries)
                wrong = as_column(recoveries >= _RECOVERIES_OF_A_STUCK_GYRO)
            else:
                wrong = freeze.suspect & as_column(now.tallies[name].streak >= 2)
                before = last.traces[name].freeze or freeze
                young = self._filter.recovers & (trace.samples < _YOUNG * freeze.stride)
                if anywhere(misled := young & freeze.hold.is_held & ~before.hold.is_held):
                    self._forget(now, misled & ~now.without_gyro)
            now.traces[name] = trace._replace(freeze=freeze.contradicted(wrong))

    def _sight(self, now: Snapshot, name: str) -> Sight:
        sight, unheard = now.traces[name].sight or Sight(), _unheard(now, name)
        sight = sight._replace(misses=sight.misses * (unheard > 0))
        estimate, orbit = now.estimate, self._filter.surroundings
        if not (_is_time_to_look(now) and orbit and estimate and estimate.covariance is not None):
            return sight
        stamp_ns, timeout = now.interval.end_ns, self._timeout(now, name)
        place, before = orbit.at(stamp_ns), orbit.at(stamp_ns - round(timeout * NS))
        lit = np.minimum(place.shadow_clearance, before.shadow_clearance) > _TWILIGHT_M
        trace, turned = now.traces[name], unheard * length(estimate.rate)
        seen = (now.tallies[name].missed == 0) & (unheard < trace.period) & (turned < RESOLUTION)
        to_sensor = transposed(self._sensors[name].mounting_matrix)
        sun = transform(to_sensor, to_body(estimate.attitude, place.sun))
        covariance = project(to_sensor, estimate.covariance[..., :3, :3])
        return sight.looking(
            sun, covariance, lit & seen & (trace.samples > 0), lit & (unheard > timeout)
        )

    def _forget(self, now: Snapshot, misled: Mask) -> None:
        """Until a hold was known its repeats were used, and the filter has little else to go by."""
        method, interval = self._filter, now.interval
        attitude, covariance = method.attitude(now.state, interval)
        widened = covariance[..., :3, :3] + EYE * COARSE_VARIANCE / 6
        state = method.relocate(now.state, interval, attitude, widened, False)
        now.state = choose(misled, method.inflate_covariance(state, interval), now.state)
        now.tallies |= {name: tally.forgetting(misled) for name, tally in now.tallies.items()}

    def warnings(self, now: Snapshot) -> dict[str, Mask]:
        found = {}
        for name, sensor in self._sensors.items():
            freeze = now.traces[name].freeze or Freeze()
            found[STUCK.format(name)] = stuck = freeze.stuck
            found[DISAGREES.format(name)] = now.traces[name].has_outliers
            if isinstance(sensor, Gyro):
                silent = _silent(now, name, sensor)
                found[STUCK.format(name)] = stuck = stuck | (silent & freeze.dropped)
                found[SILENT.format(name)] = silent & ~stuck
            elif name in self._magnetometers:
                found[SILENT.format(name)] = self._is_overdue(now, name) & ~stuck
            elif sight := now.traces[name].sight:
                found[SILENT.format(name)] = sight.is_blind & ~stuck
        return found


def _is_time_to_look(now: Snapshot) -> bool:
    return now.interval.start_ns // _TIMEOUT_NS != now.interval.end_ns // _TIMEOUT_NS


def _unheard(now: Snapshot, name: str) -> PerRun:
    """The seconds since its last reading, if only one that was dropped."""
    trace, missed, period = now.traces[name], now.tallies[name].missed, now.traces[name].period
    if trace.dropped is not None:
        missed = missed * ~trace.dropped
    if trace.freeze and not trace.freeze.idle:
        period /= trace.freeze.stride.min()
    last_ns = trace.newer[-1][0] if trace.newer else now.first_ns
    return (now.interval.end_ns - last_ns) / NS + missed * period


def _passed(trace: Trace, observation: Any) -> Any:
    if trace.dropped is None:
        return observation
    source, value, *rest = observation
    return type(observation)(source, blanked(value, trace.dropped), *rest)


def _silent(now: Snapshot, name: str, gyro: Gyro) -> Mask:
    if name in now.tracks:
        silence = now.tracks[name].silence
        return silence.failed if silence else np.False_
    trace, missed = now.traces[name], now.tallies[name].missed
    seconds = (now.interval.end_ns - np.maximum(trace.heard_ns(missed), now.first_ns)) / NS
    return seconds > trace.timeout(gyro.latency)
