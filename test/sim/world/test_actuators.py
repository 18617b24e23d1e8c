"""Imperfect wheels and torquers, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sim_support import flown, scenario_with, states_of

from attitude_estimation import InputError
from attitude_sim.run.emulator import Emulator
from attitude_sim.world.truth import Body

PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
WHEELS = {"inertia": 1e-3, "torque_limit": 0.1, "speed_limit": 600}
MAGNETOMETER = {"kind": "magnetometer", "sigma": 0}


def wheeled(wheels, **changes):
    return scenario_with(orbit=None, start=None, actuators={"wheels": WHEELS | wheels}, **changes)


def test_a_wheel_runs_down_by_its_two_frictions_and_then_sticks():
    wheels = {"speeds": [100, 0, 0], "coulomb_friction": 2e-3, "viscous_friction": 5e-5}
    speeds = [state.wheel_speeds[0] for state in states_of(wheeled(wheels, duration=30))]
    expected = np.maximum(140 * np.exp(-0.05 * np.arange(301) / 10) - 40, 0)
    assert_allclose(speeds, expected, atol=0.15)
    assert abs(speeds[-1]) < 1e-6


@pytest.mark.parametrize(("compensation", "net"), [(0, [0, 3e-3]), (0.75, [0, 4.5e-3])])
def test_a_motor_must_overcome_the_friction_that_is_not_made_up_for(compensation, net):
    wheels = {"coulomb_friction": 2e-3, "friction_compensation": compensation}
    body = Body(wheeled(wheels, spacecraft={"inertia": [1e3] * 3}), 1)
    reported = body.advance(np.array([-1e-3, -5e-3, 0]))[0].value
    assert_allclose(body.state.wheel_speeds[:2] * 1e-3 / 0.1, net, atol=1e-8)
    assert_allclose(-reported[:2], net, atol=1e-15)


@settings(max_examples=10)
@given(st.integers(1, 4), st.floats(0, 0.01), st.floats(0, 3))
def test_friction_and_a_failure_keep_the_total_momentum(wheel, friction, start):
    wheels = {"axes": PYRAMID, "speeds": [50, -20, 5, 0], "viscous_friction": friction / 100}
    fault = {"kind": "wheel_failure", "wheel": wheel, "start": start, "friction": friction}
    scenario = wheeled(wheels, duration=4, faults={"it": fault})
    momenta = [
        Rotation.from_quat(s.attitude).apply(
            scenario.spacecraft.inertia @ s.rate + 1e-3 * s.wheel_speeds @ PYRAMID / 3**0.5
        )
        for s in states_of(scenario, torque=[0.02, -0.01, 0.03])
    ]
    assert np.ptp(momenta, axis=0).max() < 1e-9


def test_three_wheels_give_the_whole_torque_once_the_fourth_is_known_to_have_failed():
    fault = {"kind": "wheel_failure", "wheel": 2, "start": 1, "duration": 3, "detected_after": 1}
    body, wanted = Body(wheeled({"axes": PYRAMID}, faults={"it": fault}), 1), np.array([0, 0, 0.01])
    torques, speeds = [], []
    for _ in range(50):
        torques.append(body.advance(wanted)[0].value)
        speeds.append(body.state.wheel_speeds[1])
    assert_allclose(np.array(torques)[[5, 25, 45]], [wanted] * 3, atol=1e-15)
    assert_allclose(torques[15], wanted - 0.0025 * np.array(PYRAMID[1]), atol=1e-15)
    assert np.ptp(speeds[10:40]) < 0.01 < abs(speeds[45] - speeds[40])


def test_tachometers_add_their_noise_to_what_is_known_and_not_to_the_truth():
    body = Body(wheeled({"tachometer_sigma": 2, "speeds": [10, 20, 30]}), list(range(2000)))
    momentum = body.advance()[1].value
    assert_allclose(body.state.wheel_speeds - [10, 20, 30], 0, atol=1e-12)
    assert (momentum / 1e-3 - [10, 20, 30]).std() == pytest.approx(2, rel=3.3 / 12000**0.5)


def test_with_friction_the_reported_torque_adds_up_to_what_the_tachometers_show():
    wheels = {"tachometer_sigma": 2, "speeds": [10, 20, 30], "coulomb_friction": 1e-3}
    body = Body(wheeled(wheels, spacecraft={"inertia": [1e6] * 3}), 1)
    first = body.wheel_momentum
    impulse = 0.1 * sum(body.advance()[0].value for _ in range(50))
    assert_allclose(impulse, first - body.wheel_momentum, atol=1e-9)


def test_unloading_keeps_the_bias_momentum():
    bias = np.array([0, -0.05, 0])
    hold = {"kind": "pd", "target": "inertial", "kp": 0.02, "kd": 0.5, "unloading": 0.002}
    wheels = WHEELS | {"bias_momentum": bias}
    assert_allclose(Body(wheeled(wheels), 1).wheel_momentum, bias, atol=1e-15)
    scenario = scenario_with(
        duration=8000,
        step=8,
        integration_step=8,
        start={"attitude": [0, 0, 0], "rate": [0, 0, 0]},
        disturbances={"gravity_gradient": False},
        actuators={"wheels": wheels | {"speeds": [20, 0, 0]}, "torquers": {"limit": 50}},
        sensors={"mag": MAGNETOMETER},
        controller={"feedback": "ideal", "modes": {"hold": hold}},
    )
    assert_allclose(flown(scenario)[-1].state.wheel_speeds * 1e-3, bias, atol=2e-3)


def coiled(torquers, magnetometer=(), **changes):
    return scenario_with(
        step=0.25,
        actuators={"torquers": {"limit": 1} | torquers},
        sensors={"mag": MAGNETOMETER | dict(magnetometer)},
        **changes,
    )


def offsets_and_dipoles(scenario, dipole):
    """What the coils add to each sample, and their mean dipole in each step."""
    body, inputs, offsets, dipoles = Body(scenario, 1), [], [], []
    emulator = Emulator(scenario, "mag", 1, scenario.both_surroundings())
    for _ in scenario.stamps_ns:
        if sample := emulator.sample(body.state, inputs):
            field = Rotation.from_quat(body.state.attitude).inv().apply(sample.reference)
            offsets.append(sample.value - field)
        inputs = body.advance(dipole=np.array(dipole, float))
        dipoles.append(inputs[0].value)
    return np.array(offsets), np.array(dipoles), emulator


def test_the_coils_field_is_that_of_biot_and_savart():
    at, turn = np.array([0.06, -0.03, 0.08]), np.linspace(0, 2 * np.pi, 400, endpoint=False)
    ring = 1e-3 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    lengths, ways = np.cross([0, 0, 2 * np.pi / 400], ring), -at - ring
    pieces = np.cross(lengths, ways) / np.linalg.norm(ways, axis=1, keepdims=True) ** 3
    offsets, _, _ = offsets_and_dipoles(coiled({}, {"torquers_at": at}), [0, 0, 0.5])
    assert_allclose(offsets[-1], 1e-7 * 0.5 / (np.pi * 1e-6) * pieces.sum(axis=0), rtol=1e-3)


@pytest.mark.parametrize(("rate_hz", "time_constant"), [(4, 0.1), (1, 0.3), (1, 0)])
def test_a_duty_cycle_keeps_the_mean_dipole_and_leaves_the_coils_decay(rate_hz, time_constant):
    torquers = {"duty_cycle": 0.6, "time_constant": time_constant}
    scenario = coiled(torquers, {"torquers_at": [0, 0, 0.1], "rate_hz": rate_hz})
    offsets, dipoles, _ = offsets_and_dipoles(scenario, [0, 0, 0.3])
    assert dipoles[:40, 2].mean() == pytest.approx(0.3)
    left = [0.0]
    for level, share in [(0.5, 0.6), (0, 0.4)] * 3 * bool(time_constant):
        span = 0, share / rate_hz
        left = solve_ivp(lambda _, m, to=level: (to - m) / time_constant, span, left, rtol=1e-9).y[
            :, -1
        ]
    assert_allclose(offsets[3], [0, 0, 2e-4 * left[0]], rtol=1e-4, atol=1e-15)
    assert offsets_and_dipoles(scenario, [0, 0, 5])[1][:40, 2].mean() == pytest.approx(0.6)


def test_filters_are_told_the_coupling_that_is_left_and_the_log_has_its_value():
    torquers = {"duty_cycle": 0.8, "time_constant": 0.02}
    scenario = coiled(torquers, {"coupling_sigma": {"dipole": 1e-3}})
    told = scenario.settings_document.data["sensors"]["mag"]["coupling_sigma"]["dipole"]
    assert told == pytest.approx(1e-3 * np.exp(-2.5) / 0.8, rel=1e-4)
    offsets, dipoles, emulator = offsets_and_dipoles(scenario, [0.1, -0.2, 0.3])
    gains = emulator.true_errors["mag.coupling.dipole"].reshape(3, 3)
    assert_allclose(offsets[-1], gains @ dipoles[-1], rtol=1e-4)


def test_a_failed_torquer_gives_no_dipole_along_its_axis():
    fault = {"kind": "torquer_failure", "axis": "y", "start": 2, "duration": 3}
    _, dipoles, _ = offsets_and_dipoles(coiled({}, faults={"it": fault}), [0.1, 0.2, 0.3])
    assert_allclose(dipoles[[7, 8, 19, 20]], [[0.1, y, 0.3] for y in (0.2, 0, 0, 0.2)])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: wheeled({"bias_momentum": [1, 0, 0]}), "past their speed_limit"),
        (lambda: wheeled({"axes": [[0, 1, 0]], "bias_momentum": [0.1, 0, 0]}), "off the wheels'"),
        (
            lambda: wheeled({}, faults={"f": {"kind": "wheel_failure", "wheel": 4, "start": 0}}),
            "1 to 3",
        ),
        (
            lambda: coiled({}, faults={"f": {"kind": "wheel_failure", "wheel": 1, "start": 0}}),
            "needs wheels",
        ),
        (lambda: coiled({"duty_cycle": 0.5}, {"rate_hz": 3}), "a multiple of step"),
        (
            lambda: scenario_with(sensors={"m": MAGNETOMETER | {"torquers_at": [1, 0, 0]}}),
            "m.torquers_at",
        ),
    ],
)
def test_hardware_that_cannot_be_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()
