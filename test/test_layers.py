"""Imports go one way, from a layer to those before it, and each class has a name of its own."""

import ast
import collections
import graphlib
import subprocess
import sys

import pytest
from folders import ROOT

LAYERS = {
    "attitude_estimation": [
        "support",
        "kernels measurements estimate",
        "schema environment",
        "sensors",
        "core",
        "filters control",
        "settings",
        "estimator compiled logs extend",
        "reporting",
        "offline",
        "commands nodes",
    ],
    "attitude_sim": [
        "world",
        "scenario extend",
        "run",
        "campaign budget graph",
        "studies",
        "commands",
        "nodes",
    ],
}
RANKS = {
    (package, part): (height, rank)
    for height, (package, layers) in enumerate(LAYERS.items())
    for rank, layer in enumerate(layers)
    for part in layer.split()
}
SOURCES = [path for package in LAYERS for path in sorted((ROOT / package).rglob("*.py"))]
ROS = ("rclpy", "launch", "launch_ros", "builtin_interfaces", "rcl_interfaces", "std_srvs")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def nodes_of(kind):
    """At any depth, so an import inside a function counts too."""
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, kind):
                yield path, node


def imported_names():
    for path, node in nodes_of(ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        for alias in node.names:
            yield path, prefix + alias.name


def imports():
    for path, name in imported_names():
        home = path.relative_to(ROOT).with_suffix("").parts[:2]
        yield path.name, home, tuple(name.split(".")[:2])


def test_no_modules_import_each_other_in_a_cycle():
    needs = {module_name(path): set() for path in SOURCES}
    for path, name in imported_names():
        importer, parts = module_name(path), name.split(".")
        prefixes = (".".join(parts[:end]) for end in range(1, len(parts) + 1))
        if modules := [prefix for prefix in prefixes if prefix in needs]:
            # The packages on the way run too, but the importer's own have begun to run already.
            *packages, module = modules
            others = (each for each in packages if not f"{importer}.".startswith(f"{each}."))
            needs[importer] |= {module, *others}
    assert "attitude_sim.commands.work" in needs["attitude_sim.commands.cli"]
    graphlib.TopologicalSorter(needs).prepare()  # its error lists the cycle


def test_each_class_name_is_used_once():
    homes = collections.defaultdict(list)
    for path, node in nodes_of(ast.ClassDef):
        if node.col_offset == 0:  # a nested class is named through its parent
            homes[node.name].append(module_name(path))
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_no_module_imports_from_a_later_layer():
    upwards = [
        (name, home, used)
        for name, home, used in imports()
        if home[1] != "__init__" and RANKS.get(used, ()) > RANKS[home]
    ]
    assert upwards == []


def test_only_nodes_import_ros():
    homes = {home[1] for _, home, (top, *_) in imports() if top in ROS or top.endswith("_msgs")}
    assert homes == {"nodes"}


@pytest.mark.parametrize("package", LAYERS)
def test_help_imports_nothing_heavy(package):
    program = f"import {package}.commands.cli as cli; cli.main(['--help'])"
    command = [sys.executable, "-X", "importtime", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "scipy", "matplotlib", "yaml", "rclpy"}
