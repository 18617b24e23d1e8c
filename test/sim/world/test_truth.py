import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sim_support import BASE, scenario_with, states_of

from attitude_sim.world.limits import within
from attitude_sim.world.truth import Body

INERTIA = np.array(BASE["spacecraft"]["inertia"])
PYRAMID = [[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]
WHEELS = {"inertia": 0.01, "torque_limit": 0.1, "speed_limit": 1e4}


def angle_between(first, second):
    return (Rotation.from_quat(first).inv() * Rotation.from_quat(second)).magnitude()


@pytest.mark.parametrize(("name", "tolerance"), [("tumble", 1e-8), ("wheels", 1e-8)])
def test_the_body_moves_as_in_basilisk(public, name, tolerance):
    rows = np.loadtxt(public(f"basilisk/{name}.csv"), delimiter=",", skiprows=1)
    first, has_wheels = rows[0], name == "wheels"
    scenario = scenario_with(
        duration=rows[-1, 0],
        step=rows[1, 0],
        orbit={"altitude": None, "inclination_deg": None, "mu": 3.98600436e14}
        | {"position": first[8:11], "velocity": first[11:14]},
        start={"attitude": first[1:5], "rate": first[5:8]},
        actuators={"wheels": WHEELS | {"speeds": first[14:]}} if has_wheels else {},
    )
    states = list(states_of(scenario, torque=[-0.002, 0.001, -0.0015]))
    assert angle_between([s.attitude for s in states], rows[:, 1:5]).max() < tolerance
    np.testing.assert_allclose([s.wheel_speeds for s in states], rows[:, 14:], atol=1e-5)


def test_wheels_conserve_angular_momentum():
    wheels = WHEELS | {"axes": PYRAMID, "speeds": [50, -20, 10, 0]}
    scenario = scenario_with(orbit=None, duration=100, actuators={"wheels": wheels})
    axes = np.array(PYRAMID) / np.sqrt(3)
    states = list(states_of(scenario, torque=[0.02, -0.01, 0.03]))
    momenta = [
        Rotation.from_quat(s.attitude).apply(INERTIA @ s.rate + 0.01 * s.wheel_speeds @ axes)
        for s in states
    ]
    assert np.ptp(momenta, axis=0).max() < 1e-6
    assert np.abs(states[-1].wheel_speeds - states[0].wheel_speeds).max() > 100


def test_wheels_keep_to_their_limits():
    wheels = {"inertia": 0.01, "torque_limit": 0.05, "speed_limit": 20}
    body = Body(scenario_with(orbit=None, start=None, actuators={"wheels": wheels}), 1)
    torques = [body.advance(np.array([1.0, 0.5, 0]))[0].value for _ in range(100)]
    np.testing.assert_allclose(torques[0], [0.05, 0.025, 0])
    np.testing.assert_allclose(body.state.wheel_speeds, [-20, -20, 0], atol=0.01)
    assert np.abs(torques[-1]).max() < 1e-4


@given(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3), st.floats(1e-3, 1e3))
def test_a_limit_keeps_the_direction(wanted, limit):
    limited = within(np.array(wanted), limit)
    assert np.abs(limited).max() == pytest.approx(min(limit, np.abs(wanted).max()))
    assert np.abs(np.cross(limited, wanted)).max() <= 1e-9 * limit * np.abs(wanted).max()


LEVER = np.array([0.1, -0.2, 0.3])


def drag_force(place):
    airspeed = place.velocity - np.cross([0, 0, 7.292115e-5], place.position)
    return -0.5 * 1e-11 * 2.2 * 3 * np.linalg.norm(airspeed) * airspeed


@pytest.mark.parametrize(
    ("disturbance", "pull"),
    [
        ({"dipole": LEVER}, lambda place: place.field),
        ({"drag": {"density": 1e-11, "area": 3, "centre_of_pressure": LEVER}}, drag_force),
        (
            {"solar_pressure": {"area": 3, "centre_of_pressure": LEVER}},
            lambda place: -1.5 * 4.56e-6 * 3 * place.sun * (not place.eclipsed),
        ),
    ],
)
@pytest.mark.parametrize("anomaly", [0, 180])
def test_each_torque_is_its_closed_form(disturbance, pull, anomaly):
    scenario = scenario_with(
        step=0.001,
        orbit={"true_anomaly_deg": anomaly},
        start={"rate": [0, 0, 0]},
        disturbances={"gravity_gradient": False, **disturbance},
    )
    body = Body(scenario, 1)
    pull_body = Rotation.from_quat(body.state.attitude).inv().apply(pull(body.surroundings.at(0)))
    body.advance()
    torque = INERTIA @ body.state.rate / 0.001
    np.testing.assert_allclose(torque, np.cross(LEVER, pull_body), rtol=1e-4, atol=1e-15)


def test_a_prescribed_motion_integrates_its_rate():
    amplitude, period, phase = np.array([[0.2, 0.5, 0.3], [8, 5, 6], [0.1, 1, 2]])
    motion = {"amplitude": amplitude, "period": period, "phase": phase}
    states = list(states_of(scenario_with(motion=motion, spacecraft=None, integration_step=0.02)))

    def rate_at(seconds):
        return BASE["start"]["rate"] + amplitude * np.sin(2 * np.pi * seconds / period + phase)

    def slope(seconds, matrix):
        return np.cross(matrix.reshape(3, 3), rate_at(seconds)).ravel()

    first = Rotation.from_euler("xyz", BASE["start"]["attitude"]).as_matrix().ravel()
    last = solve_ivp(slope, (0, 10), first, rtol=1e-11, atol=1e-12).y[:, -1].reshape(3, 3)
    assert angle_between(states[-1].attitude, Rotation.from_matrix(last).as_quat()) < 1e-8
    np.testing.assert_allclose(states[-1].rate, rate_at(10))


def test_process_noise_walks_at_its_setting():
    noisy = scenario_with(orbit=None, start=None, duration=4, disturbances={"rate_walk": 1e-4})
    *_, last = states_of(noisy, list(range(1000)))
    assert last.rate.std() == pytest.approx(2e-4, rel=3.3 / np.sqrt(6000))


def test_at_rest_in_the_orbit_frame_stays_so():
    start = {"frame": "orbit", "attitude": [0, 0, 0], "rate": [0, 0, 0]}
    scenario = scenario_with(start=start, spacecraft={"inertia": [3, 4, 2]}, duration=600, step=10)
    *_, last = states_of(scenario)
    position = scenario.surroundings().at(last.stamp_ns).position
    down = Rotation.from_quat(last.attitude).apply([0, 0, 1])
    np.testing.assert_allclose(down, -position / np.linalg.norm(position), atol=1e-8)
