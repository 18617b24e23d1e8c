"""The usual steps of a filter. Each joins other kernels, to spare the arrays between them."""

import numpy as np

from attitude_estimation.kernels.arrays import EYE, Array
from attitude_estimation.kernels.covariance import add_to_rate, project
from attitude_estimation.kernels.dispatch import kernel
from attitude_estimation.kernels.rotations import across, to_body, turn_between


@kernel
def linearise_direction(body: Array, reference: Array, attitude: Array) -> tuple[Array, Array]:
    """The rotation from a unit vector to its prediction, and its Jacobian by the attitude."""
    predicted = to_body(attitude, reference)
    return turn_between(body, predicted), across(predicted)


@kernel
def covariance_with_rate(covariance: Array, rate_noise: Array) -> Array:
    """From that of attitude and bias, that of attitude, a reading less the bias, and the bias."""
    return add_to_rate(project(np.kron([[1, 0], [0, -1], [0, 1]], EYE), covariance), rate_noise)
