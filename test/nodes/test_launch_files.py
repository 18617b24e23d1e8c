"""The launch files. Running them needs a ROS installation in which the package is built."""

import os
import runpy
import subprocess
from pathlib import Path

import pytest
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
