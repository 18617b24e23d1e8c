"""Estimates the body's residual dipole and a constant body torque from its motion.

On a small spacecraft these are larger than any torque that magnetic pointing would ask for.
Euler's equations are linear in both, and are solved for them by fading-memory least squares.
"""

import math

import numpy as np

from attitude_estimation.control.inputs import ControlInputs
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import EYE, ZERO, Array, as_block, transposed
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import cross, dot, multiply, skew, transform

_SMOOTHING_S = 20.0  # of both sides of the equations, against the noise of a rate's differences
_SLOW_RAD_S = 0.01  # well over this rate, an error of the inertia hides the dipole
_PRIOR_S = 20.0  # at first, the prior of zero weighs as much as data over this time
_LEAST_PRIOR = 1e-4  # and in the end it keeps this share of the weight
_USUAL_FIELD_T = 3e-5  # scales the field, so that dipole and torque are of like size
_EYE_6 = np.eye(6)


class DisturbanceObserver:
    def __init__(self, memory_s: float) -> None:
        self.dipole: Array = ZERO
        self.torque: Array = ZERO
        self._memory_s, self._remembered_s = memory_s, np.zeros(())
        self._rate_weight = np.zeros(())  # (rate / _SLOW_RAD_S)², by which a sample counts less
        self._last: tuple[int, Array, Array, Array] | None = None
        self._equations = np.zeros((3, 7))  # the factors of the six unknowns, then the right side
        self._normal_equations = np.zeros((6, 7))

    def update(self, now: ControlInputs, inertia: Array, applied_dipole: Array) -> None:
        """`applied_dipole` is what the torquers applied since the last call."""
        attitude, rate = now.estimate.attitude, now.estimate.rate
        momentum = transform(inertia, rate) + now.wheel_momentum
        gradient = to_body(attitude, now.guidance.place(now.stamp_ns).gravity_gradient)
        explained = cross(gradient, transform(inertia, gradient)) - cross(rate, momentum)
        last, self._last = self._last, (now.stamp_ns, momentum, explained, now.field)
        if last is None or (seconds := (now.stamp_ns - last[0]) / NS) <= 0:
            return
        field = (now.field + last[3]) / 2
        torque = (momentum - last[1]) / seconds - (explained + last[2]) / 2
        torque = torque - cross(applied_dipole, field)
        known = as_block(np.isfinite(dot(torque, torque)))
        equations = np.empty((*torque.shape, 7))
        equations[..., :3], equations[..., 3:6] = skew(field / -_USUAL_FIELD_T), EYE
        equations[..., 6] = torque / _USUAL_FIELD_T
        self._equations = _low_pass(self._equations, equations, known, seconds / _SMOOTHING_S)
        # Smoothed too: a weight that shared the rate's noise would bias the torque.
        rate_weight = as_block(dot(rate, rate) / _SLOW_RAD_S**2)
        self._rate_weight = _low_pass(self._rate_weight, rate_weight, known, seconds / _SMOOTHING_S)
        self._solve(self._equations / (1 + self._rate_weight), known, seconds)

    def _solve(self, equations: Array, known: Array, seconds: float) -> None:
        normal = multiply(transposed(equations[..., :6]), equations)
        fading = seconds / self._memory_s
        self._normal_equations = normal = _low_pass(self._normal_equations, normal, known, fading)
        self._remembered_s = _low_pass(self._remembered_s, self._memory_s, known, fading)
        share = _PRIOR_S / (self._remembered_s + 1e-9) - _PRIOR_S / self._memory_s + _LEAST_PRIOR
        prior = share * (normal[..., 3:4, 3:4] + 1e-30)
        found = np.linalg.solve(normal[..., :6] + prior * _EYE_6, normal[..., 6:])[..., 0]
        self.dipole, self.torque = found[..., :3], _USUAL_FIELD_T * found[..., 3:]


def _low_pass(last: Array, new: Array | float, known: Array, time_constants: float) -> Array:
    return np.where(known, last - math.expm1(-time_constants) * (new - last), last)
