"""Warnings of settings that are valid but are probably mistakes."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.control.modes import Mode, Steering
from attitude_estimation.control.switches import Switch
from attitude_sim.scenario.file import IDEAL, Loop, Scenario


def implausible_settings(scenario: Scenario) -> Iterator[str]:
    """Each names its key and the fix."""
    if problem := getattr(scenario.orbit, "doubt", None):
        yield problem
    wheels = scenario.actuators.wheels
    if wheels and (abs(wheels.first_speeds) > 1.001 * wheels.speed_limit).any():
        yield "actuators.wheels.speeds are past speed_limit; both are in rad/s"
    for name, requirement in scenario.requirements.items():
        if requirement.before and requirement.before < requirement.after:
            yield f"requirements.{name}.before is earlier than after, so no time counts; swap them"
    if scenario.controller:
        yield from _about_loop(scenario, scenario.controller)


def _about_loop(scenario: Scenario, loop: Loop) -> Iterator[str]:
    period = scenario.period_of(scenario.sensors[loop.magnetometer]) if loop.needs_field else 0
    if period > loop.stale_after + scenario.step:
        yield (
            f"the torquers stop {loop.stale_after:g} s after each sample of {loop.magnetometer}, "
            f"which comes every {period:g} s; raise controller.stale_after"
        )
    wheels, thrusters = scenario.actuators.wheels, scenario.actuators.torque
    lacks_an_axis = wheels and not thrusters and np.linalg.matrix_rank(wheels.axes) < 3
    for name, mode in loop.modes.items():
        key = f"controller.modes.{name}"
        if lacks_an_axis and isinstance(mode, Steering) and not mode.torquers_only:
            yield f"{key} steers by wheels that lack an axis; add a wheel, or set torquers_only"
        for to, switch in mode.switch_to.items():
            if reason := _why_never(switch, mode, scenario.feedback[0]):
                yield f"{key}.switch_to.{to} can never hold: {reason}"


def _why_never(switch: Switch, mode: Mode, feedback: str) -> str | None:
    if quantity := switch.contradiction:
        return f"{quantity}_below is not over {quantity}_above, and all conditions must hold"
    on_error = switch.error_below is not None or switch.error_above is not None
    if on_error and not isinstance(mode, Steering):
        return "this mode has no target, and so no error; switch on the rate or on sigma"
    if switch.warning and feedback == IDEAL:
        return "the truth gives no warnings; make controller.feedback a filter"
    return None
