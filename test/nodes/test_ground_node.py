"""`estimator_node` on a robot's IMU, in the place of another attitude filter."""

import numpy as np
import pytest
import yaml
from node_support import (
    GYRO_AND_STAR,
    Attitude,
    Diagnostics,
    GroundImu,
    Imu,
    complaints,
    connect,
    gyro_message,
    next_statuses,
    numbers,
    star_message,
    start,
    statuses,
    values,
)
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from vehicles import ride

from attitude_estimation import load_settings
from attitude_estimation.nodes.acceleration import Acceleration
from attitude_estimation.nodes.conversion import (
    TFMessage,
    header,
    message_class,
    quaternion,
    transform_message,
    vector3,
)

MOUNTING = Rotation.from_euler("xz", [180, 90], degrees=True)  # upside down
TURNED = ["y", "-x", "z"]
NEEDS_TF = "tf2_msgs comes with a ROS installation, and not with the pip wheels"


def at_rest(mounting=None, *, six_axis=False):
    """Level and facing east, with the noise that the shipped settings state."""
    rng, count = np.random.default_rng(1), 20_000
    readings = {"gyro": ([0, 0, 0], 3e-3), "accel": ([0, 0, 9.81], 0.05)}
    readings |= {} if six_axis else {"mag": ([0, 2e-5, -4e-5], 7e-7)}
    to_sensor = (mounting or Rotation.identity()).inv()
    log = {
        n: rng.normal(to_sensor.apply(v), sigma, (count, 3)) for n, (v, sigma) in readings.items()
    }
    return log | {"time": np.arange(count) / 100}


def angle_deg(message):
    return np.degrees(Rotation.from_quat(numbers(message.orientation)).magnitude())


def test_a_healthy_imu_is_ok_and_has_its_acceleration_passed_on_in_the_bodys_axes(rig):
    names = ("gyro", "accel", "mag")
    mountings = {f"sensors.{name}.mounting_deg": "[180,0,90]" for name in names}
    node = rig.start_node("estimator_node", config="ground_imu", **mountings)
    imu = GroundImu(rig, log := at_rest(MOUNTING), frame="imu_link")
    last = imu.play(4000)
    assert angle_deg(last) < 1
    assert_allclose(numbers(last.linear_acceleration), MOUNTING.apply(log["accel"][3999]))
    covariance = last.linear_acceleration_covariance.reshape(3, 3)
    assert_allclose(covariance, np.diag([2e-3, 1e-3, 3e-3]), atol=1e-15)
    found = imu.statuses()
    assert {name: each.message for name, each in found.items()} == dict.fromkeys(found, "OK")
    for name in ("accel", "mag"):
        assert 0.5 < values(found[name])["nis_ratio"] < 1.5
    assert not complaints(node)


def test_a_six_axis_imu_gives_an_estimate_at_once_and_one_warning_without_a_transform(rig):
    node = rig.start_node("estimator_node", config="ground_imu_six_axis")
    imu = GroundImu(rig, at_rest(six_axis=True), frame="imu_link")
    imu.play(200)
    assert len(imu.estimates) >= 198
    rig.until(lambda: "tf" in imu.statuses())
    found = imu.statuses()
    assert found.pop("tf").level == found["estimate"].WARN
    assert [each.message for each in found.values()] == ["OK"] * 3
    assert len(complaints(node)) == node.said().count("'imu_link' and 'base_link'") == 1


@pytest.mark.skipif(not TFMessage, reason=NEEDS_TF)
@pytest.mark.parametrize("is_late", [False, True])
def test_the_mounting_comes_from_tf(rig, is_late):
    def publish_transforms():
        half = Rotation.from_euler("y", 30, degrees=True)
        chain = [("base_link", "mast", half), ("mast", "imu_link", half.inv() * MOUNTING)]
        for parent, child, rotation in chain:
            message = TFMessage(
                transforms=[transform_message(0, parent, child, rotation.as_quat())]
            )
            rig.publisher(TFMessage, "/tf_static", durability=1).publish(message)

    if not is_late:
        publish_transforms()
    node = rig.start_node("estimator_node", config="ground_imu")
    imu = GroundImu(rig, at_rest(MOUNTING), frame="imu_link")
    if is_late:
        assert angle_deg(imu.play(100)) > 170
        publish_transforms()
        rig.until(lambda: angle_deg(imu.estimates[-1]) < 90, imu.send)
        imu.estimates.clear()
    assert imu.play(500).linear_acceleration.z > 9
    assert max(map(angle_deg, imu.estimates)) < 10
    assert imu.statuses()["tf"].message == "OK"
    assert is_late or not complaints(node)


@pytest.mark.skipif(not TFMessage, reason=NEEDS_TF)
def test_a_sensor_that_starts_late_in_its_own_frame_does_not_restart_the_filter(rig):
    transform = transform_message(0, "base_link", "ahrs_link", MOUNTING.as_quat())
    static = rig.publisher(TFMessage, "/tf_static", durability=1)
    static.publish(TFMessage(transforms=[transform]))
    start(rig, GYRO_AND_STAR | {"ahrs": {"kind": "attitude", "sigma": 0.01}})
    imus, heard = rig.listen(Imu, "mekf/imu"), rig.listen(Diagnostics, "/diagnostics")
    gyro, star = rig.publisher(Imu, "gyro"), rig.publisher(Attitude, "star")
    ahrs, tenths = rig.publisher(Imu, "ahrs"), iter(range(1, 10**6))
    connect(rig, [gyro, star, ahrs, static])

    def drive(late=False):
        star.publish(star_message(stamp_ns := next(tenths) * 10**8))
        gyro.publish(gyro_message(stamp_ns, (0.003, 0, 0)))
        if late:
            attitude = quaternion(MOUNTING.as_quat())
            ahrs.publish(Imu(header=header(stamp_ns, "ahrs_link"), orientation=attitude))

    rig.until(lambda: len(imus) > 200, drive)
    counts = values(next_statuses(rig, heard, lambda: drive(late=True))["ahrs"])
    assert counts["used"] > 0 == counts["rejected"]
    assert max(abs(each.angular_velocity.x) for each in imus[200:]) < 1e-4  # the bias is kept


@pytest.mark.parametrize(
    "sensors",
    [
        {"gyro": {"kind": "gyro", "noise_density": 1e-4, "time_offset": 0.5, "axes": TURNED}},
        {
            "gyro": {"kind": "gyro", "noise_density": 1e-4, "topic": "imu"},
            "up": {"kind": "vector", "sigma": 0.1, "topic": "imu", "time_offset": 0.5}
            | {"reference": [0, 0, 1], "axes": TURNED},
        },
    ],
)
def test_the_acceleration_follows_its_sensors_settings_and_is_never_an_old_one(sensors):
    settings = load_settings({"sensors": GYRO_AND_STAR | sensors})
    acceleration, out = Acceleration(settings.sensors), Imu()
    for reading, expected, first in (((1, 2, 9), (2, -1, 9), 0), ((np.nan, 2, 9), (0, 0, 0), -1)):
        acceleration.add(Imu(linear_acceleration=vector3(np.array(reading))))
        acceleration.fill(out, 5 * 10**8)
        assert_allclose(numbers(out.linear_acceleration), expected)
        assert out.linear_acceleration_covariance[0] == first


@pytest.mark.parametrize("six_axis", [False, True])
def test_a_gyro_in_degrees_keeps_the_estimates_status_from_ok(rig, six_axis):
    log = ride("hand", 4, seconds=200, rest_s=2).log
    log["gyro"] = np.degrees(log["gyro"])
    if six_axis:
        del log["mag"]
    rig.start_node("estimator_node", config="ground_imu" + "_six_axis" * six_axis)
    imu = GroundImu(rig, log)
    for _ in range(2):
        imu.play(1500)
        status = imu.statuses()["estimate"]
        assert status.level == status.WARN
        assert "`unit`" in status.message


def test_a_compass_that_never_reports_leaves_the_heading_unknown(rig):
    rig.start_node("estimator_node", config="ground_imu")
    imu = GroundImu(rig, at_rest(six_axis=True))
    imu.send(500)  # it waits so long for the compass
    imu.play(200)
    assert "unknown about an axis" in imu.statuses()["estimate"].message


def test_stamps_of_zero_make_the_estimate_stale(rig):
    rig.start_node("estimator_node", config="ground_imu_six_axis")
    imu = GroundImu(rig, at_rest(six_axis=True) | {"time": np.full(20_000, -1000)})
    status = rig.until(lambda: "stale" in (own := imu.statuses()["estimate"]).message and own)
    assert status.level == status.ERROR


def test_the_estimated_errors_are_published_and_saved_for_the_next_start(rig):
    trigger = message_class("std_srvs/srv/Trigger")
    sensors = GYRO_AND_STAR | {"gyro": GYRO_AND_STAR["gyro"] | {"mounting_deg": [0, 0, 90]}}
    node = start(rig, sensors, calibration_file="saved/calibrated.yaml")
    errors = rig.listen(message_class("sensor_msgs/msg/JointState"), "mekf/errors")
    imus, heard = rig.listen(Imu, "mekf/imu"), rig.listen(Diagnostics, "/diagnostics")
    gyro, star = rig.publisher(Imu, "gyro"), rig.publisher(Attitude, "star")
    connect(rig, [gyro, star])
    assert "no estimate" in rig.call(trigger, "mekf/save_calibration").message
    bias, tenths = (0.003, -0.002, 0.001), iter(range(1, 10**6))

    def drive():
        star.publish(star_message(stamp_ns := next(tenths) * 10**8))
        gyro.publish(gyro_message(stamp_ns, bias))

    rig.until(lambda: len(imus) > 200, drive)
    assert next_statuses(rig, heard, drive)["estimate"].message == "OK"
    assert errors[-1].name == ["gyro.bias_x", "gyro.bias_y", "gyro.bias_z"]
    assert_allclose(errors[-1].position, bias, atol=1e-5)
    for _ in range(2):  # it may replace its own file
        assert rig.call(trigger, "mekf/save_calibration").success
    saved = rig.folder / "saved" / "calibrated.yaml"
    assert_allclose(yaml.safe_load(saved.read_text())["sensors"]["gyro"]["bias"], bias, atol=1e-5)
    rig.interrupt(node)

    users_own = (rig.folder / "settings.yaml").read_text()
    rig.start_node("estimator_node", "__node:=next", config=saved, calibration_file="settings.yaml")
    imus = rig.listen(Imu, "next/imu")
    rig.until(lambda: imus and statuses(rig, heard), drive)
    assert_allclose(numbers(imus[0].angular_velocity), 0, atol=2e-5)
    assert "exists" in rig.call(trigger, "next/save_calibration").message
    assert (rig.folder / "settings.yaml").read_text() == users_own
