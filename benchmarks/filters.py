"""The cost of a filter step beside the peers': one gyro sample and two vectors, on one core.

Needs the extra `benchmarks`. Ours go through `Estimator.add` with the default settings, so with
gating, recovery and the history for late samples. Exits with 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ahrs
import attipy
import numpy as np
import particles
import vqf
from filterpy import kalman
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, Rate, Vector, load_settings
from attitude_estimation.filters import METHODS

STEPS, ROUNDS, PARTICLES, RUNS = 400, 9, 2000, 1000
STEP_S, NOISE_DENSITY, BIAS_WALK, BIAS_SIGMA, SIGMA = 0.01, 1e-3, 1e-5, 0.01, 0.01
_, FIELD = REFERENCES = np.array([[0.0, 0.0, 1.0], [0.6, 0.0, 0.8]])
RATE = np.array([0.03, -0.05, 0.08])
TARGETS = [  # ours, the peer, and how many times as fast
    ("mekf", "ahrs EKF", 25),
    ("ukf", "ahrs UKF", 5),
    ("ukf", "filterpy UKF", 1.5),
    ("particle", "particles bootstrap", 1),
]

random = np.random.default_rng(0)
TO_BODY = Rotation.from_rotvec(np.outer(STEP_S * np.arange(STEPS), -RATE))
GYRO = RATE + random.normal(0, NOISE_DENSITY / STEP_S**0.5, (STEPS, 3))
ACCEL, MAG = (TO_BODY.apply(r) + random.normal(0, SIGMA, (STEPS, 3)) for r in REFERENCES)

Step = Callable[[int], Any]


def ours(method: str, runs: int | None = None, *, constant: bool = True) -> Step:
    """The references are constants, as for the peers, or else come with each sample."""
    gyro = {"noise_density": NOISE_DENSITY, "bias_walk": BIAS_WALK, "bias_sigma": BIAS_SIGMA}
    sensors: dict[str, Any] = {
        "gyro": {"kind": "gyro", **gyro},
        "accel": {"kind": "vector", "sigma": SIGMA},
        "mag": {"kind": "vector", "sigma": SIGMA},
    }
    if constant:
        sensors["accel"]["reference"], sensors["mag"]["reference"] = REFERENCES.tolist()
    up, field = (None, None) if constant else REFERENCES
    estimator = Estimator(load_settings({"filter": method, "sensors": sensors}), runs=runs)
    rates, accel, mag = (
        np.repeat(values[:, None], runs, axis=1) if runs else values
        for values in (GYRO, ACCEL, MAG)
    )

    def step(k: int) -> Any:
        stamp_ns = k * 10_000_000
        return estimator.add(
            Rate(stamp_ns, "gyro", rates[k]),
            Vector(stamp_ns, "accel", accel[k], up),
            Vector(stamp_ns, "mag", mag[k], field),
        )

    return step


def with_ahrs(kind: Any) -> Step:
    peer, attitude = kind(mag=MAG, frequency=1 / STEP_S), np.array([1.0, 0, 0, 0])
    peer.a_ref, peer.m_ref = REFERENCES

    def step(k: int) -> None:
        attitude[:] = peer.update(attitude, GYRO[k], ACCEL[k], MAG[k])

    return step


def turned(x: Any, y: Any, z: Any, w: Any, a: Any, b: Any, c: Any) -> tuple[Any, ...]:
    """For the general-purpose peers: a quaternion after a small turn of 2 (a, b, c)."""
    x, y, z, w = (
        x + w * a + y * c - z * b,
        y + w * b + z * a - x * c,
        z + w * c + x * b - y * a,
        w - x * a - y * b - z * c,
    )
    scale = (x * x + y * y + z * z + w * w) ** -0.5
    return x * scale, y * scale, z * scale, w * scale


def seen(x: Any, y: Any, z: Any, w: Any) -> Any:
    """Both references in body axes."""
    north = np.array([1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)])
    up = np.array([2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)])
    return np.concatenate([up, FIELD[0] * north + FIELD[2] * up])


def with_filterpy() -> Step:
    def move(state: Any, seconds: float, rate: Any) -> Any:
        return np.array([*turned(*state[:4], *(rate - state[4:]) * (seconds / 2)), *state[4:]])

    points = kalman.MerweScaledSigmaPoints(7, alpha=0.1, beta=2, kappa=0)
    peer = kalman.UnscentedKalmanFilter(7, 6, STEP_S, lambda x: seen(*x[:4]), move, points)
    peer.x, peer.P, peer.R = np.eye(7)[3], np.eye(7) * BIAS_SIGMA**2, np.eye(6) * SIGMA**2
    peer.Q = np.diag([NOISE_DENSITY**2 / 4] * 4 + [BIAS_WALK**2] * 3) * STEP_S
    vectors = np.hstack([ACCEL, MAG])

    def step(k: int) -> None:
        peer.predict(rate=GYRO[k])
        peer.update(vectors[k])

    return step


class Bootstrap(particles.FeynmanKac):
    """Attitude and bias, started at the truth."""

    def M0(self, count: int) -> Any:  # noqa: N802
        return np.eye(7)[3] + random.normal(0, BIAS_SIGMA, (count, 7))

    def M(self, k: int, cloud: Any) -> Any:  # noqa: N802
        noise = random.standard_normal((2, len(cloud), 3)) * STEP_S**0.5
        turn = (GYRO[k] - cloud[:, 4:]) * STEP_S + NOISE_DENSITY * noise[0]
        bias = cloud[:, 4:] + BIAS_WALK * noise[1]
        return np.column_stack([*turned(*cloud.T[:4], *turn.T / 2), bias])

    def logG(self, k: int, _: Any, cloud: Any) -> Any:  # noqa: N802
        residual = seen(*cloud.T[:4]) - np.concatenate([ACCEL[k], MAG[k]])[:, None]
        return (residual**2).sum(axis=0) / (-2 * SIGMA**2)


def with_particles() -> Step:
    peer = particles.SMC(Bootstrap(STEPS), N=PARTICLES, resampling="systematic")
    return lambda _: next(peer)


def with_vqf() -> Step:
    peer = vqf.VQF(STEP_S)

    def step(k: int) -> Any:
        peer.update(GYRO[k], ACCEL[k], MAG[k])
        return peer.getQuat9D()

    return step


def with_vqf_in_one_call() -> Step:
    peer, half = vqf.VQF(STEP_S), STEPS // 2
    return lambda k: k % half or peer.updateBatch(GYRO[k:][:half], ACCEL[k:][:half], MAG[k:][:half])


def with_attipy() -> Step:
    peer, force = attipy.AHRS(1 / STEP_S), ACCEL * -9.81
    return lambda k: peer.update(force[k], GYRO[k], yaw=RATE[2] * k * STEP_S, yaw_var=SIGMA**2)


def microseconds(step: Step) -> float:
    """CPU time of a step, once the filter has settled."""
    for k in range(STEPS // 2):
        step(k)
    began = time.process_time()
    for k in range(STEPS // 2, STEPS):
        step(k)
    return (time.process_time() - began) / (STEPS / 2) * 1e6


def main() -> int:
    contestants: dict[str, Callable[[], Step]] = {
        **{method: partial(ours, method) for method in METHODS.ours},
        "mekf, a reference each sample": partial(ours, "mekf", constant=False),
        f"mekf, {RUNS} runs at once": partial(ours, "mekf", RUNS),
        "ahrs EKF": partial(with_ahrs, ahrs.filters.EKF),
        "ahrs UKF": partial(with_ahrs, ahrs.filters.UKF),
        "filterpy UKF": with_filterpy,
        "particles bootstrap": with_particles,
        "VQF": with_vqf,
        "VQF, a whole log in one call": with_vqf_in_one_call,
        "attipy": with_attipy,
    }
    # Taking turns spreads a busy machine's noise over all.
    rounds = [[microseconds(make()) for make in contestants.values()] for _ in range(ROUNDS)]
    cost = dict(zip(contestants, np.median(rounds, axis=0), strict=True))
    for name, spent in cost.items():
        each = f"  ({spent / PARTICLES:.3f} a particle)" if name.startswith("particle") else ""
        print(f"{name:30}{spent:9.1f} µs a step{each}")
    missed = False
    for method, peer, target in TARGETS:
        ratio = cost[peer] / cost[method]
        missed |= ratio < target
        verdict = "met" if ratio >= target else "MISSED"
        print(
            f"{method} is {ratio:.2f} times as fast as {peer}; the target of {target} is {verdict}"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
