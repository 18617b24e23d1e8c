"""The commands' flags, and the files, columns and keys of their results. More may be added."""

import json
import re
import shutil
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest
import yaml
from release_support import (
    HERE,
    MAG_BIAS,
    MAG_MOUNTING,
    MAG_SOFT_IRON,
    SENSORS,
    STORED,
    command,
    error_deg,
    summary_of,
    write_uncalibrated_log,
)
from scipy.spatial.transform import Rotation

RESULTS = yaml.safe_load((HERE / "results.yaml").read_text("utf-8"))

SCENARIO = "--out --seed --duration --filters --set"
MANY = f"{SCENARIO} --runs --workers --scheduler --batch-size"
FLAGS = {
    "attitude-estimate": "--version --config --out --filters --set "
    "--calibrate --check --tune --smooth --aem --mcap",
    "attitude-sim": "--version",
    "attitude-sim run": f"{SCENARIO} --dispersed",
    "attitude-sim launch": f"{SCENARIO} --dispersed "
    "--speed --rviz --namespace --estimate --outside-controller",
    "attitude-sim campaign": f"{MANY} --sweep",
    "attitude-sim study": MANY,
}


def lacking(released, found, path="summary"):
    """What `found` lacks of a shape in results.yaml."""
    if isinstance(released, dict) and isinstance(found, dict):
        for key, inner in released.items():
            if key in found:
                yield from lacking(inner, found[key], f"{path}.{key}")
            else:
                yield f"{path}.{key}"
    elif isinstance(released, list) and isinstance(found, list) and found:
        yield from lacking(released[0], found[0], f"{path}.0")
    elif released != "any" and released != kind_of(found):
        yield f"{path} as {released}"


def kind_of(value):
    kinds = {bool: "flag", int: "number", float: "number", str: "text", list: "list", dict: "keys"}
    return kinds.get(type(value))


@pytest.fixture(autouse=True)
def _own_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "written", tmp_path / "written"))


@pytest.mark.parametrize("name", FLAGS)
def test_the_flags(name, capsys):
    assert command(f"{name} --help") == 0
    assert set(FLAGS[name].split()) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


def test_the_nodes_executables():
    nodes = ("controller", "estimator", "recorder", "sensor", "simulator", "visualizer")
    assert {f"{node}_node" for node in nodes} <= entry_points(group="console_scripts").names


def test_bad_input_ends_with_status_2():
    assert command("attitude-estimate log.csv --config estimator.yaml --set gate=-1") == 2
    assert command("attitude-sim run scenario.yaml --set step=-1") == 2


@pytest.mark.parametrize("job", RESULTS["jobs"])
def test_the_layout_of_results(job):
    released = RESULTS["jobs"][job]
    assert command(f"{released['command']} --out out") == released["status"]
    for name in ("report.html", *released.get("files", [])):
        assert Path("out", name).stat().st_size
    for name, header in released["tables"].items():
        columns = Path("out", name).read_text("utf-8").splitlines()[0].split(",")
        assert [column for column in columns if column in header.split()] == header.split()
    assert summary_of("out")["format"] == 1
    assert list(lacking(released["summary"], summary_of("out"))) == []

    if "topics" in released:
        from rosbags.highlevel import AnyReader

        with AnyReader([Path("out/mekf.mcap")]) as bag:
            topics = {each.topic: each.msgtype for each in bag.connections}
        assert released["topics"].items() <= topics.items()


def test_calibration_finds_bias_soft_iron_and_mounting():
    write_uncalibrated_log("raw.csv")
    Path("raw.yaml").write_text(json.dumps({"sensors": SENSORS}), "utf-8")
    assert command("attitude-estimate raw.csv --config raw.yaml --calibrate --out out") == 0
    assert list(lacking(RESULTS["calibrated"], summary_of("out"))) == []
    assert error_deg("out") < 0.15

    mag = yaml.safe_load(Path("out/calibrated.yaml").read_text("utf-8"))["sensors"]["mag"]
    assert np.array(mag["bias"], float) == pytest.approx(MAG_BIAS, abs=1e-7)
    assert np.array(mag["soft_iron"], float) == pytest.approx(MAG_SOFT_IRON, abs=0.005)
    assert np.degrees((mounting_of(mag) * MAG_MOUNTING.inv()).magnitude()) < 0.2


def mounting_of(sensor):
    """In any form that a settings file allows."""
    value = np.array(sensor.get("mounting", sensor.get("mounting_deg")), float)
    if value.shape == (3,):
        return Rotation.from_euler("xyz", value, degrees="mounting_deg" in sensor)
    return Rotation.from_quat(value) if value.shape == (4,) else Rotation.from_matrix(value)
