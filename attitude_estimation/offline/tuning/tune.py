"""Tunes each filter of the settings in turn, and describes the changes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attitude_estimation.core.knowledge import is_grounded
from attitude_estimation.filters.gaussian import KalmanFilter
from attitude_estimation.filters.irp import IntegratedRateFilter
from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording
from attitude_estimation.logs.sample_statistics import (
    one_or_each,
)
from attitude_estimation.offline.replay import with_none_considered, without_latency
from attitude_estimation.offline.tuning.ground import white_noise
from attitude_estimation.offline.tuning.parameters import TunedParameter, parameters_of
from attitude_estimation.offline.tuning.stages import Tuned, tune_filter
from attitude_estimation.reporting.page import PageSection
from attitude_estimation.sensors.ground import GroundSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.settings import EstimatorSettings


@dataclass
class Tuning:
    """The outcome of `tune`: the changes to the settings, and their description."""

    changes: dict[str, Any] = field(default_factory=dict)  # by dotted key
    summary: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    caption: str = "By maximum likelihood, from the residuals alone."

    def set(self, parameter: TunedParameter, old: Array, new: Array, sigma_factor: float) -> None:
        self.changes[parameter.key] = one_or_each(new)
        self.summary[parameter.key] = {
            "given": one_or_each(old),
            "tuned": one_or_each(new),
            "unit": parameter.unit,
            "sigma_factor": sigma_factor,
        }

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
        section.table(["setting", "given", "tuned", "1σ"], self._rows(), self.caption)
        for note in self.notes:
            section.paragraph(note)
        return section


def _text(value: float | list[float]) -> str:
    return f"[{', '.join(map(_text, value))}]" if isinstance(value, list) else f"{value:.3g}"


def _certainty(factor: float) -> str:
    if factor > 3:
        return "poorly determined"
    return f"±{factor - 1:.0%}" if factor < 1.5 else f"a factor of {factor:.1f}"


def _has_likelihood(settings: EstimatorSettings, filter_name: str) -> bool:
    return isinstance(settings.build_filter(filter_name), KalmanFilter | IntegratedRateFilter)


def tune(settings: EstimatorSettings, recording: Recording) -> Tuning:
    """Each sensor is tuned once, by the first filter that uses it, and each filter's own model."""
    tuning, settings = Tuning(), without_latency(with_none_considered(settings))
    if is_grounded(settings.sensors):
        return _on_ground(settings, recording)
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


def _on_ground(settings: EstimatorSettings, recording: Recording) -> Tuning:
    tuning = Tuning(caption="From the calmest parts of the log.")
    for name, sensor in settings.sensors.items():
        stream, is_gyro = recording.streams.get(name), isinstance(sensor, Gyro)
        if not isinstance(sensor, Gyro | GroundSensor):
            tuning.notes.append(f"{name} is not tuned: on the ground, only the IMU is.")
        elif not (stream and (noise := white_noise(stream))):
            tuning.notes.append(
                f"{name} is not tuned: motion hides its noise. Record a few seconds at rest."
            )
        else:
            parameter = TunedParameter(
                "sensors", name, *(("noise_density", "rad/√s") if is_gyro else ("sigma", ""))
            )
            value = np.array(noise.density if is_gyro else noise.sigma)
            tuning.set(parameter, parameter.value_in(settings), value, noise.sigma_factor)
    tuning.notes.append(
        "On the ground only the white noise is tuned. The filter adapts to accelerations and stray "
        "fields by itself."
    )
    return tuning


def _record(
    tuning: Tuning, given: EstimatorSettings, parameters: list[TunedParameter], tuned: Tuned
) -> None:
    for parameter in parameters:
        old, new = (parameter.value_in(each) for each in (given, tuned.settings))
        tuning.set(parameter, old, new, tuned.sigma_factors[parameter.key])
    if (gate := tuned.settings.gate) != given.gate:
        tuning.changes["gate"] = gate
        tuning.notes.append(
            f"The gate is widened from {given.gate:g}σ to {gate:g}σ, since the samples that it "
            "rejected showed real motion."
        )
