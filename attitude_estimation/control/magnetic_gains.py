"""Gains for pointing by torquers alone, which give no torque about the field.

A PD law that just drops that part goes unstable once it is faster than the field turns. So these
gains look ahead along the orbit. They solve the Riccati equation of the regulator whose weights
would give `kp` and `kd` if every torque could be made.
"""

import numpy as np

from attitude_estimation.control.inputs import ControlInputs
from attitude_estimation.control.modes import Point
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import (
    EYE,
    ZERO,
    Array,
    PerRun,
    anywhere,
    as_block,
    diagonal_matrix,
    diagonal_of,
    joined,
    transposed,
)
from attitude_estimation.kernels.covariance import invert, project
from attitude_estimation.kernels.rigid_body import rigid_body_transition
from attitude_estimation.kernels.rotations import across, to_body
from attitude_estimation.kernels.vectors import dot, multiply, skew, transform, unit

_NODE_S = 20
_NODES_KEPT, _NODES_BEYOND = 150, 300  # it looks at least one low orbit ahead
_MOST_NUTATION_RAD = 0.2  # in one step of the Riccati equation


class MagneticGains:
    """Solved backwards in time on nodes 20 s apart, a block of nodes at once."""

    def __init__(self, mode: Point, inertia: Array) -> None:
        self._mode, self._inertia = mode, inertia
        on_rate = np.maximum(mode.kd**2 - 2 * diagonal_of(inertia) * mode.kp, 0)
        self._weights = diagonal_matrix(joined(mode.kp**2, on_rate, ZERO))
        self._block, self._gains = -1, [ZERO]
        self._commanded: Array | None = None

    def at(self, now: ControlInputs, commanded: Array | None) -> Array:
        """3×9: against the errors of attitude and rate and a steady torque, in target axes."""
        block, node = divmod(now.stamp_ns // (_NODE_S * NS), _NODES_KEPT)
        if block != self._block or not np.array_equal(commanded, self._commanded):  # type: ignore[arg-type]
            self._block, self._commanded = block, commanded
            self._gains = self._solved(now, block * _NODES_KEPT)
        return self._gains[node]

    def _solved(self, now: ControlInputs, first: int) -> list[Array]:
        cost, gains, halvings = self._weights, [], self._halvings(now.bias_momentum)
        for node in reversed(range(first, first + _NODES_KEPT + _NODES_BEYOND)):
            stamp_ns = round((node + 0.5) * _NODE_S * NS)
            transition, by_torque = self._linearised(now, stamp_ns, _NODE_S / 2.0**halvings)
            if anywhere(halvings > 0):
                cost = self._cost_by_doubling(cost, transition, by_torque, halvings)
            reach = multiply(transposed(by_torque), cost)
            gain = multiply(invert(EYE + multiply(reach, by_torque)), multiply(reach, transition))
            closed = transposed(transition - multiply(by_torque, gain))
            cost = self._weights + multiply(transposed(gain), gain) + project(closed, cost)
            gains.append(gain)
        return gains[: -_NODES_KEPT - 1 : -1]

    def _halvings(self, bias_momentum: Array) -> Array:
        """How often to halve a node's time, for a step that is short against the nutation."""
        stiffness = dot(bias_momentum, transform(self._inertia, bias_momentum))
        nutation_rad_s = np.sqrt(stiffness / np.linalg.det(self._inertia))
        return np.ceil(np.log2(np.maximum(nutation_rad_s * _NODE_S / _MOST_NUTATION_RAD, 1)))

    def _cost_by_doubling(
        self, cost: Array, transition: Array, by_torque: Array, halvings: Array
    ) -> Array:
        """The cost all but one of a node's steps earlier: 1 + 2 + 4 + ... of them, by doubling."""
        weights, reach = self._weights, by_torque @ transposed(by_torque)
        for done in range(int(np.max(halvings))):
            earlier = _cost_before(cost, transition, reach, weights)
            cost = np.where(as_block(done < halvings), earlier, cost)
            closed = transition @ np.linalg.inv(np.eye(9) + reach @ weights)
            weights = _cost_before(weights, transition, reach, weights)
            reach, transition = reach + closed @ reach @ transposed(transition), closed @ transition
        return cost

    def _linearised(
        self, now: ControlInputs, stamp_ns: int, seconds: PerRun
    ) -> tuple[Array, Array]:
        """One step about the target's motion, whose middle is at this stamp."""
        target = self._mode.target_at(now.guidance, stamp_ns, self._commanded)
        place = now.guidance.place(stamp_ns)
        field, gradient = (
            to_body(target.attitude, v) for v in (place.field, place.gravity_gradient)
        )
        step = rigid_body_transition(
            target.rate, self._inertia, now.bias_momentum, gradient, ZERO, field, seconds
        )
        # The kernel's rate error is against the target's components, and ours against its vector.
        rate_cross = skew(target.rate)
        step[..., :3] += multiply(step[..., 3:6], rate_cross)
        step[..., 3:, :] -= multiply(rate_cross, step[..., :3, :])
        transition = np.broadcast_to(np.eye(9), (*step.shape[:-2], 9, 9)).copy()
        transition[..., :6, :] = step[..., :9]
        return transition, multiply(transition[..., 6:] - np.eye(9, 3, -6), across(unit(field)))


def _cost_before(cost: Array, transition: Array, reach: Array, weights: Array) -> Array:
    """A step of the Riccati equation, in the form that Anderson's doubling keeps."""
    carried = transposed(transition) @ cost @ np.linalg.solve(np.eye(9) + reach @ cost, transition)
    return weights + (carried + transposed(carried)) / 2
