"""Orbital elements and attitude ephemerides in each of their forms."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from attitude_estimation.environment.time import parse_iso

erfa, api = pytest.importorskip("erfa"), pytest.importorskip("sgp4.api")
exporter = pytest.importorskip("sgp4.exporter")

# Vanguard 1, from Vallado et al., Revisiting Spacetrack Report #3.
TLE = [
    "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
    "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
]
OMM = exporter.export_omm(api.Satrec.twoline2rv(*TLE), "VANGUARD 1") | {"NORAD_CAT_ID": 700000005}
EPOCH = "2000-06-28T00:00:00Z"


def as_xml(fields):
    inner = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
    return f'<?xml version="1.0"?><ndm xmlns="urn:x"><omm><segment>{inner}</segment></omm></ndm>'


FORMS = {
    "json": lambda fields: json.dumps([fields]),
    "quoted json": lambda fields: json.dumps({key: str(value) for key, value in fields.items()}),
    "csv": lambda fields: f"{','.join(fields)}\n{','.join(map(str, fields.values()))}\n",
    "kvn": lambda fields: 2 * "".join(f"{k} = {v} [unit]\n" for k, v in fields.items()),
    "xml": as_xml,
}


def positions(orbit):
    return orbit.state(np.arange(5) * 2e4, parse_iso(EPOCH))[0]


def low_orbit(seconds):
    """By SGP4, in TEME and in the Earth-fixed frame, in km, and the settings that give it."""
    first = TLE[0][:68]
    second = "2 00005  97.4000 348.7242 0010000 331.7664  19.3264 15.2000000041366"
    days = 2451723.5 + 0 * seconds, seconds / 86400
    teme = api.Satrec.twoline2rv(first, second).sgp4_array(*days)[1]
    fixed = Rotation.from_rotvec(np.outer(-erfa.gmst82(*days), [0, 0, 1])).apply(teme)
    return teme, fixed, {"kind": "tle", "lines": [first, second]}


TURNS = Rotation.from_euler("ZYX", [[10, 20, 30], [40, 50, 60]], degrees=True)
KEYS = {"REF_FRAME_A": "ICRF", "REF_FRAME_B": "SC_BODY_1", "TIME_SYSTEM": "UTC"}
KEYS |= {"ATTITUDE_TYPE": "QUATERNION"}
TIMES = "2026-03-02T08:00:00", "2026-061T08:00:01.000Z"


def aem(numbers, times=TIMES, version="2.0", **keys):
    lines = [f"CCSDS_AEM_VERS = {version}"]
    for time, row in zip(times, numbers, strict=True):
        lines += ["META_START", *(f"{key} = {value}" for key, value in (KEYS | keys).items())]
        lines += ["META_STOP", "DATA_START", "COMMENT 1 2 3 4", f"{time} {' '.join(map(str, row))}"]
        lines += ["DATA_STOP", ""]
    return "\n".join(lines)


def xml_aem():
    states = "".join(
        f"<attitudeState><quaternionEphemeris><EPOCH>{time}</EPOCH><quaternion><QC>{w}</QC>"
        f"<Q1>{x}</Q1><Q2>{y}</Q2><Q3>{z}</Q3></quaternion></quaternionEphemeris></attitudeState>"
        for time, (x, y, z, w) in zip(TIMES, TURNS.as_quat(), strict=True)
    )
    return as_xml(KEYS | {"data": states}).replace("<omm>", '<omm id="CCSDS_AEM_VERS">')


def earth_fixed():
    days = 2461101.5, (8 * 3600 + np.arange(2)) / 86400
    return Rotation.from_matrix(erfa.c2t06a(*days, *days, 0, 0)) * TURNS


AEMS = {
    "version 2": aem(TURNS.as_quat()),
    "scalar first, from the body": aem(
        np.roll(TURNS.inv().as_quat(), 1, 1),
        TIMES,
        "1.0",
        QUATERNION_TYPE="FIRST",
        ATTITUDE_DIR="B2A",
    ),
    "body first": aem(TURNS.inv().as_quat(), REF_FRAME_A="SC_BODY_1", REF_FRAME_B="EME2000"),
    "angles": aem(
        [[10, 20, 30, 0, 0, 0], [40, 50, 60, 0, 0, 0]],
        ATTITUDE_TYPE="EULER_ANGLE/RATE",
        EULER_ROT_SEQ="321",
    ),
    "TAI": aem(TURNS.as_quat(), ["2026-03-02T08:00:37", "2026-03-02T08:00:38"], TIME_SYSTEM="TAI"),
    "Earth-fixed": aem(earth_fixed().as_quat(), REF_FRAME_A="ITRF-97"),
    "xml": xml_aem(),
}
