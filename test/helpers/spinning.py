"""A free or shaken body, integrated by SciPy, with a gyro and two vectors at any stamps."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from attitude_estimation import Estimator, Rate, Vector

INERTIA = np.array([0.05, 0.04, 0.02])
REFERENCES = {"mag": np.array([0.6, 0.8, 0.0]), "sun": np.array([0.0, -0.6, 0.8])}
BIAS_SIGMA = 2e-3


class Body(NamedTuple):
    speed: float
    acceleration: object = None  # a function of time, in place of Euler's equations

    @functools.cache  # noqa: B019
    def path(self, seconds):
        """Its quaternion, rate and integrated rate, as a function of time."""

        def slope(time, state):
            vector, scalar, rate = state[:3], state[3], state[4:7]
            free = np.cross(INERTIA * rate, rate) / INERTIA
            change = self.acceleration(time) if self.acceleration else free
            return [
                *(scalar * rate + np.cross(vector, rate)) / 2,
                -vector @ rate / 2,
                *change,
                *rate,
            ]

        start = [0.5, -0.5, 0.5, 0.5, *self.speed * np.array([0.33, -0.49, 0.81]), 0, 0, 0]
        options = {"dense_output": True, "rtol": 1e-10, "atol": 1e-12}
        return solve_ivp(slope, (-2, seconds), start, "DOP853", **options).sol


class Flown(NamedTuple):
    """By the gyro's stamp, and then by run."""

    errors: np.ndarray
    covariances: np.ndarray
    rate_errors: np.ndarray
    warnings: set
    estimator: Estimator

    def rms(self, rows=np.s_[20:]):
        return np.sqrt(np.mean(np.sum(self.errors[rows] ** 2, axis=-1)))

    def nees(self, rows=np.s_[20:]):
        return _nees(self.errors[rows], self.covariances[rows][..., :3, :3])

    def rate_nees(self, rows=np.s_[20:]):
        return _nees(self.rate_errors[rows], self.covariances[rows][..., 3:6, 3:6])


def _nees(errors, covariances):
    return np.mean(errors[..., None, :] @ np.linalg.solve(covariances, errors[..., None]))


def fly(
    body,
    period,
    *,
    steps=100,
    runs=30,
    only=None,
    offsets=(0,),
    jitter=0,
    lost=0,
    density=2e-4,
    sigma=5e-3,
    limit=np.inf,
    gyros=({},),
    options=None,
    method="mekf",
):
    """`offsets` of the vectors are in parts of the gyro's step. `only` picks one run."""
    random, pick = np.random.default_rng(0), ... if only is None else only
    times = period * (np.arange(steps + 1) + random.uniform(-jitter, jitter, steps + 1)).round(3)
    path, names = body.path(times[-1] + 1), ["gyro", "spare"][: len(gyros)]
    known = {"kind": "gyro", "noise_density": density, "bias_sigma": BIAS_SIGMA, "bias_walk": 0}
    sensors = {name: known | keys for name, keys in zip(names, gyros, strict=True)}
    for name, reference in REFERENCES.items():
        sensors[name] = {"kind": "vector", "sigma": sigma, "reference": list(reference)}
    settings = {
        "sensors": sensors,
        "filters": {method: options or {}},
        "spacecraft": {"inertia": list(INERTIA)},
        "initial": {"rate_sigma": max(body.speed, 0.2)},
    }
    estimator = Estimator(settings, method, runs=runs if only is None else None)
    biases, rows, warnings = random.normal(0, BIAS_SIGMA, (len(gyros), runs, 3)), [], set()
    for before, time in itertools.pairwise(times):
        samples, now = [], path(time)
        for seen in time - (time - before) * np.array(offsets if rows else (0,)):
            to_body = Rotation.from_quat(path(seen)[:4]).inv()
            for name, reference in REFERENCES.items():
                value = to_body.apply(reference) + random.normal(0, sigma, (runs, 3))
                samples.append(Vector(round(seen * 1e9), name, value[pick]))
        for name, keys, bias in zip(names, gyros, biases, strict=True):
            rate = (now - path(before))[7:] / (time - before) if keys.get("averaged") else now[4:7]
            value = rate + bias + random.normal(0, density / period**0.5, (runs, 3))
            value = value.clip(-limit, limit) if name == "gyro" else value
            value[random.random(runs) < lost * (len(rows) > 2)] = np.nan
            samples.append(Rate(round(time * 1e9), name, value[pick]))
        estimate = estimator.add(*samples)
        error = Rotation.from_quat(estimate.attitude).inv() * Rotation.from_quat(now[:4])
        rows.append((error.as_rotvec(), estimate.covariance, now[4:7] - estimate.rate))
        warnings |= set(estimate.warnings)
    return Flown(*map(np.array, zip(*rows, strict=True)), warnings, estimator)
