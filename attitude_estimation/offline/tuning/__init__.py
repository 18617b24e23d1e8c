"""Finds the noise settings under which a recording is most likely. It never sees the truth."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.filters.irp import IntegratedRateFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.offline.replay import with_none_considered
from attitude_estimation.offline.tuning.parameters import TunedParameter, parameters_of
from attitude_estimation.offline.tuning.stages import Tuned, tune_filter
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.sensors.ground import Compass, Gravity
from attitude_estimation.settings import EstimatorSettings


@dataclass
class Tuning:
    changes: dict[str, Any] = field(default_factory=dict)  # by dotted key
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _rows(self) -> list[list[str]]:
        return [
            [
                key,
                *(f"{_text(entry[part])} {entry['unit']}".strip() for part in ("given", "tuned")),
                _certainty(entry["sigma_factor"]),
            ]
            for key, entry in self.summary.items()
        ]

    @property
    def lines(self) -> list[str]:
        rows = [f"tuned {key}: {old} to {new} ({how})" for key, old, new, how in self._rows()]
        return rows + self.notes

    @property
    def section(self) -> PageSection:
        section = PageSection("Tuning")
        caption = "By maximum likelihood, from the residuals alone."
        section.table(["setting", "given", "tuned", "1σ"], self._rows(), caption)
        for note in self.notes:
            section.paragraph(note)
        return section


def _text(value: float | list[float]) -> str:
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else f"{value:.3g}"


def _certainty(factor: float) -> str:
    if factor > 3:
        return "the residuals hardly tell it"
    return f"±{factor - 1:.0%}" if factor < 1.5 else f"a factor of {factor:.1f}"


def _as_setting(value: Array) -> float | list[float]:
    rounded = [float(f"{number:.4g}") for number in np.atleast_1d(value)]
    return rounded if len(set(rounded)) > 1 else rounded[0]


def _has_likelihood(settings: EstimatorSettings, filter_name: str) -> bool:
    return isinstance(settings.build_filter(filter_name), KalmanFilter | IntegratedRateFilter)


def tune(settings: EstimatorSettings, recording: Recording) -> Tuning:
    """Each sensor is tuned once, by the first filter that uses it, and each filter's own model."""
    tuning, settings = Tuning(), with_none_considered(settings)
    if on_ground := [n for n, s in settings.sensors.items() if isinstance(s, Gravity | Compass)]:
        tuning.notes.append(
            f"Nothing is tuned: {on_ground[0]} is a sensor on the ground, whose errors are pushes "
            "and stray fields, not noise with a likelihood."
        )
        return tuning
    names = [name for name in settings.filter_names if _has_likelihood(settings, name)]
    if others := [name for name in settings.filter_names if name not in names]:
        names = names or ["mekf"]
        tuning.notes.append(
            f"There is no likelihood to tune {', '.join(others)} by, so the sensors' noise "
            f"comes from {names[0]}."
        )
    # A gyro shows the other sensors' noise more sharply than a model of the motion can.
    for name in sorted(names, key=lambda name: not settings.build_filter(name).gyros):
        parameters = [
            parameter
            for parameter in parameters_of(settings, name)
            if parameter.key not in tuning.summary
        ]
        if parameters:
            tuned = tune_filter(settings, name, parameters, recording)
            _record(tuning, settings, parameters, tuned)
            settings = tuned.settings
            if tuned.rows < len(recording.stamps_ns):
                tuning.notes.append(f"{name} was tuned on the first {tuned.rows:,} rows.")
    return tuning


def _record(
    tuning: Tuning, given: EstimatorSettings, parameters: list[TunedParameter], tuned: Tuned
) -> None:
    for parameter in parameters:
        tuning.changes[parameter.key] = _as_setting(parameter.value_in(tuned.settings))
        tuning.summary[parameter.key] = {
            "given": _as_setting(parameter.value_in(given)),
            "tuned": tuning.changes[parameter.key],
            "unit": parameter.unit,
            "sigma_factor": tuned.sigma_factors[parameter.key],
        }
    if (gate := tuned.settings.gate) != given.gate:
        tuning.changes["gate"] = gate
        tuning.notes.append(
            f"The gate is widened from {given.gate:g}σ to {gate:g}σ, since the samples that it "
            "rejected showed real motion."
        )
