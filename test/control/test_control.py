import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from sim_support import scenario_with

from attitude_estimation import Estimate, Vector
from attitude_estimation.control import laws
from attitude_estimation.control.controller import Controller
from attitude_estimation.control.targets import Guidance
from attitude_sim.run.flight import fly

NS = 10**9
PD = {"kind": "pd", "target": "inertial", "kp": 2, "kd": 10}
PARTNER = {"altitude": 700e3, "inclination_deg": 55, "true_anomaly_deg": 10}
VECTORS = st.lists(st.floats(-1, 1), min_size=3, max_size=3).map(np.array)


def looped(modes, *, controller=(), **changes):
    return scenario_with(
        actuators={"torque": {}, "torquers": {"limit": 100}},
        sensors={"mag": {"kind": "magnetometer", "sigma": 0}},
        controller={"feedback": "ideal", "modes": modes, **dict(controller)},
        **changes,
    )


def controller_of(modes, runs=()):
    scenario = looped(modes)
    return Controller(scenario.controller, scenario.settings, runs)


def at_rest(rotvec, seconds=0, rate=(0, 0, 0)):
    return Estimate(seconds * NS, Rotation.from_rotvec(rotvec).as_quat(), np.array(rate), None)


@given(VECTORS, st.sampled_from([1, -1]))
def test_the_torque_opposes_the_shortest_turn_for_either_sign(rotvec, sign):
    estimate = at_rest(rotvec)
    estimate.attitude *= sign
    torque = controller_of({"hold": PD}).command(0, estimate).torque
    np.testing.assert_allclose(torque, -2 * rotvec, atol=1e-12)


def test_a_commanded_attitude_replaces_the_modes_own():
    controller = controller_of({"hold": PD | {"attitude": [0.5, 0, 0]}})
    np.testing.assert_allclose(controller.command(0, at_rest([0, 0, 0])).torque, [1, 0, 0])
    controller.commanded = Rotation.from_rotvec([0, 0, 0.1]).as_quat()
    np.testing.assert_allclose(controller.command(0, at_rest([0, 0, 0])).torque, [0, 0, 0.2])


@pytest.mark.parametrize(
    "estimate", [None, at_rest([1, 0, 0]), at_rest([1, 0, 0], 3, [np.nan] * 3)]
)
def test_a_missing_stale_or_broken_estimate_gives_no_torque(estimate):
    assert not controller_of({"hold": PD}).command(3 * NS, estimate).torque.any()


def test_a_step_is_the_damped_oscillator_of_its_gains():
    scenario = looped(
        {"hold": PD | {"kp": 1, "kd": 4}},
        spacecraft={"inertia": [4, 4, 4]},
        start={"attitude": [0.1, 0, 0], "rate": [0, 0, 0]},
        step=0.01,
    )
    rolls = [2 * np.arcsin(tick.state.attitude[0]) for tick in fly(scenario, 1, {})]
    seconds = np.arange(len(rolls)) * 0.01
    np.testing.assert_allclose(rolls, 0.1 * (1 + seconds / 2) * np.exp(-seconds / 2), atol=3e-4)


def test_a_slew_keeps_to_its_rate():
    start = {"attitude": [2, 0.5, -1], "rate": [0, 0, 0]}
    ticks = list(fly(looped({"slew": PD | {"slew_rate": 0.05}}, start=start, duration=90), 1, {}))
    assert max(np.linalg.norm(tick.state.rate) for tick in ticks) == pytest.approx(0.05, rel=0.02)
    assert Rotation.from_quat(ticks[-1].state.attitude).magnitude() < 1e-3


@pytest.mark.parametrize("target", ["nadir", "partner"])
def test_a_targets_rate_is_that_of_its_attitude(target):
    scenario = looped({"hold": PD}, controller={"partner": PARTNER}, orbit={"eccentricity": 0.1})
    guidance = Guidance(scenario.settings, scenario.controller.partner, ())
    before, now, after = (guidance.frame(target, seconds * NS) for seconds in (99, 100, 101))
    turn = Rotation.from_quat(before.attitude).inv() * Rotation.from_quat(after.attitude)
    np.testing.assert_allclose(now.rate, turn.as_rotvec() / 2, atol=1e-8)


def test_tracking_points_z_at_the_partner():
    track = PD | {"target": "partner", "feedforward": True}
    scenario = looped({"track": track}, controller={"partner": PARTNER}, duration=120, step=0.5)
    *_, last = fly(scenario, 1, {})
    own, other = (
        orbit.state(np.array(120.0), scenario.epoch)[0]
        for orbit in (scenario.orbit, scenario.controller.partner)
    )
    boresight = Rotation.from_quat(last.state.attitude).apply([0, 0, 1])
    np.testing.assert_allclose(boresight, (other - own) / np.linalg.norm(other - own), atol=1e-4)


@given(VECTORS, VECTORS.filter(lambda field: np.linalg.norm(field) > 0.1))
def test_unloading_drains_the_momentum_across_the_field(momentum, field):
    torque = np.cross(laws.unloading(momentum, field, 0.01), field)
    across = momentum - field * (momentum @ field) / (field @ field)
    np.testing.assert_allclose(torque, -0.01 * across, atol=1e-12)


def test_b_dot_opposes_the_fields_change_until_the_field_goes_stale():
    controller = controller_of({"brake": {"kind": "b_dot", "gain": 1e5}})
    controller.receive(Vector(0, "mag", np.array([3e-5, 0, 0])))
    assert not controller.command(0, None).dipole.any()
    controller.receive(Vector(2 * NS, "mag", np.array([3e-5, 2e-6, 0])))
    np.testing.assert_allclose(controller.command(2 * NS, None).dipole, [0, -0.1, 0])
    assert not controller.command(5 * NS, None).dipole.any()


def test_each_run_switches_when_its_condition_has_lasted():
    modes = {
        "wait": {"kind": "idle", "switch_to": {"hold": {"rate_below": 0.1, "lasting": 2}}},
        "hold": PD | {"switch_to": {"wait": {"rate_above": 0.5}}},
    }
    controller = controller_of(modes, (2,))
    rates = np.array([[0, 0, 0, 0, 1, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0, 0, 0]]).T
    commands = [
        controller.command(second * NS, at_rest([[1, 0, 0]] * 2, second, np.outer(rate, [1, 0, 0])))
        for second, rate in enumerate(rates)
    ]
    modes = np.array([command.mode for command in commands]).T
    assert modes.tolist() == [[0, 0, 0, 1, 1, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1, 1, 1, 1]]
    np.testing.assert_allclose(commands[3].torque, [[-2, 0, 0], [0, 0, 0]], atol=1e-12)
