"""Two ways to keep a command within bounds."""

import numpy as np

from attitude_estimation.kernels.arrays import Array, anywhere


def within(wanted: Array, limit: Array) -> Array:
    """Shortened until every component fits. Clipping each would change the direction."""
    shares = np.abs(wanted / limit)
    if not anywhere(shares > 1):
        return wanted
    return wanted / np.maximum(shares.max(axis=-1, keepdims=True), 1)


def between(value: Array, least: Array, most: Array) -> Array:
    """`np.clip`, at a third of its cost."""
    return np.minimum(np.maximum(value, least), most)
