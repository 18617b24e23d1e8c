"""The unscented transform, written as central differences."""

from attitude_estimation.kernels.arrays import Array, PerRun, as_block, transposed
from attitude_estimation.kernels.dispatch import kernel


@kernel
def sigma_offsets(pattern: Array, root: Array, spread: PerRun) -> Array:
    """A unit Gaussian's points (p, n), for the covariance of this root and so many σ out."""
    return pattern @ transposed(root * as_block(spread))


@kernel
def unscented_moments(
    ahead: Array, behind: Array, centre: Array, spread: PerRun
) -> tuple[Array, Array, Array]:
    """From a function's values (n, m) at ±`spread` along each column of a covariance's root.

    Returns their mean, their slopes S (m, n), and the matrix C that makes their covariance about
    the centre SSᵀ + C.
    """
    bends = (ahead + behind - 2 * centre[..., None, :]) / as_block(2 * spread)
    slopes = transposed(ahead - behind) / as_block(2 * spread)
    return centre + (bends / as_block(spread)).sum(axis=-2), slopes, transposed(bends) @ bends
