"""Motion models, parameters and sensors: Jacobians by finite differences, the rest by SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from tumbler import INERTIA

from attitude_estimation import InputError, load_settings
from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import GyroDrive, Interval
from attitude_estimation.sensors.observations import Direction, Orientation, RateObservation

ATTITUDE = Rotation.from_rotvec([0.7, -0.4, 1.9])
GYRO = {"kind": "gyro", "noise_density": 1e-4, "bias_walk": 1e-5}
STAR = {"kind": "attitude", "sigma": 1e-4}
INPUTS = {
    "torque": np.array([1e-5, -2e-5, 3e-5]),
    "dipole": np.array([0.5, 1.0, -2.0]),
    "wheel_momentum": np.array([2e-3, -1e-3, 3e-3]),
}
MOTIONS = {
    "gyro": {"motion": "gyro", "sensors": ["gyro", "star"]},
    "two gyros": {"motion": "gyro"},
    "rigid body": {"motion": "rigid_body", "estimate": []},
    "with a dipole": {"estimate": ["dipole"]},
    "with everything": {"estimate": ["bias", "torque", "dipole"]},
    "singer": {"motion": "singer", "time_constant": [2, 10, 60]},
}
every_motion = pytest.mark.parametrize("options", MOTIONS.values(), ids=MOTIONS)


def build(method, options, **changes):
    settings = {
        "sensors": {"gyro": GYRO, "spare": GYRO, "star": STAR},
        "filters": {method: options},
        "orbit": {"altitude": 4e5, "inclination": 1.0},
        "spacecraft": {"inertia": INERTIA.tolist()},
    }
    chosen = {key: value for key, value in (settings | changes).items() if value is not None}
    return load_settings(chosen).build_filter(method)


def interval_for(motion, seconds):
    start, end = np.array([[0.1, -0.2, 0.15], [0.101, -0.198, 0.149]])
    drives = [GyroDrive(start, end, 0 * np.eye(3), k * np.eye(3)) for k in (1e-8, 3e-8)]
    start_ns = 500_000_000_000
    end_ns = start_ns + round(seconds * 1e9)
    return Interval(start_ns, end_ns, seconds, tuple(drives[: len(motion.gyros)]), INPUTS)


def states_for(motion):
    usual = {"rate": 0.2, "acceleration": 1e-3, "torque": 1e-5, "dipole": 1.0}
    scales = np.repeat([usual.get(name, 0.01) for name in motion.slices], 3)
    return scales * np.random.default_rng(0).uniform(-1, 1, len(scales))


def slopes(function, size, step=1e-7):
    return np.array([function(d) - function(-d) for d in step * np.eye(size)]).T / (2 * step)


def turned(rotvec):
    return (ATTITUDE * Rotation.from_rotvec(rotvec)).as_quat()


def turn_from(origin, attitude):
    return (Rotation.from_quat(origin).inv() * Rotation.from_quat(attitude)).as_rotvec()


def assert_blocks_close(ours, expected, share):
    """Each 3×3 block to a share of its own size, as the blocks differ by many powers of ten."""
    shape = (len(ours) // 3, 3, -1, 3)
    error, size = (np.abs(m).reshape(shape).max(axis=(1, 3)) for m in (ours - expected, expected))
    np.testing.assert_array_less(error, share * size + 1e-8)


@every_motion
@pytest.mark.parametrize(("seconds", "share"), [(0.1, 0.01), (2.0, 0.1)])
def test_the_transition_is_the_slope_of_the_motion(options, seconds, share):
    """To first order in the turn of a step, which is 0.03 rad or 0.5 rad here."""
    motion = build("mekf", options).motion
    states, interval = states_for(motion), interval_for(motion, seconds)
    attitude, moved, transition = motion.linearise(ATTITUDE.as_quat(), states, interval)

    def error_after(error):
        other, its_states = motion.advance(turned(error[:3]), states + error[3:], interval)
        return np.concatenate([turn_from(attitude, other), its_states - moved])

    assert_allclose(error_after(np.zeros(motion.size)), 0, atol=1e-14)
    assert_blocks_close(transition, slopes(error_after, motion.size), share)


@every_motion
def test_a_covariance_moves_by_that_transition(options):
    motion = build("mekf", options).motion
    state, interval = (ATTITUDE.as_quat(), states_for(motion)), interval_for(motion, 0.5)
    root = np.random.default_rng(0).normal(0, 1e-4, (motion.size, motion.size))
    *expected, transition = motion.linearise(*state, interval)
    expected.append(transition @ root @ root.T @ transition.T + motion.noise(interval))
    for ours, wanted in zip(
        motion.propagate(*state, root @ root.T, interval), expected, strict=True
    ):
        assert_allclose(ours, wanted, rtol=1e-9)


@every_motion
def test_the_sensitivities_are_the_slopes_of_the_residuals(options):
    method = build("mekf", options)
    states, interval = states_for(method.motion), interval_for(method.motion, 0.1)
    reference, noise = np.array([0.6, 0.0, 0.8]), np.eye(3)
    for observation in (
        RateObservation(list(method.gyros)[-1], np.zeros(3), noise),
        Direction("sun", ATTITUDE.inv().apply(reference), reference, noise),
        Orientation("star", -ATTITUDE.as_quat(), noise),
    ):

        def linearised(error, observation=observation):
            belief = Belief(turned(error[:3]), states + error[3:], noise)
            return method.linearise(observation, belief, interval)

        expected = -slopes(lambda error: linearised(error)[0], method.motion.size)
        ours = linearised(np.zeros(method.motion.size))[1]
        assert_allclose(ours @ np.eye(ours.shape[1], method.motion.size), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "options"), [("ekf", {}), ("euler_ekf", {}), ("euler_ekf", {"frame": "orbit"})]
)
def test_the_slopes_of_additive_parameters(name, options):
    method, stamp_ns = build(name, options), 10**11
    parameters, forward = method.as_parameters(ATTITUDE.as_quat(), stamp_ns)
    attitude, back = method.from_parameters(parameters, stamp_ns)
    assert_allclose(turn_from(ATTITUDE.as_quat(), attitude), 0, atol=1e-14)
    expected = slopes(lambda turn: method.as_parameters(turned(turn), stamp_ns)[0], 3)
    assert_allclose(forward, expected, atol=1e-7)
    expected = slopes(
        lambda step: turn_from(attitude, method.from_parameters(parameters + step, stamp_ns)[0]),
        len(parameters),
    )
    assert_allclose(back, expected, atol=1e-7)


def test_the_rigid_body_follows_eulers_equations():
    method = build("mekf", {"estimate": ["torque", "dipole"], "longest_step": 0.1})
    states, interval = states_for(method.motion), interval_for(method.motion, 20.0)

    def slope(seconds, state):
        rate, matrix = state[:3], state[3:].reshape(3, 3)
        place = method.surroundings.at(interval.start_ns + round(seconds * 1e9))
        up, field = place.position @ matrix, place.field @ matrix
        torque = 3 * 3.986004418e14 / np.linalg.norm(up) ** 5 * np.cross(up, INERTIA @ up)
        torque += INPUTS["torque"] + states[3:6] + np.cross(INPUTS["dipole"] + states[6:], field)
        torque -= np.cross(rate, INERTIA @ rate + INPUTS["wheel_momentum"])
        return [*np.linalg.solve(INERTIA, torque), *np.cross(matrix, rate).flat]

    start = [*states[:3], *ATTITUDE.as_matrix().flat]
    end = solve_ivp(slope, (0, 20), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    attitude, moved = method.motion.advance(ATTITUDE.as_quat(), states, interval)
    assert_allclose(Rotation.from_quat(attitude).as_matrix().ravel(), end[3:], atol=1e-7)
    assert_allclose(moved[:3], end[:3], atol=1e-8)


@pytest.mark.parametrize(
    ("seconds", "time_constant"), [(0.05, 60), (1e-3, 1e5), (1, 1), (100, 0.5)]
)
def test_singers_matrices_keep_their_digits(seconds, time_constant):
    options = {"time_constant": time_constant, "acceleration_sigma": 2}
    motion = build("irp", options).motion
    slope = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / time_constant]])
    response = lambda t: expm(slope * t)[:, 2]  # noqa: E731
    integral = quad_vec(lambda t: np.outer(response(t), response(t)), 0, seconds, epsrel=1e-13)[0]
    noise = motion.noise(interval_for(motion, seconds))
    assert_allclose(noise, np.kron(integral * 8 / time_constant, np.eye(3)), rtol=1e-7)
    transition = np.kron(expm(slope * seconds), np.eye(3))
    assert_allclose(motion.transition_at_rest(seconds), transition, rtol=1e-9, atol=1e-14)


def test_a_walking_bias_gives_farrenkopfs_noise():
    motion, t = build("mekf", MOTIONS["gyro"]).motion, 3.0
    expected = 1e-10 * np.kron([[t**3 / 3, -(t**2) / 2], [-(t**2) / 2, t]], np.eye(3))
    assert_allclose(motion.noise(interval_for(motion, t)), expected, rtol=1e-12)


def test_a_walk_at_the_end_of_a_step_leaves_the_attitude_alone():
    motion = build("mekf", {**MOTIONS["rigid body"], "integrated_walks": False}).motion
    assert_allclose(motion.noise(interval_for(motion, 3.0)), np.diag([0, 0, 0, *[3e-10] * 3]))


@pytest.mark.parametrize(
    ("method", "options", "changes", "message"),
    [
        ("mekf", {"motion": "gyro"}, {"sensors": {"star": STAR}}, "needs a sensor of kind gyro"),
        ("ukf", {"motion": "rigid_body"}, {"spacecraft": None}, "add spacecraft.inertia"),
        ("ekf", {"estimate": ["dipole"]}, {"orbit": None}, "needs to know the orbit"),
        ("mekf", {"estimate": ["torque"], "motion": "singer"}, {}, "motion: rigid_body"),
        ("euler_ekf", {"frame": "orbit"}, {"orbit": None}, "needs to know the orbit"),
        ("predictive", {"model_error": "torque"}, {"spacecraft": None}, "needs the inertia"),
        ("irp", {"sensors": ["stra"]}, {}, "did you mean 'star'"),
        ("particle", {"sensors": ["gyro"]}, {}, "no sensor that tells it the attitude"),
        ("triad", {}, {}, "kind vector"),
        ("wahba", {}, {"sensors": {"sun": {"kind": "vector", "sigma": 1}}}, "two sensors"),
    ],
)
def test_what_a_filter_lacks_is_named(method, options, changes, message):
    with pytest.raises(InputError, match=message):
        build(method, options, **changes)
