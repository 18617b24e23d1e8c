"""Recordings with known flaws, made with SciPy alone, for the checks and the calibration."""

import dataclasses
import functools

import numpy as np
import yaml
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from tumbler import INERTIA

from attitude_estimation.environment.tle import with_tle_found
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.schema import Document, units
from attitude_estimation.settings import read_settings
from attitude_estimation.support.shipped import find_file

FIELD_T = 3e-5
SENSORS = {
    "gyro": {"kind": "gyro", "noise_density": 1e-4, "bias_walk": 1e-6, "bias_sigma": 0.01},
    "mag": {"kind": "vector", "sigma": 1e-7},
    "sun": {"kind": "vector", "sigma": 0.01},
    "star": {"kind": "attitude", "sigma": 5e-5},
}
RATES_HZ = {"gyro": 10, "mag": 5, "sun": 2, "star": 1}


@functools.cache
def motion(kind, speed, seconds):
    """A function of time that gives quaternions and rates, side by side."""

    def slope(time, state):
        vector, scalar, rate = state[:3], state[3], state[4:]
        acceleration = np.zeros(3)
        if kind == "tumble":
            acceleration = np.linalg.solve(INERTIA, np.cross(INERTIA @ rate, rate))
        elif kind == "sway":
            frequencies = speed * np.array([0.9, 1.4, 0.53])
            acceleration = speed * frequencies * np.cos(frequencies * time)
        return [*(scalar * rate + np.cross(vector, rate)) / 2, -vector @ rate / 2, *acceleration]

    axis = {"spin": [0, 0, 1], "tumble": [5 / 7, -3 / 7, 4 / 7], "sway": [0.1, 0, -0.2]}[kind]
    first = [*Rotation.from_rotvec([2, -1, 1]).as_quat(), *(speed * np.array(axis))]
    return solve_ivp(
        slope, (0, seconds), first, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11
    ).sol


@dataclasses.dataclass
class Log:
    """What a file would hold, and the settings that it is read with."""

    streams: dict
    document: Document
    truth: Truth | None = None

    def edited(self, name, values=lambda values: values, late_s=0.0):
        stream = self.streams[name]
        stream = stream._replace(
            stamps_ns=stream.stamps_ns + round(late_s * 1e9), values=values(stream.values)
        )
        return dataclasses.replace(self, streams=self.streams | {name: stream})

    def stretched(self, factor):
        streams = {
            name: stream._replace(stamps_ns=np.round(stream.stamps_ns * factor).astype(int))
            for name, stream in self.streams.items()
        }
        return dataclasses.replace(self, streams=streams)

    def with_settings(self, changes):
        return dataclasses.replace(self, document=self.document.changed(changes))

    def read(self):
        settings, streams = read_settings(self.document), {}
        for name, stream in self.streams.items():
            sensor = settings.sensors[name]
            streams[name] = stream._replace(
                stamps_ns=stream.stamps_ns + round(sensor.time_offset * 1e9),
                values=sensor.in_our_convention(stream.values * units.in_si(sensor.unit)),
            )
        stamps = np.unique(np.concatenate([stream.stamps_ns for stream in streams.values()]))
        return settings, Recording(stamps, streams, self.truth)


@functools.cache
def public_log(path, shipped_settings):
    document = with_tle_found(
        Document.load(find_file(shipped_settings, "config/logs")), path.parent
    )
    settings = read_settings(document)
    streams = read_recording([path], settings).streams
    log = Log({name: streams[name] for name in settings.sensors}, document)
    for name, sensor in settings.sensors.items():
        log = log.edited(name, lambda values, size=units.in_si(sensor.unit): values / size)  # noqa: B008
    return log


def hand_held(names="gyro accel mag", field=(0, 2e-5, -4.3e-5), roll_deg=0, with_truth=False):
    """30 s of an IMU that sways on the spot, with the shipped settings."""
    random, times = np.random.default_rng(0), np.arange(1500) / 50
    angles = np.sin(np.outer(times, [0.3, 0.5, 0.9])) * [90, 30, 25] + [40, 0, roll_deg]
    attitude = Rotation.from_euler("ZYX", angles, degrees=True)
    rates = 50 * (attitude[:-1].inv() * attitude[1:]).as_rotvec()
    values = {
        "gyro": random.normal(np.r_[rates[:1], rates] + 2e-3, 2e-3),
        "accel": random.normal(attitude.inv().apply([0, 0, 9.81]), 0.03),
        "mag": random.normal(attitude.inv().apply(field), 4e-7),
    }
    sensors = yaml.safe_load(find_file("ground_imu", "config/logs").read_text())["sensors"]
    return Log(
        {name: Stream(20_000_000 * np.arange(1500), values[name]) for name in names.split()},
        Document({"sensors": {name: sensors[name] for name in names.split()}}),
        Truth(attitude.as_quat()) if with_truth else None,
    )


def record(
    names="gyro mag sun star",
    kind="tumble",
    speed=0.1,
    seconds=300,
    seed=0,
    rough=False,
    turned=None,
    rates_hz=None,
):
    """A `rough` log has uneven stamps, lost samples, an eclipse, outliers and both signs of q.

    `turned` gives the rotation vectors of misaligned sensors.
    """
    random = np.random.default_rng(seed)
    frame = Rotation.random(random_state=seed)
    streams = {}
    for name in names.split():
        step = 1 / (RATES_HZ | (rates_hz or {}))[name]
        times = np.arange(0, seconds - step, step)
        if rough:
            times = (times + random.uniform(0, 0.6 * step, len(times)))[
                random.random(len(times)) > 0.05
            ]
            if name == "sun":
                times = times[np.abs(times / seconds - 0.5) > 0.15]
        state = motion(kind, speed, seconds)(times).T
        mounting = Rotation.from_rotvec((turned or {}).get(name, [0, 0, 0]))
        attitude = frame * Rotation.from_quat(state[:, :4]) * mounting
        noise, references = random.standard_normal((len(times), 3)), None
        if name == "gyro":
            walk = 1e-6 * step**0.5 * random.standard_normal(noise.shape).cumsum(axis=0)
            values = mounting.inv().apply(state[:, 4:]) + 1e-4 / step**0.5 * noise
            values += 0.01 * random.standard_normal(3) + walk
        elif name == "star":
            values = (attitude * Rotation.from_rotvec(5e-5 * noise)).as_quat()
            values *= random.choice([1, -1 if rough else 1], (len(times), 1))
        else:
            references = np.tile([0.6, 0.0, 0.8], (len(times), 1))
            if name == "mag":
                turning = Rotation.from_rotvec(np.outer(times, [0, 0.002, 0]))
                references = turning.apply([0, 0.4, -0.9]) * FIELD_T
                references *= 1 + 0.3 * np.sin(0.002 * times)[:, None]
            values = attitude.inv().apply(references) + SENSORS[name]["sigma"] * noise
        if rough:
            wild = random.random(len(times)) < 0.03
            size = 1.0 if name != "mag" else FIELD_T
            values[wild] = size * random.standard_normal(values[wild].shape)
        streams[name] = Stream(np.round(times * 1e9).astype(int), values, references)
    return Log(streams, Document({"sensors": {name: SENSORS[name] for name in streams}}))
