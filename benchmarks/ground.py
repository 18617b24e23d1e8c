"""The ground IMU on the trials of BROAD and on simulated vehicles, beside VQF.

    python benchmarks/ground.py [shipped] [cross] [starts] [vehicles] [speed]

The trials' .mat files are in the recordings' `broad`, at any depth. `cross` tunes on eight trials
and scores the other four, in turn.
"""

import copy
import functools
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from attitude_estimation import estimate_log
from attitude_estimation.schema.document import Document

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
import vehicles
from folders import RECORDINGS, ROOT

SHIPPED = Document.load(ROOT / "config/logs/ground_imu.yaml").data
# What is tuned, and where the search starts: the first release's file, and the keys' defaults.
TUNED = {
    "gyro.scale_noise": 8e-4,
    "gyro.bias_walk": 3e-5,
    "accel.smoothing": 1.0,
    "mag.bias_sigma": 7e-7,
    "mag.heading_density": 0.06,
}


class Trial(NamedTuple):
    log: dict
    truth: np.ndarray
    scored: np.ndarray  # the rows of movement that the cameras saw

    def since(self, seconds):
        """Scored from 5 s after that start."""
        rows = self.log["time"] >= seconds
        late = self.log["time"] >= seconds + 5
        log = {key: part[rows] for key, part in self.log.items()}
        return Trial(log, self.truth[rows], (self.scored & late)[rows])

    def thinned(self, block, *, averaged):
        ends = np.arange(block - 1, len(self.truth), block)
        log = {key: part[ends] for key, part in self.log.items()}
        for key in ("gyro", "accel", "mag") if averaged else ():
            log[key] = self.log[key][: ends[-1] + 1].reshape(-1, block, 3).mean(axis=1)
        return Trial(log, self.truth[ends], self.scored[ends])


def read(path):
    file = loadmat(path)
    gyro, accel, mag = (
        np.ascontiguousarray(file[f"imu_{key}"], float) for key in ("gyr", "acc", "mag")
    )
    seconds = np.arange(len(gyro)) / file["sampling_rate"].item()
    truth = np.roll(file["opt_quat"], -1, axis=1).astype(float)
    scored = (file["movement"][:, 0] > 0) & np.isfinite(truth).all(axis=1)
    return Trial({"time": seconds, "gyro": gyro, "accel": accel, "mag": mag * 1e-6}, truth, scored)


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=-1))


def errors_deg(trial, attitude):
    """The RMS of the whole angle, and of the inclination's."""
    rows = trial.scored
    return rms(vehicles.errors_deg(attitude[rows], Rotation.from_quat(trial.truth[rows])))


def ours(trial, settings=SHIPPED, *, smooth=False):
    """Those two, and the RMS of error over σ: of the whole angle, and axis by axis."""
    found, rows = estimate_log(trial.log, settings, smooth), trial.scored
    error = Rotation.from_quat(found.attitude[rows]).inv() * Rotation.from_quat(trial.truth[rows])
    error, sigma = error.as_rotvec(), found.attitude_sigma[rows]
    whole = np.linalg.norm(error, axis=1) / np.linalg.norm(sigma, axis=1)
    return np.r_[errors_deg(trial, found.attitude), rms(whole), rms((error / sigma).ravel())]


def vqf_arguments(trial):
    period_s = np.diff(trial.log["time"]).mean()
    return period_s, *(np.ascontiguousarray(trial.log[key]) for key in ("gyro", "accel", "mag"))


def theirs(trial, *, smooth=False):
    import vqf

    period_s, *samples = vqf_arguments(trial)
    found = (
        vqf.offlineVQF(*samples, period_s) if smooth else vqf.VQF(period_s).updateBatch(*samples)
    )
    return errors_deg(trial, np.roll(found["quat9D"], -1, axis=1))


def settings_with(values):
    settings = copy.deepcopy(SHIPPED)
    for key, value in zip(TUNED, values, strict=True):
        sensor, name = key.split(".")
        settings["sensors"][sensor][name] = value
    return settings


def tuned(score, names):
    """One key at a time, by factors of 2 and then of √2, while that gains over half a percent."""

    def loss(values):
        whole, inclination, over_sigma, _ = np.transpose([score(n, values) for n in names])
        return whole.mean() + 2 * inclination.mean() + np.log(np.median(over_sigma)) ** 2

    values = tuple(TUNED.values())
    for factor in (2, 2, 2**0.5):
        for index in range(len(values)):
            tries = [
                (*values[:index], float(f"{values[index] * each:.2g}"), *values[index + 1 :])
                for each in (factor, 1 / factor)
            ]
            if loss(best := min(tries, key=loss)) < 0.995 * loss(values):
                values = best
    return values


def show(label, values, names=()):
    if names:
        print(f"{'':28}" + "".join(f"{name[:5]:>6}" for name in names) + "   mean median")
    numbers = "".join(f"{value:6.2f}" for value in values)
    print(f"{label:28}{numbers} {np.mean(values):6.2f} {np.median(values):6.2f}", flush=True)


def compare(trials, settings_of):
    live, smoothed, peer, offline = (
        np.transpose([method(name, trial) for name, trial in trials.items()])
        for method in (
            lambda name, trial: ours(trial, settings_of(name)),
            lambda name, trial: ours(trial, settings_of(name), smooth=True),
            lambda _, trial: theirs(trial),
            lambda _, trial: theirs(trial, smooth=True),
        )
    )
    show("live", live[0], [name[:2] for name in trials])
    for label, values in {
        "  VQF": peer[0],
        "smoothed": smoothed[0],
        "  VQF, offline": offline[0],
        "  over the live error": smoothed[0] / live[0],
        "inclination, live": live[1],
        "  VQF's": peer[1],
        "error over σ, whole angle": live[2],
        "  axis by axis": live[3],
        "  smoothed, whole angle": smoothed[2],
    }.items():
        show(label, values)
    calm = ["_undisturbed" in name for name in trials]
    print(f"undisturbed trials: {live[0, calm].mean():.2f}, VQF {peer[0, calm].mean():.2f}")


def shipped(trials):
    compare(trials, lambda _: SHIPPED)


def cross(trials):
    score = functools.cache(lambda name, values: ours(trials[name], settings_with(values)))
    names, chosen = list(trials), {}
    for held_out in (names[0::3], names[1::3], names[2::3]):
        values = tuned(score, [name for name in names if name not in held_out])
        chosen |= dict.fromkeys(held_out, values)
        print("without", [name[:2] for name in held_out], dict(zip(TUNED, values, strict=True)))
    compare(trials, lambda name: settings_with(chosen[name]))


def starts(trials):
    changes = {
        f"started at {s} s": functools.partial(Trial.since, seconds=s) for s in (55, 80, 105)
    }
    changes["means of 6 samples"] = functools.partial(Trial.thinned, block=6, averaged=True)
    changes["every 6th sample"] = functools.partial(Trial.thinned, block=6, averaged=False)
    for label, change in changes.items():
        changed = [change(trial) for trial in trials.values()]
        show(label, [ours(trial)[0] for trial in changed], [name[:2] for name in trials])
        show("  VQF", [theirs(trial)[0] for trial in changed])


def simulated(_, seeds=range(100, 130)):
    """Half of the rides start in motion. The first 10 s are left out."""
    for name in vehicles.VEHICLES:
        rides = (vehicles.ride(name, seed, rest_s=10 * (seed % 2)) for seed in seeds)
        trials = [Trial(log, truth.as_quat(), log["time"] >= 10) for log, truth, _ in rides]
        own, peer = (np.array([method(t)[0] for t in trials]) for method in (ours, theirs))
        print(
            f"{name:12} mean {own.mean():.2f}°, worst {own.max():.2f}°; VQF {peer.mean():.2f}°, "
            f"{peer.max():.2f}°; at worst {np.max(own / peer):.2f} times VQF's"
        )


def speed(trials):
    import vqf

    def seconds(call, *arguments):
        began = time.process_time()
        call(*arguments)
        return time.process_time() - began

    own = peer = 0
    for trial in trials.values():
        period_s, *samples = vqf_arguments(trial)
        own += min(seconds(estimate_log, trial.log, SHIPPED) for _ in range(5))
        peer += min(seconds(vqf.VQF(period_s).updateBatch, *samples) for _ in range(5))
    rows = sum(len(trial.truth) for trial in trials.values()) / 1e6
    print(f"a row: {own / rows:.2f} µs, VQF {peer / rows:.2f} µs; {own / peer:.2f} times")


PARTS = {
    "shipped": shipped,
    "cross": cross,
    "starts": starts,
    "vehicles": simulated,
    "speed": speed,
}

if __name__ == "__main__":
    folder, parts = RECORDINGS / "broad", sys.argv[1:]
    paths = sorted(folder.rglob("*.mat"), key=lambda path: path.name)
    found = {path.stem: read(path) for path in paths}
    for part in parts or PARTS:
        print(f"\n{part}")
        PARTS[part](found)
