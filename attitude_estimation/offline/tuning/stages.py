"""Tunes one filter: roughly on a short stretch, then finely, then its gate, then by axis."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.logs.recording import Recording, Stream
from attitude_estimation.logs.sample_statistics import (
    noise_in,
    robust_sigma,
)
from attitude_estimation.offline.tuning.likelihood import Likelihood, likelihood
from attitude_estimation.offline.tuning.parameters import TunedParameter, rescaled, with_carried
from attitude_estimation.offline.tuning.search import (
    SearchPoint,
    descend,
    nearest_to_given,
    scatter,
)
from attitude_estimation.reporting.scoring import gaps_in
from attitude_estimation.reporting.units import counted
from attitude_estimation.settings import EstimatorSettings
from attitude_estimation.support.errors import InputError

_ROUGH_ROWS, _FINE_ROWS, _MOST_ROWS = 1500, 20_000, 100_000
_FINE_STATES = 18  # with more, for sensors' errors, the fine search takes fewer rows
_ENOUGH_SAMPLES = 200  # of each sensor; a stretch grows until it has them
_LEAST_SAMPLES = 10
_LEAST_DENSITY = 1e-10  # rad/√s; less is a gyro too coarse or too smooth to show its noise
_WIDEST_GATE = 40  # σ
_SIGNIFICANT_GAIN = 20  # in the logarithm of the likelihood: far more than chance would give
_GUESSED, _MEASURED = 0.1, 1.0  # the loss accepted for each factor e nearer the given variance


class Tuned(NamedTuple):
    settings: EstimatorSettings
    sigma_factors: dict[str, float]  # by key
    rows: int


@dataclass(frozen=True)
class _Problem:
    settings: EstimatorSettings
    filter_name: str
    parameters: Sequence[TunedParameter]
    recording: Recording
    rows: int

    def judge(self, exponents: Array) -> Likelihood:
        groups = [
            [rescaled(self.settings, self.parameters, one) for one in group] for group in exponents
        ]
        return likelihood(groups, self.filter_name, self.recording, self.rows)

    def changed(self, **changes: object) -> "_Problem":
        settings = dataclasses.replace(self.settings, **changes)  # type: ignore[arg-type]
        return dataclasses.replace(self, settings=settings)

    @property
    def lowest(self) -> Array:
        """An acceleration that lasts for a part of a step is white, however small the part."""
        shortest = gaps_in(self.recording.stamps_ns[: self.rows]).period / 4
        times = (k.value_in(self.settings).min() if k.is_time else np.inf for k in self.parameters)
        return np.array([np.log(shortest) - np.log(time) for time in times])

    def settled(self, point: SearchPoint) -> Array:
        trust = [_MEASURED if k.name == "noise_density" else _GUESSED for k in self.parameters]
        return nearest_to_given(self.judge, point, np.array(trust))

    def descend(self, *trials: Array, least_promise: float = 0.0) -> SearchPoint:
        return descend(self.judge, np.array(trials), self.lowest, least_promise)


def _stretches(settings: EstimatorSettings, filter_name: str, recording: Recording) -> list[int]:
    """How many of the first rows serve the rough search, and how many the fine one."""
    method: Any = settings.build_filter(filter_name)
    share = min(_FINE_STATES / method.motion.size, 1) if method.motion.imperfect else 1
    stamps = recording.stamps_ns[:_MOST_ROWS]
    heard = [recording.streams[name].stamps_ns for name in method.sensors.keys() - method.gyros]
    heard = [own[own <= stamps[-1]][:_ENOUGH_SAMPLES] for own in heard]
    if (count := sum(map(len, heard))) < _LEAST_SAMPLES:
        raise InputError(
            f"--tune: {filter_name} has {counted(count, 'sample')} of a vector or attitude in "
            f"{counted(len(stamps), 'row')}, and needs {_LEAST_SAMPLES}; give a longer log"
        )
    enough = int(np.searchsorted(stamps, max(own[-1] for own in heard if len(own)), "right"))
    return [
        min(max(least, enough), len(stamps)) for least in (_ROUGH_ROWS, int(share * _FINE_ROWS))
    ]


def _white_density(gyro: Stream) -> float:
    """In rad/√s. Motion and outliers both inflate it, so the lesser of two orders is taken."""
    rates = gyro.values[:_FINE_ROWS]
    if len(rates) < _LEAST_SAMPLES:
        return 0.0
    sigma = min(robust_sigma(noise_in(rates, order)) for order in (2, 4))
    return sigma * gaps_in(gyro.stamps_ns).period ** 0.5


def _with_gyro_scatter(problem: _Problem) -> _Problem:
    """Start a gyro's noise from its own samples, since coarse sensors hardly show it."""
    settings = problem.settings
    for parameter in problem.parameters:
        if parameter.name == "noise_density":
            density = _white_density(problem.recording.streams[parameter.owner])
            if density > _LEAST_DENSITY:
                ratio = density**2 / np.mean(parameter.value_in(settings) ** 2)
                settings = rescaled(settings, [parameter], np.log([ratio]))
    return dataclasses.replace(problem, settings=settings)


def _with_best_gate(problem: _Problem, point: SearchPoint) -> tuple[_Problem, SearchPoint]:
    """Real motion has jerks that Gauss's law lacks. Unlike outliers, they help to predict."""
    best, loss = problem, point.loss
    while best.settings.gate and best.settings.gate < _WIDEST_GATE:
        wider = best.changed(gate=2 * best.settings.gate)
        wider_loss = wider.judge(point.exponents[None, None]).loss.item()
        if wider_loss > loss - _SIGNIFICANT_GAIN:
            break
        best, loss = wider, wider_loss
    return best, point if best is problem else best.descend(point.exponents)


def _by_axis_if_better(problem: _Problem, point: SearchPoint) -> tuple[_Problem, SearchPoint]:
    parts = [parameter.by_axis() for parameter in problem.parameters]
    split = dataclasses.replace(
        problem, parameters=[parameter for part in parts for parameter in part]
    )
    if len(split.parameters) == len(problem.parameters):
        return problem, point
    start = np.repeat(point.exponents, list(map(len, parts)))
    found = split.descend(start, least_promise=_SIGNIFICANT_GAIN / 2)
    return (split, found) if found.loss < point.loss - _SIGNIFICANT_GAIN else (problem, point)


def tune_filter(
    settings: EstimatorSettings,
    filter_name: str,
    parameters: Sequence[TunedParameter],
    recording: Recording,
) -> Tuned:
    rough_rows, rows = _stretches(settings, filter_name, recording)
    problem = _with_gyro_scatter(_Problem(settings, filter_name, parameters, recording, rough_rows))
    # An estimator that raised a candidate's noise by itself would hide that it is too small.
    problem = problem.changed(raise_noise=False, outvote=False)
    # Most of the scattered candidates are hopeless, and recovering them would take all the time.
    point = problem.descend(*scatter(problem.changed(recovery=False).judge, problem.lowest))
    if rows > rough_rows:
        nearer = problem.settled(point)
        problem = dataclasses.replace(problem, rows=rows)
        point = problem.descend(nearer, point.exponents)
    problem, point = _by_axis_if_better(*_with_best_gate(problem, point))

    exponents = problem.settled(point)
    # A value that could be moved far from the most likely one is at least that unsure.
    sigmas = np.maximum(point.sigmas, np.abs(exponents - point.exponents))
    sigmas = np.sqrt(with_carried(problem.parameters, sigmas**2))
    factors: dict[str, float] = {}
    for parameter, sigma in zip(problem.parameters, sigmas, strict=True):
        factors[parameter.key] = max(
            factors.get(parameter.key, 1), float(parameter.factor(sigma).max())
        )
    return Tuned(rescaled(problem.settings, problem.parameters, exponents), factors, rows)
