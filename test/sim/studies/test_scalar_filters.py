import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from attitude_sim.studies.kassalias import CHI_SQUARE, GAUSSIAN, ROLL
from attitude_sim.studies.scalar_filters import Model, grid, kalman, sir


def simulated(model, runs, drive):
    return model.simulate(np.random.default_rng(1), runs, drive)


@given(st.floats(-1, 1), st.floats(0.1, 3), st.floats(0.1, 3))
def test_kalman_ends_at_the_conditional_mean_of_the_whole_sequence(decay, process, sensor):
    model, steps = Model(decay, process, sensor), np.arange(8)
    _, inputs, measured = simulated(model, 3, np.zeros(8))
    mixing = np.tril(decay ** np.abs(steps[:, None] - steps)) * process
    prior = mixing @ mixing.T
    gain = np.linalg.solve(prior + sensor**2 * np.eye(8), prior[:, -1])
    assert kalman(model, inputs, measured)[:, -1] == pytest.approx(measured @ gain)
    assert model.kalman_variances(8)[-1] == pytest.approx(prior[-1, -1] - prior[-1] @ gain)


def test_the_grid_and_many_particles_equal_kalman_under_gaussian_noise():
    _, inputs, measured = simulated(GAUSSIAN, 30, np.zeros(20))
    best = kalman(GAUSSIAN, inputs, measured)
    assert grid(GAUSSIAN, measured) == pytest.approx(best, abs=0.002)
    particles = sir(GAUSSIAN, inputs, measured, 5000, np.random.default_rng(2))
    assert np.sqrt(np.mean((particles - best) ** 2)) < 0.04


@pytest.mark.parametrize("measured", [-1.0, 1.0, 6.0])
def test_the_first_step_under_chi_square_noise_is_bayes_integral(measured):
    def moment(order):
        def density(root):
            return root ** (2 * order) * stats.norm.pdf(root) * stats.norm.pdf(measured - root**2)

        return integrate.quad(density, 0, 6)[0]

    given, expected = np.array([[measured]]), pytest.approx(moment(1) / moment(0), abs=0.03)
    assert grid(CHI_SQUARE, given)[0, 0] == expected
    assert sir(CHI_SQUARE, 0 * given, given, 400_000, np.random.default_rng(2))[0, 0] == expected


def test_table_2_is_as_another_implementation_has_it():
    truth, inputs, measured = simulated(CHI_SQUARE, 400, np.zeros(100))
    for estimates, expected in (
        (kalman(CHI_SQUARE, inputs, measured), 0.718),
        (grid(CHI_SQUARE, measured), 0.582),
        (sir(CHI_SQUARE, inputs, measured, 100, np.random.default_rng(2)), 0.666),
    ):
        assert np.mean((estimates - truth) ** 2) == pytest.approx(expected, rel=0.07)


def test_kalman_reaches_its_bound_through_whole_turns():
    truth, inputs, measured = simulated(ROLL, 200, np.sin(np.arange(2000) * 1e-3) * 0.01)
    assert truth.max() > 4 * np.pi > np.pi >= measured.max()
    error = np.sqrt(np.mean((kalman(ROLL, inputs, measured) - truth) ** 2))
    assert np.degrees(error) == pytest.approx(0.733, rel=0.06)
    assert np.degrees(ROLL.kalman_variances(2000).mean() ** 0.5) == pytest.approx(0.733, abs=0.002)
