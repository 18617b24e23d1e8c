"""Messages, bags of both ROS versions, and the settings that are proposed for a log."""

import shutil
import sqlite3
import sys

import numpy as np
import pytest
from bag_samples import ROS2, SENSORS, SPREAD, START, TURN, Messages, rosbag1, rosbag2, typesys
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from table_support import knowing

from attitude_estimation import InputError, estimate_log, load_settings
from attitude_estimation.environment.time import NS
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.proposal.propose import propose_settings
from attitude_estimation.logs.reading import read_recording
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.logs.ros import bag_reader
from attitude_estimation.logs.ros.messages import to_measurement


def measured(kind, message, **keys):
    keys |= {"kind": kind, "noise_density" if kind == "gyro" else "sigma": 1e-3}
    sensor = load_settings({"sensors": {"it": keys, "star": SENSORS["star"]}}).sensors["it"]
    return to_measurement("it", sensor, message)


@pytest.mark.parametrize(
    ("kind", "value", "variances"),
    [
        ("gyro", [1, 2, 3], [1, 4, 9]),
        ("vector", [0, 0, 9.8], [1, 4, 9]),
        ("attitude", TURN.as_quat(), [4, 1, 9]),  # the body's x lies along the fixed y
    ],
)
def test_a_sensors_kind_picks_the_field_of_an_imu(kind, value, variances):
    sample = measured(kind, ROS2.imu(START, covariance=SPREAD))
    assert (sample.stamp_ns, sample.source) == (START, "it")
    assert_allclose(sample.value, value)
    assert_allclose(sample.covariance, np.diag(variances), atol=1e-14)
    assert measured(kind, ROS2.imu(START)).covariance is None
    doubted = measured(kind, ROS2.imu(START, covariance=SPREAD), message_covariance=False)
    assert doubted.covariance is None


@pytest.mark.parametrize("kind", ["gyro", "vector", "attitude"])
def test_a_covariance_can_disown_its_field(kind):
    assert measured(kind, ROS2.imu(0, covariance=np.diag([-1.0, 0, 0]))) is None
    unknown = measured(kind, ROS2.imu(0, covariance=np.eye(3) * sys.float_info.max))
    assert unknown.covariance is None if kind == "gyro" else unknown is None


def test_the_layout_applies_to_a_message_and_its_covariance():
    keys = {"unit": "mrad/s", "axes": ["z", "-x", "y"], "time_offset": -0.5}
    sample = measured("gyro", ROS2.imu(NS, covariance=SPREAD), **keys)
    assert sample.stamp_ns == NS // 2
    assert_allclose(sample.value, [3e-3, -1e-3, 2e-3])
    assert_allclose(sample.covariance, np.diag([9e-6, 1e-6, 4e-6]))


@pytest.mark.parametrize("form", ["ros1", "MCAP", "SQLITE3", "MCAP file", "SQLITE3 file"])
def test_every_form_of_bag_gives_the_same_recording(tmp_path, form):
    maker = Messages(1) if form == "ros1" else ROS2
    path = tmp_path / ("in.bag" if form == "ros1" else "in")
    maker.save(path, maker.flight("/sat1"), form.split()[0])
    if "file" in form:
        path = next(file for file in path.iterdir() if file.suffix != ".yaml")
    recording = read_recording([path], load_settings({"sensors": SENSORS}))
    gyro, mag, star, torque = recording.streams.values()
    assert_array_equal(gyro.stamps_ns, START + np.arange(6) * NS)
    assert_array_equal(gyro.values, [(n, 2, 3) for n in range(6)])
    assert_array_equal(gyro.covariances, [SPREAD * (n == 1) for n in range(6)])
    assert_array_equal(mag.values, [(n, 5, 6) for n in (0, 1, 3, 4, 5)])
    assert_array_equal(mag.references, [(7, 8, n) for n in (0, 1, 3, 4, 5)])
    assert_array_equal(star.values, [TURN.as_quat()])
    assert_array_equal(torque.values, [(3, 2, 1)])
    assert (len(recording.stamps_ns), recording.dropped) == (7, {"mag: not a finite number": 1})


def test_zero_stamps_give_way_to_the_times_of_recording(tmp_path, caplog):
    path = ROS2.save(tmp_path / "in", [("/star", ROS2.imu(0))] * 3)
    recording = read_recording([path], load_settings({"sensors": {"star": SENSORS["star"]}}))
    assert_array_equal(recording.stamps_ns, START + 10 * NS + np.arange(3))
    assert "every stamp on /star is zero" in caplog.text


@pytest.mark.parametrize(
    ("star", "message"),
    [
        ({"topic": "tracker"}, r"no topic 'tracker'.*/a/star.*set sensors.star.topic"),
        ({}, "'star' may be /a/star or /b/star"),
        ({"topic": "/a/imu/mag"}, "/a/imu/mag is a sensor_msgs/msg/MagneticField, not a"),
        ({"kind": "vector", "topic": "/a/torque"}, "/a/torque/reference.*sensors.star.reference"),
    ],
)
def test_a_wrong_topic_is_refused(tmp_path, star, message):
    path = ROS2.save(tmp_path / "in", [*ROS2.flight("/a"), *ROS2.flight("/b")])
    with pytest.raises(InputError, match=message):
        read_recording([path], load_settings({"sensors": {"star": SENSORS["star"] | star}}))


def test_what_is_no_whole_bag_or_too_large_is_refused(tmp_path, monkeypatch):
    settings = load_settings({"sensors": SENSORS})
    whole = next(ROS2.save(tmp_path / "in", ROS2.flight()).glob("*.mcap"))
    for name in ("cut.mcap", "cut.bag", "cut.db3"):
        (tmp_path / name).write_bytes(whole.read_bytes()[500:])
        with pytest.raises(InputError, match=f"{name}: not a readable bag"):
            read_recording([tmp_path / name], settings)
    monkeypatch.setattr(bag_reader, "MOST_MESSAGES", 10)
    with pytest.raises(InputError, match="limit of 10 sensor messages"):
        read_recording([whole], settings)


def proposed(path):
    (file := path.with_name("proposed.yaml")).write_text(propose_settings([path]), "utf-8")
    return load_settings(file)


def test_settings_are_proposed_for_a_spacecrafts_bag(tmp_path):
    sensors = proposed(ROS2.save(tmp_path / "in", ROS2.flight("/sat1"))).sensors
    assert {name: (type(s).__name__, s.topic) for name, s in sensors.items()} == {
        "gyro": ("Gyro", "/sat1/imu/data_raw"),
        "mag": ("VectorSensor", "/sat1/imu/mag"),
        "star": ("AttitudeSensor", "/sat1/star"),
    }


def test_the_proposal_for_a_native_log_finds_its_noise(tmp_path):
    noise, stamps = np.random.default_rng(3).normal, np.arange(2000) * NS // 4
    turns = Rotation.from_rotvec(stamps[:, None] / NS * [0.01, 0.02, 0])
    north = np.tile([3e-5, 0, 0], (2000, 1))
    streams = {
        "rates": Stream(stamps, noise([0.01, 0.02, 0], 2e-4, (2000, 3))),
        "b": Stream(stamps, noise(turns.inv().apply(north), 1e-7), north),
        "sun": Stream(stamps, north),
        "st": Stream(stamps, (turns * Rotation.from_rotvec(noise(0, 5e-5, (2000, 3)))).as_quat()),
        "torque": Stream(stamps, north),
    }
    write_log(path := tmp_path / "log.csv", Recording(stamps, streams, Truth(turns.as_quat())), {})
    rates, b, st = proposed(path).sensors.values()
    found = rates.noise_density[0], b.sigma[0], st.sigma[0]
    assert_allclose(found, [1e-4, 1e-7, 5e-5], rtol=0.15)
    assert "# sun: {kind: vector" in propose_settings([path])


@pytest.mark.parametrize(
    ("name", "count", "up"), [("ardrone_imu", 4308, 1), ("phidgets_imu_upside_down", 13964, -1)]
)
def test_the_real_bags_are_read_with_their_proposed_settings(public, tmp_path, name, count, up):
    (path := tmp_path / "in.bag").symlink_to(public(f"bags/{name}.bag"))
    streams = read_recording([path], proposed(path)).streams
    assert list(streams) == ["gyro", "accel", "mag"]
    assert len(streams["gyro"].values) == count
    assert streams["accel"].values[0, 2] == pytest.approx(up * 9.8, abs=0.2)


def test_cells_and_scalar_inputs_are_read_from_a_bag(tmp_path):
    def header(n):
        return ROS2.stamped("geometry_msgs/Vector3Stamped", START + n, (0, 0, 0)).header

    def joints(n, *numbers):
        rest = np.array(numbers, float), np.empty(0), np.empty(0)
        return ROS2._new("sensor_msgs/JointState", header(n), [], *rest)

    messages = [
        ("/imu/data_raw", ROS2.imu(START)),
        ("/temperature", ROS2._new("sensor_msgs/Temperature", header(0), 21.1, 0.0)),
        ("/current", joints(0, 0.3)),
        *(("/sun", joints(n, *row)) for n, row in enumerate([(0.1, np.nan), (np.nan, np.nan)])),
    ]
    path = ROS2.save(tmp_path / "bag", messages)

    def read(cells=2, inputs=("temperature", "current")):
        gyro = SENSORS["gyro"] | {"coupling_sigma": dict.fromkeys(inputs, 1e-5)}
        sun = {"kind": "coarse_sun", "normals": np.eye(3)[:cells].tolist(), "sigma": 0.01}
        settings = {"sensors": {"gyro": gyro, "sun": sun}, "orbit": {"altitude": 500e3}}
        return read_recording([path], load_settings(settings)).streams

    streams = read()
    for name, expected in (("sun", [0.1, np.nan]), ("temperature", [21.1]), ("current", [0.3])):
        assert_array_equal(streams[name].values, [expected])
    with pytest.raises(InputError, match="/sun: its `position` has 2 numbers"):
        read(cells=3)
    with pytest.raises(InputError, match=r"(?s)no topic 'dipole'.*gyro\.coupling_sigma\.dipole"):
        read(inputs=["dipole"])


def gyro_in(path, **keys):
    recording = read_recording([path], knowing({"gyro": SENSORS["gyro"] | keys}))
    return recording.streams["gyro"], recording


def ramp(maker, count):
    return [("/imu/data_raw", maker.imu(START + n * NS, (n, 0, 0))) for n in range(count)]


def storage_file(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


ZSTD, MODES = rosbag2.CompressionFormat.ZSTD, rosbag2.CompressionMode
FORMS = {
    "mcap": ("MCAP", ()),
    "mcap with packed chunks": ("MCAP", (MODES.STORAGE, ZSTD)),
    "packed mcap": ("MCAP", (MODES.FILE, ZSTD)),
    "sqlite": ("SQLITE3", ()),
    "sqlite with packed messages": ("SQLITE3", (MODES.MESSAGE, ZSTD)),
    "packed sqlite": ("SQLITE3", (MODES.FILE, ZSTD)),
    "ros1": (None, ()),
    "ros1 with lz4": (None, (rosbag1.Writer.CompressionFormat.LZ4,)),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_bag_is_read_without_its_metadata_and_as_far_as_it_goes(tmp_path, form):
    maker = ROS2 if FORMS[form][0] else Messages(1)
    path = maker.save(tmp_path / "in.bag", ramp(maker, 2000), *FORMS[form])
    file = storage_file(path)
    if path != file:
        (path / "metadata.yaml").unlink()
    gyro, recording = gyro_in(path)
    assert_array_equal(gyro.values[:, 0], np.arange(2000))
    assert recording.notes == ()

    file.write_bytes(file.read_bytes()[: file.stat().st_size * (4 if "with" in form else 7) // 10])
    gyro, recording = gyro_in(file)
    assert len(gyro.values) > 300
    assert_array_equal(gyro.values[:, 0], np.arange(len(gyro.values)))
    assert "cut short" in recording.notes[0]


def test_a_killed_recorders_journal_is_read_and_left_alone(tmp_path):
    file = storage_file(ROS2.save(tmp_path / "in", ramp(ROS2, 5), "SQLITE3"))
    database = sqlite3.connect(file, isolation_level=None)
    database.execute("PRAGMA journal_mode=WAL")
    raw = bytes(ROS2.store.serialize_cdr(ramp(ROS2, 6)[5][1], "sensor_msgs/msg/Imu"))
    for data in (raw, raw[:50]):
        database.execute("INSERT INTO messages VALUES (NULL, 1, ?, ?)", (START, data))
    left = shutil.copytree(file.parent, tmp_path / "left")
    database.close()
    before = {each: each.read_bytes() for each in left.iterdir()}
    gyro, recording = gyro_in(left)
    assert_array_equal(gyro.values[:, 0], np.arange(6))
    assert recording.dropped == {"gyro: cannot be decoded": 1}
    assert {each: each.read_bytes() for each in left.iterdir()} == before


def test_a_topic_that_cannot_be_decoded_spoils_no_other(tmp_path):
    file = storage_file(ROS2.save(tmp_path / "in", ramp(ROS2, 3), "SQLITE3"))
    with sqlite3.connect(file) as database:
        database.execute("INSERT INTO topics VALUES (9, '/odd', 'a/msg/B', 'json', '[[', '')")
        database.execute("INSERT INTO message_definitions VALUES (9, 'a/msg/B', 'x', '{', '')")
    assert len(gyro_in(file)[0].values) == 3
    with pytest.raises(InputError, match="/odd is a a/msg/B, which the bag does not define"):
        gyro_in(file, topic="odd")


@pytest.mark.parametrize(
    ("definition", "keys", "rate"),
    [
        ("sensor_msgs/Imu imu", {}, [1, 2, 3]),
        ("geometry_msgs/Vector3 acc\ngeometry_msgs/Vector3 gyr", {}, [4, 5, 6]),
        ("sensor_msgs/Imu imu\nsensor_msgs/Imu spare", {"message_field": "spare"}, [7, 8, 9]),
        ("float32[3] counts", {"message_field": "counts", "unit": "2 rad/s"}, [2, 4, 8]),
    ],
)
def test_a_sample_is_found_inside_a_drivers_own_message(tmp_path, definition, keys, rate):
    maker, kind = Messages(), "driver/msg/Packet"
    maker.store.register(typesys.get_types_from_msg(f"std_msgs/Header header\n{definition}", kind))
    parts = {"imu": maker.imu(0), "spare": maker.imu(START, (7, 8, 9))}
    parts |= {"acc": maker._vector([0, 0, 1]), "gyr": maker._vector([4, 5, 6])}
    parts |= {"counts": np.array([1, 2, 4], np.float32)}
    fields = [parts[line.split()[1]] for line in definition.split("\n")]
    packet = maker.store.types[kind](maker.imu(START).header, *fields)
    path = maker.save(tmp_path / "in", [("/imu/data_raw", packet)])
    gyro, _ = gyro_in(path, **keys)
    assert (gyro.stamps_ns.tolist(), gyro.values.tolist()) == ([START], [rate])
    if keys:
        with pytest.raises(InputError, match=r"may hold it in .*gyro\.message_field"):
            gyro_in(path)


@pytest.mark.parametrize(
    ("published", "expected"), [({2: 7}, [7] * 5), ({0: 7, 200: 8}, [7, 7, 8, 8, 8])]
)
def test_a_reference_holds_until_the_next(tmp_path, published, expected):
    def vector(seconds, x):
        return ROS2.stamped("geometry_msgs/Vector3Stamped", START + seconds * NS, (x, 0, 0))

    messages = [("/imu/mag/reference", vector(*pair)) for pair in published.items()]
    messages += [("/imu/mag", vector(100 * n, 1)) for n in range(5)]
    path = ROS2.save(tmp_path / "in", messages)
    mag = read_recording([path], knowing({"mag": SENSORS["mag"]})).streams["mag"]
    assert mag.references[:, 0].tolist() == expected


def test_stamps_that_restart_are_carried_on_by_the_times_of_recording(tmp_path):
    messages = [("/imu/data_raw", ROS2.imu((n % 20 + 3) * NS, (n, 0, 0))) for n in range(50)]
    gyro, recording = gyro_in(ROS2.save(tmp_path / "in", messages, period_ns=NS))
    assert_array_equal(gyro.stamps_ns, (np.arange(50) + 3) * NS)
    assert_array_equal(gyro.values[:, 0], np.arange(50))
    assert "restarts, from 22 to 3" in recording.notes[0]


def test_a_pose_serves_as_the_truth(tmp_path):
    place = ROS2._new("geometry_msgs/Point", 0.0, 0.0, 0.0)
    pose = ROS2._new("geometry_msgs/Pose", place, ROS2._vector(TURN.as_quat()))
    stamped = ROS2._new("geometry_msgs/PoseStamped", ROS2.imu(START + NS + 7).header, pose)
    path = ROS2.save(tmp_path / "in", [*ROS2.flight(), ("/mocap", stamped)])
    settings = load_settings({"sensors": SENSORS, "truth": {"topic": "mocap"}})
    recording = read_recording([path], settings)
    assert len(recording.stamps_ns) == 7
    assert_allclose(recording.truth.attitude[2], TURN.as_quat())


def test_photodiodes_on_topics_of_their_own_make_one_sample(tmp_path):
    def light(stamp_ns, lux):
        header = ROS2.stamped("geometry_msgs/Vector3Stamped", stamp_ns, (0, 0, 0)).header
        return ROS2._new("sensor_msgs/Illuminance", header, lux, 0.0)

    expected = np.arange(24.0).reshape(8, 3)
    expected[2:7, 1] = np.nan  # this cell is dead for a while
    messages = [
        (f"/sat/sun_{cell + 1}", light(START + row * NS + cell * 10**6, expected[row, cell]))
        for row, cell in np.argwhere(np.isfinite(expected)).tolist()
    ]
    sun = {"kind": "coarse_sun", "normals": np.eye(3).tolist(), "sigma": 0.01}
    settings = load_settings({"sensors": {"sun": sun}, "orbit": {"altitude": 500e3}})
    stream = read_recording([ROS2.save(tmp_path / "bag", messages)], settings).streams["sun"]
    assert_array_equal(stream.values, expected)
    assert_array_equal(stream.stamps_ns, START + np.arange(8) * NS + 10**6)


@pytest.mark.parametrize("given", [False, True])
def test_a_bags_static_transforms_give_the_mounting_unless_the_settings_do(tmp_path, given):
    mast, tilt = Rotation.from_euler("y", 0.3), Rotation.from_euler("x", 2)
    links = ("root", "sat", TURN), ("root", "mast", mast), ("/mast", "/imu_link", tilt)
    messages = [("/imu/data_raw", ROS2.imu(START + n * NS, frame="imu_link")) for n in range(4)]
    path = ROS2.save(tmp_path / "bag", [*messages, ("/tf_static", ROS2.transforms(*links))])
    star = SENSORS["star"] | {"topic": "imu/data_raw"} | ({"mounting": [0, 0, 0]} if given else {})
    settings = {"sensors": {"gyro": SENSORS["gyro"], "star": star}, "body_frame": "sat"}

    result, mounting = estimate_log(path, settings), TURN.inv() * mast * tilt
    attitude = TURN if given else TURN * mounting.inv()
    assert (Rotation.from_quat(result.attitude[0]).inv() * attitude).magnitude() < 1e-6
    assert_allclose(result.rate[0], mounting.apply([1, 2, 3]), atol=1e-6)
    assert read_recording([path], load_settings(settings)).notes == ()
    (note,) = read_recording([path], load_settings(settings | {"body_frame": "other"})).notes
    assert "'imu_link' and 'other'" in note


@pytest.mark.parametrize(("axes", "warns"), [(["y", "x", "-z"], True), (["x", "-y", "-z"], False)])
def test_axes_that_keep_another_rotation_in_tf_from_being_used_get_a_note(tmp_path, axes, warns):
    links = ROS2.transforms(("base_link", "imu_link", Rotation.from_euler("x", np.pi)))
    messages = [("/imu/data_raw", ROS2.imu(START + n * NS, frame="imu_link")) for n in range(4)]
    path = ROS2.save(tmp_path / "bag", [*messages, ("/tf_static", links)])
    star = SENSORS["star"] | {"topic": "imu/data_raw"}
    settings = load_settings({"sensors": {"gyro": SENSORS["gyro"] | {"axes": axes}, "star": star}})
    notes = read_recording([path], settings).notes
    assert ["`mounting` to [1.0, 0.0, 0.0, 0.0]" in note for note in notes] == [True] * warns
