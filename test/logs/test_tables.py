"""Tables as people save them give the same recording as a clean one, or a message."""

import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from table_support import (
    CLEAN,
    GYRO,
    HEAD,
    MAG,
    MARCH_2,
    RATES,
    ROWS,
    STAR,
    knowing,
    timed,
)

from attitude_estimation import InputError
from attitude_estimation.environment.time import NS
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.logs.tables import number_text, workbook
from attitude_estimation.logs.tables import reader as table_reader
from attitude_estimation.logs.tables import table as tables
from attitude_estimation.support import text


@pytest.mark.parametrize("accelerated", [True, False])
@given(
    st.sets(st.integers(-(10**15), 10**15), min_size=6, max_size=6),
    st.sampled_from([0, 1_700_000_000 * NS]),
    arrays(float, (6, 19), elements=st.floats(allow_nan=False, allow_infinity=False)),
)
def test_the_native_log_keeps_every_bit(tmp_path_factory, accelerated, stamps, start, numbers):
    stamps = np.array(sorted(stamps)) + start
    rate, field, reference, torque, attitude, true_rate = np.split(numbers, [3, 6, 9, 12, 16], 1)
    streams = {
        "gyro": Stream(stamps[1:], rate[1:]),
        "mag": Stream(stamps[::2], field[::2], reference[::2]),
        "star": Stream(stamps[4:5], attitude[4:5]),
        "torque": Stream(stamps[:2], torque[:2]),
    }
    settings = knowing({"gyro": GYRO, "mag": {"kind": "vector", "sigma": 0}, "star": STAR})
    path = tmp_path_factory.mktemp("log") / "log.csv"
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        if not accelerated:
            patch.setattr(number_text, "orjson", None)
        write_log(path, Recording(stamps, streams, Truth(attitude, true_rate)), settings.sensors)
        back = read_recording([path], settings)

    def bits(parts):
        return [None if part is None else part.tobytes() for part in parts]

    assert {n: bits(s) for n, s in back.streams.items()} == {n: bits(s) for n, s in streams.items()}
    assert bits(back.truth[:3]) == bits([attitude, true_rate, None])
    assert (back.stamps_ns.tolist(), back.dropped) == (stamps.tolist(), {})


SAVED = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": f"Télémétrie à 20 °C\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted commas": '"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
    "quoted groups": CLEAN.replace("1234.5", '"1,234.5"'),
    "title": f"Gyro export, time in s\nExported,2026-03-02\n\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "padded": CLEAN.replace(",", " , "),
    "trailing comma": CLEAN.replace("\n", ",\n"),
    "other spelling": CLEAN.replace("gyro_", "Gyro ").replace("time", "Timestamp (s)"),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "accounting": CLEAN.replace("-1.25", "(1.25)").replace("-1.5", "1.5-"),
    "index first": "\n".join([f",{HEAD}", *(f"{n},{row}" for n, row in enumerate(ROWS))]),
    "notes": "\n".join([f"{HEAD},note", *(f'{row},"a, ""b""\nc"' for row in ROWS)]),
    "ragged": "\n".join([f"{HEAD},a,b", *ROWS]),
    "reversed": "\n".join([HEAD, *ROWS[::-1]]),
    "twice over": CLEAN * 2,
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, how):
    gyro = read(SAVED[how]).streams["gyro"]
    assert_array_equal(gyro.stamps_ns, [0, NS // 2, NS])
    assert_array_equal(gyro.values, RATES)


@pytest.mark.parametrize("how", ["notes", "decimal commas", "twice over", "crlf"])
def test_the_blocks_of_a_long_file_join_up(read, monkeypatch, how):
    monkeypatch.setattr(text, "_CHARACTERS_AT_ONCE", 40)
    assert_array_equal(read(SAVED[how]).streams["gyro"].values, RATES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_dashboard_export(read, encoding):
    rows = [f"2026-03-02 08:00:0{n},-0.52 °/s,{n}.10 °/s,250 m°/s\n" for n in (0, 3, 1, 3, 0)]
    recording = read("".join(['"Time","X","Y","Z"\n', *rows]).encode(encoding), columns=[*"XYZ"])
    expected = [[-0.52, n + 0.1, 0.25] for n in (0, 1, 3)]
    assert_allclose(recording.streams["gyro"].values, np.radians(expected))
    assert recording.dropped == {"repeated row": 2}
    assert recording.format_time(int(recording.stamps_ns[-1])) == "2026-03-02T08:00:03Z"


@pytest.mark.parametrize(
    ("head", "keys"),
    [
        (HEAD, {"unit": "°/s"}),
        ("time,gyro_x [deg/s],gyro_y (°/s),gyro_z [degrees per second]", {}),
        ("time,gyro_x_dps,gyro_y_deg_s,gyro_z_deg", {}),
        (f"{HEAD}\ns,deg/s,[deg/s],dps", {}),
    ],
)
def test_a_unit_is_taken_from_wherever_it_is_stated(read, head, keys):
    assert_allclose(
        read(CLEAN.replace(HEAD, head), **keys).streams["gyro"].values, np.radians(RATES)
    )


@pytest.mark.parametrize("cell", ["30 µT", "30uT", "30 000 nT", "0.3 G", "300 mG", "0.3 gauss"])
def test_fields_become_tesla(read, cell):
    mag = read(f"time,mag_x,mag_y,mag_z\n0,{cell},{cell},0", sensors={"mag": MAG}).streams["mag"]
    assert_allclose(mag.values, [[3e-5, 3e-5, 0]])


@pytest.mark.parametrize(
    ("cell", "keys"),
    [
        ("1772438400.123456789", {}),
        ("1.772438400123456789e9", {}),
        ('"1772438400,123456789"', {}),
        ("1772438400123.456789", {"time_unit": "ms"}),
        ("1772438400123456789", {"time_unit": "ns"}),
        ("1772438398.623456789", {"time_offset": 1.5}),
        ("2026-03-02T08:00:00.123456789Z", {}),
        ("2026-03-02 09:00:00.123456789+01:00", {}),
        ("2026/03/02 08:00:00.123456789 UTC", {}),
        ("02.03.2026 08:00:00.123456789", {}),
        ("2 Mar 2026 08:00:00.123456789", {}),
        ("2026-061T08:00:00.123456789", {}),
        ("20260302T080000.123456789Z", {}),
        ("3/2/26 8:00:00.123456789 AM", {"time_format": "%m/%d/%y %I:%M:%S %p"}),
    ],
)
def test_times_keep_their_nanoseconds(read, cell, keys):
    assert read(timed(cell), **keys).stamps_ns.tolist() == [MARCH_2 + 123_456_789]


def test_a_date_and_a_time_column_are_joined(read):
    recording = read(timed("2026-03-01,23:59:59", "2026-03-02,8:00:00", head="Date,Time"))
    assert recording.stamps_ns.tolist() == [MARCH_2 - 28_801 * NS, MARCH_2]


@pytest.mark.parametrize(
    ("head", "cell", "seconds"),
    [
        ("time", "12.5", 12.5),
        ("time_ms", "12500", 12.5),
        ("time", "1772438412.5", 12.5),
        ("time", "2026-03-02T07:59:59.5Z", -0.5),
    ],
)
def test_stamps_count_from_the_epoch_and_are_written_as_they_came(read, head, cell, seconds):
    recording = read(timed(cell, head=head), settings={"epoch": "2026-03-02T08:00:00Z"})
    assert recording.stamps_ns.tolist() == [seconds * NS]
    assert recording.format_time(int(recording.stamps_ns[0])) == cell


def test_every_dropped_row_is_counted_with_its_reason(read, caplog):
    good = [f"{1e9 + n},1,2,3" for n in range(200)]
    bad = {
        "1000000003.0,1,2,3": "repeated row",
        "1000000004.0,9,9,9": "gyro: another at the same time",
        "1000000004.2,1,,3": "gyro: part of the sample is missing",
        "1000000004.4,1,#DIV/0!,3": "gyro: not a finite number",
        "1000000004.6,1,2": "fewer cells than the header",
        "1000000004.8,1,2,3,4": "more cells than the header",
        "Total,200,400,600": "no readable time",
        "0,1,2,3": "time is over a year from the rest",
        ",,,": "empty row",
    }
    recording = read("\n".join([HEAD, *good, *bad]))
    assert recording.dropped == dict.fromkeys(bad.values(), 1)
    assert_array_equal(recording.streams["gyro"].values, [[1, 2, 3]] * 200)
    assert "a.csv:205" in caplog.text


def test_a_clock_that_starts_again_is_pointed_out(read, caplog):
    read(timed(*np.arange(50.0), *np.arange(50.0) + 0.25))
    assert "goes back from 49 to 0.25" in caplog.text
    caplog.clear()
    read(timed(*np.arange(50.0) + 50, *np.arange(50.0)))
    assert not caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "a.csv: is empty"),
        (HEAD, "no rows under its header"),
        ("\n".join(ROWS), "has no header"),
        (bytes(range(256)) * 9, "not a text file"),
        (CLEAN.replace("gyro_z", "giro_z"), r"a.csv:1: no column 'gyro_z'.*nearest is 'giro_z'"),
        (CLEAN.replace("time", "when"), "no column is called time.*`time_column`"),
        (f"{HEAD},gyro_x\n0,1,2,3,4", "columns 2 and 5 are both 'gyro_x'"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (f'{HEAD}\n0,"1,234",2,3', r"a.csv:2: column 'gyro_x'.*'1,234'.*`decimal_mark`"),
        (f"{HEAD}\n0,1.234,2,3".replace(",", ";"), "decimals or thousands.*`decimal_mark`"),
        (timed("03/02/2026 08:00:00"), "ambiguous.*'%d/%m/%Y %H:%M:%S' or '%m/%d/%Y %H:%M:%S'"),
        (timed("1772438400000"), "`time_unit`, perhaps to ms"),
        (timed(46083.25, 46083.25001157), "`time_unit` to days"),
        (timed("noon"), "a.csv:2: column 'time': 'noon' is no number"),
        (HEAD + "".join(f"\n2026-03-02 08:00,{n},0,0" for n in range(9)), "all their digits"),
        (f"{HEAD}\n0,1 µT,2 µT,3 µT", "'1 µT' is no number in rad/s"),
        (CLEAN.replace("gyro_x", "gyro_x [nT]"), "no unit of 'gyro'"),
        (CLEAN.replace("gyro_x", "gyro_x [deg/s]"), "only some columns"),
        (f"{HEAD}\n0,1 °/s,0,0\n1,2,0,0", "a.csv:3.*this cell has no unit"),
        (CLEAN.replace("gyro_x", "gyro_x [°/s]").encode("gbk"), "no known unit.*gyro.unit"),
        (f"{HEAD}\n0,,,\n1,,,", "no usable sample"),
        (CLEAN.replace("\n0,", '\n0,"'), "a.csv:2: a quotation mark is not closed"),
        (HEAD + ",x" * 3000, "limit of 2,000 columns"),
        (HEAD + "\n" + "1" * 2_100_000, "limit of 1,000,000 characters"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else None,
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(("mark", "value"), [(",", 1.234), (".", 1234)])
def test_decimal_mark_settles_an_ambiguous_number(read, mark, value):
    assert read(f'{HEAD}\n0,"1,234",2,3', decimal_mark=mark).streams["gyro"].values[0, 0] == value


def test_input_past_the_limits_is_refused(read, tmp_path, monkeypatch):
    with (huge := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(tables.MOST_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 2,000 MB"):
        read_recording([huge], knowing({"gyro": GYRO}))
    with huge.open("w") as file:
        file.write(HEAD + "\n0,1,2,3" * 200_000)
        file.truncate(tables.MOST_BYTES)
    with pytest.raises(InputError, match="limit of 10,000,000 rows"):
        read_recording([huge], knowing({"gyro": GYRO}))
    monkeypatch.setattr(table_reader, "MOST_NUMBERS", 8)
    with pytest.raises(InputError, match="limit of 8 numbers"):
        read(CLEAN)
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", bytes(20_000))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(content.getvalue(), suffix=".xlsx")


@given(st.lists(st.tuples(st.integers(0, 200), st.sampled_from([*'\n,;"-.e9 :\0°', "", "nan"]))))
def test_a_damaged_table_gives_finite_samples_or_a_message(tmp_path_factory, edits):
    characters = list(CLEAN)
    for place, character in edits:
        characters[place % len(characters)] = character
    path = tmp_path_factory.mktemp("log") / "log.csv"
    path.write_text("".join(characters), "utf-8")
    try:
        gyro = read_recording([path], knowing({"gyro": GYRO})).streams["gyro"]
    except InputError as error:
        message = str(error)
    else:
        message = "log.csv"
        assert np.isfinite(gyro.values).all()
        assert (np.diff(gyro.stamps_ns) > 0).all()
    assert "log.csv" in message
