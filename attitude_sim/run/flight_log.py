"""Keeps the ticks of one run as arrays."""

import collections
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from attitude_estimation.estimator.estimator import Estimator
from attitude_estimation.estimator.history import History
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.native import true_error_columns
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.measurements import Vector
from attitude_estimation.offline.replay import RecordedEstimator
from attitude_estimation.support.progress import progress
from attitude_sim.run.flight import Tick, first_gyro, fly
from attitude_sim.scenario.file import Scenario

_TICKS_AT_ONCE = 64
_PATHS = {
    **{key: f"state.{key}" for key in ("attitude", "rate", "wheel_speeds")},
    **{key: f"command.{key}" for key in ("mode", "target")},
    "bias": "true_bias",
    "eclipsed": "eclipsed",
}


class FlightLog:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ticks = 0
        self._columns: dict[Any, Array] = {}
        self._waiting: list[Tick] = []

    def add(self, tick: Tick) -> None:
        """The next tick. Its estimates are not kept here."""
        self._waiting.append(tick)
        self.ticks += 1
        if len(self._waiting) == _TICKS_AT_ONCE:
            self._pack()

    def _pack(self) -> None:
        if not (ticks := self._waiting):
            return
        self._waiting, span = [], range(self.ticks - len(ticks), self.ticks)
        columns: dict[Any, list[Any]] = {
            key: list(map(operator.attrgetter(path), ticks)) for key, path in _PATHS.items()
        }
        for name in ticks[0].true_errors:
            columns[name, "error"] = [tick.true_errors[name] for tick in ticks]
        for key, values in columns.items():
            self._write(key, span, values)
        by_source = collections.defaultdict(list)
        for row, tick in zip(span, ticks, strict=True):
            for sample in (*tick.samples, *tick.inputs):
                by_source[sample.source].append((row, sample))
        for source, pairs in by_source.items():
            rows, samples = zip(*pairs, strict=True)
            self._write((source, "values"), rows, [sample.value for sample in samples])
            if isinstance(samples[0], Vector) and samples[0].reference is not None:
                self._write((source, "references"), rows, [sample.reference for sample in samples])

    def _write(self, key: Any, rows: Sequence[int], values: list[Any]) -> None:
        if key not in self._columns:
            shape = len(self.scenario.stamps_ns), *np.shape(values[0])
            self._columns[key] = np.full(shape, np.nan)
        self._columns[key][list(rows)] = values

    def __getitem__(self, key: Any) -> Array:
        """A row for each tick so far. A sensor's or an input's key is (its name, "values")."""
        self._pack()
        return self._columns[key][: self.ticks]

    def __contains__(self, key: Any) -> bool:
        self._pack()
        return key in self._columns

    @property
    def stamps_ns(self) -> Array:
        return np.arange(self.ticks) * self.scenario.step_ns

    def recording(self) -> Recording:
        stamps_ns, streams = self.stamps_ns, {}
        for source in (*self.scenario.sensors, *self.scenario.input_names):
            if (source, "values") in self:
                values = self[source, "values"]
                rows = np.isfinite(values).all(axis=1)
                has_references = (source, "references") in self
                references = self[source, "references"][rows] if has_references else None
                streams[source] = Stream(stamps_ns[rows], values[rows], references)
        bias = self["bias"] if first_gyro(self.scenario) else None
        names = true_error_columns(self.scenario.settings.sensors)
        errors = {name: self[name, "error"] for name in names if (name, "error") in self}
        return Recording(stamps_ns, streams, Truth(self["attitude"], self["rate"], bias, errors))


def fly_once(scenario: Scenario) -> tuple[FlightLog, dict[str, History]]:
    settings, log = scenario.settings, FlightLog(scenario)
    estimators = {
        name: RecordedEstimator(Estimator(settings, name, in_order=True))
        for name in settings.filter_names
    }
    ticks = fly(scenario, scenario.seed, estimators)
    with np.errstate(all="ignore"):  # a filter that diverges is reported once, by its score
        for tick in progress(ticks, scenario.title, total=len(scenario.stamps_ns), unit="ticks"):
            log.add(tick)
        return log, {name: estimator.finish() for name, estimator in estimators.items()}
