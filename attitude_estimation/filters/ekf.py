"""The additive quaternion EKF. With a rigid body and no bias, it has Dinkel's seven states.

Dinkel, Gatherer, Tracy and Zundel, "Spacecraft Attitude Determination Using Recursive
Discrete-Time Estimation Techniques".
"""

import numpy as np

from attitude_estimation.filters.additive import AdditiveFilter
from attitude_estimation.kernels.arrays import Array, transposed
from attitude_estimation.kernels.rotations import compose
from attitude_estimation.kernels.vectors import unit

_AXES = np.eye(3, 4)


class AdditiveEkf(AdditiveFilter):
    def from_parameters(self, parameters: Array, stamp_ns: int) -> tuple[Array, Array]:
        attitude = unit(parameters)
        return attitude, 2 * compose(attitude[..., None, :], _AXES)

    def as_parameters(self, attitude: Array, stamp_ns: int) -> tuple[Array, Array]:
        return attitude, transposed(compose(attitude[..., None, :], _AXES)) / 2
