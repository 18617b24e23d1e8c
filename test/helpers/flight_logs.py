"""Settings and recordings that between them use every part of the exported C."""

import dataclasses
import functools

import numpy as np
import vehicles
from imperfect import DECLARED, EPOCH, INERTIA, NOISE, ORBIT, changed, fly

from attitude_estimation.logs.recording import Recording, Stream

STAR = {"kind": "attitude", "sigma": 1e-4}
IN_ORBIT = {"orbit": ORBIT, "epoch": EPOCH}
BODY = {"spacecraft": {"inertia": np.diag(INERTIA).tolist()}}
MODELLED = changed(NOISE, mag={"reference": "field"}, sun={"reference": "sun"})
NORMALS = np.vstack([np.eye(3), -np.eye(3)])
CELLS = {"kind": "coarse_sun", "normals": NORMALS.tolist(), "full_sun": 1, "sigma": 0.01}
COUPLED = changed(NOISE, mag={"coupling_sigma": {"dipole": 1e-6, "temperature": 1e-8}})
LEAN = {"learn_errors": False, "without_gyro": "off"}

FEATURES = {
    "lean": {"sensors": NOISE, **LEAN},
    "gate_off": {"sensors": NOISE, "gate": "off", "recovery": False, **LEAN},
    "rigid_body": {
        "sensors": MODELLED,
        "filters": {"mekf": {"motion": "rigid_body", "estimate": ["bias", "torque", "dipole"]}},
        **IN_ORBIT,
        **BODY,
    },
    "singer_with_no_gyro": {"sensors": {"star": STAR}, "filters": {"mekf": {"motion": "singer"}}},
    "photodiodes": {
        "sensors": changed(MODELLED, sun=None, cells=CELLS | {"scale_sigma": 0.02}),
        **IN_ORBIT,
        **BODY,
    },
    "couplings": {"sensors": COUPLED, "learn_errors": False},
    "ground": {
        "sensors": {
            "gyro": {"kind": "gyro", "noise_density": 2e-4, "averaged": True, "spike": 10},
            "accel": {"kind": "gravity", "sigma": 0.05},
            "mag": {"kind": "compass", "sigma": 4e-7},
        }
    },
    "two_gyros": {"sensors": changed(NOISE, spare=NOISE["gyro"]), "learn_errors": False},
}


@functools.cache
def _every_sensor():
    flight, random = fly(changed(COUPLED, star=STAR), seconds=150, runs=1), np.random.default_rng(1)
    streams = dict(flight.recording(0).streams)
    gyro, sun = streams["gyro"], streams["sun"]
    streams["spare"] = gyro._replace(values=gyro.values + random.normal(1e-3, 1e-4, (151, 3)))
    streams["cells"] = Stream(sun.stamps_ns, np.maximum(sun.values @ NORMALS.T, 0))
    streams["cells"].values[::7, 2] = np.nan
    streams["mag"].values[60:90] += 5e-6
    streams["gyro"] = gyro.at(np.r_[:100, 103:120, 135:151])
    return Recording(flight.stamps_ns, streams)


def _on_the_ground():
    log = vehicles.ride("hand", 0, seconds=40, hertz=50, rest_s=5).log
    log["mag"][1000:1500] += 2e-5
    stamps_ns = np.arange(2000) * 20_000_000
    names = ("gyro", "accel", "mag")
    return Recording(stamps_ns, {name: Stream(stamps_ns, log[name]) for name in names})


def recording_for(settings):
    """With a magnetometer's offset, and in orbit two gaps of the gyro."""
    if "accel" in settings["sensors"]:
        return _on_the_ground()
    recording, wanted = _every_sensor(), {*settings["sensors"], "dipole", "temperature"}
    streams = {name: each for name, each in recording.streams.items() if name in wanted}
    return dataclasses.replace(recording, streams=streams)


def faulty(seconds=1200):
    """Declared errors, a magnetometer's offset, a stuck axis, outliers, and at last a gyro that
    fails. The magnetometer's matrix is not declared, so that the second filter runs."""
    flight = fly(DECLARED, seconds=seconds, runs=1)
    values = flight.values
    values["mag"][100:140] += 6e-6
    values["sun"][200:230, :, 1] = values["sun"][199, :, 1]
    values["mag"][300:340:5] *= -1
    values["gyro"][-60:] = np.nan
    sensors = changed(mag={"scale_sigma": 0, "misalignment_sigma": 0})
    return {"sensors": sensors, **BODY}, flight.recording(0)


def staggered():
    """Latencies, sensors that share no stamps, and gaps of the gyro both short and long."""
    sensors = changed(
        NOISE, mag={"latency": 0.4}, sun={"time_offset": 0.02}, star=STAR | {"latency": 7.5}
    )
    streams = dict(fly(sensors, "slow", seconds=400, runs=1).recording(0).streams)
    streams["gyro"] = streams["gyro"].at(np.r_[:50, 52:90, 94:200, 260:401])
    streams["star"] = streams["star"].at(np.arange(0, 400, 5))
    for place, (name, stream) in enumerate(streams.items()):
        streams[name] = stream._replace(stamps_ns=stream.stamps_ns + place * 1_000_001)
    stamps = np.unique(np.concatenate([stream.stamps_ns for stream in streams.values()]))
    return {"sensors": sensors}, Recording(stamps, streams)
