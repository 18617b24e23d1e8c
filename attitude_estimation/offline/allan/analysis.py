"""What a log at rest tells of one sensor, and what it does not."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.vectors import transform
from attitude_estimation.logs.recording import Stream
from attitude_estimation.logs.sample_statistics import (
    one_or_each,
)
from attitude_estimation.offline.allan.noise import (
    FLICKER_FLOOR,
    NoiseFit,
    allan_deviation,
    fit_noise,
)
from attitude_estimation.offline.allan.rest import (
    LEAST_SAMPLES,
    LEAST_SECONDS,
    RestStretches,
    find_rest,
)
from attitude_estimation.offline.series import series_of
from attitude_estimation.reporting.units import counted, duration
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

_SURE, _SEEN = 0.125, 0.2  # relative 1σ: within 25% at 2σ, and told from zero
_MOST_ALIKE = 0.9  # of the samples: past it, the noise is under a third of a step
_POOR_FIT, _NO_FIT = 1.3, 3.0  # factors between the measured deviation and the model's


@dataclass
class Analysis:
    """Each figure has a value for each of the sensor's own axes."""

    name: str
    sensor: Gyro | VectorSensor
    warnings: list[str] = field(default_factory=list)
    figures: dict[str, Array] = field(default_factory=dict)
    relative_sigmas: dict[str, Array] = field(default_factory=dict)
    samples: int = 0  # that were used
    period: float = 0.0
    tau: Array = field(default_factory=lambda: np.empty(0))
    deviation: Array = field(default_factory=lambda: np.empty((0, 3)))
    fit: NoiseFit | None = None
    moved: bool = False

    def refuse_for_motion(self, sign: str) -> None:
        self.moved, self.figures, self.relative_sigmas = True, {}, {}
        self.warnings = [f"not at rest: {sign}; record it lying still, once it has warmed up"]

    def setting(self, key: str) -> Any:
        """One number where the axes cannot be told apart, otherwise three. None if not known."""
        return one_or_each(self.figures[key]) if key in self.figures else None


def analyse_all(
    sensors: Mapping[str, Gyro | VectorSensor], streams: Mapping[str, Stream]
) -> list[Analysis]:
    """A vector sensor may take steady motion for noise, so it is refused if a gyro moved."""
    analyses = [analyse(name, sensor, streams[name]) for name, sensor in sensors.items()]
    moved = [each.name for each in analyses if each.moved and isinstance(each.sensor, Gyro)]
    for analysis in analyses:
        if moved and analysis.figures and not isinstance(analysis.sensor, Gyro):
            analysis.refuse_for_motion(f"{moved[0]} shows motion")
    return analyses


def analyse(name: str, sensor: Gyro | VectorSensor, stream: Stream) -> Analysis:
    analysis, rest = Analysis(name, sensor), RestStretches([], 0.0, 0.0)
    if series := series_of(name, sensor, stream, 0, None):
        values = series.values if sensor.bias is None else series.values - sensor.bias
        values = values if sensor.correction is None else transform(sensor.correction, values)
        rest = find_rest(series, values)
    if rest.stretches:
        analysis.samples, analysis.period = sum(map(len, rest.stretches)), rest.period
        analysis.tau, analysis.deviation = allan_deviation(rest.stretches, rest.period)
    if rest.motion:
        analysis.refuse_for_motion(rest.motion)
    elif not rest.stretches:
        analysis.warnings.append(
            f"the log is too short: it has no {LEAST_SAMPLES} samples and {LEAST_SECONDS:g} s at "
            "rest without a gap; record a minute for the noise, and hours for the bias"
        )
    elif any(map(_is_too_coarse, rest.stretches)):
        analysis.warnings.append(
            "an axis hardly ever changes, so its steps hide its noise; log the raw samples with "
            "every digit, at the sensor's narrowest range"
        )
    else:
        _read_fit(analysis, fit_noise(rest.stretches, rest.period))
    if "bias_walk" in analysis.figures:
        _compare_halves(analysis, max(rest.stretches, key=len))
    if analysis.figures:
        _count_left_out(analysis, rest, len(stream.stamps_ns))
    return analysis


def _is_too_coarse(samples: Array) -> bool:
    return bool((samples == np.median(samples, axis=0)).mean(axis=0).max() > _MOST_ALIKE)


def _compare_halves(analysis: Analysis, samples: Array) -> None:
    """The drift of a sensor that is warming up has the spectrum of a walk, but dies away."""
    early, late = (fit_noise([half], analysis.period) for half in np.array_split(samples, 2))
    at_least = early.levels["walk"] * (1 - 3 * np.minimum(early.relative_sigmas["walk"], 1))
    # Flicker that one half shows, and the other takes for a walk, must count in both.
    tau = np.array([len(samples) * analysis.period / 50])
    if (
        (at_least > 2 * late.levels["walk"]) & (early.deviation(tau) > 2 * late.deviation(tau))
    ).any():
        analysis.warnings.append(
            "its bias drifts over twice as much in the first half as in the second, so bias_walk "
            "is too large; leave out the time in which it warmed up"
        )


def _read_fit(analysis: Analysis, fit: NoiseFit) -> None:
    analysis.fit, (factor, hertz) = fit, fit.misfit
    misfit = f"at periods near {duration(1 / hertz)} it is {factor:.1f} times off the noise model"
    if factor > _NO_FIT:
        analysis.refuse_for_motion(misfit)
        return
    if factor > _POOR_FIT:
        analysis.warnings.append(
            f"the fit is poor: {misfit}; look for vibration, slow motion or changing temperature"
        )
    for key, term in (("noise_density", "white"), ("bias_walk", "walk")):
        if (sigma := fit.relative_sigmas[term].max()) <= _SEEN:
            analysis.figures[key] = fit.levels[term]
            analysis.relative_sigmas[key] = fit.relative_sigmas[term]
        if sigma > _SURE:
            known = f"gives {key} only to ±{sigma:.0%}" if sigma <= _SEEN else f"shows no {key}"
            analysis.warnings.append(f"the log is too short: it {known}; record it for longer")
    # As data sheets give it: the curve's lowest point, once the curve has stopped falling.
    if "bias_walk" in analysis.figures or fit.relative_sigmas["flicker"].max() <= _SEEN:
        tau = np.geomspace(analysis.tau[0], analysis.tau[-1], 500)
        analysis.figures["bias_instability"] = fit.deviation(tau).min(axis=0) / FLICKER_FLOOR


def _count_left_out(analysis: Analysis, rest: RestStretches, logged: int) -> None:
    if left_out := logged - analysis.samples:
        reason = "they are invalid, outliers, or in short runs between gaps"
        if rest.disturbed_seconds:
            reason = f"it was not at rest for {duration(rest.disturbed_seconds)}"
        analysis.warnings.append(f"{counted(left_out, 'sample')} left out: {reason}")
