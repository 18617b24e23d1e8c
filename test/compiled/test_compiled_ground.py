"""The C core against the Python on the ground, for random vehicles, settings and faults."""

import numpy as np
import pytest
import vehicles
from both_cores import assert_near, assert_same_stream, while_stable
from random_streams import Case
from scipy.spatial.transform import Rotation

from attitude_estimation import Attitude, Rate, Vector, estimate_log
from attitude_estimation.estimator import estimator as estimator_module

FAULTS = ["magnet", "room", "gap", "dead", "spike", "flip", "bias", "late", "clipped"]


def drawn_settings(rng):
    def some(share, **keys):
        return {key: value for key, value in keys.items() if rng.random() < share}

    mounting = Rotation.random(random_state=rng).as_quat().tolist()
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 2e-4, "spike": 10}
        | some(0.6, scale_noise=6e-4, averaged=True, bias_walk=5e-5)
        | some(0.2, scale_sigma=0.01, bias=[0.001, 0, 0], bias_time_constant=500),
        "accel": {"kind": "gravity", "sigma": 0.05}
        | some(0.2, smoothing=2, scale_sigma=0.002, time_offset_sigma=0, bias_sigma=0),
        "mag": {"kind": "compass", "sigma": 4e-7}
        | some(0.2, soft_iron=(2 * np.eye(3)).tolist(), consider=["scale"], reference=[1, 3, -2]),
    }
    if rng.random() < 0.3:
        sensors = {name: keys | {"mounting": mounting} for name, keys in sensors.items()}
    if rng.random() < 0.25:
        del sensors["mag"]
    sensors |= some(0.15, star={"kind": "attitude", "sigma": 0.01}, spare=sensors["gyro"])
    order = rng.permutation(list(sensors)).tolist()
    return {"sensors": {name: sensors[name] for name in order}} | some(0.15, gate="off")


def spoil(rng, fault, log, truth, settings):
    time, name = log["time"], str(rng.choice(["gyro", "accel", "mag"]))
    start = rng.uniform(0, 8)
    during = (time > start) & (time < start + rng.uniform(1, 12))
    if fault == "magnet":
        log["mag"][during] += rng.normal(0, 2e-5, 3)
    elif fault == "room":
        log["mag"][time < start] += truth[time < start].inv().apply(rng.normal(0, 1e-5, 3))
    elif fault in ("gap", "dead"):
        log[name][during if fault == "gap" else time > start] = np.nan
    elif fault == "spike":
        log[name][rng.integers(len(time), size=3)] *= 300
    elif fault == "flip":
        log["accel"][time > start] *= -1
    elif fault == "bias":
        log["gyro"] += rng.normal(0, 0.06, 3)
    elif fault == "clipped":
        settings["sensors"]["gyro"]["range"] = 0.5
        log["gyro"] = log["gyro"].clip(-0.5, 0.5)


def ground_case(seed):
    rng = np.random.default_rng(seed)
    settings, faults = drawn_settings(rng), rng.choice(FAULTS, 2).tolist()
    vehicle, hertz, rest_s = (rng.choice(each) for each in ([*vehicles.VEHICLES], [10, 25], [0, 6]))
    log, truth, _ = vehicles.ride(vehicle, seed, seconds=16, hertz=hertz, rest_s=rest_s)
    log["spare"] = log["gyro"] + rng.normal(0, 1e-3, log["gyro"].shape)
    log["star"] = np.where(np.arange(len(truth))[:, None] % 7, np.nan, truth.as_quat())
    for fault in faults:
        spoil(rng, fault, log, truth, settings)
    kinds = {"gyro": Rate, "spare": Rate, "star": Attitude}
    calls = [
        [
            kinds.get(name, Vector)(round(time * 1e9), name, log[name][row])
            for name in settings["sensors"]
            if name != "star" or not row % 7
        ]
        for row, time in enumerate(log["time"])
    ]
    for row in range(3, len(calls) - 3, 5) if "late" in faults else ():
        calls[row + 2].append(calls[row].pop(0))
    return Case(settings, log, calls, faults)


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.slow) for n in range(12, 80))]
)
def test_each_estimate_is_the_same(seed):
    drawn = ground_case(seed)
    calls = list(while_stable(drawn))
    assert len(calls) > len(drawn.calls) / 3
    assert_same_stream(drawn.settings, calls)


@pytest.mark.parametrize("seed", range(3))
def test_the_smoothed_log_is_the_same(seed, monkeypatch):
    drawn = ground_case(seed)
    log = {key: drawn.samples[key] for key in ("time", *drawn.settings["sensors"])}
    found = estimate_log(log, drawn.settings, smooth=True)
    monkeypatch.setattr(estimator_module, "NATIVE", False)
    expected = estimate_log(log, drawn.settings, smooth=True)
    assert_near(found.attitude, expected.attitude, expected.attitude_sigma.min(axis=1)[:, None])
    assert_near(found.attitude_sigma, expected.attitude_sigma, expected.attitude_sigma)
    for name, error in expected.errors.items():
        assert_near(found.errors[name].value, error.value, error.sigma)
