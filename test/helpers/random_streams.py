"""Random settings, and a stream for them with random faults, from one seed.

The samples need only be near enough to the truth for every part of the estimator to be reached.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from tumbler import INERTIA, torque_free

from attitude_estimation import Attitude, Input, Rate, Vector, load_settings
from attitude_estimation.logs.recording import Recording, Stream

ORBIT = {"orbit": {"altitude": 500e3, "inclination_deg": 51.6}, "epoch": "2026-03-20T12:00:00Z"}
NORMALS = np.r_[np.eye(3), -np.eye(3), [[0.6, 0.8, 0]]]
FAULTS = [
    "step",
    "wander",
    "noise",
    "outliers",
    "stuck",
    "frozen",
    "held",
    "coarse",
    "lost",
    "nan",
    "zeros",
    "long",
    "lock",
]


class Case(NamedTuple):
    settings: dict
    samples: list  # in the order of their stamps
    calls: list  # the same as they arrive, some late and some twice
    faults: list

    def recording(self):
        streams = {}
        for name in dict.fromkeys(sample.source for sample in self.samples):
            own = [sample for sample in self.samples if sample.source == name]
            parts = ([getattr(s, part, None) for s in own] for part in ("reference", "covariance"))
            streams[name] = Stream(
                np.array([s.stamp_ns for s in own]),
                np.array([s.value for s in own]),
                *(None if part[0] is None else np.array(part) for part in parts),
            )
        return Recording(np.unique([sample.stamp_ns for sample in self.samples]), streams)


class _Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def chance(self, share):
        return self.random.random() < share

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def some(self, share, **keys):
        return {key: value for key, value in keys.items() if self.chance(share)}

    def near(self, size, *shape):
        return (size * self.random.uniform(0.6, 1.6, shape)).tolist()

    def normal(self, size, *shape):
        return size * self.random.standard_normal(shape)


def _three_axis(draw, size, share):
    keys = draw.some(share, scale_sigma=draw.near(0.01, 3), misalignment_sigma=draw.near(0.01, 6))
    keys |= draw.some(0.15, bias=draw.normal(size, 3).tolist(), samples_before_inputs=True)
    keys |= draw.some(0.15, defines_body=True)
    if draw.chance(0.12):
        keys["coupling_sigma"] = draw.one_of({"dipole": size}, {"temperature": size / 20})
    if draw.chance(0.12):
        keys["coupling"] = {"temperature": draw.normal(size / 200, 3).tolist()}
        keys["coupling_origin"] = {"temperature": 5}
    return keys


def _sensor(draw, name, orbit, share):
    matrix = (np.eye(3) + draw.normal(0.02, 3, 3)).tolist()
    if name in ("gyro", "spare"):
        keys = {
            "kind": "gyro",
            "noise_density": draw.near(2e-4, 3),
            "bias_sigma": draw.near(2e-3, 3),
        }
        keys |= draw.some(0.15, averaged=True, scale_matrix=matrix, scale_noise=1e-3, spike=0.01)
        keys |= draw.some(0.15, bias_time_constant=100, range=0.045)
        keys |= _three_axis(draw, 1e-3, share)
    elif name == "star":
        keys = {"kind": "attitude", "sigma": draw.near(5e-4, 3)}
        keys |= draw.some(share, misalignment_sigma=0.01) | draw.some(0.3 * orbit, frame="orbit")
    elif name == "cells":
        normals = NORMALS[: draw.one_of(3, 6, 7)].tolist()
        keys = {"kind": "coarse_sun", "normals": normals, "sigma": 0.02, "full_sun": 2}
        keys |= draw.some(share, bias_sigma=0.01, scale_sigma=0.02, misalignment_sigma=0.01)
    else:
        size = 3e-5 if name == "mag" else 1
        keys = {"kind": "vector", "sigma": draw.near(size / 200, 3)}
        keys |= draw.some(share, bias_sigma=size / 20) | _three_axis(draw, size / 100, share)
        keys |= draw.some(0.12, soft_iron=matrix, range=0.95 * size)
        model = draw.one_of("field", "field", "nadir") if name == "mag" else "sun"
        if draw.chance(0.6):
            keys["reference"] = model if orbit else (size * NORMALS[-1 - (name == "sun")]).tolist()
    if keys["kind"] != "gyro":
        keys |= draw.some(share / 3, time_offset_sigma=0.1)
    declared = [kind for kind in ("bias", "scale", "misalignment") if f"{kind}_sigma" in keys]
    if declared and draw.chance(0.15):
        keys["consider"] = [draw.one_of(*declared)]
    mounting = Rotation.random(random_state=draw.random).as_quat().tolist()
    return keys | draw.some(0.3, mounting=mounting) | draw.some(0.1, latency=0.7)


def _settings(draw):
    orbit, share = draw.chance(0.4), draw.one_of(0, 0, 0.3, 0.9)
    others = ["mag", "sun", "star", *["cells"] * orbit]
    names = draw.one_of(["gyro"], ["gyro"], ["gyro"], ["gyro", "spare"], [])
    names = names + ([name for name in others if draw.chance(0.6)] or [draw.one_of(*others)])
    sensors = {
        str(name): _sensor(draw, name, orbit, share) for name in draw.random.permutation(names)
    }
    settings = {"sensors": sensors, **(ORBIT if orbit else {})}
    settings |= draw.some(0.5, spacecraft={"inertia": INERTIA.tolist()})
    options = draw.some(0.15, attitude_walk=1e-5, integrated_walks=False, longest_step=0.3)
    options |= draw.some(0.2, time_constant=[0.3, 1, 30])
    if draw.chance(0.25):
        options["motion"] = "rigid_body" if "spacecraft" in settings else "singer"
        extras = ["torque", *["dipole"] * orbit] if "spacecraft" in settings else []
        options["estimate"] = [each for each in ("bias", *extras) if draw.chance(0.7)] or ["bias"]
    settings |= draw.some(0.06, gate="off", recovery=False, outvote=False, raise_noise=False)
    settings |= draw.some(0.1, without_gyro=draw.one_of("off", {"rehearse": True}), late_window=3)
    return settings | {"filters": {"mekf": options}}


def _truth_seen(draw, sensor, name, attitudes, rates, place):
    """Noisy values in the sensor's axes, and their references."""
    count, own = len(rates), Rotation.from_matrix(sensor.mounting_matrix)
    if sensor.sample_type is Attitude:
        frame = Rotation.from_quat(place.orbit_frame if sensor.frame == "orbit" else [0, 0, 0, 1])
        noise = Rotation.from_rotvec(draw.normal(sensor.sigma, count, 3))
        return (frame.inv() * attitudes * own * noise).as_quat(), None
    if sensor.sample_type is Rate:
        noise = draw.normal(sensor.noise_density, count, 3) + draw.normal(2e-3, 3)
        return own.inv().apply(rates) + noise, None
    reference = sensor.reference
    if isinstance(reference, str):
        nadir = -3e-5 * place.position / np.linalg.norm(place.position, axis=1, keepdims=True)
        reference = {"field": place.field, "sun": place.sun, "nadir": nadir}[reference]
    elif reference is None:
        turning = Rotation.from_rotvec(np.outer(np.linspace(0, 0.4, count), [0, 1, 0]))
        reference = turning.apply([0, 1.8e-5, 2.4e-5] if name == "mag" else [0.8, 0.6, 0])
    seen = (attitudes * own).inv().apply(reference)
    if name == "cells":
        lit = np.maximum(seen @ sensor.normals.T, 0)
        return 2 * lit + draw.normal(0.02, *lit.shape), None
    if not sensor.is_ideal or draw.chance(0.25):  # which no one has declared
        seen = seen @ (np.eye(3) + draw.normal(0.01, 3, 3))
    seen = seen + draw.normal(sensor.sigma, count, 3)
    return seen, reference if sensor.reference is None else None


def _spoil(draw, fault, values, size):
    """In place. Returns the rows that are lost."""
    first = draw.random.integers(len(values) * 3 // 4)
    rows = slice(first, first + draw.one_of(1, 3, 12, 40, len(values)))
    some, width = values[rows], values.shape[1]
    if fault in ("step", "wander"):
        growth = np.linspace(fault == "step", 1, len(some))[:, None]
        some += growth * draw.normal(size, width)
    elif fault in ("noise", "outliers"):
        some += draw.normal(size, *some.shape) * (
            draw.random.random((len(some), 1)) < 0.3 + (fault == "noise")
        )
    elif fault in ("stuck", "frozen"):
        axes = slice(1 if fault == "stuck" else width)
        some[:, axes] = some[0, axes]
    elif fault == "held":
        values[:] = values[np.arange(len(values)) // 3 * 3]
    elif fault == "coarse":
        values[:] = np.round(values / size * 5) * size / 5
    elif fault == "lock":
        some[:] = np.roll(some, 1, axis=1)
    elif fault != "lost":
        some *= {"nan": np.nan, "zeros": 0, "long": 40}[fault]
    return np.arange(len(values))[rows] if fault == "lost" else []


def case(seed, count=120):
    draw = _Draws(seed)
    keys, step = _settings(draw), draw.one_of(0.1, 0.5, 1.0, 2.0)
    attitudes, rates = torque_free(draw.one_of(0.0, 0.002, 0.02, 0.06), step, count)
    if draw.chance(0.2):
        guess = attitudes[0] * Rotation.from_rotvec(draw.normal(draw.one_of(0.05, 1), 3))
        keys["initial"] = {
            "attitude": guess.as_quat().tolist(),
            "attitude_sigma": draw.near(0.1, 3),
        }
        keys["initial"] |= draw.some(0.3 * ("orbit" in keys), frame="orbit")
    settings = load_settings(keys)
    stamps_ns = draw.one_of(0, 1750, -40) * 10**9 + np.arange(count) * round(step * 1e9)
    stamps_ns += draw.chance(0.15) * (draw.random.integers(2, size=count) * round(step * 6e8))
    stamps_ns[count // 2 :] += draw.one_of(*[0] * 8, 50, 5000) * 10**9
    place = load_settings({**keys, **ORBIT}).surroundings().at_each(stamps_ns)
    samples, faults, apart = [], [], draw.chance(0.25)
    for name, sensor in settings.sensors.items():
        values, references = _truth_seen(draw, sensor, name, attitudes, rates, place)
        kept = np.arange(count)[draw.one_of(0, 0, 0, 1, 25) :: draw.one_of(1, 1, 1, 1, 2, 5)]
        size = draw.one_of(0.01, 0.05, 0.3) * {"mag": 3e-5, "gyro": 0.2, "spare": 0.2}.get(name, 1)
        while draw.chance(0.4):
            faults.append((name, fault := draw.one_of(*FAULTS)))
            kept = np.setdiff1d(kept, _spoil(draw, fault, values, size))
        stated = np.diag(np.square(getattr(sensor, "sigma", np.full(3, 3e-4)) * 1.2))
        stated = stated if name != "cells" and draw.chance(0.1) else None
        if stated is not None and draw.chance(0.3):
            stated[2, 2] = 1e40  # an axis that was not measured
        delay_ns = apart * int(draw.random.integers(10**7))
        for row in kept:
            reference = [None if references is None else references[row]] * (
                sensor.sample_type is Vector
            )
            stamp_ns = int(stamps_ns[row]) + delay_ns
            samples.append(sensor.sample_type(stamp_ns, name, values[row], *reference, stated))
    names = {"torque", "dipole"} | {n for s in settings.sensors.values() for n in s.coupled_inputs}
    for name in sorted(names):
        size = {"torque": [1e-9] * 3, "dipole": [1e-3] * 3, "temperature": [3]}[name]
        for stamp_ns in stamps_ns[draw.one_of(0, 3) :: 7].tolist():
            samples.append(Input(stamp_ns, name, draw.normal(np.array(size), len(size))))
    samples.sort(key=lambda sample: sample.stamp_ns)
    return Case(keys, samples, _calls(draw, samples, step), faults)


def _calls(draw, samples, step):
    late = draw.one_of(0, 0, 0.05)
    samples = samples + [sample for sample in samples if draw.chance(late / 3)]
    calls = {}
    for sample in samples:
        arrival_ns = sample.stamp_ns + draw.chance(late) * round(draw.one_of(1, 2) * step * 1e9)
        calls.setdefault(arrival_ns, []).append(sample)
    return [calls[arrival_ns] for arrival_ns in sorted(calls)]
