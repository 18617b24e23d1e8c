"""Several files, workbooks, and conventions other than ours."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from table_support import (
    CLEAN,
    GYRO,
    HEAD,
    MAG,
    MARCH_2,
    RATES,
    ROWS,
    STAR,
    as_workbook,
    knowing,
    timed,
)

from attitude_estimation import InputError, load_settings
from attitude_estimation.environment.time import NS
from attitude_estimation.logs.reading import read_recording


def test_one_file_for_each_sensor(read):
    gyro, mag = "t,X,Y,Z\n0,1,2,3\n1,4,5,6", "Z;Y;X;time [ms]\n9;8;7;500"
    columns = {"columns": [*"XYZ"]}
    sensors = {"gyro": GYRO | columns | {"file": "a.*"}, "mag": MAG | columns | {"file": "b.csv"}}
    recording = read(gyro, mag, sensors=sensors)
    assert_array_equal(recording.stamps_ns, [0, NS // 2, NS])
    assert_array_equal(recording.streams["mag"].values, [[7, 8, 9]])
    assert len(recording.streams["gyro"].values) == 2
    with pytest.raises(InputError, match="both 'gyro' and 'mag' would read"):
        read(gyro, mag, sensors={"gyro": GYRO | columns, "mag": sensors["mag"]})
    with pytest.raises(InputError, match=r"sensors.mag.file: 'b.csv' is not among"):
        read(gyro, sensors=sensors)
    with pytest.raises(InputError, match=r"c.csv: holds none of the settings' sensors"):
        read(gyro, mag, gyro, sensors=sensors)
    with pytest.raises(InputError, match="'gyro' ends at 1, long before 'mag' starts"):
        read(gyro, "time,X,Y,Z\n2026-03-02 08:00,7,8,9", sensors=sensors)


@pytest.mark.parametrize("starts", [(0, 9000, 9000), (9000, 0, 9000), (0, 0, 9000)])
def test_the_sensor_on_another_clock_is_named(read, starts):
    kinds = {"gyro": GYRO, "mag": MAG, "sun": MAG}
    sensors = {
        name: kinds[name] | {"columns": [*"XYZ"], "file": f"{file}.csv"}
        for name, file in zip(kinds, "abc", strict=True)
    }
    odd = next(name for name, t in zip(kinds, starts, strict=True) if starts.count(t) == 1)
    with pytest.raises(InputError, match=f"'{odd}' is the odd one out"):
        read(*(f"t,X,Y,Z\n{t},1,2,3\n{t + 1},4,5,6" for t in starts), sensors=sensors)


def test_overlapping_parts_of_one_log_are_joined(read):
    recording = read("\n".join([HEAD, *ROWS[1:]]), "\n".join([HEAD, *ROWS[:2]]))
    assert_array_equal(recording.streams["gyro"].values, RATES)
    assert recording.dropped == {"gyro: repeated": 1}


def test_a_vector_needs_its_reference(read):
    sensors = {"gyro": {"kind": "vector", "sigma": 0.1}}
    with pytest.raises(InputError, match=r"'gyro_ref_x'.*sensors.gyro.reference"):
        read(CLEAN, sensors=sensors)
    content = f"{HEAD},gyro_ref_x,gyro_ref_y,gyro_ref_z\n0,1,2,3,4,5,6\n1,1,2,3,,,\n2,,,,4,5,6"
    recording = read(content, sensors=sensors)
    assert_array_equal(recording.streams["gyro"].references, [[4, 5, 6]])
    assert (len(recording.stamps_ns), recording.dropped) == (3, {"gyro: no reference vector": 1})


TURN = Rotation.from_rotvec([0.3, -0.5, 1.1])
SWAP = Rotation.from_euler("z", 90, degrees=True)


@pytest.mark.parametrize(
    ("keys", "logged"),
    [
        ({"quaternion_order": "wxyz"}, np.roll(TURN.as_quat(), 1)),
        ({"quaternion_direction": "reference_to_body"}, TURN.inv().as_quat()),
        ({"euler": "321", "unit": "deg"}, TURN.as_euler("ZYX", degrees=True)),
        ({"euler": "zxz"}, TURN.as_euler("ZXZ")),
        ({"axes": ["y", "-x", "z"]}, (SWAP * TURN * SWAP.inv()).as_quat()),
    ],
)
def test_attitudes_come_out_in_our_convention(read, keys, logged):
    columns = [*"abcd"[: len(logged)]]
    content = ",".join(["time", *columns]) + "\n" + ",".join(map(str, [0, *logged]))
    star = read(content, sensors={"star": STAR | keys | {"columns": columns}}).streams["star"]
    assert (Rotation.from_quat(star.values[0]) * TURN.inv()).magnitude() < 1e-14


def test_axes_are_reordered_and_flipped(read):
    assert_array_equal(read(timed(0), axes=["z", "-x", "y"]).streams["gyro"].values, [[3, -1, 2]])


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        (GYRO | {"unit": "nT"}, "unit: must be one of rad/s"),
        (GYRO | {"euler": "zyx"}, "euler: has no meaning"),
        (GYRO | {"axes": ["x", "x", "z"]}, "axes: must be x, y and z"),
        (STAR | {"columns": [*"abc"]}, "must name 4 different columns, or add `euler`"),
        (STAR | {"euler": "zyx", "columns": ["roll", "pitch", "yaw"]}, "yaw, pitch, roll"),
    ],
)
def test_a_layout_that_cannot_be_is_refused(sensor, message):
    with pytest.raises(InputError, match=message):
        load_settings({"sensors": {"one": sensor, "star": STAR}})


def test_a_workbook_with_a_title_dates_and_a_sheet_for_each_sensor(read):
    times = [datetime(2026, 3, 2, 8) + timedelta(seconds=n / 2) for n in range(3)]
    rows = [[time, *rate] for time, rate in zip(times, RATES.tolist(), strict=True)]
    content = as_workbook(
        notes=[["nothing here"]],
        rates=[["Pass 12"], [], ["UTC", *"xyz"], *rows, [None] * 4],
        field=[["Date", "Time", *"xyz"], [times[0].date(), times[0].time(), "7,5", 8, 9]],
    )
    sensors = {
        "gyro": GYRO | {"sheet": "rates", "columns": [*"xyz"]},
        "mag": MAG | {"sheet": "Field", "columns": [*"xyz"]},
    }
    recording = read(content, sensors=sensors, suffix=".xlsx")
    assert_array_equal(recording.stamps_ns - MARCH_2, [0, NS // 2, NS])
    assert_array_equal(recording.streams["gyro"].values, RATES)
    assert_array_equal(recording.streams["mag"].values, [[7.5, 8, 9]])
    with pytest.raises(InputError, match="not a readable xlsx workbook"):
        read(content[:-99], sensors=sensors, suffix=".xlsx")


@pytest.mark.parametrize("name", ["S3-gyros-13112023.xlsx", "gyros-S3-240823-full.xlsx"])
def test_the_suchai_workbooks_read_as_pandas_reads_them(public, name):
    table = pytest.importorskip("pandas").read_excel(public(f"suchai3/{name}"))
    table = table.dropna().drop_duplicates("timestamp").sort_values("timestamp")
    gyro = GYRO | {"columns": ["acc_x", "acc_y", "acc_z"], "unit": "deg/s"}
    settings = knowing({"gyro": gyro, "mag": MAG | {"unit": "milligauss"}})
    recording = read_recording([public(f"suchai3/{name}")], settings)
    assert_array_equal(recording.stamps_ns // NS, table["timestamp"])
    assert_allclose(recording.streams["gyro"].values, np.radians(table[gyro["columns"]]))
    assert_allclose(recording.streams["mag"].values, table[["mag_x", "mag_y", "mag_z"]] * 1e-7)


def test_the_iss_log_reads_as_numpy_reads_it(public):
    table = np.genfromtxt(public("iss/yaw_turn.csv"), delimiter=",", skip_header=1)
    recording = read_recording([public("iss/yaw_turn.csv")], knowing({"gyro": GYRO, "star": STAR}))
    assert_array_equal(recording.streams["gyro"].values, table[:, 1:4])
    assert_array_equal(recording.streams["star"].values, table[np.isfinite(table[:, 4]), 4:8])
    assert_array_equal(recording.truth.attitude, table[:, 8:])
    assert list(recording.streams) == ["gyro", "star"]


def test_a_clock_without_a_date_goes_on_past_midnight(read):
    recording = read(timed("23:59:59.5", "00:00:00", "23:59:59.75", "0:00:01"))
    assert (recording.stamps_ns / NS - 86_400).tolist() == [-0.5, -0.25, 0, 1]


def test_a_spreadsheets_day_numbers(read):
    recording = read(timed(46083.25), time_unit="days", settings={"epoch": "1899-12-30"})
    assert recording.stamps_ns.tolist() == [MARCH_2 + (25_569 * 86_400 - 7200) * NS]
    assert recording.format_time(int(recording.stamps_ns[0])) == "46083.25"


def test_angles_against_the_orbit_frame(read):
    star = STAR | {"euler": "zyx", "unit": "deg", "frame": "orbit"}
    settings = {"epoch": "2026-03-02T08:00:00Z", "orbit": {"altitude": 500e3}}
    content = "time,star_yaw,star_pitch,star_roll\n2026-03-02 08:00:00,90,0,0"
    known = knowing({"star": star}, **settings)
    [(_, [sample])] = read(content, sensors={"star": star}, settings=settings).ticks(known.sensors)
    seen = Rotation.from_quat(known.sensors["star"].observe(sample, known.surroundings()).attitude)
    # Over +x and flying along +y, a yaw to the right turns the nose south.
    assert_allclose(seen.apply([[1, 0, 0], [0, 0, 1]]), [[0, 0, -1], [-1, 0, 0]], atol=1e-12)


@pytest.mark.parametrize("unit", ["0.00875 deg/s", "8.75 mdps/LSB", "7/800 °/s", "8.75e-3*dps"])
@pytest.mark.parametrize("label", ["", " (LSB)", " [deg/s]"])
def test_a_unit_may_have_a_factor(read, unit, label):
    head = ",".join(f"gyro_{axis}{label}" for axis in "xyz")
    recording = read(f"time,{head}\n16384,800,0,-8000\n", unit=unit, time_unit="1/32768 s")
    assert recording.streams["gyro"].values == pytest.approx(np.radians([[7, 0, -70]]))
    assert recording.format_time(int(recording.stamps_ns[0])) == "0.5"
