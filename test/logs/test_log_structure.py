"""Headers of two rows or none, tables that go on, folders, and an account of every row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from table_support import CLEAN, GYRO, HEAD, MAG, RATES, ROWS, as_workbook, knowing, timed

from attitude_estimation import InputError, load_settings
from attitude_estimation.logs.dropped import NO_HEADER, NO_SENSOR, NOT_CHOSEN
from attitude_estimation.logs.reading import read_recording

BODY = "\n".join([*ROWS, ""])
BY_NUMBER = {"time_column": 1, "columns": [2, 3, 4]}


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        CLEAN,
        "Pass 12, 3 rows\n\n" + BODY,
        "# made by a logger with many words in its title\n" + BODY.replace(",", " "),
        BODY.replace(",", ";").replace(".", ","),
        BODY.replace(",", "\t").replace("\n", "\tOK\tnominal\n"),
        "a,b,c,d\n" + BODY,
        "0,1,2,3,4\n" + BODY.replace("\n", ",9\n"),
    ],
)
def test_columns_by_number_need_no_header(read, content):
    recording = read(content, **BY_NUMBER)
    assert_array_equal(recording.streams["gyro"].values, RATES)
    assert recording.dropped == {}


@pytest.mark.parametrize(
    ("heading", "columns", "scale"),
    [
        ("Time;IMU Gyroscope;;;IMU Mag;;\n;X;Y;Z;X;Y;Z", "IMU Gyroscope {}", 1),
        (";IMU Gyroscope;;;IMU Mag\nTime;X;Y;Z;X;Y;Z", "IMU Gyroscope {}", 1),
        ("Run 3\n\nTime;Gyro;Gyro;Gyro;Mag;Mag;Mag\ns;x;y;z;x;y;z", "gyro_{}", 1),
        ("Time;Gyro (mrad/s);;;Mag (nT);;\n;X;Y;Z;X;Y;Z", "Gyro {}", 1e-3),
        ("Time;Gyro;;;Mag;;\n;X;Y;Z;X;Y;Z\ns;mrad/s;mrad/s;mrad/s;T;T;T", "Gyro {}", 1e-3),
        ("Time;Gyro;;;Other;;\n;X;Y;Z;a;b;c", "{}", 1),
    ],
)
def test_a_header_may_take_two_rows(read, heading, columns, scale):
    content = heading + "\n" + BODY.replace(",", ";").replace("\n", ";7;8;9\n")
    cells = [[cell or None for cell in line.split(";")] for line in content.splitlines()]
    keys = {"columns": [columns.format(axis) for axis in "XYZ"]}
    for recording in (read(content, **keys), read(as_workbook(A=cells), suffix=".xlsx", **keys)):
        assert_allclose(recording.streams["gyro"].values, RATES * scale)
        assert recording.dropped == {}


def test_an_index_is_no_unit(read):
    names = [f"gyro_rad[{n}]" for n in range(3)]
    assert_array_equal(
        read(f"time,{','.join(names)}\n{BODY}", columns=names).streams["gyro"][1], RATES
    )


def test_every_row_of_a_workbook_is_used_or_counted(read):
    def rows(start, count):
        return [[1e9 + n, n, 0, 0] for n in range(start, start + count)]

    book = as_workbook(
        First=[HEAD.split(","), *rows(0, 5)],
        Second=rows(5, 7),
        Notes=[["Saved by the night shift"]],
        Gains=[[n, 1, 2, 3] for n in range(3)],
        Power=[["time", "volts", "amps"], *([n, 1, 2] for n in range(4))],
        Third=[["Pass 3"], *rows(20, 2)],
        Between=rows(15, 2),
    )
    recording = read(book, suffix=".xlsx")
    assert_array_equal(recording.streams["gyro"].values[:, 0], [*range(12), 15, 16, 20, 21])
    assert recording.dropped == {NO_HEADER: 3, NO_SENSOR: 4}
    assert read(book, suffix=".xlsx", sheet="First").dropped == {NOT_CHOSEN: 18}


def test_rows_that_hold_no_sample_are_counted_by_what_they_are(read):
    content = "\n".join(["9,1,1,1", HEAD, ROWS[0], "# pass 2", HEAD, *ROWS[1:]])
    recording = read(content)
    assert recording.dropped == {"above the header": 1, "comment": 1, "repeated header": 1}
    assert recording.faults == {"above the header": 1}
    with pytest.raises(InputError, match=r"a\.csv:5: the header comes again in another order"):
        read(CLEAN + "time,gyro_y,gyro_x,gyro_z\n2,0,0,0")


def test_tables_side_by_side_may_differ_in_length(read):
    content = "t1,gyro_x,gyro_y,gyro_z,t2,mag_x,mag_y,mag_z\n0,1,2,3,0,4,5,6\n"
    content += "".join(f"{n},1,2,3,,,,\n" for n in range(1, 9))
    sensors = {"gyro": GYRO | {"time_column": "t1"}, "mag": MAG | {"time_column": "t2"}}
    recording = read(content, sensors=sensors)
    assert ([len(s.values) for s in recording.streams.values()], recording.dropped) == ([9, 1], {})


def test_a_folder_may_hold_other_files(tmp_path):
    files = {
        "day 1/gyro_9.csv": timed(0, 1),
        "day 1/gyro_10.csv": "2,1,2,3\n3,1,2,3\n",
        "day 1/.gyro_9.csv": "junk",
        "mag.txt": timed(0.5).replace("gyro", "mag"),
        "power.csv": "time,volts\n0,5\n1,5\n",
        "README.md": "# Notes\nA test on the roof.\n",
        "empty.csv": "",
        "flight.ulg": "ULog\x01\x12\x35",
        "results/mekf.csv": timed(7),
        "results/summary.json": "{}",
        "results/report.html": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    recording = read_recording([tmp_path], knowing({"gyro": GYRO, "mag": MAG}))
    assert_array_equal(recording.stamps_ns / 1e9, [0, 0.5, 1, 2, 3])
    assert recording.dropped == {NO_SENSOR: 2}
    assert "empty.csv" in recording.unread_logs[0]
    for words in ("power.csv", "README.md", "ulog2csv"):
        assert words in " ".join(recording.notes)
    with pytest.raises(InputError, match="no column 'sun_x'"):
        read_recording([tmp_path], knowing({"sun": MAG}))


@pytest.mark.parametrize(
    ("content", "suffix", "words"),
    [
        (b"ULog\x01\x12\x35\x01", ".log", "PX4 ULog.*ulog2csv"),
        (b"\xa3\x95\x80\x80YFMT", ".bin", "ArduPilot.*mavlogdump"),
        (b"MATLAB 5.0 MAT-file", ".dat", "MATLAB.*loadmat"),
        (b"\x1f\x8b\x08", ".csv", "archive.*unpack"),
        (b"\0", ".parquet", "Parquet"),
    ],
)
def test_a_binary_format_is_named_with_its_converter(read, content, suffix, words):
    with pytest.raises(InputError, match=words):
        read(content, suffix=suffix)


def test_settings_take_quoted_numbers_and_capitals():
    star = {"kind": "Attitude", "sigma_deg": ["1", "1e0", " 1.0"], "quaternion_order": "WXYZ"}
    gyro = {"kind": "GYRO", "noise_density": "1e-4", "mounting_deg": ["0", "0", "180"]}
    keys = {"format": "1", "filter": "MEKF", "gate": "5", "sensors": {"star": star, "gyro": gyro}}
    settings = load_settings(keys)
    star, gyro = settings.sensors.values()
    assert (settings.filter_names, settings.gate, star.quaternion_order) == (("mekf",), 5, "wxyz")
    assert_allclose([star.sigma, gyro.noise_density], [np.radians([1, 1, 1]), [1e-4] * 3])
    assert_allclose(gyro.mounting, [0, 0, 1, 0], atol=1e-12)
    with pytest.raises(InputError, match="must be a positive number"):
        load_settings(keys | {"gate": "1,5"})


@pytest.mark.parametrize(
    "again",
    [
        "time,gyro_x [deg/s],gyro_y [deg/s],gyro_z [deg/s]",
        "time [ms],gyro_x,gyro_y,gyro_z",
        "time,mag_x,mag_y,mag_z",
    ],
)
def test_rows_under_another_header_are_not_read_under_the_first(read, again):
    content = f"{CLEAN}{again}\n2,1,2,3\n"
    cells = [line.split(",") for line in content.splitlines()]
    for log, suffix in ((content, ".csv"), (as_workbook(A=cells), ".xlsx")):
        with pytest.raises(InputError, match=":5: a header with other names or units"):
            read(log, suffix=suffix)


@pytest.mark.parametrize("again", ["time,gyro_x,gy", "time,gyro_x,gyr?_y,gyro_z"])
def test_a_garbled_header_is_only_dropped(read, again):
    recording = read(f"{CLEAN}{again}\n2,1,2,3\n")
    assert (len(recording.stamps_ns), sum(recording.dropped.values())) == (4, 1)


@pytest.mark.parametrize(
    ("last", "words"),
    [
        ([2, "=B2", "=C2", "=D2"], "formulas with no saved value, the first in cell B5"),
        ([2, 1, 2, 3, None, 3, 1, 2, 3], ":5: the numbers beside the table"),
    ],
)
def test_cells_that_a_workbook_would_lose_are_named(read, last, words):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    assert not read(as_workbook(A=rows), suffix=".xlsx").notes
    (note,) = read(as_workbook(A=[*rows, last]), suffix=".xlsx").notes
    assert words in note
