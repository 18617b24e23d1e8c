"""Whatever a file holds, a reader gives a result or an `InputError`."""

import contextlib
import random
import re

import ccsds_samples
import numpy as np
import pytest
import yaml
from bag_samples import ROS2, SENSORS, Messages
from table_support import GYRO, MAG, STAR, knowing

from attitude_estimation import InputError, load_settings
from attitude_estimation.logs.proposal.propose import propose_settings
from attitude_estimation.logs.reading import read_recording

WORDS = [
    *(b"", b"0", b"-1", b"60", b"4", b"1e308", b"-1e999", b"1e-320", b"9" * 19, b"9" * 400, b"nan"),
    *(
        b"inf",
        b"4294967296",
        b"6e9",
        b"-6e9",
        b"1e18",
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"[[1]]",
        b"#1",
    ),
    *(
        b"2016-12-31T23:59:60Z",
        b"0001-01-01",
        b"2259-12-31T23:59:59",
        b"1701-01-01",
        b"2026-366T00:00",
    ),
    *(
        b"99:59:59",
        b"%",
        b"%Y%Y",
        b"*a",
        b"&a",
        b"!!x",
        b"<<",
        b"time",
        b"gps",
        b"log",
        b"1/0 s",
        b"1e29 days",
    ),
    *map(str.encode, ("²", "٣", "°/s", "−", "\ufeff", "\u2028", "１２", "ß", "\\ud800", '"\\0"')),
    *(bytes([byte]) for byte in b"\0\xff\n\r\t\"',;:=[](){}<>&#-+. /*~"),
]


def mutated(data, draw):
    for _ in range(draw.choice([1, 1, 2, 3, 8])):
        parts = re.split(draw.choice([rb"(\n)", rb"([^\w.+-])", rb"([^\w.+-])", rb"(\W)"]), data)
        first, second = (draw.randrange(0, len(parts), 2) for _ in range(2))
        way = draw.randrange(10)
        if way < 4:
            parts[first] = draw.choice(WORDS)
        elif way == 4:
            parts[first], parts[second] = parts[second], parts[first]
        elif way == 5:
            parts[first:first] = parts[second : second + 2 * draw.randrange(1, 12)]
        elif way == 6:
            del parts[first : first + draw.choice([2, 2, 20, len(parts)])]
        elif way == 7:  # a whole column, or every use of a name
            word = draw.choice(WORDS)
            parts = [word if part == parts[first] else part for part in parts]
        else:
            parts[first] += draw.choice(WORDS)
        data = b"".join(parts)
    return data


def damaged(data, draw):
    data = bytearray(data)
    used = [place for place in range(0, len(data), 8) if any(data[place : place + 8])]
    for _ in range(draw.choice([1, 2, 10])):
        data[draw.choice(used) + draw.randrange(4)] = draw.choice(
            [0, 1, 127, 255, draw.randrange(256)]
        )
    return bytes(data[: draw.choice([len(data), len(data), draw.randrange(len(data))])])


def rows(time, count=14):
    return "".join(f"{time(n)},0.1,{n / 7:.3f},-2e-3,0,0,0.6,0.8\n" for n in range(count))


HEAD = "time,gyro_x,gyro_y,gyro_z,star_qx,star_qy,star_qz,star_qw\n"
TABLES = [
    HEAD + rows(lambda n: n / 2),
    "Pass 1\n"
    + re.sub("(gyro_.)", r"\1 [deg/s]", HEAD).replace(",", ";")
    + rows(str).replace(",", ";").replace(".", ","),
    "Time,gyro,,,star,,,\nms,x,y,z,qx,qy,qz,qw\n" + rows(lambda n: n * 50 % 256),
    HEAD + rows(lambda n: n % 11, 20).replace(",0.1,", ',"0.1 rad/s",'),
    rows(str),
]
TIMES = [
    HEAD + rows(lambda n: f"2016-12-31T23:59:{47 + n}.5Z"),
    HEAD + rows(lambda n: f"31.12.2016 23:59:{47 + n}"),
    HEAD + rows(lambda n: f"23:59:{50 + n % 10}"),
    HEAD + rows(lambda n: f"2026-03-02 08:00:{10 + n} TAI"),
    HEAD + rows(lambda n: f"14832287{90 + n % 10}.123456789"),
    "date," + HEAD + rows(lambda n: f"2 Mar 2026,08:00:{10 + n}"),
    "week," + HEAD + rows(lambda n: f"2408,{604795 + n}"),
]
TIME_KEYS = [
    *({}, {}, {}, {"time_system": "gps"}, {"time_system": "tai", "time_epoch": "1958-01-01"}),
    *(
        {"time_unit": "days"},
        {"time_unit": "1/3 ns"},
        {"time_column": [1, 2]},
        {"time_offset": -2e9},
    ),
    *({"time_format": "%d.%m.%Y %H:%M:%S"}, {"rate_hz": 0.05}),
]
SETTINGS = {
    "epoch": "2000-06-28T00:00:00Z",
    "filter": ["mekf"],
    "orbit": {"altitude": 5e5, "inclination_deg": 97},
    "spacecraft": {"inertia": [1, 2, 2]},
    "truth": {
        "columns": [5, 6, 7, 8],
        "align": "heading",
        "frame": "orbit",
        "mounting_deg": [0, 0, 9],
    },
    "sensors": {
        "gyro": GYRO
        | {"unit": "0.5 deg/s", "axes": ["y", "-x", "z"], "time_unit": "s", "file": "*.csv"},
        "star": STAR | {"time_column": "time", "time_offset": 0.5, "quaternion_order": "wxyz"},
    },
}
DATED = SETTINGS | {"orbit": {"kind": "tle", "lines": ccsds_samples.TLE}}
DATED |= {"truth": {"file": "a.csv", "columns": [5, 6, 7, 8], "time_epoch": ccsds_samples.EPOCH}}


def read_table(path, draw, keys=({}, {}, {"time_column": 1, "columns": [2, 3, 4]})):
    recording = read_recording([path], knowing({"gyro": GYRO | draw.choice(keys), "star": STAR}))
    assert (np.diff(recording.stamps_ns) > 0).all()
    assert all(np.isfinite(stream.values).all() for stream in recording.streams.values())
    recording.format_time(int(recording.stamps_ns[-1]))


def read_settings(path, _):
    (log := path.with_name("a.csv")).write_text(TABLES[0])
    read_recording([log], load_settings(path))


def read_elements(path, _):
    orbit = {"kind": "tle", "file": str(path)}
    orbit = load_settings({"sensors": {"star": STAR}, "orbit": orbit}).orbit
    assert np.isfinite(ccsds_samples.positions(orbit)).all()
    assert len(orbit.identity) == 2


def read_positions(path, draw):
    orbit = {"kind": "log", "frame": draw.choice(["ecef", "ecef", "geodetic"])}
    read_recording([path], knowing({"mag": MAG}, epoch=ccsds_samples.EPOCH, orbit=orbit))


def propose(path, _):
    path.with_name("proposed.yaml").write_text(propose_settings([path]), "utf-8")
    load_settings(path.with_name("proposed.yaml"))


def bags(folder):
    ros1 = Messages(1)
    made = [ROS2.save(folder / form, ROS2.flight(), form) for form in ("MCAP", "SQLITE3")]
    files = [file for bag in made for file in bag.iterdir() if file.suffix != ".yaml"]
    return [file.read_bytes() for file in (*files, ros1.save(folder / "a.bag", ros1.flight()))]


def positions():
    seconds = np.arange(12) * 30.0
    lines = (
        f"{t},1,2,3,{x},{y},{z}\n"
        for t, (x, y, z) in zip(seconds, ccsds_samples.low_orbit(seconds)[1], strict=True)
    )
    return "time,mag_x,mag_y,mag_z,position_x,position_y,position_z\n" + "".join(lines)


READERS = {
    "tables": (TABLES, read_table),
    "times": (TIMES, lambda path, draw: read_table(path, draw, TIME_KEYS)),
    "settings": (
        [yaml.dump(each, default_flow_style=None) for each in (SETTINGS, DATED)],
        read_settings,
    ),
    "tle": (
        [
            "\n".join(["0 VANGUARD", *(line[:n] for line in ccsds_samples.TLE * 2)])
            for n in (68, 69)
        ],
        read_elements,
    ),
    "omm": ([form(ccsds_samples.OMM) for form in ccsds_samples.FORMS.values()], read_elements),
    "aem": (
        list(ccsds_samples.AEMS.values()),
        lambda path, _: read_recording([path], knowing({"star": STAR})),
    ),
    "positions": ([positions()], read_positions),
    "proposal": (TABLES + TIMES, propose),
    "bags": ([], lambda path, _: read_recording([path], knowing(SENSORS))),
}


def run_case(reader, samples, seed, folder):
    """Whether the reader took it."""
    draw = random.Random(seed)
    sample = draw.choice(samples)
    data = damaged(sample, draw) if reader == "bags" else mutated(sample.encode(), draw)
    (path := folder / ("case.db3" if reader == "bags" else "case.txt")).write_bytes(data)
    with contextlib.suppress(InputError):
        READERS[reader][1](path, draw)
        return True
    return False


@pytest.mark.parametrize("count", [60, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("reader", READERS)
def test_only_an_input_error_comes_out(reader, count, tmp_path):
    samples = READERS[reader][0] or bags(tmp_path)
    taken = sum(run_case(reader, samples, seed, tmp_path) for seed in range(count))
    assert 0 < taken < count  # the cases get past the first checks, and do harm
