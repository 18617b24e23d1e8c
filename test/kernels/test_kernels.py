"""The kernels against SciPy and the textbook."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitude_estimation.kernels import rotations as r
from attitude_estimation.kernels.covariance import cholesky, information_of, kalman_update
from attitude_estimation.kernels.dispatch import TWINS
from attitude_estimation.kernels.particles import cloud_moments, scattered
from attitude_estimation.kernels.resampling import normalised_weights, systematic_survivors
from attitude_estimation.kernels.unscented import unscented_moments
from attitude_estimation.kernels.vectors import unit
from attitude_estimation.sensors.observations import Direction

seeds = st.integers(0, 2**32).map(np.random.default_rng)
directions = st.one_of(
    seeds.map(lambda random: Rotation.from_quat(random.normal(size=4)).as_matrix()[0]),
    st.sampled_from([*np.eye(3), *-np.eye(3)]),
)
# With no turn, a half turn, and both sides of where the series take over.
angles = st.one_of(
    st.floats(0, np.pi),
    st.floats(-12, 0).map(lambda exponent: 10**exponent),
    st.sampled_from([0, 1e-200, 0.0316, 0.0317, 0.0632, 0.0633, np.pi / 2, np.pi - 1e-9, np.pi]),
)
rotvecs = st.builds(np.multiply, directions, angles)
rotations = rotvecs.map(Rotation.from_rotvec)


def both(kernel):
    return kernel, TWINS[kernel.__name__]


def assert_same_rotation(quaternion, rotation, atol=5e-15):
    assert np.linalg.norm(quaternion) == pytest.approx(1, abs=1e-14)
    assert (Rotation.from_quat(quaternion).inv() * rotation).magnitude() < atol


@given(rotations, rotations, directions)
def test_composing_and_applying(a, b, vector):
    assert_same_rotation(r.compose(a.as_quat(), b.as_quat()), a * b)
    assert_allclose(r.to_reference(a.as_quat(), vector), a.apply(vector), atol=2e-15)
    assert_allclose(r.to_body(a.as_quat(), vector), a.inv().apply(vector), atol=2e-15)


@given(rotvecs, st.sampled_from([1, -1]))
def test_rotation_vectors_keep_their_digits(rotvec, sign):
    quaternion = Rotation.from_rotvec(rotvec).as_quat()
    for from_rotvec, as_rotvec in zip(both(r.from_rotvec), both(r.as_rotvec), strict=True):
        assert_allclose(from_rotvec(rotvec)[:3], quaternion[:3], rtol=1e-14, atol=1e-300)
        assert_same_rotation(sign * quaternion, Rotation.from_rotvec(as_rotvec(sign * quaternion)))
        if np.linalg.norm(rotvec) < 3:
            assert_allclose(as_rotvec(sign * quaternion), rotvec, rtol=1e-14, atol=1e-300)


@given(rotations, rotvecs)
def test_minus_undoes_plus(origin, rotvec):
    moved = r.plus(origin.as_quat(), rotvec)
    assert_same_rotation(moved, origin * Rotation.from_rotvec(rotvec))
    assert_same_rotation(moved, origin * Rotation.from_rotvec(r.minus(-moved, origin.as_quat())))


@given(rotations)
def test_matrices(rotation):
    for as_matrix, from_matrix in zip(both(r.as_matrix), both(r.from_matrix), strict=True):
        assert_allclose(as_matrix(rotation.as_quat()), rotation.as_matrix(), atol=2e-15)
        assert_same_rotation(from_matrix(rotation.as_matrix()), rotation)


@given(st.floats(-3.1, 3.1), angles, st.floats(-3.1, 3.1))
def test_euler_angles_up_to_the_poles(roll, from_pole, yaw):
    given_angles = np.array([roll, np.pi / 2 - from_pole, yaw])
    rotation = Rotation.from_euler("xyz", given_angles)
    assert_same_rotation(r.from_euler(given_angles), rotation)
    for as_euler in both(r.as_euler):
        found = as_euler(-rotation.as_quat())
        assert_same_rotation(rotation.as_quat(), Rotation.from_euler("xyz", found))
        if np.sin(from_pole) > 1e-3:
            assert_allclose(found, given_angles, atol=1e-11)


@given(rotations)
def test_rodrigues_parameters(rotation):
    assert_allclose(np.abs(r.as_rodrigues(rotation.as_quat(), 1.0)), np.abs(4 * rotation.as_mrp()))
    for stretch in (0.0, 1.0) if rotation.magnitude() < 3 else (1.0,):
        parameters = r.as_rodrigues(-rotation.as_quat(), stretch)
        assert_same_rotation(r.from_rodrigues(parameters, stretch), rotation)


@given(directions, rotations, st.sampled_from([1, -1]))
def test_the_turn_between_two_directions_is_the_shortest(start, rotation, sign):
    end = sign * rotation.apply(start)
    for turn_between in both(r.turn_between):
        turn = turn_between(start, end)
        angle = np.arctan2(np.linalg.norm(np.cross(start, end)), start @ end)
        assert np.linalg.norm(turn) == pytest.approx(angle, abs=1e-11)
        # Next to a half turn the axis is only as good as the little that is left of the sine.
        slack = 1e-12 if angle < 3 else 1e-3
        assert_allclose(Rotation.from_rotvec(turn).apply(start), end, atol=slack)


def test_a_changing_rate_is_integrated_with_its_coning():
    start, end = np.array([[0.1, 0.0, 0.05], [0.0, 0.1, 0.02]])

    def slope(t, matrix):
        return np.cross(matrix.reshape(3, 3), start + t * (end - start)).ravel()

    matrix = solve_ivp(slope, (0, 1), np.eye(3).ravel(), rtol=1e-12, atol=1e-14).y[:, -1]
    expected = Rotation.from_matrix(matrix.reshape(3, 3)).as_rotvec()
    assert_allclose(r.integrate_rate(start, end, 1.0), expected, atol=1e-5)  # coning is 8e-4


@pytest.mark.parametrize("size", [0.0, np.nan, np.inf, 1e200])
def test_a_vector_without_a_direction_gives_nan(size):
    for function in both(unit):
        assert np.isnan(function(np.array([size, 0.0, 0.0]))).all()


def random_covariance(random, size, rank=None):
    root = random.normal(size=(size, rank or 2 * size))
    return root @ root.T


@given(seeds, st.integers(3, 15))
def test_the_kalman_update_adds_information(random, size):
    prior, noise = random_covariance(random, size), random_covariance(random, 3)
    sensitivity, residual = random.normal(size=(3, size)), random.normal(size=3)
    weighted = sensitivity.T @ np.linalg.inv(noise)
    posterior = np.linalg.inv(np.linalg.inv(prior) + weighted @ sensitivity)
    spread = sensitivity @ prior @ sensitivity.T + noise
    nis = residual @ np.linalg.solve(spread, residual)
    expected = posterior @ weighted @ residual, posterior, spread, nis
    ours = kalman_update(prior, sensitivity, noise, residual, nis * 1.01)
    for found, wanted in zip(ours, expected, strict=True):
        assert_allclose(found, wanted, atol=1e-9)
    correction, covariance, *_ = kalman_update(prior, sensitivity, noise, residual, nis * 0.99)
    assert not correction.any()
    assert_array_equal(covariance, prior)


@given(directions)
def test_a_sensor_far_sharper_than_the_prior_leaves_a_valid_covariance(direction):
    for update in both(kalman_update):
        covariance = update(np.eye(6), r.across(direction), 1e-14 * np.eye(3), np.zeros(3), 1.0)[1]
        assert_allclose(np.linalg.eigvalsh(covariance), [1e-14, 1e-14, 1, 1, 1, 1], rtol=0.1)


@given(seeds, st.integers(1, 6))
def test_a_singular_covariance_has_a_root(random, rank):
    covariance = np.pad(random_covariance(random, 6, rank), (1, 1))
    for root in (function(covariance) for function in both(cholesky)):
        assert_allclose(root @ root.T, covariance, atol=1e-7)


def test_the_unscented_mean_of_a_quadratic_is_exact():
    root, spread = np.array([[2.0, 0.0], [0.5, 1.0]]), 3**0.5

    def function(x):
        return np.stack([x[..., 0] + 3 * x[..., 1], x[..., 0] * x[..., 1]], axis=-1)

    ahead, behind = function(spread * root.T), function(-spread * root.T)
    mean, slopes, _ = unscented_moments(ahead, behind, np.zeros(2), spread)
    assert_allclose(mean, [0, (root @ root.T)[0, 1]], atol=1e-14)
    assert_allclose(slopes, [[1, 3] @ root, [0, 0]], atol=1e-14)


@given(seeds, st.integers(1, 50), st.floats(0, 1, exclude_max=True))
def test_each_particle_survives_in_proportion_to_its_weight(random, count, offset):
    weights = normalised_weights(random.normal(-1e4, 3, (2, count)))
    for survivors, shares in zip(systematic_survivors(weights, offset), weights, strict=True):
        assert np.abs(np.bincount(survivors, minlength=count) - count * shares).max() < 1 + 1e-9


def test_a_scattered_cloud_has_the_moments_asked_for():
    random, count = np.random.default_rng(0), 20_001
    centre, covariance = Rotation.from_rotvec([1, 2, 2]), 1e-5 * random_covariance(random, 6)
    signs, normal = random.choice([-1, 1], (count, 1)), random.normal(size=(count // 2 + 1, 6))
    cloud = scattered(signs * centre.as_quat(), np.ones((count, 3)), normal, cholesky(covariance))
    weights = normalised_weights(random.normal(0, 0.1, count))
    attitude, _, mean, found = cloud_moments(*cloud, weights, np.zeros((6, 6)))
    assert_same_rotation(attitude, Rotation.from_quat(cloud[0]).mean(weights), 1e-12)
    assert_allclose(mean, [0, 0, 0, 1, 1, 1], atol=1e-4)
    assert_allclose(found, covariance, atol=0.06 * covariance.max())


@given(seeds, rotations)
def test_wahbas_problem(random, rotation):
    references, sigmas = unit(random.normal(size=(3, 3))), np.array([1e-3, 2e-3, 5e-3])
    seen = unit(rotation.inv().apply(references) + sigmas[:, None] * random.normal(size=(3, 3)))
    first, second, third = (
        Direction("", body, reference, sigma**2 * np.eye(3)).evidence()
        for body, reference, sigma in zip(seen, references, sigmas, strict=True)
    )
    fix = first.joined_by(second).joined_by(third).solve()
    assert_same_rotation(
        fix.attitude, Rotation.align_vectors(references, seen, sigmas**-2)[0], 1e-9
    )
    information = (r.across(seen) / sigmas[:, None, None] ** 2).sum(axis=0)
    assert_allclose(np.linalg.inv(fix.covariance), information, atol=0.02 * information.max())


@given(rotations)
def test_one_unknown_axis_costs_the_others_information_no_digits(rotation):
    axes, variances = rotation.as_matrix(), np.array([1e3, 1e-7, 2e-7])
    found = information_of(axes * variances @ axes.T)
    assert_allclose(axes.T @ found @ axes, np.diag(1 / variances), atol=1e-5 / variances[1])
