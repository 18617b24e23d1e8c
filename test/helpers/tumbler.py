"""A tumbling body and its samples, made with SciPy alone: truth that owes nothing to a kernel."""

import collections
import functools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation import Attitude, Estimator, Rate, Vector, load_settings

INERTIA = np.array([[0.05, 0.002, 0.0], [0.002, 0.04, -0.001], [0.0, -0.001, 0.02]])
FIELD_T = 3e-5


@functools.cache
def torque_free(speed, step, count):
    """The attitudes and rates of a body that starts at `speed` rad/s."""

    def slope(_, state):
        rate, matrix = state[:3], state[3:].reshape(3, 3)
        acceleration = np.linalg.solve(INERTIA, np.cross(INERTIA @ rate, rate))
        return [*acceleration, *np.cross(matrix, rate).ravel()]

    times = step * np.arange(count)
    first = [
        *(speed * np.array([2, -3, 6]) / 7),
        *Rotation.from_rotvec([2, -1, 1]).as_matrix().flat,
    ]
    states = solve_ivp(slope, times[[0, -1]], first, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
    return Rotation.from_matrix(states[:, 3:].reshape(-1, 3, 3)), states[:, :3]


class Flight(NamedTuple):
    sensors: dict  # their settings, and no more than the least
    ticks: list  # the samples of each stamp, with the runs on their first axis
    attitudes: Rotation
    rates: np.ndarray

    def only(self, *names):
        ticks = [[sample for sample in tick if sample.source in names] for tick in self.ticks]
        return self._replace(sensors={name: self.sensors[name] for name in names}, ticks=ticks)

    def run(self, index):
        """One run of the batch."""
        ticks = [[s._replace(value=s.value[index]) for s in tick] for tick in self.ticks]
        return self._replace(ticks=ticks)

    def spoilt(self, names, stamps, change):
        """With `change(value)` for the values of some sensors at some stamps; None loses one."""
        ticks = [list(tick) for tick in self.ticks]
        for k in stamps:
            changed = (
                s._replace(value=change(s.value)) if s.source in names else s for s in ticks[k]
            )
            ticks[k] = [sample for sample in changed if sample.value is not None]
        return self._replace(ticks=ticks)

    def value(self, name, stamp):
        return next(sample.value for sample in self.ticks[stamp] if sample.source == name)

    def settings(self, method, options=None, **more):
        return load_settings({"sensors": self.sensors, "filters": {method: options}, **more})


def tumble(
    runs,
    count=200,
    step=0.1,
    speed=0.1,
    noise_density=1e-4,
    bias_walk=1e-6,
    bias_sigma=0.01,
    mag=1e-7,
    sun=0.01,
    star=None,
    vectors_every=1,
    seed=0,
):
    """A gyro, a magnetometer in a field that turns, a Sun sensor and perhaps a star tracker."""
    attitudes, rates = torque_free(speed, step, count)
    random = np.random.default_rng(seed)

    def noise(sigma):
        return sigma * random.standard_normal((count, runs, 3))

    bias = noise(bias_sigma)[0] + noise(bias_walk * step**0.5).cumsum(axis=0)
    gyro = rates[:, None] + bias + noise(noise_density / step**0.5)
    turning = Rotation.from_rotvec(np.outer(step * np.arange(count), [0, 0.002, 0]))
    references = {
        "mag": turning.apply([0, 0.6 * FIELD_T, 0.8 * FIELD_T]),
        "sun": np.tile([1.0, 0, 0], (count, 1)),
    }
    sensors = {
        "gyro": {
            "kind": "gyro",
            "noise_density": noise_density,
            "bias_walk": bias_walk,
            "bias_sigma": bias_sigma,
        },
        "mag": {"kind": "vector", "sigma": mag},
        "sun": {"kind": "vector", "sigma": sun},
    }
    stamps = [round(k * step * 1e9) for k in range(count)]
    ticks = [[Rate(stamp, "gyro", value)] for stamp, value in zip(stamps, gyro, strict=True)]
    for name, reference in references.items():
        seen = attitudes.inv().apply(reference)[:, None] + noise(sensors[name]["sigma"])
        for k in range(0, count, vectors_every):
            ticks[k].append(Vector(stamps[k], name, seen[k], reference[k]))
    if star:
        sensors["star"] = {"kind": "attitude", "sigma": star}
        for k, errors in enumerate(noise(star)):
            seen = attitudes[k] * Rotation.from_rotvec(errors)
            ticks[k].append(Attitude(stamps[k], "star", seen.as_quat()))
    return Flight(sensors, ticks, attitudes, rates)


class Outcome(NamedTuple):
    """Arrays over stamps and then runs; NaN where there was no estimate."""

    attitude: np.ndarray
    error: np.ndarray  # of attitude and rate
    covariance: np.ndarray
    warnings: dict  # by text
    estimator: Estimator

    @property
    def angle(self):
        return np.linalg.norm(self.error[..., :3], axis=-1)

    def rms(self, part=slice(3)):
        """Over the second half, of the attitude unless told otherwise."""
        return np.sqrt(np.mean(self.error[len(self.error) // 2 :, ..., part] ** 2) * 3)

    def nees(self, part=slice(3)):
        error, covariance = self.error[..., part], self.covariance[..., part, part]
        return (error * np.linalg.solve(covariance, error[..., None])[..., 0]).sum(axis=-1)


def follow(flight, settings):
    runs = next(filter(None, flight.ticks))[0].value.shape[:-1]
    warnings = collections.defaultdict(lambda: np.zeros((count, *runs), bool))
    estimator, count = Estimator(settings, runs=runs[0] if runs else None), len(flight.ticks)
    attitude, rate = np.full((count, *runs, 4), np.nan), np.full((count, *runs, 3), np.nan)
    covariance = np.full((count, *runs, 6, 6), np.nan)
    for k, tick in enumerate(flight.ticks):
        if tick and (estimate := estimator.add(*tick)):
            attitude[k], rate[k] = estimate.attitude, estimate.rate
            for text, holds in estimate.warnings.items():
                warnings[text][k] = holds
            if estimate.covariance is not None:
                covariance[k] = estimate.covariance[..., :6, :6]
    known = np.isfinite(attitude).all(axis=-1)
    stamps = np.nonzero(known)[0]
    error = np.full((count, *runs, 6), np.nan)
    turns = Rotation.from_quat(attitude[known]).inv() * flight.attitudes[stamps]
    error[known] = np.hstack([turns.as_rotvec(), flight.rates[stamps] - rate[known]])
    return Outcome(attitude, error, covariance, warnings, estimator)


def nees_band(runs, size=3):
    """Where the mean NEES of so many independent runs lies 999 times in 1,000."""
    return chi2.ppf([0.0005, 0.9995], runs * size) / runs
