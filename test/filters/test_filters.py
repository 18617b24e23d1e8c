"""One suite for every filter on every motion model, through the `Estimator`."""

import functools
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from tumbler import INERTIA, follow, nees_band, tumble

from attitude_estimation import Attitude, Estimator
from attitude_estimation.filters import METHODS
from attitude_estimation.filters.euler_ekf import NEAR_SINGULARITY
from attitude_estimation.schema import stack

VECTORS = ("mag", "sun")
ALL = ("gyro", *VECTORS)
KALMAN = ("mekf", "ekf", "euler_ekf", "ukf")


class Case(NamedTuple):
    method: str
    sensors: tuple[str, ...]
    motion: str | None = None
    worst: float = 0.01  # the RMS error angle that counts as converged; the Sun sensor's is 0.01

    def __str__(self):
        return "-".join(filter(None, (self.method, self.motion, *self.sensors)))

    def settings(self, flight, particles=200, **more):
        options = {"motion": self.motion} if self.motion else {}
        options |= {"particles": particles} if self.method == "particle" else {}
        if self.motion == "rigid_body":
            more["spacecraft"] = {"inertia": INERTIA.tolist()}
        return flight.only(*self.sensors).settings(self.method, options, **more)

    def follow(self, flight, **more):
        return follow(flight.only(*self.sensors), self.settings(flight, **more))


MODELS = [
    (ALL, "gyro"),
    (("gyro", "star"), "gyro"),
    (ALL, "rigid_body"),
    (VECTORS, "rigid_body"),
    (ALL, "singer"),
    (VECTORS, "singer"),
]
CASES = [
    *(Case(method, *model) for method in (*KALMAN, "particle") for model in MODELS),
    Case("irp", VECTORS),
    Case("irp", ("star",)),
    Case("predictive", ALL, worst=0.03),  # it estimates no bias
    Case("predictive", VECTORS, worst=0.015),
    Case("predictive", ("star",)),
    Case("triad", VECTORS, worst=0.04),
    Case("wahba", ALL, worst=0.04),
    Case("wahba", VECTORS, worst=0.04),
    Case("wahba", ("star",), worst=0.015),
]
every_case = pytest.mark.parametrize("case", CASES, ids=str)
every_method = pytest.mark.parametrize(
    "case", {case.method: case for case in reversed(CASES)}.values(), ids=str
)


@functools.cache
def even(runs, count=30):
    return tumble(runs, count, star=0.003)


@functools.cache
def uneven(runs):
    """Each sensor speaks at random stamps of its own, the gyro most often."""
    flight, random = tumble(runs, 300, step=0.05, star=0.003), np.random.default_rng(1)
    for name, share in {"gyro": 0.0, "mag": 0.5, "sun": 0.7, "star": 0.7}.items():
        flight = flight.spoilt([name], np.flatnonzero(random.random(300) < share), lambda _: None)
    return flight


def assert_same(outcome, expected, index=..., atol=1e-9):
    assert np.isfinite(expected.error[-1]).all()
    assert_allclose(outcome.error[:, index], expected.error, atol=atol)
    assert_allclose(outcome.covariance[:, index], expected.covariance, rtol=1e-5, atol=1e-13)


def test_no_method_is_left_out():
    assert {case.method for case in CASES} == set(METHODS.ours)


@every_case
def test_converges_with_an_honest_covariance_at_uneven_rates(case):
    runs = 3 if case.method == "particle" else 30
    outcome = case.follow(uneven(runs), particles=1000)
    heard = np.isfinite(outcome.angle[:, 0]) & (np.arange(300) >= 200)
    assert heard.sum() > 20
    assert np.sqrt(np.mean(outcome.angle[heard] ** 2)) < case.worst
    if case.method == "predictive":
        assert outcome.estimator.estimate.covariance is None
        return
    least, most = nees_band(runs)
    for part in slice(3), slice(3, 6):
        nees = outcome.nees(part)[heard].mean()
        assert nees < most
        # The other models allow for changes of rate that this body does not make.
        assert nees > least or case.motion != "gyro"


@every_case
def test_a_batch_equals_its_single_runs(case):
    """Even where one run lacks samples and another has a wild one."""
    flight = even(3).spoilt(("sun", "star"), range(8, 12), lambda v: v * [[np.nan], [1], [1]])
    flight = flight.spoilt(("mag", "star"), [20], lambda v: np.vstack([v[:2], v[2, ::-1]]))
    batch = case.follow(flight)
    for index in range(3):
        assert_same(batch, case.follow(flight.run(index)), index)


@every_method
def test_a_batch_of_settings_equals_its_single_runs(case):
    flight = even(1).run(0).only(*case.sensors)

    def settings(scale):
        keys = ("sigma", "noise_density", "bias_walk", "bias_sigma")
        sensors = {
            name: {key: value * scale if key in keys else value for key, value in sensor.items()}
            for name, sensor in flight.sensors.items()
        }
        return case.settings(flight._replace(sensors=sensors), initial={"rate_sigma": scale / 5})

    batch = Estimator(stack([settings(1), settings(2)]), runs=2)
    last = [batch.add(*tick) for tick in flight.ticks][-1]
    for index, scale in enumerate((1, 2)):
        single = follow(flight, settings(scale))
        assert_allclose(last.attitude[index], single.attitude[-1], atol=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if "star" in case.sensors], ids=str)
def test_q_and_minus_q_are_alike(case):
    flight, first = even(2), even(2).attitudes[0].as_quat()
    flipped = flight.spoilt(["star"], range(0, 30, 2), np.negative)
    assert_same(case.follow(flipped), case.follow(flight))
    plus, minus = ({"attitude": (sign * first).tolist()} for sign in (1, -1))
    assert_same(case.follow(flipped, initial=minus), case.follow(flight, initial=plus))


@every_case
@pytest.mark.parametrize("poison", [np.nan, 1e200])
def test_a_diverging_run_spoils_no_other(case, poison):
    flight = even(3).only(*case.sensors)
    method = case.settings(flight).build_filter(case.method, (3,))

    def poisoned(state):
        if isinstance(state, tuple):
            return type(state)(*map(poisoned, state))
        if not isinstance(state, np.ndarray):
            return state
        state = state.copy()
        state[1] = poison
        return state

    class Diverging(type(method)):
        def predict(self, state, interval):
            state = poisoned(state) if interval.start_ns == 1_000_000_000 else state
            return super().predict(state, interval)

    clean = case.follow(flight)
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setitem(METHODS.ours, case.method, Diverging)
        spoilt = case.follow(flight)
    assert not np.allclose(spoilt.error[11:, 1], clean.error[11:, 1])
    assert_allclose(spoilt.error[:, ::2], clean.error[:, ::2], atol=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if case.method != "particle"], ids=str)
def test_goes_on_after_a_gap_in_which_the_body_turns_right_round(case):
    flight = tumble(2, 700, star=0.003).spoilt((*ALL, "star"), range(30, 630), lambda _: None)
    outcome = case.follow(flight)
    assert np.sqrt(np.mean(outcome.angle[-20:] ** 2)) < 2 * case.worst


@every_method
def test_sensors_that_speak_an_instant_apart_or_start_late(case):
    flight = tumble(2, 100).spoilt(["sun"], range(10), lambda value: value * np.nan)
    case = case._replace(sensors=VECTORS, motion=None)
    ticks = [
        [*tick[:2], tick[2]._replace(stamp_ns=tick[2].stamp_ns + 1000)] for tick in flight.ticks
    ]
    apart, together = case.follow(flight._replace(ticks=ticks)), case.follow(flight)
    for part in slice(3), slice(3, 6):
        assert apart.rms(part) < 1.5 * together.rms(part)


def kalman_bound(flight, step=0.1):
    """The mean squared error angle of the best filter, by Riccati's equation along the truth."""
    gyro, variances = flight.sensors["gyro"], []
    noise = np.diag(np.repeat([gyro["noise_density"], gyro["bias_walk"]], 3) ** 2) * step
    covariance = np.diag(np.repeat([10.0, gyro["bias_sigma"] ** 2], 3))
    for k, tick in enumerate(flight.ticks):
        information = np.linalg.inv(covariance)
        for sample in tick[1:]:
            seen = flight.attitudes[k].inv().apply(sample.reference)
            across = seen @ seen * np.eye(3) - np.outer(seen, seen)
            information[:3, :3] += across / flight.sensors[sample.source]["sigma"] ** 2
        covariance = np.linalg.inv(information)
        variances.append(np.trace(covariance[:3, :3]))
        slope = np.block([[np.cross(flight.rates[k], np.eye(3)), -np.eye(3)], [np.zeros((3, 6))]])
        covariance = expm(slope * step) @ covariance @ expm(slope * step).T + noise
    return np.array(variances)


def test_the_mekf_reaches_the_kalman_bound():
    # With a noisy gyro the errors are soon forgotten, so that 100 runs give the RMS to 1%.
    flight = tumble(100, 1000, noise_density=3e-3, bias_walk=1e-4)
    outcome = follow(flight, flight.settings("mekf"))
    assert outcome.rms() == pytest.approx(np.sqrt(kalman_bound(flight)[500:].mean()), rel=0.05)
    least, most = nees_band(100)
    assert least < outcome.nees()[-1].mean() < most
    assert least < outcome.nees().mean() < most


@pytest.mark.parametrize(
    ("method", "runs", "margin"), [*((name, 50, 0.1) for name in KALMAN[1:]), ("particle", 6, 0.3)]
)
def test_with_minimal_settings_the_others_are_as_good_as_the_mekf(method, runs, margin):
    flight = tumble(runs, 200)
    flight.sensors["gyro"] = {"kind": "gyro", "noise_density": 1e-4}
    ours, mekf = (follow(flight, flight.settings(name)) for name in (method, "mekf"))
    assert ours.rms() == pytest.approx(mekf.rms(), rel=margin)


def last_errors():
    return np.array([case.follow(even(2, 8)).error[-1] for case in CASES])


def test_every_filter_gives_the_same_without_the_extension(tmp_path):
    script = f"import test_filters as t; t.last_errors().tofile({str(tmp_path / 'errors')!r})"
    script += "; from attitude_estimation.kernels.dispatch import NATIVE; assert NATIVE is None"
    subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        cwd=Path(__file__).parent,
        env=os.environ | {"ATTITUDE_KERNELS": "numpy"},
        check=True,
    )
    assert_allclose(np.fromfile(tmp_path / "errors"), last_errors().ravel(), atol=1e-8)


def test_the_euler_ekf_says_when_it_nears_its_singularity_and_passes_it():
    star = {"kind": "attitude", "sigma": 1e-3}
    estimator = Estimator({"filter": "euler_ekf", "sensors": {"star": star}})
    for k, pitch in enumerate(np.radians(np.arange(70.5, 110))):
        truth = Rotation.from_rotvec([0, pitch, 0])
        estimate = estimator.add(Attitude(k * 10**9, "star", truth.as_quat()))
        assert (Rotation.from_quat(estimate.attitude).inv() * truth).magnitude() < 1e-3
        assert estimate.warnings.get(NEAR_SINGULARITY, False) == (85 < np.degrees(pitch) < 95)


@pytest.mark.parametrize("weight", [None, 1e3])
def test_the_predictive_filter_finds_the_torque_that_its_model_lacks(weight):
    torque, options = 1e-4, {"model_error": "torque", **({"weight": weight} if weight else {})}
    sensors = {"star": {"kind": "attitude", "sigma": 1e-3}}
    estimator = Estimator(
        {
            "filters": {"predictive": options},
            "sensors": sensors,
            "spacecraft": {"inertia": [2, 2, 2]},
        }
    )
    for k in range(60):
        truth = Rotation.from_rotvec([0, 0, torque / 2 * (k / 2) ** 2 / 2])
        estimate = estimator.add(Attitude(k * 500_000_000, "star", truth.as_quat()))
    assert_allclose(estimate.extras["model_error"], [0, 0, torque], atol=0.02 * torque)


@pytest.mark.parametrize("orthogonalisation", ["iterative", "svd"])
@pytest.mark.parametrize("after_propagation", [True, False])
def test_irp_agrees_with_an_mekf_on_the_same_model(orthogonalisation, after_propagation):
    flight = even(3).only(*VECTORS)
    options = {"orthogonalisation": orthogonalisation, "after_propagation": after_propagation}
    irp, mekf = (
        follow(flight, flight.settings("irp", options)),
        follow(flight, flight.settings("mekf")),
    )
    assert_allclose(irp.error[-10:], mekf.error[-10:], atol=3e-4)


@pytest.mark.parametrize("method", KALMAN)
def test_a_second_gyro_is_averaged_in(method):
    one, other = (tumble(30, 100, noise_density=3e-3, seed=seed) for seed in (0, 1))
    ticks = [
        [*a, b[0]._replace(source="spare")] for a, b in zip(one.ticks, other.ticks, strict=True)
    ]
    both = one._replace(ticks=ticks, sensors={**one.sensors, "spare": one.sensors["gyro"]})
    single, double = (follow(flight, flight.settings(method)) for flight in (one, both))
    assert double.rms(slice(3, 6)) == pytest.approx(single.rms(slice(3, 6)) / 2**0.5, rel=0.1)
    least, most = nees_band(30)
    assert least < double.nees()[50:].mean() < most
