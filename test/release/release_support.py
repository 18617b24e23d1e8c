"""What the release's tests share. It knows the package only by its public interface."""

import json
import shlex
import sys
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

HERE = Path(__file__).parent
STORED = HERE / "stored"

INERTIA = np.array([0.05, 0.04, 0.02])
FIELD_T = 3e-5
SENSORS = {
    "gyro": {"kind": "gyro", "noise_density": 1e-4, "bias_walk": 1e-6, "bias_sigma": 0.01},
    "mag": {"kind": "vector", "sigma": 1e-7},
    "sun": {"kind": "vector", "sigma": 0.005, "reference": [1, 0, 0]},
}

MAG_BIAS = np.array([2e-5, -7e-6, 4e-6])
MAG_SOFT_IRON = np.array([[1.1, 0.03, -0.02], [0.03, 0.95, 0.04], [-0.02, 0.04, 1.02]])
MAG_MOUNTING = Rotation.from_rotvec([0.6, -0.48, 0.64], degrees=True)


def command(line):
    """The exit status of a console command, run in this process to save its start-up."""
    words = shlex.split(line)
    main = entry_points(group="console_scripts")[words[0]].load()
    with mock.patch.object(sys, "argv", words):
        try:
            return main() or 0
        except SystemExit as end:
            return end.code or 0


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text("utf-8"))


def error_deg(folder, name="mekf"):
    return np.degrees(summary_of(folder)["filters"][name]["attitude"]["steady_rms"])


def tumble(seconds, seed, step=0.2):
    """A torque-free body and its `SENSORS`. No simulator takes part, so the samples never move."""

    def slope(_, state):
        axis, scalar, rate = state[:3], state[3], state[4:]
        turning = np.r_[scalar * rate + np.cross(axis, rate), -axis @ rate] / 2
        return np.r_[turning, np.cross(INERTIA * rate, rate) / INERTIA]

    noise = np.random.RandomState(seed).standard_normal  # NumPy keeps this stream as it is
    times = step * np.arange(round(seconds / step) + 1)
    start, shape = np.r_[Rotation.from_quat(noise(4)).as_quat(), 0.04, -0.09, 0.07], (len(times), 3)
    states = solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
    attitude, rate = Rotation.from_quat(states[:, :4]), states[:, 4:]
    field = Rotation.from_rotvec(np.outer(times, [0.08, 0, 0])).apply([0, FIELD_T, 0])
    return SimpleNamespace(
        times=times,
        attitude=attitude.as_quat(),
        rate=rate,
        field=field,
        gyro=rate + 0.005 * noise(3) + 1e-4 / step**0.5 * noise(shape),
        mag=attitude.inv().apply(field) + 1e-7 * noise(shape),
        sun=attitude.inv().apply([1, 0, 0]) + 0.005 * noise(shape),
    )


def write_log(path, body):
    header = [f"{name}_{axis}" for name in ("gyro", "mag", "mag_ref", "sun") for axis in "xyz"]
    header = ",".join(["time", *header, "true_qx,true_qy,true_qz,true_qw"])
    table = np.c_[body.times, body.gyro, body.mag, body.field, body.sun, body.attitude]
    np.savetxt(path, table, "%.12g", ",", header=header, comments="")


def write_uncalibrated_log(path):
    """The magnetometer has a bias and soft iron, and is mounted 1° off."""
    body = tumble(200, seed=1)
    body.mag = MAG_MOUNTING.inv().apply(body.mag) @ np.linalg.inv(MAG_SOFT_IRON) + MAG_BIAS
    write_log(path, body)
