"""How near the filters come to the best, on imperfect sensors: see docs/performance.md.

usage: python benchmarks/real_sensors.py [CASE...] [--seeds N]
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.offline.calibration.calibrate import calibrate
from attitude_estimation.offline.replay import replay
from attitude_estimation.schema import Document
from attitude_estimation.settings import read_settings

sys.path.insert(0, str(Path(__file__).parents[1] / "test" / "helpers"))
from folders import RECORDINGS, ROOT
from held_out import held_out
from imperfect import NOISE, PERIOD_S, changed, covariance_bound, fly, nees, score

MOTIONS = ("tumbling", "slow", "earth_pointing")
EVERY = 10
SECOND_ORBIT = slice(PERIOD_S // EVERY + 1, None)


def degrees(squares):
    return f"{np.degrees(np.sqrt(np.mean(squares))):.3f}°"


def judged(label, values, size):
    """The mean over the runs, and a mark if it is outside its 99.9% band."""
    low, high = chi2.ppf([0.0005, 0.9995], size * len(values)) / len(values)
    mark = "" if low < values.mean() < high else " OUTSIDE"
    return f"{label} {values.mean():.2f} ({low:.2f} to {high:.2f}){mark}"


def report(label, flight, found, bound=None):
    squares, variances = found.squares[SECOND_ORBIT], found.variances[SECOND_ORBIT]
    line = f"{label}: {degrees(squares)} RMS, stated {degrees(variances)}"
    if bound is not None:
        bound = bound[::EVERY][SECOND_ORBIT]
        line += f", bound {degrees(bound)}, ratio {np.sqrt(squares.mean() / bound.mean()):.2f}"
    print(f"{line}, worst run {degrees(squares.mean(axis=0).max())}")
    tests = [judged("attitude", found.nees[SECOND_ORBIT].mean(axis=0), 3)]
    tests += [judged(n, v, flight.errors[n].shape[1]) for n, v in found.error_nees.items()]
    print("    NEES:", "; ".join(tests), flush=True)


def declared(arguments, name="mekf", share=1):
    for motion in MOTIONS:
        flight = fly(motion=motion, seconds=2 * PERIOD_S, runs=arguments.seeds // share)
        report(
            f"{name}, {motion}",
            flight,
            score(flight, every=EVERY, filter=name),
            covariance_bound(flight),
        )


def ukf(arguments):
    declared(arguments, "ukf", 5)


def eclipse_start(arguments):
    for motion in MOTIONS:
        flight = fly(motion=motion, seconds=2 * PERIOD_S, runs=arguments.seeds // 2, start_s=2900)
        report(
            f"from eclipse, {motion}", flight, score(flight, every=EVERY), covariance_bound(flight)
        )


def considered(arguments):
    every = {"consider": ["bias", "scale", "misalignment"]}
    for motion in MOTIONS:
        flight = fly(motion=motion, seconds=2 * PERIOD_S, runs=arguments.seeds)
        sensors = changed(gyro=every, mag=every)
        report(f"considered, {motion}", flight, score(flight, sensors, EVERY))


def coupled(arguments):
    sensors = changed(
        gyro={"coupling_sigma": {"temperature": 5e-5}},
        mag={"coupling_sigma": {"dipole": 2e-5}},  # 4 µT at 0.2 A·m²
        star={"kind": "attitude", "sigma": 5e-5, "time_offset_sigma": 0.3},
    )
    for motion in MOTIONS:
        flight = fly(sensors, motion, 2 * PERIOD_S, arguments.seeds // 2, star_time_offset=-0.3)
        report(f"coupled, {motion}", flight, found := score(flight, every=EVERY))
        for name in ("mag.coupling.dipole", "gyro.coupling.temperature", "star.time_offset"):
            error = found.estimate.errors[name]
            within = np.mean(np.abs(error.value - flight.errors[name]) < 3 * error.sigma)
            print(f"    {name}: σ {error.sigma.mean():.2g}, {within:.1%} within 3σ", flush=True)


def calibrated(arguments):
    for motion in MOTIONS:
        flight = fly(motion=motion, seconds=2 * PERIOD_S, runs=arguments.seeds // 10)
        squares, normalised, given = [], [], Document({"sensors": NOISE})
        for run in range(flight.attitudes.shape[1]):
            recording = flight.recording(run)
            changes = calibrate(read_settings(given), recording).changes
            history = replay(read_settings(given.changed(changes)), "mekf", recording)
            rows = np.searchsorted(history.stamps_ns, flight.stamps_ns[::EVERY][SECOND_ORBIT])
            truth = Rotation.from_quat(flight.attitudes[::EVERY][SECOND_ORBIT, run])
            errors = (Rotation.from_quat(history.attitude[rows]).inv() * truth).as_rotvec()
            squares.append(np.sum(errors**2, axis=1))
            normalised.append(nees(errors, history.attitude_covariance[rows]).mean())
        told = score(flight, every=EVERY).squares[SECOND_ORBIT]
        print(
            f"calibrated, {motion}: {degrees(squares)} RMS, declared {degrees(told)}, ratio "
            f"{np.sqrt(np.mean(squares) / told.mean()):.2f}",
            judged("; NEES", np.array(normalised), 3),
            flush=True,
        )


def suchai3(arguments):
    folder = RECORDINGS / "suchai3"
    document = with_tle_found(Document.load(ROOT / "config/logs/suchai3.yaml"), folder)
    for path in sorted(folder.glob("*.xlsx")):
        settings = read_settings(document)
        recording = read_recording([path], settings)
        found = held_out(settings, recording)
        sigma = np.linalg.norm(replay(settings, "mekf", recording).attitude_sigma, axis=1)
        print(
            f"{path.name}: field {np.degrees(found['field']):.2f}°, "
            f"cells {np.round(100 * found['cells'], 1)}%, "
            f"stated σ {np.degrees(found['sigma']):.1f}°, "
            f"and {np.degrees(np.median(sigma)):.1f}° from every sample"
        )


CASES = {
    case.__name__: case
    for case in (declared, ukf, eclipse_start, considered, coupled, calibrated, suchai3)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=100, help="slow cases take a share of them")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in arguments.cases or CASES:
        CASES[name](arguments)
