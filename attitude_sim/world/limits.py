"""Two ways to keep a command within bounds."""

import functools

import numpy as np

from attitude_estimation.kernels.arrays import Array, anywhere, as_column


def within(wanted: Array, limit: Array) -> Array:
    """Shortened until every component fits. Clipping each would change the direction."""
    shares = np.abs(wanted / limit)
    if not anywhere(shares > 1):
        return wanted
    return wanted / as_column(functools.reduce(np.maximum, shares.T, 1.0))  # `max` is far slower


def between(value: Array, least: Array, most: Array) -> Array:
    """`np.clip`, at a third of its cost."""
    return np.minimum(np.maximum(value, least), most)
