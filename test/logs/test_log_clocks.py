"""Counters that wrap, clocks that restart, leap seconds, and GPS time and TAI."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from table_support import GYRO, MAG, MARCH_2, knowing, timed

from attitude_estimation import InputError
from attitude_estimation.environment.time import NS
from attitude_estimation.environment.time_systems import LEAPS_NS
from attitude_estimation.logs.reading import read_recording

NEW_YEAR_2017 = 1_483_228_800


def swaying(seconds):
    return np.sin(np.outer(seconds, [0.11, 0.07, 0.05]) + np.arange(3))


def table(times, seconds, name="gyro"):
    rows = (
        f"{time},{x},{y},{z}\n" for time, (x, y, z) in zip(times, swaying(seconds), strict=True)
    )
    return f"time,{name}_x,{name}_y,{name}_z\n" + "".join(rows)


def in_memory(times, values, **keys):
    return read_recording([{"time": times, "gyro": values}], knowing({"gyro": GYRO | keys}))


def written(recording):
    return [recording.format_time(stamp) for stamp in recording.stamps_ns.tolist()]


@given(st.integers(8, 44), st.floats(0, 1), st.integers(5, 150), st.booleans(), st.booleans())
def test_a_counter_of_any_width_is_unwrapped(bits, start, rows_a_lap, signed, in_seconds):
    period = 2**bits
    jitter = np.random.default_rng(bits).integers(0, period // rows_a_lap // 4 + 1, 400)
    ticks = int(start * period) + np.arange(400) * (period // rows_a_lap + 1) + jitter
    logged, values = ticks % period - signed * period // 2, swaying(np.arange(400))
    unit = "s" if in_seconds else "us"
    recording = in_memory(logged / 1e6 if in_seconds else logged, values, time_unit=unit)
    assert_allclose(np.diff(recording.stamps_ns), np.diff(ticks) * 1000, atol=20)
    assert_array_equal(recording.streams["gyro"].values, values)
    assert "wraps here" in recording.notes[0]


def test_files_that_begin_in_different_laps_are_brought_together(read):
    ticks = 65_000 + 100 * np.arange(60)
    parts = [("gyro", ticks[:30]), ("gyro", ticks[30:]), ("mag", ticks[10:])]
    sensors = {"gyro": GYRO | {"time_unit": "ms"}, "mag": MAG | {"time_unit": "ms"}}
    recording = read(*(table(t % 2**16, t / 1e3, name) for name, t in parts), sensors=sensors)
    assert_array_equal(recording.stamps_ns, ticks * 10**6)


@given(st.integers(0, 10**6), st.sampled_from([1, 2, 7, 40, 128, 300]), st.booleans())
def test_disorder_and_repeats_are_no_wrap_and_no_restart(seed, packet, overlap):
    random, seconds = np.random.default_rng(seed), np.arange(512.0)
    packets = [np.arange(n, min(n + packet * (1 + overlap), 512)) for n in range(0, 512, packet)]
    rows = np.concatenate([packets[n] for n in random.permutation(len(packets))])
    values = swaying(seconds) + random.normal(0, 0.01, (512, 3))
    recording = in_memory(seconds[rows], values[rows])
    assert_array_equal(recording.stamps_ns, seconds * NS)
    assert_array_equal(recording.streams["gyro"].values, values)


def test_interleaved_downlinks_and_a_block_for_each_sensor_are_sorted(read):
    seconds = np.r_[0:100:2, 1:100:2]
    assert_array_equal(read(table(seconds, seconds)).stamps_ns, np.arange(100) * NS)
    rows = [f"{n},{n},0,0,,,\n" for n in range(50)] + [f"{n},,,,1,{n},0\n" for n in range(50)]
    head = "time,gyro_x,gyro_y,gyro_z,mag_x,mag_y,mag_z\n"
    recording = read(head + "".join(rows), sensors={"gyro": GYRO, "mag": MAG})
    assert (len(recording.stamps_ns), recording.notes) == (50, ())


@pytest.mark.parametrize(("first", "again"), [(0, 0), (0, 0.37), (5000, 2), (1.7e9, 0), (900, 910)])
def test_a_clock_that_restarts_is_carried_on(read, first, again):
    times = np.r_[first + np.arange(70), again + np.arange(30)]
    recording = read(table(times, np.arange(100)))
    assert_array_equal(recording.stamps_ns, (int(first) + np.arange(100)) * NS)
    assert_allclose(recording.streams["gyro"].values, swaying(np.arange(100)))
    assert "a.csv:72: the clock restarts" in recording.notes[0]
    assert recording.dropped == {}


def test_time_that_a_restart_has_lost_is_not_bridged(read):
    content = table(np.r_[0:70, 0:30], np.r_[0:70, 75:105])
    assert np.diff(read(content).stamps_ns)[69] > 3600 * NS
    with pytest.raises(InputError, match=r"a.csv:72: .* cannot be timed against the orbit"):
        read(content, settings={"orbit": {"altitude": 5e5}})


def test_files_that_restart_together_keep_their_difference(read):
    seconds = np.arange(100.0)
    gyro, mag = table(seconds % 70, seconds), table(seconds[::2] % 70 + 0.5, seconds[::2], "mag")
    streams = read(gyro, mag, sensors={"gyro": GYRO, "mag": MAG}).streams
    assert_array_equal(streams["mag"].stamps_ns, streams["gyro"].stamps_ns[::2] + NS // 2)


def test_a_time_in_a_finer_unit_is_refused_with_that_unit(read):
    with pytest.raises(InputError, match=r"set `time_unit: us` if they are 0\.01 s apart"):
        read(timed(*range(0, 100_000, 10_000)))
    assert len(read(timed(*range(0, 100_000, 10_000)), time_unit="s").stamps_ns) == 10


@pytest.mark.parametrize("apart", [0, 2e-5])
def test_samples_that_are_stamped_in_bursts_are_spread_back(apart):
    ticks = np.r_[0:40, 100:140]
    times = (ticks // 5 * 5 + 4) / 50 + (ticks % 5 - 4) * apart
    recording = in_memory(times, swaying(ticks), rate_hz=50)
    assert_array_equal(recording.stamps_ns, ticks * NS // 50)
    assert_array_equal(recording.streams["gyro"].values, swaying(ticks))
    assert (recording.dropped, len(recording.notes)) == ({}, 1)


def test_a_second_sample_with_no_gap_before_it_is_no_burst():
    times = np.r_[0:20, 19, 20:40] / 50
    recording = in_memory(times, swaying(np.arange(41)), rate_hz=50)
    assert (recording.dropped, recording.notes) == ({"gyro: another at the same time": 1}, ())
    with pytest.raises(InputError, match="set its `rate_hz`"):
        in_memory(np.arange(40) // 5, swaying(np.arange(40)))


def test_the_table_of_leap_seconds_is_erfas():
    table = pytest.importorskip("erfa").leap_seconds.get()
    months = [f"{year}-{month:02}" for year, month, _ in table if (year, month) > (1972, 1)]
    assert_array_equal(np.array(months, "datetime64[ns]").view(np.int64)[: len(LEAPS_NS)], LEAPS_NS)


UTC = [
    "2016-12-31T23:59:59Z",
    "2016-12-31T23:59:60Z",
    "2017-01-01T00:00:00Z",
    "2017-01-01T00:00:01Z",
]


@pytest.mark.parametrize(
    ("times", "keys"),
    [
        (UTC, {}),
        ([f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:19]}" for t in UTC], {}),
        ([f"2017-01-01T00:00:{35 + n}" for n in range(4)], {"time_system": "TAI"}),
        ([f"2017-01-01T00:00:{16 + n} GPS" for n in range(4)], {}),
        (range(1_167_264_016, 1_167_264_020), {"time_system": "gps"}),
        (range(1_861_920_035, 1_861_920_039), {"time_system": "tai", "time_epoch": "1958-01-01"}),
    ],
)
def test_a_leap_second_is_counted_and_written_back(read, times, keys):
    recording = read(table(times, range(4)), **keys)
    assert_array_equal(recording.stamps_ns, (NEW_YEAR_2017 - 1 + np.arange(4)) * NS)
    assert written(recording) == UTC


def test_unix_time_repeats_a_leap_second_and_a_free_clock_has_none(read):
    halves = np.arange(-6, 6) / 2
    for times in (halves - (halves >= 0), halves):
        recording = read(table(NEW_YEAR_2017 + times, halves))
        assert_array_equal(np.diff(recording.stamps_ns), NS // 2)


def test_a_leap_second_in_one_file_passes_for_the_others(read):
    recording = read(
        table(UTC, range(4)), table(UTC[3:], [3], "mag"), sensors={"gyro": GYRO, "mag": MAG}
    )
    assert written(recording) == UTC
    assert recording.streams["mag"].stamps_ns[0] == recording.stamps_ns[3]


def test_gps_weeks_and_other_zeros(read):
    weeks = timed("2408,115218.5", head="week,tow")
    assert read(weeks, time_column=["week", "tow"]).stamps_ns[0] == MARCH_2 + NS // 2
    assert read(timed(825_753_600), time_epoch="2000-01-01").stamps_ns[0] == MARCH_2
    assert read(timed("2026-03-02 08:00:37", head="Time (TAI)")).stamps_ns[0] == MARCH_2
    for system in ("gps", "tai"):
        with pytest.raises(InputError, match="set `time_epoch`"):
            read(timed(115_218), time_system=system)


@pytest.mark.parametrize(
    ("hours", "is_named"), [((2, 2), True), ((1, 3), True), ((1, 2), False), ((1, 4), False)]
)
def test_a_change_of_summer_time_is_named(read, hours, is_named):
    before = [f"2026-10-25 0{hours[0]}:59:{second}" for second in range(50, 60)]
    after = [f"2026-10-25 0{hours[1]}:00:0{second}" for second in range(10)]
    notes = read(table(before + after, np.arange(20))).notes
    assert any(":12: the time jumps by an hour" in note for note in notes) == is_named
