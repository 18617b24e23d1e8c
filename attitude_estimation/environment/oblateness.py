"""What a body's flattening (J2) does to an ellipse in the long run, to first order."""

from collections.abc import Callable

import numpy as np

from attitude_estimation.environment.bodies import CentralBody
from attitude_estimation.kernels.arrays import Array, as_column
from attitude_estimation.kernels.rotations import compose, from_rotvec, to_reference
from attitude_estimation.kernels.vectors import cross, dot, length, unit


def drifting_state(
    conic: Callable[[Array], tuple[Array, Array]],
    body: CentralBody,
    mu: Array,
    seconds: Array,
    *,
    is_osculating: bool,
) -> tuple[Array, Array]:
    """The conic's position and velocity, with the secular drift of node, perigee and anomaly.

    The conic holds mean elements, unless it `is_osculating` at time zero.
    """
    position, velocity = conic(np.zeros(()))
    momentum, radius = cross(position, velocity), length(position)
    normal, semi_latus = unit(momentum), dot(momentum, momentum) / mu
    axis, cosine = 1 / (2 / radius - dot(velocity, velocity) / mu), dot(normal, body.pole)
    strength = 0.75 * body.j2 * (body.radius_m / semi_latus) ** 2
    excess = strength * np.sqrt(semi_latus / axis) * (3 * cosine**2 - 1)
    motion_ratio = 1 + excess
    if is_osculating:  # the energy is kept, and gives the mean semi-major axis
        height = dot(position, body.pole) / radius
        motion_ratio -= excess + 1.5 * body.j2 * body.radius_m**2 * axis / radius**3 * (
            3 * height**2 - 1
        )
    rate = strength * np.sqrt(mu / axis**3)
    node_rate = as_column(-2 * rate * cosine) * body.pole
    perigee_rate = as_column(rate * (5 * cosine**2 - 1)) * normal
    plane = from_rotvec(node_rate * as_column(seconds))
    rotation = compose(plane, from_rotvec(perigee_rate * as_column(seconds)))
    position, velocity = (
        to_reference(rotation, vector) for vector in conic(motion_ratio * seconds)
    )
    spin = node_rate + to_reference(plane, perigee_rate)
    return position, as_column(motion_ratio) * velocity + cross(spin, position)
