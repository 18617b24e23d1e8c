"""Keeps the ticks of one run as arrays."""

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


class FlightLog:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.ticks = 0
        self._columns: dict[Any, Array] = {}

    def add(self, tick: Tick) -> None:
        """The next tick. Its estimates are not kept here."""
        _, attitude, rate, wheel_speeds = tick.state
        row: dict[Any, Any] = {
            "attitude": attitude,
            "rate": rate,
            "wheel_speeds": wheel_speeds,
            "bias": tick.true_bias,
            "eclipsed": tick.eclipsed,
            "mode": tick.command.mode,
            "target": tick.command.target,
        }
        row |= {(name, "error"): value for name, value in tick.true_errors.items()}
        for sample in (*tick.samples, *tick.inputs):
            row[sample.source, "values"] = sample.value
            if isinstance(sample, Vector) and sample.reference is not None:
                row[sample.source, "references"] = sample.reference
        for key, value in row.items():
            if key not in self._columns:
                self._columns[key] = np.full(
                    (len(self.scenario.stamps_ns), *np.shape(value)), np.nan
                )
            self._columns[key][self.ticks] = value
        self.ticks += 1

    def __getitem__(self, key: Any) -> Array:
        """A row for each tick so far. A sensor's or an input's key is (its name, "values")."""
        return self._columns[key][: self.ticks]

    def __contains__(self, key: Any) -> bool:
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
