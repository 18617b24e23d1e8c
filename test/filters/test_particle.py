"""What only the particle filter does: a start from nothing, and noise of any shape."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tumbler import INERTIA, follow, nees_band, tumble

from attitude_estimation import Attitude, Estimator, Rate, Vector, load_settings
from attitude_estimation.schema import stack


class Lost(NamedTuple):
    vectors: tuple[str, ...]
    vector_deg: float
    step: float
    gyro_deg: float
    bias_deg: float


LOST = {
    "A": Lost(("turning", "fixed"), 10, 0.1, 1.7, 1),
    "B": Lost(("turning", "fixed"), 0.5, 1, 0.01, 0.1),
    "C": Lost(("turning",), 0.5, 10, 0.003, 0.01),
}


def error_ratios(case, runs, count=300, seed=0, gate="off", **options):
    """The particle filter's error over the last third, over an MEKF's that starts at the truth."""
    random = np.random.default_rng(seed)
    sigma, noise, bias_sigma = np.radians([case.vector_deg, case.gyro_deg, case.bias_deg])
    first = Rotation.from_quat(random.normal(size=(runs, 4)))
    rates = np.radians(random.uniform(-1, 1, (runs, 3)))
    bias = random.normal(0, bias_sigma, (runs, 3))
    gyro = {"kind": "gyro", "noise_density": noise * case.step**0.5, "bias_sigma": bias_sigma}
    sensors = {"gyro": gyro, **{name: {"kind": "vector", "sigma": sigma} for name in case.vectors}}
    common = {"sensors": sensors, "gate": gate, "recovery": gate != "off"}
    guesses = [{"attitude": q.tolist(), "attitude_sigma": sigma} for q in first.as_quat()]
    told = stack([load_settings({**common, "initial": guess}) for guess in guesses])
    untold = load_settings({**common, "filters": {"particle": options}})
    estimators = [Estimator(settings, runs=runs, in_order=True) for settings in (untold, told)]
    squares = np.zeros((2, runs))
    for k in range(count):
        stamp, angle = round(k * case.step * 1e9), np.radians(0.12) * k * case.step
        truth = first * Rotation.from_rotvec(rates * k * case.step)
        references = {"turning": [np.cos(angle), np.sin(angle), 0.0], "fixed": [0.0, 0.0, 1.0]}
        samples = [Rate(stamp, "gyro", random.normal(rates + bias, noise))]
        for name in case.vectors:
            seen = random.normal(truth.inv().apply(references[name]), sigma)
            samples.append(Vector(stamp, name, seen, np.array(references[name])))
        for total, estimator in zip(squares, estimators, strict=True):
            estimate = estimator.add(*samples)
            if k >= count * 2 / 3:
                total += (Rotation.from_quat(estimate.attitude).inv() * truth).magnitude() ** 2
    return np.sqrt(squares[0] / squares[1].mean())


@pytest.mark.parametrize("name", LOST)
def test_finds_a_wholly_unknown_attitude(name):
    assert error_ratios(LOST[name], runs=6, count=150).max() < 3


@pytest.mark.parametrize("motion", ["singer", "rigid_body"])
def test_a_gyro_as_a_measurement_leaves_it_as_good_and_honest_as_the_mekf(motion):
    runs = 8
    flight, body = tumble(runs, 150, step=0.05, vectors_every=3), {"inertia": INERTIA.tolist()}
    ours, mekf = (
        follow(flight, flight.settings(method, {"motion": motion}, spacecraft=body))
        for method in ("particle", "mekf")
    )
    for part in slice(3), slice(3, 6):
        assert ours.rms(part) < 1.3 * mekf.rms(part)
        assert ours.nees(part)[75:].mean() < nees_band(runs)[1]


def test_plain_sir_does_not():
    assert error_ratios(LOST["B"], runs=4, count=60, plain_sir=True).min() > 3


@pytest.mark.parametrize("kind", ["attitude", "vector"])
def test_knowing_that_the_noise_is_skewed_beats_the_kalman_filter(kind):
    runs, random = 20, np.random.default_rng(0)
    references = dict(zip("abc", np.eye(3), strict=True))
    sensor = {"kind": kind, "sigma": 0.01, "noise_law": "chi_square"}
    gyro = {"kind": "gyro", "noise_density": 1e-5, "bias_sigma": 0}
    settings = load_settings(
        {
            "sensors": {"gyro": gyro, **dict.fromkeys(references, sensor)},
            "filters": {"particle": {"particles": 500}, "mekf": None},
            "initial": {"attitude": [0, 0, 0, 1], "attitude_sigma": 0.02},
            "gate": "off",
        }
    )
    estimators = [Estimator(settings, name, runs=runs) for name in settings.filter_names]
    for stamp in range(0, 10**10, 10**9):
        samples = [Rate(stamp, "gyro", np.zeros((runs, 3)))]
        for name, reference in references.items():
            noise = 0.01 * (random.chisquare(1, (runs, 3)) - 1) / 2**0.5
            vector = Vector(stamp, name, reference + noise, reference)
            attitude = Attitude(stamp, name, Rotation.from_rotvec(noise).as_quat())
            samples.append(vector if kind == "vector" else attitude)
        errors = [estimator.add(*samples).attitude[:, :3] for estimator in estimators]
    assert np.linalg.norm(errors[0]) < 0.5 * np.linalg.norm(errors[1])
