"""What each sensor says of the body's path through some knots, and of its own flaws.

A knot has an attitude and a gyro bias. A sensor's flaws are a turn of its axes, in the body frame,
and then whatever else could pass for one. Residuals and slopes are in units of the noise.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from attitude_estimation.kernels.arrays import EYE, Array, as_block, as_column, joined, transposed
from attitude_estimation.kernels.rotations import (
    IDENTITY,
    across,
    as_matrix,
    compose,
    from_rotvec,
    inverse,
    minus,
    to_body,
    to_reference,
)
from attitude_estimation.kernels.vectors import cross, length, skew, unit
from attitude_estimation.offline.calibration.strength import STRETCHES
from attitude_estimation.offline.channels import Series
from attitude_estimation.sensors.attitude import AttitudeSensor
from attitude_estimation.sensors.gyro import Gyro
from attitude_estimation.sensors.vector import VectorSensor

KNOT, FLAWS = 6, 12  # unknowns of each

_LEAST_NOISE = 1e-6  # rad: any less, and rounding would decide the solution
_LEAST_WALK = 1e-8  # rad/s


class Path(NamedTuple):
    seconds: Array
    attitudes: Array
    biases: Array  # without a gyro, minus the rate: it is as if one always read zero


class Equations(NamedTuple):
    """Three for each sample, or for each step between knots."""

    residuals: Array
    knots: Array  # the first that each depends on
    by_knots: Array  # the slopes by the unknowns of that knot, and perhaps of the next
    by_flaws: Array
    degrees_of_freedom: int = 3


def sightings(channel: Series, rows: Array, path: Path, flaws: Array) -> Equations:
    sensor, knots = channel.sensor, np.searchsorted(path.seconds, channel.seconds[rows])
    attitudes, turn = path.attitudes[knots], from_rotvec(flaws[:3])
    if isinstance(sensor, AttitudeSensor):
        noise = sensor.covariance_in_body(np.diag(sensor.sigma**2 + _LEAST_NOISE**2))
        weight = np.linalg.inv(np.linalg.cholesky(noise))
        residuals = minus(compose(channel.body[rows], inverse(turn)), attitudes) @ weight.T
        slopes = np.broadcast_to(-weight, (len(rows), 3, 3))
        return Equations(residuals, knots, slopes, slopes)
    assert isinstance(sensor, VectorSensor)
    assert channel.references is not None
    vectors = sensor.calibrated(channel.values[rows])
    sizes = length(vectors)
    expected = to_body(attitudes, unit(channel.references[rows]))
    # The further flaws are those of the fit to the field's strength, in the sensor's own axes.
    mounting = EYE if sensor.mounting is None else as_matrix(sensor.mounting)
    stretched = np.einsum("tij,nj->nit", mounting @ STRETCHES @ mounting.T, expected)
    distortion = across(expected) @ joined(-mounting * as_block(sizes.mean() / sizes), stretched)
    residuals = to_reference(turn, unit(vectors)) - expected + distortion @ flaws[3:]
    weights = as_column(1 / np.maximum(np.sqrt(np.mean(sensor.sigma**2)) / sizes, _LEAST_NOISE))
    slopes = -skew(expected) * as_column(weights)
    by_flaws = joined(slopes, distortion * as_column(weights))
    return Equations(residuals * weights, knots, slopes, by_flaws, 2)


def denoised(gyro: Series) -> Series:
    """With only the waves that stand clear of the noise."""
    waves = dct(gyro.values, axis=0)
    waves *= np.abs(waves) > 6 * np.median(np.abs(waves), axis=0)
    return dataclasses.replace(gyro, values=idct(waves, axis=0))


def turning(gyro: Series, quiet: Series, path: Path, flaws: Array) -> Equations:
    """From each knot to the next, the path turns as the gyro says.

    Its flaws act on `quiet`, the same gyro denoised, or noise would pass for telling motion.
    """
    sensor = gyro.sensor
    assert isinstance(sensor, Gyro)
    inside = (gyro.seconds > path.seconds[0]) & (gyro.seconds < path.seconds[-1])
    times = np.union1d(path.seconds, gyro.seconds[inside])
    knots, steps = np.searchsorted(times, path.seconds), as_column(np.diff(times))
    matrix = as_matrix(from_rotvec(flaws[:3])) @ (EYE + np.tensordot(flaws[3:9], STRETCHES, 1))
    integral = gyro.integrated(times)
    biases = _between(times[:-1] + steps[:, 0] / 2, path.seconds, path.biases)
    motion = np.diff(quiet.integrated(times)[:, :3], axis=0) - steps * biases
    turns = np.diff(integral[:, :3], axis=0) - steps * biases + motion @ (matrix - EYE).T
    motion = motion @ matrix.T
    changes = np.diff(_between(times, gyro.seconds, gyro.body), axis=0)
    frames = _accumulated(from_rotvec(turns + cross(turns, changes) * steps / 12))
    measured, modelled = (compose(inverse(q[:-1]), q[1:]) for q in (frames[knots], path.attitudes))
    residuals, seconds = minus(modelled, measured), np.diff(path.seconds)

    midway = as_matrix(unit(frames[:-1] + frames[1:])).reshape(-1, 9, 1)
    moments = np.add.reduceat(midway * joined(motion, steps)[:, None], knots[:-1])
    moments = transposed(as_matrix(frames[knots[1:]])) @ moments.reshape(-1, 3, 12)
    moments = moments.reshape(-1, 3, 3, 4)
    by_flaws = -np.einsum("nijk,tjk->nit", moments[..., :3], np.vstack([skew(EYE), STRETCHES]))
    by_bias = moments[..., 3] @ matrix / 2
    by_knots = joined(-transposed(as_matrix(modelled)), by_bias, EYE, by_bias)

    silent = np.diff(integral[knots, 3]) * length(gyro.body.std(axis=0))
    variances = sensor.noise_density.max() ** 2 * seconds + silent**2 + _LEAST_NOISE**2
    variances += sensor.bias_walk.max() ** 2 * seconds**3 / 12
    weights = as_column(variances**-0.5)
    by_knots, by_flaws = by_knots * as_column(weights), by_flaws * as_column(weights)
    return Equations(residuals * weights, np.arange(len(seconds)), by_knots, by_flaws)


def drifting(gyro: Series, path: Path) -> Equations:
    """From each knot to the next, the bias stays but for its random walk."""
    assert isinstance(gyro.sensor, Gyro)
    sigmas = gyro.sensor.bias_walk.max() * np.sqrt(np.diff(path.seconds))
    weights = 1 / np.maximum(sigmas, _LEAST_WALK)
    slopes = np.hstack([0 * EYE, -EYE, 0 * EYE, EYE]) * as_block(weights)
    residuals = np.diff(path.biases, axis=0) * as_column(weights)
    return Equations(residuals, np.arange(len(weights)), slopes, slopes[..., :0])


def _between(seconds: Array, known_seconds: Array, known: Array) -> Array:
    return transposed(np.array([np.interp(seconds, known_seconds, column) for column in known.T]))


def _accumulated(turns: Array) -> Array:
    """The running product, in a few passes over the whole array."""
    products = np.vstack([IDENTITY, turns])
    for power in range(len(turns).bit_length()):
        products[2**power :] = compose(products[: -(2**power)], products[2**power :])
    return unit(products)


def moved(path: Path, steps: Array) -> Path:
    """The path after a step of its unknowns."""
    steps = steps.reshape(-1, KNOT)
    return Path(
        path.seconds, compose(path.attitudes, from_rotvec(steps[:, :3])), path.biases + steps[:, 3:]
    )
