"""The estimator's settings as ROS parameters."""

import numpy as np
import pytest
import yaml
from node_support import (
    GYRO_AND_STAR,
    Attitude,
    Imu,
    complaints,
    connect,
    gyro_message,
    parameters_of,
    set_parameters,
    star_message,
    start,
)

from attitude_estimation.filters import METHODS
from attitude_estimation.logs.ros.messages import stamp_of

SETTINGS = {
    "spacecraft": {"inertia": [[2, 0.1, 0], [0.1, 3, 0], [0, 0, 4]]},
    "gate": "off",
    "sensors": {
        "gyro": {"kind": "gyro", "noise_density_deg": 0.01, "axes": ["y", "-x", "z"]},
        "sun": {"kind": "vector", "sigma": [0.01, 0.02, 1], "reference": [1, 0, 0], "consider": []},
        "mag": {"kind": "vector", "sigma": 1e-7, "reference": [0, 0.6, 0.8]},
    },
}


def start_with_file(rig, sections, *words):
    (path := rig.folder / "parameters.yaml").write_text(
        yaml.safe_dump({name: {"ros__parameters": each} for name, each in sections.items()})
    )
    own = ["--ros-args", "-r", f"__ns:={rig.namespace}", "--params-file", path]
    return rig.start("estimator_node", *own, *words)


def nested(flat):
    tree = {}
    for dotted, value in flat.items():
        *path, last = dotted.split(".")
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
        branch[last] = value
    return tree


@pytest.mark.parametrize(
    "name",
    [m if m == "ukf" else pytest.param(m, marks=pytest.mark.slow) for m in (*METHODS, "own")],
)
def test_a_dump_starts_the_same_node_again_even_without_its_settings_file(rig, name):
    settings = SETTINGS | ({"filters": {"own": {"method": "ekf"}}} if name == "own" else {})
    first = start(rig, settings["sensors"], settings=settings, filter=name, body_frame="cubesat")
    dump = parameters_of(rig, name)
    assert (dump["sensors.gyro.noise_density_deg"], dump["sensors.gyro.bias_walk"]) == (0.01, 1e-6)
    assert rig.interrupt(first) == 0
    for changes in ({}, {"config": ""}):
        node = start_with_file(rig, {f"{rig.namespace}/{name}": nested(dump | changes)})
        assert parameters_of(rig, name) == dump | changes
        assert (rig.interrupt(node), complaints(node)) == (0, [])


@pytest.mark.parametrize(
    ("sections", "words", "name", "frame"),
    [
        ({"mekf": {"config": "ground_imu", "filter": "ukf", "body_frame": "a"}}, "", "ukf", "a"),
        ({"ukf": {"config": "ground_imu", "body_frame": "b"}}, "", "ukf", "b"),
        (
            {"mekf": {"config": "ground_imu", "body_frame": "c"}, "ekf": {"config": "ground_imu"}},
            "-p filter:=ekf",
            "ekf",
            "base_link",
        ),
        ({"imu": {"config": "ground_imu", "body_frame": "d"}}, "-r __node:=imu", "imu", "d"),
        ({"ukf": {"filter": "ukf", "body_frame": "e"}}, "-p config:=ground_imu", "ukf", "e"),
        (
            {"camera": {"config": "lens.yaml"}, "ukf": {"config": "ground_imu", "body_frame": "f"}},
            "",
            "ukf",
            "f",
        ),
    ],
)
def test_a_parameter_file_reaches_the_node_that_it_names(rig, sections, words, name, frame):
    start_with_file(rig, {f"/**/{key}": each for key, each in sections.items()}, *words.split())
    assert parameters_of(rig, name)["body_frame"] == frame


@pytest.mark.parametrize(
    ("sections", "complaint"),
    [
        ({"/robot/imu": {"config": "ground_imu"}}, "-r __node:=imu -r __ns:=/robot"),
        ({"/**/imu": {"config": "ground_imu"}}, "-r __node:=imu"),
        ({"/**": {"config": "ground_imu", "use_sim_time": "yes"}}, "use_sim_time"),
        ({f"/**/{n}": {"config": "ground_imu"} for n in ("ukf", "ekf")}, "-p filter:=ekf"),
        (
            {"/**": {"config": "ground_imu", "sensors.mag.sigmaa": 1.0}},
            "parameters: sensors.mag.sigmaa: unknown key; did you mean 'sigma'",
        ),
    ],
)
def test_a_bad_parameter_file_is_explained(rig, sections, complaint):
    node = start_with_file(rig, sections)
    assert node.wait(120) == 2
    assert complaint in node.said()


def test_a_section_that_misses_the_nodes_namespace_is_not_dropped_silently(rig):
    node = start_with_file(rig, {"mekf": {"publish_tf": False}}, "-p", "config:=ground_imu")
    rig.until(lambda: "are for the node /mekf; key them by /**" in node.said())


@pytest.mark.parametrize("method", ["mekf", "ukf"])
def test_noise_changes_in_flight_and_a_bad_value_changes_nothing(rig, method):
    given = {"sensors": GYRO_AND_STAR, "filter": method, "use_mag": False}
    given |= {"sensors.gyro.scale_matrix": [0.5, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]}
    node = start_with_file(rig, {"/**": given})
    imus = rig.listen(Imu, f"{method}/imu")
    gyro, star = rig.publisher(Imu, "gyro"), rig.publisher(Attitude, "star")
    connect(rig, [gyro, star])
    tenths = iter(range(1, 10**6))

    def variance_after(count, fixes=True):
        for stamp_ns in (next(tenths) * 10**8 for _ in range(count)):
            if fixes:
                star.publish(star_message(stamp_ns))
            gyro.publish(gyro_message(stamp_ns, (0.004, 0, 0)))
        rig.until(lambda: imus and stamp_of(imus[-1]) == stamp_ns)
        return imus[-1].orientation_covariance[4]

    variance_after(300)
    before = variance_after(20, fixes=False)
    for bad, reason in (
        ({"sensors.gyro.noise_density": 0.01, "sensors.star.sigma": -1.0}, "star.sigma: must be"),
        ({"sensors.gyro.kind": "vector"}, "read-only"),
    ):
        result = set_parameters(rig, method, bad)
        assert not result.successful
        assert reason in result.reason
    assert parameters_of(rig, method)["sensors.gyro.noise_density"] == 1e-4
    assert variance_after(10, fixes=False) - before < 1e-7

    assert set_parameters(rig, method, {"sensors.gyro.noise_density": "1e-2"}).successful
    before = variance_after(10, fixes=False)
    assert variance_after(100, fixes=False) - before == pytest.approx(1e-2**2 * 10, rel=0.01)
    assert abs(imus[-1].angular_velocity.x) < 1e-4  # it has kept the bias
    assert np.all(np.diff([stamp_of(message) for message in imus][-400:]) == 10**8)
    assert len(complaints(node)) == node.said().count("'use_mag' is ignored") == 1
