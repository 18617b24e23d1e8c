"""The turns between the sensors, by least squares over the body's whole path."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.linalg import splu

from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_block, as_column
from attitude_estimation.kernels.vectors import dot
from attitude_estimation.offline.calibration import equations
from attitude_estimation.offline.calibration.correlation import variance_factor
from attitude_estimation.offline.calibration.equations import FLAWS, KNOT, Equations, Path
from attitude_estimation.offline.calibration.first_path import chosen_rows, first_path
from attitude_estimation.offline.channels import LEAST_SAMPLES, Series
from attitude_estimation.sensors.gyro import Gyro

TURN_SIGMA = 0.1  # rad: what is expected of a misalignment before the data is seen

_MOST_STEPS = 12
_NO_FIT = 0.3  # rad: a sensor that is left so far from the path has more than a slight flaw
_WILD = 20  # times the usual square of a residual, at which a sample has half its weight


class Alignment(NamedTuple):
    """Of each sensor in `names`, against the first."""

    names: list[str]
    turns: Array  # rotation vectors in the body frame that fix their mountings
    covariance: Array  # by sensor, axis, sensor and axis


def align(
    gyro: Series | None, others: Sequence[Series], distortions: Mapping[str, Array]
) -> Alignment | None:
    """`distortions` are the covariances of further flaws. None if no path fits the samples."""
    rows = chosen_rows(gyro, others)
    path = first_path(gyro, others, rows)
    rows = {c.name: rows[c.name][np.isin(c.seconds[rows[c.name]], path.seconds)] for c in others}
    others = sorted(
        (c for c in others if len(rows[c.name]) >= LEAST_SAMPLES), key=lambda c: c.noise
    )
    names = [channel.name for channel in (*others, gyro) if channel]
    if len(names) < 2:
        return None
    gyro = gyro or _reading_zero(path)
    problem = _Problem(gyro, others, rows, names, distortions)
    flaws, split = np.zeros((len(others) + 1, FLAWS)), KNOT * len(path.seconds)
    wanted = (split + FLAWS * as_column(np.arange(len(names))) + np.arange(3)).ravel()
    picks = sparse.identity(split + flaws.size, format="csc")[:, wanted].toarray()
    steps = []
    for _ in range(_MOST_STEPS):
        slopes, residuals, inflation = problem.linearised(path, flaws)
        try:
            solver = splu(
                (slopes.T @ slopes).tocsc(), "NATURAL", 0, options={"SymmetricMode": True}
            )
        except RuntimeError:  # singular
            return None
        step = -solver.solve(slopes.T @ residuals)
        path, flaws = equations.moved(path, step[:split]), flaws + step[split:].reshape(-1, FLAWS)
        covariance = solver.solve(picks)[wanted] * inflation
        if not (np.isfinite(step).all() and (np.diag(covariance) > 0).all()):
            return None
        steps.append(step[wanted])
        if (steps[-1] ** 2 < 0.003 * np.diag(covariance)).all() and problem.settled:
            break
    else:  # what still moves is not known
        covariance += _MOST_STEPS * np.transpose(steps[-3:]) @ steps[-3:]
    if problem.worst_noise > _NO_FIT:
        return None
    return Alignment(names, flaws[: len(names), :3], covariance.reshape(len(names), 3, -1, 3))


def _reading_zero(path: Path) -> Series:
    """Stands in for a gyro. Its bias is then minus the rate, and may walk as the rate did."""
    lag = min(16, len(path.seconds) // 4)
    changes = path.biases[lag:] - path.biases[:-lag]
    walk = np.quantile(dot(changes, changes) / (path.seconds[lag:] - path.seconds[:-lag]), 0.8) / 3
    sensor = Gyro(noise_density=ZERO, bias_walk=np.full(3, np.sqrt(walk)), bias_sigma=np.ones(3))
    ends_ns = (path.seconds[[0, -1]] * 1e9).astype(int) + np.array([-10, 10])
    return Series("", sensor, 0, ends_ns, np.zeros((2, 3)), None)


class _Problem:
    """Weighs the equations. A sensor that proves noisier than its settings say counts for less."""

    def __init__(
        self,
        gyro: Series,
        others: Sequence[Series],
        rows: Mapping[str, Array],
        names: Sequence[str],
        distortions: Mapping[str, Array],
    ) -> None:
        self._gyro, self._others, self._rows = gyro, others, rows
        self._quiet = equations.denoised(gyro)
        self._variances = np.ones(len(others) + 2)
        self._rounds = 0
        self.settled = False
        priors = []
        for index, channel in enumerate((*others, gyro)):
            covariance = 1e-18 * np.eye(FLAWS)
            covariance[:3, :3] += EYE * TURN_SIGMA**2 * (index > 0)
            if (further := distortions.get(channel.name)) is not None:
                covariance[3:, 3:] += np.pad(further, (0, FLAWS - 3 - len(further)))
            priors.append(np.linalg.inv(np.linalg.cholesky(covariance)))
        self._prior = block_diag(*priors)

    @property
    def worst_noise(self) -> float:
        """Of the directions and attitudes, in radians, where it is more than their settings'."""
        pairs = zip(self._others, self._variances, strict=False)
        return max(channel.noise * np.sqrt(factor) * (factor > 2) for channel, factor in pairs)

    def linearised(self, path: Path, flaws: Array) -> tuple[sparse.csr_matrix, Array, float]:
        """The slopes, the residuals, and by what factor the solution's variance is too small."""
        groups = [
            equations.sightings(channel, self._rows[channel.name], path, own)
            for channel, own in zip(self._others, flaws, strict=False)
        ]
        groups += [
            equations.turning(self._gyro, self._quiet, path, flaws[-1]),
            equations.drifting(self._gyro, path),
        ]
        split = KNOT * len(path.seconds)
        width, inflation = split + flaws.size, 1.0
        self._rounds += 1
        self.settled = self._rounds > 2
        slopes, residuals = [], []
        for index, group in enumerate(groups):
            weights = self._weights(index, group)
            first_flaw = np.full(len(weights), split + FLAWS * min(index, len(flaws) - 1))
            slopes.append(
                _placed(group.by_knots * as_block(weights), KNOT * group.knots, width)
                + _placed(group.by_flaws * as_block(weights), first_flaw, width)
            )
            residuals.append(group.residuals * as_column(weights))
            scaled = residuals[-1] * np.sqrt(3 / group.degrees_of_freedom)
            inflation = max(inflation, variance_factor(scaled))

        sensor = self._gyro.sensor
        assert isinstance(sensor, Gyro)
        # A bias far beyond its stated σ must not be taken for a turn.
        bias_error = path.biases[0] - sensor.vector_in_body(sensor.bias)
        bias_sigma = max(sensor.bias_sigma.max(), np.abs(bias_error).max() / 3, 1e-9)
        slopes += [_placed(EYE[None] / bias_sigma, np.array([3]), width)]
        slopes += [_placed(self._prior[None], np.array([split]), width)]
        residuals += [bias_error / bias_sigma, self._prior @ flaws.ravel()]
        return sparse.vstack(slopes), np.concatenate([r.ravel() for r in residuals]), inflation

    def _weights(self, index: int, group: Equations) -> Array:
        squares = dot(group.residuals, group.residuals) / group.degrees_of_freedom
        # The filter's path jumps at each update, and that is no outlier of the gyro.
        if self._rounds == 1 and index >= len(self._others):
            return np.ones(len(squares))
        usual = max(1.3 * np.median(squares), 1.0)
        if self._rounds > 2:
            self.settled &= abs(usual / self._variances[index] - 1) < 0.1
            self._variances[index] = usual
        return (self._variances[index] * (1 + (squares / (_WILD * usual)) ** 2)) ** -0.5


def _placed(blocks: Array, first_columns: Array, width: int) -> sparse.csr_matrix:
    """The blocks one below the other, each from its own column on."""
    count, height, length = blocks.shape
    columns = np.broadcast_to(as_block(first_columns) + np.arange(length), blocks.shape)
    starts = length * np.arange(count * height + 1)
    return sparse.csr_matrix((blocks.ravel(), columns.ravel(), starts), (count * height, width))
