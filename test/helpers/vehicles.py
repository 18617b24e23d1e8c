"""Seeded logs of a MEMS IMU on a car, a multirotor, an air bearing or a desk, with their truth.

Each vehicle gives its attitude and acceleration in east, north and up. The samples follow from
those by SciPy's rotations, and owe nothing to the estimator's equations.
"""

from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.spatial.transform import Rotation

GRAVITY = np.array([0, 0, 9.81])


class Ride(NamedTuple):
    log: dict  # for estimate_log
    truth: Rotation
    bias: np.ndarray  # the gyro's


def _integral(values, t):
    return cumulative_trapezoid(values, t, axis=0, initial=0)


def _held(rng, t, levels, hold_s, change_s):
    """Levels that are drawn anew every `hold_s` or so, with smooth changes between them."""
    starts = np.cumsum(rng.uniform(0.5, 1.5, int(2 * t[-1] / hold_s) + 2) * hold_s + change_s)
    times = np.c_[np.r_[-1, starts[:-1]], starts - change_s].ravel()
    return PchipInterpolator(times, np.repeat(levels(len(starts)), 2, axis=0))(t)


def _wander(rng, t, sigma, seconds, width=3):
    knots = np.arange(-seconds, t[-1] + 2 * seconds, seconds)
    return CubicSpline(knots, rng.normal(0, sigma, (len(knots), width)))(t)


def _after(t, rest_s, over_s=3.0):
    """From 0 to 1, smoothly, once the rest is over."""
    x = np.clip((t - rest_s) / over_s, 0, 1) if rest_s else np.ones(len(t))
    return x**3 * (10 - 15 * x + 6 * x**2)


def car(rng, t, rest_s):
    """Straights, bends and circles at up to 0.3 g, on a road that is not quite level."""
    going = _after(t, rest_s, 8)
    speed = going * _held(rng, t, lambda n: rng.uniform(2, 15, n), 15, 8)
    sideways = _held(rng, t, lambda n: rng.uniform(-3, 3, n) * (rng.random(n) < 0.6), 12, 2)
    turn_rate = going * np.clip(sideways / np.maximum(speed, 1), -0.6, 0.6)
    heading = rng.uniform(-np.pi, np.pi) + _integral(turn_rate, t)
    slope = going[:, None] * (_wander(rng, t, 0.015, 8, 2) + _wander(rng, t, 0.002, 0.4, 2))
    attitude = Rotation.from_euler("ZYX", np.c_[heading, slope])
    velocity = attitude.apply([1, 0, 0]) * speed[:, None]
    return attitude, np.gradient(velocity, t, axis=0), 0.3 * going


def multirotor(rng, t, rest_s):
    """Its thrust is along its own z, so only drag shows the accelerometer a tilt."""
    going = _after(t, rest_s)[:, None]
    cruise = _held(rng, t, lambda n: rng.normal(0, [3, 3, 0.5], (n, 3)), 6, 4)
    velocity = going * (cruise + _wander(rng, t, 0.3, 1.5))
    acceleration = np.gradient(velocity, t, axis=0)
    thrust = acceleration + GRAVITY + 0.3 * velocity
    axis = np.cross([0, 0, 1], thrust)
    size = np.linalg.norm(axis, axis=1, keepdims=True)
    tilt = Rotation.from_rotvec(axis / (size + 1e-12) * np.arctan2(size, thrust[:, 2:]))
    heading = rng.uniform(-np.pi, np.pi) + _integral(going * _wander(rng, t, 0.3, 5, 1), t)
    return tilt * Rotation.from_rotvec(heading * [0, 0, 1]), acceleration, going[:, 0]


def air_bearing(rng, t, rest_s):
    """It drifts about the vertical at 0.05 to 3°/s, and swings slowly as a pendulum."""
    going = _after(t, rest_s)
    drift = np.radians(0.05 * 60 ** rng.random()) * rng.choice([-1, 1])
    heading = rng.uniform(-np.pi, np.pi) + _integral(going * drift, t)
    swing = rng.choice([0, 0.01, 0.1]) * np.sin(t[:, None] / rng.uniform(3, 15, 2))
    attitude = Rotation.from_euler("ZYX", np.c_[heading, going[:, None] * swing])
    return attitude, np.zeros((len(t), 3)), 0 * going


def hand(rng, t, rest_s):
    """Waved about at arm's length, from any attitude."""
    going = _after(t, rest_s)[:, None]
    turned = Rotation.from_rotvec(going * _wander(rng, t, 0.8, rng.uniform(0.7, 3)))
    velocity = np.gradient(going * _wander(rng, t, 0.2, rng.uniform(0.5, 2)), t, axis=0)
    start = Rotation.random(random_state=rng)
    return start * turned, np.gradient(velocity, t, axis=0), 0 * going[:, 0]


VEHICLES = {each.__name__: each for each in (car, multirotor, air_bearing, hand)}


def ride(vehicle, seed, *, seconds=120, hertz=100, rest_s=10, bias_sigma=0.005):
    rng, t = np.random.default_rng(seed), np.arange(round(seconds * hertz)) / hertz
    attitude, acceleration, shaking = VEHICLES[vehicle](rng, t, rest_s)
    rate = (attitude[:-1].inv() * attitude[1:]).as_rotvec() * hertz
    dip, bias = np.radians(rng.uniform(-70, 70)), rng.normal(0, bias_sigma, 3)
    field = 5e-5 * np.array([0, np.cos(dip), np.sin(dip)])

    def read(truth, distortion, offset, density):
        noise = rng.normal(size=truth.shape) * np.reshape(density, (-1, 1)) * np.sqrt(hertz)
        return truth @ (np.eye(3) + rng.normal(0, distortion, (3, 3))) + offset + noise

    force = attitude.inv().apply(acceleration + GRAVITY)
    log = {
        "time": t,
        "gyro": read(np.r_[rate[:1], rate], 0.002, bias, 1.5e-4 + 3e-4 * shaking),
        "accel": read(force, 0.001, rng.normal(0, 0.02, 3), 0.003 + 0.05 * shaking),
        "mag": read(attitude.inv().apply(field), 0.002, rng.normal(0, 2e-7, 3), 4e-8),
    }
    return Ride(log, attitude, bias)


def errors_deg(attitude, truth):
    """The whole angle, and the inclination's."""
    error = Rotation.from_quat(attitude) * truth.inv()
    return np.degrees([error.magnitude(), np.arccos(error.apply([0, 0, 1])[:, 2].clip(-1, 1))])
