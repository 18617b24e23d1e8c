"""Every sensor's Jacobians by finite differences, and each model by another route."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from imperfect import EPOCH, INERTIA, ORBIT
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from attitude_estimation import Attitude, InputError, Rate, Vector, load_settings
from attitude_estimation.core.belief import Belief
from attitude_estimation.core.interval import GyroDrive, GyroTrend, Interval
from attitude_estimation.environment.earthshine import PATTERNS, earthshine
from attitude_estimation.kernels.rotations import minus, plus, to_body
from attitude_estimation.sensors.sun_fit import fit_sun

CUBE = np.vstack([np.eye(3), -np.eye(3)])
STAMP_NS = 300 * 10**9
INPUTS = {"dipole": np.array([0.1, -0.2, 0.05]), "heat": np.array([31.0])}
RATE = np.array([0.03, -0.02, 0.04])


def every_error(random):
    def mounted(**keys):
        return keys | {"mounting": list(random.uniform(-1, 1, 3)), "misalignment_sigma": 0.02}

    def three_axis(size, **keys):
        couplings = {
            "coupling_sigma": {"dipole": size, "heat": size / 20},
            "coupling_origin": {"heat": 20},
        }
        drift = {"bias_sigma": size, "bias_time_constant": 50, "scale_sigma": 0.02}
        return mounted(**keys, **couplings, **drift)

    skewed, late = (np.eye(3) + random.normal(0, 0.05, (3, 3))).tolist(), {"time_offset_sigma": 0.3}
    cells = {
        "normals": random.normal(size=(5, 3)).tolist(),
        "full_sun": list(random.uniform(1, 3, 5)),
    }
    return {
        "gyro": three_axis(1e-3, kind="gyro", noise_density=1e-4, scale_matrix=skewed),
        "spare": three_axis(1e-3, kind="gyro", noise_density=2e-4),
        "mag": three_axis(
            1e-6, kind="vector", sigma=1e-7, reference="field", soft_iron=skewed, **late
        ),
        "sun": three_axis(0.01, kind="vector", sigma=0.01, reference="sun", **late),
        "star": mounted(kind="attitude", sigma=1e-4, frame="orbit", **late),
        "cells": mounted(
            kind="coarse_sun", sigma=0.01, bias_sigma=0.01, scale_sigma=0.03, **cells, **late
        ),
    }


class Case:
    """A filter with every error, at a random state. Its errors are in units of their first σ."""

    def __init__(self, seed, motion):
        random = np.random.default_rng(seed)
        world = {"orbit": ORBIT, "epoch": EPOCH, "spacecraft": {"inertia": list(INERTIA)}}
        given = world | {"sensors": every_error(random), "filters": {"mekf": {"motion": motion}}}
        self.method = load_settings(given).build_filter("mekf")
        self.motion = self.method.motion
        sigmas = np.sqrt(np.diag(self.motion.first_covariance)[3:])
        self.units = np.r_[np.full(3, 0.02), np.minimum(sigmas, 0.3)]
        self.attitude = Rotation.random(random_state=seed).as_quat()
        self.states = self.motion.first_states + random.normal(0, 0.5, len(sigmas)) * self.units[3:]
        if "rate" in self.motion.slices:
            self.states[:3] = RATE
        if "acceleration" in self.motion.slices:
            self.states[3:6] = 0
        gyros = self.motion.gyros.items()
        readings = {
            n: g.reading(RATE, self.motion.errors_of(n, self.states), INPUTS) for n, g in gyros
        }
        drives = tuple(GyroDrive(r, r, 0 * np.eye(3), 1e-8 * np.eye(3)) for r in readings.values())
        trends = {name: GyroTrend(r, r, r, np.zeros(3)) for name, r in readings.items()}
        self.interval = Interval(
            STAMP_NS - 10**8,
            STAMP_NS,
            0.1,
            drives,
            INPUTS,
            INPUTS,
            trends if motion == "gyro" else {},
        )

    def belief(self, error):
        error = error * self.units
        return Belief(
            plus(self.attitude, error[:3]), self.states + error[3:], 0 * self.motion.identity
        )

    def slopes(self, function, step=1e-5):
        return np.array([function(d) - function(-d) for d in step * self.motion.identity]).T / (
            2 * step
        )

    def rows(self, name, value, error=0.0):
        sensor = self.method.sensors[name]
        sample = {Rate: Rate, Attitude: Attitude, Vector: Vector}[sensor.sample_type](
            STAMP_NS, name, value
        )
        observation = sensor.observe(sample, self.method.surroundings)
        return self.method.linearise(observation, self.belief(error), self.interval)

    def perfect_sample(self, name):
        """By Gauss and Newton, since a Jacobian holds where the residual is zero."""
        place = self.method.surroundings.at(STAMP_NS)
        sensor, mounted = self.method.sensors[name], None
        if name in ("mag", "sun"):
            mounted = to_body(
                sensor.mounting, to_body(self.attitude, place.field if name == "mag" else place.sun)
            )
        value = {"star": self.attitude, "cells": np.ones(5)}.get(
            name, RATE if mounted is None else mounted
        )
        for _ in range(8):
            size = 1e-6 * np.linalg.norm(value)
            residual = self.rows(name, value).residual
            moved = [
                self.rows(name, value + d).residual - residual for d in size * np.eye(len(value))
            ]
            value = value - np.linalg.lstsq(np.transpose(moved) / size, residual, rcond=1e-4)[0]
        return value


@pytest.mark.parametrize("motion", ["gyro", "rigid_body", "singer"])
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_each_sensors_jacobian_is_the_slope_of_its_residual(motion, seed):
    case = Case(seed, motion)
    for name in case.method.sensors.keys() - ({"gyro"} if motion == "gyro" else set()):
        value = case.perfect_sample(name)
        residual, jacobian, _ = case.rows(name, value)
        assert_allclose(residual, 0, atol=1e-8)
        expected = -case.slopes(lambda error: case.rows(name, value, error).residual)  # noqa: B023
        # A time offset's leaves out the angular acceleration, and the reference's own rate.
        assert_allclose(jacobian * case.units, expected, atol=_tolerance(case, name), err_msg=name)


def _tolerance(case, name):
    exact = name in ("gyro", "spare")
    return (
        1e-8
        if exact
        else 1e-3
        if case.motion.inputs or "acceleration" in case.motion.slices
        else 3e-5
    )


@settings(max_examples=5)
@given(seed=st.integers(0, 10**6))
def test_the_transition_holds_the_gyros_errors_and_their_decay(seed):
    case = Case(seed, "gyro")
    attitude, states, transition = case.motion.linearise(case.attitude, case.states, case.interval)

    def error_after(error):
        other, its_states = case.motion.advance(*case.belief(error)[:2], case.interval)
        return np.r_[minus(other, attitude), its_states - states] / case.units

    assert_allclose(
        transition * case.units / case.units[:, None], case.slopes(error_after), atol=1e-7
    )


@pytest.mark.parametrize("seconds", [0.1, 50, 5000])
def test_a_gauss_markov_bias_keeps_its_sigma_over_any_step(seconds):
    mag = {"kind": "vector", "sigma": 1e-7, "bias_sigma": 2e-6, "bias_time_constant": 50}
    motion = load_settings({"sensors": {"mag": mag}}).build_filter("mekf").motion
    states, rows = motion.first_states + 1e-6, motion.slices["mag.bias"]
    interval = Interval(0, round(seconds * 1e9), seconds, (), {})
    _, moved, covariance = motion.propagate(np.eye(4)[3], states, motion.first_covariance, interval)
    assert_allclose(moved[rows], 1e-6 * np.exp(-seconds / 50), atol=1e-18)
    assert_allclose(np.diag(covariance)[3:][rows], 4e-12, rtol=1e-9)


def place_under(sun):
    world = {"orbit": {"altitude": 500e3}, "environment": {"sun": sun}}
    star = {"star": {"kind": "attitude", "sigma": 1}}
    return load_settings(world | {"sensors": star}).surroundings().at(0)


@pytest.mark.parametrize("normal", [[-1, 0, 0], [0, 1, 0], [0.3, -0.5, 0.8]])
@pytest.mark.parametrize("sun", [[1, 0, 0], [0.3, 1, 0], [0, 0, 1]])
def test_earthshine_is_the_integral_over_the_ground(sun, normal):
    place, normal = place_under(sun), normal / np.linalg.norm(normal)
    ground = Rotation.random(400_000, random_state=0).apply([0, 0, 1.0])
    ways = ground - place.position / 6_378_137
    distances = np.linalg.norm(ways, axis=1)
    lit, seen, caught = (
        ground @ place.sun,
        -np.sum(ground * ways, 1) / distances,
        ways @ normal / distances,
    )
    expected = 4 * np.mean(np.maximum([lit, seen, caught], 0).prod(axis=0) / distances**2)
    assert np.maximum(earthshine(place) @ normal, 0).sum() == pytest.approx(
        expected, rel=0.06, abs=0.004
    )


def test_the_albedos_patterns_are_orthonormal():
    assert_allclose(PATTERNS.T @ PATTERNS / len(PATTERNS), np.eye(6), atol=0.05)


def fitted(normals, suns, sigma=0.01):
    cosines = np.maximum(suns @ normals.T, 0) + np.random.default_rng(0).normal(
        0, sigma, (len(suns), len(normals))
    )
    body, noise = fit_sun(normals, cosines, np.full(len(normals), sigma**2), np.array(0.05))
    errors = np.cross(body, suns)
    return np.arccos(np.sum(body * suns, 1).clip(-1, 1)), np.sum(
        errors * np.linalg.solve(noise, errors[..., None])[..., 0], 1
    )


def test_six_cells_give_the_sun_from_any_side():
    angles, squares = fitted(CUBE, Rotation.random(1000, random_state=0).apply([0, 0, 1.0]))
    assert np.sqrt(np.mean(angles**2)) < 0.035
    assert 1 < squares.mean() < 2.5


def test_a_single_lit_cell_leaves_a_ring():
    suns = Rotation.from_rotvec(np.outer(np.arange(50), [0, 0, 1.0])).apply([0.6, 0, 0.8])
    angles, squares = fitted(np.eye(3)[2:], suns)
    assert angles.max() < 2 * np.arccos(0.8) + 0.05
    assert squares.max() < 9


MAG = {"kind": "vector", "sigma": 1e-7}
CELLS = {"kind": "coarse_sun", "normals": CUBE.tolist(), "sigma": 0.01}


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (MAG | {"consider": ["scale"]}, "consider: no scale is declared; add scale_sigma"),
        (MAG | {"misalignment_sigma": [1, 2, 3]}, "misalignment_sigma: must be a list of 6"),
        (MAG | {"coupling": {"dipole": [1, 2, 3]}}, "coupling.dipole: must be .* 3 rows of 3"),
        (MAG | {"coupling_origin": {"heat": 20}}, "coupling_origin.heat: is not in coupling_sigma"),
        (MAG | {"coupling_sigma": {"x": 1}}, "coupling_sigma: 'x' is no input"),
        (MAG | {"bias_time_constant": 60}, "bias_time_constant: .* add bias_sigma"),
        (CELLS | {"full_sun": [1, 2]}, "full_sun: must be one number, or one for each of the 6"),
        (CELLS | {"normals": [[0, 0, 0]]}, "normals: must be a list of 1 to 32 vectors"),
        (CELLS | {"normals": CUBE[:4].tolist(), "quaternion_order": "wxyz"}, "has no meaning"),
    ],
)
def test_bad_keys_are_named_with_their_fix(sensor, message):
    with pytest.raises(InputError, match=message):
        load_settings({"sensors": {"x": sensor}, "orbit": ORBIT})
