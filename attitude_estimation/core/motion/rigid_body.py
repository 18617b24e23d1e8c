"""Euler's equations, with the gravity gradient, the known inputs and any estimated disturbance."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from attitude_estimation.core.interval import Interval
from attitude_estimation.core.knowledge import NEEDS_ORBIT, Knowledge
from attitude_estimation.core.motion.base import Motion
from attitude_estimation.core.motion.options import MotionOptions
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.environment.time import NS
from attitude_estimation.kernels.arrays import ZERO, Array
from attitude_estimation.kernels.covariance import add_to_attitude, invert
from attitude_estimation.kernels.rigid_body import rigid_body_step, rigid_body_transition
from attitude_estimation.kernels.rotations import to_body
from attitude_estimation.kernels.vectors import cross, multiply, transform, unit
from attitude_estimation.measurements import DIPOLE, INPUTS, TORQUE, WHEEL_MOMENTUM
from attitude_estimation.schema import Invalid
from attitude_estimation.sensors.base import Sensor
from attitude_estimation.sensors.blocks import StateBlock

_MOST_STEPS = 2000
_ZEROS = np.zeros((3, 3))

Substep = tuple[float, Array, Array]  # seconds; gravity gradient and field at start, middle, end
Loads = tuple[Array, Array, Array]  # torque, dipole and wheel momentum


class RigidBody(Motion):
    inputs = INPUTS

    def __init__(
        self,
        options: MotionOptions,
        knowledge: Knowledge,
        sensors: Mapping[str, Sensor],
        surroundings: Surroundings | None,
        *,
        with_errors: bool = False,
    ) -> None:
        if knowledge.spacecraft is None:
            raise Invalid("a rigid-body model needs the inertia; add spacecraft.inertia")
        guess = knowledge.initial
        blocks = {"rate": StateBlock.of(guess.rate_sigma, mean=guess.rate, walk=options.rate_walk)}
        if "torque" in options.estimate:
            blocks["torque"] = StateBlock.of(options.torque_sigma, walk=options.torque_walk)
        if "dipole" in options.estimate:
            if surroundings is None:
                raise Invalid(f"a dipole {NEEDS_ORBIT}", "estimate")
            blocks["dipole"] = StateBlock.of(options.dipole_sigma, walk=options.dipole_walk)
        with_bias = "bias" in options.estimate
        super().__init__(
            blocks, sensors, options.attitude_walk, with_bias=with_bias, with_errors=with_errors
        )
        self.inertia, self._surroundings = knowledge.spacecraft.inertia, surroundings
        # The kernel's transition has the columns attitude, rate, torque and dipole.
        causes = (self.selector(name) for name in ("rate", "torque", "dipole"))
        self._causes = np.concatenate([np.eye(3, self.size), *causes])
        self._other_rows = self.identity * (np.arange(self.size) >= 6)
        self._longest_step, self._integrated_walks = options.longest_step, options.integrated_walks

    def _integrate_walks(self, seconds: float) -> Array:
        return super()._integrate_walks(seconds) if self._integrated_walks else self._walk * seconds

    def _steps(self, interval: Interval) -> Iterator[Substep]:
        count = min(math.ceil(abs(interval.seconds) / self._longest_step), _MOST_STEPS) or 1
        start_ns, span_ns = interval.start_ns, interval.end_ns - interval.start_ns
        for done in range(1, count + 1):
            end_ns = interval.start_ns + span_ns * done // count
            if self._surroundings is None:
                yield (end_ns - start_ns) / NS, _ZEROS, _ZEROS
            else:
                along = self._surroundings.along(start_ns, end_ns)
                yield (end_ns - start_ns) / NS, along.gravity_gradient, along.field
            start_ns = end_ns

    def _loads(self, states: Array, interval: Interval) -> Loads:
        torque, dipole = interval.inputs.get(TORQUE, ZERO), interval.inputs.get(DIPOLE, ZERO)
        if "torque" in self.slices:
            torque = torque + states[..., self.slices["torque"]]
        if "dipole" in self.slices:
            dipole = dipole + states[..., self.slices["dipole"]]
        return torque, dipole, interval.inputs.get(WHEEL_MOMENTUM, ZERO)

    def _step(
        self, attitude: Array, rate: Array, loads: Loads, step: Substep
    ) -> tuple[Array, Array]:
        (torque, dipole, wheels), (seconds, gravity_gradient, field) = loads, step
        outside = gravity_gradient, dipole[..., None, :], field[..., None, :]
        # `torque` already holds the wheels' reaction, so they count as coasting.
        return rigid_body_step(
            attitude, rate, self.inertia, _ZEROS, torque, wheels, ZERO, *outside, seconds
        )

    def _transition(self, attitude: Array, rate: Array, loads: Loads, step: Substep) -> Array:
        """From the attitude and the rate in the middle of the step."""
        (_, dipole, wheels), (seconds, gravity_gradient, field) = loads, step
        gravity_gradient = to_body(attitude, gravity_gradient[..., 1, :])
        field = to_body(attitude, field[..., 1, :])
        rows = rigid_body_transition(
            rate, self.inertia, wheels, gravity_gradient, dipole, field, seconds
        )
        return add_to_attitude(self._other_rows, multiply(rows, self._causes))

    def _acceleration(self, states: Array, interval: Interval) -> Array:
        rate, (torque, _, wheels) = states[..., :3], self._loads(states, interval)
        gyroscopic = cross(transform(self.inertia, rate) + wheels, rate)
        return transform(invert(self.inertia), torque + gyroscopic)

    def averaged(
        self, attitude: Array, states: Array, interval: Interval, span: float
    ) -> tuple[Array, Array, Array]:
        # Simpson's rule, on the way back from the interval's end.
        transition, mean, jacobian = self.identity, states / 6, self.identity / 6
        half_ns = round(span * NS / 2)
        for done, weight in enumerate((4 / 6, 1 / 6)):
            start_ns = interval.end_ns - done * half_ns
            back = Interval(start_ns, start_ns - half_ns, -span / 2, (), interval.inputs)
            attitude, states, step = self._linearise(attitude, states, back)
            transition = multiply(step, transition)
            mean, jacobian = mean + weight * states, jacobian + weight * transition
        return mean, jacobian, self._walk[..., 3:6, 3:6] * (span / 3)

    def _advance(self, attitude: Array, states: Array, interval: Interval) -> tuple[Array, Array]:
        rate, loads = states[..., :3], self._loads(states, interval)
        for step in self._steps(interval):
            attitude, rate = self._step(attitude, rate, loads, step)
        return attitude, np.concatenate([rate, states[..., 3:]], axis=-1)

    def _linearise(
        self, attitude: Array, states: Array, interval: Interval
    ) -> tuple[Array, Array, Array]:
        rate, loads = states[..., :3], self._loads(states, interval)
        transition = self.identity
        for step in self._steps(interval):
            new_attitude, new_rate = self._step(attitude, rate, loads, step)
            halfway = unit(attitude + new_attitude), (rate + new_rate) / 2
            transition = multiply(self._transition(*halfway, loads, step), transition)
            attitude, rate = new_attitude, new_rate
        return attitude, np.concatenate([rate, states[..., 3:]], axis=-1), transition
