"""`--check` names each mistake and nothing else, and its fix gives a clean check."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.spatial.transform import Rotation
from telemetry import Log, hand_held, motion, public_log, record

from attitude_estimation.logs.recording import Stream, Truth
from attitude_estimation.offline.checks.findings import check
from attitude_estimation.schema import Document, units
from attitude_estimation.support.shipped import find_file

CODES = ("rate-unit", "quaternion-", "axes", "field-unit", "time-offset", "rate-scale", "time-unit")


def scalar_first(quaternions):
    return np.roll(quaternions, 1, axis=1)


def conjugated(quaternions):
    return quaternions * [-1, -1, -1, 1]


def swapped(values):
    return values[:, [1, 0, 2, 3][: values.shape[1]]]


def flipped(values):
    return values * [1, 1, -1, 1][: values.shape[1]]


def fixed(log, *expected):
    """Asserts the findings, each a code and a sensor, and that their fixes leave none."""
    findings = check(*log.read()).findings
    assert sorted(f"{found.code} {found.sensor}" for found in findings) == sorted(expected)
    changes = {key: value for found in findings for key, value in found.changes.items()}
    assert not check(*log.with_settings(changes).read()).findings
    return changes


@pytest.mark.parametrize(
    ("names", "sensor", "mistake", "code", "key", "value"),
    [
        ("gyro star", "gyro", np.degrees, "rate-unit", "unit", "deg/s"),
        ("gyro mag", "gyro", lambda rates: rates * 30 / np.pi, "rate-unit", "unit", "rpm"),
        ("gyro star", "star", scalar_first, "quaternion-order", "quaternion_order", "wxyz"),
        (
            "mag star",
            "star",
            conjugated,
            "quaternion-direction",
            "quaternion_direction",
            "reference_to_body",
        ),
        ("gyro star", "gyro", flipped, "axes", "axes", ["x", "y", "-z"]),
        ("gyro star", "star", swapped, "axes", "axes", ["y", "x", "z"]),
        ("gyro mag sun", "mag", lambda v: v[:, [1, 2, 0]], "axes", "axes", ["z", "x", "y"]),
        ("gyro mag sun", "sun", np.negative, "axes", "axes", ["-x", "-y", "-z"]),
        ("mag sun", "mag", lambda fields: fields * 1e9, "field-unit", "unit", "nT"),
    ],
)
def test_one_mistake(names, sensor, mistake, code, key, value):
    log = record(names, rough=True).edited(sensor, mistake)
    assert fixed(log, f"{code} {sensor}") == {f"sensors.{sensor}.{key}": value}


def test_radians_read_as_degrees():
    log = record("gyro mag sun").with_settings({"sensors.gyro.unit": "deg/s"})
    assert fixed(log, "rate-unit gyro") == {"sensors.gyro.unit": "rad/s"}


@settings(max_examples=5)
@given(st.floats(-2.5, 4.5).filter(lambda decades: abs(decades) > 0.05))
def test_any_scale_of_a_gyro_is_found(decades):
    log = record("gyro star", seconds=100).edited("gyro", lambda rates: rates * 10**decades)
    (finding,) = check(*log.read()).findings
    size = units.in_si(finding.changes["sensors.gyro.unit"])
    assert size == pytest.approx(10**-decades, rel=0.002 if finding.code == "rate-scale" else 0.035)


def test_raw_counts_with_swapped_axes_and_a_late_clock():
    log = record("gyro mag sun", "sway", seconds=150)
    wrong = log.edited("gyro", lambda rates: 939.7 * swapped(rates), late_s=3)
    changes = fixed(wrong, "rate-scale gyro", "axes gyro", "time-offset gyro")
    assert units.in_si(changes["sensors.gyro.unit"]) == pytest.approx(1 / 939.7, rel=0.002)


def test_raw_counts_in_a_steady_spin_are_named_roughly_and_at_rest_are_not_passed():
    def checked(speed):
        return check(
            *record("gyro star", "spin", speed, 100).edited("gyro", lambda r: r * 7506).read()
        )

    spinning, resting = checked(0.3), checked(0)
    size = units.in_si(spinning.findings[0].changes["sensors.gyro.unit"])
    assert size == pytest.approx(1 / 7506, rel=0.2)
    assert any("cannot tell the scale of 'gyro' within" in note for note in spinning.notes)
    assert resting.conclusion(fits=True)[0] == "unexplained"


@pytest.mark.parametrize(("kind", "rate_hz"), [("spin", 0.1), ("tumble", 0.2), ("tumble", 0.5)])
def test_large_turns_between_samples_are_no_wrong_scale(kind, rate_hz):
    log = record("gyro mag", kind, 0.7, 300, rates_hz={"mag": rate_hz})
    assert check(*log.read()).failure is None


@pytest.mark.parametrize(
    ("stretch", "stated", "scale", "unit"),
    [(1e3, "s", 1, "ms"), (1e6, "s", 1, "us"), (1e-3, "ms", 1, "s"), (1e3, "s", 7506, "ms")],
)
def test_a_wrong_unit_of_time(stretch, stated, scale, unit):
    log = record("gyro mag", seconds=100).edited("gyro", lambda rates: rates * scale)
    log = log.stretched(stretch).with_settings(
        {f"sensors.{n}.time_unit": stated for n in log.streams}
    )
    time, *others = check(*log.read()).findings
    assert time.changes == {"sensors.gyro.time_unit": unit, "sensors.mag.time_unit": unit}
    assert [finding.code for finding in others] == ["rate-scale"] * (scale != 1)


def test_a_gyro_in_milliradians_is_no_wrong_unit_of_time():
    log = record("gyro star", rates_hz={"gyro": 1}).edited("gyro", lambda rates: rates * 1e3)
    assert fixed(log, "rate-unit gyro") == {"sensors.gyro.unit": "mrad/s"}


def test_an_offset_that_the_settings_allow_for_is_only_noted():
    log = record("gyro star", seconds=100).edited("star", late_s=0.5)
    checked = check(*log.with_settings({"sensors.star.time_offset_sigma": 0.3}).read())
    assert not checked.findings
    assert any(note.startswith("'star' is stamped 0.50") for note in checked.notes)


def normalised(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_a_field_of_unit_length_is_accepted():
    for log in (record("gyro mag sun", seconds=100), hand_held()):
        checked = check(*log.edited("mag", normalised).read())
        assert checked.conclusion(fits=True)[0] == "clean"
        assert any("'mag' has unit length" in note for note in checked.notes)


@pytest.mark.parametrize("with_truth", [False, True])
def test_an_accelerometer_of_the_opposite_sign(with_truth):
    log = hand_held(with_truth=with_truth)
    assert check(*log.read()).conclusion(fits=True)[1].status == "ok"
    changes = fixed(log.edited("accel", np.negative), "axes accel")
    assert changes == {"sensors.accel.axes": ["-x", "-y", "-z"]}


def test_one_witness_against_a_sign_is_no_proof():
    south, over = {"field": [0, 2e-5, 4e-5]}, {"roll_deg": 180}
    for log in (hand_held(**south), hand_held(**over), hand_held("gyro accel", **over)):
        assert not check(*log.read()).findings
    both = hand_held(**south, **over)
    assert not check(*both.with_settings({"sensors.mag.reference": [0, 1, 1]}).read()).findings
    assert not check(*hand_held(**south, **over, with_truth=True).read()).findings
    fixed(hand_held(**south).with_settings({"sensors.mag.reference": [0, 1, -1]}), "axes mag")


def test_a_tracker_mounted_at_a_right_angle():
    log = record("gyro mag star", turned={"star": [0, np.pi / 2, 0]})
    mounting = fixed(log, "axes star")["sensors.star.mounting"]
    assert Rotation.from_quat(mounting).as_rotvec() == pytest.approx([0, np.pi / 2, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("names", "kind", "sensor", "seconds"),
    [
        ("gyro star", "tumble", "star", 0.5),
        ("gyro mag sun", "tumble", "mag", -1),
        ("gyro mag sun", "sway", "gyro", 18),
        ("mag star", "tumble", "star", 61),
        ("gyro sun", "sway", "sun", -7200),
    ],
)
def test_time_offset(names, kind, sensor, seconds):
    log = record(names, kind, rough=True).edited(sensor, late_s=seconds)
    changes = fixed(log, f"time-offset {sensor}")
    assert changes[f"sensors.{sensor}.time_offset"] == pytest.approx(-seconds, abs=0.15)


def test_two_mistakes_at_once():
    log = record("gyro star", "sway", rough=True)
    both = log.edited("star", lambda quaternions: scalar_first(conjugated(quaternions)))
    fixed(both, "quaternion-order star", "quaternion-direction star")
    both = log.edited("gyro", np.degrees).edited("star", scalar_first)
    fixed(both, "rate-unit gyro", "quaternion-order star")
    fixed(log.edited("star", conjugated, 5), "quaternion-direction star", "time-offset star")
    both = record("gyro mag sun").edited("mag", lambda fields: 1e6 * swapped(fields))
    fixed(both, "field-unit mag", "axes mag")


@settings(max_examples=4)
@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_any_axes_are_undone(order, signs):
    log = record("gyro mag sun", "sway", seconds=100)
    wrong = log.edited("sun", lambda directions: directions[:, order] * signs)
    changes = {k: v for found in check(*wrong.read()).findings for k, v in found.changes.items()}
    read = wrong.with_settings(changes).read()[1]
    assert np.array_equal(read.streams["sun"].values, log.streams["sun"].values)


def test_a_fix_carries_the_settings_that_depend_on_it():
    bias = np.array([2e-5, -1e-5, 0])
    log = record("gyro mag sun", "sway").edited("mag", lambda fields: 1e6 * (fields + bias))
    changes = fixed(log.with_settings({"sensors.mag.sigma": 0.1}), "field-unit mag")
    assert changes["sensors.mag.sigma"] == pytest.approx([1e-7] * 3)
    log = log.edited("mag", lambda fields: swapped(fields) / 1e6)
    changes = fixed(log.with_settings({"sensors.mag.bias": bias[[1, 0, 2]]}), "axes mag")
    assert changes["sensors.mag.bias"] == pytest.approx(bias)


@pytest.mark.slow
def test_no_false_alarm_on_fifty_clean_logs():
    sets = ("gyro star", "gyro mag sun", "mag sun", "gyro mag", "mag star")
    motions = [("tumble", 0.1), ("sway", 0.6), ("spin", 0.05), ("tumble", 0.002), ("spin", 0)]
    for seed in range(50):
        names, (kind, speed) = sets[seed % 5], motions[seed // 5 % 5]
        turned = {names.split()[-1]: np.random.default_rng(seed).normal(0, 0.01, 3)}
        log = record(names, kind, speed, 100, seed, rough=seed % 2, turned=turned)
        assert check(*log.read()).findings == [], seed


@pytest.mark.parametrize("factor", [0.01, 100])
def test_wrong_noise_settings_are_no_mistake(factor):
    wrong = {"gyro.noise_density": 1e-4, "gyro.bias_sigma": 0.01, "star.sigma": 5e-5}
    changes = {f"sensors.{key}": value * factor for key, value in wrong.items()}
    for speed in (0, 0.05):
        assert not check(*record("gyro star", "spin", speed).with_settings(changes).read()).findings


def test_says_what_the_motion_cannot_tell():
    checked = check(*record("gyro star", "spin").edited("gyro", swapped, 3).read())
    assert not checked.findings
    assert any("cannot tell the axes of 'gyro'" in line for line in checked.lines)
    assert any("cannot tell an offset in the time of 'gyro'" in line for line in checked.lines)
    assert not any(line.startswith(CODES) for line in checked.lines)


def test_a_gyro_at_rest_is_not_blamed():
    checked = check(*record("gyro mag sun star", "spin", speed=0).read())
    assert not checked.findings
    assert [note for note in checked.notes if "disagrees" in note] == []


def test_a_sensor_that_no_convention_fixes_is_no_finding():
    checked = check(*record("gyro mag sun", "sway", turned={"sun": [0.5, 0.5, 0]}).read())
    assert not checked.findings
    assert [note.split()[0] for note in checked.notes if "disagrees" in note] == ["'sun'"]
    outcome, row = checked.conclusion(fits=True)
    assert (outcome, row.status) == ("unexplained", "missed")


@pytest.mark.parametrize("count", [0, 8, 40])
@pytest.mark.parametrize("edit", [np.copy, np.zeros_like, np.ones_like])
def test_poor_streams_raise_nothing(count, edit):
    log = record("gyro mag star", seconds=60)
    for name in ("gyro", "mag", "star"):
        stamps, values, references, _ = log.streams[name]
        few = Stream(
            stamps[:count], edit(values[:count]), None if references is None else references[:count]
        )
        checked = check(*Log(log.streams | {name: few}, log.document).read())
        assert (f"of '{name}': it has too few" in " ".join(checked.notes)) or count >= 8
        assert not checked.findings or edit is np.ones_like


def test_the_space_station(public):
    log = public_log(public("iss/yaw_turn.csv"), "iss")
    assert not check(*log.read()).findings
    fixed(log.edited("gyro", np.degrees), "rate-unit gyro")
    fixed(log.edited("star", conjugated), "quaternion-direction star")


def test_suchai3(public):
    log = public_log(public("suchai3/S3-gyros-13112023.xlsx"), "suchai3")
    unitless = log.with_settings({"sensors.gyro.unit": None, "sensors.mag.unit": None})
    changes = fixed(unitless, "rate-unit gyro", "field-unit mag")
    assert changes == {"sensors.gyro.unit": "deg/s", "sensors.mag.unit": "mG"}


@pytest.mark.slow
def test_local_time_for_utc(public):
    log = public_log(public("suchai3/gyros-S3-240823-full.xlsx"), "suchai3")
    for name in ("gyro", "mag", "sun"):
        log = log.edited(name, late_s=-4 * 3600)
    changes = fixed(log, "time-offset gyro")
    assert changes == {f"sensors.{name}.time_offset": 14_400 for name in ("gyro", "mag", "sun")}


@pytest.mark.parametrize(
    "trial",
    [
        "02_undisturbed_slow_rotation_B",
        "33_disturbed_attached_magnet_2cm",
        "more/21_undisturbed_fast_combined",
    ],
)
def test_a_hand_held_imu_is_clean(public, trial):
    arrays = loadmat(public(f"broad/{trial}.mat"))
    stamps = 3_500_000 * np.arange(len(arrays["imu_gyr"]))
    columns = {"gyro": "imu_gyr", "accel": "imu_acc", "mag": "imu_mag"}
    streams = {name: Stream(stamps, arrays[key].astype(float)) for name, key in columns.items()}
    log = Log(streams, Document.load(find_file("ground_imu", "config/logs")))
    assert not check(*log.with_settings({"sensors.mag.unit": "uT"}).read()).failure


def test_a_real_bag_is_clean(public):
    log = public_log(public("bags/phidgets_imu_upside_down.bag"), "ground_imu")
    assert not check(*log.read()).findings


@pytest.mark.parametrize("is_swapped", [False, True])
def test_references_at_right_angles_are_checked_like_any_others(is_swapped):
    log = record("gyro mag sun", kind="sway", rates_hz={"sun": 5})
    frame = Rotation.random(random_state=0)
    stamps = log.streams["sun"].stamps_ns
    attitude = frame * Rotation.from_quat(motion("sway", 0.1, 300)(stamps / 1e9).T[:, :4])
    random = np.random.default_rng(0)
    for name, reference, sigma in (("mag", [0, 3e-5, 0], 1e-7), ("sun", [1.0, 0, 0], 0.01)):
        values = random.normal(attitude.inv().apply(reference), sigma)
        log.streams[name] = Stream(stamps, values, np.tile(reference, (len(stamps), 1)))
    checked = check(*log.edited("sun", lambda v: v[:, [1, 0, 2]] if is_swapped else v).read())
    assert [(each.code, each.sensor) for each in checked.findings] == [("axes", "sun")] * is_swapped
    assert not any("hardly moves" in note for note in checked.notes)


@pytest.mark.parametrize("names", ["gyro accel", "gyro accel mag"])
def test_north_east_and_down_is_no_opposite_sign(names):
    log = hand_held(names, roll_deg=180, with_truth=True)
    to_ned = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    log.truth = Truth((to_ned * Rotation.from_quat(log.truth.attitude)).as_quat())
    changes = {"sensors.accel.reference": [0, 0, -1]}
    changes |= {"sensors.mag.reference": [1, 0, 2]} if "mag" in names else {}
    assert check(*log.with_settings(changes).read()).findings == []
