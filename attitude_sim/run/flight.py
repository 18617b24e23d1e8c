"""The closed loop in one process, for one run or a batch."""

import collections
import operator
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from attitude_estimation.control.controller import Command, Controller
from attitude_estimation.core.knowledge import inputs_of
from attitude_estimation.estimate import Estimate
from attitude_estimation.kernels.arrays import ZERO, Array, Mask
from attitude_estimation.kernels.dispatch import record
from attitude_estimation.measurements import Input, Measurement
from attitude_sim.run.emulator import Emulator
from attitude_sim.scenario.file import IDEAL, Scenario
from attitude_sim.world.randomness import Seeds, runs_of
from attitude_sim.world.sensors.gyro import GyroModel
from attitude_sim.world.truth import Body, State

_STAMP = operator.attrgetter("stamp_ns")


class Estimating(Protocol):
    """An `Estimator`, or a wrapper that records one."""

    def add(self, *samples: Measurement, now_ns: int) -> Estimate | None: ...


@record
class Tick(NamedTuple):
    """All that happened at one stamp."""

    state: State
    true_bias: Array  # of the first gyro
    eclipsed: Mask
    samples: list[Measurement]  # taken now, though some are delivered later
    estimates: Mapping[str, Estimate | None]
    command: Command
    inputs: list[Input]  # what the actuators made of the command, and the signals
    true_errors: Mapping[str, Array] = {}  # by error name, such as `mag.bias`


def first_gyro(scenario: Scenario) -> str | None:
    return next((n for n, model in scenario.sensors.items() if isinstance(model, GyroModel)), None)


def ideal_estimate(state: State) -> Estimate:
    return Estimate(state.stamp_ns, state.attitude, state.rate, np.zeros((6, 6)))


def fed_back(attitude_from: Estimate | None, rate_from: Estimate | None) -> Estimate | None:
    """The estimate that the controller gets, whose attitude and rate may have two sources."""
    if attitude_from is rate_from or attitude_from is None or rate_from is None:
        return attitude_from and rate_from
    stamp_ns = min(attitude_from.stamp_ns, rate_from.stamp_ns)
    return Estimate(
        stamp_ns,
        attitude_from.attitude,
        rate_from.rate,
        attitude_from.covariance,
        warnings=attitude_from.warnings,
    )


def fly(scenario: Scenario, seeds: Seeds, estimators: Mapping[str, Estimating]) -> Iterator[Tick]:
    """At each tick: sample, deliver, estimate, command, and advance the body."""
    runs, loop, body = runs_of(seeds), scenario.controller, Body(scenario, seeds)
    surroundings = scenario.both_surroundings(runs, body.surroundings)
    emulators = {name: Emulator(scenario, name, seeds, surroundings) for name in scenario.sensors}
    gyro = emulators.get(first_gyro(scenario) or "")
    controller = loop and Controller(
        loop, scenario.settings, runs, scenario.bias_momentum, surroundings[1]
    )
    feedback, used_inputs = scenario.feedback, inputs_of(scenario.settings.sensors)
    in_transit: dict[int, list[Measurement]] = collections.defaultdict(list)
    inputs: list[Input] = []
    for stamp_ns in scenario.stamps_ns:
        state, samples = body.state, []
        for emulator in emulators.values():
            if sample := emulator.sample(state, inputs):
                samples.append(sample)
                in_transit[stamp_ns + emulator.schedule.delay_ns].append(sample)
        delivered = in_transit.pop(stamp_ns, [])
        known = [each for each in inputs if each.source in used_inputs]
        arrivals = sorted([*known, *delivered], key=_STAMP)
        estimates = {name: e.add(*arrivals, now_ns=stamp_ns) for name, e in estimators.items()}
        command = Command()
        if controller:
            for sample in arrivals:
                controller.receive(sample)
            sources = estimates | {IDEAL: ideal_estimate(state)} if IDEAL in feedback else estimates
            estimate = fed_back(sources[feedback[0]], sources[feedback[1]])
            command = controller.command(stamp_ns, estimate, body.wheel_momentum)
        eclipsed = body.surroundings.at(stamp_ns).eclipsed if body.surroundings else np.False_
        inputs = body.advance(command.torque, command.dipole)
        bias = gyro.true_bias if gyro else ZERO
        errors = {n: e for emulator in emulators.values() for n, e in emulator.true_errors.items()}
        yield Tick(state, bias, eclipsed, samples, estimates, command, inputs, errors)
