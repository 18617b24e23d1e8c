"""`estimator_node` as a user's own drivers meet it."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import yaml
from node_support import (
    BEST_EFFORT,
    GYRO_AND_STAR,
    Attitude,
    Diagnostics,
    Imu,
    MagneticField,
    Pose,
    Vector,
    connect,
    gyro_message,
    next_statuses,
    numbers,
    star_message,
    start,
    statuses,
    values,
)
from scipy.spatial.transform import Rotation
from tumbler import tumble

from attitude_estimation import Estimator
from attitude_estimation.logs.ros.messages import stamp_of
from attitude_estimation.nodes.conversion import (
    header,
    message_class,
    vector3,
    vector_message,
)


@pytest.mark.parametrize("method", ["ukf", "triad"])
def test_a_burst_from_fast_and_slow_sensors_ends_at_the_librarys_estimate(rig, method):
    flight = tumble(1, count=402, step=0.05, vectors_every=10).run(0)
    library = Estimator(flight.settings(method))
    used = [[s for s in tick if s.source in library.filter.sensors] for tick in flight.ticks]
    expected = [library.add(*tick) for tick in used][-1]
    sensors = {**flight.sensors, "mag": {**flight.sensors["mag"], "topic": "field"}}
    start(rig, sensors, "gyro:=imu/data_raw", filter=method)
    imus, poses = rig.listen(Imu, f"{method}/imu"), rig.listen(Pose, f"{method}/pose")
    attitudes = rig.listen(Attitude, f"{method}/attitude")
    kinds = {"field": MagneticField, "field/reference": Vector, "sun": Vector}
    kinds |= {"sun/reference": Vector, "imu/data_raw": Imu}
    topics = {topic: rig.publisher(kind, topic) for topic, kind in kinds.items()}
    has_gyro = bool(library.filter.gyros)
    connect(rig, list(topics.values())[: 4 + has_gyro])

    for gyro, *vectors in flight.ticks:
        stamp_ns = gyro.stamp_ns
        topics["imu/data_raw"].publish(gyro_message(stamp_ns, gyro.value))
        if vectors:
            mag, sun = vectors
            topics["sun/reference"].publish(vector_message(stamp_ns, "", sun.reference))
            topics["sun"].publish(vector_message(stamp_ns, "", sun.value))
            field = MagneticField(header=header(stamp_ns, ""), magnetic_field=vector3(mag.value))
            topics["field"].publish(field)
            topics["field/reference"].publish(vector_message(stamp_ns, "", mag.reference))
    rig.until(
        lambda: all(h and stamp_of(h[-1]) == expected.stamp_ns for h in (imus, poses, attitudes))
    )

    imu, pose = imus[-1], poses[-1]
    assert (np.diff([stamp_of(message) for message in imus]) > 0).all()
    assert (imu.header.frame_id, pose.header.frame_id) == ("base_link", "world")
    for attitude in (imu.orientation, pose.pose.pose.orientation, attitudes[-1].quaternion):
        turn = Rotation.from_quat(numbers(attitude)).inv() * Rotation.from_quat(expected.attitude)
        assert turn.magnitude() < 1e-9
    np.testing.assert_allclose(numbers(imu.angular_velocity), expected.rate, atol=1e-9)
    assert imu.linear_acceleration_covariance[0] == -1
    turned = Rotation.from_quat(expected.attitude).as_matrix()
    fixed = turned @ expected.attitude_covariance @ turned.T
    np.testing.assert_allclose(imu.orientation_covariance.reshape(3, 3), fixed, rtol=1e-6)
    np.testing.assert_allclose(pose.pose.covariance.reshape(6, 6)[3:, 3:], fixed, rtol=1e-6)


def test_best_effort_drivers_a_looping_bag_and_a_reset(rig):
    from rcl_interfaces.srv import DescribeParameters, ListParameters
    from std_srvs.srv import Trigger

    node = start(rig, GYRO_AND_STAR, "__node:=second", body_frame="cubesat")
    imus, biases = rig.listen(Imu, "second/imu"), rig.listen(Vector, "second/gyro_bias")
    diagnostics = rig.listen(Diagnostics, "/diagnostics")
    gyro = rig.publisher(Imu, "gyro", **BEST_EFFORT)
    star = rig.publisher(Imu, "star", **BEST_EFFORT)  # an Imu's orientation serves too
    clock = {"ns": 1000 * 10**9}

    def drive(attitude=(0.0, 0.0, 0.0, 1.0), with_star=True):
        clock["ns"] += 50_000_000
        gyro.publish(gyro_message(clock["ns"], (0.01, 0, 0)))
        if with_star:
            orientation = star_message(0, attitude).quaternion
            star.publish(Imu(header=header(clock["ns"], "imu"), orientation=orientation))

    def healthy():
        status = statuses(rig, diagnostics).get("star")
        return status and "nis_ratio" in values(status) and status.message == "OK" and status

    assert values(rig.until(healthy, drive))["rate_hz"] == pytest.approx(20)
    rig.until(lambda: biases and abs(biases[-1].vector.x - 0.01) < 1e-4, drive)
    assert biases[-1].header.frame_id == imus[-1].header.frame_id == "cubesat"

    clock["ns"] = 10**9
    rig.until(lambda: stamp_of(imus[-1]) < 500 * 10**9, drive)
    assert "starts again" in node.said()

    last_ns = clock["ns"]  # so that no fix is still on its way
    rig.until(lambda: stamp_of(imus[-1]) > last_ns + 10**9, lambda: drive(with_star=False))
    assert rig.call(Trigger, "second/reset").success
    rig.until(
        lambda: "no estimate yet" in statuses(rig, diagnostics)["estimate"].message,
        lambda: drive(with_star=False),
    )
    rig.until(lambda: abs(imus[-1].orientation.x) > 0.99, lambda: drive((1.0, 0.0, 0.0, 0.0)))

    names = rig.call(ListParameters, "second/list_parameters").result.names
    described = rig.call(DescribeParameters, "second/describe_parameters", names=names)
    meanings = {each.name: each.description for each in described.descriptors}
    assert all(meanings[name] for name in ("config", "filter", "reference_frame", "body_frame"))
    assert rig.interrupt(node) == 0
    assert "Traceback" not in node.said()


def test_a_wrong_clock_is_named_with_its_times_and_costs_the_gyro_nothing(rig):
    node = start(rig, GYRO_AND_STAR)
    imus, heard = rig.listen(Imu, "mekf/imu"), rig.listen(Diagnostics, "/diagnostics")
    gyro, star = rig.publisher(Imu, "gyro"), rig.publisher(Attitude, "star")
    connect(rig, [gyro, star])

    def drive(first, past, offset):
        """In tenths of a second. Returns the star tracker's status after them."""
        for tenth in range(first, past):
            star.publish(star_message((tenth + offset) * 10**8))
            gyro.publish(gyro_message(tenth * 10**8))
            rig.until(lambda t=tenth: t < 102 or (imus and stamp_of(imus[-1]) == t * 10**8))
        return next_statuses(rig, heard)["star"]

    assert "fault_began" not in values(drive(100, 120, 0))
    during = drive(120, 150, -50)
    assert (during.level, during.message) == (
        during.WARN,
        "'star' has a clock that is off from the others'",
    )
    assert 12 <= values(during)["fault_began"] <= 12.4
    assert "fault_ended" not in values(during)
    after = drive(150, 180, 0)
    assert after.message == "OK"
    assert values(after)["fault_began"] == values(during)["fault_began"]
    assert values(after)["fault_ended"] == pytest.approx(14.9, abs=0.11)
    again = values(drive(180, 190, 10**10))
    assert again["fault_ended"] == values(after)["fault_ended"] < 18 <= again["fault_began"]
    assert [stamp_of(imu) // 10**8 for imu in imus][-88:] == list(range(102, 190))
    assert values(statuses(rig, heard)["estimate"])["restarts"] == 0
    assert node.said().count("has a clock") == 1


def test_it_names_a_silent_topic_a_wrong_type_and_zero_stamps_once_each(rig):
    sensors = {**GYRO_AND_STAR, "sun": {"kind": "vector", "sigma": 0.01}}
    node = start(rig, sensors, use_sim_time=True)  # and no /clock ever comes
    diagnostics = rig.listen(Diagnostics, "/diagnostics")
    gyro, _star = rig.publisher(Imu, "gyro"), rig.publisher(MagneticField, "star")
    complaints = [
        f"{rig.namespace}/sun is silent",
        f"{rig.namespace}/sun/reference is silent",
        f"{rig.namespace}/star carries sensor_msgs/msg/MagneticField",
        "header.stamp",
    ]

    def drive():
        gyro.publish(gyro_message(0))

    rig.until(lambda: all(complaint in node.said() for complaint in complaints), drive)
    diagnostics.clear()
    rig.until(lambda: len(diagnostics) > 1 and statuses(rig, diagnostics), drive)
    assert [node.said().count(complaint) for complaint in complaints] == [1, 1, 1, 1]
    latest = statuses(rig, diagnostics)
    assert latest["sun"].level == latest["star"].level == latest["sun"].ERROR
    assert "repeated" in latest["gyro"].message
    assert latest["estimate"].level != latest["estimate"].OK


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("", "config:="),
        ("settings.yaml", "--ros-args"),
        ("--ros-args -p config:=5", "'config' must be text"),
        ("--ros-args -p config:=settings.yaml -p filter:=mekff", "did you mean 'mekf'"),
        ("--ros-args -p config:=settings.yaml -p publish_tf:=maybe", "true or false"),
        ("--ros-args -r __ns:=1x", "__ns:=1x"),
    ],
)
def test_bad_usage_is_explained(rig, words, complaint):
    (rig.folder / "settings.yaml").write_text(yaml.safe_dump({"sensors": GYRO_AND_STAR}))
    node = rig.start("estimator_node", *words.split())
    assert node.wait(120) == 2
    assert complaint in node.said()
    assert "Traceback" not in node.said()


def test_without_ros_a_node_says_how_to_get_it():
    hide = "import sys; sys.modules['rclpy'] = None; from attitude_estimation import nodes; "
    command = [sys.executable, "-c", hide + "sys.exit(nodes.estimator_node())"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 2
    assert 'pip install ".[ros]"' in done.stderr


def read_bag(path):
    """Its messages in their order, as rclpy's."""
    reading = pytest.importorskip("rosbags.highlevel")
    from rclpy.serialization import deserialize_message
    from rosbags.typesys import Stores, get_typestore

    ros2 = get_typestore(Stores.ROS2_JAZZY)
    with reading.AnyReader([path]) as bag:
        for connection, _, raw in bag.messages():
            cdr = ros2.ros1_to_cdr(raw, connection.msgtype)
            yield deserialize_message(bytes(cdr), message_class(connection.msgtype))


@pytest.mark.parametrize(("bag", "up"), [("phidgets_imu_upside_down", -1), ("ardrone_imu", 1)])
def test_real_drivers_bags_give_finite_estimates_the_right_way_up(rig, public, bag, up):
    messages = list(itertools.islice(read_bag(public(f"bags/{bag}.bag")), 1600))
    rig.start_node("estimator_node", config="ground_imu")
    imus = rig.listen(Imu, "mekf/imu")
    topics = {Imu: "imu/data_raw", MagneticField: "imu/mag"}
    publishers = {kind: rig.publisher(kind, topic) for kind, topic in topics.items()}
    connect(rig, publishers.values())
    for index, message in enumerate(messages):
        publishers[type(message)].publish(message)
        if type(message) is Imu and index > 100 and index % 40 < 2:
            rig.until(lambda m=message: imus and stamp_of(imus[-1]) >= stamp_of(m))

    assert len(imus) > 0.45 * len(messages)
    assert np.isfinite([[*numbers(m.orientation), *m.orientation_covariance] for m in imus]).all()
    body_z = Rotation.from_quat([numbers(m.orientation) for m in imus]).apply([0, 0, 1])
    assert np.median(body_z[:, 2] * up) > 0.9


def test_photodiodes_and_a_temperature_come_live_and_a_dead_cell_is_reported(rig):
    gyro = GYRO_AND_STAR["gyro"] | {"coupling": {"temperature": [1e-3, 0, 0]}, "bias_sigma": 1e-9}
    normals = [[1, 0, 0], [0, 1, 0], [-1, 0, 0]]
    cells = {"kind": "coarse_sun", "normals": normals, "sigma": 1000, "full_sun": 1e5}
    orbit = {"orbit": {"altitude": 500e3}, "epoch": "2026-03-20T12:00:00Z"}  # the Sun is along x
    start(rig, GYRO_AND_STAR | {"gyro": gyro, "sun": cells}, settings=orbit)
    light, temperature = (
        message_class(f"sensor_msgs/msg/{n}") for n in ("Illuminance", "Temperature")
    )
    kinds = {"temperature": temperature, "gyro": Imu, "star": Attitude}
    kinds |= {"sun_1": light, "sun_2": light}
    imus, heard = rig.listen(Imu, "mekf/imu"), rig.listen(Diagnostics, "/diagnostics")
    publishers = {topic: rig.publisher(kind, topic) for topic, kind in kinds.items()}
    connect(rig, publishers.values())
    publishers["temperature"].publish(temperature(header=header(0, ""), temperature=20.0))
    for stamp_ns in range(10**8, 9 * 10**9, 10**8):
        publishers["star"].publish(star_message(stamp_ns))
        publishers["sun_1"].publish(light(header=header(stamp_ns - 2000, ""), illuminance=1e5))
        publishers["sun_2"].publish(light(header=header(stamp_ns - 1000, ""), illuminance=0.0))
        publishers["gyro"].publish(gyro_message(stamp_ns, (0.02, 0, 0)))
        rig.until(lambda now=stamp_ns: now < 10**9 or (imus and stamp_of(imus[-1]) == now))
    np.testing.assert_allclose(numbers(imus[-1].angular_velocity), 0, atol=1e-4)
    rig.until(lambda: values(statuses(rig, heard)["sun"])["used"] == 89)
    rig.until(lambda: "sun_3 is silent" in statuses(rig, heard)["sun"].message)
