"""Keeps the samples in order of time, and replays the stamps that a late one changes."""

from collections.abc import Callable, Sequence

import numpy as np

from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.intake.clocks import Rhythm
from attitude_estimation.estimator.learning.undeclared import LearningPipeline
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.kernels.arrays import Array, PerRun, anywhere
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import Measurement
from attitude_estimation.sensors.observations import CellObservation, VectorObservation

_MOST_BRIDGED = 64  # stamps that are replayed when a silent gyro speaks again
_ANY_STAMP_NS = -(2**63)


class Timeline:
    def __init__(self, pipeline: LearningPipeline, window_ns: int) -> None:
        self._pipeline, self._filter, self._window_ns = pipeline, pipeline.filter, window_ns
        self._drivers = self._filter.gyros if self._filter.gyro_driven else {}
        self._ticks: list[Epoch] = []
        self._final: Epoch | None = None  # the last to have left the history
        self._dirty = 0  # the first tick that must be replayed
        self.earliest_ns = _ANY_STAMP_NS  # that a sample may have
        self.with_length: set[str] = set()  # sensors whose length is compared too
        # These are called as each stamp leaves the history.
        self.on_final: Callable[[Estimate], None] | None = None
        self.on_snapshot: Callable[[Snapshot], None] | None = None

    def continue_from(self, other: "Timeline") -> None:
        """Take over the history of one whose filter has the same states."""
        self._pipeline.continue_from(other._pipeline)
        self._ticks, self._final, self._dirty = other._ticks, other._final, other._dirty
        self.earliest_ns, self.with_length = other.earliest_ns, other.with_length
        self.on_final, self.on_snapshot = other.on_final, other.on_snapshot

    @property
    def newest_ns(self) -> int | None:
        return self._ticks[-1].stamp_ns if self._ticks else None

    @property
    def estimate(self) -> Estimate | None:
        return self._ticks[-1].snapshot.estimate if self._ticks else None

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        ticks = (tick for tick in reversed(self._ticks) if tick.stamp_ns == stamp_ns)
        return next((tick.snapshot.estimate for tick in ticks), None)

    @property
    def recoveries(self) -> PerRun:
        return self._ticks[-1].snapshot.recoveries if self._ticks else 0

    def tallies(self) -> dict[str, tuple[PerRun, PerRun, PerRun]]:
        """The samples of each sensor that were used, rejected and invalid."""
        if not self._ticks:
            return dict.fromkeys(self._filter.sensors, (0, 0, 0))
        now = self._ticks[-1].snapshot
        return {
            name: (now.traces[name].samples - rejected - invalid, rejected, invalid)
            for name, (rejected, invalid, *_) in now.tallies.items()
        }

    def rhythms(self) -> dict[str, Rhythm]:
        """Only while there is a stamp."""
        return {
            name: Rhythm(trace.samples, trace.period, int(trace.heard_ns(0)), trace.timeout(0))
            for name, trace in self._ticks[-1].snapshot.traces.items()
        }

    def place(self, stamp_ns: int) -> int:
        """The index of the tick with this stamp, which is made if need be."""
        ticks = self._ticks
        index = len(ticks)
        while index and ticks[index - 1].stamp_ns >= stamp_ns:
            index -= 1
        if index == len(ticks) or ticks[index].stamp_ns != stamp_ns:
            ticks.insert(index, Epoch(stamp_ns))
            self._dirty = min(self._dirty, index)
        return index

    def file_plain(self, samples: Sequence[Measurement], reach_ns: int) -> int:
        """How many of the first it has filed without their being checked. Only the C core can."""
        return 0

    def file(self, sample: Measurement) -> bool:
        """False if its sensor has a sample with that stamp already."""
        index, source, method = self.place(sample.stamp_ns), sample.source, self._filter
        tick, sensor = self._ticks[index], method.sensors.get(source)
        if sensor is None:
            if source in self._pipeline.inputs:
                tick.inputs[source] = sample.value
                later = source not in self._pipeline.coupled_inputs
                self._dirty = min(self._dirty, index + later)
            return True
        if source in tick.values:
            return False
        tick.observations[source] = observation = sensor.observe(sample, method.surroundings)
        tick.samples[source], tick.values[source] = sample, sample.value
        if type(observation) is VectorObservation:
            if method.estimates_errors and anywhere(observation.has_length):
                self.with_length.add(source)
        elif type(observation) is CellObservation:  # in the dark they repeat, and are not stuck
            tick.values[source] = sample.value + 0 * observation.currents
        if source in self._drivers:
            index = self._start_of_silence(source, index, observation[1])
        self._dirty = min(self._dirty, index)
        return True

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

    def replay(self) -> None:
        ticks = self._ticks
        for index in range(self._dirty, len(ticks)):
            before = ticks[index - 1] if index else self._final
            later = ticks[index + 1 : index + 1 + _MOST_BRIDGED]
            ticks[index].snapshot = self._pipeline.advance(before, ticks[index], later)
        self._dirty = len(ticks)

    def advance(self, kept_ns: int | None) -> Estimate | None:
        """Replay, and let go of the stamps before the window, or before `kept_ns`."""
        self.replay()
        if ticks := self._ticks:
            earliest_ns = ticks[-1].stamp_ns - self._window_ns
            self.earliest_ns = max(self.earliest_ns, earliest_ns)
            earliest_ns = earliest_ns if kept_ns is None else min(kept_ns, earliest_ns)
            while ticks[0].stamp_ns < earliest_ns and not self._awaits_gyro(ticks[0].snapshot):
                self._final, self._dirty = ticks.pop(0), self._dirty - 1
                self._give_out(self._final.snapshot)
        return self.estimate

    def _awaits_gyro(self, snapshot: Snapshot) -> bool:
        for track in snapshot.tracks.values():
            if track.silence and anywhere(track.silence.pending):
                return len(self._ticks) <= _MOST_BRIDGED
        return False

    def _give_out(self, snapshot: Snapshot) -> None:
        if self.on_final and snapshot.estimate:
            self.on_final(snapshot.estimate)
        if self.on_snapshot:
            self.on_snapshot(snapshot)

    def take_back(self, first_ns: int) -> list[str]:
        """Drop the stamps from this one on. Returns the sensor of each sample that goes."""
        dropped: list[str] = []
        while self._ticks[-1].stamp_ns >= first_ns:
            dropped += self._ticks.pop().values
        self._dirty = 0  # the rate may have been bridged to a sample that is now gone
        self.replay()
        return dropped

    def clear(self) -> None:
        for tick in self._ticks:
            self._give_out(tick.snapshot)
        self._ticks, self._final, self._dirty, self.earliest_ns = [], None, 0, _ANY_STAMP_NS
