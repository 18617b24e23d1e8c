"""The noise of a sensor at rest: its Allan deviation, and the model that fits it.

The terms are those of IEEE 952. The points of an Allan curve share their samples, so a fit to them
wastes data and cannot state its error. The cosine transform's coefficients are independent, exactly
so for white noise on a random walk. The model is therefore fitted to those, by maximum likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import nnls
from scipy.special import chdtri

from attitude_estimation.kernels.arrays import EYE, Array

FLICKER_FLOOR = np.sqrt(2 * np.log(2) / np.pi)  # the Allan deviation of a unit of bias instability
_HIGHEST_HZ = 1.0  # above it, a sensor's own low-pass filter shapes the noise
_BANDS_PER_DECADE = 10
_CHANCE = 1e-3  # of keeping a term that is not there, or of parting axes that are alike
_EACH, _SHARED, _ABSENT = EYE, np.ones((3, 1)), np.zeros((3, 0))  # from unknowns to axes


def allan_deviation(stretches: Sequence[Array], period: float) -> tuple[Array, Array]:
    """Averaging times, and each axis's overlapping deviation, over unbroken runs of samples."""
    longest = max(map(len, stretches)) // 4
    sizes = np.unique(np.geomspace(1, longest, int(8 * np.log10(longest)) + 2).round().astype(int))
    squares, counts = np.zeros((len(sizes), 3)), np.zeros((len(sizes), 1))
    for samples in stretches:
        sums = np.vstack([np.zeros(3), np.cumsum(samples - samples.mean(axis=0), axis=0)])
        for row, size in enumerate(sizes[2 * sizes < len(sums)]):
            stride = size // 16 + 1  # a closer overlap adds time and no knowledge
            first, middle, last = (sums[n * size : len(sums) - (2 - n) * size] for n in range(3))
            steps = (last[::stride] - 2 * middle[::stride] + first[::stride]) / size
            squares[row] += np.einsum("ij,ij->j", steps, steps) * len(first) / len(steps)
            counts[row] += len(first)
    return sizes * period, np.sqrt(squares / counts / 2)


class _Spectrum(NamedTuple):
    """Two-sided, as means over narrow bands."""

    hertz: Array
    counts: Array  # of coefficients, which are the degrees of freedom
    power: Array  # a column for each axis
    shapes: Mapping[str, Array]  # the power of a unit of each term


def _spectrum(stretches: Sequence[Array], period: float) -> _Spectrum:
    hertz_parts, power_parts = [], []
    for samples in stretches:
        hertz = np.arange(len(samples)) / (2 * len(samples) * period)
        kept = (hertz > 0) & (hertz <= _HIGHEST_HZ)
        hertz_parts.append(hertz[kept])
        power_parts.append(period * dct(samples, axis=0, norm="ortho")[kept] ** 2)
    hertz, power = np.concatenate(hertz_parts), np.concatenate(power_parts)
    _, bands, counts = np.unique(
        np.floor(_BANDS_PER_DECADE * np.log10(hertz)), return_inverse=True, return_counts=True
    )

    def means(values: Array) -> Array:
        return np.bincount(bands, values) / counts

    difference = (2 * np.sin(np.pi * hertz * period) / period) ** 2  # ω², for samples
    shapes = {
        "quantisation": means(difference * period),
        "flicker": means(1 / (2 * np.pi * hertz)),
        "walk": means(1 / difference),
        "white": np.ones(len(counts)),
    }
    return _Spectrum(means(hertz), counts, np.column_stack([*map(means, power.T)]), shapes)


class WorstBand(NamedTuple):
    factor: float  # by which the deviation surely differs from the model's; 1 if nowhere
    hertz: float


@dataclass(frozen=True)
class NoiseFit:
    """By term, each with a value for each axis."""

    levels: Mapping[str, Array]  # Q, B, K and N
    relative_sigmas: Mapping[str, Array]
    deviance: float
    misfit: WorstBand
    period: float

    def deviation(self, seconds: Array) -> Array:
        """The model's Allan deviation at these averaging times."""
        tau, levels = seconds[:, None], self.levels
        return np.sqrt(
            3 * levels["quantisation"] ** 2 / tau**2
            + levels["white"] ** 2 / tau
            + (FLICKER_FLOOR * levels["flicker"]) ** 2
            + levels["walk"] ** 2 * (tau / 3 + self.period**2 / (6 * tau))
        )


def _misfit(spectrum: _Spectrum, model: Array) -> WorstBand:
    counts, ratios = spectrum.counts[:, None], spectrum.power / model
    chance = _CHANCE / ratios.size / 2
    high, low = chdtri(counts, chance) / counts, chdtri(counts, 1 - chance) / counts
    factors = np.maximum(ratios / high, low / ratios).max(axis=1)
    return WorstBand(float(np.sqrt(max(factors.max(), 1))), float(spectrum.hertz[factors.argmax()]))


def _fit(spectrum: _Spectrum, forms: Mapping[str, Array], period: float) -> NoiseFit:
    """Each power is its model's times a χ², so this is least squares, weighted by the model."""
    design = np.hstack([np.kron(spectrum.shapes[t][:, None], form) for t, form in forms.items()])
    power, counts = spectrum.power.ravel(), np.repeat(spectrum.counts, 3)
    model = np.tile(np.median(spectrum.power, axis=0), len(spectrum.counts)) + power
    for _ in range(60):
        weights = np.sqrt(counts / 2) / model
        weighted = design * weights[:, None]
        norms = np.linalg.norm(weighted, axis=0)
        unknowns = nnls(weighted / norms, power * weights, maxiter=1000)[0] / norms
        model = np.sqrt(model * np.maximum(design @ unknowns, 1e-6 * model))  # half a step
    sigmas = np.linalg.norm(np.linalg.pinv(weighted / norms), axis=1) / norms
    ends = np.cumsum([form.shape[1] for form in forms.values()])[:-1]
    levels, relative = {}, {}
    for term, values, errors in zip(
        forms, np.split(unknowns, ends), np.split(sigmas, ends), strict=True
    ):
        squares = forms[term] @ values
        levels[term] = np.sqrt(squares)
        relative[term] = np.divide(
            forms[term] @ errors, 2 * squares, out=np.full(3, np.inf), where=squares > 0
        )
    deviance = float(counts @ (power / model + np.log(model)))
    return NoiseFit(levels, relative, deviance, _misfit(spectrum, model.reshape(-1, 3)), period)


def fit_noise(stretches: Sequence[Array], period: float) -> NoiseFit:
    """The simplest model that the samples allow: every further unknown blurs the walk."""
    spectrum = _spectrum(stretches, period)
    spectrum = spectrum._replace(power=np.maximum(spectrum.power, 1e-30 * spectrum.power.max()))
    forms = dict.fromkeys(spectrum.shapes, _EACH)
    best = _fit(spectrum, forms, period)
    for term, form in (
        ("quantisation", _ABSENT),
        ("flicker", _SHARED),
        ("walk", _SHARED),
        ("flicker", _ABSENT),
        ("white", _SHARED),
    ):
        simpler = _fit(spectrum, forms | {term: form}, period)
        if simpler.deviance - best.deviance < chdtri(forms[term].shape[1] - form.shape[1], _CHANCE):
            best, forms[term] = simpler, form
    return best
