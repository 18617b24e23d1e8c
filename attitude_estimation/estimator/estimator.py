"""The `Estimator`: it checks samples, judges their clocks, and hands them to a timeline."""

import collections
import dataclasses
import numbers
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.compiled.model import CORE, unserved
from attitude_estimation.compiled.timeline import CompiledTimeline
from attitude_estimation.environment.time import format_seconds, to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.intake.bursts import Bursts
from attitude_estimation.estimator.intake.clocks import LOGGER, Clocks, Rhythm
from attitude_estimation.estimator.intake.validation import Intake, whole_stamp
from attitude_estimation.estimator.learning.undeclared import LearningPipeline
from attitude_estimation.estimator.timeline import Timeline
from attitude_estimation.kernels.arrays import PerRun
from attitude_estimation.kernels.dispatch import NATIVE
from attitude_estimation.measurements import Measurement, Vector
from attitude_estimation.settings import EstimatorSettings, SettingsSource, load_settings
from attitude_estimation.support.errors import InputError


class Counts(NamedTuple):
    """What became of one sensor's samples."""

    used: PerRun
    rejected: PerRun  # by the gate
    invalid: PerRun  # NaN, infinite, zero, disowned or stuck
    late: int  # past the window, or from a clock that is off
    repeated: int


class Estimator:
    """One filter, with all that real data needs.

    >>> from attitude_estimation import Attitude, Estimator
    >>> estimator = Estimator({"sensors": {"star": {"kind": "attitude", "sigma": 1e-4}}})
    >>> estimator.add(Attitude(0, "star", [0, 0, 0, 1])).attitude_sigma.round(6)
    array([0.0001, 0.0001, 0.0001])

    `settings` may be anything that `load_settings` takes. `runs` is the size of a batch whose runs
    share their stamps. `in_order` promises that no sample comes later than its sensor's latency,
    which saves keeping a history.
    """

    _keeps_states = False

    def __init__(
        self,
        settings: EstimatorSettings | SettingsSource,
        filter_name: str | None = None,
        *,
        runs: int | None = None,
        in_order: bool = False,
    ) -> None:
        if not isinstance(settings, EstimatorSettings):
            settings = load_settings(settings)
        is_count = isinstance(runs, numbers.Integral) and not isinstance(runs, bool)
        if runs is not None and not (is_count and runs > 0):
            raise InputError(f"runs must be a positive whole number, but is {runs!r:.40}")
        self.name = filter_name or settings.filter_names[0]
        self.settings = settings
        self.filter = settings.build_filter(self.name, () if runs is None else (runs,))
        self.restarts = 0
        self._intake = Intake(settings.sensors, self.filter.runs)
        self.pipeline = LearningPipeline(self.filter, settings)
        self.inputs = self.pipeline.inputs  # those that it uses, now or once the gyro has failed
        self._sources = len(settings.sensors) + len(self.inputs)
        latency = max((sensor.latency for sensor in settings.sensors.values()), default=0.0)
        self.window_ns = to_ns(latency + (0 if in_order else settings.late_window))
        gap_ns, self._in_order = to_ns(settings.longest_gap), in_order
        self._reach_ns = gap_ns if in_order else min(self.window_ns, gap_ns)
        voters = {**self.filter.gyros, **self.filter.sensors}
        self._clocks = Clocks(voters, self.window_ns, gap_ns)
        rates = {name: sensor.rate_hz for name, sensor in settings.sensors.items()}
        self._bursts = {name: Bursts(hz) for name, hz in rates.items() if hz and not in_order}
        self._repeated: collections.Counter[str] = collections.Counter()
        self._earlier = dict.fromkeys(self.filter.sensors, Counts(0, 0, 0, 0, 0))
        self._started = self._is_giving_out = self._is_reset_due = False
        self.timeline = self._new_timeline()

    def _new_timeline(self) -> Any:
        if NATIVE and CORE and not unserved(self.filter):
            return CompiledTimeline(
                self.pipeline,
                self.settings,
                self.window_ns,
                in_order=self._in_order,
                keeps_states=self._keeps_states,
            )
        return Timeline(self.pipeline, self.window_ns)

    @property
    def estimate(self) -> Estimate | None:
        """At the newest stamp. None until the samples have told of the attitude."""
        return self._noted(self.timeline.estimate)

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """At the stamp of a sample, while that is inside the window for late ones."""
        estimate = self.timeline.estimate_at(stamp_ns)
        return self._noted(estimate) if estimate and stamp_ns >= self.timeline.earliest_ns else None

    def _noted(self, estimate: Estimate | None) -> Estimate | None:
        if not (estimate and (texts := self._clocks.warnings(estimate.stamp_ns))):
            return estimate
        found = dict.fromkeys(texts, np.ones(self.filter.runs, bool)[()])
        return dataclasses.replace(estimate, warnings={**estimate.warnings, **found})

    def on_final(self, call: Callable[[Estimate], None]) -> None:
        """Have each stamp's estimate passed to this, once no late sample can change it.

        If it calls `reset`, that takes effect at the end of the `add` that is under way.
        """
        self._on_final, self.timeline.on_final = call, self._give_out

    def _give_out(self, estimate: Estimate) -> None:
        self._is_giving_out = True
        try:
            self._on_final(estimate)
        finally:
            self._is_giving_out = False

    @property
    def degrees_of_freedom(self) -> dict[str, int]:
        """What each sensor's NIS should average. A vector's depends on its reference."""
        usual = {
            name: 2
            if sensor.sample_type is Vector and not self.filter.estimates_errors
            else sensor.degrees_of_freedom
            for name, sensor in self.filter.sensors.items()
        }
        return usual | dict.fromkeys(self.timeline.with_length, 3)

    @property
    def rhythms(self) -> dict[str, Rhythm]:
        """By sensor, the timing of its samples so far."""
        return self.timeline.rhythms() if self._started else {}

    @property
    def off_clock(self) -> Collection[str]:
        """The sources whose last sample was stamped too far from the others' to be used."""
        return self._clocks.strays.keys()

    @property
    def recoveries(self) -> PerRun:
        """How often the filter was moved to samples that it kept rejecting, since it started."""
        return self.timeline.recoveries

    @property
    def counts(self) -> dict[str, Counts]:
        """By sensor, how many samples were used, rejected, invalid, late and repeated."""
        counts, runs = {}, self.filter.runs
        for name, tally in self.timeline.tallies().items():
            totals = map(np.add, self._earlier[name], tally)
            used, rejected, invalid = (np.full(runs, n) if runs else int(n) for n in totals)
            late, repeated = self._clocks.late[name], self._repeated[name]
            counts[name] = Counts(used, rejected, invalid, late, repeated)
        return counts

    def reset(self) -> None:
        """Forget the attitude and the clock. The counts go on."""
        if self._is_giving_out:  # the timeline is in the middle of its stamps
            self._is_reset_due = True
            return
        self._clocks.strays.clear()
        self._forget()
        self._is_reset_due = False

    def change_settings(self, settings: EstimatorSettings) -> None:
        """Go on from the present state with other noise levels or, after `reset`, mountings."""
        runs = self.filter.runs[0] if self.filter.runs else None
        new = type(self)(settings, self.name, runs=runs, in_order=self._in_order)
        for name, sensor in settings.sensors.items():
            for kind in (
                sensor.error_blocks.keys() ^ self.settings.sensors[name].error_blocks.keys()
            ):
                raise InputError(
                    f"sensors.{name}: this adds its {kind} to the states, or removes it; change "
                    "it in the settings, and start again"
                )
        new.timeline.continue_from(self.timeline)
        self.settings, self.filter = settings, new.filter
        self.pipeline, self.timeline = new.pipeline, new.timeline

    def _forget(self) -> None:
        self._earlier, self._started = self.counts, False
        self.timeline.clear()

    def add(self, *samples: Measurement, now_ns: int | None = None) -> Estimate | None:
        """Take samples, and return the newest estimate. A malformed one raises `InputError`.

        `now_ns` asks for an estimate at that stamp even if no sample has it.
        """
        if self._bursts:
            samples = tuple(map(self._restamped, samples))
        timeline, clocks = self.timeline, self._clocks
        if now_ns is not None:
            now_ns = whole_stamp(now_ns)
            if self._in_order and not self._on_clock(now_ns):
                self.restart(now_ns)
        if not (self._started or self._in_order) and 1 < len(samples) <= self._sources:
            self.add(samples[0])  # so that the others are held against a clock
            samples = samples[1:]
        try:
            filed = 0 if clocks.strays else timeline.file_plain(samples, self._reach_ns)
            if filed < len(samples):
                self._take(map(self._intake.checked, samples[filed:]), now_ns)
            if now_ns is not None and not (self._started and now_ns <= timeline.newest_ns):
                self._begin(now_ns)
                timeline.place(now_ns)
        finally:  # the samples before a malformed one still count
            on_trial = clocks.trial_ns is not None and self._is_on_trial()
            estimate = timeline.advance(clocks.kept_ns if on_trial else None)
        if self._is_reset_due:
            self.reset()
            return None
        return self._noted(estimate) if clocks.strays else estimate

    def _restamped(self, sample: Any) -> Any:
        source = getattr(sample, "source", None)
        bursts = self._bursts.get(source) if isinstance(source, str) else None
        return bursts.restamped(sample) if bursts else sample

    def _is_on_trial(self) -> bool:
        """Whether the clock's last leap can still be taken back."""
        return self._started and self._clocks.is_on_trial(self.timeline.newest_ns)

    def _take(self, samples: Iterable[Measurement], now_ns: int | None) -> None:
        for sample in samples:
            if not self._on_clock(sample.stamp_ns):
                self.timeline.replay()
                self._file_all(self._ruled(sample, now_ns))
                continue
            if self._clocks.strays:
                self._file_all(self._clocks.confirm(sample, self.timeline.newest_ns))
            self._file(sample)

    def _on_clock(self, stamp_ns: int) -> bool:
        timeline = self.timeline
        return not self._started or (
            timeline.earliest_ns <= stamp_ns <= timeline.newest_ns + self._reach_ns
        )

    def _begin(self, stamp_ns: int) -> None:
        if not self._started:
            self._started = True
            self._clocks.begin(stamp_ns)

    def _file(self, sample: Measurement) -> None:
        self._begin(sample.stamp_ns)
        if not self.timeline.file(sample):
            self._repeated[sample.source] += 1
            self._clocks.count_zero_stamp(sample)

    def _file_all(self, samples: list[Measurement]) -> None:
        for sample in samples:
            if sample.stamp_ns < self.timeline.earliest_ns:
                self.count_late(sample.source)
            else:
                self._file(sample)

    def count_late(self, source: str, count: int = 1) -> None:
        """Count samples of this source that the caller dropped for being late."""
        self._clocks.late[source] += count

    def _ruled(self, sample: Measurement, now_ns: int | None) -> list[Measurement]:
        """Move the clock if a sample outside the window calls for it. Returns those to file."""
        timeline, clocks = self.timeline, self._clocks
        if self._in_order:
            self.restart(sample.stamp_ns)
            return [sample]
        move, samples = clocks.rule(sample, timeline.newest_ns, timeline.rhythms(), now_ns)
        if move == "restart":
            self.restart(samples[0].stamp_ns)
            timeline.earliest_ns = samples[0].stamp_ns - self.window_ns
        elif move == "take back":
            clocks.late.update(timeline.take_back(clocks.unbroken_ns))
            timeline.earliest_ns = clocks.kept_ns
            clocks.begin(timeline.newest_ns)
            self.restarts += 1  # since the stamps that are given out go back
        return samples

    def restart(self, stamp_ns: int) -> None:
        """Because the clock has jumped to this stamp."""
        LOGGER.warning(
            f"time went from {format_seconds(self.timeline.newest_ns)} s to "
            f"{format_seconds(stamp_ns)} s: {self.name} starts again"
        )
        self._forget()
        self.restarts += 1


class PythonEstimator(Estimator):
    """The same by the core's Python definition, whose timeline gives out whole snapshots."""

    def _new_timeline(self) -> Timeline:
        return Timeline(self.pipeline, self.window_ns)


class StateKeepingEstimator(Estimator):
    """Its C core's records hold the whole state too, as the Python's snapshots always do."""

    _keeps_states = True
