"""The C core's cost beside the peers': a gyro and two vectors at 100 Hz, with the monitor on.

Needs the extra `benchmarks`. Exits with 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import ahrs
import numpy as np
import vqf
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, Rate, Vector, estimate_log

ROWS, ADDED, ROUNDS, STEP_NS = 100_000, 5000, 9, 10_000_000
NOISE_DENSITY, SIGMA = 1e-3, 0.01
REFERENCES = {"sun": np.array([0.0, 0.0, 1.0]), "mag": np.array([1.8, 0.0, 2.4])}
IDEAL = {
    "gyro": {"kind": "gyro", "noise_density": NOISE_DENSITY, "bias_walk": 1e-5},
    **{
        n: {"kind": "vector", "sigma": SIGMA, "reference": r.tolist()}
        for n, r in REFERENCES.items()
    },
}
MATRIX = {"scale_sigma": 0.01, "misalignment_sigma": 0.01}
ERRORS = {"gyro": MATRIX, "mag": {"bias_sigma": 0.2, **MATRIX}, "sun": {"bias_sigma": 0.01}}
IMPERFECT = {name: keys | ERRORS[name] for name, keys in IDEAL.items()}  # 30 states

random, seconds = np.random.default_rng(0), np.arange(ROWS) * STEP_NS / 1e9
# A body that cones, so that its rate turns and the errors can be learnt.
SPIN, PRECESSION = np.array([0.03, -0.05, 0.08]), np.array([0.02, 0.01, 0.0])
spun = Rotation.from_rotvec(np.outer(seconds, SPIN))
TO_BODY = (Rotation.from_rotvec(np.outer(seconds, PRECESSION)) * spun).inv()
LOG = {
    "time": seconds,
    "gyro": SPIN + spun.inv().apply(PRECESSION) + random.normal(0, 10 * NOISE_DENSITY, (ROWS, 3)),
    **{n: TO_BODY.apply(r) + random.normal(0, SIGMA, (ROWS, 3)) for n, r in REFERENCES.items()},
}
DELAYS_NS = {"gyro": 0, "sun": 30_000, "mag": 60_000}  # too short for the body to turn

Work = Callable[[], int]  # returns how many steps it took


def whole_log(sensors: Any, *, apart: bool = False, smooth: bool = False) -> Work:
    logs = [{"time": seconds + delay / 1e9, name: LOG[name]} for name, delay in DELAYS_NS.items()]

    def work() -> int:
        estimate_log(logs if apart else LOG, {"sensors": sensors}, smooth)
        return ROWS

    return work


def with_vqf() -> Work:
    peer, force = vqf.VQF(STEP_NS / 1e9), 9.81 * LOG["sun"]
    return lambda: len(peer.updateBatch(LOG["gyro"], force, LOG["mag"])["quat9D"])


def rows() -> Any:
    stamps_ns = range(0, ADDED * STEP_NS, STEP_NS)
    return list(zip(stamps_ns, LOG["gyro"], LOG["sun"], LOG["mag"], strict=False))


def live(*, apart: bool = False, singly: bool = False) -> Work:
    add, samples = Estimator({"sensors": IDEAL}).add, rows()
    _, second, third = (apart * delay_ns for delay_ns in DELAYS_NS.values())

    def together() -> int:
        for ns, rate, sun, mag in samples:
            add(
                Rate(ns, "gyro", rate),
                Vector(ns + second, "sun", sun),
                Vector(ns + third, "mag", mag),
            )
        return ADDED

    def one_by_one() -> int:
        for ns, rate, sun, mag in samples:
            add(Rate(ns, "gyro", rate))
            add(Vector(ns + second, "sun", sun))
            add(Vector(ns + third, "mag", mag))
        return ADDED

    return one_by_one if singly else together


def with_ahrs() -> Work:
    peer, samples = ahrs.filters.EKF(mag=LOG["mag"][:1], frequency=1e9 / STEP_NS), rows()[:500]
    peer.a_ref, peer.m_ref = (r / np.linalg.norm(r) for r in REFERENCES.values())

    def work() -> int:
        attitude = np.array([1.0, 0, 0, 0])
        for _, *sample in samples:
            attitude = peer.update(attitude, *sample)
        return len(samples)

    return work


CONTESTANTS: dict[str, Callable[[], Work]] = {
    "VQF, updateBatch": with_vqf,
    "estimate_log": partial(whole_log, IDEAL),
    "estimate_log, 30 states": partial(whole_log, IMPERFECT),
    "estimate_log, no shared stamps": partial(whole_log, IDEAL, apart=True),
    "estimate_log, smoothed": partial(whole_log, IDEAL, smooth=True),
    "ahrs EKF": with_ahrs,
    "add": live,
    "add, no shared stamps": partial(live, apart=True),
    "add, a call for each sample": partial(live, singly=True),
    "add, a call and a stamp for each": partial(live, apart=True, singly=True),
}
TARGETS = [  # the most that the first may cost, in times the second or else in µs
    ("estimate_log", "VQF, updateBatch", 4),
    ("estimate_log, 30 states", None, 15),
    ("add", "ahrs EKF", 1 / 25),
    ("add, no shared stamps", "add", 2),
    ("add, a call and a stamp for each", "add, a call for each sample", 2),
    ("estimate_log, no shared stamps", "estimate_log", 2),
]


def microseconds(work: Work) -> float:
    began = time.process_time()
    steps = work()
    return (time.process_time() - began) / steps * 1e6


def main() -> int:
    # Taking turns spreads a busy machine's noise over all.
    rounds = [[microseconds(make()) for make in CONTESTANTS.values()] for _ in range(ROUNDS)]
    cost = dict(zip(CONTESTANTS, np.median(rounds, axis=0), strict=True))
    for name, spent in cost.items():
        print(f"{name:34}{spent:8.2f} µs for three samples")
    missed = False
    for ours, other, most in TARGETS:
        found = cost[ours] / cost.get(other or "", 1)
        missed |= found > most
        verdict, unit = "MISSED" if found > most else "met", f"times [{other}]" if other else "µs"
        print(f"[{ours}] costs {found:.3g} {unit}; the target of {most:.3g} is {verdict}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
