"""The spacecraft as it truly moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import NEEDS_ORBIT, Spacecraft
from attitude_estimation.environment.surroundings import ORBITS, Environment, Orbit, Surroundings
from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import ZERO, Array, as_column, transposed
from attitude_estimation.kernels.rigid_body import rigid_body_step
from attitude_estimation.kernels.rotations import compose, plus, to_body
from attitude_estimation.kernels.vectors import cross, transform
from attitude_estimation.measurements import DIPOLE, TORQUE, WHEEL_MOMENTUM, Input
from attitude_estimation.schema import (
    Instant,
    Invalid,
    Named,
    Number,
    Numbers,
    Rotation,
    Section,
    section,
    setting,
)
from attitude_estimation.sensors.attitude import FRAMES
from attitude_sim.world.actuators import Actuators, within
from attitude_sim.world.disturbances import Disturbances
from attitude_sim.world.randomness import Noise, Seeds, runs_of
from attitude_sim.world.signals import Signal

_ZEROS = np.zeros((3, 3))
_EACH_AXIS = Numbers((3,), one_for_all=True)


@dataclass(frozen=True, kw_only=True)
class Start:
    attitude: Array = setting(Rotation(), "of the body", unit="rad", default=[0, 0, 0])
    rate: Array = setting(Numbers((3,)), "in body axes", unit="rad/s", default=[0, 0, 0])
    frame: str = setting(FRAMES, "what both are against", default="reference")


@dataclass(frozen=True, kw_only=True)
class PrescribedMotion:
    """The rate is the starting rate plus a sine about each body axis, whatever the torques."""

    amplitude: Array = setting(_EACH_AXIS, "of the rate", unit="rad/s", default=0)
    period: Array = setting(Numbers((3,), "positive", one_for_all=True), "", unit="s", default=60)
    phase: Array = setting(_EACH_AXIS, "at time zero", unit="rad", default=0)

    def swing(self, seconds: float) -> Array:
        return self.amplitude * np.sin(2 * np.pi * seconds / self.period + self.phase)


@dataclass(frozen=True, kw_only=True)
class World:
    """The part of a scenario that decides how the body moves."""

    step: float = setting(Number("positive", 600), "between ticks", unit="s", default=0.1)
    integration_step: float = setting(
        Number("positive"), "the longest within a tick", unit="s", default=0.1
    )
    epoch: int = setting(Instant(), "the UTC of time zero", default="2026-03-20T12:00:00Z")
    orbit: Orbit | None = setting(ORBITS, "where the spacecraft is", default=None)
    environment: Environment = section(Environment, "the true Sun and field", default={})
    spacecraft: Spacecraft | None = section(Spacecraft, "the true body", default=None)
    motion: PrescribedMotion | None = section(PrescribedMotion, "not dynamics", default=None)
    start: Start = section(Start, "the state at time zero", default={})
    disturbances: Disturbances = section(Disturbances, "torques and noise", default={})
    actuators: Actuators = section(Actuators, "what a controller commands", default={})
    signals: Mapping[str, Signal] = setting(
        Named(Section(Signal)), "logged numbers that a sensor may be coupled to", default={}
    )

    def __post_init__(self) -> None:
        if self.step < 1e-6:
            raise Invalid("must be a microsecond or more", "step")
        if self.step > 1e4 * self.integration_step:
            raise Invalid("must be at least a ten-thousandth of the step", "integration_step")
        if self.spacecraft is None and self.motion is None:
            raise Invalid("missing; add spacecraft.inertia, or a prescribed motion", "spacecraft")
        for *key, is_used in (
            ("start", "frame", self.start.frame == "orbit"),
            ("disturbances", "dipole", self.disturbances.dipole is not None),
            ("disturbances", "drag", self.disturbances.drag),
            ("disturbances", "solar_pressure", self.disturbances.solar_pressure),
            ("actuators", "torquers", self.actuators.torquers),
        ):
            if is_used and self.orbit is None:
                raise Invalid(NEEDS_ORBIT, *map(str, key))
        wheels, body = self.actuators.wheels, self.spacecraft
        if wheels and body and np.linalg.eigvalsh(body.inertia - wheels.spin_inertia).min() <= 0:
            raise Invalid("is more than the spacecraft's", "actuators", "wheels", "inertia")

    @property
    def step_ns(self) -> int:
        return to_ns(self.step)

    @property
    def input_names(self) -> list[str]:
        actuators = self.actuators
        makers = {
            TORQUE: actuators.wheels or actuators.torque,
            DIPOLE: actuators.torquers,
            WHEEL_MOMENTUM: actuators.wheels,
        }
        return [*(name for name, maker in makers.items() if maker), *self.signals]

    def surroundings(self, runs: tuple[int, ...] = ()) -> Surroundings | None:
        return Surroundings(self.orbit, self.environment, self.epoch, runs) if self.orbit else None


class State(NamedTuple):
    stamp_ns: int
    attitude: Array
    rate: Array
    wheel_speeds: Array  # rad/s against the body; empty without wheels


class Body:
    def __init__(self, world: World, seeds: Seeds) -> None:
        runs, start, wheels = runs_of(seeds), world.start, world.actuators.wheels
        self.surroundings = world.surroundings(runs)
        self._world, self._noise = world, Noise(seeds, "true")
        self._substeps = math.ceil(world.step / world.integration_step - 1e-9)
        attitude, rate, speeds = start.attitude, start.rate, np.zeros(0)
        if start.frame == "orbit" and self.surroundings:
            place = self.surroundings.at(0)
            rate = rate + to_body(attitude, place.orbit_frame_rate)
            attitude = compose(place.orbit_frame, attitude)
        self._steady_rate = rate
        if world.motion:
            rate = rate + world.motion.swing(0)
        if wheels:
            speeds = np.zeros(wheels.axes.shape[-2]) if wheels.speeds is None else wheels.speeds
        self.state = State(0, *(part + np.zeros((*runs, 1)) for part in (attitude, rate, speeds)))

    @property
    def wheel_momentum(self) -> Array:
        wheels = self._world.actuators.wheels
        return wheels.momentum(self.state.wheel_speeds) if wheels else ZERO

    def advance(self, torque: Array = ZERO, dipole: Array = ZERO) -> list[Input]:
        """One tick under these commands. Returns what the actuators really did, and the signals."""
        world, (stamp_ns, _, _, speeds) = self._world, self.state
        actuators, inputs, motors = world.actuators, {}, np.zeros(0)
        if wheels := actuators.wheels:
            motors = wheels.motor_torques(torque, speeds, world.step)
            inputs[TORQUE] = -transform(wheels.layout, motors)
            inputs[WHEEL_MOMENTUM] = self.wheel_momentum - inputs[TORQUE] * (world.step / 2)
        if actuators.torque:
            inputs[TORQUE] = actuators.torque.limited(torque)
        if actuators.torquers:
            inputs[DIPOLE] = within(dipole, actuators.torquers.limit)
        edges = (
            stamp_ns + world.step_ns * i // self._substeps for i in range(1, self._substeps + 1)
        )
        for end_ns in edges:
            if world.motion:
                self.state = self._prescribed(world.motion, end_ns)
            elif world.spacecraft:
                thrust = inputs[TORQUE] if actuators.torque else ZERO
                loads = thrust, inputs.get(DIPOLE, ZERO), motors
                self.state = self._integrated(world.spacecraft.inertia, *loads, end_ns)
        self._add_process_noise()
        inputs |= {name: signal.at(stamp_ns / NS) for name, signal in world.signals.items()}
        return [Input(stamp_ns, source, value) for source, value in inputs.items()]

    def _prescribed(self, motion: PrescribedMotion, end_ns: int) -> State:
        """Magnus' fourth-order step, from the rate at the two Gauss points."""
        start_ns, attitude, _, speeds = self.state
        span, middle = (end_ns - start_ns) / NS, (end_ns + start_ns) / (2 * NS)
        early, late, last = (
            self._steady_rate + motion.swing(middle + span * offset)
            for offset in (-(12**-0.5), 12**-0.5, 0.5)
        )
        turn = (early + late) * (span / 2) + cross(early, late) * (span**2 * 48**-0.5)
        attitude = plus(attitude, turn)
        return State(end_ns, attitude, last + np.zeros_like(attitude[..., :3]), speeds)

    def _integrated(
        self, inertia: Array, thrust: Array, dipole: Array, motors: Array, end_ns: int
    ) -> State:
        start_ns, attitude, rate, speeds = self.state
        disturbances, wheels = self._world.disturbances, self._world.actuators.wheels
        seconds, gravity_gradient, pulls = (end_ns - start_ns) / NS, _ZEROS, _ZEROS[:, None]
        if self.surroundings:
            along = self.surroundings.along(start_ns, end_ns)
            gravity_gradient = along.gravity_gradient if disturbances.gravity_gradient else _ZEROS
            pulls = disturbances.pulls(along)
        spin_inertia, momentum, wheel_torque = _ZEROS, ZERO, ZERO
        if wheels:
            spin_inertia, wheel_torque = wheels.spin_inertia, transform(wheels.layout, motors)
            momentum = self.wheel_momentum + transform(spin_inertia, rate)
        inside = thrust + disturbances.torque, momentum, wheel_torque
        outside = gravity_gradient, disturbances.levers(dipole), pulls
        attitude, new_rate = rigid_body_step(
            attitude, rate, inertia, spin_inertia, *inside, *outside, seconds
        )
        if wheels:
            spun_up = motors * seconds / as_column(wheels.inertia)
            speeds = speeds + spun_up - transform(transposed(wheels.layout), new_rate - rate)
        return State(end_ns, attitude, new_rate, speeds)

    def _add_process_noise(self) -> None:
        disturbances, root_step = self._world.disturbances, math.sqrt(self._world.step)
        if disturbances.rate_walk is not None:
            kick = disturbances.rate_walk * root_step * self._noise.draw("rate")
            self.state = self.state._replace(rate=self.state.rate + kick)
        if disturbances.attitude_walk is not None:
            turn = disturbances.attitude_walk * root_step * self._noise.draw("attitude")
            self.state = self.state._replace(attitude=plus(self.state.attitude, turn))
