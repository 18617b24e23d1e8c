"""A batch of spacecraft with imperfect sensors, and the best that any filter can do with them.

It shares no equation with the package, which gives it only the field and the Sun along an orbit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from attitude_estimation import Attitude, Estimator, Input, Rate, Vector, load_settings
from attitude_estimation.logs.recording import Recording, Stream

INERTIA = np.array([0.05, 0.04, 0.02])
ORBIT = {"altitude": 500e3, "inclination_deg": 51.6}
PERIOD_S = 5677
EPOCH = "2026-03-20T12:00:00Z"
NOISE = {
    "gyro": {"kind": "gyro", "noise_density": 9e-5, "bias_walk": 1e-6, "bias_sigma": 3.5e-3},
    "mag": {"kind": "vector", "sigma": 1.5e-7},
    "sun": {"kind": "vector", "sigma": 4e-3},
}
DECLARED = NOISE | {
    "gyro": NOISE["gyro"] | {"scale_sigma": 0.01, "misalignment_sigma": 0.01},
    "mag": NOISE["mag"] | {"bias_sigma": 2e-6, "scale_sigma": 0.02, "misalignment_sigma": 0.02},
}
SPEEDS = {"tumbling": np.radians(3), "slow": np.radians(0.3), "rest": 0.0}
OFF_DIAGONAL = ~np.eye(3, dtype=bool)


def changed(sensors=DECLARED, **changes):
    """None removes a sensor."""
    merged = {name: sensors.get(name, {}) | (changes.get(name) or {}) for name in sensors | changes}
    return {name: keys for name, keys in merged.items() if changes.get(name, keys) is not None}


def _tumble(attitudes, rates, count, step):
    def slope(x):
        v, s, w = x[:, :3], x[:, 3:4], x[:, 4:]
        turning = np.c_[s * w + np.cross(v, w), -np.sum(v * w, 1)] / 2
        return np.c_[turning, np.cross(INERTIA * w, w) / INERTIA]

    path = [np.c_[attitudes, rates]]
    for _ in range(count - 1):
        a = slope(x := path[-1])
        b = slope(x + step / 2 * a)
        c = slope(x + step / 2 * b)
        path.append(x + step / 6 * (a + 2 * b + 2 * c + slope(x + step * c)))
    path = np.array(path)
    return path[..., :4] / np.linalg.norm(path[..., :4], axis=-1, keepdims=True), path[..., 4:]


def _matrices(quaternions):
    shape = quaternions.shape[:-1]
    return Rotation.from_quat(quaternions.reshape(-1, 4)).as_matrix().reshape(*shape, 3, 3)


def _turned(quaternions, rotvecs):
    turns = Rotation.from_rotvec((rotvecs + 0 * quaternions[..., :3]).reshape(-1, 3))
    return (
        (Rotation.from_quat(quaternions.reshape(-1, 4)) * turns)
        .as_quat()
        .reshape(quaternions.shape)
    )


def _drifting(bias, keys, random):
    kicks, kept = keys.get("bias_walk", 0) * random.standard_normal(bias.shape), 1.0
    if "bias_time_constant" in keys:
        kept = np.exp(-1 / keys["bias_time_constant"])
        kicks = keys["bias_sigma"] * np.sqrt(1 - kept**2) * random.standard_normal(bias.shape)
    for row in range(1, len(bias)):
        bias[row] = kept * bias[row - 1] + kicks[row]
    return bias


@dataclass
class Flight:
    """Arrays lead with the axes of time and of runs."""

    sensors: dict
    stamps_ns: np.ndarray
    attitudes: np.ndarray
    rates: np.ndarray
    references: dict  # NaN for the Sun in eclipse
    values: dict
    inputs: dict
    errors: dict  # at the end

    def recording(self, run):
        streams = {name: Stream(self.stamps_ns, values) for name, values in self.inputs.items()}
        for name, values in self.values.items():
            rows, references = np.isfinite(values[:, run, 0]), self.references.get(name)
            references = None if references is None else references[rows]
            streams[name] = Stream(self.stamps_ns[rows], values[rows, run], references)
        return Recording(self.stamps_ns, streams)

    def samples(self, row, runs=slice(None)):
        stamp_ns = int(self.stamps_ns[row])
        for name, values in self.inputs.items():
            yield Input(stamp_ns, name, values[row])
        for name, values in self.values.items():
            if name in self.references:
                yield Vector(stamp_ns, name, values[row, runs], self.references[name][row])
            else:
                yield (Rate if name == "gyro" else Attitude)(stamp_ns, name, values[row, runs])


def fly(sensors=DECLARED, motion="tumbling", seconds=600, runs=10, seed=0, start_s=0, **truths):
    """Each error is drawn from its σ in `sensors`, unless it is given, as in `mag_bias=...`."""
    random, count = np.random.default_rng(seed), seconds + 1
    stamps_ns = (start_s + np.arange(count)) * 10**9
    around = load_settings({"sensors": NOISE, "orbit": ORBIT, "epoch": EPOCH}).surroundings()
    place = around.at_each(stamps_ns)
    first = Rotation.random(runs, random_state=seed).as_quat()
    if motion == "earth_pointing":
        frames = np.repeat(place.orbit_frame[:, None], runs, axis=1)
        offsets = Rotation.from_quat(first)
        attitudes = _turned(frames, offsets.as_rotvec())
        rates = np.tile(offsets.inv().apply(place.orbit_frame_rate[0]), (count, 1, 1))
    else:
        axes = Rotation.random(runs, random_state=seed + 1).apply([0, 0, 1])
        speeds = SPEEDS[motion] * random.uniform(0.5, 1, (runs, 1))
        attitudes, rates = _tumble(first, speeds * axes, count, 1.0)
    seconds = np.arange(count)[:, None]
    inputs = {
        "dipole": 0.2 * np.sign(np.sin(seconds / [7, 11, 17] + 1)) * (seconds % 10 > 6),
        "temperature": 20 * np.sin(2 * np.pi * seconds / 900),
    }
    known = {"mag": place.field, "sun": np.where(place.eclipsed[:, None], np.nan, place.sun)}
    errors, values, used = {}, {}, set()

    def drawn(name, sigma, size):
        given = truths.get(name.replace(".", "_"))
        value = random.standard_normal((runs, size)) * sigma
        if np.any(sigma) or given is not None:
            errors[name] = value = value if given is None else value * 0 + given
        return value

    for name, keys in sensors.items():
        noise = keys.get("sigma", keys.get("noise_density")) * random.standard_normal(rates.shape)
        late = drawn(f"{name}.time_offset", keys.get("time_offset_sigma", 0), 1)
        shift = (rates + np.gradient(rates, axis=0) * late / 2) * late
        if keys["kind"] == "attitude":
            turn = drawn(f"{name}.misalignment", keys.get("misalignment_sigma", 0), 3)
            values[name] = _turned(_turned(_turned(attitudes, shift), turn), noise)
            continue
        truth = rates
        if name != "gyro":
            truth = np.einsum("trji,tj->tri", _matrices(_turned(attitudes, shift)), known[name])
        matrix = np.eye(3) * (1 + drawn(f"{name}.scale", keys.get("scale_sigma", 0), 3)[:, None])
        matrix[:, OFF_DIAGONAL] = drawn(
            f"{name}.misalignment", keys.get("misalignment_sigma", 0), 6
        )
        bias = np.tile(drawn(f"{name}.bias", keys.get("bias_sigma", 0), 3), (count, 1, 1))
        bias = _drifting(bias, keys, random)
        if bias.any():
            errors[f"{name}.bias"] = bias[-1]
        values[name] = np.einsum("rij,trj->tri", matrix, truth) + bias + noise
        for source, sigma in keys.get("coupling_sigma", {}).items():
            gains = drawn(f"{name}.coupling.{source}", sigma, 3 * inputs[source].shape[1])
            values[name] += np.einsum("rij,tj->tri", gains.reshape(runs, 3, -1), inputs[source])
            used.add(source)
    references = {name: known[name] for name in sensors if name in known}
    inputs = {name: series for name, series in inputs.items() if name in used}
    return Flight(sensors, stamps_ns, attitudes, rates, references, values, inputs, errors)


@dataclass
class Score:
    squares: np.ndarray  # of the error's angle, by time and run
    variances: np.ndarray  # that the filter stated of it
    nees: np.ndarray
    error_nees: dict  # at the end, by run
    estimate: object
    estimator: Estimator

    def rms_deg(self, rows=slice(None)):
        return np.degrees(np.sqrt(self.squares[rows].mean()))


def score(flight, sensors=None, every=1, **settings):
    """Of every so many rows."""
    runs = flight.attitudes.shape[1]
    estimator = Estimator(
        {"sensors": sensors or flight.sensors, **settings}, runs=runs, in_order=True
    )
    rows = []
    for row in range(len(flight.stamps_ns)):
        estimate = estimator.add(*flight.samples(row))
        if row % every:
            continue
        if estimate is None or not np.isfinite(estimate.attitude).all():
            rows.append(np.full((3, runs), np.nan))
            continue
        truth = Rotation.from_quat(flight.attitudes[row])
        error = (Rotation.from_quat(estimate.attitude).inv() * truth).as_rotvec()
        covariance = estimate.attitude_covariance
        covariance = np.full((runs, 3, 3), np.nan) if covariance is None else covariance
        rows.append([np.sum(error**2, 1), np.trace(covariance, 0, 1, 2), nees(error, covariance)])
    error_nees = {
        name: nees(found.value - flight.errors[name], found.covariance)
        for name, found in estimate.errors.items()
        if name in flight.errors
    }
    return Score(*np.moveaxis(np.array(rows), 1, 0), error_nees, estimate, estimator)


def nees(error, covariance):
    return np.sum(error * np.linalg.solve(covariance, error[..., None])[..., 0], -1)


def covariance_bound(flight):
    """The attitude's variance by time and run, from Riccati's equation along the true path.

    The attitude error is in the reference frame here, where it does not turn with the body. The
    states after it are the gyro's bias and matrix, then the magnetometer's.
    """
    runs, size = flight.attitudes.shape[1], 27
    sigmas = [np.ones(3)]
    for keys in (flight.sensors["gyro"], flight.sensors["mag"]):
        matrix = np.where(OFF_DIAGONAL, keys["misalignment_sigma"], keys["scale_sigma"])
        sigmas += [np.full(3, keys["bias_sigma"]), matrix.ravel()]
    covariance = np.tile(np.diag(np.concatenate(sigmas) ** 2), (runs, 1, 1))
    gyro, frames, variances = flight.sensors["gyro"], _matrices(flight.attitudes), []
    walks = np.diag(np.repeat([gyro["noise_density"], gyro["bias_walk"], 0], [3, 3, 21]) ** 2)

    def levers(frame, vector):
        """How a bias and a matrix move a reading, in the reference frame."""
        return np.concatenate(
            [frame, np.einsum("rij,rk->rijk", frame, vector).reshape(-1, 3, 9)], 2
        )

    for row, frame in enumerate(frames):
        if row:
            transition = np.tile(np.eye(size), (runs, 1, 1))
            ends = (levers(frames[n], flight.rates[n]) for n in (row - 1, row))
            transition[:, :3, 3:15] = -sum(ends) / 2
            covariance = transition @ covariance @ transition.swapaxes(1, 2) + walks
        for name, references in flight.references.items():
            if np.isfinite(reference := references[row]).all():
                rows = np.zeros((runs, 3, size))
                rows[:, :, :3] = np.cross(np.eye(3), reference)
                if name == "mag":
                    rows[:, :, 15:] = levers(frame, reference @ frame)
                rows /= flight.sensors[name]["sigma"]
                moved = rows @ covariance
                gain = np.linalg.solve(moved @ rows.swapaxes(1, 2) + np.eye(3), moved)
                covariance = covariance - moved.swapaxes(1, 2) @ gain
                covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        variances.append(np.trace(covariance[:, :3, :3], 0, 1, 2))
    return np.array(variances)
