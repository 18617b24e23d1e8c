"""The launch files. Running them needs a ROS installation in which the package is built."""

import os
import re
import runpy
import signal
import subprocess
from pathlib import Path

import pytest
import yaml
from folders import ROOT

from attitude_estimation.support.shipped import shipped_files
from attitude_sim.graph.processes import Run, node_graph
from attitude_sim.scenario.loading import SCENARIOS, load_scenario

LAUNCH = ROOT / "launch"
NEEDS_LAUNCH = "launch_ros comes with a ROS installation, and not with the pip wheels"


@pytest.mark.parametrize("name", shipped_files(SCENARIOS))
def test_each_scenario_has_a_launch_file_and_a_process_for_each_part(name, tmp_path):
    assert f'describe_launch("{name}")' in (LAUNCH / f"{name}.launch.py").read_text()
    scenario = load_scenario(name)
    graph = node_graph(scenario, Run(tmp_path, rviz=True), tmp_path)
    executables = [process.executable for process in graph]
    assert executables.count("sensor_node") == len(scenario.sensors)
    assert executables.count("controller_node") == (scenario.controller is not None)
    estimators = [process.name for process in graph if process.executable == "estimator_node"]
    assert estimators == list(scenario.settings.filter_names)
    assert Path(graph[-1].arguments[-1]).is_file()  # the view for rviz


@pytest.mark.parametrize("path", sorted(LAUNCH.glob("*.launch.py")), ids=lambda path: path.name)
def test_each_argument_is_described(path):
    pytest.importorskip("launch_ros", reason=NEEDS_LAUNCH)
    arguments = runpy.run_path(str(path))["generate_launch_description"]().get_launch_arguments()
    assert "namespace" in [argument.name for argument in arguments]
    assert all(argument.description != "no description given" for argument in arguments)


@pytest.mark.parametrize(("argument", "status"), [("duration:=3", 0), ("seed:=many", 1)])
def test_ros2_launch_flies_a_scenario(argument, status, tmp_path):
    pytest.importorskip("launch_ros", reason=NEEDS_LAUNCH)
    command = ["ros2", "launch", "attitude_estimation", "nadir_pointing.launch.py", "speed:=max"]
    environment = {**os.environ, "ROS_DOMAIN_ID": "91", "ROS_LOG_DIR": str(tmp_path)}
    done = subprocess.run([*command, argument], cwd=tmp_path, env=environment, timeout=600)
    assert done.returncode == status
    assert (tmp_path / "results/nadir_pointing/report.html").is_file() == (status == 0)


ROBOT = """<launch>
  <include file="{folder}/estimator.launch.py">
    <arg name="name" value="attitude"/><arg name="params_file" value="robot.yaml"/>
    <arg name="required" value="{required}"/>
  </include>
  <executable output="screen" cmd="sh -c 'until [ -e go ]; do sleep 0.1; done; echo driving'"/>
</launch>"""


@pytest.mark.parametrize("required", ["", "true"])
def test_an_included_estimator_ends_alone_unless_it_is_required(rig, required):
    pytest.importorskip("launch_ros", reason=NEEDS_LAUNCH)
    from node_support import GYRO_AND_STAR, parameters_of

    given = {"sensors": GYRO_AND_STAR, "body_frame": "rover"}
    (rig.folder / "robot.yaml").write_text(
        yaml.safe_dump({"/**/attitude": {"ros__parameters": given}})
    )
    (rig.folder / "robot.xml").write_text(ROBOT.format(folder=LAUNCH, required=required))
    robot = rig.start("ros2", "launch", "robot.xml", f"namespace:={rig.namespace}")
    found = parameters_of(rig, "attitude")
    assert (found["body_frame"], found["config"]) == ("rover", "")
    os.kill(int(re.search(r"estimator_node.*pid \[(\d+)", robot.said())[1]), signal.SIGINT)
    rig.until(lambda: "finished cleanly" in robot.said())
    if not required:
        (rig.folder / "go").touch()
    robot.wait(120)
    assert ("] driving" in robot.said()) == (not required)


def test_a_params_file_may_change_single_keys_of_the_default_settings(rig):
    pytest.importorskip("launch_ros", reason=NEEDS_LAUNCH)
    from node_support import parameters_of

    (rig.folder / "mine.yaml").write_text("/**: {ros__parameters: {sensors.mag.sigma: 1.0e-6}}")
    words = ["params_file:=mine.yaml", f"namespace:={rig.namespace}"]
    rig.start("ros2", "launch", "attitude_estimation", "estimator.launch.py", *words)
    found = parameters_of(rig, "mekf")
    assert (found["config"], found["sensors.mag.sigma"]) == ("ground_imu", 1e-6)


@pytest.mark.parametrize("name", ["estimator", "nadir_pointing"])
def test_ctrl_c_ends_a_launch_quietly(rig, name):
    pytest.importorskip("launch_ros", reason=NEEDS_LAUNCH)
    words = ["attitude_estimation", f"{name}.launch.py", f"namespace:={rig.namespace}"]
    launch = rig.start("ros2", "launch", *words)
    topic = "mekf/imu" if name == "estimator" else "recorder/progress"
    rig.until(lambda: rig.node.count_publishers(f"{rig.namespace}/{topic}"))
    assert rig.interrupt(launch) == 0
    assert not re.search("died|ERROR|Traceback", launch.said())


def test_package_xml_lists_the_ros_packages_that_are_used_and_no_others():
    sources = [*ROOT.glob("attitude_*/nodes/*.py"), *LAUNCH.glob("*.py")]
    text = "".join(path.read_text("utf-8") for path in sources)
    imported = set(
        re.findall(
            r"^(?:from|import) (\w+_(?:msgs|srvs|interfaces|ros)|rclpy|launch)\b", text, re.M
        )
    )
    listed = set(re.findall(r"<exec_depend>(?!python3-)(\w+)", (ROOT / "package.xml").read_text()))
    assert listed == imported | {"tf2_msgs", "ros2bag", "ros2launch"}  # these are loaded by name
