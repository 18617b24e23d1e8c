"""A cloud of attitudes (p, 4), each with its further states (p, s) and its weight (p)."""

import numpy as np

from attitude_estimation.kernels.arrays import (
    Array,
    PerRun,
    as_block,
    as_column,
    joined,
    transposed,
)
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.rotations import (
    as_rodrigues,
    compose,
    from_products,
    inverse,
    plus,
)
from attitude_estimation.kernels.vectors import outer


def as_points(attitudes: Array, states: Array, centre: Array, stretch: PerRun) -> Array:
    """The Rodrigues parameters of each particle's rotation from `centre`, and then its states."""
    rotations = compose(inverse(centre)[..., None, :], attitudes)
    return joined(as_rodrigues(rotations, as_column(stretch)), states)


def _squares(points: Array, weights: Array) -> Array:
    return transposed(points * weights[..., None]) @ points


@kernel
def cloud_moments(
    attitudes: Array, states: Array, weights: Array, least_covariance: Array
) -> tuple[Array, PerRun, Array, Array]:
    """The mean attitude, the stretch for `as_points`, and those points' mean and covariance.

    The mean is that of Markley, Cheng, Crassidis and Oshman, "Averaging Quaternions".
    """
    scatter = _squares(attitudes, weights)
    finite = as_block(np.isfinite(scatter).all(axis=(-2, -1)))
    first = np.linalg.eigh(np.where(finite, scatter, 0.0))[1][..., -1]
    centre = from_products(np.where(finite, outer(first, first), np.nan))
    # The Gibbs vector is infinite at a half turn, so a cloud wider than 90° uses MRPs.
    stretch = 1.0 * ((attitudes @ centre[..., None]) ** 2 < 0.5).any(axis=(-2, -1))
    points = as_points(attitudes, states, centre, stretch)
    mean = weights[..., None, :] @ points
    return centre, stretch, mean[..., 0, :], least_covariance + _squares(points - mean, weights)


@kernel
def scattered(attitudes: Array, states: Array, normal: Array, root: Array) -> tuple[Array, Array]:
    """Add errors whose covariance has this lower square root, from unit `normal` draws (k, n).

    When the draws run out, they serve again with the other sign.
    """
    lap, draw = np.divmod(np.arange(attitudes.shape[-2]), normal.shape[-2])
    errors = (normal @ transposed(np.tril(root)))[..., draw, :] * (-1.0) ** lap[:, None]
    return plus(attitudes, errors[..., :3]), states + errors[..., 3:]
