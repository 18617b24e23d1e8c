"""The Sun's direction from the cosines that some cells read, with no first guess."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array, as_column, transposed
from attitude_estimation.kernels.covariance import as_direction, attitude_variance, invert, project
from attitude_estimation.kernels.rotations import across
from attitude_estimation.kernels.vectors import outer, transform, unit

_COUNT, _SPACING = 400, 0.09  # of the directions that are tried; rad from any other to the nearest
_HEIGHTS = 1 - (2 * np.arange(_COUNT) + 1) / _COUNT
_RING = np.sqrt(1 - _HEIGHTS**2) * np.exp(1j * np.arange(_COUNT) * np.pi * (3 - 5**0.5))
DIRECTIONS = np.stack([_RING.real, _RING.imag, _HEIGHTS], axis=-1)
_WIDEST_SCATTER = 0.1  # rad²; a wider one is an arc or a ring, and its mean stays
_WORST_MISFIT = 16  # χ² for each cell; past it, no direction explains them


@np.errstate(all="ignore")
def fit_sun(normals: Array, cosines: Array, variances: Array, lowest: Array) -> tuple[Array, Array]:
    """The direction and its noise, as a `Direction` has them. NaN is a cell that is missing.

    Dark cells say only where the Sun is not, and a single lit one leaves a ring. So directions all
    over the sphere are weighed first, and least squares on the lit cells then refine their mean.
    """
    present = np.isfinite(cosines)
    cosines, variances = np.where(present, cosines, 0.0), np.where(present, variances, np.inf)
    squares = (np.maximum(normals @ DIRECTIONS.T, 0) - as_column(cosines)) ** 2
    misfits = (squares / as_column(variances + _SPACING**2)).sum(axis=-2)
    least = misfits.min(axis=-1)
    weights = np.exp((as_column(least) - misfits) / 2)
    weights /= weights.sum(axis=-1, keepdims=True)
    first = direction = unit(weights @ DIRECTIONS + 1e-9)
    offsets = DIRECTIONS - first[..., None, :]
    scatter = transposed(offsets) @ (offsets * as_column(weights))
    # Four times as wide, since the same cells are about to be used again.
    prior = invert(4 * scatter + _SPACING**2 * EYE)
    is_linear = as_column(attitude_variance(scatter) < _WIDEST_SCATTER)
    covariance = scatter
    for _ in range(3):
        predicted = transform(normals, direction)
        grazing = (predicted < as_column(lowest)) * as_column(lowest) ** 2 / 3
        curvature = as_column(attitude_variance(covariance)) ** 2 / 2
        precisions = is_linear * (predicted > 0) / (variances + grazing + curvature)
        information = prior + transposed(normals) @ (normals * as_column(precisions))
        pull = transform(transposed(normals), precisions * (cosines - predicted))
        pull = pull + transform(prior, first - direction)
        covariance = invert(project(across(direction), information) + outer(direction, direction))
        covariance = project(across(direction), covariance)
        direction = unit(direction + transform(covariance, pull))
    fits = present.any(axis=-1) & (least < _WORST_MISFIT * present.sum(axis=-1))
    return as_direction(np.where(as_column(fits), direction, np.nan), covariance)
