"""`replay` reads a native log as the library does, or says what is wrong with it."""

import numpy as np
import pytest
from flight_logs import IN_ORBIT, LEAN, STAR
from flight_support import SANITISED, Export, numbers, run
from imperfect import NOISE

from attitude_estimation.environment.time import format_iso, format_seconds, parse_iso

EPOCH_NS = parse_iso(IN_ORBIT["epoch"])
HEADER = "time,gyro_x,gyro_y,gyro_z,star_qx,star_qy,star_qz,star_qw,heat"
SETTINGS = {
    "sensors": {
        "gyro": NOISE["gyro"] | {"coupling_sigma": {"heat": 1e-5}},
        "star": STAR | {"frame": "orbit", "sigma": 0.01, "latency": 1.5},
    },
    "longest_gap": 100,
    **IN_ORBIT,
    **LEAN,
}


def rows(time=format_seconds, first_ns=0, count=12):
    random = np.random.default_rng(0)
    return [
        ",".join(
            [time(first_ns + row * 1_000_000_007), *map(str, random.normal(0, 1e-3, 6)), "1", "20"]
        )
        for row in range(count)
    ]


def text_of(lines, header=HEADER):
    return "\n".join([header, *lines, ""])


def with_cell(row, column, text):
    lines = rows()
    cells = lines[row].split(",")
    cells[column] = text
    return [*lines[:row], ",".join(cells), *lines[row + 1 :]]


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    """With no log, so that it has a day of orbit."""
    return Export(tmp_path_factory.mktemp("export"), SETTINGS).build(*SANITISED)


def reordered(line):
    return ",".join(['"a, ""b"""', *(f" {cell} " for cell in reversed(line.split(","))), ""])


READ = {
    "plain": text_of(rows()),
    "BOM, CRLF and no last newline": "\ufeff" + text_of(rows()).strip().replace("\n", "\r\n"),
    "CR": text_of(rows()).replace("\n", "\r"),
    "other columns and order": text_of(map(reordered, rows()), reordered(HEADER.upper())),
    "empty rows": text_of([*rows()[:4], "", ",,,,,,,,", "4.5,,,,,,,,", *rows()[5:]]),
    "unsorted and repeated": text_of([*rows()[::-1], *rows()[:2], with_cell(3, 1, "0.1")[3]]),
    "comments above": '# a log, "of a test\n# time in seconds\n' + text_of(rows()),
    "a first name with #": text_of([f"1,{line}" for line in rows()], f"#,{HEADER}"),
    "part of the last line": text_of(rows()) + "13,0.1",
    "part of a sample": text_of(with_cell(3, 5, "")),
    "not finite": text_of(with_cell(3, 2, "NaN")),
    "a word for empty": text_of(with_cell(3, 8, "n/a")),
    "before the epoch": text_of(rows(first_ns=-5_500_000_000)),
    "across two tables of the orbit": text_of(rows(first_ns=506 * 10**9)),
    "Unix seconds": text_of(rows(first_ns=EPOCH_NS + 123_456_789)),
    "with an exponent": text_of(rows("{}5e-10".format, EPOCH_NS)),
    "ISO 8601": text_of(rows(format_iso, EPOCH_NS + 43_195 * 10**9)),
    "with a zone": text_of(
        rows(lambda ns: format_iso(ns + 5400 * 10**9).replace("T", " ")[:-1] + "+01:30", EPOCH_NS)
    ),
}


@pytest.mark.parametrize("name", READ)
def test_it_reads_what_the_library_reads(name, export, tmp_path):
    (log := tmp_path / "log.csv").write_bytes(READ[name].encode())
    done = export.replay(log)
    export.assert_agrees(done.stdout, log)
    assert ("dropped" in done.stderr) == name.startswith(("unsorted", "part", "not finite"))


def test_a_long_gap_starts_the_filter_again(export, tmp_path):
    before = [",".join([*line.split(",")[:4], ",,,,20"]) for line in rows(count=14)[12:]]
    (log := tmp_path / "log.csv").write_text(text_of(rows() + before + rows(first_ns=10**12)))
    printed = export.replay(log).stdout
    export.assert_agrees(printed, log)
    assert "\n1000,,," in printed


def test_the_first_samples_after_a_long_gap_are_taken(export, tmp_path):
    (log := tmp_path / "log.csv").write_text(text_of(rows() + rows(first_ns=10**12)))
    done = export.replay(log)
    export.assert_agrees(done.stdout, log)
    assert "'gyro'" not in done.stderr
    assert "'heat'" not in done.stderr


REFUSED = {
    "": "is empty",
    text_of([]): "no usable sample",
    text_of(rows(), HEADER.replace("time", "t")): ":1: no column 'time'",
    text_of(rows()).replace(",", ";"): "commas between",
    text_of(rows(), HEADER.replace("star_qw", "w")): ":1: no column 'star_qw' for 'star'",
    text_of(rows(), HEADER.replace("heat", "cold")): "no column 'heat'",
    text_of(rows(), HEADER.replace("gyro_x", "gyro_x [deg/s]")): "there is 'gyro_x [deg/s]'",
    text_of(rows(), HEADER.replace("heat", "gyro_y")): "columns 3 and 9 are both 'gyro_y'",
    text_of(rows(), f"{HEADER},date"): "'date' may be part of the time",
    text_of(with_cell(2, 1, "0.1 deg/s")): ":4: column 'gyro_x': '0.1 deg/s' is no plain number",
    text_of(with_cell(2, 1, "%s%n")): "'%s%n' is no plain number",
    text_of(with_cell(2, 1, "0x10")): "no plain number",
    text_of(with_cell(2, 1, "0,1")): ":4: this row has 10 cells and the header 9",
    text_of([*rows(), "13,0.1", rows()[0]]): ":14: this row has 2 cells",
    text_of(with_cell(2, 1, '"0.1')): ":4: a quotation mark is not closed",
    text_of(with_cell(2, 1, "\0")): ":4: this is not text",
    text_of(with_cell(2, 0, "")): ":4: the time ''",
    text_of(with_cell(2, 0, "1774008000000")): "neither seconds nor ISO 8601",
    text_of(with_cell(2, 0, "2026-02-30T00:00:00")): "neither seconds nor ISO 8601",
    text_of(with_cell(2, 0, "2026-03-20T12:00:02Z")): ":4: dates and seconds are mixed",
    text_of(rows(format_iso, -4 * 10**18)): "over 145 years from the settings' epoch",
    text_of(rows(lambda ns: str(ns // 10**10))): "share their time",
    text_of([*rows(count=120), *rows(first_ns=10**17, count=1)]): "over a year from the rest",
    text_of(rows()).replace(",20\n", ",\n"): "no value of 'heat'",
    text_of(rows(first_ns=90_000 * 10**9)): "has no orbit for the time 90000, but only",
}


@pytest.mark.parametrize(("text", "words"), REFUSED.items(), ids=range(len(REFUSED)))
def test_it_refuses_what_it_might_misread(text, words, export, tmp_path):
    (log := tmp_path / "log.csv").write_text(text)
    done = export.replay(log, status=2)
    assert words in done.stderr
    assert done.stdout == ""


def test_it_refuses_wrong_arguments_and_missing_files(export, tmp_path):
    assert "usage" in run(export.folder / "replay", status=2).stderr
    assert "usage" in run(export.folder / "replay", "--help").stdout
    assert "cannot be read" in export.replay(tmp_path / "none.csv", status=2).stderr
    assert "cannot be read" in export.replay(tmp_path, status=2).stderr
    (tmp_path / "replay").symlink_to(export.folder / "replay")
    (tmp_path / "log.csv").write_text(READ["plain"])
    assert "surroundings.csv" in run("./replay", "log.csv", cwd=tmp_path, status=2).stderr


def test_a_log_that_never_tells_of_the_attitude_fails(export, tmp_path):
    (log := tmp_path / "log.csv").write_text(text_of(["0,0,0,0,,,,,20"]))
    assert "never told of the attitude" in export.replay(log, status=1).stderr


def test_renamed_columns_are_read_and_their_names_stay_text(tmp_path):
    names = ['a "??/" %s%n', "*/ ω\\", "#error"]
    sensors = {
        "int": NOISE["gyro"] | {"columns": names, "time_column": "when??)"},
        "a_b": STAR | {"sigma": 0.01, "time_offset": 0.25},
        "A_B": STAR | {"sigma": 0.01, "columns": [*"ijkw"], "misalignment_sigma": 1e-3},
    }
    quoted = ",".join('"{}"'.format(name.replace('"', '""')) for name in names)
    header = f"when??),{quoted},a_b_qx,a_b_qy,a_b_qz,a_b_qw,heat,i,j,k,w"
    lines = [f"{line},0,0,0,1" for line in rows()]
    (log := tmp_path / "log.csv").write_text(text_of(lines, header), "utf-8")
    export = Export(tmp_path, {"sensors": sensors, **LEAN}, log).build()
    printed = export.replay().stdout
    export.assert_agrees(printed)
    assert export.replay(export.folder / "log.csv").stdout == printed


def test_a_foreign_layout_is_refused_and_its_converted_log_is_read(tmp_path):
    sensors = {
        "gyro": NOISE["gyro"] | {"unit": "deg/s", "axes": ["y", "-x", "z"], "time_unit": "ms"},
        "star": STAR | {"sigma": 0.01, "quaternion_order": "wxyz", "time_offset": -0.25},
    }
    (log := tmp_path / "log.csv").write_text(text_of(rows(lambda ns: str(ns // 10**6))))
    export = Export(tmp_path, {"sensors": sensors, **LEAN}, log).build()
    assert "sensors.gyro.unit" in export.replay(status=2).stderr
    assert "replay cannot apply sensors.gyro.unit; give it log.csv" in export.notes
    _, times, found = numbers(export.replay(export.folder / "log.csv").stdout)
    history = export.library()[0]
    assert times == list(map(format_seconds, history.stamps_ns.tolist()))
    np.testing.assert_allclose(found[:, :4], history.attitude, rtol=0, atol=2.5e-10)
