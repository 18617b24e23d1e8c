"""The `Estimator`: it takes samples in any order, and keeps the filter's history in order."""

import collections
import logging
import numbers
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from attitude_estimation.environment.time import NS, format_seconds, to_ns
from attitude_estimation.estimate import Estimate
from attitude_estimation.estimator.intake import Intake, whole_stamp
from attitude_estimation.estimator.pipeline import Pipeline
from attitude_estimation.estimator.snapshot import Epoch, Snapshot
from attitude_estimation.kernels.arrays import Array, PerRun, anywhere
from attitude_estimation.kernels.vectors import length
from attitude_estimation.measurements import Measurement, Vector
from attitude_estimation.sensors.observations import CellObservation, VectorObservation
from attitude_estimation.settings import EstimatorSettings, SettingsSource, load_settings
from attitude_estimation.support.errors import InputError

LOGGER = logging.getLogger("attitude_estimation")

_MOST_BRIDGED = 64  # stamps that are replayed when a silent gyro speaks again
_MOST_STRAYS = 50  # samples in a row from another time, before that time is taken as the clock's
_ZERO_STAMPS_TO_WARN = 3


class Counts(NamedTuple):
    """What became of one sensor's samples."""

    used: PerRun
    rejected: PerRun  # by the gate
    invalid: PerRun  # NaN, infinite, zero, disowned or stuck
    late: int  # past the window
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
        self._pipeline = Pipeline(self.filter, settings)
        self.inputs = self._pipeline.inputs  # those that it uses, now or once the gyro has failed
        latency = max((sensor.latency for sensor in settings.sensors.values()), default=0.0)
        self._window_ns = to_ns(latency + (0 if in_order else settings.late_window))
        self._gap_ns, self._in_order = to_ns(settings.longest_gap), in_order
        self._dropped: collections.Counter[tuple[str, str]] = collections.Counter()
        self._earlier = dict.fromkeys(self.filter.sensors, Counts(0, 0, 0, 0, 0))
        self._ticks: list[Epoch] = []
        self._final: Epoch | None = None  # the last to have left the history
        self._earliest_ns = -np.inf  # that a sample may have
        self._strays: list[Measurement] = []
        self._told_zero = False

    @property
    def estimate(self) -> Estimate | None:
        """At the newest stamp. None until the samples have told of the attitude."""
        return self._ticks[-1].snapshot.estimate if self._ticks else None

    def estimate_at(self, stamp_ns: int) -> Estimate | None:
        """At the stamp of a sample, while that is inside the window for late ones."""
        ticks = (tick for tick in reversed(self._ticks) if tick.stamp_ns == stamp_ns)
        return next((tick.snapshot.estimate for tick in ticks), None)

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
            late, repeated = self._dropped[name, "late"], self._dropped[name, "repeated"]
            counts[name] = Counts(used, rejected, invalid, late, repeated)
        return counts

    def reset(self) -> None:
        """Forget the attitude and the clock. The counts go on."""
        self._earlier = self.counts
        for tick in self._ticks if self.on_final else ():
            self.on_final(tick.snapshot)  # type: ignore[misc]
        self._ticks, self._final, self._strays, self._earliest_ns = [], None, [], -np.inf

    def add(self, *samples: Measurement, now_ns: int | None = None) -> Estimate | None:
        """Take samples, and return the newest estimate. A malformed one raises `InputError`.

        `now_ns` asks for an estimate at that stamp even if no sample has it.
        """
        if now_ns is not None:
            now_ns = now_ns if type(now_ns) is int else whole_stamp(now_ns)
            if self._in_order and not self._on_clock(now_ns):
                self._restart(now_ns)
        first, tick = len(self._ticks), None
        try:
            for sample in map(self._intake.checked, samples):
                if tick is None or sample.stamp_ns != tick.stamp_ns:
                    if not self._on_clock(sample.stamp_ns):
                        self._replay(first)
                        self._stray(sample)
                        first, tick = len(self._ticks), None
                        continue
                    if self._strays:
                        self._drop_strays()
                    index, is_new = self._place(sample.stamp_ns)
                    tick, first = self._ticks[index], index if is_new and index < first else first
                changed = self._file(sample, tick, index)
                if changed < first:
                    first = changed
            if now_ns is not None and (not self._ticks or now_ns > self._ticks[-1].stamp_ns):
                self._ticks.append(Epoch(now_ns))
        finally:  # the samples before a malformed one still count
            self._replay(first)
        return self._ticks[-1].snapshot.estimate if self._ticks else None

    def _on_clock(self, stamp_ns: int) -> bool:
        ticks = self._ticks
        return not ticks or self._earliest_ns <= stamp_ns <= ticks[-1].stamp_ns + self._gap_ns

    def _place(self, stamp_ns: int) -> tuple[int, bool]:
        ticks = self._ticks
        index = len(ticks)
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
            self._dropped[source, "repeated"] += 1
            self._count_zero_stamp(sample)
            return len(self._ticks)
        tick.observations[source] = observation = sensor.observe(sample, method.surroundings)
        tick.values[source] = sample.value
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
        if not ticks:
            return
        if (earliest_ns := ticks[-1].stamp_ns - self._window_ns) > self._earliest_ns:
            self._earliest_ns = earliest_ns
        while ticks[0].stamp_ns < self._earliest_ns:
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

    def _stray(self, sample: Measurement) -> None:
        """One sample from another time is late or corrupt. More in a row mean a new clock."""
        if self._strays and abs(sample.stamp_ns - self._strays[-1].stamp_ns) > self._gap_ns:
            self._drop_strays()
        strays = self._strays
        strays.append(sample)
        crowd, lead = len(strays) >= _MOST_STRAYS, self._lead()
        stamps = {stray.stamp_ns for stray in strays if crowd or lead in (None, stray.source)}
        if len(stamps) > 1 and self._before_newest().stamp_ns < sample.stamp_ns < self._earliest_ns:
            self._take_back_newest()
            self.add(*(stray for stray in strays if stray.stamp_ns >= self._earliest_ns))
        elif len(stamps) > 1 or self._in_order:
            self._restart(strays[0].stamp_ns)
            self.add(*strays)
        elif crowd:
            self._drop_strays()

    def _before_newest(self) -> Epoch:
        return self._ticks[-2] if len(self._ticks) > 1 else self._final or self._ticks[-1]

    def _lead(self) -> str | None:
        """The sensor whose clock counts: a gyro, or else the first, of those still heard."""
        tick = self._before_newest()
        for name in (*self.filter.gyros, *self.filter.sensors):
            trace = tick.snapshot.traces[name]
            if trace.recent and tick.stamp_ns - trace.recent[-1][0] < trace.timeout(0) * NS:
                return name
        return None

    def _take_back_newest(self) -> None:
        """Its stamp was corrupt, and what came before it still holds."""
        self._earliest_ns = self._before_newest().stamp_ns + 1
        self._dropped.update((source, "late") for source in self._ticks.pop().values)
        self._strays = []
        self.restarts += 1  # since the stamps that are given out go back

    def _drop_strays(self) -> None:
        for stray in self._strays:
            self._dropped[stray.source, "late"] += 1
            self._count_zero_stamp(stray)
            if self._dropped[stray.source, "late"] == 1 and stray.stamp_ns != 0:
                offset = (stray.stamp_ns - self._ticks[-1].stamp_ns) / NS
                LOGGER.warning(
                    f"dropped a sample of '{stray.source}' stamped {offset:+.6g} s from the rest; "
                    "if that recurs, put its driver on the same clock or raise late_window"
                )
        self._strays = []

    def _restart(self, stamp_ns: int) -> None:
        LOGGER.warning(
            f"time went from {format_seconds(self._ticks[-1].stamp_ns)} s to "
            f"{format_seconds(stamp_ns)} s: {self.name} starts again"
        )
        self.reset()
        self.restarts += 1

    def _count_zero_stamp(self, sample: Measurement) -> None:
        if sample.stamp_ns == 0:
            self._dropped[sample.source, "zero"] += 1
            if self._dropped[sample.source, "zero"] == _ZERO_STAMPS_TO_WARN and not self._told_zero:
                self._told_zero = True
                LOGGER.warning(
                    f"every sample of '{sample.source}' is stamped zero, so none can be used; "
                    "make its driver set header.stamp to the time of the measurement"
                )
