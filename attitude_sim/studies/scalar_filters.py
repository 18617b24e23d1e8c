"""Kassalias' filters of one number. Arrays are by run and step."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.kernels.resampling import (
    effective_share,
    normalised_weights,
    systematic_survivors,
)

_CACHED_PARTICLES = 50_000  # so many at a time stay in the processor's cache
_GRID_SPACING, _GRID_CELLS = 0.1, 600


class Sequences(NamedTuple):
    truth: Array
    inputs: Array  # what each step is known to add
    measurements: Array


@dataclass(frozen=True)
class Model:
    """x' = decay·x + input + noise, from a known zero; x is measured with Gaussian noise."""

    decay: float
    process_sigma: float = 1.0
    measurement_sigma: float = 1.0
    squared_noise: bool = False  # the process noise is the square of that Gaussian
    is_angle: bool = False

    def process_noise(self, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        noise = random.standard_normal(shape) * self.process_sigma
        return noise * noise if self.squared_noise else noise

    def process_share_under(self, noise: Array) -> Array:
        width = self.process_sigma * 2**0.5
        if self.squared_noise:
            return erf(np.sqrt(np.maximum(noise, 0)) / width)
        return (1 + erf(noise / width)) / 2

    def wrapped(self, value: Array) -> Array:
        return value - 2 * np.pi * np.rint(value / (2 * np.pi)) if self.is_angle else value

    def log_likelihood(self, measurement: Array, states: Array) -> Array:
        residuals = self.wrapped(measurement[:, None] - states)
        return residuals * residuals * (-0.5 / self.measurement_sigma**2)

    def simulate(self, random: np.random.Generator, runs: int, drive: Array) -> Sequences:
        """With a `drive` that is not zero, the noise is that of the gyro which measures it."""
        noise = self.process_noise(random, (runs, len(drive)))
        pushes = drive + 0 * noise if drive.any() else noise
        truth, state = np.empty(noise.shape), np.zeros(runs)
        for step in range(len(drive)):
            truth[:, step] = state = self.decay * state + pushes[:, step]
        errors = self.measurement_sigma * random.standard_normal(truth.shape)
        return Sequences(truth, pushes - noise, self.wrapped(truth + errors))

    def kalman_variances(self, steps: int) -> Array:
        """After each update. No estimator does better under Gaussian noise."""
        process = 2 * self.process_sigma**4 if self.squared_noise else self.process_sigma**2
        variances = np.zeros(steps + 1)
        for step in range(steps):
            predicted = self.decay**2 * variances[step] + process
            variances[step + 1] = 1 / (1 / predicted + self.measurement_sigma**-2)
        return variances[1:]


def kalman(model: Model, inputs: Array, measurements: Array) -> Array:
    estimates, mean = np.empty(inputs.shape), np.zeros(len(inputs))
    gains = model.kalman_variances(inputs.shape[1]) / model.measurement_sigma**2
    noise_mean = model.process_sigma**2 * model.squared_noise
    for step, gain in enumerate(gains):
        mean = model.decay * mean + inputs[:, step] + noise_mean
        estimates[:, step] = mean = mean + gain * model.wrapped(measurements[:, step] - mean)
    return estimates


def grid(model: Model, measurements: Array) -> Array:
    """Bayes' rule on fixed cells, which is the best possible. For a model without inputs."""
    first = 0 if model.squared_noise else -_GRID_CELLS // 2
    cells = np.arange(first, first + _GRID_CELLS) * _GRID_SPACING
    edges = np.append(cells - _GRID_SPACING / 2, np.inf)
    transition = np.diff(model.process_share_under(edges - model.decay * cells[:, None]))
    transition[transition < 1e-100] = 0  # subnormal numbers are slow
    estimates, shares = np.empty(measurements.shape), 1.0 * (cells == 0)
    for step, measurement in enumerate(measurements.T):
        likelihood = np.exp(np.maximum(model.log_likelihood(measurement, cells), -200))
        shares = shares @ transition * likelihood
        shares /= shares.sum(axis=1, keepdims=True)
        estimates[:, step] = shares @ cells
    return estimates


def sir(
    model: Model, inputs: Array, measurements: Array, particles: int, random: np.random.Generator
) -> Array:
    """Sampling and importance, with resampling when the effective sample size is under half."""
    estimates, together = np.empty(inputs.shape), max(_CACHED_PARTICLES // particles, 1)
    for first in range(0, len(inputs), together):
        runs = slice(first, first + together)
        states, log_weights = np.zeros((2, len(inputs[runs]), particles))
        for step in range(inputs.shape[1]):
            states *= model.decay
            states += inputs[runs, step, None] + model.process_noise(random, states.shape)
            log_weights += model.log_likelihood(measurements[runs, step], states)
            weights = normalised_weights(log_weights)
            estimates[runs, step] = np.einsum("rp,rp->r", weights, states)
            if (due := effective_share(weights) < 0.5).any():
                survivors = systematic_survivors(weights[due], random.random(due.sum()))
                states[due] = np.take_along_axis(states[due], survivors, axis=1)
                log_weights[due] = 0
    return estimates
