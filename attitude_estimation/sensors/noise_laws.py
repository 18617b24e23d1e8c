"""Noise with zero mean and unit variance, in several shapes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from attitude_estimation.kernels.arrays import Array
from attitude_estimation.schema import Registry

_ROOT_2, _ROOT_3 = np.sqrt(2), np.sqrt(3)
_EDGE = 0.1  # hard edges are blurred this much, or a sample just past one would leave no particle


class NoiseLaw(NamedTuple):
    draw: Callable[[np.random.Generator, tuple[int, ...]], Array]
    log_density: Callable[[Array], Array]  # elementwise, up to a constant


def _chi_square_log_density(noise: Array) -> Array:
    square = noise * _ROOT_2 + 1
    inside = np.maximum(square, 0)
    return -(inside + np.log(inside + _EDGE) + (np.minimum(square, 0) / _EDGE) ** 2) / 2


NOISE_LAWS = Registry(
    "attitude_estimation.noise_laws",
    {
        "gaussian": NoiseLaw(
            lambda random, shape: random.standard_normal(shape), lambda noise: noise * noise * -0.5
        ),
        "uniform": NoiseLaw(
            lambda random, shape: random.uniform(-_ROOT_3, _ROOT_3, shape),
            lambda noise: -((np.maximum(np.abs(noise) - _ROOT_3, 0) / _EDGE) ** 2) / 2,
        ),
        "chi_square": NoiseLaw(  # one degree of freedom, less its mean
            lambda random, shape: (random.standard_normal(shape) ** 2 - 1) / _ROOT_2,
            _chi_square_log_density,
        ),
        "student_t": NoiseLaw(  # four degrees of freedom
            lambda random, shape: random.standard_t(4, shape) / _ROOT_2,
            lambda noise: -2.5 * np.log1p(noise * noise / 2),
        ),
    },
)
