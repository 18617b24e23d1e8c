"""Seeded faults of any sensor, shape, size, direction, start and length, and what each costs.

A scene is one set of sensors, rate and motion. Each run of its batch has faults of its own, and is
flown three times: as it is, with the bad samples left out, and with the gate off.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from tumbler import Flight, follow, torque_free

from attitude_estimation import Attitude, Rate, Vector

SECONDS, SETTLED_S, FIELD_T, SUN = 300, 40, 3e-5, np.array([0.0, -0.6, 0.8])
GYRO = {"kind": "gyro", "noise_density": 2e-4, "bias_walk": 2e-6, "bias_sigma": 2e-3}
SENSORS = {
    "gyro": GYRO,
    "spare": GYRO,
    "mag": {"kind": "vector", "sigma": 2e-7},
    "boom": {"kind": "vector", "sigma": 3e-7},
    "sun": {"kind": "vector", "sigma": 5e-3},
    "star": {"kind": "attitude", "sigma": 5e-4},
}
SETS = (
    ("gyro", "mag", "sun"),
    ("gyro", "mag", "sun", "star"),
    ("gyro", "spare", "mag", "sun"),
    ("gyro", "mag", "boom", "sun"),
    ("gyro", "mag", "star"),
)
RATES_HZ, SPEEDS = (1, 2, 5, 10), (0.06, 0.005, 0.0, 0.03, 0.001)
SHAPES = {
    "gyro": ("step", "wander", "noise", "stuck axis"),
    "vector": ("step", "wander", "pulses", "noise", "outliers", "stuck axis", "lock", "backwards"),
    "attitude": ("step", "wander", "pulses", "noise", "outliers", "lock"),
}


class Fault(NamedTuple):
    sensor: str
    shape: str
    size: float  # in σ of one sample; of a lock, in 0.02 rad
    start_s: float
    end_s: float

    def __str__(self):
        return "{} {} {:.0f}σ {:.0f}–{:.0f} s".format(*self)


class Scene(NamedTuple):
    names: tuple
    rate_hz: float
    speed: float
    seed: int


class Case(NamedTuple):
    scene: Scene
    run: int
    faults: list
    shown: bool  # whether another sensor of attitude was sound all through each fault
    rms: float
    rms_told: float
    rms_ungated: float
    unwarned_s: float  # the longest time over 5σ off with no warning
    named: set

    @property
    def aims(self):
        """Whether it meets each that applies."""
        near = {"near told": self.rms < 1.3 * self.rms_told} if self.shown else {}
        return near | {
            "harmless": self.rms <= 1.2 * self.rms_ungated,
            "honest": self.unwarned_s < 10,
            "named": self.named == {fault.sensor for fault in self.faults},
        }


def scenes(seed=0):
    """Twenty, which pair each set of sensors with each rate."""
    for number, (names, rate_hz) in enumerate(itertools.product(SETS, RATES_HZ)):
        yield Scene(names, rate_hz, SPEEDS[(number + seed) % len(SPEEDS)], 100 * seed + number)


def _drawn(name, random):
    shape = random.choice(SHAPES[SENSORS[name]["kind"]])
    size, length = np.exp(random.uniform(np.log([3, 5]), np.log([100, 200])))
    start = random.uniform(SETTLED_S + 10, SECONDS - 60)
    if shape == "wander":  # it ends at this size
        size, length = 2 * size, max(length, 20)
    return Fault(name, str(shape), size, start, start + length)


def _locked(values, attitudes, rotvec):
    """On a reflection or the wrong stars, which stay put in space."""
    turn = Rotation.from_rotvec(rotvec)
    if values.shape[-1] == 4:
        return (turn * Rotation.from_quat(values)).as_quat()
    return (attitudes.inv() * turn * attitudes).apply(values)


def _spoil(fault, values, sigma, times, attitudes, random):
    """One run's values, in place. Returns the rows that it spoilt."""
    rows = (times >= fault.start_s) & (times < fault.end_s)
    if fault.shape == "pulses":
        rows &= (times - fault.start_s) % 10 < 3
    elif fault.shape == "outliers":
        rows &= random.random(len(times)) < 0.3
    direction = Rotation.random(random_state=random).apply([0, 0, 1])
    error = np.tile(direction * fault.size * sigma, (rows.sum(), 1))
    if fault.shape == "wander":
        error *= ((times[rows] - fault.start_s) / (fault.end_s - fault.start_s))[:, None]
    elif fault.shape in ("noise", "outliers"):
        error = random.normal(0, fault.size * sigma, error.shape)
    if not rows.any():
        return rows
    if fault.shape == "lock":
        values[rows] = _locked(values[rows], attitudes[rows], direction * fault.size / 50)
    elif fault.shape == "backwards":
        values[rows] *= [-1, -1, 1]
    elif fault.shape == "stuck axis":
        axis = random.integers(3)
        values[rows, axis] = values[rows.argmax() - 1, axis]
    elif values.shape[-1] == 4:
        values[rows] = (Rotation.from_quat(values[rows]) * Rotation.from_rotvec(error)).as_quat()
    else:
        values[rows] += error
    return rows


def generate(scene, runs):
    """The flight, the same with the bad samples left out, and each run's faults and `shown`."""
    random, step = np.random.default_rng(scene.seed), 1 / scene.rate_hz
    attitudes, rates = torque_free(scene.speed, step, count := round(SECONDS / step))
    times = step * np.arange(count)
    field = FIELD_T * np.c_[np.cos(2.2e-3 * times), 0.4 + 0 * times, np.sin(2.2e-3 * times)]
    references = {"mag": field, "boom": field, "sun": np.tile(SUN, (count, 1))}
    values, sigmas = {}, {}
    for name in scene.names:
        keys = SENSORS[name]
        sigmas[name] = keys.get("sigma") or keys["noise_density"] / step**0.5
        noise = random.normal(0, sigmas[name], (count, runs, 3))
        if keys["kind"] == "gyro":
            walk = random.normal(0, keys["bias_walk"] * step**0.5, noise.shape).cumsum(axis=0)
            bias = random.normal(0, keys["bias_sigma"], (runs, 3)) + walk
            values[name] = rates[:, None] + bias + noise
        elif keys["kind"] == "vector":
            values[name] = attitudes.inv().apply(references[name])[:, None] + noise
        else:
            seen = [attitudes * Rotation.from_rotvec(noise[:, run]) for run in range(runs)]
            values[name] = np.stack([each.as_quat() for each in seen], axis=1)
    told, drawn = {name: value.copy() for name, value in values.items()}, []
    for run in range(runs):
        names = random.choice(scene.names, 1 + (random.random() < 0.25), replace=False)
        faults, bad = [_drawn(str(name), random) for name in names], {}
        for fault in faults:
            name = fault.sensor
            bad[name] = _spoil(fault, values[name][:, run], sigmas[name], times, attitudes, random)
            told[name][bad[name], run] = np.nan
        if "sun" in values and random.random() < 0.5:
            dark = abs(times - random.uniform(SETTLED_S + 60, SECONDS)) < 50
            values["sun"][dark, run] = told["sun"][dark, run] = np.nan
        sound = {name: np.isfinite(told[name][:, run, 0]) for name in scene.names}
        witnessed = np.any([sound[n] for n in scene.names if SENSORS[n] is not GYRO], axis=0)
        felt = {name: rows & np.isfinite(values[name][:, run, 0]) for name, rows in bad.items()}
        shown = all(witnessed[rows].all() for rows in felt.values())
        drawn.append(([fault for fault in faults if felt[fault.sensor].any()], shown))

    def flight(values):
        def sample(name, row):
            kind = {"gyro": Rate, "vector": Vector, "attitude": Attitude}[SENSORS[name]["kind"]]
            reference = [references[name][row]] if kind is Vector else []
            return kind(round(times[row] * 1e9), name, values[name][row], *reference)

        ticks = [[sample(name, row) for name in scene.names] for row in range(count)]
        return Flight({name: SENSORS[name] for name in scene.names}, ticks, attitudes, rates)

    return flight(values), flight(told), drawn


def _longest(mask):
    return max((len(list(group)) for held, group in itertools.groupby(mask) if held), default=0)


def judged(scene, runs, method="mekf", **settings):
    flight, told, drawn = generate(scene, runs)
    outcome, rows = (
        follow(flight, flight.settings(method, **settings)),
        slice(SETTLED_S * scene.rate_hz, None),
    )
    others = (follow(each, flight.settings(method, gate="off")) for each in (told, flight))
    rms = [np.sqrt(np.mean(each.angle[rows] ** 2, axis=0)) for each in (outcome, *others)]
    sigma = np.sqrt(np.trace(outcome.covariance[..., :3, :3], axis1=-2, axis2=-1))
    unwarned = (outcome.angle > 5 * sigma) & ~np.any(
        [0 * sigma, *outcome.warnings.values()], axis=0
    )
    for run, (faults, shown) in enumerate(drawn):
        said = [text for text, holds in outcome.warnings.items() if holds[:, run].any()]
        named = {text.split("'")[1] for text in said if text.startswith("'")}
        errors, seconds = (each[run] for each in rms), _longest(unwarned[rows, run]) / scene.rate_hz
        yield Case(scene, run, faults, shown, *errors, seconds, named)


def shares(cases):
    """Of the cases that meet each aim."""
    aims = ("near told", "harmless", "honest", "named")
    return {aim: np.mean([case.aims[aim] for case in cases if aim in case.aims]) for aim in aims}
