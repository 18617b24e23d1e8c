"""Targets, switches, and steering by torquers alone."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from sim_support import flown, scenario_with

from attitude_estimation import Estimate, InputError
from attitude_estimation.control.controller import Controller
from attitude_estimation.control.targets import Guidance
from attitude_estimation.kernels.rotations import minus
from attitude_estimation.kernels.vectors import length, unit
from attitude_estimation.schema.sections import stack

NS = 10**9
PD = {"kind": "pd", "target": "nadir", "kp": 2, "kd": 10}
CAPE = {"latitude_deg": -33.9, "longitude_deg": 18.4, "altitude": 1000}
AXES = st.lists(st.floats(-1, 1), min_size=3, max_size=3).map(np.array)
TARGETS = ["sun", "nadir", "velocity", "orbit_normal", "cape"]


def looped(modes, places=None, **changes):
    loop = {"feedback": "ideal", "modes": modes, "places": places or {"cape": CAPE}}
    return scenario_with(**{"actuators": {"torque": {}}, "controller": loop} | changes)


def guidance_of(scenario):
    return Guidance(scenario.settings, None, (), scenario.controller.places)


def degrees_between(a, b):
    return np.degrees(2 * np.arcsin(length(unit(a) - unit(b)) / 2))


@pytest.mark.parametrize("year", [2001, 2026, 2045])
def test_a_place_and_its_horizon_are_erfas(year):
    erfa = pytest.importorskip("erfa")
    scenario = looped({"hold": PD}, epoch=f"{year}-05-01T03:00:00Z")
    guidance, date = guidance_of(scenario), (2440587.5, (scenario.epoch / NS + 5000) / 86400)
    low, high = (
        erfa.gd2gc(1, *np.radians([18.4, -33.9]), height) @ erfa.c2t06a(*date, *date, 0, 0)
        for height in (1000, 2000)
    )
    way = low - guidance.place(5000 * NS).position
    assert length(guidance.direction("cape", 5000 * NS) * length(way) - way) < 60
    elevation = np.degrees(guidance.elevation("cape", 5000 * NS))
    assert elevation == pytest.approx(90 - degrees_between(high - low, -way), abs=1e-3)


@settings(max_examples=25)
@given(st.permutations(TARGETS), AXES, AXES)
def test_the_first_axis_is_on_its_target_and_the_second_as_near_as_it_can(targets, first, second):
    assume(length(np.cross(first, second)) > 0.05)
    keys = {"target": targets[0], "axis": first, "second_target": targets[1], "second_axis": second}
    scenario = looped({"hold": PD | keys})
    target = Controller(scenario.controller, scenario.settings).command(900 * NS, None).target
    place, turn = scenario.surroundings().at(900 * NS), Rotation.from_quat(target)
    ways = {"sun": place.sun, "nadir": -place.position, "velocity": place.velocity}
    ways |= {"orbit_normal": np.cross(place.position, place.velocity)}
    ways |= {"cape": guidance_of(scenario).direction("cape", 900 * NS)}
    a, b = ways[targets[0]], ways[targets[1]]
    assert degrees_between(turn.apply(first), a) < 1e-6
    least = abs(degrees_between(a, b) - degrees_between(first, second))
    assert degrees_between(turn.apply(second), b) == pytest.approx(least, abs=1e-5)


def test_two_targets_in_line_still_give_an_attitude():
    keys = {"target": "inertial", "second_target": "orbit_normal", "second_axis": [1, 0, 0]}
    scenario = looped({"hold": PD | keys}, orbit={"inclination_deg": 0})
    target = Controller(scenario.controller, scenario.settings).command(0, None).target
    assert_allclose(Rotation.from_quat(target).apply([0, 0, 1]), [0, 0, 1], atol=1e-9)


def test_a_pass_is_tracked_from_one_elevation_to_the_other():
    track = PD | {"target": "below", "axis": [-1, 0, 0], "feedforward": True}
    modes = {
        "wait": PD | {"switch_to": {"track": {"elevation_above_deg": 20}}},
        "track": track | {"switch_to": {"wait": {"elevation_below_deg": 20}}},
    }
    places = {"below": {"latitude": 0, "longitude_deg": 20}}
    scenario = looped(modes, places, duration=600, step=0.5, orbit={"inclination_deg": 0})
    ticks = [tick for tick in flown(scenario) if tick.command.mode == 1]
    arc = 2 * (np.arccos(6378.137 / 6878.137 * np.cos(np.radians(20))) - np.radians(20))
    assert len(ticks) / 2 == pytest.approx(arc / (1.10678e-3 - 7.292e-5), abs=1)
    for tick in ticks[200::20]:
        way = guidance_of(scenario).direction("below", tick.state.stamp_ns)
        assert (
            degrees_between(Rotation.from_quat(tick.state.attitude).apply([-1, 0, 0]), way) < 0.01
        )


def test_modes_follow_the_eclipse():
    modes = {
        "day": {"kind": "idle", "switch_to": {"night": {"eclipse": True}}},
        "night": {"kind": "idle", "switch_to": {"day": {"eclipse": False}}},
    }
    ticks = flown(looped(modes, duration=5700, step=20, integration_step=2))
    dark = [int(tick.eclipsed) for tick in ticks]
    assert 90 < sum(dark) < 110
    assert [int(tick.command.mode) for tick in ticks[1:]] == dark[:-1]


@pytest.mark.parametrize(
    ("warning", "modes"), [(True, [1, 1, 0, 0]), ("Gyro", [1, 0, 0, 0]), (False, [0, 0, 1, 0])]
)
def test_each_run_switches_on_its_own_warnings(warning, modes):
    scenario = looped({"hold": PD | {"switch_to": {"safe": {"warning": warning}}}, "safe": PD})
    controller = Controller(scenario.controller, scenario.settings, (4,))
    warnings = {"'gyro' is stuck": np.arange(4) == 0, "'sun' is silent": np.arange(4) == 1}
    attitudes = np.outer([1, 1, 1, np.nan], [0, 0, 0, 1])  # the last run has no estimate yet
    controller.command(0, Estimate(0, attitudes, np.zeros((4, 3)), None, warnings=warnings))
    assert controller.command(NS, None).mode.tolist() == modes


def one_unit(mode, **changes):
    keys = {
        "step": 4,
        "integration_step": 4,
        "orbit": {"inclination_deg": 97.4},
        "spacecraft": {"inertia": [0.0021, 0.0022, 0.0018]},
        "start": {"attitude": [2, -0.5, 1], "rate": [0.003, -0.004, 0.005]},
        "disturbances": {"dipole": [0.002, -0.001, 0.003]},
        "actuators": {"torquers": {"limit": 0.1}},
        "sensors": {"mag": {"kind": "magnetometer", "sigma": 0}},
    }
    return looped({"only": mode}, **keys | changes)


@pytest.mark.parametrize(("kp", "kd"), [(2e-8, 1e-5), (1e-6, 1e-4)])
def test_torquers_alone_point_against_a_dipole_whatever_the_gains(kp, kd):
    ticks = flown(one_unit(PD | {"kp": kp, "kd": kd}, duration=11000))[-300:]
    errors = [length(minus(tick.state.attitude, tick.command.target)) for tick in ticks]
    assert np.degrees(max(errors)) < 3


@pytest.mark.parametrize("by_wheels", [False, True])
def test_a_safe_spin_turns_its_face_to_the_sun(by_wheels):
    spin = {
        "kind": "sun_spin",
        "axis": [0, -1, 0],
        "rate_deg": 1,
        "gain": 0.05 if by_wheels else 0.003,
    }
    wheels = {"wheels": {"inertia": 1e-6, "torque_limit": 1e-4, "speed_limit": 600}}
    changes = (
        {"actuators": wheels, "disturbances": {}, "duration": 600, "step": 1} if by_wheels else {}
    )
    scenario = one_unit(spin, **{"duration": 6000} | changes)
    state = flown(scenario)[-1].state
    face = Rotation.from_quat(state.attitude).apply([0, -1, 0])
    assert degrees_between(face, scenario.surroundings().at(state.stamp_ns).sun) < 2
    assert_allclose(np.degrees(state.rate), [0, -1, 0], atol=0.03)


@pytest.mark.parametrize("inertia", [[0.042, 0.041, 0.0075], [0.042, 0.042, 0.0075]])
def test_a_long_body_spins_with_the_right_face_to_the_sun_from_any_start(inertia):
    spin = {"kind": "sun_spin", "axis": [1, 0, 0], "rate_deg": 1, "gain": 0.003}
    body = {"spacecraft": {"inertia": inertia}, "actuators": {"torquers": {"limit": 0.3}}}
    rates = np.random.default_rng(0).normal(0, 0.015, (12, 3))
    runs = [
        one_unit(spin, **body, duration=9000, start={"attitude": turn, "rate": rate})
        for turn, rate in zip(Rotation.random(12, 0).as_quat(), rates, strict=True)
    ]
    state = flown(stack(runs), range(12))[-1].state
    faces = Rotation.from_quat(state.attitude).apply([1, 0, 0])
    assert degrees_between(faces, runs[0].surroundings().at(state.stamp_ns).sun).max() < 5


def with_pitch_wheel(momentum, **changes):
    wheels = {"axes": [[0, 1, 0]], "inertia": 5e-5, "torque_limit": 1e-3, "speed_limit": 600}
    wheels |= {"bias_momentum": [0, -momentum, 0], "viscous_friction": 1e-8}
    return one_unit(
        PD | {"kp": 1e-5, "kd": 1.5e-3, "torquers_only": True},
        spacecraft={"inertia": [0.042, 0.045, 0.01]},
        start={"frame": "orbit", "attitude_deg": [20, 10, 10]},
        actuators={"torquers": {"limit": 0.3}, "wheels": wheels},
        **changes,
    )


def test_torquers_point_a_body_that_has_a_bias_momentum_and_the_wheel_keeps_it():
    last = flown(with_pitch_wheel(0.005, duration=6000, step=2, integration_step=2))[-1]
    assert np.degrees(length(minus(last.state.attitude, last.command.target))) < 1
    # Friction is 2e-4 of the speed a second, against a speed loop of kp / kd.
    assert last.state.wheel_speeds == pytest.approx(-100 / (1 + 2e-4 * 150), rel=0.005)


def test_each_run_of_a_batch_has_the_gains_of_its_own_bias_momentum():
    runs = [with_pitch_wheel(momentum, duration=20) for momentum in (0, 0.005)]
    alone = [flown(run)[-1].command.dipole for run in runs]
    assert_allclose(flown(stack(runs), range(2))[-1].command.dipole, alone, rtol=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": "cap"}, "cape"),
        ({"axis": [0, 0, 0]}, "cannot be zero"),
        ({"second_target": "sun"}, "together"),
        ({"second_target": "sun", "second_axis": [0, 0, -2]}, "in line"),
        ({"second_target": "nadir", "second_axis": [1, 0, 0]}, "first target again"),
        ({"torquers_only": True}, "magnetometer"),
        ({"switch_to": {"hold": {"elevation_above": 10}}}, "elevation_above_deg"),
        ({"switch_to": {"hold": {"elevation_above": 0, "place": "rome"}}}, "no such place"),
    ],
)
def test_a_mode_that_cannot_be_flown_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        looped({"hold": PD | keys})
