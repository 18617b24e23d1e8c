"""The spacecraft as it truly moves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from attitude_estimation.core.knowledge import NEEDS_ORBIT, Spacecraft
from attitude_estimation.environment.bodies import EARTH, body_of
from attitude_estimation.environment.surroundings import ORBITS, Environment, Orbit, Surroundings
from attitude_estimation.environment.time import NS, to_ns
from attitude_estimation.kernels.arrays import ZERO, Array, as_column, transposed
from attitude_estimation.kernels.dispatch import record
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
    section,
    setting,
)
from attitude_estimation.sensors.attitude import FRAMES
from attitude_sim.world.actuators import Actuators
from attitude_sim.world.disturbances import Disturbances, Loads
from attitude_sim.world.faults import FAULTS, Fault, TorquerFailure, WheelFailure
from attitude_sim.world.loads import LoadSchedule
from attitude_sim.world.randomness import NoiseStreams, Seeds, runs_of
from attitude_sim.world.signals import SIGNALS, Sine, Temperature
from attitude_sim.world.sky import Sky
from attitude_sim.world.torquers import Coils
from attitude_sim.world.wheels import WheelDrive

NO_FIELD = "there is no magnetic field at {}"

_ZEROS, _NO_WHEELS, _NO_LOADS = np.zeros((3, 3)), np.zeros(0), Loads()
_EACH_AXIS = Numbers((3,), one_for_all=True)


@dataclass(frozen=True, kw_only=True)
class InitialState:
    attitude: Array = setting(Rotation(), "the initial attitude", unit="rad", default=[0, 0, 0])
    rate: Array = setting(
        Numbers((3,)), "the initial rate, in body axes", unit="rad/s", default=[0, 0, 0]
    )
    frame: str = setting(
        FRAMES, "the frame that `attitude` and `rate` are relative to", default="reference"
    )


@dataclass(frozen=True, kw_only=True)
class PrescribedMotion:
    """The rate is the starting rate plus a sine about each body axis, whatever the torques."""

    amplitude: Array = setting(
        _EACH_AXIS,
        "the amplitude of a sine added to the initial rate, about each body axis",
        unit="rad/s",
        default=0,
    )
    period: Array = setting(
        Numbers((3,), "positive", one_for_all=True), "the sine's period", unit="s", default=60
    )
    phase: Array = setting(_EACH_AXIS, "the phase at time zero", unit="rad", default=0)

    def oscillation(self, seconds: float) -> Array:
        return self.amplitude * np.sin(2 * np.pi * seconds / self.period + self.phase)


@dataclass(frozen=True, kw_only=True)
class World:
    """The part of a scenario that decides how the body moves."""

    step: float = setting(
        Number("positive", 600),
        "the time step of the sensors, filters and controller",
        unit="s",
        default=0.1,
    )
    integration_step: float = setting(
        Number("positive"), "the longest step of the dynamics' integrator", unit="s", default=0.1
    )
    epoch: int = setting(Instant(), "the UTC of time zero", default="2026-03-20T12:00:00Z")
    orbit: Orbit | None = setting(ORBITS, "where the spacecraft is", default=None)
    environment: Environment = section(Environment, "the true Sun and field", default={})
    spacecraft: Spacecraft | None = section(Spacecraft, "the true body", default=None)
    motion: PrescribedMotion | None = section(
        PrescribedMotion, "a prescribed motion, in place of the dynamics", default=None
    )
    start: InitialState = section(InitialState, "the state at time zero", default={})
    disturbances: Disturbances = section(
        Disturbances, "disturbance torques and process noise", default={}
    )
    actuators: Actuators = section(
        Actuators, "the actuators that the controller commands", default={}
    )
    signals: Mapping[str, Sine | Temperature] = setting(
        Named(SIGNALS),
        "scalars such as a temperature, by name, that a sensor may be coupled to",
        default={},
    )
    faults: Mapping[str, Fault] = setting(
        Named(FAULTS), "faults of sensors and actuators, by name", default={}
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
            *(("signals", n, isinstance(s, Temperature)) for n, s in self.signals.items()),
        ):
            if is_used and self.orbit is None:
                raise Invalid(NEEDS_ORBIT, *map(str, key))
        wheels, body = self.actuators.wheels, self.spacecraft
        if wheels and body and np.linalg.eigvalsh(body.inertia - wheels.spin_inertia).min() <= 0:
            raise Invalid("is more than the spacecraft's", "actuators", "wheels", "inertia")
        self._check_body()
        self._check_failures()

    def _check_body(self) -> None:
        if (body := body_of(self.orbit)) is EARTH:
            return
        if self.actuators.torquers:
            raise Invalid(f"{NO_FIELD.format(body.title)}; remove them", "actuators", "torquers")
        if self.disturbances.drag and self.disturbances.drag.density is None:
            problem = f"missing; only the Earth's air is modelled, so give it for {body.title}"
            raise Invalid(problem, "disturbances", "drag", "density")

    def _check_failures(self) -> None:
        wheels = self.actuators.wheels
        for name, fault in self.faults.items():
            with Invalid.within("faults", name):
                if isinstance(fault, TorquerFailure) and not self.actuators.torquers:
                    raise Invalid("needs torquers; add actuators.torquers", "kind")
                if isinstance(fault, WheelFailure):
                    if not wheels:
                        raise Invalid("needs wheels; add actuators.wheels", "kind")
                    if fault.wheel > len(wheels.axes):
                        raise Invalid(f"must be from 1 to {len(wheels.axes)}", "wheel")

    @property
    def coil_period_ns(self) -> int:
        return self.step_ns

    @property
    def coils(self) -> Coils | None:
        torquers = self.actuators.torquers
        return Coils(torquers, self.step_ns, self.coil_period_ns) if torquers else None

    def sky(self) -> Sky:
        return Sky(body_of(self.orbit), self.environment, self.epoch)

    @property
    def step_ns(self) -> int:
        return to_ns(self.step)

    @property
    def input_names(self) -> list[str]:
        actuators = self.actuators
        actuator_of = {
            TORQUE: actuators.wheels or actuators.torque,
            DIPOLE: actuators.torquers,
            WHEEL_MOMENTUM: actuators.wheels,
        }
        return [*(name for name, actuator in actuator_of.items() if actuator), *self.signals]

    def surroundings(self, runs: tuple[int, ...] = ()) -> Surroundings | None:
        return Surroundings(self.orbit, self.environment, self.epoch, runs) if self.orbit else None


@record
class State(NamedTuple):
    stamp_ns: int
    attitude: Array
    rate: Array
    wheel_speeds: Array  # rad/s against the body; empty without wheels


class Body:
    """The true state of one run or a batch, which `advance` takes through each tick."""

    def __init__(self, world: World, seeds: Seeds) -> None:
        runs, start, wheels = runs_of(seeds), world.start, world.actuators.wheels
        self.surroundings = world.surroundings(runs)
        self._world, self._noise = world, NoiseStreams(seeds, "true")
        self._substeps = math.ceil(world.step / world.integration_step - 1e-9)
        attitude, rate = start.attitude, start.rate
        speeds = wheels.first_speeds if wheels else _NO_WHEELS
        if start.frame == "orbit" and self.surroundings:
            place = self.surroundings.at(0)
            rate = rate + to_body(attitude, place.orbit_frame_rate)
            attitude = compose(place.orbit_frame, attitude)
        self._steady_rate = rate
        if world.motion:
            rate = rate + world.motion.oscillation(0)
        self.state = State(0, *(part + np.zeros((*runs, 1)) for part in (attitude, rate, speeds)))
        self._sky, self._step_ns, self._coils = world.sky(), world.step_ns, world.coils
        self._loads = self.surroundings and LoadSchedule(
            world.disturbances,
            self.surroundings,
            self._sky,
            self._step_ns,
            self._substeps,
            is_batch=bool(runs),
        )
        faults = world.faults.values()
        self._torquer_failures = [fault for fault in faults if isinstance(fault, TorquerFailure)]
        failures = [fault for fault in faults if isinstance(fault, WheelFailure)]
        self._drive = wheels and WheelDrive(wheels, failures, world.step)
        self._signals: dict[str, Array] = {}
        self._tachometer_errors = np.zeros(1)
        self._read_tachometers()

    def _read_tachometers(self) -> None:
        """`measured_speeds` and `wheel_momentum` are as the spacecraft knows them."""
        wheels, speeds = self._world.actuators.wheels, self.state.wheel_speeds
        if wheels and wheels.tachometer_sigma is not None:
            noise = self._noise.draw("tachometers", width=speeds.shape[-1])
            self._tachometer_errors = as_column(wheels.tachometer_sigma) * noise
            speeds = speeds + self._tachometer_errors
        self.measured_speeds = speeds
        self.wheel_momentum = wheels.momentum(speeds) if wheels else ZERO

    def advance(self, torque: Array = ZERO, dipole: Array = ZERO) -> list[Input]:
        """One tick under these commands. Returns what the drivers report, and the signals."""
        world, (stamp_ns, _, _, speeds) = self._world, self.state
        actuators, inputs, on_wheels, thrust = world.actuators, {}, _NO_WHEELS, ZERO
        if self._drive:
            on_wheels = self._drive.torques(torque, speeds, stamp_ns / NS)
        if actuators.torque:
            inputs[TORQUE] = thrust = actuators.torque.limited(torque)
        if self._coils:
            dipole = self._coils.mean_dipole(dipole, stamp_ns)
            for fault in self._torquer_failures:
                dipole = fault.on_dipole(dipole, stamp_ns / NS)
            inputs[DIPOLE] = dipole
        if world.motion:
            for part in range(1, self._substeps + 1):
                end_ns = stamp_ns + self._step_ns * part // self._substeps
                self.state = self._prescribed(world.motion, end_ns)
        elif world.spacecraft:
            inertia = world.spacecraft.inertia
            self.state = self._integrated(inertia, thrust, inputs.get(DIPOLE, ZERO), on_wheels)
        self._add_process_noise()
        inputs = self._wheel_inputs(on_wheels) | inputs | self._next_signals(stamp_ns)
        return [Input(stamp_ns, source, value) for source, value in inputs.items()]

    def _wheel_inputs(self, on_wheels: Array) -> dict[str, Array]:
        """Of the step that is just over. It reads the tachometers anew."""
        if not (self._drive and (wheels := self._world.actuators.wheels)):
            return {}
        momentum, errors = self.wheel_momentum, self._tachometer_errors
        self._read_tachometers()
        reported = self._drive.reported(on_wheels, self._tachometer_errors - errors)
        torque = -transform(wheels.layout, reported)
        return {TORQUE: torque, WHEEL_MOMENTUM: momentum - torque * (self._world.step / 2)}

    def _next_signals(self, stamp_ns: int) -> dict[str, Array]:
        signals, seconds = self._signals, stamp_ns / NS
        for name, signal in self._world.signals.items():
            if isinstance(signal, Sine):
                signals[name] = signal.at(seconds)
            elif self.surroundings:
                lit = self._sky.sun_in_view(self.surroundings.at(stamp_ns), seconds)
                signals[name] = signal.after(signals.get(name), lit, self._world.step)
        return signals

    def _prescribed(self, motion: PrescribedMotion, end_ns: int) -> State:
        """Magnus' fourth-order step, from the rate at the two Gauss points."""
        start_ns, attitude, _, speeds = self.state
        span, middle = (end_ns - start_ns) / NS, (end_ns + start_ns) / (2 * NS)
        early, late, last = (
            self._steady_rate + motion.oscillation(middle + span * offset)
            for offset in (-(12**-0.5), 12**-0.5, 0.5)
        )
        rotation = (early + late) * (span / 2) + cross(early, late) * (span**2 * 48**-0.5)
        attitude = plus(attitude, rotation)
        return State(end_ns, attitude, last + np.zeros_like(attitude[..., :3]), speeds)

    def _integrated(self, inertia: Array, thrust: Array, dipole: Array, on_wheels: Array) -> State:
        start_ns, attitude, first_rate, speeds = self.state
        disturbances, wheels = self._world.disturbances, self._world.actuators.wheels
        step_ns, parts, shape, rate = self._step_ns, self._substeps, disturbances.shape, first_rate
        spin_inertia, momentum, wheel_torque = _ZEROS, ZERO, ZERO
        if wheels:
            spin_inertia, wheel_torque = wheels.spin_inertia, transform(wheels.layout, on_wheels)
            momentum = wheels.momentum(speeds) + transform(spin_inertia, rate)
        steady, levers = thrust + disturbances.torque, disturbances.levers(dipole)
        for part in range(parts):
            seconds = (step_ns * (part + 1) // parts - step_ns * part // parts) / NS
            number, torque = start_ns // step_ns * parts + part, steady
            loads = self._loads.of_step(number) if self._loads else _NO_LOADS
            if shape:
                torque = steady + loads.torque_on_faces(shape, plus(attitude, rate * (seconds / 2)))
            inside = inertia, spin_inertia, torque, momentum, wheel_torque
            outside = loads.gravity_gradient, levers, loads.pulls
            attitude, rate = rigid_body_step(attitude, rate, *inside, *outside, seconds)
            momentum = momentum + wheel_torque * seconds
        if wheels:
            spun_up = on_wheels * (step_ns / NS) / as_column(wheels.inertia)
            speeds = speeds + spun_up - transform(transposed(wheels.layout), rate - first_rate)
        return State(start_ns + step_ns, attitude, rate, speeds)

    def _add_process_noise(self) -> None:
        disturbances, root_step = self._world.disturbances, math.sqrt(self._world.step)
        if disturbances.rate_walk is not None:
            change = disturbances.rate_walk * root_step * self._noise.draw("rate")
            self.state = self.state._replace(rate=self.state.rate + change)
        if disturbances.attitude_walk is not None:
            rotation = disturbances.attitude_walk * root_step * self._noise.draw("attitude")
            self.state = self.state._replace(attitude=plus(self.state.attitude, rotation))
