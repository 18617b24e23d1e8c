"""What each fault costs `mekf`, over 100 runs of the tests' tumbling body, as a Markdown table."""

import runpy
from pathlib import Path

import numpy as np

TUMBLER = runpy.run_path(str(Path(__file__).parents[1] / "test/tumbler.py"))
RUNS, STEP_S, START, END = 100, 0.1, 200, 400

clean, random = TUMBLER["tumble"](RUNS, END, STEP_S), np.random.default_rng(0)
inertia = {"spacecraft": {"inertia": TUMBLER["INERTIA"].tolist()}}


def wild(size):
    def change(value):
        return np.where(random.random((RUNS, 1)) < 0.05, random.normal(0, size, value.shape), value)

    return change


def burst(sigma):
    return lambda value: value + random.normal(0, sigma, value.shape)


def stuck(name):
    return lambda _: clean.value(name, START - 1)


FAULTS = {
    "none": ("mag", lambda value: value, {}),
    "gyro silent": ("gyro", lambda _: None, {}),
    "gyro silent, inertia known": ("gyro", lambda _: None, inertia),
    "gyro stuck, inertia known": ("gyro", stuck("gyro"), inertia),
    "gyro's bias steps by 0.01 rad/s": ("gyro", lambda value: value + 0.01, {}),
    "gyro 30 times as noisy": ("gyro", burst(0.01), {}),
    "gyro 5% outliers": ("gyro", wild(1), {}),
    "magnetometer stuck": ("mag", stuck("mag"), {}),
    "magnetometer 20 times as noisy": ("mag", burst(2e-6), {}),
    "magnetometer 5% outliers": ("mag", wild(3e-5), {}),
}

print("| fault | runs warned | median delay | RMS error | mean NEES |\n|---|---|---|---|---|")
for title, (sensor, change, known) in FAULTS.items():
    flight = clean.spoilt([sensor], range(START, END), change)
    outcome = TUMBLER["follow"](flight, flight.settings("mekf", **known))
    said = np.any([np.zeros((END, RUNS), bool), *outcome.warnings.values()], axis=0)
    warned, late = said.any(axis=0), slice((START + END) // 2, None)
    delays = (said.argmax(axis=0)[warned] - START) * STEP_S
    delay = f"{np.median(delays):.1f} s" if warned.any() else ""
    error = np.degrees(np.sqrt(np.mean(outcome.angle[late] ** 2)))
    print(
        f"| {title} | {warned.sum()} | {delay} | {error:.3f}° | {outcome.nees()[late].mean():.1f} |"
    )
