"""Blocks of a filter's state. A sensor owns one for each of its errors."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from attitude_estimation.kernels.arrays import Array, diagonal_matrix, diagonal_of

BIAS, SCALE, MISALIGNMENT, TIME_OFFSET, COUPLING, ALBEDO = ERROR_KINDS = (
    "bias",
    "scale",
    "misalignment",
    "time_offset",
    "coupling",
    "albedo",
)
AXES = ("x", "y", "z")

# By block: how far a sensor's errors are from their means. A block that is absent is zero.
Errors: TypeAlias = Mapping[str, Array]


class StateBlock(NamedTuple):
    """A constant, a random walk or a Gauss-Markov process: dx = decay · (mean − x) dt + dw.

    Build one with `StateBlock.of`.
    """

    mean: Array
    covariance: Array  # at the start
    walk: Array  # the variance that dw adds in a second
    decay: Array  # 1/s
    labels: Sequence[str]  # one for each state
    unit: str  # empty for a fraction, or for the unit of the sensor's samples

    @classmethod
    def of(
        cls,
        sigma: ArrayLike,
        *,
        mean: ArrayLike | None = None,
        walk: ArrayLike = 0.0,
        time_constant: ArrayLike | None = None,
        labels: Sequence[str] = AXES,
        unit: str = "",
    ) -> "StateBlock":
        """A state for each of `labels`, which starts at `mean` with the standard deviation `sigma`.

        `walk` is its random walk, in its unit per √s. With a `time_constant`, in s, it is a
        Gauss-Markov process that keeps to `sigma`, or to the σ that `walk` sustains if larger.
        """
        zeros = np.zeros(len(labels))
        variance, growth, decay = np.square(sigma) + zeros, np.square(walk) + zeros, zeros
        if time_constant is not None:
            decay = 1 / np.asarray(time_constant)[..., None] + zeros
            growth = np.maximum(growth, 2 * variance * decay)
        start = zeros if mean is None else np.asarray(mean) + zeros
        return cls(start, diagonal_matrix(variance), growth, decay, labels, unit)

    @property
    def is_exact(self) -> bool:
        """Whether it has no variance and never gains any."""
        return not (diagonal_of(self.covariance).any() or self.walk.any())


def coupling_to(input_name: str) -> str:
    return f"{COUPLING}.{input_name}"


def error_name(sensor_name: str, block_name: str) -> str:
    """Such as `mag.bias` or `mag.coupling.dipole`."""
    return f"{sensor_name}.{block_name}"
