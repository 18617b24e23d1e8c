"""A scenario as real ROS 2 processes."""

import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from folders import ROOT
from rig import TIMEOUT_S, Rig
from scipy.spatial.transform import Rotation

from attitude_estimation.commands import cli as estimate_cli
from attitude_estimation.filters import METHODS
from attitude_estimation.logs.native import write_log
from attitude_estimation.logs.ros.messages import stamp_of, vector_of
from attitude_estimation.nodes.conversion import message_class, quaternion_of
from attitude_sim.commands import cli
from attitude_sim.commands.work import fly_once
from attitude_sim.scenario.loading import load_scenario

Imu = message_class("sensor_msgs/msg/Imu")
Vector = message_class("geometry_msgs/msg/Vector3Stamped")

# Every filter, on all that a tick's protocol must carry.
EVERYTHING = f"""
duration: 30
step: 0.25
orbit: {{altitude: 500e3, inclination_deg: 60}}
spacecraft: {{inertia: [0.04, 0.05, 0.02]}}
start: {{attitude_deg: [20, -10, 30], rate_deg: [0.5, -0.4, 0.3]}}
actuators:
  torquers: {{limit: 0.3}}
  wheels: {{inertia: 1e-5, torque_limit: 1e-3, speed_limit: 600}}
sensors:
  gyro: {{kind: gyro, noise_density: 1e-4, bias_sigma: 1e-3, mounting_deg: [0, 0, 90]}}
  mag: {{kind: magnetometer, sigma: 1e-7, rate_hz: 2}}
  sun: {{kind: direction, reference: [1, 0, 0], sigma: 0.003, rate_hz: 2}}
  star: {{kind: star_tracker, sigma: 1e-3, rate_hz: 0.7, latency: 0.6}}
faults:
  blind: {{kind: dropout, sensor: sun, start: 8, duration: 4}}
  wild: {{kind: wild_values, sensor: mag, start: 12, duration: 6, share: 0.3}}
  stuck: {{kind: stuck, sensor: gyro, start: 20, duration: 5}}
filters: {json.dumps({name: {} for name in METHODS} | {"ukf": {"motion": "rigid_body"}})}
controller:
  rate_feedback: ukf
  modes:
    detumble: {{kind: b_dot, gain: 1e5, switch_to: {{point: {{sigma_below_deg: 2, lasting: 4}}}}}}
    point: {{kind: pd, target: nadir, kp: 4e-4, kd: 7e-3, unloading: 1e-3, feedforward: true}}
"""

IMPERFECT = """
duration: 41
step: 1
orbit: {altitude: 500e3, inclination_deg: 60}
spacecraft: {inertia: [0.04, 0.05, 0.02]}
start: {attitude_deg: [20, -10, 30], rate_deg: [2, -1, 1]}
actuators: {torquers: {limit: 0.3}}
signals: {temperature: {amplitude: 10, period: 30}, current: {mean: 1, amplitude: 1, period: 7}}
sensors:
  gyro: {kind: gyro, noise_density: 1e-4, bias_sigma: 1e-3, coupling_sigma: {temperature: 1e-5}}
  mag: {kind: magnetometer, sigma: 1e-7, coupling_sigma: {dipole: 1e-6, current: 1e-7}}
  sun:
    kind: coarse_sun
    normals: [[1, 1, 1], [1, -1, -1], [1, 1, -1], [1, -1, 1]]
    sigma: 0.01
    time_offset_sigma: 0.1
    rate_hz: 0.5
    latency: 1
controller: {modes: {detumble: {kind: b_dot, gain: 1e5}}}
"""

# From so high an orbit, the station stays in view.
PASS = """
duration: 3000
step: 0.25
epoch: 2026-03-20T12:00:00Z
orbit: {altitude: 2e7}
spacecraft: {inertia: [2, 3, 4]}
actuators: {torque: {limit: 5}}
sensors:
  gyro: {kind: gyro, noise_density: 1e-5}
  star: {kind: star_tracker, sigma: 1e-4}
  spare: {kind: star_tracker, sigma: 1e-4}
faults: {frozen: {kind: stuck, sensor: spare, start: 5}}
controller:
  places: {station: {latitude_deg: 40, longitude_deg: 20}}
  modes: {track: {kind: pd, target: station, kp: 1, kd: 3}}
"""


@pytest.fixture
def rig(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    with Rig(tmp_path) as rig:
        yield rig


def launch(rig, *arguments):
    return rig.start("attitude-sim", "launch", "--namespace", rig.namespace, *arguments)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def columns(rows, *names):
    return np.column_stack([rows[name] for name in names])


def nodes_of(launcher):
    """The ids of its processes, by the names of their nodes."""
    ids = Path(f"/proc/{launcher.pid}/task/{launcher.pid}/children").read_text().split()
    lines = {int(pid): Path(f"/proc/{pid}/cmdline").read_text() for pid in ids}
    return {re.search(r"__node:=(\w+)", line)[1]: pid for pid, line in lines.items()}


def still_running(nodes):
    return [name for name, pid in nodes.items() if Path(f"/proc/{pid}").exists()]


def test_the_graph_equals_one_process_and_its_log_gives_the_same_again(rig):
    scenario, out = rig.folder / "everything.yaml", rig.folder / "it's: an #odd földer"
    scenario.write_text(EVERYTHING)
    run = launch(rig, scenario, "--speed", "max", "--out", out)
    log, histories = fly_once(load_scenario(str(scenario)))
    assert run.wait(5 * TIMEOUT_S) == 0, run.said()
    again = rig.folder / "again"
    words = [out / "log.csv", "--config", out / "estimator.yaml", "--out", again]
    estimate_cli.main(list(map(str, words)))

    assert set(log["mode"]) == {0, 1}
    assert set(histories) == set(METHODS)
    for name, history in histories.items():
        for folder in (out, again):
            rows = table(folder / f"{name}.csv")
            np.testing.assert_array_equal(rows["time"], history.stamps_ns / 1e9)
            estimates = columns(rows, "qx", "qy", "qz", "qw", "wx", "wy", "wz")
            expected = np.hstack([history.attitude, history.rate])
            np.testing.assert_allclose(estimates, expected, rtol=0, atol=2e-10, err_msg=name)
    assert "bias_x" in table(out / "mekf.csv").dtype.names
    summary = json.loads((out / "summary.json").read_text())
    assert [entry["mode"] for entry in summary["modes"]] == ["detumble", "point"]


def test_the_graph_carries_cells_signals_couplings_and_the_true_errors(rig):
    scenario, out = rig.folder / "imperfect.yaml", rig.folder / "out"
    scenario.write_text(IMPERFECT)
    run = launch(rig, scenario, "--speed", "max", "--out", out)
    assert run.wait(TIMEOUT_S) == 0, run.said()
    log, histories = fly_once(load_scenario(str(scenario)))
    write_log(rig.folder / "alone.csv", log.recording(), log.scenario.settings.sensors)
    assert (out / "log.csv").read_text() == (rig.folder / "alone.csv").read_text()
    names = {"sun_4", "temperature", "current", "true_mag_coupling_dipole_zy"}
    assert names <= set(table(out / "log.csv").dtype.names)
    attitudes = columns(table(out / "mekf.csv"), "qx", "qy", "qz", "qw")
    assert len(attitudes) > 30
    np.testing.assert_allclose(attitudes, histories["mekf"].attitude, rtol=0, atol=2e-10)


def test_the_graph_carries_tachometers_warnings_and_what_the_coils_made(rig):
    scenario, out = ROOT / "test" / "samples" / "busy_world.yaml", rig.folder / "out"
    run = launch(rig, scenario, "--speed", "max", "--out", out)
    assert run.wait(2 * TIMEOUT_S) == 0, run.said()
    log, _ = fly_once(load_scenario(str(scenario)))
    write_log(rig.folder / "alone.csv", log.recording(), log.scenario.settings.sensors)
    assert set(log["mode"]) == {0, 1, 2}
    assert (out / "log.csv").read_text() == (rig.folder / "alone.csv").read_text()


def test_two_runs_at_once_end_by_ctrl_c_and_by_a_death_and_keep_their_own_results(rig):
    common = ("hold.yaml", "--speed", "30", "--duration", "3000")
    estimates = rig.listen(Imu, "mekf/imu")
    first = launch(rig, *common, "--seed", "1", "--out", "first")
    rig.until(lambda: len(estimates) > 10)
    second = launch(rig, *common, "--seed", "2", "--out", "second")
    domain = rig.until(lambda: re.search(r"ROS_DOMAIN_ID=(\d+)", second.said()))[1]
    with Rig(rig.folder, int(domain), rig.namespace) as other:
        heard = other.listen(Imu, "mekf/imu")
        other.until(lambda: len(heard) > 100)
    nodes = {"first": nodes_of(first), "second": nodes_of(second)}

    os.kill(nodes["second"]["mekf"], signal.SIGKILL)
    first.send_signal(signal.SIGINT)
    assert rig.interrupt(first) == 130  # a second Ctrl-C loses nothing
    assert second.wait(TIMEOUT_S) == 1
    assert "node 'mekf' was killed" in second.said()
    for seed, (name, run) in enumerate((("first", first), ("second", second)), 1):
        assert not still_running(nodes[name])
        assert "Traceback" not in run.said()
        assert "stopped at" in run.said()
        assert (rig.folder / name / "report.html").is_file()
        rows = table(rig.folder / name / "mekf.csv")[:50]
        _, alone = fly_once(load_scenario(str(rig.folder / "hold.yaml"), seed=seed, duration=4.9))
        np.testing.assert_allclose(rows["qx"], alone["mekf"].attitude[:, 0], rtol=0, atol=2e-10)


def start_script(rig, name):
    return rig.start(sys.executable, name, "--ros-args", "-r", f"__ns:={rig.namespace}")


def test_an_outside_controller_takes_the_place_of_ours(rig):
    start_script(rig, "my_controller.py")
    weak = "controller.modes.hold.kp=1e-6"  # ours could not do it
    run = launch(rig, "hold.yaml", "--speed", "max", "--outside-controller", "--set", weak)
    assert run.wait(TIMEOUT_S) == 0, run.said()
    assert re.search(r"\bmet: pointing", run.said())


def test_an_outside_filter_steers_to_a_command_until_it_goes_stale_and_rviz_sees_it_all(rig):
    view = yaml.safe_load((ROOT / "config/rviz/attitude.rviz").read_text())["Visualization Manager"]
    displays = {display["Class"]: display for display in view["Displays"]}
    assert set(displays) == {"rviz_default_plugins/MarkerArray", "rviz_default_plugins/TF"}
    topic = displays["rviz_default_plugins/MarkerArray"]["Topic"]
    assert (topic["Reliability Policy"], topic["Durability Policy"]) == ("Reliable", "Volatile")
    scenes = rig.listen(message_class("visualization_msgs/msg/MarkerArray"), topic["Value"])
    truths, torques = rig.listen(Imu, "truth/imu"), rig.listen(Vector, "command/torque")
    wanted = Rotation.from_rotvec([0, 0, 0.5])
    quaternion = message_class("geometry_msgs/msg/Quaternion")
    command = quaternion(z=2 * np.sin(0.25), w=2 * np.cos(0.25))
    commands = rig.publisher(quaternion, "command/attitude", durability=1)  # latched
    commands.publish(command)

    outside = start_script(rig, "my_filter.py")
    run = launch(
        rig,
        *("hold.yaml", "--speed", "20", "--duration", "3000", "--estimate", "my_filter/imu"),
        *("--set", "orbit.altitude=500e3", "--out", "out"),
    )

    def error():
        return (
            Rotation.from_quat(quaternion_of(truths[-1].orientation)).inv() * wanted
        ).magnitude()

    rig.until(lambda: truths and error() < 2e-3 and scenes)
    groups = {"spacecraft", "target", "Sun and field", "Earth and orbit", "sensors"}
    assert {m.ns for m in scenes[-1].markers} == groups | {"estimate mekf", "estimate outside"}
    fixed_frame = view["Global Options"]["Fixed Frame"]
    assert {marker.header.frame_id for marker in scenes[-1].markers} == {fixed_frame}
    places = [p for m in scenes[-1].markers for p in (m.pose.position, *m.points)]
    assert np.abs([(p.x, p.y, p.z) for p in places]).max() < 20
    check_transforms(rig, fixed_frame)

    assert vector_of(torques[-1]).any()
    rig.until(lambda: stamp_of(truths[-1]) > 120e9)  # the recorder may be slower to find its topic
    outside.kill()
    rig.until(lambda: "torque is zero" in run.said())
    stale_ns = float(re.search(r"near (\S+) s", run.said())[1]) * 1e9
    rig.until(lambda: stamp_of(torques[-1]) > stale_ns + 1e9)
    assert not np.any([vector_of(torque) for torque in torques if stamp_of(torque) > stale_ns])
    rig.interrupt(run)
    assert len(table(rig.folder / "out" / "outside.csv")) > 50


def check_transforms(rig, fixed_frame):
    """Where `tf2_msgs` exists."""
    try:
        heard = rig.listen(message_class("tf2_msgs/msg/TFMessage"), "/tf")
    except ImportError:
        return
    wanted = {
        (fixed_frame, f"{rig.namespace[1:]}/{end}") for end in ("base_link", "target", "mekf")
    }
    rig.until(
        lambda: (
            wanted <= {(t.header.frame_id, t.child_frame_id) for m in heard for t in m.transforms}
        )
    )


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--namespace 1st", "namespace: "),
        ("--estimate a//b", "estimate: "),
        ("--set sensors.horizon.topic=mekf/imu", "topic 'mekf/imu' twice"),
        ("--set filters.recorder.method=ekf", "node 'recorder' twice"),
    ],
)
def test_a_graph_that_cannot_work_is_refused_before_it_starts(words, complaint, capsys):
    assert cli.main(["launch", "nadir_pointing", *words.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_without_ros_the_command_says_how_to_get_it(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert cli.main(["launch", "nadir_pointing"]) == 2
    assert 'pip install ".[ros]"' in capsys.readouterr().err


def test_rviz_shows_the_ground_target_and_marks_a_faulty_sensor(rig):
    (rig.folder / "pass.yaml").write_text(PASS)
    scenes = rig.listen(message_class("visualization_msgs/msg/MarkerArray"), "markers")
    truths = rig.listen(Imu, "truth/imu")
    launch(rig, "pass.yaml", "--speed", "10")

    def labels(group):
        return [m.text for m in scenes[-1].markers if m.ns == group and m.text] if scenes else []

    rig.until(lambda: labels("sensors") == ["'spare' is stuck"] and stamp_of(truths[-1]) > 40e9)
    assert labels("ground targets") == ["station", "to station"]
    (arrow,) = (m for m in scenes[-1].markers if m.ns == "ground targets" and m.type == m.ARROW)
    sight = np.array([getattr(arrow.points[1], axis) for axis in "xyz"])
    boresight = Rotation.from_quat(quaternion_of(truths[-1].orientation)).apply([0, 0, 1])
    assert boresight @ sight / np.linalg.norm(sight) > np.cos(np.radians(3))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["cubesat_1u", "earth_imager", "cubesat_mission", "imperfect_cubesat"]
)
def test_a_mission_as_a_graph_equals_one_process(rig, name):
    run = launch(rig, name, "--speed", "max", "--duration", "200", "--out", "out")
    _, histories = fly_once(load_scenario(name, duration=200))
    assert run.wait(5 * TIMEOUT_S) in (0, 1), run.said()  # so short a run may miss a requirement
    for filter_name, history in histories.items():
        found = columns(table(rig.folder / "out" / f"{filter_name}.csv"), "qx", "qy", "qz", "qw")
        np.testing.assert_allclose(found, history.attitude, atol=1e-9)
