"""Runs a filter over a recording, as it would have run live."""

import collections
import contextlib
import dataclasses
import gc
import logging
import time
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from attitude_estimation.environment.time import to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.history import History
from attitude_estimation.estimator.recorder import HistoryRecorder
from attitude_estimation.logs.recording import Recording
from attitude_estimation.measurements import Measurement
from attitude_estimation.offline.compiled_feed import is_compiled
from attitude_estimation.offline.compiled_history import history_of
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.progress import progress

LOGGER = logging.getLogger("attitude_estimation")

NUMERICAL_ERRORS = (ArithmeticError, np.linalg.LinAlgError)
_MANY_STEPS, _MANY_REPEATS = 2_000_000, 10  # some seconds of the C core; times each row


class RecordedEstimator:
    """One run's estimator that keeps its history. After a numerical error it gives no more."""

    def __init__(self, estimator: Estimator) -> None:
        """It must take its samples `in_order`."""
        self.estimator = estimator
        self.estimator.on_final(self._on_final)
        self.on_final: Callable[[Estimate], None] | None = None
        self._recorder = HistoryRecorder(estimator.filter.sensors)
        self._failed = False
        self._started = time.perf_counter(), time.process_time()
        self._seconds = 0.0

    def add(self, *samples: Measurement, now_ns: int) -> Estimate | None:
        estimate = None
        if not self._failed:
            began = time.perf_counter()
            try:
                estimate = self.estimator.add(*samples, now_ns=now_ns)
            except NUMERICAL_ERRORS as error:
                LOGGER.warning(f"{self.estimator.name} stopped: {error}")
                self._failed = True
                self._recorder.mark_broken(now_ns)
            self._seconds += time.perf_counter() - began
        self._recorder.add(now_ns, estimate)
        return estimate

    def finish(self) -> History:
        # The CPU clock is too slow to read at every step, so the wall's is scaled to it.
        wall, cpu = time.perf_counter() - self._started[0], time.process_time() - self._started[1]
        facts = {"cpu_seconds": self._seconds * min(cpu / wall, 1)}
        if self._failed:
            return self._recorder.finish(self.estimator, **facts)
        estimator = self.estimator
        counts, recoveries = estimator.counts, int(estimator.recoveries)
        estimator.reset()  # which makes the last stamps final
        return self._recorder.finish(
            estimator, counts=counts, recoveries=recoveries, restarts=estimator.restarts, **facts
        )

    def _on_final(self, estimate: Estimate) -> None:
        self._recorder.add_residuals(estimate)
        if self.on_final:
            self.on_final(estimate)


def with_none_considered(settings: EstimatorSettings) -> EstimatorSettings:
    """For the smoother and the likelihood, which assume the optimal gain."""
    changed = {
        name: dataclasses.replace(sensor, consider=())
        for name, sensor in settings.sensors.items()
        if sensor.given("consider")
    }
    return dataclasses.replace(settings, sensors={**settings.sensors, **changed})


def without_latency(settings: EstimatorSettings) -> EstimatorSettings:
    """For the smoother and the likelihood. They use final states, which latency only delays."""
    changed = {
        name: dataclasses.replace(sensor, latency=0)
        for name, sensor in settings.sensors.items()
        if sensor.latency
    }
    return dataclasses.replace(settings, sensors={**settings.sensors, **changed})


def _warn_of_slow_latency(settings: EstimatorSettings, recording: Recording) -> None:
    """Each row is what was known at its time, so each late sample repeats the rows since it."""
    stamps_ns = recording.stamps_ns
    for name, sensor in settings.sensors.items():
        if not (sensor.latency and name in recording.streams):
            continue
        own_ns = recording.streams[name].stamps_ns
        due = stamps_ns.searchsorted(own_ns + to_ns(sensor.latency))
        repeated = int((due - stamps_ns.searchsorted(own_ns)).sum())
        if repeated > max(_MANY_STEPS, _MANY_REPEATS * len(stamps_ns)):
            LOGGER.warning(
                f"sensors.{name}.latency makes the filter repeat each row about "
                f"{repeated // len(stamps_ns):,} times, as it would live; unless you need the "
                "estimates as they were at the time, set it to 0 or smooth, which is much faster"
            )


def arrivals(
    recording: Recording, sensors: Mapping[str, Sensor]
) -> Iterator[tuple[int, list[Measurement]]]:
    """Each stamp, with the samples whose latency has passed by then."""
    delays = {name: to_ns(sensor.latency) for name, sensor in sensors.items() if sensor.latency}
    if not delays:
        yield from recording.ticks(sensors)
        return
    waiting: dict[str, collections.deque[Measurement]] = collections.defaultdict(collections.deque)
    for stamp_ns, samples in recording.ticks(sensors):
        for sample in samples:
            waiting[sample.source].append(sample)
        due = []
        for source, queue in waiting.items():
            while queue and queue[0].stamp_ns + delays.get(source, 0) <= stamp_ns:
                due.append(queue.popleft())
        yield stamp_ns, sorted(due, key=lambda sample: sample.stamp_ns)


@contextlib.contextmanager
def _seldom_collecting() -> Iterator[None]:
    """The samples form no reference cycles, yet collecting garbage takes a tenth of the time."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def feed(estimator: Estimator, recording: Recording) -> History:
    """A sample at a time. `history_of` does the same at once, where the C core serves."""
    run, ticks = RecordedEstimator(estimator), arrivals(recording, estimator.settings.sensors)
    # A filter that diverges is reported once, by its score.
    with np.errstate(all="ignore"), _seldom_collecting():
        for stamp_ns, samples in progress(ticks, estimator.name, total=len(recording.stamps_ns)):
            run.add(*samples, now_ns=stamp_ns)
        return run.finish()


def replay(
    settings: EstimatorSettings,
    filter_name: str,
    recording: Recording,
    *,
    with_residuals: bool = True,
) -> History:
    _warn_of_slow_latency(settings, recording)
    estimator = Estimator(settings, filter_name, in_order=True)
    if is_compiled(estimator):
        return history_of(estimator, recording, with_residuals=with_residuals)
    return feed(estimator, recording)
