"""The `Estimator`: it takes samples in any order, and keeps the filter's history in order."""

import collections
import numbers
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import format_seconds, to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.clocks import LOGGER, Clocks
from attitude_estimation.estimator.intake import Intake, whole_stamp
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.estimator.undeclared import LearningPipeline
from attitude_estimation.kernels.arrays import Array, PerRun, anywhere
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import Measurement, Vector
from attitude_estimation.sensors.observations import CellObservation, VectorObservation
from attitude_estimation.settings import EstimatorSettings, SettingsSource, load_settings
from attitude_estimation.support.errors import InputError

_MOST_BRIDGED = 64  # stamps that are replayed when a silent gyro speaks again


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
        if runs is not None and not (isinstance(runs, numbers.Integral) and runs > 0):
            raise InputError(f"runs must be a positive whole number, but is {runs!r:.40}")
        self.name = filter_name or settings.filter_names[0]
        self.settings = settings
        self.filter = settings.build_filter(self.name, () if runs is None else (runs,))
        self.restarts = 0
        # What each sensor's NIS should average. A vector's depends on its reference.
        self.degrees_of_freedom = {
            name: 2
            if sensor.sample_type is Vector and not self.filter.estimates_errors
            else sensor.degrees_of_freedom
            for name, sensor in self.filter.sensors.items()
        }
        self.on_final: Callable[[Snapshot], None] | None = None  # as each stamp leaves the history
        self._intake = Intake(settings.sensors, self.filter.runs)
        self._drivers = self.filter.gyros if self.filter.gyro_driven else {}
        self._pipeline = LearningPipeline(self.filter, settings)
        self.inputs = self._pipeline.inputs  # those that it uses, now or once the gyro has failed
        self._sources = len(settings.sensors) + len(self.inputs)
        latency = max((sensor.latency for sensor in settings.sensors.values()), default=0.0)
        self._window_ns = to_ns(latency + (0 if in_order else settings.late_window))
        self._gap_ns, self._in_order = to_ns(settings.longest_gap), in_order
        self._reach_ns = self._gap_ns if in_order else min(self._window_ns, self._gap_ns)
        voters = {**self.filter.gyros, **self.filter.sensors}
        self._clocks = Clocks(voters, self._window_ns, self._gap_ns)
        self._repeated: collections.Counter[str] = collections.Counter()
        self._earlier = dict.fromkeys(self.filter.sensors, Counts(0, 0, 0, 0, 0))
        self._ticks: list[Epoch] = []
        self._final: Epoch | None = None  # the last to have left the history
        self._earliest_ns = -np.inf  # that a sample may have

    @property
    def estimate(self) -> Estimate | None:
        """At the newest stamp. None until the samples have told of the attitude."""
        return self._ticks[-1].snapshot.estimate if self._ticks else None

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """At the stamp of a sample, while that is inside the window for late ones."""
        ticks = (tick for tick in reversed(self._ticks) if tick.stamp_ns == stamp_ns)
        tick = next(ticks, None) if stamp_ns >= self._earliest_ns else None
        return tick.snapshot.estimate if tick else None

    @property
    def off_clock(self) -> Collection[str]:
        """The sources whose last sample was stamped too far from the others' to be used."""
        return self._clocks.strays.keys()

    @property
    def recoveries(self) -> PerRun:
        """How often the filter was moved to samples that it kept rejecting, since it started."""
        return self._ticks[-1].snapshot.recoveries if self._ticks else 0

    @property
    def counts(self) -> dict[str, Counts]:
        counts = {}
        for name, (used, rejected, invalid, _, _) in self._earlier.items():
            if self._ticks:
                newest = self._ticks[-1].snapshot
                tally = newest.tallies[name]
                used = used + newest.traces[name].samples - tally.rejected - tally.invalid
                rejected, invalid = rejected + tally.rejected, invalid + tally.invalid
            runs = self.filter.runs
            totals = used, rejected, invalid
            used, rejected, invalid = (np.full(runs, n) if runs else int(n) for n in totals)
            late, repeated = self._clocks.late[name], self._repeated[name]
            counts[name] = Counts(used, rejected, invalid, late, repeated)
        return counts

    def reset(self) -> None:
        """Forget the attitude and the clock. The counts go on."""
        self._clocks.strays.clear()
        self._forget()

    def _forget(self) -> None:
        self._earlier = self.counts
        for tick in self._ticks if self.on_final else ():
            self.on_final(tick.snapshot)  # type: ignore[misc]
        self._ticks, self._final, self._earliest_ns = [], None, -np.inf

    def add(self, *samples: Measurement, now_ns: int | None = None) -> Estimate | None:
        """Take samples, and return the newest estimate. A malformed one raises `InputError`.

        `now_ns` asks for an estimate at that stamp even if no sample has it.
        """
        if now_ns is not None:
            now_ns = now_ns if type(now_ns) is int else whole_stamp(now_ns)
            if self._in_order and not self._on_clock(now_ns):
                self._restart(now_ns)
        if not (self._ticks or self._in_order) and 1 < len(samples) <= self._sources:
            self.add(samples[0])  # so that the others are held against a clock
            samples = samples[1:]
        first, tick, strays = len(self._ticks), None, self._clocks.strays
        try:
            for sample in map(self._intake.checked, samples):
                if tick is None or sample.stamp_ns != tick.stamp_ns or strays:
                    if not self._on_clock(sample.stamp_ns):
                        self._replay(first)
                        first, tick = self._file_all(self._ruled(sample, now_ns)), None
                        continue
                    if strays:
                        reached = self._clocks.confirm(sample, self._ticks[-1].stamp_ns)
                        first = min(first, self._file_all(reached))
                    index, is_new = self._place(sample.stamp_ns)
                    tick, first = self._ticks[index], index if is_new and index < first else first
                changed = self._file(sample, tick, index)
                if changed < first:
                    first = changed
            if now_ns is not None and (not self._ticks or now_ns > self._ticks[-1].stamp_ns):
                self._place(now_ns)
        finally:  # the samples before a malformed one still count
            self._replay(first)
            self._prune()
        return self._ticks[-1].snapshot.estimate if self._ticks else None

    def _on_clock(self, stamp_ns: int) -> bool:
        ticks = self._ticks
        return not ticks or self._earliest_ns <= stamp_ns <= ticks[-1].stamp_ns + self._reach_ns

    def _place(self, stamp_ns: int) -> tuple[int, bool]:
        ticks = self._ticks
        index = len(ticks)
        if not index:
            self._clocks.begin(stamp_ns)
        while index and ticks[index - 1].stamp_ns >= stamp_ns:
            index -= 1
        is_new = index == len(ticks) or ticks[index].stamp_ns != stamp_ns
        if is_new:
            ticks.insert(index, Epoch(stamp_ns))
        return index, is_new

    def _file(self, sample: Measurement, tick: Epoch, index: int) -> int:
        """Put a sample in its tick, and return the index of the first tick that it changes."""
        source, method = sample.source, self.filter
        sensor = method.sensors.get(source)
        if sensor is None:
            if source not in self.inputs:
                return len(self._ticks)
            tick.inputs[source] = sample.value
            return index + (source not in self._pipeline.coupled_inputs)
        if source in tick.values:
            self._repeated[source] += 1
            self._clocks.count_zero_stamp(sample)
            return len(self._ticks)
        tick.observations[source] = observation = sensor.observe(sample, method.surroundings)
        tick.samples[source], tick.values[source] = sample, sample.value
        if type(observation) is VectorObservation:
            if method.estimates_errors and anywhere(observation.has_length):
                self.degrees_of_freedom[source] = 3
        elif type(observation) is CellObservation:  # in the dark they repeat, and are not stuck
            tick.values[source] = sample.value + 0 * observation.currents
        if source in self._drivers:
            return self._start_of_silence(source, index, observation[1])
        return index

    def _start_of_silence(self, gyro: str, index: int, rate: Array) -> int:
        """A gyro's sample also changes the rate at each stamp since its last."""
        earliest, reach = index - _MOST_BRIDGED, None
        while index and index > earliest:
            snapshot = getattr(self._ticks[index - 1], "snapshot", None)  # a new tick has none
            if snapshot is not None:
                silence = snapshot.tracks[gyro].silence
                if silence is None:
                    break
                reach = silence.pending & (length(rate) < np.inf if reach is None else reach)
                if not anywhere(reach):
                    break
            index -= 1
        return index

    def _replay(self, first: int) -> None:
        ticks = self._ticks
        for index in range(first, len(ticks)):
            before = ticks[index - 1] if index else self._final
            later = ticks[index + 1 : index + 1 + _MOST_BRIDGED]
            ticks[index].snapshot = self._pipeline.advance(before, ticks[index], later)
            if self._clocks.strays and (estimate := ticks[index].snapshot.estimate):
                texts = self._clocks.warnings(estimate.stamp_ns)
                holds = np.ones(self.filter.runs, bool)[()]
                estimate.warnings = {**estimate.warnings, **dict.fromkeys(texts, holds)}

    def _prune(self) -> None:
        if not (ticks := self._ticks):
            return
        if (earliest_ns := ticks[-1].stamp_ns - self._window_ns) > self._earliest_ns:
            self._earliest_ns = earliest_ns
        if ticks[-1].stamp_ns <= self._clocks.trial_ns:
            earliest_ns = self._clocks.kept_ns
        while ticks[0].stamp_ns < earliest_ns:
            for track in ticks[0].snapshot.tracks.values():
                if (
                    track.silence
                    and len(ticks) <= _MOST_BRIDGED
                    and anywhere(track.silence.pending)
                ):
                    return
            self._final = ticks.pop(0)
            if self.on_final:
                self.on_final(self._final.snapshot)

    def _ruled(self, sample: Measurement, now_ns: int | None) -> list[Measurement]:
        """Move the clock if a sample outside the window calls for it. Returns those to file."""
        if self._in_order:
            self._restart(sample.stamp_ns)
            return [sample]
        move, samples = self._clocks.rule(sample, self._ticks[-1].snapshot, now_ns)
        if move == "restart":
            self._restart(samples[0].stamp_ns)
            self._earliest_ns = samples[0].stamp_ns - self._window_ns
        elif move == "take back":
            while self._ticks[-1].stamp_ns >= self._clocks.unbroken_ns:
                self._clocks.late.update(self._ticks.pop().values.keys())
            self._earliest_ns = self._clocks.kept_ns
            self._clocks.begin(self._ticks[-1].stamp_ns)
            self._replay(0)  # the rate may have been bridged to a sample that is now gone
            self.restarts += 1  # since the stamps that are given out go back
        return samples

    def _file_all(self, samples: list[Measurement]) -> int:
        first = len(self._ticks)
        for sample in samples:
            if sample.stamp_ns < self._earliest_ns:
                self._clocks.late[sample.source] += 1
                continue
            index, _ = self._place(sample.stamp_ns)
            try:
                first = min(first, index, self._file(sample, self._ticks[index], index))
            except InputError:
                self._replay(0)
                raise
        return first

    def _restart(self, stamp_ns: int) -> None:
        LOGGER.warning(
            f"time went from {format_seconds(self._ticks[-1].stamp_ns)} s to "
            f"{format_seconds(stamp_ns)} s: {self.name} starts again"
        )
        self._forget()
        self.restarts += 1
